"""Dataclass fields that know their own range."""

import inspect
import math
from dataclasses import MISSING, field, fields, replace
from typing import Any

import numpy as np

from celltruth.cells.curve import Curve, Property, trace
from celltruth.core.errors import InputError
from celltruth.core.units import ROOM_TEMPERATURE, number

_TYPICAL = {"x": 0.5, "c": 1000.0, "T": ROOM_TEMPERATURE}


def scalar(
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    default: Any = MISSING,
) -> Any:
    return field(default=default, metadata={"range": (above, at_least, at_most)})


def curve(variables: str, *, above: float = -math.inf, default: Any = MISSING) -> Any:
    """A field that may vary with ``variables``. Points are read as a function of the first."""
    return field(
        default=default, metadata={"range": (above, -math.inf, math.inf), "variables": variables}
    )


def part(kind: type, **options: Any) -> Any:
    """A field that holds another dataclass, or text."""
    return field(metadata={"kind": kind}, **options)


class Checked:
    """A frozen dataclass that checks its ``scalar``, ``curve`` and ``part`` fields when it is made."""

    def __post_init__(self) -> None:
        for entry in fields(self):  # type: ignore[arg-type]
            value = getattr(self, entry.name)
            if value is None and entry.default is None:
                continue
            if "range" in entry.metadata:
                object.__setattr__(self, entry.name, checked(entry.name, value, **entry.metadata))
            elif not isinstance(value, kind := entry.metadata.get("kind", object)):
                raise InputError(
                    f"{entry.name} must be of type {kind.__name__}, not {value!r:.80}."
                )


def checked(name: str, value: Any, range: tuple[float, float, float], variables: str = "") -> Any:
    above, at_least, at_most = range
    if variables and callable(value) and not isinstance(value, Curve):
        value = _traced(name, value, variables)
    if variables and isinstance(value, str | Curve | tuple | list):
        value = _as_curve(name, value, variables)
        typical = number(f"{name} at {_TYPICAL}", np.asarray(value(**_TYPICAL)).item())
    else:
        typical = value = number(name, value, at_least, at_most)
    if typical <= above:
        raise InputError(f"{name} must be above {above:g}, not {typical:g}.")
    return value


def _traced(name: str, function: Any, variables: str) -> Property:
    """Arguments named x, c and T are those variables. Others are taken in the field's order."""
    try:
        names = [
            key for key, p in inspect.signature(function).parameters.items() if p.default is p.empty
        ]
        return trace(
            function, "".join(names) if set(names) <= set(_TYPICAL) else variables[: len(names)]
        )
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{name}: this function of {', '.join(variables)} cannot be written as a formula ({error}). Use arithmetic "
            "and numpy's exp, tanh, minimum and the like, without `math` or `if`; or give points as (x, y)."
        ) from error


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
    if type(value.scale) is not float or not math.isfinite(value.scale):
        value = replace(value, scale=number(f"{name}.scale", value.scale))
    if strangers := value.variables - set(variables):
        raise InputError(
            f"{name} may depend on {' and '.join(variables)}, but not on {strangers.pop()}."
        )
    return value
