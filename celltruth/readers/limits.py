"""Limits on the size of a file, so that none can take all the memory or run for hours."""

from celltruth.core.errors import FileError, Note
from celltruth.data.reading_kinds import ReadingKind

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_FIELDS = 200_000_000
MAX_RECORDS = 5_000  # This also limits the sweeps of a file.
MAX_LINE_BYTES = 2**20
MAX_TEXT_LINES = 100_000  # These are the lines that are no rows of numbers.
MAX_HEADER_WORDS = 10_000
MAX_HEADERS = 100
MAX_EMPTY_CELLS = 2_000_000
MAX_COMPRESSION_RATIO = 200
_BYTES_FREE_OF_RATIO = 2**25

CHUNK_BYTES = 2**22  # Large files are read and searched in pieces of this size.


def check_limit(
    source: str, size: int, limit: int, what: str, remedy: str = "Export it in parts."
) -> None:
    """Raise a ``FileError`` if the file holds more than ``limit`` of ``what``."""
    if size > limit:
        raise too_large(f"{source} holds more than {limit:,} {what}", remedy)


def check_compression(source: str, packed_bytes: int, unpacked_bytes: int) -> None:
    """Raise a ``FileError`` if compressed data unpack to too much."""
    check_limit(source, unpacked_bytes, MAX_BYTES, "bytes when unpacked")
    if unpacked_bytes > _BYTES_FREE_OF_RATIO + MAX_COMPRESSION_RATIO * packed_bytes:
        raise too_large(
            f"{source} is packed over {MAX_COMPRESSION_RATIO} times", "Unpack it or save it again."
        )


def too_large(cause: str, remedy: str) -> FileError:
    """Return the error for a file that is past a limit."""
    return FileError(Note(f"{cause}, which is the limit. {remedy}", ReadingKind.TOO_LARGE))
