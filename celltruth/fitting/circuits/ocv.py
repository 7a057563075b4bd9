"""OCV, hysteresis and capacity from a slow or stepwise test."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, warn
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.columns import charge_passed
from celltruth.data.log import Log
from celltruth.ecm.equations import SOC_OVERRUN as SOC_MARGIN
from celltruth.ecm.maps import SplineMap as Spline
from celltruth.ecm.maps import Table
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.records import gather_logs, step_resistance

_END = np.array(
    [
        0,
        0.0005,
        0.001,
        0.002,
        0.003,
        0.0045,
        0.006,
        0.008,
        0.01,
        0.0125,
        0.015,
        0.02,
        0.025,
        0.03,
        0.035,
    ]
)
KNOTS = np.concatenate([_END, np.linspace(0.04, 0.96, 93), 1 - _END[::-1]])
HYSTERESIS_RATE = (
    30.0  # A slow test does not show it; a branch is reached within a tenth of the capacity.
)
RESTED = 300.0  # s
_BARELY_RISING = 1e-4 * (KNOTS - 0.5)
_STEEPEST = 5.0  # V for each unit of SOC beyond empty and full


@dataclass(frozen=True, eq=False)
class Sweep:
    """Rows of a log from one turn of the charge to the next. ``moved`` is in Ah since the first, discharge positive."""

    log: Log
    moved: Array

    @property
    def span(self) -> float:
        return abs(float(self.moved[-1]))

    @property
    def loaded(self) -> Any:
        return np.abs(self.log.current) > 0.02 * np.abs(self.log.current).max()

    def points(self, resistance: float) -> tuple[Array, Array]:
        """The share of the sweep done and the voltage: after each rest if it is stepwise, else less the ohmic drop."""
        log, loaded = self.log, self.loaded
        rested = log.time - np.maximum.accumulate(np.where(loaded, log.time, -np.inf)) >= RESTED
        rows = rested & np.append(loaded[1:], True)
        share = self.moved / self.moved[-1]
        if len(np.unique(np.round(share[rows] * 20))) < 6:
            rows = loaded.copy()
        rows[max(np.argmax(loaded) - 1, 0)] = True
        rows &= np.isfinite(log.voltage)
        return share[rows], (log.voltage + resistance * log.current)[rows]


def fit_ocv(logs: Any) -> ECM:
    """A circuit without pairs, whose capacity is the longest discharge and whose OCV lies between the branches.

    Args:
        logs: Slow or stepwise tests from full to empty, and back if hysteresis is wanted: logs, files or folders.
    """
    return equilibrium(gather_logs("logs", logs))[0]


def equilibrium(logs: list[Log]) -> tuple[ECM, list[tuple[Log, float]]]:
    """The result of ``fit_ocv``, and the branches that it used, each with its first SOC."""
    sweeps = [sweep for log in logs for sweep in _sweeps(log)]
    down, up = (
        _longest([sweep for sweep in sweeps if sign * sweep.moved[-1] > 0]) for sign in (1, -1)
    )
    if down and up and min(down.span, up.span) < 0.3 * max(down.span, up.span):
        down, up = (down, None) if down.span > up.span else (None, up)
    if not (main := down or up):
        raise InputError(
            f"No charge passes in {', '.join(log.name for log in logs) or 'no logs'}. Give a slow test."
        )
    resistance = max(min(step_resistance(sweep.log) for sweep in (down, up) if sweep), 0.0)
    share, voltage = main.points(resistance)
    ocv = _curve(1 - share if down else share, voltage)
    if ocv[-1] - ocv[0] < 1e-3:
        raise InputError(
            f"In {main.log.name} the voltage does not fall with discharge. Check the sign of its current."
        )
    branches, extras = [(main.log, 1.0 if down else 0.0)], {}
    if down and up:
        share, voltage = up.points(resistance)
        first, last = _placed(up, voltage, ocv, down.span)
        inner = KNOTS[np.abs(KNOTS - (first + last) / 2) <= 0.4 * (last - first)]
        gap = np.interp(inner, KNOTS, _curve(first + share * (last - first), voltage) - ocv).clip(0)
        # The discharge starts on the OCV itself, and reaches its branch as the voltage falls.
        half = np.interp(KNOTS, inner, gap / 2) + 1e-9
        ocv = ocv - half * np.expm1((ocv - ocv[-1]).clip(max=0) / (2 * half))
        stored = (last - first) * down.span / up.span
        efficiency = stored if 0.97 < stored < 1 else 1.0
        extras = {
            "hysteresis": Table(gap / 2, inner),
            "hysteresis_rate": HYSTERESIS_RATE,
            "efficiency": efficiency,
        }
        if abs(stored - 1) > 0.04:
            warn(
                f"The charge in {up.log.name} counts {up.span:.4g} Ah where its voltages show {stored * up.span:.4g} "
                "Ah, so it was scaled to match. Check the tester's current for an offset."
            )
        branches.append((replace(up.log, current=up.log.current * stored / efficiency), first))
    cut_offs = (
        min(np.nanmin(log.voltage) for log in logs),
        max(np.nanmax(log.voltage) for log in logs),
    )
    return ECM(ocv_curve(ocv), main.span, resistance, cut_offs=cut_offs, **extras), branches  # type: ignore[arg-type]


def ocv_curve(values: Array) -> Spline:
    """The nearest rising curve to voltages at ``KNOTS``, with gentle slopes beyond the ends."""
    from scipy.optimize import isotonic_regression

    values = isotonic_regression(values - _BARELY_RISING).x + _BARELY_RISING
    reach = SOC_MARGIN * np.minimum((values[[6, -1]] - values[[0, -7]]) / _END[6], _STEEPEST)
    return Spline(
        [-SOC_MARGIN, *KNOTS, 1 + SOC_MARGIN],
        [values[0] - reach[0], *values, values[-1] + reach[1]],
    )


def _sweeps(log: Log) -> Iterator[Sweep]:
    charge = charge_passed(log.time, log.current)
    for first, last in itertools.pairwise([0, *_turns(charge, 0.2 * np.ptp(charge)), len(log) - 1]):
        # A lesser move the other way, such as a top-up before the discharge, is no part of the sweep.
        part = charge[first : last + 1]
        ends = sorted((int(part.argmin()), int(part.argmax())))
        start, stop = (
            np.flatnonzero(np.abs(part - part[end]) <= 1e-6 * np.ptp(part)) for end in ends
        )
        rows = slice(first + start[0], first + stop[-1] + 1)
        if np.ptp(part) > 0 and np.isfinite(log.voltage[rows]).sum() > 2:
            yield Sweep(log.rows(rows), charge[rows] - charge[rows][0])


def _turns(charge: Array, least: float) -> Iterator[int]:
    """The rows at which the charge has moved one way by more than ``least``, and then moves back as far."""
    values, low, high, direction = charge.tolist(), 0, 0, 0
    for row, value in enumerate(values):
        low, high = row if value < values[low] else low, row if value > values[high] else high
        if direction >= 0 and value < values[high] - least:
            yield from [high] if direction else []
            direction, low = -1, row
        elif direction <= 0 and value > values[low] + least:
            yield from [low] if direction else []
            direction, high = 1, row


def _longest(sweeps: list[Sweep]) -> Sweep | None:
    """Among the sweeps that go nearly all the way: the nearest to room temperature, then the slow and long one."""

    def rank(sweep: Sweep) -> tuple[float, ...]:
        c_rate = sweep.log.current[1:] @ np.diff(sweep.moved) / sweep.span**2
        return abs(
            round((np.median(sweep.log.temperature) - ROOM_TEMPERATURE) / 10)
        ), 0.1 * c_rate - np.log(sweep.span)

    longest = max((sweep.span for sweep in sweeps), default=0)
    return min((sweep for sweep in sweeps if sweep.span > 0.8 * longest), key=rank, default=None)


def _curve(soc: Array, voltage: Array) -> Array:
    """The voltage at ``KNOTS``, from the mean of the points nearest to each."""
    from scipy.interpolate import PchipInterpolator

    bins = np.searchsorted((KNOTS[1:] + KNOTS[:-1]) / 2, soc)
    bins[0] = len(KNOTS)  # The first point is at rest, and stands alone.
    counts = np.bincount(bins)
    x, y = (np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (soc, voltage))
    x, order = np.unique(x, return_index=True)
    if len(x) < 2:
        return np.full(len(KNOTS), y[0])
    y, inside = y[order], np.clip(KNOTS, x[0], x[-1])
    slopes = (np.diff(y) / np.diff(x))[np.where(inside > KNOTS, 0, -1)]
    return PchipInterpolator(x, y)(inside) + slopes.clip(0, _STEEPEST) * (KNOTS - inside)


def _placed(up: Sweep, voltage: Array, discharge: Array, capacity: float) -> tuple[float, float]:
    """The first and last SOC of the charge branch. Where the count of charge defies the voltage, the voltage wins."""
    rising, counted = np.maximum.accumulate(discharge), up.span / capacity
    first, last = np.interp(
        [voltage[0], up.log.voltage[np.isfinite(up.log.voltage)][-1]], rising, KNOTS
    )
    reached_top = np.nanmax(up.log.voltage) > discharge[-1] - 0.01
    if first > 0.05 and reached_top:
        return max(1 - counted, 0.0), 1.0
    first = first if first > 0.05 else 0.0
    return first, (
        last if reached_top and last > first + counted + 0.04 else min(first + counted, 1.0)
    )
