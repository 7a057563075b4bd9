"""Excel's xlsx and xls."""

import datetime
import io
import re
import zipfile
from typing import Any

import pyarrow as pa

from celltruth.core.errors import FileError
from celltruth.readers.delimited import SHEET, find_tables
from celltruth.readers.formats.shared import MAX_BYTES, check_packing, limit
from celltruth.readers.labels import Choices
from celltruth.readers.table import Table

MAX_EMPTY_CELLS = 2_000_000
_FILLED_CELL = rb"""r=["'](%b[A-Za-z]{1,9})(%b\d{1,18})["'][^<>/]{0,200}>"""
_UNNUMBERED_ROW = rb"""r=["'](\d{1,18})["'][^<>/]{0,200}>\s*<c(?![^<>]{0,200} r=)"""
_EXCEL_EPOCH = datetime.datetime(1899, 12, 31)


def recognises(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def tables(source: str, data: bytes, choices: Choices) -> list[Table]:
    return find_tables(source, _lines(source, data), choices)


def _lines(source: str, data: bytes) -> pa.Array:
    """All sheets as lines of tab-separated text, so that the same finder serves."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_archive(source, zipfile.ZipFile(io.BytesIO(data)))
    book, lines, size = CalamineWorkbook.from_filelike(io.BytesIO(data)), [], 0
    for name in book.sheet_names:
        lines.append(SHEET + name)
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            lines.append("\t".join(map(_cell_text, row)))
            limit(source, size := size + len(lines[-1]), MAX_BYTES, "bytes when unpacked")
    return pa.array(lines, pa.large_string())


def _check_archive(source: str, archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a small file could take all memory."""
    if "xl/workbook.xml" not in archive.namelist():
        raise FileError(
            f"{source} is a zip archive, but no xlsx workbook. Unpack it, or export it as text or xlsx."
        )
    for member in archive.infolist():
        check_packing(source, member.compress_size, member.file_size)
    limit(
        source,
        sum(member.file_size for member in archive.infolist()),
        MAX_BYTES,
        "bytes when unpacked",
    )
    spare = MAX_EMPTY_CELLS
    for sheet in map(archive.read, archive.namelist()):
        columns, rows = (
            re.findall(_FILLED_CELL % groups, sheet) for groups in ((b"", b"?:"), (b"?:", b""))
        )
        letters = max(set(columns), key=lambda name: (len(name), name), default=b"A").upper()
        width = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
        height = max(map(int, {*rows, *re.findall(_UNNUMBERED_ROW, sheet)}), default=0)
        if (spare := spare - max(width * height - 4 * sheet.count(b"</"), 0)) < 0:
            raise FileError(
                f"{source} has more than {MAX_EMPTY_CELLS:,} empty cells around its data, which is the limit. "
                "Delete the cells that lie far from the table."
            )


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell)
    if (
        isinstance(cell, datetime.date) and cell.year == 1900
    ):  # A span of a day or more, shown as a date
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - _EXCEL_EPOCH
    return " ".join(str(cell).split())
