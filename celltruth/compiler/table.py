"""Tables inside symbolic expressions.

``SX`` cannot index, so a table is a call that returns one row. The back end turns that call into a load, and
keeps the numbers outside the machine code: tables of one shape share a compilation.
"""

import functools
import hashlib
from dataclasses import dataclass
from typing import Any, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

PREFIX = "table"


def lookup(rows: ArrayLike, index: Any) -> ca.SX:
    """Row ``index`` of a matrix. The index must be whole; one outside the table takes the nearest row."""
    rows = np.ascontiguousarray(rows, dtype=float)
    rows = rows.reshape(len(rows), -1)
    return _reader(rows.tobytes(), *rows.shape)(ca.fmin(ca.fmax(ca.SX(index), 0), len(rows) - 1))


@functools.lru_cache(maxsize=256)
def _reader(data: bytes, height: int, width: int) -> ca.Function:
    index = ca.MX.sym("index")
    row = ca.MX(ca.DM(np.frombuffer(data))).nz[index * width + ca.DM(range(width))]
    name = f"{PREFIX}_{height}_{width}_{hashlib.sha256(data).hexdigest()[:24]}"
    return ca.Function(name, [index], [row], {"never_inline": True})


def contents(reader: ca.Function) -> NDArray[np.float64]:
    """The matrix behind a call that ``lookup`` made."""
    height = int(reader.name().split("_")[1])
    return reader.map(height)(np.arange(height)[None]).full().T


def interval(knots: ArrayLike, x: Any) -> ca.SX:
    """The index of the interval between rising ``knots`` that holds ``x``; the end intervals reach outward."""
    knots = np.asarray(knots, dtype=float)
    count, width = len(knots) - 1, (knots[-1] - knots[0]) / (len(knots) - 1)
    if np.allclose(np.diff(knots), width, rtol=1e-9, atol=0):
        origin, density = ca.vertsplit(lookup([[knots[0], 1 / width]], 0))
        return ca.fmin(ca.fmax(ca.floor((x - origin) * density), 0), count - 1)
    index = ca.SX(0)
    for bit in reversed(range((count - 1).bit_length())):
        index = index + 2**bit * (x >= lookup(knots, index + 2**bit))
    return ca.fmin(index, count - 1)


@dataclass(frozen=True, eq=False)
class Spline:
    """A piecewise polynomial of numbers or symbols.

    Row i of ``coefficients`` holds the rising powers of ``x - knots[i]``. The end pieces reach outward.
    """

    knots: NDArray[np.float64]
    coefficients: NDArray[np.float64]

    @classmethod
    def linear(cls, x: ArrayLike, y: ArrayLike) -> Self:
        """Straight lines through points of rising ``x``."""
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        return cls(x, np.column_stack([y[:-1], np.diff(y) / np.diff(x)]))

    @classmethod
    def from_scipy(cls, polynomial: Any) -> Self:
        """From a ``scipy.interpolate.PPoly``, such as a ``CubicSpline`` or a ``PchipInterpolator``."""
        return cls(polynomial.x, polynomial.c[::-1].T)

    def __call__(self, x: Any) -> Any:
        rows = np.column_stack([self.knots[:-1], self.coefficients])
        if isinstance(x, ca.SX):
            if not x.is_scalar():
                return ca.vertcat(*map(self, ca.vertsplit(x)))
            knot, *coefficients = ca.vertsplit(lookup(rows, interval(self.knots, x)))
        else:
            x = np.asarray(x, dtype=float)
            knot, *coefficients = np.moveaxis(
                rows[np.searchsorted(self.knots[1:-1], x, side="right")], -1, 0
            )
        return functools.reduce(
            lambda total, term: total * (x - knot) + term, reversed(coefficients)
        )
