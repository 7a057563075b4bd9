"""The power that a car draws from each of its cells."""

from typing import Any

import numpy as np

from celltruth.core.errors import InputError
from celltruth.core.units import fraction, number, positive
from celltruth.data.columns import column, forward_rows
from celltruth.data.profile import Profile

GRAVITY = 9.81  # m/s²
AIR_DENSITY = 1.2  # kg/m³
FASTEST = 100.0  # m/s; more is taken for a slip of units
LONGEST = 1e7  # s


def road_load(
    time: Any,
    speed: Any,
    *,
    cells: float = 3000,
    mass: float = 1700.0,
    drag_area: float = 0.6,
    rolling: float = 0.01,
    efficiency: float = 0.88,
    regeneration: float = 0.65,
    auxiliary: float = 400.0,
) -> Profile:
    """One cell's power while a car follows a speed trace on a level road, in rows at most 1 s apart.

    The defaults describe a mid-size electric car, with 55 kWh of 5 Ah cells.

    Args:
        time: s.
        speed: m/s, linear between rows.
        cells: How many cells share the load.
        mass: kg.
        drag_area: The drag coefficient times the frontal area, in m².
        rolling: The coefficient of rolling resistance.
        efficiency: From battery to wheels.
        regeneration: The share of braking power that returns to the battery.
        auxiliary: A steady load, in W.
    """
    time = column("time", time)
    speed = column("speed", speed, time.size)
    forward_rows(time, drop_backward=False)
    if (odd := (speed < 0) | (speed > FASTEST)).any():
        row = odd.argmax()
        raise InputError(
            f"speed is {speed[row]:g} in row {row}. Give it in m/s, from 0 to {FASTEST:g}."
        )
    number("The span of time, in s,", time[-1] - time[0], 0, LONGEST)
    mass, efficiency = (
        positive("mass", mass),
        positive("efficiency", fraction("efficiency", efficiency)),
    )

    stamps = np.unique(time)
    row_of_stamp = np.concatenate([[0], np.cumsum(np.ceil(np.diff(stamps) * (1 - 1e-6)))])
    rows = np.interp(np.arange(row_of_stamp[-1] + 1), row_of_stamp, stamps)
    speed = np.interp(rows, time, speed)
    before, after = speed[:-1], speed[1:]
    inertia = mass * (after - before) / np.diff(rows)
    drag = (
        AIR_DENSITY * number("drag_area", drag_area, 0) * (before**2 + after**2) / 4
    )  # Exact for linear speed.
    wheels = (inertia + drag + mass * GRAVITY * fraction("rolling", rolling)) * (before + after) / 2
    battery = np.where(
        wheels > 0, wheels / efficiency, wheels * fraction("regeneration", regeneration)
    )
    power = (battery + number("auxiliary", auxiliary, 0)) / positive("cells", cells)
    return Profile(rows, power=np.concatenate([[0.0], power]))
