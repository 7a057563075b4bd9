"""Dataclass fields that know their own range, and a base class that checks them."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import MISSING, Field, field, fields, replace
from typing import Any, ClassVar, NamedTuple, TypeAlias

from celltruth.cells.curve import TYPICAL_POINT, Curve, Property, trace
from celltruth.core.errors import InputError, with_prefix
from celltruth.core.units import number

# Like ``dataclasses.field``, a field's description stands in a class for a value of any type.
FieldDescription: TypeAlias = Any


class AllowedRange(NamedTuple):
    """The values that a field may have. ``above`` itself is not among them.

    ``remedy`` is a sentence for the error about a value that is too large.
    """

    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    remedy: str = ""


def scalar(
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    remedy: str = "",
    default: object = MISSING,
) -> FieldDescription:
    """Return a field that holds a finite number within a range."""
    allowed = AllowedRange(above, at_least, at_most, remedy)
    return field(default=default, metadata={"range": allowed})


def curve(
    variables: str, *, above: float = -math.inf, default: object = MISSING
) -> FieldDescription:
    """Return a field that holds a number or a ``Curve``.

    ``variables`` has one letter for each variable on which the curve may depend, such as ``"xT"``.
    Points are read as a function of the first.
    """
    return field(default=default, metadata={"range": AllowedRange(above), "variables": variables})


def part(
    kind: type, *, default: object = MISSING, has_defaults: bool = False, compare: bool = True
) -> FieldDescription:
    """Return a field that holds a value of the type ``kind``, such as another dataclass.

    With ``has_defaults``, the field's default is ``kind()``.
    """
    if has_defaults:
        return field(default_factory=kind, compare=compare, metadata={"kind": kind})
    return field(default=default, compare=compare, metadata={"kind": kind})


class Checked:
    """The base of frozen dataclasses that check their ``scalar``, ``curve`` and ``part`` fields."""

    __dataclass_fields__: ClassVar[dict[str, Field[FieldDescription]]]

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is None and entry.default is None:
                continue
            if "range" in entry.metadata:
                object.__setattr__(self, entry.name, checked(entry.name, value, **entry.metadata))
                continue
            kind = entry.metadata.get("kind", object)
            if not isinstance(value, kind):
                raise InputError(
                    f"{entry.name} must be of type {kind.__name__}, not {value!r:.80}."
                )


def checked(name: str, value: object, range: AllowedRange, variables: str = "") -> Property:
    """Return a field's value as a number or a ``Curve``. The last arguments are its metadata.

    Raises:
        InputError: The value cannot be read, or is out of its range. The message has ``name``.
    """
    if variables:
        value = as_curve(name, value, variables)

    result: Property
    if variables and isinstance(value, Curve):
        result = _checked_curve(name, value, variables)
        typical = number(f"{name} at {TYPICAL_POINT}", result.typical_value)
    else:
        result = typical = _checked_number(name, value, range)
    if typical <= range.above:
        raise InputError(f"{name} must be above {range.above:g}, not {typical:g}.")
    return result


def _checked_number(name: str, value: object, range: AllowedRange) -> float:
    result = number(name, value)
    if result > range.at_most and range.remedy:
        raise InputError(
            f"{name} must be at most {range.at_most:g}, not {result:g}. {range.remedy}"
        )
    return number(name, result, range.at_least, range.at_most)


def as_curve(name: str, value: object, variables: str) -> object:
    """Return a formula, points or a Python function as a curve, and anything else as it is."""
    if isinstance(value, Curve):
        return value
    if callable(value):
        return _traced(name, value, variables)
    try:
        if isinstance(value, str):
            return Curve(value)
        if isinstance(value, tuple | list):
            return _from_points(value, variables[0])
    except InputError as error:
        raise with_prefix(f"{name}: ", error) from None
    return value


def _traced(name: str, function: Callable[..., object], variables: str) -> Property:
    """Return the formula that a Python function computes.

    Arguments named x, c and T are those variables. Other names are taken in the field's order.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
        required = [each.name for each in parameters if each.default is each.empty]
        if set(required) <= set(TYPICAL_POINT):
            return trace(function, "".join(required))
        return trace(function, variables[: len(required)])
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{name}: this function of {', '.join(variables)} cannot be written as a formula "
            f"({error}). Use arithmetic and numpy's exp, tanh, minimum and the like, without "
            "`math` or `if`; or give points as (x, y)."
        ) from error


def _from_points(columns: Sequence[Sequence[float]], variable: str) -> Curve:
    if len(columns) != 2:
        raise InputError("Points are given as a pair (x, y) of columns.")
    return Curve.from_table(columns[0], columns[1], variable)


def _checked_curve(name: str, value: Curve, variables: str) -> Curve:
    if type(value.scale) is not float or not math.isfinite(value.scale):
        value = replace(value, scale=number(f"{name}.scale", value.scale))
    forbidden = sorted(value.variables - set(variables))
    if forbidden:
        raise InputError(
            f"{name} may depend on {' and '.join(variables)}, but not on {forbidden[0]}."
        )
    return value
