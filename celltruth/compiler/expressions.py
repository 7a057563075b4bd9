"""Types and helpers for CasADi expressions."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import casadi as ca

from celltruth.core.arrays import Array

# A value in an equation: a symbol, or numbers in its place.
Expression: TypeAlias = ca.SX | ca.DM | Array | float

# CasADi's expressions are not safe to share between threads. Hold this while you build them.
CASADI_LOCK = threading.RLock()


def stack(parts: Iterable[Expression]) -> ca.SX:
    """Return one dense column of all the parts. It is empty if there are none."""
    columns = [ca.vec(part if isinstance(part, ca.SX) else ca.SX(part)) for part in parts]
    return ca.densify(ca.vertcat(ca.SX(0, 1), *columns))


def all_of(first: Expression, *others: Expression) -> ca.SX:
    """Return 1 where every condition holds, and 0 elsewhere. A condition holds unless it is 0."""
    return ca.logic_and(first, all_of(*others)) if others else first


def any_of(first: Expression, *others: Expression) -> ca.SX:
    """Return 1 where at least one condition holds, and 0 elsewhere."""
    return ca.logic_or(first, any_of(*others)) if others else first


class Operation(NamedTuple):
    """One instruction of a CasADi function, which reads and writes numbered registers.

    Attributes:
        code: One of CasADi's ``OP_`` constants.
        sources: The registers that it reads. For an input, the second is the element's index.
        targets: The registers that it writes. For an output, the second is the element's index.
        constant: The value of a constant.
        callee: The function of a call.
    """

    code: int
    sources: list[int]
    targets: list[int]
    constant: float = 0.0
    callee: ca.Function | None = None


def operations(function: ca.Function) -> Iterator[Operation]:
    """Yield the instructions of a function that has one input and one output."""
    expressions = None
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_CONST:
            yield Operation(code, sources, targets, constant=function.instruction_constant(k))
        elif code == ca.OP_CALL:
            if expressions is None:
                expressions = function.instructions_sx()
            yield Operation(code, sources, targets, callee=expressions[k].which_function())
        else:
            yield Operation(code, sources, targets)
