"""Predict and update of the extended and the unscented Kalman filter, as CasADi expressions.

A covariance is held as a root S, with P = S S', so it cannot turn indefinite. The two filters differ only in the
transform that carries a belief through a function.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

TINY = 1e-30  # a variance that counts as none, in single precision too
REACH = math.sqrt(
    3
)  # of the sigma points, in standard deviations; it matches a Gaussian's fourth moment


class Belief(NamedTuple):
    mean: ca.SX
    root: ca.SX


class Image(NamedTuple):
    """A belief after a function. ``linear`` answers the root column by column, and ``rest`` is independent of it."""

    mean: ca.SX
    linear: ca.SX
    rest: ca.SX


Function = Callable[[ca.SX], ca.SX]
Transform = Callable[[Function, Belief], Image]


def linearised(function: Function, belief: Belief) -> Image:
    """The EKF's transform: the tangent at the mean."""
    size, rank = belief.root.shape
    point = ca.SX.sym("point", size)
    value = function(point)
    if 4 * rank < size and value.numel() > 1:  # The whole Jacobian of a large step would be dense.
        linear = ca.jtimes(value, point, belief.root)
    else:
        linear = ca.jacobian(value, point) @ belief.root
    value, linear = ca.substitute([value, linear], [point], [belief.mean])
    return Image(value, linear, ca.SX(value.numel(), 0))


def unscented(function: Function, belief: Belief) -> Image:
    """The UKF's transform: van der Merwe's sigma points with alpha = 1, beta = 2 and kappa = 3 - n.

    Taken about the centre's image, their covariance is a sum of squares even where the centre's weight is negative.
    """
    centre = function(belief.mean)
    ahead, behind = (
        ca.horzcat(
            *(
                function(belief.mean + reach * column) - centre
                for column in ca.horzsplit(belief.root)
            )
        )
        for reach in (REACH, -REACH)
    )
    bends = (ahead + behind) / (2 * REACH)
    shift = ca.sum2(bends) / REACH
    return Image(centre + shift, (ahead - behind) / (2 * REACH), ca.horzcat(bends, shift))


def predict(
    transform: Transform, step: Function, belief: Belief, noise: Any, tracked: Any = None
) -> Belief:
    """The belief after ``step``. ``noise`` is a root of the process noise's covariance."""
    image = transform(step, belief)
    return Belief(image.mean, narrowed(ca.horzcat(image.linear, image.rest, noise), tracked))


def update(belief: Belief, expected: Image, innovation: Any, variance: Any) -> Belief:
    """The belief after one measurement with that image, innovation and noise variance, by Potter's formula.

    Take several measurements one after another. An infinite variance changes nothing.
    """
    noise = variance + ca.sumsqr(expected.rest) + TINY
    share = 1 / (noise + ca.sumsqr(expected.linear))
    gain = belief.root @ expected.linear.T * share
    shrink = 1 / (1 + ca.sqrt(ca.fmin(noise * share, 1)))
    return Belief(belief.mean + gain * innovation, belief.root - (gain * shrink) @ expected.linear)


def narrowed(wide: ca.SX, tracked: Any = None) -> ca.SX:
    """A root of the same covariance with one column for each state, by modified Gram-Schmidt.

    With a matrix ``tracked`` it has one column for each of that matrix's rows. It then keeps the covariance of those
    combinations with every state, and drops what is independent of them all. That is the reduced-rank filter of
    Chandrasekar, Kim, Bernstein and Ridley (Proc. American Control Conference, 2008).
    """
    size = wide.size1()
    rows, columns = wide if tracked is None else ca.vertcat(tracked @ wide, wide), []
    for done in range(size if tracked is None else tracked.size1()):
        first, rows = rows[0, :], rows[1:, :]
        variance = ca.sumsqr(first)
        overlaps, inverse = rows @ first.T, 1 / (variance + TINY)
        rows = rows - (overlaps * inverse) @ first
        column = ca.vertcat(ca.SX(done, 1), variance, overlaps) * ca.sqrt(inverse)
        columns.append(column[-size:])
    return ca.horzcat(*columns)
