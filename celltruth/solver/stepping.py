"""Step control, limits and recording: one routine around any one-step method.

The input is rows of a time and the inputs that hold up to it. No step crosses a row. The output is rows of the time,
the mean load since the row before, and the DAE's outputs.

A step from a jump in the inputs is first tried as it is. If that fails or crosses a limit, the jump is made on its
own, as a ramp that takes no time. So a hard jump can be taken in parts, and a limit inside it is located like any
other.

A method's ``attempt`` goes from ``unknowns`` at ``inputs`` over ``duration`` to ``end_inputs``, which change at
``slope``. It sets ``trial``, ``solved``, the load's ``step_mean``, and the squared ``error``, of which 1 is allowed.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Memory, Read, Routine, Set, Statement, Until, When, Write
from celltruth.solver.problem import Problem

Method = Callable[[Problem, Memory], list[Statement]]

# The block ``ending``. Limit k of the DAE is FIRST_LIMIT + k.
RUNNING, FINISHED, FAILED, FIRST_LIMIT = range(4)

ON_LIMIT = 1e-7  # A margin within this of zero has been reached.
SMALLEST_STEP = 1e-12  # s, or fraction of a jump
MAX_ATTEMPTS = 200_000  # in one row; one that hardly moves counts as many
FIRST_STEP = 1e-3  # s, after a jump, where every step is recorded
CHORD = 0.5  # Straight lines between recorded steps stay within this much of the tolerance.


def stepper(problem: Problem, method: Method) -> Routine:
    m = _memory(problem)
    begin_jump = When(m.must_jump, _begin_jump(m))
    attempt = [
        _plan(m),
        *method(problem, m),
        _observe(problem, m, m.trial, m.end_inputs),
        _judge(problem, m),
    ]
    record: list[Statement] = [
        Write("time", "mean", "outputs"),
        When(m.detailed, Write("unknowns", "inputs")),
        Set(due=0, unwritten=0, span=0, mean=m.unknowns[-1], room=m.room - 1),
    ]
    step = [
        When(m.needs_row, Read("row_time", "row_inputs"), _begin_row(m), begin_jump),
        When(
            m.length > 0,
            *attempt,
            When(m.accepted, _accept(m), When(_all(m.jumping, m.done >= 1), _end_jump(m))),
        ),
        When(_any(m.accepted, m.length <= 0), _check_ending(problem, m)),
        begin_jump,
        When(m.due, *record),
    ]
    begin = [
        _observe(problem, m, m.unknowns, m.inputs),
        Set(
            outputs=m.trial_outputs,
            margins=m.trial_margins,
            watched=m.trial_watched,
            mean=m.unknowns[-1],
        ),
        Set(starting=0, span=0, jumping=0, locating=0, last_step=0),
    ]
    pause = _any(m.ending != RUNNING, m.room < 1, m.budget < 1)
    return Routine(
        m,
        (When(m.busy, When(m.starting, *begin), Until(pause, *step)),),
        ("parameters", "tolerance"),
    )


def _memory(problem: Problem) -> Memory:
    dae = problem.dae
    unknowns, inputs, watched = (
        dae.x.numel() + dae.z.numel(),
        len(dae.inputs),
        problem.watched.numel(),
    )
    m = Memory(
        unknowns=unknowns, inputs=inputs, time=1, proposal=1
    )  # all that a continuation needs
    m.add(mean=1, outputs=len(dae.outputs), margins=len(dae.limits), watched=watched, trend=watched)
    m.add(ending=1, needs_row=1, rows_left=1, room=1, budget=1)  # set for each call
    m.add(
        parameters=dae.p.numel(),
        tolerance=1,
        linear=1,
        dense=1,
        detailed=1,
        busy=1,
        starting=1,
        unwritten=1,
    )
    m.add(
        row_time=1,
        row_inputs=inputs,
        row_start=1,
        goal=inputs,
        slope=inputs,
        length=1,
        done=1,
        attempts=1,
    )
    m.add(must_jump=1, jumping=1, unsettled_jump=1, time_proposal=1, locating=1)
    m.add(step=1, duration=1, end_inputs=inputs, last_step=1, span=1, accepted=1, due=1)
    m.add(trial=unknowns, solved=1, error=1, step_mean=1)
    m.add(
        trial_outputs=len(dae.outputs),
        trial_margins=len(dae.limits),
        trial_watched=watched,
        trial_scales=watched,
    )
    return m


def _begin_row(m: Memory) -> Set:
    length = m.row_time - m.time
    ramps = _all(m.linear, length > 0)
    jumps = _all(ca.logic_not(ramps), ca.sumsqr(m.row_inputs - m.inputs) > 0)
    return Set(
        needs_row=0,
        rows_left=m.rows_left - 1,
        row_start=m.time,
        length=length,
        done=0,
        attempts=0,
        goal=m.row_inputs,
        slope=ca.if_else(ramps, (m.row_inputs - m.inputs) / length, 0),
        unsettled_jump=jumps,
        must_jump=_any(m.must_jump, _all(jumps, length <= 0)),
    )


def _begin_jump(m: Memory) -> Set:
    goal = ca.if_else(_all(m.linear, m.length > 0), m.inputs, m.row_inputs)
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


def _plan(m: Memory) -> Set:
    """Stretch a step a little to finish the row, and leave no sliver of it."""
    left = m.length - m.done
    step = ca.if_else(
        m.locating,
        ca.fmin(m.proposal, left),
        ca.if_else(left <= 1.2 * m.proposal, left, ca.fmin(m.proposal, left / 2)),
    )
    return Set(
        step=step,
        duration=ca.if_else(m.jumping, 0, step),
        end_inputs=m.goal - m.slope * (left - step),
        attempts=m.attempts + ca.if_else(step < 1e-6 * m.done, 50, 1),
        budget=m.budget - 1,
    )


def _observe(problem: Problem, m: Memory, unknowns: ca.SX, inputs: ca.SX) -> Set:
    dae = problem.dae
    wanted = [
        stack(dae.outputs.values()),
        stack(dae.limits.values()),
        problem.watched,
        problem.watched_scales,
    ]
    outputs, margins, watched, scales = problem.at(wanted, unknowns, inputs, m.parameters)
    return Set(
        trial_outputs=outputs, trial_margins=margins, trial_watched=watched, trial_scales=scales
    )


def _judge(problem: Problem, m: Memory) -> Set:
    """Accept the trial or not, and size the next step."""
    old, new = m.margins, m.trial_margins
    sound = _all(m.solved, ca.fabs(ca.sum1(m.trial_outputs) + m.error) < ca.inf)
    bend = (m.trial_watched - m.watched - m.step * m.trend) * (m.step / (m.step + m.last_step) / 4)
    recorded = _all(m.dense, m.last_step > 0, ca.logic_not(m.jumping))
    off_chord = ca.if_else(
        recorded, ca.sumsqr(bend / m.trial_scales) / (CHORD * m.tolerance) ** 2, 0
    )
    error = ca.if_else(m.jumping, 0, ca.fmax(m.error, off_chord))
    size = m.step * ca.if_else(sound, ca.fmax(0.2, ca.fmin(5, 0.8 / ca.sqrt(ca.sqrt(error)))), 0.25)

    applies = ca.logic_and(_applying(problem, m), ca.logic_or(new < old, ca.logic_not(m.jumping)))
    beyond = ca.logic_and(applies, new < -ON_LIMIT)
    crossed = _all(sound, ca.sum1(beyond) > 0)
    accepted = _all(sound, error <= 1, ca.logic_not(crossed))
    # The secant method: how many such steps lie between the step's start and the nearest limit.
    to_limit = ca.mmin(
        ca.if_else(
            ca.logic_and(applies, ca.logic_or(new < old, beyond)), old / ca.fabs(old - new), ca.inf
        )
    )
    locating = _any(crossed, _all(m.locating, _any(ca.logic_not(accepted), to_limit < 10)))
    size = ca.if_else(
        _all(accepted, m.step >= m.length - m.done, error < 0.5), ca.fmax(size, m.proposal), size
    )
    size = ca.if_else(_all(accepted, locating), ca.fmin(size, m.step * (to_limit - 1)), size)
    size = ca.if_else(crossed, ca.fmin(size, m.step * ca.fmin(to_limit, 0.99)), size)

    must_jump = _all(m.unsettled_jump, _any(crossed, ca.logic_not(sound)))
    stuck = _all(
        ca.logic_not(_any(accepted, must_jump)),
        _any(size < SMALLEST_STEP, m.attempts > MAX_ATTEMPTS),
    )
    return Set(
        accepted=accepted,
        must_jump=must_jump,
        locating=locating,
        proposal=ca.if_else(must_jump, m.proposal, ca.fmax(size, SMALLEST_STEP)),
        ending=ca.if_else(stuck, ca.if_else(crossed, _first(beyond), FAILED), RUNNING),
        due=_all(stuck, m.unwritten),
    )


def _accept(m: Memory) -> Set:
    last = m.step >= m.length - m.done
    done = ca.if_else(last, m.length, m.done + m.step)
    span = m.span + m.duration
    return Set(
        unknowns=m.trial,
        inputs=m.end_inputs,
        outputs=m.trial_outputs,
        margins=m.trial_margins,
        watched=m.trial_watched,
        trend=(m.trial_watched - m.watched) / m.step,
        last_step=m.step,
        done=done,
        time=ca.if_else(
            m.jumping, m.time, ca.if_else(last, m.row_time, ca.fmin(m.row_start + done, m.row_time))
        ),
        span=span,
        mean=ca.if_else(
            m.span > 0, m.mean + m.duration / span * (m.step_mean - m.mean), m.step_mean
        ),
        unsettled_jump=0,
        unwritten=1,
    )


def _check_ending(problem: Problem, m: Memory) -> Set:
    # Part of the way through a jump, only a limit that is being located counts: the jump may lead away from others.
    reached = ca.logic_and(_applying(problem, m), m.margins < ON_LIMIT)
    limited = _all(ca.sum1(reached) > 0, _any(m.locating, ca.logic_not(m.jumping)))
    row_done = m.done >= m.length
    finished = ca.if_else(
        _all(row_done, m.rows_left < 1),
        FINISHED,
        ca.if_else(m.attempts > MAX_ATTEMPTS, FAILED, RUNNING),
    )
    ending = ca.if_else(limited, _first(reached), finished)
    return Set(
        ending=ending,
        needs_row=row_done,
        due=_any(row_done, ending != RUNNING, _all(m.dense, m.span > 0)),
    )


def _applying(problem: Problem, m: Memory) -> ca.SX:
    return stack(
        ca.logic_not(m.jumping) if name in problem.after_jumps else 1 for name in problem.dae.limits
    )


def _first(flags: ca.SX) -> ca.SX:
    """The ending for the first limit that is flagged."""
    return FIRST_LIMIT + ca.mmin(ca.if_else(flags, ca.DM(range(flags.numel())), flags.numel()))


def _all(first: Any, *others: Any) -> ca.SX:
    return ca.logic_and(first, _all(*others)) if others else first


def _any(first: Any, *others: Any) -> ca.SX:
    return ca.logic_or(first, _any(*others)) if others else first
