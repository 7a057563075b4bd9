"""Turn the tables of a file into impedance spectra. A sweep is one pass over the frequencies."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from celltruth.core.arrays import Array, ComplexArray, IntArray
from celltruth.core.errors import FileError, Note, unknown
from celltruth.core.units import MILLI
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.spectrum import Spectrum
from celltruth.readers import limits, vendors
from celltruth.readers.choose_tables import OpenedFile, note_saved_assumptions
from celltruth.readers.electrodes import cell_impedance
from celltruth.readers.file_table import FileTable, unit_argument
from celltruth.readers.labels import TableKind, words
from celltruth.readers.measurements import measured_values, read_measurement
from celltruth.readers.parse_numbers import matches
from celltruth.readers.records import only_samples
from celltruth.readers.sweep_conditions import sweep_soc, sweep_temperature, sweep_voltage

# The conventions that a user can name, each with its factor to our sign of the imaginary part.
IMPEDANCE_SIGNS = {"capacitive-negative": 1.0, "capacitive-positive": -1.0}

_MIN_POINTS_PER_SWEEP = 4  # A column that changes more often than this does not number sweeps.

# A spectrum is mirrored only if all of these hold.
_MIN_SEGMENTS = 4
_MIN_REAL_RANGE = 0.02  # This is a fraction of the largest real part.
_MIN_ANTICLOCKWISE_FRACTION = 0.6
_MIN_ANTICLOCKWISE_AREA_RATIO = 9


def all_spectra(file: OpenedFile, sign: str | None) -> list[Spectrum]:
    """Return a spectrum for each sweep of a file, or raise a ``FileError`` if it has none."""
    spectra = spectra_in(file.source, file.tables_of(TableKind.SPECTRUM), sign)
    if not spectra:
        text = f"{file.source} has no row with a frequency above zero, so it holds no spectrum."
        raise FileError(Note(text, ReadingKind.NO_DATA))
    return spectra


def spectra_in(source: str, tables: list[FileTable], sign: str | None) -> list[Spectrum]:
    """Return a spectrum for each sweep in some tables. There may be none."""
    spectra = [spectrum for table in tables for spectrum in _spectra_of_table(table, sign)]
    if len(spectra) == 1:
        return spectra
    return [
        replace(spectrum, name=f"{source}, sweep {index}") for index, spectrum in enumerate(spectra)
    ]


def chosen_sweep(spectra: list[Spectrum], sweep: int | None) -> Spectrum:
    """Return one sweep of a file by its position. Without a position, return all as one."""
    source = spectra[0].name.removesuffix(", sweep 0")
    if sweep is None:
        return spectra[0] if len(spectra) == 1 else _joined(spectra, source)
    if not isinstance(sweep, int | np.integer) or not -len(spectra) <= sweep < len(spectra):
        text = f"{source} has no sweep {sweep!r:.40}. Choose from 0 to {len(spectra) - 1}."
        raise FileError(Note(text, ReadingKind.NEEDS_SWEEP))
    return spectra[sweep]


def _joined(spectra: list[Spectrum], name: str) -> Spectrum:
    note = Note(f"{len(spectra)} sweeps were joined.", ReadingKind.SWEEPS_JOINED)
    return Spectrum(
        np.concatenate([spectrum.frequency for spectrum in spectra]),
        np.concatenate([spectrum.impedance for spectrum in spectra]),
        soc=_if_all_equal(spectrum.soc for spectrum in spectra),
        voltage=_if_all_equal(spectrum.voltage for spectrum in spectra),
        temperature=_if_all_equal(spectrum.temperature for spectrum in spectra),
        name=name,
        notes=(*spectra[0].notes, note),
    )


def _if_all_equal(values: Iterable[float | None]) -> float | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _spectra_of_table(table: FileTable, sign: str | None) -> list[Spectrum]:
    if sign is not None and sign not in list(IMPEDANCE_SIGNS):
        raise unknown("sign", sign, IMPEDANCE_SIGNS)
    roles = ("frequency", "real" if "real" in table.roles else "modulus")
    if not any(matches(table.text(table[role]), r"\d").any() for role in roles):
        return []  # Some testers export these columns in every test, and leave them empty.
    table = only_samples(table, *roles)
    # A row whose frequency is zero is a sample of direct current.
    table = table.select(table.values(table["frequency"], allow_missing=False) > 0)
    if not len(table):
        return []

    if not table["frequency"].unit:
        table.note_assumed_unit("frequency")
    frequency = table.values(table["frequency"])
    impedance, is_one_electrode = _read_impedance(table, frequency, sign)
    starts = _starts_of_later_sweeps(table, frequency)
    limits.check_limit(table.source, starts.size + 1, limits.MAX_RECORDS, "sweeps")

    spectra = []
    for start, end in pairwise([0, *starts, len(table)]):
        sweep = table.select(slice(start, end))
        note_saved_assumptions(sweep, sign)
        spectrum = Spectrum(
            frequency[start:end],
            impedance[start:end],
            temperature=sweep_temperature(sweep),
            soc=sweep_soc(sweep),
            voltage=sweep_voltage(sweep, is_one_electrode),
            parts=_read_parts(sweep),
            name=table.source,
            notes=tuple(sweep.notes),  # This comes last, since the calls above add notes.
        )
        spectra.append(spectrum)
    return spectra


def _read_impedance(
    table: FileTable, frequency: Array, sign: str | None
) -> tuple[ComplexArray, bool]:
    """Return the impedance in ohm, and whether it is that of one electrode alone.

    Its imaginary part is negative where it is capacitive.
    """
    if "real" in table.roles and "imaginary" in table.roles:
        size_column = table["real"]
        sign_column = table["imaginary"]
        real, imaginary = _from_real_and_imaginary(table)
    else:
        size_column = table["modulus"]
        sign_column = table["phase"]
        real, imaginary = _from_modulus_and_phase(table)
    impedance, is_one_electrode = cell_impedance(table, real + 1j * imaginary)

    if size_column.unit.endswith("2"):  # The unit is ohm cm2 or ohm m2.
        table.note(
            ReadingKind.IMPEDANCE_PER_AREA,
            f"{size_column.label!r} is for a unit of area, and was kept so.",
        )
    if sign is not None:
        # The user describes the numbers in the file, so a minus in the label is undone.
        if IMPEDANCE_SIGNS[sign] * sign_column.factor < 0:
            impedance = impedance.conj()
    elif not table.is_bdf and _is_mirrored(frequency, impedance.real, impedance.imag):
        table.note_and_warn(
            ReadingKind.MIRRORED_IMPEDANCE,
            "The arcs lie on the wrong side of the real axis, "
            f"so the sign of {sign_column.label!r} was reversed. "
            'Settle it with sign="capacitive-negative" or "capacitive-positive".',
        )
        impedance = impedance.conj()
    # Adding zero turns a negative zero into a plain one.
    return impedance + 0j, is_one_electrode


def _from_real_and_imaginary(table: FileTable) -> tuple[Array, Array]:
    default_factor = _factor_for_missing_unit(table)
    parts = []
    for role in "real", "imaginary":
        values = measured_values(table, role, allow_missing=False)
        parts.append(values if table[role].unit else values * default_factor)
    real, imaginary = parts
    return real, imaginary


def _factor_for_missing_unit(table: FileTable) -> float:
    """Return the factor to ohm for a part without a unit. The other part's unit serves first."""
    for column in table["real"], table["imaginary"]:
        if column.unit:
            return abs(column.factor)
    if vendors.is_digatron_impedance(words(table["real"].label), words(table["imaginary"].label)):
        table.note(
            ReadingKind.IMPEDANCE_UNIT_FROM_VENDOR,
            "Impedance was read in milliohm, as Digatron writes it.",
        )
        return MILLI
    vendor = vendors.ohm_vendor(map(words, table.labels))
    if vendor is not None:
        text = f"Impedance was read in ohm, as {vendor} writes it."
        table.note(ReadingKind.IMPEDANCE_UNIT_FROM_VENDOR, text)
        return 1.0
    table.note(
        ReadingKind.ASSUMED_IMPEDANCE_UNIT,
        "Impedance has no unit and was read in ohm. "
        f"If it is not, pass for example {unit_argument('real', 'mohm')}.",
    )
    return 1.0


def _from_modulus_and_phase(table: FileTable) -> tuple[Array, Array]:
    modulus = read_measurement(table, "modulus", allow_missing=False)
    phase = np.radians(read_measurement(table, "phase", allow_missing=False))
    return modulus * np.cos(phase), modulus * np.sin(phase)


def _is_mirrored(frequency: Array, real: Array, imaginary: Array) -> bool:
    """Return whether the curve clearly turns anticlockwise as the frequency rises.

    Every passive arc turns clockwise: where its imaginary part is negative, its real part falls
    with frequency. The area between such a segment and the real axis is counted as positive.
    """
    real_change = np.diff(real) * np.sign(np.diff(frequency))
    areas = real_change * (imaginary[1:] + imaginary[:-1])
    if areas.size < _MIN_SEGMENTS or np.ptp(real) <= _MIN_REAL_RANGE * np.abs(real).max():
        return False
    is_anticlockwise = areas < 0
    anticlockwise_area = -areas[is_anticlockwise].sum()
    clockwise_area = areas[~is_anticlockwise].sum()
    return bool(
        is_anticlockwise.mean() > _MIN_ANTICLOCKWISE_FRACTION
        and anticlockwise_area > _MIN_ANTICLOCKWISE_AREA_RATIO * clockwise_area
    )


def _starts_of_later_sweeps(table: FileTable, frequency: Array) -> IntArray:
    """Return the rows where the header repeats, a count or the SOC changes, or frequency jumps."""
    is_start = np.diff(table.blocks) != 0
    if "sweep" in table.roles and table["sweep"].is_first_rank:
        # The file numbers its sweeps, so nothing needs to be guessed.
        return np.flatnonzero(is_start | table.changes("sweep")) + 1

    for role in "sweep", "soc":
        if role in table.roles:
            changes = table.changes(role)
            if changes.sum() < len(table) / _MIN_POINTS_PER_SWEEP:
                is_start |= changes

    # If most steps go one way, a step back over half of the range starts a new sweep.
    log_frequency = np.log(frequency)
    steps = np.diff(log_frequency)
    mean_direction = np.sign(steps).sum() / max(np.count_nonzero(steps), 1)
    if abs(mean_direction) > 0.5:
        is_start |= steps * np.sign(mean_direction) < -np.ptp(log_frequency) / 2
    return np.flatnonzero(is_start) + 1


def _read_parts(sweep: FileTable) -> dict[str, ComplexArray]:
    """Return the parts of the impedance by name, from the columns that ``write_spectra`` makes."""
    parts = {}
    for real_index, real_label in enumerate(sweep.labels):
        title = real_label.removesuffix(" Real Impedance / ohm")
        imaginary_label = f"{title} Imaginary Impedance / ohm"
        if title == real_label or imaginary_label not in sweep.labels:
            continue
        real = sweep.raw_numbers(sweep.column_at(real_index))
        imaginary = sweep.raw_numbers(sweep.column_at(sweep.labels.index(imaginary_label)))
        if np.isfinite(real).all():
            parts[title.lower().replace(" ", "_")] = real + 1j * imaginary
    return parts
