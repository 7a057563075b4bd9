"""The add-on that allows for a load before a circuit's first sample."""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from celltruth.observers.add_ons.base import AddOn, StepContext
from celltruth.observers.screening import clip

STATE = "earlier_load"

# This voltage, in V, prevents a division by zero.
_SMALLEST_VOLTAGE = 1e-6


@dataclass(frozen=True)
class StartUnderLoad(AddOn):
    """Ties the circuit's lagging states to one unknown: the C-rate c of the earlier load.

    A cell that is found under load has charged RC pairs and diffusion lags. They are worth several
    percent of the state of charge (SOC). If the first sample has the C-rate r, the first search for
    the SOC adds to the covariance

        lagging states = c * (their values after ``history`` at 1C) * room * r² / (r² + load_rate²)

    The room goes from 0 to 1. A cell whose voltage is near full cannot have been discharged for
    long, and one that is charging near empty cannot have been charged for long.

    Attributes:
        history: The duration of the earlier load, in s.
        load_std: The standard deviation of c.
        load_rate: The C-rate from which a current counts as a load.
        headroom: The SOC over which the room grows from 0 to 1.
    """

    history: float = 1500.0
    load_std: float = 0.6
    load_rate: float = 0.1
    headroom: float = 0.12

    states: ClassVar = {STATE: 0.0}

    def search_uncertainty(self, context: StepContext) -> list[ca.SX]:
        space = context.space
        c_rate = context.sample.current / space.capacity
        under_load = c_rate**2 / (c_rate**2 + self.load_rate**2)
        lagging = self._lagging(context) * self._room(context) * under_load
        column = self.load_std * (space.direction(STATE) + lagging)
        is_first_sample = context.elapsed == 0
        return [ca.if_else(is_first_sample, column, 0)]

    def _lagging(self, context: StepContext) -> ca.SX:
        """Return what a discharge at 1C leaves in the lagging states."""
        space = context.space
        loaded = space.advanced(space.mean, space.capacity, self.history)
        change = loaded - space.advanced(space.mean, 0, self.history)

        lagging = ca.SX(space.layout.size, 1)
        for name, rows in space.dae.slices.items():
            if name not in ("soc", "hysteresis"):
                lagging[rows] = change[rows]
        return lagging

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
