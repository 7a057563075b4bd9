"""The tables in a MATLAB file, which are its structs of vectors and its matrices."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from celltruth.core.errors import FileError, Note
from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats.array_table import LazyText, table_of_arrays
from celltruth.readers.formats.matfile import BYTE_ORDER_MARK, MatFile, MatValue
from celltruth.readers.kinds import ReadingKind
from celltruth.readers.labels import Choices

ENDINGS = (".mat",)

_LabelledVector = tuple[str, NDArray[np.number] | LazyText]


def recognises(data: bytes) -> bool:
    """Return whether a file was saved by MATLAB."""
    return data.startswith(b"MATLAB") and data[BYTE_ORDER_MARK] in (b"IM", b"MI")


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the tables of a MATLAB file, each named by the path to its struct or matrix."""
    if data.startswith(b"MATLAB 7.3"):
        message = f"{source} is in MATLAB's format 7.3. Save it again with save(name, '-v7')."
        raise FileError(Note(message, ReadingKind.UNREADABLE))

    variables = MatFile(data, limits.MAX_BYTES).variables()
    found = list(islice(_tables_in(source, variables, (), choices), limits.MAX_RECORDS + 1))
    limits.check_limit(source, len(found), limits.MAX_RECORDS, "records")
    if not found:
        message = (
            f"{source} holds no struct of vectors. "
            "Convert a table with table2struct(t, 'ToScalar', true)."
        )
        raise FileError(Note(message, ReadingKind.NO_DATA))
    return found


def _tables_in(
    source: str, value: MatValue, path: tuple[str, ...], choices: Choices
) -> Iterator[FileTable]:
    """Yield the table that a value is, if any, and then those that are nested in it."""
    if isinstance(value, list):
        value = {str(number): item for number, item in enumerate(value, start=1)}

    columns = []
    if isinstance(value, np.ndarray):
        columns = _columns_of_matrix(value)
    elif isinstance(value, dict):
        columns = _columns_of_struct(value)
    if columns:
        row_count = columns[0][1].size
        yield table_of_arrays(source, ".".join(path), columns, row_count, choices)

    if isinstance(value, dict):
        for name, child in value.items():
            yield from _tables_in(source, child, (*path, name), choices)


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
