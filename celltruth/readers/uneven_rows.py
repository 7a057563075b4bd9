"""Deal with the rows of a text file that have more or fewer fields than the others."""

import numpy as np

from celltruth.core.arrays import Array, BoolArray, IntArray
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import MAX_MAGNITUDE, FileTable
from celltruth.readers.labels import FileColumn
from celltruth.readers.parse_numbers import matches

_NEEDED_ROLES = ("current", "voltage", "power", "rate", "speed", "frequency", "real", "imaginary")
_OTHER_USED_ROLES = ("time", "duration", "temperature", "ambient", "modulus", "phase")
_MAX_SLIP = 3  # A field is looked for this many columns to the right of where it stands.
_CLEARLY_NEARER = 4  # One distance must be this many times smaller than the other.


def with_even_rows(table: FileTable, field_counts: IntArray, separator: str) -> FileTable:
    """Return the table without the rows whose fields may stand under the wrong labels.

    Args:
        table: A table from a text file.
        field_counts: The number of fields in each line, of which ``table.rows`` selects some.
        separator: The letter between the fields.

    Raises:
        FileError: A row has too many fields.
    """
    table = _without_cut_last_row(table, field_counts[table.rows])
    _check_field_counts(table, field_counts[table.rows], separator)
    return _without_slipped_rows(table, field_counts[table.rows])


def _labelled_width(table: FileTable) -> int:
    """Return the number of columns up to the last one that has a label."""
    labelled = [index for index, label in enumerate(table.labels) if label]
    return labelled[-1] + 1 if labelled else len(table.labels)


def _without_cut_last_row(table: FileTable, field_counts: IntArray) -> FileTable:
    """Drop a last line that is incomplete, as in a file that was copied during the test."""
    if len(table) < 3:
        return table
    if field_counts[-1] >= min(_labelled_width(table), field_counts[-2], field_counts[-3]):
        return table
    table.note_and_warn(
        ReadingKind.ROWS_LEFT_OUT,
        f"The last row, line {table.line_numbers[-1]}, is cut short and was left out.",
    )
    return table.select(slice(-1))


def _check_field_counts(table: FileTable, field_counts: IntArray, separator: str) -> None:
    """Refuse rows whose fields may have slipped under the wrong labels."""
    width = _labelled_width(table)
    if separator == " ":
        is_uneven = field_counts != width
    else:
        is_uneven = field_counts > len(table.labels)
        if is_uneven.any():  # A separator at the end of a line does no harm.
            is_uneven = matches(table.read_cells(len(table.labels)), ".")[table.rows]

    # An extra field in every row is an unlabelled last column, unless a number may have been split.
    may_split_numbers = separator in ", "
    if is_uneven.any() and (may_split_numbers or not is_uneven.all()):
        row = int(is_uneven.argmax())
        raise table.error(
            ReadingKind.UNEVEN_ROW,
            f"the row has {field_counts[row]} fields for {width} columns. Name every column, and "
            "if numbers have decimal commas, separate the fields with semicolons or tabs.",
            row,
        )


def _without_slipped_rows(table: FileTable, field_counts: IntArray) -> FileTable:
    """Leave out the short rows in which later fields have moved left, and tell of the others.

    Some programs omit empty fields at the end of a row, which does no harm.
    """
    if field_counts.min() == field_counts.max():
        return table
    rows_by_count = np.bincount(field_counts)
    usual_count = int(np.flatnonzero(rows_by_count == rows_by_count.max())[-1])
    is_full = field_counts >= usual_count
    needed = [table[role] for role in _NEEDED_ROLES if role in table.roles]

    # A short row without any measurement is a message, which is left out later.
    short_rows = np.flatnonzero(~is_full)
    is_sample = np.zeros(short_rows.size, bool)
    for column in needed:
        is_sample |= np.isfinite(table.select(short_rows).raw_numbers(column))
    short_rows = short_rows[is_sample]
    if not short_rows.size:
        return table

    has_slipped = np.zeros(len(table), bool)
    for count in np.unique(field_counts[short_rows]):
        rows = short_rows[field_counts[short_rows] == count]
        has_slipped[rows] = _have_slipped(table, rows, np.flatnonzero(is_full), count, usual_count)

    kept = short_rows[~has_slipped[short_rows]]
    kept = kept[field_counts[kept] < _labelled_width(table)]
    if kept.size:
        text = f"{_count_of(table, kept)} The fields at the end were taken as missing."
        if field_counts[kept].min() <= max(column.index for column in needed):
            table.note_and_warn(ReadingKind.SHORT_ROWS, text)
        else:
            table.note(ReadingKind.SHORT_ROWS, text)
    if has_slipped.any():
        table.note_and_warn(
            ReadingKind.ROWS_LEFT_OUT,
            f"{_count_of(table, np.flatnonzero(has_slipped))} Such rows were left out, since "
            "their numbers stand under the wrong labels. Add the missing fields to keep them.",
        )
    return table.select(~has_slipped)


def _count_of(table: FileTable, short_rows: IntArray) -> str:
    first = table.place(int(short_rows[0]))
    if short_rows.size == 1:
        return f"The row in {first} is short of fields."
    return f"{short_rows.size} rows are short of fields, first in {first}."


def _have_slipped(
    table: FileTable, rows: IntArray, full_rows: IntArray, count: int, usual_count: int
) -> BoolArray:
    """Return which rows, all of ``count`` fields, look more like the columns to their right.

    Each is compared with the full rows before and after it.
    """
    following = np.searchsorted(full_rows, rows)
    before = table.select(full_rows[np.maximum(following - 1, 0)])
    after = table.select(full_rows[np.minimum(following, full_rows.size - 1)])
    short = table.select(rows)
    slips = range(1, min(usual_count - count, _MAX_SLIP) + 1)

    def distances(index: int) -> tuple[Array, Array]:
        """Return how far a field is from its own column, and from the nearest on its right."""
        own = _distance(short, index, before, after, index)
        moved = [_distance(short, index, before, after, index + slip) for slip in slips]
        return own, np.min(moved, axis=0)

    roles = [role for role in (*_NEEDED_ROLES, *_OTHER_USED_ROLES) if role in table.roles]
    has_slipped = np.zeros(rows.size, bool)
    for index in {table[role].index for role in roles}:
        if index < count:
            own, moved = distances(index)
            has_slipped |= _CLEARLY_NEARER * moved < own
    own, moved = distances(count - 1)
    last_is_in_place = _CLEARLY_NEARER * own < moved
    return has_slipped & ~last_is_in_place


def _distance(
    short: FileTable, index: int, before: FileTable, after: FileTable, other_index: int
) -> Array:
    """Return how far each field is from the nearer of its two neighbours in another column.

    Two cells that are no numbers are alike, and a number is infinitely far from such a cell.
    """
    numbers = _numbers(short, index)
    distances = []
    for neighbours in _numbers(before, other_index), _numbers(after, other_index):
        distance = np.nan_to_num(np.abs(numbers - neighbours), nan=MAX_MAGNITUDE)
        distances.append(np.where(np.isnan(numbers) & np.isnan(neighbours), 0.0, distance))
    return np.minimum(*distances)


def _numbers(table: FileTable, index: int) -> Array:
    numbers = table.raw_numbers(FileColumn(index, ""))
    return np.where(np.abs(numbers) < MAX_MAGNITUDE, numbers, np.nan)
