"""Our own JSON form of a cell, which mirrors its dataclasses."""

import dataclasses
from typing import Any

from celltruth.cells.cell import Cell
from celltruth.cells.curve import Curve, Table
from celltruth.cells.parts import Phase
from celltruth.core.errors import FileError, InputError, unknown
from celltruth.core.files import PathLike, open_document, save_document

VERSION = 1


def write_cell(cell: Cell, path: PathLike) -> None:
    save_document(path, "cell", VERSION, dataclasses.asdict(cell))


def read_cell(document: Any, path: PathLike) -> Cell:
    _, body = open_document(document, path, "cell", VERSION)
    try:
        return _build(Cell, body, "")
    except InputError as error:
        raise FileError(f"{path}: {error}") from None


def _build(kind: Any, body: Any, prefix: str) -> Any:
    if not isinstance(body, dict):
        raise InputError(f"{prefix[:-1]} must be an object with named fields, not {body!r:.80}.")
    fields = {entry.name: entry for entry in dataclasses.fields(kind)}
    for name in body.keys() - fields.keys():
        raise unknown("field", prefix + name, [prefix + known for known in fields])
    for name, entry in fields.items():
        if name not in body and entry.default is entry.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{name} is missing.")
    values = {name: _value(fields[name], value, f"{prefix}{name}.") for name, value in body.items()}
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(f"{prefix[:-1]}: {error}" if prefix else str(error)) from None


def _value(entry: dataclasses.Field[Any], value: Any, prefix: str) -> Any:
    if entry.name == "phases" and isinstance(value, list):
        return [_build(Phase, phase, f"{prefix}{index}.") for index, phase in enumerate(value)]
    if entry.name == "tables":
        if not isinstance(value, dict):
            raise InputError(f"{prefix[:-1]} must be an object of tables by name.")
        return {name: _build(Table, table, f"{prefix}{name}.") for name, table in value.items()}
    kind = Curve if "variables" in entry.metadata else entry.metadata.get("kind")
    return (
        _build(kind, value, prefix)
        if isinstance(value, dict) and dataclasses.is_dataclass(kind)
        else value
    )
