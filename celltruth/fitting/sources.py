"""Gather the logs or spectra of a fit from values, files and folders."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias, TypeVar

from celltruth.core.errors import InputError
from celltruth.core.files import PathLike
from celltruth.data.log import Log
from celltruth.data.spectrum import Spectrum
from celltruth.readers.formats import data_files

LogSources: TypeAlias = Log | PathLike | Iterable[Log | PathLike] | None
SpectrumSources: TypeAlias = Spectrum | PathLike | Iterable[Spectrum | PathLike] | None
Measurement = TypeVar("Measurement", Log, Spectrum)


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
            for path in data_files(Path(source)):
                found += read(path)
        else:
            raise InputError(
                f"{name} takes a {kind.__name__}, a path or a list of them, "
                f"not {type(source).__name__}."
            )
    return found
