"""The filters against the Kalman filter's own equations, and against filterpy."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import celltruth as ct
from benchmarks import observers as benchmark
from celltruth.observers import EKF, UKF, ekf, kalman, ukf


def value(expression):
    return np.array(ca.evalf(expression))


@pytest.mark.parametrize("method", [ekf, ukf])
@given(seed=st.integers(0, 10**6), size=st.integers(1, 4))
def test_both_are_the_kalman_filter_on_a_linear_system_with_a_large_full_q(method, seed, size):
    random = np.random.default_rng(seed)
    a, root, noise = random.normal(size=(3, size, size)) * [[[1]], [[1]], [[10]]]
    x = random.normal(size=(size, 1))
    h = random.normal(size=(1, size))
    measured, r = random.normal(), 0.1

    before = kalman.Gaussian(ca.SX(x), ca.SX(root))
    estimate = method.predict(before, lambda s: a @ s, ca.SX(noise))
    predicted = method.predict_measurement(estimate, lambda s: h @ s)
    mean, found = map(value, method.update(estimate, predicted, measured, r))

    x, p = a @ x, a @ root @ root.T @ a.T + noise @ noise.T
    gain = p @ h.T / (h @ p @ h.T + r)
    assert mean == pytest.approx(x + gain * (measured - h @ x), abs=1e-8)
    assert found @ found.T == pytest.approx(p - gain @ h @ p, abs=1e-8)


def test_sigma_points_give_the_mean_of_a_square():
    moments = ukf.unscented_transform(lambda x: x**2, kalman.Gaussian(ca.SX(2), ca.SX(0.5)))
    assert value(moments.mean).item() == pytest.approx(2**2 + 0.5**2)


def test_a_reduced_root_keeps_all_covariance_with_what_is_tracked():
    random = np.random.default_rng(0)
    wide, tracked = random.normal(size=(6, 8)), random.normal(size=(2, 6))
    root = value(kalman.triangularize(ca.SX(wide), lambda rows: ca.SX(tracked) @ rows))
    assert root.shape == (6, 2)
    assert tracked @ root @ root.T == pytest.approx(tracked @ wide @ wide.T)


@pytest.mark.parametrize("kind", [EKF, UKF])
def test_a_circuit_gives_what_filterpy_gives(kind):
    log = benchmark.circuit_log(1500)
    ours, (soc, deviation) = (
        ct.estimate(benchmark.textbook(kind), log, 0.58),
        benchmark.filterpy_soc(kind, log, 0.58),
    )
    assert ours["soc"] == pytest.approx(soc, abs=1e-8)
    assert ours["soc_std"] == pytest.approx(np.hypot(deviation, 0.003), rel=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-12])
@pytest.mark.parametrize("kind", [EKF, UKF])
def test_a_long_run_without_measurement_noise_keeps_its_covariance(kind, noise):
    seconds = np.arange(300_000.0)
    log = ct.Log(seconds, 0 * seconds, np.full(seconds.size, benchmark.circuit().ocv(0.55)))
    found = ct.estimate(
        kind(benchmark.circuit(), robust=False, model_error=0, voltage_noise=noise), log, 0.5
    )
    assert np.isfinite(found["soc_std"]).all()
    assert found["soc"][-1] == pytest.approx(0.55, abs=1e-3)
    assert (found.repairs, found.diverged) == (0, False)
