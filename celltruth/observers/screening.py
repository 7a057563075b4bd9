"""What the built-in observers do with samples that are missing or impossible."""

import casadi as ca

from celltruth.compiler.expressions import Expression
from celltruth.compiler.routine import Set
from celltruth.core.units import COLDEST, HOTTEST, SECONDS_PER_HOUR
from celltruth.observers.recursion import MemoryPlan

# An interval longer than this, in s, is a gap: we do not know what happened during it.
GAP = 600.0
# During a gap, the cell may have carried this C-rate unseen.
UNSEEN_C_RATE = 0.2
# For this time, in s, the last current stands in for a missing one.
HOLD_TIME = 300.0
# A sample beyond these counts as missing.
MAX_C_RATE = 100.0
MAX_VOLTAGE = 1e4
# A state of charge (SOC) further than this outside 0 to 1 is impossible.
SOC_MARGIN = 0.05
# This is the variance of an SOC that is not known at all.
UNKNOWN_SOC_VARIANCE = 0.1


def clip(value: Expression, low: Expression, high: Expression) -> ca.SX:
    return ca.fmin(ca.fmax(value, low), high)


def is_outside(soc: Expression, margin: Expression = SOC_MARGIN) -> ca.SX:
    """Return whether an SOC lies more than ``margin`` outside 0 to 1."""
    return ca.fabs(soc - 0.5) > 0.5 + margin


class ScreenedSample:
    """The present sample, as numbers that are always finite.

    Attributes:
        dt: The time since the sample before, in s.
        current: The last good current, in A. It is 0 once it has been missing for ``HOLD_TIME``.
        voltage: The last good voltage, in V.
        temperature: The last good temperature, in K.
        counted_current: The current to count over ``dt``, in A. It is 0 if the measured current
            would overfill or overdraw the cell during a gap.
        missing_time: The time for which the current has been missing, in s.
        usable: 1 if this sample has both a current and a voltage.
        raw_current: The current as it was given, which may be NaN. So may ``raw_temperature``.
    """

    def __init__(self, plan: MemoryPlan, capacity: ca.SX) -> None:
        self._capacity = capacity
        given = ca.vertsplit(plan.sample)
        self.dt, self.raw_current, self._raw_voltage, self.raw_temperature = given
        self.current = plan.variable("current")
        self.voltage = plan.variable("voltage")
        self.temperature = plan.variable("temperature")
        self.counted_current = plan.variable("counted_current")
        self.missing_time = plan.variable("missing_time")
        self.usable = plan.variable("usable")

    def screen(self, soc: ca.SX) -> Set:
        """Return the statement that takes in the sample, given the SOC before it."""
        has_current = ca.fabs(self.raw_current) < MAX_C_RATE * self._capacity
        has_voltage = ca.logic_and(self._raw_voltage > 0, self._raw_voltage < MAX_VOLTAGE)
        has_temperature = ca.logic_and(
            self.raw_temperature > COLDEST, self.raw_temperature < HOTTEST
        )

        missing_time = ca.if_else(has_current, 0, self.missing_time + self.dt)
        stand_in = ca.if_else(missing_time > HOLD_TIME, 0, self.current)
        current = ca.if_else(has_current, self.raw_current, stand_in)

        counted_soc = soc - current * self.dt / (SECONDS_PER_HOUR * self._capacity)
        is_impossible = ca.logic_and(self.dt > GAP, is_outside(counted_soc))
        return Set(
            current=current,
            voltage=ca.if_else(has_voltage, self._raw_voltage, self.voltage),
            temperature=ca.if_else(has_temperature, self.raw_temperature, self.temperature),
            counted_current=ca.if_else(is_impossible, 0, current),
            missing_time=missing_time,
            usable=ca.logic_and(has_current, has_voltage),
        )

    @property
    def c_rate(self) -> ca.SX:
        """The size of the counted current, in capacities per hour."""
        return ca.fabs(self.counted_current) / self._capacity

    def discharged_soc(self, dt: ca.SX) -> ca.SX:
        """Return the SOC that the counted current takes from the cell in ``dt`` seconds."""
        return self.counted_current * dt / (SECONDS_PER_HOUR * self._capacity)

    @property
    def missing_current_variance(self) -> ca.SX:
        """The variance that this interval adds to the SOC if its current is missing.

        The missing current may be off by 1C, so the variance after t hours is t squared.
        """
        growth = self.dt * (2 * self.missing_time - self.dt) / SECONDS_PER_HOUR**2
        return ca.if_else(self.missing_time > 0, ca.fmin(growth, UNKNOWN_SOC_VARIANCE), 0)

    @property
    def gap_variance(self) -> ca.SX:
        """The variance that a gap adds to the SOC. The current that ends the gap may be new."""
        unseen_hours = ca.fmax(self.dt - GAP, 0) / SECONDS_PER_HOUR
        return ca.fmin((unseen_hours * (UNSEEN_C_RATE + self.c_rate)) ** 2, UNKNOWN_SOC_VARIANCE)
