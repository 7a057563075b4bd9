import functools
import threading
import weakref

import numpy as np
import pytest

import celltruth as ct
from celltruth.core.parallel import WorkerPool
from celltruth.lab.experiment import plan
from celltruth.lab.runner import run_all, run_each

SPM = ct.SPM("lg-m50")
P2D = ct.P2D("lg-m50")
REST = "Rest for 1 minute"


def discharge(minutes, model=SPM):
    return plan(model, f"Discharge at 1C for {minutes} minutes")


def with_foreign_state():
    """An experiment that passes its checks, and raises once it is on a lane."""
    return plan(SPM, REST, state=ct.Plant(P2D).state)


@pytest.mark.parametrize("threads", [1, 2])
def test_runs_of_several_models_come_back_in_order(threads):
    models = [SPM, P2D, SPM, SPM, P2D, SPM]
    counts = []
    experiments = [discharge(6 - index, model) for index, model in enumerate(models)]
    runs = run_all(experiments, threads, report=counts.append)
    assert counts == [1, 2, 3, 4, 5, 6]
    for index, (run, model) in enumerate(zip(runs, models, strict=True)):
        alone = ct.simulate(model, f"Discharge at 1C for {6 - index} minutes")
        np.testing.assert_array_equal(run["voltage"], alone["voltage"])


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_ends_the_batch_or_takes_the_place_of_its_run(threads):
    experiments = [with_foreign_state(), *(discharge(minutes) for minutes in range(1, 20))]
    with pytest.raises(ct.InputError, match="another mesh"):
        run_all(experiments, threads)
    error, *runs = run_all(experiments, threads, on_error="return")
    assert isinstance(error, ct.InputError)
    for run, undisturbed in zip(runs, run_all(experiments[1:]), strict=True):
        np.testing.assert_array_equal(run["voltage"], undisturbed["voltage"])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_stream_takes_and_keeps_only_what_its_lanes_need(threads):
    taken = []

    def experiments():
        for index in range(500):
            taken.append(index)
            yield discharge(1 + index % 7)

    # Each thread has up to eight lanes. Several threads also hand over their runs in batches.
    allowed = 8 if threads == 1 else 150
    seen = {}
    for index, run in run_each(experiments(), threads):
        assert run["time"][-1] == 60 * (1 + index % 7)
        seen[index] = weakref.ref(run)
        assert len(taken) - len(seen) <= allowed
        assert sum(reference() is not None for reference in seen.values()) <= allowed
    assert sorted(seen) == list(range(500))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_stream_returns_errors_of_planning_and_of_running(threads):
    bad_plan = functools.partial(plan, SPM, REST, soc=80)
    items = [bad_plan, discharge(1), with_foreign_state, discharge(2, P2D), lambda: 1 / 0]
    results = dict(run_each(items, threads, on_error="return"))
    kinds = [type(results[index]) for index in range(5)]
    assert kinds == [ct.InputError, ct.Run, ct.InputError, ct.Run, ZeroDivisionError]
    with pytest.raises(ct.InputError, match="80%"):
        list(run_each(items, threads))


def test_a_lack_of_memory_is_never_blamed_on_a_run():
    def too_large():
        raise MemoryError

    with pytest.raises(MemoryError):
        list(run_each([too_large], on_error="return"))


def test_leaving_a_stream_early_leaves_no_thread():
    before = threading.active_count()
    stream = run_each((discharge(1) for _ in range(10**9)), threads=2)
    next(stream)
    stream.close()
    assert threading.active_count() == before


def test_a_run_inside_a_pool_stops_with_the_pool():
    endless = plan(SPM, "(Discharge at 1C for 9 min; Charge at 1C for 9 min) x 20000", soc=0.5)
    started = threading.Event()

    def task():
        started.set()
        return run_all([endless])

    with WorkerPool.start(1) as pool:
        future = pool.executor.submit(task)
        started.wait()
    assert isinstance(future.exception(), KeyboardInterrupt)


def test_simulate_many_returns_errors_that_name_their_runs_and_warns_once():
    protocols = [REST, "Rest for ever", REST, REST, REST]
    arguments = {"soc": [0.5, 0.5, 80, 0.5, 0.6], "parameters": {"area": [0.1, 0.1, 0.1, -1, 0.1]}}
    with pytest.warns(ct.CelltruthWarning, match="3 of 5 runs failed.*Run 1") as caught:
        results = ct.simulate_many(SPM, protocols, on_error="return", **arguments)
    assert len(caught) == 1
    for index in 1, 2, 3:
        assert isinstance(results[index], ct.InputError)
        assert str(results[index]).startswith(f"Run {index}: ")
    assert [results[index]["soc"][-1] for index in (0, 4)] == pytest.approx([0.5, 0.6])

    with pytest.warns(ct.CelltruthWarning, match="Run 0: The state belongs"):
        ct.simulate_many(SPM, REST, state=ct.Plant(P2D).state, on_error="return")
    with pytest.raises(ct.InputError, match="Did you mean 'return'"):
        ct.simulate_many(SPM, REST, on_error="retrun")


def test_simulate_many_names_the_run_in_an_error_of_a_users_model():
    class Faulty(ct.SPM):
        def caveats(self, columns):
            raise ZeroDivisionError("a slip")

    with pytest.warns(ct.CelltruthWarning, match="Run 0: ZeroDivisionError: a slip"):
        (error,) = ct.simulate_many(Faulty("lg-m50"), REST, on_error="return")
    assert isinstance(error.__cause__, ZeroDivisionError)
