"""From whatever a user calls a protocol to the numbered steps that the simulator takes."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from celltruth.core.errors import InputError
from celltruth.core.units import quantity
from celltruth.data.profile import Profile
from celltruth.lab.grammar import (
    MAX_DEPTH,
    MAX_STEPS,
    parse_limits,
    parse_text,
    signed_limit,
    steps_of,
)
from celltruth.lab.step import Step

Protocol = str | Profile | Step | Sequence[Any]


def parse_protocol(protocol: Protocol) -> list[tuple[int, Step]]:
    """Each step with its cycle number, from 0.

    A protocol is text, a profile, a step, a ``pybamm.Experiment`` or a list of those. A tuple in the list, or a
    bracket in the text, starts a new cycle; other steps stay in the cycle under way.

    Raises:
        InputError: A step does not parse, or the protocol is empty, too long or nested too deeply.
    """
    walk = _walk(list(protocol) if isinstance(protocol, tuple) else protocol, depth=0)
    numbered: list[tuple[int, Step]] = []
    cycle = 0
    for starts_cycle, one in islice(walk, MAX_STEPS + 1):
        cycle += starts_cycle and bool(numbered)
        numbered.append((cycle, one))
    if len(numbered) > MAX_STEPS:
        raise InputError(
            f"A protocol is limited to {MAX_STEPS:,} steps. Run it in parts, joined by state=."
        )
    return numbered


def step(
    load: Profile | str,
    *,
    duration: float | str | None = None,
    until: str | None = None,
    period: float | str | None = None,
    ambient: float | str | None = None,
) -> Step:
    """A profile, or one step of text, with more settings. Numbers are in s and K; text takes units.

    Args:
        load: What to apply.
        duration: A profile is cut or repeated to fill it.
        until: Limits that end the step, such as ``"< 3 V or 10% SOC"``.
        period: The spacing of the rows.
        ambient: The ambient temperature from this step on.
    """
    (_, first), *others = parse_protocol(load)
    if others:
        raise InputError(f"step() takes one step or profile, but this holds {len(others) + 1}.")
    if not isinstance(until, str | None):
        raise InputError(
            f"until is text with a unit, such as '< 3 V or 10% SOC', not {until!r:.80}."
        )
    given = {"duration": (duration, "s"), "period": (period, "s"), "ambient": (ambient, "K")}
    changes: dict[str, Any] = {
        name: quantity(name, *pair) for name, pair in given.items() if pair[0] is not None
    }
    if until is not None:
        changes |= {
            "until": first.until + parse_limits(until),
            "text": f"{first.text} until {until}",
        }
    return replace(first, **changes)


def _walk(item: Any, depth: int) -> Iterator[tuple[bool, Step]]:
    """Each step, and whether it starts a cycle."""
    pybamm = sys.modules.get("pybamm")
    if isinstance(item, Step):
        yield False, item
    elif isinstance(item, str):
        for part in parse_text(item):
            for index, one in enumerate(steps_of(part)):
                yield isinstance(part, tuple) and not index, one
    elif isinstance(item, Profile):
        yield False, Step(profile=item, text=f"Follow a {item.control} profile")
    elif isinstance(item, list | tuple):
        if not item:
            raise InputError(
                "A protocol or cycle is empty. Give it a step, such as 'Rest for 1 hour'."
            )
        if depth > MAX_DEPTH:
            raise InputError(f"The lists of a protocol nest at most {MAX_DEPTH} deep.")
        steps = (pair for part in item for pair in _walk(part, depth + 1))
        yield from (
            steps
            if isinstance(item, list)
            else ((not index, one) for index, (_, one) in enumerate(steps))
        )
    elif pybamm and isinstance(item, pybamm.Experiment):
        if item.termination or item.initial_start_time:
            raise InputError(
                "An Experiment's own termination and start times are not supported. Leave them out."
            )
        converted = map(_from_pybamm, item.steps)
        yield from _walk([tuple(islice(converted, length)) for length in item.cycle_lengths], depth)
    elif pybamm and isinstance(item, pybamm.step.BaseStep):
        yield False, _from_pybamm(item)
    else:
        raise InputError(
            f"A protocol is text, a Profile or a list of those, not {type(item).__name__}. "
            "For arrays, use Profile(time, current)."
        )


def _from_pybamm(source: Any) -> Step:
    kinds: dict[str, Any] = {
        name: name.lower() for name in ("Current", "Power", "Voltage", "Resistance")
    }
    kinds |= {"Rest": "current", "CRate": "c_rate"}
    control, value = kinds.get(type(source).__name__), source.input_value
    ends = [
        (kinds.get(type(end).__name__.removesuffix("Termination")), end)
        for end in source.termination
    ]
    tabled = source.is_drive_cycle and control in ("current", "power", "voltage")
    if not (control and all(kind for kind, _ in ends) and (tabled or np.isscalar(value))):
        raise InputError(
            f"Cannot convert PyBaMM's step {source!s:.80}. Write it as text or as a Profile."
        )
    sides: dict[str, Any] = {"<": "below", ">": "above"}
    return Step(
        control,
        0.0 if tabled else value,
        Profile(value[:, 0], **{control: value[:, 1]}, interpolation="linear") if tabled else None,
        None if source.uses_default_duration and ends else source.duration,
        tuple(signed_limit(kind, end.value, sides.get(end.operator)) for kind, end in ends),
        source.period,
        source.temperature,
        source.description or (f"Follow a {control} profile" if tabled else str(source)),
    )
