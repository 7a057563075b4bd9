"""A table's time in seconds, from numbers, clock readings or dates."""

from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.columns import forward_rows
from celltruth.readers import fields
from celltruth.readers.labels import Column
from celltruth.readers.table import Table

_DAY = 86400.0


def _sample(table: Table) -> slice:
    """Rows enough to tell how a column is written."""
    return slice(None, None, 1 + len(table) // 200)


def _form(table: Table, column: Column) -> str:
    text = table.taken(_sample(table)).text(column)
    dates = fields.matches(text, r"\d[-/. ]\w+[-/., ]+\d{2,4}([^:\d]|$)") & np.isnan(
        fields.numbers(text, table.decimal)
    )
    counts = {"number": np.isfinite(fields.numbers(text, table.decimal)).sum()}
    counts |= {"span": np.isfinite(fields.spans(text)).sum(), "date": dates.sum()}
    return max(counts, key=counts.__getitem__)


def _seconds(table: Table, column: Column, *, is_date: bool) -> tuple[Array, str]:
    """A column in seconds, NaN where it cannot be read, and the form that it had."""
    form = _form(table, column)
    if form == "span":
        return fields.spans(table.text(column)), form
    if form == "date":
        seconds, order = fields.stamps(table.text(column))
        if order:
            table.notes.append(
                f"{column.label!r} was read with the {order} first, which gives the shorter test."
            )
        return seconds, form
    values = table.raw(column)
    if (
        is_date and not column.unit
    ):  # Days as Excel and MATLAB count them, or Unix time in s, ms, us or ns
        first = np.fmin.reduce(values)
        if 2e4 < first < 1e6:
            return np.round((values - first) * _DAY, 3), "date"
        if 1e8 < first < 1e19:
            return values / 1000 ** ((np.log10(first) - 8) // 3), "date"
    return values * column.factor, form


@np.errstate(all="ignore")  # What overflows is refused as no time.
def read_time(table: Table) -> Array:
    """Time in s. It may still go backwards."""
    role = "time" if "time" in table.roles else "date"
    column = table[role]
    time, form = _seconds(table, column, is_date=role == "date")
    table.checked(column, time, missing=False, wanted="a time")
    if form == "date":
        if 2 * (np.diff(time) == 0).sum() > len(table):
            table.doubt(
                f"Most rows repeat the stamp in {column.label!r}, which is too coarse to time them."
            )
        return time - time[0]
    if form == "number" and not column.unit:
        time = time * _unit_by_dates(table, time, role)
    if not (np.diff(time) < 0).any():
        return time
    if form == "span" and time.max() < _DAY:
        days = _dates(table, _sample(table))
        if not (days % _DAY).any() and days.any():
            return (
                _dates(table, slice(None)) + time - time[0]
            )  # The day and the time of day, in two columns
        time = _unwrapped(table, time)
    return _joined(table, time) if column.rank and (np.diff(time) < 0).any() else time


def _dates(table: Table, rows: Any) -> Array:
    """The date column of some rows in s, or NaN."""
    some = table.taken(rows)
    return (
        _seconds(some, table["date"], is_date=True)[0]
        if "date" in table.roles
        else np.full(len(some), np.nan)
    )


def _unit_by_dates(table: Table, time: Array, role: str) -> float:
    """The factor to s of a time without a unit: 1, unless the dates beside it show another."""
    label, dates = table[role].label, _dates(table, _sample(table))
    steps, true_steps = np.diff(time[_sample(table)]), np.diff(dates)
    usable = (steps > 0) & (true_steps >= 0)
    if true_steps[usable].sum() > 5 and (dates % _DAY).any():
        ratio = true_steps[usable].sum() / steps[usable].sum()
        for unit, factor in {"s": 1.0, "ms": 1e-3, "min": 60, "h": 3600, "d": _DAY}.items():
            if abs(ratio / factor - 1) < 0.1:
                table.notes.append(
                    f"{label!r} has no unit, and was read in {unit}, as the dates show."
                )
                return factor
    table.notes.append(
        f"{label!r} has no unit and was read in s. If it is not, pass for example {table.option('unit', 'h', role)}."
    )
    return 1.0


def _unwrapped(table: Table, time: Array) -> Array:
    """Count on where a clock passes midnight, or where a spreadsheet has kept only minutes and seconds."""
    has_hours = fields.matches(table.taken(_sample(table)).text(table["time"]), ":.*:").any()
    period, steps = _DAY if has_hours else 3600.0, np.diff(time)
    turns = steps < 0
    if time.max() >= period or (steps[turns] + period > min(2 * steps.max(), period / 4)).any():
        return time
    table.notes.append(
        f"{table['time'].label!r} turns over every {period / 3600:g} h, and was counted on."
    )
    return time + period * np.concatenate([[0], np.cumsum(turns)])


def _joined(table: Table, time: Array) -> Array:
    """Add up a time that starts again with each step. Any other time is returned as it is."""
    drops = np.diff(time) < 0
    last = np.flatnonzero(drops)
    is_stray = (
        time[np.minimum(last + 2, time.size - 1)] >= time[last]
    )  # Time goes on after one odd row.
    if is_stray.mean() > 0.5 or time[last + 1].max() > 2 * np.diff(time, prepend=0).max():
        return time
    starts = np.zeros_like(drops)
    if "step" in table.roles:
        starts |= np.diff(np.nan_to_num(table.raw(table["step"]))) != 0
    if table.outer is not None:
        starts |= np.diff(table.outer.indices.to_numpy()[table.rows]) != 0
    last = np.flatnonzero(drops | starts)
    before, after = np.split(_dates(table, np.concatenate([last, last + 1])), 2)
    pauses = after - before - time[last + 1]  # Between the steps, where dates show it
    if not (starts[last] | (pauses >= -1)).all() or 2 * drops.sum() < starts.sum():
        return time
    lost = np.zeros_like(time)
    lost[last + 1] = time[last] + np.where(pauses > 2, pauses, 0.0)
    table.notes.append(f"{table['time'].label!r} starts again with each step, and was added up.")
    return np.maximum.accumulate(time + np.cumsum(lost))


def forward(table: Table, time: Array, drop_backward: bool) -> tuple[Table, Array]:
    """The table and its time, without the rows that go back in time if those may be dropped."""
    keep = forward_rows(time, True)
    if isinstance(keep, slice):
        return table, time
    row = int(keep.argmin())
    if not drop_backward:
        raise table.error(
            f"time goes backwards in data row {row}, from {time[row - 1]:.12g} s to {time[row]:.12g} s. "
            f"Pass drop_backward=True ({table.command} --drop-backward) to drop such rows.",
            row,
        )
    say = table.doubt if keep.mean() < 0.75 else table.notes.append
    say(f"{(~keep).sum()} of {keep.size} rows were dropped because time goes backwards.")
    return table.taken(keep), time[keep]
