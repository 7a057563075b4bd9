"""The add-on that recognises a cell that starts full."""

from dataclasses import dataclass

import casadi as ca

from celltruth.observers.add_ons.base import AddOn, Measurement, StepContext


@dataclass(frozen=True)
class FullCharge(AddOn):
    """Takes an early state of charge (SOC) above 1 as a measurement that the SOC is 1.

    Clipping would move the SOC alone. A measurement also corrects the states that are correlated
    with it. At the time t, its variance is R = std² (1 + (t / duration)⁴).

    Attributes:
        std: The standard deviation of that measurement at the start.
        duration: The time for which it counts, in s.
    """

    std: float = 0.003
    duration: float = 60.0

    def measurements(self, context: StepContext) -> list[Measurement]:
        space = context.space
        variance = self.std**2 * (1 + (context.elapsed / self.duration) ** 4)
        R = ca.if_else(space.soc > 1, variance, ca.inf)
        return [Measurement(lambda x: space.output("soc", x), 1.0, R)]
