"""Note the measured columns that a log or a profile leaves unread, so that none is lost unseen."""

import re

from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable, column_argument
from celltruth.readers.labels import FileColumn, words

_MEASURED_ROLES = ("current", "voltage")
_LOOKS_LIKE_TEMPERATURE = re.compile(r"temp(?!s|late|o)|thermo|温度|\b(deg ?c|celsius)\b")
_MAX_LISTED = 6


def note_unread(table: FileTable, role: str, columns: list[FileColumn], reason: str) -> None:
    """Record that some columns of a role were not read, and why."""
    if not columns:
        return
    listed = ", ".join(repr(column.label) for column in columns[:_MAX_LISTED])
    if len(columns) > _MAX_LISTED:
        listed += f" and {len(columns) - _MAX_LISTED} more"
    table.note(
        ReadingKind.COLUMNS_LEFT_OUT,
        f"Not read: {listed}, since {reason}. Choose a column with {column_argument(role)}.",
    )


def note_other_measurements(table: FileTable) -> None:
    """Record the columns of current and voltage besides those that were read."""
    for role in _MEASURED_ROLES:
        best, *others = table.roles[role]
        note_unread(table, role, others, f"{best.label!r} is the {role}")


def note_unknown_temperatures(table: FileTable) -> None:
    """Record the columns that seem to be temperatures, in a log that has none of the cell."""
    known = {column.index for columns in table.roles.values() for column in columns}
    unknown = []
    for index, label in enumerate(table.labels):
        is_temperature = "°C" in label or _LOOKS_LIKE_TEMPERATURE.search(words(label))
        if is_temperature and index not in known and not label.lower().startswith("true"):
            unknown.append(table.column_at(index))
    note_unread(table, "temperature", unknown, "nothing shows that this is the cell's temperature")
