"""Find damage in a shard's files. One file is held in memory at a time.

From version 2 of the format, a file holds a SHA-256 checksum of all of its bytes. A file of
version 1 has only Parquet's own checksums, which cover the values but not their description. So
every file is also decoded, and compared with what its footer and the table of runs say of it.
"""

import hashlib
import math
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from celltruth.data.write import label
from celltruth.datasets.manifest import Manifest, shard_name
from celltruth.datasets.store import Store

FIRST_VERSION_WITH_CHECKSUM = 2
_CHECKSUM_PREFIX = "celltruth-sha256:"
_BLANK_CHECKSUM = "0" * 64
# A table is encoded with this metadata, and ``with_checksum`` then fills it in.
BLANK_METADATA = {"celltruth.checksum": _CHECKSUM_PREFIX + _BLANK_CHECKSUM}
# This is what pyarrow raises for a file that it cannot decode.
_DECODING_ERRORS = (pa.ArrowException, OSError, ValueError)
_COLUMN_TYPES = (pa.int32(), pa.int64(), pa.float64(), pa.bool_(), pa.string())


class _Damaged(Exception):
    """A file contradicts itself."""


def with_checksum(content: bytes) -> bytes:
    """Return a file with its checksum filled in. That is the hash of the file with it blank."""
    before, prefix, rest = content.rpartition(_CHECKSUM_PREFIX.encode())
    after = rest[len(_BLANK_CHECKSUM) :]
    checksum = hashlib.sha256()
    for part in before, prefix, _BLANK_CHECKSUM.encode(), after:
        checksum.update(part)
    return b"".join([before, prefix, checksum.hexdigest().encode(), after])


def is_whole(store: Store, manifest: Manifest, shard: int) -> bool:
    """Return whether all the files of a shard are as they were written.

    Raises:
        FileError: The system cannot read a file, which says nothing of its content.
    """
    runs = manifest.runs_of(shard)
    try:
        summaries = _checked_file(store, manifest, "runs", shard)
        table = _read_columns(summaries, [label("run"), "Rows / 1"])
        run_numbers, rows = (column.to_pylist() for column in table.columns)
        if run_numbers != list(runs):
            return False
        series = _checked_file(store, manifest, "series", shard)
        if _count_rows(series, label("run")) != Counter(dict(zip(runs, rows, strict=True))):
            return False
        if "spectra" not in manifest.kinds:
            return True
        spectra = _checked_file(store, manifest, "spectra", shard)
        runs_of_a_cell = manifest.runs // manifest.cells
        return all(cell * runs_of_a_cell in runs for cell in _count_rows(spectra, label("cell")))
    except _Damaged:
        return False


def _checked_file(store: Store, manifest: Manifest, kind: str, shard: int) -> pq.ParquetFile:
    with store.open(shard_name(kind, shard)) as stored:
        content = stored.read()
    if manifest.version >= FIRST_VERSION_WITH_CHECKSUM and with_checksum(content) != content:
        raise _Damaged
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        for group in range(file.num_row_groups):
            _check_row_group(file, group)
    except _DECODING_ERRORS:
        raise _Damaged from None
    return file


def _check_row_group(file: pq.ParquetFile, group: int) -> None:
    """Decode a group of rows, and compare its size, labels and ranges with those in the footer."""
    table = file.read_row_group(group, use_threads=False)
    table.validate(full=True)
    stated = file.metadata.row_group(group)
    if table.num_rows != stated.num_rows or table.num_columns != stated.num_columns:
        raise _Damaged
    for index, heading in enumerate(table.column_names):
        column = table.column(index)
        chunk = stated.column(index)
        if chunk.path_in_schema != heading or column.type not in _COLUMN_TYPES:
            raise _Damaged
        if not pa.types.is_string(column.type):
            _check_range(column, chunk.statistics)


def _check_range(column: pa.ChunkedArray, statistics: pq.Statistics | None) -> None:
    """Readers skip a group of rows by its stated range, so a wrong one would hide rows."""
    extremes = pc.min_max(column).as_py()
    if extremes["min"] is None or math.isnan(extremes["min"]):
        return
    if statistics is None or extremes != {"min": statistics.min, "max": statistics.max}:
        raise _Damaged


def _read_columns(file: pq.ParquetFile, headings: list[str]) -> pa.Table:
    if not set(headings) <= set(file.schema_arrow.names):
        raise _Damaged  # Some other table has taken the file's place.
    return file.read(headings)


def _count_rows(file: pq.ParquetFile, heading: str) -> Counter[int]:
    """Return how many rows have each value of a column."""
    counts = pc.value_counts(_read_columns(file, [heading])[heading]).to_pylist()
    return Counter({entry["values"]: entry["counts"] for entry in counts})
