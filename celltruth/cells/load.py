"""Find a cell by its name, its file or its PyBaMM parameters."""

import importlib
import os
import pkgutil
from pathlib import Path
from typing import Any

from celltruth.cells import builtin
from celltruth.cells.bpx.read import read_bpx
from celltruth.cells.cell import Cell
from celltruth.cells.document import read_cell
from celltruth.cells.pybamm.convert import from_pybamm
from celltruth.core.errors import FileError, InputError, UnknownName, unknown
from celltruth.core.files import read_json

_SOURCES = (
    'a built-in name, the path of a BPX or saved cell file, "pybamm:NAME" or a ParameterValues'
)


def builtin_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(builtin.__path__)]


def load_cell(source: Any) -> Cell:
    """A cell from a built-in name, a BPX file, a file from ``Cell.save``, ``"pybamm:NAME"`` or a ``ParameterValues``.

    The cell's ``notes`` say what was chosen, approximated or left unused.

    Raises:
        InputError: There is no such cell, or its data cannot be used.
    """
    if isinstance(source, Cell):
        return source
    if any(kind.__name__ == "ParameterValues" for kind in type(source).__mro__):
        return from_pybamm(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A cell is given by {_SOURCES}, not {source!r:.80}.")
    if source in builtin_names():
        return importlib.import_module(f"{builtin.__name__}.{str(source).replace('-', '_')}").CELL
    if isinstance(source, str) and source.startswith("pybamm:"):
        return from_pybamm(source.removeprefix("pybamm:"))
    if (
        isinstance(source, str)
        and not {".", "/", os.sep} & set(source)
        and not os.path.exists(source)
    ):  # noqa: PTH110
        raise UnknownName(
            f"{unknown('cell', source, builtin_names())} A cell is given by {_SOURCES}."
        )
    path = Path(source).expanduser()
    document = read_json(path)
    if isinstance(document, dict) and "format" in document:
        return read_cell(document, path)
    if isinstance(document, dict) and {"Header", "Parameterisation"} & document.keys():
        return read_bpx(document, path)
    raise FileError(
        f'{path} is neither a BPX file, which has a "Header", nor a saved cell, which has a "format".'
    )
