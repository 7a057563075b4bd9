"""Physical constants, checks of single values, and the one table of units that users can type."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from celltruth.core.errors import InputError

FARADAY = 96485.33212  # C/mol
GAS_CONSTANT = 8.314462618  # J/(mol K)
ZERO_CELSIUS = 273.15  # K
ROOM_TEMPERATURE = 298.15  # K
MILLI = 1e-3
SECONDS_PER_HOUR = 3600.0
SECONDS_PER_DAY = 86400.0

# A temperature outside this range, in K, is taken for a mistake in the unit.
COLDEST = 173.15
HOTTEST = 473.15


# Checks of single values. Each returns its value or raises an InputError that starts with the name.


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Check that a value is a finite number from ``low`` to ``high``."""
    result = _as_float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r:.80}.")
    if not low <= result <= high:
        raise InputError(f"{name} must be {_range_in_words(low, high)}, not {result:g}.")
    return result


def positive(name: str, value: object) -> float:
    """Check that a value is a finite number above zero."""
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above zero, not {result:g}.")
    return result


def fraction(name: str, value: object) -> float:
    """Check that a value is from 0 to 1. The error points out what looks like a percentage."""
    result = number(name, value)
    if 1 < result <= 100:
        raise InputError(
            f"{name} is a fraction from 0 to 1. "
            f"Did you mean {result:g}%, which is {result / 100:g}?"
        )
    return number(name, result, 0, 1)


def kelvin(name: str, value: object) -> float:
    """Check that a value is a temperature in K. The error points out what looks like Celsius."""
    result = number(name, value)
    if COLDEST - ZERO_CELSIUS <= result < COLDEST:
        raise InputError(
            f"{name}={result:g} is in kelvin. Did you mean Celsius? "
            f"{result:g} °C is {result + ZERO_CELSIUS:g} K."
        )
    return number(name, result, COLDEST, HOTTEST)


_WORDS_FOR_ON = ("true", "yes", "on", "1")
_WORDS_FOR_OFF = ("false", "no", "off", "0", "none", "")
_SWITCH_WORDS = dict.fromkeys(_WORDS_FOR_ON, True) | dict.fromkeys(_WORDS_FOR_OFF, False)


def switch(name: str, value: object, words: Mapping[str, bool] | None = None) -> bool:
    """Check that a value says on or off. Python alone would take any text, even "false", as true.

    Args:
        name: What the switch is called in error messages.
        value: A boolean, 0 or 1, None for off, or a plain word such as "true" or "off".
        words: Further words for this switch, in lower case, each with its meaning.

    Raises:
        InputError: The value is anything else.
    """
    if value is True or value is False:
        return value
    if value is None:
        return False
    if isinstance(value, str):
        meanings = {**_SWITCH_WORDS, **(words or {})}
        word = value.strip().lower()
        if word in meanings:
            return meanings[word]
    elif _as_float(value) in (0, 1):
        return _as_float(value) == 1
    raise InputError(
        f"{name} is a switch, so it cannot be {value!r:.80}. Write {name}=True or {name}=False."
    )


def _as_float(value: object) -> float:
    """Return the value as a float, or NaN if it is no number. Text and booleans are no numbers."""
    if isinstance(value, str | bool):
        return math.nan
    try:
        if isinstance(value, bytes) or hasattr(value, "__float__"):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    return math.nan


def _range_in_words(low: float, high: float) -> str:
    if high == math.inf:
        return f"at least {low:g}"
    if low == -math.inf:
        return f"at most {high:g}"
    return f"from {low:g} to {high:g}"


# The table of units


@dataclass(frozen=True)
class Unit:
    """A unit that users can type.

    It has two sets of spellings. A setting, in a file or on the command line, has a known
    dimension, so ``25C`` can mean Celsius there. In the text of a protocol the unit alone tells the
    dimension, so ``25C`` is always a C-rate.

    Attributes:
        base: The unit that values are converted to: an SI unit, ``Ah``, ``C`` for a C-rate, or the
            empty text for a fraction.
        factor: The size of this unit in the base unit.
        symbols: Its spellings in a setting, separated by spaces. Their case matters.
        words: Its spellings in a protocol and in a C-rate, separated by spaces. Case is ignored.
        offset: The zero of this unit, in the base unit.
        takes_prefixes: Whether its spellings may follow one of ``PREFIXES``.
    """

    base: str
    factor: float = 1.0
    symbols: str = ""
    words: str = ""
    offset: float = 0.0
    takes_prefixes: bool = False

    def to_base(self, value: float) -> float:
        """Convert a value in this unit to the base unit."""
        return value * self.factor + self.offset


# Micro can be the letter u, the micro sign or the Greek letter mu.
PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}

UNITS = (
    Unit("A", symbols="A", words="a", takes_prefixes=True),
    Unit("C", words="c", takes_prefixes=True),
    Unit("V", symbols="V", words="v", takes_prefixes=True),
    Unit("W", symbols="W", words="w", takes_prefixes=True),
    Unit("Ah", symbols="Ah", words="ah", takes_prefixes=True),
    Unit("Hz", symbols="Hz", takes_prefixes=True),
    Unit("ohm", symbols="ohm Ohm Ω", words="ohm ohms ω", takes_prefixes=True),
    Unit("s", 1e-3, symbols="ms", words="ms msec millisecond milliseconds"),
    Unit("s", symbols="s", words="s sec secs second seconds"),
    Unit("s", 60.0, symbols="min", words="m min mins minute minutes"),
    Unit("s", SECONDS_PER_HOUR, symbols="h", words="h hr hrs hour hours"),
    Unit("s", SECONDS_PER_DAY, symbols="d", words="d day days"),
    Unit("s", 7 * SECONDS_PER_DAY, words="week weeks"),
    Unit("s", 365 * SECONDS_PER_DAY, words="yr yrs year years"),
    Unit("K", symbols="K", words="k"),
    Unit("K", 1e-3, symbols="mK"),
    Unit("K", offset=ZERO_CELSIUS, symbols="degC °C C", words="degc °c ºc oc ℃ celsius"),
    Unit("", 0.01, symbols="%", words="%"),
)


def _by_spelling(spellings: dict[Unit, str]) -> dict[str, Unit]:
    """Return the unit for each spelling, with and without prefixes."""
    found = {}
    for unit, text in spellings.items():
        prefixes = PREFIXES if unit.takes_prefixes else {"": 1.0}
        for prefix, factor in prefixes.items():
            for spelling in text.split():
                found[prefix + spelling] = Unit(unit.base, factor * unit.factor, offset=unit.offset)
    return found


UNIT_SYMBOLS = _by_spelling({unit: unit.symbols for unit in UNITS})
UNIT_WORDS = _by_spelling({unit: unit.words for unit in UNITS})


def unit_factors(*symbols: str) -> dict[str, float]:
    """Return the size of each of some units in its base unit."""
    return {symbol: UNIT_SYMBOLS[symbol].factor for symbol in symbols}


# Values with units

# The group is atomic, so a long text that does not match is refused without backtracking.
NUMBER_PATTERN = r"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"

_MAX_SETTING_LENGTH = 100
_SETTING = re.compile(rf"(?P<number>{NUMBER_PATTERN})\s*(?P<symbol>\S*)")
_C_RATE = re.compile(
    rf"""
    (?P<sign>[-+])?? \s*+                                 # the sign of -C/50
    (?: (?P<numerator>{NUMBER_PATTERN}) \s*+              # the 2 of 2C
        (?: / \s*+ (?P<denominator>{NUMBER_PATTERN}) )?   # the 2 of 1/2 C
    )? \s*+
    (?P<word>[^\W\d]++) \s*+                              # the unit
    (?: / \s*+ (?P<divisor>{NUMBER_PATTERN}) )?           # the 50 of C/50
    """,
    re.VERBOSE,
)


def quantity(name: str, value: object, unit: str, *, difference: bool = False) -> float:
    """Read a setting such as ``25degC``, ``1 mV`` or ``80%``, and return it as a number.

    Args:
        name: What the setting is called in error messages.
        value: Text with a unit, or a bare number, which is taken to be in ``unit``.
        unit: The unit of the result: A, V, W, Ah, Hz, ohm, s, K, or the empty text for a fraction.
        difference: Whether a temperature is a difference, for which 1 degC equals 1 K.

    Raises:
        InputError: The value is not a finite number, or its unit does not fit.
    """
    is_temperature = unit == "K" and not difference
    if isinstance(value, str):
        amount, typed_unit = _split_setting(name, value, unit)
        value = typed_unit.to_base(amount) if is_temperature else amount * typed_unit.factor
    return kelvin(name, value) if is_temperature else number(name, value)


def _split_setting(name: str, text: str, base: str) -> tuple[float, Unit]:
    units = {symbol: unit for symbol, unit in UNIT_SYMBOLS.items() if unit.base == base}
    match = _SETTING.fullmatch(text.strip()[:_MAX_SETTING_LENGTH])
    if match and not match["symbol"]:
        return float(match["number"]), Unit(base)
    if match and match["symbol"] in units:
        return float(match["number"]), units[match["symbol"]]
    raise InputError(
        f"Cannot read {name} = {text!r:.80}. Give a number, and a unit from: {', '.join(units)}."
    )


def is_c_rate(value: object) -> bool:
    """Return whether a current or a power was typed as a C-rate. It may still be unreadable."""
    return isinstance(value, str) and "c" in value.lower()


def amperes(name: str, value: object, capacity: float | None) -> float:
    """Read a current such as ``0.05``, ``50 mA``, ``C/50`` or ``2C``, and return it in A.

    Args:
        name: What the setting is called in error messages.
        value: A number in A, or text with a unit.
        capacity: The capacity that defines 1C, in Ah. Only a C-rate needs it.

    Raises:
        InputError: The value cannot be read, or it is a C-rate and there is no capacity.
    """
    if not is_c_rate(value):
        return quantity(name, value, "A")
    c_rate = _read_c_rate(str(value))
    if c_rate is None:
        raise InputError(
            f"Cannot read {name} = {value!r:.80}. Give a current such as 50 mA, C/50 or 2C."
        )
    if capacity is None:
        raise InputError(
            f"{name} = {value!r:.80} is a C-rate, which needs the cell's capacity. "
            "Give it, or use A."
        )
    return c_rate * positive("capacity", capacity)


def _read_c_rate(text: str) -> float | None:
    """Return the value of ``2C``, ``C/50``, ``3C/4`` or ``1/2 C``, or None for any other text."""
    without_comments = re.sub(r"#.*", "", text)
    match = _C_RATE.fullmatch(without_comments.strip())
    if match is None:
        return None

    word = match["word"]
    unit = UNIT_WORDS.get(word.lower())
    if unit is None or unit.base != "C" or word.startswith("M"):  # A capital M would mean mega.
        return None
    if not match["numerator"] and not (word.lower() == "c" and match["divisor"]):
        return None  # Only the form C/50 may start without a number.

    numbers = [float(match[part] or 1) for part in ("numerator", "denominator", "divisor")]
    numerator, denominator, divisor = numbers
    if not all(map(math.isfinite, numbers)) or 0 in (denominator, divisor):
        return None
    c_rate = unit.to_base(numerator / denominator / divisor)
    return -c_rate if match["sign"] == "-" else c_rate
