"""Find the tables in lines of text.

A header is a line whose labels we know. A block is a header with the rows of numbers below it, and
a table is made of all the blocks that have the same header.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from celltruth.core.arrays import BoolArray, IntArray
from celltruth.core.errors import Note, warn
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.classify_lines import SHEET_MARK, ClassifiedLines, classify_lines
from celltruth.readers.file_table import FileTable
from celltruth.readers.headers import (
    MAX_SEARCHED_LETTERS,
    NO_HEADER_LINE,
    TableHeader,
    heads_another_table,
    is_unit_row,
    known_header,
    likeliest_unit_row,
    split_line,
    unknown_header,
)
from celltruth.readers.labels import Choices, FileColumn, recognise
from celltruth.readers.parse_numbers import (
    MISSING,
    decimal_mark_of_table,
    matches,
    shows_decimal_mark,
)
from celltruth.readers.split_rows import SplitRows
from celltruth.readers.thousands import with_thousands_settled
from celltruth.readers.uneven_rows import with_even_rows

_HAS_TWO_NAMES = r"(?i)[a-z\p{Han}].*[\t;,| ].*[a-z\p{Han}]"
_TOTAL_ROW = r'(?i)(^|[\t;,|])[ "]*(totals?|sum|average|mean)[ ":]*([\t;,|]|$)'
_PLAIN_NUMBER = r"[-+−]?(?=[.,]?\d)(\d{1,3}([.,' ]\d{3})+|\d*)([.,]\d*)?([eE][-+]?\d+)?"
_MAX_LINES_TO_FIRST_ROW = 12
_MAX_TITLE_LINES = 1000
_MAX_TITLE_WIDTH = 200


@dataclass(frozen=True)
class _HeadedBlock:
    """A header, the index of its line, and the index of the first line after its rows."""

    header: TableHeader
    start: int
    end: int


def find_tables(source: str, text_lines: pa.Array, choices: Choices) -> list[FileTable]:
    """Return a table for each known header. If there is none, all the rows make one table."""
    lines = classify_lines(source, text_lines)
    blocks: dict[TableHeader, list[_HeadedBlock]] = {}
    for block in _known_blocks(source, lines, choices):
        blocks.setdefault(block.header, []).append(block)
        limits.check_limit(source, len(blocks), limits.MAX_HEADERS, "different headers")
    if not blocks and lines.rows.size:
        block = _unknown_block(source, lines, choices)
        blocks[block.header] = [block]
    return [_table(source, lines, alike, choices) for alike in blocks.values()]


def _known_blocks(source: str, lines: ClassifiedLines, choices: Choices) -> Iterator[_HeadedBlock]:
    """Yield each block that has a known header and at least one row.

    A block ends at the next known header, at the next sheet, or at the header of an unknown table.
    """
    open_block = None
    words_tried: set[str] = set()
    indices = list(lines.text)
    has_two_names = matches(pa.array(list(lines.text.values()), pa.large_string()), _HAS_TWO_NAMES)

    for position, (index, line) in enumerate(lines.text.items()):
        rows_above = int(np.searchsorted(lines.rows, index))
        if rows_above == lines.rows.size:
            break
        next_row = lines.rows[rows_above]
        previous_row = lines.rows[rows_above - 1] if rows_above else -1
        may_be_header = has_two_names[position] and next_row - index <= _MAX_LINES_TO_FIRST_ROW

        header = None
        if may_be_header:
            _count_words(source, words_tried, line)
            following = indices[position + 1 : position + _MAX_LINES_TO_FIRST_ROW]
            lines_below = [lines.text[later] for later in following if later < next_row]
            below = likeliest_unit_row(lines_below, lines[next_row])
            # Columns chosen by position fit any line, so labels must not displace their units.
            if choices.has_positions and not is_unit_row(below, lines[next_row]):
                header_above = ""
                if open_block and previous_row < open_block.start:
                    header_above = lines[open_block.start]
                if is_unit_row(line, lines[next_row]):
                    below = ""
                elif is_unit_row(header_above, lines[next_row]):
                    continue
            header = known_header(line, below, lines[next_row], choices)

        ends_block = header is not None or line.startswith(SHEET_MARK)
        if open_block and previous_row > open_block.start:
            separator = open_block.header.separator
            if may_be_header and not ends_block:
                ends_block = heads_another_table(line, lines[next_row], separator)
                same_width = lines[next_row].count(separator) == lines[previous_row].count(
                    separator
                )
                if ends_block and same_width:
                    _warn_of_table_left_out(source, index)
            if ends_block:
                yield replace(open_block, end=index)
        if ends_block:
            open_block = _HeadedBlock(header, index, len(lines)) if header else None
    if open_block:
        yield open_block


def _count_words(source: str, words_tried: set[str], line: str) -> None:
    """Limit the words that are tried as labels, since each new word takes time."""
    words_tried.update(re.findall(r"[^\W\d]\w*", line))
    limits.check_limit(
        source, len(words_tried), limits.MAX_HEADER_WORDS, "different words above its rows"
    )


def _warn_of_table_left_out(source: str, index: int) -> None:
    text = f"{source}, line {index + 1}: this was taken to head another table, which was left out."
    warn(Note(text, ReadingKind.TABLE_LEFT_OUT))


def _unknown_block(source: str, lines: ClassifiedLines, choices: Choices) -> _HeadedBlock:
    """Return the block around the middle row, which is unlikely to be part of a title."""
    middle_row = lines.rows[lines.rows.size // 2]
    above = [index for index in lines.text if index < middle_row][-_MAX_LINES_TO_FIRST_ROW:]
    header, start = unknown_header({index: lines.text[index] for index in above}, lines[middle_row])

    # Columns that are chosen by position can be read however many there are.
    if header.separator in ", " or not choices.has_positions:
        width = len(split_line(lines[middle_row].rstrip(header.separator), header.separator))
        limits.check_limit(source, width, limits.MAX_COLUMNS, "columns", "Export fewer columns.")
    return _HeadedBlock(header, start, len(lines))


def _without_title_rows(lines: ClassifiedLines, rows: IntArray, separator: str) -> IntArray:
    """Return the rows of a table without a header, less the title lines that look like rows.

    Such a line, as in ``Samples  7  7``, has text below it and is unlike the middle row. Or, as in
    ``Started,2025-03-15,09:00``, it has no plain number where the middle row has one.
    """
    middle_row = rows[rows.size // 2]
    last_text = max((index for index in lines.text if index < middle_row), default=-1)
    shape = _shape(lines[middle_row], separator)
    for position, index in enumerate(rows[: _MAX_TITLE_LINES + 1]):
        if _lacks_numbers(lines[index], lines[middle_row], separator):
            continue
        if index > last_text or _shape(lines[index], separator) == shape:
            return rows[position:]
    return rows


def _lacks_numbers(line: str, row: str, separator: str) -> bool:
    """Return whether a line has only words, dates or clock readings above a row's plain numbers."""
    pairs = zip(split_line(line, separator), split_line(row, separator), strict=False)
    above_numbers = [field for field, cell in pairs if re.fullmatch(_PLAIN_NUMBER, cell)]
    filled = [field for field in above_numbers if not re.match(MISSING, field)]
    # One bad cell alone is more likely a damaged row.
    return len(filled) > 1 and not any(re.fullmatch(_PLAIN_NUMBER, field) for field in filled)


def _shape(row: str, separator: str) -> list[bool]:
    """Return whether each filled field of a row starts as a number does."""
    fields = [field for field in split_line(row, separator) if field]
    return [bool(re.match(r"[-+−]?[.,]?\d", field)) for field in fields]


def _table(
    source: str, lines: ClassifiedLines, blocks: list[_HeadedBlock], choices: Choices
) -> FileTable:
    """Return the table of some blocks that have the same header."""
    header = blocks[0].header
    rows_by_block = [_rows_of_block(lines, block) for block in blocks]
    indices = np.concatenate(rows_by_block)
    block_of_row = np.repeat(np.arange(len(blocks)), [rows.size for rows in rows_by_block])
    sheet_starts, sheet_names = _sheets(lines, [rows[0] for rows in rows_by_block])

    if indices[-1] - indices[0] == indices.size - 1:
        body = lines.all[indices[0] : indices[-1] + 1]  # A slice copies nothing.
    else:
        body = lines.all.take(indices)
    roles = recognise(header.labels, header.units, choices)
    split_rows = SplitRows(source, body, header, _usual_width(roles))
    sample = split_rows.sample()

    table = FileTable(
        source=source,
        labels=list(header.labels),
        roles=roles,
        read_cells=split_rows.cells,
        rows=np.arange(indices.size),
        line_numbers=indices - sheet_starts[block_of_row],
        blocks=block_of_row,
        block_names=sheet_names,
        is_text_file=not any(line.startswith(SHEET_MARK) for line in lines.text.values()),
        title=_title(lines, blocks[0].start),
        decimal_mark=decimal_mark_of_table(sample),
    )
    table = _without_outer_rows(table, body)
    if not table.is_text_file:
        return table
    if not shows_decimal_mark(sample):
        table = with_thousands_settled(table, header.separator)
    return with_even_rows(table, split_rows.field_counts, header.separator)


def _rows_of_block(lines: ClassifiedLines, block: _HeadedBlock) -> IntArray:
    """Return the indices of a block's rows.

    Damaged rows are among them, so that they are reported and not silently lost.
    """
    rows = _between(lines.rows, block.start, block.end)
    if block.start == NO_HEADER_LINE:
        rows = _without_title_rows(lines, rows, block.header.separator)
    header_lines = 2 if block.header.units else 1
    first_possible = max(block.start + header_lines, rows[0] - 1)

    starts_with_row_count = rows.size > 1 and lines[rows[0]].strip() == str(rows.size - 1)
    if starts_with_row_count:
        rows = rows[1:]

    for _ in range(min(_MAX_LINES_TO_FIRST_ROW, rows.size - 1)):
        if not _is_remark(lines[rows[0]], lines[rows[1]], block.header.separator):
            break
        rows = rows[1:]

    damaged = _between(lines.damaged_rows, first_possible, min(rows[-1] + 2, block.end))
    if damaged.size and block.start != NO_HEADER_LINE:
        separator = block.header.separator
        width = len(split_line(lines[rows[-1]], separator))
        has_same_width = [len(split_line(lines[index], separator)) == width for index in damaged]
        rows = np.sort(np.concatenate([rows, damaged[has_same_width]]))

    ends_with_total = rows.size > 1 and re.search(
        _TOTAL_ROW, lines[rows[-1]][:MAX_SEARCHED_LETTERS]
    )
    return rows[:-1] if ends_with_total else rows


def _is_remark(line: str, next_row: str, separator: str) -> bool:
    """Return whether a line above the rows, such as ``25 degC, 50% SOC``, only starts like one."""
    if separator == " ":
        return False
    fields = [field for field in split_line(line, separator) if field]
    has_only_words = all(re.search(r"[^\W\d]{2}", field) for field in fields)
    return has_only_words and len(fields) < len(split_line(next_row, separator))


def _between(indices: IntArray, start: int, end: int) -> IntArray:
    """Return those of some sorted indices that are at least ``start`` and less than ``end``."""
    return indices[np.searchsorted(indices, start) : np.searchsorted(indices, end)]


def _sheets(lines: ClassifiedLines, rows: list[int]) -> tuple[IntArray, list[str]]:
    """Return, for each of some rows, the index of the line that names its sheet, and that name."""
    names = {-1: ""}  # A text file is like one unnamed sheet that starts before its first line.
    for index, line in lines.text.items():
        if line.startswith(SHEET_MARK):
            names[index] = line.removeprefix(SHEET_MARK)
    all_starts = np.array(list(names))
    starts = all_starts[np.searchsorted(all_starts, rows) - 1]
    return starts, [names[start] for start in starts]


def _usual_width(roles: dict[str, list[FileColumn]]) -> int:
    """Return how many columns reach to the last one that a log uses, and to the one after it."""
    used = [columns[0].index for role, columns in roles.items() if role != "power"]
    return max(used, default=0) + 2


def _title(lines: ClassifiedLines, header_index: int) -> str:
    title_lines = lines.all[max(header_index - _MAX_TITLE_LINES, 0) : header_index + 1]
    return "\n".join(line[:_MAX_TITLE_WIDTH] for line in title_lines.to_pylist())


def _without_outer_rows(table: FileTable, body: pa.Array) -> FileTable:
    """Return only the samples of a nested layout, each linked to the latest row above it."""
    is_sample = _is_sample(table)
    if is_sample.all() or not is_sample.any():
        return table
    latest_outer_row = np.maximum.accumulate(np.where(is_sample, 0, table.rows))
    outer_rows = pa.DictionaryArray.from_arrays(latest_outer_row, body)
    return replace(table, outer_rows=outer_rows).select(is_sample)


def _is_sample(table: FileTable) -> BoolArray:
    """Return which rows are indented as far as their header. Rows of cycles and steps are not."""
    indent = next((index for index, label in enumerate(table.labels) if label), 0)
    is_indented = np.ones(len(table), bool)
    for index in range(indent):
        is_indented &= ~matches(table.read_cells(index), ".")
    return is_indented
