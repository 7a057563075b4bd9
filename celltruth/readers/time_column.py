"""Read a table's time in seconds, from numbers, clock readings or dates."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from celltruth.core.arrays import Array, BoolArray
from celltruth.core.units import SECONDS_PER_DAY, SECONDS_PER_HOUR, switch
from celltruth.data.columns import RowSelection, forward_rows
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable, column_argument, unit_argument
from celltruth.readers.labels import FileColumn, TableKind
from celltruth.readers.parse_numbers import matches, parse_numbers
from celltruth.readers.parse_times import TIME_UNITS, parse_dates, parse_durations
from celltruth.readers.sentinels import ALWAYS_A_SENTINEL, find_sentinels
from celltruth.readers.stated_units import warn_of_unit

_SAMPLED_ROWS = 200
_LOOKS_LIKE_DATE = r"\d[-/. ]\w+[-/., ]+\d{2,4}([^:\d]|$)"

# A date that is a plain number is told by its size.
_SERIAL_DAYS = (2e4, 1e6)  # Excel counts days from 1900, and MATLAB from the year 0.
_UNIX_TIMES = (1e8, 1e19)  # These count s, ms, µs or ns from 1970.

_UNIT_TOLERANCE = 0.1  # A time may differ from the dates by this fraction.
_MIN_SECONDS_TO_TELL_UNIT = 5
_DATE_RESOLUTION = 1  # s
_MIN_SECONDS_TO_DOUBT_LABEL = 30
_MIN_ROWS_TO_TELL_TIME = 4
_FIRST_RANK_OF_DOUBTFUL_NAMES = 3
_MIN_FRACTION_KEPT = 0.75  # A warning is given if fewer rows than this go forward in time.


class _TimeNotation(Enum):
    NUMBER = auto()
    CLOCK = auto()
    DATE = auto()


def with_running_time(table: FileTable) -> FileTable:
    """Return the table with a column that really runs as its time.

    A column may be named like a time and hold a constant, such as the number of the test, or a
    count that the dates contradict. And in a log, a "duration" that only ever grows is the time
    since the start.
    """
    needs_time = bool(table.kinds - {TableKind.SPECTRUM})
    if not needs_time or len(table) < _MIN_ROWS_TO_TELL_TIME or table.is_bdf:
        return table
    return _with_dates_if_time_disagrees(_with_running_column(table))


def _with_running_column(table: FileTable) -> FileTable:
    roles = dict(table.roles)
    if "time" in roles and not table["time"].is_chosen and not _runs(table, table["time"]):
        running = [column for column in roles["time"] if _runs(table, column)]
        if not running and "date" not in roles and table["time"].unit:
            return table
        del roles["time"]
        if running:
            roles["time"] = running
        text = f"{table['time'].label!r} does not run as a time does, and was passed over."
    elif _is_timed_by_duration(table):
        roles["time"] = roles.pop("duration")
        text = f"{table['duration'].label!r} only grows, and was read as the time since the start."
    else:
        return table
    table.note(ReadingKind.TIME_FROM_OTHER_COLUMN, text)
    return replace(table, roles=roles)


def _with_dates_if_time_disagrees(table: FileTable) -> FileTable:
    """Pass over a time without a unit that the dates contradict, or warn if they are doubtful."""
    if "time" not in table.roles or "date" not in table.roles or table["time"].unit:
        return table
    copy = table.select(slice(None))  # The copy keeps notes on the dates out of the table.
    if not _dates_contradict_every_unit(copy):
        return table

    column = table["time"]
    evidence = f"{column.label!r} does not keep step with {table['date'].label!r} in any unit"
    date_steps = np.diff(_dates(copy, slice(None)))
    dates_run = (date_steps >= 0).all() and (date_steps > 0).mean() >= 0.5
    if column.is_chosen or not dates_run:
        table.note_and_warn(
            ReadingKind.IMPOSSIBLE_VALUES,
            f"{evidence}, but was read as the time. If that is right, give its unit, as in "
            f"{unit_argument('time', 's')}. Otherwise, name another column with "
            f"{column_argument('time')}.",
        )
        return table
    table.note(ReadingKind.TIME_FROM_OTHER_COLUMN, f"{evidence}, so the dates give the time.")
    roles = dict(table.roles)
    del roles["time"]
    return replace(table, roles=roles)


@np.errstate(all="ignore")  # A number that overflows is refused later, as a bad cell.
def _dates_contradict_every_unit(table: FileTable) -> bool:
    """Return whether a time without a unit keeps step with the dates in none that we know."""
    column = table["time"]
    if _notation(table, column) is not _TimeNotation.NUMBER:
        return False
    numbers = table.raw_numbers(column)
    if _unit_from_dates(table, numbers, _MIN_SECONDS_TO_TELL_UNIT) is not None:
        return False
    dates, notation = _seconds(table, "date")
    dates_have_unit = notation is not _TimeNotation.NUMBER or table["date"].unit
    dates_have_clock = (dates % SECONDS_PER_DAY > 0).any()
    if not dates_have_unit or not dates_have_clock:
        return False

    time_steps, date_steps = _forward_steps(numbers, dates)
    seconds_passed = date_steps.sum()
    if not seconds_passed > _MIN_SECONDS_TO_TELL_UNIT:
        return False
    shows_seconds = (dates % TIME_UNITS["min"] > 0).any()
    resolution = _DATE_RESOLUTION if shows_seconds else TIME_UNITS["min"]
    factors = np.array(list(TIME_UNITS.values()))
    errors = np.abs(factors * time_steps.sum() - seconds_passed)
    if errors.min() <= _UNIT_TOLERANCE * seconds_passed + resolution:
        return False
    if column.rank >= _FIRST_RANK_OF_DOUBTFUL_NAMES:
        return True

    # A tester's time may stand still during a pause, so it is enough that most steps agree.
    time_steps, date_steps = _forward_steps(numbers[_sample(table)], dates[_sample(table)])
    return not time_steps.size or _unit_of_length(np.median(date_steps / time_steps)) is None


def _forward_steps(numbers: Array, dates: Array) -> tuple[Array, Array]:
    """Return the steps of a time and of its dates, where the time grows and the dates allow it."""
    time_steps = np.diff(numbers)
    date_steps = np.diff(dates)
    is_forward = (time_steps > 0) & (date_steps >= 0)
    return time_steps[is_forward], date_steps[is_forward]


def _runs(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column changes at all or, if its name is doubtful, in most rows."""
    cells = np.array(table.select(_sample(table)).text(column).to_pylist())
    changes = cells[1:] != cells[:-1]
    if column.rank >= _FIRST_RANK_OF_DOUBTFUL_NAMES and not column.unit:
        return bool(changes.mean() > 0.5)
    return bool(changes.any())


def _is_timed_by_duration(table: FileTable) -> bool:
    roles = set(table.roles)
    if not {"duration", "current", "voltage"} <= roles or {"time", "date"} & roles:
        return False
    if table["duration"].is_chosen:
        return False
    seconds, _ = _seconds(table, "duration")
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool(steps.size and (steps >= 0).all() and (steps > 0).mean() > 0.5)


def read_forward_time(table: FileTable, drop_backward: bool) -> tuple[FileTable, Array]:
    """Return the rows of a table in which time does not go backwards, and their time in s.

    Raises:
        FileError: A time cannot be read, or goes backwards and ``drop_backward`` is not set.
    """
    time = read_time(table)
    if len(table) >= _MIN_ROWS_TO_TELL_TIME and not np.ptp(time) and "time" in table.roles:
        table.note_and_warn(
            ReadingKind.COARSE_TIME,
            f"{table['time'].label!r} is the same in every row, so no time passes. "
            f"Name the right column with {column_argument('time')}.",
        )
    keep = forward_rows(time, drop_backward=True)
    if isinstance(keep, slice):
        return table, time
    if not switch("drop_backward", drop_backward):
        row = int(keep.argmin())
        raise table.error(
            ReadingKind.TIME_GOES_BACKWARDS,
            f"time goes backwards in data row {row}, from {time[row - 1]:.12g} s to "
            f"{time[row]:.12g} s. Pass drop_backward=True to drop such rows.",
            row,
        )
    text = f"{(~keep).sum()} of {keep.size} rows were dropped because time goes backwards."
    if keep.mean() < _MIN_FRACTION_KEPT:
        table.note_and_warn(ReadingKind.BACKWARD_ROWS_DROPPED, text)
    else:
        table.note(ReadingKind.BACKWARD_ROWS_DROPPED, text)
    return table.select(keep), time[keep]


@np.errstate(all="ignore")  # A number that overflows is refused as a bad cell.
def read_time(table: FileTable) -> Array:
    """Return the time of each row in s. It may go backwards."""
    role = "time" if "time" in table.roles else "date"
    column = table[role]
    time, notation = _seconds(table, role)
    table.check_cells(column, time, allow_missing=False, expected="a time")
    if notation is _TimeNotation.NUMBER:
        _refuse_sentinel(table, column, time)

    if notation is _TimeNotation.DATE:
        if np.count_nonzero(np.diff(time) == 0) > len(table) / 2:
            table.note_and_warn(
                ReadingKind.COARSE_TIME,
                f"Most rows repeat the stamp in {column.label!r}, "
                "which is too coarse to time them.",
            )
        return time - time[0]
    if notation is _TimeNotation.NUMBER and not column.unit:
        time = time * _seconds_per_unit(table, time, role)
    elif notation is _TimeNotation.NUMBER and role == "time" and not column.has_users_unit:
        _check_unit_against_dates(table, time)

    if notation is _TimeNotation.CLOCK and _goes_backwards(time) and time.max() < SECONDS_PER_DAY:
        if _has_days_without_clock(table):
            return _dates(table, slice(None)) + time - time[0]
        time = _continued_across_turns(table, time)
    # The clearest names, such as "Test Time", never stand for the time within a step.
    if column.rank != 0 and _goes_backwards(time):
        time = _continued_across_steps(table, time)
    return time


def _goes_backwards(time: Array) -> bool:
    return bool((np.diff(time) < 0).any())


def _sample(table: FileTable) -> slice:
    """Return enough rows, evenly spread, to tell how a column is written."""
    return slice(None, None, 1 + len(table) // _SAMPLED_ROWS)


def _notation(table: FileTable, column: FileColumn) -> _TimeNotation:
    """Return the notation that most cells of a column have."""
    cells = table.select(_sample(table)).text(column)
    numbers = parse_numbers(cells, table.decimal_mark)
    counts = {
        _TimeNotation.NUMBER: np.isfinite(numbers).sum(),
        _TimeNotation.CLOCK: np.isfinite(parse_durations(cells)).sum(),
        _TimeNotation.DATE: (matches(cells, _LOOKS_LIKE_DATE) & np.isnan(numbers)).sum(),
    }
    return max(counts, key=lambda notation: counts[notation])


def _seconds(table: FileTable, role: str) -> tuple[Array, _TimeNotation]:
    """Return the time or the date in s, with NaN where it cannot be read, and its notation."""
    column = table[role]
    notation = _notation(table, column)
    if notation is _TimeNotation.CLOCK:
        return parse_durations(table.text(column)), notation
    if notation is _TimeNotation.DATE:
        seconds, guessed_order = parse_dates(table.text(column))
        if guessed_order:
            table.note(
                ReadingKind.ASSUMED_DATE_ORDER,
                f"{column.label!r} was read with the {guessed_order} first, "
                "which gives the shorter test.",
            )
        return seconds, notation

    numbers = table.raw_numbers(column)
    if role == "date" and not column.unit:
        earliest = np.fmin.reduce(numbers)
        if _SERIAL_DAYS[0] < earliest < _SERIAL_DAYS[1]:
            return np.round((numbers - earliest) * SECONDS_PER_DAY, 3), _TimeNotation.DATE
        if _UNIX_TIMES[0] < earliest < _UNIX_TIMES[1]:
            # Each finer unit adds three digits.
            extra_digits = np.log10(earliest) - np.log10(_UNIX_TIMES[0])
            return numbers / 1000 ** (extra_digits // 3), _TimeNotation.DATE
    return numbers * column.factor, notation


def _dates(table: FileTable, rows: RowSelection) -> Array:
    """Return the date of some rows in s. It is NaN if the table has no dates."""
    selected = table.select(rows)
    if "date" not in table.roles:
        return np.full(len(selected), np.nan)
    seconds, _ = _seconds(selected, "date")
    return seconds


def _has_days_without_clock(table: FileTable) -> bool:
    """Return whether the dates are whole days that change, so that the time is the time of day."""
    dates = _dates(table, _sample(table))
    return bool(dates.any()) and not (dates % SECONDS_PER_DAY).any()


def _refuse_sentinel(table: FileTable, column: FileColumn, time: Array) -> None:
    """Raise an error for a sentinel in the first or last row. Elsewhere time would go backwards."""
    if time[0] >= 0 and time[-1] < ALWAYS_A_SENTINEL * column.factor:
        return
    numbers = time / column.factor
    for sentinel in find_sentinels(numbers, min_distance=2):
        if sentinel < 0 or sentinel >= ALWAYS_A_SENTINEL:
            raise table.error(
                ReadingKind.BAD_CELL,
                f"{column.label!r} holds {sentinel:g}, which marks a missing value. "
                "Correct the cell or remove the row.",
                int(np.argmax(numbers == sentinel)),
            )


def _seconds_per_unit(table: FileTable, time: Array, role: str) -> float:
    """Return the factor to s of a time without a unit. It is 1 unless the dates show another."""
    unit = _unit_from_dates(table, time, _MIN_SECONDS_TO_TELL_UNIT)
    if unit is None:
        table.note_assumed_unit(role)
        return 1.0
    table.note(
        ReadingKind.TIME_UNIT_FROM_DATES,
        f"{table[role].label!r} has no unit, and was read in {unit}, as the dates show.",
    )
    return TIME_UNITS[unit]


def _check_unit_against_dates(table: FileTable, time: Array) -> None:
    """Warn if the dates show another unit than the label of the time states."""
    column = table["time"]
    if "date" not in table.roles or _goes_backwards(time):
        return
    copy = table.select(slice(None))  # The copy keeps notes on the dates out of the table.
    unit = _unit_from_dates(copy, time / column.factor, _MIN_SECONDS_TO_DOUBT_LABEL)
    if unit is not None and TIME_UNITS[unit] != column.factor:
        evidence = f"does not keep step with {table['date'].label!r}"
        warn_of_unit(table, "time", column.label, evidence, unit)


def _unit_from_dates(table: FileTable, numbers: Array, min_seconds: float) -> str | None:
    """Return the unit in which some numbers keep step with the table's dates, if there is one."""
    dates = _dates(table, _sample(table))
    time_steps, date_steps = _forward_steps(numbers[_sample(table)], dates)
    seconds_passed = date_steps.sum()
    dates_have_clock = (dates % SECONDS_PER_DAY).any()
    if not dates_have_clock or not seconds_passed > min_seconds:
        return None
    return _unit_of_length(seconds_passed / time_steps.sum())


def _unit_of_length(seconds: float) -> str | None:
    """Return the unit of time that is about this many seconds long, if there is one."""
    for unit, factor in TIME_UNITS.items():
        if abs(seconds / factor - 1) < _UNIT_TOLERANCE:
            return unit
    return None


def _continued_across_turns(table: FileTable, time: Array) -> Array:
    """Count on where a clock passes midnight, or the full hour if it shows no hours.

    A time that goes back for any other reason is returned as it is.
    """
    has_hours = matches(table.select(_sample(table)).text(table["time"]), ":.*:").any()
    period = SECONDS_PER_DAY if has_hours else SECONDS_PER_HOUR
    steps = np.diff(time)
    is_turn = steps < 0
    # Once the period is added, the step across a true turn is about as long as the others.
    longest_step = min(2 * steps.max(), period / 4)
    if time.max() >= period or (steps[is_turn] + period > longest_step).any():
        return time

    hours = period / SECONDS_PER_HOUR
    table.note(
        ReadingKind.TIME_CONTINUED,
        f"{table['time'].label!r} turns over every {hours:g} h, and was counted on.",
    )
    turns_so_far = np.concatenate([[0], np.cumsum(is_turn)])
    return time + period * turns_so_far


def _continued_across_steps(table: FileTable, time: Array) -> Array:
    """Add up a time that starts again with each step. Any other time is returned as it is."""
    time_drops = np.diff(time) < 0
    if not _restarts_from_zero(time, time_drops):
        return time
    step_changes = _step_changes(table)
    if time_drops.sum() < step_changes.sum() / 2:
        return time

    last_rows = np.flatnonzero(time_drops | step_changes)
    first_rows = last_rows + 1
    last_dates, first_dates = np.split(_dates(table, np.concatenate([last_rows, first_rows])), 2)
    pauses = first_dates - last_dates - time[first_rows]  # These are NaN if there are no dates.
    is_confirmed = step_changes[last_rows] | (pauses >= -_DATE_RESOLUTION)
    if not is_confirmed.all():
        return time

    uncounted = np.zeros_like(time)
    uncounted[first_rows] = time[last_rows] + np.where(pauses > 2 * _DATE_RESOLUTION, pauses, 0.0)
    table.note(
        ReadingKind.TIME_CONTINUED,
        f"{table['time'].label!r} starts again with each step, and was added up.",
    )
    return np.maximum.accumulate(time + np.cumsum(uncounted))


def _restarts_from_zero(time: Array, time_drops: BoolArray) -> bool:
    """Return whether time falls to about one interval where it drops, and stays low after."""
    last_rows = np.flatnonzero(time_drops)
    two_rows_later = np.minimum(last_rows + 2, time.size - 1)
    is_one_stray_row = time[two_rows_later] >= time[last_rows]
    longest_interval = np.diff(time, prepend=0).max()
    return is_one_stray_row.mean() <= 0.5 and time[last_rows + 1].max() <= 2 * longest_interval


def _step_changes(table: FileTable) -> BoolArray:
    """Return, for each row after the first, whether the file marks it as the start of a step."""
    changes = np.zeros(len(table) - 1, bool)
    if "step" in table.roles:
        changes |= table.changes("step")
    if table.outer_rows is not None:
        changes |= np.diff(table.outer_rows.indices.to_numpy()[table.rows]) != 0
    return changes
