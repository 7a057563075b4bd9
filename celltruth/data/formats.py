"""Open text, gzip, Excel, Parquet and MATLAB files as tables. The content tells the format, not the name."""

import codecs
import datetime
import gzip
import io
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.data.delimited import SHEET, find_tables
from celltruth.data.headers import MAX_COLUMNS
from celltruth.data.labels import Choices, recognise
from celltruth.data.table import Table
from celltruth.errors import CelltruthError, FileError, InputError
from celltruth.files import PathLike

MAX_BYTES, MAX_ROWS, MAX_SHEET_CELLS, MAX_DEPTH = 2**30, 20_000_000, 50_000_000, 16
_EXCEL_EPOCH = datetime.datetime(1899, 12, 31)


def open_tables(path: PathLike, choices: Choices) -> list[Table]:
    """The tables of a file that have any rows."""
    try:
        source = str(Path(path))
    except TypeError:
        raise InputError(f"A file's path is needed, not {path!r:.80}.") from None
    kind = "a file"
    try:
        if Path(path).is_file():
            _limit(source, Path(path).stat().st_size, MAX_BYTES, "bytes")
        with Path(path).open("rb") as file:
            data = _read(source, file)
        if data.startswith(b"\x1f\x8b"):
            kind, data = "gzip", _read(source, gzip.GzipFile(fileobj=io.BytesIO(data)))
        if not data or data.isspace():
            raise FileError(f"{source} is empty. Export it again.")
        if data.startswith(b"PAR1"):
            kind = "Parquet"
            return [table for table in _parquet(source, data, choices) if len(table)]
        if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
            kind = "a MATLAB file"
            return list(_matlab(source, data, choices))
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            kind = "a workbook"
            lines = _workbook(source, data)
        else:
            lines = _lines(source, data)
        del data
    except (CelltruthError, KeyboardInterrupt, SystemExit, Warning):
        raise
    except BaseException as error:  # Each library fails in its own ways, and calamine's panics are no Exception.
        cause = getattr(error, "strerror", None) or str(error)[:200] or type(error).__name__
        raise FileError(f"Cannot read {source}{'' if kind == 'a file' else ' as ' + kind}: {cause}.") from error
    return find_tables(source, lines, choices)


def _limit(source: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise FileError(f"{source} holds more than {limit:,} {what}, which is the limit. Export it in parts.")


def _read(source: str, file: Any) -> bytes:
    chunks: list[bytes] = []
    while chunk := file.read(2**24):
        chunks.append(chunk)
        _limit(source, sum(map(len, chunks)), MAX_BYTES, "bytes")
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
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    _limit(source, data.count(b"\n"), MAX_ROWS, "lines")
    text = pa.array([data.replace(SHEET.encode(), b"")], pa.large_binary()).cast(pa.large_string())
    return pc.split_pattern(text, "\n").values


def _workbook(source: str, data: bytes) -> pa.Array:
    """All sheets as lines of tab-separated text, so that the same finder serves."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_archive(source, zipfile.ZipFile(io.BytesIO(data)))
    book, lines = CalamineWorkbook.from_filelike(io.BytesIO(data)), []
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        lines += [SHEET + name, *("\t".join(map(_cell_text, row)) for row in rows)]
    return pa.array(lines, pa.large_string())


def _check_archive(source: str, archive: zipfile.ZipFile) -> None:
    """A sheet is loaded as a full rectangle, so one far cell in a small file could take all memory."""
    _limit(source, sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes when unpacked")
    for name in archive.namelist():
        if "worksheets/" in name:
            sheet = archive.read(name)
            letters = max(set(re.findall(rb"""\sr=["']([A-Z]+)""", sheet)), key=lambda s: (len(s), s), default=b"")
            width = sum((letter - 64) * 26**place for place, letter in enumerate(letters[:9][::-1]))
            height = max(map(float, set(re.findall(rb"""\sr=["'][A-Z]*(\d{1,99})""", sheet))), default=0)
            _limit(source, int(width * height), MAX_SHEET_CELLS, "cells in a sheet")


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell)
    if isinstance(cell, datetime.date) and cell.year == 1900:  # A span of a day or more, shown as a date
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - _EXCEL_EPOCH
    return " ".join(str(cell).split())


def _of_arrays(source: str, name: str, columns: list[tuple[str, Any]], size: int, choices: Choices) -> Table:
    @cache
    def cells(index: int) -> pa.Array:
        values = columns[index][1]
        if isinstance(values, np.ndarray) and values.dtype.kind in "OU":
            return pa.array([str(value) for value in values], pa.large_string())
        return pa.array(values.astype(float)) if isinstance(values, np.ndarray) else values

    names, rows = [label for label, _ in columns], np.arange(size)
    return Table(source, names, recognise(names, [], choices), cells, rows, rows + 1, 0 * rows, [name], place="row")


def _parquet(source: str, data: bytes, choices: Choices) -> Iterator[Table]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    _limit(source, file.metadata.num_rows, MAX_ROWS, "rows")
    _limit(source, 8 * file.metadata.num_rows * file.metadata.num_columns, 2 * MAX_BYTES, "bytes when unpacked")
    table, columns = file.read(), []
    table.validate(full=True)
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        values = chunks.combine_chunks()
        if pa.types.is_duration(values.type):
            columns.append((f"{name} / s", pa.array(values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))))
        elif pa.types.is_floating(values.type) or pa.types.is_integer(values.type):
            columns.append((name, values.cast(pa.float64(), safe=False)))
        elif not pa.types.is_nested(values.type) and not pa.types.is_binary(values.type):
            columns.append((name, values.cast(pa.large_string())))
    yield _of_arrays(source, "", columns, table.num_rows, choices)


def _matlab(source: str, data: bytes, choices: Choices) -> Iterator[Table]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise FileError(f"{source} is in MATLAB's format 7.3. Save it again with save(name, '-v7').")
    _limit(source, _unpacked_size(data), MAX_BYTES, "bytes when unpacked")
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    tables = list(_structs(source, {k: v for k, v in variables.items() if not k.startswith("__")}, (), choices))
    if not tables:
        raise FileError(f"{source} holds no struct of vectors. Convert a table with table2struct(t, 'ToScalar', true).")
    yield from tables


def _unpacked_size(data: bytes) -> int:
    """The bytes that a MATLAB file's variables declare. Each has a tag of type and length, and type 15 is packed."""
    tag, position, total = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), 128, 0
    while position + tag.size <= len(data):
        kind, length = tag.unpack_from(data, position)
        start, position = position + tag.size, position + tag.size + length
        if kind == 15:
            length = tag.unpack(zlib.decompressobj().decompress(data[start : start + 4096], tag.size))[1]
        total += length
    return total


def _structs(source: str, node: Any, path: tuple[str, ...], choices: Choices) -> Iterator[Table]:
    """Every struct's vectors of its commonest length as a table, and every matrix as a table without names."""
    _limit(source, len(path), MAX_DEPTH, "levels of nesting")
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
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.size:
            if values.dtype.kind == "c":
                vectors += [(f"Re({name})", values.real), (f"Im({name})", values.imag)]
            elif values.dtype.kind in "fiubOU":
                vectors.append((name, values))
    sizes = [values.size for _, values in vectors]
    if len(vectors) > 1:
        size = max(set(sizes), key=lambda size: (sizes.count(size), size))
        yield _of_arrays(source, ".".join(path), [item for item in vectors if item[1].size == size], size, choices)
    for name, child in node.items():
        yield from _structs(source, child, (*path, name), choices)
