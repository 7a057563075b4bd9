"""Machine code on disk. A cache that is damaged, full or read-only costs only time."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from celltruth.core.errors import FileError
from celltruth.core.files import atomic

MAX_BYTES = 256 * 2**20


def directory() -> Path:
    return Path(
        os.environ.get("CELLTRUTH_CACHE")
        or platformdirs.user_cache_dir("celltruth", appauthor=False)
    )


def cached(recipe: str, make: Callable[[], bytes]) -> bytes:
    """What ``make`` returns, stored under a hash of ``recipe``, which must hold all that the result depends on."""
    key = hashlib.sha256(recipe.encode()).digest()
    path = directory() / f"{key.hex()[:40]}.code"
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(key + stored[32:]).digest():
            with suppress(OSError):
                os.utime(path)
            return stored[32:]
    code = make()
    with suppress(OSError, FileError):
        with atomic(path) as draft:
            draft.write_bytes(hashlib.sha256(key + code).digest() + code)
        _trim(path.parent)
    return code


def _trim(folder: Path) -> None:
    """Drop the entries that were used longest ago, down to the size limit."""
    entries = sorted(
        ((path.stat(), path) for path in folder.glob("*.code")),
        key=lambda entry: -entry[0].st_mtime,
    )
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
