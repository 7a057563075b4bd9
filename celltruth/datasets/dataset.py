"""Read a data set, one shard at a time."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from celltruth.cells.document import read_cell
from celltruth.core.errors import FileError, InputError, unknown, warn
from celltruth.core.files import PathLike
from celltruth.core.randomness import stream
from celltruth.core.units import fraction
from celltruth.data.log import MEASURED, Log
from celltruth.data.spectrum import Spectrum
from celltruth.data.write import from_bdf, label
from celltruth.datasets.manifest import NAME, Manifest, present_shards, read_manifest, shard_name
from celltruth.datasets.spec import build_model
from celltruth.datasets.store import Store
from celltruth.physics.model import Electrochemical

RUN, CELL = label("run"), label("cell")


class Dataset:
    """Some or all runs of a data set on disk. Only the table of runs is held in memory.

    Attributes:
        runs: A pandas table of each run's drawn values and ending, indexed by the run's number.
        name: Of the spec.
        fingerprint: Of the spec and its files.
        spec: The TOML's content.
    """

    def __init__(self, store: Store, manifest: Manifest, runs: pd.DataFrame) -> None:
        self._store, self._manifest, self.runs = store, manifest, runs
        self.name, self.fingerprint, self.spec = manifest.name, manifest.fingerprint, manifest.spec

    @functools.cached_property
    def model(self) -> Electrochemical:
        """The spec's model of the new cell, before any spread."""
        return build_model(
            self.spec, read_cell(self._manifest.cell, f"{self._store.location}/{NAME}")
        )

    def select(self, which: Any) -> Self:
        """The runs with these numbers, or those where a mask over ``runs`` is true."""
        try:
            chosen = self.runs.loc[[which] if np.isscalar(which) else which]
        except (KeyError, IndexError, TypeError, pd.errors.IndexingError) as error:
            raise InputError(
                f"Give the numbers of runs in this set, or a mask as long as it is: {error}"
            ) from None
        return type(self)(
            self._store, self._manifest, chosen[~chosen.index.duplicated()].sort_index()
        )

    def split(self, test: float = 0.2, *, seed: int = 0) -> tuple[Self, Self]:
        """A training and a test set that share no cell. ``test`` is the share of the cells that go to the latter."""
        cells = self.runs[CELL].unique()
        if len(cells) < 2 or not 0 < fraction("test", test) < 1:
            raise InputError(
                f"A split needs two cells or more and a share between 0 and 1: {len(cells)} and {test}."
            )
        count = min(max(round(test * len(cells)), 1), len(cells) - 1)
        held_out = self.runs[CELL].isin(stream(seed, "split").permutation(cells)[:count])
        return self.select(~held_out), self.select(held_out)

    def log(self, run: int) -> Log:
        """What the sensors recorded in the run with this number, with the true columns as its ``truth``."""
        chosen = self.select([run])
        if not chosen.runs["Rows / 1"].any():
            raise InputError(
                f"Run {run} failed before its first row: {chosen.runs['Cause'].iloc[0]}"
            )
        return next(chosen._logs())

    def logs(self) -> Iterator[Log]:
        """The log of each run that did not fail, in order."""
        return self.select(~self.runs["Failed"])._logs()

    def to_dataframe(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The rows of all these runs as they are stored, under BDF's labels. This holds them all in memory."""
        tables = list(self._tables("series", RUN, self.runs.index.to_numpy(), columns))
        return pa.concat_tables(tables).to_pandas() if tables else pd.DataFrame(columns=columns)

    def spectra(self) -> Iterator[tuple[dict[str, float], Spectrum]]:
        """Each measured spectrum of these runs' cells, after its labels: cell, life, soh and capacity in Ah."""
        if "spectra" not in self.spec:
            raise InputError(f"{self.name} has no spectra. Add a table [spectra] to its spec.")
        for table in self._tables("spectra", CELL, self.runs[CELL].unique()):
            for columns in _pieces(table, label("sweep")):
                first = {
                    name.removeprefix("true_"): values[0].item() for name, values in columns.items()
                }
                spectrum = Spectrum(
                    columns["frequency"],
                    columns["real_impedance"] + 1j * columns["imaginary_impedance"],
                    **{name: first[name] for name in ("soc", "voltage", "temperature")},
                    name=f"cell-{first['cell']}-sweep-{first['sweep']}",
                )
                yield {name: first[name] for name in ("cell", "life", "soh", "capacity")}, spectrum

    def _logs(self) -> Iterator[Log]:
        for table in self._tables("series", RUN, self.runs.index.to_numpy()):
            for columns in _pieces(table, RUN):
                truth = {
                    name[5:]: values for name, values in columns.items() if name.startswith("true_")
                }
                measured = {name: columns[name] for name in MEASURED if name in columns}
                yield Log(**measured, truth=truth, name=f"run-{columns['run'][0]}")

    def _tables(
        self, kind: str, key: str, wanted: Any, columns: Sequence[str] | None = None
    ) -> Iterator[pa.Table]:
        """From each shard that has any, the rows of the wanted runs or cells."""
        first_runs = wanted * (self._manifest.runs // self._manifest.cells if key == CELL else 1)
        shards = first_runs // self._manifest.runs_per_shard
        for shard in np.unique(shards).tolist():
            with _opened(self._store, shard_name(kind, shard)) as file:
                table = _rows_of(file, key, wanted[shards == shard], columns)
            yield table

    def __len__(self) -> int:
        return len(self.runs)

    def __repr__(self) -> str:
        runs = self.runs
        lines = [f"{self.name}: {extent(runs)}"]
        endings = runs.loc[~runs["Failed"], "Ending"].value_counts()
        lines += [f"  {count:>7,} ended by {ending}" for ending, count in endings.items()]
        lines.append(f"  {runs['Failed'].sum():>7,} failed")
        lines += _examples(runs.loc[runs["Failed"], "Cause"])
        if len(caveats := runs.loc[runs["Caveats"] != "", "Caveats"]):
            lines += [f"  {len(caveats):>7,} with a caveat", *_examples(caveats)]
        return "\n".join(lines)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def extent(runs: pd.DataFrame) -> str:
    seconds = runs["Duration / s"].sum()
    span = f"{seconds / 3600:,.1f} h" if seconds >= 3600 else f"{seconds:.0f} s"
    fleet = f"{counted(len(runs), 'run')} of {counted(runs[CELL].nunique(), 'cell')}"
    return f"{fleet}, with {counted(runs['Rows / 1'].sum(), 'row')} over {span}"


def _examples(texts: pd.Series) -> list[str]:
    return [
        f"{'':10}such as run {run}: {text}" for run, text in texts.drop_duplicates().head(3).items()
    ]


def open_dataset(folder: PathLike) -> Dataset:
    """Open the data set at a path or URL. Of one that is unfinished, it gives the runs so far and warns.

    Raises:
        FileError: There is no data set, or a file of it is damaged.
    """
    store = Store(folder)
    if (manifest := read_manifest(store)) is None:
        raise FileError(
            f"{store.location} is no data set: it has no {NAME}. Make one with `celltruth dataset`."
        )
    resume = "Run its `celltruth dataset` command again to finish it."
    if not (shards := present_shards(store, manifest)):
        raise FileError(f"{store.location} has no runs yet. {resume}")
    tables = []
    for shard in shards:
        with _opened(store, shard_name("runs", shard)) as file:
            tables.append(file.read())
    runs = pa.concat_tables(tables).to_pandas().set_index(RUN)
    if len(runs) < manifest.runs:
        warn(f"{store.location} has only {len(runs):,} of its {manifest.runs:,} runs. {resume}")
    return Dataset(store, manifest, runs)


@contextmanager
def _opened(store: Store, name: str) -> Iterator[pq.ParquetFile]:
    try:
        with store.open(name) as file:
            yield pq.ParquetFile(file, page_checksum_verification=True)
    except (FileError, pa.ArrowInvalid) as error:
        cause = (
            f"{error}"
            if isinstance(error, FileError)
            else f"Cannot read {store.location}/{name}: {error}"
        )
        raise FileError(
            f"{cause} If it is damaged, delete it and run its `celltruth dataset` command again."
        ) from None


def _rows_of(
    file: pq.ParquetFile, key: str, numbers: Any, columns: Sequence[str] | None
) -> pa.Table:
    """Decodes only the row groups that can hold these values of ``key``."""
    labels = file.schema_arrow.names
    columns = [columns] if isinstance(columns, str) else list(columns or labels)
    for column in set(columns) - set(labels):
        raise unknown("column", column, labels)
    spans = (
        file.metadata.row_group(n).column(labels.index(key)).statistics
        for n in range(file.num_row_groups)
    )
    groups = [
        n
        for n, span in enumerate(spans)
        if span and ((span.min <= numbers) & (numbers <= span.max)).any()
    ]
    table = file.read_row_groups(groups, list({*columns, key}))
    return table.filter(pa.array(np.isin(table[key].to_numpy(), numbers))).select(columns)


def _pieces(table: pa.Table, key: str) -> Iterator[dict[str, Any]]:
    """The rows of each value of ``key``, in our names, units and signs."""
    columns = {}
    for heading in table.column_names:
        name, values = from_bdf(heading.removeprefix("True "), table[heading].to_numpy())
        columns[f"true_{name}" if heading.startswith("True ") else name] = values
    starts = np.flatnonzero(np.diff(table[key].to_numpy(), prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], table.num_rows], strict=False):
        yield {name: values[start:end] for name, values in columns.items()}
