"""The words, numbers and units of protocol text, read one at a time."""

import difflib
import math
import re
from collections.abc import Collection

from celltruth.core.errors import InputError
from celltruth.core.units import ZERO_CELSIUS, positive, quantity

MAX_CHARACTERS = 1_000_000

_TOKEN = re.compile(
    r"#.*|(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)|cc[-/ ]?cv|m?a[.·]h|(?:°|deg) ?c\b|[^\W\d]+|[<>]=?|\S",
    re.IGNORECASE,
)
_SECONDS = {
    "ms msec millisecond milliseconds": 1e-3,
    "s sec secs second seconds": 1.0,
    "m min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days": 86400.0,
    "week weeks": 604800.0,
}
_ELECTRIC = {"a": "current", "c": "c_rate", "v": "voltage", "w": "power", "ah": "charge"}
_ELECTRIC |= dict.fromkeys(["ohm", "ohms", "ω"], "resistance")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_CELSIUS = ("degc", "°c", "ºc", "oc", "℃", "celsius")
_UNITS = {
    **{
        p + unit: (kind, factor)
        for unit, kind in _ELECTRIC.items()
        for p, factor in _PREFIXES.items()
    },
    **{name: ("time", factor) for names, factor in _SECONDS.items() for name in names.split()},
    **dict.fromkeys(["k", *_CELSIUS], ("temperature", 1.0)),
    "%": ("soc", 0.01),
}
_EXAMPLES = {
    "current": "2 A",
    "c_rate": "C/3",
    "voltage": "4.2 V",
    "power": "10 W",
    "resistance": "4 Ohm",
    "charge": "2 Ah",
    "soc": "80% SOC",
    "temperature": "45 degC",
    "time": "10 minutes",
}


class Words:
    """A cursor over text. Case, spacing and ``#`` comments do not matter."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"Protocol text is limited to {MAX_CHARACTERS:,} characters. Use repeats: '(...) x 100'."
            )
        self.text, self.at = text, 0
        self.tokens = [token for token in _TOKEN.finditer(text) if not token[0].startswith("#")]

    def peek(self, ahead: int = 0) -> str:
        """A coming word in its plain spelling, or nothing at the end."""
        if self.at + ahead >= len(self.tokens):
            return ""
        token = self.tokens[self.at + ahead]
        return token[0] if token["number"] else re.sub(r"(?<=.)[-/ .·]", "", token[0].lower())

    def take(self, *choices: str) -> str:
        """Pass the next word and return it, if it is one of ``choices``."""
        if (word := self.peek()) not in choices:
            return ""
        self.at += 1
        return word

    def expect(self, *choices: str) -> str:
        if not (word := self.take(*choices)):
            raise self.expected(repr(choices[0]))
        return word

    def at_number(self) -> bool:
        return self.at < len(self.tokens) and self.tokens[self.at]["number"] is not None

    def number(self, example: str) -> float:
        if not self.at_number() or not math.isfinite(value := float(self.peek())):
            raise self.expected(example)
        self.at += 1
        return value

    def quantity(self, *kinds: str) -> tuple[str, float]:
        """Read an amount of one of ``kinds``, and return its kind and its value in SI or Ah."""
        examples = "something like " + ", ".join(_EXAMPLES[kind] for kind in kinds)
        start = self.at
        value = (
            1.0
            if self.peek() == "c" and self.peek(1) == "/"
            else self.number(examples) / self._divisor()
        )
        unit = self.peek()
        kind, factor = _UNITS.get(unit, ("", 1.0))
        if kind not in kinds:
            self.at = start if kind else self.at
            units = [name for name, (kind, _) in _UNITS.items() if kind in kinds and len(name) > 3]
            raise self.expected(examples if kind else f"a unit, in {examples}", units)
        if kind != "time" and self.tokens[self.at][0].startswith("M"):
            raise self.error("A capital M would mean mega. Write milli with a small m.")
        self.at += 1
        if kind == "c_rate":
            value /= self._divisor()
        return kind, value * factor + (ZERO_CELSIUS if unit in _CELSIUS else 0.0)

    def time(self) -> float:
        """A span such as ``90 s`` or ``1 h 30 min``, in s."""
        start, seconds = self.at, self.quantity("time")[1]
        while self.at_number() and self.at_time():
            seconds += self.quantity("time")[1]
        if not 0 < seconds < math.inf:
            raise self.error("A time must be above zero, and finite.", start)
        return seconds

    def at_time(self, ahead: int = 0) -> bool:
        """Whether the word after the coming number is a unit of time."""
        return _UNITS.get(self.peek(ahead + 1), ("",))[0] == "time"

    def _divisor(self) -> float:
        if not self.take("/"):
            return 1.0
        if not (divisor := self.number("a number to divide by")):
            raise self.error("Cannot divide by zero.", self.at - 1)
        return divisor

    def since(self, start: int) -> str:
        """The text from token ``start`` to the cursor, on one line."""
        return " ".join(
            self.text[self.tokens[start].start() : self.tokens[self.at - 1].end()].split()
        )

    def expected(self, what: str, spellings: Collection[str] = ()) -> InputError:
        word = self.tokens[self.at][0][:40] if self.peek() else ""
        hint = "".join(
            f" Did you mean {near!r}?"
            for near in difflib.get_close_matches(word.lower(), spellings, n=1)
        )
        if word == ",":
            hint = " Write decimals with a point."
        return self.error(
            f"Expected {what}, but {f'found {word!r}' if word else 'the text ends'}.{hint}"
        )

    def error(self, message: str, at: int | None = None) -> InputError:
        """An error that shows the line, and points at token ``at`` or else at the next."""
        at = self.at if at is None else at
        last = self.tokens[-1].end() if self.tokens else 0
        start, end = self.tokens[at].span() if at < len(self.tokens) else (last, last + 1)
        before = self.text[max(0, start - 70) : start].rpartition("\n")[2]
        after = self.text[start : start + 50].partition("\n")[0]
        shown = "".join(
            character if character.isprintable() else " " for character in before + after
        )
        line = self.text.count("\n", 0, start) + 1
        place = f"line {line} of the protocol" if "\n" in self.text.strip() else "the protocol"
        return InputError(
            f"In {place}: {message}\n  {shown}\n  {' ' * len(before)}{'^' * min(end - start, 50)}"
        )


def amperes(name: str, value: object, capacity: float | None) -> float:
    """Read a number in A, ``50 mA``, or a C-rate such as ``C/50`` of ``capacity`` in Ah."""
    if not isinstance(value, str) or "c" not in value.lower():
        return quantity(name, value, "A")
    words = Words(value)
    sign = -1 if words.take("-", "+") == "-" else 1
    try:
        rate = words.quantity("c_rate")[1]
        if words.peek():
            raise words.expected("nothing more")
    except InputError:
        raise InputError(
            f"Cannot read {name} = {value!r:.80}. Give a current such as 50 mA, C/50 or 2C."
        ) from None
    if capacity is None:
        raise InputError(
            f"{name} = {value!r:.80} is a C-rate, which needs the cell's capacity. Give it, or use A."
        )
    return sign * rate * positive("capacity", capacity)
