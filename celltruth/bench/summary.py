"""From the scores of single runs to a result for each case, and a ranking."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

Row = dict[str, Any]
_ACROSS_SEEDS: dict[str, Any] = {
    "soc_max": np.max,
    "convergence_time": np.median,
    "step_time": np.median,
}


def half_width(values: Any) -> float | None:
    """Of Student's 95% interval for the mean. One value has none."""
    if (count := len(values)) < 2:
        return None
    return float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count))


def over_seeds(runs: Sequence[Mapping[str, float]]) -> Row:
    """Mostly means. What is not finite, such as the time of a convergence that never came, becomes None."""
    errors = [run["soc_rmse"] for run in runs]
    row: Row = {"soc_rmse_ci": half_width(errors), "soc_rmse_by_seed": errors}
    for name in runs[0]:
        values = [run.get(name, math.nan) for run in runs]
        value = float(_ACROSS_SEEDS.get(name, np.mean)(values))
        row[name] = value if math.isfinite(value) else None
    row["divergences"] = sum(map(bool, (run["diverged"] for run in runs)))
    del row["diverged"]
    return row


def rank(results: Sequence[Row]) -> list[Row]:
    """Observers by their failures, and then by the mean over cases of the RMS error of SOC.

    ``tied_with`` names those for which the 95% interval of the difference, paired by seed, includes zero.
    """
    ranking: list[Row] = []
    means: dict[str, Any] = {}
    for name in dict.fromkeys(row["observer"] for row in results):
        own = [row for row in results if row["observer"] == name]
        done = [row for row in own if not row["failure"]]
        worst = max(done, key=lambda row: row["soc_rmse"], default={})
        if done:
            # A measured log has one run, which counts for every seed.
            by_seed = np.mean(
                np.broadcast_arrays(*(row["soc_rmse_by_seed"] for row in done)), axis=0
            )
            means |= {name: by_seed} if len(done) == len(own) else {}
        ranking.append(
            {
                "observer": name,
                "soc_rmse": _mean(done, "soc_rmse"),
                "soc_rmse_ci": half_width(by_seed) if done else None,
                "soc_rmse_by_cell": {
                    cell: _mean([row for row in done if row["cell"] == cell], "soc_rmse")
                    for cell in dict.fromkeys(row["cell"] for row in own)
                },
                "worst_case": worst.get("case"),
                "worst_soc_rmse": worst.get("soc_rmse"),
                "coverage": _mean(done, "coverage"),
                "step_time": _mean(done, "step_time"),
                "divergences": sum(row["divergences"] for row in done),
                "failures": len(own) - len(done),
                "tied_with": [],
            }
        )
    ranking.sort(key=lambda row: (row["failures"], row["soc_rmse"] or 0.0))
    for one, other in itertools.permutations(
        [row for row in ranking if row["observer"] in means], 2
    ):
        difference = means[one["observer"]] - means[other["observer"]]
        if (width := half_width(difference)) is not None and abs(difference.mean()) <= width + 1e-9:
            one["tied_with"].append(other["observer"])
    return [{"rank": place, **row} for place, row in enumerate(ranking, 1)]


def _mean(rows: Sequence[Row], key: str) -> float | None:
    values = [row[key] for row in rows if row.get(key) is not None]
    return float(np.mean(values)) if values else None
