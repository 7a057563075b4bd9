"""Read the JSON file that ``Cell.save`` writes. ``layout.py`` describes it."""

import dataclasses
from collections.abc import Mapping

from celltruth.cells import doubts
from celltruth.cells.cell import Cell, with_initial_conditions
from celltruth.cells.curve import Curve
from celltruth.cells.curve_table import CurveTable
from celltruth.cells.layout import FILE_KIND, FILE_VERSION, INITIAL_CONDITIONS
from celltruth.cells.parameters import Part
from celltruth.cells.parts import Phase, PorousLayer, check_given_efficiency
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike, open_document
from celltruth.core.units import fraction, kelvin

_CONDITION_CHECKS = {"soc": fraction, "temperature": kelvin, "ambient": kelvin}


def read_cell(document: object, path: PathLike) -> Cell:
    """Return the cell in a parsed JSON document. ``path`` names its file in errors.

    Raises:
        FileError: The document is not a cell, or one of its fields cannot be used.
    """
    _, body = open_document(document, path, FILE_KIND, FILE_VERSION)
    try:
        initial_conditions = _read_initial_conditions(body.pop(INITIAL_CONDITIONS, {}))
        with doubts.silenced():
            cell = _read_dataclass(Cell, body, "")
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    doubts.warn_about_cell(cell)
    return with_initial_conditions(cell, initial_conditions)


def _read_initial_conditions(body: object) -> dict[str, float]:
    if not isinstance(body, dict):
        raise InputError(f"{INITIAL_CONDITIONS} must be an object, not {body!r:.80}.")
    conditions = {}
    for key, value in body.items():
        if key not in _CONDITION_CHECKS:
            raise unknown("initial condition", key, _CONDITION_CHECKS)
        conditions[key] = _CONDITION_CHECKS[key](f"{INITIAL_CONDITIONS}.{key}", value)
    return conditions


def _read_dataclass(kind: type[Part], body: object, name: str) -> Part:
    """Return a dataclass from a JSON object. ``name`` is its dotted name, or empty for the cell."""
    if not isinstance(body, dict):
        raise InputError(f"{name} must be an object with named fields, not {body!r:.80}.")
    prefix = f"{name}." if name else ""
    fields = {entry.name: entry for entry in dataclasses.fields(kind)}
    for key in body:
        if key not in fields:
            raise unknown("field", prefix + key, [prefix + known for known in fields])
    for key, entry in fields.items():
        has_no_default = entry.default is entry.default_factory is dataclasses.MISSING
        if has_no_default and key not in body:
            raise InputError(f"{prefix}{key} is missing.")

    values = {
        key: _read_field(key, fields[key].metadata, value, prefix + key)
        for key, value in body.items()
    }
    try:
        part = kind(**values)
    except InputError as error:
        raise InputError(f"{name}: {error}" if name else str(error)) from None
    if isinstance(part, PorousLayer):
        check_given_efficiency(part, prefix, values.get("transport_efficiency"))
    return part


def _read_field(key: str, metadata: Mapping[str, object], value: object, name: str) -> object:
    """Return the value of a field, with dataclasses in place of its JSON objects."""
    if key == "phases" and isinstance(value, list):
        return [_read_dataclass(Phase, phase, f"{name}.{k}") for k, phase in enumerate(value)]
    if key == "tables":
        if not isinstance(value, dict):
            raise InputError(f"{name} must be an object of tables by name.")
        return {
            label: _read_dataclass(CurveTable, table, f"{name}.{label}")
            for label, table in value.items()
        }
    kind = Curve if "variables" in metadata else metadata.get("kind")
    if isinstance(value, dict) and isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return _read_dataclass(kind, value, name)
    return value
