"""Maps say how an element of a circuit varies with state of charge (SOC), current and temperature.

This module holds the base class, tables and splines. ``map_kinds`` lists every kind of map.
"""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler import table
from celltruth.compiler.expressions import Expression
from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.columns import column, temperature_column

AXES = ("soc", "current", "temperature")
SPLINE_METHODS = ("linear", "monotone", "cubic")
LARGEST_SOC = 2.0  # A larger SOC is taken to be a percentage.


@dataclass(frozen=True, eq=False)
class Map(ABC):
    """A function of SOC, current and temperature. Its fields are what a circuit's file stores."""

    kind: ClassVar[str]

    @abstractmethod
    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        """Return the value for numbers, for arrays that broadcast, or for scalar symbols.

        Args:
            soc: The state of charge, from 0 to 1.
            current: The current in A, positive on discharge.
            temperature: The temperature in K.
        """

    def to_json(self) -> dict[str, object]:
        """Return the kind and the fields, in the types of JSON."""
        body: dict[str, object] = {"kind": self.kind}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None:
                body[field.name] = json_value(value)
        return body

    def _store(self, name: str, value: object) -> None:
        """Replace a field by its checked value, although the dataclass is frozen."""
        object.__setattr__(self, name, value)


Element: TypeAlias = float | Map
# An element as users write it: a number, a map, or the fields of a map as in the circuit's file.
ElementLike: TypeAlias = float | Map | Mapping[str, object]


def json_value(value: object) -> object:
    """Return the value in the types of JSON."""
    if isinstance(value, Map):
        return value.to_json()
    if isinstance(value, tuple | list):
        return [json_value(part) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def element_value(
    element: Element,
    soc: Expression,
    current: Expression = 0.0,
    temperature: Expression = ROOM_TEMPERATURE,
) -> Expression:
    """Return the value of a number or a map at a SOC, a current in A and a temperature in K."""
    if isinstance(element, Map):
        return element(soc, current, temperature)
    return element


def is_symbolic(*values: Expression) -> bool:
    """Return whether any of the values is a CasADi symbol."""
    return any(isinstance(value, ca.SX) for value in values)


def locate(knots: Array, x: Expression) -> tuple[IntArray, Array]:
    """Return the interval that holds each ``x``, and the fraction of the way through it.

    A point outside the knots counts as the nearest knot.
    """
    index = np.searchsorted(knots[1:-1], np.asarray(x), side="right")
    fraction = (x - knots[index]) / np.diff(knots)[index]
    return index, np.clip(fraction, 0, 1)


def _locate_symbol(knots: Array, x: Expression) -> tuple[ca.SX, ca.SX]:
    """Return what ``locate`` does, as expressions."""
    index = table.interval(knots, ca.SX(x))
    intervals = np.column_stack([knots[:-1], knots[1:]])
    low, high = ca.vertsplit(table.lookup(intervals, index))
    fraction = (x - low) / (high - low)
    return index, ca.fmin(ca.fmax(fraction, 0), 1)


def _checked_knots(axis: str, values: ArrayLike) -> Array:
    knots = column(axis, values)
    if (np.diff(knots) <= 0).any():
        raise InputError(
            f"{axis} must rise from each point to the next. Sort the points and drop repeats."
        )
    largest = np.abs(knots).max()
    if axis == "soc" and largest > LARGEST_SOC:
        raise InputError(f"soc is a fraction, but reaches {largest:g}. Divide percentages by 100.")
    if axis == "temperature":
        return temperature_column(axis, knots, knots.size)
    return knots


@dataclass(frozen=True, eq=False)
class TableMap(Map):
    """Linear interpolation on a grid. Outside the grid, the table holds its edge values.

    Attributes:
        values: One dimension for each axis that is given, in the order SOC, current, temperature.
        soc: The knots in SOC.
        current: The knots in A.
        temperature: The knots in K.
        log: Whether to interpolate the logarithm, which suits a resistance against temperature.
    """

    kind = "table"
    values: Array
    soc: Array | None = None
    current: Array | None = None
    temperature: Array | None = None
    log: bool = False

    def __post_init__(self) -> None:
        for axis, knots in self.axes.items():
            self._store(axis, _checked_knots(axis, knots))
        shape = tuple(len(knots) for knots in self.axes.values())
        if np.shape(self.values) != shape:
            raise InputError(
                f"values has the shape {np.shape(self.values)}, but {list(self.axes)} need {shape}."
            )
        self._store("values", column("values", np.ravel(self.values)).reshape(shape))
        if self.log and self.values.min() <= 0:
            raise InputError("values must be above zero where log is set.")

    @classmethod
    def on_grid(cls, values: Array, axes: Mapping[str, Array], log: bool = False) -> "TableMap":
        """Return the table whose knots are given by the name of their axis."""
        return cls(values, axes.get("soc"), axes.get("current"), axes.get("temperature"), log)

    @property
    def axes(self) -> dict[str, Array]:
        """The knots of each axis that the table has."""
        return {axis: getattr(self, axis) for axis in AXES if getattr(self, axis) is not None}

    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        point = {"soc": soc, "current": current, "temperature": temperature}
        symbolic = is_symbolic(soc, current, temperature)
        find = _locate_symbol if symbolic else locate

        # Find the box of the grid that holds the point, and the place inside that box.
        box = 0 if symbolic else np.zeros(np.broadcast(*point.values()).shape, dtype=int)
        fractions = []
        for axis, knots in self.axes.items():
            if len(knots) > 1:
                index, fraction = find(knots, point[axis])
                box = box * (len(knots) - 1) + index
                fractions.append(fraction)
        if symbolic:
            corners = ca.vertsplit(table.lookup(self._box_corners(), box))
        else:
            corners = list(np.moveaxis(self._box_corners()[box], -1, 0))

        # Interpolating along one axis halves the number of corners.
        for fraction in reversed(fractions):
            edges = zip(corners[::2], corners[1::2], strict=True)
            corners = [low + fraction * (high - low) for low, high in edges]
        if not self.log:
            return corners[0]
        return ca.exp(corners[0]) if symbolic else np.exp(corners[0])

    def _box_corners(self) -> Array:
        """Return one row for each box of the grid, with the values at its corners."""
        grid = np.squeeze(np.log(self.values) if self.log else self.values)
        lower_and_upper = (slice(None, -1), slice(1, None))
        corners = itertools.product(lower_and_upper, repeat=grid.ndim)
        return np.column_stack([grid[corner].ravel() for corner in corners])


@dataclass(frozen=True, eq=False)
class SplineMap(Map):
    """A curve through points against SOC, which continues along its end slopes.

    It suits the open-circuit voltage (OCV).

    Attributes:
        soc: The rising SOC of the points.
        values: The value at each point.
        method: ``linear``, ``monotone`` (cubic pieces that never overshoot) or ``cubic`` (a
            natural spline).
    """

    kind = "spline"
    soc: Array
    values: Array
    method: str = "monotone"

    def __post_init__(self) -> None:
        self._store("soc", _checked_knots("soc", self.soc))
        self._store("values", column("values", self.values, len(self.soc)))
        if len(self.soc) < 2:
            raise InputError("A spline needs two points at least.")
        if self.method not in SPLINE_METHODS:
            raise unknown("method", self.method, SPLINE_METHODS)

    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        return self._pieces(soc)

    @functools.cached_property
    def _pieces(self) -> table.PiecewisePolynomial:
        x, y = self.soc, self.values
        if self.method == "linear":
            return table.PiecewisePolynomial.linear(x, y)
        from scipy.interpolate import CubicSpline, PchipInterpolator

        if self.method == "cubic":
            curve = CubicSpline(x, y, bc_type="natural")
        else:
            curve = PchipInterpolator(x, y)

        # A straight piece is added at each end. It follows the secant, since a monotone curve may
        # end flat.
        widths = np.diff(x)
        secants = np.diff(y) / widths
        knots = np.concatenate([[x[0] - widths[0]], x, [x[-1] + widths[-1]]])
        first_piece = [y[0] - secants[0] * widths[0], secants[0], 0, 0]
        last_piece = [y[-1], secants[-1], 0, 0]
        return table.PiecewisePolynomial(
            knots, np.vstack([first_piece, curve.c[::-1].T, last_piece])
        )
