"""How well a circuit follows the logs that it was fitted to, and what those logs left out."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from celltruth.core.arrays import Array
from celltruth.core.errors import warn
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.log import Log
from celltruth.ecm.maps import AXES, Table
from celltruth.ecm.model import ECM
from celltruth.ecm.quality import Quality
from celltruth.fitting.circuits.priors import (
    SOC_KNOTS,
    current_axis,
    interpolation,
    temperature_axis,
)
from celltruth.fitting.circuits.response import importance, respond

POOR = 0.1  # V RMS
_LEAST = 1e-5  # V


@dataclass(frozen=True, eq=False)
class Comparison:
    """A completed log beside a model's SOC and voltage."""

    log: Log
    soc: Array
    voltage: Array

    @classmethod
    def of(cls, model: ECM, log: Log, start: float) -> "Comparison":
        known = np.isfinite(log.voltage)
        return cls(log.rows(known), *(column[known] for column in respond(model, log, start)))

    @property
    def error(self) -> Array:
        return self.voltage - self.log.voltage

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))

    @property
    def points(self) -> dict[str, Array]:
        return {"soc": self.soc, "current": self.log.current, "temperature": self.log.temperature}


def assess(capacity: float, dynamic: list[Comparison], slow: list[Comparison]) -> Quality:
    """The errors of every log, and their pattern in the dynamic ones, which are like what an observer will meet."""
    typical = dynamic or slow
    points = {name: np.concatenate([part.points[name] for part in typical]) for name in AXES}
    squares = np.concatenate([part.error**2 for part in typical]) + _LEAST**2
    weights = np.concatenate([importance(part.log) for part in typical])
    weights /= weights.sum()
    axes = (
        {"soc": SOC_KNOTS}
        | current_axis(points["current"], capacity)
        | temperature_axis(points["temperature"])
    )
    spread = _spread(axes, points, squares, weights)
    ranges = {name: (values.min(), values.max()) for name, values in points.items()}
    files: dict[str, float] = {}
    for k, part in enumerate(slow + dynamic):
        files[f"{part.log.name} ({k})" if part.log.name in files else part.log.name] = part.rms
    return Quality(
        np.sqrt(weights @ squares), spread, _correlation_time(typical, spread), ranges, files
    )


def _spread(
    axes: dict[str, Array], points: dict[str, Array], squares: Array, weights: Array
) -> Table:
    """The RMS error as a product of one factor for each axis. A knot with few rows keeps a factor near 1."""
    variance = np.array(weights @ squares)
    relative = squares / variance
    for name, knots in axes.items():
        near = interpolation({name: knots}, points)
        factor = (near.T @ (weights * relative) + 1e-4) / (near.T @ weights + 1e-4)
        variance, relative = np.multiply.outer(variance, factor), relative / (near @ factor)
    return Table(np.sqrt(variance), **axes, log=True)


def _correlation_time(parts: list[Comparison], spread: Table) -> float:
    """The autocorrelation of the errors in units of their spread, integrated up to its first zero."""
    longest = max(np.ptp(part.log.time) for part in parts)
    dt = max(min(np.median(np.diff(part.log.time)) for part in parts), longest / 2**17, 1e-3)
    total = np.zeros(int(longest / dt) + 2)
    for part in parts:
        time = part.log.time - part.log.time[0]
        even = np.interp(
            dt * np.arange(int(time[-1] / dt) + 1), time, part.error / spread(**part.points)
        )
        power = np.abs(fft.rfft(even, size := 2 * fft.next_fast_len(len(even)))) ** 2
        total[: len(even)] += (
            fft.irfft(power, size)[: len(even)] * importance(part.log).sum() / len(even)
        )
    return float(dt * max(total[: np.argmax(total <= 0)].sum() / max(total[0], _LEAST) - 0.5, 0.5))


def warn_of_limits(model: ECM, quality: Quality) -> None:
    """Name the logs that fit badly, and the conditions that no log reached."""
    if poor := [
        f"{name} ({1e3 * rms:.0f} mV RMS)" for name, rms in quality.files.items() if rms > POOR
    ]:
        warn(
            f"The model does not follow {', '.join(poor[:5])}{' and others' * (len(poor) > 5)}. Look at the plot: "
            "a slip in the count of charge shows near empty and full, and a wrong sign or cell everywhere."
        )
    (emptiest, fullest), (charge, discharge), (coldest, warmest) = (
        quality.ranges[name] for name in AXES
    )
    tested = " to ".join(
        dict.fromkeys(f"{kelvin - ZERO_CELSIUS:.0f}" for kelvin in (coldest, warmest))
    )
    gaps = {
        f"SOC below {emptiest:.0%}": emptiest > 0.15,
        f"SOC above {fullest:.0%}": fullest < 0.9,
        f"charge above {max(0.0, -charge):.3g} A": -charge < 0.5 * model.capacity,
        f"discharge above {max(0.0, discharge):.3g} A": discharge < 0.9 * model.capacity,
        f"temperatures other than {tested} °C": warmest - coldest < 15,
    }
    if any(gaps.values()):
        warn(
            f"The data do not cover {', or '.join(gap for gap in gaps if gaps[gap])}. The model extrapolates there."
        )
