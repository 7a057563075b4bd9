"""The first pass: CasADi's instructions become a graph with few kinds of operation.

The graph is optimised while it is built. Equal nodes are made only once, which eliminates common
subexpressions. Constants are folded, and slow operations are replaced with faster ones.
"""

import math
from dataclasses import dataclass
from typing import Any  # TRANSITIONAL

import casadi as ca
import numpy as np

from celltruth.compiler import table

_OPERATION_NAMES = {
    getattr(ca, name): name.removeprefix("OP_").lower()
    for name in dir(ca)
    if name.startswith("OP_")
}
_COMMUTATIVE = {"add", "mul"}
# Powers up to this one are computed by repeated multiplication.
_MAX_UNROLLED_POWER = 16


@dataclass(eq=False, slots=True)
class Node:
    """An operation on other nodes.

    Attributes:
        operation: CasADi's name for it, such as ``"add"`` or ``"exp"``, or one of these four.
            ``"number"`` is the constant ``value``. ``"load"`` reads ``slot`` of the memory.
            ``"entry"`` reads ``tables[slot + stride * row]``, where the row is its argument.
            ``"select"`` is its second argument if the first holds, and otherwise its third.
        fixed: Whether the result cannot change during a run.
        serial: The node's place in the order of creation. Its arguments come before it.
    """

    operation: str
    arguments: tuple["Node", ...] = ()
    value: float = 0.0
    slot: int = 0
    stride: int = 0
    fixed: bool = False
    serial: int = -1

    def equals(self, value: float) -> bool:
        """Return whether this node is the given constant."""
        return self.operation == "number" and self.value == value

    @property
    def detail(self) -> Any:  # TRANSITIONAL: use value, slot and stride.
        details = {"number": self.value, "load": self.slot, "entry": (self.slot, self.stride)}
        return details.get(self.operation)


class Graph:
    """The nodes of all the assignments and conditions of a routine.

    Attributes:
        fixed_slots: The slots of the memory that do not change during a run.
        tables: The entries of all the tables that the nodes read, one table after the other.
    """

    def __init__(self, fixed_slots: set[int]) -> None:
        self.fixed_slots = fixed_slots
        self.tables = np.zeros(0)
        self._nodes: dict[tuple[str, tuple[Node, ...], float, int, int], Node] = {}
        self._table_starts: dict[str, int] = {}

    def trace(self, function: ca.Function) -> list[Node]:
        """Add a function of the memory to the graph, and return the node of each output."""
        registers: dict[int, Node] = {}
        outputs: dict[int, Node] = {}
        expressions = None
        for k in range(function.n_instructions()):
            operation = _OPERATION_NAMES[function.instruction_id(k)]
            sources = function.instruction_input(k)
            targets = function.instruction_output(k)
            if operation == "const":
                registers[targets[0]] = self.number(function.instruction_constant(k))
            elif operation == "input":
                registers[targets[0]] = self.node("load", slot=sources[1])
            elif operation == "output":
                outputs[targets[1]] = registers[sources[0]]
            elif operation == "call":
                if expressions is None:
                    expressions = function.instructions_sx()
                callee = expressions[k].which_function()
                row = self._table_row(callee, registers[sources[0]], len(targets))
                registers.update(zip(targets, row, strict=True))
            else:
                arguments = [registers[source] for source in sources]
                registers[targets[0]] = self._simplified(operation, *arguments)
        return [outputs[index] for index in range(len(outputs))]

    def node(
        self, operation: str, *arguments: Node, value: float = 0.0, slot: int = 0, stride: int = 0
    ) -> Node:
        """Return the node for an operation. It is made only if the graph has no equal one."""
        if operation in _COMMUTATIVE and arguments[0].serial > arguments[1].serial:
            arguments = arguments[::-1]
        key = (operation, arguments, value, slot, stride)
        node = self._nodes.get(key)
        if node is None:
            if operation == "load":
                fixed = slot in self.fixed_slots
            else:
                fixed = all(argument.fixed for argument in arguments)
            node = Node(operation, arguments, value, slot, stride, fixed, len(self._nodes))
            self._nodes[key] = node
        return node

    def number(self, value: float) -> Node:
        """Return the node for a constant. All NaNs share one node, and so do 0 and -0."""
        if math.isnan(value):
            return self.node("number", value=math.nan)
        return self.node("number", value=float(value) + 0.0)

    def _table_row(self, callee: ca.Function, row: Node, width: int) -> list[Node]:
        """Return the nodes for the results of a call that ``table.lookup`` made."""
        name = callee.name()
        if table.PREFIX not in name:
            raise NotImplementedError(f"a call to {name}")
        if not name.startswith(table.PREFIX):
            # CasADi names a derivative by a prefix. A look-up is piecewise constant, so it is 0.
            return [self.number(0)] * width
        if name not in self._table_starts:
            self._table_starts[name] = self.tables.size
            self.tables = np.append(self.tables, table.contents(callee))
        start = self._table_starts[name]
        return [self.node("entry", row, slot=start + k, stride=width) for k in range(width)]

    def _simplified(self, operation: str, *arguments: Node) -> Node:
        """Return the node for one of CasADi's operations, in terms of the few that we keep."""
        one = self.number(1)
        first = arguments[0]
        match operation:
            case "assign":
                return first
            case "add" | "sub":
                return self._sum(operation, *arguments)
            case "mul":
                return self._product(*arguments)
            case "sq":
                return self._product(first, first)
            case "neg":
                return self._product(first, self.number(-1))
            case "twice":
                return self._product(first, self.number(2))
            case "div":
                return self._quotient(*arguments)
            case "inv":
                return self._quotient(one, first)
            case "pow" | "constpow":
                return self._power(*arguments)
            case "if_else_zero":
                return self._if_else_zero(*arguments)
            case "hypot":
                squares = [self._product(side, side) for side in arguments]
                return self.node("sqrt", self._sum("add", *squares))
        return self.node(operation, *arguments)

    def _if_else_zero(self, condition: Node, value: Node) -> Node:
        if value.equals(0):
            return value
        return self.node("select", condition, value, self.number(0))

    def _sum(self, operation: str, a: Node, b: Node) -> Node:
        """Return ``a + b`` if the operation is ``"add"``, and ``a - b`` if it is ``"sub"``."""
        if b.equals(0):
            return a
        if a.equals(0):
            return b if operation == "add" else self._product(b, self.number(-1))
        if operation == "add" and a.operation == b.operation == "select":
            merged = self._if_else(a, b) or self._if_else(b, a)
            if merged is not None:
                return merged
        return self.node(operation, a, b)

    def _if_else(self, first: Node, second: Node) -> Node | None:
        """Return ``c ? x : y`` if the two selections are ``c ? x : 0`` and ``not c ? y : 0``.

        CasADi writes ``if_else`` as the sum of those two.
        """
        condition, if_true, first_default = first.arguments
        negation, if_false, second_default = second.arguments
        are_opposite = negation.operation == "not" and negation.arguments[0] is condition
        if are_opposite and first_default.equals(0) and second_default.equals(0):
            return self.node("select", condition, if_true, if_false)
        return None

    def _product(self, a: Node, b: Node) -> Node:
        if a.operation == b.operation == "number":
            return self.number(a.value * b.value)
        for factor, other in (a, b), (b, a):
            if factor.equals(0):
                return factor
            if factor.equals(1):
                return other
            if factor.fixed and not other.fixed and other.operation == "mul":
                # Regroup c (d x) as (c d) x, so that the fixed part can be hoisted.
                for inner_factor, rest in other.arguments, other.arguments[::-1]:
                    if inner_factor.fixed:
                        return self._product(self._product(factor, inner_factor), rest)
        return self.node("mul", a, b)

    def _quotient(self, numerator: Node, denominator: Node) -> Node:
        """Multiply by the reciprocal, so that all quotients of one denominator share a division."""
        if denominator.operation == "number" and denominator.value != 0:
            reciprocal = self.number(1 / denominator.value)
        else:
            reciprocal = self.node("div", self.number(1), denominator)
        return self._product(numerator, reciprocal)

    def _power(self, base: Node, exponent: Node) -> Node:
        """Use products and a square root for small multiples of 1/2, and otherwise exp and log."""
        can_unroll = (
            exponent.operation == "number"
            and (2 * exponent.value).is_integer()
            and abs(exponent.value) <= _MAX_UNROLLED_POWER
        )
        if not can_unroll:
            return self.node("exp", self._product(exponent, self.node("log", base)))
        whole, half = divmod(abs(exponent.value), 1)
        result = self.node("sqrt", base) if half else self.number(1)
        for _ in range(int(whole)):
            result = self._product(result, base)
        if exponent.value < 0:
            return self._quotient(self.number(1), result)
        return result
