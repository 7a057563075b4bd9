"""Every kind of map by its name in a circuit's file, and the maps that are made of other maps."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import Expression
from celltruth.core.errors import InputError, unknown, with_prefix
from celltruth.core.units import ROOM_TEMPERATURE, number
from celltruth.ecm.empirical_maps import EquationMap, NetworkMap
from celltruth.ecm.maps import Element, Map, SplineMap, TableMap, element_value, is_symbolic


@dataclass(frozen=True, eq=False)
class DriftingMap(Map):
    """A value that is linear in temperature. It suits the open-circuit voltage.

    Attributes:
        base: The number or map at 25 °C.
        per_kelvin: The number or map that is added for each kelvin above 25 °C.
    """

    kind = "drifting"
    base: Element
    per_kelvin: Element

    def __post_init__(self) -> None:
        _check_parts(self)

    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        base = element_value(self.base, soc, current)
        per_kelvin = element_value(self.per_kelvin, soc, current)
        return base + per_kelvin * (temperature - ROOM_TEMPERATURE)


@dataclass(frozen=True, eq=False)
class DirectionMap(Map):
    """One number or map on discharge and at rest, and another on charge."""

    kind = "direction"
    discharge: Element
    charge: Element

    def __post_init__(self) -> None:
        _check_parts(self)

    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        charge = element_value(self.charge, soc, current, temperature)
        discharge = element_value(self.discharge, soc, current, temperature)
        if is_symbolic(soc, current, temperature):
            return ca.if_else(current < 0, charge, discharge)
        return np.where(current < 0, charge, discharge)


MAP_KINDS: dict[str, type[Map]] = {
    TableMap.kind: TableMap,
    SplineMap.kind: SplineMap,
    DriftingMap.kind: DriftingMap,
    DirectionMap.kind: DirectionMap,
    EquationMap.kind: EquationMap,
    NetworkMap.kind: NetworkMap,
}


def as_map(value: Map | Mapping[str, object]) -> Map:
    """Return a map from itself or from its fields. Fields without a ``kind`` are a table's."""
    if isinstance(value, Map):
        return value
    body = dict(value)
    kind = str(body.pop("kind", TableMap.kind))
    if kind not in MAP_KINDS:
        raise unknown("kind of map", kind, MAP_KINDS)
    try:
        return MAP_KINDS[kind](**body)
    except InputError:
        raise
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"Cannot make a map of kind {kind!r} from the fields {list(body)!r:.200}: {error}."
        ) from None


def as_element(name: str, value: object) -> Element:
    """Return a checked number or map. An error names the element."""
    if not isinstance(value, Map | Mapping):
        return number(name, value)
    try:
        return as_map(value)
    except InputError as error:
        raise with_prefix(f"{name}: ", error) from None


def _check_parts(whole: DriftingMap | DirectionMap) -> None:
    """Turn each field into an element. Parts may not nest, which limits the depth of a file."""
    for field in fields(whole):
        part = getattr(whole, field.name)
        kind = part.get("kind") if isinstance(part, Mapping) else getattr(part, "kind", None)
        if kind in (DriftingMap.kind, DirectionMap.kind):
            raise InputError(f"{field.name} is part of a map, and cannot have parts of its own.")
        whole._store(field.name, as_element(field.name, part))
