"""Holding at the upper cut-off, as a battery management system limits a charging pulse.

A row whose load reaches the upper cut-off is finished in up to three modes, which keep the current
between zero and what the row asks for::

    LOAD  --the voltage reaches the cut-off-->  HOLD  --the cell would discharge-->  REST
    HOLD  --the current rises to what was asked for-->  LOAD
    REST  --the voltage has relaxed below the cut-off-->  LOAD

Each row starts in LOAD again. The lower cut-off is never held, since it marks the end of a
discharge.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto

import numpy as np

from celltruth.core.arrays import Array, BoolArray
from celltruth.lab.channel import Channel, LaneJob
from celltruth.lab.cycler import CURRENT_CONTROL, UNREACHABLE, VOLTAGE_CONTROL
from celltruth.lab.endings import Ending
from celltruth.lab.protocol_step import Limit
from celltruth.lab.setpoints import SETPOINT

# These two margins stop the modes from switching back and forth without end.
_VOLTAGE_HYSTERESIS = 1e-5  # In V.
_CURRENT_HYSTERESIS = 1e-5  # As a C-rate.
# If the modes still switch this often while no time passes, the cut-off ends the run.
_MAX_SWITCHES_AT_ONCE = 20

# The first two columns of an output row.
_TIME, _MEAN_CURRENT = range(2)


class _Mode(Enum):
    LOAD = auto()
    HOLD = auto()
    REST = auto()


class CutOffHold:
    """Follows the setpoints of one step like ``Channel.follow``, but holds at the upper cut-off.

    Args:
        channel: A channel whose control has just been set for the step.
        limits: The step's limits, which apply in all modes.
        keeps_solver_steps: Whether each step of the solver is an output row. Otherwise each row of
            setpoints gives one output row.

    Attributes:
        held_rows: The number of output rows so far in which the load was reduced.
    """

    def __init__(self, channel: Channel, limits: Sequence[Limit], keeps_solver_steps: bool) -> None:
        self.held_rows = 0
        self._channel = channel
        self._limits = limits
        self._keeps_solver_steps = keeps_solver_steps
        self._weights = channel.weights
        self._charge_origin = channel.discharged
        self._lower_cut_off, self._upper_cut_off = channel.active_cut_offs(channel.weights, limits)

    def follow(
        self, setpoints: Array, report: Callable[[float], None]
    ) -> LaneJob[tuple[list[Array], Ending]]:
        """Follow rows of time, setpoint and ambient. Return the output rows and the ending."""
        channel = self._channel
        tables: list[Array] = []
        while True:
            start = channel.time
            new_tables, ending = yield from channel.follow(setpoints, report)
            if ending is not Ending.UPPER_CUT_OFF:
                return tables + new_tables, ending

            # The rows before the interrupted one are complete.
            interrupted = len(setpoints) - channel.rows_not_begun - 1
            output = np.concatenate(new_tables)
            complete, before_hold = output[:interrupted], output[interrupted:]
            row_start = complete[-1, _TIME] if len(complete) else start

            after_hold, is_reduced, ending = yield from self._finish_row(
                setpoints[interrupted], report
            )
            row_output = np.concatenate([before_hold, after_hold])
            durations = np.diff(row_output[:, _TIME], prepend=row_start)
            if self._keeps_solver_steps and durations.any():
                # A switch between modes leaves a row of no length, with a load that never acted.
                row_output = row_output[durations > 0]
                is_reduced &= durations[len(before_hold) :] > 0
                self.held_rows += int(is_reduced.sum())
            elif len(row_output):
                row_output = _as_one_row(row_output, durations)
                self.held_rows += 1
            tables += [complete, row_output]

            setpoints = setpoints[interrupted + 1 :]
            if ending is not Ending.TIME:
                return tables, ending
            self._set_control(_Mode.LOAD)
            if not len(setpoints):
                return tables, ending

    def _finish_row(
        self, row: Array, report: Callable[[float], None]
    ) -> LaneJob[tuple[Array, BoolArray, Ending]]:
        """Finish a row that has reached the cut-off.

        Return the output rows, whether the load was reduced in each of them, and the ending.
        """
        channel = self._channel
        requested_current = abs(self._weights.current_at(row[SETPOINT], self._upper_cut_off))
        setpoints = {_Mode.LOAD: row[SETPOINT], _Mode.HOLD: self._upper_cut_off, _Mode.REST: 0.0}
        tables: list[Array] = []
        is_reduced: list[bool] = []
        switches_at_once = 0

        mode: _Mode | None = _Mode.HOLD
        while mode is not None:
            self._set_control(mode, requested_current, _VOLTAGE_HYSTERESIS)
            table = np.array([row])
            table[0, SETPOINT] = setpoints[mode]
            start = channel.time
            new_tables, ending = yield from channel.follow(table, report)
            tables += new_tables
            row_count = sum(map(len, new_tables))
            is_reduced += [mode is not _Mode.LOAD for _ in range(row_count)]

            mode = self._next_mode(mode, ending, requested_current)
            switches_at_once = switches_at_once + 1 if channel.time == start else 0
            if switches_at_once > _MAX_SWITCHES_AT_ONCE:
                ending = Ending.UPPER_CUT_OFF
                break
        return np.concatenate(tables), np.array(is_reduced, dtype=bool), ending

    def _set_control(
        self, mode: _Mode, requested_current: float = 0.0, hysteresis: float = 0.0
    ) -> None:
        """Set the cycler to a mode, with the step's own limits and those that end the mode."""
        limits = list(self._limits)
        if mode is _Mode.LOAD:
            weights = self._weights
            cut_offs = (self._lower_cut_off, self._upper_cut_off + hysteresis)
        elif mode is _Mode.HOLD:
            weights = VOLTAGE_CONTROL
            margin = _CURRENT_HYSTERESIS * self._channel.model.nominal_capacity
            limits.append(Limit("current", requested_current + margin, "above"))
            # A lower cut-off above every voltage is reached as soon as the cell discharges.
            cut_offs = (UNREACHABLE, UNREACHABLE)
        else:
            weights = CURRENT_CONTROL
            limits.append(Limit("voltage", self._upper_cut_off - hysteresis, "below"))
            cut_offs = (-UNREACHABLE, UNREACHABLE)
        self._channel.set_control(
            weights, limits, cut_offs=cut_offs, charge_origin=self._charge_origin
        )
        self._channel.lane.set(must_jump=1)

    def _next_mode(self, mode: _Mode, ending: Ending, requested_current: float) -> _Mode | None:
        """Return the mode that follows an ending, or None if the row or the step is over."""
        if mode is _Mode.LOAD and ending is Ending.UPPER_CUT_OFF:
            return _Mode.HOLD
        if mode is _Mode.HOLD and ending is Ending.LOWER_CUT_OFF:
            return _Mode.REST
        if mode is _Mode.HOLD and ending is Ending.CURRENT_LIMIT:
            # A smaller current has reached one of the step's own limits.
            is_released = abs(self._channel.reading("current")) > requested_current
            return _Mode.LOAD if is_released else None
        if mode is _Mode.REST and ending is Ending.VOLTAGE_LIMIT:
            has_relaxed = self._channel.reading("voltage") < self._upper_cut_off
            return _Mode.LOAD if has_relaxed else None
        return None


def _as_one_row(parts: Array, durations: Array) -> Array:
    """Return the last of several output rows, with the mean current of all of them."""
    row = parts[-1:].copy()
    if durations.any():
        row[0, _MEAN_CURRENT] = np.average(parts[:, _MEAN_CURRENT], weights=durations)
    return row
