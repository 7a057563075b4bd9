"""Reasons to doubt a run of an electrochemical model."""

import math
from collections.abc import Mapping
from enum import StrEnum

from celltruth.cells.parameters import CellParameters
from celltruth.core.arrays import Array
from celltruth.core.errors import Note
from celltruth.core.units import ZERO_CELSIUS

# A run may leave the temperature range of its cell's parameters by this much, in K.
_TEMPERATURE_MARGIN = 0.5


class PhysicsCaveat(StrEnum):
    """The kinds of the notes that ``find_caveats`` returns."""

    MESH_TOO_COARSE = "mesh too coarse"
    OUTSIDE_TEMPERATURE_RANGE = "outside temperature range"


def find_caveats(cell: CellParameters, columns: Mapping[str, Array]) -> list[Note]:
    """Return one note for each reason to doubt a run of this cell with these outputs."""
    notes = []
    if columns["mesh_strain"].max() > 1:
        text = (
            "The run outgrew its mesh, so it may be off by tens of mV and a few percent in time. "
            "Compare it with a finer one, such as Mesh().refined(3)."
        )
        notes.append(Note(text, PhysicsCaveat.MESH_TOO_COARSE))

    low, high = cell.temperature_range or (0, math.inf)
    is_too_cold = columns["temperature"].min() < low - _TEMPERATURE_MARGIN
    is_too_hot = columns["temperature"].max() > high + _TEMPERATURE_MARGIN
    if is_too_cold or is_too_hot:
        span = f"{low - ZERO_CELSIUS:.0f} to {high - ZERO_CELSIUS:.0f} °C"
        text = f"The run left the range of {span} for which the parameters of {cell.name} hold."
        notes.append(Note(text, PhysicsCaveat.OUTSIDE_TEMPERATURE_RANGE))
    return notes
