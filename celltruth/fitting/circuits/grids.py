"""The grids in state of charge (SOC), current and temperature on which fitted tables lie."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from celltruth.core.arrays import Array
from celltruth.ecm.maps import locate

SOC_KNOTS = np.array([0, 4, 8, 12, 16, 20, 27, 35, 45, 55, 65, 75, 85, 92, 97, 100]) / 100

_CURRENT_KNOTS = np.array([0.15, 0.45, 1])  # These are fractions of the largest current.
_LEAST_C_RATE = 0.2  # A direction in which the current stays below this gets no knots.
_TEMPERATURE_QUANTILES = (0.005, 0.995)  # They leave out a sensor's spikes.
_MAX_INNER_TEMPERATURES = 4
# The next three are in K.
_LEAST_TEMPERATURE_RANGE = 2.0
_TEMPERATURE_KNOT_SPACING = 15.0
_TEMPERATURE_OVERHANG = 25.0


def table_axes(current: Array, temperature: Array, capacity: float) -> dict[str, Array]:
    """Return the knots of SOC, and those of current and temperature if the data vary in them."""
    axes = {
        "soc": SOC_KNOTS,
        "current": _current_knots(current, capacity),
        "temperature": _temperature_knots(temperature),
    }
    return {name: knots for name, knots in axes.items() if len(knots) > 1}


def _current_knots(current: Array, capacity: float) -> Array:
    """Return knots that crowd towards zero, and end at the largest current in each direction."""
    knots = [0.0]
    for peak in (current.min(), current.max()):
        if abs(peak) > _LEAST_C_RATE * capacity:
            knots.extend(peak * _CURRENT_KNOTS)
    return np.unique(knots)


def _temperature_knots(temperature: Array) -> Array:
    """Return knots through the measured range, and one well beyond each end."""
    low, high = np.quantile(temperature, _TEMPERATURE_QUANTILES)
    middle = np.array([(low + high) / 2])
    if high - low <= _LEAST_TEMPERATURE_RANGE:
        return middle
    inner = middle
    if high - low > _TEMPERATURE_KNOT_SPACING:
        count = round((high - low) / _TEMPERATURE_KNOT_SPACING) + 1
        inner = np.linspace(low, high, min(count, _MAX_INNER_TEMPERATURES))
    return np.array([low - _TEMPERATURE_OVERHANG, *inner, high + _TEMPERATURE_OVERHANG])


def interpolation_matrix(
    axes: Mapping[str, Array], points: Mapping[str, Array], soc_derivative: bool = False
) -> sparse.csr_array:
    """Return the matrix that takes the values on a grid to their interpolation at some points.

    Args:
        axes: The knots of each axis. The grid's values are flattened with the last axis fastest.
        points: The coordinates of the points, by the name of the axis. It always holds ``soc``.
        soc_derivative: Whether the matrix gives the derivative by SOC, in place of the value.
    """
    point_count = len(points["soc"])
    grid_size = 1
    # Each axis doubles the corners that a point depends on. A corner has a place in the grid and a
    # weight, for each point.
    places = [np.zeros(point_count, dtype=np.int32)]
    weights = [np.ones(point_count)]
    for name, knots in axes.items():
        index, fraction = locate(knots, points[name])
        side_weights = (1 - fraction, fraction)
        if soc_derivative and name == "soc":
            is_inside = (fraction > 0) & (fraction < 1)
            slope = np.where(is_inside, 1 / np.diff(knots)[index], 0.0)
            side_weights = (-slope, slope)
        lower_places = [place * len(knots) + index.astype(np.int32) for place in places]
        places = [place + side for place in lower_places for side in (0, 1)]
        weights = [weight * side for weight in weights for side in side_weights]
        grid_size *= len(knots)

    row_starts = np.arange(point_count + 1, dtype=np.int32) * len(places)
    entries = (np.ravel(weights, "F"), np.ravel(places, "F"), row_starts)
    return sparse.csr_array(entries, shape=(point_count, grid_size))
