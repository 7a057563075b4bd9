"""Types and helpers for CasADi expressions."""

import threading
from collections.abc import Iterable
from typing import TypeAlias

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
