"""Notes on a cell, which say where it differs from its source."""

from enum import Enum, auto

from celltruth.core.errors import Note


class CellNoteKind(Enum):
    """What a note on a cell reports."""

    CHOSEN = auto()  # The source leaves a value or a reading open, so we chose one.
    APPROXIMATED = auto()  # A law is simpler, or holds in a narrower range, than the real one.
    UNUSED = auto()  # The source has a value that the cell does not take.


def chosen(text: str) -> Note:
    return Note(text, CellNoteKind.CHOSEN)


def approximated(text: str) -> Note:
    return Note(text, CellNoteKind.APPROXIMATED)


def unused(text: str) -> Note:
    return Note(text, CellNoteKind.UNUSED)
