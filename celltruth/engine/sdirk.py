"""One step of Alexander's two-stage SDIRK method (SIAM J. Numer. Anal. 14, 1977).

It is of second order, L-stable and stiffly accurate, and keeps no history, so a jump in the inputs costs no restart.
"""

import math

import casadi as ca

from celltruth.engine.dae import stack
from celltruth.engine.lu import LU
from celltruth.engine.problem import Problem
from celltruth.engine.routine import Memory, Set, Statement, When, While

GAMMA = 1 - math.sqrt(0.5)
MAX_ITERATIONS = 10
# The estimate is the error of a first-order solution. After a jump into diffusion, it is this much too large.
PESSIMISM = 7.0
SETTLED = 1.0


def attempt(problem: Problem, m: Memory) -> list[Statement]:
    """Statements that try a step; ``stepping`` says which blocks they read and write."""
    count = problem.dae.x.numel()
    m.add(base=count, rate=1, stage_inputs=m.inputs.numel(), change=1, iterations=1)
    start, stage = m.unknowns[:count], m.trial[:count]
    first_inputs = m.end_inputs - (1 - GAMMA) * m.duration * m.slope

    # Newton's method squares the error, so the last change may be as large as the root of the tolerance.
    settled = m.change <= SETTLED * m.tolerance * ca.if_else(m.locating, 1e-3, 1)
    unsettled = ca.logic_and(ca.logic_not(settled), ca.logic_and(m.iterations < MAX_ITERATIONS, m.change < 1e9))
    solve = While(unsettled, _newton(problem, m))

    # Just after a jump, what diffuses moves with the root of time.
    reach = ca.if_else(m.unsettled_jump, 1 / math.sqrt(GAMMA), 1 / GAMMA)
    onward = ca.vertcat(start + reach * (stage - start), m.trial[count:])
    return [
        Set(
            base=start,
            trial=problem.guessed(m.unknowns, m.inputs, first_inputs, m.parameters),
            stage_inputs=first_inputs,
            rate=1 / ca.fmax(GAMMA * m.duration, 1e-30),
            change=1e8,
            iterations=0,
        ),
        solve,
        When(
            settled,
            Set(
                base=start + (1 - GAMMA) / GAMMA * (stage - start),
                trial=problem.guessed(onward, m.stage_inputs, m.end_inputs, m.parameters),
                stage_inputs=m.end_inputs,
                step_mean=m.trial[-1],
                change=1e8,
                iterations=0,
            ),
            solve,
        ),
        Set(solved=settled, step_mean=m.step_mean + GAMMA * (m.trial[-1] - m.step_mean)),
    ]


def _newton(problem: Problem, m: Memory) -> Set:
    """One iteration on a stage, with the squared sizes of its change and of the step's error."""
    dae, count = problem.dae, problem.dae.x.numel()
    rates, residuals, scales, watched, watched_scales = problem.at(
        [dae.rates, dae.residuals, dae.scales, problem.watched, problem.watched_scales],
        m.trial,
        m.stage_inputs,
        m.parameters,
    )
    equations = ca.vertcat(m.rate * (m.trial[:count] - m.base) - rates, residuals)
    slopes = ca.jacobian(ca.vertcat(equations, watched), m.trial)
    factors = LU(slopes[: m.trial.numel(), :], last=m.trial.numel() - 1)
    change = factors.solve(equations)
    improved = m.trial - change

    spans = list(dae.slices.values())
    state_spans, algebraic_spans = spans[: len(dae.states)], spans[len(dae.states) :]
    gauged = [[k for k in range(count)[span] if not _is_infinite(scales[k])] for span in state_spans]

    def squared_size(difference: ca.SX) -> ca.SX:
        states = sum(ca.sumsqr(difference[group] * (1 / scales[group])) / len(group) for group in gauged if group)
        return states + ca.sumsqr(slopes[m.trial.numel() :, :] @ difference / watched_scales)

    # Hosea and Shampine's filter (Appl. Numer. Math. 20, 1996) keeps stiff parts from inflating the estimate.
    first_order = m.unknowns[:count] + (m.base - m.unknowns[:count]) / (1 - GAMMA)
    rough = ca.SX.zeros(m.trial.numel())
    for group in filter(None, gauged):
        rough[group] = m.rate * (improved[group] - first_order[group])
    imbalance = stack(ca.sumsqr(equations[span]) / (span.stop - span.start) for span in algebraic_spans)
    return Set(
        trial=improved,
        change=squared_size(change) + ca.sum1(imbalance),
        error=squared_size(factors.solve(rough)) / (PESSIMISM * m.tolerance) ** 2,
        iterations=m.iterations + 1,
        total_iterations=m.total_iterations + 1,
    )


def _is_infinite(scale: ca.SX) -> bool:
    return scale.is_constant() and math.isinf(float(scale))
