"""Check the constants, bounds and start values that a user gives for a circuit's parameters."""

import math
from collections.abc import Mapping

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number
from celltruth.fitting.spectra.circuit import Circuit

LOWEST_EXPONENT = 1e-3


def parameter_limits(circuit: Circuit, constants: object, bounds: object) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each parameter. They are equal for a constant."""
    constant_by_name = _by_name("constants", constants, circuit)
    bounds_by_name = _by_name("bounds", bounds, circuit)
    lowest = []
    highest = []
    for name, is_exponent in zip(circuit.units, circuit.exponents, strict=True):
        ceiling = 1.0 if is_exponent else math.inf
        low, high = _checked_bounds(name, bounds_by_name.get(name, (None, None)), ceiling)
        if name in constant_by_name:
            low = high = number(f"The constant {name}", constant_by_name[name], low, high)
        if is_exponent:
            low = min(max(low, LOWEST_EXPONENT), high)
        lowest.append(low)
        highest.append(high)
    return np.array(lowest), np.array(highest)


def start_values(circuit: Circuit, start: object, lowest: Array, highest: Array) -> Array:
    """Return the start value of each parameter, with NaN where none was given."""
    start_by_name = _by_name("start", start, circuit)
    values = np.full(len(circuit.units), np.nan)
    for index, name in enumerate(circuit.units):
        if name in start_by_name:
            label = f"The start of {name}"
            values[index] = number(label, start_by_name[name], lowest[index], highest[index])
    return values


def _by_name(option: str, given: object, circuit: Circuit) -> Mapping[str, object]:
    """Return an option as a mapping whose keys are all parameters of the circuit."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{option} must be a dict with names from: {', '.join(circuit.units)}.")
    for name in given:
        if name not in circuit.units:
            raise unknown(f"parameter in {option}", name, circuit.units)
    return given


def _checked_bounds(name: str, pair: object, ceiling: float) -> tuple[float, float]:
    """Return two bounds between zero and the ceiling. None or infinity stands for no bound."""
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise InputError(
            f"The bounds of {name} must be a pair (lowest, highest), not {pair!r:.80}."
        )
    low = 0.0
    if pair[0] not in (None, -math.inf):
        low = number(f"The lower bound of {name}", pair[0], 0, ceiling)
    high = ceiling
    if pair[1] not in (None, math.inf):
        high = number(f"The upper bound of {name}", pair[1], 0, ceiling)
    if low > high:
        raise InputError(f"The bounds of {name} are reversed: {low:g} is above {high:g}.")
    return low, high
