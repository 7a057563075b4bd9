"""The variables of a MAT-file of version 7.3, which is an HDF5 file with a header before it.

A struct is a group, and an array is a data set with its axes reversed. The attribute
``MATLAB_class`` gives the class. A cell array is a data set of references. So is each field of a
struct array, but it has no class. Nothing that lies outside the file is ever opened.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits
from celltruth.readers.formats import libraries, mat_values
from celltruth.readers.formats.mat_values import MatValue

if TYPE_CHECKING:
    import h5py

_Node: TypeAlias = "h5py.Group | h5py.Dataset"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES = 512
_HIDDEN_GROUPS = ("#refs#", "#subsystem#")  # These hold the contents of cells and objects.
# These attributes mark what a table cannot hold. Tables, datetimes and strings are objects.
_UNUSABLE_MARKS = ("MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode")


def recognises(data: bytes) -> bool:
    """Return whether a file is in the HDF5 format, with or without MATLAB's header."""
    has_signature = data.startswith(_SIGNATURE) or data.startswith(_SIGNATURE, _HEADER_BYTES)
    return has_signature or (data.startswith(b"MATLAB 7.3") and b"\0" in data[:_HEADER_BYTES])


def variables(source: str, data: bytes) -> dict[str, MatValue]:
    """Return the value of each variable by its name, or raise a ``FileError``."""
    libraries.require(source, "an HDF5 file, such as MATLAB's -v7.3", "h5py")
    return libraries.read_in_subprocess(_read_variables, source, data, "h5py")


def _read_variables(source: str, copy: Path) -> dict[str, MatValue]:
    import h5py

    with h5py.File(copy, "r", locking=False) as file:
        return _Hdf5Parser(source, file).variables()


class _Hdf5Parser:
    """A parser of one open file, which counts what it has read against the limits."""

    def __init__(self, source: str, file: "h5py.File") -> None:
        self._source = source
        self._file = file
        self._unpacked_bytes = 0
        self._array_count = 0

    def variables(self) -> dict[str, MatValue]:
        """Return the value of each variable by its name."""
        return {name: self._value(node, 0) for name, node in self._members(self._file).items()}

    def _members(self, group: "h5py.Group") -> dict[str, _Node]:
        """Return the members of a group, in the order of the struct's fields if that is stated."""
        import h5py

        members = {}
        for name in group:
            link = group.get(name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise self._outside_error(name)
            # A soft link repeats another member, and its path could pass through an external one.
            if isinstance(link, h5py.HardLink) and name not in _HIDDEN_GROUPS:
                members[name] = group[name]

        order = [
            letters.tobytes().decode("latin-1")
            for letters in group.attrs.get("MATLAB_fields", ())
            if isinstance(letters, np.ndarray)
        ]
        return {name: members[name] for name in order if name in members} | members

    def _outside_error(self, name: str) -> FileError:
        message = (
            f"{self._source} keeps {name!r:.80} in another file, and such links are not followed. "
            "Save the data in one file."
        )
        return FileError(Note(message, ReadingKind.UNREADABLE))

    def _value(self, node: _Node, depth: int) -> MatValue:
        import h5py

        self._array_count += 1
        excess = mat_values.exceeded_limit(depth, self._array_count)
        if excess:
            raise limits.too_large(f"{self._source} holds {excess}", "Save the tests one by one.")
        if any(node.attrs.get(mark) for mark in _UNUSABLE_MARKS):
            return None
        if isinstance(node, h5py.Group):
            return self._struct_array(node, depth)
        if not isinstance(node, h5py.Dataset) or not node.shape:
            return None
        if _holds_references(node):
            return self._cell_array(node, depth)
        if _class(node) == "char":
            return self._char_array(node)
        if node.dtype.names == ("real", "imag"):
            parts = self._array(node)
            return (parts["real"] + 1j * parts["imag"]).squeeze()
        if node.dtype.kind in "fiuc":
            return self._array(node).squeeze()
        return None

    def _array(self, dataset: "h5py.Dataset") -> NDArray:
        """Return the content of a data set with MATLAB's order of axes."""
        if dataset.is_virtual or dataset.external:
            raise self._outside_error(dataset.name)
        # A chunk is unpacked whole, even if the data set is smaller.
        count = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
        self._unpacked_bytes += count * dataset.dtype.itemsize
        size = self._unpacked_bytes
        limits.check_limit(self._source, size, limits.MAX_BYTES, "bytes when unpacked")
        return dataset[()].T

    def _referenced(self, dataset: "h5py.Dataset") -> list[_Node]:
        """Return what a data set refers to, column by column."""
        limit = mat_values.MAX_ARRAYS
        limits.check_limit(self._source, dataset.size, limit, "arrays")
        return [self._file[reference] for reference in self._array(dataset).ravel(order="F")]

    def _char_array(self, dataset: "h5py.Dataset") -> MatValue:
        codes = self._array(dataset)
        letters = codes.astype("<u4").tobytes(order="F").decode("utf-32-le", "replace")
        return mat_values.char_array(letters, row_count=codes.shape[0] if codes.ndim > 1 else 1)

    def _cell_array(self, dataset: "h5py.Dataset", depth: int) -> MatValue:
        if dataset.size > mat_values.MAX_CELLS:
            return self._long_column_of_text(dataset)
        cells = [self._value(node, depth + 1) for node in self._referenced(dataset)]
        return mat_values.cell_array(cells, row_count=dataset.shape[-1])

    def _long_column_of_text(self, dataset: "h5py.Dataset") -> MatValue:
        """Return the strings of a cell array that starts with one. None counts as an array."""
        limits.check_limit(self._source, dataset.size, limits.MAX_ROWS, "rows")
        references = self._array(dataset).ravel(order="F")
        if _class(self._file[references[0]]) != "char":
            return None
        strings = []
        for reference in references:
            node = self._file[reference]
            is_text = _class(node) == "char" and not node.attrs.get("MATLAB_empty")
            text = self._char_array(node) if is_text else ""
            strings.append(text if isinstance(text, str) else "")
        return mat_values.text_column(strings)

    def _struct_array(self, group: "h5py.Group", depth: int) -> MatValue:
        members = self._members(group)
        is_array = all(_holds_references(node) and not _class(node) for node in members.values())
        if not members or not is_array:
            return {name: self._value(node, depth + 1) for name, node in members.items()}

        fields = []
        for dataset in members.values():
            fields.append([self._value(node, depth + 1) for node in self._referenced(dataset)])
        structs: list[MatValue] = []
        for values in zip(*fields, strict=True):
            structs.append(dict(zip(members, values, strict=True)))
        return structs[0] if len(structs) == 1 else structs


def _class(node: _Node) -> str:
    """Return the class that a node has in MATLAB. It is empty if none is stated."""
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _holds_references(node: _Node) -> bool:
    import h5py

    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference
