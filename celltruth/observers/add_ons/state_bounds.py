"""The add-on that keeps the states possible."""

from dataclasses import dataclass

import casadi as ca

from celltruth.observers.add_ons.base import AddOn, StepContext


@dataclass(frozen=True)
class StateBounds(AddOn):
    """Projects the states into the model's bounds after each prediction and update.

    With d the change of the states with the state of charge, x becomes x + a d, for the smallest
    a that makes it possible. See ``StateSpace.within_bounds``.
    """

    def constrain(self, context: StepContext, x: ca.SX) -> ca.SX:
        return context.space.within_bounds(x)
