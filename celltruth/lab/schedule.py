"""A protocol's step as the rows and limits that the integrator takes."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.profile import Profile
from celltruth.lab.cycler import Channel
from celltruth.lab.step import Limit, Step

DAY = 86400.0
_BATCH = 4096  # rows at a time, since a limit may end the step long before its last


def setpoint(step: Step, channel: Channel) -> float:
    factor = {"c_rate": channel.model.nominal_capacity, "resistance": 0.0}.get(step.control, 1.0)
    return factor * step.value


def limits(step: Step, channel: Channel) -> list[Limit]:
    """The step's limits, in A rather than C, and each with its side."""
    loaded = step.profile is None and step.control != "voltage" and step.value != 0
    found = []
    for limit in step.until:
        quantity, value, side = limit.quantity, limit.value, limit.side
        if quantity == "c_rate":
            quantity, value = "current", value * channel.model.nominal_capacity
        if side is None and quantity in ("current", "charge"):
            side = "below" if quantity == "current" else "above"
        elif side is None and quantity != "temperature" and loaded:
            side = "below" if step.value > 0 else "above"
        elif side is None:
            side = "below" if channel.reading(quantity) > value else "above"
        found.append(Limit(quantity, value, side))
    return found


def rows(
    step: Step, channel: Channel, start: float, period: float | None, ambient: float, first: bool
) -> Iterator[Array]:
    """Batches of time, setpoint and ambient temperature. The run's ``first`` step begins with row 0."""
    if step.profile is not None:
        yield from _profile_rows(step.profile, step.duration, start, ambient, period, first)
        return
    value, duration = setpoint(step, channel), step.duration or _longest(step, channel)
    period = period or duration
    count = max(math.ceil(duration / period - 1e-9), 1)
    for begin in range(0 if first else 1, count + 1, _BATCH):
        index = np.arange(begin, min(begin + _BATCH, count + 1))
        batch = np.empty((len(index), 3))
        batch[:, 0], batch[:, 1:] = (
            start + np.where(index < count, index * period, duration),
            (value, ambient),
        )
        yield batch


def _longest(step: Step, channel: Channel) -> float:
    """The time in s after which a step gives up on its limits: a day, or three times what would empty the cell."""
    volts = channel.reading("voltage")
    amperes = {
        "power": step.value / volts,
        "resistance": volts / (step.value or math.inf),
        "voltage": 0,
    }
    current = abs(amperes.get(step.control, setpoint(step, channel)))
    return max(DAY, 3 * 3600 * channel.reading("capacity") / current) if current else DAY


def _profile_rows(
    profile: Profile,
    duration: float | None,
    start: float,
    ambient: float,
    period: float | None,
    first: bool,
) -> Iterator[Array]:
    linear = profile.interpolation == "linear"
    table = np.empty((len(profile), 3))
    table[:, 0], table[:, 1] = profile.time, profile.load
    table[:, 2] = ambient if profile.ambient is None else profile.ambient
    if start != profile.time[0]:
        table[:, 0] = start + (profile.time - profile.time[0])
    for repeat in itertools.count():
        if period:
            grid = start + period * np.arange(*(np.ceil((table[[0, -1], 0] - start) / period)))
            batch = _with_times(table, grid, linear)
        else:
            batch = table
        if duration is not None and batch[-1, 0] >= start + duration - 1e-9:
            batch = _with_times(batch, np.array([start + duration]), linear)
            batch, duration = batch[batch[:, 0] <= start + duration + 1e-9], None
        # Row 0 of a held profile moves no charge; that of a linear one is where its first line starts.
        if len(batch := batch if linear or (first and not repeat) else batch[1:]):
            yield batch
        if duration is None:
            return
        table = table.copy()
        table[:, 0] = table[-1, 0] + (profile.time - profile.time[0])


def _with_times(table: Array, times: Array, linear: bool) -> Array:
    """The same load, with rows at ``times`` too."""
    own = table[:, 0]
    times = times[(times > own[0]) & (times < own[-1])]
    after = np.searchsorted(own, times)
    apart = np.minimum(own[after] - times, times - own[after - 1]) > 1e-9
    times, after = times[apart], after[apart]
    added = table[after]
    if linear:
        added = (
            added
            + (table[after - 1] - added)
            * ((own[after] - times) / (own[after] - own[after - 1]))[:, None]
        )
    added[:, 0] = times
    return np.insert(table, after, added, axis=0)
