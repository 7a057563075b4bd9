"""A model wired to a cycler: the current becomes an unknown, set by whichever quantity is held.

The kind of control and all limits are parameters, so one compilation serves every protocol.
"""

import dataclasses
import functools
from collections.abc import Iterable, Iterator

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.lab.state import State
from celltruth.lab.step import Limit
from celltruth.model import Model
from celltruth.solver import stepping
from celltruth.solver.dae import DAE
from celltruth.solver.integrate import Lane
from celltruth.solver.problem import Problem

TOLERANCE = 1e-3
TIME, FAILURE = "time", "solver failure"
QUANTITIES = ("voltage", "current", "soc", "charge", "temperature")
_NEVER = 1e30
# The cycler holds a * current + b * voltage + c * power at its setpoint.
_SETTINGS = ("a", "b", "c", "one_c", "charge_origin", "lower_cut_off", "upper_cut_off")
_BOUNDS = tuple(f"{quantity} {side}" for quantity in QUANTITIES for side in ("below", "above"))
_UNBOUNDED = {name: -_NEVER if name.endswith("below") else _NEVER for name in _BOUNDS}
_BOUND_ENDINGS = {name: f"{name.split()[0]} limit" for name in _BOUNDS}
_LEADS = 1e-7  # V at 1C. Without it, no finite current would hold a bare double layer at a voltage.
_TYPICAL_VOLTAGE = 3.6  # for first guesses only

Weights = tuple[float, float, float]


@functools.lru_cache(maxsize=32)
def wired(model: DAE) -> Problem:
    """The inputs are the setpoint and the ambient temperature. The model's parameters come first."""
    dae = DAE(*(dict(getattr(model, part.name)) for part in dataclasses.fields(model)))
    current, ambient = model.inputs["current"], model.inputs["ambient"]
    dae.inputs = {"setpoint": (setpoint := ca.SX.sym("setpoint")), "ambient": ambient}
    a, b, c, one_c, origin, lower, upper = (dae.parameter(f"cycler.{name}") for name in _SETTINGS)
    voltage, c_rate = model.outputs["voltage"], current / one_c

    discharged = dae.state("discharged")
    dae.evolve("discharged", current / 3600, scale=ca.inf)
    dae.algebraic("current")
    dae.algebraics["current"].symbol = current
    miss = a * current + b * (voltage - _LEADS * c_rate) + c * current * voltage - setpoint
    dae.constrain(
        "current", miss * (100 / (ca.fabs(b) + (ca.fabs(a) + c * _TYPICAL_VOLTAGE) * one_c))
    )
    dae.outputs |= {"ambient": ambient, "discharged": discharged}

    values = {**model.outputs, "current": ca.fabs(current), "charge": ca.fabs(discharged - origin)}
    units = {"current": one_c, "charge": one_c, "temperature": 10}
    dae.limits = {}
    for name in _BOUNDS:
        quantity, side = name.split()
        margin = (values[quantity] - dae.parameter(f"cycler.{name}")) / units.get(quantity, 1)
        dae.limits[name] = margin if side == "below" else -margin
    # A cut-off does not stop a current that leads away from it.
    dae.limits["lower cut-off"] = ca.fmax(voltage - lower, 1e-6 - c_rate)
    dae.limits["upper cut-off"] = ca.fmax(upper - voltage, 1e-6 + c_rate)
    dae.limits |= model.limits

    previous = ca.SX.sym("previous", 2)
    guess = ca.if_else(a == 1, setpoint, current + c / _TYPICAL_VOLTAGE * (setpoint - previous[0]))
    scales = stack([1, 2 * ca.fabs(current) + 0.02 * one_c])
    after_jumps = frozenset(name for name in _BOUNDS if not name.startswith("voltage"))
    return Problem(dae, stack([voltage, current]), scales, previous, guess, after_jumps)


def weights(control: str, resistance: float = 0.0) -> Weights:
    return {"current": (1, 0, 0), "voltage": (0, 1, 0), "power": (0, 0, 1)}.get(
        control, (-resistance, 1, 0)
    )


class Channel:
    """One cell on one lane of a machine. The generators yield whenever the machine should run."""

    def __init__(self, lane: Lane, model: Model, limits: bool, tolerance: float) -> None:
        self.lane, self.model, self.dae = lane, model, wired(model.dae).dae
        self.cut_offs = np.clip(model.cut_offs, -_NEVER, _NEVER) if limits else (-_NEVER, _NEVER)
        self.held = weights("current")
        self._endings = [
            "",
            TIME,
            FAILURE,
            *(_BOUND_ENDINGS.get(name, name) for name in self.dae.limits),
        ]
        self._outputs = {name: index for index, name in enumerate(self.dae.outputs)}
        parameters = model.parameter_vector()
        lane["parameters"][: parameters.size] = parameters
        self._settings = lane["parameters"][parameters.size :]
        lane.set(tolerance=tolerance, linear=0, dense=0, detailed=0, unwritten=0)

    def rest(self, soc: float, temperature: float, ambient: float) -> Iterator[None]:
        self.lane.set(unknowns=self.dae.vector(self.model.at_rest(soc, temperature)))
        self.lane.set(inputs=(0, ambient), time=0, proposal=1, must_jump=1)
        self.held = weights("current")
        yield from self._look()

    def resume(self, state: State) -> Iterator[None]:
        state.check(self.dae.slices)
        a, b, c, setpoint, size, must_jump = state.resumption
        self.held = (a, b, c)
        self.lane.set(unknowns=self.dae.vector(state.unknowns), time=state.time)
        self.lane.set(inputs=(setpoint, state.ambient), proposal=size, must_jump=0)
        yield from self._look()
        self.lane.set(must_jump=must_jump)

    @property
    def state(self) -> State:
        lane = self.lane
        unknowns = {name: lane["unknowns"][span] for name, span in self.dae.slices.items()}
        resumption = (*self.held, lane["inputs"][0], lane["proposal"][0], lane["must_jump"][0])
        return State(unknowns, float(lane["time"][0]), float(lane["inputs"][1]), resumption)

    def reading(self, name: str) -> float:
        """The present value of the current or an output."""
        return float(
            self.lane["unknowns"][-1]
            if name == "current"
            else self.lane["outputs"][self._outputs[name]]
        )

    def hold(self, held: Weights, until: Iterable[Limit] = ()) -> None:
        """Choose what the setpoint means, and the limits, whose sides must be given."""
        if held != self.held:  # The setpoint moves on from what the new quantity is now.
            current, voltage = self.reading("current"), self.reading("voltage")
            self.lane["inputs"][0] = np.dot(held, (current, voltage, current * voltage))
            self.held = held
        bounds = dict(_UNBOUNDED)
        for limit in until:
            name = f"{limit.quantity} {limit.side}"
            bounds[name] = (max if limit.side == "below" else min)(bounds[name], limit.value)
        # A voltage that the step names takes the place of the cut-off.
        holds_voltage = held == weights("voltage")
        lower = -_NEVER if holds_voltage or bounds["voltage below"] > -_NEVER else self.cut_offs[0]
        upper = _NEVER if holds_voltage or bounds["voltage above"] < _NEVER else self.cut_offs[1]
        origin = self.lane["unknowns"][self.dae.slices["discharged"].start]
        self._settings[:] = (
            *held,
            self.model.nominal_capacity,
            origin,
            lower,
            upper,
            *bounds.values(),
        )
        self.lane.set(starting=1)

    def conclude(self) -> str:
        """Why the lane stopped. It is left ready to go on."""
        code = int(self.lane["ending"][0])
        if code != stepping.FINISHED:
            self.lane.set(proposal=stepping.FIRST_STEP, starting=1, must_jump=1)
        if code == stepping.FAILED and self.held == weights("power") and self._at_peak_power():
            return "power out of reach"
        return self._endings[code]

    def _at_peak_power(self) -> bool:
        """Whether more current would give hardly any more power."""
        parameters, ambient = self.lane["parameters"], self.lane["inputs"][1]
        slopes = _algebraic_slopes(self.dae)(self.lane["unknowns"], ambient, parameters).full()
        residuals, voltage_slopes = slopes[:-1], slopes[-1]
        if not np.isfinite(slopes).all():
            return False
        following = np.linalg.lstsq(residuals[:, :-1], -residuals[:, -1])[0]
        resistance = -voltage_slopes @ np.append(following, 1)
        return self.reading("current") * resistance > 0.8 * self.reading("voltage")

    def _look(self) -> Iterator[None]:
        """Compute the outputs, by a row that takes no time and changes nothing."""
        self.hold(self.held)
        yield from self.lane.follow(np.concatenate([self.lane["time"], self.lane["inputs"]])[None])


@functools.lru_cache(maxsize=32)
def _algebraic_slopes(dae: DAE) -> ca.Function:
    """Of the model's own residuals and then the voltage, by the algebraic unknowns, of which the current is last."""
    slopes = ca.jacobian(stack([*dae.residuals.nonzeros()[:-1], dae.outputs["voltage"]]), dae.z)
    return ca.Function("slopes", [stack([dae.x, dae.z]), dae.inputs["ambient"], dae.p], [slopes])
