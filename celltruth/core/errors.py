"""The errors that the package raises on purpose, its one warning, and notes on results.

A message is for people and may be reworded. Where code must tell messages apart, the message is a
``Note``, and ``kind_of`` gives its kind. The kinds are enums in the packages that make the notes.
"""

import difflib
import sys
import warnings
from collections.abc import Iterable
from enum import Enum
from types import FrameType
from typing import Self, TypeVar

_MAX_LISTED_CHOICES = 30


class Note(str):
    """A sentence about a result, such as an assumption or a caveat, together with its kind."""

    kind: Enum

    def __new__(cls, text: str, kind: Enum) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[str, Enum]]:
        return type(self), (str(self), self.kind)


class CelltruthError(Exception):
    """The base of our errors. The message names the cause and the remedy."""


class InputError(CelltruthError, ValueError):
    """An argument, parameter or specification cannot be used."""


class FileError(InputError):
    """A file cannot be read or written, or its meaning is ambiguous."""


class SolverError(CelltruthError, RuntimeError):
    """A computation found no answer."""


class CelltruthWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


class UnknownName(InputError, KeyError):
    """A name is not among the choices."""

    __str__ = InputError.__str__  # KeyError would put the message in quotes.


def kind_of(message: object) -> Enum | None:
    """Return the kind of a note, or of an error or warning that was made from one."""
    if isinstance(message, BaseException) and message.args:
        message = message.args[0]
    return message.kind if isinstance(message, Note) else None


ErrorType = TypeVar("ErrorType", bound=CelltruthError)


def with_prefix(prefix: str, error: ErrorType) -> ErrorType:
    """Return an error of the same class and kind, whose message starts with ``prefix``."""
    text, kind = f"{prefix}{error}", kind_of(error)
    return type(error)(text if kind is None else Note(text, kind))


def unknown(what: str, name: object, choices: Iterable[str]) -> UnknownName:
    """Return the error for a wrong name. It suggests the nearest right name."""
    choices = list(choices)
    message = f"Unknown {what} {name!r:.200}."
    nearest = difflib.get_close_matches(str(name)[:200], choices, n=1)
    if nearest:
        message += f" Did you mean {nearest[0]!r}?"
    if len(choices) <= _MAX_LISTED_CHOICES or not nearest:
        message += f" Choose from: {', '.join(choices)}."
    return UnknownName(message)


def warn(message: str) -> None:
    """Give a ``CelltruthWarning`` at the line of the user's program that led here."""
    frame = sys._getframe(1)
    level = 2
    while frame.f_back and _is_ours(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(CelltruthWarning(message), stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    """Return whether a frame runs this package, or ``dataclasses`` on its way into it.

    The module's name is used, since the ``__init__`` that a dataclass generates has no file.
    """
    module = frame.f_globals.get("__name__", "")
    return module.partition(".")[0] in ("celltruth", "dataclasses")
