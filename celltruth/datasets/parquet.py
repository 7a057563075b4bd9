"""Read some rows of a shard's file."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import FileError, unknown
from celltruth.data.write import from_bdf
from celltruth.datasets.store import Store

_REMEDY = "If it is damaged, delete it and run its `celltruth dataset` command again."


@contextmanager
def open_parquet(store: Store, name: str) -> Iterator[pq.ParquetFile]:
    """Yield a shard's file. Damage that is found in reading it raises a ``FileError``."""
    try:
        with store.open(name) as file:
            yield pq.ParquetFile(file, page_checksum_verification=True)
    except FileError as error:
        raise FileError(f"{error} {_REMEDY}") from None
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise FileError(f"Cannot read {store.location}/{name}: {error} {_REMEDY}") from None


def read_rows(
    file: pq.ParquetFile, key: str, wanted: IntArray, columns: Sequence[str] | None
) -> pa.Table:
    """Return the rows in which the column ``key`` has a wanted value. Others are mostly not read.

    Raises:
        InputError: The file lacks one of the ``columns``.
    """
    labels = file.schema_arrow.names
    chosen = [columns] if isinstance(columns, str) else list(columns or labels)
    for column in chosen:
        if column not in labels:
            raise unknown("column", column, labels)

    groups = []
    for group in range(file.num_row_groups):
        statistics = file.metadata.row_group(group).column(labels.index(key)).statistics
        if statistics and ((statistics.min <= wanted) & (wanted <= statistics.max)).any():
            groups.append(group)
    table = file.read_row_groups(groups, list({*chosen, key}))
    is_wanted = np.isin(table[key].to_numpy(), wanted)
    return table.filter(pa.array(is_wanted)).select(chosen)


def split_rows(table: pa.Table, key: str) -> Iterator[dict[str, Array]]:
    """Yield the rows for each value of the column ``key``, in our names, units and signs."""
    columns = {}
    for heading in table.column_names:
        name, values = from_bdf(heading.removeprefix("True "), table[heading].to_numpy())
        if heading.startswith("True "):
            name = f"true_{name}"
        columns[name] = values
    starts = np.flatnonzero(np.diff(table[key].to_numpy(), prepend=-1)).tolist()
    for start, end in itertools.pairwise([*starts, table.num_rows]):
        yield {name: values[start:end] for name, values in columns.items()}
