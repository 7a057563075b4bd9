"""Two RC pairs with tables, as in Wu et al. (2017), section 3 and appendix A.

The tables run against state of charge (SOC), current and temperature.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from celltruth.core.arrays import Array
from celltruth.ecm.map_kinds import DirectionMap
from celltruth.ecm.maps import TableMap
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.pulses import Pulse, steady_pulses
from celltruth.fitting.circuits.soc import PlacedLog
from celltruth.fitting.papers.pulse_pairs import (
    PULSE_TEMPERATURE_GAP,
    PulseResponse,
    clusters,
    fit_pairs,
    no_pulses_error,
)

POLYNOMIAL_DEGREES = (2, 4)  # These are the degrees in SOC of the two pairs' resistances.
# The axes of each element at one temperature.
_ELEMENT_AXES: dict[str, tuple[str, ...]] = {
    "r0": (),
    "r1": ("soc", "current"),
    "tau1": ("current",),
    "r2": ("soc", "current"),
    "tau2": ("current",),
}
_LOG_CURRENT_GAP = 0.1  # Currents whose logarithms are further apart form two levels.
_SOC_GAP = 0.01  # SOCs that are further apart count as two points of a polynomial.
_SOC_KNOT_COUNT = 21
_SOC_KNOT_DECIMALS = 4
_SHORTEST_DURATION = 0.4  # This is a fraction of the usual duration of a pulse.
_LEAST_RESISTANCE = 1e-9  # ohm
# A polynomial stays above these fractions of the smallest and of the largest measured resistance.
_FLOOR_OF_SMALLEST = 0.5
_FLOOR_OF_LARGEST = 0.05

MeasuredPulses: TypeAlias = Sequence[tuple[Pulse, PulseResponse]]


def fit_wu(rest: ECM, tests: Sequence[PlacedLog]) -> ECM:
    """Return a circuit with separate tables for charge and discharge.

    A direction that was not pulsed takes the tables of the other.
    """
    measured = []
    for test in tests:
        overpotential, pulses = steady_pulses(rest, test)
        for pulse, rows in pulses:
            response = PulseResponse.cut(test.log, overpotential, rows.before, rows.last)
            measured.append((pulse, response))
    if not measured:
        raise no_pulses_error(tests)

    # A pulse that a voltage limit cut short cannot show the slow pair.
    shortest = _SHORTEST_DURATION * np.median([pulse.duration for pulse, _ in measured])
    measured = [(pulse, response) for pulse, response in measured if pulse.duration > shortest]
    discharges = [(pulse, response) for pulse, response in measured if pulse.current > 0]
    charges = [(pulse, response) for pulse, response in measured if pulse.current < 0]
    on_discharge = _tables(discharges or charges, sign=1)
    on_charge = _tables(charges or discharges, sign=-1)
    elements = {name: DirectionMap(on_discharge[name], on_charge[name]) for name in _ELEMENT_AXES}
    return rest.replace(**elements)


def _tables(measured: MeasuredPulses, sign: int) -> dict[str, TableMap]:
    """Return the table of each element for currents of one sign."""
    soc = np.array([pulse.soc for pulse, _ in measured])
    amplitude = np.array([abs(pulse.current) for pulse, _ in measured])
    temperature = np.array([pulse.temperature for pulse, _ in measured])
    levels = clusters(np.log(amplitude), _LOG_CURRENT_GAP)
    groups = clusters(temperature, PULSE_TEMPERATURE_GAP)
    knots = {
        "soc": np.unique(
            np.linspace(soc.min(), soc.max(), _SOC_KNOT_COUNT).round(_SOC_KNOT_DECIMALS)
        ),
        "current": np.sort([sign * np.median(amplitude[level]) for level in levels]),
        "temperature": np.array([temperature[group].mean() for group in groups]),
    }

    layers = []
    for group in groups:
        pulses = [measured[index] for index in group]
        layers.append(_at_one_temperature(pulses, knots["soc"], np.abs(knots["current"])))
    tables = {}
    for name, element_axes in _ELEMENT_AXES.items():
        values = np.stack([layer[name] for layer in layers], axis=-1)
        axes = {axis: knots[axis] for axis in (*element_axes, "temperature")}
        # Between temperatures the logarithm is interpolated, as Arrhenius's law suggests.
        tables[name] = TableMap.on_grid(values, axes, log=len(groups) > 1)
    return tables


def _at_one_temperature(
    measured: MeasuredPulses, soc_knots: Array, amplitude_knots: Array
) -> dict[str, Array]:
    """Return the values of each element on its axes in ``_ELEMENT_AXES``.

    Each pair's resistance is a polynomial in SOC, times a factor for each level of current. The
    polynomial comes from the level that has the most pulses.
    """
    soc = np.array([pulse.soc for pulse, _ in measured])
    amplitude = np.array([abs(pulse.current) for pulse, _ in measured])
    first_row_resistance = np.array([pulse.r0 for pulse, _ in measured])
    levels = clusters(np.log(amplitude), _LOG_CURRENT_GAP)
    level_amplitudes = [np.median(amplitude[level]) for level in levels]
    fullest_level = max(levels, key=len)

    # The paper's r0 is the same at every current. A first row may hold some of the reaction as
    # well, so the lowest value is the nearest.
    r0 = max(min(first_row_resistance[level].mean() for level in levels), _LEAST_RESISTANCE)
    pair_count = len(POLYNOMIAL_DEGREES)
    taus = np.empty((len(levels), pair_count))
    resistances = np.empty((len(measured), 1 + pair_count))
    for index, level in enumerate(levels):
        responses = [measured[pulse_index][1] for pulse_index in level]
        taus[index], resistances[level] = fit_pairs(responses, pair_count, r0)

    elements = {"r0": np.array(r0)}
    for k, degree in enumerate(POLYNOMIAL_DEGREES, 1):
        resistance = resistances[:, k]
        curve = _soc_curve(soc[fullest_level], resistance[fullest_level], degree)
        level_factors = [resistance[level].sum() / curve(soc[level]).sum() for level in levels]
        factors = np.interp(amplitude_knots, level_amplitudes, level_factors)
        elements[f"r{k}"] = np.maximum(np.outer(curve(soc_knots), factors), _LEAST_RESISTANCE)
        elements[f"tau{k}"] = np.interp(amplitude_knots, level_amplitudes, taus[:, k - 1])
    return elements


def _soc_curve(soc: Array, resistance: Array, degree: int) -> Callable[[Array], Array]:
    """Return a polynomial fit that stays positive, and holds its values outside the points."""
    highest_degree = len(clusters(soc, _SOC_GAP)) - 1
    polynomial = Polynomial.fit(soc, resistance, min(degree, highest_degree), domain=[0, 1])
    floor = max(
        _FLOOR_OF_SMALLEST * resistance.min(),
        _FLOOR_OF_LARGEST * resistance.max(),
        _LEAST_RESISTANCE,
    )

    def curve(x: Array) -> Array:
        return np.maximum(polynomial(np.clip(x, soc.min(), soc.max())), floor)

    return curve
