"""Dataclass fields that know their own range."""

import math
from dataclasses import MISSING, field, fields
from typing import Any

import numpy as np

from celltruth.cells.curve import Curve
from celltruth.errors import InputError
from celltruth.units import ROOM_TEMPERATURE, number

_TYPICAL = {"x": 0.5, "c": 1000.0, "T": ROOM_TEMPERATURE}


def scalar(
    *, above: float = -math.inf, at_least: float = -math.inf, at_most: float = math.inf, default: Any = MISSING
) -> Any:
    return field(default=default, metadata={"range": (above, at_least, at_most)})


def curve(variables: str, *, above: float = -math.inf, default: Any = MISSING) -> Any:
    """A field that may vary with ``variables``. Points are read as a function of the first."""
    return field(default=default, metadata={"range": (above, -math.inf, math.inf), "variables": variables})


class Checked:
    """A frozen dataclass that checks its ``scalar`` and ``curve`` fields when it is made."""

    def __post_init__(self) -> None:
        for entry in fields(self):  # type: ignore[arg-type]
            value = getattr(self, entry.name)
            if "range" in entry.metadata and not (value is None and entry.default is None):
                object.__setattr__(self, entry.name, _checked(entry.name, value, **entry.metadata))


def _checked(name: str, value: Any, range: tuple[float, float, float], variables: str = "") -> Any:
    above, at_least, at_most = range
    if variables and isinstance(value, str | Curve | tuple | list):
        value = _as_curve(name, value, variables)
        typical = number(f"{name} at {_TYPICAL}", np.asarray(value(**_TYPICAL)).item())
    else:
        typical = value = number(name, value, at_least, at_most)
    if typical <= above:
        raise InputError(f"{name} must be above {above:g}, not {typical:g}.")
    return value


def _as_curve(name: str, value: Any, variables: str) -> Curve:
    try:
        if isinstance(value, str):
            value = Curve(value)
        elif not isinstance(value, Curve):
            if len(value) != 2:
                raise InputError("Points are given as a pair (x, y) of columns.")
            value = Curve.from_table(value[0], value[1], variables[0])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    number(f"{name}.scale", value.scale)
    if strangers := value.variables - set(variables):
        raise InputError(f"{name} may depend on {' and '.join(variables)}, but not on {strangers.pop()}.")
    return value
