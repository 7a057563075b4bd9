"""CasADi's instructions as a graph of few operations, with repeats merged and constants folded."""

import math
from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler import table

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_COMMUTING = {"add", "mul"}


class Node:
    """An operation on other nodes. ``detail`` is a number's value, a load's slot or a table entry's place.

    A node is ``fixed`` if it cannot change during a run.
    """

    __slots__ = ("arguments", "detail", "fixed", "operation", "serial")

    def __init__(
        self, operation: str, arguments: tuple["Node", ...], detail: Any, fixed: bool, serial: int
    ) -> None:
        self.operation, self.arguments, self.detail, self.fixed, self.serial = (
            operation,
            arguments,
            detail,
            fixed,
            serial,
        )

    def equals(self, value: float) -> bool:
        return self.operation == "number" and self.detail == value


class Graph:
    """The nodes of all kernels of a routine, and the tables that they read, end to end."""

    def __init__(self, fixed_slots: set[int]) -> None:
        self.fixed_slots = fixed_slots
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.tables = np.zeros(0)
        self._table_starts: dict[str, int] = {}

    def trace(self, function: ca.Function) -> list[Node]:
        """The node of each output of a function of the memory."""
        work: dict[int, Node] = {}
        outputs: dict[int, Node] = {}
        expressions = None
        for k in range(function.n_instructions()):
            name = _NAMES[function.instruction_id(k)]
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if name == "const":
                work[targets[0]] = self.number(function.instruction_constant(k))
            elif name == "input":
                work[targets[0]] = self.node("load", detail=sources[1])
            elif name == "output":
                outputs[targets[1]] = work[sources[0]]
            elif name == "call":
                expressions = function.instructions_sx() if expressions is None else expressions
                work.update(
                    self._table_row(expressions[k].which_function(), work[sources[0]], targets)
                )
            else:
                work[targets[0]] = self._rewritten(name, *(work[source] for source in sources))
        return [outputs[index] for index in range(len(outputs))]

    def node(self, operation: str, *arguments: Node, detail: Any = None) -> Node:
        if operation in _COMMUTING and arguments[0].serial > arguments[1].serial:
            arguments = arguments[::-1]
        key = (operation, arguments, detail)
        if key not in self.nodes:
            fixed = (
                detail in self.fixed_slots
                if operation == "load"
                else all(each.fixed for each in arguments)
            )
            self.nodes[key] = Node(operation, arguments, detail, fixed, len(self.nodes))
        return self.nodes[key]

    def number(self, value: float) -> Node:
        return self.node("number", detail=math.nan if math.isnan(value) else float(value) + 0.0)

    def _table_row(self, reader: ca.Function, index: Node, targets: list[int]) -> dict[int, Node]:
        name = reader.name()
        if table.PREFIX not in name:
            raise NotImplementedError(f"a call to {name}")
        if not name.startswith(table.PREFIX):  # a derivative, of what is piecewise constant
            return dict.fromkeys(targets, self.number(0))
        if name not in self._table_starts:
            self._table_starts[name] = self.tables.size
            self.tables = np.append(self.tables, table.contents(reader))
        start, width = self._table_starts[name], len(targets)
        return {
            target: self.node("entry", index, detail=(start + k, width))
            for k, target in enumerate(targets)
        }

    def _rewritten(self, name: str, a: Node, b: Any = None) -> Node:
        one = self.number(1)
        match name:
            case "assign":
                return a
            case "add" | "sub":
                return self._sum(name, a, b)
            case "mul" | "sq":
                return self._product(a, b or a)
            case "neg" | "twice":
                return self._product(a, self.number(-1 if name == "neg" else 2))
            case "div":
                return self._quotient(a, b)
            case "inv":
                return self._quotient(one, a)
            case "pow" | "constpow":
                return self._power(a, b)
            case "if_else_zero":
                return b if b.equals(0) else self.node("select", a, b, self.number(0))
            case "hypot":
                return self.node("sqrt", self._sum("add", self._product(a, a), self._product(b, b)))
        return self.node(name, *((a,) if b is None else (a, b)))

    def _sum(self, name: str, a: Node, b: Node) -> Node:
        if b.equals(0):
            return a
        if a.equals(0):
            return b if name == "add" else self._product(b, self.number(-1))
        if (
            name == "add"
            and a.operation == b.operation == "select"
            and a.arguments[2] is b.arguments[2]
        ):
            for yes, no in (a, b), (b, a):  # CasADi writes if_else as the sum of its two halves.
                negation = no.arguments[0]
                if (
                    yes.arguments[2].equals(0)
                    and negation.operation == "not"
                    and negation.arguments[0] is yes.arguments[0]
                ):
                    return self.node("select", yes.arguments[0], yes.arguments[1], no.arguments[1])
        return self.node(name, a, b)

    def _product(self, a: Node, b: Node) -> Node:
        if a.operation == b.operation == "number":
            return self.number(a.detail * b.detail)
        for factor, other in (a, b), (b, a):
            if factor.equals(0):
                return factor
            if factor.equals(1):
                return other
            if (
                factor.fixed and not other.fixed and other.operation == "mul"
            ):  # Gather the fixed factors.
                for inner, rest in other.arguments, other.arguments[::-1]:
                    if inner.fixed:
                        return self._product(self._product(factor, inner), rest)
        return self.node("mul", a, b)

    def _quotient(self, a: Node, b: Node) -> Node:
        if b.operation == "number" and b.detail:
            return self._product(a, self.number(1 / b.detail))
        return self._product(
            a, self.node("div", self.number(1), b)
        )  # Quotients share the slow reciprocal.

    def _power(self, base: Node, exponent: Node) -> Node:
        if (
            exponent.operation != "number"
            or not (2 * exponent.detail).is_integer()
            or abs(exponent.detail) > 16
        ):
            return self.node("exp", self._product(exponent, self.node("log", base)))
        whole, half = divmod(abs(exponent.detail), 1)
        result = self.node("sqrt", base) if half else self.number(1)
        for _ in range(int(whole)):
            result = self._product(result, base)
        return result if exponent.detail >= 0 else self._quotient(self.number(1), result)
