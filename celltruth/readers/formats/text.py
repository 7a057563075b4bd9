"""Text in any common encoding. This is the format of every file that no other one recognises."""

import codecs
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.classify_lines import SHEET_MARK
from celltruth.readers.delimited import find_tables
from celltruth.readers.file_table import FileTable
from celltruth.readers.formats.ivium import is_ivium, ivium_lines
from celltruth.readers.labels import Choices
from celltruth.readers.parse_numbers import matches

ZIP_SIGNATURE = b"PK\x03\x04"

# UTF-32 comes first, because one of its marks starts with one of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CHINESE_LABELS = ("电压", "电流", "℃")  # These are voltage, current and degrees Celsius.
_BYTES_TO_TELL_UTF_16 = 200
_BYTES_TO_TELL_CHINESE = 100_000
_BYTES_TO_TELL_BINARY = 4096
_MAX_ZERO_BYTES = 8
_MAX_CONTROL_FRACTION = 0.01
_MIN_LINES_OF_TEXT = 3
_SAMPLED_LINES = 1000
_QUOTED_ROW = r'^"((?:[^"]|"")*)"[\t;, ]*$'
_END_PADDING = b"\0\x1a"  # The second byte ended a file in DOS.


def tables(source: str, data: bytes, choices: Choices) -> list[FileTable]:
    """Return the tables in a text file."""
    if is_ivium(data):
        return find_tables(source, ivium_lines(source, data), choices)
    return find_tables(source, _without_row_quotes(split_into_lines(source, data)), choices)


def _without_row_quotes(lines: pa.LargeStringArray) -> pa.LargeStringArray:
    """Take off the quotes that a spreadsheet puts around a row that it holds as one cell."""
    sample = lines.take(np.arange(0, len(lines), 1 + len(lines) // _SAMPLED_LINES))
    has_digits = matches(sample, r"\d.*[\t;,| ].*\d")
    is_quoted = matches(sample, _QUOTED_ROW)
    if not (is_quoted & has_digits).sum() > has_digits.sum() / 2:
        return lines
    inner = pc.replace_substring_regex(lines, _QUOTED_ROW, r"\1")
    unquoted = pc.replace_substring(inner, '""', '"')
    return pc.if_else(pc.match_substring_regex(lines, _QUOTED_ROW), unquoted, lines)


def split_into_lines(source: str, data: bytes) -> pa.LargeStringArray:
    """Return the lines of a text file, without their ends.

    Raises:
        FileError: The file is not text, or has too many lines.
    """
    if data.startswith(ZIP_SIGNATURE):
        message = (
            f"{source} is a zip archive that is damaged or is no xlsx workbook. "
            "Unpack it, or export it as text or xlsx."
        )
        raise FileError(Note(message, ReadingKind.UNREADABLE))
    if not data.isascii() or b"\0" in data[:_BYTES_TO_TELL_UTF_16]:
        data = _decode(data).replace("\ufeff", "").encode()
    data = data.rstrip(_END_PADDING)
    has_zero_bytes = data[:_BYTES_TO_TELL_BINARY].count(0) > _MAX_ZERO_BYTES
    if has_zero_bytes and _is_padded_text(data):
        data = data.replace(b"\0", b"")
    elif has_zero_bytes:
        message = (
            f"{source} is a binary file of a kind that celltruth does not read. "
            "Export it as text or xlsx."
        )
        raise FileError(Note(message, ReadingKind.UNREADABLE))
    data = data.replace(SHEET_MARK.encode(), b"")

    lines = _split_at_line_feeds(source, data)
    has_bare_returns = b"\r" in data and pc.any(pc.match_substring_regex(lines, "\r")).as_py()
    if has_bare_returns:
        return _split_at_line_feeds(source, data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    return lines


def _is_padded_text(data: bytes) -> bool:
    """Return whether the start of a file is lines of text, apart from its zero bytes."""
    start = data[:_BYTES_TO_TELL_BINARY].replace(b"\0", b"")
    control_count = len(re.findall(rb"[\x01-\x08\x0e-\x1f]", start))
    has_lines = len(start.splitlines()) >= _MIN_LINES_OF_TEXT
    return has_lines and control_count <= _MAX_CONTROL_FRACTION * len(start)


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")

    # In UTF-16, every second byte of Western text is zero.
    start = data[:_BYTES_TO_TELL_UTF_16]
    for high_bytes, encoding in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return data.decode(encoding, "replace")

    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Only the labels matter, and those that we know are in Western letters or in Chinese.
        start = data[:_BYTES_TO_TELL_CHINESE]
        is_chinese = any(label.encode("gbk") in start for label in _CHINESE_LABELS)
        return data.decode("gb18030" if is_chinese else "cp1252", "replace")


def _split_at_line_feeds(source: str, data: bytes) -> pa.LargeStringArray:
    """Split UTF-8 text by finding the offset of each line, which is faster than ``split``."""
    letters = np.frombuffer(data, np.uint8)
    line_ends = []
    for start in range(0, len(data), limits.CHUNK_BYTES):
        chunk = letters[start : start + limits.CHUNK_BYTES]
        line_ends.append(start + 1 + np.flatnonzero(chunk == ord("\n")))
        limits.check_limit(source, sum(map(len, line_ends)), limits.MAX_ROWS, "lines")
    offsets = np.concatenate([[0], *line_ends, [len(data)]]).astype(np.int64)
    lines = pa.LargeStringArray.from_buffers(
        offsets.size - 1, pa.py_buffer(offsets), pa.py_buffer(data)
    )
    return pc.ascii_rtrim(lines, "\r\n")
