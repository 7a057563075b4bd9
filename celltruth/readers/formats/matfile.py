"""The variables of a MAT-file of level 5, which MATLAB's ``save`` writes by default.

The layout is described in MathWorks' manual "MAT-File Format". After its header, a file is a
sequence of elements. Each has a tag, which gives its data type and size, and then its content.
The content of a matrix is again a sequence of elements: its flags, shape, name and data.

scipy's reader is not used. A damaged or deeply nested file makes it crash the interpreter, and it
spends ten seconds on a million time stamps that are seldom needed.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from celltruth.readers.formats import mat_values
from celltruth.readers.formats.array_table import LazyText
from celltruth.readers.formats.mat_values import MatValue

_MAX_DIMENSIONS = 32

# The header is free text, followed by the version and a mark of the byte order.
_VERSION = slice(124, 126)
_VERSION_IN_EITHER_ORDER = (b"\0\x01", b"\x01\0")
_BYTE_ORDER_MARK = slice(126, 128)
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_HEADER_BYTES = 128
_TAG_BYTES = 8  # Elements are also padded to a multiple of this.
_FLAGS_BYTES = 16  # This is the first element of a matrix, with its tag.
_CELL_PREAMBLE_BYTES = 40  # These are the flags, two dimensions and an empty name.

# The data types of elements.
_NUMPY_TYPES = {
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
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_SINGLE_BYTE_TEXT_TYPES = (1, 2, 16)

# The classes of matrices, which are the lowest byte of the flags.
_CELL_CLASS = 1
_STRUCT_CLASS = 2
_CHAR_CLASS = 4
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800


class _MatElement(NamedTuple):
    data_type: int
    content: memoryview


def recognises(data: bytes) -> bool:
    """Return whether a file has the header of level 5."""
    return data[_VERSION] in _VERSION_IN_EITHER_ORDER and data[_BYTE_ORDER_MARK] in _BYTE_ORDERS


class MatFile:
    """A parser of one file. It raises ordinary exceptions if the file is damaged or too large.

    Args:
        data: The content of the file.
        max_bytes: The limit on the size of the compressed variables when they are unpacked.
    """

    def __init__(self, data: bytes, max_bytes: int) -> None:
        self._data = memoryview(data)
        self._byte_order = _BYTE_ORDERS[data[_BYTE_ORDER_MARK]]
        self._tag = struct.Struct(self._byte_order + "II")
        self._max_bytes = max_bytes
        self._unpacked_bytes = 0
        self._array_count = 0

    def variables(self) -> dict[str, MatValue]:
        """Return the value of each variable by its name."""
        variables = {}
        for element in self._elements(self._data[_HEADER_BYTES:]):
            if element.data_type == _COMPRESSED_TYPE:
                element = self._unpack(element.content)
            if element.data_type == _MATRIX_TYPE:
                name, value = self._matrix(element.content, depth=0)
                if name:
                    variables[name] = value
        return variables

    def _unpack(self, packed: memoryview) -> _MatElement:
        stream = zlib.decompressobj()
        data_type, size = self._tag.unpack(stream.decompress(packed, _TAG_BYTES))
        self._unpacked_bytes += size
        if self._unpacked_bytes > self._max_bytes:
            raise ValueError(
                f"it holds more than {self._max_bytes:,} bytes when unpacked, which is the limit"
            )
        # Asking for one byte more lets the stream reach its end.
        content = stream.decompress(stream.unconsumed_tail, size + 1)
        if not stream.eof:
            raise ValueError("it is cut short or damaged")
        return _MatElement(data_type, memoryview(content))

    def _elements(self, data: memoryview) -> Iterator[_MatElement]:
        position = 0
        while position + _TAG_BYTES <= len(data):
            element, position = self._element_at(data, position)
            yield element

    def _element_at(self, data: memoryview, position: int) -> tuple[_MatElement, int]:
        """Return the element that starts at a position, and the position of the next one."""
        data_type, size = self._tag.unpack_from(data, position)
        tag_end = position + _TAG_BYTES

        # A small element has its size and type in the first half of the tag, and up to four
        # bytes of content in the second half.
        small_size = data_type >> 16
        if small_size:
            content = data[position + 4 : tag_end][:small_size]
            return _MatElement(data_type & 0xFFFF, content), tag_end

        end = tag_end + size
        if not data_type or end > len(data):
            raise ValueError("it is cut short or damaged")
        padding = 0 if data_type == _COMPRESSED_TYPE else -size % _TAG_BYTES
        return _MatElement(data_type, data[tag_end:end]), end + padding

    def _flags(self, matrix: memoryview) -> int:
        if len(matrix) < _FLAGS_BYTES:
            return 0
        return self._tag.unpack_from(matrix, _TAG_BYTES)[0]

    def _class(self, matrix: memoryview) -> int:
        return self._flags(matrix) & 0xFF

    def _numbers(self, element: _MatElement) -> NDArray[np.number]:
        if element.data_type not in _NUMPY_TYPES:
            raise ValueError("it is damaged")
        return np.frombuffer(element.content, self._byte_order + _NUMPY_TYPES[element.data_type])

    def _text(self, element: _MatElement) -> str:
        if element.data_type in _SINGLE_BYTE_TEXT_TYPES:
            encoding = "utf-8"
        else:
            encoding = "utf-16-le" if self._byte_order == "<" else "utf-16-be"
        return str(element.content, encoding, "replace")

    def _check_limits(self, depth: int, arrays_to_come: int = 0) -> None:
        excess = mat_values.exceeded_limit(depth, self._array_count + arrays_to_come)
        if excess:
            raise ValueError(f"it holds {excess}, which is the limit")

    def _matrix(self, matrix: memoryview, depth: int) -> tuple[str, MatValue]:
        """Return the name and the value of a matrix. Only a variable has a name."""
        self._array_count += 1
        self._check_limits(depth)
        matrix_class = self._class(matrix)
        if matrix_class not in (_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, *_NUMERIC_CLASSES):
            return "", None

        dimensions, position = self._element_at(matrix, _FLAGS_BYTES)
        name, position = self._element_at(matrix, position)
        shape = self._numbers(dimensions)[:_MAX_DIMENSIONS].astype(int).tolist()
        data = matrix[position:]

        value: MatValue
        if matrix_class == _CELL_CLASS:
            value = self._cell_array(data, shape, depth)
        elif matrix_class == _STRUCT_CLASS:
            value = self._struct_array(data, math.prod(shape), depth)
        elif matrix_class == _CHAR_CLASS:
            value = self._char_array(data, row_count=shape[0])
        else:
            is_complex = bool(self._flags(matrix) & _COMPLEX_FLAG)
            value = self._numeric_array(data, shape, is_complex)
        return str(name.content, "utf-8", "replace"), value

    def _numeric_array(
        self, data: memoryview, shape: list[int], is_complex: bool
    ) -> NDArray[np.number]:
        parts = self._elements(data)
        values = self._numbers(next(parts))
        if is_complex:
            values = values + 1j * self._numbers(next(parts))
        return values.reshape(shape, order="F").squeeze()

    def _char_array(self, data: memoryview, row_count: int) -> MatValue:
        element = next(self._elements(data), None)
        if element is None:
            return None
        return mat_values.char_array(self._text(element), row_count)

    def _cell_array(self, data: memoryview, shape: list[int], depth: int) -> MatValue:
        count = math.prod(shape)
        is_long = count > mat_values.MAX_CELLS
        # The first cell alone tells whether a long cell array is a column of text.
        cells = list(islice(self._elements(data), 1 if is_long else count))
        if cells and all(self._class(cell.content) == _CHAR_CLASS for cell in cells):
            return LazyText(count, partial(self._strings_in_cells, data))
        if is_long:
            return None
        values = [self._nested_value(cell, depth) for cell in cells]
        return mat_values.cell_array(values, row_count=shape[0])

    def _strings_in_cells(self, data: memoryview) -> list[str]:
        """Return the text in each cell. It is empty where a cell holds anything else."""
        strings = []
        for _, cell in self._elements(data):
            has_data = len(cell) >= _CELL_PREAMBLE_BYTES + _TAG_BYTES
            if has_data and self._class(cell) == _CHAR_CLASS:
                letters, _ = self._element_at(cell, _CELL_PREAMBLE_BYTES)
                strings.append(self._text(letters))
            else:
                strings.append("")
        return strings

    def _struct_array(self, data: memoryview, count: int, depth: int) -> MatValue:
        parts = self._elements(data)
        # The names of the fields are padded with zero bytes to one width.
        width = int(self._numbers(next(parts))[0])
        padded_names = bytes(next(parts).content)
        field_count = len(padded_names) // max(width, 1)
        self._check_limits(depth, arrays_to_come=max(count, 1) * (field_count + 1))

        names = []
        for start in range(0, len(padded_names), width):
            name = padded_names[start : start + width].split(b"\0")[0]
            names.append(name.decode("latin-1"))
        structs: list[MatValue] = []
        for _ in range(count):
            structs.append({name: self._nested_value(next(parts), depth) for name in names})
        return structs[0] if count == 1 else structs

    def _nested_value(self, element: _MatElement, depth: int) -> MatValue:
        _, value = self._matrix(element.content, depth + 1)
        return value
