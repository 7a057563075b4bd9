"""Make logs ready for a fit: fill their gaps, and thin them where nothing happens."""

from dataclasses import replace

import numpy as np

from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import InputError
from celltruth.core.units import ROOM_TEMPERATURE, SECONDS_PER_HOUR
from celltruth.data.columns import charge_passed, temperature_column
from celltruth.data.log import Log
from celltruth.ecm.response import intervals
from celltruth.fitting.sources import LogSources, gather
from celltruth.readers.read import read_logs

MIN_ROWS = 3

# Across an interval longer than this, in s, the tester's counter is believed before the current.
LOGGING_GAP = 150.0
_COUNTER_RESOLUTION = 1e-3  # This is a fraction of the counter's range.
_COUNTER_TOLERANCE = 0.1  # This is a fraction of the charge that it counted across the gap.

# A thinned log keeps a row whenever one of these four has passed.
_KEPT_C_RATE_CHANGE = 0.03
_KEPT_SOC_CHANGE = 0.001
_KEPT_INTERVAL = 120.0  # s
_KEPT_LOG_TIME_CHANGE = 0.25  # This is in the logarithm of the time since the current stepped.
_INSTANT = 1e-3  # s

_SMALLEST_CURRENT_STEP = 0.1  # A step of current is at least this fraction of the largest current.
_ROW_WEIGHT_LIMITS = (1e-6, 2.0)  # s


def gather_logs(name: str, sources: LogSources) -> list[Log]:
    """Return named logs from logs, files and folders, with every record of each file."""
    logs = gather(name, sources, Log, read_logs)
    return [replace(log, name=log.name or f"{name}[{index}]") for index, log in enumerate(logs)]


def completed(log: Log, temperature: float = ROOM_TEMPERATURE) -> Log:
    """Return the log with a current and a temperature in every row.

    Charge that only the tester's counter saw passes in an added row, which has no voltage.

    Args:
        log: The measurements.
        temperature: The temperature in K, if neither the cell's nor the ambient one was measured.
    """
    usable_rows = np.isfinite(log.voltage) & np.isfinite(log.current)
    if usable_rows.sum() < MIN_ROWS:
        raise InputError(
            f"{log.name or 'The log'} has under {MIN_ROWS} rows with current and voltage. "
            "Leave it out."
        )
    filled = _filled_columns(log)
    cell_temperature = filled.get("temperature", filled.get("ambient", temperature))
    whole = Log(
        log.time,
        filled["current"],
        np.where(np.isnan(log.current), np.nan, log.voltage),
        temperature_column(f"{log.name} temperature", cell_temperature, len(log)),
        filled.get("ambient"),
        name=log.name,
    )
    if "counter" in filled:
        return _with_unlogged_charge(whole, filled["counter"])
    return whole


def _filled_columns(log: Log) -> dict[str, Array]:
    """Return the columns with missing values interpolated. One with no value is left out."""
    filled = {}
    for name in ("current", "temperature", "ambient", "counter"):
        values = getattr(log, name)
        if values is not None and np.isfinite(values).any():
            known = np.isfinite(values)
            interpolated = np.interp(log.time, log.time[known], values[known])
            filled[name] = np.where(known, values, interpolated)
    return filled


def _with_unlogged_charge(log: Log, counter: Array) -> Log:
    """Return the log with the counter's charge in the first third of each gap, and then a rest."""
    gap_ends = _gaps_with_unlogged_charge(log, counter)
    gap_starts = gap_ends - 1
    load_duration = (log.time[gap_ends] - log.time[gap_starts]) / 3
    load_current = SECONDS_PER_HOUR * (counter[gap_ends] - counter[gap_starts]) / load_duration
    current = log.current.copy()
    current[gap_ends] = 0.0

    temperature = log["temperature"]
    ambient = log.ambient
    if ambient is not None:
        ambient = np.insert(ambient, gap_ends, ambient[gap_ends])
    return Log(
        np.insert(log.time, gap_ends, log.time[gap_starts] + load_duration),
        np.insert(current, gap_ends, load_current),
        np.insert(log.voltage, gap_ends, np.nan),
        np.insert(temperature, gap_ends, temperature[gap_ends]),
        ambient,
        name=log.name,
    )


def _gaps_with_unlogged_charge(log: Log, counter: Array) -> IntArray:
    """Return the rows that end a gap across which the counter disagrees with the current."""
    hours = np.diff(log.time) / SECONDS_PER_HOUR
    counted = np.diff(counter)
    logged = log.current[1:] * hours
    resolution = _COUNTER_RESOLUTION * np.ptp(counter)

    is_gap = np.diff(log.time) > LOGGING_GAP
    disagrees = np.abs(counted - logged) > resolution + _COUNTER_TOLERANCE * np.abs(counted)
    was_reset = np.abs(counter[1:]) <= resolution + np.abs(logged)
    is_possible = np.abs(counted) < np.abs(log.current).max() * hours
    return np.flatnonzero(is_gap & disagrees & ~was_reset & is_possible) + 1


def thinned(log: Log, capacity: float) -> Log:
    """Return a completed log with its rows merged where the current is steady.

    The longer ago the current stepped, the more rows are merged. The charge stays the same.
    ``capacity`` is the cell's, in Ah.
    """
    time = log.time
    current_resolution = _KEPT_C_RATE_CHANGE * capacity
    before_step = np.abs(np.diff(log.current, append=np.inf)) > current_resolution
    step_times = np.maximum.accumulate(np.where(before_step, time, time[0]))
    time_since_step = time - np.concatenate([time[:1], step_times[:-1]])
    charge = charge_passed(time, log.current)

    keep = before_step | np.diff(np.isnan(log.voltage), append=True)
    keep[0] = True
    scaled_quantities = (
        np.log(time_since_step + _INSTANT) / _KEPT_LOG_TIME_CHANGE,
        log.current / current_resolution,
        charge / capacity / _KEPT_SOC_CHANGE,
        time / _KEPT_INTERVAL,
    )
    for quantity in scaled_quantities:
        keep |= np.diff(np.round(quantity), append=np.inf) != 0

    kept = log.rows(keep)
    dt = intervals(kept)
    ampere_seconds = SECONDS_PER_HOUR * np.diff(charge[keep], prepend=0)
    mean_current = np.divide(ampere_seconds, dt, out=kept.current.copy(), where=dt > _INSTANT)
    return replace(kept, current=mean_current)


def row_weights(log: Log) -> Array:
    """Return each row's interval, but capped so that long rests do not outweigh short pulses."""
    return np.clip(intervals(log), *_ROW_WEIGHT_LIMITS)


def step_resistance(log: Log) -> float:
    """Return the median resistance in ohm that steps of current show within one row.

    It is zero for a log without any step.
    """
    current_change = np.diff(log.current)
    voltage_drop = -np.diff(log.voltage)
    is_step = np.abs(current_change) > _SMALLEST_CURRENT_STEP * np.abs(log.current).max()
    is_step &= np.isfinite(voltage_drop)
    if not is_step.any():
        return 0.0
    resistances = voltage_drop[is_step] / current_change[is_step]
    return float(np.quantile(resistances, 0.5, method="lower"))
