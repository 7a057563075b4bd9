"""Find a cell by its name."""

import importlib
import pkgutil
from typing import Any

from celltruth.cells import builtin
from celltruth.cells.cell import Cell
from celltruth.errors import unknown


def builtin_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(builtin.__path__)]


def load_cell(source: Any) -> Cell:
    """A built-in cell by name."""
    if isinstance(source, Cell):
        return source
    if source not in builtin_names():
        raise unknown("cell", source, builtin_names())
    return importlib.import_module(f"{builtin.__name__}.{source.replace('-', '_')}").CELL
