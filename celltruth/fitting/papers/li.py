"""One RC pair with constant values, identified as in Li et al. (2016), equations 9 to 12."""

from collections.abc import Sequence

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import SolverError
from celltruth.ecm.model import ECM
from celltruth.ecm.response import respond
from celltruth.fitting.circuits.soc import PlacedLog

_ELEMENTS = ("r0", "r1", "tau1")
_INTERVAL_TOLERANCE = 0.1  # An interval within this fraction of the usual one counts as even.
_LEAST_VALUE = 1e-12  # It keeps the logarithm of a resistance finite.
_LARGEST_LOG_CHANGE = 12.0  # The refinement changes the logarithm of a value by this at most.


def fit_li(rest: ECM, tests: Sequence[PlacedLog]) -> ECM:
    """Fit the difference equation of the overpotential by linear least squares.

    Our current holds during the interval before its row, so with ``alpha = exp(-dt / tau1)``,
    equation 11 reads::

        drop[k] = alpha drop[k - 1] + (r0 + (1 - alpha) r1) I[k] - alpha r0 I[k - 1]
    """
    rest = rest.replace(hysteresis=None, hysteresis_rate=None, hysteresis_tau=None)
    all_intervals = np.concatenate([np.diff(test.log.time) for test in tests])
    dt = np.median(all_intervals[all_intervals > 0])
    equations = np.vstack([_difference_equations(rest, test, dt) for test in tests])
    regressors = equations[:, :-1]
    coefficients, _, rank, _ = np.linalg.lstsq(regressors, equations[:, -1])

    alpha, present_gain, previous_gain = coefficients
    if rank == regressors.shape[1] and 0 < alpha < 1:
        r0 = -previous_gain / alpha
        r1 = (present_gain - r0) / (1 - alpha)
        if r0 >= 0 and r1 >= 0:
            return rest.replace(r0=r0, r1=r1, tau1=-dt / np.log(alpha))
    raise SolverError(
        f"Li's least squares found no circuit with positive values (alpha = {alpha:.4g}). "
        "It needs evenly spaced rows, a current that changes and little noise. "
        "Try the default method."
    )


def _difference_equations(rest: ECM, test: PlacedLog, dt: float) -> Array:
    """Return rows of ``drop[k - 1], I[k], I[k - 1], drop[k]`` where the interval is ``dt``."""
    log = test.log
    _, equilibrium_voltage = respond(rest, log, test.initial_soc)
    drop = equilibrium_voltage - log.voltage
    rows = np.column_stack([drop[:-1], log.current[1:], log.current[:-1], drop[1:]])
    is_even = np.isclose(np.diff(log.time), dt, rtol=_INTERVAL_TOLERANCE)
    return rows[is_even & np.isfinite(rows).all(axis=1)]


def fit_li_refined(rest: ECM, tests: Sequence[PlacedLog]) -> ECM:
    """Start from ``fit_li``, and minimise the error of the simulated voltage."""
    from scipy.optimize import least_squares

    first = fit_li(rest, tests)

    def circuit(logarithms: Array) -> ECM:
        return first.replace(**dict(zip(_ELEMENTS, np.exp(logarithms), strict=True)))

    guess = np.log([first.parameters[name] + _LEAST_VALUE for name in _ELEMENTS])
    bounds = (guess - _LARGEST_LOG_CHANGE, guess + _LARGEST_LOG_CHANGE)
    result = least_squares(lambda x: _voltage_errors(circuit(x), tests), guess, bounds=bounds)
    return circuit(result.x)


def _voltage_errors(model: ECM, tests: Sequence[PlacedLog]) -> Array:
    """Return the error in every row, with zero where no voltage was measured."""
    errors = []
    for log, initial_soc in tests:
        _, voltage = respond(model, log, initial_soc)
        errors.append(voltage - log.voltage)
    return np.nan_to_num(np.concatenate(errors))
