"""A table that was found in a file, whatever the file's format."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.arrays import Array, BoolArray, IntArray
from celltruth.core.errors import FileError, Note, warn
from celltruth.data.columns import RowSelection
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import vendors
from celltruth.readers.labels import FileColumn, TableKind, meanings, table_kinds
from celltruth.readers.parse_numbers import MISSING, matches, parse_numbers

MAX_MAGNITUDE = 1e100  # No measurement is larger, and squares of larger numbers could overflow.

# For each role: the unit that is taken where the label has none, another unit that the note gives
# as an example, and the kind of that note.
_DEFAULT_UNITS = {
    "time": ("s", "h", ReadingKind.ASSUMED_TIME_UNIT),
    "date": ("s", "h", ReadingKind.ASSUMED_TIME_UNIT),
    "duration": ("s", "min", ReadingKind.ASSUMED_TIME_UNIT),
    "current": ("A", "mA", ReadingKind.ASSUMED_CURRENT_UNIT),
    "power": ("W", "mW", ReadingKind.ASSUMED_POWER_UNIT),
    "voltage": ("V", "mV", ReadingKind.ASSUMED_VOLTAGE_UNIT),
    "frequency": ("Hz", "kHz", ReadingKind.ASSUMED_FREQUENCY_UNIT),
    "modulus": ("ohm", "mohm", ReadingKind.ASSUMED_IMPEDANCE_UNIT),
    "phase": ("degrees", "rad", ReadingKind.ASSUMED_PHASE_UNIT),
}


def unit_argument(role: str, unit: str) -> str:
    """Return the argument that gives a role its unit, as a message shows it."""
    return f'units={{"{role}": "{unit}"}}'


def column_argument(role: str) -> str:
    """Return the argument that gives a role its column, as a message shows it."""
    return f'columns={{"{role}": "NAME"}}'


@dataclass(frozen=True)
class FileTable:
    """Labelled columns of text or numbers. ``table[role]`` is the best column for a role.

    Attributes:
        source: The path of the file.
        labels: The label of each column. They are empty where there is no header.
        roles: The columns that fit each role, with the best first.
        read_cells: Returns all cells of the column at a position. A column is parsed only when
            it is needed.
        rows: The indices of the cells that belong to this table.
        line_numbers: The number of each row in its file or sheet, for messages.
        blocks: The index of each row's block. A new block starts where the header is repeated.
        block_names: The name of each block's sheet or struct. It is empty where there is none.
        is_text_file: Whether the rows are the lines of a text file.
        title: The text above the header.
        decimal_mark: The mark that most numbers in the table use.
        outer_rows: In a nested layout, the samples stand below rows for cycles and steps. This
            gives the text of the latest such row for each cell.
        notes: What has been assumed so far.
    """

    source: str
    labels: list[str]
    roles: dict[str, list[FileColumn]]
    read_cells: Callable[[int], pa.Array]
    rows: IntArray
    line_numbers: IntArray
    blocks: IntArray
    block_names: list[str]
    is_text_file: bool = False
    title: str = ""
    decimal_mark: str = "."
    outer_rows: pa.DictionaryArray | None = None
    notes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return self.rows.size

    def __getitem__(self, role: str) -> FileColumn:
        return self.roles[role][0]

    @property
    def kinds(self) -> set[TableKind]:
        """Everything that the table can be read as."""
        return table_kinds(self.roles)

    @property
    def is_bdf(self) -> bool:
        """Whether the table is in the Battery Data Format, which fixes units and signs."""
        return vendors.is_bdf(self.labels)

    def select(self, selection: RowSelection) -> Self:
        """Return a table of some rows. Notes that are added to it do not reach this one."""
        return replace(
            self,
            rows=self.rows[selection],
            line_numbers=self.line_numbers[selection],
            blocks=self.blocks[selection],
            notes=list(self.notes),
        )

    def column_at(self, index: int) -> FileColumn:
        """Return the column at a position, without a role or a unit."""
        return FileColumn(index, self.labels[index])

    def text(self, column: FileColumn) -> pa.Array:
        """Return a column's cells as text."""
        cells = self.read_cells(column.index)
        has_all_rows = len(self) == len(cells) and (self.rows[1:] > self.rows[:-1]).all()
        if not has_all_rows:  # Taking rows copies the text.
            cells = cells.take(self.rows)
        return pc.cast(cells, pa.large_string()).fill_null("")

    def raw_numbers(self, column: FileColumn) -> Array:
        """Return a column's numbers in the file's unit. Every other cell gives NaN."""
        cells = self.read_cells(column.index)
        if pa.types.is_floating(cells.type):
            return cells.to_numpy(zero_copy_only=False)[self.rows]
        return parse_numbers(self.text(column), self.decimal_mark)

    def raw_numbers_of_all_rows(self, column: FileColumn) -> Array:
        """Return ``raw_numbers`` of the whole table from which these rows were selected."""
        all_rows = np.arange(len(self.read_cells(column.index)))
        return replace(self, rows=all_rows).raw_numbers(column)

    def changes(self, role: str) -> BoolArray:
        """Return, for each row after the first, whether a role's number has changed."""
        return np.diff(np.nan_to_num(self.raw_numbers(self[role]))) != 0

    def values(self, column: FileColumn, *, allow_missing: bool = True) -> Array:
        """Return a column's numbers in our unit, after ``check_cells`` has passed them."""
        numbers = self.raw_numbers(column)
        self.check_cells(column, numbers, allow_missing=allow_missing)
        return numbers * column.factor

    def check_cells(
        self,
        column: FileColumn,
        numbers: Array,
        *,
        allow_missing: bool,
        expected: str = "a plain number",
    ) -> None:
        """Raise a ``FileError`` that names the first cell from which no number could be read.

        Args:
            column: The column that was parsed.
            numbers: What the parser made of it.
            allow_missing: Whether a cell may be empty, or say that its value is missing.
            expected: What a cell should hold, for the message.
        """
        bad_rows = np.flatnonzero(~(np.abs(numbers) < MAX_MAGNITUDE))
        if allow_missing:
            is_missing = matches(self.select(bad_rows).text(column), MISSING)
            bad_rows = bad_rows[~is_missing]
        if bad_rows.size:
            cell = self.select(bad_rows[:1]).text(column)[0].as_py()
            raise self.error(
                ReadingKind.BAD_CELL,
                f"{column.label!r} holds {cell!r:.60} where {expected} is needed. "
                "Correct the cell or remove the row.",
                row=int(bad_rows[0]),
            )

    def note(self, kind: ReadingKind, text: str) -> None:
        """Record something that was assumed, mended or left out."""
        self.notes.append(Note(text, kind))

    def has_note(self, *kinds: ReadingKind) -> bool:
        """Return whether something of one of these kinds has been recorded."""
        return any(note.kind in kinds for note in self.notes)

    def note_assumed_unit(self, role: str) -> None:
        """Record that a role's column has no unit, and was read in the usual one."""
        unit, other_unit, kind = _DEFAULT_UNITS[role]
        self.note(
            kind,
            f"{self[role].label!r} has no unit and was read in {unit}. "
            f"If it is not, pass for example {unit_argument(role, other_unit)}.",
        )

    def note_and_warn(self, kind: ReadingKind, text: str) -> None:
        """Record an assumption that the file does not bear out, and warn of it."""
        self.note(kind, text)
        warn(Note(f"{self.source}: {text}", kind))

    def error(self, kind: ReadingKind, text: str, row: int | None = None) -> FileError:
        """Return an error whose message starts with the file, and with the row if one is given."""
        if row is None:
            return FileError(Note(f"{self.source}: {text}", kind))
        # Time goes backwards in the row after the one that may be a title.
        suspect = row - 1 if kind is ReadingKind.TIME_GOES_BACKWARDS else row
        if self._may_be_title(suspect):
            text += f" The first row, {self.place(suspect)}, may be a title. If so, remove it."
        return FileError(Note(f"{self.source}, {self.place(row)}: {text}", kind))

    def _may_be_title(self, row: int) -> bool:
        """Return whether a row is the first of a table that no known header sets off."""
        has_header = any(meanings(label) for label in self.labels)
        return bool(self.is_text_file and self.rows[row] == 0 and not has_header)

    def place(self, row: int) -> str:
        """Return where a row is in the file, such as "line 7" or "Sheet2, row 7"."""
        noun = "line" if self.is_text_file else "row"
        place = f"{noun} {self.line_numbers[row]}"
        block_name = self.block_names[self.blocks[row]]
        return f"{block_name}, {place}" if block_name else place
