"""Tell a user of the command line which flags settle a file that a reader was unsure of.

A reader's message names the arguments as they are written in Python. Its kind says which they are.
"""

import re
from collections.abc import Sequence

from celltruth.core.errors import kind_of
from celltruth.data.reading_kinds import ReadingKind

# ``inspect`` has a flag for every argument of the readers.
_FLAGS = {
    "columns": "--column QUANTITY=NAME",
    "units": "--unit QUANTITY=UNIT",
    "sign": "--sign SIGN",
    "record": "--record NAME",
    "sweep": "--sweep NUMBER",
    "drop_backward": "--drop-backward",
    "capacity": "--capacity AH",
    "peak": "--peak LOAD",
}
# Where the kind also tells the quantity, an example is clearer.
_UNIT_EXAMPLES = {
    ReadingKind.ASSUMED_TIME_UNIT: "time=h",
    ReadingKind.ASSUMED_CURRENT_UNIT: "current=mA",
    ReadingKind.ASSUMED_POWER_UNIT: "power=mW",
    ReadingKind.ASSUMED_VOLTAGE_UNIT: "voltage=mV",
    ReadingKind.ASSUMED_FREQUENCY_UNIT: "frequency=kHz",
    ReadingKind.ASSUMED_IMPEDANCE_UNIT: "real=mohm",
    ReadingKind.ASSUMED_PHASE_UNIT: "phase=rad",
}
# These match the Python code units={"time": "h"} in a message.
_UNITS_ARGUMENT = r"units=\{(.*?)\}"
_UNITS_ENTRY = r'"(\w+)": "(\w+)"'
# These commands pass some arguments on to the reader of the file that the flag names.
_PASSED_ON = {
    ("simulate", "--profile"): {"sign", "drop_backward", "peak"},
    ("simulate", "--speed"): {"drop_backward"},
    ("bench", "--profile"): {"sign", "peak"},
}
_ONLY_OF_PROFILES = (
    ReadingKind.RATE_NEEDS_CAPACITY,
    ReadingKind.PERCENTAGE_NEEDS_PEAK,
    ReadingKind.SEVERAL_ASSUMPTIONS,
)


def with_hint(message: object, command_line: Sequence[str]) -> str:
    """Return the text of an error, warning or note, with the flags that would settle it.

    Args:
        message: Only a reader's message gets a hint.
        command_line: The words after ``celltruth``, of which the first is the command.
    """
    kind = kind_of(message)
    if not isinstance(kind, ReadingKind) or not kind.arguments:
        return str(message)

    command = command_line[0]
    given_flags = {word.partition("=")[0] for word in command_line}
    own_arguments: set[str] = set()
    for flag in given_flags:
        own_arguments |= _PASSED_ON.get((command, flag), set())
    flags = " or ".join(_flag(argument, kind, str(message)) for argument in kind.arguments)
    if kind is ReadingKind.PROFILE_IS_NO_LOG:
        flags += ", or --profile to read it as a load"

    if command == "inspect" or own_arguments.issuperset(kind.arguments):
        return f"{message} On the command line, add {flags}."
    inspect = "celltruth inspect FILE"
    if "--profile" in given_flags or kind in _ONLY_OF_PROFILES:
        inspect += " --profile"
    return (
        f"{message} On the command line, run '{inspect}' with {flags}. "
        "With -o NEW.csv, it saves a copy that every command reads."
    )


def _flag(argument: str, kind: ReadingKind, message: str) -> str:
    """Return the flag for an argument. Units that the message proposes are carried over."""
    proposed_units = []
    for entries in re.findall(_UNITS_ARGUMENT, message):
        proposed_units += re.findall(_UNITS_ENTRY, entries)
    if argument == "units" and proposed_units:
        return " ".join(f"--unit {role}={unit}" for role, unit in dict(proposed_units).items())
    if kind in _UNIT_EXAMPLES:
        return f"--unit {_UNIT_EXAMPLES[kind]}"
    return _FLAGS[argument]
