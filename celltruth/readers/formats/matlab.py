"""MATLAB's structs of vectors, and its matrices."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from celltruth.core.errors import FileError
from celltruth.readers.formats.matfile import MatFile, Texts
from celltruth.readers.formats.shared import MAX_BYTES, limit, of_arrays
from celltruth.readers.headers import MAX_COLUMNS
from celltruth.readers.labels import Choices
from celltruth.readers.table import MAX_RECORDS, Table


def recognises(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")


def tables(source: str, data: bytes, choices: Choices) -> list[Table]:
    if data.startswith(b"MATLAB 7.3"):
        raise FileError(
            f"{source} is in MATLAB's format 7.3. Save it again with save(name, '-v7')."
        )
    found = list(
        islice(_structs(source, MatFile(data, MAX_BYTES).variables(), (), choices), MAX_RECORDS + 1)
    )
    limit(source, len(found), MAX_RECORDS, "records")
    if not found:
        raise FileError(
            f"{source} holds no struct of vectors. Convert a table with table2struct(t, 'ToScalar', true)."
        )
    return found


def _structs(source: str, node: Any, path: tuple[str, ...], choices: Choices) -> Iterator[Table]:
    """Every struct's vectors of its commonest length as a table, and every matrix as a table without names."""
    if (
        isinstance(node, np.ndarray)
        and node.dtype.kind in "fiu"
        and node.ndim == 2
        and 0 < min(node.shape) <= MAX_COLUMNS
    ):
        matrix = node if len(node) >= node.shape[1] else node.T
        yield of_arrays(
            source, ".".join(path), [("", values) for values in matrix.T], len(matrix), choices
        )
    if isinstance(node, list):
        node = {str(index + 1): item for index, item in enumerate(node)}
    if not isinstance(node, dict):
        return
    vectors = []
    for name, values in node.items():
        is_vector = isinstance(values, np.ndarray) and values.ndim == 1 and values.size
        if is_vector and values.dtype.kind == "c":
            vectors += [(f"Re({name})", values.real), (f"Im({name})", values.imag)]
        elif is_vector or (isinstance(values, Texts) and values.size > 1):
            vectors.append((name, values))
    sizes = Counter(values.size for _, values in vectors if isinstance(values, np.ndarray))
    if sizes and len(vectors) > 1:
        size = max(sizes, key=lambda size: (sizes[size], size))
        yield of_arrays(
            source,
            ".".join(path),
            [item for item in vectors if item[1].size == size],
            size,
            choices,
        )
    for name, child in node.items():
        yield from _structs(source, child, (*path, name), choices)
