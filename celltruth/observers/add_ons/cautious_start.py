"""The add-on that trusts the voltage less at the start."""

from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.routine import Statement
from celltruth.observers.add_ons.base import AddOn, StepContext, Variable


@dataclass(frozen=True)
class CautiousStart(AddOn):
    """Adds noise to the voltage at the start: at the time t, R grows by (std exp(-t / duration))².

    That stops a filter on both electrodes from converging to the wrong bend of the open-circuit
    voltage.

    Attributes:
        std: The standard deviation of the added noise at the start, in V.
        duration: The time in which it fades by 1/e, in s.
        longest_interval: The most that one sample counts for, in s.
    """

    std: float = 0.05
    duration: float = 200.0
    longest_interval: float = 30.0

    elapsed = Variable()  # In s.

    def before_predict(self, context: StepContext) -> list[Statement]:
        sample = context.sample
        interval = ca.if_else(sample.usable, ca.fmin(sample.dt, self.longest_interval), 0)
        return [self.assign(elapsed=self.elapsed + interval)]

    def voltage_variance(self, context: StepContext) -> ca.SX:
        return (self.std * ca.exp(-self.elapsed / self.duration)) ** 2
