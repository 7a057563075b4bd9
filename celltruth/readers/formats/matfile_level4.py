"""The variables of a MAT-file of level 4, which ``save -v4`` and some instruments write.

The layout is described in MathWorks' manual "MAT-File Format". The file has no header. Each
variable is a matrix: five integers, its name, and its numbers column by column.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from celltruth.readers.formats.mat_values import MatValue, char_array, exceeded_limit

_HEADER_BYTES = 20
_NAME = re.compile(rb"[A-Za-z][ -~]{0,255}\0+")

# The digits of the first integer are the byte order, a zero, the type of number and the class.
_BYTE_ORDERS = {"<": 0, ">": 1}
_NUMPY_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_NUMERIC_CLASS = 0
_TEXT_CLASS = 1
_SPARSE_CLASS = 2


class _MatrixHeader(NamedTuple):
    name: str
    number_type: np.dtype
    matrix_class: int
    shape: tuple[int, int]
    is_complex: bool
    data_start: int


def recognises(data: bytes) -> bool:
    """Return whether a file starts with a matrix of level 4."""
    return _header_at(data, 0) is not None


def variables(data: bytes) -> dict[str, MatValue]:
    """Return the value of each variable by its name, or raise a ``ValueError``."""
    found: dict[str, MatValue] = {}
    position = 0
    array_count = 0
    while position < len(data):
        header = _header_at(data, position)
        if header is None:
            raise ValueError("it is cut short or damaged")
        array_count += 1
        excess = exceeded_limit(0, array_count)
        if excess:
            raise ValueError(f"it holds {excess}, which is the limit")

        size = header.shape[0] * header.shape[1]
        count = 2 * size if header.is_complex else size
        position = header.data_start + count * header.number_type.itemsize
        if position > len(data):
            raise ValueError("it is cut short or damaged")
        numbers = np.frombuffer(data, header.number_type, count, header.data_start)

        if header.matrix_class == _TEXT_CLASS:
            letters = numbers.astype(np.uint8).tobytes().decode("latin-1")
            found[header.name] = char_array(letters, row_count=header.shape[0])
        elif header.matrix_class == _NUMERIC_CLASS:
            if header.is_complex:
                numbers = numbers[:size] + 1j * numbers[size:]
            found[header.name] = numbers.reshape(header.shape, order="F").squeeze()
    return found


def _header_at(data: bytes, position: int) -> _MatrixHeader | None:
    """Return the header of the matrix at a position, or None if these bytes cannot be one."""
    name_start = position + _HEADER_BYTES
    if name_start > len(data):
        return None
    for byte_order, order_digit in _BYTE_ORDERS.items():
        integers = struct.unpack_from(byte_order + "5I", data, position)
        code, rows, columns, imaginary_flag, name_bytes = integers
        type_digit, matrix_class = divmod(code - 1000 * order_digit, 10)
        is_known = 0 <= type_digit < len(_NUMPY_TYPES) and matrix_class <= _SPARSE_CLASS
        data_start = name_start + name_bytes
        if is_known and imaginary_flag <= 1 and _NAME.fullmatch(data, name_start, data_start):
            return _MatrixHeader(
                name=data[name_start:data_start].rstrip(b"\0").decode(),
                number_type=np.dtype(byte_order + _NUMPY_TYPES[type_digit]),
                matrix_class=matrix_class,
                shape=(rows, columns),
                is_complex=bool(imaginary_flag),
                data_start=data_start,
            )
    return None
