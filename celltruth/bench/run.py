"""A benchmark from start to end: test the cells, simulate the cases, tune, score."""

import functools
import importlib.metadata
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import celltruth
from celltruth.bench import estimates as outside
from celltruth.bench import exchange, worker
from celltruth.bench.case import Case, Subject, texts
from celltruth.bench.entrants import Entrant, Failed, enter
from celltruth.bench.fleet import dataset_suite, is_dataset
from celltruth.bench.floor import floor
from celltruth.bench.gather import Gather, gathering
from celltruth.bench.knowledge import characterise, told
from celltruth.bench.report import Report, Trace
from celltruth.bench.scores import score
from celltruth.bench.suite import Suite, load_suite
from celltruth.bench.summary import Row, over_seeds, rank
from celltruth.bench.tables import listed
from celltruth.bench.truth import Trial, trials, true_logs
from celltruth.bench.tuning import Settings, tune
from celltruth.core.errors import InputError
from celltruth.core.files import PathLike
from celltruth.data.log import Log
from celltruth.observers.contract import Known

TRACE_POINTS = 240
Outcome = tuple[Row, Trace | None]


@dataclass(frozen=True, eq=False)
class Stage:
    """All that is ready before an observer is run. ``trials`` lacks the cases that the cell could not follow."""

    suite: Suite
    known: Mapping[Subject, Known]
    trials: Mapping[Case, list[Trial]]
    notes: Sequence[str]

    def of(
        self, cases: Sequence[Case], subject: Subject | None = None
    ) -> list[tuple[Case, list[Trial]]]:
        return [
            (c, self.trials[c])
            for c in cases
            if c in self.trials and subject in (None, c.duty.subject)
        ]


def benchmark(
    suite: Any = "quick",
    observers: Any = None,
    *,
    cases: str | Sequence[str] = (),
    cell: Any = None,
    profile: Any = None,
    peak: float | str | None = None,
    sign: str | None = None,
    seeds: int | Sequence[int] | None = None,
    timeout: float | None = None,
    estimates: PathLike | Sequence[PathLike] = (),
    scheduler: str | None = None,
) -> Report:
    """Score observers on a suite of cases. One that raises, hangs or returns NaN fails that case alone.

    Args:
        suite: ``"quick"``, ``"standard"``, a TOML file, a mapping with the same keys, or a data set or its folder.
        observers: Built-in names, classes and ``"FILE.py:CLASS"``, in a list or by the names to show. By default
            the suite's.
        cases: The names of those to run, such as ``"aged"`` or ``"a123-lfp/*"``. By default all.
        cell: In place of the suite's cells; anything that ``load_cell`` takes.
        profile: In place of the suite's profiles; a built-in name, a file or a ``Profile``.
        peak: The profile's largest load, such as ``"2C"``, ``"5A"`` or ``"20W"``.
        sign: The convention of the profile's file, as for ``read_profile``.
        seeds: How many, or which.
        timeout: The s after which one step of a plug-in counts as hung.
        estimates: Folders of estimates made elsewhere, from what ``celltruth bench --export`` wrote.
        scheduler: The address of a Dask scheduler to run on. By default this machine's cores are used.

    Raises:
        InputError: The suite, a file that it names or an observer cannot be used.
    """
    chosen = _suite(
        suite, cases, cell=cell, profile=profile, peak=peak, sign=sign, seeds=seeds, timeout=timeout
    )
    folders = outside.folders(estimates)
    entrants = enter(chosen.observers if observers is None else observers, chosen.timeout)
    names = [entrant.name for entrant in entrants] + [name for name, _ in folders]
    if not names or len(set(names)) < len(names):
        raise InputError(
            "Give at least one observer, and no folder of estimates with the name of another."
        )
    with gathering(scheduler) as gather:
        stage = _prepare(
            chosen,
            gather,
            tuning=chosen.budget > 0 and any(entrant.tunable for entrant in entrants),
        )
        settings = _tune(stage, entrants, gather)
        floors, outcomes = _score(stage, entrants, settings, gather)
    for name, folder in folders:
        for case, runs in stage.of(chosen.cases):
            outcomes[name, case] = _judge(
                functools.partial(outside.read_case, folder, case, runs), runs
            )
    results = [
        {"observer": name, "case": case.name, "cell": case.duty.subject.name, "soc_rmse": None}
        | outcomes[name, case][0]
        | {"soc_floor": lowest}
        for case, lowest in floors.items()
        for name in names
    ]
    traces = {(name, case.name): trace for (name, case), (_, trace) in outcomes.items() if trace}
    return Report(results, rank(results), _record(stage, settings), traces)


def export(
    suite: Any, folder: PathLike, scheduler: str | None = None, **changes: Any
) -> Sequence[str]:
    """Write the measurements and what is known, for observers that run elsewhere, and return the notes."""
    chosen = _suite(suite, **changes)
    with gathering(scheduler) as gather:
        stage = _prepare(chosen, gather, tuning=True)
    exchange.write(folder, chosen, stage.known, stage.of(chosen.cases), stage.of(chosen.tuning))
    return stage.notes


def _suite(source: Any, cases: str | Sequence[str], **changes: Any) -> Suite:
    suite = (dataset_suite if is_dataset(source) else load_suite)(source, **changes)
    return (
        suite.only(texts("cases", cases if isinstance(cases, str) else list(cases)))
        if cases
        else suite
    )


def _prepare(suite: Suite, gather: Gather, tuning: bool) -> Stage:
    subjects = suite.subjects
    cases = [
        *suite.cases,
        *(case for case in suite.tuning if tuning and case.duty.subject in subjects),
    ]
    units: dict[Any, Any] = {
        subject: functools.partial(
            worker.call, characterise, subject, suite.lab[subject], suite.known_error
        )
        for subject in subjects
    }
    for case in cases:
        units[case.duty, case.seeds] = functools.partial(
            worker.call, true_logs, case.duty, case.seeds
        )
    done = gather("Testing the cells and simulating the cases", units)
    ready, remarks = {}, {}  # type: ignore[var-annotated]
    for case in cases:
        truths, said = done[case.duty, case.seeds]
        ready |= {case: trials(case, truths)} if truths else {}
        for remark in said if case in suite.cases else ():
            remarks.setdefault(remark, []).append(case.name)
    notes = [
        remark if len(names) == len(suite.cases) else f"{listed(names)}: {remark}"
        for remark, names in remarks.items()
    ]
    if not ready.keys() & set(suite.cases):
        raise InputError(
            f"No case can be scored. {notes[0]} Lower the load with --peak, or check its sign."
        )
    return Stage(
        suite, {subject: done[subject] for subject in subjects}, ready, [*suite.notes, *notes]
    )


def _known(stage: Stage, subject: Subject, owner: str) -> Known:
    """Built-in observers learn nothing from the training runs, which are large, so they are not sent those."""
    return stage.known[subject] if owner else replace(stage.known[subject], training=())


def _tune(
    stage: Stage, entrants: Sequence[Entrant], gather: Gather
) -> dict[tuple[Entrant, Subject], Settings]:
    suite = stage.suite
    units = {
        (entrant, subject): functools.partial(
            tune, entrant, _known(stage, subject, entrant.owner), cases, suite.budget
        )
        for entrant in sorted(entrants, key=lambda entrant: bool(entrant.owner))
        for subject in stage.known
        if entrant.tunable and (cases := stage.of(suite.tuning, subject))
    }
    return gather("Tuning", units)


def _score(
    stage: Stage,
    entrants: Sequence[Entrant],
    settings: Mapping[tuple[Entrant, Subject], Settings],
    gather: Gather,
) -> tuple[dict[Case, float | None], dict[tuple[str, Case], Outcome]]:
    """Each case's floor and outcomes. The observers that share a process take a case together."""
    cases, units = stage.of(stage.suite.cases), {}
    for owner in dict.fromkeys(["", *(entrant.owner for entrant in entrants)]):
        for case, runs in cases:
            subject = case.duty.subject
            team = [
                (entrant, settings.get((entrant, subject), {}))
                for entrant in entrants
                if entrant.owner == owner
            ]
            known = told(_known(stage, subject, owner), case)
            floor_of = (
                None if owner or isinstance(case.duty.load, Log) else case
            )  # A log's true noise is unknown.
            units[owner, case] = functools.partial(_attempt, team, known, runs, floor_of)
    done = gather("Scoring", units)
    outcomes = {
        (name, case): each for (_, case), (_, named) in done.items() for name, each in named.items()
    }
    return {case: done["", case][0] for case, _ in cases}, outcomes


def _attempt(
    team: Sequence[tuple[Entrant, Settings]], known: Known, runs: list[Trial], floor_of: Case | None
) -> tuple[float | None, dict[str, Outcome]]:
    tasks = [(run.log, run.guess) for run in runs]
    outcomes = {
        one.name: _judge(functools.partial(one.run, known, tuned, tasks), runs)
        for one, tuned in team
    }
    known = replace(known, ecm=worker.Kept(known.ecm))
    return worker.call(floor, known, floor_of, runs[0]) if floor_of else None, outcomes


def _judge(estimates: Callable[[], list[Any]], runs: list[Trial]) -> Outcome:
    """A case's result, and the error over time for its first seed."""
    try:
        answers, scores = estimates(), []
        for (found, step_time), run in zip(answers, runs, strict=True):
            scores.append(score(found, run.truth) | {"step_time": step_time})
            scores[-1]["diverged"] |= found.diverged
    except (Failed, worker.Died, InputError) as cause:
        return {"failure": str(cause)}, None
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
    libraries = {
        name: importlib.metadata.version(name) for name in ("numpy", "scipy", "casadi", "llvmlite")
    }
    return {
        "suite": suite.name,
        "fingerprint": suite.fingerprint,
        "seeds": sorted({seed for case in suite.cases for seed in case.seeds}),
        "versions": {
            "celltruth": celltruth.__version__,
            "python": platform.python_version(),
            **libraries,
        },
        "budget": suite.budget,
        "known_error": suite.known_error,
        "cells": {
            subject.name: {
                "plant": subject.cell
                and f"{'thermal' if subject.thermal else 'isothermal'} {subject.plant}",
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
