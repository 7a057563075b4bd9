"""What the formats share: limits of size, and tables made of arrays."""

import struct
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.errors import FileError
from celltruth.readers.formats.matfile import Texts
from celltruth.readers.labels import Choices, recognise
from celltruth.readers.table import Table

MAX_BYTES, MAX_ROWS, MAX_PACKING = 2**30, 20_000_000, 200
CHUNK = 2**22


def limit(source: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise FileError(
            f"{source} holds more than {limit:,} {what}, which is the limit. Export it in parts."
        )


def check_packing(source: str, packed: int, unpacked: int) -> None:
    limit(source, unpacked, MAX_BYTES, "bytes when unpacked")
    if unpacked > 8 * CHUNK + MAX_PACKING * packed:
        raise FileError(
            f"{source} is packed over {MAX_PACKING} times, which is the limit. Unpack it or save it again."
        )


def of_arrays(
    source: str, name: str, columns: list[tuple[str, Any]], size: int, choices: Choices
) -> Table:
    """A table called ``name``, of labelled columns that each have ``size`` rows."""

    @cache
    def cells(index: int) -> pa.Array:
        label, values = columns[index]
        if not isinstance(values, Texts):
            return pa.array(values.astype(float)) if isinstance(values, np.ndarray) else values
        with suppress(ValueError, struct.error):
            if len(texts := values.decode()) == size:
                return pc.utf8_trim_whitespace(pa.array(texts, pa.large_string()))
        raise FileError(f"Cannot read {source}: {label!r} is damaged.")

    limit(source, size, MAX_ROWS, "rows")
    names, rows = [label for label, _ in columns], np.arange(size)
    return Table(
        source,
        names,
        recognise(names, [], choices),
        cells,
        rows,
        rows + 1,
        0 * rows,
        [name],
        place="row",
    )
