"""A table that was found in a file, whatever the file's format."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from celltruth.core.arrays import Array
from celltruth.core.errors import FileError, warn
from celltruth.core.units import COLDEST, HOTTEST, ZERO_CELSIUS
from celltruth.readers import fields
from celltruth.readers.labels import Column, words

MAX_RECORDS = 5_000


@dataclass(frozen=True)
class Table:
    """Named columns, as text or as numbers.

    Attributes:
        source: The file.
        names: The labels, which are empty where there is no header.
        roles: The columns that fit each role, the best first.
        cells: Gives a whole column by position.
        rows: Which of its cells belong to this table.
        lines: Each row's place in the file, for messages.
        blocks: Each row's block. A block starts wherever the header is repeated.
        block_names: Each block's sheet or struct, where it has one.
        title: The text above the header.
        outer: For each row, the latest row of a nested layout's outer levels.
        notes: What had to be assumed so far.
        command: The command that reads the table as it is being read now, for messages.
    """

    source: str
    names: list[str]
    roles: dict[str, list[Column]]
    cells: Callable[[int], pa.Array]
    rows: NDArray[np.intp]
    lines: NDArray[np.intp]
    blocks: NDArray[np.intp]
    block_names: list[str]
    place: str = "line"
    title: str = ""
    decimal: str = "."
    outer: pa.Array | None = None
    notes: list[str] = field(default_factory=list)
    command: str = "inspect"

    def __len__(self) -> int:
        return self.rows.size

    def __getitem__(self, role: str) -> Column:
        return self.roles[role][0]

    @property
    def is_bdf(self) -> bool:
        """Whether the labels are the Battery Data Format's, which fixes units and signs."""
        pattern = r"test time ?/ ?s|test.time.second|real impedance ?/ ?ohm"
        return any(re.fullmatch(pattern, name.lower()) for name in self.names)

    def taken(self, selection: Any) -> Self:
        """Some of the rows, with notes of their own."""
        rows, lines, blocks = self.rows[selection], self.lines[selection], self.blocks[selection]
        return replace(self, rows=rows, lines=lines, blocks=blocks, notes=list(self.notes))

    def text(self, column: Column) -> pa.Array:
        return pc.cast(self.cells(column.index).take(self.rows), pa.large_string()).fill_null("")

    def raw(self, column: Column) -> Array:
        """A column's numbers as the file has them, and NaN for anything else."""
        cells = self.cells(column.index)
        if pa.types.is_floating(cells.type):
            return cells.to_numpy(zero_copy_only=False)[self.rows]
        return fields.numbers(self.text(column), self.decimal)

    def values(self, column: Column, *, missing: bool = True) -> Array:
        """A column in our unit. A cell that is neither a number nor, where allowed, missing is an error."""
        return self.checked(column, self.raw(column), missing=missing) * column.factor

    def checked(
        self, column: Column, values: Array, *, missing: bool, wanted: str = "a plain number"
    ) -> Array:
        odd = np.flatnonzero(~(np.abs(values) < 1e100))
        cells = self.taken(odd).text(column)
        wrong = ~fields.matches(cells, fields.MISSING) if missing else np.ones(odd.size, bool)
        if wrong.any():
            cell = cells[int(wrong.argmax())].as_py()
            raise self.error(
                f"{column.label!r} holds {cell!r:.60} where {wanted} is needed. Correct the cell or remove the row.",
                int(odd[wrong.argmax()]),
            )
        return values

    def in_unit(self, role: str, usual: str, other: str, *, missing: bool = True) -> Array:
        """The role's best column, with a note where its unit had to be assumed."""
        if not self[role].unit:
            self.notes.append(
                f"{self[role].label!r} has no unit and was read in {usual}. If it is not, "
                f"pass for example {self.option('unit', other, role)}."
            )
        return self.values(self[role], missing=missing)

    def kelvin(self, role: str) -> Array | None:
        """The first of the role's columns that a connected sensor could have written."""
        dead = []
        for column in self.roles.get(role, []):
            if re.fullmatch(r"aux ?\d+", words(column.label)) and not self._in_degrees(column):
                continue
            values = self.raw(column)
            known = values[np.isfinite(values)]
            if not known.size:
                continue
            if column.unit.endswith(("f", "fahrenheit")):
                values = (values - 32) * column.factor
            in_kelvin = column.unit in ("k", "kelvin") or (
                not column.unit and np.median(known) > 200
            )
            values = values if in_kelvin else values + ZERO_CELSIUS
            possible = (values >= COLDEST) & (values <= HOTTEST)
            if 2 * possible.sum() < known.size or not (
                known.any() or column.label.endswith(" / degC")
            ):
                dead.append(column.label)
                continue
            if not column.unit:
                self.notes.append(
                    f"{column.label!r} was read as the {role} in {'K' if in_kelvin else '°C'}."
                )
            if lost := known.size - possible.sum():
                self.notes.append(
                    f"{lost} impossible values of {column.label!r} were taken as missing."
                )
            return np.where(possible, values, np.nan)
        if dead:
            self.notes.append(
                f"No {role} was kept: {dead[0]!r} reads zero or the impossible, as if unconnected."
            )
        return None

    def _in_degrees(self, column: Column) -> bool:
        """Maccor follows each auxiliary input with a column that holds its unit."""
        beside = replace(column, index=column.index + 1)
        return beside.index < len(self.names) and words(self.text(beside)[0].as_py()) == "c"

    def option(self, name: str, value: str, role: str = "") -> str:
        """An option as it is written in Python and on the command line."""
        if role:
            return f'{name}s={{"{role}": "{value}"}} ({self.command} --{name} {role}={value})'
        return f'{name}="{value}" ({self.command} --{name} {value})'

    def doubt(self, message: str) -> None:
        """Note an assumption that the file does not bear out, and warn of it."""
        self.notes.append(message)
        warn(f"{self.source}: {message}")

    def error(self, message: str, row: int | None = None) -> FileError:
        if row is None:
            return FileError(f"{self.source}: {message}")
        block = self.block_names[self.blocks[row]]
        return FileError(
            f"{self.source}, {block and block + ', '}{self.place} {self.lines[row]}: {message}"
        )
