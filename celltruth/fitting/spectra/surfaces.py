"""Make a map over SOC and temperature from a parameter's values at scattered points, in one of three ways."""

from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import ROOM_TEMPERATURE, fraction, number
from celltruth.data.columns import column, temperature_column
from celltruth.ecm.maps import Map, Table
from celltruth.fitting.spectra.equations import fit_equation
from celltruth.fitting.spectra.network import fit_network

SAME_TEMPERATURE = 3.0  # K; a chamber's set point, as the cell's sensor reads it over days
MAX_KNOTS = 201
MAX_POINTS = 5000
FEWEST_TO_FIT = 8


def levels(temperature: Array) -> Array:
    """Each temperature replaced by the median of those that count as the same."""
    result, left = temperature.copy(), np.ones(temperature.size, dtype=bool)
    while left.any():
        group = left & (temperature < temperature[left].min() + SAME_TEMPERATURE)
        result[group], left = np.median(temperature[group]), left & ~group
    return result


def fit_table(values: Array, soc: Array, temperature: Array, seed: int = 0) -> Table:
    """Interpolate the logarithm. A gap in the grid follows the temperature at which most was measured."""
    knots, level = np.unique(soc), levels(temperature)
    if len(knots) > MAX_KNOTS:
        knots = np.linspace(knots[0], knots[-1], MAX_KNOTS)

    def along_soc(rows: Any, heights: Array) -> Array:
        places, which = np.unique(soc[rows], return_inverse=True)
        return np.interp(knots, places, np.bincount(which, heights[rows]) / np.bincount(which))

    temperatures, counts = np.unique(level, return_counts=True)
    guide = along_soc(level == temperatures[counts.argmax()], np.log(values))
    beyond_guide = np.log(values) - np.interp(soc, knots, guide)
    grid = np.column_stack(
        [guide + along_soc(level == each, beyond_guide) for each in temperatures]
    )
    return Table(np.exp(grid), soc=knots, temperature=temperatures, log=True)


METHODS = {"table": fit_table, "equation": fit_equation, "network": fit_network}


def fit_map(
    values: Any,
    soc: Any,
    temperature: Any = ROOM_TEMPERATURE,
    *,
    kind: str = "table",
    seed: int = 0,
) -> Map:
    """A map through a positive parameter's values, which serves as an element of an ``ECM``.

    Call it as ``map(soc, temperature=...)``. Outside the points it holds its edge values.

    Args:
        values: One for each point.
        soc: Of each point.
        temperature: Of each point in K, or one for all.
        kind: ``table`` interpolates; ``equation`` and ``network`` smooth, and need 8 points.
        seed: Of the network's first weights.
    """
    if kind not in METHODS:
        raise unknown("kind of map", kind, METHODS)
    values, soc, temperature = _checked(values, soc, temperature)
    if kind != "table":
        if values.size < FEWEST_TO_FIT:
            raise InputError(
                f"A map of kind {kind!r} needs {FEWEST_TO_FIT} points, not {values.size}. Use a table."
            )
        if np.ptp(temperature) < SAME_TEMPERATURE:  # The sensor's wander is no trend to learn.
            temperature = levels(temperature)
    return METHODS[kind](values, soc, temperature, int(number("seed", seed, 0)))


def compare_maps(
    values: Any, soc: Any, temperature: Any = ROOM_TEMPERATURE, *, folds: int = 10, seed: int = 0
) -> dict[str, float]:
    """The RMS relative error of each kind of map at points that it was not fitted to, by k-fold cross-validation."""
    values, soc, temperature = _checked(values, soc, temperature)
    seed = int(number("seed", seed, 0))
    fold = np.random.default_rng(seed).permutation(values.size) % int(number("folds", folds, 2))
    errors = {kind: np.empty(values.size) for kind in METHODS}
    for out in (fold == k for k in np.unique(fold)):
        for kind, error in errors.items():
            fitted = fit_map(values[~out], soc[~out], temperature[~out], kind=kind, seed=seed)
            error[out] = fitted(soc[out], temperature=temperature[out]) / values[out] - 1
    return {kind: float(np.sqrt(np.mean(error**2))) for kind, error in errors.items()}


def _checked(values: Any, soc: Any, temperature: Any) -> tuple[Array, Array, Array]:
    values = column("values", values)
    if values.size > MAX_POINTS:
        raise InputError(f"A map is fitted to {MAX_POINTS} points at most, not {values.size}.")
    if values.min() <= 0:
        raise InputError(f"values must be above zero, and is not in row {values.argmin()}.")
    soc = column("soc", soc, values.size)
    if np.abs(soc).max() > 2:
        fraction("soc", soc[np.abs(soc).argmax()])
    return values, soc, temperature_column("temperature", temperature, values.size)
