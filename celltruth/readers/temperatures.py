"""Read a table's temperatures, in K, and leave out those of sensors that are not connected."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import COLDEST, HOTTEST, ZERO_CELSIUS
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import vendors
from celltruth.readers.file_table import FileTable, unit_argument
from celltruth.readers.labels import FileColumn, words

_FREEZING_FAHRENHEIT = 32
_LOWEST_MEDIAN_IN_KELVIN = 200  # A column without a unit is in Celsius up to this median.


def read_temperature(table: FileTable, role: str) -> Array | None:
    """Return the first column of a role that a connected sensor could have written, in K.

    Args:
        table: The table, whose notes get what was assumed or left out.
        role: "temperature" for the cell, or "ambient" for its surroundings.
    """
    unconnected = []
    for column in table.roles.get(role, []):
        if _is_other_auxiliary_input(table, column):
            continue
        numbers = table.raw_numbers(column)
        present = numbers[np.isfinite(numbers)]
        if not present.size:
            continue

        if column.unit:
            is_in_kelvin = column.unit in ("k", "kelvin")
        else:
            is_in_kelvin = float(np.median(present)) > _LOWEST_MEDIAN_IN_KELVIN
        kelvin = numbers if is_in_kelvin else _celsius(column, numbers) + ZERO_CELSIUS
        is_possible = (kelvin >= COLDEST) & (kelvin <= HOTTEST)
        impossible_count = present.size - is_possible.sum()

        # A file that we wrote may hold a test at exactly 0 °C.
        reads_only_zero = not present.any() and not column.label.endswith(" / degC")
        if reads_only_zero or impossible_count > present.size / 2:
            unconnected.append(column.label)
            continue

        if not column.unit:
            unit = "K" if is_in_kelvin else "°C"
            table.note(
                ReadingKind.ASSUMED_TEMPERATURE_UNIT,
                f"{column.label!r} was read as the {role} in {unit}. "
                f"If it is not, pass for example {unit_argument(role, 'degF')}.",
            )
        if impossible_count:
            table.note(
                ReadingKind.TEMPERATURES_LEFT_OUT,
                f"{impossible_count} impossible values of {column.label!r} were taken as missing.",
            )
        return np.where(is_possible, kelvin, np.nan)

    if unconnected:
        table.note(
            ReadingKind.SENSOR_LEFT_OUT,
            f"No {role} was kept: {unconnected[0]!r} reads zero or the impossible, "
            "as if unconnected.",
        )
    return None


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
