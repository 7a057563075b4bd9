"""A JSON object that knows where it lies in its file, and which of its fields have been read."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

from celltruth.cells.checks import checked
from celltruth.cells.curve import Curve, Property, evaluate, trace
from celltruth.core.errors import InputError
from celltruth.core.units import number


class Section:
    def __init__(self, fields: Any, path: str = "") -> None:
        if not isinstance(fields, dict):
            raise InputError(
                f"{path[:-3]} must be an object with named fields, not {fields!r:.80}."
            )
        self.fields = {key: value for key, value in fields.items() if value is not None}
        self.path = path
        self._read: dict[str, Section | None] = {}

    def __contains__(self, key: str) -> bool:
        return key in self.fields

    def __getitem__(self, key: str) -> "Section":
        """The section inside, which is empty if the file lacks it."""
        self._read[key] = inner = self._read.get(key) or Section(
            self.fields.get(key, {}), f"{self.path}{key} / "
        )
        return inner

    def take(self, key: str) -> Any:
        if key not in self.fields:
            raise InputError(f"{self.path}{key} is missing.")
        self._read[key] = None
        with contextlib.suppress(
            ValueError
        ):  # The standard's own parser takes a number in quotes too.
            if isinstance(self.fields[key], str) and math.isfinite(
                value := float(self.fields[key])
            ):
                return value
        return self.fields[key]

    def number(self, key: str, low: float = -math.inf, high: float = math.inf) -> float:
        return number(self.path + key, self.take(key), low, high)

    def function(self, key: str, variable: str = "x") -> Property:
        """A number, an expression or a table in ``x``, as a property of ``variable``."""
        value = self.take(key)
        if not isinstance(value, str | dict):
            return self.number(key)
        try:
            if isinstance(value, dict) and value.keys() != {"x", "y"}:
                raise InputError('A table has the lists "x" and "y", and nothing else.')
            curve = (
                Curve(value) if isinstance(value, str) else Curve.from_table(value["x"], value["y"])
            )
            if strangers := curve.variables - {"x"}:
                raise InputError(f"An expression may depend on x alone, not on {strangers.pop()}.")
            return (
                curve
                if variable == "x" and curve.variables
                else trace(lambda v: evaluate(curve, x=v), variable)
            )
        except InputError as error:
            raise InputError(f"{self.path}{key}: {error}") from None

    def values(self, kind: Any, names: Mapping[str, str], variable: str = "x") -> dict[str, Any]:
        """The named fields of a dataclass, each checked. Those that have a default may be absent."""
        found = {}
        for entry in dataclasses.fields(kind):
            if (key := names.get(entry.name)) and (
                key in self or entry.default is dataclasses.MISSING
            ):
                value = (
                    self.function(key, variable)
                    if "variables" in entry.metadata
                    else self.take(key)
                )
                found[entry.name] = checked(self.path + key, value, **entry.metadata)
        return found

    def unread(self) -> Iterator[str]:
        for key in self.fields:
            if key not in self._read:
                yield self.path + key
            elif inner := self._read[key]:
                yield from inner.unread()
