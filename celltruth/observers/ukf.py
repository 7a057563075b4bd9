"""The unscented Kalman filter (UKF), in square-root form.

The system is that of ``ekf.py``. In place of a Jacobian, the filter passes the sigma points x and
x ± sqrt(3) L[:, j] through f or h, and takes the weighted mean and covariance of the results:

    predict:  x = mean of f            P = covariance of f + Q
    update:   S = variance of h + R    K = (covariance of x with h) / S
              x = x + K (z - mean of h)    P = P - K S K'

The points are those of R. van der Merwe and E. Wan, The square-root unscented Kalman filter for
state and parameter-estimation (Proc. ICASSP, 2001), with alpha = 1, beta = 2 and kappa = 3 - n.
"""

import math
from typing import NamedTuple

import casadi as ca

from celltruth.compiler.expressions import Expression
from celltruth.observers import ekf
from celltruth.observers.kalman import (
    Gaussian,
    KalmanMethod,
    PredictedMeasurement,
    StateFunction,
    triangularize,
)

# The sigma points lie so many standard deviations out, which matches a Gaussian's fourth moment.
SIGMA_DISTANCE = math.sqrt(3)


class UnscentedMoments(NamedTuple):
    """The mean of a function, and a square root [linear, nonlinear] of its covariance.

    ``linear`` has a column for each column of L, and plays the part of the EKF's F L or H L.
    ``nonlinear`` is not correlated with the states.
    """

    mean: ca.SX
    linear: ca.SX
    nonlinear: ca.SX


def predict(
    estimate: Gaussian, f: StateFunction, Q_sqrt: ca.SX, tracked: StateFunction | None = None
) -> Gaussian:
    """Return the estimate after one step of f. ``tracked`` is as for ``triangularize``."""
    x, FL, nonlinear = unscented_transform(f, estimate)
    return Gaussian(x, triangularize(ca.horzcat(FL, nonlinear, Q_sqrt), tracked))


def predict_measurement(estimate: Gaussian, h: StateFunction) -> PredictedMeasurement:
    """Return the mean and the variance of one scalar measurement."""
    expected, HL, nonlinear = unscented_transform(h, estimate)
    return PredictedMeasurement(expected, HL, ca.sumsqr(nonlinear))


def update(
    estimate: Gaussian, predicted: PredictedMeasurement, z: Expression, R: Expression
) -> Gaussian:
    """Return the estimate after the scalar measurement z. An infinite R changes nothing.

    The covariance of x with h is L (H L)', and S = (H L) (H L)' + nonlinear variance + R. So S
    and K are those of the EKF, with the nonlinear variance added to R.
    """
    return ekf.update(estimate, predicted, z, R + predicted.nonlinear_variance)


def unscented_transform(function: StateFunction, estimate: Gaussian) -> UnscentedMoments:
    """Return the moments of a function of the states.

    They are taken about the value at the centre point. The covariance is then a sum of squares,
    even where the centre's weight is negative.
    """
    x, L = estimate
    centre = function(x)

    def deviations(distance: float) -> ca.SX:
        values = [function(x + distance * column) - centre for column in ca.horzsplit(L)]
        return ca.horzcat(*values)

    plus, minus = deviations(SIGMA_DISTANCE), deviations(-SIGMA_DISTANCE)
    slopes = (plus - minus) / (2 * SIGMA_DISTANCE)
    curvatures = (plus + minus) / (2 * SIGMA_DISTANCE)
    mean_shift = ca.sum2(curvatures) / SIGMA_DISTANCE
    return UnscentedMoments(centre + mean_shift, slopes, ca.horzcat(curvatures, mean_shift))


METHOD = KalmanMethod(predict, predict_measurement, update)
