"""Notes on a cell, which say where it differs from its source."""

from enum import Enum, auto

from celltruth.core.errors import Note


class CellNoteKind(Enum):
    """What a note on a cell reports."""

    CHOSEN = auto()  # The source leaves a value or a reading open, so we chose one.
    APPROXIMATED = auto()  # A law is simpler, or holds in a narrower range, than the real one.
    UNUSED = auto()  # The source has a value that the cell does not take.


class CellDoubtKind(Enum):
    """What a warning about a cell reports."""

    UNIT = auto()  # A value is far from that of any real cell, as if it were in another unit.
    CAPACITY = auto()  # The nominal capacity is far from what the electrodes hold.
    VOLUME = auto()  # The pores and the active material fill more than the whole electrode.
    TRANSPORT = auto()  # The pores conduct better than straight ones would.
    STALE_TRANSPORT = auto()  # A porosity has changed, and its transport efficiency has not.
    RESOLUTION = auto()  # A curve changes too sharply for the way in which it is integrated.
    DROPPED = auto()  # The source has a value that changes its results, and the cell lacks it.


def chosen(text: str) -> Note:
    return Note(text, CellNoteKind.CHOSEN)


def approximated(text: str) -> Note:
    return Note(text, CellNoteKind.APPROXIMATED)


def unused(text: str) -> Note:
    return Note(text, CellNoteKind.UNUSED)


def dropped(text: str) -> Note:
    return Note(text, CellDoubtKind.DROPPED)


def cells_in_series(count: float) -> Note:
    """Return the warning for a source that describes a battery of several cells in series."""
    return dropped(
        f"The source has {count:g} cells connected in series, and only one of them is simulated. "
        f"Divide each voltage, power and resistance in a protocol by {count:g}, and multiply the "
        f"simulated voltage by {count:g} for that of the battery."
    )
