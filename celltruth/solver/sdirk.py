"""One step of Alexander's two-stage SDIRK method (SIAM J. Numer. Anal. 14, 1977), with a correction.

The method is of second order, L-stable and stiffly accurate, and keeps no history, so a jump in the inputs costs no
restart. Let e be its distance from the first-order solution, and S the damping (1 - gamma h J)^-1 that Newton's
matrix provides. On a linear problem 2/3 (S e - S S e) is the leading term of the error, and it vanishes for very stiff
parts. Adding it keeps L-stability and every linear invariant, and cuts the error after a jump about fivefold.
"""

import math

import casadi as ca

from celltruth.compiler.routine import Memory, Set, Statement, When, While
from celltruth.solver.lu import LU
from celltruth.solver.problem import Problem

GAMMA = 1 - math.sqrt(0.5)
MAX_ITERATIONS = 10
# How many times the tolerance the correction may be, and S e, which also sees what a linear problem lacks.
CORRECTION_ALLOWED, FIRST_ORDER_ALLOWED = 2.0, 20.0
IMBALANCE = (
    0.2  # What the algebraic residuals weigh in the test of Newton's method, beside its change.
)
_UNTRIED, _DIVERGED = 1e8, 1e9


def attempt(problem: Problem, m: Memory) -> list[Statement]:
    """Statements that try a step; ``stepping`` says which blocks they read and write."""
    count = problem.dae.x.numel()
    m.add(
        base=count,
        first_order=count,
        stage_inputs=m.inputs.numel(),
        change=1,
        iterations=1,
        last_load=1,
    )
    start, stage = m.unknowns[:count], m.trial[:count]
    first_inputs = m.end_inputs - (1 - GAMMA) * m.duration * m.slope
    # Just after a jump, what diffuses moves with the root of time.
    reach = ca.if_else(m.unsettled_jump, 1 / math.sqrt(GAMMA), 1 / GAMMA)
    onward = ca.vertcat(start + reach * (stage - start), m.trial[count:])

    newton, settled = _Newton(problem, m), _settled(m, m.change)
    unsettled = ca.logic_and(
        ca.logic_not(settled), ca.logic_and(m.iterations < MAX_ITERATIONS, m.change < _DIVERGED)
    )
    first_stage = Set(
        base=start,
        trial=problem.guessed(m.unknowns, m.inputs, first_inputs, m.parameters),
        stage_inputs=first_inputs,
        change=_UNTRIED,
        iterations=0,
    )
    second_stage = Set(
        base=start + (1 - GAMMA) / GAMMA * (stage - start),
        first_order=start + 1 / GAMMA * (stage - start),
        trial=problem.guessed(onward, m.stage_inputs, m.end_inputs, m.parameters),
        stage_inputs=m.end_inputs,
        step_mean=m.trial[-1],
        change=_UNTRIED,
        iterations=0,
    )
    return [
        first_stage,
        While(unsettled, newton.iteration()),
        When(settled, second_stage, While(unsettled, newton.last_iteration())),
        Set(solved=settled, step_mean=m.step_mean + GAMMA * (m.last_load - m.step_mean)),
    ]


def _settled(m: Memory, change: ca.SX) -> ca.SX:
    """Newton's method squares the error, so the squared size of its last change is what must meet the tolerance."""
    return change <= m.tolerance * ca.if_else(m.locating, 1e-3, 1)


class _Newton:
    """One iteration on the stage equations ``x - base = gamma h f`` and ``0 = g``."""

    def __init__(self, problem: Problem, m: Memory) -> None:
        dae, size = problem.dae, m.trial.numel()
        self.m, self.count = m, dae.x.numel()
        wanted = [dae.rates, dae.residuals, dae.scales, problem.watched, problem.watched_scales]
        rates, residuals, self.scales, watched, self.watched_scales = problem.at(
            wanted, m.trial, m.stage_inputs, m.parameters
        )
        equations = ca.vertcat(
            m.trial[: self.count] - m.base - GAMMA * m.duration * rates, residuals
        )
        slopes = ca.jacobian(ca.vertcat(equations, watched), m.trial)
        self.factors, self.watched_slopes = LU(slopes[:size, :], last=size - 1), slopes[size:, :]

        spans = [range(size)[span] for span in dae.slices.values()]
        self.gauged = [k for k in range(self.count) if not _is_infinite(self.scales[k])]
        self.imbalance = sum(
            ca.sumsqr(equations[list(span)]) / len(span) for span in spans[len(dae.states) :]
        )
        change = self.factors.solve(equations)
        self.improved, self.change = m.trial - change, self._squared_size(change)

    def iteration(self) -> Set:
        """An iteration of the first stage, whose algebraic unknowns matter only as far as they move the rest."""
        return Set(trial=self.improved, change=self.change, iterations=self.m.iterations + 1)

    def last_iteration(self) -> Set:
        """An iteration of the second stage, which corrects the step and measures its error once it has settled."""
        m, change = self.m, self.change + IMBALANCE * self.imbalance
        once = self._damped(self.improved[: self.count] - m.first_order)
        twice = self._damped(once)
        correction = once - twice
        error = self._squared_size(correction) * (2 / 3 / CORRECTION_ALLOWED) ** 2
        error += self._squared_size(once) / FIRST_ORDER_ALLOWED**2
        corrected = self.improved + 2 / 3 * _settled(m, change) * correction
        return Set(
            trial=corrected,
            last_load=self.improved[-1]
            - 2 / 3 * twice[-1],  # This corrects the mean as a state that sums it would be.
            change=change,
            error=error / m.tolerance**2,
            iterations=m.iterations + 1,
        )

    def _damped(self, difference: ca.SX) -> ca.SX:
        algebraic = ca.SX.zeros(self.m.trial.numel() - self.count)
        return self.factors.solve(ca.vertcat(difference[: self.count], algebraic))

    def _squared_size(self, difference: ca.SX) -> ca.SX:
        states = ca.mmax(
            ca.vertcat(0, (difference[self.gauged] * (1 / self.scales[self.gauged])) ** 2)
        )
        return states + ca.sumsqr(self.watched_slopes @ difference * (1 / self.watched_scales))


def _is_infinite(scale: ca.SX) -> bool:
    return scale.is_constant() and math.isinf(float(scale))
