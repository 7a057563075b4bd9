"""PyBaMM's experiments and steps, converted to our steps."""

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.data.profile import Profile
from celltruth.lab.grammar import Cycle, signed_limit
from celltruth.lab.protocol_step import Control, LimitedQuantity, Side, Step

if TYPE_CHECKING:
    import pybamm

# The keys of these two tables are the names of PyBaMM's classes.
_CONTROLS: dict[str, Control] = {
    "Current": "current",
    "Rest": "current",
    "CRate": "c_rate",
    "Power": "power",
    "Voltage": "voltage",
    "Resistance": "resistance",
}
_TERMINATIONS: dict[str, LimitedQuantity] = {
    "CurrentTermination": "current",
    "CRateTermination": "c_rate",
    "VoltageTermination": "voltage",
}
_SIDES: dict[str, Side] = {"<": "below", ">": "above"}


def convert_experiment(experiment: "pybamm.Experiment") -> list[Cycle]:
    """Return the cycles of an experiment, or raise an ``InputError`` if it is not supported."""
    if experiment.termination or experiment.initial_start_time:
        raise InputError(
            "An Experiment's own termination and start times are not supported. Leave them out."
        )
    steps = map(convert_step, experiment.steps)
    return [tuple(islice(steps, length)) for length in experiment.cycle_lengths]


def convert_step(source: "pybamm.step.BaseStep") -> Step:
    """Return our form of a step, or raise an ``InputError`` if it has none."""
    control = _CONTROLS.get(type(source).__name__)
    is_profile = source.is_drive_cycle
    if is_profile and control == "resistance":
        raise InputError("A table of resistances is not supported. Give one step for each value.")
    if source.start_time is not None:
        raise InputError("A step's start time is not supported. Give a rest before it instead.")
    has_known_load = is_profile or np.isscalar(source.input_value)
    has_known_limits = all(type(each).__name__ in _TERMINATIONS for each in source.termination)
    if control is None or not has_known_load or not has_known_limits:
        raise InputError(
            f"Cannot convert PyBaMM's step {source!s:.80}. Write it as text or as a Profile."
        )

    limits = []
    for termination in source.termination:
        quantity = _TERMINATIONS[type(termination).__name__]
        limits.append(signed_limit(quantity, termination.value, _SIDES.get(termination.operator)))
    ends_only_at_limits = source.uses_default_duration and limits
    default_text = f"Follow a {control} profile" if is_profile else str(source)
    return Step(
        control=control,
        value=0.0 if is_profile else source.input_value,
        profile=_linear_profile(control, source.input_value) if is_profile else None,
        duration=None if ends_only_at_limits else source.duration,
        until=tuple(limits),
        period=source.period,
        ambient=source.temperature,
        text=source.description or default_text,
    )


def _linear_profile(control: Control, table: Array) -> Profile:
    time = table[:, 0]
    load = table[:, 1]
    if control == "power":
        return Profile(time, power=load, interpolation="linear")
    if control == "voltage":
        return Profile(time, voltage=load, interpolation="linear")
    return Profile(time, load, interpolation="linear")
