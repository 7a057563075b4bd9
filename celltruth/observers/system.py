"""A cell's model as a filter sees it: one column of states, among them whatever is estimated jointly."""

import functools
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Memory, Set, Statement, While
from celltruth.core.errors import InputError, unknown
from celltruth.ecm.maps import evaluate
from celltruth.ecm.model import ECM
from celltruth.lab.start import check_model
from celltruth.model import Model
from celltruth.observers.dynamics import MARGIN, Dynamics
from celltruth.observers.screening import SOC_MARGIN, screen
from celltruth.physics.model import Electrochemical

ERROR, LITHIUM = "model_error", "lithium_inventory"
LOAD_ERROR, EARLIER_LOAD, EARLIER_BRANCH = "load_error", "earlier_load", "earlier_branch"
HIDDEN = (ERROR, LOAD_ERROR, EARLIER_LOAD, EARLIER_BRANCH)  # states that a filter keeps to itself
CONSTANTS = ("parameters", "direction", "capacity", "units", "relative", "errors")
HALVINGS = 14  # of the range of SOC, in a search
LONGEST_PIECE, MOST_PIECES = (
    5.0,
    200,
)  # An implicit step is cut into pieces of so many s, but no more than so many.
MAX_FACTOR = 10.0  # by which a joint parameter may leave its first value


@functools.lru_cache(maxsize=64)
def _isothermal(model: Model) -> Model:
    if isinstance(model, Electrochemical) and model.options.thermal:
        return model.replace(thermal=False)
    return model.isothermal() if isinstance(model, ECM) else model


def isothermal(model: Any) -> Model:
    """The model without its heat balance: an observer takes the cell's temperature as measured."""
    return _isothermal(check_model(model))


class Structure:
    """Stands for a model in a cache: it equals another that differs only in numbers that are kept in memory."""

    def __init__(self, model: Model) -> None:
        self.model, self._key = model, (model.dae, getattr(model, "quality", None))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._key == other._key


def joint_names(model: Model, joint: str | Iterable[str]) -> tuple[str, ...]:
    """The names, checked. That of a circuit's map stands for its factor."""
    choices = dict.fromkeys(
        ["current_bias", "voltage_bias", "capacity", "resistance_factor", *model.parameters]
    )
    choices |= {LITHIUM: None} if isinstance(model, Electrochemical) else {}
    names = []
    for given in [joint] if isinstance(joint, str) else joint:
        names.append(name := f"{given}_scale" if f"{given}_scale" in choices else given)
        if name not in choices:
            raise unknown("joint state", given, choices)
        if names.count(name) > 1:
            raise InputError(f"joint names {name} twice. Keep one.")
    return tuple(names)


def first_value(model: Model, name: str) -> float:
    """What a joint state starts from."""
    return {**model.parameters, "capacity": model.capacity, "resistance_factor": 1.0}.get(name, 0.0)


def numbers(model: Model, extras: tuple[str, ...], soc: float) -> dict[str, Any]:
    """The first values of a ``System``'s blocks. Each extra state is held in ``units`` of its first value, if any."""
    temperature, values = (
        model.ambient_temperature,
        np.array([first_value(model, name) for name in extras]),
    )
    low, rest, high = (model.rest_vector(at, temperature) for at in (0.1, soc, 0.9))
    return {
        "mean": np.concatenate([rest, values != 0]),
        "direction": (high - low) / 0.8,
        "parameters": model.parameter_vector(),
        "capacity": model.capacity,
        "units": np.where(values, values, 1.0),
        "relative": values != 0,
        "temperature": temperature,
    }


class System:
    """Expressions and statements over the memory ``m``, whose block ``mean`` holds the states.

    The states are the DAE's unknowns, then the ``extras``: joint states, and the model's own error in V.
    ``direction`` is how they change with SOC at rest, so a move along it conserves lithium.
    """

    def __init__(self, model: Model, extras: tuple[str, ...]) -> None:
        self.dae, self.extras, self.quality = model.dae, extras, getattr(model, "quality", None)
        self.dynamics = Dynamics(self.dae, exponential=isinstance(model, ECM))
        self.unknowns, self.size = self.dynamics.size, self.dynamics.size + len(extras)
        self.m = m = Memory(
            sample=4, mean=self.size, parameters=self.dae.p.numel(), direction=self.unknowns
        )
        m.add(capacity=1, units=len(extras), relative=len(extras), errors=3)
        self.direction = self.padded(
            ca.DM(np.eye(self.unknowns, 1)) if self.dynamics.exponential else m.direction
        )
        self.soc = self.dynamics.output("soc", stack([m.mean[: self.unknowns], 0, 0, m.parameters]))
        self.screen = screen(m, self.soc, m.capacity)

    def padded(self, change: Any) -> ca.SX:
        """Columns of changes of the DAE's unknowns, as changes of all states."""
        return ca.vertcat(ca.sparsify(ca.SX(change)), ca.SX(len(self.extras), change.shape[1]))

    def row(self, name: str) -> int:
        """Of an extra state."""
        return self.unknowns + self.extras.index(name)

    def extra(self, name: str, states: ca.SX, otherwise: Any = 0.0) -> Any:
        if name not in self.extras:
            return otherwise
        return states[self.row(name)] * self.m.units[self.extras.index(name)]

    def point(self, states: ca.SX, current: Any) -> ca.SX:
        """The states as a point of the dynamics."""
        m, symbols = self.m, zip(self.dae.parameters, ca.vertsplit(self.m.parameters), strict=True)
        current = current - self.extra("current_bias", states)
        if (
            "capacity" in self.extras and "capacity" not in self.dae.parameters
        ):  # as if electrode area were lost
            current = current * m.capacity / self.extra("capacity", states)
        inputs = [{"current": current, "ambient": m.temperature}[name] for name in self.dae.inputs]
        return stack(
            [
                states[: self.unknowns],
                *inputs,
                *(self.extra(name, states, value) for name, value in symbols),
            ]
        )

    def output(self, name: str, states: ca.SX) -> ca.SX:
        return self.dynamics.output(name, self.point(states, self.m.current))

    def voltage(self, states: ca.SX) -> ca.SX:
        """Without the model's error."""
        spared = (1 - self.extra("resistance_factor", states, 1)) * self.overpotential(states)
        return self.output("voltage", states) + spared + self.extra("voltage_bias", states)

    def overpotential(self, states: ca.SX) -> ca.SX:
        """How far the load holds the voltage below the OCV or, where the model has none, below that at no current."""
        parts = [
            self.output(name, states) for name in ("ocv", "hysteresis") if name in self.dae.outputs
        ]
        rest = (
            sum(parts)
            if "ocv" in self.dae.outputs
            else self.dynamics.output("voltage", self.point(states, 0))
        )
        return rest - self.output("voltage", states)

    @property
    def residual(self) -> Any:
        """The fit's RMS error at this SOC, current and temperature, in V."""
        return (
            evaluate(self.quality.spread, self.soc, self.m.current, self.m.temperature)
            if self.quality
            else 0
        )

    @property
    def spread(self) -> ca.SX:
        """The size of the model's error here, in V. A fit's residuals understate it under loads that it never saw."""
        return ca.norm_2(self.m.errors * stack([self.residual, self.overpotential(self.m.mean), 1]))

    def advanced(self, states: ca.SX, current: Any, dt: Any) -> ca.SX:
        unknowns = self.dynamics.advanced(
            self.point(states, current), dt, self.point(self.m.mean, current)
        )
        return ca.vertcat(unknowns, states[self.unknowns :, :])

    def guarded(self, states: ca.SX) -> ca.SX:
        """The states moved along the direction of SOC until they are possible, and clipped where that is not enough."""
        soc = ca.substitute(self.soc, self.m.mean, states)
        least, most = -SOC_MARGIN - soc, 1 + SOC_MARGIN - soc
        for k, bounds in self.dynamics.bounds.items():
            slope = self.direction[k]
            if np.isfinite(bounds).all():
                ends = [
                    (bound - states[k]) / slope
                    for bound in (bounds[0] + 2 * MARGIN, bounds[1] - 2 * MARGIN)
                ]
                least = ca.if_else(slope != 0, ca.fmax(least, ca.fmin(*ends)), least)
                most = ca.if_else(slope != 0, ca.fmin(most, ca.fmax(*ends)), most)
        states = self.dynamics.inside(
            states + self.direction * ca.fmin(ca.fmax(least, 0), most), 2 * MARGIN
        )
        extras = states[self.unknowns :, :]
        factors = ca.fmin(ca.fmax(extras, 1 / MAX_FACTOR), MAX_FACTOR)
        return ca.vertcat(states[: self.unknowns], ca.if_else(self.m.relative, factors, extras))

    def stepping(self, advance: Any) -> list[Statement]:
        """Statements that cover the interval, given ``advance(dt)``, a ``Set`` that moves on by ``dt`` at ``flow``."""
        m = self.m
        if self.dynamics.exponential:
            return [advance(m.dt)]
        m.add(pieces=1, piece=1)
        pieces = ca.fmin(ca.fmax(ca.ceil(m.dt / LONGEST_PIECE), 1), MOST_PIECES)
        loop = While(
            m.pieces > 0, *self.balancing(m.flow), advance(m.piece), Set(pieces=m.pieces - 1)
        )
        return [Set(pieces=pieces, piece=m.dt / pieces), loop, *self.balancing(m.current)]

    def balancing(self, current: ca.SX) -> list[Statement]:
        """Statements that make the algebraic unknowns agree with ``current``."""
        return [Set(load=current, tries=0, imbalance=1), self._newton] if self._newton else []

    @functools.cached_property
    def _newton(self) -> Statement | None:
        m, dynamics = self.m, self.dynamics
        if not (count := self.unknowns - dynamics.states):
            return None
        m.add(load=1, tries=1, imbalance=1, change=count)
        change = ca.vertcat(ca.SX(dynamics.states, 1), m.change, ca.SX(len(self.extras), 1))
        before, after = (
            dynamics.imbalance(self.point(states, m.load)) for states in (m.mean, m.mean + change)
        )
        return While(
            (m.imbalance > 1e-7) * (m.tries < 50),
            Set(
                change=dynamics.newton_step(self.point(m.mean, m.load)),
                imbalance=before,
                tries=m.tries + 1,
            ),
            While(
                (m.tries < 50) * ca.logic_not(after <= m.imbalance + 1e-12),
                Set(change=m.change / 2, tries=m.tries + 1),
            ),
            Set(mean=ca.if_else(m.tries < 50, m.mean + change, m.mean), imbalance=after),
        )

    def searching(self, voltages: Any) -> list[Statement]:
        """Statements that set ``found`` to the SOC at which the model gives each of the voltages, by bisection."""
        m, count = self.m, voltages.numel()
        m.add(found=count, sought=count, stride=1)
        modelled = stack(
            self.voltage(m.mean + self.direction * (soc - self.soc))
            for soc in ca.vertsplit(m.found)
        )
        halve = Set(
            found=m.found + ca.if_else(modelled < m.sought, m.stride, -m.stride),
            stride=m.stride / 2,
        )
        return [Set(sought=voltages, found=0.5, stride=(0.5 + SOC_MARGIN) / 2), *[halve] * HALVINGS]
