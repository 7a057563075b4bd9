"""A case of a suite: what happens to a cell, and what an observer is given of it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from celltruth.cells.cell import Cell
from celltruth.core.errors import unknown
from celltruth.core.toml_file import of_type, share, whole
from celltruth.core.units import ROOM_TEMPERATURE, number, positive, quantity
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.ecm.model import ECM
from celltruth.lab.catalog import MODELS
from celltruth.lab.sensors import Sensors

AGEING_MODES = {
    "lithium_loss": 1.0,
    "negative_loss": 0.5,
    "positive_loss": 0.5,
}  # their usual proportions


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """A cell under test, with the circuit that observers get for it, unless the bench is to fit one."""

    name: str
    cell: Cell | None = None
    ecm: ECM | None = None
    plant: str = "p2d"
    thermal: bool = True

    @property
    def nominal_capacity(self) -> float:
        return (self.cell or self.ecm).nominal_capacity  # type: ignore[union-attr]

    def model(self, cell: Cell | None = None) -> Any:
        """The plant, for the cell as it is new or for a changed copy."""
        return MODELS[self.plant](cell or self.cell, thermal=self.thermal)


@dataclass(frozen=True, kw_only=True)
class Duty:
    """All that decides the truth. Cases that differ only in what the observer is given share one simulation."""

    subject: Subject
    load: str | Profile | tuple[str, ...] | Log = (
        "urban"  # a built-in name, a profile, a protocol or a measurement
    )
    peak: float | str | None = None
    temperature: float = ROOM_TEMPERATURE
    soc: float = 0.9
    until: float = 0.1
    duration: float = 4 * 3600.0
    period: float = 1.0
    ageing: tuple[tuple[str, float], ...] = ()
    life: int = 1
    parameter_error: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """A duty, seen through sensors, from a first guess. A log that is already noisy was ``recorded_by`` others."""

    name: str
    duty: Duty
    seeds: tuple[int, ...]
    description: str = ""
    sensors: Sensors = field(default_factory=Sensors)
    recorded_by: Sensors | None = None
    skip: float = 0.0
    guess: float | None = None
    guess_error: float = -0.2

    def first_guess(self, soc: float) -> float:
        """For a true start at ``soc``. An error that would lead outside 0 to 1 points the other way."""
        if self.guess is not None:
            return self.guess
        inside = 0 <= soc + self.guess_error <= 1
        return min(max(soc + (self.guess_error if inside else -self.guess_error), 0.0), 1.0)


def texts(name: str, value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list) and value else [value]
    return tuple(
        os.fspath(of_type(str | os.PathLike, "text, or a list of texts")(name, item))
        for item in items
    )


def _plant(name: str, value: Any) -> str:
    if (plant := text(name, value).lower()) not in MODELS:
        raise unknown("plant", value, MODELS)
    return plant


def _ageing(name: str, value: Any) -> tuple[tuple[str, float], ...]:
    keys = ["capacity", "resistance", *AGEING_MODES]
    for key in table(name, value):
        if key not in keys:
            raise unknown("key of ageing", key, keys)
    return tuple(
        (
            key,
            quantity(f"{name}.{key}", given, "ohm")
            if key == "resistance"
            else share(f"{name}.{key}", given),
        )
        for key, given in value.items()
    )


text = of_type(str, "text in quotes")
table = of_type(Mapping, "a table")
CASE_KEYS: dict[str, Callable[[str, Any], Any]] = {
    "description": text,
    "cell": texts,
    "model": text,
    "plant": _plant,
    "thermal": of_type(bool, "true or false"),
    "profile": of_type(str | os.PathLike | Profile, "a built-in name or a path"),
    "protocol": texts,
    "log": text,
    "sign": text,
    "capacity": lambda name, value: positive(name, quantity(name, value, "Ah")),
    "peak": of_type(str | float | int, 'a load such as "2C", "5A" or "20W"'),
    "temperature": lambda name, value: quantity(name, value, "K"),
    "soc": share,
    "until": share,
    "duration": lambda name, value: number(name, quantity(name, value, "s"), 600, 1e6),
    "period": lambda name, value: number(name, quantity(name, value, "s"), 0.01, 60),
    "ageing": _ageing,
    "life": lambda name, value: whole(name, value, 1, 100),
    "parameter_error": lambda name, value: share(name, value, 0.3),
    "sensors": table,
    "skip": lambda name, value: share(name, value, 0.9),
    "guess": share,
    "guess_error": lambda name, value: number(name, quantity(name, value, ""), -1, 1),
}
