"""Testing that a function of a whole log uses no later rows for its state of charge (SOC)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.log import Log

# Two SOCs this close count as equal. Single precision may round differently for another length.
SOC_TOLERANCE = 1e-5
# These fractions of a log are tried alone.
_FRACTIONS = (0.13, 0.37, 0.61, 0.89)
# The altered rows lie this far beyond the log's extremes, in A and in V.
_BEYOND_EXTREMES = 0.01


def causality_fault(function: Callable[[Log], Mapping[str, Array]], log: Log) -> str:
    """Return what is wrong if an SOC changes when later rows are cut off or altered, or else ""."""
    whole = np.array(function(log)["soc"])

    def changed_rows(other: Log, kept_rows: int) -> list[int]:
        socs = function(other)["soc"][:kept_rows]
        is_same = np.isclose(socs, whole[:kept_rows], rtol=0, atol=SOC_TOLERANCE, equal_nan=True)
        return np.flatnonzero(~is_same).tolist()

    cuts = [math.ceil(fraction * len(log)) for fraction in _FRACTIONS]
    trials = [(log.rows(slice(kept_rows)), kept_rows) for kept_rows in cuts]
    # A part may keep the log's extremes, so the last trial gives it new ones.
    altered = replace(
        log,
        current=_with_new_extremes(log.current, cuts[-1]),
        voltage=_with_new_extremes(log.voltage, cuts[-1]),
    )
    trials.append((altered, cuts[-1]))

    for other, kept_rows in trials:
        changed = changed_rows(other, kept_rows)
        if not changed:
            continue
        if changed_rows(log, len(log)):
            return (
                "It gives another SOC for the same log. "
                "Seed what is random, and keep no state between logs."
            )
        return (
            f"It looks ahead: the SOC of row {changed[0]} depends on the rows from {kept_rows} on. "
            "Use no centred window, backward pass or interpolation, and scale by nothing that is "
            "taken over the whole log."
        )
    return ""


def _with_new_extremes(values: Array, kept_rows: int) -> Array:
    """Return the column with new highs and lows in turn after its first rows."""
    rows = np.arange(len(values))
    highest = np.fmax.reduce(values) + _BEYOND_EXTREMES
    lowest = np.fmin.reduce(values) - _BEYOND_EXTREMES
    return np.where(rows < kept_rows, values, np.where(rows % 2 == 1, highest, lowest))
