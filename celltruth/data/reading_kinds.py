"""The kinds of note, warning and error that the readers make.

``kind_of`` in ``core/errors.py`` gives the kind of an entry in the ``notes`` of some data,
of a warning and of an error. This module imports nothing heavy, so the command line can use it.
"""

from enum import StrEnum, auto


class ReadingKind(StrEnum):
    """What a reader's message is about."""

    # A label has no unit, and nothing in the file confirms the unit that was taken.
    ASSUMED_TIME_UNIT = auto()
    ASSUMED_CURRENT_UNIT = auto()
    ASSUMED_POWER_UNIT = auto()
    ASSUMED_VOLTAGE_UNIT = auto()
    ASSUMED_COUNTER_UNIT = auto()
    ASSUMED_TEMPERATURE_UNIT = auto()
    ASSUMED_FREQUENCY_UNIT = auto()
    ASSUMED_IMPEDANCE_UNIT = auto()
    ASSUMED_PHASE_UNIT = auto()

    # Other things had to be assumed.
    ASSUMED_COLUMN_ORDER = auto()
    ASSUMED_DATE_ORDER = auto()
    TIMES_START_STEPS = auto()
    SOC_FROM_COUNTER = auto()
    SOC_FROM_FILE_NAME = auto()
    TEMPERATURE_FROM_FILE_NAME = auto()
    SEVERAL_ASSUMPTIONS = auto()  # One warning tells of assumptions of several kinds.

    # The file shows a unit or the sign of current, although no label states it.
    TIME_UNIT_FROM_DATES = auto()
    IMPEDANCE_UNIT_FROM_VENDOR = auto()
    IMPEDANCE_PER_AREA = auto()
    DIRECTION_FROM_COLUMN = auto()
    SIGN_FROM_COLUMN = auto()
    SIGN_FROM_VOLTAGE = auto()
    SIGN_FROM_VENDOR = auto()
    SIGN_FROM_OTHER_RECORDS = auto()
    THOUSANDS_SEPARATOR = auto()
    TIME_FROM_OTHER_COLUMN = auto()
    WHOLE_CELL = auto()  # A test with three electrodes gave the values of the whole cell.

    # What the numbers mean is in doubt.
    IMPOSSIBLE_VALUES = auto()
    GUESSED_DECIMAL_MARK = auto()
    GUESSED_STEP_TIMES = auto()
    POSSIBLE_SENTINEL = auto()
    ONE_ELECTRODE = auto()

    # A sign is in doubt.
    GUESSED_SIGN = auto()
    CONTRADICTED_SIGN = auto()
    POSSIBLY_UNSIGNED_CURRENT = auto()
    MIRRORED_IMPEDANCE = auto()

    # Something was mended or left out.
    COARSE_TIME = auto()
    TIME_CONTINUED = auto()
    BACKWARD_ROWS_DROPPED = auto()
    ROWS_LEFT_OUT = auto()
    SHORT_ROWS = auto()
    SENTINELS_LEFT_OUT = auto()
    TABLE_LEFT_OUT = auto()
    COLUMNS_LEFT_OUT = auto()
    COLUMN_DERIVED = auto()
    COUNTER_CONTINUED = auto()
    COUNTER_LEFT_OUT = auto()
    TEMPERATURES_LEFT_OUT = auto()
    SENSOR_LEFT_OUT = auto()
    SWEEPS_JOINED = auto()

    # The file is refused until an argument settles it.
    NEEDS_COLUMN = auto()
    NEEDS_DIRECTION = auto()
    NEEDS_UNIT = auto()
    NEEDS_RECORD = auto()
    NEEDS_SWEEP = auto()
    TIME_GOES_BACKWARDS = auto()
    RATE_NEEDS_CAPACITY = auto()
    PERCENTAGE_NEEDS_PEAK = auto()
    PROFILE_IS_NO_LOG = auto()  # It lacks columns, but ``read_profile`` would read it.

    # The file is refused, and no argument helps.
    UNREADABLE = auto()
    TOO_LARGE = auto()
    NO_DATA = auto()
    NO_HEADER = auto()
    BAD_CELL = auto()
    UNEVEN_ROW = auto()
    UNUSABLE_UNIT = auto()

    @property
    def arguments(self) -> tuple[str, ...]:
        """The arguments of the ``read_*`` functions that would settle a file with this message.

        A message names an argument as it is written in Python, such as ``units={"time": "h"}``.
        The command line adds its own flag for each.
        """
        return tuple(argument for argument, kinds in _SETTLES.items() if self in kinds)


# The file speaks against these assumptions, or says nothing. No later test can confirm them.
DOUBTS = (
    ReadingKind.GUESSED_SIGN,
    ReadingKind.CONTRADICTED_SIGN,
    ReadingKind.POSSIBLY_UNSIGNED_CURRENT,
    ReadingKind.MIRRORED_IMPEDANCE,
    ReadingKind.IMPOSSIBLE_VALUES,
    ReadingKind.GUESSED_DECIMAL_MARK,
    ReadingKind.GUESSED_STEP_TIMES,
    ReadingKind.POSSIBLE_SENTINEL,
    ReadingKind.ONE_ELECTRODE,
)
_ASSUMED_UNITS = (
    ReadingKind.ASSUMED_TIME_UNIT,
    ReadingKind.ASSUMED_CURRENT_UNIT,
    ReadingKind.ASSUMED_POWER_UNIT,
    ReadingKind.ASSUMED_VOLTAGE_UNIT,
    ReadingKind.ASSUMED_COUNTER_UNIT,
    ReadingKind.ASSUMED_TEMPERATURE_UNIT,
    ReadingKind.ASSUMED_FREQUENCY_UNIT,
    ReadingKind.ASSUMED_IMPEDANCE_UNIT,
    ReadingKind.ASSUMED_PHASE_UNIT,
)
# These notes tell of something that the file does not show.
ASSUMPTIONS = (
    *_ASSUMED_UNITS,
    ReadingKind.ASSUMED_COLUMN_ORDER,
    ReadingKind.ASSUMED_DATE_ORDER,
    ReadingKind.SOC_FROM_COUNTER,
    ReadingKind.SOC_FROM_FILE_NAME,
    ReadingKind.TEMPERATURE_FROM_FILE_NAME,
    ReadingKind.TIMES_START_STEPS,
    *DOUBTS,
)

_SETTLES = {
    "columns": {
        ReadingKind.COLUMNS_LEFT_OUT,
        ReadingKind.ONE_ELECTRODE,
        ReadingKind.NEEDS_COLUMN,
        ReadingKind.NEEDS_DIRECTION,
        ReadingKind.POSSIBLY_UNSIGNED_CURRENT,
        ReadingKind.PROFILE_IS_NO_LOG,
    },
    "units": {
        ReadingKind.IMPOSSIBLE_VALUES,
        *_ASSUMED_UNITS,
        ReadingKind.SEVERAL_ASSUMPTIONS,
        ReadingKind.NEEDS_UNIT,
        ReadingKind.NEEDS_COLUMN,
        ReadingKind.PROFILE_IS_NO_LOG,
    },
    "sign": {
        ReadingKind.GUESSED_SIGN,
        ReadingKind.SEVERAL_ASSUMPTIONS,
        ReadingKind.CONTRADICTED_SIGN,
        ReadingKind.POSSIBLY_UNSIGNED_CURRENT,
        ReadingKind.MIRRORED_IMPEDANCE,
        ReadingKind.NEEDS_DIRECTION,
    },
    "record": {ReadingKind.NEEDS_RECORD},
    "sweep": {ReadingKind.NEEDS_SWEEP, ReadingKind.SWEEPS_JOINED},
    "drop_backward": {ReadingKind.TIME_GOES_BACKWARDS},
    "capacity": {ReadingKind.RATE_NEEDS_CAPACITY},
    "peak": {ReadingKind.PERCENTAGE_NEEDS_PEAK},
}
