"""From a table to a profile of current or power, or to a vehicle's speed."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, Note, warn
from celltruth.data.profile import Profile
from celltruth.readers.clock import forward, read_time
from celltruth.readers.direction import discharge_positive, sign_factor
from celltruth.readers.kinds import ReadingKind
from celltruth.readers.table import Table


def load_role(table: Table) -> str:
    return next(role for role in ("current", "power", "rate") if role in table.roles)


def to_profile(
    table: Table, sign: str | None, peak: float | None, capacity: float | None, drop_backward: bool
) -> Profile:
    role = load_role(table)
    column, is_steps = (
        table[role],
        "duration" in table.roles and (table["time"].rank > 1 if "time" in table.roles else True),
    )
    if is_steps:
        durations = table.in_unit("duration", "s", "min", missing=False)
        if (durations < 0).any():
            raise table.error("a duration is negative.", int(np.argmax(durations < 0)))
        time = np.cumsum(durations)
    else:
        table, time = forward(table, read_time(table), drop_backward)
    if role == "rate":
        if capacity is None:
            raise table.error(
                f"{column.label!r} is a C-rate. Pass capacity= ({table.command} --capacity) in Ah."
            )
        load = capacity * table.values(column, missing=False)
    else:
        unit = "W" if role == "power" else "A"
        load = table.in_unit(role, unit, "m" + unit, missing=False)
    is_share = "percent" in column.unit
    if is_share and peak is None:
        text = f"{column.label!r} is a percentage. Pass its 100%, in W or A, as peak= (--peak)."
        raise FileError(Note(f"{table.source}: {text}", ReadingKind.PERCENTAGE_NEEDS_PEAK))
    if peak is not None:
        load = load * peak / (1.0 if is_share else np.abs(load).max() or 1.0)

    if "voltage" in table.roles:
        load = discharge_positive(table, time, load, table.values(table["voltage"]), sign)
    else:
        load = 0.0 + load * _sign(
            table, sign, np.sum(load * np.diff(time, prepend=0.0)) if is_share else 0.0
        )
        if assumed := [
            note for note in table.notes if "If it is not" in note
        ]:  # A profile keeps no notes.
            warn(f"{table.source}: {' '.join(assumed)}")
    if is_steps:
        time, load = np.insert(time, 0, 0.0), np.insert(load, 0, 0.0)
    # A cycler's ambient column is too often a dead or misplaced sensor to drive a simulation.
    ambient = (
        table.kelvin("ambient")
        if not is_steps and (table.is_bdf or "voltage" not in table.roles)
        else None
    )
    columns: dict[str, Any] = {"power" if role == "power" else "current": load}
    return Profile(
        time,
        **columns,
        ambient=ambient if ambient is not None and np.isfinite(ambient).all() else None,
    )


def _sign(table: Table, sign: str | None, net_share: float) -> float:
    """The factor to our sign where no voltage shows it. Tables in percent of peak are taken to discharge overall."""
    if sign is not None:
        return sign_factor(sign)
    if table.is_bdf:
        return -1.0
    stated = r"(?i)\bdischarg\w*(?: current| power)?\W+(?:is |as )?(posi|nega)tive|(posi|nega)tive\W+(?:\w+ ){0,2}discharg"
    if match := re.search(stated, table.title):
        return 1.0 if (match[1] or match[2]).lower() == "posi" else -1.0
    taken, other = (
        ("negative", "discharge-positive") if net_share < 0 else ("positive", "charge-positive")
    )
    table.notes.append(
        f"The file does not give the sign, so {taken} was taken as discharge. "
        f"If it is not, pass {replace(table, command='simulate or inspect --profile').option('sign', other)}."
    )
    return -1.0 if net_share < 0 else 1.0


def to_speed(table: Table, drop_backward: bool) -> tuple[Array, Array]:
    if not table["speed"].unit:
        raise table.error("speed has no unit. Name its column speed_kmh, speed_mph or speed_mps.")
    table, time = forward(table, read_time(table), drop_backward)
    return time, table.values(table["speed"], missing=False)
