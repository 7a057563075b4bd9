"""What the size of a measurement shows about its unit, whatever the cell is."""

import numpy as np

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.units import HOTTEST, ZERO_CELSIUS
from celltruth.data.reading_kinds import ReadingKind

MAX_PACK_VOLTAGE = 1600.0  # V; the largest storage systems are rated for 1,500 V.

_MAX_SURE_VOLTAGE = 60.0  # V; a larger number may be the mV of a half cell.
_MAX_SURE_TEMPERATURE = ZERO_CELSIUS + 62  # K; a larger number may be degrees Fahrenheit.
_MIN_SURE_FREQUENCY = 500.0  # Hz; no sweep of a battery reaches this many kHz.


def is_mostly_above(values: Array | None, limit: float) -> bool:
    """Return whether most values pass a limit. Missing ones do not count."""
    if values is None or not np.fmax.reduce(values) > limit:
        return False
    return bool(np.nanmedian(values) > limit)


def impossible_measurements(voltage: Array, *temperatures: Array | None) -> list[str]:
    """Return a message for each column of a log, in V or K, that no battery could have given."""
    messages = []
    if is_mostly_above(voltage, MAX_PACK_VOLTAGE):
        text = (
            f"The voltage is about {np.nanmedian(voltage):.0f} V, which no battery has. "
            "If it is in mV, divide it by 1000."
        )
        messages.append(text)
    if any(is_mostly_above(values, HOTTEST) for values in temperatures):
        text = (
            f"A temperature is mostly above {HOTTEST:.0f} K, which no battery survives. "
            "If it was in kelvin already, do not add 273.15."
        )
        messages.append(text)
    return messages


def settled_in_log(voltage: Array, *temperatures: Array | None) -> set[ReadingKind]:
    """Return the assumed units that a log's voltage in V and temperatures in K bear out."""
    settled = set()
    if not is_mostly_above(voltage, _MAX_SURE_VOLTAGE):
        settled.add(ReadingKind.ASSUMED_VOLTAGE_UNIT)
    if not any(is_mostly_above(values, _MAX_SURE_TEMPERATURE) for values in temperatures):
        settled.add(ReadingKind.ASSUMED_TEMPERATURE_UNIT)
    return settled


def settled_in_spectrum(
    frequency: Array, impedance: ComplexArray, temperature: float | None
) -> set[ReadingKind]:
    """Return the assumed units that a spectrum in Hz, ohm and K bears out."""
    settled = set()
    if frequency.max() >= _MIN_SURE_FREQUENCY:
        settled.add(ReadingKind.ASSUMED_FREQUENCY_UNIT)
    # A phase in radians that was read in degrees stays within pi degrees.
    if np.abs(np.angle(impedance, deg=True)).max() > np.pi:
        settled.add(ReadingKind.ASSUMED_PHASE_UNIT)
    if temperature is None or temperature <= _MAX_SURE_TEMPERATURE:
        settled.add(ReadingKind.ASSUMED_TEMPERATURE_UNIT)
    return settled
