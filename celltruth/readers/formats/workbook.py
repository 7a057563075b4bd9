"""Excel workbooks, in the formats xlsx and xls."""

import datetime
import io
import re
import zipfile

import pyarrow as pa

from celltruth.readers import limits
from celltruth.readers.classify_lines import SHEET_MARK
from celltruth.readers.delimited import find_tables
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats.text import ZIP_SIGNATURE
from celltruth.readers.labels import Choices

ENDINGS = (".xlsx", ".xlsm", ".xls")

_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_EXCEL_EPOCH = datetime.datetime(1899, 12, 31)

# In a sheet's XML, a filled cell starts as <c r="B7"> and an empty one is <c r="B7"/>.
_REST_OF_OPEN_TAG = rb"""["'][^<>/]{0,200}>"""
_COLUMN_OF_FILLED_CELL = rb"""r=["']([A-Za-z]{1,9})\d{1,18}""" + _REST_OF_OPEN_TAG
_ROW_OF_FILLED_CELL = rb"""r=["'][A-Za-z]{1,9}(\d{1,18})""" + _REST_OF_OPEN_TAG
_ROW_OF_UNNUMBERED_CELLS = (
    rb"""r=["'](\d{1,18})""" + _REST_OF_OPEN_TAG + rb"\s*<c(?![^<>]{0,200} r=)"
)
_FREE_CELLS_PER_ELEMENT = 4  # A table with many gaps does not count against the limit.


def recognises(data: bytes) -> bool:
    """Return whether a file is a workbook. Other formats are zip archives too."""
    if not data.startswith(ZIP_SIGNATURE):
        return data.startswith(_XLS_SIGNATURE)
    try:
        return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except zipfile.BadZipFile:
        return False


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the tables in all sheets. They are found as they are in text."""
    if data.startswith(ZIP_SIGNATURE):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(source, archive)
        _check_empty_cells(source, archive)
    return find_tables(source, _as_lines(source, data), choices)


def _as_lines(source: str, data: bytes) -> pa.Array:
    """Return the sheets as lines with tabs between the cells. A line before each gives its name."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    lines = []
    size = 0
    for name in book.sheet_names:
        lines.append(SHEET_MARK + name)
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            line = "\t".join(map(_cell_text, row))
            size += len(line)
            limits.check_limit(source, size, limits.MAX_BYTES, "bytes when unpacked")
            lines.append(line)
    return pa.array(lines, pa.large_string())


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell)
    # Excel shows a duration of a day or more as a date in 1900.
    if isinstance(cell, datetime.date) and cell.year == 1900:
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - _EXCEL_EPOCH
    return " ".join(str(cell).split())


def _check_size(source: str, archive: zipfile.ZipFile) -> None:
    for member in archive.infolist():
        limits.check_compression(source, member.compress_size, member.file_size)
    size = sum(member.file_size for member in archive.infolist())
    limits.check_limit(source, size, limits.MAX_BYTES, "bytes when unpacked")


def _check_empty_cells(source: str, archive: zipfile.ZipFile) -> None:
    """Refuse far cells: a sheet is loaded as a full rectangle, which could take all the memory."""
    empty_cells = 0
    for name in archive.namelist():
        xml = archive.read(name)
        free_cells = _FREE_CELLS_PER_ELEMENT * xml.count(b"</")
        empty_cells += max(_sheet_width(xml) * _sheet_height(xml) - free_cells, 0)
        limits.check_limit(
            source,
            empty_cells,
            limits.MAX_EMPTY_CELLS,
            "empty cells around its data",
            "Delete the cells that lie far from the table.",
        )


def _sheet_width(xml: bytes) -> int:
    columns = set(re.findall(_COLUMN_OF_FILLED_CELL, xml))
    last_column = max(columns, key=lambda letters: (len(letters), letters), default=b"A")
    width = 0
    for letter in last_column.upper():  # A is 1, Z is 26 and AA is 27.
        width = 26 * width + letter - ord("A") + 1
    return width


def _sheet_height(xml: bytes) -> int:
    rows = {*re.findall(_ROW_OF_FILLED_CELL, xml), *re.findall(_ROW_OF_UNNUMBERED_CELLS, xml)}
    return max(map(int, rows), default=0)
