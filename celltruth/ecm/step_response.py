"""A circuit's response to a step of current, linearised at one operating point."""

import numpy as np

from celltruth.core.arrays import Array
from celltruth.ecm.lags import (
    CircuitSignals,
    FirstOrderLag,
    discharge_rate,
    first_order_lags,
    solve_circuit,
)
from celltruth.ecm.model import ECM

# The slope of the open-circuit voltage (OCV) is a secant that reaches this far to each side.
_SECANT_REACH = 0.05


def step_response(
    model: ECM, times: Array, soc: float, current: float, temperature: float
) -> Array:
    """Return the resistance in ohm at each time after a step of current from rest.

    It holds the series resistance, the RC pairs and diffusion. It leaves out hysteresis, and the
    fall of the OCV with the charge that passes.

    Args:
        model: The circuit.
        times: The times since the step, in s.
        soc: The state of charge at which the elements and the slope of the OCV are read.
        current: The current at which the elements are read, in A.
        temperature: The temperature at which the elements are read, in K.
    """
    ocv_rise = model.ocv(soc + _SECANT_REACH) - model.ocv(soc - _SECANT_REACH)
    ocv_slope = ocv_rise / (2 * _SECANT_REACH)

    def element(name: str, soc_change: Array) -> Array:
        if name == "ocv":
            return ocv_slope * soc_change
        return model.value(name, soc, current, temperature)

    def state_of(lag: FirstOrderLag, signals: CircuitSignals[Array]) -> Array:
        clock = lag.clock(signals)
        exponent = np.abs(clock) * lag.rate(signals) * times
        return -np.expm1(-exponent) * np.sign(clock) * lag.target(signals)

    # The overpotential of a step of 1 A is the resistance.
    one_ampere = np.ones(np.shape(times))
    no_soc_change = np.zeros(np.shape(times))
    soc_fall = np.asarray(discharge_rate(one_ampere, 1.0, model.capacity))
    lags = first_order_lags(model.elements)
    signals = solve_circuit(lags, state_of, element, one_ampere, no_soc_change, soc_fall)
    return signals.overpotential()
