"""Find the tables in lines of text: a header is a line whose names we know, and its rows are the lines of numbers."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from celltruth.data.fields import MISSING, matches
from celltruth.data.labels import Choices, kinds, meanings, recognise
from celltruth.data.table import Table
from celltruth.errors import FileError

MAX_WORDY_LINES, MAX_COLUMNS, MAX_HEADERS = 100_000, 2_000, 100
SHEET = "\f"  # Starts a line that names a sheet of a workbook.

_SEPARATORS = "\t;,|"
_FIELD = r'[ "]*[-+−]?[.,]?\d[-+\d.:eE]*[ "]*'
_NUMERIC = rf'^[ "]*[-+−]?[.,]?\d|[\t;,|]{_FIELD}[\t;,|](.*[\t;,|])?{_FIELD}([\t;,|]|$)|^[\w-]+( +{_FIELD}){{3,}}$'
_WORTH_TRYING = r"(?i)[a-z\p{Han}].*[\t;,| ].*[a-z\p{Han}]"
_TOTAL = r'(?i)(^|[\t;,|])[ "]*(totals?|sum|average|mean)[ ":]*([\t;,|]|$)'
_PADDING = ' \t"\xa0'


@dataclass(frozen=True)
class _Header:
    names: tuple[str, ...]
    units: tuple[str, ...]
    separator: str


def find_tables(source: str, lines: pa.Array, choices: Choices) -> list[Table]:
    """Each distinct header with all the rows below its repeats; failing that, the numbers as one unknown table."""
    is_row = matches(lines, _NUMERIC) & ~matches(lines, r'^[ "]*(#[^N]|~|\f)')
    rows = np.flatnonzero(is_row)
    others = np.flatnonzero(~is_row)
    others = others[matches(lines.take(others), r"\pL|\f")]
    if others.size > MAX_WORDY_LINES:
        raise FileError(f"{source} has more than {MAX_WORDY_LINES:,} lines that are not numbers, which is the limit.")
    wordy = dict(zip(others.tolist(), lines.take(others).to_pylist(), strict=True))
    blocks: dict[_Header, list[tuple[int, int]]] = {}
    for header, start, end in _blocks(lines, wordy, rows, choices):
        blocks.setdefault(header, []).append((start, end))
        if len(blocks) > MAX_HEADERS:
            raise FileError(f"{source} has more than {MAX_HEADERS} different headers, which is the limit.")
    if not blocks and rows.size:
        blocks = _unknown_block(lines, wordy, rows)
    return [_table(source, lines, wordy, rows, header, spans, choices) for header, spans in blocks.items()]


def _split(line: str, separator: str) -> list[str]:
    line = line[: 100 * MAX_COLUMNS].replace("\0", "")
    if separator == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = []
    return [cell.strip() for cell in cells]


def _separator(row: str) -> str:
    if re.fullmatch(r" *\S+( +[^\s,]\S*)+ *", row[:2000]) and not re.search(
        r"[;|]|, |,[^ ]*,|\.\d*,|,\d*\.", row[:2000]
    ):
        return " "
    return next((separator for separator in _SEPARATORS if separator in row.strip()), " ")


def _phrases(line: str) -> list[str]:
    """Split names that only spaces part, keeping together the words that make a known label."""
    parts, names = re.findall(r"\S+(?: [(\[][^\s)\]]*[)\]])?", line.strip(_PADDING))[:60], []
    while parts:
        count = next((n for n in (4, 3, 2) if n <= len(parts) and meanings(" ".join(parts[:n]))), 1)
        names.append(" ".join(parts[:count]))
        del parts[:count]
    return names


def _header(line: str, below: str, row: str, choices: Choices) -> _Header | None:
    """The header that ``line`` is, if it is one. ``below`` may hold units, and ``row`` is the first row."""
    line = re.sub(r"^ *(?:[#~%]+ *(?=[^\t;,| ])|Definition=)", "", line)
    for separator in _SEPARATORS:
        if separator in line and separator in row and len(names := _split(line, separator)) <= MAX_COLUMNS:
            units = _split(below.lstrip("#~"), separator)
            for unit_row in (units, []) if 2 * len(units) > len(names) else ([],):
                if kinds(recognise(names, unit_row, choices)) and not (units and not unit_row and _has_units(units)):
                    return _Header(tuple(names), tuple(unit_row), separator)
    separator = _separator(row)
    count = len(_split(row.strip(), separator))
    if count <= len(line.replace(",", " ").split()) <= 4 * count:
        for names in (_phrases(line), _split(line, ","), re.split(r"\s{2,}|\t", line.strip())):
            units = below.split() if len(below.split()) == count else []
            if len(names) == count and kinds(recognise(names, units, choices)):
                return _Header(tuple(names), tuple(units), separator)
    return None


def _has_units(cells: list[str]) -> bool:
    """Whether a line is a row of units, so that it may not be ignored even if some are unknown."""
    return any(re.fullmatch(r"(?i)\W*(m?[AV]|s|h|min|Hz|m?ohm)\W*", cell) for cell in cells)


def _blocks(
    lines: pa.Array, wordy: dict[int, str], rows: NDArray[np.intp], choices: Choices
) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the line that it is on and the line where its rows end."""
    current, start = None, 0
    worth_trying = matches(pa.array(list(wordy.values()), pa.large_string()), _WORTH_TRYING)
    for (number, line), worth in zip(wordy.items(), worth_trying, strict=True):
        following = int(np.searchsorted(rows, number))
        if following == rows.size:
            break
        next_row, header = int(rows[following]), None
        row = lines[next_row].as_py()
        if worth and next_row - number <= 12:
            header = _header(line, wordy.get(number + 1, ""), row, choices)
        has_rows = following > 0 and rows[following - 1] > start
        if header or line.startswith(SHEET) or (current and has_rows and _heads(line, row, current.separator)):
            if current and has_rows:
                yield current, start, number
            current, start = header, number
    if current:
        yield current, start, len(lines)


def _heads(line: str, row: str, separator: str) -> bool:
    """Whether a line within a table starts another, unknown one: it has a name for each number below it."""
    names, cells = ([cell for cell in _split(text, separator) if not re.match(MISSING, cell)] for text in (line, row))
    return separator != " " and not line.startswith("#") and len(names) >= max(len(cells), 2)


def _unknown_block(
    lines: pa.Array, wordy: dict[int, str], rows: NDArray[np.intp]
) -> dict[_Header, list[tuple[int, int]]]:
    """The table around the middle row, under the last line above it that could name its columns."""
    middle = int(rows[rows.size // 2])
    separator = _separator(row := lines[middle].as_py())
    count = len(_split(row.rstrip(separator), separator))
    if count > MAX_COLUMNS:
        return {}
    above = [number for number in wordy if number < middle][-12:]
    headers = [
        (number, _split(wordy[number].lstrip("#~ "), separator))
        for number in above
        if (separator != " " and separator in wordy[number].rstrip(separator)) or len(wordy[number].split()) == count
    ]
    headers = [(number, names) for number, names in headers if count <= len(names) <= MAX_COLUMNS]
    if not headers:
        return {_Header(("",) * count, (), separator): [(-1, len(lines))]}
    start, names = headers[-1]
    if len(headers) > 1 and _has_units(names):
        return {_Header(tuple(headers[-2][1]), tuple(names), separator): [(start, len(lines))]}
    return {_Header(tuple(names), (), separator): [(start, len(lines))]}


def _fields(body: pa.Array, separator: str) -> pa.Array:
    """Each line as a list of its fields."""
    if separator == " ":
        return pc.ascii_split_whitespace(pc.ascii_trim_whitespace(body))
    mark = re.escape(separator)
    if matches(body, rf'(^|{mark}) *"[^"{mark}]*{mark}').any():  # A separator within quotes needs the full parser.
        joined = ["\x1f".join(_split(line, separator)) for line in body.to_pylist()]
        body, separator = pa.array(joined, pa.large_string()), "\x1f"
    return pc.split_pattern(body, separator, max_splits=MAX_COLUMNS)


def _decimal_mark(sample: list[list[str]]) -> str:
    """The mark that more cells show beyond doubt. 1,234 and 1.234 alone could both be thousands."""
    cells = [cell.strip(_PADDING) for row in sample for cell in row[:200] if len(cell) < 40]
    cells = [cell for cell in cells if re.fullmatch(r"[-+]?\d[\d.,' \xa0]*([eE][-+]?\d+)?", cell)]
    sure = [
        cell
        for cell in cells
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell) or len(set(cell) & set(".,")) > 1
    ]
    for group in (sure, cells):
        commas, points = (
            sum(bool(re.search(rf"\{mark}\d+([eE].*)?$", cell)) and cell.count(mark) == 1 for cell in group)
            for mark in ",."
        )
        if commas != points:
            return "," if commas > points else "."
    return "."


def _table(
    source: str,
    lines: pa.Array,
    wordy: dict[int, str],
    rows: NDArray[np.intp],
    header: _Header,
    spans: list[tuple[int, int]],
    choices: Choices,
) -> Table:
    pieces = [rows[np.searchsorted(rows, start) : np.searchsorted(rows, end)] for start, end in spans]
    pieces = [piece[:-1] if re.search(_TOTAL, lines[int(piece[-1])].as_py()[:2000]) else piece for piece in pieces]
    numbers, blocks = np.concatenate(pieces), np.repeat(np.arange(len(pieces)), [piece.size for piece in pieces])
    whole = len(pieces) == 1 and numbers.size and numbers[-1] - numbers[0] == numbers.size - 1
    body = lines[numbers[0] : numbers[-1] + 1] if whole else lines.take(numbers)
    split = _fields(body, header.separator)
    starts, counts = split.offsets.to_numpy()[:-1], np.diff(split.offsets.to_numpy())

    @cache
    def cells(index: int) -> pa.Array:
        return pc.utf8_trim(split.values.take(pa.array(starts + index, mask=counts <= index)), _PADDING).fill_null("")

    sheets = {-1: ""} | {number: line[1:] for number, line in wordy.items() if line.startswith(SHEET)}
    firsts = np.array(list(sheets))
    origins = firsts[np.searchsorted(firsts, [max(start, 0) for start, _ in spans], side="right") - 1]
    top = spans[0][0]
    table = Table(
        source,
        list(header.names),
        recognise(header.names, header.units, choices),
        cells,
        rows=np.arange(numbers.size),
        lines=numbers - origins[blocks],
        blocks=blocks,
        block_names=[sheets[origin] for origin in origins],
        place="row" if len(sheets) > 1 else "line",
        title="\n".join(line[:200] for line in lines[max(top - 1000, 0) : top + 1].to_pylist()),
        decimal=_decimal_mark(split[:: 1 + len(split) // 200].to_pylist()),
    )
    if not len(table):
        return table
    inner = _inner_rows(table)
    if not inner.all():
        latest = np.maximum.accumulate(np.where(inner, 0, table.rows))
        table = replace(table, outer=pa.DictionaryArray.from_arrays(latest, body)).taken(inner)
    return _with_even_rows(table, counts[inner], header.separator)


def _inner_rows(table: Table) -> NDArray[np.bool_]:
    """In a nested layout the samples are indented as their header is; rows for cycles and steps are not."""
    inner = np.ones(len(table), bool)
    for index in range(next((index for index, name in enumerate(table.names) if name), 0)):
        inner &= ~matches(table.cells(index), ".")
    return inner if inner.any() else ~inner


def _with_even_rows(table: Table, counts: NDArray[np.int32], separator: str) -> Table:
    """Refuse rows whose fields may have slipped under other names, and drop a last line that was cut short."""
    width = max((index + 1 for index, name in enumerate(table.names) if name), default=len(table.names))
    if len(table) > 2 and counts[-1] < min(width, counts[-2], counts[-3]) and table.place == "line":
        table.doubt(f"The last row, line {table.lines[-1]}, is cut short and was left out.")
        table, counts = table.taken(slice(-1)), counts[:-1]
    uneven = counts != width if separator == " " else counts > width
    if separator != " " and uneven.any():
        uneven = matches(table.cells(width), ".")[table.rows] if len(table.names) <= width + 1 else uneven & False
    if uneven.any() and table.place == "line" and (separator in ", " or not uneven.all()):
        row = int(uneven.argmax())
        raise table.error(
            f"the row has {counts[row]} fields for {width} columns. Name every column, and if numbers have decimal "
            "commas, separate the fields with semicolons or tabs.",
            row,
        )
    return table
