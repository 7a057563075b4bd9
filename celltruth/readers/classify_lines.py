"""Tell a file's rows of numbers from its lines of text."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.arrays import IntArray
from celltruth.readers import limits
from celltruth.readers.parse_numbers import matches
from celltruth.readers.split_rows import count_letter, has_letter

SHEET_MARK = "\f"  # This starts a line that names a sheet of a workbook.

_SEPARATOR = r"[\t;,|]"
_NUMBER_START = r'[ "=]*[-+−]?[.,]?\d'
_NUMBER = rf'{_NUMBER_START}[-+\d.:eE]*[ "]*'
_ROW = "|".join(
    [
        # A row starts with a number,
        rf"^{_NUMBER_START}",
        # or it has two numbers in later fields,
        rf"{_SEPARATOR}{_NUMBER}{_SEPARATOR}(.*{_SEPARATOR})?{_NUMBER}({_SEPARATOR}|$)",
        # or it is one word and at least three numbers, with spaces between them.
        rf"^[\w-]+( +{_NUMBER}){{3,}}$",
    ]
)
_HAS_NUMBER = rf"[\t;,| ]{_NUMBER}([\t;,| ]|$)"
_COMMENT = r'^[ "]*(#([^A-Z]|[A-Z][a-z]|$)|~|\f)'  # #N/A and #VALUE! are cells, not comments.
_IS_NOT_BLANK = r"[\pL\pN\f]"
_ENDS_IN_OPEN_QUOTE = rf'(^|{_SEPARATOR})"([^"]|"")*$'
_MAX_LINES_IN_FIELD = 12


@dataclass(frozen=True)
class ClassifiedLines:
    """The lines of a file, sorted by what they hold. An index counts lines from 0.

    Attributes:
        all: Every line.
        rows: The indices of the rows of numbers.
        text: The other lines that are not blank, by index.
        damaged_rows: The indices of the lines of text that hold a number. Each may be a row with
            a typing error in its first cell.
    """

    all: pa.Array
    rows: IntArray
    text: dict[int, str]
    damaged_rows: IntArray

    def __len__(self) -> int:
        return len(self.all)

    def __getitem__(self, index: int | np.intp) -> str:
        return self.all[int(index)].as_py()


def classify_lines(source: str, lines: pa.Array) -> ClassifiedLines:
    """Sort the lines of a file into rows of numbers and lines of text."""
    longest = pc.max(pc.binary_length(lines)).as_py() or 0
    if longest > limits.MAX_LINE_BYTES:
        raise limits.too_large(
            f"{source} has a line of more than {limits.MAX_LINE_BYTES:,} bytes",
            "Export it as a table with one row in each line.",
        )
    lines = _join_quoted_line_breaks(lines)

    is_row = matches(lines, _ROW) & ~matches(lines, _COMMENT)
    others = np.flatnonzero(~is_row)
    others = others[matches(lines.take(others), _IS_NOT_BLANK)]
    limits.check_limit(source, others.size, limits.MAX_TEXT_LINES, "lines that are not numbers")

    text = lines.take(others)
    may_be_row = matches(text, _HAS_NUMBER) & ~matches(text, _COMMENT)
    return ClassifiedLines(
        all=lines,
        rows=np.flatnonzero(is_row),
        text=dict(zip(others.tolist(), text.to_pylist(), strict=True)),
        damaged_rows=others[may_be_row],
    )


def _join_quoted_line_breaks(lines: pa.Array) -> pa.Array:
    """Join the lines of each quoted field that holds line breaks.

    Empty lines take the place of those that are joined, so later lines keep their numbers.
    """
    if not has_letter(lines, '"'):
        return lines
    unbalanced = np.flatnonzero(count_letter(lines, '"') % 2)[: limits.MAX_TEXT_LINES]
    opens_field = matches(lines.take(unbalanced), _ENDS_IN_OPEN_QUOTE)[:-1]
    firsts = unbalanced[:-1][opens_field].tolist()
    lasts = unbalanced[1:][opens_field].tolist()

    replacements: dict[int, str] = {}
    for first, last in zip(firsts, lasts, strict=True):
        if first in replacements or last - first >= _MAX_LINES_IN_FIELD:
            continue
        if matches(lines[first + 1 : last], _ROW).any():
            continue  # These are two stray quotes, with rows between them.
        replacements[first] = " ".join(lines[first : last + 1].to_pylist())
        replacements |= dict.fromkeys(range(first + 1, last + 1), "")
    if not replacements:
        return lines
    is_replaced = np.isin(np.arange(len(lines)), list(replacements))
    new_lines = pa.array(list(replacements.values()), lines.type)
    return pc.replace_with_mask(lines, is_replaced, new_lines)
