"""A stand-in for a number that writes down the arithmetic done to it, so that a function becomes a formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from celltruth.core.errors import InputError

MAX_LENGTH = 20_000  # characters in a formula

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
# By numpy's name: the text, how tightly it binds, and how tightly each operand must bind to go without brackets.
_FORMS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "add": ("{} + {}", _SUM, (_SUM, _PRODUCT)),
    "subtract": ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    "multiply": ("{} * {}", _PRODUCT, (_PRODUCT, _POWER)),
    "divide": ("{} / {}", _PRODUCT, (_PRODUCT, _POWER)),
    "negative": ("-{}", _PRODUCT, (_ATOM,)),
    "positive": ("{}", _ATOM, (_ATOM,)),
    "power": ("{}**{}", _POWER, (_ATOM, _ATOM)),
    "sqrt": ("{}**0.5", _POWER, (_ATOM,)),
    "square": ("{}**2", _POWER, (_ATOM,)),
    "log10": ("log({}) / log(10)", _PRODUCT, (_SUM,)),
    **{name: (name + "({})", _ATOM, (_SUM,)) for name in ("exp", "log", "tanh", "cosh", "sinh")},
    "arctan": ("atan({})", _ATOM, (_SUM,)),
    "arcsinh": ("asinh({})", _ATOM, (_SUM,)),
    "absolute": ("abs({})", _ATOM, (_SUM,)),
    "minimum": ("min({}, {})", _ATOM, (_SUM, _SUM)),
    "maximum": ("max({}, {})", _ATOM, (_SUM, _SUM)),
}


class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """The text of a formula so far, and the tables that it calls by name."""

    def __init__(
        self, text: str, tables: Mapping[str, Any] | None = None, binding: int = _ATOM
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"A formula must be text of at most {MAX_LENGTH} characters.")
        self.text, self.tables, self.binding = text, dict(tables or {}), binding

    def through(self, table: Any) -> "Term":
        name = f"table_{id(table)}_"
        return Term(f"{name}({self.text})", {**self.tables, name: table})

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = None) -> Any:
        # Ignoring ``out`` makes ``total += term`` bind a new term, as it does for floats.
        if method != "__call__" or ufunc.__name__ not in _FORMS:
            raise TypeError(f"a formula cannot hold {ufunc.__name__!r}")
        form, binding, needs = _FORMS[ufunc.__name__]
        values = [np.asarray(operand).item() for operand in operands]
        terms = [value if isinstance(value, Term) else _constant(float(value)) for value in values]
        texts = [
            t.text if t.binding >= need else f"({t.text})"
            for t, need in zip(terms, needs, strict=True)
        ]
        return Term(
            form.format(*texts),
            {name: table for t in terms for name, table in t.tables.items()},
            binding,
        )

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch")


def _constant(value: float) -> Term:
    text = repr(value).removesuffix(".0")
    return Term(text, binding=_PRODUCT if text.startswith("-") else _ATOM)
