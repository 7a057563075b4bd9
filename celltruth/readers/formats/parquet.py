"""Parquet."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.readers.formats.shared import MAX_BYTES, MAX_ROWS, limit, of_arrays
from celltruth.readers.headers import MAX_COLUMNS
from celltruth.readers.labels import Choices
from celltruth.readers.table import Table


def recognises(data: bytes) -> bool:
    return data.startswith(b"PAR1")


def tables(source: str, data: bytes, choices: Choices) -> list[Table]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    facts, columns = file.metadata, []
    limit(source, facts.num_rows, MAX_ROWS, "rows")
    limit(source, facts.num_columns, MAX_COLUMNS, "columns")
    size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    limit(
        source,
        size := max(size, 8 * facts.num_rows * facts.num_columns),
        2 * MAX_BYTES,
        "bytes when unpacked",
    )
    flat = [
        one.name
        for one in file.schema_arrow
        if not pa.types.is_nested(one.type) and "binary" not in str(one.type)
    ]
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat).read(flat)
    table.validate(full=True)
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        values = chunks.combine_chunks()
        if pa.types.is_dictionary(
            values.type
        ):  # Text, of which each row may repeat one long string
            size += pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
            limit(source, size, 2 * MAX_BYTES, "bytes when unpacked")
        if pa.types.is_duration(values.type):
            columns.append(
                (
                    f"{name} / s",
                    pa.array(values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")),
                )
            )
        elif pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
            columns.append((name, values.cast(pa.float64(), safe=False)))
        else:
            columns.append((name, values.cast(pa.large_string())))
    return [of_arrays(source, "", columns, table.num_rows, choices)] if table.num_rows else []
