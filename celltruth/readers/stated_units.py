"""Warn where a label states a unit that the file's own numbers speak against.

The label is still followed, since the evidence is never certain. A unit that the user gives is
trusted, unless no battery could have given the result.
"""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import Note, warn
from celltruth.core.units import MILLI, SECONDS_PER_HOUR, unit_factors
from celltruth.data.columns import charge_passed
from celltruth.data.plausible import MAX_PACK_VOLTAGE, is_mostly_above
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable, unit_argument

_CELL_VOLTAGES = (1.0, 5.0)  # V
_MAX_CELL_CURRENT = 3000.0  # A
_MAX_CELL_CHARGE = 1500.0  # Ah
_LARGE_CELL_CURRENT = 300.0  # A
_MIN_CELL_RESISTANCE = 5e-5  # ohm; the largest cells have about three times as much.
_POWER_TOLERANCE = 0.2
_SAMPLED_ROWS = 1000

# The command line gives the flag for these kinds, whose example is the unit with the prefix m.
_KINDS_FOR_MILLI = {
    "mV": ReadingKind.ASSUMED_VOLTAGE_UNIT,
    "mA": ReadingKind.ASSUMED_CURRENT_UNIT,
}


def warn_of_unit(table: FileTable, role: str, label: str, evidence: str, unit: str) -> None:
    """Record and warn that a column is probably in another unit than its label states."""
    text = f"{label!r} {evidence}. If it is in {unit}, pass {unit_argument(role, unit)}."
    table.note(ReadingKind.IMPOSSIBLE_VALUES, text)
    warn(Note(f"{table.source}: {text}", _KINDS_FOR_MILLI.get(unit, ReadingKind.IMPOSSIBLE_VALUES)))


def check_stated_units(table: FileTable, time: Array, current: Array, voltage: Array) -> None:
    """Warn if a log's voltage in V or its current in A is impossible."""
    if np.isnan(voltage).all() or np.isnan(current).all():
        return
    _check_voltage(table, voltage)
    if table["current"].unit and not table["current"].has_users_unit:
        found = _evidence_of_power(table, current, voltage)
        found = found or _evidence_of_size(table, time, current, voltage)
        if found and not table.has_note(ReadingKind.IMPOSSIBLE_VALUES):
            warn_of_unit(table, "current", table["current"].label, *found)


def _check_voltage(table: FileTable, voltage: Array) -> None:
    column = table["voltage"]
    if is_mostly_above(voltage, MAX_PACK_VOLTAGE):
        evidence = f"is about {np.nanmedian(voltage):.0f} V, which no battery has"
        warn_of_unit(table, "voltage", column.label, evidence, "mV")
    elif column.factor == MILLI and not column.has_users_unit and _is_one_cell(voltage / MILLI):
        evidence = f"is only about {np.nanmedian(voltage) / MILLI:.3g} mV"
        warn_of_unit(table, "voltage", column.label, evidence, "V")


def _is_one_cell(voltage: Array) -> bool:
    lowest, highest = _CELL_VOLTAGES
    return bool(np.fmin.reduce(voltage) > lowest and np.fmax.reduce(voltage) < highest)


def _evidence_of_power(table: FileTable, current: Array, voltage: Array) -> tuple[str, str] | None:
    """Return how a column of power contradicts the current, and the unit that would fit."""
    if "power" not in table.roles or not table["power"].unit:
        return None
    sample = slice(None, None, 1 + len(table) // _SAMPLED_ROWS)
    power = np.abs(table.select(sample).raw_numbers(table["power"]) * table["power"].factor)
    product = np.abs(current * voltage)[sample]
    is_loaded = (product > 0) & (power > 0)
    if not is_loaded.any():
        return None
    ratio = float(np.median(power[is_loaded] / product[is_loaded]))
    unit = unit_of_current(ratio * abs(table["current"].factor), _POWER_TOLERANCE)
    if unit is None or abs(ratio - 1) < _POWER_TOLERANCE:
        return None
    return f"times the voltage gives {1 / ratio:.3g} times {table['power'].label!r}", unit


def unit_of_current(amperes: float, tolerance: float) -> str | None:
    """Return the unit that is about this many amperes, if there is one."""
    for unit, factor in unit_factors("A", "mA", "uA").items():
        if abs(amperes / factor - 1) < tolerance:
            return unit
    return None


def _evidence_of_size(
    table: FileTable, time: Array, current: Array, voltage: Array
) -> tuple[str, str] | None:
    """Return why no single cell could carry the current, and the unit that would fit."""
    if table["current"].factor != 1 or not _is_one_cell(voltage):
        return None
    current = np.nan_to_num(current)
    peak = np.abs(current).max()
    if peak * (time[-1] - time[0]) > _MAX_CELL_CHARGE * SECONDS_PER_HOUR:
        charge = np.ptp(charge_passed(time, current))
        if charge > _MAX_CELL_CHARGE:
            return f"moves {charge:.0f} Ah at the voltage of one cell", "mA"
    swing = np.fmax.reduce(voltage) - np.fmin.reduce(voltage)
    hardly_responds = peak > _LARGE_CELL_CURRENT and swing < _MIN_CELL_RESISTANCE * np.ptp(current)
    if peak > _MAX_CELL_CURRENT or hardly_responds:
        return f"reaches {peak:.0f} A, while the voltage of one cell moves by {swing:.2g} V", "mA"
    return None
