"""The Kalman filters as observers of a cell: their settings, and what they do with each sample."""

import functools
from collections.abc import Iterable
from typing import Any, ClassVar

import casadi as ca

from celltruth.cells.model import Model
from celltruth.engine.dae import stack
from celltruth.engine.routine import Set, Statement, When
from celltruth.observers import kalman
from celltruth.observers.kalman import Belief
from celltruth.observers.noise import Noise, T
from celltruth.observers.recursion import Recursion, Recursive
from celltruth.observers.screening import after_gap, uncounted
from celltruth.observers.system import CONSTANTS, ERROR, LITHIUM, Structure, System, isothermal, joint_names, numbers

OUTLIER = 6.0  # standard deviations
SPIKE = 5  # Up to so many outliers in a row are skipped; more are no accident.
PATIENCE = 120.0  # s for which the voltage may disagree before the filter has diverged


class Steps:
    """Writes a filter's recursion. A subclass may add statements to ``body``, ``measurements`` and ``guarded``."""

    def __init__(self, model: Model, joint: tuple[str, ...], transform: kalman.Transform, robust: bool) -> None:
        self.system = system = System(model, tuple(name for name in joint if name != LITHIUM))
        self.m = m = system.m
        self.joint, self.transform, self.robust = joint, transform, robust
        self.tracked = None
        if not system.dynamics.exponential:
            outputs = [system.soc, *([system.output(LITHIUM, m.mean)] if LITHIUM in joint else [])]
            self.tracked = ca.jacobian(stack([*outputs, m.mean[system.unknowns :, :]]), m.mean)
        rank = system.size if self.tracked is None else self.tracked.size1()
        shapes = 0 if self.tracked is None else system.size * rank
        m.add(root=system.size * rank, drift=rank, shapes=shapes, **dict.fromkeys(Noise.SCALARS, 1))
        m.add(doubt=1, predicted=1, innovation=1, strikes=1, adrift=1, skipped=1, repaired=1, failed=1)
        m.add(tune=len(T), spread=1, scatter=1)
        self.T = dict(zip(T, ca.vertsplit(m.tune), strict=True))
        self.constants = (*CONSTANTS, "tune", "drift", "shapes", *Noise.SCALARS)
        self.belief = Belief(m.mean, ca.reshape(m.root, system.size, rank))
        self.shapes = ca.SX.eye(rank) if self.tracked is None else ca.reshape(m.shapes, system.size, rank)

    def recursion(self) -> Recursion:
        return Recursion(self.m, tuple(self.body()), self.reports(), self.constants)

    def body(self) -> list[Statement]:
        m, system = self.m, self.system
        doubt = m.doubt + after_gap(m, m.capacity) + uncounted(m) * (m.blind > PATIENCE)
        begin = [system.screen, Set(repaired=0, failed=0, doubt=ca.fmin(doubt, 0.1))]
        search = [When(m.usable * (m.doubt > 0), *self.search())] if self.robust else []
        gauge = [Set(spread=system.spread)] if ERROR in self.joint else []
        return [*begin, *system.stepping(self.predict), *gauge, *search, self.update()]

    def measurements(self) -> list[tuple[kalman.Function, Any, Any]]:
        """Those besides the voltage: a function of the states, its measured value, and the variance, or infinity."""
        return []

    def guarded(self, states: ca.SX) -> ca.SX:
        return self.system.guarded(states)

    def predict(self, dt: ca.SX) -> Set:
        m, system = self.m, self.system
        fading = ca.exp(-dt / m.error_time - ca.fabs(m.flow) * dt / (3600 * m.capacity * self.T["span"]))
        variances = m.drift**2 * dt
        variances[0] += uncounted(m) * dt / (m.dt + kalman.TINY)
        if ERROR in self.joint:
            variances[-1] = (1 - fading**2) * (m.spread**2 + (self.T["adapt"] * m.mean[-1]) ** 2)

        def step(states: ca.SX) -> ca.SX:
            after = system.advanced(states, m.flow, dt)
            return ca.vertcat(after[:-1], fading * after[-1]) if ERROR in self.joint else after

        noise = self.shapes @ ca.diag(ca.sqrt(variances))
        counted = m.mean - system.direction * (m.flow * dt / (3600 * m.capacity))
        return self._adopt(kalman.predict(self.transform, step, self.belief, noise, self.tracked), counted)

    def update(self) -> Set:
        m, system = self.m, self.system
        expected = self.transform(lambda x: system.voltage(x) + system.extra(ERROR, x), self.belief)
        innovation, variance = m.voltage - expected.mean, self._white_variance()
        total = variance + ca.sumsqr(expected.linear) + ca.sumsqr(expected.rest)
        # The voltage that the model cannot explain is the innovation and what has been put down to its error.
        misfit = innovation + system.extra(ERROR, m.mean)
        allowed = OUTLIER * ca.sqrt(total) + (0.02 if self.robust else 0.3)
        outlier = ca.fabs(innovation) > allowed
        strikes = ca.if_else(m.usable, outlier * (m.strikes + 1), m.strikes)
        skipped = ca.logic_or(ca.logic_not(m.usable), outlier * (strikes <= SPIKE))
        if self.robust:  # Beyond that, an outlier pulls no harder than a sample at the limit.
            variance = variance + total * ca.fmax(ca.fabs(innovation) / allowed - 1, 0)
        belief = kalman.update(self.belief, expected, innovation, ca.if_else(skipped, ca.inf, variance))
        for function, value, noise in self.measurements():
            image = self.transform(function, belief)
            belief = kalman.update(belief, image, value - image.mean, noise)

        lost = ca.fabs(misfit) > allowed + OUTLIER * m.spread
        adrift = ca.fmax(m.adrift + m.usable * ca.fmin(m.dt, PATIENCE / (2 * SPIKE)) * (2 * lost - 1), 0)
        restart = (adrift > PATIENCE) * (m.adrift <= PATIENCE)
        return Set(
            **self._adopt(belief, m.mean).values,
            predicted=expected.mean,
            innovation=m.usable * innovation,
            strikes=strikes,
            scatter=m.scatter + ca.if_else(skipped, 0, ca.fmin(m.dt / self.T["qt"], 0.2) * (ca.fmin(innovation**2, 9 * variance) - m.scatter)),
            skipped=skipped,
            adrift=ca.fmin(adrift, 2 * PATIENCE),
            doubt=ca.if_else(restart, 0.1, m.doubt),
        )

    def search(self) -> list[Statement]:
        """Widen the belief, and move it to the nearest SOC that explains the voltage.

        A tangent misleads where the guess is far off and the OCV has plateaus.
        """
        m, system = self.m, self.system
        wide = ca.horzcat(self.belief.root, system.direction * ca.sqrt(m.doubt), self._history())
        if ERROR in self.joint:
            wide = ca.horzcat(wide, self.shapes[:, -1] * m.spread * self.T["e0"])
        mean = m.mean
        if system.dynamics.exponential:
            mean = mean + self._history()[:, 0] / self.T["hs"] * self.T["hm"] * ca.tanh(10 * m.current / m.capacity)
        widen = Set(root=kalman.narrowed(wide, self.tracked), doubt=0, mean=mean)
        others = self.belief.root - system.direction @ (ca.jacobian(system.soc, m.mean) @ self.belief.root)
        tolerance = ca.sqrt(
            ca.sumsqr(ca.jacobian(system.voltage(m.mean), m.mean) @ others) + m.spread**2 + m.voltage_noise**2
        )
        find = system.searching(m.voltage + ca.vertcat(-tolerance, tolerance))
        nearest = ca.fmin(ca.fmax(system.soc, ca.fmin(m.found[0], 1)), ca.fmax(m.found[1], 0))
        move = Set(mean=self.guarded(m.mean + system.direction * (nearest - system.soc)))
        return [widen, *find, move, *system.balancing(m.current)]

    def reports(self) -> dict[str, Any]:
        m, system = self.m, self.system
        unreported = ("voltage", "temperature", "heat")
        values = {name: system.output(name, m.mean) for name in system.dae.outputs if name not in unreported}
        values |= {name: system.extra(name, m.mean) for name in system.extras if name != ERROR}
        reports = {}
        for name in dict.fromkeys(["soc", *self.joint, *values]):
            if name != ERROR:
                reports[name] = values[name]
            if name != ERROR and name in ("soc", *self.joint):
                variance = ca.sumsqr(ca.jacobian(values[name], m.mean) @ self.belief.root)
                unseen = m.soc_floor**2 + (self.T["se"] - 1e-9) ** 2 * variance + self.robust * m.doubt if name == "soc" else 0
                reports[f"{name}_std"] = ca.sqrt(variance + unseen)
        reports["soc"] = ca.fmin(ca.fmax(reports["soc"], 0), 1)
        flags = {"skipped": m.skipped, "repaired": m.repaired, "diverged": ca.logic_or(m.failed, m.adrift > PATIENCE)}
        return reports | {"voltage": m.predicted, "innovation": m.innovation} | flags

    def _white_variance(self) -> ca.SX:
        """The sensor's noise, the model's quick errors, and a voltage read a little before or after the current."""
        m = self.m
        if ERROR not in self.joint:
            return m.voltage_noise**2
        quick = (m.spread**2 + self.T["qi"] * m.scatter) * m.quick_time / (m.dt + m.quick_time / 100)
        return m.voltage_noise**2 + quick + (self.T["jump"] * m.jump * m.resistance) ** 2

    def _history(self) -> ca.SX:
        """A root of the covariance that a load before this sample has left in a circuit's states."""
        m, system = self.m, self.system
        if not system.dynamics.exponential:
            return ca.SX(system.size, 0)
        left = system.advanced(m.mean, m.capacity, self.T["ht"]) - system.advanced(m.mean, 0, self.T["ht"])
        left = ca.vertcat(0, left[1 : system.unknowns, :])
        loaded = ca.fmin(self.T["hrest"] + 10 * ca.fabs(m.current) / m.capacity, 1)
        return system.padded(loaded * ca.horzcat(self.T["hs"] * left, self.T["hi"] * ca.diag(left)))

    def _adopt(self, belief: Belief, fallback: ca.SX) -> Set:
        """Take a belief on if it is finite, within the guards."""
        m = self.m
        sound = ca.sumsqr(belief.mean) + ca.sumsqr(belief.root) < 1e30
        mean = ca.if_else(sound, belief.mean, fallback)
        guarded = self.guarded(mean)
        return Set(
            mean=guarded,
            root=ca.if_else(sound, ca.densify(ca.vec(belief.root)), m.root),
            repaired=ca.logic_or(m.repaired, ca.sum1(guarded != mean)),
            failed=ca.logic_or(m.failed, ca.logic_not(sound)),
        )


class Filter(Recursive):
    """Args:
    model: A circuit, SPM, SPMe or P2D. The cell's temperature is taken as measured.
    joint: What to estimate besides the states: any of the model's parameters, ``current_bias``, ``capacity``,
        a circuit's ``resistance`` (a factor on all of it), or an electrochemical model's ``lithium_inventory``.
    robust: Skip outliers, and search for the SOC at the start, after a gap and after a divergence.
    **noise: Standard deviations; see ``Noise``. Those left out come from the errors of the model's fit.
    """

    transform: ClassVar[kalman.Transform]
    steps: ClassVar[type[Steps]] = Steps

    def __init__(self, model: Model, *, joint: str | Iterable[str] = (), robust: bool = True, **noise: Any) -> None:
        self.model, self.robust = isothermal(model), bool(robust)
        self.joint, self.noise = joint_names(self.model, joint), Noise.of(noise)
        self.reset(0.5)

    @property
    def _augmented(self) -> tuple[str, ...]:
        return self.joint + (ERROR,) * (self.noise.model_error != 0)

    def recursion(self) -> Recursion:
        return _recursion(self.steps, Structure(self.model), self._augmented, type(self).transform, self.robust)

    def start(self, soc: float) -> dict[str, Any]:
        extras = tuple(name for name in self._augmented if name != LITHIUM)
        blocks = numbers(self.model, extras, soc)
        return blocks | self.noise.blocks(self.model, self._augmented, blocks["direction"]) | {"doubt": 1e-12}

    @property
    def unknowns(self) -> dict[str, Any]:
        """The present estimate of the model's states and algebraic unknowns, by name."""
        return {name: self._machine.blocks["mean"][span, 0].copy() for name, span in self.model.dae.slices.items()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}{f', joint={list(self.joint)}' if self.joint else ''})"


class EKF(Filter):
    __doc__ = f"The extended Kalman filter, in square-root form, on any model.\n\n{Filter.__doc__}"
    transform = kalman.linearised


class UKF(Filter):
    __doc__ = f"The unscented Kalman filter, in square-root form, on any model.\n\n{Filter.__doc__}"
    transform = kalman.unscented


@functools.lru_cache(maxsize=64)
def _recursion(steps: type[Steps], structure: Structure, *options: Any) -> Recursion:
    return steps(structure.model, *options).recursion()
