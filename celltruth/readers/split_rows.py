"""Split many lines of text into columns, quickly."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from celltruth.core.arrays import IntArray
from celltruth.readers import limits
from celltruth.readers.headers import DAY_AND_CLOCK, DAY_JOINED_TO_CLOCK, TableHeader, split_line
from celltruth.readers.parse_numbers import (
    PADDING,
    SAMPLED_COLUMNS,
    matches,
)

_UNIT_SEPARATOR = "\x1f"  # This control letter is in no field.
_SAMPLED_ROWS = 100
_LINES_AT_ONCE = 4096


class SplitRows:
    """The rows of a table. A column is split off when it is first asked for.

    Args:
        source: The path of the file, for messages.
        lines: The text of each row.
        header: The header, which says how the rows are split.
        usual_width: How many of the first columns are likely to be read. The other columns of a
            wide export are seldom needed, and splitting them is slow.

    Attributes:
        field_counts: The number of fields in each row.
    """

    def __init__(self, source: str, lines: pa.Array, header: TableHeader, usual_width: int) -> None:
        self._usual_width = usual_width
        self._fields: dict[int, pa.ListArray] = {}
        self._columns: dict[int, pa.Array] = {}

        self._lines = lines
        self._separator = header.separator
        self.field_counts = count_letter(lines, header.separator) + 1
        limits.check_limit(
            source, self.field_counts.sum(), limits.MAX_FIELDS, "fields", "Export fewer columns."
        )
        if header.separator == " " or _has_separator_in_quotes(lines, header.separator):
            self._lines = _with_unit_separators(lines, header)
            self._separator = _UNIT_SEPARATOR
            self.field_counts = count_letter(self._lines, _UNIT_SEPARATOR) + 1

    def cells(self, index: int) -> pa.Array:
        """Return the text of a column. It is empty in a row that is too short to have it."""
        if index not in self._columns:
            width = self._usual_width if index < self._usual_width else limits.MAX_COLUMNS + 1
            fields = self._first_fields(width)
            row_starts = fields.offsets.to_numpy()[:-1]
            positions = pa.array(row_starts + index, mask=self.field_counts <= index)
            cells = pc.utf8_trim(fields.values.take(positions), PADDING)
            self._columns[index] = cells.fill_null("")
        return self._columns[index]

    def sample(self) -> list[list[str]]:
        """Return the first fields of some rows, which are evenly spread."""
        lines = self._lines[:: 1 + len(self._lines) // _SAMPLED_ROWS].to_pylist()
        return [line.split(self._separator, SAMPLED_COLUMNS) for line in lines]

    def _first_fields(self, width: int) -> pa.ListArray:
        if width not in self._fields:
            self._fields[width] = pc.split_pattern(self._lines, self._separator, max_splits=width)
        return self._fields[width]


def _has_separator_in_quotes(lines: pa.Array, separator: str) -> bool:
    if not has_letter(lines, '"'):  # This simple search is far quicker than the next.
        return False
    mark = re.escape(separator)
    return bool(matches(lines, rf'(^|{mark}) *"[^"{mark}]*{mark}').any())


def _with_unit_separators(lines: pa.Array, header: TableHeader) -> pa.Array:
    """Return the lines with the unit separator between their fields, and nowhere else."""
    if header.separator != " ":
        rows = (split_line(line, header.separator) for line in lines.to_pylist())
        return pa.array([_UNIT_SEPARATOR.join(row) for row in rows], pa.large_string())
    if header.joins_day_and_clock:
        lines = pc.replace_substring_regex(lines, DAY_AND_CLOCK, DAY_JOINED_TO_CLOCK)
    fields = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    return pc.binary_join(fields, pa.scalar(_UNIT_SEPARATOR, lines.type))


def has_letter(lines: pa.LargeStringArray, letter: str) -> bool:
    """Return whether any line holds an ASCII letter, many times faster than pyarrow does."""
    if not len(lines):
        return False
    text, offsets = _text_and_offsets(lines)
    for start in range(offsets[0], offsets[-1], limits.CHUNK_BYTES):
        end = min(start + limits.CHUNK_BYTES, offsets[-1])
        if letter.encode() in text[start:end].tobytes():
            return True
    return False


def _text_and_offsets(lines: pa.LargeStringArray) -> tuple[NDArray[np.uint8], IntArray]:
    """Return the bytes behind some lines. Line k is ``text[offsets[k] : offsets[k + 1]]``."""
    _, offset_buffer, text_buffer = lines.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[lines.offset : lines.offset + len(lines) + 1]
    return np.frombuffer(text_buffer, np.uint8), offsets


def count_letter(lines: pa.LargeStringArray, letter: str) -> IntArray:
    """Return how often each line holds an ASCII letter, several times faster than pyarrow does."""
    text, offsets = _text_and_offsets(lines)
    counts = []
    for first_line in range(0, len(lines), _LINES_AT_ONCE):
        bounds = offsets[first_line : first_line + _LINES_AT_ONCE + 1]
        positions = np.flatnonzero(text[bounds[0] : bounds[-1]] == ord(letter))
        count_before_line = np.searchsorted(positions, bounds - bounds[0])
        counts.append(np.diff(count_before_line))
    return np.concatenate(counts)
