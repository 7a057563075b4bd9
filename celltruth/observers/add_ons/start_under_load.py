"""The add-on that allows for a load before a circuit's first sample."""

from dataclasses import dataclass
from typing import ClassVar

import casadi as ca

from celltruth.observers.add_ons import model_error
from celltruth.observers.add_ons.base import AddOn, Measurement, StepContext
from celltruth.observers.screening import clip

LOAD = "earlier_load"
BRANCH = "earlier_branch"

# These prevent divisions by zero. The first is in s, and the second in V.
_SHORTEST_INTERVAL = 1e-9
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

    The load of the first minutes then serves as a measurement of c, and tanh(c / load_rate) as
    one of b. At the time t, a standard deviation s gives R = s² outlook / dt (1 + (t / outlook)²).

    Attributes:
        history: The duration of the earlier load, in s.
        load_std: The standard deviation of c, as a C-rate.
        branch_std: The standard deviation of b.
        outlook: The time for which the first load tells what the earlier one was like, in s.
        load_difference: The standard deviation of c about that first load, as a C-rate.
        branch_difference: The standard deviation of b about the branch of c.
        load_rate: The C-rate from which a current counts as a load.
        idle_fraction: The fraction of the earlier load that is assumed if the first sample is at
            rest.
        pause: The duration of the rest that is then assumed, in s.
        rested_branch_std: The standard deviation of the branch of a rested cell. It goes into the
            state of ``ModelError``.
        headroom: Within this SOC of full, the cell had less room for an earlier discharge. The
            same holds for a charge near empty.
    """

    history: float = 1500.0
    load_std: float = 0.6
    branch_std: float = 1.5
    outlook: float = 400.0
    load_difference: float = 0.25
    branch_difference: float = 0.12
    load_rate: float = 0.1
    idle_fraction: float = 0.2
    pause: float = 300.0
    rested_branch_std: float = 0.25
    headroom: float = 0.12

    states: ClassVar = {LOAD: 0.0, BRANCH: 0.0}

    def search_uncertainty(self, context: StepContext) -> list[ca.SX]:
        space = context.space
        lagging, hysteresis = self._left_by_load(context)
        paused = space.advanced(space.mean + lagging, 0, self.pause)
        lagging_after_pause = paused - space.advanced(space.mean, 0, self.pause)

        c_rate = context.sample.current / space.capacity
        under_load = c_rate**2 / (c_rate**2 + self.load_rate**2)  # From 0 to 1.
        idle = (1 - under_load) * self.idle_fraction
        room = self._room(context)

        lagging = room * (under_load * lagging + idle * lagging_after_pause)
        on_branch = room * (under_load + idle)
        columns = [
            self.load_std * (space.direction(LOAD) + lagging),
            self.branch_std * (space.direction(BRANCH) + on_branch * hysteresis),
        ]
        if model_error.STATE in space.layout.extras:
            rested_std = self.rested_branch_std * room * (1 - on_branch) * ca.sum1(hysteresis)
            columns.append(space.direction(model_error.STATE) * rested_std)
        is_first_sample = context.elapsed == 0
        return [ca.if_else(is_first_sample, column, 0) for column in columns]

    def measurements(self, context: StepContext) -> list[Measurement]:
        space, sample = context.space, context.sample
        samples_in_outlook = self.outlook / (sample.dt + _SHORTEST_INTERVAL)
        fading = 1 + (context.elapsed / self.outlook) ** 2
        dilution = ca.if_else(sample.usable, samples_in_outlook * fading, ca.inf)

        load_row, branch_row = space.layout.row(LOAD), space.layout.row(BRANCH)
        c_rate = sample.current / space.capacity
        branch = ca.tanh(space.mean[load_row] / self.load_rate)
        return [
            Measurement(lambda x: x[load_row], c_rate, self.load_difference**2 * dilution),
            Measurement(lambda x: x[branch_row], branch, self.branch_difference**2 * dilution),
        ]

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
