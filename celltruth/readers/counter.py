"""The tester's own count of charge, as net discharge."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.columns import charge_passed
from celltruth.readers.direction import held
from celltruth.readers.fields import Mask
from celltruth.readers.labels import Column
from celltruth.readers.table import Table


def read_counter(table: Table, time: Array, current: Array) -> Array | None:
    """Net discharge in Ah by the tester's own count, continued across resets, if it agrees with the current."""
    singles = table.roles.get("counter", [])
    if table.is_bdf and singles and singles[0].rank <= 0 and singles[0].label.endswith(" / Ah"):
        return 0.0 - table.values(singles[0])
    pair = [table[role] for role in ("discharged", "charged") if role in table.roles]
    candidates = [[column] for column in singles if column.rank <= 0] + (
        [pair] if len(pair) == 2 else []
    )
    candidates += [[column] for column in singles if column.rank > 0 and not table.is_bdf]
    flow = np.nan_to_num(current)
    expected = np.diff(charge_passed(time, flow))
    for columns in candidates:
        counts = [table.raw(column) * column.factor for column in columns]
        known = np.logical_and.reduce([np.abs(count) < 1e100 for count in counts])
        if time.size < 2 or known.mean() < 0.5:
            continue
        counts = [
            np.interp(np.arange(time.size), np.flatnonzero(known), count[known]) for count in counts
        ]
        if len(counts) == 2:
            start, (taken, given) = abs(counts[0][0]) - abs(counts[1][0]), np.diff(np.abs(counts))
            moves, resets = taken - given, (taken < 0) | (given < 0)
        else:
            start, moves, resets = _single_count(counts[0], time, flow, expected)
        moves = np.where(resets, expected, moves)
        if _agrees(table, columns[0], time, moves, expected, ~resets):
            if resets.any():
                table.notes.append(
                    f"{columns[0].label!r} was continued across {resets.sum()} resets."
                )
            return start + np.concatenate([[0.0], np.cumsum(moves)])
    return None


def _single_count(
    count: Array, time: Array, current: Array, expected: Array
) -> tuple[float, Array, Mask]:
    """The start, the moves and the resets of one counter, which has either sign or only ever rises."""
    moves = np.diff(count)
    votes = np.sum(np.sign(moves) * np.sign(expected))
    if count.min() >= 0 and np.sum(np.sign(moves) * (expected != 0)) > abs(votes):
        return 0.0, moves * held(np.sign(expected)), moves < 0
    # A jump over a gap in time is charge that was passed but not logged, and must stay.
    resolution = np.abs(moves[moves != 0]).min() if np.count_nonzero(moves) > 20 else 0.0
    jumps = np.abs(moves) > 2 * np.abs(expected) + 2 * resolution
    to_zero = np.abs(count[1:]) <= 1.5 * np.abs(expected)
    too_fast = (
        np.abs(moves)
        > 3 * np.abs(current).max() * (np.diff(time) + 1) / 3600 + 0.002 * np.abs(count).max()
    )
    too_fast &= 4 * too_fast.sum() <= np.count_nonzero(moves)  # Where most are, a unit is wrong.
    factor = 1.0 if votes > 0 else -1.0
    return 0.0 + factor * count[0], factor * moves, jumps & (to_zero | (too_fast & current.any()))


def _agrees(
    table: Table, column: Column, time: Array, moves: Array, expected: Array, usable: Mask
) -> bool:
    """Compare a counter with the integral of current, away from gaps. A factor between them betrays a unit."""
    intervals = np.diff(time)
    usable = usable & (intervals <= 2 * np.quantile(intervals, 0.9))
    passed = np.abs(expected[usable]).sum()
    ratio = np.sum(moves[usable] * np.sign(expected[usable])) / passed if passed else 1.0
    if 0.7 < ratio < 1.4:
        return True
    if column.unit:
        slips = [
            ("current", "mA", 1e-3),
            ("time", "h", 3600),
            ("time", "min", 60),
            ("time", "ms", 1e-3),
        ]
        for role, unit, factor in slips:
            if role in table.roles and not table[role].unit and abs(ratio / factor - 1) < 0.1:
                raise table.error(
                    f"{table[role].label!r} has no unit, and {column.label!r} suggests {unit}. "
                    f"Pass {table.option('unit', unit, role)}."
                )
    table.notes.append(
        f"{column.label!r} counts {ratio:.3g} times the charge that the current passes, and was left out."
    )
    return False
