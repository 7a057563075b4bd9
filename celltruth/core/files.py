"""Write files atomically, and mark our JSON formats with their kind and version.

A file that is written atomically appears whole or not at all, so a failure never damages the file
that was there before.
"""

import json
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from celltruth.core.errors import FileError

PathLike = str | os.PathLike[str]
Json: TypeAlias = Any  # Parsed JSON can be anything until it has been checked.

MAX_JSON_BYTES = 64 * 2**20
_STDOUT_AND_STDERR = (1, 2)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path to write to, which replaces ``path`` only if the block succeeds.

    The hidden path has the same ending, from which some libraries take the format. A file that is
    replaced keeps its mode. A symbolic link stays, and the file that it points to is replaced. A
    pipe or a device, such as /dev/null, is written to and not replaced.

    Raises:
        FileError: The file cannot be written.
    """
    given = Path(path)
    draft_name = f".{uuid.uuid4().hex[:12]}{given.suffix}"
    try:
        if is_stream(given):
            with tempfile.TemporaryDirectory() as folder:
                draft = Path(folder, draft_name)
                yield draft
                _copy_to_stream(draft, given)
        else:
            target = Path(os.path.realpath(given))
            draft = target.parent / draft_name
            with _replacing(target, draft):
                yield draft
    except OSError as error:
        raise FileError(f"Cannot write {given}: {error.strerror or error}.") from error


def is_stream(path: Path) -> bool:
    """Return whether a path leads to a pipe, a device, or this process's own output."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    is_special = not stat.S_ISREG(mode) and not stat.S_ISDIR(mode)
    return is_special or _own_descriptor(path) is not None


def _own_descriptor(path: Path) -> int | None:
    """Return the descriptor of stdout or stderr, if the path is a link such as /dev/stdout."""
    if path.is_symlink():
        for descriptor in _STDOUT_AND_STDERR:
            with suppress(OSError):
                if os.path.samestat(path.stat(), os.fstat(descriptor)):
                    return descriptor
    return None


def _copy_to_stream(draft: Path, path: Path) -> None:
    descriptor = _own_descriptor(path)
    # Opening /dev/stdout anew would empty a file that the shell has redirected it to.
    destination = path if descriptor is None else os.dup(descriptor)
    with open(destination, "wb") as stream, draft.open("rb") as content:  # noqa: PTH123
        shutil.copyfileobj(content, stream)


def write_text(path: PathLike, text: str) -> None:
    """Write a text file atomically, in UTF-8."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_durably(target: Path, content: bytes, draft: Path) -> None:
    """Write a file atomically by way of ``draft``, so that it is whole even after a power cut.

    Raises:
        OSError: The file cannot be written. The caller explains why.
    """
    with _replacing(target, draft), draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _replacing(target: Path, draft: Path) -> Iterator[None]:
    """Move the draft to the target, whose mode it takes. If the block fails, remove it."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.parent.mkdir(parents=True, exist_ok=True)
        yield
        with suppress(OSError):  # The file may be new, or its disk may know no modes.
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def read_json(path: PathLike) -> Json:
    """Parse a JSON file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Raises:
        FileError: The file cannot be read, is too large, or is not JSON.
    """
    try:
        if Path(path).stat().st_size > MAX_JSON_BYTES:
            raise FileError(
                f"{path} is larger than the limit of {MAX_JSON_BYTES // 2**20} MiB for a JSON file."
            )
        return json.loads(Path(path).read_bytes())
    except FileError:
        raise  # It is a ValueError too, and must not be reworded below.
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from error
    except UnicodeDecodeError as error:
        raise FileError(
            f"{path} is not Unicode text (byte {error.start}). Save it as UTF-8."
        ) from error
    except RecursionError:
        raise FileError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        raise FileError(f"{path} is not valid JSON: {error}.") from error


def marked_document(kind: str, version: int, body: Mapping[str, Json]) -> dict[str, Json]:
    """Return the body of one of our formats, with its kind and version in front."""
    return {"format": f"celltruth.{kind}", "version": version, **body}


def save_document(path: PathLike, kind: str, version: int, body: Mapping[str, Json]) -> None:
    """Write one of our formats as JSON, marked with its kind and version."""
    document = marked_document(kind, version, body)
    write_text(path, json.dumps(document, indent=1) + "\n")


def open_document(
    document: Json, source: PathLike, kind: str, newest: int
) -> tuple[int, dict[str, Json]]:
    """Check the kind and version of a parsed document, and return its version and its body.

    Raises:
        FileError: The document is of another kind, or of a version above ``newest``.
    """
    if not isinstance(document, dict) or document.get("format") != f"celltruth.{kind}":
        raise FileError(
            f'{source} is not a celltruth {kind} file: it lacks "format": "celltruth.{kind}".'
        )
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise FileError(f'{source} has no valid "version".')
    if version > newest:
        raise FileError(
            f"{source} has version {version}, and this celltruth reads up to {newest}. "
            "Upgrade celltruth."
        )
    body = {key: value for key, value in document.items() if key not in ("format", "version")}
    return version, body
