"""A rough count of the rows that a run will have, from its steps alone."""

import numpy as np

from celltruth.core.errors import InputError
from celltruth.lab.protocol_step import Step
from celltruth.model import Model
from celltruth.scenarios.runner import plan_protocol
from celltruth.scenarios.scenario import Scenario

MAX_ROWS = 1_000_000
_HOUR = 3600


def checked_length(scenario: Scenario) -> float:
    """Return about how many rows a scenario gives.

    Raises:
        InputError: The scenario cannot be run, or has too many rows.
    """
    model = scenario.model.build(scenario.age.apply(scenario.cell))
    rows = 1.0
    for protocol in scenario.load.protocols:
        for _, step in plan_protocol(scenario, model, protocol).steps:
            rows += _duration(step, model) * _rows_per_second(step)
    if rows > MAX_ROWS:
        raise InputError(
            f"It would have about {rows:,.0f} rows, and the limit is {MAX_ROWS:,}. Lengthen period."
        )
    return float(rows)


def _duration(step: Step, model: Model) -> float:
    """A step without a duration is taken to pass the cell's charge once, or else to last 1 h."""
    if step.duration is not None:
        return step.duration
    if step.profile is not None:
        return step.profile.duration
    value_at_1c = {
        "c_rate": 1.0,
        "current": model.nominal_capacity,
        "power": model.nominal_capacity * float(np.mean(model.cut_offs)),
    }
    if step.control in value_at_1c and step.value != 0:
        return _HOUR * value_at_1c[step.control] / abs(step.value)
    return _HOUR


def _rows_per_second(step: Step) -> float:
    rates = [0.0]
    if step.period is not None:
        rates.append(1 / step.period)
    if step.profile is not None and step.profile.duration > 0:
        rates.append(len(step.profile) / step.profile.duration)
    return max(rates)
