"""Block-tridiagonal systems across a row of finite volumes, by a sweep from both ends.

At each position k the system is

    L[k] x[k - 1] + D[k] x[k] + U[k] x[k + 1] = r[k].

This is Thomas's algorithm as a twisted factorisation (van der Vorst, SIAM J. Sci. Stat. Comput. 8,
1987). On the left half, let A = L be the block toward the nearer end and C = U that toward the
middle. On the right half they change places. From each end inward,

    W = (D - A G_before)^-1,    G = W C,    y = W (r - A y_before).

That leaves x = y - G x_next at each position. The two equations in the middle give their x, from
which all others follow outward. A CPU works on both halves at once, so they take half the time.
"""

from collections.abc import Sequence
from typing import TypeAlias

from celltruth.solver.entries import Entry, Recall, element, sweep, unchanged
from celltruth.solver.lu import LU

# A small matrix at each position, as its nonzero entries by row and column.
Block: TypeAlias = dict[tuple[int, int], Entry]
Vector: TypeAlias = Sequence[Entry]


class TridiagonalLU:
    """The factors of a matrix whose entries are fields on ``span``, which has an even length."""

    def __init__(self, lower: Block, diagonal: Block, upper: Block, span: range) -> None:
        self._span = span
        self._size = size = 1 + max(i for i, _ in diagonal)
        self._toward_end = lower, upper  # A, on the left and on the right half.
        toward_middle = upper, lower
        positions = [(i, j) for i in range(size) for j in range(size)]

        def factorise(half: int, before: Vector) -> Vector:
            G_before = dict(zip(positions, before, strict=True))
            W, factor = _inverse(_minus_product(diagonal, self._toward_end[half], G_before), size)
            minus_G = _minus_product({}, W, toward_middle[half])
            return [-1 * minus_G.get(at, 0) * factor for at in positions] + [
                W[at] * factor for at in positions
            ]

        zeros = [0 * diagonal[0, 0]] * len(positions)
        factors = sweep(factorise, span, (zeros, zeros), inward=True, linear=False)
        self._G = dict(zip(positions, factors[: len(positions)], strict=True))
        self._W = dict(zip(positions, factors[len(positions) :], strict=True))

        self._middle = left, right = span[len(span) // 2 - 1], span[len(span) // 2]
        self._G_left = {at: element(entry, span, left) for at, entry in self._G.items()}
        self._G_right = {at: element(entry, span, right) for at, entry in self._G.items()}
        identity: Block = {(i, i): 1 for i in range(size)}
        W, factor = _inverse(_minus_product(identity, self._G_left, self._G_right), size)
        self._W_middle = {at: entry * factor for at, entry in W.items()}

    def substitute(self, right: Vector, recall: Recall = unchanged) -> list[Entry]:
        """Return the solution for a right-hand side."""

        def times(block: Block, vector: Vector) -> Vector:
            product: list[Entry] = [0] * self._size
            for (i, j), entry in block.items():
                product[i] = product[i] + recall(entry) * vector[j]
            return product

        def minus_times(start: Vector, block: Block, vector: Vector) -> Vector:
            result = list(start)
            for (i, j), entry in block.items():
                result[i] = result[i] - recall(entry) * vector[j]
            return result

        def eliminate(half: int, y_before: Vector) -> Vector:
            return times(self._W, minus_times(right, self._toward_end[half], y_before))

        zeros = [0 * entry for entry in list(self._W.values())[: self._size]]
        y = sweep(eliminate, self._span, (zeros, zeros), inward=True, linear=True)

        y_left, y_right = ([element(each, self._span, k) for each in y] for k in self._middle)
        x_left = times(self._W_middle, minus_times(y_left, self._G_left, y_right))
        x_right = minus_times(y_right, self._G_right, x_left)

        def substitute_back(half: int, x_next: Vector) -> Vector:
            return minus_times(y, self._G, x_next)

        return sweep(substitute_back, self._span, (x_right, x_left), inward=False, linear=True)


def _minus_product(start: Block, left: Block, right: Block) -> Block:
    """Return ``start - left @ right``."""
    result = dict(start)
    for (i, k), left_entry in left.items():
        for (row, j), right_entry in right.items():
            if row == k:
                result[i, j] = result.get((i, j), 0) - left_entry * right_entry
    return result


def _inverse(block: Block, size: int) -> tuple[Block, Entry]:
    """Return a block and a factor whose product is the inverse. The factor is slow to compute."""
    if size == 2:  # Cramer's rule has one division to wait for, where elimination has two.
        a, b, c, d = (block.get(at, 0) for at in ((0, 0), (0, 1), (1, 0), (1, 1)))
        return {(0, 0): d, (0, 1): -1 * b, (1, 0): -1 * c, (1, 1): a}, 1 / (a * d - b * c)
    factors = LU(block)
    columns = [factors.substitute([float(i == j) for i in range(size)]) for j in range(size)]
    return {(i, j): columns[j][i] for i in range(size) for j in range(size)}, 1
