"""The table ``[spectra]`` of a spec: at which states each cell's impedance is measured."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from celltruth.cells.cell import Cell
from celltruth.core.errors import InputError
from celltruth.core.toml_file import (
    Check,
    TomlValue,
    fraction_or_percent,
    quantity_between,
    read_keys,
    table,
    temperature,
    whole,
)
from celltruth.lab.impedance import HIGHEST_FREQUENCY, LOWEST_FREQUENCY

# The most points that all the spectra of one cell may have together.
MAX_POINTS = 100_000
_DEFAULT_FREQUENCY_RANGE = (1e4, 1e-2)
_DEFAULT_POINTS = 37


@dataclass(frozen=True)
class SweepPlan:
    """One spectrum for each combination of life, temperature and state of charge (SOC).

    Attributes:
        frequency: The frequencies of each spectrum, in Hz.
        life: The fractions of the cell's life that have passed.
        temperature: The temperatures, in K.
        soc: The SOCs, from 0 to 1.
        noise: The standard deviation of each point's error, as a fraction of its size.
    """

    frequency: tuple[float, ...]
    life: tuple[float, ...]
    temperature: tuple[float, ...]
    soc: tuple[float, ...]
    noise: float

    @property
    def points(self) -> int:
        """The number of points in all the spectra of one cell."""
        return len(self.life) * len(self.temperature) * len(self.soc) * len(self.frequency)


def _one_or_more(name: str, value: TomlValue, read: Check) -> tuple[float, ...]:
    values = value if isinstance(value, list) else [value]
    if not values or isinstance(values[0], dict):
        raise InputError(f"{name} takes a value or a list of them, not {value!r:.80}.")
    return tuple(read(name, each) for each in values)


_frequency = partial(quantity_between, unit="Hz", low=LOWEST_FREQUENCY, high=HIGHEST_FREQUENCY)
_KEYS: dict[str, Check] = {
    "life": partial(_one_or_more, read=fraction_or_percent),
    "temperature": partial(_one_or_more, read=temperature),
    "soc": partial(_one_or_more, read=fraction_or_percent),
    "frequency": partial(_one_or_more, read=_frequency),
    "points": partial(whole, low=2, high=MAX_POINTS),
    "noise": fraction_or_percent,
}


def read_sweeps(given: TomlValue, cell: Cell) -> SweepPlan:
    """Read the table ``[spectra]`` for this cell."""
    keys = read_keys(table("spectra", given), _KEYS, prefix="spectra.")
    frequency = keys.get("frequency", _DEFAULT_FREQUENCY_RANGE)
    if "points" in keys or "frequency" not in keys:
        if len(frequency) != 2:
            raise InputError("With points, write spectra.frequency = [first, last].")
        first, last = frequency
        frequency = tuple(np.geomspace(first, last, keys.get("points", _DEFAULT_POINTS)).tolist())

    sweeps = SweepPlan(
        frequency=frequency,
        life=keys.get("life", (1.0,)),
        temperature=keys.get("temperature", (cell.ambient_temperature,)),
        soc=keys.get("soc", (0.5,)),
        noise=keys.get("noise", 0.0),
    )
    if sweeps.points > MAX_POINTS:
        raise InputError(
            f"The spectra of one cell come to {sweeps.points:,} points, "
            f"and the limit is {MAX_POINTS:,}."
        )
    return sweeps
