"""Choose the tables of a file that can be read as a log, a spectrum, a profile or a speed trace."""

from dataclasses import replace

import numpy as np

from celltruth.core.errors import FileError, Note
from celltruth.core.files import PathLike
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.saved_assumptions import FLAGS
from celltruth.readers.file_table import FileTable, column_argument
from celltruth.readers.formats import open_tables
from celltruth.readers.labels import Choices, TableKind, is_unit_of, recognise
from celltruth.readers.time_column import with_running_time

# The columns that each kind of table needs, in the order of a file that has no header.
_NEEDED_ROLES = {
    TableKind.LOG: ("time", "current", "voltage"),
    TableKind.SPECTRUM: ("frequency", "real", "imaginary"),
    TableKind.PROFILE: ("time", "current"),
    TableKind.SPEED: ("time", "speed"),
}
_MAX_LISTED_LABELS = 60

# Frequencies span about a decade at least, and most lie far below the highest. Times do not.
_MIN_FREQUENCY_RATIO = 9
_MAX_MEDIAN_FRACTION = 0.3


class OpenedFile:
    """The tables of a file, with the user's choices of columns and units applied."""

    def __init__(self, path: PathLike, choices: Choices) -> None:
        self.source = str(path)
        self.choices = choices
        self.tables = [
            with_running_time(_with_impedance_by_units(table, choices))
            for table in open_tables(path, choices)
        ]

    def labelled_as(self, kind: TableKind) -> list[FileTable]:
        """Return the tables whose labels show that they are of this kind."""
        return [table for table in self.tables if kind in table.kinds]

    def tables_of(self, kind: TableKind) -> list[FileTable]:
        """Return the tables that can be read as this kind, also by the order of their columns.

        Raises:
            FileError: There is none. The message says what the nearest table lacks.
        """
        labelled = self.labelled_as(kind)
        if labelled:
            return labelled
        if not self.tables:
            text = (
                f"{self.source} has no rows of numbers under a header. "
                "Export the data points, not a summary."
            )
            raise FileError(Note(text, ReadingKind.NO_DATA))

        needed = set(_NEEDED_ROLES[kind])
        nearest = max(self.tables, key=lambda table: (len(needed & set(table.roles)), len(table)))
        if any(nearest.labels):
            raise _missing_columns_error(nearest, kind)
        if self.choices.columns or not _has_usual_columns(nearest, kind):
            raise _no_header_error(nearest, kind)
        return [_with_roles_by_position(nearest, kind, self.choices)]


def note_saved_assumptions(table: FileTable, sign: str | None) -> None:
    """Record the assumptions that a saved copy marks, unless the user's arguments settle them."""
    for index, label in enumerate(table.labels):
        if label not in FLAGS:
            continue
        if not (table.raw_numbers(table.column_at(index)) == 1).any():
            continue  # The assumption is about another sweep.
        flag = FLAGS[label]
        columns = [table[role] for role in flag.roles if role in table.roles]
        has_unit = any(column.has_users_unit for column in columns)
        has_sign = sign is not None and not flag.roles
        if not has_unit and not has_sign:
            table.notes.append(flag.note)


def is_headerless_spectrum(table: FileTable) -> bool:
    """Return whether three columns have no header, and the first is spread as frequencies are."""
    if table.labels != ["", "", ""]:
        return False
    distinct = np.unique(table.raw_numbers(table.column_at(0)))
    lowest = distinct[0]
    highest = distinct[-1]
    spans_a_decade = lowest > 0 and highest > _MIN_FREQUENCY_RATIO * lowest
    return bool(spans_a_decade and np.median(distinct) < _MAX_MEDIAN_FRACTION * highest)


def _has_usual_columns(table: FileTable, kind: TableKind) -> bool:
    """Return whether it is safe to read a table without a header by the order of its columns."""
    if kind is TableKind.LOG:
        return False  # Current and voltage come in either order.
    if kind is TableKind.SPECTRUM:
        return is_headerless_spectrum(table)
    return len(table.labels) == len(_NEEDED_ROLES[kind])


def _with_roles_by_position(table: FileTable, kind: TableKind, choices: Choices) -> FileTable:
    positions = {role: index for index, role in enumerate(_NEEDED_ROLES[kind])}
    table = replace(table, roles=recognise(table.labels, [], Choices(positions, choices.units)))
    table.note(
        ReadingKind.ASSUMED_COLUMN_ORDER,
        f"There is no header, so the columns were read as {', '.join(positions)}.",
    )
    return table


def _with_impedance_by_units(table: FileTable, choices: Choices) -> FileTable:
    """Read two columns that are labelled only in ohm as the real and the imaginary part."""
    named_parts = {"real", "imaginary", "modulus", "phase"} & {*table.roles, *choices.columns}
    if "frequency" not in table.roles or named_parts:
        return table
    indices = [index for index, label in enumerate(table.labels) if is_unit_of("real", label)]
    if len(indices) != 2:
        return table
    positions = {"real": indices[0], "imaginary": indices[1]}
    by_position = recognise(table.labels, [], Choices(positions, choices.units))
    table.note(
        ReadingKind.ASSUMED_COLUMN_ORDER,
        "The two columns of impedance have no names, so they were read as real, imaginary.",
    )
    return replace(table, roles=table.roles | {role: by_position[role] for role in positions})


def _no_header_error(table: FileTable, kind: TableKind) -> FileError:
    example = ", ".join(f'"{role}": {index}' for index, role in enumerate(_NEEDED_ROLES[kind]))
    return table.error(
        ReadingKind.NEEDS_COLUMN,
        f"there is no header over its {len(table.labels)} columns. "
        f"Give their positions, as in columns={{{example}}}.",
    )


def _missing_columns_error(table: FileTable, kind: TableKind) -> FileError:
    present = set(table.roles)
    if "date" in present:
        present.add("time")
    missing = [role for role in _NEEDED_ROLES[kind] if role not in present]
    labels = [repr(label[:40]) for label in table.labels[:_MAX_LISTED_LABELS] if label]
    text = (
        f"a {kind} needs a column of {' and one of '.join(missing)}, and none was recognised by "
        f"name and unit among {', '.join(labels)}. "
        f"Name it with {column_argument(missing[0])}, and its unit with units=."
    )
    if TableKind.PROFILE in table.kinds:
        text += " As a load, it is read by read_profile."
        return table.error(ReadingKind.PROFILE_IS_NO_LOG, text)
    return table.error(ReadingKind.NEEDS_COLUMN, text)
