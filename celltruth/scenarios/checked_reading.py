"""Read a user's file for a cell that is known, with one warning of what is in doubt.

A reader warns of some of its assumptions, and so does each function that then uses the data. A
command, a suite or a spec does both, often many times over. So it tests the assumptions once, as
it reads the file, and passes the data on without them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from celltruth.core.errors import Note, kind_of, warn
from celltruth.core.files import PathLike
from celltruth.data.assumptions import AnyData, unconfirmed_assumptions, without_notes
from celltruth.data.reading_kinds import ASSUMPTIONS, ReadingKind
from celltruth.data.unit_evidence import OcvFunction

_KINDS_OF_ASSUMPTION = (*ASSUMPTIONS, ReadingKind.SEVERAL_ASSUMPTIONS)


@dataclass
class CheckedReading:
    """What is in doubt about one file.

    Attributes:
        path: The file.
        doubts: One note for each type of data in it, since its sweeps share their assumptions.
    """

    path: Path
    doubts: dict[type, Note] = field(default_factory=dict)

    def check(
        self, data: AnyData, capacity: float | None = None, ocv: OcvFunction | None = None
    ) -> AnyData:
        """Test what was assumed about some data, and return the data without those notes.

        The arguments are those of ``check_assumptions``.
        """
        note = unconfirmed_assumptions(data, capacity, ocv)
        if note is not None:
            self.doubts.setdefault(type(data), note)
        return without_notes(data, ASSUMPTIONS)

    @property
    def notes(self) -> list[str]:
        """The doubts for a report or a data card, which name the file without its folders."""
        return [f"{self.path.name}: {doubt}" for doubt in self.doubts.values()]


@contextmanager
def checked_reading(path: PathLike) -> Iterator[CheckedReading]:
    """Yield the check for a file that the block reads, and warn of its doubts at the end.

    They take the place of the reader's own warnings of assumptions, which know nothing of the cell.
    """
    reading = CheckedReading(Path(path))
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield reading
    finally:
        for warning in caught:
            if not reading.doubts or kind_of(warning.message) not in _KINDS_OF_ASSUMPTION:
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )
        for doubt in reading.doubts.values():
            warn(Note(f"{path}: {doubt}", doubt.kind))
