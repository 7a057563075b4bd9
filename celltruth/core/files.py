"""Atomic writes, and the envelope of our versioned JSON formats."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from celltruth.core.errors import FileError

PathLike = str | os.PathLike[str]
MAX_JSON_BYTES = 64 * 2**20


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path with the same ending, which replaces ``path`` only if the block succeeds."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex[:12]}.{target.name}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(target)
    except OSError as error:
        raise FileError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def read_json(path: PathLike) -> Any:
    """Parse a JSON file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        if Path(path).stat().st_size > MAX_JSON_BYTES:
            raise FileError(
                f"{path} is larger than the limit of {MAX_JSON_BYTES // 2**20} MiB for a JSON file."
            )
        return json.loads(Path(path).read_bytes())
    except FileError:
        raise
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


def save_document(path: PathLike, kind: str, version: int, body: dict[str, Any]) -> None:
    """Write one of our formats, marked with its kind and version."""
    write_text(
        path,
        json.dumps({"format": f"celltruth.{kind}", "version": version, **body}, indent=1) + "\n",
    )


def open_document(
    document: Any, source: PathLike, kind: str, newest: int
) -> tuple[int, dict[str, Any]]:
    """Check the marks of a parsed document, and return its version and body."""
    if not isinstance(document, dict) or document.get("format") != f"celltruth.{kind}":
        raise FileError(
            f'{source} is not a celltruth {kind} file: it lacks "format": "celltruth.{kind}".'
        )
    body = {key: value for key, value in document.items() if key != "format"}
    version = body.pop("version", None)
    if type(version) is not int or version < 1:
        raise FileError(f'{source} has no valid "version".')
    if version > newest:
        raise FileError(
            f"{source} has version {version}, and this celltruth reads up to {newest}. Upgrade celltruth."
        )
    return version, body
