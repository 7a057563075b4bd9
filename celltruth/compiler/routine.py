"""A small language for loops over CasADi expressions, which runs as machine code or in CasADi's interpreter.

A routine works on named blocks of numbers. In machine code it can run in several lanes at once, each with its own
memory and its own way through the branches, so a lane's result never depends on its neighbours.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from celltruth.compiler.expressions import stack


class Memory:
    """Blocks of numbers by name and size. Each attribute is the symbol for a block's present value."""

    def __init__(self, **sizes: int) -> None:
        self.blocks: dict[str, ca.SX] = {}
        self.slices: dict[str, slice] = {}
        self.size, self._column = 0, ca.SX(0, 1)
        self.add(**sizes)

    def add(self, **sizes: int) -> None:
        for name, size in sizes.items():
            assert not hasattr(self, name), f"the name {name} is taken"
            self.blocks[name] = ca.SX.sym(name, size)
            self.slices[name] = slice(self.size, self.size + size)
            self.size, self._column = self.size + size, ca.vertcat(self._column, self.blocks[name])

    def __getattr__(self, name: str) -> ca.SX:
        try:
            return vars(self)["blocks"][name]
        except KeyError:
            raise AttributeError(name) from None

    def slots(self, names: Any) -> list[int]:
        return [slot for name in names for slot in range(self.size)[self.slices[name]]]

    def function(self, values: Any) -> ca.Function:
        """From the whole memory to one column of ``values``."""
        return ca.Function("kernel", [self._column], [stack(values)])


class Set:
    """Give blocks new values, all computed from the old ones. One number fills a whole block."""

    def __init__(self, **values: Any) -> None:
        self.values = values

    def function(self, memory: Memory) -> ca.Function:
        return memory.function(
            ca.vec(ca.SX(value)) * ca.SX.ones(memory.blocks[name].numel())
            for name, value in self.values.items()
        )


class Branch:
    def __init__(self, condition: Any, *body: "Statement") -> None:
        self.condition, self.body = condition, body


class When(Branch):
    """Run the body once, in the lanes where the condition holds."""


class While(Branch):
    """Repeat the body in each lane for as long as the condition holds there."""


class Until(Branch):
    """Run the body, and repeat it in all lanes until the condition holds in any."""


class Read:
    """Fill blocks from the next row of the lane's input. The routine must count the rows itself."""

    def __init__(self, *names: str) -> None:
        self.names = names


class Write:
    """Append blocks to the lane's output as one row. The routine must count the room itself."""

    def __init__(self, *names: str) -> None:
        self.names = names


@dataclass(frozen=True)
class Call:
    """Hand the blocks to a Python function. Only the interpreter can."""

    function: Callable[[Mapping[str, Any]], None]


Statement = Set | Branch | Read | Write | Call


@dataclass(frozen=True, eq=False)
class Routine:
    """Statements on a memory. What follows from the ``constants`` blocks alone is computed once, ahead of the run."""

    memory: Memory
    body: tuple[Statement, ...]
    constants: tuple[str, ...] = ()

    def __str__(self) -> str:
        """All that the routine's code depends on."""
        return (
            f"{ca.__version__} {self.memory.slices} {self.constants} {self._described(self.body)}"
        )

    def _described(self, body: tuple[Statement, ...]) -> str:
        lines = []
        for statement in body:
            lines.append(type(statement).__name__)
            if isinstance(statement, Set):
                lines += [*statement.values, statement.function(self.memory).serialize()]
            elif isinstance(statement, Branch):
                lines += [
                    self.memory.function([statement.condition]).serialize(),
                    self._described(statement.body),
                ]
            elif isinstance(statement, Read | Write):
                lines += statement.names
        return f"({' '.join(lines)})"
