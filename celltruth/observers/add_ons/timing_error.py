"""The add-on that allows for a voltage that was read a little before or after the current."""

from dataclasses import dataclass

import casadi as ca

from celltruth.observers.add_ons.base import AddOn, StepContext


@dataclass(frozen=True)
class TimingError(AddOn):
    """Trusts the voltage less where the current jumps.

    R grows by (fraction * resistance * change of the current)².

    Attributes:
        resistance: The circuit's series resistance, in ohm.
        fraction: The fraction of the jump that the voltage may have missed.
    """

    resistance: float
    fraction: float = 0.5

    def voltage_variance(self, context: StepContext) -> ca.SX:
        return (self.fraction * self.resistance * context.sample.current_change) ** 2
