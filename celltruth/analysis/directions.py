"""The unknowns of an analysis, each as a direction in which a run's start or parameters move.

DAE stands for a model's differential-algebraic equations, and SOC for the state of charge.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.cells.doubts import silenced
from celltruth.core.arrays import Array, BoolArray
from celltruth.core.errors import InputError, unknown
from celltruth.model import Model
from celltruth.solver.dae import DAE

SENSOR_ERRORS = ("current_bias", "current_gain_error", "voltage_bias")

# The steps of the finite differences: a fraction of a parameter, and a change of SOC.
_PARAMETER_STEP = 1e-6
_SOC_STEP = 1e-3
# The name of one element of a state, such as rc[0].
_ELEMENT = re.compile(r"(?P<state>.+)\[(?P<index>\d{1,9})\]")


@dataclass(frozen=True, eq=False)
class Direction:
    """What one unit of an unknown changes.

    Attributes:
        start: The change of the DAE's states and algebraic unknowns at the start.
        parameters: The change of the DAE's parameters.
        sensor_errors: The change of each of ``SENSOR_ERRORS``.
        size: A change of the unknown that counts as large.
    """

    start: Array
    parameters: Array
    sensor_errors: Array
    size: float


def every_state(dae: DAE) -> list[str]:
    """Return the name of each element of the states, such as ``soc``, ``rc[0]`` and ``rc[1]``."""
    names = []
    for name, state in dae.states.items():
        size = state.symbol.numel()
        if size == 1:
            names.append(name)
        else:
            names += [f"{name}[{index}]" for index in range(size)]
    return names


def find_directions(
    model: Model, names: Sequence[str], soc: float, temperature: float
) -> list[Direction]:
    """Return the direction of each unknown, for a start at rest at an SOC and a temperature in K.

    The unknowns are named as for ``cramer_rao``. A parameter can move the state at rest too, but it
    does not move a state that is itself an unknown.
    """
    if not names or len(set(names)) < len(names):
        raise InputError("Name at least one unknown, and each only once.")
    start = _Start(model, soc, temperature)
    state_changes = {name: start.state_change(name) for name in names}
    is_unknown = np.zeros(start.unknowns.size, dtype=bool)
    for name, change in state_changes.items():
        # The state at rest keeps its SOC whatever the parameters, so that unknown holds no state.
        if change is not None and name != "soc":
            is_unknown |= change != 0

    directions = []
    for name, change in state_changes.items():
        if change is not None:
            directions.append(start.state_direction(name, change))
        elif name in SENSOR_ERRORS:
            directions.append(start.sensor_direction(name))
        elif name in model.parameters:
            directions.append(start.parameter_direction(name, is_unknown))
        else:
            choices = dict.fromkeys(["soc", *model.dae.states, *model.parameters, *SENSOR_ERRORS])
            raise unknown("state or parameter", name, choices)
    return directions


class _Start:
    """A model at rest, and the directions that lead away from there."""

    def __init__(self, model: Model, soc: float, temperature: float) -> None:
        self.model = model
        self.soc = soc
        self.temperature = temperature
        self.unknowns = model.rest_vector(soc, temperature)
        self.parameters = model.parameter_vector()

    def state_change(self, name: str) -> Array | None:
        """Return how the start moves with the SOC, a state or an element. Other names give None."""
        if name == "soc":
            nearby_soc = self.soc + math.copysign(_SOC_STEP, 0.5 - self.soc)
            nearby = self.model.rest_vector(nearby_soc, self.temperature)
            return (nearby - self.unknowns) / (nearby_soc - self.soc)

        dae = self.model.dae.flat
        element = _ELEMENT.fullmatch(str(name))
        state = element["state"] if element else name
        if state not in dae.states:
            return None
        rows = range(self.unknowns.size)[dae.slices[state]]
        if element:
            index = int(element["index"])
            if index >= len(rows):
                raise InputError(
                    f"{name} does not exist: {state} has {len(rows)} elements, counted from 0."
                )
            rows = rows[index : index + 1]
        change = np.zeros(self.unknowns.size)
        change[rows] = 1
        return change

    def state_direction(self, name: str, change: Array) -> Direction:
        size = 1.0
        if name != "soc":
            size = max(np.abs(self.unknowns[change != 0]).max(), 1.0)
        return Direction(change, np.zeros_like(self.parameters), np.zeros(len(SENSOR_ERRORS)), size)

    def sensor_direction(self, name: str) -> Direction:
        sensor_errors = np.zeros(len(SENSOR_ERRORS))
        sensor_errors[SENSOR_ERRORS.index(name)] = 1
        size = self.model.nominal_capacity if name == "current_bias" else 1.0
        return Direction(
            np.zeros_like(self.unknowns), np.zeros_like(self.parameters), sensor_errors, size
        )

    def parameter_direction(self, name: str, is_unknown: BoolArray) -> Direction:
        """Return a parameter's direction. It leaves alone the states that ``is_unknown`` marks.

        This takes a finite difference, because a model finds its state at rest, and some of the
        DAE's parameters, by numerical searches of its own.
        """
        value = self.model.parameters[name]
        nearby_value = value * (1 - _PARAMETER_STEP) if value else _PARAMETER_STEP
        step = nearby_value - value
        with silenced():
            nearby = self.model.with_parameters({name: nearby_value})
        start = (nearby.rest_vector(self.soc, self.temperature) - self.unknowns) / step
        start[is_unknown] = 0
        parameters = (nearby.parameter_vector() - self.parameters) / step
        return Direction(start, parameters, np.zeros(len(SENSOR_ERRORS)), abs(value) or 1.0)
