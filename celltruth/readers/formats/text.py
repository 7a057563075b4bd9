"""Text in any common encoding."""

import codecs

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.errors import FileError
from celltruth.readers.delimited import SHEET, find_tables
from celltruth.readers.formats.shared import CHUNK, MAX_ROWS, limit
from celltruth.readers.labels import Choices
from celltruth.readers.table import Table


def tables(source: str, data: bytes, choices: Choices) -> list[Table]:
    return find_tables(source, _lines(source, data), choices)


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
        raise FileError(
            f"{source} is a binary file of a kind that celltruth does not read. Export it as text or xlsx."
        )
    data = data.replace(SHEET.encode(), b"")
    letters = np.frombuffer(data, np.uint8)
    ends = []
    for start in range(
        0, len(data), CHUNK
    ):  # Faster than splitting, and the lines share the file's memory.
        ends.append(start + 1 + np.flatnonzero(letters[start : start + CHUNK] == ord("\n")))
        limit(source, sum(map(len, ends)), MAX_ROWS, "lines")
    offsets = np.concatenate([[0], *ends, [len(data)]]).astype(np.int64)
    lines = pa.LargeStringArray.from_buffers(
        offsets.size - 1, pa.py_buffer(offsets), pa.py_buffer(data)
    )
    lines = pc.ascii_rtrim(lines, "\r\n")
    if b"\r" in data and pc.any(pc.match_substring_regex(lines, "\r")).as_py():
        return _lines(source, data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    return lines
