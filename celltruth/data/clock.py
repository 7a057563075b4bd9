"""A table's time in seconds, from numbers, clock readings or dates."""

import numpy as np

from celltruth.data import fields
from celltruth.data.columns import Array, forward_rows
from celltruth.data.labels import Column
from celltruth.data.table import Table, option

_DAY = 86400.0
_SAMPLE = 200  # Rows that suffice to tell how a column is written


def _form(table: Table, column: Column) -> str:
    text = table.taken(slice(None, None, 1 + len(table) // _SAMPLE)).text(column)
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
            table.notes.append(f"{column.label!r} was read with the {order} first, which gives the shorter test.")
        return seconds, form
    values = table.raw(column)
    if is_date and not column.unit:  # Days as Excel and MATLAB count them, or Unix time in s, ms, us or ns
        first = np.fmin.reduce(values)
        if 2e4 < first < 1e6:
            return np.round((values - first) * _DAY, 3), "date"
        if 1e8 < first < 1e19:
            return values / 1000 ** ((np.log10(first) - 8) // 3), "date"
    return values * column.factor, form


def read_time(table: Table) -> Array:
    """Time in s. It may still go backwards."""
    role = "time" if "time" in table.roles else "date"
    column = table[role]
    time, form = _seconds(table, column, is_date=role == "date")
    table.checked(column, time, missing=False, wanted="a time")
    unit_is_open = form == "number" and not column.unit
    restarts = column.rank > 0 and (np.diff(time) < 0).any()
    dates = None
    if role == "time" and "date" in table.roles and (restarts or unit_is_open):
        # Only a restart needs every date; a sample of them checks the unit.
        rows = slice(None, None, 1 if restarts else 1 + len(table) // _SAMPLE)
        dates = _seconds(table.taken(rows), table["date"], is_date=True)[0]
        if unit_is_open:
            _check_unit(table, np.diff(time[rows]), np.diff(dates))
    if unit_is_open:
        table.notes.append(
            f"{column.label!r} has no unit and was read in s. If it is not, "
            f"pass for example {option('unit', 'h', role)}."
        )
    if form == "date":
        if 2 * (np.diff(time) == 0).sum() > len(table):
            table.doubt(f"Most rows repeat the stamp in {column.label!r}, which is too coarse to time them.")
        return time - time[0]
    if restarts and form == "span" and time.max() < _DAY and dates is not None and not (dates % _DAY).any():
        return dates + time - time[0]  # The day and the time of day, in two columns
    return _joined(table, time, dates) if restarts else time


def _check_unit(table: Table, steps: Array, true_steps: Array) -> None:
    usable = (steps > 0) & (true_steps >= 0)
    if steps[usable].sum() > 0 and 5 < true_steps[usable].sum() != _DAY * np.round(true_steps[usable].sum() / _DAY):
        ratio = true_steps[usable].sum() / steps[usable].sum()
        for unit, factor in {"ms": 1e-3, "min": 60, "h": 3600, "d": _DAY}.items():
            if abs(ratio / factor - 1) < 0.1:
                raise table.error(
                    f"{table['time'].label!r} has no unit, and the dates suggest {unit}. "
                    f"Pass {option('unit', unit, 'time')}."
                )


def _joined(table: Table, time: Array, dates: Array | None) -> Array:
    """Add up a time that starts again with each step. Any other time is returned as it is."""
    steps = np.diff(time)
    drops = steps < 0
    before = np.flatnonzero(drops)
    if np.mean(time[np.minimum(before + 2, time.size - 1)] >= time[before]) > 0.5:
        return time  # Single stray rows, after which time goes on
    if "step" in table.roles:
        starts = np.diff(np.nan_to_num(table.raw(table["step"]))) != 0
    elif table.outer is not None:
        starts = np.diff(table.outer.indices.to_numpy()[table.rows]) != 0
    else:
        starts = drops & (dates is not None and time[1:] <= np.diff(dates) + 1)
    if dates is not None:
        starts |= drops & (time[1:] <= np.diff(dates) + 1)
    if (drops & ~starts).any() or 2 * drops.sum() < starts.sum():
        return time
    lost = np.where(starts, time[:-1], 0.0)
    if dates is not None:  # The dates also show pauses between steps.
        pauses = np.diff(dates) - time[1:]
        lost += np.where(starts & (pauses > 2), pauses, 0.0)
    table.notes.append(f"{table['time'].label!r} starts again with each step, and was added up.")
    return np.maximum.accumulate(time + np.concatenate([[0.0], np.cumsum(lost)]))


def forward(table: Table, time: Array, drop_backward: bool) -> tuple[Table, Array]:
    """The table and its time, without the rows that go back in time if those may be dropped."""
    keep = forward_rows(time, True)
    if isinstance(keep, slice):
        return table, time
    row = int(keep.argmin())
    if not drop_backward:
        raise table.error(
            f"time goes backwards in data row {row}, from {time[row - 1]:.12g} s to {time[row]:.12g} s. "
            "Pass drop_backward=True (inspect --drop-backward) to drop such rows.",
            row,
        )
    table.notes.append(f"{(~keep).sum()} rows were dropped because time goes backwards.")
    return table.taken(keep), time[keep]
