"""Whole columns of text as numbers, spans of time and dates. What cannot be read becomes NaN."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from celltruth.core.arrays import Array

Mask = NDArray[np.bool_]

MISSING = r"(?i)^([-+]?nan|n/?a|#n/a|null|none|nat|-+|\?|#[a-z/0]+[!?])?$"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_CLOCK = r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)(?::(?P<ms>\d{3}))?"
_SPAN = rf"(?i)^:?(?:(?P<d>\d+)(?:\s*d(?:ays?)?,?[\s_]*|[-.: ]))??{_CLOCK}\s*(?P<half>[ap]m)?$"
_STAMP = (
    r"(?i)^(?P<day>.{6,30}?)(?:(?:,?\s+|T|_)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d?(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?$"
)
_MAX_DAYS = 20_000


def matches(cells: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _floats(cells: pa.Array) -> Array:
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def numbers(cells: pa.Array, decimal: str = ".") -> Array:
    """Read numbers whose decimal mark is ``decimal``, with or without marks between the thousands."""
    sample = cells.take(np.arange(0, len(cells), 1 + len(cells) // 1000))
    for mark in ".,":  # A column's own clear cells overrule the table's habit.
        if matches(
            sample, rf"^[-+]?((0|\d{{4,}})\{mark}\d+|\d*\{mark}(\d\d?|\d{{4,}}))([eE][-+]?\d+)?$"
        ).any():
            decimal = mark
    if decimal == ",":
        grouped = pc.match_substring_regex(cells, r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$")
        cells = pc.replace_substring(
            pc.if_else(grouped, pc.replace_substring(cells, ".", ""), cells), ",", "."
        )
    try:
        return _floats(pc.if_else(pc.equal(cells, ""), None, cells))
    except pa.ArrowInvalid:
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    grouped = pc.match_substring_regex(cells, r"^[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?$")
    if pc.any(grouped).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, "[,' ]", ""), cells)
    return _floats(pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, None))


def _seconds(parts: pa.StructArray) -> Array:
    """The sum of the parts of a clock reading that a pattern extracted."""
    scales = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3}
    found = dict(zip((part.name for part in parts.type), parts.flatten(), strict=True))
    values = {
        name: np.nan_to_num(numbers(pc.replace_substring(cells, ",", ".")))
        for name, cells in found.items()
        if name in scales or name.startswith("zone")
    }
    if "half" in found and (twelve := matches(found["half"], ".")).any():
        values["h"] = np.where(
            twelve, values["h"] % 12 + 12 * matches(found["half"], "[pP]"), values["h"]
        )
    total = sum(values[name] * scale for name, scale in scales.items() if name in values)
    if "zone" in values:
        total = (
            total - 3600 * values["zone"] - 60 * np.copysign(values["zone_minutes"], values["zone"])
        )
    return np.where(parts.is_valid().to_numpy(zero_copy_only=False), total, np.nan)


def _by_hour(cells: pa.Array) -> tuple[pa.Array, Any, Any]:
    """The distinct full hours, each cell's among them, and the seconds past it. Few cells then need a slow pattern."""
    if not len(cells) or not matches(cells, r"^[^:]+:\d\d?:\d\d?(\.\d+)?$").all():
        return cells, slice(None), 0.0
    parts = pc.split_pattern(cells, ":")
    hours, minutes, seconds = (pc.list_element(parts, place) for place in range(3))
    hours = hours.dictionary_encode()
    full = pc.replace_substring_regex(hours.dictionary, "^(.*)$", r"\1:00:00")
    return full, hours.indices.to_numpy(), 60 * _floats(minutes) + _floats(seconds)


def spans(cells: pa.Array) -> Array:
    """Seconds from ``h:mm:ss``, ``1d 02:03:04``, ``h:mm:ss:ms`` or ``mm:ss.s``."""
    cells, hour, past = _by_hour(cells)
    seconds = _seconds(pc.extract_regex(cells, _SPAN))
    if np.isnan(seconds).any():  # Without a fraction, 12:30 may as well be hours and minutes.
        seconds = np.fmax(
            seconds, _seconds(pc.extract_regex(cells, r"^(?P<m>\d+):(?P<s>\d+[.,]\d+)$"))
        )
    return seconds[hour] + past


def stamps(cells: pa.Array) -> tuple[Array, str]:
    """Seconds since the first midnight, and the order of day and month where that was open and mattered.

    Of the two orders, the one that reads more dates wins, and then the one in which the test is shorter.
    """
    with suppress(pa.ArrowInvalid):  # ISO 8601 is far quicker to read, but slow to fail on.
        pc.cast(cells[:1], pa.timestamp("us"))
        moments = pc.cast(cells, pa.timestamp("us")).to_numpy(zero_copy_only=False)
        return (moments - moments.min().astype("datetime64[D]")) / np.timedelta64(1, "s"), ""
    hours, hour, past = _by_hour(cells)
    parts = pc.extract_regex(hours, _STAMP)
    days = parts.flatten()[0].fill_null("").dictionary_encode()
    if not 0 < len(days.dictionary) <= _MAX_DAYS:
        return np.full(len(cells), np.nan), ""
    readings = {
        order: _days(days.dictionary.to_pylist(), order == "day") for order in ("month", "day")
    }
    costs = {
        order: (np.isnan(day).sum(), np.nansum(np.abs(np.diff(day))))
        for order, day in readings.items()
    }
    order = min(costs, key=costs.__getitem__)
    was_open = costs["day"][0] == costs["month"][0] and costs["day"] != costs["month"]
    day = readings[order] - np.fmin.reduce(readings[order])
    return (86400 * day[days.indices.to_numpy()] + _seconds(parts))[
        hour
    ] + past, order if was_open else ""


def _days(texts: list[str], day_first: bool) -> Array:
    from dateutil.parser import parse

    def day(text: str) -> float:
        if len(re.findall(r"\d+|[A-Za-z]{3,}", text)) < 3:
            return np.nan
        try:
            with warnings.catch_warnings(action="ignore"):
                return parse(text, dayfirst=day_first and not re.match(r"\d{4}", text)).toordinal()
        except (ValueError, ArithmeticError):
            return np.nan

    return np.array([day(text) for text in texts], dtype=float)
