"""The two observers without feedback: counting charge, and reading the SOC from the voltage."""

import functools
from typing import Any

import casadi as ca

from celltruth.compiler.routine import Memory, Set, When
from celltruth.core.units import number, positive
from celltruth.model import Model
from celltruth.observers.noise import Noise
from celltruth.observers.recursion import Recursion, Recursive
from celltruth.observers.screening import SOC_MARGIN, after_gap, screen, uncounted
from celltruth.observers.system import CONSTANTS, Structure, System, isothermal, numbers


class CoulombCounter(Recursive):
    """Counts charge from the first guess, whose error it keeps.

    Args:
        capacity: Ah.
        soc_std: The deviation of the first guess.
        bias_std: Of the current sensor's bias in A; by default C/100.
        gain_std: Of the sensor's gain and the capacity together, as a share.
    """

    def __init__(
        self,
        capacity: float,
        *,
        soc_std: float = 0.2,
        bias_std: float | None = None,
        gain_std: float = 0.02,
    ):
        self.capacity = positive("capacity", capacity)
        given = {
            "soc_std": soc_std,
            "bias_std": self.capacity / 100 if bias_std is None else bias_std,
            "gain_std": gain_std,
        }
        self.deviations = [number(name, value, 0) for name, value in given.items()]
        self.reset(0.5)

    def recursion(self) -> Recursion:
        return _counting()

    def start(self, soc: float) -> dict[str, Any]:
        return {"soc": soc, "capacity": self.capacity, "deviations": self.deviations}


@functools.cache
def _counting() -> Recursion:
    m = Memory(sample=4, soc=1, moved=1, time=1, unseen=1, capacity=1, deviations=3)
    screened = screen(m, m.soc, m.capacity)
    moved, unseen = (
        m.flow * m.dt / (3600 * m.capacity),
        m.unseen + uncounted(m) + after_gap(m, m.capacity),
    )
    count = Set(soc=m.soc - moved, moved=m.moved + moved, time=m.time + m.dt, unseen=unseen)
    variance = (
        ca.sumsqr(m.deviations * ca.vertcat(1, m.time / (3600 * m.capacity), m.moved)) + m.unseen
    )
    reports = {
        "soc": m.soc,
        "soc_std": ca.sqrt(variance),
        "skipped": m.flow != m.sample[1],
        "diverged": ca.fabs(m.soc - 0.5) > 0.5 + SOC_MARGIN,
    }
    return Recursion(m, (screened, count), reports, ("capacity", "deviations"))


class OCVInversion(Recursive):
    """The SOC at which the model gives the measured voltage, sample by sample (Pérez et al. 2013, fig. 12).

    Args:
        model: It supplies the OCV, and the overpotential from the current so far.
        voltage_noise: V. With ``model_error``, as in the filters, it sets ``soc_std`` and nothing else.
    """

    def __init__(
        self, model: Model, *, voltage_noise: float = 1e-3, model_error: float | None = None
    ) -> None:
        self.model = isothermal(model)
        self.noise = Noise.of({"voltage_noise": voltage_noise, "model_error": model_error})
        self.reset(0.5)

    def recursion(self) -> Recursion:
        return _inverting(Structure(self.model))

    def start(self, soc: float) -> dict[str, Any]:
        blocks = numbers(self.model, (), soc) | {"errors": self.noise.errors(self.model)}
        return blocks | {"voltage_noise": self.noise.voltage_noise, "deviation": 0.3}


@functools.lru_cache(maxsize=32)
def _inverting(structure: Structure) -> Recursion:
    system = System(structure.model, ())
    m = system.m
    m.add(voltage_noise=1, deviation=1, skipped=1, misses=1)

    def advance(dt: ca.SX) -> Set:
        after = system.advanced(m.mean, m.flow, dt)
        return Set(mean=system.guarded(ca.if_else(ca.sumsqr(after) < ca.inf, after, m.mean)))

    stepping = system.stepping(advance)
    # On a plateau the slope says little, so the deviation comes from inverting the ends of the voltage's band.
    band = 3 * ca.hypot(system.spread, m.voltage_noise)
    find = system.searching(m.voltage + ca.vertcat(-band, 0, band))
    low, soc, high = ca.vertsplit(m.found)
    possible = (low < 1 + SOC_MARGIN / 2) * (high > -SOC_MARGIN / 2)
    adopt = Set(
        mean=system.guarded(m.mean + system.direction * (soc - system.soc)),
        deviation=ca.hypot(ca.fmax(high - soc, soc - low) / 3, Noise.soc_floor),
        skipped=0,
        misses=0,
    )
    read = When(m.usable, *find, Set(misses=m.misses + 1), When(possible, adopt))
    soc = ca.fmin(ca.fmax(system.soc, 0), 1)
    reports = {"soc": soc, "soc_std": m.deviation, "skipped": m.skipped, "diverged": m.misses > 100}
    return Recursion(
        m, (system.screen, *stepping, Set(skipped=1), read), reports, (*CONSTANTS, "voltage_noise")
    )
