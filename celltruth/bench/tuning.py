"""The same budget of automatic tuning for every observer."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from celltruth.bench.case import Case
from celltruth.bench.entrants import Entrant, Failed
from celltruth.bench.knowledge import told
from celltruth.bench.scores import score
from celltruth.bench.truth import Trial
from celltruth.bench.worker import Died, Hung
from celltruth.core.randomness import stream
from celltruth.observers.contract import Known

Settings = dict[str, Any]


def tune(
    entrant: Entrant, known: Known, cases: Sequence[tuple[Case, list[Trial]]], budget: int
) -> Settings:
    """The settings with the least mean RMS error of SOC. The observer's own defaults are tried first."""
    groups: dict[Any, tuple[Known, list[Trial]]] = {}
    for case, trials in cases:
        groups.setdefault((sheet := told(known, case)).sensors, (sheet, []))[1].extend(trials)
    hangs = 0

    def cost(settings: Settings) -> float:
        nonlocal hangs
        errors = []
        try:
            for sheet, trials in groups.values() if hangs < 2 else ():
                results = entrant.run(
                    sheet, settings, [(trial.log, trial.guess) for trial in trials]
                )
                errors += [
                    score(found, t.truth)["soc_rmse"]
                    for (found, _), t in zip(results, trials, strict=True)
                ]
        except (Failed, Died) as error:
            hangs += isinstance(error, Hung)
            return math.inf
        return float(np.mean(errors)) if errors else math.inf

    return search(cost, entrant.tunable, budget)


def search(
    cost: Callable[[Settings], float], ranges: Mapping[str, tuple[float, float]], budget: int
) -> Settings:
    """The best of ``budget`` tries: the defaults, a Latin hypercube for half of the rest, then ever nearer the best.

    If all fail, the middle of the ranges is taken, since the keywords may have no defaults.
    """
    if not budget:
        return {}
    random, size = stream(0, "tuning"), len(ranges)
    wide = max(budget // 2, 1)
    spread = (random.permuted(np.tile(np.arange(wide), (size, 1)), axis=1).T + 0.5) / wide
    default, best, lowest = cost({}), np.full(size, 0.5), math.inf
    move = np.zeros(size)
    for index in range(budget - 1):
        if index < wide:
            point = spread[index]
        else:
            # A move that failed is followed by its opposite.
            reach = 0.25 * 0.5 ** ((index - wide) / max(budget - wide, 1) * 2)
            move = (
                -move
                if (index - wide) % 2
                else reach * random.choice([-1, 1], size) * random.uniform(0.3, 1, size)
            )
            point = np.clip(best + move, 0, 1)
        if (value := cost(_settings(point, ranges))) < lowest:
            best, lowest, move = point, value, -move
    return {} if default <= lowest and default < math.inf else _settings(best, ranges)


def _settings(point: np.ndarray, ranges: Mapping[str, tuple[float, float]]) -> Settings:
    """From the unit cube. A range above zero that spans a decade or more is searched on a logarithmic scale."""
    settings = {}
    for share, (name, (low, high)) in zip(point.tolist(), ranges.items(), strict=True):
        value = low * (high / low) ** share if 0 < 10 * low <= high else low + share * (high - low)
        settings[name] = (
            round(value) if isinstance(low, int) else min(max(float(f"{value:.4g}"), low), high)
        )
    return settings
