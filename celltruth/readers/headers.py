"""Tell whether a line of text is a table's header, and how its fields are separated."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from celltruth.readers import vendors
from celltruth.readers.labels import Choices, is_unit, meanings, recognise, table_kinds
from celltruth.readers.limits import MAX_COLUMNS
from celltruth.readers.parse_numbers import MISSING

SEPARATORS = "\t;,|"  # A line that has several of these is split at the first in this order.
DAY_AND_CLOCK = r"(\d[-/.]\w{1,3}[-/.]\d{1,4}|\dd) +(\d+:\d)"
DAY_JOINED_TO_CLOCK = r"\1_\2"
NO_HEADER_LINE = -1
MAX_SEARCHED_LETTERS = 2000  # The start of a line is enough to tell what it is.

_MAX_WORDS_IN_LABEL = 4
_MAX_COLUMNS_BETWEEN_SPACES = 100
_COMMON_UNIT = r"(?i)\W*([kmuµ]?[AVW]|s|sec|h|min|Hz|m?ohm)\W*"
_MAX_UNIT_LENGTH = 20


@dataclass(frozen=True)
class TableHeader:
    """The labels above a table, and how its rows are split.

    Attributes:
        labels: The label of each column.
        units: The row of units below the labels. It is empty where there is none.
        separator: The letter between the fields of a row. A space stands for any white space.
        joins_day_and_clock: Whether a day and its clock reading are one field, although spaces
            separate the fields.
    """

    labels: tuple[str, ...]
    units: tuple[str, ...]
    separator: str
    joins_day_and_clock: bool = False


def split_line(line: str, separator: str) -> list[str]:
    """Return the fields of a line. A separator within quotes does not split."""
    if separator == " ":
        return line.split()
    reader = csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return []


def separator_of(row: str) -> str:
    """Return the letter between the fields of a row of numbers."""
    row = row.strip()[:MAX_SEARCHED_LETTERS]
    # A comma may be a decimal mark, unless a space, another comma or a point is beside its number.
    shows_other_separator = re.search(r'[\t;|"]|, | ,|,[^ ,]*,|\.\d*,|,\d*\.', row)
    if " " in row and not shows_other_separator:
        return " "
    return next((separator for separator in SEPARATORS if separator in row), " ")


def known_header(line: str, below: str, row: str, choices: Choices) -> TableHeader | None:
    """Return the header that a line is, or None if its labels make no table that we can read.

    Args:
        line: The line that may be a header.
        below: The line of text that may be its row of units.
        row: The first row of numbers after it.
        choices: What the user says of the columns.
    """
    line = vendors.without_header_prefix(line.replace("\xa0", " "))
    has_decimal_number = re.search(r"\d[.,]\d", below)
    below = "" if has_decimal_number else below.lstrip("#~")

    for separator in SEPARATORS:
        if separator not in line or separator not in row:
            continue
        labels = split_line(line, separator)
        if len(labels) > MAX_COLUMNS or _is_title(labels, split_line(row, separator), choices):
            continue
        units = split_line(below, separator)
        if _has_units(units):
            # A clear row of units is never ignored, even if it makes the labels unknown.
            return _if_readable(TableHeader(tuple(labels), tuple(units), separator), choices)
        may_be_units = 2 * len(units) > len(labels) and not _is_damaged_row(units)
        for unit_row in [units, []] if may_be_units else [[]]:
            header = _if_readable(TableHeader(tuple(labels), tuple(unit_row), separator), choices)
            if header:
                return header
    return _header_with_other_separator(line, below, row, choices)


def likeliest_unit_row(lines_below: Sequence[str], row: str) -> str:
    """Return the line between a header and its first row that is most like a row of units.

    It is the first line, unless a later one clearly holds units.
    """
    if len(lines_below) <= 1:
        return "".join(lines_below)
    separator = separator_of(row)
    return max(lines_below, key=lambda line: _fraction_of_units(line, separator))


def is_unit_row(line: str, row: str) -> bool:
    """Return whether most filled cells of a line above a row of numbers are units."""
    return _fraction_of_units(line, separator_of(row)) > 0.5


def _fraction_of_units(line: str, separator: str) -> float:
    """Return the fraction of the filled cells that are units. It is 0 for a mere remark."""
    cells = split_line(line[:MAX_SEARCHED_LETTERS].lstrip("#~"), separator)
    filled = [cell for cell in cells if re.search(r"\w", cell)]
    count = sum(is_unit(cell) for cell in filled if len(cell) <= _MAX_UNIT_LENGTH)
    # One unit among words, as in "Channel,A", is more likely a name.
    is_clear = count >= 2 or (count == 1 and len(filled) == 1 and len(cells) > 1)
    return count / len(filled) if is_clear else 0.0


def _is_damaged_row(cells: list[str]) -> bool:
    """Return whether a line below a header is a row of whole numbers with one bad cell."""
    filled = [cell for cell in cells if not re.match(MISSING, cell)]
    numbers = [cell for cell in filled if re.fullmatch(r"[-+]?\d+", cell)]
    return bool(numbers) and len(numbers) >= len(filled) - 1


def _is_title(labels: list[str], cells: list[str], choices: Choices) -> bool:
    """Return whether a line is no header, although columns chosen by position would fit it."""
    positions = [wanted for wanted in choices.columns.values() if not isinstance(wanted, str)]
    if not positions:
        return False
    filled_labels = [label for label in labels if label]
    filled_cells = [cell for cell in cells if cell]
    return len(labels) <= max(positions) or len(filled_labels) < len(filled_cells) - 1


def _header_with_other_separator(
    line: str, below: str, row: str, choices: Choices
) -> TableHeader | None:
    """Return a header whose labels are separated by spaces, or otherwise than the numbers are."""
    separator = separator_of(row)
    # The keys say whether a day is joined to its clock reading.
    rows = {False: row.strip()}
    if separator == " ":
        rows[True] = re.sub(DAY_AND_CLOCK, DAY_JOINED_TO_CLOCK, row)
    word_count = len(line.replace(",", " ").split())

    for is_joined, text in rows.items():
        width = len(split_line(text, separator))
        if not width <= word_count <= _MAX_WORDS_IN_LABEL * min(width, _MAX_COLUMNS_BETWEEN_SPACES):
            continue
        units = below.split() if len(below.split()) == width else []
        by_wide_gaps = re.split(r"\s{2,}|\t", line.strip())
        for labels in _split_into_labels(line), split_line(line, ","), by_wide_gaps:
            header = TableHeader(tuple(labels), tuple(units), separator, is_joined)
            if len(labels) == width and _if_readable(header, choices):
                return header
    return None


def _if_readable(header: TableHeader, choices: Choices) -> TableHeader | None:
    roles = recognise(header.labels, header.units, choices, by_units=False)
    return header if table_kinds(roles) else None


def unknown_header(lines_above: Mapping[int, str], row: str) -> tuple[TableHeader, int]:
    """Return the header of a table whose labels we do not know, and the index of its line.

    It is the last line above the row that has a field for each column. If there is none, the
    labels are empty and the index is ``NO_HEADER_LINE``.
    """
    separator = separator_of(row)
    width = min(len(split_line(row.strip().rstrip(separator), separator)), MAX_COLUMNS)
    max_width = width if separator == " " else MAX_COLUMNS

    candidates = {}
    for index, line in lines_above.items():
        cells = split_line(line.lstrip("#~ "), separator)
        filled = [cell for cell in cells if cell]
        if width <= len(cells) <= max_width and len(filled) > max(1, width // 2):
            candidates[index] = tuple(cells)
    if not candidates:
        return TableHeader(("",) * width, (), separator), NO_HEADER_LINE

    # A line of remarks between the header and the rows leaves some columns empty.
    complete = {index: cells for index, cells in candidates.items() if all(cells[:width])}
    if not _has_units(candidates[max(candidates)]):
        candidates = complete or candidates
    *earlier, last = candidates
    if earlier and _has_units(candidates[last]):
        return TableHeader(candidates[earlier[-1]], candidates[last], separator), last
    return TableHeader(candidates[last], (), separator), last


def heads_another_table(line: str, row: str, separator: str) -> bool:
    """Return whether a line within a table starts an unknown one: it names each cell below it."""
    if separator == " " or line.startswith("#"):
        return False
    labels = _filled_cells(line, separator)
    if any(re.fullmatch(r"[-+]?\d[-+\d.,eE]*", label) for label in labels):
        return False
    return len(labels) >= max(len(_filled_cells(row, separator)), 2)


def _filled_cells(line: str, separator: str) -> list[str]:
    return [cell for cell in split_line(line, separator) if not re.match(MISSING, cell)]


def _split_into_labels(line: str) -> list[str]:
    """Split a header at its spaces, but keep together the words that make a known label."""
    # A unit in brackets belongs to the word before it.
    remaining = re.findall(r"\S+(?:\s[(\[][^\s)\]]*[)\]])?", line.strip(' \t"'))
    labels = []
    while remaining:
        count = min(_MAX_WORDS_IN_LABEL, len(remaining))
        while count > 1 and not _is_one_label(remaining[:count]):
            count -= 1
        labels.append(" ".join(remaining[:count]))
        del remaining[:count]
    return labels


def _is_one_label(parts: Sequence[str]) -> bool:
    # In "time I V", the single letter is the next column's name and not a unit.
    ends_in_a_name = len(parts[-1]) == 1 and parts[-1].isalpha() and parts[-2][-1].isalnum()
    return not ends_in_a_name and bool(meanings(" ".join(parts)))


def _has_units(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(_COMMON_UNIT, cell[:_MAX_UNIT_LENGTH]) for cell in cells)
