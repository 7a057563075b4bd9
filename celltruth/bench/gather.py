"""Units of work, spread over this machine's cores or over a cluster."""

import contextlib
import functools
import itertools
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from celltruth.bench.worker import Crew
from celltruth.core.cluster import cluster
from celltruth.core.progress import progress

MAX_THREADS = 16
_IN_FLIGHT = (
    48  # A unit carries its logs, which a cluster's scheduler holds until the unit is done.
)
Units = Mapping[Any, Callable[[], Any]]
Gather = Callable[[str, Units], dict[Any, Any]]


@contextlib.contextmanager
def gathering(scheduler: str | None) -> Iterator[Gather]:
    """Yield a function that performs units and returns their results by key. Each does its work in a subprocess."""
    if scheduler is not None:
        with cluster(scheduler) as (executor, _), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield functools.partial(_gather, executor)
        return
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    crew = Crew()
    threads = ThreadPoolExecutor(min(cores, MAX_THREADS), initializer=crew.join)
    try:
        yield functools.partial(_gather, threads)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        crew.dismiss()


def _gather(executor: Executor, description: str, units: Units) -> dict[Any, Any]:
    waiting = iter(units.items())
    results: dict[Any, Any] = {}
    running: dict[Future[Any], Any] = {}
    with progress(description, len(units)) as report:
        while len(results) < len(units):
            running |= {
                executor.submit(unit): key
                for key, unit in itertools.islice(waiting, _IN_FLIGHT - len(running))
            }
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                results[running.pop(future)] = future.result()
            report(len(results))
    return {key: results[key] for key in units}
