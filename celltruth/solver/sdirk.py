"""One step of a singly diagonally implicit Runge-Kutta (SDIRK) method, with a correction.

The method is the one with two stages by R. Alexander (SIAM J. Numer. Anal. 14, 1977). With
gamma = 1 - sqrt(1/2), its Butcher tableau is

    gamma | gamma      0
    1     | 1 - gamma  gamma
    ------+-----------------
          | 1 - gamma  gamma

It is of second order and L-stable. It is also stiffly accurate: the second stage is the result, so
the algebraic equations hold at the end of every step. It keeps no history, so a jump in the inputs
costs no restart.

For dx/dt = f(x, z, u) and 0 = g(x, z, u), a step of length h from x_0 solves in each stage i

    X_i = base_i + gamma h f(X_i, Z_i, u_i)
    0   = g(X_i, Z_i, u_i)

where ``base`` holds all that is known before the stage. ``m`` is the memory that ``blocks``
describes, and ``m.trial`` holds X_i and Z_i.
"""

import math

import casadi as ca

from celltruth.compiler.expressions import all_of
from celltruth.compiler.routine import Memory, Set, Statement, When, While
from celltruth.solver.lu import LU
from celltruth.solver.problem import IntegrationProblem

GAMMA = 1 - math.sqrt(0.5)

# Newton's method gives a stage up after this many iterations.
MAX_ITERATIONS = 10
# In its test of convergence, the algebraic residuals have this weight beside its update.
RESIDUAL_WEIGHT = 0.2
# While a limit is being located, that test is stricter by this factor.
LOCATING_FACTOR = 1e-3
# These two values of the block ``change`` mean that it has not begun, and that it has diverged.
_NOT_BEGUN = 1e8
_DIVERGED = 1e9

# The correction is this multiple of S e - S S e. See ``_NewtonIteration.of_second_stage``.
CORRECTION_WEIGHT = 2 / 3
# The correction may be this many times the tolerance.
CORRECTION_ALLOWED = 2.0
# S e may be this many times the tolerance.
FIRST_ORDER_ALLOWED = 20.0


def attempt(problem: IntegrationProblem, m: Memory) -> list[Statement]:
    """Return the statements that try one step. This is a ``stepping.Method``."""
    state_count = problem.dae.x.numel()
    m.add(
        base=state_count,  # The known part of the present stage.
        first_order=state_count,  # The embedded solution of first order.
        stage_inputs=m.inputs.numel(),  # The inputs u_i.
        change=1,  # The squared norm of Newton's last update.
        iterations=1,  # The number of Newton iterations in this stage.
        last_load=1,  # The load of the second stage.
    )
    newton = _NewtonIteration(problem, m)
    has_converged = _has_converged(m, m.change)
    must_iterate = all_of(
        ca.logic_not(has_converged), m.iterations < MAX_ITERATIONS, m.change < _DIVERGED
    )
    # The mean load weighs the stages by the tableau's last row. ``step_mean`` holds the first.
    mean_load = m.step_mean + GAMMA * (m.last_load - m.step_mean)
    return [
        _begin_first_stage(problem, m),
        While(must_iterate, newton.of_first_stage()),
        When(
            has_converged,
            _begin_second_stage(problem, m),
            While(must_iterate, newton.of_second_stage()),
        ),
        Set(solved=has_converged, step_mean=mean_load),
    ]


def _begin_first_stage(problem: IntegrationProblem, m: Memory) -> Set:
    """Set up the stage at the time gamma h, for which base_1 = x_0."""
    inputs = m.end_inputs - (1 - GAMMA) * m.duration * m.slope
    return Set(
        base=m.unknowns[: m.base.numel()],
        trial=problem.with_guessed_load(m.unknowns, m.inputs, inputs, m.parameters),
        stage_inputs=inputs,
        change=_NOT_BEGUN,
        iterations=0,
    )


def _begin_second_stage(problem: IntegrationProblem, m: Memory) -> Set:
    """Set up the stage at the time h.

    The first stage gives h f_1 = (X_1 - x_0) / gamma. From that follow

        base_2      = x_0 + (1 - gamma) h f_1
        first_order = x_0 + h f_1
    """
    state_count = m.base.numel()
    start = m.unknowns[:state_count]
    increment = m.trial[:state_count] - start
    # Newton's method starts from the first stage, extrapolated. Just after a jump, what diffuses
    # moves with the square root of time, and not in proportion to it.
    extrapolation = ca.if_else(m.unsettled_jump, 1 / math.sqrt(GAMMA), 1 / GAMMA)
    predictor = ca.vertcat(start + extrapolation * increment, m.trial[state_count:])
    return Set(
        base=start + (1 - GAMMA) / GAMMA * increment,
        first_order=start + 1 / GAMMA * increment,
        trial=problem.with_guessed_load(predictor, m.stage_inputs, m.end_inputs, m.parameters),
        stage_inputs=m.end_inputs,
        step_mean=m.trial[-1],
        change=_NOT_BEGUN,
        iterations=0,
    )


def _has_converged(m: Memory, squared_update: ca.SX) -> ca.SX:
    """Test Newton's last update. The error that it leaves is about the square of its norm."""
    return squared_update <= m.tolerance * ca.if_else(m.locating, LOCATING_FACTOR, 1)


class _NewtonIteration:
    """One iteration of Newton's method on a stage's equations, with a fresh Jacobian.

    With y = (X, Z) and F(y) = (X - base - gamma h f, g), it gives y - (dF/dy)^-1 F(y).
    """

    def __init__(self, problem: IntegrationProblem, m: Memory) -> None:
        dae = problem.dae
        self.m = m
        self.dae = dae
        self.state_count = dae.x.numel()
        expressions = [
            dae.rates,
            dae.residuals,
            dae.scales,
            problem.watched,
            problem.watched_scales,
        ]
        rates, residuals, self.state_scales, watched, self.watched_scales = problem.at(
            expressions, m.trial, m.stage_inputs, m.parameters
        )
        self.controlled_states = [
            k for k in range(self.state_count) if not _is_infinite(self.state_scales[k])
        ]

        state_residuals = m.trial[: self.state_count] - m.base - GAMMA * m.duration * rates
        self.residuals = ca.vertcat(state_residuals, residuals)
        size = m.trial.numel()
        jacobian = ca.jacobian(ca.vertcat(self.residuals, watched), m.trial)
        # The load's equation need not hold the load itself, so the load is eliminated last.
        self.factors = LU(jacobian[:size, :], last=size - 1)
        self.watched_jacobian = jacobian[size:, :]

        update = self.factors.solve(self.residuals)
        self.iterate = m.trial - update
        self.squared_update = self._squared_norm(update)

    def of_first_stage(self) -> Set:
        """Return the iteration. Algebraic unknowns count only as far as they move the rest."""
        return Set(trial=self.iterate, change=self.squared_update, iterations=self.m.iterations + 1)

    def of_second_stage(self) -> Set:
        """Return the iteration. Once it converges, it also corrects the step and rates its error.

        Let e = X_2 - first_order, and let S = (I - gamma h J)^-1, where J is the Jacobian of the
        rates. On a linear problem, the leading term of the local error is removed by adding

            correction = 2/3 (S e - S S e)

        This vanishes for very stiff components. It keeps L-stability and every linear invariant,
        and makes the error after a jump about five times smaller.
        """
        m = self.m
        change = self.squared_update + RESIDUAL_WEIGHT * self._squared_algebraic_residual()
        filtered_once = self._filtered(self.iterate[: self.state_count] - m.first_order)
        filtered_twice = self._filtered(filtered_once)
        difference = filtered_once - filtered_twice
        weight = CORRECTION_WEIGHT * _has_converged(m, change)
        return Set(
            trial=self.iterate + weight * difference,
            # This corrects the mean load just as a state that integrates the load is corrected.
            last_load=self.iterate[-1] - CORRECTION_WEIGHT * filtered_twice[-1],
            change=change,
            error=self._error_estimate(filtered_once, difference),
            iterations=m.iterations + 1,
        )

    def _error_estimate(self, filtered_once: ca.SX, difference: ca.SX) -> ca.SX:
        """Return the squared error of the step, of which 1 is allowed.

            error = (|correction| / (CORRECTION_ALLOWED tolerance))^2
                  + (|S e| / (FIRST_ORDER_ALLOWED tolerance))^2

        The second term is there for the errors that a linear problem does not have.
        """
        linear = self._squared_norm(difference) * (CORRECTION_WEIGHT / CORRECTION_ALLOWED) ** 2
        nonlinear = self._squared_norm(filtered_once) / FIRST_ORDER_ALLOWED**2
        return (linear + nonlinear) / self.m.tolerance**2

    def _filtered(self, change: ca.SX) -> ca.SX:
        """Return S times a change of the states, followed by what it does to the other unknowns.

        The factors of Newton's matrix give this for the cost of one substitution.
        """
        zeros = ca.SX.zeros(self.m.trial.numel() - self.state_count)
        return self.factors.solve(ca.vertcat(change[: self.state_count], zeros))

    def _squared_norm(self, change: ca.SX) -> ca.SX:
        """Return max((dx / scale)^2) + sum((dw / scale)^2), for states x and watched values w."""
        controlled = self.controlled_states
        scaled_states = change[controlled] * (1 / self.state_scales[controlled])
        scaled_watched = self.watched_jacobian @ change * (1 / self.watched_scales)
        return ca.mmax(ca.vertcat(0, scaled_states**2)) + ca.sumsqr(scaled_watched)

    def _squared_algebraic_residual(self) -> ca.SX:
        """Return the mean square of each named group of algebraic residuals, summed."""
        total = 0
        for name in self.dae.algebraics:
            group = self.residuals[self.dae.slices[name]]
            total += ca.sumsqr(group) / group.numel()
        return total


def _is_infinite(scale: ca.SX) -> bool:
    return scale.is_constant() and math.isinf(float(scale))
