"""Trials: what a case's sensors record of its truth, for each seed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from celltruth.data.log import Log
from celltruth.scenarios.suite.case import Case


@dataclass(frozen=True, eq=False)
class SeedTrial:
    """One seed of a case. Only ``log`` and ``guess`` reach an observer.

    Attributes:
        seed: The seed.
        log: What the sensors recorded.
        guess: The first guess of the state of charge.
        truth: What really happened, in the same rows.
    """

    seed: int
    log: Log
    guess: float
    truth: Log


def make_trials(case: Case, truths: Sequence[Log]) -> list[SeedTrial]:
    """Return a trial for each seed of a case, from the truth for that seed."""
    trials = []
    for seed, truth in zip(case.seeds, truths, strict=True):
        if case.skip > 0:
            truth = truth.rows(slice(_first_row_under_load(truth, case.skip), None))
        if truth.time[0] != 0:
            truth = replace(truth, time=truth.time - truth.time[0])
        log = case.sensors.measure(truth, seed)
        guess = case.first_guess(float(truth["soc"][0]))
        trials.append(SeedTrial(seed, log, guess, truth))
    return trials


def _first_row_under_load(truth: Log, skip: float) -> int:
    """Return the first row after the fraction ``skip`` whose current is at least the mean one."""
    skipped_rows = int(skip * len(truth))
    current = np.abs(np.nan_to_num(truth.current[skipped_rows:]))
    return skipped_rows + int(np.argmax(current >= current.mean()))
