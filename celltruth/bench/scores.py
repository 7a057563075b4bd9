"""How far an estimate is from the truth."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, warn
from celltruth.core.units import number
from celltruth.data.columns import column

SETTLING = 300.0  # s before errors count
CONVERGED = 0.02  # of SOC
DIVERGED = 0.1  # of SOC
SIGMAS = 3
_INPUTS = ("time", "current", "ambient", "step", "cycle")


def score(estimate: Any, truth: Any, *, after: float = SETTLING) -> dict[str, float]:
    """The errors of an estimate against a run, or a log with true columns, from ``after`` s on. SOC is a fraction.

    Returns:
        ``soc_rmse`` and ``soc_max``.
        ``convergence_time``, the s after which the error stays within 0.02; infinite if it ends outside.
        ``diverged``, whether the error ends above 0.1 and more than 0.01 above where it began.
        With a ``soc_std``: its median, and ``coverage``, the share of rows that lie within three of it.
        With a ``capacity``: ``capacity_error``, the size of its relative error in the last row.
        For each other column that both have, such as ``negative_surface_stoichiometry``: ``NAME_rmse``, in its unit.

    Raises:
        InputError: The two have different rows, or one lacks a finite SOC.
    """
    guessed, true = _columns("estimate", estimate, "soc"), _columns("truth", truth, "time", "soc")
    time = column("time", true["time"])
    time = time - time[0]
    if "time" in guessed and not same_times(
        column("The estimate's time", guessed["time"], time.size), time
    ):
        raise InputError(
            "The estimate and the truth have different times. Score against the run that was measured."
        )
    error = column("The estimate's soc", guessed["soc"], time.size) - column(
        "The true soc", true["soc"], time.size
    )
    if time[-1] <= number("after", after, 0) and after:
        warn(f"The run lasts {time[-1]:g} s, not beyond after={after:g}, so all of it was scored.")
        after = 0.0
    weights = time_weights(time, after)
    size, scored = np.abs(error), time >= after
    settled = np.flatnonzero(size > CONVERGED).max(initial=-1) + 1
    scores = {
        "soc_rmse": rms(error, weights),
        "soc_max": float(size[scored].max()),
        "convergence_time": float(time[settled]) if settled < time.size else math.inf,
        "diverged": bool(size[-1] > max(DIVERGED, size[0] + 0.01)),
    }
    if "soc_std" in guessed:
        spread = column("soc_std", guessed["soc_std"], time.size, missing=True)
        scores["coverage"] = float(np.average(size <= SIGMAS * spread, weights=weights))
        scores["soc_std"] = float(np.median(spread[scored]))
    for name in sorted((guessed.keys() & true.keys()) - {"soc", *_INPUTS}):
        miss = column(name, guessed[name], time.size, missing=True) - true[name]
        if (known := np.isfinite(miss) & (weights > 0)).any():
            scores[f"{name}_rmse"] = rms(miss[known], weights[known])
        if name == "capacity":
            scores["capacity_error"] = float(abs(miss[-1] / true[name][-1]))
    return scores


def time_weights(time: Array, after: float = SETTLING) -> Array:
    """Each row's interval from ``after`` s on, so that densely logged stretches count for no more."""
    weights = np.diff(time, prepend=time[0]) * (time - time[0] >= after)
    return weights if weights.any() else np.ones(time.size)


def rms(values: Array, weights: Array) -> float:
    return math.sqrt(np.average(np.clip(values, -1e100, 1e100) ** 2, weights=weights))


def same_times(one: Array, other: Array) -> bool:
    """Whether two time columns agree but for their origin and a file's rounding."""
    return np.allclose(one - one[0], other - other[0], rtol=1e-4, atol=1e-2)


def _columns(role: str, source: Any, *needed: str) -> Mapping[str, Any]:
    columns = getattr(source, "columns", source)
    if not isinstance(columns, Mapping):
        if not hasattr(source, "keys"):
            raise InputError(
                f"The {role} must hold columns by name, which a {type(source).__name__} does not."
            )
        columns = dict(source)
    for name in needed:
        if name not in columns:
            raise InputError(
                f"The {role} has no column {name!r}. Call score(estimate, run) with the true run."
            )
    return columns
