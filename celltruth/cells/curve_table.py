"""A table of points, which a curve's formula can call like a function."""

import functools
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler.expressions import Expression
from celltruth.compiler.table import PiecewisePolynomial
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.data.columns import unmasked

MAX_POINTS = 100_000

# "cubic" is a cubic spline. "pchip" is a piecewise cubic that does not overshoot its points.
Interpolation = Literal["linear", "cubic", "pchip"]


@dataclass(frozen=True, init=False)
class CurveTable:
    """Points that are joined by straight lines or by cubics. The end pieces extrapolate.

    The points may be given in any order, and are kept in the order of rising ``x``.

    Raises:
        InputError: The points are not finite numbers, or two of them contradict each other.
    """

    x: tuple[float, ...]
    y: tuple[float, ...]
    interpolation: Interpolation = "linear"

    def __init__(self, x: ArrayLike, y: ArrayLike, interpolation: Interpolation = "linear") -> None:
        x, y = _checked_points(x, y)
        if interpolation not in get_args(Interpolation):
            raise InputError(
                f"A table's interpolation is linear, cubic or pchip, not {interpolation!r:.40}."
            )
        x, y = _sorted_points(x, y)
        object.__setattr__(self, "x", tuple(x.tolist()))
        object.__setattr__(self, "y", tuple(y.tolist()))
        object.__setattr__(self, "interpolation", interpolation)

    def with_values(self, y: object) -> Self:
        """Return the table with other values at the same ``x``."""
        values = np.asarray(y, dtype=object)
        if values.shape != (len(self.x),):
            raise InputError(f"Give one value for each of the table's {len(self.x)} points.")
        return type(self)(self.x, values, self.interpolation)

    def __call__(self, x: Expression) -> Expression:
        return self._interpolant(x)

    @functools.cached_property
    def _interpolant(self) -> PiecewisePolynomial:
        if self.interpolation == "linear":
            return PiecewisePolynomial.linear(self.x, self.y)

        from scipy.interpolate import CubicSpline, PchipInterpolator

        interpolator = CubicSpline if self.interpolation == "cubic" else PchipInterpolator
        return PiecewisePolynomial.from_scipy(interpolator(self.x, self.y))


def _checked_points(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    try:
        x = np.asarray(unmasked(x), dtype=float)
        y = np.asarray(unmasked(y), dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("A table must hold plain numbers.") from None
    if x.ndim != 1 or x.shape != y.shape or not 2 <= x.size <= MAX_POINTS:
        raise InputError(
            f"A table needs x and y of one length from 2 to {MAX_POINTS}, "
            f"not {x.size} and {y.size}."
        )
    is_finite = np.isfinite(x) & np.isfinite(y)
    if not is_finite.all():
        raise InputError(f"Point {is_finite.argmin()} of a table is not finite.")
    return x, y


def _sorted_points(x: Array, y: Array) -> tuple[Array, Array]:
    """Sort points by x. A point that is given twice is kept once."""
    if (np.diff(x) > 0).all():
        return x, y
    x, y = np.unique(np.column_stack([x, y]), axis=0).T
    repeated = x if x.size == 1 else x[1:][np.diff(x) == 0]
    if repeated.size:
        raise InputError(f"A table has two points at x = {repeated[0]:g}.")
    return x, y
