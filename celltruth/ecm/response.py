"""A circuit's response to a logged current, computed on whole arrays without the integrator."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from celltruth.core.arrays import Array
from celltruth.data.log import Log
from celltruth.ecm.lags import (
    CircuitSignals,
    FirstOrderLag,
    discharge_rate,
    first_order_lags,
    solve_circuit,
)
from celltruth.ecm.model import ECM


def respond(model: ECM, log: Log, initial_soc: float) -> tuple[Array, Array]:
    """Return the state of charge (SOC) and the voltage in V of a model in each row of a log.

    Args:
        model: The circuit. Its heat balance is not used.
        log: The current and the cell's temperature, with no value missing.
        initial_soc: The SOC in row 0, where the model is at rest.
    """
    dt = intervals(log)
    temperature = log["temperature"]

    def element(name: str, soc: Array) -> Array:
        return model.value(name, soc, log.current, temperature)

    def state_of(lag: FirstOrderLag, signals: CircuitSignals[Array]) -> Array:
        clock = lag.clock(signals)
        exponent = np.abs(clock) * lag.rate(signals) * dt
        return relax(exponent, np.sign(clock) * lag.target(signals))

    efficiency = model.value("efficiency", initial_soc, log.current, temperature)
    soc_fall = np.asarray(discharge_rate(log.current, efficiency, model.capacity))
    soc = initial_soc - np.cumsum(soc_fall * dt)
    lags = first_order_lags(model.elements)
    return soc, solve_circuit(lags, state_of, element, log.current, soc, soc_fall).voltage()


def intervals(log: Log) -> Array:
    """Return the length in s of the interval that ends in each row. It is zero in row 0."""
    return np.diff(log.time, prepend=log.time[0])


def relax(exponent: Array, target: Array) -> Array:
    """Return the exact solution of a first-order lag from zero, for a target held over each row.

    ``exponent`` is the length of each row's interval divided by the time constant.
    """
    return solve_recurrence(np.exp(-exponent), -np.expm1(-exponent) * target)


def solve_recurrence(decay: Array, forcing: Array) -> Array:
    """Return ``x[k] = decay[k] x[k - 1] + forcing[k]`` from zero, for each column of ``forcing``.

    This is a bidiagonal system, which LAPACK solves without a loop in Python.
    """
    band = np.ones((2, len(decay)), order="F")
    band[1, :-1] = -decay[1:]
    solution, _ = dtbtrs(band, forcing, uplo="L", diag="U")
    return solution
