"""A data set as a suite, with a case for each run."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.bench.case import Case, Duty, Subject
from celltruth.bench.suite import Suite, lab_temperatures, load_suite
from celltruth.bench.truth import SHORTEST
from celltruth.core.errors import InputError
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.log import Log
from celltruth.lab.sensors import Sensors

MAX_RUNS = 40


def is_dataset(source: Any) -> bool:
    """Whether this is an opened data set, or the folder or URL of one."""
    if isinstance(source, str | Path):
        return "://" in str(source) or (
            len(str(source)) < 250 and Path(source, "manifest.json").is_file()
        )
    return hasattr(source, "logs")


def dataset_suite(source: Any, timeout: float | None = None, **changes: Any) -> Suite:
    """Up to ``MAX_RUNS`` runs, evenly spaced, as they were measured. Observers know the data set's new cell."""
    from celltruth.datasets.dataset import Dataset, open_dataset

    if given := [key for key, value in changes.items() if value is not None]:
        raise InputError(
            f"A data set's runs are scored as they were made, so {given[0]} cannot be changed."
        )
    data = source if isinstance(source, Dataset) else open_dataset(source)
    usable = data.runs.index[~data.runs["Failed"] & (data.runs["Duration / s"] >= SHORTEST)]
    if usable.empty:
        raise InputError(
            f"{data.name} has no run of {SHORTEST:g} s or more, which is the least that can be scored."
        )
    numbers = usable[
        np.linspace(0, len(usable) - 1, min(len(usable), MAX_RUNS)).round().astype(int)
    ].tolist()
    model = data.model
    plant = {"plant": type(model).__name__.lower(), "thermal": model.options.thermal}
    suite = load_suite({"name": data.name, "seeds": 1, **plant}, cell=model.cell, timeout=timeout)
    cases = tuple(_case(log, suite.subjects[0]) for log in data.select(numbers).logs())
    note = f"{len(cases)} of the data set's {len(data)} runs are scored, each from a first guess 0.2 off."
    definition = {**suite.definition, "dataset": data.fingerprint, "runs": numbers}
    return replace(
        suite,
        cases=cases,
        lab=lab_temperatures(cases),
        definition=definition,
        notes=(*suite.notes, note),
    )


def _case(log: Log, subject: Subject) -> Case:
    noise: dict[str, Any] = {}
    for name in "current", "voltage", "temperature":
        # Between neighbouring rows, a sensor's bias and drift cancel.
        steps = np.diff(log[name] - log.truth[name])
        steps = steps[np.isfinite(steps)]
        noise[f"{name}_noise"] = (
            float(f"{np.median(np.abs(steps)) / 0.954:.2g}") if steps.size else 0.0
        )
    start = log.truth["temperature"][0]
    nearest = ROOM_TEMPERATURE + 5 * round((start - ROOM_TEMPERATURE) / 5)
    description = f"From {log.truth['soc'][0]:.0%} SOC at {start:.0f} K, with {log.truth['capacity'][0]:.3g} Ah."
    duty = Duty(subject=subject, load=log, temperature=nearest)
    return Case(
        name=log.name, duty=duty, seeds=(0,), description=description, recorded_by=Sensors(**noise)
    )
