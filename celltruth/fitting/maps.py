"""Make a map of state of charge (SOC) and temperature from a parameter's values at some points."""

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import ROOM_TEMPERATURE, fraction, number
from celltruth.data.columns import column, temperature_column
from celltruth.ecm.maps import LARGEST_SOC, Map, TableMap
from celltruth.fitting.papers.pizarro_equations import fit_equation
from celltruth.fitting.papers.pizarro_network import fit_network

FITTED_KINDS = ("table", "equation", "network")
# A cell's sensor reads one set point of a chamber within this many K, from day to day.
SET_POINT_TOLERANCE = 3.0
MAX_SOC_KNOTS = 201
MAX_MAP_POINTS = 5000
FEWEST_POINTS_TO_SMOOTH = 8


def fit_map(
    values: ArrayLike,
    soc: ArrayLike,
    temperature: ArrayLike = ROOM_TEMPERATURE,
    *,
    kind: str = "table",
    seed: int = 0,
) -> Map:
    """Fit a map to the values of a positive parameter.

    Args:
        values: The value at each point, in any unit.
        soc: The SOC of each point, from 0 to 1.
        temperature: The temperature of each point in K, or one for all.
        kind: ``table`` interpolates. ``equation`` and ``network`` smooth, and need 8 points.
        seed: The seed of the network's first weights.

    Returns:
        A map, which serves as an element of an ``ECM``. Call it as ``map(soc, temperature=...)``.
        Outside the points it holds its edge values.

    Raises:
        InputError: A value is not positive, a column is not valid, or there are too few points.
    """
    if kind not in FITTED_KINDS:
        raise unknown("kind of map", kind, FITTED_KINDS)
    values, soc, temperature = _checked_points(values, soc, temperature)
    seed = int(number("seed", seed, 0))
    if kind == "table":
        return _fit_table(values, soc, temperature)

    if values.size < FEWEST_POINTS_TO_SMOOTH:
        raise InputError(
            f"A map of kind {kind!r} needs {FEWEST_POINTS_TO_SMOOTH} points, not {values.size}. "
            "Use a table."
        )
    if np.ptp(temperature) < SET_POINT_TOLERANCE:
        # The scatter of the sensor is no trend to learn.
        temperature = _set_points(temperature)
    if kind == "equation":
        return fit_equation(values, soc, temperature)
    return fit_network(values, soc, temperature, seed)


def compare_maps(
    values: ArrayLike,
    soc: ArrayLike,
    temperature: ArrayLike = ROOM_TEMPERATURE,
    *,
    folds: int = 10,
    seed: int = 0,
) -> dict[str, float]:
    """Score each kind of map at points that it was not fitted to, by k-fold cross-validation.

    Args:
        values: The value at each point, in any unit.
        soc: The SOC of each point, from 0 to 1.
        temperature: The temperature of each point in K, or one for all.
        folds: The number of groups of points. Each group is left out once.
        seed: The seed of the grouping, and of the network's first weights.

    Returns:
        The root mean square of the relative error, by the kind of map.

    Raises:
        InputError: A value is not positive, a column is not valid, or there are too few points.
    """
    values, soc, temperature = _checked_points(values, soc, temperature)
    seed = int(number("seed", seed, 0))
    folds = int(number("folds", folds, 2))
    fold_of_point = np.random.default_rng(seed).permutation(values.size) % folds

    scores = {}
    for kind in FITTED_KINDS:
        predicted = np.empty(values.size)
        for fold in np.unique(fold_of_point):
            left_out = fold_of_point == fold
            kept = ~left_out
            fitted = fit_map(values[kept], soc[kept], temperature[kept], kind=kind, seed=seed)
            predicted[left_out] = fitted(soc[left_out], temperature=temperature[left_out])
        scores[kind] = float(np.sqrt(np.mean((predicted / values - 1) ** 2)))
    return scores


def _checked_points(
    values: ArrayLike, soc: ArrayLike, temperature: ArrayLike
) -> tuple[Array, Array, Array]:
    values = column("values", values)
    if values.size > MAX_MAP_POINTS:
        raise InputError(f"A map is fitted to {MAX_MAP_POINTS} points at most, not {values.size}.")
    if values.min() <= 0:
        raise InputError(f"values must be above zero, and is not in row {values.argmin()}.")
    soc = column("soc", soc, values.size)
    extreme_soc = soc[np.abs(soc).argmax()]
    if abs(extreme_soc) > LARGEST_SOC:
        fraction("soc", extreme_soc)  # This raises the error that explains percentages.
    return values, soc, temperature_column("temperature", temperature, values.size)


def _set_points(temperature: Array) -> Array:
    """Replace each temperature by the median of those that belong to the same set point."""
    result = temperature.copy()
    remaining = np.ones(temperature.size, dtype=bool)
    while remaining.any():
        group = remaining & (temperature < temperature[remaining].min() + SET_POINT_TOLERANCE)
        result[group] = np.median(temperature[group])
        remaining &= ~group
    return result


def _fit_table(values: Array, soc: Array, temperature: Array) -> TableMap:
    """Interpolate the logarithm. A gap follows the curve of the temperature with most points."""
    knots = np.unique(soc)
    if len(knots) > MAX_SOC_KNOTS:
        knots = np.linspace(knots[0], knots[-1], MAX_SOC_KNOTS)
    set_point = _set_points(temperature)
    temperatures, counts = np.unique(set_point, return_counts=True)
    logarithms = np.log(values)

    rows = set_point == temperatures[counts.argmax()]
    reference = _interpolate_means(knots, soc[rows], logarithms[rows])
    differences = logarithms - np.interp(soc, knots, reference)
    columns = []
    for each in temperatures:
        rows = set_point == each
        columns.append(reference + _interpolate_means(knots, soc[rows], differences[rows]))
    return TableMap(np.exp(np.column_stack(columns)), knots, temperature=temperatures, log=True)


def _interpolate_means(knots: Array, soc: Array, values: Array) -> Array:
    """Interpolate the values at the knots. Values that share a SOC count by their mean."""
    distinct_soc, groups = np.unique(soc, return_inverse=True)
    return np.interp(knots, distinct_soc, np.bincount(groups, values) / np.bincount(groups))
