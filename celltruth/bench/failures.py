"""How an observer fails a case, and the words that tell its author where."""

import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from celltruth.core.errors import CelltruthError
from celltruth.observers.contract import Estimate

_OUR_CODE = (str(Path(__file__).parents[1]), "<frozen")
_INSTALLED_CODE = (sys.prefix, sys.base_prefix)


class ObserverFailed(CelltruthError):
    """An observer failed by its own fault, which costs it the case."""


class StackFrame(NamedTuple):
    """One line of a traceback."""

    file: str
    line: int
    function: str


def require_finite_soc(estimate: Estimate) -> None:
    """Raise ``ObserverFailed`` at the first row whose state of charge (SOC) is not finite."""
    is_finite = np.isfinite(estimate["soc"])
    if is_finite.all():
        return
    row = int(is_finite.argmin())
    value = "NaN" if np.isnan(estimate["soc"][row]) else "infinity"
    time = estimate["time"][row]
    raise ObserverFailed(f"It returned {value} as the SOC in row {row}, at {time:g} s.")


def describe_exception(subject: str, error: BaseException) -> str:
    """Return a sentence that says what a plug-in raised, and in which line of the user's code."""
    frames = [
        StackFrame(frame.filename, frame.lineno or 0, frame.name)
        for frame in traceback.extract_tb(error.__traceback__)
    ]
    sentence = f"{subject} raised {type(error).__name__}{describe_location(frames)}"
    # Unlike str(error), this also works for an exception whose own __str__ is broken.
    message = str(traceback.TracebackException.from_exception(error)).strip().rstrip(".")
    return f"{sentence}: {message:.300}." if message else f"{sentence}."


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
