"""Which way a log's current flows, and the tester's count of charge in that sense."""

import re

import numpy as np
import pyarrow.compute as pc

from celltruth.data.columns import Array, charge_passed
from celltruth.data.labels import Column, words
from celltruth.data.table import Table
from celltruth.errors import unknown

SIGNS = {"discharge-positive": 1.0, "charge-positive": -1.0}
_DISCHARGING = re.compile(
    r"^(rate|cc|cv|cp|cr)?d$|\b(dch|dchg|dchrg|dis|dsch|ela|d (cc|cv|cp|rate))\b|disch|dchg|entlad|放电"
)
_CHARGING = re.compile(r"^(rate|cc|cv|cp)?c$|\b(cha|ch|lad|chrg|c (cc|cv|cccv|cp|rate))\b|charg|chg|laden|充电")
# Labels that only one maker uses. All of these testers count charging as positive.
_VENDORS = {
    "Arbin": "data point|date time,.*step index",
    "Maccor": "dpt time|amp hr|^rec,",
    "Neware": "datapoint|dchg cap|record id|cumulative time|realtime",
    "BioLogic": "ewe v|ecell v|q qo|ns changes",
    "Basytec": "dataset|t set",
    "Digatron": "ah ?a[ck]{2}u|prog ?time",
    "Novonix": "circuit temperature|run time h",
    "Landt": "date time iso|channel index",
    "Bitrode": "^exclude,",
}


def sign_factor(sign: str) -> float:
    if not isinstance(sign, str) or sign not in SIGNS:
        raise unknown("sign", sign, SIGNS)
    return SIGNS[sign]


def _held(directions: Array) -> Array:
    """Each zero replaced by the last direction before it, or else by the first."""
    known = directions != 0
    return directions[np.maximum.accumulate(np.where(known, np.arange(known.size), known.argmax()))]


def _from_state(table: Table) -> tuple[Array, str]:
    """1 where a column says discharge, -1 where it says charge, and otherwise 0."""
    sources = [(table.text(column).dictionary_encode(), repr(column.label)) for column in table.roles.get("state", [])]
    if table.outer is not None:
        used, indices = np.unique(table.outer.indices.to_numpy()[table.rows], return_inverse=True)
        sources.append((type(table.outer).from_arrays(indices, pc.take(table.outer.dictionary, used)), "the step rows"))
    for states, label in sources:
        names = [words(name) for name in states.dictionary[:100_000].to_pylist()]
        meaning = [1.0 if _DISCHARGING.search(name) else -1.0 if _CHARGING.search(name) else 0.0 for name in names]
        if any(meaning) and len(names) == len(states.dictionary):
            return np.array(meaning)[states.indices.to_numpy()], label
    return np.zeros(len(table)), ""


def _from_counters(table: Table) -> tuple[Array, str]:
    if not {"charged", "discharged"} <= set(table.roles):
        return np.zeros(len(table)), ""
    taken, given = (np.diff(np.abs(table.raw(table[role])), prepend=np.nan) > 0 for role in ("discharged", "charged"))
    return 1.0 * taken - given, "the counters of charge and discharge"


def _correlation(first: Array, second: Array) -> float:
    scale = np.sqrt(np.sum(first**2)) * np.sqrt(np.sum(second**2))
    return float(np.sum(first * second) / scale) if scale else 0.0


def _from_steps(current: Array, voltage: Array) -> float:
    """1 if voltage falls where current steps up, -1 if it rises, and 0 if that is not clear."""
    for lag in (1, 2, 4):  # Some testers log the voltage and the current a few rows apart.
        rise, answer = current[lag:] - current[:-lag], voltage[lag:] - voltage[:-lag]
        steps = np.abs(rise) > 0.1 * np.abs(current).max(initial=0)
        if steps.any():
            score = _correlation(rise[steps], answer[steps])
            noise = np.median(np.abs(answer[~steps])) if not steps.all() else 0.0
            stands_out = np.abs(answer[steps]).max() > max(5 * noise, 1e-3)
            if (abs(score) > 0.6 and stands_out) or (abs(score) > 0.3 and abs(score) * np.sqrt(steps.sum()) > 5):
                return -np.sign(score)
    return 0.0


def _from_drift(time: Array, current: Array, voltage: Array) -> float:
    """The same from the voltage over the charge passed, which serves where current is steady."""
    if time.size < 3 or np.ptp(voltage) < 2e-3:
        return 0.0
    charge = charge_passed(time, current)
    score = _correlation(charge - charge.mean(), voltage - voltage.mean())
    return -np.sign(score) if abs(score) > 0.6 else 0.0


def _looks_unsigned(current: Array, voltage: Array) -> bool:
    """Whether current of one sign drives the voltage far up from one rest and far down from another."""
    loaded = np.abs(current) > 0.01 * np.abs(current).max(initial=0)
    if not loaded.any() or current[loaded].min() < 0 < current[loaded].max():
        return False
    edges = np.flatnonzero(np.diff(loaded, prepend=False, append=False))
    first, last = edges[::2], edges[1::2] - 1
    before, after = voltage[np.maximum(first - 1, 0)], voltage[np.minimum(last + 1, voltage.size - 1)]
    moves = voltage[last] - before
    if min(moves.max(), -moves.min()) > max(0.2, 0.4 * np.ptp(voltage)):
        return True
    # Smaller moves count if the load is large, and the voltage steps their way at its start and back at its end.
    signs = np.array([moves, voltage[first] - before, np.where(last + 1 < voltage.size, voltage[last] - after, moves)])
    is_large = np.minimum(np.abs(current[first]), np.abs(current[last])) > 0.2 * np.abs(current).max()
    least = max(5e-3, 5 * np.median(np.abs(np.diff(voltage))[~loaded[1:] & ~loaded[:-1]].tolist() or 0.0))
    return all((is_large & (way * signs > least).all(axis=0)).any() for way in (1, -1))


def discharge_positive(table: Table, time: Array, current: Array, voltage: Array, sign: str | None) -> Array:
    """The current with our sign. The reason goes into the table's notes."""
    if sign is not None:
        return 0.0 + sign_factor(sign) * current
    known = np.isfinite(current) & np.isfinite(voltage)
    if not np.nan_to_num(current).any():
        return np.abs(current)
    seen = _from_steps(current[known], voltage[known])
    remedy = f'{table.option("sign", "charge-positive")} or "discharge-positive"'
    if table.is_bdf:
        if seen > 0:
            table.doubt(f"BDF counts charging as positive, but the voltage answers the other way. Pass {remedy}.")
        return 0.0 - current
    for evidence in (_from_state, _from_counters):
        directions, reason = evidence(table)
        flows = [np.nan_to_num(current[directions == way]) for way in (1, -1)]
        out, back = (flow.sum() / np.abs(flow).sum() if flow.any() else 0.0 for flow in flows)
        if out * back > 0.9 and min(np.abs(flow).max() for flow in flows if flow.size) > 1e-3 * np.nanmax(abs(current)):
            table.notes.append(f"Current has no sign in the file; its direction was taken from {reason}.")
            return 0.0 + np.abs(current) * _held(directions)
        if abs(out - back) > 0.5 and seen * (out - back) >= 0:
            return _noted(table, current, np.sign(out - back), reason)
    if _looks_unsigned(current[known], voltage[known]):
        raise table.error(
            "current has one sign while the voltage shows both charge and discharge. Name the column that gives the "
            f"direction with {table.option('column', 'NAME', 'state')}, or pass {remedy} to read it as it is."
        )
    if seen:
        return _noted(table, current, seen, "the way the voltage answers steps of current")
    labels = ",".join(map(words, table.names))
    vendor = next((name for name, pattern in _VENDORS.items() if re.search(pattern, labels)), "")
    drift = _from_drift(time[known], current[known], voltage[known])
    if vendor:
        if drift > 0 and np.ptp(voltage[known]) > 0.1:
            table.doubt(
                f"The voltage drifts against the sign that {vendor} testers use, and was trusted. Pass {remedy}."
            )
            return 0.0 + current
        return _noted(table, current, -1.0, f"the labels, which are {vendor}'s")
    if drift:
        return _noted(table, current, drift, "the way the voltage drifts with the charge passed")
    table.doubt(f"Nothing shows the sign of current, so positive was taken as discharge. Settle it with {remedy}.")
    return 0.0 + current


def _noted(table: Table, current: Array, factor: float, reason: str) -> Array:
    table.notes.append(f"Discharge is {'positive' if factor > 0 else 'negative'} in the file, judging by {reason}.")
    return 0.0 + factor * current


def read_counter(table: Table, time: Array, current: Array) -> Array | None:
    """Net discharge in Ah by the tester's own count, continued across resets, if it agrees with the current."""
    singles = table.roles.get("counter", [])
    if table.is_bdf and singles and singles[0].rank <= 0 and singles[0].label.endswith(" / Ah"):
        return 0.0 - table.values(singles[0])
    pair = [table[role] for role in ("discharged", "charged") if role in table.roles]
    candidates = [[column] for column in singles if column.rank <= 0] + ([pair] if len(pair) == 2 else [])
    candidates += [[column] for column in singles if column.rank > 0 and not table.is_bdf]
    flow = np.nan_to_num(current)
    expected = np.diff(charge_passed(time, flow))
    for columns in candidates:
        counts = [table.raw(column) * column.factor for column in columns]
        known = np.logical_and.reduce([np.abs(count) < 1e100 for count in counts])
        if time.size < 2 or known.mean() < 0.5:
            continue
        counts = [np.interp(np.arange(time.size), np.flatnonzero(known), count[known]) for count in counts]
        if len(counts) == 2:
            start, (taken, given) = abs(counts[0][0]) - abs(counts[1][0]), np.diff(np.abs(counts))
            moves, resets = taken - given, (taken < 0) | (given < 0)
        else:
            start, moves, resets = _single_count(counts[0], time, flow, expected)
        moves = np.where(resets, expected, moves)
        if _agrees(table, columns[0], time, moves, expected, ~resets):
            if resets.any():
                table.notes.append(f"{columns[0].label!r} was continued across {resets.sum()} resets.")
            return start + np.concatenate([[0.0], np.cumsum(moves)])
    return None


def _single_count(count: Array, time: Array, current: Array, expected: Array) -> tuple[float, Array, Array]:
    """The start, the moves and the resets of one counter, which has either sign or only ever rises."""
    moves = np.diff(count)
    votes = np.sum(np.sign(moves) * np.sign(expected))
    if count.min() >= 0 and np.sum(np.sign(moves) * (expected != 0)) > abs(votes):
        return 0.0, moves * _held(np.sign(expected)), moves < 0
    # A jump over a gap in time is charge that was passed but not logged, and must stay.
    resolution = np.abs(moves[moves != 0]).min() if np.count_nonzero(moves) > 20 else 0.0
    jumps = np.abs(moves) > 2 * np.abs(expected) + 2 * resolution
    to_zero = np.abs(count[1:]) <= 1.5 * np.abs(expected)
    too_fast = np.abs(moves) > 3 * np.abs(current).max() * (np.diff(time) + 1) / 3600 + 0.002 * np.abs(count).max()
    too_fast &= 4 * too_fast.sum() <= np.count_nonzero(moves)  # Where most are, a unit is wrong.
    factor = 1.0 if votes > 0 else -1.0
    return 0.0 + factor * count[0], factor * moves, jumps & (to_zero | (too_fast & current.any()))


def _agrees(table: Table, column: Column, time: Array, moves: Array, expected: Array, usable: Array) -> bool:
    """Compare a counter with the integral of current, away from gaps. A factor between them betrays a unit."""
    intervals = np.diff(time)
    usable = usable & (intervals <= 2 * np.quantile(intervals, 0.9))
    passed = np.abs(expected[usable]).sum()
    ratio = np.sum(moves[usable] * np.sign(expected[usable])) / passed if passed else 1.0
    if 0.7 < ratio < 1.4:
        return True
    if column.unit:
        slips = [("current", "mA", 1e-3), ("time", "h", 3600), ("time", "min", 60), ("time", "ms", 1e-3)]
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
