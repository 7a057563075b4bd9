"""Parse whole columns of clock readings and dates. A cell that cannot be read becomes NaN."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.arrays import Array, IntArray
from celltruth.core.units import SECONDS_PER_DAY, SECONDS_PER_HOUR, unit_factors
from celltruth.readers.parse_numbers import matches, parse_numbers, plain_numbers

# The length of each unit of time, in s.
TIME_UNITS = unit_factors("s", "ms", "min", "h", "d")

# The named groups of the patterns below, and the unit of each.
_CLOCK_PARTS = {"d": "d", "h": "h", "m": "min", "s": "s", "ms": "ms"}
_DURATION = (
    r"(?i)^:?(?:(?P<d>\d+)(?:\s*d(?:ays?)?,?[\s_]*|[-.: ]))??"
    r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)(?::(?P<ms>\d{3}))?"
    r"\s*(?P<half>[ap]m)?$"
)
# The fraction is needed here, because 12:30 could also be hours and minutes.
_MINUTES_AND_SECONDS = r"^(?P<m>\d+):(?P<s>\d+[.,]\d+)$"
_DATE_AND_TIME = (
    r"(?i)^(?P<day>.{6,30}?)"
    r"(?:(?:,?\s+|T|_)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d?(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?"
    r"\s*(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?$"
)
_MAX_DISTINCT_DAYS = 20_000


def parse_durations(cells: pa.Array) -> Array:
    """Return the seconds in ``h:mm:ss``, ``1d 02:03:04``, ``h:mm:ss:ms`` or ``mm:ss.s``."""
    readings = _DistinctReadings.of(cells)
    seconds = _seconds(pc.extract_regex(readings.cells, _DURATION))
    if np.isnan(seconds).any():
        seconds = np.fmax(seconds, _seconds(pc.extract_regex(readings.cells, _MINUTES_AND_SECONDS)))
    return readings.for_each_row(seconds)


def parse_dates(cells: pa.Array) -> tuple[Array, str]:
    """Return the seconds since the first midnight, and which of day and month was put first.

    The order that reads more dates wins, and then the order in which the test is shorter. The
    second result is "day" or "month" where the length of the test decided, and otherwise empty.
    """
    with suppress(pa.ArrowInvalid):
        return _parse_iso_dates(cells), ""

    readings = _DistinctReadings.of(cells)
    parts = pc.extract_regex(readings.cells, _DATE_AND_TIME)
    days = parts.flatten()[0].fill_null("").dictionary_encode()
    if not 0 < len(days.dictionary) <= _MAX_DISTINCT_DAYS:
        return np.full(len(cells), np.nan), ""

    day_numbers, guessed_order = _day_numbers(days.dictionary.to_pylist())
    midnights = SECONDS_PER_DAY * (day_numbers - np.fmin.reduce(day_numbers))
    seconds = midnights[days.indices.to_numpy()] + _seconds(parts)
    return readings.for_each_row(seconds), guessed_order


def _parse_iso_dates(cells: pa.Array) -> Array:
    # ISO 8601 is far quicker to read, but a whole column is slow to fail, so one cell goes first.
    pc.cast(cells[:1], pa.timestamp("us"))
    moments = pc.cast(cells, pa.timestamp("us")).to_numpy(zero_copy_only=False)
    first_midnight = moments.min().astype("datetime64[D]")
    return (moments - first_midnight) / np.timedelta64(1, "s")


@dataclass(frozen=True)
class _DistinctReadings:
    """A column of clock readings, reduced to its distinct full hours where that is possible.

    The patterns are slow, and a million rows hold only a few hundred different hours.
    """

    cells: pa.Array
    index_of_row: IntArray | slice
    seconds_past_hour: Array | float

    @classmethod
    def of(cls, cells: pa.Array) -> "_DistinctReadings":
        if not len(cells) or not matches(cells, r"^[^:]+:\d\d?:\d\d?(\.\d+)?$").all():
            return cls(cells, slice(None), 0.0)
        parts = pc.split_pattern(cells, ":")
        hours = pc.list_element(parts, 0).dictionary_encode()
        minutes = plain_numbers(pc.list_element(parts, 1))
        seconds = plain_numbers(pc.list_element(parts, 2))
        full_hours = pc.replace_substring_regex(hours.dictionary, "^(.*)$", r"\1:00:00")
        return cls(full_hours, hours.indices.to_numpy(), TIME_UNITS["min"] * minutes + seconds)

    def for_each_row(self, seconds: Array) -> Array:
        """Return the time of every row, given the time in s of each distinct reading."""
        return seconds[self.index_of_row] + self.seconds_past_hour


def _seconds(parts: pa.StructArray) -> Array:
    """Add up the groups that a pattern extracted. A cell that did not match gives NaN."""
    groups = dict(zip([group.name for group in parts.type], parts.flatten(), strict=True))
    counts = {name: _count(groups[name]) for name in _CLOCK_PARTS if name in groups}
    if "half" in groups:
        has_am_or_pm = matches(groups["half"], ".")
        if has_am_or_pm.any():
            noon = np.where(matches(groups["half"], "[pP]"), 12, 0)
            counts["h"] = np.where(has_am_or_pm, counts["h"] % 12 + noon, counts["h"])

    total = sum(count * TIME_UNITS[_CLOCK_PARTS[name]] for name, count in counts.items())
    if "zone" in groups:
        zone_hours = _count(groups["zone"])
        zone_minutes = np.copysign(_count(groups["zone_minutes"]), zone_hours)
        total = total - SECONDS_PER_HOUR * zone_hours - TIME_UNITS["min"] * zone_minutes
    return np.where(parts.is_valid().to_numpy(zero_copy_only=False), total, np.nan)


def _count(cells: pa.Array) -> Array:
    """Return one part of the clock readings as numbers. It is zero where it is absent."""
    return np.nan_to_num(parse_numbers(pc.replace_substring(cells, ",", ".")))


def _day_numbers(dates: list[str]) -> tuple[Array, str]:
    """Return the number of each day, and the order of day and month if that had to be guessed."""
    month_first = np.array([_day_number(date, day_first=False) for date in dates], dtype=float)
    day_first = np.array([_day_number(date, day_first=True) for date in dates], dtype=float)

    unread_month_first = np.isnan(month_first).sum()
    unread_day_first = np.isnan(day_first).sum()
    if unread_month_first != unread_day_first:
        return (day_first if unread_day_first < unread_month_first else month_first), ""

    length_month_first = np.nansum(np.abs(np.diff(month_first)))
    length_day_first = np.nansum(np.abs(np.diff(day_first)))
    if length_day_first < length_month_first:
        return day_first, "day"
    if length_month_first < length_day_first:
        return month_first, "month"
    return month_first, ""


def _day_number(date: str, day_first: bool) -> float:
    from dateutil.parser import parse

    # dateutil would fill a missing day, month or year in from today's date.
    if len(re.findall(r"\d+|[A-Za-z]{3,}", date)) < 3:
        return np.nan
    starts_with_year = re.match(r"\d{4}", date)
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse(date, dayfirst=day_first and not starts_with_year).toordinal()
    except (ValueError, ArithmeticError):
        return np.nan
