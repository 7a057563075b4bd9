"""Observability: which combinations of unknowns the measurements can tell apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from celltruth.analysis.directions import every_state
from celltruth.analysis.sensitivity import (
    SensorNoise,
    UnknownNames,
    check_outputs,
    prior_stds,
    sensitivities,
    warn_of_idle_parameters,
)
from celltruth.compiler.expressions import stack
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.lab.cell_state import State
from celltruth.lab.initial_conditions import check_model, check_start
from celltruth.lab.run import Run
from celltruth.model import Model
from celltruth.solver.dae import DAE

MAX_LIE_UNKNOWNS = 9
# A singular value below this fraction of the largest is rounding error.
RANK_TOLERANCE = 1e-10
# The weakest combination lists at most this many unknowns, and none with a smaller weight.
_MAX_LISTED_UNKNOWNS = 5
_SMALLEST_LISTED_WEIGHT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Observability:
    """The singular value decomposition of the measurements' sensitivities to the unknowns.

    Attributes:
        unknowns: The names of the unknowns.
        singular_values: One value for each unknown, from the largest to the smallest.
        combinations: Row k holds the weights of the unknowns that belong to singular value k. Each
            unknown is divided by its size.
    """

    unknowns: tuple[str, ...]
    singular_values: Array
    combinations: Array

    @property
    def rank(self) -> int:
        """The number of singular values that are larger than rounding error."""
        threshold = RANK_TOLERANCE * self.singular_values[0]
        return int(np.count_nonzero(self.singular_values > threshold))

    @property
    def weakest(self) -> dict[str, float]:
        """The main unknowns of the least observable combination, with weights up to 1."""
        weights = self.combinations[-1]
        heaviest_first = np.argsort(-np.abs(weights))[:_MAX_LISTED_UNKNOWNS]
        return {
            self.unknowns[k]: float(weights[k] / weights[heaviest_first[0]])
            for k in heaviest_first
            if abs(weights[k]) > _SMALLEST_LISTED_WEIGHT
        }

    def __repr__(self) -> str:
        rank = f"rank {self.rank} of {len(self.unknowns)}"
        span = f"singular values {self.singular_values[0]:.3g} to {self.singular_values[-1]:.3g}"
        weakest = " ".join(f"{weight:+.2g} {name}" for name, weight in self.weakest.items())
        return f"Observability({rank}, {span}, weakest: {weakest})"


def observability(
    model: Model,
    profile: Profile | Log | Run,
    unknowns: UnknownNames | None = None,
    *,
    sensors: SensorNoise = None,
    soc: float | None = None,
    temperature: float | None = None,
) -> Observability:
    """Return how well the measurements along a profile separate the unknowns.

    Args:
        model: Any model.
        profile: The current. A log's missing samples give no information.
        unknowns: Names as for ``cramer_rao``. By default they are all elements of the initial
            state. Priors are ignored.
        sensors: ``Sensors``, whose noise and resolution count, or the standard deviation of the
            noise on each measured output by name. By default the voltage has 1 mV of noise.
        soc: The true initial state of charge, from 0 to 1. The cell starts at equilibrium. By
            default it is that of a run, or else 1.
        temperature: The true initial temperature, in K. By default it is that of a run, or else
            the ambient temperature.

    Returns:
        The decomposition of the sensitivities, which are scaled by the noise and by each unknown's
        size. The inverse of a singular value is the relative standard deviation of its combination.

    Raises:
        InputError: An argument cannot be used.
    """
    names = every_state(check_model(model).dae) if unknowns is None else list(prior_stds(unknowns))
    found = sensitivities(model, profile, names, sensors, soc, temperature)
    return _decompose(names, found.measured.reshape(-1, len(names)) * found.sizes)


def lie_observability(
    model: Model,
    current: float,
    parameters: Iterable[str] = (),
    *,
    outputs: Iterable[str] = ("voltage",),
    soc: float | None = None,
    temperature: float | None = None,
    state: State | None = None,
) -> Observability:
    """Return Hermann and Krener's rank test at one point, as in Dey 2015, eq. 11.

    Args:
        model: A model without algebraic equations. All of its states are unknowns.
        current: The constant current in A, positive on discharge.
        parameters: The names of the parameters that are unknowns too.
        outputs: The names of the measured outputs.
        soc: The state of charge of a cell at equilibrium, from 0 to 1. By default it is 1.
        temperature: The temperature of that cell, in K. By default it is the ambient temperature.
        state: A run's ``state``, in place of ``soc`` and ``temperature``.

    Returns:
        The decomposition of the gradients of the outputs' Lie derivatives. Each gradient is scaled
        to length 1, so the singular values tell only how near the rank is to falling.

    Raises:
        InputError: The model has algebraic equations, there are more than 9 unknowns, or an
            argument cannot be used.
    """
    start = check_start(model, soc, temperature, None, state)
    dae = model.dae.flat
    parameter_names = list(prior_stds(parameters))
    names = every_state(dae) + parameter_names
    if dae.algebraics or len(names) > MAX_LIE_UNKNOWNS:
        raise InputError(
            "Lie derivatives triple in size with each order, and suit models with up to "
            f"{MAX_LIE_UNKNOWNS} unknowns and no algebraic equations. "
            f"This has {len(names)} and {dae.z.numel()}. Use observability()."
        )
    for name in parameter_names:
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters)
    output_names = list(prior_stds(outputs))
    if not output_names:
        raise InputError("outputs must name at least one output, such as 'voltage'.")
    check_outputs(output_names, dae.outputs)
    warn_of_idle_parameters(model, parameter_names, output_names)

    if state is None:
        point = model.rest_vector(start.soc, start.temperature)
    else:
        point = _state_vector(dae, state)
    matrix = _observability_matrix(dae, output_names, parameter_names)
    gradients = matrix(point, model.parameter_vector(), number("current", current), start.ambient)

    state_sizes = np.maximum(np.abs(point), 1)
    parameter_sizes = [abs(model.parameters[name]) or 1 for name in parameter_names]
    rows = gradients.full() * np.concatenate([state_sizes, parameter_sizes])
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return _decompose(names, rows / np.where(lengths > 0, lengths, 1))


def _state_vector(dae: DAE, state: State) -> Array:
    for name, expected in dae.states.items():
        if np.size(state.unknowns.get(name, ())) != expected.symbol.numel():
            raise InputError("The state belongs to a model with other options or another mesh.")
    return np.concatenate([state[name] for name in dae.states])


def _observability_matrix(
    dae: DAE, outputs: Sequence[str], parameters: Sequence[str]
) -> ca.Function:
    """Return the gradients of h, L_f h, L_f² h and so on, with one order for each unknown.

    Here h are the outputs, f are the rates of the states, and L_f h = dh/dx f. The function takes
    the states, the parameters, the current and the ambient temperature.
    """
    unknowns = stack([dae.x, *(dae.parameters[name] for name in parameters)])
    lie_derivatives = [stack(dae.outputs[name] for name in outputs)]
    while len(lie_derivatives) < unknowns.numel():
        lie_derivatives.append(ca.jtimes(lie_derivatives[-1], dae.x, dae.rates))
    gradients = ca.jacobian(stack(lie_derivatives), unknowns)
    arguments = [dae.x, dae.p, dae.inputs["current"], dae.inputs["ambient"]]
    return ca.Function("lie", arguments, [gradients])


def _decompose(names: Sequence[str], rows: Array) -> Observability:
    # Rows of zeros give each unknown a singular value, also where there are few measurements.
    padded = np.vstack([rows, np.zeros((len(names), len(names)))])
    _, singular_values, combinations = np.linalg.svd(padded, full_matrices=False)
    return Observability(tuple(names), singular_values, combinations)
