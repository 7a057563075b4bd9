"""Fit a lumped heat balance to the way that the cell's temperature follows its losses.

For a given thermal time constant, the temperature is linear in the thermal resistance and in the
entropic coefficients. So only the time constant is searched for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.core.arrays import Array
from celltruth.data.log import Log
from celltruth.ecm.maps import Element, TableMap
from celltruth.ecm.model import ECM
from celltruth.ecm.response import intervals, respond, solve_recurrence
from celltruth.fitting.circuits.grids import interpolation_matrix
from celltruth.fitting.circuits.priors import ENTROPIC_COEFFICIENT_STD
from celltruth.fitting.circuits.soc import PlacedLog

LEAST_WARMING = 0.5  # A log whose temperature changes by less is left out, in K.
LEAST_EXPLAINED = 0.5  # The heat must explain this fraction of the temperature's variance.
ENTROPIC_KNOTS = np.linspace(0, 1, 9)
_TAU_LIMITS = (10.0, 2e4)  # s
_TAU_TOLERANCE = 0.01  # This is relative.
_ENTROPIC_RIDGE = 1e-3  # It holds back the entropic heat, which may look much like the losses.
_LEAST_AMBIENT_CHANGE = 1.5  # K
_LONGEST_WEIGHTED_INTERVAL = 10.0  # s
_LEAST_VARIANCE = 1e-30


@dataclass(frozen=True, eq=False)
class _HeatRegression:
    """The linear fit at one thermal time constant.

    Attributes:
        gains: The steady temperature rise in K for each unit of each column of heat.
        squared_error: The weighted sum of the squared errors.
        explained: The fraction of the temperature's variance that the heat explains.
    """

    gains: Array
    squared_error: float
    explained: float


def fit_heat(model: ECM, tests: Sequence[PlacedLog]) -> dict[str, Element]:
    """Return ``heat_capacity``, ``cooling`` and ``entropic``, or nothing if no heat shows."""
    from scipy.optimize import minimize_scalar

    warming = [test for test in tests if np.ptp(test.log["temperature"]) > LEAST_WARMING]
    if not warming:
        return {}
    heated = [(test.log, _heat_columns(model, test)) for test in warming]
    search = minimize_scalar(
        lambda log_tau: _regress(heated, np.exp(log_tau)).squared_error,
        bounds=np.log(_TAU_LIMITS),
        options={"xatol": _TAU_TOLERANCE},
    )
    tau = np.exp(search.x)
    regression = _regress(heated, tau)
    thermal_resistance = float(regression.gains[0])
    if thermal_resistance <= 0 or regression.explained < LEAST_EXPLAINED:
        return {}
    return {
        "heat_capacity": tau / thermal_resistance,
        "cooling": 1 / thermal_resistance,
        "entropic": TableMap(regression.gains[1:] / thermal_resistance, ENTROPIC_KNOTS),
    }


def _heat_columns(model: ECM, test: PlacedLog) -> Array:
    """Return columns of heat in W: the losses, then the entropic heat of 1 V/K at each knot."""
    log = test.log
    soc, voltage = respond(model, log, test.initial_soc)
    _, lossless_voltage = respond(model.at_equilibrium(), log, test.initial_soc)
    knot_weights = interpolation_matrix({"soc": ENTROPIC_KNOTS}, {"soc": soc}).toarray()
    entropic_voltages = -log["temperature"][:, None] * knot_weights
    return log.current[:, None] * np.column_stack([lossless_voltage - voltage, entropic_voltages])


def _regress(heated: Sequence[tuple[Log, Array]], tau: float) -> _HeatRegression:
    columns = np.vstack([_without_surroundings(log, heats, tau) for log, heats in heated])
    rise = columns[:, 0]
    heats = columns[:, 1:]
    normal_matrix = heats.T @ heats
    ridge = _ENTROPIC_RIDGE * normal_matrix[0, 0] / ENTROPIC_COEFFICIENT_STD**2
    normal_matrix[1:, 1:] += ridge * np.eye(len(ENTROPIC_KNOTS))
    gains = np.linalg.lstsq(normal_matrix, heats.T @ rise)[0]
    squared_error = float(rise @ (rise - heats @ gains))
    explained = 1 - squared_error / max(float(rise @ rise), _LEAST_VARIANCE)
    return _HeatRegression(gains.astype(float), squared_error, explained)


def _without_surroundings(log: Log, heats: Array, tau: float) -> Array:
    """Return the temperature and the lagged heats, less what the start and the chamber explain."""
    dt = intervals(log)
    decay = np.exp(-dt / tau)
    lagged_heats = solve_recurrence(decay, (1 - decay)[:, None] * heats)
    nuisances = [np.ones(len(log)), np.cumprod(decay)]
    # A chamber's own reading is often offset or wrong, so it is only one regressor among others.
    if log.ambient is not None and np.ptp(log.ambient) >= _LEAST_AMBIENT_CHANGE:
        ambient_change = log.ambient - log.ambient[0]
        nuisances.append(solve_recurrence(decay, (1 - decay) * ambient_change))

    weights = np.sqrt(np.minimum(dt, _LONGEST_WEIGHTED_INTERVAL))[:, None]
    regressors = weights * np.column_stack(nuisances)
    columns = weights * np.column_stack([log["temperature"], lagged_heats])
    return columns - regressors @ np.linalg.lstsq(regressors, columns)[0]
