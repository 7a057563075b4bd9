"""Gather the logs or spectra of a fit from values, files and folders."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias, TypeVar

from celltruth.core.errors import FileError, InputError
from celltruth.core.files import PathLike
from celltruth.data.log import Log
from celltruth.data.spectrum import Spectrum

LogSources: TypeAlias = Log | PathLike | Iterable[Log | PathLike] | None
SpectrumSources: TypeAlias = Spectrum | PathLike | Iterable[Spectrum | PathLike] | None
Measurement = TypeVar("Measurement", Log, Spectrum)

# Readers go by a file's content and not by its ending, so only the endings to skip can be listed.
_NOT_DATA_ENDINGS = {".md", ".json", ".png", ".pdf", ".html", ".py", ".toml"}
_HIDDEN_PREFIXES = (".", "~$")  # Excel marks an open workbook with the second.


def gather(
    name: str,
    sources: object,
    kind: type[Measurement],
    read: Callable[[Path], Iterable[Measurement]],
) -> list[Measurement]:
    """Return the measurements in one or several values, files and folders.

    Args:
        name: The argument that held the sources, for error messages.
        sources: What the user gave.
        kind: ``Log`` or ``Spectrum``.
        read: Returns every measurement in one file.
    """
    if sources is None:
        return []
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        return gather(name, [sources], kind, read)
    found: list[Measurement] = []
    for source in sources:
        if isinstance(source, kind):
            found.append(source)
        elif isinstance(source, str | os.PathLike):
            for path in _data_files(Path(source)):
                found += read(path)
        else:
            raise InputError(
                f"{name} takes a {kind.__name__}, a path or a list of them, "
                f"not {type(source).__name__}."
            )
    return found


def _data_files(path: Path) -> list[Path]:
    """Return the file itself, or the data files in a folder."""
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.iterdir()) if _may_hold_data(file)]
    if not files:
        raise FileError(f"The folder {path} holds no data files. Subfolders are not searched.")
    return files


def _may_hold_data(path: Path) -> bool:
    if path.name.startswith(_HIDDEN_PREFIXES):
        return False
    return path.is_file() and path.suffix.lower() not in _NOT_DATA_ENDINGS
