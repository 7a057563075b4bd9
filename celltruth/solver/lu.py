"""A sparse LU factorisation, written out as expressions."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import casadi as ca

from celltruth.solver.entries import Entry, Recall, unchanged

# The structural nonzeros of a matrix, by row and column.
Entries: TypeAlias = dict[tuple[int, int], Entry]


class _Pivot(NamedTuple):
    """One step of Gaussian elimination.

    Attributes:
        position: The row and column of the pivot.
        reciprocal: One divided by the pivot.
        lower: The multipliers, by row. They are this column of L.
        upper: The other entries of the pivot's row, by column. They are this row of U.
    """

    position: int
    reciprocal: Entry
    lower: dict[int, Entry]
    upper: dict[int, Entry]


class LU:
    """The factors of a symbolic square matrix, with all pivots on the diagonal.

    The pivots are taken in Markowitz's order, which keeps the fill-in small. That order is fixed
    before any number is known, so a pivot that turns out to be zero shows as NaN in the solution.

    Args:
        matrix: The matrix, or its ``entries``.
        last: An unknown to eliminate last, for one whose diagonal entry may be zero until then.
    """

    def __init__(self, matrix: ca.SX | Entries, last: int | None = None) -> None:
        entries = matrix if isinstance(matrix, dict) else self.entries(matrix)
        self._pivots = _Elimination(entries, last).pivots()

    @staticmethod
    def entries(matrix: ca.SX) -> dict[tuple[int, int], ca.SX]:
        """Return a matrix's structural nonzeros, by row and column."""
        rows, columns = matrix.sparsity().get_triplet()
        positions = zip(rows, columns, strict=True)
        return dict(zip(positions, matrix.nonzeros(), strict=True))

    def solve(self, right: ca.SX) -> ca.SX:
        """Return the column x for which ``matrix @ x`` equals ``right``."""
        return ca.vertcat(*self.substitute(ca.densify(right).nonzeros()))

    def substitute(self, right: Iterable[Entry], recall: Recall = unchanged) -> list[Entry]:
        """Solve for a right-hand side given entry by entry, by forward and back substitution."""
        x = list(right)
        for k, _, lower, _ in self._pivots:
            for i, multiplier in lower.items():
                x[i] = x[i] - recall(multiplier) * x[k]
        for k, reciprocal, _, upper in reversed(self._pivots):
            for j, entry in upper.items():
                x[k] = x[k] - recall(entry) * x[j]
            x[k] = x[k] * recall(reciprocal)
        return x


class _Elimination:
    """Gaussian elimination on a sparse matrix. It holds the part that is not yet eliminated."""

    def __init__(self, entries: Entries, last: int | None) -> None:
        self.last = last
        self.size = 1 + max((max(position) for position in entries), default=-1)
        self.rows: list[dict[int, Entry]] = [{} for _ in range(self.size)]
        # For each column, these are the rows in which it has an entry.
        self.columns: list[set[int]] = [set() for _ in range(self.size)]
        for (i, j), entry in entries.items():
            self.rows[i][j] = entry
            self.columns[j].add(i)

    def pivots(self) -> list[_Pivot]:
        """Eliminate all unknowns, always the one that has the lowest priority number next."""
        pivots = []
        remaining = set(range(self.size))
        queue = sorted(self._priority(k) for k in range(self.size))
        while remaining:
            priority = heapq.heappop(queue)
            k = priority[-1]
            if k not in remaining or priority != self._priority(k):
                continue  # This item of the queue is out of date.
            remaining.remove(k)
            pivot = self._eliminate(k)
            pivots.append(pivot)
            for neighbour in {*pivot.upper, *pivot.lower}:
                heapq.heappush(queue, self._priority(neighbour))
        return pivots

    def _priority(self, k: int) -> tuple[bool, int, int]:
        """Rank a pivot by its Markowitz count, which is the most fill-in that it can cause."""
        markowitz_count = (len(self.rows[k]) - 1) * (len(self.columns[k]) - 1)
        return k == self.last, markowitz_count, k

    def _eliminate(self, k: int) -> _Pivot:
        upper = self.rows[k]
        reciprocal = 1 / upper.pop(k)
        lower = {i: self.rows[i].pop(k) * reciprocal for i in sorted(self.columns[k] - {k})}
        for j, entry in upper.items():
            self.columns[j].remove(k)
            self.columns[j].update(lower)
            for i, multiplier in lower.items():
                self.rows[i][j] = self.rows[i].get(j, 0) - multiplier * entry
        return _Pivot(k, reciprocal, lower, upper)
