"""Integrals of a function of the stoichiometry x, from x = 0.5.

A function of numbers is integrated once into a fine table. A table cannot hold symbols, so a
function with symbolic coefficients is integrated by Gauss's rule on fewer pieces.
"""

from collections.abc import Callable
from typing import TypeAlias

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import Expression
from celltruth.compiler.table import PiecewisePolynomial

Integrand: TypeAlias = Callable[[Expression], Expression]

# The range from 0 to 1 is divided into this many pieces. Both numbers must be even.
_TABLE_PIECES = 1000
GAUSS_PIECES = 32
# These are the points and weights of Gauss's rule from -1 to 1.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
# The integrand is read no closer than this to 0 and 1, where it may have a pole.
_END_DISTANCE = 1e-9


def tabulated_antiderivative(integrand: Integrand) -> PiecewisePolynomial:
    """Integrate a function of numbers, with a parabola through three points in each piece."""
    pieces = _TABLE_PIECES
    x = np.linspace(0, 1, 2 * pieces + 1)
    values = np.broadcast_to(integrand(x.clip(_END_DISTANCE, 1 - _END_DISTANCE)), x.shape)
    is_finite = np.isfinite(values)
    values = np.interp(x, x[is_finite], values[is_finite])

    left = values[:-1:2]
    right = values[2::2]
    # Beside a pole, a parabola through the true middle would dip below zero.
    middle = np.maximum(values[1::2], (left + right) / 4)
    # At a distance d into a piece, its parabola is left + linear d + quadratic d².
    linear = (4 * middle - 3 * left - right) * pieces
    quadratic = 2 * (left - 2 * middle + right) * pieces**2
    areas = (left + 4 * middle + right) / (6 * pieces)  # This is Simpson's rule.

    # Summing outward from 0.5 keeps a pole at either end from swamping the rest.
    lower_areas, upper_areas = np.split(areas, 2)
    below_middle = -np.cumsum(lower_areas[::-1])[::-1]
    above_middle = np.cumsum(upper_areas[:-1])
    at_left_ends = np.concatenate([below_middle, [0], above_middle])
    coefficients = np.column_stack([at_left_ends, left, linear / 2, quadratic / 3])
    return PiecewisePolynomial(x[::2], coefficients)


def symbolic_antiderivative(integrand: Integrand, x: Expression) -> ca.SX:
    """Return the integral from 0.5 to each ``x`` of a function that holds symbols.

    It is the sum of the whole pieces on the way and the part of the piece that holds ``x``. The
    whole pieces do not depend on ``x``, so all values of ``x`` share them.
    """

    def inside(x: Expression) -> Expression:
        return integrand(ca.fmin(ca.fmax(x, _END_DISTANCE), 1 - _END_DISTANCE))

    knots = ca.SX(np.linspace(0, 1, GAUSS_PIECES + 1))
    areas = ca.SX(_gauss_integral(inside, knots[:-1], knots[1:]))

    x = ca.SX(x)
    piece = ca.fmin(ca.fmax(ca.floor(x * GAUSS_PIECES), 0), GAUSS_PIECES - 1)
    whole_pieces = ca.SX.zeros(x.shape)
    middle = GAUSS_PIECES // 2
    for k in range(middle):
        whole_pieces -= (piece <= k) * areas[k]
    for k in range(middle, GAUSS_PIECES - 1):
        whole_pieces += (piece > k) * areas[k]
    return whole_pieces + _gauss_integral(inside, piece / GAUSS_PIECES, x)


def gauss_error(integrand: Integrand) -> float:
    """Estimate the largest relative error of a piece in ``symbolic_antiderivative``.

    The integrand takes numbers here. Each piece is compared with the sum of its two halves.
    """
    knots = np.linspace(0, 1, GAUSS_PIECES + 1)
    left = knots[:-1]
    right = knots[1:]
    middle = (left + right) / 2
    with np.errstate(all="ignore"):
        whole = _gauss_integral(integrand, left, right)
        lower_half = _gauss_integral(integrand, left, middle)
        upper_half = _gauss_integral(integrand, middle, right)
        errors = np.abs(whole / (lower_half + upper_half) - 1)
    return float(np.nan_to_num(errors, nan=np.inf).max())


def _gauss_integral(integrand: Integrand, start: Expression, end: Expression) -> Expression:
    middle = (start + end) / 2
    half_width = (end - start) / 2
    weighted_sum: Expression = 0.0
    for point, weight in zip(_GAUSS_POINTS.tolist(), _GAUSS_WEIGHTS.tolist(), strict=True):
        weighted_sum = weighted_sum + weight * integrand(middle + point * half_width)
    return half_width * weighted_sum
