"""Turn the tables of a file into a profile of current or power, or into a vehicle's speed."""

import re

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import Note, warn
from celltruth.data.profile import Profile
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.choose_tables import OpenedFile
from celltruth.readers.current_sign import discharge_positive, sign_factor, sign_word
from celltruth.readers.file_table import FileTable
from celltruth.readers.labels import TableKind
from celltruth.readers.records import chosen_record, only_samples, split_into_records
from celltruth.readers.temperatures import read_temperature
from celltruth.readers.time_column import read_forward_time

# A title may say "discharge current is positive", or "negative values are discharge".
_STATED_SIGN = re.compile(
    r"(?i)\bdischarg\w*(?: current| power)?\W+(?:is |as )?(posi|nega)tive"
    r"|(posi|nega)tive\W+(?:\w+ ){0,2}discharg"
)
_LAST_RANK_OF_TOTAL_TIME = 1  # A time of a later rank may be a step's, and yields to a duration.
_ASSUMPTIONS_TO_WARN_OF = (
    ReadingKind.ASSUMED_TIME_UNIT,
    ReadingKind.ASSUMED_CURRENT_UNIT,
    ReadingKind.ASSUMED_POWER_UNIT,
    ReadingKind.GUESSED_SIGN,
)


def profile_table(file: OpenedFile, record: str | int | None) -> FileTable:
    """Return the chosen record of a file, or its only one, as the table of a load."""
    tables = []
    for table in file.tables_of(TableKind.PROFILE):
        if "voltage" in table.roles:
            table = only_samples(table, _load_role(table), "voltage")
        tables.append(table)
    records = split_into_records(tables)
    return records[chosen_record(records, record)]


def to_profile(
    table: FileTable,
    sign: str | None,
    peak: float | None,
    capacity: float | None,
    drop_backward: bool,
) -> Profile:
    """Return the load in a table. ``read_profile`` describes the arguments."""
    is_step_table = _is_step_table(table)
    if is_step_table:
        time = _ends_of_steps(table)
    else:
        table, time = read_forward_time(table, drop_backward)
    load = _read_load(table, peak, capacity)

    if "voltage" in table.roles:
        load = discharge_positive(table, time, load, table.values(table["voltage"]), sign)
    else:
        load = 0.0 + load * _factor_without_voltage(table, time, load, sign)
        _warn_of_assumptions(table)

    ambient = None
    if is_step_table:
        time = np.insert(time, 0, 0.0)
        load = np.insert(load, 0, 0.0)
    else:
        ambient = _read_ambient(table)
    if _load_role(table) == "power":
        return Profile(time, power=load, ambient=ambient, notes=tuple(table.notes))
    return Profile(time, load, ambient=ambient, notes=tuple(table.notes))


def _load_role(table: FileTable) -> str:
    return next(role for role in ("current", "power", "rate") if role in table.roles)


def _is_in_percent(table: FileTable) -> bool:
    return "percent" in table[_load_role(table)].unit


def _is_step_table(table: FileTable) -> bool:
    """Return whether each row is a step with a duration, and not a sample at a time."""
    has_total_time = "time" in table.roles and table["time"].rank <= _LAST_RANK_OF_TOTAL_TIME
    return "duration" in table.roles and not has_total_time


def _ends_of_steps(table: FileTable) -> Array:
    durations = table.values_of("duration", allow_missing=False)
    if (durations < 0).any():
        row = int(np.argmax(durations < 0))
        raise table.error(ReadingKind.BAD_CELL, "a duration is negative.", row)
    return np.cumsum(durations)


def _read_load(table: FileTable, peak: float | None, capacity: float | None) -> Array:
    """Return the load in A or W, with the file's sign."""
    role = _load_role(table)
    column = table[role]
    if role != "rate":
        load = table.values_of(role, allow_missing=False)
    elif capacity is not None:
        load = capacity * table.values(column, allow_missing=False)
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
        return None
    ambient = read_temperature(table, "ambient")
    if ambient is None or not np.isfinite(ambient).all():
        return None
    return ambient


def to_speed(table: FileTable, drop_backward: bool) -> tuple[Array, Array]:
    """Return a table's time in s and its speed in m/s."""
    if not table["speed"].unit:
        raise table.error(
            ReadingKind.UNUSABLE_UNIT,
            "speed has no unit. Name its column speed_kmh, speed_mph or speed_mps.",
        )
    table, time = read_forward_time(table, drop_backward)
    return time, table.values(table["speed"], allow_missing=False)
