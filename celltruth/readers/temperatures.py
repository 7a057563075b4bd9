"""Read a table's temperatures, in K, and leave out those of sensors that are not connected."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import COLDEST, HOTTEST, ZERO_CELSIUS
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import vendors
from celltruth.readers.file_table import FileTable, unit_argument
from celltruth.readers.labels import FileColumn, words
from celltruth.readers.parse_numbers import MISSING, matches
from celltruth.readers.sentinels import find_sentinels
from celltruth.readers.stated_units import warn_of_unit
from celltruth.readers.unread_columns import note_unread

_FREEZING_FAHRENHEIT = 32
_ORDINARY_CELSIUS = (-45, 85)
_SENTINEL_DISTANCE = 0.5  # This is a multiple of the largest other value.
_LOWEST_MEDIAN_IN_KELVIN = 200  # A column without a unit is in Celsius up to this median.


def read_temperature(table: FileTable, role: str) -> Array | None:
    """Return the first column of a role that a connected sensor could have written, in K.

    Args:
        table: The table, whose notes get what was assumed or left out.
        role: "temperature" for the cell, or "ambient" for its surroundings.
    """
    candidates = [
        column
        for column in table.roles.get(role, [])
        if not _is_other_auxiliary_input(table, column)
    ]
    unconnected = []
    unreadable = []
    for column in candidates:
        numbers = table.raw_numbers(column)
        if not np.isfinite(numbers).any():
            if not matches(table.text(column), MISSING).all():
                unreadable.append(column)
            continue
        kelvin = _in_kelvin(table, role, column, numbers)
        if kelvin is None:
            unconnected.append(column.label)
            continue
        others = [other for other in candidates if other != column]
        note_unread(table, role, others, f"{column.label!r} is the {role}")
        return kelvin

    note_unread(table, role, unreadable, "the cells are no plain numbers")
    if unconnected:
        table.note(
            ReadingKind.SENSOR_LEFT_OUT,
            f"No {role} was kept: {unconnected[0]!r} reads zero or the impossible, "
            "as if unconnected.",
        )
    return None


def _in_kelvin(table: FileTable, role: str, column: FileColumn, numbers: Array) -> Array | None:
    """Return a column in K, with NaN for the impossible, or None if most of it is impossible."""
    present = numbers[np.isfinite(numbers)]
    if column.unit:
        is_in_kelvin = column.unit in ("k", "kelvin")
    else:
        is_in_kelvin = float(np.median(present)) > _LOWEST_MEDIAN_IN_KELVIN
    kelvin = numbers if is_in_kelvin else _celsius(column, numbers) + ZERO_CELSIUS
    is_possible = (kelvin >= COLDEST) & (kelvin <= HOTTEST)
    if not table.is_bdf:  # A cell may really pass through 99.9 °C, but does not jump there.
        is_possible &= ~np.isin(numbers, find_sentinels(numbers[is_possible], _SENTINEL_DISTANCE))
    impossible_count = present.size - is_possible.sum()

    # A file that we wrote may hold a test at exactly 0 °C.
    if not present.any() and not column.label.endswith(" / degC"):
        return None
    if impossible_count > present.size / 2:
        _check_stated_unit(table, role, column, float(np.median(present)), is_in_kelvin)
        return None

    if not column.unit:
        unit = "K" if is_in_kelvin else "°C"
        table.note(
            ReadingKind.ASSUMED_TEMPERATURE_UNIT,
            f"{column.label!r} was read as the {role} in {unit}. "
            f"If it is not, pass for example {unit_argument(role, 'degF')}.",
        )
    if present.size < numbers.size:
        cells = table.select(~np.isfinite(numbers)).text(column)
        impossible_count += (~matches(cells, MISSING)).sum()
    if impossible_count:
        table.note(
            ReadingKind.TEMPERATURES_LEFT_OUT,
            f"{impossible_count} impossible values of {column.label!r} were taken as missing.",
        )
    return np.where(is_possible, kelvin, np.nan)


def _check_stated_unit(
    table: FileTable, role: str, column: FileColumn, median: float, is_in_kelvin: bool
) -> None:
    """Warn if an impossible column would be an ordinary one in the other unit."""
    coldest, hottest = _ORDINARY_CELSIUS
    other_celsius = median if is_in_kelvin else median - ZERO_CELSIUS
    if column.unit and median != 0 and coldest < other_celsius < hottest:
        evidence = f"is about {median:.0f}, which is impossible in that unit, and was left out"
        warn_of_unit(table, role, column.label, evidence, "degC" if is_in_kelvin else "K")


def _celsius(column: FileColumn, numbers: Array) -> Array:
    if column.unit.endswith(("f", "fahrenheit")):
        return (numbers - _FREEZING_FAHRENHEIT) * column.factor
    return numbers


def _is_other_auxiliary_input(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column is an auxiliary input whose unit, beside it, is not Celsius."""
    if not vendors.is_maccor_auxiliary(words(column.label)):
        return False
    if column.index + 1 == len(table.labels):
        return True
    unit = table.text(table.column_at(column.index + 1))[0].as_py()
    return words(unit) != "c"
