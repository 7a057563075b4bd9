"""Parquet files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats.array_table import table_of_arrays
from celltruth.readers.labels import Choices

ENDINGS = (".parquet", ".pq")

_BYTES_PER_NUMBER = 8


def recognises(data: bytes) -> bool:
    """Return whether a file is in the Parquet format."""
    return data.startswith(b"PAR1")


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the one table of a Parquet file, without its nested and binary columns."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    metadata = file.metadata
    limits.check_limit(source, metadata.num_rows, limits.MAX_ROWS, "rows")
    limits.check_limit(source, metadata.num_columns, limits.MAX_COLUMNS, "columns")
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    stated_size = sum(group.total_byte_size for group in groups)
    size = max(stated_size, _BYTES_PER_NUMBER * metadata.num_rows * metadata.num_columns)
    _check_unpacked_size(source, size)

    # Each row may repeat one long string, so text stays in its dictionary until it is measured.
    names = [field.name for field in file.schema_arrow if _is_plain(field.type)]
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names).read(names)
    table.validate(full=True)

    columns = []
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        values = chunks.combine_chunks()
        if pa.types.is_dictionary(values.type):
            size += pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
            _check_unpacked_size(source, size)
        columns.append(_as_numbers_or_text(name, values))
    if not table.num_rows:
        return []
    return [table_of_arrays(source, "", columns, table.num_rows, choices)]


def _check_unpacked_size(source: str, size: int) -> None:
    limits.check_limit(source, size, 2 * limits.MAX_BYTES, "bytes when unpacked")


def _is_plain(data_type: pa.DataType) -> bool:
    return not pa.types.is_nested(data_type) and "binary" not in str(data_type)


def _as_numbers_or_text(name: str, values: pa.Array) -> tuple[str, pa.Array]:
    """Return a column's label, and its values as floats or as strings."""
    if pa.types.is_duration(values.type):
        seconds = values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return f"{name} / s", pa.array(seconds)
    if pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
        return name, values.cast(pa.float64(), safe=False)
    return name, values.cast(pa.large_string())
