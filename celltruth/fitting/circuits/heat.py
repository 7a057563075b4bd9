"""The lumped heat balance, from the way that the cell's temperature follows its losses."""

from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.log import Log
from celltruth.ecm.maps import Table
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.priors import DRIFT_DOUBT, interpolation
from celltruth.fitting.circuits.response import accumulate, intervals, respond

LEAST_WARMING = 0.5  # K
LEAST_EXPLAINED = 0.5  # of the temperature's variance
ENTROPY_KNOTS = np.linspace(0, 1, 9)


def fit_heat(model: ECM, placed: list[tuple[Log, float]]) -> dict[str, Any]:
    """``heat_capacity``, ``cooling`` and ``entropic`` from completed logs and their first SOCs, if losses show."""
    from scipy.optimize import minimize_scalar

    heated = [
        (log, _heats(model, log, start))
        for log, start in placed
        if np.ptp(log.temperature) > LEAST_WARMING
    ]
    if not heated:
        return {}

    def regress(log_tau: float) -> tuple[float, Any, float]:
        """The squared error, the K for each unit of each heat, and the share of the variance that they explain."""
        columns = np.vstack([_unexplained(log, heats, np.exp(log_tau)) for log, heats in heated])
        rise, heats = columns[:, 0], columns[:, 1:]
        gram = heats.T @ heats
        # The entropic heat is held back, as the losses may look much like it.
        gram += np.diag(
            np.append(0, np.full(len(ENTROPY_KNOTS), 1e-3 * gram[0, 0] / DRIFT_DOUBT**2))
        )
        gains = np.linalg.lstsq(gram, heats.T @ rise)[0]
        error = float(rise @ (rise - heats @ gains))
        return error, gains, 1 - error / max(float(rise @ rise), 1e-30)

    best = minimize_scalar(
        lambda x: regress(x)[0], bounds=np.log([10, 2e4]), options={"xatol": 0.01}
    ).x
    _, gains, explained = regress(best)
    resistance, entropic = float(gains[0]), gains[1:]
    if resistance <= 0 or explained < LEAST_EXPLAINED:
        return {}
    table = Table(entropic / resistance, ENTROPY_KNOTS)
    return {
        "heat_capacity": np.exp(best) / resistance,
        "cooling": 1 / resistance,
        "entropic": table,
    }


def _heats(model: ECM, log: Log, start: float) -> Array:
    """Columns of W: the losses, and the entropic heat of 1 V/K at each knot."""
    (soc, voltage), (_, lossless) = (
        respond(circuit, log, start) for circuit in (model, model.at_equilibrium())
    )
    near = interpolation({"soc": ENTROPY_KNOTS}, {"soc": soc}).toarray()
    return log.current[:, None] * np.column_stack(
        [lossless - voltage, -log.temperature[:, None] * near]
    )


def _unexplained(log: Log, heats: Array, tau: float) -> Array:
    """The temperature and the smoothed heats, less what the surroundings and the start explain of each."""
    decay = np.exp(-intervals(log) / tau)
    # A chamber's own reading is often offset or wrong, so it is one regressor among others.
    drift = (
        [] if log.ambient is None or np.ptp(log.ambient) < 1.5 else [log.ambient - log.ambient[0]]
    )
    smooth = accumulate(decay, (1 - decay)[:, None] * np.column_stack([*drift, heats]))
    weight = np.sqrt(np.minimum(intervals(log), 10))[:, None]
    others = weight * np.column_stack(
        [np.ones(len(log)), np.cumprod(decay), smooth[:, : len(drift)]]
    )
    both = weight * np.column_stack([log.temperature, smooth[:, len(drift) :]])
    return both - others @ np.linalg.lstsq(others, both)[0]
