"""Ready-made current profiles, with one row a second. Each is scaled to a peak C-rate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.randomness import stream
from celltruth.core.units import SECONDS_PER_HOUR, fraction, number, positive
from celltruth.data.profile import Profile
from celltruth.lab.vehicle import road_load

# The steps of the Dynamic Stress Test (DST): their lengths in s, and their loads in percent of the
# peak discharge. From the USABC Electric Vehicle Battery Test Procedures Manual, revision 2 (1996).
DST_SECONDS = (16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 24, 8, 32, 8, 44)
DST_PERCENT = (0, 12.5, 25, -12.5) * 3 + (0, 12.5, 100, 62.5, -25, 25, -50, 0)

# In hybrid pulse power characterisation (HPPC), a charge pulse is weaker than its discharge pulse.
HPPC_CHARGE_RATIO = 0.75
MIN_C_RATE = 0.01  # A smaller peak would make a test unreasonably long.

_HPPC_PULSE = 10  # s
_HPPC_RELAXATION = 40  # s
_HPPC_REST = 600  # s
_HPPC_DISCHARGE_RATIO = 0.5  # The discharge to the next state of charge, relative to the peak.

# The model of a driver, which takes steps of 1 s.
_SHORTEST_DRIVE = 60  # s
_LONGEST_DRIVE = 1e6  # s
_SPEED_GAIN = 0.3  # Desired acceleration for each m/s of error in the speed, in 1/s.
_STOPPING = -2.0  # Desired acceleration before a stop, in m/s².
_MAX_BRAKING = -1.5  # m/s²
_MAX_ACCELERATION = 2.0  # m/s²
_MAX_SPECIFIC_POWER = 20.0  # In W/kg. It limits the acceleration from the next speed on.
_POWER_LIMITED_SPEED = 9.0  # m/s
_VIGOUR_RANGE = (0.6, 1.0)  # In each leg the driver uses a random fraction of these limits.
_TRAFFIC_MEMORY = 0.9  # Traffic shifts the target speed, and this much of the shift lasts 1 s.
_TRAFFIC_STD = 0.2  # Random change of that shift in each second, in m/s.
_ENGINE_WINDOW = 60  # A hybrid's engine supplies the mean demand over this many seconds.


def dst(capacity: float, *, c_rate: float = 2.0) -> Profile:
    """Return the 360 s of the Dynamic Stress Test, with its steps of power taken as current.

    Args:
        capacity: The capacity that defines 1C, in Ah.
        c_rate: The peak current, as a C-rate. The mean current is 1/8 of it.

    Raises:
        InputError: An argument is not a positive number.
    """
    return _scaled_to_peak(np.repeat(DST_PERCENT, DST_SECONDS), capacity, c_rate)


def hppc(capacity: float, *, c_rate: float = 2.0, soc_step: float = 0.1) -> Profile:
    """Return one stage of hybrid pulse power characterisation (HPPC), which can be repeated.

    It starts with a pair of pulses: 10 s of discharge, and 10 s of charge at 3/4 of that current.
    Each is followed by 40 s of rest. Then come a discharge at half the peak, and 600 s of rest.

    Args:
        capacity: The capacity that defines 1C, in Ah.
        c_rate: The current of the discharge pulse, as a C-rate.
        soc_step: The fraction of the capacity that the discharge takes. 0 gives the pulses alone.

    Raises:
        InputError: An argument is out of its range.
    """
    seconds_at_one_c = SECONDS_PER_HOUR * fraction("soc_step", soc_step)
    discharge_c_rate = _HPPC_DISCHARGE_RATIO * number("c_rate", c_rate, low=MIN_C_RATE)
    discharge_seconds = round(seconds_at_one_c / discharge_c_rate)

    loads = [1, 0, -HPPC_CHARGE_RATIO, 0]
    seconds = [_HPPC_PULSE, _HPPC_RELAXATION, _HPPC_PULSE, _HPPC_RELAXATION]
    if discharge_seconds > 0:
        loads += [_HPPC_DISCHARGE_RATIO, 0]
        seconds += [discharge_seconds, _HPPC_REST]
    return _scaled_to_peak(np.repeat(loads, seconds), capacity, c_rate)


def urban(
    capacity: float, *, c_rate: float = 2.0, duration: float = 1800, seed: int = 0
) -> Profile:
    """Return the current of random stop-and-go driving at up to 65 km/h.

    Args:
        capacity: The capacity that defines 1C, in Ah.
        c_rate: The peak current, as a C-rate.
        duration: The length of the drive in s, at least 60.
        seed: The seed that chooses the drive.

    Raises:
        InputError: An argument is out of its range.
    """
    power = _random_drive(_town_trip, duration, stream(seed, "urban"))
    return _scaled_to_peak(power, capacity, c_rate)


def highway(
    capacity: float, *, c_rate: float = 1.5, duration: float = 1800, seed: int = 0
) -> Profile:
    """Return the current of random cruising at 80 to 130 km/h.

    Args:
        capacity: The capacity that defines 1C, in Ah.
        c_rate: The peak current, as a C-rate.
        duration: The length of the drive in s, at least 60.
        seed: The seed that chooses the drive.

    Raises:
        InputError: An argument is out of its range.
    """
    power = _random_drive(_highway_stretch, duration, stream(seed, "highway"))
    return _scaled_to_peak(power, capacity, c_rate)


def hybrid(
    capacity: float, *, c_rate: float = 5.0, duration: float = 1800, seed: int = 0
) -> Profile:
    """Return the current of a hybrid car in town: strong bursts both ways, and no net charge.

    Start it with a cell that is about half full.

    Args:
        capacity: The capacity that defines 1C, in Ah.
        c_rate: The peak current, as a C-rate.
        duration: The length of the drive in s, at least 60.
        seed: The seed that chooses the drive.

    Raises:
        InputError: An argument is out of its range.
    """
    demand = _random_drive(_town_trip, duration, stream(seed, "hybrid"))
    # The moving average wraps around, so that the engine supplies exactly the whole demand.
    wrapped_demand = np.pad(demand, (_ENGINE_WINDOW - 1, 0), mode="wrap")
    window = np.full(_ENGINE_WINDOW, 1 / _ENGINE_WINDOW)
    engine = np.convolve(wrapped_demand, window, mode="valid")
    return _scaled_to_peak(demand - engine, capacity, c_rate)


def _scaled_to_peak(shape: ArrayLike, capacity: float, c_rate: float) -> Profile:
    """Return a profile whose current in each second is proportional to ``shape``."""
    load = np.concatenate([[0.0], np.asarray(shape)])
    peak = positive("capacity", capacity) * positive("c_rate", c_rate)
    return Profile(np.arange(load.size), load / np.abs(load).max() * peak)


# Random driving. What a seed gives depends on the order of the draws.


class _Leg(NamedTuple):
    """A stretch of a drive with one target speed, in m/s. Its duration is in s."""

    target_speed: float
    duration: float


_DrawLegs = Callable[[np.random.Generator], list[_Leg]]


def _town_trip(random: np.random.Generator) -> list[_Leg]:
    """Draw one to three legs of driving, and then a stop."""
    legs = []
    for _ in range(random.integers(1, 4)):
        legs.append(_Leg(target_speed=random.uniform(5, 18), duration=random.uniform(12, 35)))
    return [*legs, _Leg(target_speed=0.0, duration=random.uniform(15, 45))]


def _highway_stretch(random: np.random.Generator) -> list[_Leg]:
    return [_Leg(target_speed=random.uniform(22, 36), duration=random.uniform(30, 120))]


def _random_drive(draw_legs: _DrawLegs, duration: float, random: np.random.Generator) -> Array:
    """Return a cell's power in W in each second, as a driver follows legs in unsteady traffic."""
    seconds = round(number("duration", duration, _SHORTEST_DRIVE, _LONGEST_DRIVE))
    speeds = [0.0]
    traffic = 0.0
    while len(speeds) <= seconds:
        for leg in draw_legs(random):
            leg_speeds, traffic = _drive_leg(leg, speeds[-1], traffic, random)
            speeds += leg_speeds
    return road_load(np.arange(seconds + 1), speeds[: seconds + 1]).load[1:]


def _drive_leg(
    leg: _Leg, speed: float, traffic: float, random: np.random.Generator
) -> tuple[list[float], float]:
    """Return the speed after each second of a leg, and the shift by traffic at its end, in m/s."""
    target_speed = leg.target_speed
    vigour = random.uniform(*_VIGOUR_RANGE)
    lowest_acceleration = _MAX_BRAKING * vigour
    speeds = []
    # A data set runs this loop for each second of each run. Calls of min and max would double
    # its cost, so it compares instead.
    for disturbance in random.normal(0, _TRAFFIC_STD, round(leg.duration)).tolist():
        traffic = _TRAFFIC_MEMORY * traffic + disturbance
        acceleration = _SPEED_GAIN * (target_speed + traffic - speed) if target_speed else _STOPPING

        if speed < _POWER_LIMITED_SPEED:
            highest_acceleration = vigour * _MAX_ACCELERATION
        else:
            highest_acceleration = vigour * (_MAX_SPECIFIC_POWER / (speed + 1.0))
        if acceleration < lowest_acceleration:
            acceleration = lowest_acceleration
        elif acceleration > highest_acceleration:
            acceleration = highest_acceleration

        speed += acceleration
        if speed < 0.0:
            speed = 0.0
        speeds.append(speed)
    return speeds, traffic
