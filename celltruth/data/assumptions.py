"""List what a reader assumed about some data, and test it against what is known of the cell.

A reader knows only the file. A function that uses the data often knows the cell too, so it calls
``check_assumptions`` once for each log, profile or spectrum that it is given.
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from celltruth.core.errors import Note, kind_of, warn
from celltruth.core.units import MILLI, unit_factors
from celltruth.data.log import Log
from celltruth.data.plausible import is_mostly_above, settled_in_log, settled_in_spectrum
from celltruth.data.profile import Profile
from celltruth.data.reading_kinds import ASSUMPTIONS, DOUBTS, ReadingKind
from celltruth.data.spectrum import Spectrum
from celltruth.data.unit_evidence import (
    MAX_CAPACITY,
    MAX_RESISTANCE_CAPACITY,
    MIN_RESISTANCE_CAPACITY,
    Evidence,
    KnownCell,
    OcvFunction,
    gather_evidence,
)

Data = Log | Profile | Spectrum
AnyData = TypeVar("AnyData", bound=Data)

# The units that a column without a unit may have. The first of each is the one that was assumed.
_UNITS = {
    "time": unit_factors("s", "min", "h", "ms", "d"),
    "current": unit_factors("A", "mA"),
    "power": unit_factors("W", "mW", "kW"),
}
_KINDS = {
    "time": ReadingKind.ASSUMED_TIME_UNIT,
    "current": ReadingKind.ASSUMED_CURRENT_UNIT,
    "power": ReadingKind.ASSUMED_POWER_UNIT,
}

_SETTLED_BY_SIZE = (
    ReadingKind.ASSUMED_VOLTAGE_UNIT,
    ReadingKind.ASSUMED_TEMPERATURE_UNIT,
    ReadingKind.ASSUMED_FREQUENCY_UNIT,
    ReadingKind.ASSUMED_PHASE_UNIT,
)

_TYPICAL_C_RATE = 0.5
_TYPICAL_RESISTANCE_CAPACITY = 0.1  # ohm Ah


@dataclass(frozen=True)
class _Doubt:
    """One or more sentences about an assumption that the data do not confirm."""

    kind: ReadingKind
    text: str
    is_contradicted: bool = False


def list_assumptions(data: object) -> tuple[Note, ...]:
    """Return what a reader had to assume about a log, profile or spectrum.

    Notes of what the file itself shows are left out. Anything that was not read from a file, such
    as a protocol, has no assumptions.
    """
    if not isinstance(data, Data):
        return ()
    notes = [note for note in data.notes if isinstance(note, Note)]
    return tuple(note for note in notes if note.kind in ASSUMPTIONS)


def without_notes(data: AnyData, kinds: Collection[ReadingKind]) -> AnyData:
    """Return the data without the notes of some kinds, so that nothing warns of those again."""
    notes = tuple(note for note in data.notes if kind_of(note) not in kinds)
    return data if notes == data.notes else replace(data, notes=notes)


def check_assumptions(
    data: object,
    capacity: float | None = None,
    ocv: OcvFunction | None = None,
    *,
    only_contradicted: bool = False,
) -> Note | None:
    """Give one ``CelltruthWarning`` if the data do not confirm what their reader assumed.

    Args:
        data: A log, profile or spectrum. Anything else passes, and so do data with no assumptions.
        capacity: The cell's capacity in Ah. Never pass one that was fitted to these data, since
            it would confirm any unit.
        ocv: Gives the cell's open-circuit voltage in V for an array of states of charge. It is
            called only if there is something to test.
        only_contradicted: Whether to pass what is neither confirmed nor contradicted. This is for
            a caller that shows ``list_assumptions`` to the user anyway.

    Returns:
        The text of the warning, with its kind, or None if there was none.
    """
    note = unconfirmed_assumptions(data, capacity, ocv, only_contradicted=only_contradicted)
    if note is None:
        return None
    note = with_source(note, data)
    warn(note)
    return note


def with_source(note: Note, data: object) -> Note:
    """Return a note that starts with the name of the data that it is about."""
    source = getattr(data, "name", "") or f"The {type(data).__name__.lower()}"
    return Note(f"{source}: {note}", note.kind)


def unconfirmed_assumptions(
    data: object,
    capacity: float | None = None,
    ocv: OcvFunction | None = None,
    *,
    only_contradicted: bool = False,
) -> Note | None:
    """Return the note of ``check_assumptions`` without the data's name, and do not warn."""
    notes = list_assumptions(data)
    if not notes or not isinstance(data, Data):
        return None
    cell = KnownCell(capacity, ocv)
    if isinstance(data, Spectrum):
        doubts = _doubts_of_spectrum(data, notes, capacity)
    else:
        doubts = _doubts_of_time_and_load(data, notes, cell)
    if isinstance(data, Log):
        doubts += _doubts_of_measurements(data, notes, cell)
    doubts += [doubt for kind in DOUBTS for doubt in _as_noted(notes, kind)]

    if only_contradicted:
        doubts = [doubt for doubt in doubts if doubt.is_contradicted]
    if not doubts:
        return None
    kinds = {doubt.kind for doubt in doubts}
    kind = doubts[0].kind if len(kinds) == 1 else ReadingKind.SEVERAL_ASSUMPTIONS
    return Note(" ".join(doubt.text for doubt in doubts), kind)


def _as_noted(notes: tuple[Note, ...], kind: ReadingKind) -> list[_Doubt]:
    """Return the notes of one kind as doubts, in the reader's own words."""
    return [_Doubt(kind, note) for note in notes if kind_of(note) is kind]


def _doubts_of_time_and_load(
    data: Log | Profile, notes: tuple[Note, ...], cell: KnownCell
) -> list[_Doubt]:
    """Try every unit that the time and the load could have, and compare with those assumed."""
    roles = [role for role, kind in _KINDS.items() if _as_noted(notes, kind)]
    if not roles:
        return []
    evidence = _evidence(data, cell)
    if evidence is None:
        # Where no charge moves, the unit of the load does not matter.
        return _as_noted(notes, _KINDS["time"])

    assumed, *others = itertools.product(*(_UNITS[role] for role in roles))
    readings = {units: _in_units(evidence, roles, units) for units in others}
    possible = [units for units in others if cell.objection(readings[units]) is None]
    usual = [units for units in possible if cell.is_usual(readings[units])]

    objection = cell.objection(evidence)
    if not usual and evidence.counter_ratio is not None:
        return []  # The tester's counter confirms the units, even if the cell does not fit.
    if objection is not None:
        best = min(usual or possible, key=lambda one: _oddness(readings[one], cell), default=None)
        return [_contradiction(roles, assumed, best, objection)]

    rivals = usual if cell.is_usual(evidence) else possible
    doubts = []
    for index, role in enumerate(roles):
        if any(units[index] != assumed[index] for units in rivals):
            doubts += _as_noted(notes, _KINDS[role])
    if doubts:
        text = (
            "The data cannot confirm this. "
            f"As read, they last {evidence.duration:.6g} s and span {evidence.charge:.3g} Ah."
        )
        doubts.append(_Doubt(doubts[0].kind, text))
    return doubts


def _evidence(data: Log | Profile, cell: KnownCell) -> Evidence | None:
    if isinstance(data, Log):
        has_sure_counter = not _as_noted(list_assumptions(data), ReadingKind.ASSUMED_COUNTER_UNIT)
        counter = data.counter if has_sure_counter else None
        return gather_evidence(data.time, data.current, data.voltage, counter)
    if data.power is not None:
        return gather_evidence(data.time, data.power / cell.usual_voltage)
    return None if data.current is None else gather_evidence(data.time, data.current)


def _in_units(evidence: Evidence, roles: list[str], units: tuple[str, ...]) -> Evidence:
    factors = {role: _UNITS[role][unit] for role, unit in zip(roles, units, strict=True)}
    load_factor = factors.get("current", factors.get("power", 1.0))
    return evidence.in_units(factors.get("time", 1.0), load_factor)


def _oddness(evidence: Evidence, cell: KnownCell) -> float:
    """Return by how many decades a reading differs from a typical test."""
    capacity = cell.capacity_for(evidence)
    if capacity is None:
        return 0.0
    ratios = [evidence.load_current / capacity / _TYPICAL_C_RATE]
    if evidence.ohmic_drop is not None:
        resistance = evidence.ohmic_drop / evidence.load_current
        ratios = [resistance * capacity / _TYPICAL_RESISTANCE_CAPACITY]
    # A test seldom moves a tiny part of the capacity, and most cells hold about 1 Ah.
    ratios.append(capacity if cell.capacity is None else evidence.charge / capacity)
    return float(np.abs(np.log10(ratios)).sum())


def _contradiction(
    roles: list[str], assumed: tuple[str, ...], best: tuple[str, ...] | None, objection: str
) -> _Doubt:
    read_in = dict(zip(roles, assumed, strict=True))
    if best is None:
        examples = {role: list(_UNITS[role])[1] for role in roles}
        remedy = (
            "No other unit fits either, so check that this is the right cell. "
            f"Units are set with, for example, {_units_argument(examples)}."
        )
    else:
        fitting = dict(zip(roles, best, strict=True))
        changed = {role: unit for role, unit in fitting.items() if unit != read_in[role]}
        read_in = {role: read_in[role] for role in changed}
        remedy = (
            f"The data fit {_in_words(changed)}. Read the file with {_units_argument(changed)}."
        )
    kind = _KINDS[next(iter(read_in))] if len(read_in) == 1 else ReadingKind.SEVERAL_ASSUMPTIONS
    text = f"The file gives no unit, so {_in_words(read_in)} was assumed. But then {objection}."
    return _Doubt(kind, f"{text} {remedy}", is_contradicted=True)


def _in_words(units: dict[str, str]) -> str:
    return " with ".join(f"{role} in {unit}" for role, unit in units.items())


def _units_argument(units: dict[str, str]) -> str:
    entries = ", ".join(f'"{role}": "{unit}"' for role, unit in units.items())
    return f"units={{{entries}}}"


def _doubts_of_measurements(log: Log, notes: tuple[Note, ...], cell: KnownCell) -> list[_Doubt]:
    """Return the assumed units of voltage and temperature that their sizes do not confirm."""
    settled = settled_in_log(log.voltage, log.temperature, log.ambient)
    if not is_mostly_above(log.voltage, 2 * cell.usual_voltage):
        settled.add(ReadingKind.ASSUMED_VOLTAGE_UNIT)  # The cell's OCV is that of a pack.
    return _unsettled(notes, settled)


def _unsettled(notes: tuple[Note, ...], settled: set[ReadingKind]) -> list[_Doubt]:
    kinds = [kind for kind in _SETTLED_BY_SIZE if kind not in settled]
    return [doubt for kind in kinds for doubt in _as_noted(notes, kind)]


def _doubts_of_spectrum(
    spectrum: Spectrum, notes: tuple[Note, ...], capacity: float | None
) -> list[_Doubt]:
    settled = settled_in_spectrum(spectrum.frequency, spectrum.impedance, spectrum.temperature)
    doubts = _unsettled(notes, settled)

    assumed_ohm = _as_noted(notes, ReadingKind.ASSUMED_IMPEDANCE_UNIT)
    if not assumed_ohm:
        return doubts
    resistance = float(np.abs(spectrum.impedance).min())
    if capacity is None:
        milliohm_fits = MILLI * resistance * MAX_CAPACITY > _TYPICAL_RESISTANCE_CAPACITY
        return doubts + assumed_ohm if milliohm_fits else doubts
    if resistance * capacity > MAX_RESISTANCE_CAPACITY:
        text = (
            "The file gives no unit, so impedance in ohm was assumed. But then a cell of "
            f"{capacity:.3g} Ah would have a resistance of {resistance:.3g} ohm. The data fit "
            f"impedance in mohm. Read the file with {_units_argument({'real': 'mohm'})}."
        )
        return [_Doubt(ReadingKind.ASSUMED_IMPEDANCE_UNIT, text, is_contradicted=True), *doubts]
    milliohm_fits = MILLI * resistance * capacity > MIN_RESISTANCE_CAPACITY
    return doubts + assumed_ohm if milliohm_fits else doubts
