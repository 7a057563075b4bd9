"""Protocol text: PyBaMM's experiment strings, and the other forms that people type."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal

from celltruth.core.errors import InputError, warn
from celltruth.lab.protocol_step import Limit, Step
from celltruth.lab.words import Words

MAX_STEPS = 1_000_000
MAX_DEPTH = 10

Cycle = tuple[Step, ...]

_VERBS = ("discharge", "charge", "hold", "rest", "cccv")
_SEPARATORS = (";", ",", ".", "then")
_TIMES = ("x", "×", "*", "times")
_LOADS = ("current", "c_rate", "power", "voltage", "resistance")
_LIMITS: dict[str, tuple[str, ...]] = {
    "": ("voltage", "current", "c_rate", "soc", "charge", "temperature"),
    "current": ("current", "c_rate"),
    **{name: (name,) for name in ("voltage", "soc", "charge", "temperature")},
}
_SIDES: dict[str, Literal["below", "above"]] = {
    **dict.fromkeys(["<", "<=", "≤", "below"], "below"),
    **dict.fromkeys([">", ">=", "≥", "above"], "above"),
}


@lru_cache(maxsize=1024)
def parse_text(text: str) -> tuple[Step | Cycle, ...]:
    """The steps of a text. Each pass through an outermost bracket is one cycle."""
    words = Words(text)
    items = _sequence(words, depth=0)
    if words.peek():
        raise words.error("This bracket closes nothing.")
    return tuple(items)


def parse_limits(text: str) -> tuple[Limit, ...]:
    """Limits on their own, such as ``< 3 V or 10% SOC``."""
    words = Words(text)
    words.take("until")
    limits = [_limit(words)]
    while words.peek():
        words.expect("or")
        words.take("until")
        limits.append(_limit(words))
    return tuple(limits)


def steps_of(item: Step | Cycle) -> Cycle:
    return item if isinstance(item, tuple) else (item,)


def _sequence(words: Words, depth: int) -> list[Step | Cycle]:
    items: list[Step | Cycle] = []
    count = 0
    while True:
        while words.take(*_SEPARATORS):
            pass
        if items and words.peek() in ("", ")"):
            return items
        start = words.at
        if words.peek() in ("(", "repeat") or (words.at_number() and words.peek(1) in _TIMES):
            cycle, times = _group(words, depth)
            count += len(cycle) * times
            items += [cycle] * times
        else:
            steps = _steps(words)
            count += len(steps)
            items += steps
        if count > MAX_STEPS:
            raise words.error(f"A protocol is limited to {MAX_STEPS:,} steps.", start)


def _group(words: Words, depth: int) -> tuple[Cycle, int]:
    """``(...) x 3``, ``3 x (...)`` or ``repeat 3 times (...)``."""
    if depth == MAX_DEPTH:
        raise words.error(f"Brackets nest at most {MAX_DEPTH} deep.")
    times = 1
    if counted := bool(words.take("repeat")) or words.at_number():
        times = _count(words)
        words.take(*_TIMES)
        words.take(":")
    words.expect("(")
    cycle = tuple(step for item in _sequence(words, depth + 1) for step in steps_of(item))
    words.expect(")")
    if not counted and words.take(*_TIMES):
        times = _count(words)
    elif not counted and words.peek(1) == "times" and words.peek(2) != "(":
        times = _count(words)
        words.take("times")
    return cycle, times


def _count(words: Words) -> int:
    times = words.number("a number of repeats")
    if not (times.is_integer() and 1 <= times <= MAX_STEPS):
        raise words.error(f"Repeats are a whole number from 1 to {MAX_STEPS:,}.", words.at - 1)
    return int(times)


def _steps(words: Words) -> list[Step]:
    """One step, or the two of CC-CV."""
    start = words.at
    cccv = bool(words.take("cccv"))
    verb = words.take("charge", "discharge") or "charge" if cccv else words.take(*_VERBS[:4])
    if not verb:
        raise words.expected("a step: Discharge, Charge, Hold, Rest or CC-CV", _VERBS)
    cccv |= bool(words.take("cccv"))
    fields = {} if verb == "rest" else _load(words, verb)
    target = _limit(words) if words.take("to") else None
    fields |= _clauses(words)
    limits = fields.pop("until")
    tapers = any(limit.quantity in _LIMITS["current"] for limit in limits)
    try:
        if cccv or (target and target.quantity == "voltage" and tapers):
            return _cccv(Step(**fields, until=limits, text=words.since(start)), target)
        return [
            Step(**fields, until=(target, *limits) if target else limits, text=words.since(start))
        ]
    except InputError as error:
        raise words.error(str(error), start) from None


def _load(words: Words, verb: str) -> dict[str, Any]:
    if not words.take("at", "@", "with") and not words.at_number() and words.peek() != "c":
        raise words.expected("'at'")
    start = words.at
    control, value = words.quantity(*_LOADS)
    if value < 0 and verb != "hold" and control != "voltage":
        warn(
            f"The minus sign in '{verb} at {words.since(start)}' reverses the step. Drop it to {verb}."
        )
    return {
        "control": control,
        "value": -value if verb == "charge" and control != "voltage" else value,
    }


def _clauses(words: Words) -> dict[str, Any]:
    """What follows the load, in any order: duration, limits, ambient temperature and period."""
    fields: dict[str, Any] = {}
    limits = []
    while True:
        start = words.at
        either = words.take("or")
        if words.take("for") or (either and words.at_time()):
            name, value = "duration", words.time()
        elif words.take("until") or either:
            limits.append(_limit(words))
            continue
        elif words.take("at", "@"):
            name, value = "ambient", words.quantity("temperature")[1]
        elif words.peek() == "(" and words.at_time(1) and words.take("("):
            name, value = "period", words.time()
            words.expect("period")
            words.expect(")")
        elif (
            words.peek() in ("", "(", ")", "repeat", *_SEPARATORS, *_VERBS)
            or words.peek(1) in _TIMES
        ):
            return {**fields, "until": tuple(limits)}
        else:
            raise words.expected(
                "'for', 'until', 'or' or another step", ["for", "until", "or", *_VERBS]
            )
        if name in fields:
            raise words.error(f"The step has its {name} already.", start)
        fields[name] = value


def _limit(words: Words) -> Limit:
    name = words.take(*filter(None, _LIMITS))
    side = _SIDES.get(words.take(*_SIDES, "=", "reaches"))
    start = words.at
    kind: Any
    if words.at_number() and words.peek(1) != "%" and "soc" in (name, words.peek(1)):
        kind, value = "soc", words.number("a state of charge")
    else:
        kind, value = words.quantity(*_LIMITS[name])
    if kind == "soc":
        words.take("soc")
    try:
        return signed_limit(kind, value, side)
    except InputError as error:
        raise words.error(str(error), start) from None


def signed_limit(kind: Any, value: float, side: Literal["below", "above"] | None) -> Limit:
    """A limit on a current that may have a sign: rising above -1 A is falling below 1 A in size."""
    if value < 0 and kind in _LIMITS["current"]:
        return Limit(kind, -value, side and ("above" if side == "below" else "below"))
    return Limit(kind, value, side)


def _cccv(whole: Step, target: Limit | None) -> list[Step]:
    on_current = all(limit.quantity in _LIMITS["current"] for limit in whole.until)
    if not (
        target
        and target.quantity == "voltage"
        and on_current
        and whole.value
        and whole.control != "voltage"
    ):
        raise InputError(
            "Write CC-CV as 'CC-CV at 1C to 4.2 V until C/50'. A current or a time ends its hold."
        )
    return [
        replace(whole, duration=None, until=(target,), text=f"{whole.text} (CC)"),
        replace(whole, control="voltage", value=target.value, text=f"{whole.text} (CV)"),
    ]
