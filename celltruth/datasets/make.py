"""Make a data set, or finish one that was begun."""

import functools
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

import celltruth
from celltruth.core.cluster import cluster
from celltruth.core.errors import FileError, InputError
from celltruth.core.files import PathLike
from celltruth.core.progress import progress
from celltruth.core.randomness import stream
from celltruth.core.toml_file import whole
from celltruth.datasets.card import write_card
from celltruth.datasets.dataset import Dataset, counted, open_dataset
from celltruth.datasets.design import Draws, draw, rows
from celltruth.datasets.manifest import (
    CARD,
    KINDS,
    PLOT,
    Manifest,
    manifest_of,
    present_shards,
    read_manifest,
    shard_name,
)
from celltruth.datasets.recipe import check
from celltruth.datasets.shard import try_out, write_shard
from celltruth.datasets.spec import Spec, load_spec
from celltruth.datasets.store import Store

_TRIAL_RUNS, _MOST_TRIAL_RUNS = 16, 64
_SHARD_ROWS = 250_000  # which bounds a thread's memory
_FEWEST_SHARDS = 16  # so that a small set keeps several cores busy too
_LANES = 8  # of the widest CPUs


def make_dataset(
    spec: PathLike | Mapping[str, Any],
    folder: PathLike,
    *,
    cells: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Dataset:
    """Simulate the runs of a spec into a folder, and open it. A folder that was begun with this spec is finished.

    Args:
        spec: ``"soc-training"``, ``"ageing-fleet"``, ``"rate-temperature"``, a TOML file, or a mapping like one.
        folder: A path, or a URL that fsspec knows.
        cells: In place of the spec's number of cells.
        threads: By default one for each core.
        scheduler: The address of a Dask scheduler, whose workers do the work in place of threads.

    Raises:
        InputError: The spec is impossible, the folder holds other data, or the disk is full.
    """
    make(load_spec(spec, cells=cells), Store(folder), threads, scheduler)
    return open_dataset(folder)


def make(
    spec: Spec,
    store: Store,
    threads: int | None = None,
    scheduler: str | None = None,
    tell: Callable[[str], None] = lambda message: None,
    dry_run: bool = False,
) -> None:
    """``tell`` hears the size of the work before it starts, which is where a dry run ends."""
    draws = draw(spec)
    longest = check(spec, draws)
    manifest = manifest_of(spec, _shard_size(spec, longest))
    manifest = _begun(store, manifest) or manifest
    finished = {
        shard for shard in present_shards(store, manifest) if _is_whole(store, manifest, shard)
    }
    waiting = {shard: manifest.runs_of(shard) for shard in manifest.shards if shard not in finished}
    left = sum(map(len, waiting.values()))
    if left < manifest.runs:
        tell(f"{manifest.runs - left:,} of {manifest.runs:,} runs are there already.")
    if waiting and manifest.made_by != celltruth.__version__:
        raise FileError(
            f"{store.location} was begun by celltruth {manifest.made_by}, whose numbers may differ from this one's. "
            "Finish it with that version, or choose another folder."
        )
    if waiting:
        with _workers(threads, scheduler) as executor:
            size = left * _bytes_for_each_run(spec, draws, longest, executor if scheduler else None)
            tell(f"{counted(left, 'run')} to make: about {in_bytes(size)} on disk.")
            if size > (free := store.free_bytes()):
                raise FileError(
                    f"The data need about {in_bytes(size)}, but {store.location} has {in_bytes(free)} free."
                )
            if dry_run:
                return
            if not _begun(store, manifest):
                manifest.write(store)
            _write_shards(spec, draws, store, waiting, executor)
    if not dry_run and (waiting or not {CARD, PLOT} <= set(store.names())):
        write_card(open_dataset(store.location), store)
        store.sweep()


def in_bytes(size: float) -> str:
    unit, factor = next(
        (pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= pair[1]), ("kB", 1e3)
    )
    return f"{size / factor:.{int(size < 10 * factor)}f} {unit}"


def _shard_size(spec: Spec, longest: float) -> int:
    fitting = min(_SHARD_ROWS / longest, math.prod(spec.shape) / _FEWEST_SHARDS, 1024)
    return spec.runs_per_shard or _LANES * max(int(fitting / _LANES), 1)


def _begun(store: Store, wanted: Manifest) -> Manifest | None:
    """The manifest of the same spec's data, if the folder has some. Any other data are refused."""
    found = read_manifest(store)
    if found and found.fingerprint != wanted.fingerprint:
        keys = sorted(
            key for key in found.spec | wanted.spec if found.spec.get(key) != wanted.spec.get(key)
        )
        raise FileError(
            f"{store.location} holds the data of another spec, {found.name!r:.80}, which differs in "
            f"{', '.join(keys) or 'the content of its cell or profiles'}. Choose another folder, or delete this one."
        )
    if not found and (taken := sorted({CARD, PLOT, *KINDS}.intersection(store.names()))):
        raise FileError(
            f"{store.location} is no data set, yet holds {', '.join(taken)}. Choose another folder."
        )
    return found


def _is_whole(store: Store, manifest: Manifest, shard: int) -> bool:
    """Our writes are atomic, but a copy of the folder may have been cut short."""
    try:
        for kind in manifest.kinds:
            with store.open(shard_name(kind, shard)) as file:
                pq.read_metadata(file)
    except (FileError, pa.ArrowInvalid):
        return False
    return True


def _bytes_for_each_run(
    spec: Spec, draws: Draws, longest: float, executor: Executor | None
) -> float:
    """Going by a few runs. If they all fail, more are tried before the spec is given up."""
    runs = math.prod(spec.shape)
    is_costly = runs < _TRIAL_RUNS * _FEWEST_SHARDS or _TRIAL_RUNS * longest > _SHARD_ROWS
    for count in sorted(
        {min(runs, _LANES if is_costly else _TRIAL_RUNS), min(runs, _MOST_TRIAL_RUNS)}
    ):
        sample = rows(draws, sorted(stream(spec.seed, "trial").choice(runs, count, replace=False)))
        with progress("Trying a few runs"):
            size, causes = (
                executor.submit(try_out, spec, sample).result()
                if executor
                else try_out(spec, sample)
            )
        if len(causes) < count:
            return size
    raise InputError(
        f"The spec is impossible: every run that was tried failed. The first: {causes[0]}"
    )


def _write_shards(
    spec: Spec, draws: Draws, store: Store, waiting: Mapping[int, range], executor: Executor
) -> None:
    """Threads tell of each run, and stop once this is left. A cluster's workers tell only of whole shards."""
    total, done, abandoned = sum(map(len, waiting.values())), itertools.count(1), threading.Event()

    def tick(runs: int) -> None:
        if abandoned.is_set():
            raise KeyboardInterrupt
        for _ in range(runs):
            report(next(done))

    is_local = isinstance(executor, ThreadPoolExecutor)
    work = functools.partial(write_shard, tick=tick) if is_local else write_shard
    with progress(f"Simulating {counted(total, 'run')}", total) as report:
        try:
            jobs = {
                executor.submit(work, spec, rows(draws, runs), store, n): runs
                for n, runs in waiting.items()
            }
            for job in as_completed(jobs):
                job.result()
                tick(0 if is_local else len(jobs[job]))
        finally:
            abandoned.set()


@contextmanager
def _workers(threads: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is not None:
        if threads is not None:
            raise InputError(
                "With a scheduler, each worker sets its own threads. Leave out one of the two."
            )
        with cluster(scheduler) as (executor, _):
            yield executor
        return
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    pool = ThreadPoolExecutor(cores if threads is None else whole("threads", threads, 1, 1024))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
