"""A data set's folder, on disk or behind a URL. A file appears there whole or not at all."""

import errno
import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
from pyarrow import fs

from celltruth.core.cluster import INSTALL
from celltruth.core.errors import FileError, InputError
from celltruth.core.files import PathLike, write_durably

# Unfinished files lie in this folder and have no ending, so no reader's pattern finds them.
_DRAFTS = ".drafts"


class Store:
    """The files below a location, by their relative names.

    A store pickles as its location alone, so a cluster's worker uses its own credentials.

    Attributes:
        location: An absolute path, or a URL that fsspec knows.
        is_local: Whether the location is a path.
    """

    def __init__(self, location: PathLike) -> None:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"A data set's place is a path or a URL, not {location!r:.80}.")
        self.is_local = "://" not in os.fspath(location)
        if self.is_local:
            path = Path(location).expanduser().absolute()
            self.location = str(path)
            self._file_system = fs.LocalFileSystem()
            self._root = path.as_posix()
        else:
            self.location = os.fspath(location).rstrip("/")
            self._file_system, self._root = _file_system_and_root(self.location)

    def __reduce__(self) -> tuple[type["Store"], tuple[str]]:
        return Store, (self.location,)

    def names(self, folder: str = "") -> list[str]:
        """Return the sorted names in a subfolder. There are none if it does not exist."""
        selector = fs.FileSelector(self._path(folder).rstrip("/"), allow_not_found=True)
        with self._explaining_errors("list", folder):
            return sorted(entry.base_name for entry in self._file_system.get_file_info(selector))

    def size(self, name: str) -> int:
        """Return a file's size in bytes, or 0 if it does not exist."""
        return self._file_system.get_file_info(self._path(name)).size or 0

    @contextmanager
    def open(self, name: str) -> Iterator[pa.NativeFile]:
        """Open a file for reading."""
        with (
            self._explaining_errors("read", name),
            self._file_system.open_input_file(self._path(name)) as file,
        ):
            yield file

    def write(self, name: str, content: bytes) -> None:
        """Write a file atomically."""
        target = self._path(name)
        draft = self._path(f"{_DRAFTS}/{uuid.uuid4().hex}")
        with self._explaining_errors("write", name):
            try:
                if self.is_local:
                    write_durably(Path(target), content, Path(draft))
                else:
                    self._upload(target, content, draft)
            except FileNotFoundError:
                # If the file is there, another process finished the set and removed the drafts.
                if self.size(name) == 0:
                    raise

    def remove_drafts(self) -> None:
        """Remove the unfinished files that killed processes have left."""
        with suppress(OSError):
            self._file_system.delete_dir(self._path(_DRAFTS))

    def other_files_among_drafts(self) -> list[str]:
        """Return the paths of the files in the folder of drafts that are not named as ours are."""
        names = self.names(_DRAFTS)
        return [f"{_DRAFTS}/{name}" for name in names if not re.fullmatch("[0-9a-f]{32}", name)]

    def free_bytes(self) -> float:
        """Return the free space on the disk. Behind a URL it is taken to be infinite."""
        if not self.is_local:
            return math.inf
        path = Path(self.location)
        nearest = next(folder for folder in (path, *path.parents) if folder.exists())
        return shutil.disk_usage(nearest).free

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}"

    def _upload(self, target: str, content: bytes, draft: str) -> None:
        try:
            for path in target, draft:
                folder, _, _ = path.rpartition("/")
                self._file_system.create_dir(folder)
            with self._file_system.open_output_stream(draft) as file:
                file.write(content)
            self._file_system.move(draft, target)
        finally:
            with suppress(OSError):
                self._file_system.delete_file(draft)

    @contextmanager
    def _explaining_errors(self, verb: str, name: str) -> Iterator[None]:
        """Turn an ``OSError`` into a ``FileError`` that names the file and the cause."""
        try:
            yield
        except OSError as error:
            where = f"{self.location}/{name}".rstrip("/")
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise FileError(
                    f"The disk is full at {where}. Free some space and run again to resume."
                ) from error
            cause = os.strerror(error.errno) if error.errno else error
            raise FileError(f"Cannot {verb} {where}: {cause}.") from error


def _file_system_and_root(url: str) -> tuple[fs.FileSystem, str]:
    try:
        import fsspec
    except ImportError:
        raise InputError(f"A URL such as {url} needs fsspec. {INSTALL}") from None
    try:
        system, root = fsspec.core.url_to_fs(url)
    except (ImportError, OSError, ValueError) as error:
        raise FileError(f"Cannot use {url}: {error}") from None
    return fs.PyFileSystem(fs.FSSpecHandler(system)), root.rstrip("/")
