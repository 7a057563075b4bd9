"""The tables in a MATLAB file, in any of its three formats.

A table is a struct of vectors or a matrix. A struct of cell arrays holds one table for each cell.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats import matfile, matfile_hdf5, matfile_level4
from celltruth.readers.formats.array_table import LazyText, table_of_arrays
from celltruth.readers.formats.mat_values import MatValue, column_of_cells, is_single
from celltruth.readers.labels import Choices

ENDINGS = (".mat",)

_LabelledVector = tuple[str, NDArray[np.number] | LazyText]


def recognises(data: bytes) -> bool:
    """Return whether a file was saved by MATLAB."""
    return any(parser.recognises(data) for parser in (matfile_hdf5, matfile, matfile_level4))


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the tables of a MATLAB file, each named by the path to its struct or matrix."""
    variables = _variables(source, data)
    found = _all_tables(source, variables, choices)
    if not any(table.kinds for table in found):
        # Single values are more often settings or summaries than samples, so they come last.
        found = _all_tables(source, _with_single_values_joined(variables), choices)
    if not found:
        message = (
            f"{source} holds no struct of vectors. "
            "Convert a table with table2struct(t, 'ToScalar', true)."
        )
        raise FileError(Note(message, ReadingKind.NO_DATA))
    return found


def _variables(source: str, data: bytes) -> dict[str, MatValue]:
    if matfile.recognises(data):
        return matfile.MatFile(data, limits.MAX_BYTES).variables()
    if matfile_hdf5.recognises(data):
        return matfile_hdf5.variables(source, data)
    return matfile_level4.variables(data)


def _all_tables(source: str, variables: MatValue, choices: Choices) -> list[FileTable]:
    found = list(islice(_tables_in(source, variables, (), choices), limits.MAX_RECORDS + 1))
    limits.check_limit(source, len(found), limits.MAX_RECORDS, "records")
    return found


def _tables_in(
    source: str, value: MatValue, path: tuple[str, ...], choices: Choices
) -> Iterator[FileTable]:
    """Yield the tables that a value is, if any, and then those that are nested in it."""
    if isinstance(value, np.ndarray):
        yield from _table(source, _columns_of_matrix(value), path, choices)
    elif isinstance(value, list):
        numbered = {str(number): item for number, item in enumerate(value, start=1)}
        yield from _table(source, _columns_of_struct(numbered), path, choices)
        for name, item in numbered.items():
            yield from _tables_in(source, item, (*path, name), choices)
    elif isinstance(value, dict):
        yield from _tables_of_struct(source, value, path, choices)
        for name, child in value.items():
            yield from _tables_in(source, child, (*path, name), choices)


def _table(
    source: str, columns: list[_LabelledVector], path: tuple[str, ...], choices: Choices
) -> list[FileTable]:
    """Return the table of some columns in a list, which is empty if there are none."""
    if not columns:
        return []
    return [table_of_arrays(source, ".".join(path), columns, columns[0][1].size, choices)]


def _tables_of_struct(
    source: str, fields: dict[str, MatValue], path: tuple[str, ...], choices: Choices
) -> Iterator[FileTable]:
    """Yield the table of a struct's vectors, and one for each position in its cell arrays.

    So ``time{2}``, ``current{2}`` and ``voltage{2}`` make the record "2". The struct's own vectors,
    such as a time that all tests share, belong to each record.
    """
    own_tables = _table(source, _columns_of_struct(fields), path, choices)
    yield from own_tables
    own_kinds = {kind for table in own_tables for kind in table.kinds}

    for number, cells in enumerate(_cells_by_position(fields), start=1):
        sizes = {cell.size for cell in cells.values() if isinstance(cell, np.ndarray)}
        shared = {name: value for name, value in fields.items() if _size(value) in sizes}
        for table in _tables_of_struct(source, shared | cells, (*path, str(number)), choices):
            repeats_own_table = bool(own_kinds) and table.kinds <= own_kinds
            if not repeats_own_table:
                yield table


def _size(value: MatValue) -> int | None:
    return value.size if isinstance(value, np.ndarray | LazyText) else None


def _cells_by_position(fields: dict[str, MatValue]) -> list[dict[str, MatValue]]:
    """Return the first cell of each cell array by the array's name, then the second, and so on."""
    positions: list[dict[str, MatValue]] = []
    for name, cells in fields.items():
        if isinstance(cells, list):
            positions += [{} for _ in range(len(cells) - len(positions))]
            for position, cell in zip(positions, cells, strict=False):
                if not isinstance(cell, dict):
                    position[name] = cell
    return positions


def _with_single_values_joined(value: MatValue) -> MatValue:
    """Return a value in which cell arrays and struct arrays of single values have become columns.

    ``num2cell``, ``readcell`` and ``table2struct`` store a table in this way.
    """
    if isinstance(value, dict):
        return {name: _with_single_values_joined(child) for name, child in value.items()}
    if not isinstance(value, list):
        return value
    if len(value) > 1 and all(map(is_single, value)):
        return column_of_cells(value)

    rows = [item for item in value if isinstance(item, dict) and all(map(is_single, item.values()))]
    if 1 < len(rows) == len(value):
        return {name: column_of_cells([row.get(name) for row in rows]) for name in rows[0]}
    return [_with_single_values_joined(item) for item in value]


def _columns_of_matrix(array: NDArray[np.number]) -> list[_LabelledVector]:
    """Return the unlabelled columns of a real matrix, whose longer side is taken for the rows."""
    is_real_matrix = array.dtype.kind in "fiu" and array.ndim == 2
    if not is_real_matrix or not 0 < min(array.shape) <= limits.MAX_COLUMNS:
        return []
    height, width = array.shape
    columns = array.T if height >= width else array
    return [("", values) for values in columns]


def _columns_of_struct(fields: dict[str, MatValue]) -> list[_LabelledVector]:
    """Return the vectors of a struct that have its most common length."""
    vectors: list[_LabelledVector] = []
    for name, value in fields.items():
        if isinstance(value, LazyText) and value.size > 1:
            vectors.append((name, value))
        elif isinstance(value, np.ndarray) and value.ndim == 1 and value.size:
            if value.dtype.kind == "c":
                vectors += [(f"Re({name})", value.real), (f"Im({name})", value.imag)]
            else:
                vectors.append((name, value))

    counts = Counter(values.size for _, values in vectors if isinstance(values, np.ndarray))
    if not counts or len(vectors) < 2:
        return []
    row_count = max(counts, key=lambda size: (counts[size], size))
    return [(name, values) for name, values in vectors if values.size == row_count]
