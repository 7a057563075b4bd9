"""What the default fit assumes before it sees the data.

The logarithm of each element is a Gaussian random field: a smooth random function on a grid of
state of charge (SOC), current and temperature. So are the corrections to the open-circuit voltage
(OCV) of the slow test.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import GAS_CONSTANT
from celltruth.data.log import Log
from celltruth.ecm.maps import Element, TableMap
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.grids import SOC_KNOTS, table_axes
from celltruth.fitting.circuits.ocv import OCV_KNOTS, TYPICAL_HYSTERESIS_RATE
from celltruth.fitting.circuits.records import step_resistance


@dataclass(frozen=True)
class ElementPrior:
    """The prior of an element's logarithm. An axis whose standard deviation is 0 is left out.

    Attributes:
        level_std: The standard deviation of the level.
        soc_std: That of the change with SOC.
        current_std: That of the change with current.
        energy_std: That of the activation energy, as a fraction of it.
        activation_energy: The typical activation energy, in J/mol.
        rise_at_empty: The expected rise towards empty, and also its standard deviation.
    """

    level_std: float
    soc_std: float = 0.0
    current_std: float = 0.0
    energy_std: float = 0.0
    activation_energy: float = 20e3
    rise_at_empty: float = 0.0

    def varies_with(self, axis: str) -> bool:
        stds = {"soc": self.soc_std, "current": self.current_std, "temperature": self.energy_std}
        return stds[axis] > 0


OHMIC_RESISTANCE = ElementPrior(1.5, soc_std=0.1, energy_std=0.7)
FAST_RESISTANCE = ElementPrior(
    1.5, soc_std=0.5, current_std=0.25, energy_std=0.7, rise_at_empty=2.0
)
# Short tests show slow processes poorly, and a long load multiplies their errors. They are
# therefore held closer to their typical values.
SLOW_RESISTANCE = ElementPrior(0.4, soc_std=0.2, energy_std=0.25, activation_energy=15e3)
DIFFUSION_LAG = ElementPrior(0.3, energy_std=0.35)
HYSTERESIS_VOLTAGE = ElementPrior(0.4, soc_std=0.3, energy_std=0.35)
SLOW_CONSTANT = ElementPrior(0.3)
# Many pairs cover all time scales where they are. A few must move to the cell's time constants.
TAU_OF_MANY_PAIRS = ElementPrior(0.2)
TAU_OF_FEW_PAIRS = ElementPrior(1.5)

# The typical values of the elements. All times are in s.
SLOWEST_TAU = 200.0
SLOWEST_REACTION_TAU = 20.0  # Faster pairs stand for reactions, and slower ones for diffusion.
_RESOLVED_REACTION_TAU = 0.5  # With a pair faster than this, r0 holds no reaction.
_TAU_RATIO = 6.0  # This is the ratio of the time constants of neighbouring pairs.
_FASTEST_TAU_IN_SAMPLES = 1.5
_SAMPLE_INTERVAL_QUANTILE = 0.2
_SAMPLE_INTERVAL_LIMITS = (0.05, 10.0)
_TYPICAL_LAG_BY_TAU = {40.0: 40.0, 1000.0: 110.0}
_TYPICAL_HYSTERESIS_TAU = 300.0
_LEAST_TYPICAL_HYSTERESIS = 1e-4  # V
_LEAST_OHM_AH = 0.005  # This is in ohm Ah, so that it scales with the cell.
# These two are fractions of the resistance that a step of current shows.
_TYPICAL_R0 = 2 / 3
_TYPICAL_PAIR_RESISTANCE = 1 / 3

# The corrections to the OCV. A length is the distance in stretched SOC across which they correlate.
_OCV_LIFT_STD = 0.015  # V
_OCV_LIFT_LENGTH = 0.2
_OCV_SHIFT_STD = 0.02  # This is in SOC. A tester's count of charge errs, and cells age.
_OCV_SHIFT_LENGTH = 0.4
ENTROPIC_COEFFICIENT_STD = 2e-4  # V/K
_DRIFT_TEMPERATURE_RANGE = 15.0  # The OCV gets a drift if the logs span more than this, in K.

_SOC_LENGTH = 0.25
_NEGLECTED_VARIANCE = 1e-3  # A field drops its smallest modes, up to this fraction of its variance.


@dataclass(frozen=True, eq=False)
class GaussianField:
    """Values on a grid that are ``mean + modes @ unknowns``. Each unknown is a standard normal."""

    axes: Mapping[str, Array]
    mean: Array
    modes: Array

    @classmethod
    def from_covariance(
        cls, axes: Mapping[str, Array], mean: Array | float, covariance: Array
    ) -> Self:
        """Return the field whose modes carry nearly all of a covariance."""
        variances, shapes = np.linalg.eigh(covariance)
        kept = np.cumsum(variances) > _NEGLECTED_VARIANCE * variances.sum()
        modes = shapes[:, kept] * np.sqrt(variances[kept])
        return cls(axes, np.broadcast_to(mean, len(shapes)), modes)

    def element(self, logarithms: Array) -> Element:
        """Return the number or table that has these logarithms on the grid."""
        values = np.exp(logarithms).reshape([len(knots) for knots in self.axes.values()])
        if not self.axes:
            return float(values)
        return TableMap.on_grid(values, self.axes, log=True)


def element_priors(
    rest: ECM, logs: Sequence[Log], pairs: int | None, diffusion: bool
) -> dict[str, GaussianField]:
    """Choose the elements of the circuit, and return the prior of each one's logarithm.

    Args:
        rest: The circuit at equilibrium, from the slow test.
        logs: The completed logs that show the dynamics.
        pairs: The number of RC pairs, or None for as many as span the logs' time scales.
        diffusion: Whether the surface SOC and the hysteresis lag behind the current.
    """
    current = np.concatenate([log.current for log in logs])
    temperature = np.concatenate([log["temperature"] for log in logs])
    axes = table_axes(current, temperature, rest.capacity)
    typical_temperature = float(np.median(temperature))
    fields = {}
    for name, (typical, prior) in _typical_elements(rest, logs, pairs, diffusion).items():
        used_axes = {axis: knots for axis, knots in axes.items() if prior.varies_with(axis)}
        fields[name] = _element_field(used_axes, typical, prior, typical_temperature, rest.capacity)
    return fields


def _typical_elements(
    rest: ECM, logs: Sequence[Log], pairs: int | None, diffusion: bool
) -> dict[str, tuple[float, ElementPrior]]:
    """Return the typical value and the prior of each element."""
    measured_resistance = float(np.median([step_resistance(log) for log in logs]))
    resistance = max(measured_resistance, _LEAST_OHM_AH / rest.capacity)
    taus = _time_constants(logs, pairs)
    has_few_pairs = pairs is not None

    resolves_reactions = (taus < _RESOLVED_REACTION_TAU).any()
    r0_prior = OHMIC_RESISTANCE if resolves_reactions else FAST_RESISTANCE
    elements = {"r0": (_TYPICAL_R0 * resistance, r0_prior)}
    for k, tau in enumerate(taus, 1):
        is_fast = has_few_pairs or tau < SLOWEST_REACTION_TAU
        resistance_prior = FAST_RESISTANCE if is_fast else SLOW_RESISTANCE
        elements[f"r{k}"] = (_TYPICAL_PAIR_RESISTANCE * resistance, resistance_prior)
        elements[f"tau{k}"] = (tau, TAU_OF_FEW_PAIRS if has_few_pairs else TAU_OF_MANY_PAIRS)
    if diffusion:
        for k, (tau, lag) in enumerate(_TYPICAL_LAG_BY_TAU.items(), 1):
            elements[f"lag{k}"] = (lag, DIFFUSION_LAG)
            elements[f"lag_tau{k}"] = (tau, SLOW_CONSTANT)
    if "hysteresis" in rest.elements:
        hysteresis = float(np.mean(rest.value("hysteresis", SOC_KNOTS)))
        elements["hysteresis"] = (hysteresis + _LEAST_TYPICAL_HYSTERESIS, HYSTERESIS_VOLTAGE)
        elements["hysteresis_rate"] = (TYPICAL_HYSTERESIS_RATE, SLOW_CONSTANT)
        if diffusion:
            elements["hysteresis_tau"] = (_TYPICAL_HYSTERESIS_TAU, SLOW_CONSTANT)
    return elements


def _time_constants(logs: Sequence[Log], pairs: int | None) -> Array:
    """Return time constants that are even in their logarithm, from what the sampling resolves."""
    sample_intervals = [np.quantile(np.diff(log.time), _SAMPLE_INTERVAL_QUANTILE) for log in logs]
    fastest = _FASTEST_TAU_IN_SAMPLES * np.clip(min(sample_intervals), *_SAMPLE_INTERVAL_LIMITS)
    if pairs is None:
        count = round(np.log(SLOWEST_TAU / fastest) / np.log(_TAU_RATIO)) + 1
        return np.geomspace(fastest, SLOWEST_TAU, count)
    # Each pair starts in the middle of its own part of the range.
    edges_and_middles = np.geomspace(fastest, 2 * SLOWEST_TAU, 2 * pairs + 1)
    return edges_and_middles[1::2]


def _element_field(
    axes: Mapping[str, Array],
    typical: float,
    prior: ElementPrior,
    typical_temperature: float,
    capacity: float,
) -> GaussianField:
    """Return the field of a logarithm: a level, an effect of each axis, and their interactions."""
    coordinates = np.meshgrid(*axes.values(), indexing="ij")
    grid = {axis: values.ravel() for axis, values in zip(axes, coordinates, strict=True)}
    size = int(np.prod([len(knots) for knots in axes.values()]))

    rise = np.zeros(size)
    soc_covariance = np.zeros((size, size))
    if "soc" in grid:
        rise_width = 0.1
        rise = prior.rise_at_empty * np.exp(-grid["soc"] / rise_width)
        soc_covariance = prior.soc_std**2 * _soc_correlation(grid["soc"], _SOC_LENGTH)

    current_covariance = np.zeros((size, size))
    if "current" in grid:
        # Kinetics go with the arcsinh of the current, and mostly not with its direction.
        load = np.arcsinh(grid["current"] / capacity)
        symmetric_fraction = 0.7
        correlation = symmetric_fraction * _matern_correlation(np.abs(load), length=1)
        correlation += (1 - symmetric_fraction) * _matern_correlation(load, length=1)
        current_covariance = prior.current_std**2 * correlation

    arrhenius = np.zeros(size)
    if "temperature" in grid:
        coldness = 1 / grid["temperature"] - 1 / typical_temperature
        arrhenius = prior.activation_energy / GAS_CONSTANT * coldness
    # The activation energy has a level too, and changes somewhat along each axis.
    energy_covariance = prior.energy_std**2 * (
        1
        + 0.1 * _matern_correlation(arrhenius, length=1)
        + 0.75 * soc_covariance
        + 3 * current_covariance
    )

    interaction_weight = 1.5
    covariance = (
        prior.level_std**2
        + soc_covariance
        + current_covariance
        + interaction_weight * soc_covariance * current_covariance
        + energy_covariance * np.outer(arrhenius, arrhenius)
        + np.outer(rise, rise)
    )
    return GaussianField.from_covariance(axes, np.log(typical) + arrhenius + rise, covariance)


def ocv_priors(logs: Sequence[Log]) -> dict[str, GaussianField]:
    """Return the priors of the corrections to the slow test's OCV.

    ``ocv_lift`` is in V and ``ocv_shift`` in SOC. ``ocv_drift`` is in V/K, and is present only if
    the temperatures of the logs differ enough to show it.
    """
    # Empty and full keep their voltages, so the corrections fade towards both ends.
    empty_width = 0.03
    full_width = 0.01
    freedom = np.expm1(-OCV_KNOTS / empty_width) * np.expm1((OCV_KNOTS - 1) / full_width)
    lift_at_ends = 0.1
    lift_std = _OCV_LIFT_STD * (lift_at_ends + (1 - lift_at_ends) * freedom)
    # An error of the count grows with the charge that has passed since the cell was full.
    shift_at_full = 0.2
    shift_std = _OCV_SHIFT_STD * freedom * (1 + shift_at_full - OCV_KNOTS)
    fields = {
        "ocv_lift": _soc_field(OCV_KNOTS, lift_std, _OCV_LIFT_LENGTH),
        "ocv_shift": _soc_field(OCV_KNOTS, shift_std, _OCV_SHIFT_LENGTH),
    }
    temperature = np.concatenate([log["temperature"] for log in logs])
    if np.ptp(temperature) > _DRIFT_TEMPERATURE_RANGE:
        drift_std = np.full(len(SOC_KNOTS), ENTROPIC_COEFFICIENT_STD)
        fields["ocv_drift"] = _soc_field(SOC_KNOTS, drift_std, _SOC_LENGTH)
    return fields


def _soc_field(knots: Array, std: Array, length: float) -> GaussianField:
    """Return a field against SOC that has the mean 0 and these standard deviations."""
    covariance = np.outer(std, std) * _soc_correlation(knots, length)
    return GaussianField.from_covariance({"soc": knots}, 0.0, covariance)


def _soc_correlation(soc: Array, length: float) -> Array:
    """Return the correlations on a scale that is stretched where a cell changes fastest."""
    stretch_near_empty = 0.4 * np.exp(-soc / 0.12)
    stretch_near_full = 0.1 * np.exp((soc - 1) / 0.03)
    return _matern_correlation(soc - stretch_near_empty + stretch_near_full, length)


def _matern_correlation(x: Array, length: float) -> Array:
    """Return Matérn's correlation of order 3/2 between each two points."""
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / length
    return (1 + distance) * np.exp(-distance)
