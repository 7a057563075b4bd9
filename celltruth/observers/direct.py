"""The two observers without feedback.

One counts charge, and one reads the state of charge (SOC) from the open-circuit voltage (OCV).
"""

import functools

import casadi as ca
import numpy as np

from celltruth.compiler.routine import Set, When
from celltruth.core.units import SECONDS_PER_HOUR, number, positive
from celltruth.data.columns import charge_passed
from celltruth.data.log import Log
from celltruth.model import Model
from celltruth.observers.add_ons.model_error import ModelError
from celltruth.observers.layout import StateLayout
from celltruth.observers.noise import Noise, or_default
from celltruth.observers.recursion import (
    BlockValues,
    ByStructure,
    CompiledObserver,
    MemoryPlan,
    Recursion,
    possible_soc,
)
from celltruth.observers.screening import (
    SOC_MARGIN,
    ScreenedSample,
    clip,
    is_outside,
)
from celltruth.observers.soc_inversion import SOCInversion
from celltruth.observers.state_space import StateSpace
from celltruth.observers.stepping import samples_of
from celltruth.observers.views import ModelView, view_of

# By default, the standard deviation of the current sensor's bias is this C-rate.
_BIAS_C_RATE = 0.01
# The inversion reports this standard deviation until it has read a voltage.
_UNKNOWN_SOC_STD = 0.3
# It inverts the voltage this many standard deviations above and below the measured one too.
_BAND_STDS = 3
# It has diverged when no SOC explains this many voltages in a row.
_MAX_MISSES = 100
# This many samples vote on a first guess. Those whose SOC is this near their median agree.
_VOTING_SAMPLES = 21
_AGREEING_SOC = 0.1


class CoulombCounter(CompiledObserver):
    """Counts charge from the first guess, whose error it keeps.

    Args:
        capacity: The cell's capacity, in Ah.
        soc_std: The standard deviation of the first guess of the state of charge.
        bias_std: The standard deviation of the current sensor's bias, in A. By default it is C/100.
        gain_std: The relative standard deviation of the sensor's gain and the capacity together.

    Raises:
        InputError: An argument is not a number in its range.
    """

    def __init__(
        self,
        capacity: float,
        *,
        soc_std: float = 0.2,
        bias_std: float | None = None,
        gain_std: float = 0.02,
    ) -> None:
        self.capacity = positive("capacity", capacity)
        self._stds = {
            "soc_std": number("soc_std", soc_std, 0),
            "bias_std": number("bias_std", or_default(bias_std, _BIAS_C_RATE * self.capacity), 0),
            "gain_std": number("gain_std", gain_std, 0),
        }
        self.reset(0.5)

    def recursion(self, flat: bool = False) -> Recursion:
        return _write_counting()

    def start(self, soc: float) -> BlockValues:
        return {"soc": soc, "capacity": self.capacity, **self._stds}


@functools.cache
def _write_counting() -> Recursion:
    plan = MemoryPlan()
    capacity = plan.constant("capacity")
    sample = ScreenedSample(plan, capacity)
    soc = plan.variable("soc")
    discharged_soc = plan.variable("discharged_soc")
    elapsed = plan.variable("elapsed")
    uncounted_variance = plan.variable("uncounted_variance")

    change = sample.discharged_soc(sample.dt)
    added_variance = sample.missing_current_variance + sample.gap_variance
    count = Set(
        soc=soc - change,
        discharged_soc=discharged_soc + change,
        elapsed=elapsed + sample.dt,
        uncounted_variance=uncounted_variance + added_variance,
    )

    guess_error = plan.constant("soc_std")
    bias_error = plan.constant("bias_std") * elapsed / (SECONDS_PER_HOUR * capacity)
    gain_error = plan.constant("gain_std") * discharged_soc
    reports = {
        "soc": soc,
        "soc_std": ca.sqrt(guess_error**2 + bias_error**2 + gain_error**2 + uncounted_variance),
        "skipped": sample.counted_current != sample.raw_current,
        "diverged": is_outside(soc),
    }
    return Recursion(plan, [sample.screen(soc), count], reports)


class OCVInversion(CompiledObserver):
    """Finds the state of charge at which a model gives each measured voltage.

    This is the method of Pérez et al. 2013, fig. 12.

    Args:
        model: It supplies the open-circuit voltage, and the overpotential from the current so far.
        voltage_noise: The standard deviation of the voltage sensor's noise, in V.
        model_error: The standard deviation of the model's error in V, as for ``EKF``. Together
            with ``voltage_noise`` it sets ``soc_std``, and does not change ``soc``.

    Raises:
        InputError: The model or a value cannot be used.
    """

    def __init__(
        self, model: Model, *, voltage_noise: float = 1e-3, model_error: float | None = None
    ) -> None:
        self._view = view_of(model)
        self.model = self._view.model
        self.noise = Noise.of({"voltage_noise": voltage_noise, "model_error": model_error})
        self.reset(0.5)

    def recursion(self, flat: bool = False) -> Recursion:
        view = self._view.flattened() if flat else self._view
        return _write_inversion(ByStructure(view.structure, view))

    def start(self, soc: float) -> BlockValues:
        blocks = StateSpace.first_values(self._view, StateLayout.of(self._view), soc)
        blocks |= ModelError.of(self._view, self.noise).setting_blocks()
        return blocks | {"voltage_noise": self.noise.voltage_noise, "soc_std": _UNKNOWN_SOC_STD}


def guess_from_voltage(model: Model, log: Log) -> float:
    """Return the SOC that explains the first sample of a log with which the next ones agree."""
    rows = np.flatnonzero(np.isfinite(log.current + log.voltage))[:_VOTING_SAMPLES]
    first_rows = log.rows(rows if rows.size else [0])
    inversion = OCVInversion(model)
    socs = np.empty(len(first_rows))
    is_explained = np.empty(len(first_rows), dtype=bool)
    # Each sample is read alone, so that a bad current cannot spoil the next ones.
    for row, (_, current, voltage, temperature) in enumerate(samples_of(first_rows)):
        inversion.reset(0.5)
        outputs = inversion.step(0, current, voltage, temperature)
        socs[row] = outputs["soc"]
        is_explained[row] = not outputs["skipped"]
    if not is_explained.any():
        return float(socs[0])

    trusted_current = np.where(is_explained, first_rows.current, 0.0)
    socs += charge_passed(first_rows.time, trusted_current) / model.capacity
    socs = socs[is_explained]
    agrees = np.abs(socs - np.median(socs)) <= _AGREEING_SOC
    return possible_soc(socs[agrees.argmax()])


@functools.lru_cache(maxsize=32)
def _write_inversion(key: ByStructure[ModelView]) -> Recursion:
    view, plan = key.value, MemoryPlan()
    space = StateSpace(plan, view, StateLayout.of(view))
    sample = space.sample
    model_error = ModelError.of(view, Noise()).with_symbols(plan, space.layout)
    voltage_noise = plan.constant("voltage_noise")
    soc_std = plan.variable("soc_std")
    skipped = plan.variable("skipped")
    misses = plan.variable("misses")

    def advance(dt: ca.SX) -> Set:
        after = space.advanced(space.mean, sample.counted_current, dt)
        is_finite = space.total(after**2) < ca.inf
        return Set(mean=space.within_bounds(ca.if_else(is_finite, after, space.mean)))

    # On a plateau the slope says little, so soc_std comes from inverting a band of voltages.
    half_band = _BAND_STDS * ca.sqrt(model_error.expected_variance(space) + voltage_noise**2)
    inversion = SOCInversion(plan, space, sample.voltage + ca.vertcat(-half_band, 0, half_band))
    low, soc, high = inversion.socs
    is_possible = ca.logic_and(low < 1 + SOC_MARGIN / 2, high > -SOC_MARGIN / 2)
    adopt = Set(
        mean=space.within_bounds(space.at_soc(soc)),
        soc_std=ca.hypot(ca.fmax(high - soc, soc - low) / _BAND_STDS, Noise.soc_floor),
        skipped=0,
        misses=0,
    )

    body = [
        sample.screen(space.soc),
        *space.predict_to_sample(advance),
        Set(skipped=1),
        When(
            sample.usable, *inversion.statements, Set(misses=misses + 1), When(is_possible, adopt)
        ),
    ]
    reports = {
        "soc": clip(space.soc, 0, 1),
        "soc_std": soc_std,
        "skipped": skipped,
        "diverged": misses > _MAX_MISSES,
    }
    return Recursion(plan, body, reports)
