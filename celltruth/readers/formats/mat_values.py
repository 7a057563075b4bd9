"""The values that the parsers of MATLAB's three formats return, and the limits that they share."""

from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from celltruth.readers.formats.array_table import LazyText

MAX_DEPTH = 16
MAX_ARRAYS = 200_000
MAX_CELLS = 20_000  # A longer cell array is read only if it is a column of text.

# A struct becomes a dictionary, and an array of structs or cells becomes a list. Anything that a
# table cannot hold becomes None.
MatValue: TypeAlias = (
    "NDArray[np.number] | str | LazyText | dict[str, MatValue] | list[MatValue] | None"
)


def exceeded_limit(depth: int, array_count: int) -> str | None:
    """Return the words for the limit that a file has passed, if any."""
    if depth > MAX_DEPTH:
        return f"more than {MAX_DEPTH} levels of nesting"
    if array_count > MAX_ARRAYS:
        return f"more than {MAX_ARRAYS:,} arrays"
    return None


def text_column(strings: list[str]) -> LazyText:
    """Return a column of strings that are already decoded. It can be pickled."""
    return LazyText(len(strings), strings.copy)


def char_array(letters: str, row_count: int) -> str | LazyText:
    """Return one string, or a column with one for each row. MATLAB stores column by column."""
    if row_count <= 1:
        return letters
    return LazyText(row_count, partial(_rows_of_letters, letters, row_count))


def _rows_of_letters(letters: str, row_count: int) -> list[str]:
    return [letters[row::row_count] for row in range(min(row_count, len(letters)))]


def is_single(value: MatValue) -> bool:
    """Return whether a value is one string, one real number or empty, like a cell of a table."""
    if isinstance(value, np.ndarray):
        return value.size <= 1 and value.dtype.kind != "c"
    return value is None or isinstance(value, str)


def column_of_cells(cells: list[MatValue]) -> NDArray[np.float64] | LazyText:
    """Return single values as a column: of text if any is text, and otherwise of numbers."""
    if any(isinstance(cell, str) and cell for cell in cells):
        return text_column([cell if isinstance(cell, str) else _as_text(cell) for cell in cells])
    return np.array([_as_number(cell) for cell in cells])


def _as_number(cell: MatValue) -> float:
    return float(cell.real.item()) if isinstance(cell, np.ndarray) and cell.size else np.nan


def _as_text(cell: MatValue) -> str:
    number = _as_number(cell)
    return "" if np.isnan(number) else repr(number)


def cell_array(cells: list[MatValue], row_count: int) -> MatValue:
    """Return the value of a cell array, whose cells are listed column by column.

    If its first row holds labels, it becomes a struct with the cells below each label as a field.
    """
    if not cells:
        return None
    first_row = cells[::row_count]
    labels = [cell for cell in first_row if isinstance(cell, str)]
    is_all_text = all(isinstance(cell, str) for cell in cells)
    has_header = row_count > 1 and 1 < len(first_row) == len(set(labels))
    if has_header and not is_all_text:
        fields = {}
        for index, label in enumerate(labels):
            below = cells[index * row_count + 1 : (index + 1) * row_count]
            fields[label] = below[0] if len(below) == 1 else cell_array(below, len(below))
        return fields
    if isinstance(cells[0], str) and all(map(is_single, cells)):
        return column_of_cells(cells)
    return cells
