"""Find the tables in lines of text: a header is a line whose names we know, and its rows are the lines of numbers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from celltruth.core.errors import FileError, warn
from celltruth.readers.fields import matches
from celltruth.readers.headers import (
    DAY_AND_CLOCK,
    MAX_COLUMNS,
    Header,
    heads_a_table,
    known_header,
    split,
    unknown_header,
)
from celltruth.readers.labels import Choices, recognise
from celltruth.readers.table import Table

MAX_WORDY_LINES, MAX_WORDS, MAX_HEADERS, MAX_LINE, MAX_FIELDS = (
    100_000,
    10_000,
    100,
    2**20,
    200_000_000,
)
SHEET = "\f"  # Starts a line that names a sheet of a workbook.

Indices = NDArray[np.intp]

_NUMBER = r'[ "=]*[-+−]?[.,]?\d[-+\d.:eE]*[ "]*'
_ROW = rf'^[ "=]*[-+−]?[.,]?\d|[\t;,|]{_NUMBER}[\t;,|](.*[\t;,|])?{_NUMBER}([\t;,|]|$)|^[\w-]+( +{_NUMBER}){{3,}}$'
_HAS_NUMBER = rf"[\t;,| ]{_NUMBER}([\t;,| ]|$)"
_COMMENT = r'^[ "]*(#([^A-Z]|[A-Z][a-z]|$)|~|\f)'  # But #N/A and #VALUE! are cells.
_TWO_NAMES = r"(?i)[a-z\p{Han}].*[\t;,| ].*[a-z\p{Han}]"
_TOTAL = r'(?i)(^|[\t;,|])[ "]*(totals?|sum|average|mean)[ ":]*([\t;,|]|$)'
_PADDING = ' \t"=\xa0'
_JOINT = "\x1f"
_REACH = 12  # Lines from a header to its first row


def find_tables(source: str, lines: pa.Array, choices: Choices) -> list[Table]:
    """Each distinct header with all the rows below its repeats; failing that, the numbers as one unknown table."""
    if (pc.max(pc.binary_length(lines)).as_py() or 0) > MAX_LINE:
        raise FileError(f"{source} has a line of more than {MAX_LINE:,} bytes, which is the limit.")
    lines = _mended(lines)
    is_row = matches(lines, _ROW) & ~matches(lines, _COMMENT)
    rows, others = np.flatnonzero(is_row), np.flatnonzero(~is_row)
    others = others[matches(lines.take(others), r"[\pL\pN\f]")]
    if others.size > MAX_WORDY_LINES:
        raise FileError(
            f"{source} has more than {MAX_WORDY_LINES:,} lines that are not numbers, which is the limit."
        )
    wordy = dict(zip(others.tolist(), lines.take(others).to_pylist(), strict=True))
    spans: dict[Header, list[tuple[int, int]]] = {}
    for header, start, end in _blocks(source, lines, wordy, rows, choices):
        spans.setdefault(header, []).append((start, end))
        if len(spans) > MAX_HEADERS:
            raise FileError(
                f"{source} has more than {MAX_HEADERS} different headers, which is the limit."
            )
    if not spans and rows.size:
        middle = int(rows[rows.size // 2])
        above = {number: wordy[number] for number in others[others < middle][-_REACH:].tolist()}
        header, start = unknown_header(above, lines[middle].as_py())
        spans = {header: [(start, len(lines))]}
    damaged = others[
        matches(lines.take(others), _HAS_NUMBER) & ~matches(lines.take(others), _COMMENT)
    ]
    tables = []
    for header, blocks in spans.items():
        pieces = [_rows_of(lines, rows, damaged, header, *block) for block in blocks]
        tables.append(_table(source, lines, wordy, header, blocks[0][0], pieces, choices))
    return tables


def _mended(lines: pa.Array) -> pa.Array:
    """Join the lines of a quoted field that has breaks in it. Empty lines take their place, so that numbers hold."""
    if not matches(lines, '"').any():
        return lines
    odd = np.flatnonzero(_occurrences(lines, '"') % 2)[:MAX_WORDY_LINES]
    opens = matches(lines.take(odd), r'(^|[\t;,|])"([^"]|"")*$')
    joined: dict[int, str] = {}
    for first, last in zip(
        odd[:-1][opens[:-1]].tolist(), odd[1:][opens[:-1]].tolist(), strict=True
    ):
        if (
            first not in joined
            and last - first < _REACH
            and not matches(lines[first + 1 : last], _ROW).any()
        ):
            joined |= {first: " ".join(lines[first : last + 1].to_pylist())}
            joined |= dict.fromkeys(range(first + 1, last + 1), "")
    mask = np.isin(np.arange(len(lines)), list(joined))
    return (
        pc.replace_with_mask(lines, mask, pa.array(list(joined.values()), lines.type))
        if joined
        else lines
    )


def _blocks(
    source: str, lines: pa.Array, wordy: dict[int, str], rows: Indices, choices: Choices
) -> Iterator[tuple[Header, int, int]]:
    """Each header, with the line that it is on and the line where its rows end."""
    current, start = None, 0
    tried: set[str] = set()
    could_be_header = matches(pa.array(list(wordy.values()), pa.large_string()), _TWO_NAMES)
    for (number, line), later, could_be in zip(
        wordy.items(), [*wordy, len(lines)][1:], could_be_header, strict=True
    ):
        following = int(np.searchsorted(rows, number))
        if following == rows.size:
            break
        is_near = could_be and rows[following] - number <= _REACH
        row = lines[int(rows[following])].as_py() if is_near else ""
        tried.update(re.findall(r"[^\W\d]\w*", line) if is_near else ())
        if len(tried) > MAX_WORDS:
            raise FileError(
                f"{source} has more than {MAX_WORDS:,} different words above its rows, which is the limit."
            )
        below = wordy[later] if later < rows[following] else ""
        header = known_header(line, below, row, choices) if is_near else None
        ends = header is not None or line.startswith(SHEET)
        if current and following > 0 and rows[following - 1] > start:
            if not ends and is_near and heads_a_table(line, row, current.separator):
                ends = True
                if row.count(current.separator) == lines[int(rows[following - 1])].as_py().count(
                    current.separator
                ):
                    warn(
                        f"{source}, line {number + 1}: this was taken to head another table, which was left out."
                    )
            if ends:
                yield current, start, number
        if ends:
            current, start = header, number
    if current:
        yield current, start, len(lines)


def _rows_of(
    lines: pa.Array, rows: Indices, damaged: Indices, header: Header, start: int, end: int
) -> Indices:
    """A block's rows without a total, and with those that have their shape but a slip in the first cell."""
    rows = rows[np.searchsorted(rows, start) : np.searchsorted(rows, end)]
    first = max(start + 1 + bool(header.units), rows[0] - 1)
    if rows.size > 1 and lines[int(rows[0])].as_py().strip() == str(
        rows.size - 1
    ):  # A count of the rows below
        rows = rows[1:]
    damaged = damaged[
        np.searchsorted(damaged, first) : np.searchsorted(damaged, min(rows[-1] + 2, end))
    ]
    if damaged.size and start >= 0:
        width = len(split(lines[int(rows[-1])].as_py(), header.separator))
        alike = [
            len(split(line, header.separator)) == width for line in lines.take(damaged).to_pylist()
        ]
        rows = np.sort(np.concatenate([rows, damaged[alike]]))
    return (
        rows[:-1]
        if rows.size > 1 and re.search(_TOTAL, lines[int(rows[-1])].as_py()[:2000])
        else rows
    )


def _plainly_parted(source: str, body: pa.Array, header: Header) -> tuple[pa.Array, str, Indices]:
    """The lines with a letter between their fields and nowhere else, that letter, and the count of fields."""
    separator, mark = header.separator, re.escape(header.separator)
    counts = _occurrences(body, separator) + 1
    if counts.sum() > MAX_FIELDS:
        raise FileError(
            f"{source} has more than {MAX_FIELDS:,} fields, which is the limit. Export fewer columns."
        )
    if separator == " ":
        body = pc.replace_substring_regex(body, DAY_AND_CLOCK, r"\1_\2") if header.glued else body
        body = pc.binary_join(
            pc.ascii_split_whitespace(pc.ascii_trim_whitespace(body)), pa.scalar(_JOINT, body.type)
        )
    elif (
        matches(body, '"').any() and matches(body, rf'(^|{mark}) *"[^"{mark}]*{mark}').any()
    ):  # Within quotes
        body = pa.array(
            [_JOINT.join(split(line, separator)) for line in body.to_pylist()], pa.large_string()
        )
    else:
        return body, separator, counts
    return body, _JOINT, _occurrences(body, _JOINT) + 1


def _occurrences(lines: pa.Array, letter: str) -> Indices:
    """How often each line has a letter, several times faster than pyarrow counts."""
    _, offsets, text = lines.buffers()
    bounds, letters = (
        np.frombuffer(offsets, np.int64)[lines.offset :][: len(lines) + 1],
        np.frombuffer(text, np.uint8),
    )
    pieces = (bounds[start : start + 4097] for start in range(0, len(lines), 4096))
    return np.concatenate(
        [
            np.diff(
                np.searchsorted(np.flatnonzero(letters[at[0] : at[-1]] == ord(letter)), at - at[0])
            )
            for at in pieces
        ]
    )


def _decimal_mark(sample: list[list[str]]) -> str:
    """The mark that more cells show beyond doubt. 1,234 and 1.234 alone could both be thousands."""
    cells = [cell.strip(_PADDING) for row in sample for cell in row[:200] if len(cell) < 40]
    cells = [cell for cell in cells if re.fullmatch(r"[-+]?\d[\d.,' \xa0]*([eE][-+]?\d+)?", cell)]
    sure = [
        cell
        for cell in cells
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell)
        or len(set(cell) & set(".,")) > 1
    ]
    for group in (sure, cells):
        commas, points = (
            sum(
                bool(re.search(rf"\{mark}\d+([eE].*)?$", cell)) and cell.count(mark) == 1
                for cell in group
            )
            for mark in ",."
        )
        if commas != points:
            return "," if commas > points else "."
    return "."


def _table(
    source: str,
    lines: pa.Array,
    wordy: dict[int, str],
    header: Header,
    top: int,
    pieces: list[Indices],
    choices: Choices,
) -> Table:
    """The table whose header is on line ``top``, and whose blocks have the lines in ``pieces``."""
    numbers, blocks = (
        np.concatenate(pieces),
        np.repeat(np.arange(len(pieces)), [piece.size for piece in pieces]),
    )
    unbroken = numbers[-1] - numbers[0] == numbers.size - 1
    body = lines[numbers[0] : numbers[-1] + 1] if unbroken else lines.take(numbers)
    plain, separator, counts = _plainly_parted(source, body, header)
    roles = recognise(header.names, header.units, choices)
    usual = 2 + max(
        (columns[0].index for role, columns in roles.items() if role != "power"), default=0
    )

    @cache
    def parted(reach: int) -> pa.Array:
        return pc.split_pattern(plain, separator, max_splits=reach)

    @cache
    def cells(index: int) -> pa.Array:
        fields = parted(
            usual if index < usual else MAX_COLUMNS + 1
        )  # Most columns of a wide export are never split.
        places = pa.array(fields.offsets.to_numpy()[:-1] + index, mask=counts <= index)
        return pc.utf8_trim(fields.values.take(places), _PADDING).fill_null("")

    sheets = {-1: ""} | {
        number: line[1:] for number, line in wordy.items() if line.startswith(SHEET)
    }
    firsts = np.array(list(sheets))
    origins = firsts[np.searchsorted(firsts, [piece[0] for piece in pieces]) - 1]
    table = Table(
        source,
        list(header.names),
        roles,
        cells,
        rows=np.arange(numbers.size),
        lines=numbers - origins[blocks],
        blocks=blocks,
        block_names=[sheets[origin] for origin in origins],
        place="row" if len(sheets) > 1 else "line",
        title="\n".join(line[:200] for line in lines[max(top - 1000, 0) : top + 1].to_pylist()),
        decimal=_decimal_mark(
            [line.split(separator, 200) for line in plain[:: 1 + len(plain) // 100].to_pylist()]
        ),
    )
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


def _with_even_rows(table: Table, counts: Indices, separator: str) -> Table:
    """Refuse rows whose fields may have slipped under other names, and drop a last line that was cut short."""
    width = max(
        (index + 1 for index, name in enumerate(table.names) if name), default=len(table.names)
    )
    if len(table) > 2 and counts[-1] < min(width, counts[-2], counts[-3]) and table.place == "line":
        table.doubt(f"The last row, line {table.lines[-1]}, is cut short and was left out.")
        table, counts = table.taken(slice(-1)), counts[:-1]
    uneven = counts != width if separator == " " else counts > len(table.names)
    if separator != " " and uneven.any():
        uneven = matches(table.cells(len(table.names)), ".")[table.rows]
    if uneven.any() and table.place == "line" and (separator in ", " or not uneven.all()):
        row = int(uneven.argmax())
        raise table.error(
            f"the row has {counts[row]} fields for {width} columns. Name every column, and if numbers have decimal "
            "commas, separate the fields with semicolons or tabs.",
            row,
        )
    return table
