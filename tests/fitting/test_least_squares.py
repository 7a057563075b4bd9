"""The least-squares core, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from celltruth.fitting.least_squares import DescentSettings, LeastSquares, ModelErrors, NormalPrior

TIGHT = DescentSettings(max_steps=500, tolerance=1e-14)
TIME = np.linspace(0, 5, 60)
NOISE = np.random.default_rng(0).normal(size=TIME.size)
DECAY = 2.0 * np.exp(-1.3 * TIME) + 0.5 + 0.02 * NOISE
DESIGN = np.column_stack([np.ones_like(TIME), TIME, TIME**2])
PARABOLA = DESIGN @ [1.0, -2.0, 0.3] + NOISE


def batched(errors, jacobian):
    """Turn functions of one point into the function of a batch that the solver takes."""

    def model_errors(points):
        values = np.array([errors(point) for point in points])
        return ModelErrors(values, lambda: np.array([jacobian(point) for point in points]))

    return model_errors


def decay(time, size, rate, offset):
    return size * np.exp(-rate * time) + offset


def decay_jacobian(point):
    size, rate, _ = point
    falling = np.exp(-rate * TIME)
    return np.column_stack([falling, -size * TIME * falling, np.ones_like(TIME)])


def decay_errors(point):
    return decay(TIME, *point) - DECAY


LINEAR = LeastSquares(batched(lambda point: DESIGN @ point - PARABOLA, lambda point: DESIGN))
EXPONENTIAL = LeastSquares(batched(decay_errors, decay_jacobian))


def test_a_linear_fit_has_the_closed_form_of_ordinary_least_squares():
    inverse = np.linalg.inv(DESIGN.T @ DESIGN)
    expected = inverse @ DESIGN.T @ PARABOLA
    squares = np.sum((DESIGN @ expected - PARABOLA) ** 2)
    minima = LINEAR.solve(np.zeros(3), TIGHT)
    assert minima.best == pytest.approx(expected, rel=1e-6)
    assert minima.costs == pytest.approx([squares])
    assert LINEAR.covariance(minima.best) == pytest.approx(squares / (TIME.size - 3) * inverse)


@pytest.mark.parametrize("relative_damping", [True, False])
def test_a_linear_fit_with_a_prior_has_the_closed_form_of_the_posterior(relative_damping):
    mean = np.array([0.5, 0.0, 1.0])
    std = np.array([0.1, np.inf, 0.02])
    covariance = np.linalg.inv(DESIGN.T @ DESIGN + np.diag(std**-2))
    problem = replace(LINEAR, prior=NormalPrior(mean, std))
    best = problem.solve(np.zeros(3), replace(TIGHT, relative_damping=relative_damping)).best
    assert best == pytest.approx(covariance @ (DESIGN.T @ PARABOLA + mean / std**2), rel=1e-6)
    assert problem.covariance(best) == pytest.approx(covariance)


def test_a_nonlinear_fit_has_scipys_values_and_standard_errors():
    expected, covariance = optimize.curve_fit(decay, TIME, DECAY, [1, 1, 0])
    best = EXPONENTIAL.solve(np.array([1, 1, 0]), TIGHT).best
    assert best == pytest.approx(expected, rel=1e-6)
    errors = EXPONENTIAL.standard_errors(best)
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


@pytest.mark.parametrize(
    ("lower", "upper"), [([0, 0, 0], [9, 1.1, 9]), ([2.2, 0, 0.55], [9, 9, 9])]
)
def test_a_fit_that_ends_on_its_bounds_is_scipys(lower, upper):
    start = np.array([3.0, 1.0, 1.0])
    expected = optimize.least_squares(decay_errors, start, bounds=(lower, upper), method="dogbox")
    minima = replace(EXPONENTIAL, lower=np.array(lower), upper=np.array(upper)).solve(start, TIGHT)
    assert expected.active_mask.any()
    assert minima.best == pytest.approx(expected.x, rel=1e-4)
    assert minima.costs[0] == pytest.approx(2 * expected.cost, rel=1e-7)


def test_equal_bounds_hold_a_constant_which_has_no_standard_error():
    problem = replace(EXPONENTIAL, lower=np.array([0, 0, 0.4]), upper=np.array([9, 9, 0.4]))
    expected, covariance = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.4), TIME, DECAY)
    best = problem.solve(np.ones(3), TIGHT).best
    assert best == pytest.approx([*expected, 0.4], rel=1e-4)
    errors = problem.standard_errors(best)
    assert errors == pytest.approx([*np.sqrt(np.diag(covariance)), 0], rel=1e-3)


def test_each_start_of_a_batch_ends_as_it_would_alone_and_the_best_comes_first():
    # The cost has a minimum near 1, and a higher one near -1.
    problem = LeastSquares(
        batched(lambda x: [x[0] ** 2 - 1, 0.2 * (x[0] - 1)], lambda x: [[2 * x[0]], [0.2]])
    )
    starts = np.array([[-3.0], [np.nan], [0.4]])
    minima = problem.solve(starts, TIGHT)
    alone = [problem.solve(starts[index], TIGHT).best[0] for index in (2, 0)]
    assert minima.points[:2, 0].tolist() == alone
    assert alone == pytest.approx([1, -(1 + np.sqrt(1 - 0.08)) / 2])
    assert minima.costs[2] == np.inf


def test_a_step_to_where_the_model_has_no_value_is_refused():
    problem = LeastSquares(batched(lambda x: [np.log(x[0] / 0.01)], lambda x: [[1 / x[0]]]))
    assert problem.solve(np.array([1.0]), TIGHT).best == pytest.approx([0.01])


def test_a_weighting_with_a_robust_loss_is_scipys_loss():
    class Cauchy:
        def noise(self, errors):
            return np.full((len(errors), 1), 0.05)

        def residuals(self, errors, noise):
            return np.sign(errors) * np.sqrt(np.log1p((errors / noise) ** 2))

        def derivatives(self, errors, noise):
            return errors / (noise**2 + errors**2) / self.residuals(errors, noise)

    def with_outliers(point):
        return decay_errors(point) - np.where(np.arange(TIME.size) % 9 == 4, 1.0, 0.0)

    start = np.array([1.8, 1.2, 0.5])
    expected = optimize.least_squares(with_outliers, start, loss="cauchy", f_scale=0.05).x
    problem = LeastSquares(batched(with_outliers, decay_jacobian), weighting=Cauchy())
    assert problem.solve(start, TIGHT).best == pytest.approx(expected, rel=1e-4)


def test_unknowns_that_the_data_cannot_tell_apart_have_huge_standard_errors():
    design = np.column_stack([TIME, TIME, np.ones_like(TIME)])
    problem = LeastSquares(batched(lambda point: design @ point - PARABOLA, lambda point: design))
    first, second, _ = problem.standard_errors(problem.solve(np.zeros(3), TIGHT).best)
    assert min(first, second) > 1e6


@pytest.mark.parametrize("name", ["tolerance", "stall_tolerance"])
def test_a_loose_tolerance_saves_steps_and_costs_little(name):
    start = np.array([1.0, 1.0, 0.0])
    tight_steps, loose_steps = [], []
    tight = EXPONENTIAL.solve(start, TIGHT, on_step=tight_steps.append)
    loose = EXPONENTIAL.solve(start, replace(TIGHT, **{name: 0.01}), on_step=loose_steps.append)
    assert len(loose_steps) < len(tight_steps)
    assert loose.costs == pytest.approx(tight.costs, rel=0.01)


def test_the_search_ends_at_the_limit_of_steps_and_reports_each():
    steps = []
    EXPONENTIAL.solve(np.array([9, 9, 9]), DescentSettings(max_steps=3), on_step=steps.append)
    assert steps == [1, 2, 3]
