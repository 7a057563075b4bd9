"""Write a curve in a form that BPX has: a simple expression, or a table of straight lines."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from celltruth.cells.curve import Curve
from celltruth.cells.curve_table import CurveTable
from celltruth.core.arrays import Array

# A table may miss its curve by this much: in V for a potential, and otherwise as a fraction.
TOLERANCE = 1e-4
MAX_POINTS = 2000

_BPX_FUNCTIONS = {"exp", "tanh", "cosh"}
# The parser of the ``bpx`` package recurses at each bracket, and fails on many.
_MAX_BRACKET_DEPTH = 20

# A table's points are chosen from these fractions of its range. They are dense at the ends.
_NEAR_ZERO = np.geomspace(1e-6, 0.02, 300)
_CANDIDATES = np.unique(np.concatenate([_NEAR_ZERO, np.linspace(0, 1, 10_001), 1 - _NEAR_ZERO]))
# A potential beyond this, in V, comes from a fit that has run away. It needs less accuracy.
_MAX_REAL_POTENTIAL = 5
# Where a property is near zero, its error is compared with this fraction of its median.
_NEAR_ZERO_FRACTION = 0.01


class SampledCurve(NamedTuple):
    """Points of a curve, and the largest error of straight lines between them."""

    x: Sequence[float]
    y: Sequence[float]
    error: float


def is_bpx_expression(formula: str) -> bool:
    """Return whether other programs can read a formula as a BPX expression."""
    functions = set(re.findall(r"(\w+)\(", formula))
    return functions <= _BPX_FUNCTIONS and _bracket_depth(formula) <= _MAX_BRACKET_DEPTH


def _bracket_depth(formula: str) -> int:
    depth = deepest = 0
    for character in formula:
        if character == "(":
            depth += 1
            deepest = max(deepest, depth)
        elif character == ")":
            depth -= 1
    return deepest


def linear_table_of(curve: Curve) -> CurveTable | None:
    """Return the table of a curve that is nothing but straight lines through points."""
    if curve.formula == "table(x)" and curve.tables["table"].interpolation == "linear":
        return curve.tables["table"]
    return None


def sample(curve: Curve, end: float, is_potential: bool) -> SampledCurve:
    """Return few points from x = 0 to ``end`` whose straight lines are within ``TOLERANCE``.

    The point with the largest error is added again and again, up to ``MAX_POINTS``.
    """
    knots = [np.clip(table.x, 0, end) for table in curve.tables.values()]
    x = np.unique(np.concatenate([_CANDIDATES * end, *knots]))
    y = np.asarray(curve(x=x))
    is_finite = np.isfinite(y)
    x, y = x[is_finite], y[is_finite]

    error_scale = _error_scale(y, is_potential)
    is_kept = np.zeros(len(x), dtype=bool)
    is_kept[[0, -1]] = True
    while True:
        errors = np.abs(np.interp(x, x[is_kept], y[is_kept]) - y) / error_scale
        if errors.max() > TOLERANCE and is_kept.sum() < MAX_POINTS:
            is_kept[errors.argmax()] = True
        else:
            return SampledCurve(x[is_kept].tolist(), y[is_kept].tolist(), float(errors.max()))


def _error_scale(y: Array, is_potential: bool) -> Array:
    """Return what the error at each point is divided by. It is never zero."""
    magnitude = np.abs(y)
    if is_potential:
        return np.maximum(1.0, magnitude / _MAX_REAL_POTENTIAL)
    return magnitude + _NEAR_ZERO_FRACTION * np.median(magnitude) + math.ulp(0)
