"""Logs made ready for a fit: gathered from paths, with their gaps filled, and thinned where nothing happens."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, InputError
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.columns import charge_passed, temperature_column
from celltruth.data.log import Log
from celltruth.readers.read import read_logs

GAP = 150.0  # s; over a longer interval the counter is believed before the current
_NOT_DATA = {".md", ".json", ".png", ".pdf", ".html", ".py", ".toml"}


def gather(name: str, sources: Any, kind: type, read: Callable[[Path], Iterable[Any]]) -> list[Any]:
    """Values of type ``kind`` from one or several values, files and folders."""
    if sources is None:
        return []
    found: list[Any] = []
    for source in (
        sources if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]
    ):
        if isinstance(source, kind):
            found.append(source)
        elif isinstance(source, str | os.PathLike):
            found += [value for path in _files(Path(source)) for value in read(path)]
        else:
            raise InputError(
                f"{name} takes a {kind.__name__}, a path or a list of them, not {type(source).__name__}."
            )
    return found


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [
        file
        for file in sorted(path.iterdir())
        if file.is_file() and file.suffix.lower() not in _NOT_DATA
    ]
    if not (files := [file for file in files if not file.name.startswith((".", "~$"))]):
        raise FileError(f"The folder {path} holds no data files. Subfolders are not searched.")
    return files


def gather_logs(name: str, sources: Any, temperature: float = ROOM_TEMPERATURE) -> list[Log]:
    """Completed logs from logs, files and folders, with every record of each file."""
    logs = gather(name, sources, Log, read_logs)
    return [
        completed(replace(log, name=log.name or f"{name}[{k}]"), temperature)
        for k, log in enumerate(logs)
    ]


def completed(log: Log, temperature: float = ROOM_TEMPERATURE) -> Log:
    """The log with a current and a temperature in every row, and with the charge that only its counter saw.

    Such charge passes in an added row, early in the gap, which has no voltage. ``temperature`` in K stands in where
    neither the cell's nor the ambient one was measured.
    """
    if (np.isfinite(log.voltage) & np.isfinite(log.current)).sum() < 3:
        raise InputError(
            f"{log.name or 'The log'} has under 3 rows with current and voltage. Leave it out."
        )
    time, current, ambient = (
        log.time,
        _filled(log.time, log.current),
        _filled(log.time, log.ambient),
    )
    heat = next(
        column
        for column in (_filled(time, log.temperature), ambient, temperature)
        if column is not None
    )
    heat = temperature_column(f"{log.name} temperature", heat, len(log))
    voltage = np.where(np.isnan(log.current), np.nan, log.voltage)
    rows, missed = _unlogged_charge(time, current, _filled(time, log.counter))
    span = (time[rows] - time[rows - 1]) / 3
    current[rows] = 0.0

    def added(column: Any, values: Any = None) -> Any:
        return (
            None
            if column is None
            else np.insert(column, rows, column[rows] if values is None else values)
        )

    columns = (
        added(time, time[rows - 1] + span),
        added(current, 3600 * missed / span),
        added(voltage, np.nan),
    )
    return Log(*columns, added(heat), added(ambient), name=log.name)


def _filled(time: Array, values: Array | None) -> Any:
    if values is None or not (known := np.isfinite(values)).any():
        return None
    return np.where(known, values, np.interp(time, time[known], values[known]))


def _unlogged_charge(time: Array, current: Array, counter: Array | None) -> tuple[Any, Array]:
    """The rows that end a gap over which the counter disagrees with the current, and its count there in Ah."""
    if counter is None:
        return np.zeros(0, dtype=int), np.zeros(0)
    hours, counted, peak = np.diff(time) / 3600, np.diff(counter), np.abs(current).max()
    slack = 1e-3 * np.ptp(counter)
    disagrees = np.abs(counted - current[1:] * hours) > slack + 0.1 * np.abs(counted)
    reset = np.abs(counter[1:]) <= slack + np.abs(current[1:]) * hours
    gaps = np.flatnonzero(
        (hours * 3600 > GAP) & disagrees & ~reset & (np.abs(counted) < peak * hours)
    )
    return gaps + 1, counted[gaps]


def thinned(log: Log, capacity: float) -> Log:
    """A completed log with its rows merged where the current is steady: ever more of them as a step recedes."""
    time, resolution = log.time, 0.01 * capacity
    step = np.abs(np.diff(log.current, append=np.inf)) > 3 * resolution
    since = np.concatenate([time[:1], np.maximum.accumulate(np.where(step, time, time[0]))[:-1]])
    charge = charge_passed(time, log.current)
    marks = (
        4 * np.log(time - since + 1e-3),
        log.current / resolution / 3,
        charge / capacity / 0.001,
        time / 120,
    )
    keep = step | (np.diff(np.isnan(log.voltage), append=True))
    for mark in marks:
        keep |= np.diff(np.round(mark), append=np.inf) != 0
    keep[0] = True
    kept = log.rows(keep)
    spans = np.diff(kept.time, prepend=time[0])
    moved = 3600 * np.diff(charge[keep], prepend=0)
    return replace(
        kept, current=np.divide(moved, spans, out=kept.current.copy(), where=spans > 1e-3)
    )


def step_resistance(log: Log) -> float:
    """The typical change of voltage for a change of current over one row, in ohm; 0 without any step."""
    change, answer = np.diff(log.current), -np.diff(log.voltage)
    steps = (np.abs(change) > 0.1 * np.abs(log.current).max()) & np.isfinite(answer)
    return (
        float(np.quantile(answer[steps] / change[steps], 0.5, method="lower"))
        if steps.any()
        else 0.0
    )
