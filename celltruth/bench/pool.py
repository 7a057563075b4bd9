"""The bench's use of the worker pool. Each task does its work in a subprocess."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from celltruth.core.parallel import WorkerPool, available_cores
from celltruth.core.progress import progress
from celltruth.core.worker import ProcessGroup

Key = TypeVar("Key")
Result = TypeVar("Result")

# Each thread keeps a few subprocesses, so more threads would take too much memory.
MAX_THREADS = 16


@contextmanager
def bench_pool(scheduler: str | None) -> Iterator[WorkerPool]:
    """Yield a pool of this machine's cores, or of the workers of a Dask scheduler."""
    threads = min(available_cores(), MAX_THREADS) if scheduler is None else None
    subprocesses = ProcessGroup()
    with WorkerPool.start(threads, scheduler, initializer=subprocesses.add_this_thread) as pool:
        try:
            yield pool
        finally:
            # The pool waits for its threads, and a thread waits until its subprocess has ended.
            subprocesses.stop()


def run_tasks(
    pool: WorkerPool, description: str, tasks: Mapping[Key, Callable[[], Result]]
) -> dict[Key, Result]:
    """Run the tasks under a progress bar, and return their results by the same keys."""
    with progress(description, len(tasks)) as report:
        results = pool.run(tasks.values(), report)
    return dict(zip(tasks, results, strict=True))
