"""The extended Kalman filter (EKF), in square-root form.

The system is x[k] = f(x[k-1]) + w and z[k] = h(x[k]) + v. The noise w has the covariance Q, and v
has the variance R. With the Jacobians F of f and H of h, the filter is

    predict:  x = f(x)                 P = F P F' + Q
    update:   S = H P H' + R           K = P H' / S
              x = x + K (z - h(x))     P = P - K H P

It holds P as L L'. See D. Simon, Optimal State Estimation (Wiley, 2006): section 13.2 for the
filter, and section 6.3 for the square-root form.
"""

import casadi as ca

from celltruth.compiler.derivatives import jacobian_times
from celltruth.compiler.expressions import Expression
from celltruth.observers.kalman import (
    TINY,
    Gaussian,
    KalmanMethod,
    PredictedMeasurement,
    StateFunction,
    triangularize,
)


def predict(
    estimate: Gaussian, f: StateFunction, Q_sqrt: ca.SX, tracked: StateFunction | None = None
) -> Gaussian:
    """Return the estimate after one step of f. ``tracked`` is as for ``triangularize``."""
    x, FL = _linearize(f, estimate)
    # The product of [F L, Q_sqrt] with its transpose is F P F' + Q.
    return Gaussian(x, triangularize(ca.horzcat(FL, Q_sqrt), tracked))


def predict_measurement(estimate: Gaussian, h: StateFunction) -> PredictedMeasurement:
    """Return h(x) and H L for one scalar measurement."""
    expected, HL = _linearize(h, estimate)
    return PredictedMeasurement(expected, HL)


def update(
    estimate: Gaussian, predicted: PredictedMeasurement, z: Expression, R: Expression
) -> Gaussian:
    """Return the estimate after the scalar measurement z. An infinite R changes nothing.

    Take several measurements one after another.
    """
    x, L = estimate
    HL = predicted.HL
    R = R + TINY

    S = ca.sumsqr(HL) + R
    K = L @ HL.T / S
    x = x + K * (z - predicted.mean)

    # Potter's formula gives a square root of P - K H P. The fmin turns inf / inf into 1.
    gamma = 1 / (1 + ca.sqrt(ca.fmin(R / S, 1)))
    L = L - (gamma * K) @ HL
    return Gaussian(x, L)


def _linearize(function: StateFunction, estimate: Gaussian) -> tuple[ca.SX, ca.SX]:
    """Return the function's value at the mean, and its Jacobian there times L."""
    x = ca.SX.sym("x", estimate.mean.numel())
    value = function(x)
    jacobian_times_L = jacobian_times(value, x, estimate.covariance_sqrt)
    value, jacobian_times_L = ca.substitute([value, jacobian_times_L], [x], [estimate.mean])
    return value, jacobian_times_L


METHOD = KalmanMethod(predict, predict_measurement, update)
