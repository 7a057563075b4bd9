"""Current profiles of our own, one row a second. Each peaks at ``c_rate`` times ``capacity`` in Ah."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.randomness import stream
from celltruth.core.units import fraction, number, positive
from celltruth.data.profile import Profile
from celltruth.lab.vehicle import road_load

# USABC Electric Vehicle Battery Test Procedures Manual, revision 2 (1996): s, and % of the peak discharge.
DST_SECONDS = (16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 24, 8, 32, 8, 44)
DST_PERCENT = (0, 12.5, 25, -12.5) * 3 + (0, 12.5, 100, 62.5, -25, 25, -50, 0)
_ENGINE_SECONDS = 60  # A hybrid's engine supplies the mean demand over this long.

Legs = Callable[[np.random.Generator], list[tuple[float, float]]]


def dst(capacity: float, *, c_rate: float = 2.0) -> Profile:
    """The 360 s of the Dynamic Stress Test, with its steps of power taken as current. The mean is 1/8 of the peak."""
    return _scaled(np.repeat(DST_PERCENT, DST_SECONDS), capacity, c_rate)


def hppc(capacity: float, *, c_rate: float = 2.0, soc_step: float = 0.1) -> Profile:
    """An HPPC pulse pair, then a discharge of ``soc_step`` at half the peak and 600 s of rest, so that it repeats.

    The pair is 10 s of discharge and 10 s of charge at 3/4 of that, each followed by 40 s of rest.
    ``soc_step=0`` gives the pair alone.
    """
    moving = round(7200 * fraction("soc_step", soc_step) / number("c_rate", c_rate, low=0.01))
    seconds = [10, 40, 10, 40, moving, 600 if moving else 0]
    return _scaled(np.repeat([1, 0, -0.75, 0, 0.5, 0], seconds), capacity, c_rate)


def urban(
    capacity: float, *, c_rate: float = 2.0, duration: float = 1800, seed: int = 0
) -> Profile:
    """Random stop-and-go driving at up to 65 km/h, for ``duration`` s."""
    return _scaled(_drive(_town, duration, stream(seed, "urban")), capacity, c_rate)


def highway(
    capacity: float, *, c_rate: float = 1.5, duration: float = 1800, seed: int = 0
) -> Profile:
    """Random cruising at 80 to 130 km/h, for ``duration`` s."""
    return _scaled(_drive(_open_road, duration, stream(seed, "highway")), capacity, c_rate)


def hybrid(
    capacity: float, *, c_rate: float = 5.0, duration: float = 1800, seed: int = 0
) -> Profile:
    """A hybrid car in town: strong bursts both ways and no net charge. Start it near half charge."""
    demand = _drive(_town, duration, stream(seed, "hybrid"))
    window = np.full(_ENGINE_SECONDS, 1 / _ENGINE_SECONDS)
    engine = np.convolve(
        np.pad(demand, (_ENGINE_SECONDS - 1, 0), mode="wrap"), window, mode="valid"
    )
    return _scaled(demand - engine, capacity, c_rate)


def _town(random: np.random.Generator) -> list[tuple[float, float]]:
    """One trip between stops, as legs of a target speed in m/s and a time in s."""
    legs = [(random.uniform(5, 18), random.uniform(12, 35)) for _ in range(random.integers(1, 4))]
    return [*legs, (0.0, random.uniform(15, 45))]


def _open_road(random: np.random.Generator) -> list[tuple[float, float]]:
    return [(random.uniform(22, 36), random.uniform(30, 120))]


def _drive(legs: Legs, duration: float, random: np.random.Generator) -> Array:
    """The power in each second, as a driver chases the legs' speeds through unsteady traffic."""
    seconds = round(number("duration", duration, 60, 1e6))
    speeds, speed, traffic = [0.0], 0.0, 0.0
    while len(speeds) <= seconds:
        for target, span in legs(random):
            vigour = random.uniform(0.6, 1.0)
            braking = -1.5 * vigour
            # A data set comes here for each second of each run, and calls of min and max would double the cost.
            for jolt in random.normal(0, 0.2, round(span)).tolist():
                traffic = 0.9 * traffic + jolt
                wish = 0.3 * (target + traffic - speed) if target else -2.0
                most = vigour * (
                    2.0 if speed < 9.0 else 20.0 / (speed + 1.0)
                )  # m/s²; at speed, power sets the limit
                speed += braking if wish < braking else most if wish > most else wish
                speeds.append(speed := speed if speed > 0.0 else 0.0)
    return road_load(np.arange(seconds + 1), speeds[: seconds + 1]).power[1:]


def _scaled(shape: ArrayLike, capacity: float, c_rate: float) -> Profile:
    load = np.concatenate([[0.0], np.asarray(shape)])
    peak = positive("capacity", capacity) * positive("c_rate", c_rate)
    return Profile(np.arange(load.size), load / np.abs(load).max() * peak)
