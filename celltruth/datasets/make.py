"""Make a data set, or finish one that was begun."""

import functools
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
from celltruth.datasets.card import write_card
from celltruth.datasets.cluster import cluster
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
from celltruth.errors import FileError, InputError
from celltruth.files import PathLike
from celltruth.lab.randomness import stream
from celltruth.lab.toml_file import whole
from celltruth.progress import progress

_TRIAL_RUNS = 16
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
    finished = {shard for shard in present_shards(store, manifest) if _is_whole(store, manifest, shard)}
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
        with _workers(threads, scheduler) as (executor, work):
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
            with progress(f"Simulating {counted(left, 'run')}", manifest.runs) as report:
                done = manifest.runs - left
                report(done)
                jobs = {executor.submit(work, spec, rows(draws, runs), store, n): runs for n, runs in waiting.items()}
                for job in as_completed(jobs):
                    job.result()
                    report(done := done + len(jobs[job]))
    if not dry_run and (waiting or not {CARD, PLOT} <= set(store.names())):
        write_card(open_dataset(store.location), store)
        store.sweep()


def in_bytes(size: float) -> str:
    unit, factor = next((pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if size >= pair[1]), ("kB", 1e3))
    return f"{size / factor:.{int(size < 10 * factor)}f} {unit}"


def _shard_size(spec: Spec, longest: float) -> int:
    fitting = min(_SHARD_ROWS / longest, math.prod(spec.shape) / _FEWEST_SHARDS, 1024)
    return spec.runs_per_shard or _LANES * max(int(fitting / _LANES), 1)


def _begun(store: Store, wanted: Manifest) -> Manifest | None:
    """The manifest of the same spec's data, if the folder has some. Any other data are refused."""
    found = read_manifest(store)
    if found and found.fingerprint != wanted.fingerprint:
        keys = sorted(key for key in found.spec | wanted.spec if found.spec.get(key) != wanted.spec.get(key))
        raise FileError(
            f"{store.location} holds the data of another spec, {found.name!r:.80}, which differs in "
            f"{', '.join(keys) or 'the content of its cell or profiles'}. Choose another folder, or delete this one."
        )
    if not found and (taken := sorted({CARD, PLOT, *KINDS}.intersection(store.names()))):
        raise FileError(f"{store.location} is no data set, yet holds {', '.join(taken)}. Choose another folder.")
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


def _bytes_for_each_run(spec: Spec, draws: Draws, longest: float, executor: Executor | None) -> float:
    runs = math.prod(spec.shape)
    count = min(runs, _LANES if _TRIAL_RUNS * longest > _SHARD_ROWS else _TRIAL_RUNS)
    sample = rows(draws, sorted(stream(spec.seed, "trial").choice(runs, count, replace=False)))
    with progress("Trying a few runs"):
        size, causes = executor.submit(try_out, spec, sample).result() if executor else try_out(spec, sample)
    if len(causes) == count:
        raise InputError(f"The spec is impossible: every run that was tried failed. The first: {causes[0]}")
    return size


@contextmanager
def _workers(threads: int | None, scheduler: str | None) -> Iterator[tuple[Executor, Callable[..., None]]]:
    """An executor, and the function that writes a shard on it. Leaving abandons the shards under way."""
    if scheduler is not None:
        if threads is not None:
            raise InputError("With a scheduler, each worker sets its own threads. Leave out one of the two.")
        with cluster(scheduler) as executor:
            yield executor, write_shard
        return
    abandoned = threading.Event()

    def go_on(done: float) -> None:
        if abandoned.is_set():
            raise KeyboardInterrupt

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(cores if threads is None else whole("threads", threads, 1, 1024))
    try:
        yield pool, functools.partial(write_shard, check=go_on)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
