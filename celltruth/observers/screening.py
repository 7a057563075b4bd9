"""What the built-in observers do with samples that are missing or impossible."""

from typing import Any

import casadi as ca

from celltruth.compiler.routine import Memory, Set
from celltruth.core.units import COLDEST, HOTTEST

GAP = 600.0  # s; what happened during a longer interval is in doubt
HOLD = 300.0  # s for which the last current stands in for a missing one
MAX_C_RATE = 100.0
MAX_VOLTAGE = 1e4
SOC_MARGIN = 0.05  # An estimate further outside 0 to 1 is impossible.


def screen(m: Memory, soc: Any, capacity: Any) -> Set:
    """Turn ``m.sample`` into blocks that are always finite, given the SOC so far and the capacity in Ah.

    ``current``, ``voltage`` and ``temperature`` hold their last good values, and ``jump`` is the current's change.
    ``flow`` is the current to count over ``dt``: none if it would overfill or overdraw the cell during a gap.
    ``blind`` is the time for which the current has been missing. ``usable`` says that current and voltage are there.
    """
    m.add(dt=1, current=1, voltage=1, temperature=1, jump=1, flow=1, blind=1, usable=1)
    dt, current, voltage, temperature = ca.vertsplit(m.sample)
    has_current = ca.fabs(current) < MAX_C_RATE * capacity
    has_voltage = (voltage > 0) * (voltage < MAX_VOLTAGE)
    blind = ca.if_else(has_current, 0, m.blind + dt)
    held = ca.if_else(has_current, current, ca.if_else(blind > HOLD, 0, m.current))
    impossible = (dt > GAP) * (
        ca.fabs(soc - held * dt / (3600 * capacity) - 0.5) > 0.5 + SOC_MARGIN
    )
    return Set(
        dt=dt,
        current=held,
        voltage=ca.if_else(has_voltage, voltage, m.voltage),
        temperature=ca.if_else(
            (temperature > COLDEST) * (temperature < HOTTEST), temperature, m.temperature
        ),
        jump=held - m.current,
        flow=ca.if_else(impossible, 0, held),
        blind=blind,
        usable=has_current * has_voltage,
    )


def uncounted(m: Memory) -> ca.SX:
    """The variance of SOC that this interval adds because its current is missing, and may be off by 1C."""
    return ca.if_else(m.blind > 0, ca.fmin(m.dt * (2 * m.blind - m.dt) / 3600**2, 0.1), 0)


def after_gap(m: Memory, capacity: Any) -> ca.SX:
    """The variance of SOC that a gap adds: C/5 may have gone unseen, and the current that ends it may be new."""
    return ca.fmin((ca.fmax(m.dt - GAP, 0) / 3600 * (0.2 + ca.fabs(m.flow) / capacity)) ** 2, 0.1)
