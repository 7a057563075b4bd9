"""The one pool of workers: threads on this machine, or a Dask cluster."""

import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self, TypeVar

from celltruth.core.cluster import cluster
from celltruth.core.errors import InputError
from celltruth.core.toml_file import whole

Result = TypeVar("Result")

MAX_THREADS = 1024
# A cluster's scheduler holds the data of every task that waits, so few are sent ahead.
_TASKS_AHEAD = 48
_this_thread = threading.local()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stop_if_cancelled() -> None:
    """Raise ``KeyboardInterrupt`` in a thread whose pool has stopped. Long tasks call it often."""
    cancelled = getattr(_this_thread, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise KeyboardInterrupt


@dataclass(frozen=True)
class WorkerPool:
    """Runs tasks, which are functions without arguments. Tasks for a cluster must pickle.

    Attributes:
        executor: What the tasks are submitted to.
        is_local: Whether the workers are threads of this process.
        size: The number of workers when the pool started.
    """

    executor: Executor
    is_local: bool
    size: int

    @classmethod
    @contextmanager
    def start(
        cls,
        threads: int | None = None,
        scheduler: str | None = None,
        initializer: Callable[[], None] | None = None,
    ) -> Iterator[Self]:
        """Yield a pool. Leaving the block, also by an error or Ctrl-C, cancels unfinished tasks.

        Args:
            threads: The number of threads. By default there is one for each core.
            scheduler: The address of a Dask scheduler, whose workers replace the threads.
            initializer: Each thread calls this before its first task.
        """
        if scheduler is not None:
            if threads is not None:
                raise InputError(
                    "With a scheduler, each worker sets its own threads. Leave out one of the two."
                )
            with cluster(scheduler) as (executor, size):
                yield cls(executor, is_local=False, size=size)
            return

        size = available_cores() if threads is None else whole("threads", threads, 1, MAX_THREADS)
        cancelled = threading.Event()

        def prepare_thread() -> None:
            _this_thread.cancelled = cancelled
            if initializer is not None:
                initializer()

        executor = ThreadPoolExecutor(size, initializer=prepare_thread)
        try:
            yield cls(executor, is_local=True, size=size)
        finally:
            cancelled.set()
            executor.shutdown(cancel_futures=True)

    def as_finished(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Yield each task's index and result as it finishes. A task's error is raised here."""
        waiting = enumerate(tasks)
        running: dict[Future[Result], int] = {}
        while True:
            room = 2 * self.size + _TASKS_AHEAD - len(running)
            for index, task in itertools.islice(waiting, room):
                running[self.executor.submit(task)] = index
            if not running:
                return
            stop_if_cancelled()
            # The timeout lets Ctrl-C through on every platform.
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def run(
        self,
        tasks: Iterable[Callable[[], Result]],
        report: Callable[[int], None] | None = None,
    ) -> list[Result]:
        """Return the results in the tasks' order. ``report`` gets the number of finished tasks."""
        results: dict[int, Result] = {}
        for index, result in self.as_finished(tasks):
            results[index] = result
            if report is not None:
                report(len(results))
        return [results[index] for index in range(len(results))]
