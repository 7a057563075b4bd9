"""The values of every run of a spec."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from celltruth.core.randomness import stream
from celltruth.datasets.distributions import Distribution, Grid, as_array
from celltruth.datasets.keys import CELL_TABLES, RUN_TABLES
from celltruth.datasets.spec import Spec

Draws = Mapping[str, Any]  # a column for each dotted name, and "index", "cell" and "seed"
_EDGE = 1e-12  # keeps a normal's quantiles finite


def draw(spec: Spec) -> Draws:
    """One row for each run. A cell's runs are neighbours, and share the values of its tables."""
    cells, each = spec.shape
    index = np.arange(cells * each)
    of_cells = _level(spec, spec.level(CELL_TABLES), cells, "cells")
    of_runs = _level(spec, spec.level(RUN_TABLES), index.size, "runs")
    seeds = stream(spec.seed, "seeds").integers(2**53, size=index.size)
    of_cells = {name: values[index // each] for name, values in of_cells.items()}
    return {"index": index, "cell": index // each, "seed": seeds, **of_cells, **of_runs}


def rows(draws: Draws, which: Any) -> Draws:
    return {name: values[which] for name, values in draws.items()}


def _level(
    spec: Spec, varied: Mapping[str, Distribution], count: int, purpose: str
) -> dict[str, Any]:
    """Neighbours go through the grids, and the design fills each point of those on its own."""
    found, stride = {}, 1
    for name, each in reversed(list(varied.items())):
        if isinstance(each, Grid):
            found[name] = as_array(each.values)[np.arange(count) // stride % len(each.values)]
            stride *= len(each.values)
    drawn = {name: each for name, each in varied.items() if not isinstance(each, Grid)}
    shares = _shares(spec, list(drawn), count, stride, purpose) if drawn else []
    for (name, each), column in zip(drawn.items(), shares, strict=True):
        found[name] = each.quantiles(column.clip(_EDGE, 1 - _EDGE))
    return dict(sorted(found.items()))


def _shares(spec: Spec, names: list[str], count: int, points: int, purpose: str) -> Any:
    """For each name, ``count`` numbers from 0 to 1. Every ``points``-th belongs to the same point of the grids."""
    if spec.design == "random":
        return [stream(spec.seed, name).random(count) for name in names]
    size = count // points
    if spec.design == "latin-hypercube":
        streams = [stream(spec.seed, name) for name in names]
        return [
            (_shuffled(random, size, points).ravel() + random.random(count)) / size
            for random in streams
        ]
    from scipy.stats import qmc

    random = stream(spec.seed, purpose)
    with warnings.catch_warnings(
        action="ignore"
    ):  # It asks for a power of two, which is best but not needed.
        sequence = qmc.Sobol(len(names), rng=random).random(size)
    # In their own order the points would move in step with the grids, and those of runs with those of cells.
    # A shift gives each point of the grids other values, which are as even.
    shifts = np.vstack([np.zeros(len(names)), random.random((points - 1, len(names)))])
    return ((sequence[_shuffled(random, size, points)] + shifts) % 1).reshape(count, len(names)).T


def _shuffled(random: np.random.Generator, size: int, columns: int) -> Any:
    """Each column has the numbers below ``size`` in an order of its own."""
    return random.permuted(np.tile(np.arange(size)[:, None], columns), axis=0)
