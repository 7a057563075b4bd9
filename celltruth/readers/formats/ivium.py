"""Ivium's .idf and .ids files. They are text, but their data have no header.

Each set of data starts with the line ``primary_data``, the number of columns and the number of
rows. The columns of a spectrum are the real part, the imaginary part and the frequency.
"""

import re

import pyarrow as pa

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits

_START_OF_DATA = re.compile(rb"primary_data[ \t]*[\r\n]+ *\d+ *[\r\n]+ *\d+ *[\r\n]")
_METHOD = re.compile(r"Method=(.*)")
_HEADER = "Z real / ohm\tZ imaginary / ohm\tFrequency / Hz"
_SEARCHED_BYTES = 2**18


def is_ivium(data: bytes) -> bool:
    """Return whether a file is Ivium's."""
    start = data[:_SEARCHED_BYTES]
    return b"Method=" in start and bool(_START_OF_DATA.search(start))


def ivium_lines(source: str, data: bytes) -> pa.LargeStringArray:
    """Return the file's lines with a header above each spectrum, and all other lines empty.

    Raises:
        FileError: The file holds no spectrum, or is cut short.
    """
    limits.check_limit(source, data.count(b"\n"), limits.MAX_TEXT_LINES, "lines")
    lines = [line.decode("latin-1").strip(" \t\0") for line in data.splitlines()]
    table = [""] * len(lines)
    method = ""
    for index, line in enumerate(lines):
        named = _METHOD.fullmatch(line)
        if named:
            method = named[1]
        elif line.endswith("primary_data") and method.lower() == "impedance":
            table[index] = _HEADER
            for row in _rows_after(source, lines, index):
                table[row] = "\t".join(lines[row].split())
    if _HEADER not in table:
        text = (
            f"{source} is an Ivium file of the method {method!r:.40}, and only those of impedance "
            "are read. Export it as text or xlsx."
        )
        raise FileError(Note(text, ReadingKind.UNREADABLE))
    return pa.array(table, pa.large_string())


def _rows_after(source: str, lines: list[str], index: int) -> range:
    """Return the indices of the rows of the data that start at a line."""
    counts = lines[index + 1 : index + 3]
    first = index + 3
    is_whole = len(counts) == 2 and counts[0] == "3" and re.fullmatch(r"[0-9]{1,9}", counts[1])
    if not is_whole or first + int(counts[1]) > len(lines):
        text = f"{source}, line {index + 1}: the data are damaged or cut short. Export them again."
        raise FileError(Note(text, ReadingKind.UNREADABLE))
    return range(first, first + int(counts[1]))
