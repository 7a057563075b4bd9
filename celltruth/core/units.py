"""Constants, checks of single values, and quantities typed with their units."""

import math
import re
from typing import Any

from celltruth.core.errors import InputError

FARADAY = 96485.33212  # C/mol
GAS_CONSTANT = 8.314462618  # J/(mol K)
ZERO_CELSIUS = 273.15  # K
SECONDS_PER_HOUR = 3600.0
SECONDS_PER_DAY = 86400.0
ROOM_TEMPERATURE = 298.15  # K
COLDEST, HOTTEST = 173.15, 473.15  # K; anything outside is taken for a slip of units

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_SPELLINGS = {
    "": {"": 1.0, "%": 0.01},
    "s": {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0},
    **{
        unit: {p + unit: factor for p, factor in _PREFIXES.items()}
        for unit in ("A", "V", "W", "Ah", "Hz")
    },
    "ohm": {p + unit: factor for p, factor in _PREFIXES.items() for unit in ("ohm", "Ohm", "Ω")},
    "K": {"K": 1.0, "mK": 1e-3, "degC": 1.0, "°C": 1.0, "C": 1.0},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a finite float from ``low`` to ``high``, or an error that names it."""
    try:
        result = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r:.80}.")
    if not low <= result <= high:
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {bounds}, not {result:g}.")
    return result


def positive(name: str, value: Any) -> float:
    if (result := number(name, value)) <= 0:
        raise InputError(f"{name} must be above zero, not {result:g}.")
    return result


def fraction(name: str, value: Any) -> float:
    if 1 < (result := number(name, value)) <= 100:
        raise InputError(
            f"{name} is a fraction from 0 to 1. Did you mean {result:g}%, which is {result / 100:g}?"
        )
    return number(name, result, 0, 1)


def kelvin(name: str, value: Any) -> float:
    if -100 < (result := number(name, value)) < COLDEST:
        raise InputError(
            f"{name}={result:g} is in kelvin. Did you mean Celsius? {result:g} °C is {result + ZERO_CELSIUS:g} K."
        )
    return number(name, result, COLDEST, HOTTEST)


def quantity(name: str, value: Any, unit: str, *, difference: bool = False) -> float:
    """Read ``25degC``, ``1 mV`` or ``80%`` as a number in ``unit``; a bare number is in that unit already.

    ``unit`` is one of A, V, W, Ah, Hz, ohm, s, K, or empty for a fraction. A temperature is absolute unless
    ``difference`` is set.
    """
    spellings, spelled = _SPELLINGS[unit], ""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.strip()[:100])
        if not match or (match[2] and match[2] not in spellings):
            units = ", ".join(filter(None, spellings))
            raise InputError(
                f"Cannot read {name} = {value!r:.80}. Give a number, and a unit from: {units}."
            )
        spelled = match[2]
        value = float(match[1]) * spellings.get(spelled, 1.0)
    if unit == "K" and not difference:
        return kelvin(name, value + ZERO_CELSIUS if spelled.endswith("C") else value)
    return number(name, value)
