"""Tables inside symbolic expressions.

CasADi's ``SX`` cannot be indexed by a symbol, so a table is a call that returns one row. The
compiler turns that call into a load, and keeps the numbers outside the machine code. So tables of
one shape share a compilation.
"""

import functools
import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler.expressions import Expression
from celltruth.core.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

# The name of a table's function is PREFIX_HEIGHT_WIDTH_HASH.
PREFIX = "table"
_HASH_LENGTH = 24
# Knots count as evenly spaced if their distances differ by less than this fraction.
_EVEN_SPACING = 1e-9


def lookup(rows: ArrayLike, index: Expression) -> ca.SX:
    """Return a row of a matrix. The index must be whole. One outside takes the nearest row."""
    matrix = np.ascontiguousarray(rows, dtype=float)
    matrix = matrix.reshape(len(matrix), -1)
    height, width = matrix.shape
    bounded_index = ca.fmin(ca.fmax(ca.SX(index), 0), height - 1)
    return _row_function(matrix.tobytes(), height, width)(bounded_index)


@functools.lru_cache(maxsize=256)
def _row_function(data: bytes, height: int, width: int) -> ca.Function:
    """Return the function that takes an index and gives that row of a matrix."""
    index = ca.MX.sym("index")
    entries = ca.MX(ca.DM(np.frombuffer(data)))
    row = entries.nz[index * width + ca.DM(range(width))]
    digest = hashlib.sha256(data).hexdigest()[:_HASH_LENGTH]
    name = f"{PREFIX}_{height}_{width}_{digest}"
    return ca.Function(name, [index], [row], {"never_inline": True})


def shape(row_function: ca.Function) -> tuple[int, int]:
    """Return the number of rows and columns of the matrix behind a call that ``lookup`` made."""
    _, height, width, _ = row_function.name().split("_")
    return int(height), int(width)


def is_derivative(function: ca.Function) -> bool:
    """Return whether CasADi has made a function by differentiating a look-up."""
    return f"_{PREFIX}_" in function.name()


def contents(row_function: ca.Function) -> Array:
    """Return the matrix behind a call that ``lookup`` made."""
    height, _ = shape(row_function)
    all_indices = np.arange(height)[None]
    return row_function.map(height)(all_indices).full().T


def interval(knots: ArrayLike, x: Expression) -> ca.SX:
    """Return the index of the interval between rising knots that holds ``x``.

    Beyond the first or the last knot, it is the index of the nearest interval.
    """
    knots = np.asarray(knots, dtype=float)
    count = len(knots) - 1
    mean_width = (knots[-1] - knots[0]) / count
    if np.allclose(np.diff(knots), mean_width, rtol=_EVEN_SPACING, atol=0):
        # These two numbers are a table as well, to keep them out of the machine code.
        first_knot, inverse_width = ca.vertsplit(lookup([[knots[0], 1 / mean_width]], 0))
        index = ca.floor((x - first_knot) * inverse_width)
        return ca.fmin(ca.fmax(index, 0), count - 1)

    # A binary search without branches finds the index bit by bit, from the highest bit down.
    index = ca.SX(0)
    for bit in reversed(range((count - 1).bit_length())):
        stride = 2**bit
        is_beyond = x >= lookup(knots, index + stride)
        index = index + stride * is_beyond
    return ca.fmin(index, count - 1)


@dataclass(frozen=True, eq=False)
class PiecewisePolynomial:
    """A piecewise polynomial that takes numbers or symbols. Its end pieces extrapolate.

    Attributes:
        knots: The ends of the pieces, in rising order.
        coefficients: Row i holds the coefficients of piece i, by rising power of ``x - knots[i]``.
    """

    knots: Array
    coefficients: Array

    @classmethod
    def linear(cls, x: ArrayLike, y: ArrayLike) -> Self:
        """Return the straight lines through points of rising ``x``."""
        x = np.asarray(x, dtype=float)
        y = np.asarray(y, dtype=float)
        slopes = np.diff(y) / np.diff(x)
        return cls(x, np.column_stack([y[:-1], slopes]))

    @classmethod
    def from_scipy(cls, polynomial: "PPoly") -> Self:
        """Convert one of SciPy's, such as a ``CubicSpline`` or a ``PchipInterpolator``."""
        return cls(polynomial.x, polynomial.c[::-1].T)

    def __call__(self, x: Expression) -> Expression:
        pieces = np.column_stack([self.knots[:-1], self.coefficients])
        if isinstance(x, ca.SX):
            if not x.is_scalar():
                return ca.vertcat(*map(self, ca.vertsplit(x)))
            knot, *coefficients = ca.vertsplit(lookup(pieces, interval(self.knots, x)))
        else:
            x = np.asarray(x, dtype=float)
            index = np.searchsorted(self.knots[1:-1], x, side="right")
            knot, *coefficients = np.moveaxis(pieces[index], -1, 0)

        # This is Horner's scheme.
        value = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            value = value * (x - knot) + coefficient
        return value
