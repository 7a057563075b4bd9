"""The variables of a MATLAB file of level 5, which ``save`` writes by default.

scipy's reader is not used: a damaged or deeply nested file crashes the interpreter, and it spends ten seconds on a
million time stamps that are seldom needed.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

MAX_DEPTH, MAX_VALUES = 16, 200_000

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _PACKED, _UTF8 = 14, 15, 16  # Types of element
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)  # Classes of matrix
_COMPLEX = 0x800

Element = tuple[int, memoryview]


@dataclass(frozen=True)
class Texts:
    """A column of strings, decoded on demand."""

    size: int
    decode: Callable[[], list[str]]


class MatFile:
    """Structs become dictionaries, arrays of them lists, and what a table cannot hold None.

    Damage and excess raise ordinary exceptions, which the caller words.
    """

    def __init__(self, data: bytes, max_bytes: int) -> None:
        self._data, self._order = memoryview(data), "<" if data[126:128] == b"IM" else ">"
        self._tag, self._max_bytes, self._values = struct.Struct(self._order + "II"), max_bytes, 0

    def variables(self) -> dict[str, Any]:
        found, room = {}, self._max_bytes
        for kind, body in self._elements(self._data[128:]):
            if kind == _PACKED:
                stream = zlib.decompressobj()
                kind, size = self._tag.unpack(stream.decompress(body, 8))
                if (room := room - size) < 0:
                    raise ValueError(
                        f"it holds more than {self._max_bytes:,} bytes when unpacked, which is the limit"
                    )
                body = memoryview(stream.decompress(stream.unconsumed_tail, size + 1))
                if not stream.eof:
                    raise ValueError("it is cut short or damaged")
            if kind == _MATRIX:
                name, value = self._matrix(body, 0)
                found[name] = value
        return {name: value for name, value in found.items() if name}

    def _strings(self, cells: memoryview) -> list[str]:
        """Each cell's text. In a cell, the flags, two dimensions and an empty name take 40 bytes."""
        return [
            self._text(*self._element(body, 40)[:2])
            if len(body) >= 48 and self._class(body) == _CHAR
            else ""
            for _, body in self._elements(cells)
        ]

    def _element(self, data: memoryview, position: int) -> tuple[int, memoryview, int]:
        """The type and content of an element, and where the next one starts."""
        kind, size = self._tag.unpack_from(data, position)
        if kind >> 16:  # Up to four bytes share the tag.
            return (
                kind & 0xFFFF,
                data[position + 4 : position + 4 + min(kind >> 16, 4)],
                position + 8,
            )
        if not kind or (end := position + 8 + size) > len(data):
            raise ValueError("it is cut short or damaged")
        return kind, data[position + 8 : end], end + (0 if kind == _PACKED else -size % 8)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position + 8 <= len(data):
            kind, body, position = self._element(data, position)
            yield kind, body

    def _class(self, body: memoryview) -> int:
        return self._tag.unpack_from(body, 8)[0] & 0xFF if len(body) >= 16 else 0

    def _numbers(self, kind: int, data: memoryview) -> Any:
        if kind not in _NUMBERS:
            raise ValueError("it is damaged")
        return np.frombuffer(data, self._order + _NUMBERS[kind])

    def _text(self, kind: int, data: memoryview) -> str:
        wide = "utf-16-le" if self._order == "<" else "utf-16-be"
        return str(data, "utf-8" if kind in (1, 2, _UTF8) else wide, "replace")

    def _count(self, depth: int, values: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"it has more than {MAX_DEPTH} levels of nesting, which is the limit")
        if self._values + values > MAX_VALUES:
            raise ValueError(f"it holds more than {MAX_VALUES:,} arrays, which is the limit")

    def _matrix(self, body: memoryview, depth: int) -> tuple[str, Any]:
        self._values += 1
        self._count(depth, 0)
        if (kind := self._class(body)) not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return "", None
        flags = self._tag.unpack_from(body, 8)[0]
        type_of_sizes, sizes, position = self._element(body, 16)
        _, name, position = self._element(body, position)
        shape, parts = (
            self._numbers(type_of_sizes, sizes)[:32].astype(int).tolist(),
            self._elements(body[position:]),
        )
        value: Any = None
        if kind in _NUMERIC:
            value = self._numbers(*next(parts))
            if flags & _COMPLEX:
                value = value + 1j * self._numbers(*next(parts))
            value = value.reshape(shape, order="F").squeeze()
        elif kind == _CHAR and shape[0] > 1:  # A string in each row
            letters = self._text(*next(parts))
            value = Texts(
                shape[0],
                lambda: [letters[row :: shape[0]] for row in range(min(shape[0], len(letters)))],
            )
        elif kind == _STRUCT:
            value = self._records(parts, math.prod(shape), depth)
        elif kind == _CELL and (first := next(parts, None)):
            if self._class(first[1]) == _CHAR:
                value = Texts(math.prod(shape), partial(self._strings, body[position:]))
            elif (
                math.prod(shape) <= MAX_VALUES // 10
            ):  # Longer ones are columns of mixed cells, not records.
                value = [self._matrix(cell, depth + 1)[1] for _, cell in chain([first], parts)]
        return self._text(_UTF8, name), value

    def _records(self, parts: Iterator[Element], count: int, depth: int) -> Any:
        width, letters = int(self._numbers(*next(parts))[0]), bytes(next(parts)[1])
        self._count(depth, max(count, 1) * (len(letters) // max(width, 1) + 1))
        names = [
            letters[at : at + width].split(b"\0")[0].decode("latin-1")
            for at in range(0, len(letters), width)
        ]
        records = [
            {name: self._matrix(next(parts)[1], depth + 1)[1] for name in names}
            for _ in range(count)
        ]
        return records[0] if count == 1 else records
