"""Read the tester's own count of charge, as net discharge in Ah.

A tester may keep one signed counter, one that only rises, or one for each direction, and may reset
them at any step. So each is turned into its increments from row to row. These are compared with
the increments that the current gives, which are called the expected ones here.
"""

from dataclasses import dataclass

import numpy as np

from celltruth.core.arrays import Array, BoolArray
from celltruth.core.units import PREFIXES, SECONDS_PER_HOUR
from celltruth.data.columns import charge_passed
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.current_sign import fill_directions
from celltruth.readers.file_table import MAX_MAGNITUDE, FileTable, unit_argument
from celltruth.readers.labels import FileColumn
from celltruth.readers.measurements import without_sentinels
from celltruth.readers.parse_numbers import matches
from celltruth.readers.parse_times import TIME_UNITS
from celltruth.readers.stated_units import unit_of_current, warn_of_unit
from celltruth.readers.unread_columns import note_unread

_MIN_FRACTION_PRESENT = 0.5
_MIN_INCREMENTS_TO_TELL_RESOLUTION = 20
_ROUNDING = 0.002  # This fraction of a counter's largest value may be lost in rounding.
_AGREEING_RATIOS = (0.7, 1.4)  # These bound the counted charge divided by the expected charge.

# If a column without a unit is really in one of these, the counter differs by the given factor.
_UNIT_MISTAKES = [
    ("current", "mA", PREFIXES["m"]),
    ("time", "h", TIME_UNITS["h"]),
    ("time", "min", TIME_UNITS["min"]),
    ("time", "ms", TIME_UNITS["ms"]),
]
_UNIT_TOLERANCE = 0.1
# If neither of these is assumed, a counter that agrees with the current shows its own unit.
_UNITS_OF_CHARGE = (ReadingKind.ASSUMED_TIME_UNIT, ReadingKind.ASSUMED_CURRENT_UNIT)


@dataclass(frozen=True)
class _CountedCharge:
    """A counter's first value and its increments, as net discharge in Ah, and its resets."""

    start: float
    increments: Array
    is_reset: BoolArray


def read_counter(table: FileTable, time: Array, current: Array) -> Array | None:
    """Return the first counter that agrees with the current, continued across its resets.

    Args:
        table: The table, whose notes get what was mended or left out.
        time: Time in s.
        current: Current in A, positive on discharge.

    Raises:
        FileError: A counter shows that the assumed unit of the time or the current is wrong.
    """
    if _has_bdf_counter(table):
        return 0.0 - table.values(table["counter"])
    if time.size < 2:
        return None

    current = np.nan_to_num(current)
    expected = np.diff(charge_passed(time, current))
    disagreeing = []
    for columns in _candidates(table):
        counts = _counts_without_gaps(table, columns)
        if not counts:
            if any(matches(table.text(column), r"\d").any() for column in columns):
                note_unread(table, "counter", columns, "most of its values are missing")
            continue
        if len(counts) == 2:
            counted = _from_two_counters(*counts)
        else:
            counted = _from_one_counter(counts[0], time, current, expected)

        label = columns[0].label
        ratio = _ratio_to_expected(counted, expected, time)
        if not _AGREEING_RATIOS[0] < ratio < _AGREEING_RATIOS[1]:
            _check_assumed_units(table, columns[0], ratio)
            disagreeing.append((columns[0], ratio))
            table.note(
                ReadingKind.COUNTER_LEFT_OUT,
                f"{label!r} counts {ratio:.3g} times the charge that the current passes, "
                "and was left out.",
            )
            continue

        if not columns[0].unit and table.has_note(*_UNITS_OF_CHARGE):
            table.note(
                ReadingKind.ASSUMED_COUNTER_UNIT, f"{label!r} has no unit and was read in Ah."
            )
        if counted.is_reset.any():
            table.note(
                ReadingKind.COUNTER_CONTINUED,
                f"{label!r} was continued across {counted.is_reset.sum()} resets.",
            )
        increments = np.where(counted.is_reset, expected, counted.increments)
        return counted.start + np.concatenate([[0.0], np.cumsum(increments)])

    if disagreeing:
        _check_stated_units(table, *disagreeing[0])
    return None


def _has_bdf_counter(table: FileTable) -> bool:
    if not table.is_bdf or "counter" not in table.roles:
        return False
    return table["counter"].is_first_rank and table["counter"].label.endswith(" / Ah")


def _candidates(table: FileTable) -> list[list[FileColumn]]:
    """Return the single counters and the pair of counters, in the order in which they are tried."""
    singles = table.roles.get("counter", [])
    candidates = [[column] for column in singles if column.is_first_rank]
    if "discharged" in table.roles and "charged" in table.roles:
        candidates.append([table["discharged"], table["charged"]])
    if not table.is_bdf:  # There, a column named "Capacity" is the cell's and counts nothing.
        candidates += [[column] for column in singles if not column.is_first_rank]
    return candidates


def _counts_without_gaps(table: FileTable, columns: list[FileColumn]) -> list[Array]:
    """Return the columns in Ah with gaps interpolated, or none if too many values are missing."""
    counts = [
        without_sentinels(table, "counter", column, table.raw_numbers(column)) * column.factor
        for column in columns
    ]
    is_present = (np.abs(counts) < MAX_MAGNITUDE).all(axis=0)
    if is_present.mean() < _MIN_FRACTION_PRESENT:
        return []
    rows = np.arange(len(table))
    return [np.interp(rows, rows[is_present], count[is_present]) for count in counts]


def _from_two_counters(discharged: Array, charged: Array) -> _CountedCharge:
    discharge_increments = np.diff(np.abs(discharged))
    charge_increments = np.diff(np.abs(charged))
    return _CountedCharge(
        start=abs(discharged[0]) - abs(charged[0]),
        increments=discharge_increments - charge_increments,
        is_reset=(discharge_increments < 0) | (charge_increments < 0),
    )


def _from_one_counter(count: Array, time: Array, current: Array, expected: Array) -> _CountedCharge:
    increments = np.diff(count)
    # Each interval votes for a counter that is signed, with one sign or the other, and for one
    # that rises in both directions.
    signed_votes = np.sum(np.sign(increments) * np.sign(expected))
    rising_votes = np.sum(np.sign(increments[expected != 0]))
    if count.min() >= 0 and rising_votes > abs(signed_votes):
        directions = fill_directions(np.sign(expected))
        return _CountedCharge(0.0, increments * directions, is_reset=increments < 0)

    factor = 1.0 if signed_votes > 0 else -1.0
    is_reset = _resets_of_signed_counter(count, time, current, expected)
    return _CountedCharge(0.0 + factor * count[0], factor * increments, is_reset)


def _resets_of_signed_counter(
    count: Array, time: Array, current: Array, expected: Array
) -> BoolArray:
    """Return where the counter jumps to zero, or jumps further than any current could take it.

    Any other jump is charge that passed during a gap in the log, and must stay.
    """
    sizes = np.abs(np.diff(count))
    nonzero_sizes = sizes[sizes != 0]
    resolution = 0.0
    if nonzero_sizes.size > _MIN_INCREMENTS_TO_TELL_RESOLUTION:
        resolution = nonzero_sizes.min()
    is_jump = sizes > 2 * np.abs(expected) + 2 * resolution
    lands_at_zero = np.abs(count[1:]) <= 1.5 * np.abs(expected)

    # The bound is generous: three times the largest current, for a second longer than was logged.
    most_charge = 3 * np.abs(current).max() * (np.diff(time) + 1) / SECONDS_PER_HOUR
    is_too_fast = sizes > most_charge + _ROUNDING * np.abs(count).max()
    # If many increments are too fast, they are no resets: a unit is wrong.
    if not current.any() or is_too_fast.sum() > nonzero_sizes.size / 4:
        return is_jump & lands_at_zero
    return is_jump & (lands_at_zero | is_too_fast)


def _ratio_to_expected(counted: _CountedCharge, expected: Array, time: Array) -> float:
    """Return the counted charge divided by the expected charge, away from resets and gaps."""
    intervals = np.diff(time)
    is_gap = intervals > 2 * np.quantile(intervals, 0.9)
    usable = ~counted.is_reset & ~is_gap
    throughput = np.abs(expected[usable]).sum()
    if not throughput:
        return 1.0
    return np.sum(counted.increments[usable] * np.sign(expected[usable])) / throughput


def _check_assumed_units(table: FileTable, counter: FileColumn, ratio: float) -> None:
    """Raise a ``FileError`` if another unit of the time or the current would explain the ratio."""
    if not counter.unit:
        return
    for role, unit, factor in _UNIT_MISTAKES:
        is_assumed = role in table.roles and not table[role].unit
        if is_assumed and abs(ratio / factor - 1) < _UNIT_TOLERANCE:
            raise table.error(
                ReadingKind.NEEDS_UNIT,
                f"{table[role].label!r} has no unit, and {counter.label!r} suggests {unit}. "
                f"Pass {unit_argument(role, unit)}.",
            )


def _check_stated_units(table: FileTable, counter: FileColumn, ratio: float) -> None:
    """Warn if another unit than a label states, of time or current, would explain the ratio."""
    if not counter.unit or table.has_note(ReadingKind.IMPOSSIBLE_VALUES):
        return
    evidence = (
        f"disagrees with {counter.label!r}, which counts {ratio:.3g} times the charge, "
        "so one of their units is wrong"
    )
    current = table["current"]
    unit = unit_of_current(ratio * abs(current.factor), _UNIT_TOLERANCE)
    if unit and current.unit and not current.has_users_unit:
        warn_of_unit(table, "current", current.label, evidence, unit)
    elif "time" in table.roles and table["time"].unit and not table["time"].has_users_unit:
        for unit, seconds in TIME_UNITS.items():
            if abs(ratio * table["time"].factor / seconds - 1) < _UNIT_TOLERANCE:
                warn_of_unit(table, "time", table["time"].label, evidence, unit)
