"""The sections of a BPX file. Each knows where it lies, and which of its fields have been read."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from celltruth.cells import names
from celltruth.cells.checks import checked
from celltruth.cells.curve import Curve, Property, property_value, trace
from celltruth.cells.names import FieldValues
from celltruth.core.errors import InputError, Note
from celltruth.core.units import number, positive

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

USER_DEFINED = "User-defined"


class Section:
    """A JSON object in a BPX file. A field whose value is null counts as absent.

    Attributes:
        fields: The values by key.
        path: The keys that lead to this section from the top of the file.
    """

    def __init__(self, fields: object, path: tuple[str, ...] = ()) -> None:
        self.path = path
        if not isinstance(fields, dict):
            raise InputError(
                f"{self.location()} must be an object with named fields, not {fields!r:.80}."
            )
        self.fields: dict[str, object] = {
            key: value for key, value in fields.items() if value is not None
        }
        self._taken: set[str] = set()
        self._sections: dict[str, Section] = {}

    def location(self, *keys: str) -> str:
        """Return the text by which a message names this section, or one of its fields."""
        return " / ".join([*self.path, *keys])

    def __contains__(self, key: str) -> bool:
        return key in self.fields

    def __getitem__(self, key: str) -> "Section":
        """Return a section inside this one. It is empty if the file lacks it."""
        if key not in self._sections:
            self._sections[key] = Section(self.fields.get(key, {}), (*self.path, key))
        return self._sections[key]

    def take(self, key: str) -> object:
        """Return a field's value, and mark the field as read."""
        value = self.peek(key)
        self._taken.add(key)
        return value

    def peek(self, key: str) -> object:
        """Return a field's value, and do not mark the field as read."""
        if key not in self.fields:
            raise InputError(f"{self.location(key)} is missing.")
        return _unquoted(self.fields[key])

    def number(self, key: str, low: float = -math.inf, high: float = math.inf) -> float:
        """Return a field that must be a number from ``low`` to ``high``."""
        return number(self.location(key), self.take(key), low, high)

    def positive(self, key: str) -> float:
        """Return a field that must be a number above zero."""
        return positive(self.location(key), self.take(key))

    def number_of_phase(
        self, key: str, phase_name: str, low: float = -math.inf, high: float = math.inf
    ) -> float:
        """Return a field that holds one number, or for a blend one number for each phase."""
        if isinstance(self.fields[key], dict):
            return self[key].number(phase_name, low, high)
        return self.number(key, low, high)

    def function(self, key: str, variable: str = "x") -> Property:
        """Return a field that is a number, an expression or a table, as a property of ``variable``.

        BPX calls the argument of every function x, whatever it stands for.
        """
        value = self.take(key)
        if not isinstance(value, str | dict):
            return self.number(key)
        try:
            curve = _curve(value)
            if variable == "x" and curve.variables:
                return curve
            return trace(lambda argument: property_value(curve, x=argument), variable)
        except InputError as error:
            raise InputError(f"{self.location(key)}: {error}") from None

    def values(
        self, part: type["DataclassInstance"], keys: Mapping[str, str], variable: str = "x"
    ) -> FieldValues:
        """Return checked values for fields of a dataclass. Those with a default may be absent.

        Args:
            part: The dataclass, such as ``Phase``.
            keys: The key in this section of each field that is wanted.
            variable: What the argument of the functions in this section stands for.
        """
        values = {}
        for field in dataclasses.fields(part):
            if field.name not in keys:
                continue
            key = keys[field.name]
            if key not in self and field.default is not dataclasses.MISSING:
                continue
            may_vary = "variables" in field.metadata
            value = self.function(key, variable) if may_vary else self.take(key)
            values[field.name] = checked(self.location(key), value, **field.metadata)
        return values

    def unread(self) -> Iterator[tuple["Section", str]]:
        """Yield the section and the key of each field that has not been read, at any depth."""
        for key in self.fields:
            if key in self._taken:
                continue
            if key in self._sections:
                yield from self._sections[key].unread()
            else:
                yield self, key


def _unquoted(value: object) -> object:
    """Read a finite number in quotes as that number, as the standard's own parser does."""
    if not isinstance(value, str):
        return value
    try:
        parsed = float(value)
    except ValueError:
        return value
    return parsed if math.isfinite(parsed) else value


def _curve(value: str | dict[str, list[float]]) -> Curve:
    """Return an expression or a table as a curve of x."""
    if isinstance(value, dict):
        if value.keys() != {"x", "y"}:
            raise InputError('A table has the lists "x" and "y", and nothing else.')
        return Curve.from_table(value["x"], value["y"])
    curve = Curve(value)
    other_variables = curve.variables - {"x"}
    if other_variables:
        raise InputError(f"An expression may depend on x alone, not on {other_variables.pop()}.")
    return curve


class BPXFile:
    """The main sections of a BPX file, and the notes that are made while it is read."""

    def __init__(self, document: object) -> None:
        self.root = Section(document)
        self.parameters = self.root["Parameterisation"]
        self.state = self.root["State"]
        self.cell = self.parameters["Cell"]
        self.user_defined = self.parameters[USER_DEFINED]
        self.initial_conditions = self.state["Initial conditions"]
        self.thermal_environment = self.state["Thermal environment"]
        self.notes: list[Note] = []

    def electrode(self, side: str) -> Section:
        """Return the section of the ``"negative"`` or the ``"positive"`` electrode."""
        return self.parameters[names.electrode(side)]
