"""What a filter must allow for on a fitted circuit: errors that last, and a load that came before the first sample.

The constants are the same for all cells. docs/observers.md says how they were chosen.
"""

from typing import Any

import casadi as ca

from celltruth.compiler.routine import Set, Statement
from celltruth.observers import kalman
from celltruth.observers.kalman import Image
from celltruth.observers.steps import OUTLIER, Measurement, Steps
from celltruth.observers.system import EARLIER_BRANCH, EARLIER_LOAD, ERROR, LOAD_ERROR

CHORD, CHORD_STDS, LONGEST_CHORD = (
    0.02,
    0.45,
    0.2,
)  # half the span of SOC over which the voltage's slope is taken
SLIP = 0.002  # of SOC, by which the OCV may lie beside the cell's
# Where the OCV's slope is under FLAT, history sets the voltage: by so many V, and so many times the hysteresis.
FLAT, PLATEAU, PLATEAU_GAP = 0.25, 0.004, 1.2
NEAR_EMPTY, EMPTY = (
    3.0,
    0.15,
)  # The load's error grows by so many times its size, within so much SOC of empty.
LOAD_TIME, LOAD_REACH = 7000.0, 1.0  # s, and SOC, in which the load's error fades by 1/e
MISMATCH = 1.5  # the share of a joint resistance's departure from the model that counts as the load's error too
UNSETTLED = 3.5  # times the model's usual error, where the cell's past is not known
SCATTER = 1.0  # times the innovations' own size, by which they count as noise
QUICK_LOAD = 0.2  # the share of the overpotential that is in doubt from sample to sample
SMOOTHING = 60.0  # s over which the overpotential and the innovation are averaged
FOLLOWING = 0.0006  # 1/s at which the model's error takes up a lasting innovation

HISTORY = 1500.0  # s of earlier load that are allowed for
EARLIER, BRANCH = (
    0.6,
    1.5,
)  # deviations of that load in C, and of the branch of hysteresis that it has left, -1 to 1
OUTLOOK = 400.0  # s of the first load that tell what the earlier one was like
ALIKE, SAME_BRANCH = (
    0.25,
    0.12,
)  # deviations of the earlier load and branch from those of the outlook
IDLE, PAUSE = (
    0.2,
    300.0,
)  # Without a current in the first sample, this share applies, as it is after so many s.
RESTED_BRANCH = 0.25  # the deviation of the branch then
ROOM = 0.12  # of SOC. Nearer to full there was less room for an earlier discharge, and nearer to empty for a charge.
FULL = 0.003  # the deviation of a first SOC that seems beyond full


class CircuitSteps(Steps):
    """The voltage's error has two lasting parts: ``model_error`` in V, and ``load_error`` times the overpotential.

    A cell that is found under load has lagging states, worth several percent of SOC. They are tied to two unknowns,
    the earlier load and its branch, for which the load of the next minutes serves as a measurement.
    """

    hidden = (EARLIER_LOAD, EARLIER_BRANCH, LOAD_ERROR)
    reach, growth = 0.06, 0.55

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.m.add(slope=1, overpotential=1, drop=1, lean=1, age=1)

    def body(self) -> list[Statement]:
        m = self.m
        lean = m.lean + (1 - m.skipped) * ca.fmin(m.dt / SMOOTHING, 0.3) * (m.innovation - m.lean)
        return [*super().body(), Set(lean=lean, age=m.age + m.usable * (m.dt + 1e-6))]

    def at(self, soc: Any) -> ca.SX:
        """The model's voltage with this SOC, and all else as it is."""
        return self.system.output(
            "voltage", self.m.mean + self.system.direction * (soc - self.system.soc)
        )

    def gauge(self) -> list[Statement]:
        """A fitted OCV has ripples that its cell lacks, so the slope is a chord's, and nearer the flatter side's."""
        m, system, soc = self.m, self.system, self.system.soc
        span = ca.fmin(CHORD + CHORD_STDS * ca.norm_2(self.belief.root[0, :]), LONGEST_CHORD)
        ends = (
            ca.fmin(ca.fmax(soc - span, -0.02), soc - 0.005),
            ca.fmax(ca.fmin(soc + span, 1.02), soc + 0.005),
        )
        below, above = (ca.fmax((self.at(end) - self.at(soc)) / (end - soc), 1e-3) for end in ends)
        slope = (below + above) / 2 * (4 * below * above / (below + above) ** 2) ** 0.6
        kept = ca.exp(-m.dt / SMOOTHING) * (
            m.age > 0
        )  # A slope that follows the current would feign information.
        slope = slope ** (1 - kept) * ca.fmax(m.slope, 1e-3) ** kept
        plateau = ca.hypot(PLATEAU, PLATEAU_GAP * m.half_gap) * ca.exp(-slope / FLAT)
        parts = m.errors[0] * system.residual, m.errors[2], SLIP * slope, plateau
        return [
            Set(
                slope=slope,
                spread=ca.norm_2(ca.vertcat(*parts)),
                overpotential=system.overpotential(m.mean),
            )
        ]

    def search(self) -> list[Statement]:
        return [*super().search(), *self.gauge()]

    def predict(self, dt: ca.SX) -> Set:
        m = self.m
        return Set(
            **super().predict(dt).values,
            drop=m.drop + (m.drop - m.overpotential) * ca.expm1(-dt / SMOOTHING),
        )

    def fadings(self, dt: ca.SX) -> dict[str, tuple[ca.SX, ca.SX]]:
        left = ca.exp(
            -dt / LOAD_TIME - ca.fabs(self.m.flow) * dt / (3600 * self.m.capacity * LOAD_REACH)
        )
        return super().fadings(dt) | {LOAD_ERROR: (left, ca.SX(1))}

    def wander(self, dt: ca.SX) -> ca.SX:
        """The SOC, the capacity and the resistance wander with use, and not at rest."""
        m, variances = self.m, super().wander(dt)
        use = ca.fabs(m.flow) / m.capacity
        variances[0] += m.drift[0] ** 2 * dt * (use - 1)
        variances[self.columns[ERROR]] += FOLLOWING * ca.fmin(dt, SMOOTHING) * m.lean**2
        for name in self.columns.keys() & {"capacity", "resistance_factor"}:
            variances[self.columns[name]] *= use
        return variances

    @property
    def load_spread(self) -> ca.SX:
        """The size of the load's error, in V."""
        share = ca.hypot(
            self.m.errors[1],
            MISMATCH * (self.system.extra("resistance_factor", self.m.mean, 1) - 1),
        )
        return share * (1 + NEAR_EMPTY * ca.exp(-ca.fmax(self.system.soc, 0) / EMPTY)) * self.m.drop

    def voltage(self, states: ca.SX) -> ca.SX:
        return super().voltage(states) + self.system.extra(LOAD_ERROR, states) * self.load_spread

    def expected(self) -> Image:
        if self.transform is not kalman.linearised:
            return super().expected()
        voltage = self.voltage(self.m.mean)
        slopes = ca.horzcat(self.m.slope, ca.jacobian(voltage, self.m.mean[1:]))
        return Image(voltage, slopes @ self.belief.root, ca.SX(1, 0))

    def explicable(self, variance: ca.SX) -> ca.SX:
        """A tenth of SOC, half the overpotential and the usual errors. The variance grows with the misfit."""
        m = self.m
        return 0.1 * m.slope + ca.fabs(m.overpotential) / 2 + OUTLIER * (m.spread + m.voltage_noise)

    def unknown(self) -> ca.SX:
        """At the first sample, also what an earlier load may have left."""
        m, system, rate = self.m, self.system, self.m.current / self.m.capacity
        lagging = system.advanced(m.mean, m.capacity, HISTORY) - system.advanced(m.mean, 0, HISTORY)
        lagging[0], lagging[system.unknowns :] = 0, 0
        branch = ca.SX(system.size, 1)
        if rows := system.dae.slices.get("hysteresis"):
            branch[rows], lagging[rows] = lagging[rows], 0

        def room(end: float, inside: float) -> ca.SX:
            return ca.fmin(
                ca.fmax((self.at(end) - m.voltage) / (self.at(end) - self.at(inside) + 1e-6), 0), 1
            )

        possible, first = (
            room(1, 1 - ROOM) * ca.if_else(rate < 0, room(ROOM, 2 * ROOM), 1),
            m.age == 0,
        )
        flowing = rate**2 / (rate**2 + 0.1**2)
        loaded = possible * (IDLE + (1 - IDLE) * flowing)
        paused = system.advanced(m.mean + lagging, 0, PAUSE) - system.advanced(m.mean, 0, PAUSE)
        lagging = possible * (flowing * lagging + (1 - flowing) * IDLE * paused)
        load, side, error = (
            self.shapes[:, self.columns[name]] for name in (EARLIER_LOAD, EARLIER_BRANCH, ERROR)
        )
        rested = error * RESTED_BRANCH * possible * (1 - loaded) * ca.sum1(branch)
        history = ca.horzcat(EARLIER * (load + lagging), BRANCH * (side + loaded * branch), rested)
        return ca.horzcat(
            system.direction * ca.sqrt(m.doubt), error * m.spread * UNSETTLED, first * history
        )

    def measurements(self) -> list[Measurement]:
        m, system = self.m, self.system
        dilution = ca.if_else(
            m.usable, OUTLOOK / (m.dt + 1e-9) * (1 + (m.age / OUTLOOK) ** 2), ca.inf
        )
        side = ca.tanh(10 * system.extra(EARLIER_LOAD, m.mean))
        return [
            (lambda x: system.extra(EARLIER_LOAD, x), m.current / m.capacity, ALIKE**2 * dilution),
            (lambda x: system.extra(EARLIER_BRANCH, x), side, SAME_BRANCH**2 * dilution),
            (
                lambda x: x[0],
                1,
                ca.if_else(system.soc > 1, FULL**2 * (1 + (m.age / SMOOTHING) ** 4), ca.inf),
            ),
        ]

    def _white_variance(self) -> ca.SX:
        """The last term is for a voltage that was read a little before or after the current."""
        m = self.m
        quick = m.spread**2 + (QUICK_LOAD * m.overpotential) ** 2 + SCATTER**2 * m.scatter
        samples = ca.if_else(m.age == 0, 10, m.quick_time / (m.dt + 1e-3))
        return m.voltage_noise**2 + quick * samples + (0.5 * m.jump * m.resistance) ** 2
