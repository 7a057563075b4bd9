"""Measure how well a circuit follows the logs that it was fitted to, and what they left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from celltruth.core.arrays import Array
from celltruth.core.errors import warn
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.log import Log
from celltruth.ecm.maps import AXES, TableMap
from celltruth.ecm.model import ECM
from celltruth.ecm.quality import Quality
from celltruth.ecm.response import respond
from celltruth.fitting.circuits.grids import interpolation_matrix, table_axes
from celltruth.fitting.circuits.records import row_weights
from celltruth.fitting.circuits.soc import PlacedLog

POOR_RMS = 0.1  # A log with a larger root mean square (RMS) error gets a warning, in V.
_MAX_NAMED_LOGS = 5
_LEAST_ERROR = 1e-5  # V
_KNOT_PRIOR_WEIGHT = 1e-4  # A knot with less than this fraction of the rows keeps a factor near 1.
_MAX_CORRELATION_SAMPLES = 2**17
_SHORTEST_CORRELATION_INTERVAL = 1e-3  # s
_LEAST_AUTOCOVARIANCE = 1e-5

# Data that fall short of these get a warning.
_WANTED_LOWEST_SOC = 0.15
_WANTED_HIGHEST_SOC = 0.9
_WANTED_CHARGE_C_RATE = 0.5
_WANTED_DISCHARGE_C_RATE = 0.9
_WANTED_TEMPERATURE_RANGE = 15.0  # K


@dataclass(frozen=True, eq=False)
class VoltageComparison:
    """The rows of a log that have a voltage, with a model's state of charge (SOC) and voltage."""

    log: Log
    soc: Array
    voltage: Array

    @classmethod
    def of(cls, model: ECM, test: PlacedLog) -> Self:
        """Run the model through a log."""
        soc, voltage = respond(model, test.log, test.initial_soc)
        measured = np.isfinite(test.log.voltage)
        return cls(test.log.rows(measured), soc[measured], voltage[measured])

    @property
    def error(self) -> Array:
        """The model's voltage minus the measured one, in V."""
        return self.voltage - self.log.voltage

    @property
    def rms(self) -> float:
        """The RMS of the error, in V."""
        return float(np.sqrt(np.mean(self.error**2)))

    @property
    def points(self) -> dict[str, Array]:
        """The operating point in each row, by the names of a map's axes."""
        temperature = self.log["temperature"]
        return {"soc": self.soc, "current": self.log.current, "temperature": temperature}


def assess(
    capacity: float, dynamic: Sequence[VoltageComparison], slow: Sequence[VoltageComparison]
) -> Quality:
    """Return the error of every log, and the pattern of the errors.

    The pattern comes from the dynamic logs if there are any, since an observer will meet such
    loads. ``capacity`` is in Ah.
    """
    typical = dynamic or slow
    points = {axis: np.concatenate([part.points[axis] for part in typical]) for axis in AXES}
    squares = np.concatenate([part.error**2 for part in typical]) + _LEAST_ERROR**2
    weights = np.concatenate([row_weights(part.log) for part in typical])
    weights /= weights.sum()
    axes = table_axes(points["current"], points["temperature"], capacity)
    error_std = _error_std(axes, points, squares, weights)

    files: dict[str, float] = {}
    for index, part in enumerate([*slow, *dynamic]):
        name = part.log.name
        if name in files:
            name = f"{name} ({index})"
        files[name] = part.rms
    return Quality(
        rms=np.sqrt(weights @ squares),
        spread=error_std,
        correlation_time=_correlation_time(typical, error_std),
        ranges={axis: (values.min(), values.max()) for axis, values in points.items()},
        files=files,
    )


def _error_std(
    axes: Mapping[str, Array], points: Mapping[str, Array], squares: Array, weights: Array
) -> TableMap:
    """Return the RMS error as a table that is a product of one factor for each axis."""
    variance = np.array(weights @ squares)
    unexplained = squares / variance
    for axis, knots in axes.items():
        interpolation = interpolation_matrix({axis: knots}, points)
        weighted_sum = interpolation.T @ (weights * unexplained)
        total_weight = interpolation.T @ weights
        factor = (weighted_sum + _KNOT_PRIOR_WEIGHT) / (total_weight + _KNOT_PRIOR_WEIGHT)
        variance = np.multiply.outer(variance, factor)
        unexplained = unexplained / (interpolation @ factor)
    return TableMap.on_grid(np.sqrt(variance), axes, log=True)


def _correlation_time(parts: Sequence[VoltageComparison], error_std: TableMap) -> float:
    """Return the integral in s of the standardised errors' autocorrelation, to its first zero."""
    longest = max(np.ptp(part.log.time) for part in parts)
    finest = min(np.median(np.diff(part.log.time)) for part in parts)
    dt = max(finest, longest / _MAX_CORRELATION_SAMPLES, _SHORTEST_CORRELATION_INTERVAL)

    autocovariance = np.zeros(int(longest / dt) + 2)
    for part in parts:
        time = part.log.time - part.log.time[0]
        even_time = dt * np.arange(int(time[-1] / dt) + 1)
        errors = np.interp(even_time, time, part.error / error_std(**part.points))
        autocovariance[: len(errors)] += row_weights(part.log).sum() * _autocovariance(errors)

    first_zero = np.argmax(autocovariance <= 0)
    total = autocovariance[:first_zero].sum() / max(autocovariance[0], _LEAST_AUTOCOVARIANCE)
    # By the trapezoidal rule, the first sample counts half.
    return float(dt * max(total - 0.5, 0.5))


def _autocovariance(values: Array) -> Array:
    """Return the mean product of the values with themselves, for each shift in rows."""
    padded_size = 2 * fft.next_fast_len(len(values))
    power = np.abs(fft.rfft(values, padded_size)) ** 2
    return fft.irfft(power, padded_size)[: len(values)] / len(values)


def warn_of_poor_fits(quality: Quality) -> None:
    """Name the logs that the model does not follow."""
    poor = [
        f"{name} ({1e3 * rms:.0f} mV RMS)" for name, rms in quality.files.items() if rms > POOR_RMS
    ]
    if not poor:
        return
    names = ", ".join(poor[:_MAX_NAMED_LOGS])
    if len(poor) > _MAX_NAMED_LOGS:
        names += " and others"
    warn(
        f"The model does not follow {names}. Look at the plot: an error in the counted charge "
        "shows near empty and full, and a wrong sign or a wrong cell shows everywhere."
    )


def warn_of_extrapolation(quality: Quality, capacity: float) -> None:
    """Name the conditions that no log reached. ``capacity`` is in Ah."""
    lowest_soc, highest_soc = quality.ranges["soc"]
    lowest_current, highest_current = quality.ranges["current"]
    coldest, warmest = quality.ranges["temperature"]

    gaps = []
    if lowest_soc > _WANTED_LOWEST_SOC:
        gaps.append(f"SOC below {lowest_soc:.0%}")
    if highest_soc < _WANTED_HIGHEST_SOC:
        gaps.append(f"SOC above {highest_soc:.0%}")
    if -lowest_current < _WANTED_CHARGE_C_RATE * capacity:
        gaps.append(f"charge above {max(0.0, -lowest_current):.3g} A")
    if highest_current < _WANTED_DISCHARGE_C_RATE * capacity:
        gaps.append(f"discharge above {max(0.0, highest_current):.3g} A")
    if warmest - coldest < _WANTED_TEMPERATURE_RANGE:
        low = f"{coldest - ZERO_CELSIUS:.0f}"
        high = f"{warmest - ZERO_CELSIUS:.0f}"
        tested = low if low == high else f"{low} to {high}"
        gaps.append(f"temperatures other than {tested} °C")
    if gaps:
        warn(f"The data do not cover {', or '.join(gaps)}. The model extrapolates there.")
