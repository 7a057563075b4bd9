"""Tune every observer automatically, with the same number of tries."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.bench.failures import ObserverFailed
from celltruth.bench.knowledge import with_sensor_spec
from celltruth.bench.observer_spec import ObserverSpec, Ranges, Settings
from celltruth.bench.scores import score
from celltruth.bench.trials import SeedTrial
from celltruth.core.arrays import Array
from celltruth.core.randomness import stream
from celltruth.core.worker import ProcessDied, ProcessHung
from celltruth.observers.contract import Known
from celltruth.scenarios.suite.case import Case

# Each hang costs a whole time limit, so an observer is not tried again after this many.
_MAX_HANGS = 2
# The local search starts with steps of this fraction of each range, and halves them twice.
_FIRST_STEP_SIZE = 0.25
_HALVINGS = 2
_SHORTEST_STEP = 0.3  # This is a fraction of the step size.


def tune(
    spec: ObserverSpec, known: Known, cases: Sequence[tuple[Case, list[SeedTrial]]], budget: int
) -> Settings:
    """Return the settings with the least mean RMS error of SOC, out of ``budget`` tries."""
    # The observer is built once for all the cases whose sensors have the same specification.
    groups: dict[object, tuple[Known, list[SeedTrial]]] = {}
    for case, trials in cases:
        known_in_case = with_sensor_spec(known, case)
        _, grouped_trials = groups.setdefault(known_in_case.sensors, (known_in_case, []))
        grouped_trials.extend(trials)
    return search(_MeanError(spec, list(groups.values())), spec.tunable, budget)


@dataclass
class _MeanError:
    """The cost of some settings: the mean RMS error of SOC, or infinity if the observer fails."""

    spec: ObserverSpec
    groups: Sequence[tuple[Known, list[SeedTrial]]]
    hangs: int = 0

    def __call__(self, settings: Settings) -> float:
        if self.hangs >= _MAX_HANGS:
            return math.inf
        errors = []
        try:
            for known, trials in self.groups:
                tasks = [(trial.log, trial.guess) for trial in trials]
                results = self.spec.run(known, settings, tasks)
                for result, trial in zip(results, trials, strict=True):
                    errors.append(score(result.estimate, trial.truth)["soc_rmse"])
        except ProcessHung:
            self.hangs += 1
            return math.inf
        except (ObserverFailed, ProcessDied):
            return math.inf
        return float(np.mean(errors)) if errors else math.inf


def search(cost: Callable[[Settings], float], ranges: Ranges, budget: int) -> Settings:
    """Return the settings with the least cost out of ``budget`` tries. Empty ones are the defaults.

    The defaults are tried first. Half of the budget then goes to a Latin hypercube, and the rest to
    ever shorter steps from the best point so far. If every try fails, the middle of the ranges is
    returned, because the keywords may have no defaults.
    """
    if budget == 0:
        return {}
    random = stream(0, "tuning")
    dimensions = len(ranges)
    hypercube_tries = budget // 2
    local_tries = budget - 1 - hypercube_tries

    default_cost = cost({})
    best_point = np.full(dimensions, 0.5)
    best_cost = math.inf
    for point in _latin_hypercube(random, hypercube_tries, dimensions):
        point_cost = cost(_settings_at(point, ranges))
        if point_cost < best_cost:
            best_point, best_cost = point, point_cost

    # Steps come in pairs. The second repeats the first if that helped, and reverses it if not.
    for index in range(local_tries):
        if index % 2 == 0:
            halvings = _HALVINGS * index / (local_tries + 1)
            step = _random_step(random, _FIRST_STEP_SIZE * 0.5**halvings, dimensions)
        point = np.clip(best_point + step, 0, 1)
        point_cost = cost(_settings_at(point, ranges))
        if point_cost < best_cost:
            best_point, best_cost = point, point_cost
        else:
            step = -step

    if math.isfinite(default_cost) and default_cost <= best_cost:
        return {}
    return _settings_at(best_point, ranges)


def _latin_hypercube(random: np.random.Generator, count: int, dimensions: int) -> Array:
    """Return ``count`` points of the unit cube, with one in the middle of each slice of an axis."""
    slices = np.tile(np.arange(count), (dimensions, 1))
    return (random.permuted(slices, axis=1).T + 0.5) / count


def _random_step(random: np.random.Generator, size: float, dimensions: int) -> Array:
    signs = random.choice([-1, 1], dimensions)
    return size * signs * random.uniform(_SHORTEST_STEP, 1, dimensions)


def _settings_at(point: Array, ranges: Ranges) -> Settings:
    """Return the settings at a point of the unit cube, with four significant digits.

    A positive range that spans a decade or more is mapped on a logarithmic scale.
    """
    settings: Settings = {}
    for fraction, (name, (low, high)) in zip(point.tolist(), ranges.items(), strict=True):
        if 0 < 10 * low <= high:
            value = low * (high / low) ** fraction
        else:
            value = low + fraction * (high - low)

        if isinstance(low, int):
            settings[name] = round(value)
        else:
            rounded = float(f"{value:.4g}")
            settings[name] = min(max(rounded, low), high)
    return settings
