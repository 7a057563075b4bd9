"""Tell thousands from decimals in a table whose only marks are like those in 1,500 or 1.500."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers.file_table import FileTable
from celltruth.readers.labels import FileColumn
from celltruth.readers.parse_numbers import matches, parse_numbers
from celltruth.readers.split_rows import has_letter

_NUMERIC_ROLES = ("time", "duration", "current", "power", "voltage", "frequency", "real")
_OTHER_MARK = {",": ".", ".": ","}
_MAX_VOLTAGE_OF_CELL = 10  # V


def with_thousands_settled(table: FileTable, separator: str) -> FileTable:
    """Return the table with the decimal mark that its numbers show, and warn if they show none.

    Args:
        table: A table from a text file. No cell in a sample of its rows shows a decimal mark.
        separator: The letter between its fields.
    """
    columns = [table[role] for role in _NUMERIC_ROLES if role in table.roles]
    doubtful: list[tuple[FileColumn, str]] = []
    for column in columns:
        cells = table.text(column)
        for mark in ",.":
            if not has_letter(cells, mark):
                continue
            marked = cells.filter(pc.match_substring(cells, mark))
            is_grouped = matches(marked, rf"^[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+$")
            if is_grouped.all():
                doubtful.append((column, mark))
            elif matches(marked, rf"^[-+−]?\d*\{mark}\d+$").any():
                return replace(table, decimal_mark=mark)  # The sample has missed these decimals.
    if separator == "," and any(mark == "." for _, mark in doubtful):
        return replace(table, decimal_mark=".")

    # The voltage is asked first, since its size is known.
    for column, mark in doubtful:
        is_voltage = "voltage" in table.roles and column == table["voltage"]
        if is_voltage and column.factor == 1 and column.unit:
            return replace(table, decimal_mark=mark)
        if is_voltage and column.factor < 1 and _fits_a_cell(table.text(column), mark):
            return _with_thousands(table, column, mark)
    for column, mark in doubtful:
        if _shows_thousands(table.text(column), mark):
            return _with_thousands(table, column, mark)
    if any(column == table["voltage"] for column, _ in doubtful if "voltage" in table.roles):
        # Beside such a voltage, a column without a unit is the same in V and A as in mV and mA.
        doubtful = [(column, mark) for column, mark in doubtful if abs(column.factor) < 1]

    for column, mark in doubtful:
        if _may_be_thousands(table, column, mark, separator):
            _warn_of_doubt(table, column, mark)
            break
    return table


def _fits_a_cell(cells: pa.Array, decimal_mark: str) -> bool:
    """Return whether the numbers, read with this decimal mark, are a cell's voltage in volts."""
    return bool(np.fmax.reduce(parse_numbers(cells, decimal_mark)) < _MAX_VOLTAGE_OF_CELL)


def _has_bare_hundreds(cells: pa.Array) -> bool:
    """Return whether some numbers have three digits and no mark, and none has more digits."""
    has_hundreds = bool(matches(cells, r"^[-+−]?\d{3}$").any())
    return has_hundreds and not matches(cells, r"^[-+−]?\d{4,}$").any()


def _shows_thousands(cells: pa.Array, mark: str) -> bool:
    if matches(cells, rf"\{mark}\d{{3}}\{mark}").any():
        return True
    # A program that writes 750 without decimals would not write 1.5 with three.
    return _has_bare_hundreds(cells) and bool(matches(cells, rf"\{mark}\d\d0$").any())


def _may_be_thousands(table: FileTable, column: FileColumn, mark: str, separator: str) -> bool:
    """Return whether a column that was read with decimals is as likely to have thousands."""
    if mark != table.decimal_mark:
        return False
    if _has_bare_hundreds(table.text(column)):
        return True
    is_in_amperes = "current" in table.roles and column == table["current"] and column.factor == 1
    if is_in_amperes and column.unit:
        return False
    # Semicolons go with decimal commas, and the other separators mostly with decimal points.
    usual_mark = "," if separator == ";" else "."
    return mark != usual_mark


def _example(table: FileTable, column: FileColumn, mark: str) -> str:
    cells = table.text(column)
    return cells.filter(pc.match_substring(cells, mark))[0].as_py()


def _with_thousands(table: FileTable, column: FileColumn, mark: str) -> FileTable:
    example = _example(table, column, mark)
    table.note(
        ReadingKind.THOUSANDS_SEPARATOR,
        f"{example!r} in {column.label!r} was read as {example.replace(mark, '')}.",
    )
    return replace(table, decimal_mark=_OTHER_MARK[mark])


def _warn_of_doubt(table: FileTable, column: FileColumn, mark: str) -> None:
    example = _example(table, column, mark)
    decimal = example.replace(mark, ".").rstrip("0").rstrip(".")
    table.note_and_warn(
        ReadingKind.GUESSED_DECIMAL_MARK,
        f"{example!r} in {column.label!r} was read as {decimal}, "
        f"but it may mean {example.replace(mark, '')}. If so, save the file without marks between "
        "the thousands.",
    )
