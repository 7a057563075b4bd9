"""Programs: compiled routines, which are kept in the cache on disk under their recipes."""

import io
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from celltruth.compiler import native, table
from celltruth.compiler.cache import cached
from celltruth.compiler.lowering import lower
from celltruth.compiler.recipe import Recipe
from celltruth.compiler.routine import Routine
from celltruth.core.arrays import Array
from celltruth.core.progress import progress


@dataclass(frozen=True)
class Program:
    """Machine code, and what a machine must know in order to run it.

    Attributes:
        entry_points: The functions to call.
        lanes: The number of runs that it makes side by side.
        slices: The slots of each of the routine's blocks.
        slots: The number of slots, with the scratch slots.
        margin: The number of slots before and after those, which the code may read and ignore.
        tables: The entries of all tables.
        table_starts: Where each of the recipe's tables starts among those. It is None for one that
            the code does not read.
    """

    entry_points: native.EntryPoints
    lanes: int
    slices: dict[str, slice]
    slots: int
    margin: int
    tables: Array
    table_starts: list[int | None]

    def with_tables_of(self, recipe: Recipe) -> Self:
        entries = self.tables.copy()
        for start, look_up in zip(self.table_starts, recipe.tables, strict=True):
            if start is not None:
                contents = table.contents(look_up).ravel()
                entries[start : start + contents.size] = contents
        return replace(self, tables=entries)


# Loaded code is never unloaded, so each program is loaded only once.
_loaded: dict[str, Program] = {}


def program_for(recipe: Recipe, write: Callable[[], Routine], lanes: int) -> Program:
    """Return a recipe's program. Only if the cache lacks it is ``write`` asked for the routine."""
    key = f"{recipe.digest} {lanes} {native.target()}"
    if key not in _loaded:
        _loaded[key] = _load(cached(key, lambda: _compile(recipe, write, lanes)), lanes)
    return _loaded[key].with_tables_of(recipe)


def _compile(recipe: Recipe, write: Callable[[], Routine], lanes: int) -> bytes:
    with progress("Preparing machine code (slow only the first time for a model)"):
        routine = write()
        lowered = lower(routine, lanes, native.vector_width())
        code = native.object_code(lowered.text)
    layout = {
        "slices": {name: [each.start, each.stop] for name, each in routine.memory.slices.items()},
        "slots": lowered.slots,
        # A move loads whole vectors, and then drops what lies beside its field.
        "margin": 2 * routine.memory.extent,
        "table_starts": [lowered.table_starts.get(each.name()) for each in recipe.tables],
    }
    file = io.BytesIO()
    for part in np.array(json.dumps(layout)), lowered.tables, np.frombuffer(code, np.uint8):
        np.save(file, part)
    return file.getvalue()


def _load(stored: bytes, lanes: int) -> Program:
    file = io.BytesIO(stored)
    layout = json.loads(np.load(file).item())
    layout["slices"] = {name: slice(*ends) for name, ends in layout["slices"].items()}
    tables = np.load(file)
    return Program(native.link(np.load(file).tobytes()), lanes, tables=tables, **layout)
