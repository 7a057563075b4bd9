"""Find a cell by its name, its file or its PyBaMM parameters."""

import importlib
import os
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Union

from celltruth.cells import builtin
from celltruth.cells.bpx.read import read_bpx
from celltruth.cells.cell import Cell
from celltruth.cells.document import read_cell
from celltruth.cells.pybamm.convert import NAME_PREFIX, from_pybamm
from celltruth.core.errors import FileError, InputError, UnknownName, unknown
from celltruth.core.files import PathLike, read_json

if TYPE_CHECKING:
    from pybamm import ParameterValues

# This is everything that ``load_cell`` takes.
CellSource: TypeAlias = Union[Cell, PathLike, "ParameterValues"]

_SOURCES = (
    'a built-in name, the path of a BPX or saved cell file, "pybamm:NAME" or a ParameterValues'
)


def builtin_names() -> list[str]:
    """Return the names of the built-in cells. Each is a module of the package ``builtin``."""
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(builtin.__path__)]


def load_cell(source: CellSource) -> Cell:
    """Return a cell, given its name, its file or its PyBaMM parameters.

    Args:
        source: The name of a built-in cell, such as ``"lg-m50"``; the path of a Battery Parameter
            eXchange (BPX) file or of a file from ``Cell.save``; ``"pybamm:NAME"`` for one of
            PyBaMM's parameter sets; or a ``pybamm.ParameterValues``. A cell is returned as it is.

    Returns:
        The cell. Its ``notes`` say what was chosen, approximated or left unused.

    Raises:
        InputError: There is no such cell, or its data cannot be used.
    """
    if isinstance(source, Cell):
        return source
    if _is_parameter_values(source):
        return from_pybamm(source)
    if isinstance(source, str):
        return _load_named(source)
    if isinstance(source, os.PathLike):
        return _load_file(source)
    raise InputError(f"A cell is given by {_SOURCES}, not {source!r:.80}.")


def _is_parameter_values(source: object) -> bool:
    """Recognise PyBaMM's class by its name, since PyBaMM is optional and slow to import."""
    return any(base.__name__ == "ParameterValues" for base in type(source).__mro__)


def _load_named(name: str) -> Cell:
    if name in builtin_names():
        module_name = name.replace("-", "_")
        return importlib.import_module(f"{builtin.__name__}.{module_name}").CELL
    if name.startswith(NAME_PREFIX):
        return from_pybamm(name.removeprefix(NAME_PREFIX))
    looks_like_path = any(sign in name for sign in (".", "/", os.sep))
    # Unlike ``Path.exists``, this takes a name that is empty or too long for a file.
    if looks_like_path or os.path.exists(name):  # noqa: PTH110
        return _load_file(name)
    raise UnknownName(f"{unknown('cell', name, builtin_names())} A cell is given by {_SOURCES}.")


def _load_file(source: PathLike) -> Cell:
    path = Path(source).expanduser()
    document = read_json(path)
    if isinstance(document, dict):
        if "format" in document:
            return read_cell(document, path)
        if "Header" in document or "Parameterisation" in document:
            return read_bpx(document, path)
    raise FileError(
        f'{path} is neither a BPX file, which has a "Header", '
        'nor a saved cell, which has a "format".'
    )
