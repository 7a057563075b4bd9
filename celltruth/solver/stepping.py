"""The loop of an integrator, as one routine around any one-step method.

The routine reads rows of a time and the inputs that hold up to it. No step crosses the end of a
row. It writes rows of the time, the mean load since the row before, and the outputs. ``m`` is its
memory, which ``blocks`` describes.

Where the inputs jump, a step across the jump is tried first. If that fails or crosses a limit, the
jump is made on its own, as a ramp that takes no time. So a hard jump can be taken in parts, and a
limit inside it is located like any other.
"""

from collections.abc import Callable
from typing import TypeAlias

import casadi as ca

from celltruth.compiler.expressions import all_of, any_of, stack
from celltruth.compiler.routine import (
    Memory,
    Rarely,
    Read,
    Routine,
    Set,
    Statement,
    Until,
    When,
    Write,
)
from celltruth.solver import events, step_size
from celltruth.solver.blocks import stepping_memory
from celltruth.solver.problem import IntegrationProblem

# A method returns the statements that try one step. The step starts from ``unknowns`` at
# ``inputs`` and lasts for ``duration``. Meanwhile the inputs change at the rate ``slope``, and end
# at ``end_inputs``. The statements set ``trial``, ``solved``, ``error`` and ``step_mean``.
Method: TypeAlias = Callable[[IntegrationProblem, Memory], list[Statement]]

# These are the codes in the block ``ending``. Limit k has the code FIRST_LIMIT + k.
RUNNING = 0
FINISHED = 1
FAILED = 2
FIRST_LIMIT = 3

# The size of the first step after a jump, in seconds, if every step is recorded.
FIRST_STEP = 1e-3
# A run fails if it needs a smaller step than this, in seconds or as a fraction of a jump.
SMALLEST_STEP = 1e-12
# A run also fails after this many attempts in one row.
MAX_ATTEMPTS = 200_000
# A step below this fraction of what is done counts as many attempts, so a stalled run ends soon.
_STALLED_FRACTION = 1e-6
_ATTEMPTS_OF_STALLED_STEP = 50


def stepper(problem: IntegrationProblem, method: Method) -> Routine:
    """Return the routine that integrates a problem with the given method."""
    m = stepping_memory(problem)
    jump_if_needed = Rarely(m.must_jump, _begin_jump(m))
    is_jump_done = all_of(m.jumping, m.done >= 1)
    compute_outputs = _compute_outputs(problem, m)
    try_step = [
        _plan_step(m),
        *method(problem, m),
        compute_outputs,
        _judge_step(problem, m),
        When(m.accepted, _accept_step(m), Rarely(is_jump_done, _end_jump(m))),
    ]
    loop_body = [
        When(m.needs_row, Read("row_time", "row_inputs"), _begin_row(m), jump_if_needed),
        When(m.length > 0, *try_step),
        When(any_of(m.accepted, m.length <= 0), _check_ending(problem, m)),
        jump_if_needed,
        When(m.due, *_write_row(m)),
    ]
    must_return = any_of(m.ending != RUNNING, m.room < 1, m.budget < 1)
    body = When(
        m.busy, Rarely(m.starting, *_start(m, compute_outputs)), Until(must_return, *loop_body)
    )
    return Routine(
        m, (body,), constants=("parameters", "tolerance"), slow=("held_duration", "held_inputs")
    )


def _start(m: Memory, compute_outputs: Set) -> list[Statement]:
    """Compute the outputs and margins of the present state, and forget the steps before."""
    return [
        Set(trial=m.unknowns, end_inputs=m.inputs),
        compute_outputs,
        Set(
            outputs=m.trial_outputs,
            margins=m.trial_margins,
            watched=m.trial_watched,
            mean=m.unknowns[-1],
        ),
        Set(starting=0, span=0, jumping=0, locating=0, last_step=0),
    ]


def _begin_row(m: Memory) -> Set:
    """Make the row that was just read the present segment."""
    length = m.row_time - m.time
    is_ramp = all_of(m.linear, length > 0)
    inputs_differ = ca.sumsqr(m.row_inputs - m.inputs) > 0
    has_jump = all_of(ca.logic_not(is_ramp), inputs_differ)
    is_only_a_jump = all_of(has_jump, length <= 0)
    return Set(
        needs_row=0,
        rows_left=m.rows_left - 1,
        row_start=m.time,
        length=length,
        done=0,
        attempts=0,
        goal=m.row_inputs,
        slope=ca.if_else(is_ramp, (m.row_inputs - m.inputs) / length, 0),
        unsettled_jump=has_jump,
        must_jump=any_of(m.must_jump, is_only_a_jump),
    )


def _begin_jump(m: Memory) -> Set:
    """Make a jump the present segment. Ahead of a ramp, it only solves the algebraic equations."""
    is_ramp = all_of(m.linear, m.length > 0)
    goal = ca.if_else(is_ramp, m.inputs, m.row_inputs)
    return Set(
        must_jump=0,
        jumping=1,
        unsettled_jump=0,
        locating=0,
        goal=goal,
        slope=goal - m.inputs,
        length=1,
        proposal=1,
        time_proposal=m.proposal,
    )


def _end_jump(m: Memory) -> Set:
    """Make the row the present segment again."""
    length = m.row_time - m.row_start
    return Set(
        jumping=0,
        locating=0,
        goal=m.row_inputs,
        slope=ca.if_else(length > 0, (m.row_inputs - m.inputs) / length, 0),
        length=length,
        done=0,
        proposal=ca.if_else(m.dense, FIRST_STEP, m.time_proposal),
        last_step=0,
    )


def _plan_step(m: Memory) -> Set:
    """Choose the step to try, and count the attempt."""
    remaining = m.length - m.done
    step = step_size.planned_step(m, remaining)
    is_stalled = step < _STALLED_FRACTION * m.done
    return Set(
        step=step,
        duration=ca.if_else(m.jumping, 0, step),
        end_inputs=m.goal - m.slope * (remaining - step),
        attempts=m.attempts + ca.if_else(is_stalled, _ATTEMPTS_OF_STALLED_STEP, 1),
        budget=m.budget - 1,
    )


def _compute_outputs(problem: IntegrationProblem, m: Memory) -> Set:
    """Fill the trial's outputs, margins and watched quantities from its unknowns."""
    expressions = [
        stack(problem.dae.outputs.values()),
        stack(problem.dae.limits.values()),
        problem.watched,
        problem.watched_scales,
    ]
    outputs, margins, watched, scales = problem.at(expressions, m.trial, m.end_inputs, m.parameters)
    return Set(
        trial_outputs=outputs, trial_margins=margins, trial_watched=watched, trial_scales=scales
    )


def _judge_step(problem: IntegrationProblem, m: Memory) -> Set:
    """Accept or reject the trial step, and propose the size of the next one."""
    is_finite = ca.fabs(ca.sum1(m.trial_outputs) + m.error) < ca.inf
    is_valid = all_of(m.solved, is_finite)
    error = step_size.step_error(m)
    crossed_limits = events.crossed_limits(problem, m)
    has_crossed = all_of(is_valid, events.has_any(crossed_limits))
    is_accepted = all_of(is_valid, error <= 1, ca.logic_not(has_crossed))

    # The next step is what the error allows, unless a limit is nearer.
    size = step_size.proposed_step(m, error, is_valid, is_accepted)
    distance = events.steps_to_limit(problem, m)
    is_locating = events.is_locating(m, distance, has_crossed, is_accepted)
    fell_short = all_of(is_accepted, is_locating)
    size = ca.if_else(fell_short, ca.fmin(size, events.step_after_falling_short(m, distance)), size)
    size = ca.if_else(has_crossed, ca.fmin(size, events.step_after_crossing(m, distance)), size)

    # A step across a jump is not tried again with a smaller size. The jump is made on its own.
    must_jump = all_of(m.unsettled_jump, any_of(has_crossed, ca.logic_not(is_valid)))
    can_go_on = any_of(is_accepted, must_jump)
    is_exhausted = any_of(size < SMALLEST_STEP, m.attempts > MAX_ATTEMPTS)
    is_stuck = all_of(ca.logic_not(can_go_on), is_exhausted)
    ending_if_stuck = ca.if_else(has_crossed, _ending_at(crossed_limits), FAILED)
    return Set(
        accepted=is_accepted,
        must_jump=must_jump,
        locating=is_locating,
        proposal=ca.if_else(must_jump, m.proposal, ca.fmax(size, SMALLEST_STEP)),
        ending=ca.if_else(is_stuck, ending_if_stuck, RUNNING),
        due=all_of(is_stuck, m.unwritten),
    )


def _accept_step(m: Memory) -> Set:
    """Make the trial the present state."""
    # The last step of a segment lands exactly on its end, whatever rounding has gathered.
    is_last = step_size.finishes_segment(m)
    done = ca.if_else(is_last, m.length, m.done + m.step)
    time_in_row = ca.if_else(is_last, m.row_time, ca.fmin(m.row_start + done, m.row_time))
    span = m.span + m.duration
    running_mean = m.mean + m.duration / span * (m.step_mean - m.mean)
    return Set(
        unknowns=m.trial,
        inputs=m.end_inputs,
        outputs=m.trial_outputs,
        margins=m.trial_margins,
        watched=m.trial_watched,
        trend=(m.trial_watched - m.watched) / m.step,
        last_step=m.step,
        done=done,
        time=ca.if_else(m.jumping, m.time, time_in_row),
        span=span,
        mean=ca.if_else(m.span > 0, running_mean, m.step_mean),
        unsettled_jump=0,
        unwritten=1,
    )


def _check_ending(problem: IntegrationProblem, m: Memory) -> Set:
    """Decide whether the run or the row has ended, and whether an output row is due."""
    # Within a jump, only a limit that is being located counts. The jump may lead away from others.
    limits_count = any_of(m.locating, ca.logic_not(m.jumping))
    reached_limits = events.reached_limits(problem, m)
    is_at_limit = all_of(events.has_any(reached_limits), limits_count)
    is_row_done = m.done >= m.length
    is_finished = all_of(is_row_done, m.rows_left < 1)

    # Each of these endings overrides the one before.
    ending = ca.if_else(m.attempts > MAX_ATTEMPTS, FAILED, RUNNING)
    ending = ca.if_else(is_finished, FINISHED, ending)
    ending = ca.if_else(is_at_limit, _ending_at(reached_limits), ending)
    records_step = all_of(m.dense, m.span > 0)
    return Set(
        ending=ending,
        needs_row=is_row_done,
        due=any_of(is_row_done, ending != RUNNING, records_step),
    )


def _ending_at(limits: ca.SX) -> ca.SX:
    """Return the code of the first limit in a set."""
    return FIRST_LIMIT + events.first_index(limits)


def _write_row(m: Memory) -> list[Statement]:
    return [
        Write("time", "mean", "outputs"),
        When(m.detailed, Write("unknowns", "inputs")),
        Set(due=0, unwritten=0, span=0, mean=m.unknowns[-1], room=m.room - 1),
    ]
