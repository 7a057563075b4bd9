"""Impedance spectra at chosen points of a cell's life."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.cells.cell import Cell
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.toml_file import of_type, share, whole
from celltruth.core.units import number, quantity
from celltruth.datasets.distributions import Reader
from celltruth.datasets.keys import temperature
from celltruth.lab.impedance import impedance
from celltruth.physics.model import Electrochemical

MAX_POINTS = 100_000  # of all the spectra of one cell
COLUMNS = (
    *(
        "cell",
        "sweep",
        "life",
        "frequency",
        "real_impedance",
        "imaginary_impedance",
        "voltage",
        "temperature",
    ),
    *("true_real_impedance", "true_imaginary_impedance", "true_soc", "true_soh", "true_capacity"),
)


@dataclass(frozen=True)
class Sweeps:
    """One spectrum for each life, temperature in K and SOC. ``noise`` is a share of each point's size."""

    frequency: tuple[float, ...]
    life: tuple[float, ...]
    temperature: tuple[float, ...]
    soc: tuple[float, ...]
    noise: float

    def __len__(self) -> int:
        return len(self.life) * len(self.temperature) * len(self.soc)


def read_sweeps(given: Any, cell: Cell) -> Sweeps:
    usual = {
        "life": 1,
        "temperature": cell.ambient_temperature,
        "soc": 0.5,
        "frequency": [1e4, 1e-2],
        "points": 37,
    }
    usual["noise"] = 0
    for key in of_type(Mapping, "a table headed [spectra]")("spectra", given):
        if key not in usual:
            raise InputError(f"In [spectra]: {unknown('key', key, usual)}")
    table = usual | given

    def values(key: str, read: Reader) -> tuple[float, ...]:
        if (
            listed := table[key] if isinstance(table[key], list) else [table[key]]
        ) and not isinstance(listed[0], dict):
            return tuple(read(f"spectra.{key}", each) for each in listed)
        raise InputError(f"spectra.{key} takes a value or a list of them, not {table[key]!r:.80}.")

    frequency = values(
        "frequency", lambda name, value: number(name, quantity(name, value, "Hz"), 1e-9, 1e9)
    )
    if "points" in given or "frequency" not in given:
        if len(frequency) != 2:
            raise InputError("With points, write spectra.frequency = [first, last].")
        first, last = frequency
        frequency = tuple(
            np.geomspace(
                first, last, whole("spectra.points", table["points"], 2, MAX_POINTS)
            ).tolist()
        )
    lives, temperatures, socs = (
        values("life", share),
        values("temperature", temperature),
        values("soc", share),
    )
    sweeps = Sweeps(frequency, lives, temperatures, socs, share("spectra.noise", table["noise"]))
    if (points := len(sweeps) * len(frequency)) > MAX_POINTS:
        raise InputError(
            f"The spectra of one cell come to {points:,} points, and the limit is {MAX_POINTS:,}."
        )
    return sweeps


def measure_spectra(
    sweeps: Sweeps,
    model: Electrochemical,
    cell_at: Callable[[float], Cell],
    index: int,
    random: np.random.Generator,
) -> dict[str, Array]:
    """The ``COLUMNS`` of the cell with this ``index``. ``cell_at`` gives it at a point of its life."""
    variant = model.for_impedance(
        max(sweeps.frequency)
    )  # The new cell's mesh serves all, so that they compile once.
    cells = {life: cell_at(life) for life in sweeps.life}
    points = list(itertools.product(sweeps.life, sweeps.temperature, sweeps.soc))
    spectra = [
        impedance(variant.replace(cell=cells[life]), sweeps.frequency, soc=soc, temperature=kelvin)
        for life, kelvin, soc in points
    ]
    new = cell_at(0.0).capacity
    life, kelvin, soc = np.transpose(points)
    capacity = np.array([cells[each].capacity for each in life])
    each = {
        "cell": np.full(len(points), index),
        "sweep": index * len(points) + np.arange(len(points)),
        "life": life,
        "voltage": [spectrum.voltage for spectrum in spectra],
        "temperature": kelvin,
        "true_soc": soc,
        "true_soh": capacity / new,
        "true_capacity": capacity,
    }
    true = np.concatenate([spectrum.impedance for spectrum in spectra])
    measured = true + sweeps.noise * np.abs(true) * (random.normal(size=(true.size, 2)) @ [1, 1j])
    return {name: np.repeat(values, len(sweeps.frequency)) for name, values in each.items()} | {
        "frequency": np.tile(sweeps.frequency, len(points)),
        "real_impedance": measured.real,
        "imaginary_impedance": measured.imag,
        "true_real_impedance": true.real,
        "true_imaginary_impedance": true.imag,
    }
