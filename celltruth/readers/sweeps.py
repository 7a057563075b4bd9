"""From a table to impedance spectra."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import unknown
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.spectrum import Spectrum
from celltruth.readers import fields
from celltruth.readers.cycler import samples
from celltruth.readers.labels import words
from celltruth.readers.table import MAX_RECORDS, Table

SIGNS = {"capacitive-negative": 1.0, "capacitive-positive": -1.0}


def to_spectra(table: Table, sign: str | None) -> list[Spectrum]:
    """Each sweep of a table. Rows without a frequency above zero are DC samples, and are passed over."""
    if sign is not None and sign not in list(SIGNS):
        raise unknown("sign", sign, SIGNS)
    measure = "real" if "real" in table.roles else "modulus"
    if not any(
        fields.matches(table.text(table[role]), r"\d").any() for role in ("frequency", measure)
    ):
        return []
    table = samples(table, "frequency", measure)
    table = table.taken(table.values(table["frequency"], missing=False) > 0)
    if not len(table):
        return []
    frequency = table.in_unit("frequency", "Hz", "kHz")
    impedance = _impedance(table, frequency, sign)
    spectra, starts = [], _starts(table, frequency)
    if starts.size >= MAX_RECORDS:
        raise table.error(
            f"there are more than {MAX_RECORDS:,} sweeps, which is the limit. Export it in parts."
        )
    for start, end in pairwise([0, *starts, len(table)]):
        rows = slice(start, end)
        sweep = table.taken(rows)
        known = {**_conditions(sweep), "parts": _parts(sweep)}
        spectra.append(
            Spectrum(
                frequency[rows],
                impedance[rows],
                **known,
                name=table.source,
                notes=tuple(sweep.notes),
            )
        )
    return spectra


def _impedance(table: Table, frequency: Array, sign: str | None) -> Any:
    if {"real", "imaginary"} <= set(table.roles):
        first, second = table["real"], table["imaginary"]
        scales = [abs(column.factor) for column in (first, second) if column.unit]
        is_digatron = re.fullmatch("z ?real ?1 z ?img ?1", words(f"{first.label} {second.label}"))
        if not scales and is_digatron:
            table.notes.append("Impedance was read in milliohm, as Digatron writes it.")
        elif not scales:
            table.notes.append(
                "Impedance has no unit and was read in ohm. "
                f"If it is not, pass for example {table.option('unit', 'mohm', 'real')}."
            )
        scale = scales[0] if scales else 1e-3 if is_digatron else 1.0
        real, imaginary = (
            table.values(c, missing=False) * (1.0 if c.unit else scale) for c in (first, second)
        )
    else:
        first, second = table["modulus"], table["phase"]
        modulus = table.in_unit("modulus", "ohm", "mohm", missing=False)
        angle = np.radians(table.in_unit("phase", "degrees", "rad", missing=False))
        real, imaginary = modulus * np.cos(angle), modulus * np.sin(angle)
    if first.unit.endswith("2"):
        table.notes.append(f"{first.label!r} is for a unit of area, and was kept so.")
    if sign is not None:
        return real + 1j * imaginary * SIGNS[sign] * np.sign(second.factor)
    if not table.is_bdf and _is_mirrored(frequency, real, imaginary):
        table.doubt(
            f"The arcs lie on the wrong side of the real axis, so the sign of {second.label!r} was reversed. "
            f'Settle it with {table.option("sign", "capacitive-negative")} or "capacitive-positive".'
        )
        imaginary = -imaginary
    return real + 1j * imaginary


def _is_mirrored(frequency: Array, real: Array, imaginary: Array) -> bool:
    """Every passive arc turns clockwise: its real part falls with frequency where its imaginary part is negative."""
    turns = np.diff(real) * np.sign(np.diff(frequency)) * (imaginary[1:] + imaginary[:-1])
    wrong = turns < 0
    clear = turns.size >= 4 and np.ptp(real) > 0.02 * np.abs(real).max() and wrong.mean() > 0.6
    return bool(clear and -turns[wrong].sum() > 9 * turns[~wrong].sum())


def _starts(table: Table, frequency: Array) -> Any:
    """Where a new sweep starts: the header is repeated, a count or the SOC changes, or the frequency jumps back."""

    def changes(role: str) -> Any:
        return np.diff(np.nan_to_num(table.raw(table[role]))) != 0

    starts = np.diff(table.blocks) != 0
    if "sweep" in table.roles and table["sweep"].rank <= 0:
        return np.flatnonzero(starts | changes("sweep")) + 1
    for role in ("sweep", "soc"):
        if role in table.roles and changes(role).sum() < len(table) / 4:
            starts |= changes(role)
    steps = np.diff(np.log(frequency))
    trend = np.sign(steps).sum() / max(np.count_nonzero(steps), 1)
    if abs(trend) > 0.5:
        starts |= steps * np.sign(trend) < -0.5 * np.ptp(np.log(frequency))
    return np.flatnonzero(starts) + 1


def _first(values: Array | None) -> float | None:
    known = np.empty(0) if values is None else values[np.isfinite(values)]
    return float(known[0]) if len(known) else None


def _conditions(table: Table) -> dict[str, Any]:
    """SOC, rest voltage and temperature at the start of a sweep, from columns, the title or the file's name."""
    soc, voltage, counter = (
        _first(table.raw(table[role]) * table[role].factor) if role in table.roles else None
        for role in ("soc", "voltage" if "voltage" in table.roles else "bias", "counter")
    )
    temperature = _first(table.kelvin("temperature"))
    temperature = _first(table.kelvin("ambient")) if temperature is None else temperature
    if soc is not None and not table["soc"].unit:
        whole = table.cells(table["soc"].index)
        in_percent = (
            np.fmax.reduce(replace(table, rows=np.arange(len(whole))).raw(table["soc"])) > 1.5
        )
        soc /= 100 if in_percent else 1
    nominal = re.search(r"(?i)nominal capacity\W+(\d+(?:[.,]\d+)?)", table.title)
    capacity = float(nominal[1].replace(",", ".")) if nominal else 0.0
    if soc is None and counter is not None and capacity and -1.2 * capacity <= counter <= 0:
        soc = 1 + counter / capacity
        table.notes.append(
            f"SOC assumes that {table['counter'].label!r} counts from full, out of {capacity:g} Ah."
        )
    name = Path(table.source).stem
    match = re.search(
        r"(?i)(?<![a-z\d])(100|\d\d?)(?:%|pct|)soc|soc[ _=-]?(100|\d\d?(?:\.\d+)?)(?![\dp])", name
    )
    if soc is None and match and not table.is_bdf:
        value = match[1] or match[2]
        soc = float(value) / (1 if value.startswith("0.") else 100)
        table.notes.append(f"SOC {soc:.0%} was taken from the file's name.")
    match = re.search(
        r"(?i)(?:(?<![a-z\d])([-nm]))?(?<![\d.])(\d\d?(?:\.\d+)?) ?(?:deg_?|°)C", name
    )
    if temperature is None and match and not table.is_bdf:
        temperature = ZERO_CELSIUS + float(match[2]) * (-1 if match[1] else 1)
        table.notes.append(f"{temperature - ZERO_CELSIUS:g} °C was taken from the file's name.")
    return {
        "soc": soc,
        "voltage": voltage if table.is_bdf else voltage or None,
        "temperature": temperature,
    }


def _parts(table: Table) -> dict[str, Any]:
    """The parts of the impedance, as we write them."""
    parts = {}
    for index, label in enumerate(table.names):
        name = label.removesuffix(" Real Impedance / ohm")
        if name != label and (partner := f"{name} Imaginary Impedance / ohm") in table.names:
            real, imaginary = (
                table.raw(replace(table["frequency"], index=at))
                for at in (index, table.names.index(partner))
            )
            if np.isfinite(real).all():
                parts[name.lower().replace(" ", "_")] = real + 1j * imaginary
    return parts
