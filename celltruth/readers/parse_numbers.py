"""Parse whole columns of text as numbers. A cell that cannot be read becomes NaN."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.core.arrays import Array, BoolArray

# The ways in which programs write a missing value, among them Excel's #N/A and #VALUE!.
MISSING = r"(?i)^([-+]?nan|n/?a|#n/a|null|none|nat|-+|\?|#[a-z/0]+[!?])?$"
# What may surround a cell's value. Excel keeps a cell as text when it is written ="...".
PADDING = ' \t"=\xa0'

_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_NUMBER_WITH_ANY_MARKS = r"[-+]?\d[\d.,' \xa0]*([eE][-+]?\d+)?"
_GROUPED_BY_POINTS = r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"  # 1.234,5
_GROUPED_OTHERWISE = r"^[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?$"  # 1,234.5 or 1'234 or 1 234
_MAY_BE_THOUSANDS = r"[-+]?[1-9]\d{0,2}([.,]\d{3})+"  # 1,234 or 1.234

_SAMPLED_CELLS = 1000
SAMPLED_COLUMNS = 200
_MAX_NUMBER_LENGTH = 40


def matches(cells: pa.Array, pattern: str) -> BoolArray:
    """Return which cells hold a match of a regular expression."""
    return pc.match_substring_regex(cells, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def plain_numbers(cells: pa.Array) -> Array:
    """Return cells that are all plain numbers as floats, or raise ``pyarrow.ArrowInvalid``."""
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def parse_numbers(cells: pa.Array, decimal_mark: str = ".") -> Array:
    """Return the numbers in a column of text, which may have marks between the thousands.

    Args:
        cells: The column.
        decimal_mark: The table's mark. It holds unless the column clearly shows the other.
    """
    if _decimal_mark_of_column(cells, decimal_mark) == ",":
        is_grouped = pc.match_substring_regex(cells, _GROUPED_BY_POINTS)
        cells = pc.if_else(is_grouped, pc.replace_substring(cells, ".", ""), cells)
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return plain_numbers(pc.if_else(pc.equal(cells, ""), None, cells))
    except pa.ArrowInvalid:
        return _parse_untidy_numbers(cells)


def _parse_untidy_numbers(cells: pa.Array) -> Array:
    """Take the slow way, for a column that holds text, unusual signs or grouped thousands."""
    cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    is_grouped = pc.match_substring_regex(cells, _GROUPED_OTHERWISE)
    if pc.any(is_grouped).as_py():
        cells = pc.if_else(is_grouped, pc.replace_substring_regex(cells, "[,' ]", ""), cells)
    is_number = pc.match_substring_regex(cells, _PLAIN_NUMBER)
    return plain_numbers(pc.if_else(is_number, cells, None))


def _decimal_mark_of_column(cells: pa.Array, default: str) -> str:
    sample = cells.take(np.arange(0, len(cells), 1 + len(cells) // _SAMPLED_CELLS))
    for mark in ",.":
        # A mark between thousands has one to three digits before it, and three after it.
        by_digits_before = rf"(0|\d{{4,}})\{mark}\d+"
        by_digits_after = rf"\d*\{mark}(\d\d?|\d{{4,}})"
        if matches(sample, rf"^[-+]?({by_digits_before}|{by_digits_after})([eE][-+]?\d+)?$").any():
            return mark
    return default


def decimal_mark_of_table(rows: Iterable[Sequence[str]]) -> str:
    """Return the decimal mark that most cells of some rows show.

    Cells such as 1,234 and 1.234 could be thousands, so they count only if the others are tied.
    """
    numbers = _numbers_in(rows)
    clear_numbers = [cell for cell in numbers if not _may_be_thousands(cell)]
    for group in clear_numbers, numbers:
        commas = sum(_has_decimal_mark(cell, ",") for cell in group)
        points = sum(_has_decimal_mark(cell, ".") for cell in group)
        if commas != points:
            return "," if commas > points else "."
    return "."


def shows_decimal_mark(rows: Iterable[Sequence[str]]) -> bool:
    """Return whether any cell has a mark that cannot stand between thousands."""
    clear_numbers = [cell for cell in _numbers_in(rows) if not _may_be_thousands(cell)]
    return any(_has_decimal_mark(cell, mark) for cell in clear_numbers for mark in ",.")


def _numbers_in(rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [cell for row in rows for cell in row[:SAMPLED_COLUMNS]]
    cells = [cell.strip(PADDING) for cell in cells if len(cell) < _MAX_NUMBER_LENGTH]
    return [cell for cell in cells if re.fullmatch(_NUMBER_WITH_ANY_MARKS, cell)]


def _may_be_thousands(cell: str) -> bool:
    has_both_marks = "." in cell and "," in cell
    return bool(re.fullmatch(_MAY_BE_THOUSANDS, cell)) and not has_both_marks


def _has_decimal_mark(cell: str, mark: str) -> bool:
    return cell.count(mark) == 1 and bool(re.search(rf"\{mark}\d+([eE].*)?$", cell))
