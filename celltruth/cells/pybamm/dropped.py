"""Point out the values of a PyBaMM set that change its results, and that a cell cannot hold."""

import contextlib
from collections.abc import Iterator

from celltruth.cells import names, notes
from celltruth.cells.balance import sites
from celltruth.cells.cell import Cell
from celltruth.cells.pybamm.values import ParameterReader
from celltruth.core.errors import InputError, Note

# Intercalation and the growth of the solid electrolyte interphase (SEI) have this coefficient.
_TRANSFER_COEFFICIENT = 0.5
_LUMPED_HEAT_CAPACITY = "Cell heat capacity [J.K-1.m-3]"
# The ambient temperature counts as constant if it is the same at these times, in s.
_TEST_TIMES = (7.0, 131.0, 1009.0, 5003.0, 40_009.0, 1_000_003.0)
# A start at a state of charge (SOC) that is this close to 1 counts as full.
_NEARLY_FULL = 0.005


def dropped_values(reader: ParameterReader) -> Iterator[Note]:
    """Yield a warning for each value that somebody has set on purpose, and that has no effect."""
    if names.CELLS_IN_SERIES in reader and reader.number(names.CELLS_IN_SERIES) != 1:
        yield notes.cells_in_series(reader.number(names.CELLS_IN_SERIES))

    if _ambient_varies(reader):
        yield notes.dropped(
            f"{names.AMBIENT_TEMPERATURE!r} varies with time, and only its first value is used. "
            "Give the temperatures with the profile or with the steps of the protocol."
        )
    resistance_key = names.RESISTANCE["contact_resistance"]
    if resistance_key in reader and not isinstance(reader.function(resistance_key, "T"), float):
        yield notes.dropped(
            f"{resistance_key!r} varies, and is held at its value for the reference temperature. "
            "Set resistance_activation_energy to let it vary."
        )
    if _LUMPED_HEAT_CAPACITY in reader:
        yield notes.dropped(
            f"{_LUMPED_HEAT_CAPACITY!r} is not used. To use it, set thermal.heat_capacity to it "
            "times the volume of the cell."
        )
    for key in _transfer_coefficient_keys():
        if reader.differs(key, _TRANSFER_COEFFICIENT):
            yield notes.dropped(
                f"{key!r} is not used, since the models take {_TRANSFER_COEFFICIENT:g}."
            )


def _transfer_coefficient_keys() -> Iterator[str]:
    for prefix in ("", *names.BLEND_PREFIXES):
        yield f"{prefix}Negative electrode Butler-Volmer transfer coefficient"
        yield f"{prefix}Positive electrode Butler-Volmer transfer coefficient"
        yield f"{prefix}SEI growth transfer coefficient"


def _ambient_varies(reader: ParameterReader) -> bool:
    # PyBaMM lets the ambient temperature depend on y, z and t.
    first = reader.number(names.AMBIENT_TEMPERATURE, 0, 0, 0)
    return any(reader.differs(names.AMBIENT_TEMPERATURE, first, 0, 0, t) for t in _TEST_TIMES)


def notes_on_start(reader: ParameterReader, cell: Cell) -> list[Note]:
    """Return a note on where PyBaMM starts its runs, unless ``simulate`` starts there too."""
    arguments = {}
    phases = zip(sites(cell, "negative"), cell.negative.phases, strict=True)
    lithium = sum(moles * phase.initial_stoichiometry for moles, phase in phases)
    # A set without an SOC window, or with a temperature that is not a number, is still a cell.
    with contextlib.suppress(InputError):
        soc = float(cell.balance.window.soc(lithium))
        if soc < 1 - _NEARLY_FULL:
            arguments["soc"] = round(max(soc, 0.0), 3)
    with contextlib.suppress(InputError):
        temperature = reader.number(names.INITIAL_TEMPERATURE)
        if temperature != cell.ambient_temperature:
            arguments["temperature"] = temperature
            arguments["ambient"] = cell.ambient_temperature
    if not arguments:
        return []
    listed = ", ".join(f"{name}={value:g}" for name, value in arguments.items())
    return [
        notes.unused(f"Unused: the state in which PyBaMM starts. For it, give simulate {listed}.")
    ]
