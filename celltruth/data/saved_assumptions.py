"""Carry a reader's assumptions into a saved copy of the data, and read them back from it.

The Battery Data Format (BDF) has no place for comments, and its labels state every unit as a fact.
But it allows further columns. So each open assumption gets a column of ones, such as
``Time Unit Assumed / 1``. The labels are stored in users' files, and must never change.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from celltruth.core.arrays import IntArray
from celltruth.core.errors import Note, kind_of
from celltruth.data.reading_kinds import ReadingKind


class Flag(NamedTuple):
    """A column that marks an assumption.

    Attributes:
        kinds: The kinds of note that set it. The first is the kind that it is read back as.
        roles: A unit that the user gives to one of these roles settles it. Without roles, a sign
            settles it.
        text: The note that it is read back as.
    """

    kinds: tuple[ReadingKind, ...]
    roles: tuple[str, ...]
    text: str

    @property
    def note(self) -> Note:
        """The note for data that are read from a file with this column."""
        return Note(self.text, self.kinds[0])


def _unit_flag(kind: ReadingKind, what: str, roles: tuple[str, ...], example: str) -> Flag:
    text = (
        f"This is a copy of a file whose {what} had no unit, so its unit was assumed. "
        f'If it is wrong, read the original with, for example, units={{"{roles[0]}": "{example}"}}.'
    )
    return Flag((kind,), roles, text)


def _sign_flag(kinds: tuple[ReadingKind, ...], what: str) -> Flag:
    text = (
        f"This is a copy of a file in which the sign of {what} was in doubt. "
        "Settle it by reading the original with sign=."
    )
    return Flag(kinds, (), text)


_DOUBTFUL_SIGNS = (
    ReadingKind.GUESSED_SIGN,
    ReadingKind.CONTRADICTED_SIGN,
    ReadingKind.POSSIBLY_UNSIGNED_CURRENT,
)
_OTHER_DOUBTS = (
    ReadingKind.IMPOSSIBLE_VALUES,
    ReadingKind.GUESSED_DECIMAL_MARK,
    ReadingKind.GUESSED_STEP_TIMES,
    ReadingKind.POSSIBLE_SENTINEL,
    ReadingKind.ONE_ELECTRODE,
)
FLAGS = {
    "Time Unit Assumed / 1": _unit_flag(ReadingKind.ASSUMED_TIME_UNIT, "time", ("time",), "h"),
    "Current Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_CURRENT_UNIT, "current", ("current",), "mA"
    ),
    "Power Unit Assumed / 1": _unit_flag(ReadingKind.ASSUMED_POWER_UNIT, "power", ("power",), "mW"),
    "Voltage Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_VOLTAGE_UNIT, "voltage", ("voltage",), "mV"
    ),
    "Counter Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_COUNTER_UNIT, "counter", ("counter",), "mAh"
    ),
    "Temperature Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_TEMPERATURE_UNIT, "temperature", ("temperature", "ambient"), "degF"
    ),
    "Frequency Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_FREQUENCY_UNIT, "frequency", ("frequency",), "kHz"
    ),
    "Impedance Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_IMPEDANCE_UNIT, "impedance", ("real", "imaginary"), "mohm"
    ),
    "Phase Unit Assumed / 1": _unit_flag(
        ReadingKind.ASSUMED_PHASE_UNIT, "phase", ("phase",), "rad"
    ),
    "Current Sign Assumed / 1": _sign_flag(_DOUBTFUL_SIGNS, "the current"),
    "Impedance Sign Assumed / 1": _sign_flag(
        (ReadingKind.MIRRORED_IMPEDANCE,), "the imaginary part"
    ),
    "Reading In Doubt / 1": Flag(
        _OTHER_DOUBTS,
        ("time", "current", "voltage", "real"),
        "This is a copy of a file that gave a warning when it was read. Inspect the original.",
    ),
}


def flag_columns(
    notes: Iterable[str], rows: int, settled: Iterable[ReadingKind] = ()
) -> dict[str, IntArray]:
    """Return the columns to save for some notes, without those of the kinds that are settled."""
    kinds = {kind_of(note) for note in notes} - set(settled)
    labels = [label for label, flag in FLAGS.items() if kinds.intersection(flag.kinds)]
    return {label: np.ones(rows, np.int64) for label in labels}
