"""Bounded least squares from many starts at once.

A fit of a spectrum is so small that calling numpy costs more than the arithmetic. Stepping all starts together is
therefore many times faster than giving each to ``scipy.optimize.least_squares``.
"""

from collections.abc import Callable

import numpy as np

from celltruth.core.arrays import Array

LONGEST_STEP = 2.0  # in any unknown, most of which are logarithms
EXACT = 1e-26  # a sum of squares at which only rounding is left


def descend(
    linearise: Callable[[Array], tuple[Array, Array]],
    starts: Array,
    low: Array,
    high: Array,
    steps: int,
    gain: float,
) -> tuple[Array, Array]:
    """Levenberg-Marquardt from each row of ``starts``. Returns the points and their sums of squares, best first.

    ``linearise`` gives for each row the residuals, and their slopes with one row for each unknown. A start rests
    when a step promises to gain less than the share ``gain`` of its sum.
    """

    def normal_equations(points: Array) -> tuple[Array, Array, Array]:
        residuals, slopes = linearise(points)
        curvature = slopes @ slopes.mT
        cost = np.vecdot(residuals, residuals)
        cost[~np.isfinite(cost + np.trace(curvature, axis1=1, axis2=2))] = np.inf
        return cost, (slopes @ residuals[..., None])[..., 0], curvature

    points, identity = np.clip(starts, low, high), np.eye(starts.shape[1])
    with np.errstate(all="ignore"):  # A wild step may overflow, and is then refused.
        cost, gradient, curvature = normal_equations(points)
        damping, moving = np.full(len(points), 0.1), np.flatnonzero(np.isfinite(cost))
        for _ in range(steps):
            if not moving.size:
                break
            x, g, h, now = points[moving], gradient[moving], curvature[moving], cost[moving]
            free = np.where(g > 0, x > low, x < high)
            # Damping in proportion to the cost fades as a fit becomes exact; the second term keeps the matrix regular.
            ridge = (damping[moving] * now)[:, None, None] + 1e-13 * h + 1e-300
            system = h * (free[:, None] & free[..., None]) + ridge * identity
            step = -np.linalg.solve(system, (g * free)[..., None])[..., 0]
            promise = -np.vecdot(step, g)
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
            trial = np.minimum(np.maximum(x + step, low), high)
            new = normal_equations(trial)
            better = new[0] < now
            for kept, values in zip(
                (points, cost, gradient, curvature), (trial, *new), strict=True
            ):
                kept[moving[better]] = values[better]
            damping[moving] *= np.where(
                now - new[0] > 0.25 * promise, 0.25, np.where(better, 1.5, 6)
            )
            moving = moving[(promise > gain * now) & (now > EXACT)]
    order = np.argsort(cost, kind="stable")
    return points[order], cost[order]
