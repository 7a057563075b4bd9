"""Warnings about a circuit that cannot be real. The usual cause is a value in a wrong unit.

Such a circuit is never refused. The limits are wide enough for packs and for coin cells. As for
cells, a message names the limit and not the value, so that a loop repeats one text.
"""

import enum
import math
from collections.abc import Callable, Collection, Mapping

from celltruth.cells.doubts import is_silenced
from celltruth.core.arrays import Array
from celltruth.core.errors import Note, warn
from celltruth.ecm.lags import element_numbers

_TYPICAL_SOC = 0.5
_MAX_PACK_VOLTAGE = 1500.0  # V
_CELL_VOLTAGE = 3.7  # V; this tells how many cells are in series.
# The product of resistance and capacity is similar for cells of all sizes, and is mostly below 1.
_MAX_RESISTANCE_CAPACITY = 10.0  # ohm Ah, for each cell in series
# The resistance is that of a pulse this long, since a very slow pair may stand for a capacitor.
_PULSE_TIME = 60.0  # s
# This limit holds only for a circuit without a resistance, which gives no better evidence.
_MAX_CAPACITY = 1500.0  # Ah


class CircuitDoubtKind(enum.Enum):
    """What is wrong with a circuit."""

    VOLTAGE = enum.auto()
    RESISTANCE = enum.auto()
    CAPACITY = enum.auto()


def warn_about_circuit(names: Collection[str], value: Callable[[str, float], Array]) -> None:
    """Warn if a new circuit cannot be real. ``value`` is its method of that name."""
    if is_silenced():
        return
    doubt = _doubt_about({name: float(value(name, _TYPICAL_SOC)) for name in names})
    if doubt is not None:
        warn(doubt)


def _doubt_about(values: Mapping[str, float]) -> Note | None:
    if values["ocv"] > _MAX_PACK_VOLTAGE:
        return Note(
            f"The circuit's ocv is over {_MAX_PACK_VOLTAGE:g} V. "
            "If it is in mV, divide it by 1000.",
            CircuitDoubtKind.VOLTAGE,
        )
    cells_in_series = max(values["ocv"] / _CELL_VOLTAGE, 1.0)
    resistance = _pulse_resistance(values)
    if resistance * values["capacity"] > _MAX_RESISTANCE_CAPACITY * cells_in_series:
        return Note(
            f"The circuit's resistances take over {_MAX_RESISTANCE_CAPACITY:g} V from each cell at "
            "1C. Give the capacity in Ah, not mAh, and the resistances in ohm, not milliohm.",
            CircuitDoubtKind.RESISTANCE,
        )
    if resistance == 0 and values["capacity"] > _MAX_CAPACITY:
        return Note(
            f"The circuit's capacity is over {_MAX_CAPACITY:g} Ah. "
            "If it is in mAh, divide it by 1000.",
            CircuitDoubtKind.CAPACITY,
        )
    return None


def _pulse_resistance(values: Mapping[str, float]) -> float:
    """Return the resistance in ohm that a pulse of ``_PULSE_TIME`` shows."""
    resistance = values["r0"]
    for k in element_numbers("r", values):
        pair_resistance = values[f"r{k}"]
        if f"tau{k}" in values:
            time_constant = values[f"tau{k}"]
        else:
            time_constant = pair_resistance * values[f"c{k}"]
        if time_constant > 0:
            resistance += pair_resistance * (1 - math.exp(-_PULSE_TIME / time_constant))
    return resistance
