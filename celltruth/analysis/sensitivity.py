"""How a model's outputs along a profile depend on its initial state and its parameters.

The derivative of a DAE in one direction is a DAE again, so the ordinary integrator carries it, one unknown to a lane.
"""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown, warn
from celltruth.data.profile import Profile
from celltruth.lab.simulate import perform_all, plan
from celltruth.model import Model
from celltruth.solver.dae import DAE, Unknown

SENSOR_ERRORS = ("current_bias", "current_gain_error", "voltage_bias")
_SEED = (
    2.0**-100
)  # So small that step control cannot see it: all unknowns then share one sequence of steps.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Direction:
    """What one unit of an unknown adds to the initial unknowns of the DAE, its parameters and the sensors' errors.

    ``size`` is a large change of it.
    """

    start: Array
    parameters: Array
    sensors: Array
    size: float


def directions(
    model: Model, names: Iterable[str], soc: float, temperature: float
) -> dict[str, Direction]:
    """The direction of each unknown, named as for ``cramer_rao``. States that are unknowns ignore the parameters."""
    dae, names = model.dae, list(names)
    if not names or len(set(names)) < len(names):
        raise InputError("Name at least one unknown, and each only once.")
    start, parameters = model.rest_vector(soc, temperature), model.parameter_vector()
    moves = {name: _state_move(model, name, soc, temperature) for name in names}
    free = np.any(
        [np.zeros(start.size), *(move for move in moves.values() if move is not None)], axis=0
    )
    found = {}
    for name, move in moves.items():
        sensors = np.array([name == each for each in SENSOR_ERRORS], dtype=float)
        if move is not None:
            size = 1.0 if name == "soc" else max(np.abs(start[move != 0]).max(), 1.0)
            found[name] = Direction(move, 0 * parameters, sensors, size)
        elif name in SENSOR_ERRORS:
            size = model.nominal_capacity if name == "current_bias" else 1.0
            found[name] = Direction(0 * start, 0 * parameters, sensors, size)
        elif name in model.parameters:
            value = model.parameters[name]
            # The model derives some of the DAE's parameters, and its state at rest, by searches of its own.
            other = model.with_parameters({name: (nudged := value * (1 - _NUDGE) or _NUDGE)})
            shift = np.where(free, 0, other.rest_vector(soc, temperature) - start) / (
                nudged - value
            )
            change = (other.parameter_vector() - parameters) / (nudged - value)
            found[name] = Direction(shift, change, sensors, abs(value) or 1.0)
        else:
            raise unknown(
                "state or parameter",
                name,
                dict.fromkeys(["soc", *dae.states, *model.parameters, *SENSOR_ERRORS]),
            )
    return found


def every_state(dae: DAE) -> list[str]:
    """The name of each element of the state."""
    sizes = {name: state.symbol.numel() for name, state in dae.states.items()}
    return [
        f"{name}[{k}]" if size > 1 else name for name, size in sizes.items() for k in range(size)
    ]


def _state_move(model: Model, name: str, soc: float, temperature: float) -> Array | None:
    dae, start = model.dae, model.rest_vector(soc, temperature)
    if name == "soc":
        other = soc + math.copysign(1e-3, 0.5 - soc)
        return (model.rest_vector(other, temperature) - start) / (other - soc)
    element = re.fullmatch(r"(.+)\[(\d{1,9})\]", str(name))
    if (block := element[1] if element else name) not in dae.states:
        return None
    move, places = np.zeros(start.size), range(start.size)[dae.slices[block]]
    if element and int(element[2]) >= len(places):
        raise InputError(
            f"{name} does not exist: {block} has {len(places)} elements, counted from 0."
        )
    move[places[int(element[2])] if element else places] = 1
    return move


def sensitivities(
    model: Model, profile: Profile, moves: Sequence[Direction], soc: float, temperature: float
) -> tuple[Array, dict[str, Array]]:
    """The rows' times, and for each output its derivatives in a row for each time and a column for each direction."""
    tangents: list[Any] = [_Tangent(model, move) for move in moves]
    experiment = plan(model, profile, soc=soc, temperature=temperature, limits=False)
    runs = perform_all([replace(experiment, model=tangent) for tangent in tangents])
    rows = min(len(run) - (not run.completed) for run in runs)
    if rows < len(profile):
        cause = min(runs, key=len).ending
        if rows < 1:
            raise InputError(
                f"The model cannot start on this profile: {cause}. Check soc and the current."
            )
        warn(
            f"The analysis covers the first {rows} of {len(profile)} rows. Then the model stops: {cause}."
        )
    factors = np.array([1 / (_SEED * move.size) for move in moves])
    return profile.time[:rows], {
        name: np.column_stack([run[f"d {name}"][:rows] for run in runs]) * factors
        for name in model.dae.outputs
    }


def _derivative(dae: DAE, expression: Any, unknowns: ca.SX, parameters: Any, sensors: Any) -> ca.SX:
    """Of ``expression``, where the DAE's unknowns, its parameters and the sensors' errors move at these rates."""
    current = dae.inputs["current"]
    true_current = -sensors[0] - sensors[1] * current  # The profile is what the sensor read.
    symbols, rates = (
        stack([dae.x, dae.z, dae.p, current]),
        stack([unknowns, parameters, true_current]),
    )
    return ca.densify(ca.jtimes(expression, symbols, rates))


@functools.lru_cache(maxsize=16)
def _differentiated(dae: DAE) -> DAE:
    both = DAE(
        dict(dae.states), dict(dae.algebraics), dae.inputs, dict(dae.parameters), limits=dae.limits
    )
    twins = {
        name: Unknown(ca.SX.sym("d", span.stop - span.start)) for name, span in dae.slices.items()
    }
    parameters, sensors = (
        stack(both.parameter(f"d {n}") for n in names) for names in (dae.parameters, SENSOR_ERRORS)
    )
    equations = stack([dae.rates, dae.residuals, *dae.outputs.values()])
    slopes = _derivative(
        dae, equations, stack(twin.symbol for twin in twins.values()), parameters, sensors
    )
    for name, twin in twins.items():
        twin.equation = slopes[dae.slices[name]]
        (both.states if name in dae.states else both.algebraics)[f"d {name}"] = twin
    outputs = zip(dae.outputs, ca.vertsplit(slopes[-len(dae.outputs) :]), strict=True)
    both.outputs = dae.outputs | {
        f"d {name}": slope + (name == "voltage") * sensors[2] for name, slope in outputs
    }
    return both


class _Tangent:
    """A model with its derivative in one direction. In all else it stands for the model."""

    def __init__(self, model: Model, move: Direction) -> None:
        self.model, self.move, self.seed, self.dae = (
            model,
            move,
            _SEED * move.size,
            _differentiated(model.dae),
        )

    def parameter_vector(self) -> Array:
        return np.r_[
            self.model.parameter_vector(),
            self.seed * self.move.parameters,
            self.seed * self.move.sensors,
        ]

    def at_rest(self, soc: float, temperature: float) -> dict[str, Any]:
        twins = {
            f"d {name}": self.seed * self.move.start[span]
            for name, span in self.model.dae.slices.items()
        }
        return {**self.model.at_rest(soc, temperature), **twins}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)
