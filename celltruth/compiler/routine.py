"""A small language for loops over CasADi expressions. It runs as machine code or is interpreted.

A routine works on named blocks of numbers. Each number has a *slot* in the routine's memory.

Machine code can run a routine in several *lanes* at once: one for each number that fits in a vector
register of the CPU. Each lane has its own memory and takes its own way through the branches, so a
lane's result never depends on its neighbours.

This routine sums the rows of its input::

    m = Memory(value=1, total=1, rows_left=1)
    add = Set(total=m.total + m.value, rows_left=m.rows_left - 1)
    Routine(m, (While(m.rows_left > 0, Read("value"), add),))
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.expressions import Expression, stack
from celltruth.core.arrays import Array


class Memory:
    """Blocks of numbers, given by name and size. ``memory.NAME`` is a block's present value.

    Attributes:
        blocks: The symbol of each block.
        slices: The slots of each block. Blocks lie in the order in which they were added.
        size: The number of slots.
    """

    def __init__(self, **sizes: int) -> None:
        self.blocks: dict[str, ca.SX] = {}
        self.slices: dict[str, slice] = {}
        self.size = 0
        self._all_symbols = ca.SX(0, 1)
        self.add(**sizes)

    def add(self, **sizes: int) -> None:
        """Append blocks of the given sizes."""
        for name, size in sizes.items():
            assert not hasattr(self, name), f"the name {name} is taken"
            self.blocks[name] = ca.SX.sym(name, size)
            self.slices[name] = slice(self.size, self.size + size)
            self.size += size
            self._all_symbols = ca.vertcat(self._all_symbols, self.blocks[name])

    def __getattr__(self, name: str) -> ca.SX:
        # ``self.blocks`` would recurse for ever on an object that is being copied.
        try:
            return vars(self)["blocks"][name]
        except KeyError:
            raise AttributeError(name) from None

    def slots(self, names: Iterable[str]) -> list[int]:
        """Return the slots of the named blocks, one block after the other."""
        slots: list[int] = []
        for name in names:
            block = self.slices[name]
            slots.extend(range(block.start, block.stop))
        return slots

    def function(self, values: Iterable[Expression]) -> ca.Function:
        """Return the function that takes the whole memory and gives ``values`` as one column."""
        return ca.Function("kernel", [self._all_symbols], [stack(values)])


class Set:
    """Give blocks new values, all computed from the old ones. One number fills a whole block."""

    def __init__(self, **values: Expression) -> None:
        self.values = values

    def function(self, memory: Memory) -> ca.Function:
        """Return the function that takes the whole memory and gives the new values."""
        return memory.function(
            ca.vec(ca.SX(value)) * ca.SX.ones(memory.blocks[name].numel())
            for name, value in self.values.items()
        )


class Branch:
    """A statement whose body runs under a condition. A condition holds unless it is 0."""

    def __init__(self, condition: Expression, *body: "Statement") -> None:
        self.condition = condition
        self.body = body

    def function(self, memory: Memory) -> ca.Function:
        """Return the function that takes the whole memory and gives the condition."""
        return memory.function([self.condition])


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
    """Hand the blocks to a Python function, which may change them. Only the interpreter can."""

    function: Callable[[Mapping[str, Array]], None]


Statement = Set | Branch | Read | Write | Call


@dataclass(frozen=True, eq=False)
class Routine:
    """A program: statements on a memory.

    Attributes:
        memory: The blocks that the statements read and write.
        body: The statements, in order.
        constants: The blocks that no statement changes. Whatever depends on these alone is
            computed once, ahead of the run.
    """

    memory: Memory
    body: tuple[Statement, ...]
    constants: tuple[str, ...] = ()
