"""Nonlinear least squares with priors and bounds, for every fit that knows its derivatives.

A problem asks for the point ``x`` between the bounds that has the lowest cost::

    cost(x) = |residuals(x)|^2 + |(x - prior.mean) / prior.std|^2

The solver is the Levenberg-Marquardt method (Marquardt 1963). With the Jacobian J of the residuals
r, the priors' included, each step solves::

    (J' J + damping I) step = -J' r

It works on a batch of starts at once. A fit to a spectrum is so small that calling NumPy costs more
than the arithmetic, so this is many times faster than giving each start to SciPy. In every array
here, the first axis therefore runs through the points of the batch.

Three small searches in ``papers/`` have no derivatives, and call SciPy for its finite differences.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from celltruth.core.arrays import Array, BoolArray, IntArray

_DAMPING_DECREASE = 4.0  # The damping is divided by this after a step that lowers the cost.
_DAMPING_INCREASE = 6.0  # It is multiplied by this after a step that does not.
# The next two are fractions of the initial damping.
_DAMPING_RESTART = 0.01  # This is added after a failed step, since the damping may have vanished.
_LIGHT_DAMPING = 1 / 30  # Below this, the damping hardly shortens a step.
_MAX_FAILURES = 6  # A start ends after this many failed steps in a row.
_EXACT_COST = 1e-26  # Below this cost, only rounding errors are left.
# These two keep the matrix of a step regular where the damping and a derivative are both zero.
_RELATIVE_RIDGE = 1e-13
_SMALLEST_RIDGE = 1e-300
# These two floors let exact data show which unknowns they leave open.
_SMALLEST_VARIANCE = 1e-18
_SMALLEST_SINGULAR_VALUE = 1e-15


@dataclass(frozen=True, eq=False)
class ModelErrors:
    """A model's errors at a batch of points.

    Attributes:
        values: The errors, with the shape (points, errors).
        jacobian: Returns their derivatives, with the shape (points, errors, unknowns). The solver
            calls it once at most, and not after a failed step. It may overwrite the result.
    """

    values: Array
    jacobian: Callable[[], Array]


@dataclass(frozen=True, eq=False)
class NormalPrior:
    """Independent normal distributions of the unknowns. An infinite ``std`` means no prior."""

    mean: Array | float = 0.0
    std: Array | float = 1.0


class ErrorWeighting(Protocol):
    """Turns errors into residuals, where the noise is not known beforehand or there are outliers.

    The solver estimates the noise again after each step that it accepts.
    """

    def noise(self, errors: Array) -> Array:
        """Return the noise that each point's errors show, with the shape (points, 1)."""

    def residuals(self, errors: Array, noise: Array) -> Array:
        """Return one residual for each error."""

    def derivatives(self, errors: Array, noise: Array) -> Array:
        """Return the derivative of each residual by its error."""


@dataclass(frozen=True)
class DescentSettings:
    """How the Levenberg-Marquardt method proceeds, and when it ends.

    Attributes:
        max_steps: The largest number of steps that are tried.
        tolerance: A start has converged when a step is predicted to gain less than this fraction of
            its cost.
        stall_tolerance: A start also ends when its steps really gain less than this fraction. That
            suits a model with kinks, whose Jacobian always predicts more than a step can gain.
        initial_damping: The damping of the first step.
        relative_damping: Whether the damping is a multiple of the cost, so that it fades as a fit
            becomes exact. Otherwise it is absolute, which suits unknowns that are measured in their
            priors' standard deviations.
        longest_step: The largest change of any unknown in one step. The default suits logarithms.
    """

    max_steps: int = 100
    tolerance: float = 1e-10
    stall_tolerance: float = 0.0
    initial_damping: float = 0.1
    relative_damping: bool = True
    longest_step: float = 2.0


@dataclass(frozen=True, eq=False)
class Minima:
    """The point at which each start ended and its cost, with the lowest cost first.

    The cost is infinite for a start at which the errors or their derivatives are not finite.
    """

    points: Array
    costs: Array

    @property
    def best(self) -> Array:
        """The point with the lowest cost."""
        return self.points[0]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A least-squares problem.

    Attributes:
        errors: Returns the model's errors for a batch of points, which has the shape (points,
            unknowns).
        lower: The lowest value of each unknown.
        upper: The highest value of each unknown. Equal bounds hold an unknown constant.
        prior: What is known of the unknowns beforehand. A prior needs residuals that are measured
            in their standard deviations.
        weighting: How errors become residuals. Without it, the errors are the residuals.
    """

    errors: Callable[[Array], ModelErrors]
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    prior: NormalPrior | None = None
    weighting: ErrorWeighting | None = None

    def solve(
        self,
        starts: Array,
        settings: DescentSettings,
        on_step: Callable[[int], None] | None = None,
    ) -> Minima:
        """Descend from one start, or from each row of ``starts``, to a local minimum.

        ``on_step`` is called with the number of steps that have been tried.
        """
        points = np.clip(np.atleast_2d(starts).astype(float), self.lower, self.upper)
        with np.errstate(all="ignore"):  # A wild step may overflow, and is then refused.
            current = _linearise(self, points, self.errors(points))
            control = _StepControl(settings, len(points))
            active = np.flatnonzero(np.isfinite(current.cost))
            for step_count in range(1, settings.max_steps + 1):
                if not active.size:
                    break
                active = _take_step(self, current, control, active)
                if on_step is not None:
                    on_step(step_count)
        order = np.argsort(current.cost, kind="stable")
        return Minima(current.points[order], current.cost[order])

    def covariance(self, point: Array) -> Array:
        """Return the covariance of the unknowns at a minimum, from the linearised problem.

        Without a prior, the variance of the residuals is estimated from their scatter. With one, it
        is 1. A constant has no variance.
        """
        covariance = np.zeros((point.size, point.size))
        free = np.broadcast_to(np.less(self.lower, self.upper), point.shape)
        if not free.any():
            return covariance

        (residuals,), (jacobian,), _ = _weighted(self, self.errors(point[None]))
        if self.prior is None:
            degrees_of_freedom = max(residuals.size - free.sum(), 1)
            variance = max(residuals @ residuals / degrees_of_freedom, _SMALLEST_VARIANCE)
            prior_weights = np.zeros(point.size)
        else:
            variance = 1.0
            prior_weights = np.ones(point.size) / self.prior.std
        # The prior's rows also make sure that every direction has a singular value.
        jacobian = np.vstack([jacobian, np.diag(prior_weights)])

        _, singular_values, directions = np.linalg.svd(jacobian[:, free], full_matrices=False)
        scaled = directions / np.maximum(singular_values, _SMALLEST_SINGULAR_VALUE)[:, None]
        covariance[np.ix_(free, free)] = variance * scaled.T @ scaled
        return covariance

    def standard_errors(self, point: Array) -> Array:
        """Return the standard error of each unknown at a minimum."""
        return np.sqrt(np.diag(self.covariance(point)))


@dataclass(frozen=True, eq=False)
class _Linearisation:
    """A batch of points, each with its noise, its cost, ``J' r`` and ``J' J``."""

    points: Array
    noise: Array
    cost: Array
    gradient: Array
    hessian: Array

    def overwrite(self, rows: IntArray, source: "_Linearisation", chosen: BoolArray) -> None:
        """Replace these rows by the chosen rows of the source."""
        for name, values in vars(self).items():
            values[rows] = getattr(source, name)[chosen]


def _weighted(problem: LeastSquares, errors: ModelErrors) -> tuple[Array, Array, Array]:
    """Return the residuals, their Jacobian, and the noise with which they were weighted."""
    if problem.weighting is None:
        return errors.values, errors.jacobian(), np.ones((len(errors.values), 1))
    noise = problem.weighting.noise(errors.values)
    derivatives = problem.weighting.derivatives(errors.values, noise)
    jacobian = errors.jacobian()
    jacobian *= derivatives[..., None]
    return problem.weighting.residuals(errors.values, noise), jacobian, noise


def _cost(problem: LeastSquares, points: Array, residuals: Array) -> Array:
    cost = np.vecdot(residuals, residuals)
    if problem.prior is not None:
        prior_residuals = (points - problem.prior.mean) / problem.prior.std
        cost += np.vecdot(prior_residuals, prior_residuals)
    return cost


def _linearise(problem: LeastSquares, points: Array, errors: ModelErrors) -> _Linearisation:
    residuals, jacobian, noise = _weighted(problem, errors)
    gradient = (jacobian.mT @ residuals[..., None])[..., 0]
    hessian = jacobian.mT @ jacobian
    if problem.prior is not None:
        precision = np.ones(points.shape[1]) / np.square(problem.prior.std)
        gradient += precision * (points - problem.prior.mean)
        hessian += np.diag(precision)
    cost = _cost(problem, points, residuals)
    cost[~np.isfinite(cost + np.trace(hessian, axis1=1, axis2=2))] = np.inf
    return _Linearisation(points, noise, cost, gradient, hessian)


class _StepControl:
    """The damping of each start, and the counts that decide when it ends."""

    def __init__(self, settings: DescentSettings, count: int) -> None:
        self.settings = settings
        self.damping = np.full(count, settings.initial_damping, dtype=float)
        self.failures = np.zeros(count, dtype=int)
        self.small_gains = np.zeros(count, dtype=int)

    def update(self, active: IntArray, accepted: BoolArray, relative_gain: Array) -> BoolArray:
        """Adapt the damping to the last step, and return which of the active starts go on."""
        initial_damping = self.settings.initial_damping
        decreased = self.damping[active] / _DAMPING_DECREASE
        increased = self.damping[active] * _DAMPING_INCREASE + _DAMPING_RESTART * initial_damping
        damping = np.where(accepted, decreased, increased)
        failures = np.where(accepted, 0, self.failures[active] + 1)
        small_gains = self.small_gains[active] + accepted
        small_gains[accepted & (relative_gain >= self.settings.stall_tolerance)] = 0
        self.damping[active] = damping
        self.failures[active] = failures
        self.small_gains[active] = small_gains

        # A heavily damped step gains little in any case, so it takes two of them to end a start.
        needed = np.where(damping > _LIGHT_DAMPING * initial_damping, 2, 1)
        return (small_gains < needed) & (failures < _MAX_FAILURES)


def _take_step(
    problem: LeastSquares, current: _Linearisation, control: _StepControl, active: IntArray
) -> IntArray:
    """Try one step from each active point, move where it pays, and return the points that go on."""
    cost = current.cost[active]
    damping = control.damping[active]
    if control.settings.relative_damping:
        damping = damping * cost
    trial, predicted_gain = _trial_points(
        problem, current, active, damping, control.settings.longest_step
    )

    # The trial is judged with the present noise, so that the two costs can be compared.
    errors = problem.errors(trial)
    residuals = errors.values
    if problem.weighting is not None:
        residuals = problem.weighting.residuals(errors.values, current.noise[active])
    trial_cost = _cost(problem, trial, residuals)

    accepted = trial_cost < cost
    if accepted.any():
        linearised = _linearise(problem, trial, errors)
        accepted &= np.isfinite(linearised.cost)
        current.overwrite(active[accepted], linearised, accepted)
    goes_on = control.update(active, accepted, relative_gain=1 - trial_cost / cost)
    has_converged = (predicted_gain <= control.settings.tolerance * cost) | (cost <= _EXACT_COST)
    return active[goes_on & ~has_converged]


def _trial_points(
    problem: LeastSquares,
    current: _Linearisation,
    active: IntArray,
    damping: Array,
    longest_step: float,
) -> tuple[Array, Array]:
    """Return the end of the damped Gauss-Newton step from each active point, within the bounds.

    The second result is the fall of the cost that the linearised problem predicts, roughly.
    """
    points = current.points[active]
    gradient = current.gradient[active]
    hessian = current.hessian[active]

    # An unknown stays where it is if it lies on a bound and the cost falls beyond that bound.
    free = np.where(gradient > 0, points > problem.lower, points < problem.upper)
    both_free = free[:, None] & free[..., None]
    ridge = damping[:, None, None] + _RELATIVE_RIDGE * hessian + _SMALLEST_RIDGE
    matrix = hessian * both_free + ridge * np.eye(points.shape[1])
    step = -np.linalg.solve(matrix, (gradient * free)[..., None])[..., 0]

    predicted_gain = -np.vecdot(step, gradient)
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / longest_step, 1)
    return np.minimum(np.maximum(points + step, problem.lower), problem.upper), predicted_gain
