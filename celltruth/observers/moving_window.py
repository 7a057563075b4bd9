"""The state-of-charge (SOC) window of a cell whose lithium or active material a filter estimates.

The equations are those of ``cells/balance.py``. After each sample, Newton's method solves them at
the empty and at the full voltage. It starts from the last solution, so one iteration is usual.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from celltruth.cells.balance import BalanceEquations, sites
from celltruth.cells.cell import Cell
from celltruth.cells.parameters import SIDES
from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Set, Statement, When, While
from celltruth.observers.recursion import BlockValues, MemoryPlan
from celltruth.observers.screening import clip
from celltruth.physics.window import EMPTY, FULL

_MAX_ITERATIONS = 60
# The solution is found when no stoichiometry changes by more than this fraction of its distance
# from 0 or 1. One iteration changes none by more than the second fraction.
_TOLERANCE = 1e-3
_LARGEST_CHANGE = 0.5
# A stoichiometry stays this far from 0 and 1.
_MARGIN = 1e-7
# A window that is less than this fraction of the lithium inventory is no solution.
_NARROWEST = 0.05


class CellEstimate(NamedTuple):
    """The cell that a state vector stands for, and the lithium in its particles in mol."""

    cell: Cell
    lithium: ca.SX


class MovingWindow:
    """The window's ends, kept in a filter's memory.

    Args:
        plan: The filter's memory.
        phase_count: The number of phases in both electrodes together.
        mean: The estimate of the states.
        cell_of: A function from a state vector to its cell.

    Attributes:
        ends: The lithium in the negative electrode at SOC 0 and 1 in mol, by parameter name.
        failed: 1 while the estimated cell has no window. The last one that was found then stays.
    """

    def __init__(
        self,
        plan: MemoryPlan,
        phase_count: int,
        mean: ca.SX,
        cell_of: Callable[[ca.SX], CellEstimate],
    ) -> None:
        self._mean = mean
        self._cell_of = cell_of
        # These hold the stoichiometry of every phase at SOC 0, and then at SOC 1.
        self._solution = plan.variable("window_solution", 2 * phase_count)
        self._trial = plan.variable("window_trial", 2 * phase_count)
        self._change = plan.variable("window_change")
        self._iterations = plan.variable("window_iterations")
        self.failed = plan.variable("window_failed")
        self.ends = _by_name(plan.variable("window_ends", 2))

    @staticmethod
    def first_values(cell: Cell) -> BlockValues:
        balance = cell.balance
        ends = [balance.stoichiometries(soc) for soc in (0, 1)]
        solution = np.concatenate([end[side] for end in ends for side in SIDES])
        return {"window_solution": solution, "window_ends": [balance.empty, balance.full]}

    def solve(self) -> list[Statement]:
        """Return the statements that move the window to the present estimate."""
        trial, estimate = self._trial, self._cell_of(self._mean)
        step = self._newton_step(trial, self._residuals(trial, estimate), estimate)
        change = ca.mmax(ca.fabs(step) / ca.fmin(trial, 1 - trial))
        damping = ca.fmin(_LARGEST_CHANGE / change, 1)
        iterate = Set(
            window_trial=clip(trial + damping * step, _MARGIN, 1 - _MARGIN),
            window_change=change,
            window_iterations=self._iterations + 1,
        )
        goes_on = ca.logic_and(self._change > _TOLERANCE, self._iterations < _MAX_ITERATIONS)

        ends = self._negative_lithium(trial, estimate.cell)
        is_wide = ends[1] - ends[0] > _NARROWEST * estimate.lithium
        is_solved = ca.logic_and(self._change <= _TOLERANCE, is_wide)
        return [
            Set(window_trial=self._solution, window_change=1, window_iterations=0, window_failed=1),
            While(goes_on, iterate),
            When(is_solved, Set(window_solution=trial, window_ends=ends, window_failed=0)),
        ]

    def linearized_ends(self, x: ca.SX) -> dict[str, ca.SX]:
        """Return ``ends`` for states near the mean, so that the reports can differentiate them."""
        solution = self._solution
        at_mean, at_x = self._cell_of(self._mean), self._cell_of(x)
        residuals = self._residuals(solution, at_x) - self._residuals(solution, at_mean)
        moved = solution + self._newton_step(solution, residuals, at_mean)
        before = self._negative_lithium(solution, at_mean.cell)
        after = self._negative_lithium(moved, at_x.cell)
        return _by_name(stack(self.ends.values()) + (after - before))

    def _newton_step(self, point: ca.SX, residuals: ca.SX, estimate: CellEstimate) -> ca.SX:
        jacobian = ca.jacobian(self._residuals(point, estimate), point)
        return -ca.solve(jacobian, residuals)

    @staticmethod
    def _residuals(stoichiometries: ca.SX, estimate: CellEstimate) -> ca.SX:
        """Return the residuals of both ends.

        Every phase has an unknown of its own, so that none can leave the range from 0 to 1 when
        the lithium changes. The lithium's balance is therefore one more equation.
        """
        cell = estimate.cell
        present_sites = {side: sites(cell, side) for side in SIDES}
        all_sites = stack([*present_sites["negative"], *present_sites["positive"]])
        ends = ca.vertsplit(stoichiometries, all_sites.numel())

        residuals = []
        for x, voltage in zip(ends, (cell.empty_voltage, cell.full_voltage), strict=True):
            lithium = ca.dot(all_sites, x)
            equations = BalanceEquations(cell, present_sites, lithium)
            residuals += equations.residuals(ca.vertsplit(x)[:-1], voltage)
            residuals.append((lithium - estimate.lithium) / ca.sum1(all_sites))
        return stack(residuals)

    @staticmethod
    def _negative_lithium(stoichiometries: ca.SX, cell: Cell) -> ca.SX:
        negative_sites = stack(sites(cell, "negative"))
        ends = ca.vertsplit(stoichiometries, stoichiometries.numel() // 2)
        return stack(ca.dot(negative_sites, x[: negative_sites.numel()]) for x in ends)


def _by_name(ends: ca.SX) -> dict[str, ca.SX]:
    return {EMPTY: ends[0], FULL: ends[1]}
