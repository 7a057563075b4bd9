"""Read any delimited table of named columns, whose cells may be text or numbers.

Unlike the readers of logs and spectra, this gives no meaning to a name and converts no unit.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, Note
from celltruth.core.files import PathLike
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.formats.file_bytes import read_bytes
from celltruth.readers.formats.text import split_into_lines
from celltruth.readers.headers import SEPARATORS, split_line
from celltruth.readers.parse_numbers import (
    MISSING,
    PADDING,
    decimal_mark_of_table,
    matches,
    parse_numbers,
)

_COMMENT_SIGNS = "#%"
_MAX_TITLE_LINES = 100
_SAMPLED_ROWS = 100
_ONE_NUMBER = r"[-+]?[\d.][-+\d.eE]*|[-+]?\d,\d+"


@dataclass(frozen=True)
class NamedColumns:
    """A table as a file has it.

    Attributes:
        source: The path of the file.
        names: The name of each column. A single column without a header has the name "".
        rows: The cells of each row, by the number of its line in the file, from 1.
    """

    source: str
    names: list[str]
    rows: dict[int, list[str]]

    def __len__(self) -> int:
        return len(self.rows)

    def text(self, index: int) -> list[str]:
        """Return the cells of the column at a position. A row that is too short gives ""."""
        return [row[index].strip(PADDING) if index < len(row) else "" for row in self.rows.values()]

    def numbers(self, index: int) -> Array:
        """Return the column at a position as numbers. An empty or missing value gives NaN.

        Raises:
            FileError: A cell is no number. The kind is ``BAD_CELL``.
        """
        cells = pa.array(self.text(index), pa.large_string())
        sample = list(self.rows.values())[:: 1 + len(self) // _SAMPLED_ROWS]
        numbers = parse_numbers(cells, decimal_mark_of_table(sample))
        is_bad = np.isnan(numbers) & ~matches(cells, MISSING)
        if is_bad.any():
            row = int(is_bad.argmax())
            text = (
                f"{self.source}: Line {list(self.rows)[row]} has {cells[row].as_py()!r:.40} in "
                f"the column {self.names[index]!r:.40}, which is no plain number."
            )
            raise FileError(Note(text, ReadingKind.BAD_CELL))
        return numbers


def read_named_columns(path: PathLike, is_header: Callable[[list[str]], bool]) -> NamedColumns:
    """Read a text file whose fields are separated by tabs, semicolons, commas or bars.

    Any common encoding, gzip, quotes and decimal commas are understood. Title lines, empty rows
    and comments, which start with # or %, are passed over. A file of one column of numbers needs
    no header.

    Args:
        path: The file.
        is_header: Is given the fields of each line in turn, and says whether they are the names.

    Raises:
        FileError: The file cannot be read, no line is the header (the kind is ``NO_HEADER``), or
            a row has more fields than there are names (``UNEVEN_ROW``).
    """
    source = str(path)
    all_lines = split_into_lines(source, read_bytes(path)).to_pylist()
    lines = {number: line for number, line in enumerate(all_lines, start=1) if line.strip()}
    header_number, names, separator = _find_header(source, lines, is_header)

    rows = {}
    for number, line in lines.items():
        is_empty = not re.search(r'[^\s;,|"]', line)
        if number <= header_number or is_empty or line[0] in _COMMENT_SIGNS:
            continue
        rows[number] = split_line(line, separator) or [line]
        if any(rows[number][len(names) :]):
            text = (
                f"{source}: Line {number} has more fields than there are names. "
                "If numbers have decimal commas, separate the fields with semicolons."
            )
            raise FileError(Note(text, ReadingKind.UNEVEN_ROW))
    return NamedColumns(source, names, rows)


def _find_header(
    source: str, lines: dict[int, str], is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str], str]:
    """Return the number of the header's line, its names, and the separator of the fields."""
    for number, line in list(lines.items())[:_MAX_TITLE_LINES]:
        separator = next((letter for letter in SEPARATORS if letter in line), "\t")
        names = split_line(line.lstrip(_COMMENT_SIGNS + " "), separator)
        if is_header(names):
            return number, names, separator

    first_row = next((line for line in lines.values() if line[0] not in _COMMENT_SIGNS), "")
    if re.fullmatch(_ONE_NUMBER, first_row.strip()):
        return 0, [""], "\t"
    text = f"{source}: No column has a name that is needed. Name the columns in the first line."
    raise FileError(Note(text, ReadingKind.NO_HEADER))
