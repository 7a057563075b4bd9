"""A stand-in for a number, which writes down the arithmetic that is done to it.

Calling a Python function with such terms turns the function into a formula.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from celltruth.cells.curve_table import CurveTable
from celltruth.core.errors import InputError

# The largest number of characters in a formula.
MAX_LENGTH = 20_000


def check_length(formula: str) -> None:
    """Raise ``InputError`` if a formula is too long."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"A formula must be text of at most {MAX_LENGTH} characters.")


class Precedence(IntEnum):
    """How tightly the outermost operation of a formula binds."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3  # This is a number, a variable or a call.


class _Notation(NamedTuple):
    """How an operation is written.

    Attributes:
        template: The text, with ``{}`` for each operand.
        precedence: That of the result.
        operands: The least precedence that each operand needs to go without brackets.
    """

    template: str
    precedence: Precedence
    operands: tuple[Precedence, ...]


def _call(name: str, argument_count: int = 1) -> _Notation:
    arguments = ", ".join(["{}"] * argument_count)
    return _Notation(f"{name}({arguments})", Precedence.ATOM, (Precedence.SUM,) * argument_count)


# The keys are NumPy's names for the operations.
_NOTATIONS = {
    "add": _Notation("{} + {}", Precedence.SUM, (Precedence.SUM, Precedence.PRODUCT)),
    "subtract": _Notation("{} - {}", Precedence.SUM, (Precedence.SUM, Precedence.PRODUCT)),
    "multiply": _Notation("{} * {}", Precedence.PRODUCT, (Precedence.PRODUCT, Precedence.POWER)),
    "divide": _Notation("{} / {}", Precedence.PRODUCT, (Precedence.PRODUCT, Precedence.POWER)),
    "negative": _Notation("-{}", Precedence.PRODUCT, (Precedence.ATOM,)),
    "positive": _Notation("{}", Precedence.ATOM, (Precedence.ATOM,)),
    "power": _Notation("{}**{}", Precedence.POWER, (Precedence.ATOM, Precedence.ATOM)),
    "sqrt": _Notation("{}**0.5", Precedence.POWER, (Precedence.ATOM,)),
    "square": _Notation("{}**2", Precedence.POWER, (Precedence.ATOM,)),
    "log10": _Notation("log({}) / log(10)", Precedence.PRODUCT, (Precedence.SUM,)),
    "exp": _call("exp"),
    "log": _call("log"),
    "tanh": _call("tanh"),
    "cosh": _call("cosh"),
    "sinh": _call("sinh"),
    "arctan": _call("atan"),
    "arcsinh": _call("asinh"),
    "absolute": _call("abs"),
    "minimum": _call("min", 2),
    "maximum": _call("max", 2),
}


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """A formula so far. Python's operators and NumPy's functions make longer terms of it.

    Attributes:
        text: The formula.
        tables: The tables that it calls, by name.
        precedence: That of its outermost operation.
    """

    def __init__(
        self,
        text: str,
        tables: Mapping[str, CurveTable] | None = None,
        precedence: Precedence = Precedence.ATOM,
    ) -> None:
        check_length(text)
        self.text = text
        self.tables = dict(tables or {})
        self.precedence = precedence

    def passed_to(self, table: CurveTable) -> "Term":
        """Return the term that looks this one up in a table, under a name unique to that table."""
        name = f"table_{id(table)}_"
        return Term(f"{name}({self.text})", {**self.tables, name: table})

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, out: object = None
    ) -> "Term":
        # Ignoring ``out`` makes ``total += term`` bind a new term, as it does for floats.
        if method != "__call__" or ufunc.__name__ not in _NOTATIONS:
            raise TypeError(f"a formula cannot hold {ufunc.__name__!r}")
        notation = _NOTATIONS[ufunc.__name__]
        texts = []
        tables: dict[str, CurveTable] = {}
        for operand, least_precedence in zip(operands, notation.operands, strict=True):
            term = _as_term(operand)
            needs_brackets = term.precedence < least_precedence
            texts.append(f"({term.text})" if needs_brackets else term.text)
            tables |= term.tables
        return Term(notation.template.format(*texts), tables, notation.precedence)

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch")


def _as_term(operand: object) -> Term:
    """Return a term, given a term or a number. Either may be wrapped in an array of one element."""
    value = np.asarray(operand).item()
    if isinstance(value, Term):
        return value
    text = repr(float(value)).removesuffix(".0")
    is_negative = text.startswith("-")
    return Term(text, precedence=Precedence.PRODUCT if is_negative else Precedence.ATOM)
