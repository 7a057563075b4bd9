"""What the default fit believes before it sees the data: each unknown is a smooth random function on a grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from celltruth.core.arrays import Array
from celltruth.core.units import GAS_CONSTANT
from celltruth.data.log import Log
from celltruth.ecm.maps import Element, Table, locate
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.ocv import HYSTERESIS_RATE, KNOTS
from celltruth.fitting.circuits.records import step_resistance

SOC_KNOTS = np.array(
    [0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.27, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.92, 0.97, 1]
)
SLOWEST_PAIR = 200.0  # s
KINETIC = 20.0  # s; faster pairs stand for reactions, and slower ones for diffusion
LAGS = {40.0: 40.0, 1000.0: 110.0}  # s; the typical lag of diffusion for each time constant
HYSTERESIS_TAU = 300.0  # s
OCV_DOUBT, OCV_REACH = 0.015, 0.2  # V, and the stretch of SOC over which an error lasts
SHIFT_DOUBT = (
    0.02  # SOC by which the slow test's curve may lie off: its count of charge errs, and cells age
)
DRIFT_DOUBT = 2e-4  # V/K
TAU_DOUBT = 0.2


@dataclass(frozen=True)
class Doubt:
    """Standard deviations of an element's logarithm: of its level, and of its change over each axis."""

    level: float
    soc: float = 0.0
    current: float = 0.0
    temperature: float = 0.0  # as a share of the energy
    rise: float = 0.0  # e-folds that are expected towards empty, give or take as many
    energy: float = 20e3  # J/mol; the typical activation energy


# Short tests show slow processes poorly, and a long load multiplies their errors, so they are held closer.
FAST = Doubt(1.5, soc=0.5, current=0.25, temperature=0.7, rise=2.0)
OHMIC = Doubt(1.5, soc=0.1, temperature=0.7)
SLOW = Doubt(0.4, soc=0.2, temperature=0.25, energy=15e3)
LAG = Doubt(0.3, temperature=0.35)
HYSTERESIS = Doubt(0.4, soc=0.3, temperature=0.35)


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid that are ``mean + modes @ unknowns``, where each unknown is a standard normal beforehand."""

    axes: Mapping[str, Array]
    mean: Array
    modes: Array

    @classmethod
    def smooth(cls, axes: Mapping[str, Array], mean: Any, covariance: Array) -> "Field":
        """The field whose modes carry nearly all of a covariance."""
        variances, shapes = np.linalg.eigh(covariance)
        kept = np.cumsum(variances) > 1e-3 * variances.sum()
        return cls(
            axes, np.broadcast_to(mean, len(shapes)), shapes[:, kept] * np.sqrt(variances[kept])
        )

    def element(self, logarithms: Array) -> Element:
        """The number or table whose logarithm is on this grid."""
        values = np.exp(logarithms).reshape([len(knots) for knots in self.axes.values()])
        return Table(values, **self.axes, log=True) if self.axes else float(values)


def interpolation(
    axes: Mapping[str, Array], points: Mapping[str, Array], slope: bool = False
) -> Any:
    """The sparse matrix that takes values on a grid to values at the points, or to their slopes over SOC."""
    count = len(points["soc"])
    columns, weights, size = [np.zeros(count, dtype=np.int32)], [np.ones(count)], 1
    for name, knots in axes.items():
        index, share = locate(knots, points[name])
        sides = (1 - share, share)
        if slope and name == "soc":
            rise = ((share > 0) & (share < 1)) / np.diff(knots)[index]
            sides = (-rise, rise)
        columns = [
            column * len(knots) + index.astype(np.int32) + side
            for column in columns
            for side in (0, 1)
        ]
        weights = [weight * side for weight in weights for side in sides]
        size *= len(knots)
    starts = np.arange(count + 1, dtype=np.int32) * len(columns)
    return sparse.csr_array(
        (np.ravel(weights, "F"), np.ravel(columns, "F"), starts), shape=(count, size)
    )


def priors(rest: ECM, logs: list[Log], pairs: int | None, diffusion: bool) -> dict[str, Field]:
    """A field for each element of the circuit: changes to the OCV, and the logarithm of every other."""
    current, temperature = (
        np.concatenate([log[name] for log in logs]) for name in ("current", "temperature")
    )
    axes = {"soc": SOC_KNOTS} | current_axis(current, rest.capacity) | temperature_axis(temperature)
    resistance = max(
        float(np.median([step_resistance(log) for log in logs])), 0.005 / rest.capacity
    )

    def field(typical: float, doubt: Doubt) -> Field:
        used = {name: knots for name, knots in axes.items() if getattr(doubt, name)}
        return _field(used, np.log(typical), doubt, float(np.median(temperature)), rest.capacity)

    taus = _time_constants(logs, pairs)
    # Where the sampling resolves the reactions, r0 is purely ohmic. Elsewhere it includes them.
    fields = {"r0": field(resistance / 1.5, OHMIC if min(taus, default=1) < 0.5 else FAST)}
    for k, tau in enumerate(taus, 1):
        # A few pairs must move to where the cell's time constants are.
        fields[f"r{k}"] = field(resistance / 3, FAST if tau < KINETIC or pairs else SLOW)
        fields[f"tau{k}"] = field(tau, Doubt(1.5 if pairs else TAU_DOUBT))
    for k, (tau, lag) in enumerate(LAGS.items() if diffusion else (), 1):
        fields |= {f"lag{k}": field(lag, LAG), f"lag_tau{k}": field(tau, Doubt(0.3))}
    if "hysteresis" in rest.elements:
        fields["hysteresis"] = field(
            np.mean(rest.value("hysteresis", SOC_KNOTS)) + 1e-4, HYSTERESIS
        )
        fields["hysteresis_rate"] = field(HYSTERESIS_RATE, Doubt(0.3))
        fields |= {"hysteresis_tau": field(HYSTERESIS_TAU, Doubt(0.3))} if diffusion else {}
    return fields | _ocv_fields(np.ptp(temperature) > 15)


def _ocv_fields(drifts: bool) -> dict[str, Field]:
    """What may be amiss with the slow test's OCV, in V, in SOC and in V/K. Empty and full keep their voltages."""
    free = np.expm1(-KNOTS / 0.03) * np.expm1((KNOTS - 1) / 0.01)
    lift, shift = OCV_DOUBT * (0.1 + 0.9 * free), SHIFT_DOUBT * free * (1.2 - KNOTS)
    fields = {
        "ocv_lift": Field.smooth(
            {"soc": KNOTS}, 0, np.outer(lift, lift) * _alike(_stretched(KNOTS), OCV_REACH)
        ),
        "ocv_shift": Field.smooth(
            {"soc": KNOTS}, 0, np.outer(shift, shift) * _alike(_stretched(KNOTS), 0.4)
        ),
    }
    drift = Field.smooth(
        {"soc": SOC_KNOTS}, 0, DRIFT_DOUBT**2 * _alike(_stretched(SOC_KNOTS), 0.25)
    )
    return fields | ({"ocv_drift": drift} if drifts else {})


def _field(
    axes: Mapping[str, Array], level: float, doubt: Doubt, temperature: float, capacity: float
) -> Field:
    """A logarithm about its level at a typical temperature: effects of each axis, and lesser ones of each two."""
    grid = dict(
        zip(
            axes, (axis.ravel() for axis in np.meshgrid(*axes.values(), indexing="ij")), strict=True
        )
    )
    size = int(np.prod([len(knots) for knots in axes.values()]))
    soc, current, arrhenius = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    rise = np.zeros(size)
    if "soc" in grid:
        rise = doubt.rise * np.exp(-grid["soc"] / 0.1)
        soc = doubt.soc**2 * _alike(_stretched(grid["soc"]), 0.25)
    if "current" in grid:
        rate = np.arcsinh(grid["current"] / capacity)
        current = doubt.current**2 * (0.7 * _alike(np.abs(rate), 1) + 0.3 * _alike(rate, 1))
    if "temperature" in grid:
        arrhenius = doubt.energy / GAS_CONSTANT * (1 / grid["temperature"] - 1 / temperature)
    energy = doubt.temperature**2 * (1 + 0.1 * _alike(arrhenius, 1) + 0.75 * soc + 3 * current)
    covariance = (
        doubt.level**2
        + soc
        + current
        + 1.5 * soc * current
        + energy * np.outer(arrhenius, arrhenius)
    )
    return Field.smooth(axes, level + arrhenius + rise, covariance + np.outer(rise, rise))


def _alike(x: Array, length: float) -> Array:
    """Matérn's correlation of order 3/2 between each two points."""
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / length
    return (1 + distance) * np.exp(-distance)


def _stretched(soc: Array) -> Array:
    """SOC on a scale that is longer near empty and full, where a cell changes fastest."""
    return soc - 0.4 * np.exp(-soc / 0.12) + 0.1 * np.exp((soc - 1) / 0.03)


def current_axis(current: Array, capacity: float) -> dict[str, Array]:
    """Knots that crowd towards zero and end at the largest currents, beyond which a table holds its value."""
    sides = [
        peak * np.array([0.15, 0.45, 1])
        for peak in (current.min(), current.max())
        if abs(peak) > 0.2 * capacity
    ]
    return {"current": np.unique([0, *np.concatenate(sides)])} if sides else {}


def temperature_axis(temperature: Array) -> dict[str, Array]:
    """Knots through the measured range and one well beyond each end; none if the temperature never changed."""
    low, high = np.quantile(temperature, [0.005, 0.995])
    inner = (
        np.linspace(low, high, min(round((high - low) / 15) + 1, 4))
        if high - low > 15
        else [(low + high) / 2]
    )
    return {"temperature": np.array([low - 25, *inner, high + 25])} if high - low > 2 else {}


def _time_constants(logs: list[Log], pairs: int | None) -> Array:
    """Spread evenly in the logarithm from what the sampling resolves, about one to each factor of 6."""
    fastest = 1.5 * np.clip(min(np.quantile(np.diff(log.time), 0.2) for log in logs), 0.05, 10)
    if pairs is None:
        return np.geomspace(
            fastest, SLOWEST_PAIR, round(np.log(SLOWEST_PAIR / fastest) / np.log(6)) + 1
        )
    return np.geomspace(fastest, 2 * SLOWEST_PAIR, 2 * pairs + 1)[1::2]
