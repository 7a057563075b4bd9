"""The add-on that keeps each particle's stoichiometry in its own range."""

from dataclasses import dataclass
from typing import Self

import casadi as ca
import numpy as np

from celltruth.cells.cell import Cell
from celltruth.cells.parameters import SIDES
from celltruth.compiler.fields import largest
from celltruth.observers.add_ons.base import AddOn, StepContext
from celltruth.observers.kalman import StateFunction

# Fitted potentials run away beyond full, so a particle goes at most this state of charge further.
_OVERCHARGE = 0.01
# A stoichiometry stays this far from 0 and 1.
_MARGIN = 1e-4


@dataclass(frozen=True)
class ParticleBounds(AddOn):
    """Shifts each particle as a whole into its range, whatever the other electrode does.

    The nodes x of a particle become x + max(lowest - min(x), 0) - max(max(x) - highest, 0).
    Sigma points are shifted too, before the voltage is read at them.

    Attributes:
        lowest: The lowest stoichiometry of each phase. The negative electrode's come first.
        highest: The highest stoichiometry of each phase.
    """

    lowest: tuple[float, ...]
    highest: tuple[float, ...]

    @classmethod
    def of(cls, cell: Cell) -> Self:
        overcharged = cell.balance.stoichiometries(1 + _OVERCHARGE)
        negative, positive = overcharged["negative"], overcharged["positive"]
        lowest = np.concatenate([np.zeros_like(negative), positive])
        highest = np.concatenate([negative, np.ones_like(positive)])
        return cls(
            lowest=tuple(np.clip(lowest, _MARGIN, 1 - _MARGIN)),
            highest=tuple(np.clip(highest, _MARGIN, 1 - _MARGIN)),
        )

    def constrain(self, context: StepContext, x: ca.SX) -> ca.SX:
        space = context.space
        names = [name for side in SIDES for name in space.view.model.particle_states[side]]
        x = ca.SX(x)
        for phase, name in enumerate(names):
            rows, span = space.dae.rows[name], space.dae.states[name].span
            below = ca.fmax(self.lowest[phase] + largest(ca.mmax(-x[rows]), span), 0)
            above = ca.fmax(largest(ca.mmax(x[rows]), span) - self.highest[phase], 0)
            x[rows] = x[rows] + below - above
        return x

    def voltage_function(self, context: StepContext, h: StateFunction) -> StateFunction:
        return lambda x: h(self.constrain(context, x))
