"""Event location: a run ends exactly where the margin to one of its limits falls to zero.

A step that crosses a limit is rejected. The secant method then chooses the following steps, until
one ends on the limit. So the last state is a true solution, and not an interpolated one.

``m`` is the memory that ``blocks`` describes. A set of limits is a column with 0 or 1 for each.
"""

import casadi as ca

from celltruth.compiler.expressions import all_of, any_of, stack
from celltruth.compiler.routine import Memory
from celltruth.solver.problem import IntegrationProblem

# A limit is reached when its margin is within this of zero.
MARGIN_TOLERANCE = 1e-7
# The search for a limit is given up if the limit seems to be more steps away than this.
_MAX_STEPS_TO_LIMIT = 10
# A step that crossed a limit is tried again with at most this fraction of its size.
_MAX_RETRY_FRACTION = 0.99


def reached_limits(problem: IntegrationProblem, m: Memory) -> ca.SX:
    """Return the limits that the present state has reached."""
    return all_of(_enabled_limits(problem, m), m.margins < MARGIN_TOLERANCE)


def crossed_limits(problem: IntegrationProblem, m: Memory) -> ca.SX:
    """Return the limits that the trial step has gone beyond."""
    return all_of(_limits_of_trial(problem, m), m.trial_margins < -MARGIN_TOLERANCE)


def has_any(limits: ca.SX) -> ca.SX:
    """Return whether a set of limits is not empty."""
    return ca.sum1(limits) > 0


def first_index(limits: ca.SX) -> ca.SX:
    """Return the index of the first limit in a set."""
    count = limits.numel()
    return ca.mmin(ca.if_else(limits, ca.DM(range(count)), count))


def steps_to_limit(problem: IntegrationProblem, m: Memory) -> ca.SX:
    """Return the distance from the trial step's start to the nearest limit, in steps of its size.

    By the secant method, a margin that goes from g_old to g_new is zero at g_old / (g_old - g_new).
    """
    old = m.margins
    new = m.trial_margins
    is_approached = any_of(new < old, crossed_limits(problem, m))
    counts = all_of(_limits_of_trial(problem, m), is_approached)
    return ca.mmin(ca.if_else(counts, old / ca.fabs(old - new), ca.inf))


def is_locating(m: Memory, distance: ca.SX, has_crossed: ca.SX, is_accepted: ca.SX) -> ca.SX:
    """Return whether the next step aims at a limit. ``distance`` is from ``steps_to_limit``."""
    is_still_near = any_of(ca.logic_not(is_accepted), distance < _MAX_STEPS_TO_LIMIT)
    return any_of(has_crossed, all_of(m.locating, is_still_near))


def step_after_falling_short(m: Memory, distance: ca.SX) -> ca.SX:
    """Return the step that leads to the limit from the end of an accepted step."""
    return m.step * (distance - 1)


def step_after_crossing(m: Memory, distance: ca.SX) -> ca.SX:
    """Return the step that leads to the limit from the start of a rejected step."""
    return m.step * ca.fmin(distance, _MAX_RETRY_FRACTION)


def _enabled_limits(problem: IntegrationProblem, m: Memory) -> ca.SX:
    """Return all limits, except during a jump those that apply only after jumps."""
    return stack(
        ca.logic_not(m.jumping) if name in problem.after_jumps else 1 for name in problem.dae.limits
    )


def _limits_of_trial(problem: IntegrationProblem, m: Memory) -> ca.SX:
    """Return the limits that can stop the trial step. A jump may lead away from a limit."""
    counts = any_of(m.trial_margins < m.margins, ca.logic_not(m.jumping))
    return all_of(_enabled_limits(problem, m), counts)
