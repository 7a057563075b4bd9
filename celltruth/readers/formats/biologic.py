"""BioLogic's ``.mpr`` files, from EC-Lab and BT-Lab.

A file is a sequence of modules. The data module lists the ID of each column, and then holds the
rows as packed numbers. galvani finds the modules, and knows each ID's label and type. The labels,
with their units, are those of the text export, and charging is positive. Ewe and Ece are the
potentials of the working and the counter electrode.

galvani's class ``MPRfile`` is not used. It refuses a file for one unknown column, or for dates that
disagree, and it reads only the lower byte of the IDs that EC-Lab writes from version 11.50 on.
"""

import io
import struct
from itertools import takewhile

import numpy as np

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.units import SECONDS_PER_HOUR
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats.array_table import table_of_arrays
from celltruth.readers.formats.libraries import damaged, require
from celltruth.readers.labels import Choices, TableKind

ENDINGS = (".mpr",)

_SIGNATURE = b"BIO-LOGIC MODULAR FILE"
_FIRST_MODULE_START = 52
_DATA_MODULE = b"VMP data  "
_COUNTS = struct.Struct("<IB")  # The data module starts with its numbers of rows and columns.

# For each version of the data module: the type of an ID, and where the IDs and the rows start.
_LAYOUTS = {0: ("u1", 5, 100), 2: ("<u2", 5, 405), 3: ("<u2", 5, 406)}
_LAYOUT_FROM_11_50 = ("<u2", 6, 1007)  # Its version is 0 again.

# The mode is held in two bits of the flags. It says what the instrument controls.
_MODE_ID = 1
_MODE_BITS = 0b11
_CURRENT_CONTROL = 1
_OPEN_CIRCUIT = 3

_CURRENT_LABELS = {"I/mA", "<I>/mA"}

_Columns = dict[str, Array]


def recognises(data: bytes) -> bool:
    """Return whether a file is in BioLogic's binary format."""
    return data.startswith(_SIGNATURE)


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the one table of the file, with the columns that EC-Lab adds when it exports."""
    require(source, "a BioLogic .mpr file", "galvani")
    ids, row_count, rows = _data_module(source, data)
    if not row_count:
        return []
    limits.check_limit(source, row_count, limits.MAX_ROWS, "rows")
    columns, unknown_ids = _unpack_rows(source, ids, row_count, rows)
    flags = columns.pop("flags", None)
    mode = np.zeros(row_count, int)
    if flags is not None and _MODE_ID in ids:
        mode = flags.astype(int) & _MODE_BITS

    columns |= _cell_of_three_electrodes(columns)
    origin = ""
    if not _CURRENT_LABELS & set(columns) and "time/s" in columns:
        current, origin = _derived_current(columns, mode)
        if origin:
            columns["<I>/mA"] = current

    table = table_of_arrays(source, "", list(columns.items()), row_count, choices)
    if unknown_ids:
        _report_unknown_columns(table, unknown_ids)
    if "Ewe-Ece/V" in columns:
        _report_three_electrodes(table)
    if origin:
        _report_derived_current(table, origin, columns["<I>/mA"])
    return [table]


def _data_module(source: str, data: bytes) -> tuple[list[int], int, memoryview]:
    """Return the IDs of the columns, the number of rows, and the bytes of the rows."""
    from galvani.BioLogic import read_VMP_modules

    file = io.BytesIO(data)
    file.seek(_FIRST_MODULE_START)
    try:
        modules = {module["shortname"]: module for module in read_VMP_modules(file)}
    except (OSError, ValueError) as error:
        raise damaged(source, "one of its modules is not whole") from error
    if _DATA_MODULE not in modules:
        raise damaged(source, "it has no module of data")
    content = modules[_DATA_MODULE]["data"]
    version = int(modules[_DATA_MODULE]["version"])
    if version not in _LAYOUTS:
        raise damaged(source, f"its module of data has version {version}")

    row_count, column_count = _COUNTS.unpack_from(content)
    id_type, ids_start, rows_start = _LAYOUTS[version]
    if version == 0 and content[ids_start] == 0:
        id_type, ids_start, rows_start = _LAYOUT_FROM_11_50
    ids = np.frombuffer(content, id_type, column_count, ids_start).tolist()
    return ids, row_count, memoryview(content)[rows_start:]


@np.errstate(invalid="ignore")  # Some kinds of NaN would warn when they are converted.
def _unpack_rows(
    source: str, ids: list[int], row_count: int, rows: memoryview
) -> tuple[_Columns, list[int]]:
    """Return the columns by label, and the IDs of those that cannot be read.

    The width of an unknown column is not known. The columns before the first such column are found
    from the start of a row, and those after the last one from its end.
    """
    from galvani import BioLogic

    # All flags share one byte, at the place of the first.
    flag_ids = [one for one in ids if one in BioLogic.VMPdata_colID_flag_map]
    ids = [one for one in ids if one not in flag_ids[1:]]
    known_ids = {*BioLogic.VMPdata_colID_dtype_map, *flag_ids}
    first_ids = list(takewhile(known_ids.__contains__, ids))
    other_ids = ids[len(first_ids) :]
    last_ids = list(takewhile(known_ids.__contains__, other_ids[::-1]))[::-1]
    unknown_ids = other_ids[: len(other_ids) - len(last_ids)]

    first_type, _ = BioLogic.VMPdata_dtype_from_colIDs(first_ids)
    last_type, _ = BioLogic.VMPdata_dtype_from_colIDs(last_ids)
    row_bytes, spare_bytes = divmod(len(rows), row_count)
    unknown_bytes = row_bytes - first_type.itemsize - last_type.itemsize
    widest_unknown = np.dtype(float).itemsize * len(unknown_ids)
    if spare_bytes or not len(unknown_ids) <= unknown_bytes <= widest_unknown:
        raise damaged(source, f"its size does not fit its {row_count:,} rows")

    row_type = np.dtype([("first", first_type), ("", f"V{unknown_bytes}"), ("last", last_type)])
    packed = np.frombuffer(rows, row_type)
    columns: _Columns = {}
    for part in packed["first"], packed["last"]:
        for label in part.dtype.names or ():
            columns.setdefault(label, part[label].astype(float))
    return columns, unknown_ids


def _first_of(columns: _Columns, *labels: str) -> Array | None:
    return next((columns[label] for label in labels if label in columns), None)


@np.errstate(all="ignore")  # A damaged number is refused later, as a bad cell.
def _cell_of_three_electrodes(columns: _Columns) -> _Columns:
    """Return the cell's voltage and impedance, if the file has only those of its electrodes."""
    added: _Columns = {}
    working_potential = _first_of(columns, "Ewe/V", "<Ewe>/V")
    counter_potential = _first_of(columns, "Ece/V", "<Ece>/V")
    has_cell_voltage = "Ewe-Ece/V" in columns
    if not has_cell_voltage and working_potential is not None and counter_potential is not None:
        added["Ewe-Ece/V"] = working_potential - counter_potential

    cell_impedance = _impedance(columns, "Zwe-ce")
    working_impedance = _impedance(columns, "Z")
    counter_impedance = _impedance(columns, "Zce")
    if cell_impedance is None and working_impedance is not None and counter_impedance is not None:
        cell_impedance = working_impedance + counter_impedance
    if cell_impedance is not None:
        added["Re(Zwe-ce)/Ohm"] = cell_impedance.real
        added["-Im(Zwe-ce)/Ohm"] = -cell_impedance.imag
    return added


def _impedance(columns: _Columns, name: str) -> ComplexArray | None:
    """Return one impedance in ohm, from its two parts or from its modulus and phase."""
    real = columns.get(f"Re({name})/Ohm")
    minus_imaginary = columns.get(f"-Im({name})/Ohm")
    if real is not None and minus_imaginary is not None:
        return real - 1j * minus_imaginary
    modulus = columns.get(f"|{name}|/Ohm")
    phase = columns.get(f"Phase({name})/deg")
    if modulus is not None and phase is not None:
        return np.asarray(modulus * np.exp(1j * np.radians(phase)), complex)
    return None


@np.errstate(all="ignore")  # Some intervals have no length.
def _derived_current(columns: _Columns, mode: Array) -> tuple[Array, str]:
    """Return the current in mA of a file that stores none, and its origin, which may be empty.

    The mean current of each interval follows from the charge, as in EC-Lab's export. The set
    current serves where it does not. The current is NaN where neither gives it.
    """
    current, origin = _set_current(columns, mode)
    if "dq/mA.h" in columns:
        charge = columns["dq/mA.h"]
        origin = "'dq/mA.h' and the time"
    elif "(Q-Qo)/mA.h" in columns:
        charge = np.diff(columns["(Q-Qo)/mA.h"], prepend=np.nan)
        origin = "'(Q-Qo)/mA.h' and the time"
    else:
        return current, origin

    intervals = np.diff(columns["time/s"], prepend=np.nan)
    has_interval = intervals > 0
    current = np.where(has_interval, SECONDS_PER_HOUR * charge / intervals, current)
    # A row without an interval passes no charge, so it may take the current of the next one.
    timed_rows = np.flatnonzero(has_interval)
    open_rows = np.flatnonzero(~has_interval & np.isnan(current))
    if timed_rows.size:
        following = np.minimum(np.searchsorted(timed_rows, open_rows), timed_rows.size - 1)
        current[open_rows] = current[timed_rows[following]]
    return current, origin


def _set_current(columns: _Columns, mode: Array) -> tuple[Array, str]:
    """Return the current in mA that the instrument was set to, or NaN, and its origin."""
    is_open_circuit = mode == _OPEN_CIRCUIT
    current = np.where(is_open_circuit, 0.0, np.nan)
    if "control/mA" in columns and not mode.any():
        return columns["control/mA"], "the set current in 'control/mA'"
    is_controlled = mode == _CURRENT_CONTROL
    for label in "control/mA", "control/V/mA":
        if label in columns and is_controlled.any():
            return np.where(is_controlled, columns[label], current), f"the set current in {label!r}"
    if is_open_circuit.all():
        return current, "the mode, which is open circuit"
    return current, ""


def _report_three_electrodes(table: FileTable) -> None:
    text = "The cell's voltage, 'Ewe-Ece/V', is the difference of the electrodes' potentials."
    if TableKind.SPECTRUM in table.kinds and "Re(Zwe-ce)/Ohm" not in table.labels:
        text += " The impedance is the working electrode's alone, since the file has no other."
    table.note(ReadingKind.COLUMN_DERIVED, text)


def _report_derived_current(table: FileTable, origin: str, current: Array) -> None:
    text = f"The file stores no current, so it was taken from {origin}."
    missing_count = np.isnan(current).sum()
    if missing_count:
        text += f" It is missing in {missing_count} rows, such as those at a held voltage."
        table.note_and_warn(ReadingKind.COLUMN_DERIVED, text)
    else:
        table.note(ReadingKind.COLUMN_DERIVED, text)


def _report_unknown_columns(table: FileTable, ids: list[int]) -> None:
    listed = ", ".join(map(str, ids))
    text = (
        f"galvani cannot read the columns with the IDs {listed}, so they were left out. "
        "If you need them, update galvani, or export the file as text from EC-Lab."
    )
    if not table.kinds:
        raise table.error(ReadingKind.UNREADABLE, text)
    table.note_and_warn(ReadingKind.COLUMNS_LEFT_OUT, text)
