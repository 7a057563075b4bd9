"""Open text, gzip, Excel, Parquet and MATLAB files as tables. The content tells the format, not the name."""

import codecs
import datetime
import gzip
import io
import re
import struct
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.data.delimited import SHEET, find_tables
from celltruth.data.headers import MAX_COLUMNS
from celltruth.data.labels import Choices, recognise
from celltruth.data.matlab import MatFile, Texts
from celltruth.data.table import MAX_RECORDS, Table
from celltruth.errors import CelltruthError, FileError, InputError
from celltruth.files import PathLike

MAX_BYTES, MAX_ROWS, MAX_PACKING, MAX_EMPTY_CELLS = 2**30, 20_000_000, 200, 2_000_000
_FILLED_CELL = rb"""r=["'](%b[A-Za-z]{1,9})(%b\d{1,18})["'][^<>/]{0,200}>"""
_UNNUMBERED_ROW = rb"""r=["'](\d{1,18})["'][^<>/]{0,200}>\s*<c(?![^<>]{0,200} r=)"""
_CHUNK = 2**22
_EXCEL_EPOCH = datetime.datetime(1899, 12, 31)


def open_tables(path: PathLike, choices: Choices) -> list[Table]:
    """The tables of a file that have any rows."""
    try:
        source = str(Path(path))
    except TypeError:
        raise InputError(f"A file's path is needed, not {path!r:.80}.") from None
    kind = "a file"
    try:
        data = _read(source, Path(path))
        if data.startswith(b"\x1f\x8b"):
            kind, data = "gzip", _gunzip(source, data)
        if not data or data.isspace():
            raise FileError(f"{source} is empty. Export it again.")
        if data.startswith(b"PAR1"):
            kind = "Parquet"
            return [table for table in _parquet(source, data, choices) if len(table)]
        if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
            kind = "a MATLAB file"
            return _matlab(source, data, choices)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            kind = "a workbook"
            lines = _workbook(source, data)
        else:
            lines = _lines(source, data)
        del data
    except (CelltruthError, KeyboardInterrupt, SystemExit, Warning):
        raise
    except BaseException as error:  # Each library fails in its own ways, and calamine's panics are no Exception.
        cause = getattr(error, "strerror", None) or str(error)[:200] or "it is damaged"
        raise FileError(f"Cannot read {source}{'' if kind == 'a file' else ' as ' + kind}: {cause}.") from error
    return find_tables(source, lines, choices)


def _limit(source: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise FileError(f"{source} holds more than {limit:,} {what}, which is the limit. Export it in parts.")


def _read(source: str, path: Path) -> bytes:
    """A file, or a pipe, whose size shows only as it is read."""
    _limit(source, size := path.stat().st_size, MAX_BYTES, "bytes")
    chunks: list[bytes] = []
    with path.open("rb") as file:
        while chunk := file.read(max(size, _CHUNK)):
            chunks.append(chunk)
            _limit(source, sum(map(len, chunks)), MAX_BYTES, "bytes")
    return b"".join(chunks)


def _check_packing(source: str, packed: int, unpacked: int) -> None:
    _limit(source, unpacked, MAX_BYTES, "bytes when unpacked")
    if unpacked > 8 * _CHUNK + MAX_PACKING * packed:
        raise FileError(f"{source} is packed over {MAX_PACKING} times, which is the limit. Unpack it or save it again.")


def _gunzip(source: str, data: bytes) -> bytes:
    packed, chunks = io.BytesIO(data), []
    with gzip.GzipFile(fileobj=packed) as file:
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            _check_packing(source, packed.tell(), file.tell())
    return b"".join(chunks)


def _decode(data: bytes) -> str:
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    for mark, encoding in marks.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    for zeros, encoding in ((data[1:200:2], "utf-16-le"), (data[:200:2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Only the labels matter, and those that we know are in Western letters or in Chinese.
        chinese = any(word.encode("gbk") in data[:100_000] for word in ("电压", "电流", "℃"))
        return data.decode("gb18030" if chinese else "cp1252", "replace")


def _lines(source: str, data: bytes) -> pa.Array:
    if not data.isascii() or b"\0" in data[:200]:
        data = _decode(data).replace("\ufeff", "").encode()
    data = data.rstrip(b"\0\x1a")
    if data[:4096].count(0) > 8:
        raise FileError(f"{source} is a binary file of a kind that celltruth does not read. Export it as text or xlsx.")
    data = data.replace(SHEET.encode(), b"")
    letters = np.frombuffer(data, np.uint8)
    ends = []
    for start in range(0, len(data), _CHUNK):  # Faster than splitting, and the lines share the file's memory.
        ends.append(start + 1 + np.flatnonzero(letters[start : start + _CHUNK] == ord("\n")))
        _limit(source, sum(map(len, ends)), MAX_ROWS, "lines")
    offsets = np.concatenate([[0], *ends, [len(data)]]).astype(np.int64)
    lines = pa.LargeStringArray.from_buffers(offsets.size - 1, pa.py_buffer(offsets), pa.py_buffer(data))
    lines = pc.ascii_rtrim(lines, "\r\n")
    if b"\r" in data and pc.any(pc.match_substring_regex(lines, "\r")).as_py():
        return _lines(source, data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    return lines


def _workbook(source: str, data: bytes) -> pa.Array:
    """All sheets as lines of tab-separated text, so that the same finder serves."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_archive(source, zipfile.ZipFile(io.BytesIO(data)))
    book, lines, size = CalamineWorkbook.from_filelike(io.BytesIO(data)), [], 0
    for name in book.sheet_names:
        lines.append(SHEET + name)
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            lines.append("\t".join(map(_cell_text, row)))
            _limit(source, size := size + len(lines[-1]), MAX_BYTES, "bytes when unpacked")
    return pa.array(lines, pa.large_string())


def _check_archive(source: str, archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a small file could take all memory."""
    if "xl/workbook.xml" not in archive.namelist():
        raise FileError(f"{source} is a zip archive, but no xlsx workbook. Unpack it, or export it as text or xlsx.")
    for member in archive.infolist():
        _check_packing(source, member.compress_size, member.file_size)
    _limit(source, sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes when unpacked")
    spare = MAX_EMPTY_CELLS
    for sheet in map(archive.read, archive.namelist()):
        columns, rows = (re.findall(_FILLED_CELL % groups, sheet) for groups in ((b"", b"?:"), (b"?:", b"")))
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
    if isinstance(cell, datetime.date) and cell.year == 1900:  # A span of a day or more, shown as a date
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - _EXCEL_EPOCH
    return " ".join(str(cell).split())


def _of_arrays(source: str, name: str, columns: list[tuple[str, Any]], size: int, choices: Choices) -> Table:
    @cache
    def cells(index: int) -> pa.Array:
        label, values = columns[index]
        if not isinstance(values, Texts):
            return pa.array(values.astype(float)) if isinstance(values, np.ndarray) else values
        with suppress(ValueError, struct.error):
            if len(texts := values.decode()) == size:
                return pc.utf8_trim_whitespace(pa.array(texts, pa.large_string()))
        raise FileError(f"Cannot read {source}: {label!r} is damaged.")

    _limit(source, size, MAX_ROWS, "rows")
    names, rows = [label for label, _ in columns], np.arange(size)
    return Table(source, names, recognise(names, [], choices), cells, rows, rows + 1, 0 * rows, [name], place="row")


def _parquet(source: str, data: bytes, choices: Choices) -> Iterator[Table]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    facts, columns = file.metadata, []
    _limit(source, facts.num_rows, MAX_ROWS, "rows")
    _limit(source, facts.num_columns, MAX_COLUMNS, "columns")
    size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    _limit(source, size := max(size, 8 * facts.num_rows * facts.num_columns), 2 * MAX_BYTES, "bytes when unpacked")
    flat = [one.name for one in file.schema_arrow if not pa.types.is_nested(one.type) and "binary" not in str(one.type)]
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat).read(flat)
    table.validate(full=True)
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        values = chunks.combine_chunks()
        if pa.types.is_dictionary(values.type):  # Text, of which each row may repeat one long string
            size += pc.sum(pc.binary_length(values.dictionary).take(values.indices)).as_py() or 0
            _limit(source, size, 2 * MAX_BYTES, "bytes when unpacked")
        if pa.types.is_duration(values.type):
            columns.append((f"{name} / s", pa.array(values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))))
        elif pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
            columns.append((name, values.cast(pa.float64(), safe=False)))
        else:
            columns.append((name, values.cast(pa.large_string())))
    yield _of_arrays(source, "", columns, table.num_rows, choices)


def _matlab(source: str, data: bytes, choices: Choices) -> list[Table]:
    if data.startswith(b"MATLAB 7.3"):
        raise FileError(f"{source} is in MATLAB's format 7.3. Save it again with save(name, '-v7').")
    tables = list(islice(_structs(source, MatFile(data, MAX_BYTES).variables(), (), choices), MAX_RECORDS + 1))
    _limit(source, len(tables), MAX_RECORDS, "records")
    if not tables:
        raise FileError(f"{source} holds no struct of vectors. Convert a table with table2struct(t, 'ToScalar', true).")
    return tables


def _structs(source: str, node: Any, path: tuple[str, ...], choices: Choices) -> Iterator[Table]:
    """Every struct's vectors of its commonest length as a table, and every matrix as a table without names."""
    if (
        isinstance(node, np.ndarray)
        and node.dtype.kind in "fiu"
        and node.ndim == 2
        and 0 < min(node.shape) <= MAX_COLUMNS
    ):
        matrix = node if len(node) >= node.shape[1] else node.T
        yield _of_arrays(source, ".".join(path), [("", values) for values in matrix.T], len(matrix), choices)
    if isinstance(node, list):
        node = {str(index + 1): item for index, item in enumerate(node)}
    if not isinstance(node, dict):
        return
    vectors = []
    for name, values in node.items():
        is_vector = isinstance(values, np.ndarray) and values.ndim == 1 and values.size
        if is_vector and values.dtype.kind == "c":
            vectors += [(f"Re({name})", values.real), (f"Im({name})", values.imag)]
        elif is_vector or (isinstance(values, Texts) and values.size > 1):
            vectors.append((name, values))
    sizes = Counter(values.size for _, values in vectors if isinstance(values, np.ndarray))
    if sizes and len(vectors) > 1:
        size = max(sizes, key=lambda size: (sizes[size], size))
        yield _of_arrays(source, ".".join(path), [item for item in vectors if item[1].size == size], size, choices)
    for name, child in node.items():
        yield from _structs(source, child, (*path, name), choices)
