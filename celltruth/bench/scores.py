"""Score one estimate: say how far it is from the truth.

Every output that both the estimate and the truth have is scored, so this module keeps no list of
them. SOC is the state of charge, and RMS is the root mean square.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, warn
from celltruth.core.units import number
from celltruth.data.assumptions import check_assumptions
from celltruth.data.columns import column

if TYPE_CHECKING:
    import pandas as pd

SETTLING_TIME = 300.0  # Errors count from this many seconds on.
COVERAGE_SIGMAS = 3  # An estimate covers the truth if it is within this many standard deviations.
CONVERGED_ERROR = 0.02  # An estimate has converged once its error of SOC stays below this.
DIVERGED_ERROR = 0.1  # It has diverged if that error ends above this,
DIVERGED_GROWTH = 0.01  # and has grown by more than this since the first row.
RMSE_SUFFIX = "_rmse"  # The key of an output's RMS error is its name with this ending.

# These columns describe the test. They are not results of it, so they are never scored.
TEST_CONDITIONS = ("time", "current", "ambient", "step", "cycle")
_LARGEST_ERROR = 1e100  # Errors are clipped to this, so that their squares stay finite.


class HasColumns(Protocol):
    """An ``Estimate``, a ``Run`` or a ``Log``."""

    @property
    def columns(self) -> Mapping[str, Array]: ...


ColumnSource: TypeAlias = "HasColumns | Mapping[str, ArrayLike] | pd.DataFrame"


def score(
    estimate: ColumnSource, truth: ColumnSource, *, after: float = SETTLING_TIME
) -> dict[str, float]:
    """Return the errors of an estimate against the truth.

    Each row weighs as much as the interval that it covers. The state of charge (SOC) is a fraction.

    Args:
        estimate: An ``Estimate``, or a mapping or DataFrame of columns that has ``soc``.
        truth: A ``Run``, a ``Log`` with true columns, or columns that have ``time`` and ``soc``.
        after: The time in s, counted from the first row, from which errors count.

    Returns:
        The scores by name. The first four are always there.

        - ``soc_rmse``: The root mean square (RMS) error of SOC.
        - ``soc_max``: The largest error of SOC.
        - ``convergence_time``: The time in s after which the error stays within 0.02. It is
          infinite if the error ends outside.
        - ``diverged``: Whether the error ends above 0.1, and over 0.01 above where it began.
        - ``soc_std``: The median of the standard deviation that the observer reported.
        - ``coverage``: The fraction of the time in which the error is within three of those.
        - ``NAME_rmse``: The RMS error of each other column that both have, in its own unit.
        - ``capacity_error``: The size of the capacity's relative error in the last row.

    Raises:
        InputError: The two have different rows, or one of them lacks a finite SOC.
    """
    estimated = _columns_of("estimate", estimate, needed=["soc"])
    true = _columns_of("truth", truth, needed=["time", "soc"])
    # Only ``estimate`` knows the cell, so it alone tells of units that are merely unconfirmed.
    check_assumptions(truth, only_contradicted=True)
    time = _elapsed_time(estimated, true)
    estimated_soc = column("The estimate's soc", estimated["soc"], time.size)
    true_soc = column("The true soc", true["soc"], time.size)

    after = number("after", after, 0)
    if after > 0 and time[-1] <= after:
        warn(f"The run lasts {time[-1]:g} s, not beyond after={after:g}, so all of it was scored.")
        after = 0.0
    weights = time_weights(time, after)
    is_scored = time >= after

    error = np.abs(estimated_soc - true_soc)
    scores = {
        "soc_rmse": rms(error, weights),
        "soc_max": float(error[is_scored].max()),
        "convergence_time": _convergence_time(time, error),
        "diverged": bool(error[-1] > max(DIVERGED_ERROR, error[0] + DIVERGED_GROWTH)),
    }
    if "soc_std" in estimated:
        std = column("soc_std", estimated["soc_std"], time.size, missing=True)
        scores["coverage"] = float(np.average(error <= COVERAGE_SIGMAS * std, weights=weights))
        scores["soc_std"] = float(np.median(std[is_scored]))
    return scores | _scores_of_other_outputs(estimated, true, weights)


def time_weights(time: Array, after: float = SETTLING_TIME) -> Array:
    """Return each row's interval in s, or zero for the rows of the first ``after`` seconds.

    With these weights, a stretch that is logged densely counts for no more than any other.
    """
    intervals = np.diff(time, prepend=time[0])
    weights = np.where(time - time[0] >= after, intervals, 0.0)
    return weights if weights.any() else np.ones(time.size)


def rms(values: Array, weights: Array) -> float:
    """Return the weighted root mean square."""
    clipped = np.clip(values, -_LARGEST_ERROR, _LARGEST_ERROR)
    return math.sqrt(np.average(clipped**2, weights=weights))


def same_times(one: Array, other: Array) -> bool:
    """Return whether two time columns agree, apart from their origins and a file's rounding."""
    return np.allclose(one - one[0], other - other[0], rtol=1e-4, atol=1e-2)


def _columns_of(role: str, source: ColumnSource, needed: list[str]) -> Mapping[str, ArrayLike]:
    columns = getattr(source, "columns", source)
    if not isinstance(columns, Mapping):
        # The attribute "columns" of a DataFrame holds only the names.
        if not hasattr(source, "items"):
            raise InputError(
                f"The {role} must hold columns by name, which a {type(source).__name__} does not."
            )
        columns = dict(source.items())
    for name in needed:
        if name not in columns:
            raise InputError(
                f"The {role} has no column {name!r}. Call score(estimate, run) with the true run."
            )
    return columns


def _elapsed_time(estimated: Mapping[str, ArrayLike], true: Mapping[str, ArrayLike]) -> Array:
    """Return the time since the first row, in s, on which the estimate and the truth agree."""
    time = column("time", true["time"])
    if "time" in estimated:
        estimates_time = column("The estimate's time", estimated["time"], time.size)
        if not same_times(estimates_time, time):
            raise InputError(
                "The estimate and the truth have different times. "
                "Score against the run that was measured."
            )
    return time - time[0]


def _convergence_time(time: Array, error: Array) -> float:
    last_row_outside = np.flatnonzero(error > CONVERGED_ERROR).max(initial=-1)
    if last_row_outside == time.size - 1:
        return math.inf
    return float(time[last_row_outside + 1])


def _scores_of_other_outputs(
    estimated: Mapping[str, ArrayLike], true: Mapping[str, ArrayLike], weights: Array
) -> dict[str, float]:
    scores = {}
    shared_names = estimated.keys() & true.keys()
    for name in sorted(shared_names - {"soc", *TEST_CONDITIONS}):
        true_values = np.asarray(true[name])
        error = column(name, estimated[name], weights.size, missing=True) - true_values
        counts = np.isfinite(error) & (weights > 0)
        if counts.any():
            scores[name + RMSE_SUFFIX] = rms(error[counts], weights[counts])
        if name == "capacity":
            scores["capacity_error"] = float(abs(error[-1] / true_values[-1]))
    return scores
