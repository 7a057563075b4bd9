"""A sparse LU factorisation, written out as expressions."""

import heapq
from typing import Any

import casadi as ca


class LU:
    """The factors of a symbolic matrix, with pivots on the diagonal in Markowitz's order of least fill.

    The order is fixed before any number is known, so a zero pivot shows later as NaN. The unknown ``last`` is
    eliminated last: only then is its pivot sure not to vanish.
    """

    def __init__(self, matrix: ca.SX | dict[tuple[int, int], Any], last: int | None = None) -> None:
        """``matrix`` may also be its ``entries``, each anything that does arithmetic."""
        entries = matrix if isinstance(matrix, dict) else self.entries(matrix)
        size = 1 + max(map(max, entries), default=-1)
        rows: list[dict[int, Any]] = [{} for _ in range(size)]
        columns: list[set[int]] = [set() for _ in range(size)]
        for (i, j), entry in entries.items():
            rows[i][j] = entry
            columns[j].add(i)

        def cost(k: int) -> tuple[bool, int, int]:
            return k == last, (len(rows[k]) - 1) * (len(columns[k]) - 1), k

        # For each pivot: its index, its reciprocal, the multipliers below it, and the rest of its row.
        self._pivots: list[tuple[int, Any, dict[int, Any], dict[int, Any]]] = []
        queue, left = sorted(map(cost, range(size))), set(range(size))
        while left:
            rank = heapq.heappop(queue)
            if (k := rank[-1]) not in left or rank != cost(k):
                continue
            left.remove(k)
            row = rows[k]
            inverse = 1 / row.pop(k)
            multipliers = {i: rows[i].pop(k) * inverse for i in sorted(columns[k] - {k})}
            for j, entry in row.items():
                columns[j].remove(k)
                columns[j].update(multipliers)
                for i, multiplier in multipliers.items():
                    rows[i][j] = rows[i].get(j, 0) - multiplier * entry
            for neighbour in {*row, *multipliers}:
                heapq.heappush(queue, cost(neighbour))
            self._pivots.append((k, inverse, multipliers, row))

    @staticmethod
    def entries(matrix: ca.SX) -> dict[tuple[int, int], Any]:
        """A matrix's structural nonzeros by row and column."""
        return dict(
            zip(zip(*matrix.sparsity().get_triplet(), strict=True), matrix.nonzeros(), strict=True)
        )

    def solve(self, right: ca.SX) -> ca.SX:
        return ca.vertcat(*self.substitute(ca.densify(right).nonzeros()))

    def substitute(self, right: list[Any]) -> list[Any]:
        values = list(right)
        for k, _, multipliers, _ in self._pivots:
            for i, multiplier in multipliers.items():
                values[i] = values[i] - multiplier * values[k]
        for k, inverse, _, row in reversed(self._pivots):
            for j, entry in row.items():
                values[k] = values[k] - entry * values[j]
            values[k] = values[k] * inverse
        return values
