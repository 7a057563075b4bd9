"""Change a part of a curve by its dotted name.

Below the name of a property, such as ``positive.ocp``, these names follow:

- ``scale`` is the factor on the curve.
- A name in the formula, such as ``a``, is that coefficient.
- The name of a table, such as ``table``, is all of its values, in the order of rising x.
- ``table.7`` is the value of one point. The first point has the number 0.
"""

import dataclasses
import re

from celltruth.cells.checks import as_curve
from celltruth.cells.curve import Curve
from celltruth.cells.curve_table import CurveTable
from celltruth.cells.formula import coefficients_in, parse
from celltruth.cells.names import FieldValues
from celltruth.core.errors import InputError, with_prefix
from celltruth.core.units import number

_POINT_NUMBER = re.compile(r"0|[1-9][0-9]{0,8}")


def changed_curve(
    value: object, path: str, variables: str, changes: dict[str, object], known_names: list[str]
) -> object:
    """Return a property with the changes that belong to it. A constant is returned as it is.

    Args:
        value: The property, in any form that its field takes.
        path: Its dotted name.
        variables: One letter for each variable on which it may depend.
        changes: New values by dotted name. Those that are used are removed from it.
        known_names: A list to which the dotted names of the curve's parts are added.
    """
    prefix = f"{path}."
    if isinstance(value, str):
        curve: object = _new_formula(value, path, changes)
    else:
        curve = as_curve(path, value, variables)
    if not isinstance(curve, Curve):
        return curve
    known_names += [prefix + name for name in ("scale", *curve.coefficients, *curve.tables)]
    if not _names_below(prefix, changes):
        return curve

    updates: FieldValues = {
        "coefficients": {
            name: _new_number(prefix + name, old, changes)
            for name, old in curve.coefficients.items()
        },
        "tables": {
            name: _changed_table(table, prefix + name, changes)
            for name, table in curve.tables.items()
        },
    }
    for field in dataclasses.fields(curve):
        if prefix + field.name in changes:
            updates[field.name] = changes.pop(prefix + field.name)
    try:
        return dataclasses.replace(curve, **updates)
    except InputError as error:
        raise with_prefix(f"{path}: ", error) from None


def _names_below(prefix: str, changes: dict[str, object]) -> list[str]:
    return [name for name in changes if str(name).startswith(prefix)]


def _new_number(name: str, old: object, changes: dict[str, object]) -> object:
    return number(name, changes.pop(name)) if name in changes else old


def _new_formula(formula: str, path: str, changes: dict[str, object]) -> Curve:
    """Return the curve of a formula, whose coefficients must all be among the changes."""
    try:
        names = coefficients_in(parse(formula, ()))
    except InputError as error:
        raise with_prefix(f"{path}: ", error) from None
    coefficients = {}
    for name in names:
        dotted_name = f"{path}.{name}"
        if dotted_name not in changes:
            raise InputError(
                f"{path}: {name!r:.80} in the formula has no value. The variables are x, c and T. "
                f"If it is a coefficient, give {dotted_name!r:.200} a value in the same call."
            )
        coefficients[name] = number(dotted_name, changes.pop(dotted_name))
    return Curve(formula, coefficients=coefficients)


def _changed_table(table: CurveTable, path: str, changes: dict[str, object]) -> CurveTable:
    point_names = _names_below(f"{path}.", changes)
    if path not in changes and not point_names:
        return table

    if path in changes:
        try:
            table = table.with_values(changes.pop(path))
        except InputError as error:
            raise with_prefix(f"{path}: ", error) from None
    values = list(table.y)
    for name in point_names:
        point = name.removeprefix(f"{path}.")
        if not _POINT_NUMBER.fullmatch(point) or int(point) >= len(values):
            raise InputError(
                f"{name:.200} is not a point of the table. "
                f"Its points are {path}.0 to {path}.{len(values) - 1}."
            )
        values[int(point)] = number(name, changes.pop(name))
    return table.with_values(values)
