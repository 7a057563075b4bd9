"""Read logs, spectra, profiles and speed traces from the files that testers and people write."""

from collections.abc import Mapping

from celltruth.core.arrays import Array
from celltruth.core.errors import Note, warn
from celltruth.core.files import PathLike
from celltruth.core.units import positive
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.data.reading_kinds import ReadingKind
from celltruth.data.spectrum import Spectrum
from celltruth.readers.choose_tables import OpenedFile
from celltruth.readers.labels import Choices, TableKind
from celltruth.readers.logs import all_logs, one_log
from celltruth.readers.profiles import one_profile, to_speed
from celltruth.readers.spectra import all_spectra, chosen_sweep


def read_log(
    path: PathLike,
    *,
    record: str | int | None = None,
    drop_backward: bool = False,
    sign: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Log:
    """Read a cycler's export, or any table of time, current and voltage.

    Args:
        path: A text, Excel, Parquet or MATLAB file, which may be compressed with gzip. With the
            extra ``celltruth[formats]``, also a BioLogic ``.mpr``, a Neware ``.nda`` or ``.ndax``,
            or an Arbin ``.res`` file.
        record: Which test to read if the file holds several, by name or by position from 0.
        drop_backward: Whether to drop the rows in which time goes backwards.
        sign: The file's convention for current, "charge-positive" or "discharge-positive". By
            default it is worked out from the file.
        units: Units that the file omits, such as ``{"current": "mA", "time": "h"}``.
        columns: Columns that are not recognised, by label or by position from 0, such as
            ``{"voltage": "U_probe"}``.

    Returns:
        The log in s, A, V, K and Ah, with discharge positive. Its ``notes`` say what was assumed.

    Raises:
        FileError: The file cannot be read, or it is ambiguous. The message then names the
            argument that settles it.
        InputError: A sign, a unit or a kind of column is unknown.
    """
    return one_log(_open(path, columns, units), record, sign, drop_backward)


def read_logs(
    path: PathLike,
    *,
    drop_backward: bool = False,
    sign: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> list[Log]:
    """Read every test in a cycler's export.

    Args:
        path: A file of any format that ``read_log`` takes.
        drop_backward: Whether to drop the rows in which time goes backwards.
        sign: The file's convention for current, "charge-positive" or "discharge-positive".
        units: Units that the file omits, such as ``{"current": "mA"}``.
        columns: Columns that are not recognised, such as ``{"voltage": "U_probe"}``.

    Returns:
        A log for each test, in the order of the file.

    Raises:
        FileError: The file cannot be read, or it is ambiguous.
        InputError: A sign, a unit or a kind of column is unknown.
    """
    return all_logs(_open(path, columns, units), sign, drop_backward)


def read_spectrum(
    path: PathLike,
    *,
    sweep: int | None = None,
    sign: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Spectrum:
    """Read a potentiostat's export, or any table of frequency and impedance.

    Args:
        path: A file of any format that ``read_log`` takes.
        sweep: Which sweep to read if the file holds several, by position from 0. By default the
            points of all sweeps are returned together, with a warning.
        sign: The file's convention for the imaginary part, "capacitive-negative" or
            "capacitive-positive". By default it is worked out from the file.
        units: Units that the file omits, such as ``{"real": "mohm"}``. The unit of the real part
            also serves for the imaginary part.
        columns: Columns that are not recognised, by label or by position from 0. The keys are
            "frequency" with "real" and "imaginary", or with "modulus" and "phase".

    Returns:
        The spectrum in Hz and ohm. Its ``notes`` say what was assumed.

    Raises:
        FileError: The file cannot be read, is ambiguous, or has no such sweep.
        InputError: A sign, a unit or a kind of column is unknown.
    """
    spectra = read_spectra(path, sign=sign, units=units, columns=columns)
    if sweep is None and len(spectra) > 1:
        text = (
            f"{path} holds {len(spectra)} sweeps, which were joined. "
            "Choose one with sweep=, or use read_spectra."
        )
        warn(Note(text, ReadingKind.SWEEPS_JOINED))
    return chosen_sweep(spectra, sweep)


def read_spectra(
    path: PathLike,
    *,
    sign: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> list[Spectrum]:
    """Read every sweep in a potentiostat's export.

    Args:
        path: A file of any format that ``read_log`` takes.
        sign: The file's convention for the imaginary part, "capacitive-negative" or
            "capacitive-positive".
        units: Units that the file omits, such as ``{"real": "mohm"}``.
        columns: Columns that are not recognised, such as ``{"frequency": 0}``.

    Returns:
        A spectrum for each sweep, in the order of the file.

    Raises:
        FileError: The file cannot be read, or it is ambiguous.
        InputError: A sign, a unit or a kind of column is unknown.
    """
    return all_spectra(_open(path, columns, units), sign)


def read_profile(
    path: PathLike,
    *,
    peak: float | None = None,
    capacity: float | None = None,
    record: str | int | None = None,
    drop_backward: bool = False,
    sign: str | None = None,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> Profile:
    """Read current or power over time, a table of steps with durations, or the current of a log.

    Two columns without a header are read as s and A. Where the file does not show the sign, a
    warning says what was assumed.

    Args:
        path: A file of any format that ``read_log`` takes.
        peak: The largest load, in A or W. It is the 100% of a table in percent, and any other
            load is scaled to reach it.
        capacity: The capacity in Ah that defines 1C, for a column of C-rates.
        record: Which test to read if the file holds several, by name or by position from 0.
        drop_backward: Whether to drop the rows in which time goes backwards.
        sign: The file's convention, "charge-positive" or "discharge-positive".
        units: Units that the file omits, such as ``{"power": "kW"}``.
        columns: Columns that are not recognised, such as ``{"current": "Load"}``.

    Returns:
        The profile in s and in A or W, with discharge positive. Its ``notes`` say what was
        assumed.

    Raises:
        FileError: The file cannot be read, is ambiguous, or needs ``peak`` or ``capacity``.
        InputError: An argument is not valid.
    """
    if peak is not None:
        peak = positive("peak", peak)
    if capacity is not None:
        capacity = positive("capacity", capacity)
    return one_profile(_open(path, columns, units), record, sign, peak, capacity, drop_backward)


def read_speed(
    path: PathLike,
    *,
    drop_backward: bool = False,
    units: Mapping[str, str] | None = None,
    columns: Mapping[str, str | int] | None = None,
) -> tuple[Array, Array]:
    """Return a drive cycle's time in s and speed in m/s. The arguments are as for ``read_log``."""
    tables = _open(path, columns, units).tables_of(TableKind.SPEED)
    return to_speed(tables[0], drop_backward)


def _open(
    path: PathLike, columns: Mapping[str, str | int] | None, units: Mapping[str, str] | None
) -> OpenedFile:
    choices = Choices({} if columns is None else columns, {} if units is None else units)
    return OpenedFile(path, choices)
