"""Say in which line of the user's code something went wrong."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

_OUR_CODE = (str(Path(__file__).parents[1]), "<frozen")
_INSTALLED_CODE = (sys.prefix, sys.base_prefix)


class StackFrame(NamedTuple):
    """One line of a traceback."""

    file: str
    line: int
    function: str


def describe_location(frames: Sequence[StackFrame]) -> str:
    """Return the innermost line of the user's code, as `` in line 8 of mine.py, in step``.

    The frames run from the outermost call to the innermost. If none is the user's own, a line of
    an installed library is named. If all are ours, the result is empty.
    """
    not_ours = [frame for frame in frames if not frame.file.startswith(_OUR_CODE)]
    users = [frame for frame in not_ours if not frame.file.startswith(_INSTALLED_CODE)]
    if not not_ours:
        return ""
    file, line, function = (users or not_ours)[-1]
    if file.startswith("<"):
        # A class that was pickled by value has lost the name of its file.
        return f" in line {line}, in {function}"
    return f" in line {line} of {Path(file).name}, in {function}"
