"""The statements of a recursion as C99 functions over a struct ``s``, with the constants written in."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.compiler.graph import Graph, Node
from celltruth.compiler.routine import Memory, Set, Statement, When, While
from celltruth.core.errors import InputError

# Any other operation is the function of that name in math.h.
_OPERATORS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "lt": "{} < {}",
    "le": "{} <= {}",
    "eq": "{} == {}",
    "ne": "{} != {}",
    "not": "{} == 0",
    "and": "{} != 0 && {} != 0",
    "or": "{} != 0 || {} != 0",
    "select": "{} != 0 ? {} : {}",
    "sign": "(real)(({0} > 0) - ({0} < 0))",
}


class Translator:
    """Each distinct statement becomes one static function, and ``functions`` collects their names and bodies."""

    def __init__(self, memory: Memory, constants: Mapping[str, Any], single: bool) -> None:
        self.memory, self.single = memory, single
        self.fields = {
            name: symbol for name, symbol in memory.blocks.items() if name not in constants
        }
        self.places = self._places(self.fields)
        self.values = stack(
            ca.DM(constants[name]) if name in constants else x for name, x in memory.blocks.items()
        )
        self.graph = Graph(set())
        self.functions: list[tuple[str, str, list[str]]] = []
        self._names: dict[Statement, str] = {}

    def number(self, value: float) -> str:
        if not math.isfinite(value):
            return "(real)NAN" if math.isnan(value) else f"({'-' * (value < 0)}(real)INFINITY)"
        if (
            self.single and value
        ):  # What is tiny or huge on purpose must stay neither zero nor infinite.
            limits = np.finfo(np.float32)
            value = math.copysign(
                min(max(abs(value), float(limits.tiny)), float(limits.max)), value
            )
        text = f"{np.float32(value)!s}f" if self.single else repr(float(value))
        return f"({text})" if text[0] == "-" else text

    def statements(self, body: Iterable[Statement]) -> list[str]:
        lines = []
        for statement, repeats in itertools.groupby(body):
            if isinstance(statement, Set):
                block = [f"{self._function(statement)}(s);"]
            elif isinstance(statement, When | While):
                head = f"{'if' if isinstance(statement, When) else 'while'} ({self._function(statement)}(s))"
                block = _braced(head, self.statements(statement.body))
            else:
                raise InputError(
                    f"This observer has a statement that C cannot hold: {type(statement).__name__}."
                )
            count = len(list(repeats))
            lines += block if count == 1 else _braced(f"for (int k = 0; k < {count}; ++k)", block)
        return lines

    def assignments(self, targets: Iterable[str], function: ca.Function) -> list[str]:
        """Lines that compute all outputs of a function of the memory, and only then store them."""
        results = ca.densify(ca.SX(function(self.values)))
        outputs = self.graph.trace(ca.Function("folded", [stack(self.fields.values())], [results]))
        needed, waiting = set(), list(outputs)
        while waiting:
            if (node := waiting.pop()) not in needed:
                needed.add(node)
                waiting += node.arguments
        names: dict[Node, str] = {}
        lines: list[str] = []
        for node in sorted(needed, key=lambda node: node.serial):
            if node.operation == "number":
                names[node] = self.number(node.detail)
            else:
                names[node] = f"v{len(lines)}"
                lines.append(
                    f"const real {names[node]} = {self._value(node, [names[x] for x in node.arguments])};"
                )
        return lines + [
            f"{target} {names[node]};" for target, node in zip(targets, outputs, strict=True)
        ]

    def _value(self, node: Node, arguments: list[str]) -> str:
        if node.operation == "load":
            return self.places[node.detail]
        if node.operation == "entry":
            return f"tables[{node.detail[0]} + {node.detail[1]} * (long){arguments[0]}]"
        if node.operation in _OPERATORS:
            return _OPERATORS[node.operation].format(*arguments)
        return f"{node.operation}{'f' * self.single}({', '.join(arguments)})"

    def _function(self, statement: Set | When | While) -> str:
        if statement not in self._names:
            if isinstance(statement, Set):
                kind, name = "void", "_".join(["set", *list(statement.values)[:2]])
                targets = [f"{place} =" for place in self._places(statement.values)]
                lines = self.assignments(targets, statement.function(self.memory))
            else:
                kind, name = "int", "condition"
                lines = self.assignments(
                    ["return 0 !="], self.memory.function([statement.condition])
                )
            self._names[statement] = name = f"{name}_{len(self._names)}"
            self.functions.append((kind, name, ["(void)s;", *lines]))
        return self._names[statement]

    def _places(self, blocks: Iterable[str]) -> list[str]:
        return [
            f"s->{name}[{k}]" for name in blocks for k in range(self.memory.blocks[name].numel())
        ]


def _braced(head: str, lines: list[str]) -> list[str]:
    return [head + " {", *(f"    {line}" for line in lines), "}"]
