"""What a Kalman filter on any model of a cell does with each sample."""

from typing import Any

import casadi as ca

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Set, Statement, When
from celltruth.model import Model
from celltruth.observers import kalman
from celltruth.observers.kalman import Belief, Image
from celltruth.observers.noise import SCALARS
from celltruth.observers.recursion import Recursion
from celltruth.observers.screening import MAX_C_RATE, SOC_MARGIN, after_gap, uncounted
from celltruth.observers.system import CONSTANTS, ERROR, HIDDEN, LITHIUM, System

OUTLIER = 6.0  # standard deviations
SPIKE = 5  # Up to so many outliers in a row are skipped; more are no accident.
PATIENCE = 120.0  # s for which the voltage may disagree before the filter has diverged
LOST = 0.1  # the variance of an SOC that is not known at all
SCATTER_TIME = 100.0  # s over which the innovations' size is averaged
PLAUSIBLE = {"capacity": (0.4, 1.6), "resistance_factor": (0.15, 8.0)}  # shares of the model's own

Measurement = tuple[kalman.Function, Any, Any]


class Steps:
    """Writes a filter's recursion. A subclass may add statements to ``body``, ``measurements`` and ``guarded``.

    The covariance is over all states of a textbook filter's circuit. Otherwise it is over the SOC and the joint states,
    and the model's other states are uncertain only through those.
    """

    hidden: tuple[str, ...] = ()  # extra states of a subclass, which come before the model's error
    reach = 0.1  # The model's error fades by 1/e over so much SOC.
    growth = 0.5  # Once that error has shown itself, it may change by this share of its size.

    def __init__(
        self, model: Model, joint: tuple[str, ...], transform: kalman.Transform, robust: bool
    ) -> None:
        self.system = system = System(model, tuple(name for name in joint if name != LITHIUM))
        self.m = m = system.m
        self.joint, self.transform, self.robust = joint, transform, robust
        self.tracked = None
        if self.hidden or not system.dynamics.exponential:
            outputs = [system.soc, *([system.output(LITHIUM, m.mean)] if LITHIUM in joint else [])]
            self.tracked = ca.jacobian(stack([*outputs, m.mean[system.unknowns :, :]]), m.mean)
        rank = system.size if self.tracked is None else self.tracked.size1()
        shapes = 0 if system.dynamics.exponential else system.size * rank
        m.add(root=system.size * rank, drift=rank, shapes=shapes, **dict.fromkeys(SCALARS, 1))
        m.add(
            fresh=shapes and system.size + shapes,
            doubt=1,
            spread=1,
            scatter=1,
            predicted=1,
            innovation=1,
        )
        m.add(strikes=1, adrift=1, skipped=1, repaired=1, failed=1)
        self.constants: tuple[str, ...] = (*CONSTANTS, "drift", "shapes", "fresh", *SCALARS)
        self.belief = Belief(m.mean, ca.reshape(m.root, system.size, rank))
        self.columns = {name: k for k, name in enumerate(system.extras, rank - len(system.extras))}
        if shapes:
            self.shapes = ca.reshape(m.shapes, system.size, rank)
        else:
            self.shapes = ca.SX.eye(rank) if self.tracked is None else self.tracked.T

    def recursion(self) -> Recursion:
        return Recursion(self.m, tuple(self.body()), self.reports(), self.constants)

    def body(self) -> list[Statement]:
        m, system = self.m, self.system
        doubt = m.doubt + after_gap(m, m.capacity) + uncounted(m) * (m.blind > PATIENCE)
        begin = [system.screen, Set(repaired=0, failed=0, doubt=ca.fmin(doubt, LOST))]
        search = [When(m.usable * (m.doubt > 0), *self.search())] if self.robust else []
        return [*begin, *system.stepping(self.predict), *self.gauge(), *search, self.update()]

    def gauge(self) -> list[Statement]:
        """Find how far the model can be trusted here."""
        return [Set(spread=self.system.spread)] if ERROR in self.joint else []

    def measurements(self) -> list[Measurement]:
        """Those besides the voltage: a function of the states, its measured value, and the variance, or infinity."""
        return []

    def guarded(self, states: ca.SX) -> ca.SX:
        return self.system.guarded(states)

    def fadings(self, dt: ca.SX) -> dict[str, tuple[ca.SX, ca.SX]]:
        """For each state that fades: the share that is left after ``dt``, and the variance that it tends to."""
        if ERROR not in self.joint:
            return {}
        m = self.m
        left = ca.exp(-dt / m.error_time - ca.fabs(m.flow) * dt / (3600 * m.capacity * self.reach))
        return {ERROR: (left, m.spread**2 + (self.growth * m.mean[-1]) ** 2)}

    def wander(self, dt: ca.SX) -> ca.SX:
        """The variance of the process noise along each of ``shapes``."""
        variances = self.m.drift**2 * dt
        variances[0] += uncounted(self.m) * dt / (self.m.dt + kalman.TINY)
        for name, (left, variance) in self.fadings(dt).items():
            variances[self.columns[name]] = (1 - left**2) * variance
        return variances

    def predict(self, dt: ca.SX) -> Set:
        m, system = self.m, self.system

        def step(states: ca.SX) -> ca.SX:
            after = system.advanced(states, m.flow, dt)
            for name, (left, _) in self.fadings(dt).items():
                after[system.row(name)] *= left
            return after

        noise = self.shapes @ ca.diag(ca.sqrt(self.wander(dt)))
        counted = m.mean - system.direction * (m.flow * dt / (3600 * m.capacity))
        return self._adopt(
            kalman.predict(self.transform, step, self.belief, noise, self.tracked), counted
        )

    def voltage(self, states: ca.SX) -> ca.SX:
        """As the sensor should read it."""
        return self.system.voltage(states) + self.system.extra(ERROR, states)

    def expected(self) -> Image:
        return self.transform(self.voltage, self.belief)

    def update(self) -> Set:
        m, system, expected = self.m, self.system, self.expected()
        innovation, variance = m.voltage - expected.mean, self._white_variance()
        total = variance + ca.sumsqr(expected.linear) + ca.sumsqr(expected.rest)
        allowed = OUTLIER * ca.sqrt(total) + (0.02 if self.robust else 0.3)
        outlier = ca.fabs(innovation) > allowed
        strikes = ca.if_else(m.usable, outlier * (m.strikes + 1), m.strikes)
        skipped = ca.logic_or(ca.logic_not(m.usable), outlier * (strikes <= SPIKE))
        if self.robust:  # Beyond that, an outlier pulls no harder than a sample at the limit.
            variance = variance + total * ca.fmax(ca.fabs(innovation) / allowed - 1, 0)
        belief = kalman.update(
            self.belief, expected, innovation, ca.if_else(skipped, ca.inf, variance)
        )
        for function, value, noise in self.measurements():
            image = self.transform(function, belief)
            belief = kalman.update(belief, image, value - image.mean, noise)

        # The voltage that the model cannot explain is the innovation and what has been put down to its error.
        misfit = innovation + system.extra(ERROR, m.mean)
        lost = ca.logic_or(ca.fabs(misfit) > self.explicable(total), self._implausible())
        verdict = ca.if_else(
            m.usable, 2 * lost - 1, ca.fabs(m.sample[1]) >= MAX_C_RATE * m.capacity
        )
        adrift = ca.fmax(m.adrift + verdict * ca.fmin(m.dt, PATIENCE / (2 * SPIKE)), 0)
        restart = (adrift > PATIENCE) * (m.adrift <= PATIENCE)
        weight = ca.logic_not(skipped) * ca.fmin(m.dt / SCATTER_TIME, 0.2)
        return Set(
            **self._adopt(belief, m.mean).values,
            predicted=expected.mean,
            innovation=m.usable * innovation,
            scatter=m.scatter + weight * (ca.fmin(innovation**2, 9 * variance) - m.scatter),
            strikes=strikes,
            skipped=skipped,
            adrift=ca.fmin(adrift, 2 * PATIENCE),
            doubt=ca.if_else(restart, LOST, m.doubt),
        )

    def explicable(self, variance: ca.SX) -> ca.SX:
        """The largest lasting misfit in V that is no divergence, given the innovation's variance."""
        return ca.fmin(OUTLIER * (ca.sqrt(variance) + self.m.spread) + 0.15, self.m.voltage / 2)

    def unknown(self) -> ca.SX:
        """A root of the covariance that a search adds."""
        m = self.m
        error = [self.shapes[:, -1] * m.spread] if ERROR in self.joint else []
        return ca.horzcat(self.system.direction * ca.sqrt(m.doubt), *error)

    def search(self) -> list[Statement]:
        """Widen the belief, and move it to the nearest SOC that explains the voltage.

        A tangent misleads where the guess is far off and the OCV has plateaus.
        """
        m, system, root = self.m, self.system, self.belief.root
        widen = Set(root=kalman.narrowed(ca.horzcat(root, self.unknown()), self.tracked), doubt=0)
        others = root - system.direction @ (ca.jacobian(system.soc, m.mean) @ root)
        tolerance = ca.sqrt(
            ca.sumsqr(ca.jacobian(self.voltage(m.mean), m.mean) @ others) + m.voltage_noise**2
        )
        find = system.searching(m.voltage + ca.vertcat(-tolerance, tolerance))
        nearest = ca.fmin(ca.fmax(system.soc, ca.fmin(m.found[0], 1)), ca.fmax(m.found[1], 0))
        move = Set(mean=self.guarded(m.mean + system.direction * (nearest - system.soc)))
        statements = [widen, *find, move, *system.balancing(m.current)]
        if not m.fresh.numel():
            return statements
        # A circuit's states relax by themselves. An electrochemical model's may have been driven where they never do.
        afresh = Set(
            mean=m.fresh[: system.size], root=m.fresh[system.size :], scatter=0, adrift=PATIENCE / 2
        )
        return [
            When(m.adrift > PATIENCE, afresh, *system.balancing(m.current), *self.gauge()),
            *statements,
        ]

    def reports(self, belief: Belief | None = None) -> dict[str, Any]:
        m, system = self.m, self.system
        mean, root = belief or self.belief
        unreported = ("voltage", "temperature", "heat")
        values = {
            name: system.output(name, m.mean)
            for name in system.dae.outputs
            if name not in unreported
        }
        values |= {name: system.extra(name, m.mean) for name in system.extras if name not in HIDDEN}
        reports, diverged = {}, ca.logic_or(m.failed, m.adrift > PATIENCE)
        for name in dict.fromkeys(
            ["soc", *(name for name in self.joint if name not in HIDDEN), *values]
        ):
            reports[name] = ca.substitute(values[name], m.mean, mean)
            if name in ("soc", *self.joint):
                unseen = (
                    m.soc_floor**2 + ca.fmax(self.robust * m.doubt, LOST * diverged)
                    if name == "soc"
                    else 0
                )
                reports[f"{name}_std"] = ca.sqrt(
                    ca.sumsqr(ca.jacobian(values[name], m.mean) @ root) + unseen
                )
        reports["soc"] = ca.fmin(ca.fmax(reports["soc"], 0), 1)
        flags = {"skipped": m.skipped, "repaired": m.repaired, "diverged": diverged}
        return reports | {"voltage": m.predicted, "innovation": m.innovation} | flags

    def _white_variance(self) -> ca.SX:
        """The sensor's noise, and the model's quick errors, of which faster sampling tells nothing new."""
        m = self.m
        if ERROR not in self.joint:
            return m.voltage_noise**2
        return m.voltage_noise**2 + (m.spread**2 + m.scatter) * m.quick_time / (
            m.dt + m.quick_time / 100
        )

    def _implausible(self) -> ca.SX:
        """Whether the step failed, the count presses beyond empty or full, or the cell found cannot be this one."""
        found = self.m.failed + (ca.fabs(self.system.soc - 0.5) > 0.5 + 0.9 * SOC_MARGIN)
        for name in (name for name in PLAUSIBLE if name in self.columns):
            share, (low, high) = self.m.mean[self.system.row(name)], PLAUSIBLE[name]
            found = found + (share < low) + (share > high)
        return found > 0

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
