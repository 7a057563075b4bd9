"""The add-on that tracks the relative error of a circuit's overpotential."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from celltruth.compiler.routine import Set, Statement
from celltruth.observers.add_ons.base import AddOn, StepContext, Variable

STATE = "load_error"


@dataclass(frozen=True)
class LoadError(AddOn):
    """Adds to the voltage an error that grows with the load and vanishes at rest.

    Its state u is a first-order Gauss-Markov process of variance 1. In a step that passes the
    state of charge (SOC) s,

        u = a u + w        a = exp(-dt / fading_time - |s| / fading_soc)
        error = u * size * mean overpotential
        size² = fraction² + (mismatch_factor (resistance_factor - 1))²

    Attributes:
        fraction: The fraction of the overpotential by which the circuit errs.
        fading_time: The time in which the error fades by 1/e at rest, in s.
        fading_soc: The change of SOC over which it fades by 1/e.
        averaging_time: The time over which the overpotential is averaged, in s.
        mismatch_factor: How much of a joint resistance's departure from the model counts as error.
    """

    fraction: float
    fading_time: float = 7000.0
    fading_soc: float = 1.0
    averaging_time: float = 60.0
    mismatch_factor: float = 1.5

    states: ClassVar = {STATE: 1.0}
    overpotential = Variable()  # At the last sample, in V.
    mean_overpotential = Variable()  # In V.

    def transition(self, context: StepContext, x: ca.SX, dt: ca.SX) -> dict[str, ca.SX]:
        return {STATE: self._decay(context, dt) * x[context.space.layout.row(STATE)]}

    def process_noise(
        self, context: StepContext, variances: Mapping[str, ca.SX], dt: ca.SX
    ) -> dict[str, ca.SX]:
        return {STATE: 1 - self._decay(context, dt) ** 2}

    def during_predict(self, context: StepContext, dt: ca.SX) -> list[Set]:
        weight = -ca.expm1(-dt / self.averaging_time)
        change = weight * (self.overpotential - self.mean_overpotential)
        return [self.assign(mean_overpotential=self.mean_overpotential + change)]

    def assess(self, context: StepContext) -> list[Statement]:
        return [self.assign(overpotential=context.space.overpotential(context.space.mean))]

    def voltage_error(self, context: StepContext, x: ca.SX) -> ca.SX:
        space = context.space
        resistance_change = space.extra("resistance_factor", x, default=1) - 1
        size = ca.hypot(self.fraction, self.mismatch_factor * resistance_change)
        return x[space.layout.row(STATE)] * (size * self.mean_overpotential)

    def _decay(self, context: StepContext, dt: ca.SX) -> ca.SX:
        passed_soc = ca.fabs(context.sample.discharged_soc(dt))
        return ca.exp(-dt / self.fading_time - passed_soc / self.fading_soc)
