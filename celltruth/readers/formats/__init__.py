"""Open a file as tables. The content tells the format, not the name.

A format is a module with ``recognises(data)`` and ``tables(source, data, choices)``. What none recognises is text.
"""

import gzip
import io
from pathlib import Path
from typing import Any

from celltruth.core.errors import CelltruthError, FileError, InputError
from celltruth.core.files import PathLike
from celltruth.readers.formats import matlab, parquet, text, workbook
from celltruth.readers.formats.shared import CHUNK, MAX_BYTES, check_packing, limit
from celltruth.readers.labels import Choices
from celltruth.readers.table import Table

FORMATS: dict[str, Any] = {"Parquet": parquet, "a MATLAB file": matlab, "a workbook": workbook}


def open_tables(path: PathLike, choices: Choices) -> list[Table]:
    """The tables of a file that have any rows."""
    try:
        source = str(Path(path))
    except TypeError:
        raise InputError(f"A file's path is needed, not {path!r:.80}.") from None
    kind = "a file"
    try:
        data = _read(source, Path(path))
        if data.startswith(b"\x1f\x8b"):
            kind, data = "gzip", _gunzip(source, data)
        if not data or data.isspace():
            raise FileError(f"{source} is empty. Export it again.")
        kind = next((name for name, reader in FORMATS.items() if reader.recognises(data)), "text")
        return FORMATS.get(kind, text).tables(source, data, choices)
    except (CelltruthError, KeyboardInterrupt, SystemExit, Warning):
        raise
    except (
        BaseException
    ) as error:  # Each library fails in its own ways, and calamine's panics are no Exception.
        if kind == "text" and not isinstance(
            error, MemoryError
        ):  # That parser is ours, so its faults must show.
            raise
        cause = getattr(error, "strerror", None) or str(error)[:200] or "it is damaged"
        raise FileError(
            f"Cannot read {source}{'' if kind == 'a file' else ' as ' + kind}: {cause}."
        ) from error


def _read(source: str, path: Path) -> bytes:
    """A file, or a pipe, whose size shows only as it is read."""
    limit(source, size := path.stat().st_size, MAX_BYTES, "bytes")
    chunks: list[bytes] = []
    with path.open("rb") as file:
        while chunk := file.read(max(size, CHUNK)):
            chunks.append(chunk)
            limit(source, sum(map(len, chunks)), MAX_BYTES, "bytes")
    return b"".join(chunks)


def _gunzip(source: str, data: bytes) -> bytes:
    packed, chunks = io.BytesIO(data), []
    with gzip.GzipFile(fileobj=packed) as file:
        while chunk := file.read(CHUNK):
            chunks.append(chunk)
            check_packing(source, packed.tell(), file.tell())
    return b"".join(chunks)
