"""Read a measured column, and take out the sentinels that stand for missing values."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable
from celltruth.readers.labels import FileColumn
from celltruth.readers.sentinels import find_sentinels

# These are distances from the other numbers, as multiples of the largest of them. A voltage
# stays near its level, while a load or an impedance may jump.
_DISTANCE_FROM_LEVEL = 0.5
_DISTANCE_FROM_RANGE = 2.0
_ROLES_WITH_A_LEVEL = ("voltage", "bias", "soc")
_LOAD_ROLES = ("current", "power", "rate")

# A load of 999 mA or of 99.9 A may well be a pulse. From these sizes on, it is not.
_SMALLEST_SURE_NUMBER = 9998
_SMALLEST_SURE_LOAD = {"current": 300.0, "power": 9998.0, "rate": 99.0}  # A, W and C
_SMALLEST_DOUBTFUL_NUMBER = 999


def read_measurement(table: FileTable, role: str, *, allow_missing: bool = True) -> Array:
    """Return the values of a role's best column, and note it if their unit is assumed."""
    if not table[role].unit:
        table.note_assumed_unit(role)
    return measured_values(table, role, allow_missing=allow_missing)


def measured_values(table: FileTable, role: str, *, allow_missing: bool = True) -> Array:
    """Return the values of a role's best column in our unit, with NaN for each sentinel.

    Raises:
        FileError: A cell is no number, or is missing although ``allow_missing`` is not set.
    """
    column = table[role]
    numbers = table.raw_numbers(column)
    table.check_cells(column, numbers, allow_missing=allow_missing)
    return column.factor * without_sentinels(
        table, role, column, numbers, allow_missing=allow_missing
    )


def without_sentinels(
    table: FileTable, role: str, column: FileColumn, numbers: Array, *, allow_missing: bool = True
) -> Array:
    """Return a column's numbers, in the file's unit, with NaN for each sentinel, and warn of it."""
    has_level = role in _ROLES_WITH_A_LEVEL
    distance = _DISTANCE_FROM_LEVEL if has_level else _DISTANCE_FROM_RANGE
    for sentinel in find_sentinels(numbers, distance):
        is_sentinel = numbers == sentinel
        first_row = int(is_sentinel.argmax())
        what = f"{column.label!r} holds {sentinel:.10g}, far from its other values"

        may_be_a_pulse = role in _LOAD_ROLES and _may_be_a_pulse(sentinel, role, column)
        if may_be_a_pulse:
            lasts = (is_sentinel[1:] & is_sentinel[:-1]).any()
            if lasts or abs(sentinel) < _SMALLEST_DOUBTFUL_NUMBER:
                continue
        # The Battery Data Format leaves a missing value empty, so its numbers are never changed.
        if may_be_a_pulse or table.is_bdf:
            table.note_and_warn(
                ReadingKind.POSSIBLE_SENTINEL,
                f"{what}, first in {table.place(first_row)}. It was kept. "
                "If it marks a missing value, empty the cell or remove the row.",
            )
            continue
        if not allow_missing:
            raise table.error(
                ReadingKind.BAD_CELL,
                f"{what}, which marks a missing value. Correct the cell or remove the row.",
                first_row,
            )
        table.note_and_warn(
            ReadingKind.SENTINELS_LEFT_OUT,
            f"{what}, in {is_sentinel.sum()} of its rows, first in {table.place(first_row)}. "
            "It was taken to mark a missing value.",
        )
        numbers = np.where(is_sentinel, np.nan, numbers)
    return numbers


def _may_be_a_pulse(number: float, role: str, column: FileColumn) -> bool:
    if abs(number) >= _SMALLEST_SURE_NUMBER:
        return False
    return abs(number * column.factor) < _SMALLEST_SURE_LOAD[role]
