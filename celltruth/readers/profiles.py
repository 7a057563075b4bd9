"""Turn the tables of a file into a profile of current or power, or into a vehicle's speed."""

import re

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import Note, warn
from celltruth.data.profile import Profile
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.choose_tables import OpenedFile, note_saved_assumptions
from celltruth.readers.current_sign import discharge_positive, sign_factor, sign_of_file, sign_word
from celltruth.readers.file_table import FileTable, column_argument
from celltruth.readers.labels import TableKind
from celltruth.readers.measurements import measured_values, read_measurement
from celltruth.readers.records import chosen_record, only_samples, split_into_records
from celltruth.readers.step_times import rows_of_intervals
from celltruth.readers.temperatures import read_temperature
from celltruth.readers.time_column import read_forward_time
from celltruth.readers.unread_columns import note_unread

# A title may say "discharge current is positive", or "negative values are discharge".
_STATED_SIGN = re.compile(
    r"(?i)\bdischarg\w*(?: current| power)?\W+(?:is |as )?(posi|nega)tive"
    r"|(posi|nega)tive\W+(?:\w+ ){0,2}discharg"
)
_LOAD_ROLES = ("current", "power", "rate")
_MIN_ROWS_OF_A_CLOCK = 5
# The largest acceleration of a drive cycle lies between these, in m/s².
_GENTLEST_DRIVING = 0.2
_HARDEST_DRIVING = 12.0
_LAST_RANK_OF_TOTAL_TIME = 1  # A time of a later rank may be a step's, and yields to a duration.
_ASSUMPTIONS_TO_WARN_OF = (
    ReadingKind.ASSUMED_TIME_UNIT,
    ReadingKind.ASSUMED_CURRENT_UNIT,
    ReadingKind.ASSUMED_POWER_UNIT,
    ReadingKind.GUESSED_SIGN,
)


def _profile_table(file: OpenedFile, record: str | int | None) -> tuple[FileTable, float]:
    """Return the chosen record of a file, or its only one, and ``sign_of_file`` for it."""
    tables = []
    for table in file.tables_of(TableKind.PROFILE):
        if "voltage" in table.roles:
            table = only_samples(table, _load_role(table), "voltage")
        tables.append(table)
    records = split_into_records(tables)
    chosen = records[chosen_record(records, record)]
    return chosen, sign_of_file(list(records.values()), chosen)


def one_profile(
    file: OpenedFile,
    record: str | int | None,
    sign: str | None,
    peak: float | None,
    capacity: float | None,
    drop_backward: bool,
) -> Profile:
    """Return the load in a file. ``read_profile`` describes the arguments."""
    table, file_sign = _profile_table(file, record)
    note_saved_assumptions(table, sign)
    is_step_table = _is_step_table(table)
    if is_step_table:
        time = _ends_of_steps(table)
        if "ambient" in table.roles:
            _note_ambient_left_out(table, "a table of steps sets only the load")
    else:
        table, time = read_forward_time(table, drop_backward)
    load = _read_load(table, peak, capacity)

    if "voltage" in table.roles:
        voltage = measured_values(table, "voltage")
        load = discharge_positive(table, time, load, voltage, sign, file_sign)
    else:
        load = 0.0 + load * _factor_without_voltage(table, time, load, sign)
        _warn_of_assumptions(table)

    ambient = None
    if is_step_table:
        time = np.insert(time, 0, 0.0)
        load = np.insert(load, 0, 0.0)
    else:
        ambient = _read_ambient(table)
    if not is_step_table and "voltage" not in table.roles:
        rows = rows_of_intervals(table, time, load)
        load = load[rows]
        ambient = None if ambient is None else ambient[rows]

    _note_other_loads(table)
    if _load_role(table) == "power":
        return Profile(time, power=load, ambient=ambient, notes=tuple(table.notes))
    return Profile(time, load, ambient=ambient, notes=tuple(table.notes))


def _load_role(table: FileTable) -> str:
    return next(role for role in _LOAD_ROLES if role in table.roles)


def _note_other_loads(table: FileTable) -> None:
    role = _load_role(table)
    loads = [column for other in _LOAD_ROLES for column in table.roles.get(other, [])]
    others = [column for column in loads if column.index != table[role].index]
    note_unread(table, role, others, f"{table[role].label!r} is the load")


def _is_in_percent(table: FileTable) -> bool:
    return "percent" in table[_load_role(table)].unit


def _is_step_table(table: FileTable) -> bool:
    """Return whether each row is a step with a duration, and not a sample at a time."""
    has_total_time = "time" in table.roles and table["time"].rank <= _LAST_RANK_OF_TOTAL_TIME
    return "duration" in table.roles and not has_total_time


def _ends_of_steps(table: FileTable) -> Array:
    if not table["duration"].unit:
        table.note_assumed_unit("duration")
    durations = table.values(table["duration"], allow_missing=False)
    if durations.size >= _MIN_ROWS_OF_A_CLOCK and _grows_evenly(durations):
        table.note_and_warn(
            ReadingKind.GUESSED_STEP_TIMES,
            f"{table['duration'].label!r} grows evenly, but was read as the length of each step. "
            f"If it is the time since the start, name it with {column_argument('time')}.",
        )
    if (durations < 0).any():
        row = int(np.argmax(durations < 0))
        raise table.error(ReadingKind.BAD_CELL, "a duration is negative.", row)
    return np.cumsum(durations)


def _grows_evenly(durations: Array) -> bool:
    steps = np.diff(durations)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.1))


def _read_load(table: FileTable, peak: float | None, capacity: float | None) -> Array:
    """Return the load in A or W, with the file's sign."""
    role = _load_role(table)
    column = table[role]
    if role != "rate":
        load = read_measurement(table, role, allow_missing=False)
    elif capacity is not None:
        load = capacity * measured_values(table, role, allow_missing=False)
    else:
        raise table.error(
            ReadingKind.RATE_NEEDS_CAPACITY, f"{column.label!r} is a C-rate. Pass capacity= in Ah."
        )

    if _is_in_percent(table):
        if peak is None:
            raise table.error(
                ReadingKind.PERCENTAGE_NEEDS_PEAK,
                f"{column.label!r} is a percentage. Pass its 100%, in W or A, as peak=.",
            )
        return load * peak
    if peak is None or not load.any():
        return load
    return load * peak / np.abs(load).max()


def _factor_without_voltage(table: FileTable, time: Array, load: Array, sign: str | None) -> float:
    """Return the factor to our sign, for a table that has no voltage to show it."""
    if sign is not None:
        return sign_factor(sign)
    if table.is_bdf:
        return -1.0
    stated = _STATED_SIGN.search(table.title)
    if stated:
        is_positive = (stated[1] or stated[2]).lower() == "posi"
        return 1.0 if is_positive else -1.0

    # A standard cycle in percent of its peak discharges the cell overall.
    is_negative_overall = np.sum(load * np.diff(time, prepend=0.0)) < 0
    factor = -1.0 if _is_in_percent(table) and is_negative_overall else 1.0
    other_sign = "charge-positive" if factor > 0 else "discharge-positive"
    table.note(
        ReadingKind.GUESSED_SIGN,
        f"The file does not give the sign, so {sign_word(factor)} was taken as discharge. "
        f'If it is not, pass sign="{other_sign}".',
    )
    return factor


def _warn_of_assumptions(table: FileTable) -> None:
    """Give one warning of the units and the sign that were assumed."""
    assumptions = [note for note in table.notes if note.kind in _ASSUMPTIONS_TO_WARN_OF]
    if assumptions:
        kind = assumptions[0].kind if len(assumptions) == 1 else ReadingKind.SEVERAL_ASSUMPTIONS
        warn(Note(f"{table.source}: {' '.join(assumptions)}", kind))


def _read_ambient(table: FileTable) -> Array | None:
    """Return the ambient temperature in K, if it is complete and meant to drive a simulation."""
    # In a cycler's export, that column is too often a dead or misplaced sensor.
    if "voltage" in table.roles and not table.is_bdf:
        if "ambient" in table.roles:
            _note_ambient_left_out(table, "a cycler's sensor does not drive a simulation")
        return None
    ambient = read_temperature(table, "ambient")
    if ambient is not None and not np.isfinite(ambient).all():
        _note_ambient_left_out(table, "some of its values are missing")
        return None
    return ambient


def _note_ambient_left_out(table: FileTable, reason: str) -> None:
    text = f"{table['ambient'].label!r} was left out, since {reason}."
    table.note(ReadingKind.SENSOR_LEFT_OUT, text)


def to_speed(table: FileTable, drop_backward: bool) -> tuple[Array, Array]:
    """Return a table's time in s and its speed in m/s."""
    if not table["speed"].unit:
        raise table.error(
            ReadingKind.UNUSABLE_UNIT,
            "speed has no unit. Name its column speed_kmh, speed_mph or speed_mps.",
        )
    table, time = read_forward_time(table, drop_backward)
    speed = measured_values(table, "speed", allow_missing=False)
    if table.has_note(ReadingKind.ASSUMED_TIME_UNIT) and not _accelerates_like_a_car(time, speed):
        warn(
            f"{table.source}: The time has no unit and was read in s, but the accelerations do not "
            "confirm that. Name its column time_s, time_ms, time_min or time_h."
        )
    return time, speed


def _accelerates_like_a_car(time: Array, speed: Array) -> bool:
    intervals = np.diff(time)
    accelerations = np.diff(speed)[intervals > 0] / intervals[intervals > 0]
    return _GENTLEST_DRIVING <= np.abs(accelerations).max(initial=0) <= _HARDEST_DRIVING
