"""The LU factors of a ``BandMatrix``, as expressions that do not grow with the mesh.

The unknowns are eliminated in three groups:

1. Fields that can be eliminated within each volume, such as the nodes of its particle.
2. Fields that couple neighbouring volumes, which leave a block-tridiagonal system.
3. Scalars, such as the current. They form a border, which is solved by its Schur complement.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.expressions import stack
from celltruth.compiler.fields import padded
from celltruth.solver.entries import Entry, Recall, moved, total, unchanged
from celltruth.solver.jacobian import BandMatrix, Row
from celltruth.solver.lu import LU
from celltruth.solver.tridiagonal import Block, TridiagonalLU


class BandLU:
    """The factors of a matrix of scalars and fields. The scalar ``last`` is eliminated last."""

    def __init__(self, matrix: BandMatrix, last: int | None = None) -> None:
        self._spans = {i: span for i, span in enumerate(matrix.spans) if span is not None}
        self._scalars = [i for i, span in enumerate(matrix.spans) if span is None]
        place = {unknown: index for index, unknown in enumerate(self._scalars)}

        # The four blocks of the matrix [[A, B], [C, D]], where the fields come first.
        inner: dict[int, Row] = {i: {} for i in self._spans}  # A
        border_columns: dict[int, dict[int, Entry]] = {}  # B
        self._border_rows: dict[int, dict[int, Entry]] = {}  # C
        corner: dict[tuple[int, int], Entry] = {}  # D
        for i, row in enumerate(matrix.rows):
            for (j, offset), entry in row.items():
                if i in place and j in place:
                    corner[place[i], place[j]] = entry
                elif i in place:
                    self._border_rows.setdefault(place[i], {})[j] = entry
                elif j in place:
                    border_columns.setdefault(place[j], {})[i] = entry
                else:
                    inner[i][j, offset] = entry

        # The Schur complement is D - C A^-1 B.
        self._fields = _FieldLU(inner, self._spans)
        self._responses = {j: self._fields.substitute(b) for j, b in border_columns.items()}
        for j, response in self._responses.items():
            for i, row_entries in self._border_rows.items():
                corner[i, j] = corner.get((i, j), 0) - self._dot(row_entries, response, unchanged)
        self._corner = LU(corner, last=None if last is None else place[last])

    def substitute(self, right: Sequence[Entry], recall: Recall = unchanged) -> list[Entry]:
        """Return the solution for a right-hand side, whose missing last rows are zero."""
        count = len(self._spans) + len(self._scalars)
        given = dict(enumerate([*right, *[0] * (count - len(right))]))
        solution = self._fields.substitute(given, recall)
        reduced = [given[i] for i in self._scalars]
        for i, row in self._border_rows.items():
            reduced[i] = reduced[i] - self._dot(row, solution, recall)
        scalars = self._corner.substitute(reduced, recall)
        for j, response in self._responses.items():
            for i, entry in response.items():
                solution[i] = solution[i] - recall(entry) * scalars[j]
        solution |= dict(zip(self._scalars, scalars, strict=True))
        return [solution[i] for i in range(len(right))]

    def solve(self, right: ca.SX) -> ca.SX:
        """Return the same for a column of real entries."""
        return stack(self.substitute(stack([right]).nonzeros()))

    def _dot(self, row: Mapping[int, Entry], values: Mapping[int, Entry], recall: Recall) -> Entry:
        """Return the product of a scalar's row and fields, with one sum for each span."""
        products: dict[range, Entry] = {}
        for j, entry in row.items():
            span = self._spans[j]
            product = recall(entry) * values[j]
            if padded(span) == padded(longest := max(self._spans.values(), key=len)):
                product, span = moved(product, span, longest), longest  # This costs no extra loop.
            products[span] = products.get(span, 0) + product
        return sum(total(product, span) for span, product in products.items())


@dataclass(frozen=True)
class _BandPivot:
    """One field that is eliminated in every volume at once.

    Attributes:
        unknown: Its index.
        inverse: The reciprocal of its diagonal entry.
        row: The rest of its row, divided by the diagonal entry.
        column: The rest of its column, by the row's index and the offset.
    """

    unknown: int
    inverse: Entry
    row: Row
    column: Row


class _FieldLU:
    """The factors of a matrix whose unknowns are all fields."""

    def __init__(self, rows: dict[int, Row], spans: Mapping[int, range]) -> None:
        self._spans = spans
        self._pivots: list[_BandPivot] = []
        self._rows = {i: dict(row) for i, row in rows.items()}
        self._users: dict[int, set[tuple[int, int]]] = {i: set() for i in rows}
        for i, row in rows.items():
            for j, offset in row:
                self._users[j].add((i, offset))
        while (unknown := self._best_pivot()) is not None:
            self._eliminate(unknown)

        self._coupled = list(self._rows)
        if self._coupled:
            first = min(spans[i].start for i in self._coupled)
            count = max(spans[i].stop for i in self._coupled) - first
            self._span = range(first, first + count + count % 2)  # A sweep needs two equal halves.
            self._tridiagonal = TridiagonalLU(*self._blocks(), self._span)

    def substitute(
        self, right: Mapping[int, Entry], recall: Recall = unchanged
    ) -> dict[int, Entry]:
        """Return each field's solution. A row that ``right`` lacks is zero."""
        spans = self._spans
        values = {i: right.get(i, 0) for i in spans}
        for pivot in self._pivots:
            k = pivot.unknown
            values[k] = values[k] * recall(pivot.inverse)
            for (i, offset), entry in pivot.column.items():
                values[i] = values[i] - recall(entry) * moved(values[k], spans[k], spans[i], offset)

        if self._coupled:
            widened = [moved(values[i], spans[i], self._span) for i in self._coupled]
            solved = self._tridiagonal.substitute(widened, recall)
            for i, value in zip(self._coupled, solved, strict=True):
                values[i] = moved(value, self._span, spans[i])

        for pivot in reversed(self._pivots):
            k = pivot.unknown
            for (j, offset), entry in pivot.row.items():
                values[k] = values[k] - recall(entry) * moved(values[j], spans[j], spans[k], offset)
        return values

    def _best_pivot(self) -> int | None:
        """Return the unknown of least fill (Markowitz) among those that keep three bands."""
        by_fill = sorted(
            self._rows, key=lambda k: (len(self._rows[k]) - 1) * (len(self._users[k]) - 1)
        )
        return next(filter(self._keeps_three_bands, by_fill), None)

    def _keeps_three_bands(self, k: int) -> bool:
        if {offset for j, offset in self._rows[k] if j == k} != {0}:
            return False
        return all(
            abs(to_pivot + onward) <= 1
            for _, to_pivot in self._users[k]
            for _, onward in self._rows[k]
        )

    def _eliminate(self, k: int) -> None:
        row = self._rows.pop(k)
        inverse = 1 / row.pop((k, 0))
        row = {column: entry * inverse for column, entry in row.items()}
        for j, offset in row:
            self._users[j].remove((k, offset))

        column = {}
        for i, offset in sorted(self._users.pop(k) - {(k, 0)}):
            column[i, offset] = entry = self._rows[i].pop((k, offset))
            for (j, onward), pivot_entry in row.items():
                fill = entry * moved(pivot_entry, self._spans[k], self._spans[i], offset)
                self._rows[i][j, offset + onward] = (
                    self._rows[i].get((j, offset + onward), 0) - fill
                )
                self._users[j].add((i, offset + onward))
        self._pivots.append(_BandPivot(k, inverse, row, column))

    def _blocks(self) -> tuple[Block, Block, Block]:
        """Return the three bands of the coupled fields. Outside its span, a field is zero."""
        bands: dict[int, Block] = {-1: {}, 0: {}, 1: {}}
        place = {unknown: index for index, unknown in enumerate(self._coupled)}
        for i, row in self._rows.items():
            for (j, offset), entry in row.items():
                if offset not in bands:
                    raise NotImplementedError("an equation that reaches beyond its neighbours")
                bands[offset][place[i], place[j]] = moved(entry, self._spans[i], self._span)
            outside = 1 - moved(1, self._spans[i], self._span)
            bands[0][place[i], place[i]] = bands[0][place[i], place[i]] + outside
        return bands[-1], bands[0], bands[1]
