"""Call the optional libraries that read binary files, and keep their faults from the user.

NewareNDA, access-parser and HDF5 trust the file: a damaged one can send them into an endless loop,
or crash the interpreter. They also log, and leave files open. So they run in a subprocess, with a
time limit and a temporary folder that is removed whatever happens.
"""

import importlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from celltruth.core import worker
from celltruth.core.errors import CelltruthError, FileError, Note
from celltruth.data.reading_kinds import ReadingKind

Content = TypeVar("Content")

# The slowest library needs about 1 s for each MB, so this leaves room for a busy machine.
BASE_SECONDS = 10.0
SECONDS_PER_BYTE = 5e-6

# NewareNDA and access-parser need over ten times the size of the file in memory.
MAX_TESTER_BYTES = 2**29

_MAX_CAUSE_LENGTH = 200


def require(source: str, what: str, module: str) -> None:
    """Raise a ``FileError`` that names the extra, if the module that reads ``what`` is missing."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        message = (
            f"{source} is {what}. Reading it needs {module}. "
            'Install it with: pip install "celltruth[formats]"'
        )
        raise FileError(Note(message, ReadingKind.UNREADABLE)) from error


def damaged(source: str, cause: str) -> FileError:
    """Return the error for a binary file that cannot be read."""
    message = (
        f"Cannot read {source}: {cause}. It is cut short, damaged or of an unknown version. "
        "Copy it again, or export it as text from the program that wrote it."
    )
    return FileError(Note(message, ReadingKind.UNREADABLE))


def read_in_subprocess(
    read: Callable[[str, Path], Content],
    source: str,
    data: bytes,
    module: str,
    unpacked_bytes: int | None = None,
) -> Content:
    """Return what a function reads from a temporary copy of a file, in a subprocess.

    Args:
        read: A module's function. It takes ``source`` and the path of the copy.
        source: The path of the user's file, for messages.
        data: The content of the file.
        module: The library that ``read`` uses.
        unpacked_bytes: The size from which the time limit follows, if the file is an archive.

    Raises:
        FileError: The library fails, crashes or passes the time limit.
    """
    seconds = BASE_SECONDS + SECONDS_PER_BYTE * (unpacked_bytes or len(data))
    with tempfile.TemporaryDirectory(prefix="celltruth-") as name:
        copy = Path(name) / "copy"
        copy.write_bytes(data)
        try:
            return worker.call_once(_read_in_time, read, source, copy, module, seconds)
        except worker.ProcessDied:
            cause = f"{module} crashed, or did not finish in {seconds:.0f} s, which is the limit"
            raise damaged(source, cause) from None


def _read_in_time(
    read: Callable[[str, Path], Content], source: str, copy: Path, module: str, seconds: float
) -> Content:
    """Return what ``read`` gives. This runs in the subprocess."""
    # The library's own temporary files then go when the copy does.
    tempfile.tempdir = str(copy.parent)
    importlib.import_module(module)
    worker.set_time_limit(seconds)
    try:
        return read(source, copy)
    except CelltruthError:
        raise
    except Exception as error:  # Each library fails in its own ways.
        text = str(error)[:_MAX_CAUSE_LENGTH]
        raise damaged(source, f"{module} stopped with {type(error).__name__} ({text})") from None
