"""One RC pair with constant values, identified as in Li (2016), equations 9 to 12."""

import numpy as np

from celltruth.core.errors import SolverError
from celltruth.data.log import Log
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.response import respond


def fit_li(rest: ECM, placed: list[tuple[Log, float]]) -> ECM:
    """Linear least squares on the difference equation of the overpotential, from logs and their first SOCs.

    Our current holds over the interval before its row, so equation 11 reads
    ``drop[k] = alpha drop[k - 1] + (r0 + (1 - alpha) r1) I[k] - alpha r0 I[k - 1]``.
    """
    rest = rest.replace(hysteresis=None, hysteresis_rate=None, hysteresis_tau=None)
    spans = np.concatenate([np.diff(log.time) for log, _ in placed])
    dt, rows = np.median(spans[spans > 0]), []
    for log, start in placed:
        # The equation needs even steps. Those of a log are kept, and longer intervals are left out.
        drop = respond(rest, log, start)[1] - log.voltage
        even = np.isclose(np.diff(log.time), dt, rtol=0.1)
        rows.append(np.column_stack([drop[:-1], log.current[1:], log.current[:-1], drop[1:]])[even])
    table = np.vstack(rows)
    table = table[np.isfinite(table).all(axis=1)]
    (alpha, now, before), _, rank, _ = np.linalg.lstsq(table[:, :3], table[:, 3])
    if rank < 3 or not 0 < alpha < 1 or before > 0 or now + before / alpha < 0:
        raise SolverError(
            f"Li's least squares found no circuit with positive values (alpha = {alpha:.4g}). "
            "It needs evenly spaced rows, a current that changes and little noise. Try the default method."
        )
    r0 = -before / alpha
    return rest.replace(r0=r0, r1=(now - r0) / (1 - alpha), tau1=-dt / np.log(alpha))


def fit_li_refined(rest: ECM, placed: list[tuple[Log, float]]) -> ECM:
    """From ``fit_li``, the values that minimise the error of the simulated voltage."""
    from scipy.optimize import least_squares

    first, names = fit_li(rest, placed), ("r0", "r1", "tau1")

    def circuit(logarithms: np.ndarray) -> ECM:
        return first.replace(**dict(zip(names, np.exp(logarithms), strict=True)))

    def errors(logarithms: np.ndarray) -> np.ndarray:
        model = circuit(logarithms)
        return np.nan_to_num(
            np.concatenate([respond(model, log, start)[1] - log.voltage for log, start in placed])
        )

    guess = np.log([first.parameters[name] + 1e-12 for name in names])
    return circuit(least_squares(errors, guess, bounds=(guess - 12, guess + 12)).x)
