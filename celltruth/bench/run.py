"""A benchmark from start to end: test the cells, simulate the cases, tune, score."""

import contextlib
import functools
import importlib.metadata
import os
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

import celltruth
from celltruth.bench import exchange, worker
from celltruth.bench.case import Case, Subject
from celltruth.bench.entrants import Entrant, Failed, enter
from celltruth.bench.floor import floor
from celltruth.bench.knowledge import characterise, told
from celltruth.bench.report import Report, Trace
from celltruth.bench.scores import score
from celltruth.bench.suite import Suite, load_suite
from celltruth.bench.summary import Row, over_seeds, rank
from celltruth.bench.truth import Trial, trials, true_logs
from celltruth.bench.tuning import Settings, tune
from celltruth.errors import InputError
from celltruth.files import PathLike
from celltruth.observers.contract import Known
from celltruth.progress import progress

MAX_WORKERS = 16
TRACE_POINTS = 240
Gather = Callable[[str, Mapping[Any, Callable[[], Any]]], dict[Any, Any]]


@dataclass(frozen=True, eq=False)
class Stage:
    """All that is ready before an observer is run. ``trials`` lacks the cases that the cell could not follow."""

    suite: Suite
    known: Mapping[Subject, Known]
    trials: Mapping[Case, list[Trial]]
    notes: Sequence[str]

    def of(self, cases: Sequence[Case], subject: Subject | None = None) -> list[tuple[Case, list[Trial]]]:
        return [(c, self.trials[c]) for c in cases if c in self.trials and subject in (None, c.duty.subject)]


def benchmark(
    suite: PathLike | Mapping[str, Any] = "quick",
    observers: Any = None,
    *,
    cell: Any = None,
    profile: Any = None,
    peak: float | str | None = None,
    seeds: int | Sequence[int] | None = None,
    timeout: float | None = None,
    estimates: PathLike | Sequence[PathLike] = (),
    executor: Any = None,
) -> Report:
    """Score observers on a suite of cases. One that raises, hangs or returns NaN fails that case alone.

    Args:
        suite: ``"quick"``, ``"standard"``, a TOML file, or a mapping with the same keys.
        observers: Built-in names, classes and ``"FILE.py:CLASS"``, in a list or by the names to show. By default
            the suite's.
        cell: In place of the suite's cells; anything that ``load_cell`` takes.
        profile: In place of the suite's profiles; a built-in name, a file or a ``Profile``.
        peak: The profile's largest load, such as ``"2C"``, ``"5A"`` or ``"20W"``.
        seeds: How many, or which.
        timeout: The s after which one step of a plug-in counts as hung.
        estimates: Folders of estimates made elsewhere, from what ``celltruth bench --export`` wrote.
        executor: Anything whose ``map`` is that of a ``concurrent.futures.Executor``. By default all cores are used.

    Raises:
        InputError: The suite, a file that it names or an observer cannot be used.
    """
    chosen = load_suite(suite, cell=cell, profile=profile, peak=peak, seeds=seeds, timeout=timeout)
    outside = exchange.folders(estimates)
    entrants = enter(chosen.observers if observers is None else observers, chosen.timeout)
    names = [entrant.name for entrant in entrants] + [name for name, _ in outside]
    if not names or len(set(names)) < len(names):
        raise InputError("Give at least one observer, and no folder of estimates with the name of another.")
    with _gathering(executor) as gather:
        stage = _prepare(chosen, gather, tuning=any(entrant.tunable for entrant in entrants))
        cases = stage.of(chosen.cases)
        settings = gather(
            "Tuning",
            {
                (entrant, subject): functools.partial(tune, entrant, known, tuning, chosen.budget)
                for entrant in entrants
                for subject, known in stage.known.items()
                if entrant.tunable and (tuning := stage.of(chosen.tuning, subject))
            },
        )
        units: dict[Any, Callable[[], Any]] = {}
        for case, runs in cases:
            units[case] = functools.partial(worker.call, floor, stage.known[case.duty.subject], case, runs[0])
        for entrant in entrants:
            for case, runs in cases:
                known, tuned = (
                    told(stage.known[case.duty.subject], case),
                    settings.get((entrant, case.duty.subject), {}),
                )
                units[entrant.name, case] = functools.partial(_attempt, entrant, known, tuned, runs)
        done = gather("Scoring", units)
    for name, folder in outside:
        for case, runs in cases:
            done[name, case] = _judge(functools.partial(exchange.read_estimates, folder, case, runs), runs)
    results = [
        {"observer": name, "case": case.name, "cell": case.duty.subject.name, "soc_rmse": None}
        | done[name, case][0]
        | {"soc_floor": done[case]}
        for case, _ in cases
        for name in names
    ]
    traces = {(name, case.name): done[name, case][1] for case, _ in cases for name in names if done[name, case][1]}
    return Report(results, rank(results), _record(stage, settings), traces)


def export(suite: PathLike, folder: PathLike, *, executor: Any = None, **changes: Any) -> Sequence[str]:
    """Write the measurements and what is known, for observers that run elsewhere, and return the notes."""
    with _gathering(executor) as gather:
        stage = _prepare(chosen := load_suite(suite, **changes), gather, tuning=True)
    exchange.write(folder, chosen, stage.known, stage.of(chosen.cases), stage.of(chosen.tuning))
    return stage.notes


@contextlib.contextmanager
def _gathering(executor: Any) -> Iterator[Gather]:
    """Yield a function that performs named units of work. Each unit pickles, and does its work in a subprocess."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    own = ThreadPoolExecutor(min(cores, MAX_WORKERS))

    def gather(description: str, units: Mapping[Any, Callable[[], Any]]) -> dict[Any, Any]:
        results = {}
        with progress(description, len(units)) as report:
            for key, result in zip(units, (executor or own).map(_perform, list(units.values())), strict=True):
                results[key] = result
                report(len(results))
        return results

    try:
        yield gather
    finally:
        own.shutdown(wait=False, cancel_futures=True)


def _perform(unit: Callable[[], Any]) -> Any:
    return unit()


def _prepare(suite: Suite, gather: Gather, tuning: bool) -> Stage:
    subjects, units = suite.subjects, {}
    cases = [*suite.cases, *(case for case in suite.tuning if tuning and case.duty.subject in subjects)]
    for subject in subjects:
        temperatures = [case.duty.temperature for case in suite.cases if case.duty.subject is subject]
        units[subject] = functools.partial(worker.call, characterise, subject, temperatures, suite.known_error)
    duties = {
        (case.duty, case.seeds): functools.partial(worker.call, true_logs, case.duty, case.seeds) for case in cases
    }
    done = gather("Testing the cells and simulating the cases", {**units, **duties})
    ready, remarks = {}, {}  # type: ignore[var-annotated]
    for case in cases:
        truths, said = done[case.duty, case.seeds]
        ready |= {case: trials(case, truths)} if truths else {}
        for remark in said if case in suite.cases else ():
            remarks.setdefault(remark, []).append(case.name)
    notes = [f"{', '.join(names)}: {remark}" for remark, names in remarks.items()]
    if not ready.keys() & set(suite.cases):
        raise InputError(f"No case can be scored. {notes[0]} Lower the load with --peak, or check its sign.")
    return Stage(suite, {subject: done[subject] for subject in subjects}, ready, [*suite.notes, *notes])


def _attempt(entrant: Entrant, known: Known, settings: Settings, runs: list[Trial]) -> tuple[Row, Trace | None]:
    return _judge(functools.partial(entrant.run, known, settings, [(run.log, run.guess) for run in runs]), runs)


def _judge(estimates: Callable[[], list[Any]], runs: list[Trial]) -> tuple[Row, Trace | None]:
    """A case's result, and the error over time for its first seed."""
    try:
        answers, scores = estimates(), []
        for (found, step_time), run in zip(answers, runs, strict=True):
            scores.append(score(found, run.truth) | {"step_time": step_time})
            scores[-1]["diverged"] |= found.diverged
    except (Failed, worker.Died, InputError) as error:
        return {"failure": str(error)}, None
    found, truth = answers[0][0], runs[0].truth
    error = found["soc"] - truth["soc"]
    # The worst row of each stretch, so that thinning hides no spike.
    stretches = np.array_split(np.arange(len(truth)), min(TRACE_POINTS, len(truth)))
    rows = [stretch[np.abs(error[stretch]).argmax()] for stretch in stretches]
    spread = found["soc_std"][rows] if "soc_std" in found.columns else None
    return {"failure": None, **over_seeds(scores)}, Trace(truth.time[rows], error[rows], spread)


def _record(stage: Stage, settings: Mapping[tuple[Entrant, Subject], Settings]) -> dict[str, Any]:
    suite, tuned = stage.suite, {}  # type: ignore[var-annotated]
    for (entrant, subject), values in settings.items():
        tuned.setdefault(entrant.name, {})[subject.name] = values
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "casadi", "llvmlite")}
    return {
        "suite": suite.name,
        "fingerprint": suite.fingerprint,
        "seeds": list(max((case.seeds for case in suite.cases), key=len)),
        "versions": {"celltruth": celltruth.__version__, "python": platform.python_version(), **libraries},
        "budget": suite.budget,
        "known_error": suite.known_error,
        "cells": {
            subject.name: {
                "plant": subject.cell and f"{'thermal' if subject.thermal else 'isothermal'} {subject.plant}",
                "capacity": known.capacity,
                "circuit": repr(known.ecm),
            }
            for subject, known in stage.known.items()
        },
        "cases": {case.name: case.description for case, _ in stage.of(suite.cases)},
        "tuned": tuned,
        "notes": list(stage.notes),
        "definition": suite.definition,
    }
