"""Tune and score each observer on a prepared suite, as tasks for the worker pool."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from celltruth.bench.estimates import read_case
from celltruth.bench.failures import ObserverFailed
from celltruth.bench.floor import floor
from celltruth.bench.knowledge import with_sensor_spec
from celltruth.bench.observer_spec import ObserverSpec, Settings, TimedEstimate
from celltruth.bench.pool import run_tasks
from celltruth.bench.prepare import PreparedSuite
from celltruth.bench.results import SocErrorTrace
from celltruth.bench.scores import score
from celltruth.bench.summary import RunScores
from celltruth.bench.trials import SeedTrial
from celltruth.bench.tuning import tune
from celltruth.core import worker
from celltruth.core.errors import InputError
from celltruth.core.parallel import WorkerPool
from celltruth.data.log import Log
from celltruth.observers.contract import Estimate, Known
from celltruth.scenarios.suite.case import Case, CellUnderTest

TunedSettings = Mapping[tuple[ObserverSpec, CellUnderTest], Settings]

_TRACE_POINTS = 240


@dataclass(frozen=True)
class Attempt:
    """How one observer did in one case.

    Attributes:
        scores: The scores for each seed.
        trace: The error over time for the first seed.
        failure: Why the observer failed the case. It then has no scores and no trace.
    """

    scores: Sequence[RunScores] = ()
    trace: SocErrorTrace | None = None
    failure: str | None = None


# The attempts, by the observer's name and the case.
Attempts = dict[tuple[str, Case], Attempt]


def tune_observers(
    prepared: PreparedSuite, specs: Sequence[ObserverSpec], pool: WorkerPool
) -> TunedSettings:
    """Return the best settings of each observer that can be tuned, for each cell."""
    suite = prepared.suite
    tasks = {}
    # The built-in observers come first, since they share a process.
    for spec in sorted(specs, key=lambda spec: spec.is_plug_in):
        for under_test in prepared.known:
            cases = prepared.with_trials(suite.tuning, under_test)
            if spec.tunable and cases:
                known = _known(prepared, under_test, spec.is_plug_in)
                tasks[spec, under_test] = functools.partial(tune, spec, known, cases, suite.budget)
    return run_tasks(pool, "Tuning", tasks)


def score_observers(
    prepared: PreparedSuite,
    specs: Sequence[ObserverSpec],
    settings: TunedSettings,
    pool: WorkerPool,
) -> tuple[dict[Case, float | None], Attempts]:
    """Return the Cramér-Rao floor of each case, and each observer's attempt at it.

    The observers that share a process take a case together, as one task. The floor is computed
    with the built-in ones, whose process has compiled the circuit already.
    """
    groups: dict[str, list[ObserverSpec]] = {worker.SHARED_PROCESS: []}
    for spec in specs:
        groups.setdefault(spec.process_key, []).append(spec)

    tasks = {}
    for process_key, group in groups.items():
        is_plug_in = process_key != worker.SHARED_PROCESS
        for case, trials in prepared.with_trials(prepared.suite.cases):
            tuned = {spec: settings.get((spec, case.under_test), {}) for spec in group}
            known = with_sensor_spec(_known(prepared, case.under_test, is_plug_in), case)
            # A recorded log has no floor, since its true noise is unknown.
            floor_case = None if is_plug_in or case.is_recorded else case
            tasks[process_key, case] = functools.partial(
                _score_case, tuned, known, trials, floor_case
            )

    floors = {}
    attempts: Attempts = {}
    results = run_tasks(pool, "Scoring", tasks)
    for (process_key, case), (case_floor, by_name) in results.items():
        if process_key == worker.SHARED_PROCESS:
            floors[case] = case_floor
        attempts |= {(name, case): attempt for name, attempt in by_name.items()}
    return floors, attempts


def score_estimates(prepared: PreparedSuite, name: str, folder: Path) -> Attempts:
    """Return the attempts of an observer that ran elsewhere, and left its estimates in a folder."""
    return {
        (name, case): _attempt(functools.partial(read_case, folder, case, trials), trials)
        for case, trials in prepared.with_trials(prepared.suite.cases)
    }


def _known(prepared: PreparedSuite, under_test: CellUnderTest, is_plug_in: bool) -> Known:
    """Built-in observers learn nothing from the training runs, so they are not sent those."""
    known = prepared.known[under_test]
    return known if is_plug_in else replace(known, training=())


def _score_case(
    tuned: Mapping[ObserverSpec, Settings],
    known: Known,
    trials: list[SeedTrial],
    floor_case: Case | None,
) -> tuple[float | None, dict[str, Attempt]]:
    """Return the floor of ``floor_case``, if it is given, and each observer's attempt by name."""
    inputs = [(trial.log, trial.guess) for trial in trials]
    attempts = {
        spec.name: _attempt(functools.partial(spec.run, known, settings, inputs), trials)
        for spec, settings in tuned.items()
    }
    if floor_case is None:
        return None, attempts
    circuit = worker.CachedInWorker(known.ecm)
    return worker.call(floor, circuit, known.capacity, floor_case, trials[0]), attempts


def _attempt(
    get_estimates: Callable[[], Sequence[TimedEstimate]], trials: list[SeedTrial]
) -> Attempt:
    """Score an observer's estimates, one for each trial. If getting them fails, record why."""
    scores = []
    try:
        estimates = get_estimates()
        for (estimate, step_time), trial in zip(estimates, trials, strict=True):
            run_scores = score(estimate, trial.truth) | {"step_time": step_time}
            run_scores["diverged"] = run_scores["diverged"] or estimate.diverged
            scores.append(run_scores)
    except (ObserverFailed, worker.ProcessDied, InputError) as cause:
        return Attempt(failure=str(cause))
    return Attempt(scores, _trace(estimates[0].estimate, trials[0].truth))


def _trace(estimate: Estimate, truth: Log) -> SocErrorTrace:
    """Thin the error to the worst row of each stretch of time, so that no spike is hidden."""
    error = estimate["soc"] - truth["soc"]
    stretches = np.array_split(np.arange(len(truth)), min(_TRACE_POINTS, len(truth)))
    rows = [stretch[np.abs(error[stretch]).argmax()] for stretch in stretches]
    std = estimate["soc_std"][rows] if "soc_std" in estimate.columns else None
    return SocErrorTrace(truth.time[rows], error[rows], std)
