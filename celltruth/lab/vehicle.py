"""The power that a car draws from each of its cells."""

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import fraction, number, positive
from celltruth.data.columns import column, forward_rows
from celltruth.data.profile import Profile

GRAVITY = 9.81  # m/s²
AIR_DENSITY = 1.2  # kg/m³
MAX_SPEED = 100.0  # In m/s. A higher speed is taken for a mistake in the unit.
MAX_DURATION = 1e7  # s

# An interval that exceeds a whole number of seconds by only this fraction gets no further row.
_ROUNDING = 1e-6


def road_load(
    time: ArrayLike,
    speed: ArrayLike,
    *,
    cells: float = 3000,
    mass: float = 1700.0,
    drag_area: float = 0.6,
    rolling: float = 0.01,
    efficiency: float = 0.88,
    regeneration: float = 0.65,
    auxiliary: float = 400.0,
) -> Profile:
    """Compute one cell's power while a car follows a speed trace on a level road.

    The defaults describe a mid-size electric car, with 55 kWh of 5 Ah cells.

    Args:
        time: The times of the trace, in s.
        speed: The speed at each time, in m/s. It changes linearly between them.
        cells: The number of cells that share the load.
        mass: The car's mass, in kg.
        drag_area: The drag coefficient times the frontal area, in m².
        rolling: The coefficient of rolling resistance.
        efficiency: The efficiency from the battery to the wheels, from 0 to 1.
        regeneration: The fraction of the braking power that returns to the battery.
        auxiliary: A steady load on the whole battery, in W.

    Returns:
        A profile of power in W, positive on discharge, whose rows are at most 1 s apart.

    Raises:
        InputError: Time goes backwards, or a value is out of its range.
    """
    trace_time, trace_speed = _checked_trace(time, speed)
    mass = positive("mass", mass)
    efficiency = positive("efficiency", fraction("efficiency", efficiency))
    drag_area = number("drag_area", drag_area, low=0)
    rolling = fraction("rolling", rolling)
    regeneration = fraction("regeneration", regeneration)
    auxiliary = number("auxiliary", auxiliary, low=0)
    cells = positive("cells", cells)

    row_times = _at_most_a_second_apart(trace_time)
    row_speeds = np.interp(row_times, trace_time, trace_speed)
    start_speed = row_speeds[:-1]
    end_speed = row_speeds[1:]

    # These are the forces in each row, in N. With this mean of the squared speed, the work against
    # the drag is exact for a speed that changes linearly.
    inertia = mass * (end_speed - start_speed) / np.diff(row_times)
    mean_squared_speed = (start_speed**2 + end_speed**2) / 2
    drag = AIR_DENSITY * drag_area * mean_squared_speed / 2
    rolling_resistance = mass * GRAVITY * rolling

    mean_speed = (start_speed + end_speed) / 2
    wheel_power = (inertia + drag + rolling_resistance) * mean_speed
    battery_power = np.where(wheel_power > 0, wheel_power / efficiency, wheel_power * regeneration)
    cell_power = (battery_power + auxiliary) / cells
    return Profile(row_times, power=np.concatenate([[0.0], cell_power]))


def _checked_trace(time: ArrayLike, speed: ArrayLike) -> tuple[Array, Array]:
    times = column("time", time)
    speeds = column("speed", speed, times.size)
    forward_rows(times, drop_backward=False)
    is_impossible = (speeds < 0) | (speeds > MAX_SPEED)
    if is_impossible.any():
        row = is_impossible.argmax()
        raise InputError(
            f"speed is {speeds[row]:g} in row {row}. Give it in m/s, from 0 to {MAX_SPEED:g}."
        )
    number("The span of time, in s,", times[-1] - times[0], 0, MAX_DURATION)
    return times, speeds


def _at_most_a_second_apart(times: Array) -> Array:
    """Return the distinct times, with evenly spaced ones added wherever a gap exceeds 1 s."""
    distinct_times = np.unique(times)
    rows_in_gap = np.ceil(np.diff(distinct_times) * (1 - _ROUNDING))
    row_of_time = np.concatenate([[0], np.cumsum(rows_in_gap)])
    return np.interp(np.arange(row_of_time[-1] + 1), row_of_time, distinct_times)
