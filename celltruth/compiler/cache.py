"""Compiled code on disk. A cache that is damaged, full or read-only costs only time.

Each entry is one file, which holds a checksum and then the code.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from celltruth.core.errors import FileError
from celltruth.core.files import atomic

MAX_BYTES = 256 * 2**20
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_NAME_LENGTH = 40


def directory() -> Path:
    """Return the cache's folder. The environment variable ``CELLTRUTH_CACHE`` can name another."""
    chosen = os.environ.get("CELLTRUTH_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("celltruth", appauthor=False))


def cached(recipe: str, make: Callable[[], bytes]) -> bytes:
    """Return the code that is stored for ``recipe``. If there is none, make it and store it.

    The recipe must hold everything that the result of ``make`` depends on.
    """
    key = hashlib.sha256(recipe.encode()).digest()
    path = directory() / f"{key.hex()[:_NAME_LENGTH]}.code"
    code = _read(path, key)
    if code is None:
        code = make()
        with suppress(OSError, FileError):
            with atomic(path) as draft:
                draft.write_bytes(_checksum(key, code) + code)
            _trim(path.parent)
    return code


def _checksum(key: bytes, code: bytes) -> bytes:
    return hashlib.sha256(key + code).digest()


def _read(path: Path, key: bytes) -> bytes | None:
    """Return an entry's code and mark it as used, or return None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(key, code):
        return None
    with suppress(OSError):
        os.utime(path)
    return code


def _trim(folder: Path) -> None:
    """Delete the least recently used entries, until the rest fit in ``MAX_BYTES``."""
    statuses = {path: path.stat() for path in folder.glob("*.code")}
    newest_first = sorted(statuses, key=lambda path: -statuses[path].st_mtime)
    total_bytes = 0
    for path in newest_first:
        total_bytes += statuses[path].st_size
        if total_bytes > MAX_BYTES:
            path.unlink(missing_ok=True)
