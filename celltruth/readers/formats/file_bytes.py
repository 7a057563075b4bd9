"""Get the bytes of a file, and unpack them if they are compressed with gzip."""

import gzip
import io
import zlib
from pathlib import Path

from celltruth.core.errors import CelltruthError, FileError, InputError, Note
from celltruth.core.files import PathLike
from celltruth.data.reading_kinds import ReadingKind
from celltruth.readers import limits

_GZIP_SIGNATURE = b"\x1f\x8b"
_MAX_CAUSE_LENGTH = 200


def read_bytes(path: PathLike) -> bytes:
    """Return the content of a file or a pipe.

    Raises:
        InputError: ``path`` is no path.
        FileError: The file cannot be read, or is too large.
    """
    try:
        file = Path(path)
    except TypeError:
        raise InputError(f"A file's path is needed, not {path!r:.80}.") from None
    try:
        data = _read(file)
    except CelltruthError:
        raise
    except (OSError, ValueError, MemoryError) as error:
        raise unreadable(str(file), error) from error
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    try:
        return _gunzip(str(file), data)
    except (OSError, EOFError, zlib.error, MemoryError) as error:
        raise unreadable(f"{file} as gzip", error) from error


def unreadable(what: str, error: BaseException) -> FileError:
    """Return our error for a failure of the system, or of a library, in reading a file."""
    cause = getattr(error, "strerror", None) or str(error)[:_MAX_CAUSE_LENGTH] or "it is damaged"
    return FileError(Note(f"Cannot read {what}: {cause}.", ReadingKind.UNREADABLE))


def _read(path: Path) -> bytes:
    stated_size = path.stat().st_size
    limits.check_limit(str(path), stated_size, limits.MAX_BYTES, "bytes")
    # The size of a pipe shows only as it is read.
    chunks = []
    with path.open("rb") as file:
        while chunk := file.read(max(stated_size, limits.CHUNK_BYTES)):
            chunks.append(chunk)
            limits.check_limit(str(path), sum(map(len, chunks)), limits.MAX_BYTES, "bytes")
    return b"".join(chunks)


def _gunzip(source: str, data: bytes) -> bytes:
    packed = io.BytesIO(data)
    chunks = []
    with gzip.GzipFile(fileobj=packed) as unpacked:
        while chunk := unpacked.read(limits.CHUNK_BYTES):
            chunks.append(chunk)
            limits.check_compression(source, packed.tell(), unpacked.tell())
    return b"".join(chunks)
