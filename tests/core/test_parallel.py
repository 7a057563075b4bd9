import functools
import threading

import pytest

import celltruth as ct
from celltruth.core.parallel import WorkerPool, stop_if_cancelled


def test_results_come_in_the_order_of_the_tasks():
    counts = []
    with WorkerPool.start(3) as pool:
        results = pool.run((functools.partial(pow, k, 2) for k in range(200)), counts.append)
    assert results == [k**2 for k in range(200)]
    assert counts == list(range(1, 201))


def test_an_error_in_one_task_cancels_a_task_that_is_running():
    has_started, was_cancelled = threading.Event(), threading.Event()

    def endless():
        has_started.set()
        try:
            while not was_cancelled.wait(0.001):
                stop_if_cancelled()
        except KeyboardInterrupt:
            was_cancelled.set()

    def failing():
        has_started.wait()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError), WorkerPool.start(2) as pool:
        pool.run([endless, failing])
    assert was_cancelled.is_set()


def test_threads_and_a_scheduler_exclude_each_other():
    with pytest.raises(ct.InputError, match="Leave out one"), WorkerPool.start(2, "unused"):
        pass
