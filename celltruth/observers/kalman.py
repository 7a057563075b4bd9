"""What the extended and the unscented Kalman filter share.

Both are written as CasADi expressions, and both hold a covariance P as a square root L, with
P = L L'. So P cannot turn indefinite by rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from celltruth.compiler.expressions import Expression

# This variance counts as zero, also in single precision. It prevents a division by zero.
TINY = 1e-30

StateFunction = Callable[[ca.SX], ca.SX]


class Gaussian(NamedTuple):
    """An estimate of the states: the mean x, and the square root L of the covariance."""

    mean: ca.SX
    covariance_sqrt: ca.SX


class PredictedMeasurement(NamedTuple):
    """What an estimate of the states says about one measurement z = h(x).

    Attributes:
        mean: The expected measurement.
        HL: The row H L, where H is the Jacobian of h, or the slope between the sigma points.
        nonlinear_variance: The variance of h(x) that H does not explain. The EKF takes it as 0.
    """

    mean: ca.SX
    HL: ca.SX
    nonlinear_variance: Expression = 0.0

    @property
    def variance(self) -> ca.SX:
        """The variance of h(x), without the measurement's noise."""
        return ca.sumsqr(self.HL) + self.nonlinear_variance


@dataclass(frozen=True)
class KalmanMethod:
    """The three functions that make a Kalman filter. ``ekf.py`` and ``ukf.py`` each have a set."""

    predict: Callable[[Gaussian, StateFunction, ca.SX, StateFunction | None], Gaussian]
    predict_measurement: Callable[[Gaussian, StateFunction], PredictedMeasurement]
    update: Callable[[Gaussian, PredictedMeasurement, Expression, Expression], Gaussian]


def triangularize(wide: ca.SX, tracked: StateFunction | None = None) -> ca.SX:
    """Return a lower triangular L with L L' = wide wide', by modified Gram-Schmidt.

    Args:
        wide: A square root of a covariance, with any number of columns.
        tracked: A matrix whose rows are combinations of the states. If it is given, L has one
            column for each of its rows. L then keeps the covariance of those combinations with
            every state, and drops what is independent of them all. That is the reduced-rank
            filter of Chandrasekar, Kim, Bernstein and Ridley (Proc. American Control
            Conference, 2008).
    """
    state_count = wide.size1()
    if tracked is None:
        rank, rows = state_count, wide
    else:
        rows = ca.vertcat(tracked(wide), wide)
        rank = rows.size1() - state_count

    columns = []
    for index in range(rank):
        pivot, rows = rows[0, :], rows[1:, :]
        variance = ca.sumsqr(pivot)
        inverse_variance = 1 / (variance + TINY)
        covariances = rows @ pivot.T
        rows = rows - (covariances * inverse_variance) @ pivot
        column = ca.vertcat(ca.SX(index, 1), variance, covariances) * ca.sqrt(inverse_variance)
        columns.append(column[-state_count:])
    return ca.horzcat(*columns)
