"""From a table to logs."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from celltruth.data.log import Log
from celltruth.data.write import from_bdf
from celltruth.readers import fields
from celltruth.readers.clock import forward, read_time
from celltruth.readers.counter import read_counter
from celltruth.readers.direction import discharge_positive
from celltruth.readers.table import MAX_RECORDS, Table

_SUMMARY = re.compile(r"(?i)statis|summary|(step|cycle|idle)s?$")
_MAX_VOLTAGE, _MAX_CURRENT = (
    1000,
    1000,
)  # Beyond these a column without a unit is more likely in mV or mA.


def samples(table: Table, *roles: str) -> Table:
    """The table without its messages and summaries: the rows that have a number in none of these roles."""
    if table.is_bdf:
        return table
    keep = np.isfinite(table.raw(table[roles[0]]))
    for role in roles[1:]:
        keep[~keep] = np.isfinite(table.taken(~keep).raw(table[role]))
    if not keep.any():
        table.values(table[roles[0]], missing=False)
    for role in roles if not keep.all() else ():  # A number with a slip in it is no message.
        rest = table.taken(~keep)
        rest.taken(fields.matches(rest.text(table[role]), r"^\W*\d")).values(table[role])
    if not keep.all():
        table = table.taken(keep)
        table.notes.append(f"{(~keep).sum()} rows without {' or '.join(roles)} were left out.")
    return table


def records(tables: list[Table]) -> dict[str, Table]:
    """The separate tests in some tables, by name. A block that carries on the time of the last is part of it."""
    parts: list[Table] = []
    for table in tables:
        starts = np.flatnonzero(np.diff(table.blocks)) + 1
        if starts.size:
            time = read_time(table.taken(slice(None)))
            starts = starts[time[starts] < time[starts - 1]]
        if len(parts) + starts.size >= MAX_RECORDS:
            raise table.error(
                f"there are more than {MAX_RECORDS:,} records, which is the limit. Export it in parts."
            )
        parts += [
            table.taken(slice(start, end)) for start, end in pairwise([0, *starts, len(table)])
        ]
    if (
        len(parts) > 1
    ):  # A workbook's sheets of steps and cycles have columns like those of its samples.
        parts = [
            part for part in parts if not _SUMMARY.match(part.block_names[part.blocks[0]])
        ] or parts
    names = [part.block_names[part.blocks[0]] for part in parts]
    if len(set(names)) < len(names):
        names = [f"{name} {index}".strip() for index, name in enumerate(names)]
    return dict(zip(names, parts, strict=True))


def to_log(table: Table, name: str, sign: str | None, drop_backward: bool) -> Log:
    table, time = forward(table, read_time(table), drop_backward)
    if "percent" in table["current"].unit:
        raise table.error(f"{table['current'].label!r} is a percentage, and a log needs amperes.")
    current, voltage = table.in_unit("current", "A", "mA"), table.in_unit("voltage", "V", "mV")
    for role, values, limit, unit in (
        ("voltage", voltage, _MAX_VOLTAGE, "V"),
        ("current", current, _MAX_CURRENT, "A"),
    ):
        if np.isnan(values).all() and not table.is_bdf:
            raise table.error(
                f"{table[role].label!r} is empty. Name another with {table.option('column', 'NAME', role)}."
            )
        if not table[role].unit and (peak := np.fmax.reduce(np.abs(values))) > limit:
            raise table.error(
                f"{table[role].label!r} has no unit and reaches {peak:g}. "
                f'Pass {table.option("unit", "m" + unit, role)}, or "{unit}".'
            )
    current = discharge_positive(table, time, current, voltage, sign)
    counter = read_counter(table, time, current)
    truth = dict(
        from_bdf(
            label[5:], table.values(replace(table["voltage"], index=index, label=label, factor=1.0))
        )
        for index, label in enumerate(table.names)
        if table.is_bdf and label.lower().startswith("true ")
    )
    temperatures = table.kelvin("temperature"), table.kelvin("ambient")
    return Log(
        time,
        current,
        voltage,
        *temperatures,
        counter,
        truth=truth,
        name=name,
        notes=tuple(table.notes),
    )
