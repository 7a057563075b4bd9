"""Neware's ``.nda`` files, and its ``.ndax`` files, which are zip archives.

NewareNDA reads both. It gives s, V, mA, mAh and °C, with charging positive. Its time is that of
the whole test in some versions of the format, and starts again with each step in the others.
"""

import io
import re
import struct
import zipfile
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from celltruth.core.arrays import Array
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats import libraries
from celltruth.readers.formats.array_table import table_of_arrays
from celltruth.readers.formats.text import ZIP_SIGNATURE
from celltruth.readers.labels import Choices

ENDINGS = (".nda", ".ndax")

_NDA_SIGNATURE = b"NEWARE"
_VERSION_POSITION = 14
_HEADER_BYTES = 1024
_OLDER_VERSION = 29
_NEWER_VERSION = 130

# In version 130, the header gives the start and the size of the rows.
_EXTENT_OF_ROWS = struct.Struct("<82xQQ")
# In version 29, the rows go on to the end. Each starts with a mark and its number.
_ROW_BYTES_OF_VERSION_29 = 86
_START_OF_ROW = struct.Struct("<HI")
_ROW_MARK = 0x55

_INDEX_LABEL = "DataPoint"
# NewareNDA's columns get labels like those of Neware's own export.
_LABELS = {
    "Index": _INDEX_LABEL,
    "Cycle": "Cycle Index",
    "Step": "Step Count",
    "Time": "Time(s)",
    "Voltage": "Voltage(V)",
    "Current(mA)": "Current(mA)",
    "Charge_Capacity(mAh)": "Chg. Cap.(mAh)",
    "Discharge_Capacity(mAh)": "DChg. Cap.(mAh)",
}
_AUXILIARY_LABELS = {r"T-?\d+": "Temperature {}(°C)", r"V-?\d+": "Aux {}(V)"}

_Columns: TypeAlias = "dict[str, Array | pa.Array]"


def recognises(data: bytes) -> bool:
    """Return whether a file is in one of Neware's binary formats."""
    if data.startswith(_NDA_SIGNATURE):
        # A text file may start with the maker's name too.
        return b"\0" in data[:_HEADER_BYTES]
    if not data.startswith(ZIP_SIGNATURE):
        return False
    try:
        return "data.ndc" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except zipfile.BadZipFile:
        # An archive that is cut short has lost its list, but each member starts with its name.
        return b"TestInfo.xml" in data or b"data.ndc" in data


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the one table of the file."""
    libraries.require(source, "a Neware .nda or .ndax file", "NewareNDA")
    if data.startswith(ZIP_SIGNATURE):
        size = _unpacked_size(source, data)
        read = _read_ndax
    else:
        _check_rows_are_whole(source, data)
        size = len(data)
        read = _read_nda
    limits.check_limit(source, size, libraries.MAX_TESTER_BYTES, "bytes when unpacked")
    columns = libraries.read_in_subprocess(read, source, data, "NewareNDA", size)

    numbers = np.asarray(columns[_INDEX_LABEL])
    if not numbers.size:
        return []
    if _nda_version(data) == _OLDER_VERSION:
        _check_no_row_follows(source, data, last_number=int(numbers[-1]))

    table = table_of_arrays(source, "", list(columns.items()), numbers.size, choices)
    # NewareNDA passes over whatever does not look like a row.
    missing_count = int(numbers.max() - numbers.min()) + 1 - numbers.size
    if missing_count:
        table.note_and_warn(
            ReadingKind.ROWS_LEFT_OUT,
            f"{missing_count} rows are missing from the tester's numbering, so the file may be "
            "damaged. Compare it with an export from Neware's program.",
        )
    return [table]


def _nda_version(data: bytes) -> int | None:
    return data[_VERSION_POSITION] if data.startswith(_NDA_SIGNATURE) else None


def _unpacked_size(source: str, data: bytes) -> int:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile as error:
        raise libraries.damaged(source, "its zip archive is not whole") from error
    size = sum(member.file_size for member in members)
    limits.check_compression(source, len(data), size)
    return size


def _check_rows_are_whole(source: str, data: bytes) -> None:
    """Refuse a file that ends before its rows do. NewareNDA would return a part of the test."""
    if len(data) < _EXTENT_OF_ROWS.size:
        raise libraries.damaged(source, "it ends within its header")
    start, size = _EXTENT_OF_ROWS.unpack_from(data)
    states_extent = _nda_version(data) == _NEWER_VERSION and start == _HEADER_BYTES
    if states_extent and start + size > len(data):
        raise libraries.damaged(source, f"its rows need {start + size:,} bytes")


def _check_no_row_follows(source: str, data: bytes, last_number: int) -> None:
    """Refuse a file of version 29 that ends with a part of one more row."""
    too_short_for_a_row = data[-(_ROW_BYTES_OF_VERSION_29 - 1) :]
    if _START_OF_ROW.pack(_ROW_MARK, last_number + 1) in too_short_for_a_row:
        raise libraries.damaged(source, "it ends within a row")


def _read_nda(source: str, copy: Path) -> _Columns:
    return _read_columns(copy.rename(copy.with_suffix(".nda")))


def _read_ndax(source: str, copy: Path) -> _Columns:
    return _read_columns(copy.rename(copy.with_suffix(".ndax")))


def _read_columns(path: Path) -> _Columns:
    """Return the columns by label. NewareNDA tells the format by the ending of the path."""
    import NewareNDA
    import pandas as pd
    from NewareNDA.dicts import dtype_dict

    # Single precision would round the time to whole seconds after three months.
    dtype_dict["Time"] = "float64"
    frame = NewareNDA.read(str(path), software_cycle_number=False).drop_duplicates("Index")

    columns: _Columns = {label: frame[name].to_numpy(float) for name, label in _LABELS.items()}
    columns["Step Type"] = pa.array(frame["Status"].astype(str).tolist(), pa.large_string())
    stamps = pd.to_datetime(frame["Timestamp"], utc=True)
    since_1970 = stamps - pd.Timestamp(0, tz="UTC")
    columns["Unix Time(s)"] = since_1970.dt.total_seconds().to_numpy(float)
    for name in frame.columns:
        for pattern, label in _AUXILIARY_LABELS.items():
            if re.fullmatch(pattern, name):
                columns[label.format(name)] = frame[name].to_numpy(float)
    return columns
