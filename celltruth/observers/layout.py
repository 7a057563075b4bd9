"""Which states a filter has, and which of them its covariance covers.

The state vector holds the model's unknowns, and then the extra states. Those are the joint states
that the user asks for, and the states of the add-ons. An extra state whose first value is not 0 is
held as a factor on that value.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from celltruth.analysis.influence import influential_parameters
from celltruth.compiler.routine import Group, Shape
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.units import number
from celltruth.model import Model
from celltruth.observers.noise import StdByName
from celltruth.observers.views import INITIAL_STOICHIOMETRY, ModelView


class Prior(NamedTuple):
    """Standard deviations of a state: of its first value, and of its random walk in one second."""

    initial: float
    drift: float

    def scaled(self, factor: float) -> "Prior":
        return Prior(self.initial * factor, self.drift * factor)


# Those of a joint state are fractions of its first value, but that of a current is a C-rate.
_DEFAULT_PRIORS = {
    "soc": Prior(0.25, 1e-5),
    "current_bias": Prior(0.01, 1e-5),
    "voltage_bias": Prior(0.003, 0.0),
    "capacity": Prior(0.05, 1e-5),
    "resistance_factor": Prior(0.1, 1e-3),
}
_LITHIUM_PRIOR = Prior(0.05, 1e-6)
_PARAMETER_PRIOR = Prior(0.2, 1e-3)
_EXACT = Prior(0.0, 0.0)


@dataclass(frozen=True)
class StateLayout:
    """The rows of a filter's state vector, and the columns of its covariance's square root.

    A full covariance has a column for every state. A reduced one has a column for the state of
    charge (SOC), for the lithium inventory if that is estimated, and for each extra state. The
    model's other unknowns are then uncertain only through those.

    Attributes:
        unknown_count: The number of the model's unknowns.
        joint: The names of the joint states.
        lithium: The joint state that stands for the lithium inventory, if there is one. It needs
            no row, since it follows from the model's unknowns.
        extras: The names of the extra states, in the order of their rows.
        full_covariance: Whether the covariance is full.
        column_counts: The name and the number of each group of columns, in their order.
    """

    unknown_count: int
    unknown_shape: Shape
    joint: tuple[str, ...]
    lithium: str | None
    extras: tuple[str, ...]
    full_covariance: bool
    column_counts: tuple[tuple[str, int], ...]

    @classmethod
    def of(
        cls,
        view: ModelView,
        joint: tuple[str, ...] = (),
        add_on_states: tuple[str, ...] = (),
        full_covariance: bool = False,
    ) -> Self:
        unknowns = {name: rows.stop - rows.start for name, rows in view.model.dae.slices.items()}
        lithium = next((name for name in joint if name in view.lithium_units), None)
        extras = tuple(name for name in joint if name != lithium) + add_on_states

        counts = dict(unknowns) if full_covariance else {"soc": 1}
        if lithium is not None:
            counts[lithium] = 1
        counts |= dict.fromkeys(extras, 1)
        unknown_count = sum(unknowns.values())
        return cls(
            unknown_count,
            view.dae.shape,
            joint,
            lithium,
            extras,
            full_covariance,
            tuple(counts.items()),
        )

    @property
    def size(self) -> int:
        """The number of states."""
        return self.unknown_count + len(self.extras)

    @property
    def shape(self) -> Shape:
        """The shape of a block that holds the states. Some of them may be fields."""
        return (*self.unknown_shape, Group(len(self.extras)))

    @property
    def rank(self) -> int:
        """The number of columns."""
        return sum(count for _, count in self.column_counts)

    def row(self, name: str) -> int:
        """Return the row of an extra state."""
        return self.extras.index(name) - len(self.extras)  # It counts from the end.


def joint_names(view: ModelView, joint: str | Iterable[str]) -> tuple[str, ...]:
    """Return the checked names of the joint states.

    Raises:
        InputError: A name is unknown, or two stand for the same quantity.
    """
    of_any_model = ["current_bias", "voltage_bias", "capacity", "resistance_factor"]
    choices = list(dict.fromkeys([*of_any_model, *view.model.parameters, *view.lithium_units]))
    names: list[str] = []
    for given in [joint] if isinstance(joint, str) else joint:
        name = _factor_or_name(given, choices)
        if name not in choices:
            raise unknown("joint state", given, choices)
        if name in names:
            raise InputError(f"joint names {name} twice. Keep one.")
        names.append(name)

    lithium_names = [name for name in names if name in view.lithium_units]
    if len(lithium_names) > 1:
        raise InputError(f"{' and '.join(lithium_names)} are one quantity in two units. Keep one.")
    for name in names:
        reason = _why_idle(view, name, tracks_lithium=bool(lithium_names))
        if reason:
            warn(f"The joint state {name} cannot be estimated, because {reason}. Leave it out.")
    return tuple(names)


def _why_idle(view: ModelView, name: str, tracks_lithium: bool) -> str | None:
    """Return why no voltage can move a joint state, or None if one can."""
    if name not in view.model.parameters or name in view.lithium_units:
        return None
    if name in influential_parameters(view.model.dae, ("voltage",)):
        return None
    if name.endswith(INITIAL_STOICHIOMETRY):
        if tracks_lithium:
            return "it only sets the lithium inventory, which is a joint state itself"
        return None
    if name in view.window_parameters:
        return "it only defines the ends of the SOC's range, and leaves the voltage as it is"
    if name.startswith("thermal."):
        return "a filter takes the temperature as measured, and has no heat balance"
    return (
        f"the voltage of {view.model!r} does not depend on it. It belongs to a process that this "
        "model leaves out, or it only sets a limit or the state at the start"
    )


def first_value(model: Model, name: str) -> float:
    """Return the value from which an extra state starts."""
    if name == "capacity":
        return model.capacity
    if name == "resistance_factor":
        return 1.0
    return model.parameters.get(name, 0.0)


def column_stds(
    view: ModelView,
    layout: StateLayout,
    initial: StdByName,
    drift: StdByName,
    add_on_stds: Mapping[str, float],
) -> tuple[Array, Array]:
    """Return the initial standard deviation and the drift of each column, as a filter holds them.

    Args:
        view: The view of the model.
        layout: The filter's states.
        initial: The user's initial standard deviations, each in its state's unit.
        drift: The user's standard deviations of the random walk in one second.
        add_on_stds: The initial standard deviations of the add-ons' states.

    Raises:
        InputError: A name is unknown, or a value is wrong or missing.
    """
    open_names = [name for name, _ in layout.column_counts if name not in add_on_stds]
    initial = _with_checked_names(view, initial, open_names)
    drift = _with_checked_names(view, drift, open_names)

    initial_stds: list[float] = []
    drift_stds: list[float] = []
    for name, count in layout.column_counts:
        unit = view.lithium_units.get(name) or abs(first_value(view.model, name))
        if name in view.model.parameters and not unit and name not in initial:
            raise InputError(
                f"{name} starts from 0. Say how far off that may be, in initial={{{name!r}: ...}}."
            )
        if name in add_on_stds:
            default = Prior(add_on_stds[name], 0.0)
        else:
            default = _default_prior(view, name, is_factor=unit != 0)
        initial_stds += _stds(name, count, initial, unit) or [default.initial] * count
        drift_stds += _stds(name, count, drift, unit) or [default.drift] * count
    return np.array(initial_stds), np.array(drift_stds)


def _factor_or_name(name: str, choices: list[str]) -> str:
    """Return the name of a circuit map's factor in place of the name of the map."""
    return f"{name}_scale" if f"{name}_scale" in choices else name


def _with_checked_names(view: ModelView, stds: StdByName, choices: list[str]) -> StdByName:
    renamed = {_factor_or_name(name, choices): value for name, value in stds.items()}
    for name in renamed:
        if name in choices:
            continue
        if view.allows_full_covariance and name in view.model.dae.states:
            raise InputError(
                f"Only the textbook filter has a standard deviation of its own for {name}. "
                "Give model_error=0."
            )
        raise unknown("state", name, choices)
    return renamed


def _default_prior(view: ModelView, name: str, is_factor: bool) -> Prior:
    if name in view.lithium_units:
        return _LITHIUM_PRIOR
    if name == "current_bias":
        return _DEFAULT_PRIORS[name].scaled(view.model.capacity)
    return _DEFAULT_PRIORS.get(name, _PARAMETER_PRIOR if is_factor else _EXACT)


def _stds(name: str, count: int, given: StdByName, unit: float) -> list[float]:
    """Return one value for each of a state's entries, or none if the state is not given."""
    if name not in given:
        return []
    label = f"The standard deviation of {name}"
    values = [number(label, value, 0) / (unit or 1) for value in np.ravel(given[name])]
    if len(values) not in (1, count):
        raise InputError(f"{name} has {count} states, but {len(values)} deviations are given.")
    return values * (count // len(values))
