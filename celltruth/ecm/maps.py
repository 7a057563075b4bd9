"""How an element of a circuit varies with SOC, current and temperature."""

import importlib
import importlib.util
import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import casadi as ca
import numpy as np

from celltruth.compiler import table
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import ROOM_TEMPERATURE, number
from celltruth.data.columns import column, temperature_column

AXES = ("soc", "current", "temperature")
_KINDS: dict[str, type["Map"]] = {}
_MORE_KINDS = ("celltruth.fitting.spectra.equations", "celltruth.fitting.spectra.network")


class Map(ABC):
    """A function of SOC, current in A (positive on discharge) and temperature in K.

    A subclass that sets ``kind`` is known to ``as_map``, and so to ``load_model``, once its module is imported;
    ``_MORE_KINDS`` lists the modules that are imported on demand. A dataclass saves and opens its fields unaided.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @abstractmethod
    def __call__(self, soc: Any, current: Any = 0.0, temperature: Any = ROOM_TEMPERATURE) -> Any:
        """The value, for numbers or arrays that broadcast, or for scalars of which any is an ``SX``."""

    def to_json(self) -> dict[str, Any]:
        """``kind``, and the keywords of ``from_json`` as plain values."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}  # type: ignore[arg-type]
        return {"kind": self.kind} | {
            name: plain(value) for name, value in values.items() if value is not None
        }

    @classmethod
    def from_json(cls, body: dict[str, Any]) -> Self:
        return cls(**body)


Element = float | Map


def plain(value: Any) -> Any:
    """``value`` in the types of JSON."""
    if isinstance(value, Map):
        return value.to_json()
    if isinstance(value, tuple | list):
        return [plain(part) for part in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def as_map(value: Map | Mapping[str, Any]) -> Map:
    """A map from its JSON form. Without a ``kind`` it is a table."""
    if isinstance(value, Map):
        return value
    body = dict(value)
    kind = str(body.pop("kind", Table.kind))
    if kind not in _KINDS:
        for module in filter(importlib.util.find_spec, _MORE_KINDS):
            importlib.import_module(module)
    if kind not in _KINDS:
        raise unknown("kind of map", kind, _KINDS)
    try:
        return _KINDS[kind].from_json(body)
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"Cannot make a map of kind {kind!r} from the fields {list(body)!r:.200}: {error}."
        ) from None


def as_element(name: str, value: Any) -> Element:
    """A number, or a map from itself or its JSON form."""
    if not isinstance(value, Map | Mapping):
        return number(name, value)
    try:
        return as_map(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def evaluate(
    element: Element, soc: Any, current: Any = 0.0, temperature: Any = ROOM_TEMPERATURE
) -> Any:
    return element(soc, current, temperature) if isinstance(element, Map) else element


def symbolic(*values: Any) -> bool:
    return any(isinstance(value, ca.SX) for value in values)


def locate(knots: Array, x: Any) -> tuple[Any, Any]:
    """The interval that holds each ``x``, and the share of the way through it. Outside, the nearest knot counts."""
    index = np.searchsorted(knots[1:-1], x, side="right")
    return index, np.clip((x - knots[index]) / np.diff(knots)[index], 0, 1)


def _knots(name: str, values: Any) -> Array:
    knots = column(name, values)
    if (np.diff(knots) <= 0).any():
        raise InputError(
            f"{name} must rise from each point to the next. Sort the points and drop repeats."
        )
    if name == "soc" and np.abs(knots).max() > 2:
        raise InputError(
            f"soc is a fraction, but reaches {np.abs(knots).max():g}. Divide percentages by 100."
        )
    return temperature_column(name, knots, knots.size) if name == "temperature" else knots


@dataclass(frozen=True, eq=False)
class Table(Map):
    """Linear interpolation on a grid, which holds its edge values outside.

    ``values`` has one dimension for each axis that is given, in the order SOC, current, temperature. With ``log``
    the logarithm is interpolated, as suits a resistance over temperature.
    """

    kind = "table"
    values: Any
    soc: Any = None
    current: Any = None
    temperature: Any = None
    log: bool = False

    def __post_init__(self) -> None:
        for name, knots in self.axes.items():
            object.__setattr__(self, name, _knots(name, knots))
        shape = tuple(map(len, self.axes.values()))
        if np.shape(self.values) != shape:
            raise InputError(
                f"values has the shape {np.shape(self.values)}, but {list(self.axes)} need {shape}."
            )
        object.__setattr__(self, "values", column("values", np.ravel(self.values)).reshape(shape))
        if self.log and self.values.min() <= 0:
            raise InputError("values must be above zero where log is set.")

    @property
    def axes(self) -> dict[str, Array]:
        return {name: knots for name in AXES if (knots := getattr(self, name)) is not None}

    def __call__(self, soc: Any, current: Any = 0.0, temperature: Any = ROOM_TEMPERATURE) -> Any:
        point = dict(zip(AXES, (soc, current, temperature), strict=True))
        axes = [(knots, point[name]) for name, knots in self.axes.items() if len(knots) > 1]
        grid = np.squeeze(np.log(self.values) if self.log else self.values)
        # One row for each box of the grid, with its corners.
        sides = itertools.product((slice(None, -1), slice(1, None)), repeat=len(axes))
        boxes = np.column_stack([grid[side].ravel() for side in sides])
        is_symbolic, shares = symbolic(*point.values()), []
        box: Any = 0 if is_symbolic else np.zeros(np.broadcast(*point.values()).shape, dtype=int)
        for knots, x in axes:
            if is_symbolic:
                index = table.interval(knots, ca.SX(x))
                low, high = ca.vertsplit(
                    table.lookup(np.column_stack([knots[:-1], knots[1:]]), index)
                )
                share = ca.fmin(ca.fmax((x - low) / (high - low), 0), 1)
            else:
                index, share = locate(knots, x)
            box = box * (len(knots) - 1) + index
            shares.append(share)
        corners = (
            ca.vertsplit(table.lookup(boxes, box))
            if is_symbolic
            else list(np.moveaxis(boxes[box], -1, 0))
        )
        for share in reversed(shares):
            corners = [
                low + share * (high - low)
                for low, high in zip(corners[::2], corners[1::2], strict=True)
            ]
        return (ca.exp if is_symbolic else np.exp)(corners[0]) if self.log else corners[0]


@dataclass(frozen=True, eq=False)
class Spline(Map):
    """A curve through points over SOC, which goes on along its end slopes. It suits the OCV.

    ``method`` is ``linear``, ``monotone`` (cubic pieces that never overshoot) or ``cubic`` (a natural spline).
    """

    kind = "spline"
    soc: Any
    values: Any
    method: str = "monotone"

    def __post_init__(self) -> None:
        object.__setattr__(self, "soc", _knots("soc", self.soc))
        object.__setattr__(self, "values", column("values", self.values, len(self.soc)))
        if len(self.soc) < 2:
            raise InputError("A spline needs two points at least.")
        if self.method not in (methods := ("linear", "monotone", "cubic")):
            raise unknown("method", self.method, methods)
        object.__setattr__(self, "_pieces", self._joined())

    def _joined(self) -> table.Spline:
        x, y = self.soc, self.values
        if self.method == "linear":
            return table.Spline.linear(x, y)
        from scipy.interpolate import CubicSpline, PchipInterpolator

        curve = (
            CubicSpline(x, y, bc_type="natural")
            if self.method == "cubic"
            else PchipInterpolator(x, y)
        )
        # The end secants, since a monotone curve may end flat.
        first, last = (np.diff(y) / np.diff(x))[[0, -1]]
        before, after = x[1] - x[0], x[-1] - x[-2]
        rows = np.vstack(
            [[y[0] - first * before, first, 0, 0], curve.c[::-1].T, [y[-1], last, 0, 0]]
        )
        return table.Spline(np.concatenate([[x[0] - before], x, [x[-1] + after]]), rows)

    def __call__(self, soc: Any, current: Any = 0.0, temperature: Any = ROOM_TEMPERATURE) -> Any:
        return vars(self)["_pieces"](soc)


@dataclass(frozen=True, eq=False)
class Drifting(Map):
    """A number or map at 25 °C, and another that is added for each K above. It suits the OCV."""

    kind = "drifting"
    base: Any
    per_kelvin: Any

    def __post_init__(self) -> None:
        _take_parts(self)

    def __call__(self, soc: Any, current: Any = 0.0, temperature: Any = ROOM_TEMPERATURE) -> Any:
        base, per_kelvin = (evaluate(part, soc, current) for part in (self.base, self.per_kelvin))
        return base + per_kelvin * (temperature - ROOM_TEMPERATURE)


@dataclass(frozen=True, eq=False)
class ByDirection(Map):
    """One number or map on discharge and at rest, and another on charge."""

    kind = "direction"
    discharge: Any
    charge: Any

    def __post_init__(self) -> None:
        _take_parts(self)

    def __call__(self, soc: Any, current: Any = 0.0, temperature: Any = ROOM_TEMPERATURE) -> Any:
        charge, discharge = (
            evaluate(part, soc, current, temperature) for part in (self.charge, self.discharge)
        )
        choose: Any = ca.if_else if symbolic(soc, current, temperature) else np.where
        return choose(current < 0, charge, discharge)


def _take_parts(whole: Drifting | ByDirection) -> None:
    for name, value in vars(whole).items():
        kind = value.get("kind") if isinstance(value, Mapping) else getattr(value, "kind", None)
        if kind in (Drifting.kind, ByDirection.kind):
            raise InputError(f"{name} is part of a map, and cannot have parts of its own.")
        object.__setattr__(whole, name, as_element(name, value))
