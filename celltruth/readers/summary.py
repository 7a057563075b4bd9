"""What a file holds, as ``celltruth inspect`` reports it."""

from typing import Any

import numpy as np

from celltruth.core.errors import FileError, unknown, warn
from celltruth.core.files import PathLike
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.data.spectrum import Spectrum
from celltruth.readers import direction, sweeps
from celltruth.readers.formats import open_tables
from celltruth.readers.labels import Choices, kinds
from celltruth.readers.read import chosen_sweep, is_bare_spectrum, log_in, spectra_in


def contents(
    path: PathLike,
    choices: Choices,
    record: str | int | None,
    sweep: int | None,
    sign: str | None,
    drop_backward: bool,
) -> tuple[Log | None, list[Spectrum]]:
    """The log and the sweeps of a file that has either or both. ``sign`` applies to the one that it names."""
    if sign is not None and sign not in (signs := direction.SIGNS | sweeps.SIGNS):
        raise unknown("sign", sign, signs)
    source, tables = str(path), open_tables(path, choices)
    found = {kind for table in tables for kind in kinds(table.roles)}
    log, spectra = None, []
    if any("frequency" in table.roles or is_bare_spectrum(table) for table in tables):
        spectra = spectra_in(
            source, tables, choices, sign if sign in sweeps.SIGNS else None, "log" not in found
        )
    if "log" in found or not spectra:
        try:
            log = log_in(
                source,
                tables,
                choices,
                record,
                sign if sign in direction.SIGNS else None,
                drop_backward,
            )
        except FileError as error:
            if not spectra or record is not None:
                raise
            warn(f"Only the spectrum was read. {error}")
    return log, [chosen_sweep(spectra, sweep)] if spectra and sweep is not None else spectra


def summarise(log: Log | None, spectra: list[Spectrum]) -> dict[str, Any]:
    """Plain numbers and lists. A quantity that was never measured is None."""
    summary: dict[str, Any] = {}
    notes = list(log.notes) if log else []
    if log:
        summary |= {"rows": len(log), "duration_s": float(log.time[-1] - log.time[0])}
        for name in ("voltage", "current", "temperature"):
            if (values := getattr(log, name)) is not None:
                known = values[np.isfinite(values)]
                summary[f"{name}_min"] = float(known.min()) if known.size else None
                summary[f"{name}_max"] = float(known.max()) if known.size else None
        known = np.isfinite(log.current)
        summary["discharged_ah"] = float(np.trapezoid(log.current[known], log.time[known]) / 3600)
        if log.counter is not None and (counts := log.counter[np.isfinite(log.counter)]).size:
            summary["counter_ah"] = float(counts[-1] - counts[0])
        summary["columns"] = list(log.columns)
    if spectra:
        whole = chosen_sweep(spectra, None)
        summary |= {"points": len(whole), "frequency_hz": whole.frequency.tolist()}
        summary |= {
            "real_ohm": whole.impedance.real.tolist(),
            "imag_ohm": whole.impedance.imag.tolist(),
        }
        summary["sweeps"] = len(spectra)
        summary["conditions"] = [
            {
                "points": len(one),
                "soc": one.soc,
                "voltage": one.voltage,
                "temperature": one.temperature,
            }
            for one in spectra
        ]
        notes += [note for one in spectra for note in one.notes]
    return summary | {"notes": list(dict.fromkeys(notes))}


def summarise_profile(profile: Profile) -> dict[str, Any]:
    span = {
        f"{profile.control}_min": float(profile.load.min()),
        f"{profile.control}_max": float(profile.load.max()),
    }
    return {"rows": len(profile), "duration_s": profile.duration, **span, "notes": []}
