"""A data set's folder, on disk or behind a URL. A file appears there whole or not at all."""

import errno
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyarrow import fs

from celltruth.core.cluster import INSTALL
from celltruth.core.errors import FileError, InputError
from celltruth.core.files import PathLike

_DRAFTS = ".drafts"  # Apart from the shards, where no reader's pattern finds them.


class Store:
    """Files by their names below ``location``. It pickles as that location, so a worker uses its own credentials."""

    def __init__(self, location: PathLike) -> None:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"A data set's place is a path or a URL, not {location!r:.80}.")
        self.is_local = "://" not in os.fspath(location)
        if self.is_local:
            path = Path(location).expanduser().absolute()
            self.location, self._root, self._files = (
                str(path),
                path.as_posix(),
                fs.LocalFileSystem(),
            )
        else:
            self.location = os.fspath(location).rstrip("/")
            self._files, self._root = _remote(self.location)

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.location,)

    def names(self, folder: str = "") -> list[str]:
        selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
        with self._explained("list", folder):
            return sorted(entry.base_name for entry in self._files.get_file_info(selector))

    def size(self, name: str) -> int:
        return self._files.get_file_info(f"{self._root}/{name}").size or 0

    @contextmanager
    def open(self, name: str) -> Iterator[Any]:
        with (
            self._explained("read", name),
            self._files.open_input_file(f"{self._root}/{name}") as file,
        ):
            yield file

    def write(self, name: str, content: Any) -> None:
        target, draft = f"{self._root}/{name}", f"{self._root}/{_DRAFTS}/{uuid.uuid4().hex}"
        with self._explained("write", name):
            try:
                for path in target, draft:
                    self._files.create_dir(path.rpartition("/")[0])
                self._put(draft, content)
                self._files.move(draft, target)
            except FileNotFoundError:
                if not self.size(
                    name
                ):  # Otherwise a second maker has finished the set, and swept the drafts.
                    raise
            finally:
                with suppress(OSError):
                    self._files.delete_file(draft)

    def sweep(self) -> None:
        """Remove what killed writers have left."""
        with suppress(OSError):
            self._files.delete_dir(f"{self._root}/{_DRAFTS}")

    def free_bytes(self) -> float:
        if not self.is_local:
            return math.inf
        path = Path(self.location)
        return shutil.disk_usage(next(each for each in (path, *path.parents) if each.exists())).free

    def _put(self, path: str, content: Any) -> None:
        with (
            Path(path).open("wb") if self.is_local else self._files.open_output_stream(path) as file
        ):
            file.write(content)
            if self.is_local:  # Or a power cut could leave the name without the content.
                file.flush()
                os.fsync(file.fileno())

    @contextmanager
    def _explained(self, verb: str, name: str) -> Iterator[None]:
        where = f"{self.location}/{name}".rstrip("/")
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise FileError(
                    f"The disk is full at {where}. Free some space and run again to resume."
                ) from error
            raise FileError(
                f"Cannot {verb} {where}: {os.strerror(error.errno) if error.errno else error}."
            ) from error


def _remote(url: str) -> tuple[Any, str]:
    try:
        import fsspec
    except ImportError:
        raise InputError(f"A URL such as {url} needs fsspec. {INSTALL}") from None
    try:
        system, root = fsspec.core.url_to_fs(url)
    except (ImportError, OSError, ValueError) as error:
        raise FileError(f"Cannot use {url}: {error}") from None
    return fs.PyFileSystem(fs.FSSpecHandler(system)), root.rstrip("/")
