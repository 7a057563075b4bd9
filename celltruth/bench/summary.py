"""Combine the scores of single runs into a result for each case, and rank the observers."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import cast

import numpy as np
from scipy.special import stdtrit

from celltruth.bench.results import CaseResult, RankedObserver, other_error_keys, other_errors
from celltruth.core.arrays import Array

RunScores = Mapping[str, float]

_CONFIDENCE = 0.95
_ROUNDING_ERROR = 1e-9  # Observers whose errors of SOC differ by no more than this are tied.
# The seeds of any other score are combined by their mean.
_COMBINE_SEEDS: dict[str, Callable[[list[float]], float | np.floating]] = {
    "soc_max": np.max,
    "convergence_time": np.median,
    "step_time": np.median,
}


def case_result(
    observer: str,
    case: str,
    cell: str,
    *,
    runs: Sequence[RunScores] = (),
    failure: str | None = None,
    soc_floor: float | None = None,
) -> CaseResult:
    """Return the row of one observer in one case.

    Args:
        observer, case, cell: The names.
        runs: For each seed, what ``score`` returned, with the ``step_time`` in s added.
        failure: Why the observer failed the case. There are then no runs.
        soc_floor: The case's Cramér-Rao floor, if it has one.
    """
    row: dict[str, object] = {
        "observer": observer,
        "case": case,
        "cell": cell,
        "soc_rmse": None,
        "failure": failure,
    }
    if runs:
        row.update(_over_seeds(runs))
    row["soc_floor"] = soc_floor
    return cast(CaseResult, row)  # A TypedDict cannot declare keys that depend on the observer.


def _over_seeds(runs: Sequence[RunScores]) -> dict[str, object]:
    """Combine the scores of a case's seeds.

    A score that is not finite, such as the time of a convergence that never came, becomes None.
    """
    errors = [run["soc_rmse"] for run in runs]
    combined: dict[str, object] = {
        "soc_rmse_ci": confidence_half_width(errors),
        "soc_rmse_by_seed": errors,
    }
    for name in runs[0]:
        if name != "diverged":
            combine = _COMBINE_SEEDS.get(name, np.mean)
            value = float(combine([run.get(name, math.nan) for run in runs]))
            combined[name] = value if math.isfinite(value) else None
    combined["divergences"] = sum(1 for run in runs if run["diverged"])
    return combined


def confidence_half_width(values: Sequence[float] | Array) -> float | None:
    """Return half the width of Student's 95% interval for the mean, or None for one value."""
    count = len(values)
    if count < 2:
        return None
    t_quantile = stdtrit(count - 1, (1 + _CONFIDENCE) / 2)
    return float(t_quantile * np.std(values, ddof=1) / math.sqrt(count))


def rank(results: Sequence[CaseResult]) -> list[RankedObserver]:
    """Rank observers by their failures, and then by their mean RMS error of SOC over the cases.

    Two observers without failures are tied if the 95% interval of their difference, paired by
    seed, includes zero.
    """
    by_observer: dict[str, list[CaseResult]] = {}
    for result in results:
        by_observer.setdefault(result["observer"], []).append(result)

    ranking = [_over_cases(name, own) for name, own in by_observer.items()]
    ranking.sort(key=lambda row: (row["failures"], row["soc_rmse"] or 0.0))
    for place, row in enumerate(ranking, start=1):
        row["rank"] = place

    without_failures = [row for row in ranking if row["failures"] == 0]
    for one, other in itertools.permutations(without_failures, 2):
        if _are_tied(by_observer[one["observer"]], by_observer[other["observer"]]):
            one["tied_with"].append(other["observer"])
    return ranking


def _over_cases(observer: str, results: Sequence[CaseResult]) -> RankedObserver:
    """Combine one observer's results. Its rank and its ties are left to be filled in."""
    scored = [row for row in results if not row["failure"]]
    worst = max(scored, key=lambda row: row["soc_rmse"] or 0.0, default=None)
    error_by_cell = {}
    for cell in dict.fromkeys(row["cell"] for row in results):
        error_by_cell[cell] = _mean(row["soc_rmse"] for row in scored if row["cell"] == cell)

    combined: RankedObserver = {
        "rank": 0,
        "observer": observer,
        "soc_rmse": _mean(row["soc_rmse"] for row in scored),
        "soc_rmse_ci": confidence_half_width(_error_by_seed(scored)) if scored else None,
        "soc_rmse_by_cell": error_by_cell,
        "worst_case": worst["case"] if worst else None,
        "worst_soc_rmse": worst["soc_rmse"] if worst else None,
        "coverage": _mean(row.get("coverage") for row in scored),
        "step_time": _mean(row.get("step_time") for row in scored),
        "divergences": sum(row["divergences"] for row in scored),
        "failures": len(results) - len(scored),
        "tied_with": [],
    }
    other_means = {}
    for key in other_error_keys(scored):
        other_means[key] = _mean(other_errors(row).get(key) for row in scored)
    return cast(RankedObserver, {**combined, **other_means})  # See case_result.


def _error_by_seed(results: Sequence[CaseResult]) -> Array:
    """Return the mean RMS error of SOC over the cases, for each seed.

    A measured log has only one run, which counts for every seed.
    """
    by_case = np.broadcast_arrays(*(row["soc_rmse_by_seed"] for row in results))
    return np.mean(by_case, axis=0)


def _are_tied(one: Sequence[CaseResult], other: Sequence[CaseResult]) -> bool:
    difference = _error_by_seed(one) - _error_by_seed(other)
    half_width = confidence_half_width(difference)
    if half_width is None:
        return False
    return bool(abs(difference.mean()) <= half_width + _ROUNDING_ERROR)


def _mean(values: Iterable[float | None]) -> float | None:
    """Return the mean of the values that are present, or None if there are none."""
    present = [value for value in values if value is not None]
    return float(np.mean(present)) if present else None
