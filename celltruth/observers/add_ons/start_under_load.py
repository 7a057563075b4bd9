"""The add-on that allows for a load before a circuit's first sample."""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from celltruth.observers.add_ons.base import AddOn, StepContext
from celltruth.observers.screening import clip

LOAD = "earlier_load"
BRANCH = "earlier_branch"

# This voltage, in V, prevents a division by zero.
_SMALLEST_VOLTAGE = 1e-6


@dataclass(frozen=True)
class StartUnderLoad(AddOn):
    """Ties the circuit's lagging states to two unknowns: the earlier load and its branch.

    A cell that is found under load has charged RC pairs, diffusion lags and hysteresis. They are
    worth several percent of the state of charge (SOC). The state c is the earlier C-rate, and the
    state b is the hysteresis branch that it has left, from -1 to 1. At the first search for the
    SOC, they enter the covariance as

        lagging states = c * (their values after ``history`` at 1C)
        hysteresis = b * (its value after that time)

    Both count only as far as the first sample is under load, and as its voltage shows that the
    cell had room for an earlier load. A hysteresis that follows a smoothed current, as a fitted
    circuit's does, is not tied to b: it does not move within the one step that is taken here.

    Attributes:
        history: The duration of the earlier load, in s.
        load_std: The standard deviation of c, as a C-rate.
        branch_std: The standard deviation of b.
        load_rate: The C-rate from which a current counts as a load.
        headroom: Within this SOC of full, the cell had less room for an earlier discharge. The
            same holds for a charge near empty.
    """

    history: float = 1500.0
    load_std: float = 0.6
    branch_std: float = 1.5
    load_rate: float = 0.1
    headroom: float = 0.12

    states: ClassVar = {LOAD: 0.0, BRANCH: 0.0}

    def search_uncertainty(self, context: StepContext) -> list[ca.SX]:
        space = context.space
        c_rate = context.sample.current / space.capacity
        under_load = c_rate**2 / (c_rate**2 + self.load_rate**2)  # It lies between 0 and 1.
        weight = under_load * self._room(context)

        lagging, hysteresis = self._left_by_load(context)
        columns = [
            self.load_std * (space.direction(LOAD) + weight * lagging),
            self.branch_std * (space.direction(BRANCH) + weight * hysteresis),
        ]
        is_first_sample = context.elapsed == 0
        return [ca.if_else(is_first_sample, column, 0) for column in columns]

    def _left_by_load(self, context: StepContext) -> tuple[ca.SX, ca.SX]:
        """Return what a discharge at 1C leaves in the lagging states, and in the hysteresis."""
        space = context.space
        loaded = space.advanced(space.mean, space.capacity, self.history)
        change = loaded - space.advanced(space.mean, 0, self.history)

        lagging = ca.SX(space.layout.size, 1)
        hysteresis = ca.SX(space.layout.size, 1)
        for name, rows in space.dae.slices.items():
            if name == "hysteresis":
                hysteresis[rows] = change[rows]
            elif name != "soc":
                lagging[rows] = change[rows]
        return lagging, hysteresis

    def _room(self, context: StepContext) -> ca.SX:
        """Return how much room the cell had for an earlier load, from 0 to 1, by its voltage."""
        below_full = _voltage_fraction(context, 1, 1 - self.headroom)
        above_empty = _voltage_fraction(context, self.headroom, 2 * self.headroom)
        return below_full * ca.if_else(context.sample.current < 0, above_empty, 1)


def _voltage_fraction(context: StepContext, from_soc: float, to_soc: float) -> ca.SX:
    """Return how far the measured voltage has gone between those of two SOCs, from 0 to 1."""
    space = context.space
    first, last = (space.output("voltage", space.at_soc(soc)) for soc in (from_soc, to_soc))
    return clip((first - context.sample.voltage) / (first - last + _SMALLEST_VOLTAGE), 0, 1)
