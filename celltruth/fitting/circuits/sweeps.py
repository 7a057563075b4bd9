"""Find the discharges and charges in slow tests, and choose the best one in each direction."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.columns import charge_passed
from celltruth.data.log import Log

RELAXED_AFTER = 300.0  # After a rest of this many s, the voltage counts as that of equilibrium.
_SWEEP_REST_FRACTION = 0.02  # Below this fraction of the largest current, the cell is at rest.
# A test is stepwise if it has long rests in this many twentieths of the sweep.
_FEWEST_STEPS = 6
_STEP_BINS = 20
# The next four are fractions of the charge that moves.
_SMALLEST_TURN = 0.2
_SAME_CHARGE = 1e-6
_NEARLY_COMPLETE = 0.8
_SHORTEST_BRANCH = 0.3
# The choice among sweeps goes by the temperature first, in classes of this width in K.
_TEMPERATURE_CLASS = 10.0
_C_RATE_PENALTY = 0.1  # Running at 1C more costs as much as being 10% shorter.


@dataclass(frozen=True, eq=False)
class ChargeSweep:
    """The rows of a log in which the charge moves one way.

    Attributes:
        log: The rows.
        discharged: The charge that has left the cell since the first row, in Ah.
    """

    log: Log
    discharged: Array

    @property
    def charge(self) -> float:
        """The size of the charge that the whole sweep moves, in Ah."""
        return abs(float(self.discharged[-1]))

    def equilibrium_points(self, resistance: float) -> tuple[Array, Array]:
        """Return points of the fraction of the sweep that is done, and the voltage at equilibrium.

        A stepwise test gives the end of each rest. Any other gives its voltage under load, without
        the drop across ``resistance`` in ohm.
        """
        log = self.log
        fraction_done = self.discharged / self.discharged[-1]
        loaded = np.abs(log.current) > _SWEEP_REST_FRACTION * np.abs(log.current).max()
        last_load_time = np.maximum.accumulate(np.where(loaded, log.time, -np.inf))
        before_load = np.append(loaded[1:], True)
        used = before_load & (log.time - last_load_time >= RELAXED_AFTER)

        step_count = len(np.unique(np.round(fraction_done[used] * _STEP_BINS)))
        if step_count < _FEWEST_STEPS:
            used = loaded.copy()
        before_first_load = max(int(np.argmax(loaded)) - 1, 0)
        used[before_first_load] = True
        used &= np.isfinite(log.voltage)
        unloaded_voltage = log.voltage + resistance * log.current
        return fraction_done[used], unloaded_voltage[used]


def best_sweeps(logs: Sequence[Log]) -> tuple[ChargeSweep | None, ChargeSweep | None]:
    """Return the best discharge and the best charge. One that is absent or short is None."""
    sweeps = [sweep for log in logs for sweep in _sweeps(log)]
    down = _best([sweep for sweep in sweeps if sweep.discharged[-1] > 0])
    up = _best([sweep for sweep in sweeps if sweep.discharged[-1] < 0])
    if down and up:
        if up.charge < _SHORTEST_BRANCH * down.charge:
            return down, None
        if down.charge < _SHORTEST_BRANCH * up.charge:
            return None, up
    return down, up


def _sweeps(log: Log) -> Iterator[ChargeSweep]:
    charge = charge_passed(log.time, log.current)
    turns = _turning_rows(charge, _SMALLEST_TURN * np.ptp(charge))
    for first, last in itertools.pairwise([0, *turns, len(log) - 1]):
        # A sweep runs between the extremes of the charge, and includes the rests there. A lesser
        # move the other way, such as a top-up before the discharge, is no part of it.
        part = charge[first : last + 1]
        earlier, later = sorted((int(part.argmin()), int(part.argmax())))
        tolerance = _SAME_CHARGE * np.ptp(part)
        start = np.flatnonzero(np.abs(part - part[earlier]) <= tolerance)[0]
        end = np.flatnonzero(np.abs(part - part[later]) <= tolerance)[-1]
        rows = slice(first + start, first + end + 1)
        if np.ptp(part) > 0 and np.isfinite(log.voltage[rows]).sum() > 2:
            yield ChargeSweep(log.rows(rows), charge[rows] - charge[rows][0])


def _turning_rows(charge: Array, smallest_move: float) -> Iterator[int]:
    """Yield the rows where the charge turns, after and before a move of over ``smallest_move``."""
    values = charge.tolist()
    lowest_row = highest_row = 0
    direction = 0  # This is 1 while the values rise and -1 while they fall.
    for row, value in enumerate(values):
        if value < values[lowest_row]:
            lowest_row = row
        if value > values[highest_row]:
            highest_row = row
        if direction != -1 and value < values[highest_row] - smallest_move:
            if direction == 1:
                yield highest_row
            direction = -1
            lowest_row = row
        elif direction != 1 and value > values[lowest_row] + smallest_move:
            if direction == -1:
                yield lowest_row
            direction = 1
            highest_row = row


def _best(sweeps: Sequence[ChargeSweep]) -> ChargeSweep | None:
    """Return the best of the sweeps that go nearly all the way."""
    if not sweeps:
        return None
    largest_charge = max(sweep.charge for sweep in sweeps)
    complete = [sweep for sweep in sweeps if sweep.charge > _NEARLY_COMPLETE * largest_charge]
    return min(complete, key=_rank)


def _rank(sweep: ChargeSweep) -> tuple[int, float]:
    """Rank sweeps near room temperature first, and among those the slow and long ones."""
    warming = np.median(sweep.log["temperature"]) - ROOM_TEMPERATURE
    temperature_class = abs(round(warming / _TEMPERATURE_CLASS))
    mean_c_rate = sweep.log.current[1:] @ np.diff(sweep.discharged) / sweep.charge**2
    return temperature_class, _C_RATE_PENALTY * mean_c_rate - np.log(sweep.charge)
