"""A DAE in discrete time, as arithmetic without loops that a filter can differentiate."""

from typing import Any

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import stack
from celltruth.solver.dae import DAE
from celltruth.solver.lu import LU
from celltruth.solver.sdirk import GAMMA

MARGIN = 1e-6  # The equations are never read closer than this to a state's bounds.


class Dynamics:
    """A point is one column: the DAE's states, algebraic unknowns, inputs and parameters.

    With ``exponential`` each rate is taken as linear in its own state, which is exact over any time for a circuit
    of constant elements. Otherwise a step is linearly implicit, and should be short.
    """

    def __init__(self, dae: DAE, exponential: bool) -> None:
        self.dae, self.exponential = dae, exponential
        self.states, self.size = dae.x.numel(), dae.x.numel() + dae.z.numel()
        bounds = [each.bounds for each in dae.states.values() for _ in range(each.symbol.numel())]
        self.bounds = {k: bound for k, bound in enumerate(bounds) if np.isfinite(bound).any()}
        point, equations = (
            stack([dae.x, dae.z, *dae.inputs.values(), dae.p]),
            ca.vertcat(dae.rates, dae.residuals),
        )
        self._equations = ca.Function("equations", [point], [equations])
        self._slopes = ca.Function("slopes", [point], [ca.jacobian(equations, point[: self.size])])
        self._outputs = {
            name: ca.Function("output", [point], [value]) for name, value in dae.outputs.items()
        }

    def inside(self, point: ca.SX, margin: float = MARGIN) -> ca.SX:
        values = point.nonzeros()
        for k, (low, high) in self.bounds.items():
            values[k] = ca.fmin(ca.fmax(values[k], low + margin), high - margin)
        return ca.vertcat(*values)

    def output(self, name: str, point: ca.SX) -> ca.SX:
        return self._outputs[name](self.inside(point))

    def advanced(self, point: ca.SX, dt: Any, anchor: ca.SX) -> ca.SX:
        """The unknowns after ``dt`` s. An implicit step takes its Jacobian at ``anchor``, which all points share."""
        start, rest = point[: self.size], point[self.size :]
        if self.exponential:
            changes = self._equations(point).nonzeros()
            for k, slope in enumerate(ca.vertsplit(ca.diag(self._slopes(point)))):
                decay = ca.fmin(slope * dt, -1e-12)
                changes[k] *= dt if slope.is_zero() else dt * (ca.expm1(decay) / decay)
            return start + stack(changes)

        # The two stages of ``engine.sdirk``, with one Newton iteration each.
        is_state = ca.sparsify(ca.DM(np.arange(self.size) < self.states))
        weights = ca.diag(
            stack([ca.repmat(GAMMA * dt, self.states), ca.DM.ones(self.size - self.states)])
        )
        factors = LU(ca.diag(is_state) - weights @ self._slopes(self.inside(anchor)))

        def stage(base: ca.SX, guess: ca.SX) -> ca.SX:
            equations = self._equations(self.inside(ca.vertcat(guess, rest)))
            return guess - factors.solve(is_state * (guess - base) - weights @ equations)

        first = stage(start, start)
        return stage(start + (1 - GAMMA) / GAMMA * (first - start), first)

    def imbalance(self, point: ca.SX) -> ca.SX:
        """The sum of the algebraic equations' squared residuals."""
        return ca.sumsqr(self._equations(self.inside(point))[self.states :])

    def newton_step(self, point: ca.SX) -> ca.SX:
        """The change of the algebraic unknowns that would balance their equations if those were linear."""
        point, count = self.inside(point), self.states
        return -LU(self._slopes(point)[count:, count:]).solve(self._equations(point)[count:])
