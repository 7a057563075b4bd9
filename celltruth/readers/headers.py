"""Tell whether a line of text is a table's header, and how its fields are separated."""

import csv
import re
from dataclasses import dataclass

from celltruth.readers.fields import MISSING
from celltruth.readers.labels import Choices, kinds, meanings, recognise

MAX_COLUMNS = 2_000
SEPARATORS = "\t;,|"
DAY_AND_CLOCK = r"(\d[-/.]\w{1,3}[-/.]\d{1,4}|\dd) +(\d+:\d)"


@dataclass(frozen=True)
class Header:
    """``glued`` is set where spaces part the fields, and yet a day and its clock reading are one field."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    separator: str
    glued: bool = False


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        cells = next(
            csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True), []
        )
    except csv.Error:
        cells = []
    return [cell.strip() for cell in cells]


def separator_of(row: str) -> str:
    """What parts a row's fields. Between spaces, a lone comma in a number is its decimal mark."""
    row = row.strip()[:2000]
    if " " in row and not re.search(r'[\t;|"]|, | ,|,[^ ,]*,|\.\d*,|,\d*\.', row):
        return " "
    return next((separator for separator in SEPARATORS if separator in row), " ")


def known_header(line: str, below: str, row: str, choices: Choices) -> Header | None:
    """The header that ``line`` is, if we know its names. ``below`` may hold units, and ``row`` is the first row."""
    line = re.sub(r"^ *(?:[#~%]+ *(?=[^\t;,| ])|Definition=)", "", line.replace("\xa0", " "))
    below = "" if re.search(r"\d[.,]\d", below) else below.lstrip("#~")
    for separator in SEPARATORS:
        if (
            separator in line
            and separator in row
            and len(names := split(line, separator)) <= MAX_COLUMNS
        ):
            units = split(below, separator)
            units = units if _has_units(units) or 2 * len(units) > len(names) else []
            for unit_row in (
                (units,) if _has_units(units) else (units, [])
            ):  # A row of units is never ignored.
                if kinds(recognise(names, unit_row, choices)):
                    return Header(tuple(names), tuple(unit_row), separator)
            if _has_units(units):
                return None
    # Some programs separate the names in one way and the numbers in another.
    separator = separator_of(row)
    for glued in (False, True) if separator == " " else (False,):
        count = len(
            split(re.sub(DAY_AND_CLOCK, r"\1_\2", row) if glued else row.strip(), separator)
        )
        if count <= len(line.replace(",", " ").split()) <= 4 * min(count, 100):
            units = below.split() if len(below.split()) == count else []
            for names in (_phrases(line), split(line, ","), re.split(r"\s{2,}|\t", line.strip())):
                if len(names) == count and kinds(recognise(names, units, choices)):
                    return Header(tuple(names), tuple(units), separator, glued)
    return None


def unknown_header(above: dict[int, str], row: str) -> tuple[Header, int]:
    """The last of the lines above a row that could name its columns, and its number; or a header without names."""
    separator = separator_of(row)
    count = min(len(split(row.strip().rstrip(separator), separator)), MAX_COLUMNS)
    lines = {number: split(line.lstrip("#~ "), separator) for number, line in above.items()}
    fitting = [
        (number, tuple(names))
        for number, names in lines.items()
        if count <= len(names) <= (count if separator == " " else MAX_COLUMNS)
        and sum(map(bool, names)) > 1
    ]
    if not fitting:
        return Header(("",) * count, (), separator), -1
    number, names = fitting[-1]
    if len(fitting) > 1 and _has_units(list(names)):
        return Header(fitting[-2][1], names, separator), number
    return Header(names, (), separator), number


def heads_a_table(line: str, row: str, separator: str) -> bool:
    """Whether a line within a table starts another, unknown one: it has a name for each cell below it."""
    names, cells = (
        [cell for cell in split(text, separator) if not re.match(MISSING, cell)]
        for text in (line, row)
    )
    has_number = any(re.fullmatch(r"[-+]?\d[-+\d.,eE]*", name) for name in names)
    return (
        separator != " "
        and not line.startswith("#")
        and not has_number
        and len(names) >= max(len(cells), 2)
    )


def _phrases(line: str) -> list[str]:
    """Split names that only spaces part, keeping together the words that make a known label."""
    parts, names = re.findall(r"\S+(?:\s[(\[][^\s)\]]*[)\]])?", line.strip(' \t"')), []
    while parts:
        count = next((n for n in (4, 3, 2) if n <= len(parts) and _is_one_label(parts[:n])), 1)
        names.append(" ".join(parts[:count]))
        del parts[:count]
    return names


def _is_one_label(parts: list[str]) -> bool:
    """A lone letter at the end is the next column's name, as in ``time I V``, and not a unit."""
    return not (len(parts[-1]) == 1 and parts[-1].isalpha() and parts[-2][-1].isalnum()) and bool(
        meanings(" ".join(parts))
    )


def _has_units(cells: list[str]) -> bool:
    return any(
        re.fullmatch(r"(?i)\W*([kmuµ]?[AVW]|s|sec|h|min|Hz|m?ohm)\W*", cell[:20]) for cell in cells
    )
