"""Read the state of charge (SOC), voltage and temperature at which a spectrum was measured.

Each comes from the start of the sweep if it has a column, and otherwise from the title or from
the name of the file.
"""

import re
from pathlib import Path

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import vendors
from celltruth.readers.electrodes import cell_voltage, working_potential
from celltruth.readers.file_table import FileTable
from celltruth.readers.measurements import without_sentinels
from celltruth.readers.temperatures import read_temperature

# These find 50%SOC, 50pctSOC, soc50 and SOC_0.5, and then 25degC, 25°C, -10degC and n10degC.
_SOC_IN_NAME = re.compile(
    r"(?i)(?<![a-z\d])(100|\d\d?)(?:%|pct|)soc|soc[ _=-]?(100|\d\d?(?:\.\d+)?)(?![\dp])"
)
_CELSIUS_IN_NAME = re.compile(
    r"(?i)(?:(?<![a-z\d])(?P<minus>[-nm]))?(?<![\d.])(?P<degrees>\d\d?(?:\.\d+)?) ?(?:deg_?|°)C"
)
_MAX_SOC_AS_FRACTION = 1.5  # A column without a unit is in percent if it passes this.
_MAX_DEPTH_OF_DISCHARGE = 1.2  # A cell may hold more than its nominal capacity.


def sweep_soc(sweep: FileTable) -> float | None:
    """Return the SOC of a sweep as a fraction, if anything shows it."""
    for find in _soc_from_column, _soc_from_counter, _soc_from_file_name:
        soc = find(sweep)
        if soc is not None:
            return soc
    return None


def sweep_voltage(sweep: FileTable, is_one_electrode: bool) -> float | None:
    """Return the voltage in V of what a sweep measured: the cell, or its working electrode."""
    if "voltage" not in sweep.roles:
        voltage = _first_value(sweep, "bias")
    elif is_one_electrode and not sweep["voltage"].is_chosen:
        potential = working_potential(sweep)
        voltage = None if potential is None else _first_finite(potential)
    else:
        voltage = _first_finite(cell_voltage(sweep, _values(sweep, "voltage")))
    # A potentiostat writes zero for a bias that is relative to the open-circuit voltage.
    return None if voltage == 0 and not sweep.is_bdf else voltage


def sweep_temperature(sweep: FileTable) -> float | None:
    """Return the temperature of a sweep in K, if anything shows it."""
    for role in "temperature", "ambient":
        temperatures = read_temperature(sweep, role)
        if temperatures is not None:
            return _first_finite(temperatures)

    match = _CELSIUS_IN_NAME.search(Path(sweep.source).stem)
    if not match or sweep.is_bdf:
        return None
    sign = -1 if match["minus"] else 1
    temperature = ZERO_CELSIUS + sign * float(match["degrees"])
    sweep.note(
        ReadingKind.TEMPERATURE_FROM_FILE_NAME,
        f"{temperature - ZERO_CELSIUS:g} °C was taken from the file's name.",
    )
    return temperature


def _soc_from_column(sweep: FileTable) -> float | None:
    soc = _first_value(sweep, "soc")
    if soc is None or sweep["soc"].unit:
        return soc
    # One sweep cannot show the unit, since 1 may be full or nearly empty.
    highest_in_file = np.fmax.reduce(sweep.raw_numbers_of_all_rows(sweep["soc"]))
    return soc / 100 if highest_in_file > _MAX_SOC_AS_FRACTION else soc


def _soc_from_counter(sweep: FileTable) -> float | None:
    counter = _first_value(sweep, "counter")
    capacity = vendors.nominal_capacity(sweep.title)
    if counter is None or not capacity or not -_MAX_DEPTH_OF_DISCHARGE * capacity <= counter <= 0:
        return None
    sweep.note(
        ReadingKind.SOC_FROM_COUNTER,
        f"SOC assumes that {sweep['counter'].label!r} counts from full, out of {capacity:g} Ah.",
    )
    return 1 + counter / capacity


def _soc_from_file_name(sweep: FileTable) -> float | None:
    match = _SOC_IN_NAME.search(Path(sweep.source).stem)
    if not match or sweep.is_bdf:
        return None
    digits = match[1] or match[2]
    soc = float(digits) if digits.startswith("0.") else float(digits) / 100
    sweep.note(ReadingKind.SOC_FROM_FILE_NAME, f"SOC {soc:.0%} was taken from the file's name.")
    return soc


def _first_value(sweep: FileTable, role: str) -> float | None:
    if role not in sweep.roles:
        return None
    return _first_finite(_values(sweep, role))


def _values(sweep: FileTable, role: str) -> Array:
    column = sweep[role]
    return without_sentinels(sweep, role, column, sweep.raw_numbers(column)) * column.factor


def _first_finite(values: Array) -> float | None:
    finite = values[np.isfinite(values)]
    return float(finite[0]) if finite.size else None
