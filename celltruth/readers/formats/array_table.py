"""Make a table from columns that a format has already parsed."""

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.labels import Choices, recognise


@dataclass(frozen=True)
class LazyText:
    """A column of ``size`` strings, which are decoded only if they are needed."""

    size: int
    decode: Callable[[], list[str]]


def table_of_arrays(
    source: str,
    name: str,
    columns: Sequence[tuple[str, NDArray[np.number] | pa.Array | LazyText]],
    row_count: int,
    choices: Choices,
) -> FileTable:
    """Return a table of labelled columns.

    Args:
        source: The path of the file.
        name: The name of the table, if the file can hold several.
        columns: The label and the values of each column.
        row_count: The length of every column.
        choices: What the user says of the columns.
    """
    limits.check_limit(source, row_count, limits.MAX_ROWS, "rows")

    @cache
    def read_cells(index: int) -> pa.Array:
        label, values = columns[index]
        if isinstance(values, LazyText):
            return _decode(source, label, values)
        if isinstance(values, np.ndarray):
            return pa.array(values.astype(float))
        return values

    labels = [label for label, _ in columns]
    rows = np.arange(row_count)
    return FileTable(
        source=source,
        labels=labels,
        roles=recognise(labels, [], choices),
        read_cells=read_cells,
        rows=rows,
        line_numbers=rows + 1,
        blocks=np.zeros_like(rows),
        block_names=[name],
    )


def _decode(source: str, label: str, column: LazyText) -> pa.Array:
    with suppress(ValueError, struct.error):
        strings = column.decode()
        if len(strings) == column.size:
            return pc.utf8_trim_whitespace(pa.array(strings, pa.large_string()))
    raise FileError(Note(f"Cannot read {source}: {label!r} is damaged.", ReadingKind.UNREADABLE))
