"""The default fit: every element and each log's first SOC at once, by damped Gauss-Newton steps on the voltage."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from celltruth.core.arrays import Array
from celltruth.core.progress import progress
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.data.log import Log
from celltruth.ecm.map_kinds import DriftingMap as Drifting
from celltruth.ecm.maps import Map, Table
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.ocv import KNOTS, ocv_curve
from celltruth.fitting.circuits.priors import Field, interpolation
from celltruth.fitting.circuits.response import accumulate, intervals, relax

ITERATIONS = 30
SETTLED = 2e-3  # the share of the cost that a step must gain
SAMPLES = 12000  # rows in which the voltage is compared
INDEPENDENT = (
    800  # samples that the logs are worth beside the priors, since a model's errors are correlated
)
TYPICAL_ERROR = 0.005  # V
OUTLIER = 40  # errors this many times the noise begin to count less
SOC_SLIP = 0.002  # the doubt in a count of charge
SAG = 1e-4  # V between two knots of the OCV that cost as much as a standard deviation
_FORGET = 50.0  # e-folds that wipe a state where a new log begins


@dataclass(frozen=True, eq=False)
class Evidence:
    """A thinned log, a guess of its first SOC with the guess's standard deviation, and the weight of each row."""

    log: Log
    start: float
    doubt: float
    weights: Array


def fit_jointly(rest: ECM, fields: dict[str, Field], evidence: list[Evidence]) -> tuple[ECM, Array]:
    """The most probable circuit, and the first SOC of each log."""
    problem = _Problem(rest, fields, evidence)
    values = problem.values(_descend(problem))
    elements = {
        name: field.element(values[name]) for name, field in fields.items() if "ocv" not in name
    }
    ocv: Map = ocv_curve(problem.ocv(values))
    if "ocv_drift" in fields:
        ocv = Drifting(ocv, Table(values["ocv_drift"], fields["ocv_drift"].axes["soc"]))
    return rest.replace(ocv=ocv, **elements), values["start"]


def _descend(problem: "_Problem") -> Array:
    """Levenberg and Marquardt's method, from the priors' means and with the noise estimated on the way."""
    unknowns, damping, identity = np.zeros(problem.size), 30.0, np.eye(problem.size)
    (error, jacobian), calm = problem.predict(unknowns), 0
    with progress("Fitting", ITERATIONS) as done, np.errstate(all="ignore"):
        for iteration in range(ITERATIONS):
            # The priors fade as the errors shrink, but more slowly: a close fit of few loads says little of others.
            rms = np.sqrt(problem.weights @ np.minimum(error**2, np.quantile(error**2, 0.95)))
            noise = max(np.sqrt(rms * TYPICAL_ERROR), 1e-4)
            residual = problem.residual(error, noise)
            slopes = jacobian() * (problem.worth / np.hypot(noise, error / OUTLIER))[:, None]
            sag, sag_slopes = problem.sag(unknowns)
            curvature = slopes.T @ slopes + sag_slopes.T @ sag_slopes + identity
            gradient, before = (
                slopes.T @ residual + sag_slopes.T @ sag + unknowns,
                problem.cost(unknowns, error, noise),
            )
            for _ in range(6):
                trial = unknowns - linalg.cho_solve(
                    linalg.cho_factor(curvature + damping * identity), gradient
                )
                outcome = problem.predict(trial)
                if (after := problem.cost(trial, outcome[0], noise)) < before:
                    break
                damping = 6 * damping + 0.3
            else:
                break
            unknowns, (error, jacobian), damping = trial, outcome, damping / 4
            done(iteration + 1)
            # A damped step gains little in any case, so it takes two of those to end the fit.
            calm = (calm + 1) * (before - after < SETTLED * before)
            if calm > (damping > 1):
                break
    return unknowns


class _Problem:
    """All logs end to end. States follow every row, and the voltage is compared on a sample of them."""

    def __init__(self, rest: ECM, fields: dict[str, Field], evidence: list[Evidence]) -> None:
        logs = [part.log for part in evidence]
        starts, doubts = np.array([(part.start, part.doubt) for part in evidence]).T
        self.rest, self.fields = rest, fields | {"start": Field({}, starts, np.diag(doubts))}
        self.knots = {
            axis: knots
            for name in fields
            if "ocv" not in name
            for axis, knots in fields[name].axes.items()
        }
        ends = np.cumsum([field.modes.shape[1] for field in self.fields.values()])
        self.size, self.spans = (
            int(ends[-1]),
            dict(zip(self.fields, map(slice, [0, *ends], ends), strict=False)),
        )
        self.current, self.temperature, voltage = (
            np.concatenate([log[name] for log in logs])
            for name in ("current", "temperature", "voltage")
        )
        self.dt = np.concatenate([intervals(log) for log in logs])
        self.owner = np.repeat(np.arange(len(logs)), [len(log) for log in logs])
        first = np.searchsorted(self.owner, self.owner)
        self.begins = first == np.arange(len(first))
        self.drain = (
            np.where(self.current < 0, rest.value("efficiency", 0.5), 1)
            * self.current
            / 3600
            / rest.capacity
        )
        total = np.cumsum(self.drain * self.dt)
        self.drained = total - total[first]

        # Where the OCV is steep, a slip in the count of charge outweighs all that the circuit could explain. Such
        # rows are both drawn less often and trusted less.
        soc = starts[self.owner] - self.drained
        slip = (rest.ocv(soc + SOC_SLIP) - rest.ocv(soc - SOC_SLIP)) / 2
        weights = np.concatenate([part.weights for part in evidence]) * np.isfinite(voltage)
        trust = 1 / np.hypot(1, slip / 2 / TYPICAL_ERROR)
        # Errors peak where the current steps, so more of those rows are drawn, and each counts for less.
        favour = 1 + np.minimum(3 * np.abs(np.diff(self.current, prepend=0)) / rest.capacity, 10)
        reached = np.cumsum(weights * trust * favour)
        marks = (np.arange(SAMPLES) + np.random.default_rng(0).random(SAMPLES)) / SAMPLES
        self.rows, counts = np.unique(
            np.searchsorted(reached, marks * reached[-1]), return_counts=True
        )
        self.weights, self.voltage = counts / favour[self.rows], voltage[self.rows]
        self.weights /= self.weights.sum()
        self.worth = np.sqrt(INDEPENDENT * self.weights * trust[self.rows])

    def values(self, unknowns: Array) -> dict[str, Array]:
        return {
            name: field.mean + field.modes @ unknowns[self.spans[name]]
            for name, field in self.fields.items()
        }

    def ocv(self, values: dict[str, Array]) -> Array:
        """The voltages at ``KNOTS``."""
        return self.rest.ocv(KNOTS + values["ocv_shift"]) + values["ocv_lift"]

    def ocv_slopes(self, values: dict[str, Array]) -> Array:
        """Their derivatives by all the unknowns."""
        slopes, at = np.zeros((len(KNOTS), self.size)), KNOTS + values["ocv_shift"]
        slopes[:, self.spans["ocv_lift"]] = self.fields["ocv_lift"].modes
        slopes[:, self.spans["ocv_shift"]] = (
            _slope(self.rest.ocv, at)[:, None] * self.fields["ocv_shift"].modes
        )
        return slopes

    def sag(self, unknowns: Array) -> tuple[Array, Array]:
        """A penalty, with its derivatives, wherever the OCV rises much less than the slow test's did."""
        values = self.values(unknowns)
        lack = np.minimum(np.diff(self.ocv(values) - 0.3 * self.rest.ocv(KNOTS)), 0)
        return lack / SAG, (lack < 0)[:, None] * np.diff(self.ocv_slopes(values), axis=0) / SAG

    def cost(self, unknowns: Array, error: Array, noise: float) -> float:
        return float(
            np.sum(
                np.concatenate([self.residual(error, noise), self.sag(unknowns)[0], unknowns]) ** 2
            )
        )

    def residual(self, error: Array, noise: float) -> Array:
        return OUTLIER * np.arcsinh(error / noise / OUTLIER) * self.worth

    def predict(self, unknowns: Array) -> tuple[Array, Callable[[], Array]]:
        """The error of the voltage in the sampled rows, and a function that gives its derivatives."""
        fields, spans, rows, values = self.fields, self.spans, self.rows, self.values(unknowns)
        soc = values["start"][self.owner] - self.drained
        bulk = {"soc": soc, "current": self.current, "temperature": self.temperature}

        def relaxing(exponent: Array, target: Array) -> _Relaxing:
            return _Relaxing(
                np.where(self.begins, _FORGET, np.minimum(exponent, _FORGET)),
                target * ~self.begins,
                rows,
            )

        def numbered(size: str) -> list[str]:
            return [f"{size}{k}" for k in range(1, len(fields)) if f"{size}{k}" in fields]

        spreads: dict[str, Any] = {}  # From each element's grid to the rows.
        states: dict[str, _Relaxing] = {}
        paces = {name: f"lag_tau{name[3:]}" for name in numbered("lag")} | {
            r: f"tau{r[1:]}" for r in numbered("r")
        }

        def follow(name: str, spread: Any, load: Array) -> Array:
            spreads[name] = spread
            states[name] = relaxing(
                self.dt / np.exp(values[paces[name]]), np.exp(spread @ values[name]) * load
            )
            return states[name].state

        behind = sum(
            follow(name, interpolation(fields[name].axes, bulk), self.drain)
            for name in numbered("lag")
        )
        surface = bulk | {"soc": soc - behind}

        @functools.cache
        def on_surface(axes: tuple[str, ...], slope: bool = False) -> Any:
            return interpolation({axis: self.knots[axis] for axis in axes}, surface, slope)

        drop = np.zeros(len(soc))
        for name in numbered("r"):
            drop += follow(name, on_surface(tuple(fields[name].axes)), self.current)
        if "hysteresis" in fields:
            flow = relaxing(self.dt / np.exp(values.get("hysteresis_tau", -_FORGET)), self.drain)
            spreads["hysteresis"] = interpolation(fields["hysteresis"].axes, bulk)
            clock, gap = (
                self.dt * np.exp(values["hysteresis_rate"]),
                np.exp(spreads["hysteresis"] @ values["hysteresis"]),
            )
            states["hysteresis"] = branch = relaxing(
                clock * np.abs(flow.state), gap * np.sign(flow.state)
            )
            drop += branch.state
        at, ocv, grid = surface["soc"][rows], ocv_curve(self.ocv(values)), tuple(fields["r0"].axes)
        ohmic = np.exp(on_surface(grid)[rows] @ values["r0"]) * self.current[rows]
        warmth = self.temperature[rows] - ROOM_TEMPERATURE
        warmed = sparse.diags_array(warmth) @ interpolation({"soc": self.knots["soc"]}, {"soc": at})
        drift = warmed @ values["ocv_drift"] if "ocv_drift" in fields else 0

        def jacobian() -> Array:
            slopes = np.asfortranarray(
                interpolation({"soc": KNOTS}, {"soc": at}) @ self.ocv_slopes(values)
            )

            def scalar(name: str, slope: Array) -> None:
                slopes[:, spans[name]] = slope[:, None] * fields[name].modes

            if "ocv_drift" in fields:
                slopes[:, spans["ocv_drift"]] = warmed @ fields["ocv_drift"].modes
            slopes[:, spans["r0"]] = -ohmic[:, None] * (on_surface(grid)[rows] @ fields["r0"].modes)
            slopes[:, spans["start"]] = fields["start"].modes[self.owner[rows]]
            for name, state in states.items():
                slopes[:, spans[name]] = -accumulate(
                    state.decay, (state.inflow @ spreads[name]) @ fields[name].modes
                )
            for name, pace in paces.items():
                scalar(pace, states[name].hastened[rows])
            if "hysteresis" in fields:
                scalar("hysteresis_rate", -branch.hastened[rows])
            if "hysteresis_tau" in fields:
                push = clock * flow.hastened * (gap - np.sign(flow.state) * branch.state)
                scalar("hysteresis_tau", accumulate(np.exp(-branch.exponent), push)[rows])
            # These columns hold the derivatives of the surface SOC so far, which reaches the voltage by three roads.
            moving = np.r_[
                tuple(span for name, span in spans.items() if name.startswith(("lag", "start")))
            ]
            shift = slopes[:, moving]
            direct = _slope(ocv, at) - ohmic * (on_surface(grid, True)[rows] @ values["r0"])
            slopes[:, moving] *= direct[:, None]
            for name in numbered("r"):
                tilt = states[name].inflow @ (
                    on_surface(tuple(fields[name].axes), True) @ values[name]
                )
                slopes[:, moving] -= accumulate(states[name].decay, tilt[:, None] * shift)
            return slopes

        return ocv(at) + drift - ohmic - drop[rows] - self.voltage, jacobian


def _slope(curve: Callable[[Array], Array], soc: Array) -> Array:
    return (curve(soc + 5e-4) - curve(soc - 5e-4)) / 1e-3


class _Relaxing:
    """A state that closes on a target, with what its derivatives in the sampled ``rows`` need."""

    def __init__(self, exponent: Array, target: Array, rows: Any) -> None:
        self.exponent, self.target, self.rows = exponent, target, rows
        self.state = relax(exponent, target)

    @property
    def hastened(self) -> Array:
        """The derivative in every row by the logarithm of the exponent."""
        return accumulate(np.exp(-self.exponent), self.exponent * (self.target - self.state))

    @functools.cached_property
    def decay(self) -> Array:
        """From each sampled row to the next."""
        return np.exp(-np.diff(np.cumsum(self.exponent)[self.rows], prepend=0))

    @functools.cached_property
    def inflow(self) -> Any:
        """What is left of each row's input at the next sampled row, so that the wide work is on those rows alone."""
        elapsed, bounds = np.cumsum(self.exponent), np.concatenate([[0], self.rows + 1])
        left = np.exp(elapsed[: bounds[-1]] - np.repeat(elapsed[self.rows], np.diff(bounds)))
        left *= (-np.expm1(-self.exponent) * self.target)[: bounds[-1]]
        return sparse.csr_array(
            (left, np.arange(bounds[-1]), bounds), shape=(len(self.rows), len(elapsed))
        )
