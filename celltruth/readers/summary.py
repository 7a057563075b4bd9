"""What a file holds, as ``celltruth inspect`` reports it."""

from typing import TypedDict

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, unknown, warn, with_prefix
from celltruth.core.files import PathLike
from celltruth.core.units import SECONDS_PER_HOUR
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.data.spectrum import Spectrum
from celltruth.readers.choose_tables import OpenedFile, is_headerless_spectrum
from celltruth.readers.current_sign import CURRENT_SIGNS
from celltruth.readers.labels import Choices, TableKind
from celltruth.readers.logs import one_log
from celltruth.readers.spectra import IMPEDANCE_SIGNS, all_spectra, chosen_sweep, spectra_in


class SweepSummary(TypedDict):
    """The size of one sweep, and its SOC, its voltage in V and its temperature in K."""

    points: int
    soc: float | None
    voltage: float | None
    temperature: float | None


# The keys are those of ``celltruth inspect --json``. Which are present depends on the file.
FileSummary = dict[str, float | list[float] | list[str] | list[SweepSummary] | None]


def contents(
    path: PathLike,
    choices: Choices,
    record: str | int | None,
    sweep: int | None,
    sign: str | None,
    drop_backward: bool,
) -> tuple[Log | None, list[Spectrum]]:
    """Return the log and the sweeps of a file that holds either, or both.

    ``sign`` may name a convention for current or for impedance, and applies to that one only.
    """
    all_signs = CURRENT_SIGNS | IMPEDANCE_SIGNS
    if sign is not None and sign not in all_signs:
        raise unknown("sign", sign, all_signs)
    current_sign = sign if sign in CURRENT_SIGNS else None
    impedance_sign = sign if sign in IMPEDANCE_SIGNS else None

    file = OpenedFile(path, choices)
    has_log = bool(file.labelled_as(TableKind.LOG))
    spectra = []
    if has_log:
        spectra = spectra_in(file.source, file.labelled_as(TableKind.SPECTRUM), impedance_sign)
    elif any("frequency" in table.roles or is_headerless_spectrum(table) for table in file.tables):
        spectra = all_spectra(file, impedance_sign)

    log = None
    if has_log or not spectra:
        try:
            log = one_log(file, record, current_sign, drop_backward)
        except FileError as error:
            if not spectra or record is not None:
                raise
            # The warning keeps the error's kind, which says how the log could be read too.
            warn(with_prefix("Only the spectrum was read. ", error).args[0])
    if spectra and sweep is not None:
        spectra = [chosen_sweep(spectra, sweep)]
    return log, spectra


def summarise(log: Log | None, spectra: list[Spectrum]) -> FileSummary:
    """Return plain numbers and lists that describe a file's contents, in SI units and Ah."""
    summary: FileSummary = {}
    notes: list[str] = []
    if log:
        summary |= _summarise_log(log)
        notes += log.notes
    if spectra:
        summary |= _summarise_spectra(spectra)
        notes += [note for spectrum in spectra for note in spectrum.notes]
    summary["notes"] = list(dict.fromkeys(notes))  # Each note is listed once.
    return summary


def summarise_profile(profile: Profile) -> FileSummary:
    """Return plain numbers that describe a profile, in SI units."""
    summary: FileSummary = {"rows": len(profile), "duration_s": profile.duration}
    summary |= _extremes(profile.control, profile.load)
    summary["notes"] = list(profile.notes)
    return summary


def _summarise_log(log: Log) -> FileSummary:
    summary: FileSummary = {"rows": len(log), "duration_s": float(log.time[-1] - log.time[0])}
    summary |= _extremes("voltage", log.voltage)
    summary |= _extremes("current", log.current)
    if log.temperature is not None:
        summary |= _extremes("temperature", log.temperature)

    has_current = np.isfinite(log.current)
    coulombs = np.trapezoid(log.current[has_current], log.time[has_current])
    summary["discharged_ah"] = float(coulombs / SECONDS_PER_HOUR)
    if log.counter is not None:
        counts = log.counter[np.isfinite(log.counter)]
        if counts.size:
            summary["counter_ah"] = float(counts[-1] - counts[0])
    summary["columns"] = list(log.columns)
    return summary


def _extremes(name: str, values: Array) -> FileSummary:
    """Return the smallest and the largest value. Both are None if every value is missing."""
    present = values[np.isfinite(values)]
    if not present.size:
        return {f"{name}_min": None, f"{name}_max": None}
    return {f"{name}_min": float(present.min()), f"{name}_max": float(present.max())}


def _summarise_spectra(spectra: list[Spectrum]) -> FileSummary:
    joined = chosen_sweep(spectra, None)
    conditions = [
        SweepSummary(points=len(one), soc=one.soc, voltage=one.voltage, temperature=one.temperature)
        for one in spectra
    ]
    return {
        "points": len(joined),
        "frequency_hz": joined.frequency.tolist(),
        "real_ohm": joined.impedance.real.tolist(),
        "imag_ohm": joined.impedance.imag.tolist(),
        "sweeps": len(spectra),
        "conditions": conditions,
    }
