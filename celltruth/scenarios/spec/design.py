"""The design of experiments: the values that every run of a spec draws."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from celltruth.core.arrays import Array, IntArray
from celltruth.core.randomness import stream
from celltruth.scenarios.distributions import (
    RandomDistribution,
    ValueArray,
    ValueGrid,
    as_array,
)
from celltruth.scenarios.spec.keys import CELL_TABLES, RUN_TABLES
from celltruth.scenarios.spec.spec import Spec

# A table with a row for each run. Its columns are the dotted names, "index", "cell" and "seed".
Draws = Mapping[str, ValueArray]

DESIGNS = ("random", "latin-hypercube", "sobol")
# Probabilities stay this far from 0 and 1, where a normal distribution's quantiles are infinite.
_MARGIN = 1e-12
# Seeds stay below this, so that programs which hold every number as a float read them exactly.
_SEED_LIMIT = 2**53


def draw(spec: Spec) -> Draws:
    """Return the values of every run. The runs of a cell are neighbours, and share its values."""
    run_index = np.arange(spec.run_count)
    cell_index = run_index // spec.runs_of_each_cell
    cell_values = _draw_tables(spec, CELL_TABLES, spec.cell_count, "cells")
    run_values = _draw_tables(spec, RUN_TABLES, spec.run_count, "runs")
    return {
        "index": run_index,
        "cell": cell_index,
        "seed": stream(spec.seed, "seeds").integers(_SEED_LIMIT, size=spec.run_count),
        **{name: values[cell_index] for name, values in cell_values.items()},
        **run_values,
    }


def select_rows(draws: Draws, runs: Sequence[int]) -> Draws:
    """Return the values of the runs at these positions."""
    return {name: values[np.asarray(runs)] for name, values in draws.items()}


def _draw_tables(
    spec: Spec, headings: tuple[str, ...], count: int, purpose: str
) -> dict[str, ValueArray]:
    """Return ``count`` values for each name in these tables.

    Neighbouring rows go through the points of the grids, with the last grid changing fastest.
    The design then fills each of those points on its own.
    """
    distributions = spec.distributions_in(headings)
    columns = {}
    grid_points = 1
    for name, grid in reversed(distributions.items()):
        if isinstance(grid, ValueGrid):
            positions = np.arange(count) // grid_points % len(grid.values)
            columns[name] = as_array(grid.values)[positions]
            grid_points *= len(grid.values)

    random_ones: dict[str, RandomDistribution] = {
        name: each for name, each in distributions.items() if not isinstance(each, ValueGrid)
    }
    if random_ones:
        design = _probabilities(spec, list(random_ones), count // grid_points, grid_points, purpose)
        for name, probabilities in zip(random_ones, design, strict=True):
            columns[name] = random_ones[name].quantiles(probabilities.clip(_MARGIN, 1 - _MARGIN))
    return dict(sorted(columns.items()))


def _probabilities(
    spec: Spec, names: list[str], samples: int, grid_points: int, purpose: str
) -> list[Array]:
    """Return numbers from 0 to 1 for each name: ``samples`` for each point of the grids."""
    if spec.design == "sobol":
        return _sobol(stream(spec.seed, purpose), len(names), samples, grid_points)
    # Each name has its own random stream, so its draws stay when the spec gains another value.
    streams = [stream(spec.seed, name) for name in names]
    if spec.design == "latin-hypercube":
        return [_latin_hypercube(random, samples, grid_points) for random in streams]
    return [random.random(samples * grid_points) for random in streams]


def _latin_hypercube(random: np.random.Generator, samples: int, grid_points: int) -> Array:
    strata = _permutations(random, samples, grid_points).ravel()
    return (strata + random.random(strata.size)) / samples


def _sobol(
    random: np.random.Generator, dimensions: int, samples: int, grid_points: int
) -> list[Array]:
    from scipy.stats import qmc  # It is slow to load, and the other designs do not need it.

    # SciPy warns unless the count is a power of two, which is best but not needed.
    with warnings.catch_warnings(action="ignore"):
        sequence = qmc.Sobol(dimensions, rng=random).random(samples)
    # A shift gives each point of the grids other values, which are spread as evenly.
    shifts = np.vstack([np.zeros(dimensions), random.random((grid_points - 1, dimensions))])
    # In their own order, the values of the runs would move in step with those of the cells.
    shuffled = sequence[_permutations(random, samples, grid_points)]
    shifted = (shuffled + shifts) % 1
    return list(shifted.reshape(samples * grid_points, dimensions).T)


def _permutations(random: np.random.Generator, size: int, columns: int) -> IntArray:
    """Return columns that each hold the numbers below ``size``, in an order of their own."""
    return random.permuted(np.tile(np.arange(size)[:, None], columns), axis=0)
