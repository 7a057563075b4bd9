"""Read the state in which a BPX file starts its runs. SOC is the state of charge."""

import contextlib
from collections.abc import Callable

from celltruth.cells import names, notes
from celltruth.cells.bpx.section import BPXFile, Section
from celltruth.core.errors import InputError
from celltruth.core.units import fraction, kelvin


def read_initial_conditions(file: BPXFile, ambient_temperature: float) -> dict[str, float]:
    """Return those arguments of ``simulate`` in which the file's start differs from its default."""
    conditions = {}
    soc = _usable_value(file.initial_conditions, names.INITIAL_SOC, fraction)
    if soc is not None and soc != 1:
        conditions["soc"] = soc

    # Schema 0.x has the temperature in the section of the cell.
    is_in_state = names.INITIAL_TEMPERATURE in file.initial_conditions
    section = file.initial_conditions if is_in_state else file.cell
    temperature = _usable_value(section, names.INITIAL_TEMPERATURE, kelvin)
    if temperature is not None and temperature != ambient_temperature:
        conditions["temperature"] = temperature
        conditions["ambient"] = ambient_temperature

    if conditions:
        arguments = ", ".join(f"{name}={value:g}" for name, value in conditions.items())
        file.notes.append(
            notes.unused(
                f"Unused by default: the file's initial conditions, {arguments}. "
                "To start there, pass **cell.initial_conditions to simulate."
            )
        )
    return conditions


def _usable_value(
    section: Section, key: str, check: Callable[[str, object], float]
) -> float | None:
    """Return a field's value. The cell does not need it, so a bad one is only left unread."""
    with contextlib.suppress(InputError):
        value = check(key, section.peek(key))
        section.take(key)
        return value
    return None
