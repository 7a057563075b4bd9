"""The values that a spec can draw, by their dotted names, and how each is read."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from celltruth.cells.cell import Cell
from celltruth.core.errors import InputError, unknown
from celltruth.core.toml_file import of_type, share
from celltruth.core.units import number, positive, quantity
from celltruth.datasets.distributions import (
    Distribution,
    Exponentiated,
    Normal,
    Reader,
    plain,
    read_distribution,
)
from celltruth.lab.sensors import Sensors
from celltruth.lab.words import amperes

CELL_TABLES = ("parameters", "spread", "ageing")  # drawn once for each cell
RUN_TABLES = ("run", "variables", "sensors")
RESERVED = ("empty", "full", "profile")  # what a protocol may name in braces besides its variables
_LARGEST_SPREAD = 0.5
# By a name's last word.
_PARAMETER_UNITS = {
    "resistance": "ohm",
    "capacity": "Ah",
    "temperature": "K",
    "voltage": "V",
    "off": "V",
}
_SENSOR_UNITS = {"current": "A", "voltage": "V", "temperature": "K"}
text = of_type(str, "text in quotes")


@dataclass(frozen=True)
class Key:
    """``unit`` is that of the value read, in the table of runs; text and values in plain SI show none."""

    read: Reader
    unit: str = ""


def read_tables(
    document: Mapping[str, Any], cell: Cell
) -> tuple[dict[str, Distribution], dict[str, str]]:
    """The distribution and the unit of each value in the spec's tables, sorted by dotted name."""
    found, units = {}, {}
    for table in (*CELL_TABLES, *RUN_TABLES):
        content = of_type(Mapping, f"a table headed [{table}]")(table, document.get(table, {}))
        keys = _keys(table, content, cell)
        for short, given in _flattened(table, content, keys):
            if (name := f"{table}.{_scaled(short, keys)}") in found:
                raise InputError(f"{name} is given twice. Keep one.")
            if table == "spread" and not isinstance(given, Mapping):
                found[name] = _relative_spread(name, given)
            else:
                found[name] = read_distribution(
                    name, given, keys[short].read, _difference(keys[short])
                )
            units[name] = keys[short].unit
    return dict(sorted(found.items())), units


def temperature(name: str, value: Any) -> float:
    return quantity(name, value, "K")


def _difference(key: Key) -> Reader | None:
    return functools.partial(quantity, unit="K", difference=True) if key.unit == "degC" else None


def _keys(table: str, content: Mapping[str, Any], cell: Cell) -> dict[str, Key]:
    if table == "ageing":
        loss = Key(functools.partial(share, high=0.95), "1")
        losses = dict.fromkeys(("lithium_loss", "negative_loss", "positive_loss"), loss)
        return losses | {"resistance": _measured("ohm"), "exponent": Key(positive, "1")}
    if table == "run":
        return {
            **dict.fromkeys(("soc", "life"), Key(share, "1")),
            **dict.fromkeys(("temperature", "ambient"), Key(temperature, "degC")),
            **dict.fromkeys(("profile", "until"), Key(text)),
            "protocol": Key(_protocol),
            "peak": Key(functools.partial(_peak, cell=cell), "A"),
            "duration": _measured("s"),
        }
    if table == "variables":
        if wrong := [name for name in content if name in RESERVED or not str(name).isidentifier()]:
            raise InputError(
                f"A variable cannot be named {wrong[0]!r:.80}. Use one word other than {RESERVED}."
            )
        return dict.fromkeys(content, Key(_variable))
    if table == "sensors":
        return {field.name: _sensor(field.name, cell) for field in dataclasses.fields(Sensors)}
    names = [name for name in cell.parameters if not name.startswith("ageing.")]
    if table == "parameters":
        return {name: _parameter(name) for name in names}
    return dict.fromkeys(
        [*names, *(name.removesuffix(".scale") for name in names)], Key(plain, "1")
    )


def _scaled(name: str, keys: Mapping[str, Key]) -> str:
    """A property that is a curve spreads through its scale."""
    return f"{name}.scale" if f"{name}.scale" in keys else name


def _flattened(
    table: str, content: Any, keys: Mapping[str, Key], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """TOML reads ``negative.radius = 1`` as a table in a table."""
    joint = "_" if table == "sensors" else "."
    for word, value in content.items():
        name = f"{prefix}{word}"
        below = [key for key in keys if key.startswith(name + joint)]
        if (
            isinstance(value, Mapping)
            and below
            and (name not in keys or f"{name}{joint}{next(iter(value), '')}" in below)
        ):
            yield from _flattened(table, value, keys, name + joint)
        elif name in keys:
            yield name, value
        else:
            raise InputError(f"In [{table}]: {unknown('key', name, keys)}")


def _relative_spread(name: str, value: Any) -> Distribution:
    if not 0 < (deviation := plain(name, value)) <= _LARGEST_SPREAD:
        raise InputError(
            f'{name} is a relative standard deviation above 0 and up to {_LARGEST_SPREAD:.0%}, such as "2%", not '
            f"{value!r:.80}. For factors, give a distribution such as {{ uniform = [0.9, 1.1] }}."
        )
    return Exponentiated(Normal(0.0, deviation))


def _measured(unit: str) -> Key:
    return (
        Key(temperature, "degC")
        if unit == "K"
        else Key(functools.partial(quantity, unit=unit), unit)
    )


def _parameter(name: str) -> Key:
    unit = None if "." in name else _PARAMETER_UNITS.get(name.rpartition("_")[2])
    return _measured(unit) if unit else Key(number)


def _sensor(setting: str, cell: Cell) -> Key:
    channel, _, fault = setting.partition("_")
    unit = _SENSOR_UNITS.get(channel, "1")
    unit = {"gain_error": "1", "delay": "s", "drift": f"{unit}/h"}.get(fault, unit)
    return Key(
        lambda name, value: getattr(
            Sensors.load({setting: value}, capacity=cell.nominal_capacity), setting
        ),
        unit,
    )


def _peak(name: str, value: Any, cell: Cell) -> float:
    """In A. Power counts at the voltage of half charge."""
    if isinstance(value, str) and value.rstrip().endswith("W"):
        return quantity(name, value, "W") / float(cell.ocv(0.5))
    return amperes(name, value, cell.nominal_capacity)


def _protocol(name: str, value: Any) -> str:
    return "\n".join(
        text(name, step) for step in (value if isinstance(value, list | tuple) else [value])
    )


def _variable(name: str, value: Any) -> float | str:
    return value if isinstance(value, str) else number(name, value)
