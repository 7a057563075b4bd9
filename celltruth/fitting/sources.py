"""Gather the logs or spectra of a fit from values, files and folders, and test their units."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeAlias, TypeVar

from celltruth.core.errors import InputError, Note, warn
from celltruth.core.files import PathLike
from celltruth.data.assumptions import unconfirmed_assumptions, with_source, without_notes
from celltruth.data.log import Log
from celltruth.data.reading_kinds import DOUBTS
from celltruth.data.spectrum import Spectrum
from celltruth.model import Model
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
                found += map(without_told_doubts, read(path))
        else:
            raise InputError(
                f"{name} takes a {kind.__name__}, a path or a list of them, "
                f"not {type(source).__name__}."
            )
    return found


def without_told_doubts(data: Measurement) -> Measurement:
    """Return data that were just read, without the notes of which their reader has warned."""
    return without_notes(data, DOUBTS)


def confirm_assumptions(measurements: Iterable[Log | Spectrum], cell: Model | None = None) -> bool:
    """Return whether the data confirm what their readers assumed. Warn once of each kind if not.

    Args:
        measurements: The logs or spectra.
        cell: A model of the cell, whose capacity was not fitted to these measurements.
    """
    by_kind: dict[object, list[Note]] = {}
    for data in measurements:
        if cell is None:
            note = unconfirmed_assumptions(data)
        else:
            note = unconfirmed_assumptions(data, cell.capacity, cell.ocv)
        if note is not None:
            by_kind.setdefault(note.kind, []).append(with_source(note, data))
    for first, *others in by_kind.values():
        more = f" The same doubt holds for {len(others)} more of the tests." if others else ""
        warn(Note(first + more, first.kind))
    return not by_kind
