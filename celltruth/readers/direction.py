"""Which way a log's current flows."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from celltruth.core.arrays import Array
from celltruth.core.errors import unknown
from celltruth.data.columns import charge_passed
from celltruth.readers.labels import words
from celltruth.readers.table import Table

SIGNS = {"discharge-positive": 1.0, "charge-positive": -1.0}
_DISCHARGING = re.compile(
    r"^(rate|cc|cv|cp|cr)?d$|\b(dch|dchg|dchrg|dis|dsch|ela|d (cc|cv|cp|rate))\b|disch|dchg|entlad|放电"
)
_CHARGING = re.compile(
    r"^(rate|cc|cv|cp)?c$|\b(cha|ch|lad|chrg|c (cc|cv|cccv|cp|rate))\b|charg|chg|laden|充电"
)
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


def held(directions: Array) -> Array:
    """Each zero replaced by the last direction before it, or else by the first."""
    known = directions != 0
    return directions[np.maximum.accumulate(np.where(known, np.arange(known.size), known.argmax()))]


def _from_state(table: Table) -> tuple[Array, str]:
    """1 where a column says discharge, -1 where it says charge, and otherwise 0."""
    sources = [
        (table.text(column).dictionary_encode(), repr(column.label))
        for column in table.roles.get("state", [])
    ]
    if table.outer is not None:
        used, indices = np.unique(table.outer.indices.to_numpy()[table.rows], return_inverse=True)
        sources.append(
            (
                type(table.outer).from_arrays(indices, pc.take(table.outer.dictionary, used)),
                "the step rows",
            )
        )
    for states, label in sources:
        names = [words(name) for name in states.dictionary[:100_000].to_pylist()]
        meaning = [
            1.0 if _DISCHARGING.search(name) else -1.0 if _CHARGING.search(name) else 0.0
            for name in names
        ]
        if any(meaning) and len(names) == len(states.dictionary):
            return np.array(meaning)[states.indices.to_numpy()], label
    return np.zeros(len(table)), ""


def _from_counters(table: Table) -> tuple[Array, str]:
    if not {"charged", "discharged"} <= set(table.roles):
        return np.zeros(len(table)), ""
    taken, given = (
        np.diff(np.abs(table.raw(table[role])), prepend=np.nan) > 0
        for role in ("discharged", "charged")
    )
    return 1.0 * taken - given, "the counters of charge and discharge"


def _correlation(first: Array, second: Array) -> float:
    scale = np.sqrt(np.sum(first**2)) * np.sqrt(np.sum(second**2))
    return float(np.sum(first * second) / scale) if scale else 0.0


def _from_steps(current: Array, voltage: Array) -> float:
    """1 if voltage falls where current steps up, -1 if it rises, and 0 if that is not clear."""
    if not (peak := np.abs(current).max(initial=0)):
        return 0.0
    at_limit = np.minimum(voltage.max() - voltage, voltage - voltage.min()) < 0.05 * np.ptp(voltage)
    is_held = (
        at_limit
        & (np.abs(current) > 0.005 * peak)
        & (np.abs(np.diff(voltage, append=np.inf)) < 2e-3)
    )
    for lag in (1, 2, 4):  # Some testers log the voltage and the current a few rows apart.
        rise, answer = current[lag:] - current[:-lag], voltage[lag:] - voltage[:-lag]
        steps = np.abs(rise) > 0.1 * peak
        noise = np.median(np.abs(answer[~steps])) if not steps.all() else 0.0
        # Where a voltage is reached and held, the current falls while the voltage only finishes its course.
        steps &= ~(is_held[lag:] & (rise * current[lag:] < 0))
        steps[lag:] &= steps[:-lag] | (np.abs(answer[lag:]) > 2 * np.abs(answer[:-lag]))
        rise, answer = rise[steps], answer[steps]
        if steps.any() and abs(rise @ answer) / (rise @ rise) * peak > max(
            1e-3, 0.01 * np.ptp(voltage)
        ):
            score, stands_out = _correlation(rise, answer), np.abs(answer).max() > 5 * noise
            if (abs(score) > 0.6 and stands_out) or (
                lag < 4 and abs(score) > max(0.3, 5 / np.sqrt(steps.sum()))
            ):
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
    before, after = (
        voltage[np.maximum(first - 1, 0)],
        voltage[np.minimum(last + 1, voltage.size - 1)],
    )
    moves = voltage[last] - before
    moves[0] *= (
        first[0] > 0 or np.ptp(current[[0, last[0]]]) < 0.1 * np.abs(current).max()
    )  # It starts under load.
    if min(moves.max(), -moves.min()) > max(0.2, 0.4 * np.ptp(voltage)):
        return True
    # Smaller moves count if the load is large, and the voltage steps their way at its start and back at its end.
    signs = np.array(
        [
            moves,
            voltage[first] - before,
            np.where(last + 1 < voltage.size, voltage[last] - after, moves),
        ]
    )
    is_large = (
        np.minimum(np.abs(current[first]), np.abs(current[last])) > 0.2 * np.abs(current).max()
    )
    is_large &= last > first  # A single row may be logged out of step with its voltage.
    least = max(
        5e-3, 5 * np.median(np.abs(np.diff(voltage))[~loaded[1:] & ~loaded[:-1]].tolist() or 0.0)
    )
    return all((is_large & (way * signs > least).all(axis=0)).any() for way in (1, -1))


def _answers_both_ways(current: Array, voltage: Array) -> bool:
    """Whether many steps of a current of one sign move the voltage with them, and many against them."""
    if current.min(initial=0) < 0 < current.max(initial=0):
        return False
    for lag in (1, 2, 4):
        rise, answer = current[lag:] - current[:-lag], voltage[lag:] - voltage[:-lag]
        products = (rise * answer)[np.abs(rise) > 0.1 * np.abs(current).max(initial=0)]
        if products.size <= 10 or abs(products.sum()) >= 0.95 * np.abs(products).sum():
            return False
    return True


def _stated(table: Table, current: Array) -> Iterator[tuple[Array, str, float, float]]:
    """What each column says of the directions, its name, and the sign that current has on discharge and on charge."""
    for evidence in () if table.is_bdf else (_from_state, _from_counters):
        directions, reason = evidence(table)
        flows = [np.nan_to_num(current[directions == way]) for way in (1, -1)]
        least = 1e-3 * np.nanmax(np.abs(current))
        out, back = (
            flow.sum() / np.abs(flow).sum() if (np.abs(flow) > least).any() else 0.0
            for flow in flows
        )
        yield directions, reason, out, back


def discharge_positive(
    table: Table, time: Array, current: Array, voltage: Array, sign: str | None
) -> Array:
    """The current with our sign. The reason goes into the table's notes."""
    given = 0.0 if sign is None else sign_factor(sign)
    if not np.nan_to_num(current).any():
        return np.abs(current)
    known = np.isfinite(current) & np.isfinite(voltage)
    seen = 0.0 if given else _from_steps(current[known], voltage[known])
    for directions, reason, out, back in _stated(table, current):
        if out * back > 0.9:
            table.notes.append(
                f"Current has no sign in the file; its direction was taken from {reason}."
            )
            return 0.0 + np.abs(current) * held(directions)
        if not given and abs(out - back) > 0.5 and seen * (out - back) >= 0:
            return _noted(table, current, np.sign(out - back), reason)
    if given:
        return 0.0 + given * current
    remedy = f'{table.option("sign", "charge-positive")} or "discharge-positive"'
    if table.is_bdf:
        if seen > 0:
            table.doubt(
                f"BDF counts charging as positive, but the voltage answers the other way. Pass {remedy}."
            )
        return 0.0 - current
    if _looks_unsigned(current[known], voltage[known]):
        raise table.error(
            "current has one sign while the voltage shows both charge and discharge. Name the column that gives the "
            f"direction with {table.option('column', 'NAME', 'state')}, or pass {remedy} to read it as it is."
        )
    if _answers_both_ways(current[known], voltage[known]):
        table.doubt(
            "Current has one sign, but the voltage answers its steps both ways. If a column gives the direction, "
            f"name it with {table.option('column', 'NAME', 'state')}. Otherwise pass {remedy}."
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
    if drift and np.ptp(voltage[known]) < 0.03:
        taken = "positive" if drift > 0 else "negative"
        table.doubt(
            f"Only a slight drift of the voltage suggests that discharge is {taken}. Settle it with {remedy}."
        )
        return 0.0 + drift * current
    if drift:
        return _noted(table, current, drift, "the way the voltage drifts with the charge passed")
    table.doubt(
        f"Nothing shows the sign of current, so positive was taken as discharge. Settle it with {remedy}."
    )
    return 0.0 + current


def _noted(table: Table, current: Array, factor: float, reason: str) -> Array:
    table.notes.append(
        f"Discharge is {'positive' if factor > 0 else 'negative'} in the file, judging by {reason}."
    )
    return 0.0 + factor * current
