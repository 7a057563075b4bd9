"""The lumped heat balance, from the way that the cell's temperature follows its losses."""

import numpy as np

from celltruth.data.columns import Array
from celltruth.data.log import Log
from celltruth.ecm.model import ECM
from celltruth.ecm.response import intervals, relax, respond

LEAST_WARMING = 0.5  # K
LEAST_EXPLAINED = 0.5  # of the temperature's variance


def fit_heat(model: ECM, placed: list[tuple[Log, float]]) -> dict[str, float]:
    """``heat_capacity`` and ``cooling`` from completed logs and their first SOCs, if the losses show in them."""
    from scipy.optimize import minimize_scalar

    heated = []
    for log, start in placed:
        if np.ptp(log.temperature) > LEAST_WARMING:
            voltage, lossless = (respond(circuit, log, start)[1] for circuit in (model, model.at_equilibrium()))
            heated.append((log, log.current * (lossless - voltage)))
    if not heated:
        return {}

    def regress(log_tau: float) -> tuple[float, float, float]:
        """The squared error, the thermal resistance in K/W, and the share of the variance that the losses explain."""
        rise, loss = np.hstack([_unexplained(log, heat, np.exp(log_tau)) for log, heat in heated])
        resistance = rise @ loss / max(loss @ loss, 1e-30)
        error = np.sum((rise - resistance * loss) ** 2)
        return error, resistance, 1 - error / max(rise @ rise, 1e-30)

    best = minimize_scalar(lambda x: regress(x)[0], bounds=np.log([10, 2e4]), options={"xatol": 0.005}).x
    _, resistance, explained = regress(best)
    if resistance <= 0 or explained < LEAST_EXPLAINED:
        return {}
    return {"heat_capacity": np.exp(best) / resistance, "cooling": 1 / resistance}


def _unexplained(log: Log, heat: Array, tau: float) -> Array:
    """The temperature and the smoothed heat, less what the surroundings and the start explain of each."""
    exponent = intervals(log) / tau
    # A chamber's own reading is often offset or wrong, so it is one regressor among others.
    drift = [] if log.ambient is None or np.ptp(log.ambient) < 4 else [relax(exponent, log.ambient - log.ambient[0])]
    weight = np.sqrt(np.minimum(intervals(log), 10))[:, None]
    others = weight * np.column_stack([np.ones(len(log)), np.exp(-np.cumsum(exponent)), *drift])
    both = weight * np.column_stack([log.temperature, relax(exponent, heat)])
    return (both - others @ np.linalg.lstsq(others, both)[0]).T
