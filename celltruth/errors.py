"""Every error that the package raises on purpose, and its one warning."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class CelltruthError(Exception):
    """Base of our errors. The message names the cause and the remedy."""


class InputError(CelltruthError, ValueError):
    """An argument, parameter or specification that cannot be used."""


class FileError(InputError):
    """A file that cannot be read or written, or whose meaning is ambiguous."""


class SolverError(CelltruthError, RuntimeError):
    """A computation that found no answer."""


class CelltruthWarning(UserWarning):
    """A result that stands, with a caveat."""


class UnknownName(InputError, KeyError):
    """A name that is not among the choices."""

    __str__ = InputError.__str__  # KeyError would quote the message.


def unknown(kind: str, name: object, choices: Iterable[str]) -> UnknownName:
    """The error for a wrong name, with the nearest right one."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name)[:200], choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listing = f" Choose from: {', '.join(choices)}." if 0 < len(choices) <= 30 or not nearest else ""
    return UnknownName(f"Unknown {kind} {name!r:.200}.{hint}{listing}")


def warn(message: str) -> None:
    """Warn at the line of the user's program that led here."""
    package, level, frame = str(Path(__file__).parent), 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, CelltruthWarning, stacklevel=level)
