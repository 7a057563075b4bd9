"""Test a guess at the units of time and current against what a battery can do.

The units differ by factors of 60 and more, so rough physics tells them apart. Every limit here is
wide enough for an aged or cold cell, and for a capacity that is known only roughly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array
from celltruth.core.units import SECONDS_PER_HOUR

# The open-circuit voltage (OCV) in V, for an array of states of charge (SOC).
OcvFunction = Callable[[Array], ArrayLike]

# The product of resistance and capacity, in ohm Ah, is similar for cells of all sizes.
MIN_RESISTANCE_CAPACITY = 1e-3
MAX_RESISTANCE_CAPACITY = 4.0
MAX_CAPACITY = 1000.0  # Ah

_MAX_C_RATE = 200.0
_MAX_SUSTAINED_C_RATE = 60.0
_MAX_CAPACITIES_MOVED = 3.0
_SOC_TOLERANCE = 3.0  # The counted and the shown change of SOC may differ by this factor.
_COUNTER_TOLERANCE = 1.5  # The counted charge may differ from the tester's by this factor.

_REST_POLARISATION = 0.03  # V; hysteresis and relaxation move the voltage this far.
_POLARISATION_PER_C_RATE = 0.1  # V
_VOLTAGE_ERROR = 0.005  # V
_USUAL_VOLTAGE_WINDOW = 1.0  # V, from empty to full
_CLEAR_DRIFT = 0.3  # V; a larger drift shows a change of SOC in any cell.
_MAX_CELL_VOLTAGE = 5.0  # V
_USUAL_CELL_VOLTAGE = 3.7  # V

_USUAL_INTERVALS = (0.005, SECONDS_PER_HOUR)  # s, between two rows
_SHORTEST_USUAL_DURATION = 2.0  # s
_LOWEST_USUAL_C_RATE = 0.01
_HIGHEST_USUAL_C_RATE = 30.0

_LOAD_CURRENT = 0.02  # The cell is at rest below this fraction of the largest current.
_STEP_CURRENT = 0.2  # A change by this fraction of the largest current is a step.
_PAUSE = 20  # A pause is this many times as long as the intervals around it.
_SOC_POINTS = 1001


@dataclass(frozen=True)
class Evidence:
    """The sizes in a log or profile that depend on its units. None means that it is not shown.

    Attributes:
        duration: Time from the first row to the last, in s.
        interval: Median time between two rows, in s.
        peak_current: Largest current, in A.
        load_current: Mean size of the current while the cell is not at rest, in A.
        charge: Range of the counted charge, in Ah.
        counter_ratio: The counted charge divided by that of the tester's own counter, if the two
            agree as the file was read.
        voltage: Median voltage, in V.
        drift: Change of the voltage over the range of the charge, without its ohmic part, in V.
        ohmic_drop: Jump of the voltage for a step as large as ``load_current``, in V.
    """

    duration: float
    interval: float
    peak_current: float
    load_current: float
    charge: float
    counter_ratio: float | None = None
    voltage: float | None = None
    drift: float | None = None
    ohmic_drop: float | None = None

    def in_units(self, seconds: float, amperes: float) -> Self:
        """Return the evidence if one unit of the file is that many seconds and amperes."""
        ratio = self.counter_ratio
        return replace(
            self,
            duration=self.duration * seconds,
            interval=self.interval * seconds,
            peak_current=self.peak_current * amperes,
            load_current=self.load_current * amperes,
            charge=self.charge * seconds * amperes,
            counter_ratio=None if ratio is None else ratio * seconds * amperes,
        )


def gather_evidence(
    time: Array, current: Array, voltage: Array | None = None, counter: Array | None = None
) -> Evidence | None:
    """Return the evidence in columns of s, A, V and Ah, or None if no charge moves."""
    current = np.nan_to_num(current)
    intervals = np.diff(time)
    if voltage is not None:
        intervals = _without_pauses(intervals, current)
    charge = np.concatenate([[0.0], np.cumsum(current[1:] * intervals)]) / SECONDS_PER_HOUR
    if not np.ptp(charge):
        return None
    peak = float(np.abs(current).max())
    is_loaded = np.abs(current[1:]) > _LOAD_CURRENT * peak
    if not intervals[is_loaded].any():
        is_loaded = current[1:] != 0
    load = float(np.average(np.abs(current[1:][is_loaded]), weights=intervals[is_loaded]))
    evidence = Evidence(
        duration=float(time[-1] - time[0]),
        interval=float(np.median(intervals[intervals > 0])),
        peak_current=peak,
        load_current=load,
        charge=float(np.ptp(charge)),
    )

    if counter is not None:
        counts = np.abs(np.diff(counter))
        is_counted = is_loaded & np.isfinite(counts)
        if counts[is_counted].any():
            ratio = np.abs(np.diff(charge))[is_counted].sum() / counts[is_counted].sum()
            if _is_near_one(ratio):
                evidence = replace(evidence, counter_ratio=float(ratio))

    if voltage is None or np.isfinite(voltage).sum() < 3:
        return evidence
    known = np.isfinite(voltage)
    resistance = _resistance(current[known], voltage[known], peak)
    rest_voltage = voltage[known] + (resistance or 0.0) * current[known]
    return replace(
        evidence,
        voltage=float(np.median(voltage[known])),
        drift=_drift(charge[known], rest_voltage),
        ohmic_drop=None if resistance is None else resistance * load,
    )


def _without_pauses(intervals: Array, current: Array) -> Array:
    """Return the intervals of a log, with zero for each pause in which nothing was logged.

    A pause is far longer than the intervals around it, and its current goes on after it.
    """
    if intervals.size < 4:
        return intervals
    neighbours = np.maximum.reduce([intervals[:-3], intervals[2:-1], intervals[3:]])
    is_long = (intervals[1:-2] > _PAUSE * neighbours) & (neighbours > 0)
    goes_on = np.isclose(current[2:-2], current[4:], rtol=_STEP_CURRENT, atol=0)
    counted = intervals.copy()
    counted[1:-2][is_long & goes_on] = 0.0
    return counted


def _is_near_one(counter_ratio: float) -> bool:
    return 1 / _COUNTER_TOLERANCE < counter_ratio < _COUNTER_TOLERANCE


def _resistance(current: Array, voltage: Array, peak: float) -> float | None:
    """Return the resistance in ohm that steps of current show, or None if there are none."""
    # Some testers log the voltage a row late, so the changes are taken over two rows.
    steps = current[2:] - current[:-2]
    is_step = np.abs(steps) > _STEP_CURRENT * peak
    if not is_step.any():
        return None
    responses = voltage[2:] - voltage[:-2]
    resistance = float(np.median(-responses[is_step] / steps[is_step]))
    return resistance if resistance > 0 else None


def _drift(charge: Array, voltage: Array) -> float | None:
    """Return by how much a straight line through the voltage changes over the charge, in V."""
    if not np.ptp(charge):
        return None
    position = (charge - charge.mean()) / np.ptp(charge)
    return float(abs(position @ (voltage - voltage.mean())) / (position @ position))


class KnownCell:
    """What a caller knows of the cell: its capacity in Ah and its OCV. Either may be None."""

    def __init__(self, capacity: float | None, ocv: OcvFunction | None) -> None:
        self.capacity = capacity
        self.soc = np.linspace(0.0, 1.0, _SOC_POINTS)
        self.ocv: Array | None = None
        if ocv is not None:
            values = np.asarray(ocv(self.soc), dtype=float).ravel()
            self.ocv = np.fmax.accumulate(values)

    @property
    def usual_voltage(self) -> float:
        """The voltage of the half-full cell, in V."""
        return _USUAL_CELL_VOLTAGE if self.ocv is None else float(np.nanmedian(self.ocv))

    def objection(self, evidence: Evidence) -> str | None:
        """Return, as a clause, why the cell cannot have given this evidence. None if it can."""
        if evidence.counter_ratio is not None and not _is_near_one(evidence.counter_ratio):
            return f"the current adds up to {evidence.counter_ratio:.3g} times the file's counter"
        capacity = self.capacity_for(evidence)
        if capacity is None:
            return None
        if self.capacity is None:
            objection = _objection_to_any_cell(evidence, capacity)
        else:
            objection = self._objection_to_this_cell(evidence, capacity)
        if objection or evidence.ohmic_drop is None:
            return objection

        resistance = evidence.ohmic_drop / evidence.load_current
        product = resistance * capacity / _cells_in_series(evidence)
        if MIN_RESISTANCE_CAPACITY < product < MAX_RESISTANCE_CAPACITY:
            return None
        return f"a cell of {capacity:.3g} Ah would have a resistance of {resistance:.3g} ohm"

    def is_usual(self, evidence: Evidence) -> bool:
        """Return whether people run such a test: its sampling and its C-rate are common."""
        if not _USUAL_INTERVALS[0] < evidence.interval < _USUAL_INTERVALS[1]:
            return False
        if evidence.duration < _SHORTEST_USUAL_DURATION:
            return False
        capacity = self.capacity_for(evidence)
        if capacity is None:
            return True
        is_too_slow = evidence.peak_current < _LOWEST_USUAL_C_RATE * capacity
        return not is_too_slow and evidence.load_current < _HIGHEST_USUAL_C_RATE * capacity

    def capacity_for(self, evidence: Evidence) -> float | None:
        """Return the known capacity in Ah, or else a rough one if the voltage drifts clearly."""
        if self.capacity is not None or evidence.drift is None:
            return self.capacity
        drift = (evidence.drift - (evidence.ohmic_drop or 0.0)) / _cells_in_series(evidence)
        if drift < _CLEAR_DRIFT:
            return None
        return evidence.charge / min(drift / _USUAL_VOLTAGE_WINDOW, 1.0)

    def _objection_to_this_cell(self, evidence: Evidence, capacity: float) -> str | None:
        counted = evidence.charge / capacity
        if counted > _MAX_CAPACITIES_MOVED:
            return f"the current moves {evidence.charge:.4g} Ah in a cell of {capacity:.3g} Ah"
        if evidence.peak_current > _MAX_C_RATE * capacity:
            return f"the current reaches {evidence.peak_current / capacity:.0f}C"
        if evidence.drift is None:
            return None

        polarisation_per_cell = (
            _REST_POLARISATION + _POLARISATION_PER_C_RATE * evidence.load_current / capacity
        )
        polarisation = polarisation_per_cell * _cells_in_series(evidence)
        polarisation += evidence.ohmic_drop or 0.0
        least = self._least_soc_change(evidence, evidence.drift - polarisation)
        most = self._most_soc_change(evidence.drift + _VOLTAGE_ERROR)
        if least / _SOC_TOLERANCE <= counted <= most * _SOC_TOLERANCE:
            return None
        shown = f"at least {least:.0%}" if counted < least else f"at most {most:.1%}"
        return (
            f"the current moves {100 * counted:.2g}% of the cell's {capacity:.3g} Ah, "
            f"while the voltage shows that the SOC changes by {shown}"
        )

    def _least_soc_change(self, evidence: Evidence, ocv_change: float) -> float:
        """Return the least change of SOC that moves the OCV so far about the median voltage."""
        if ocv_change <= 0 or self.ocv is None or evidence.voltage is None:
            return 0.0
        ends = evidence.voltage + np.array([-0.5, 0.5]) * ocv_change
        lower, upper = np.interp(ends, self.ocv, self.soc)
        # On a plateau a few mV would stand for much of the capacity, so the mean slope limits it.
        return float(min(upper - lower, ocv_change / max(np.ptp(self.ocv), ocv_change)))

    def _most_soc_change(self, ocv_change: float) -> float:
        """Return the largest change of SOC that moves the OCV by no more than this."""
        if self.ocv is None:
            return 1.0
        reached = np.interp(self.ocv + ocv_change, self.ocv, self.soc)
        return float(np.max(reached - self.soc))


def _cells_in_series(evidence: Evidence) -> float:
    voltage = abs(evidence.voltage or 0.0)
    return 1.0 if voltage < _MAX_CELL_VOLTAGE else voltage / _USUAL_CELL_VOLTAGE


def _objection_to_any_cell(evidence: Evidence, capacity: float) -> str | None:
    if evidence.charge > MAX_CAPACITY:
        return f"the cell would hold at least {evidence.charge:.0f} Ah"
    if evidence.load_current > _MAX_SUSTAINED_C_RATE * capacity:
        seconds = SECONDS_PER_HOUR * evidence.charge / evidence.load_current
        return (
            f"the voltage drifts by {evidence.drift:.2g} V in {seconds:.3g} s, "
            f"while only {evidence.charge:.2g} Ah pass"
        )
    return None
