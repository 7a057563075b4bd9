"""Read logs, spectra, profiles and speed traces from the files that testers and people write.

``formats`` opens a file as tables, ``labels`` tells what their columns are, and ``cycler``, ``sweeps`` and ``loads``
turn a table into a value.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, warn
from celltruth.core.files import PathLike
from celltruth.core.units import positive
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.data.spectrum import Spectrum
from celltruth.readers.cycler import records, samples, to_log
from celltruth.readers.formats import open_tables
from celltruth.readers.labels import Choices, Column, kinds, recognise
from celltruth.readers.loads import load_role, to_profile, to_speed
from celltruth.readers.sweeps import to_spectra
from celltruth.readers.table import Table

Columns = Mapping[str, str | int] | None
Units = Mapping[str, str] | None

# What each kind of table needs, in the order of a file that has no header.
_NEEDS = {
    "log": ("time", "current", "voltage"),
    "spectrum": ("frequency", "real", "imaginary"),
    "profile": ("time", "current"),
    "speed": ("time", "speed"),
}


def read_log(
    path: PathLike,
    *,
    record: str | int | None = None,
    drop_backward: bool = False,
    sign: str | None = None,
    units: Units = None,
    columns: Columns = None,
) -> Log:
    """Read a cycler's export, or any table of time, current and voltage. ``Log.notes`` says what was assumed.

    Args:
        path: A text, Excel, Parquet or MATLAB file, which may be compressed with gzip.
        record: Which of several tests in the file, by name or by position from 0.
        drop_backward: Drop the rows in which time goes backwards.
        sign: The file's convention, "charge-positive" or "discharge-positive". By default it is worked out.
        units: Units that the file omits, such as ``{"current": "mA", "time": "h"}``.
        columns: Columns that are not recognised, by name or position from 0, such as ``{"voltage": "U_probe"}``.

    Raises:
        FileError: The file cannot be read or is ambiguous. The message names the option that settles it.
    """
    return log_in(*_open(path, columns, units), record, sign, drop_backward)


def read_logs(
    path: PathLike,
    *,
    drop_backward: bool = False,
    sign: str | None = None,
    units: Units = None,
    columns: Columns = None,
) -> list[Log]:
    """Read every record of a file. The options are those of ``read_log``."""
    found = _log_records(*_open(path, columns, units))
    return [
        to_log(table, _name(table, name, found), sign, drop_backward)
        for name, table in found.items()
    ]


def read_spectrum(
    path: PathLike,
    *,
    sweep: int | None = None,
    sign: str | None = None,
    units: Units = None,
    columns: Columns = None,
) -> Spectrum:
    """Read a potentiostat's export, or any table of frequency and impedance.

    Args:
        path: A file of any format that ``read_log`` takes.
        sweep: Which of several sweeps, from 0. By default all their points are returned together, with a warning.
        sign: The file's convention for the imaginary part, "capacitive-negative" or "capacitive-positive".
        units: Units that the file omits, such as ``{"real": "mohm"}``, which serves the imaginary part too.
        columns: Columns that are not recognised, for "frequency", "real" and "imaginary", or "modulus" and "phase".
    """
    spectra = read_spectra(path, sign=sign, units=units, columns=columns)
    if sweep is None and len(spectra) > 1:
        warn(
            f"{path} holds {len(spectra)} sweeps, which were joined. Choose one with sweep=, or use read_spectra."
        )
    return chosen_sweep(spectra, sweep)


def read_spectra(
    path: PathLike, *, sign: str | None = None, units: Units = None, columns: Columns = None
) -> list[Spectrum]:
    """Read every sweep of a file. The options are those of ``read_spectrum``."""
    return spectra_in(*_open(path, columns, units), sign)


def read_profile(
    path: PathLike,
    *,
    peak: float | None = None,
    capacity: float | None = None,
    record: str | int | None = None,
    drop_backward: bool = False,
    sign: str | None = None,
    units: Units = None,
    columns: Columns = None,
) -> Profile:
    """Read current or power over time, a table of steps with their durations, or the current of a log.

    Two columns without a header are s and A. Where nothing shows the sign, a warning says what was assumed.

    Args:
        path: A file of any format that ``read_log`` takes.
        peak: In A or W. The 100% of a table in percent of peak; any other load is scaled to reach it.
        capacity: In Ah, for a column of C-rates.
        record, drop_backward, sign, units, columns: As for ``read_log``.
    """
    peak = None if peak is None else positive("peak", peak)
    capacity = None if capacity is None else positive("capacity", capacity)
    source, tables, choices = _open(path, columns, units)
    tables = _of_kind(
        "profile",
        source,
        [replace(table, command="inspect --profile") for table in tables],
        choices,
    )
    tables = [
        samples(table, load_role(table), "voltage") if "voltage" in table.roles else table
        for table in tables
    ]
    found = records(tables)
    return to_profile(found[_chosen_record(found, record)], sign, peak, capacity, drop_backward)


def read_speed(
    path: PathLike, *, drop_backward: bool = False, units: Units = None, columns: Columns = None
) -> tuple[Array, Array]:
    """Read a drive cycle as time in s and speed in m/s. Speed runs in straight lines between the rows."""
    return to_speed(_of_kind("speed", *_open(path, columns, units))[0], drop_backward)


def _open(path: PathLike, columns: Columns, units: Units) -> tuple[str, list[Table], Choices]:
    choices = Choices({} if columns is None else columns, {} if units is None else units)
    return str(path), open_tables(path, choices), choices


def _log_records(source: str, tables: list[Table], choices: Choices) -> dict[str, Table]:
    return records(
        [samples(table, "voltage", "current") for table in _of_kind("log", source, tables, choices)]
    )


def log_in(
    source: str,
    tables: list[Table],
    choices: Choices,
    record: str | int | None,
    sign: str | None,
    drop_backward: bool,
) -> Log:
    found = _log_records(source, tables, choices)
    name = _chosen_record(found, record)
    return to_log(found[name], _name(found[name], name, found), sign, drop_backward)


def spectra_in(
    source: str, tables: list[Table], choices: Choices, sign: str | None, needed: bool = True
) -> list[Spectrum]:
    if needed:
        tables = _of_kind("spectrum", source, tables, choices)
    spectra = [
        one
        for table in tables
        if "spectrum" in kinds(table.roles)
        for one in to_spectra(table, sign)
    ]
    if needed and not spectra:
        raise FileError(
            f"{source} has no row with a frequency above zero, so it holds no spectrum."
        )
    if len(spectra) == 1:
        return spectra
    return [
        replace(spectrum, name=f"{source}, sweep {index}") for index, spectrum in enumerate(spectra)
    ]


def chosen_sweep(spectra: list[Spectrum], sweep: int | None) -> Spectrum:
    """One sweep, or all of them as one spectrum with the conditions that they share."""
    source = spectra[0].name.removesuffix(", sweep 0")
    if sweep is None and len(spectra) > 1:
        shared = {
            name: {getattr(one, name) for one in spectra}
            for name in ("soc", "voltage", "temperature")
        }
        return Spectrum(
            np.concatenate([one.frequency for one in spectra]),
            np.concatenate([one.impedance for one in spectra]),
            **{name: values.pop() for name, values in shared.items() if len(values) == 1},
            name=source,
            notes=(*spectra[0].notes, f"{len(spectra)} sweeps were joined."),
        )
    if sweep is not None and not (
        isinstance(sweep, int | np.integer) and -len(spectra) <= sweep < len(spectra)
    ):
        raise FileError(
            f"{source} has no sweep {sweep!r:.40}. Choose from 0 to {len(spectra) - 1}."
        )
    return spectra[sweep or 0]


def _name(table: Table, record: str, found: Mapping[str, Table]) -> str:
    return table.source if len(found) == 1 else f"{table.source}, record {record}"


def _chosen_record(found: Mapping[str, Table], record: str | int | None) -> str:
    names = list(found)
    if record is None and len(names) == 1:
        return names[0]
    if isinstance(record, int | np.integer) and -len(names) <= record < len(names):
        return names[record]
    fits = [name for name in names if name == record] or [
        name for name in names if name.endswith(f".{record}")
    ]
    if len(fits) == 1:
        return fits[0]
    listing = ", ".join(f"{name} ({len(table)} rows)" for name, table in list(found.items())[:250])
    first = found[names[0]]
    problem = "" if record is None else f", and record={record!r:.80} does not pick one of them"
    raise FileError(
        f"{first.source} holds {len(names)} records{problem}: {listing}{', ...' if names[250:] else ''}. "
        f"Choose one with record= ({first.command} --record), by the end of its name or by its position from 0."
    )


def _of_kind(kind: str, source: str, tables: list[Table], choices: Choices) -> list[Table]:
    """The tables that can be read as this kind, or an error that says what is lacking."""
    if fitting := [table for table in tables if kind in kinds(table.roles)]:
        return fitting
    if not tables:
        raise FileError(
            f"{source} has no rows of numbers under a header. Export the data points, not a summary."
        )
    needs = _NEEDS[kind]
    table = max(tables, key=lambda table: (len(set(needs) & set(table.roles)), len(table)))
    if not any(table.names):
        if kind != "log" and len(table.names) == len(needs) and not choices.columns:
            positions = Choices({role: index for index, role in enumerate(needs)}, choices.units)
            table = replace(table, roles=recognise(table.names, [], positions))
            if kind != "spectrum" or is_bare_spectrum(table):
                table.notes.append(
                    f"There is no header, so the columns were read as {', '.join(needs)}."
                )
                return [table]
        example = ", ".join(f'"{role}": {index}' for index, role in enumerate(needs))
        raise table.error(
            f"there is no header over its {len(table.names)} columns. Give their positions, as in "
            f"columns={{{example}}} ({table.command} --column {needs[0]}=0 ...)."
        )
    lacking = [
        role
        for role in needs
        if role not in table.roles and not (role == "time" and "date" in table.roles)
    ]
    names = ", ".join(repr(name[:40]) for name in table.names[:60] if name)
    raise table.error(
        f"a {kind} needs a column of {' and one of '.join(lacking)}, and none was recognised by name and unit among "
        f"{names}. Name it with {table.option('column', 'NAME', lacking[0])}, and its unit with units= (--unit)."
        + (
            " As a load, it is read by read_profile (inspect --profile)."
            if "profile" in kinds(table.roles)
            else ""
        )
    )


def is_bare_spectrum(table: Table) -> bool:
    """Whether three columns have no header, and the first is spread as frequencies are, not as times."""
    if table.names != [""] * 3:
        return False
    distinct = np.unique(table.raw(Column(0, "", "", 1.0, 0)))
    return bool(
        distinct[0] > 0
        and distinct[-1] > 9 * distinct[0]
        and np.median(distinct) < 0.3 * distinct[-1]
    )
