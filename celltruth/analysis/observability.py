"""What measurements can tell of a model: observability, and the Cramér-Rao bound."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from celltruth.analysis.sensitivity import (
    SENSOR_ERRORS,
    Direction,
    directions,
    every_state,
    sensitivities,
)
from celltruth.compiler.expressions import stack
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import number, positive
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.lab.run import Run
from celltruth.lab.sensors import Sensors
from celltruth.lab.start import check_model, check_start
from celltruth.lab.state import State
from celltruth.model import Model

MAX_LIE_UNKNOWNS = 9
RANK_TOLERANCE = 1e-10  # of the largest singular value
_BLIND = 1e-13  # Information below this share of the largest is rounding error.
_BATCH = 2**22  # numbers in the information matrices that are held at once

Names = Iterable[str] | Mapping[str, float | None] | str
Noise = Sensors | Mapping[str, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Observability:
    """The singular value decomposition of the outputs' sensitivities.

    Attributes:
        unknowns: Their names.
        singular_values: Falling, one for each unknown.
        combinations: Row k is the mix of unknowns, each over its size, that singular value k belongs to.
    """

    unknowns: tuple[str, ...]
    singular_values: Array
    combinations: Array

    @property
    def rank(self) -> int:
        """How many singular values stand clear of rounding error."""
        return int((self.singular_values > RANK_TOLERANCE * self.singular_values[0]).sum())

    @property
    def weakest(self) -> dict[str, float]:
        """The chief unknowns in the combination that shows least, with their weights."""
        weights = self.combinations[-1]
        order = np.argsort(-np.abs(weights))
        return {
            self.unknowns[k]: float(weights[k] / weights[order[0]])
            for k in order[:5]
            if abs(weights[k]) > 0.01
        }

    def __repr__(self) -> str:
        mix = " ".join(f"{weight:+.2g} {name}" for name, weight in self.weakest.items())
        span = f"singular values {self.singular_values[0]:.3g} to {self.singular_values[-1]:.3g}"
        return f"Observability(rank {self.rank} of {len(self.unknowns)}, {span}, weakest: {mix})"


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """The least standard deviation of an unbiased estimate from the rows up to each time. It may be infinite.

    ``bound["soc"]`` is that of an output at each time, or of an unknown parameter.

    Attributes:
        time: s.
        initial: The same for the unknowns and the outputs as they were in row 0.
    """

    time: Array
    present: Mapping[str, Array]
    initial: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self.present:
            raise unknown("output or parameter", name, self.present)
        return self.present[name]

    def __repr__(self) -> str:
        return f"Bound({self.time.size} rows; SOC to {self['soc'][-1]:.3g} at the end)"


def observability(
    model: Model,
    profile: Profile | Log | Run,
    unknowns: Names | None = None,
    *,
    sensors: Noise = None,
    soc: float | None = None,
    temperature: float | None = None,
) -> Observability:
    """How well the measurements along a profile separate the unknowns: by default, every element of the initial state.

    Sensitivities are scaled by the noise and by each unknown's size, so the inverse of a singular value is the
    relative standard deviation of its combination. The arguments are those of ``cramer_rao``.
    """
    names = every_state(check_model(model).dae) if unknowns is None else list(_priors(unknowns))
    moves, _, _, measured = _trajectory(model, profile, names, sensors, soc, temperature)
    return _decomposed(names, measured.reshape(-1, len(names)) * [move.size for move in moves])


def cramer_rao(
    model: Model,
    profile: Profile | Log | Run,
    unknowns: Names = "soc",
    *,
    sensors: Noise = None,
    soc: float | None = None,
    temperature: float | None = None,
) -> Bound:
    """The Cramér-Rao bound, for a model that is exact but for the unknowns, and white noise on what is measured.

    Args:
        profile: The current, taken as free of noise. A log's missing samples tell nothing.
        unknowns: Names, or a mapping from each to the standard deviation of its prior or None. A name is ``soc``, a
            state (all its elements move together), an element such as ``rc[0]``, a parameter, ``current_bias``,
            ``current_gain_error`` or ``voltage_bias``.
        sensors: ``Sensors``, whose noise and resolution count, or the noise of each measured output by name. By
            default the voltage is measured, with 1 mV of noise.
        soc, temperature: The true start, at rest. By default those of a run, or else as in ``simulate``.

    Raises:
        InputError: An argument cannot be used.
    """
    priors = _priors(unknowns)
    _, time, outputs, measured = _trajectory(
        model, profile, list(priors), sensors, soc, temperature
    )
    own = dict(zip(priors, np.eye(len(priors)), strict=True))
    initial = {name: slopes[0] for name, slopes in outputs.items()} | own
    present = {
        name: row for name, row in own.items() if name in (*model.parameters, *SENSOR_ERRORS)
    } | outputs
    gradients = [
        np.broadcast_to(each, (time.size, len(priors)))
        for each in (*present.values(), *initial.values())
    ]
    information, pieces = np.diag([prior**-2.0 for prior in priors.values()])[None], []
    for first in range(0, time.size, step := max(_BATCH // len(priors) ** 2, 1)):
        rows = slice(first, first + step)
        information = information[-1] + np.cumsum(measured[rows].mT @ measured[rows], axis=0)
        pieces.append(
            _deviations(information, np.stack([each[rows] for each in gradients], axis=1))
        )
    columns = iter(np.concatenate(pieces).T)
    return Bound(
        time, dict(zip(present, columns, strict=False)), dict(zip(initial, columns, strict=True))
    )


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
    """Hermann and Krener's rank test at one point and a constant current in A, as in Dey 2015, eq. 11.

    The unknowns are all states, and ``parameters``. The point is at rest, or a run's ``state``. Each gradient of a Lie
    derivative is scaled to length 1, so the singular values tell only how far the rank is from falling.

    Raises:
        InputError: The model has algebraic equations, or there are more than 9 unknowns.
    """
    soc, temperature, ambient = check_start(model, soc, temperature, None, state)
    dae, extra = model.dae, list(_priors(parameters))
    names = every_state(dae) + extra
    if dae.algebraics or len(names) > MAX_LIE_UNKNOWNS:
        raise InputError(
            f"Lie derivatives triple in size with each order, and suit models with up to {MAX_LIE_UNKNOWNS} unknowns "
            f"and no algebraic equations. This has {len(names)} and {dae.z.numel()}. Use observability()."
        )
    for name in set(extra) - model.parameters.keys():
        raise unknown("parameter", name, model.parameters)
    if state and any(
        np.size(state.unknowns.get(name, ())) != each.symbol.numel()
        for name, each in dae.states.items()
    ):
        raise InputError("The state belongs to a model with other options or another mesh.")
    point = (
        np.concatenate([state[name] for name in dae.states])
        if state
        else model.rest_vector(soc, temperature)
    )
    lie = [
        stack(
            dae.outputs[name] for name in _noise(dict.fromkeys(_priors(outputs), 1.0), dae.outputs)
        )
    ]
    for _ in names[1:]:
        lie.append(ca.jtimes(lie[-1], dae.x, dae.rates))
    slopes = ca.jacobian(stack(lie), stack([dae.x, *(dae.parameters[name] for name in extra)]))
    matrix = ca.Function(
        "lie", [dae.x, dae.p, dae.inputs["current"], dae.inputs["ambient"]], [slopes]
    )
    sizes = [*np.maximum(np.abs(point), 1), *(abs(model.parameters[name]) or 1 for name in extra)]
    rows = (
        matrix(point, model.parameter_vector(), number("current", current), ambient).full() * sizes
    )
    return _decomposed(
        names, rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    )


def _trajectory(
    model: Model,
    source: Any,
    names: list[str],
    sensors: Noise,
    soc: float | None,
    temperature: float | None,
) -> tuple[list[Direction], Array, dict[str, Array], Array]:
    """The directions, the times, all sensitivities, and the measured ones over their noise by row and sensor."""
    noise = _noise(sensors, check_model(model).dae.outputs)
    profile = _profile(source, heats="temperature" in model.dae.states)
    if isinstance(source, Run):
        soc = float(np.clip(source["soc"][0], 0, 1)) if soc is None else soc
        temperature = source["temperature"][0] if temperature is None else temperature
    soc, temperature, _ = check_start(
        model, soc, temperature, None if profile.ambient is None else profile.ambient[0], None
    )
    moves = list(directions(model, names, soc, temperature).values())
    time, outputs = sensitivities(model, profile, moves, soc, temperature)
    measured = np.stack([outputs[name] / deviation for name, deviation in noise.items()], axis=1)
    for k, name in enumerate(noise):
        if isinstance(source, Log) and name in ("voltage", "temperature"):
            measured[np.isnan(source.columns.get(name, source.time * math.nan))[: time.size], k] = 0
    return moves, time, outputs, measured


def _profile(source: Any, heats: bool) -> Profile:
    """The current, and the temperature that drives the model: the cell's own unless it has a heat balance."""
    if isinstance(source, Profile) and source.control == "current":
        return source
    if not isinstance(source, Log | Run):
        raise InputError(
            f"The analysis needs a Profile of current, a Log or a Run, not {source!r:.80}. "
            "For a protocol, pass simulate(model, protocol, period=1)."
        )
    time, filled = source["time"], {}
    for name in ("current", "ambient", *(() if heats else ("temperature",))):
        if name in source.columns and (good := np.isfinite(source[name])).any():
            filled[name] = np.where(
                good, source[name], np.interp(time, time[good], source[name][good])
            )
    if "current" not in filled:
        raise InputError("The log's current is missing in every row.")
    return Profile(
        time, filled["current"], ambient=filled.get("temperature", filled.get("ambient"))
    )


def _noise(sensors: Noise, outputs: Mapping[str, Any]) -> dict[str, float]:
    if isinstance(sensors, Sensors):
        voltage = math.hypot(sensors.voltage_noise, sensors.voltage_resolution / math.sqrt(12))
        heat = math.hypot(sensors.temperature_noise, sensors.temperature_resolution / math.sqrt(12))
        sensors = {"voltage": voltage} | ({"temperature": heat} if heat else {})
    sensors = {"voltage": 1e-3} if sensors is None else sensors
    if not isinstance(sensors, Mapping) or not sensors:
        raise InputError(
            f"sensors must be Sensors, or noise by output like {{'voltage': 1e-3}}, not {sensors!r:.80}."
        )
    for name in sensors.keys() - outputs.keys():
        raise unknown("output", name, outputs)
    return {
        name: positive(f"The noise of the {name} sensor", deviation)
        for name, deviation in sensors.items()
    }


def _priors(unknowns: Names) -> dict[str, float]:
    given = (
        unknowns
        if isinstance(unknowns, Mapping)
        else dict.fromkeys([unknowns] if isinstance(unknowns, str) else unknowns)
    )
    return {
        name: math.inf if prior in (None, math.inf) else positive(f"The prior of {name}", prior)
        for name, prior in given.items()
    }


def _decomposed(names: list[str], rows: Array) -> Observability:
    _, values, combinations = np.linalg.svd(
        np.vstack([rows, np.zeros((len(names),) * 2)]), full_matrices=False
    )
    return Observability(tuple(names), values, combinations)


def _deviations(information: Array, gradients: Array) -> Array:
    """For each information matrix, the standard deviation of each of its rows of gradients."""
    weights = np.sqrt(np.diagonal(information, axis1=1, axis2=2))[:, None]
    weights = np.where(weights > 0, weights, 1e-100)
    values, vectors = np.linalg.eigh(information / weights / weights.mT)
    shares, seen = ((gradients / weights) @ vectors) ** 2, (values > _BLIND)[:, None]
    unseen = (shares * ~seen).sum(axis=2) > 1e3 * _BLIND * shares.sum(axis=2)
    return np.where(
        unseen, np.inf, np.sqrt((shares * seen / np.where(seen, values[:, None], 1)).sum(axis=2))
    )
