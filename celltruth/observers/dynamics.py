"""A model's differential-algebraic equations (DAE) in discrete time.

A step has no loops, so that a filter can differentiate it. A point is one column: the DAE's
states, algebraic unknowns, inputs and parameters.
"""

import functools
from abc import ABC, abstractmethod
from typing import ClassVar

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import Expression, stack
from celltruth.compiler.fields import total_of_rows
from celltruth.observers.screening import clip
from celltruth.solver.band_lu import BandLU
from celltruth.solver.dae import DAE
from celltruth.solver.jacobian import jacobian
from celltruth.solver.sdirk import GAMMA

# The equations are never evaluated closer than this to a state's bounds.
BOUND_MARGIN = 1e-6
# An exponent of at least this size keeps (exp(a) - 1) / a finite.
_SMALLEST_EXPONENT = 1e-12


class Dynamics(ABC):
    """The DAE as functions of a point.

    Attributes:
        state_count: The number of differential states.
        size: The number of unknowns: those states, and then the algebraic unknowns.
        spans: The span of each unknown that is a field, and None for the others.
        bounds: The lowest and highest value of each bounded state, by its row.
        longest_step: The longest time for which ``advanced`` is accurate, in s, if it has one.
    """

    longest_step: ClassVar[float | None] = None

    def __init__(self, dae: DAE) -> None:
        self.state_count = dae.x.numel()
        self.size = dae.x.numel() + dae.z.numel()
        self.spans = dae.spans
        self.bounds: dict[int, tuple[float, float]] = {}
        for name, state in dae.states.items():
            if np.isfinite(state.bounds).any():
                self.bounds |= dict.fromkeys(range(self.size)[dae.rows[name]], state.bounds)

        self._point = point = stack([dae.x, dae.z, *dae.inputs.values(), dae.p])
        equations = ca.vertcat(dae.rates, dae.residuals)
        self._equations = ca.Function("equations", [point], [equations])
        self._outputs = {
            name: ca.Function("output", [point], [value]) for name, value in dae.outputs.items()
        }

    @abstractmethod
    def advanced(self, point: ca.SX, dt: Expression, anchor: ca.SX) -> ca.SX:
        """Return the unknowns after ``dt`` seconds.

        ``anchor`` is a point nearby, such as the mean of several sigma points. All of them can
        share its Jacobian.
        """

    def clipped(self, point: ca.SX, margin: float = BOUND_MARGIN) -> ca.SX:
        """Return the point with each state at least ``margin`` inside its bounds."""
        values = point.nonzeros()
        for row, (low, high) in self.bounds.items():
            values[row] = clip(values[row], low + margin, high - margin)
        return ca.vertcat(*values)

    def output(self, name: str, point: ca.SX) -> ca.SX:
        return self._outputs[name](self.clipped(point))

    def squared_residuals(self, point: ca.SX) -> ca.SX:
        """Return the sum of the squared residuals of the algebraic equations."""
        residuals = self._equations(self.clipped(point))[self.state_count :]
        return total_of_rows(residuals**2, self.spans[self.state_count :])

    def newton_step(self, point: ca.SX) -> ca.SX:
        """Return the change of the algebraic unknowns that Newton's method asks for."""
        algebraic = slice(self.state_count, self.size)
        residuals = self._equations(self._point)[algebraic]
        factors = BandLU(jacobian(residuals, self._point[algebraic], self.spans[algebraic]))
        return -ca.substitute(factors.solve(residuals), self._point, self.clipped(point))


class ExponentialDynamics(Dynamics):
    """Takes each rate as linear in its own state.

    For a circuit of constant elements, that is exact over any time.
    """

    def advanced(self, point: ca.SX, dt: Expression, anchor: ca.SX) -> ca.SX:
        rates = self._equations(point).nonzeros()
        diagonal = ca.diag(ca.jacobian(self._equations(self._point), self._point[: self.size]))
        slopes = ca.vertsplit(ca.substitute(diagonal, self._point, point))
        changes = []
        for rate, slope in zip(rates, slopes, strict=True):
            if slope.is_zero():
                changes.append(rate * dt)
            else:
                exponent = ca.fmin(slope * dt, -_SMALLEST_EXPONENT)
                changes.append(rate * (dt * (ca.expm1(exponent) / exponent)))
        return point[: self.size] + stack(changes)


class ImplicitDynamics(Dynamics):
    """Takes the two stages of ``solver.sdirk``, with one Newton iteration each."""

    longest_step = 5.0

    def advanced(self, point: ca.SX, dt: Expression, anchor: ca.SX) -> ca.SX:
        return self._step(point, dt, self.clipped(anchor))

    @functools.cached_property
    def _step(self) -> ca.Function:
        anchor, dt = self._point, ca.SX.sym("dt")
        point = ca.SX.sym("point", anchor.numel())
        start, inputs_and_parameters = point[: self.size], point[self.size :]
        is_state = ca.DM(np.arange(self.size) < self.state_count)
        weights = stack(
            [ca.repmat(GAMMA * dt, self.state_count), ca.DM.ones(self.size - self.state_count)]
        )
        at_anchor = is_state * anchor[: self.size] - weights * self._equations(anchor)
        factors = BandLU(jacobian(at_anchor, anchor[: self.size], self.spans))

        def stage(base: ca.SX, guess: ca.SX) -> ca.SX:
            equations = self._equations(self.clipped(ca.vertcat(guess, inputs_and_parameters)))
            return guess - factors.solve(is_state * (guess - base) - weights * equations)

        first = stage(start, start)
        second = stage(start + (1 - GAMMA) / GAMMA * (first - start), first)
        return ca.Function("step", [point, dt, anchor], [second])
