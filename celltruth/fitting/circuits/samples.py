"""Join the logs of the default fit, and choose and weight the rows in which it is compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.core.arrays import Array, IntArray
from celltruth.data.log import Log
from celltruth.ecm.lags import discharge_rate
from celltruth.ecm.model import ECM
from celltruth.ecm.response import intervals
from celltruth.fitting.circuits.derivatives import Timeline

ROW_DRAWS = 12000
# A model's errors are correlated in time, so all logs together are worth only this many
# independent samples beside the priors.
INDEPENDENT_SAMPLES = 800
TYPICAL_VOLTAGE_ERROR = 0.005  # V
COUNTED_SOC_STD = 0.002  # The counted state of charge (SOC) errs by this much.
_EXTRA_DRAWS_PER_C_RATE = 3.0  # A step of 1C makes a row this many times more likely to be drawn.
_MAX_EXTRA_DRAWS = 10.0
_TYPICAL_SOC = 0.5


@dataclass(frozen=True, eq=False)
class WeightedLog:
    """A thinned log as the default fit takes it.

    Attributes:
        log: The completed rows.
        initial_soc: A guess of the SOC in the first row.
        initial_soc_std: The standard deviation of that guess.
        weights: The weight of each row.
    """

    log: Log
    initial_soc: float
    initial_soc_std: float
    weights: Array


@dataclass(frozen=True, eq=False)
class JoinedLogs:
    """All logs end to end. The first five attributes after the timeline have a value in each row.

    Attributes:
        timeline: The intervals, and the sampled rows in which the voltage is compared.
        log_index: The log that the row comes from.
        current: The current in A.
        temperature: The cell's temperature in K.
        discharge_rate: The fall of the SOC, in 1/s.
        soc_used: The fall of the SOC since the first row of the log.
        voltage: The measured voltage in each sampled row, in V.
        weights: The fraction of the data that each sampled row stands for.
        sample_worth: The number of independent samples that each sampled row is worth.
    """

    timeline: Timeline
    log_index: IntArray
    current: Array
    temperature: Array
    discharge_rate: Array
    soc_used: Array
    voltage: Array
    weights: Array
    sample_worth: Array


def join_logs(rest: ECM, parts: Sequence[WeightedLog]) -> JoinedLogs:
    """Join the logs, and sample their rows. ``rest`` is the circuit at equilibrium."""
    logs = [part.log for part in parts]
    current = np.concatenate([log.current for log in logs])
    voltage = np.concatenate([log.voltage for log in logs])
    dt = np.concatenate([intervals(log) for log in logs])
    log_index = np.repeat(np.arange(len(logs)), [len(log) for log in logs])
    first_row = np.searchsorted(log_index, log_index)

    efficiency = rest.value("efficiency", _TYPICAL_SOC)
    soc_fall = np.asarray(discharge_rate(current, efficiency, rest.capacity))
    total_soc_used = np.cumsum(soc_fall * dt)
    soc_used = total_soc_used - total_soc_used[first_row]
    guessed_soc = np.array([part.initial_soc for part in parts])[log_index] - soc_used

    # Where the open-circuit voltage is steep, an error of the counted charge outweighs all that the
    # circuit could explain. Such rows are drawn less often, and are also worth less.
    ocv_change = rest.ocv(guessed_soc + COUNTED_SOC_STD) - rest.ocv(guessed_soc - COUNTED_SOC_STD)
    counting_error = ocv_change / 2
    reliability = 1 / np.hypot(1, counting_error / (2 * TYPICAL_VOLTAGE_ERROR))

    # Errors peak where the current steps. More of those rows are drawn, and each counts for less.
    c_rate_step = np.abs(np.diff(current, prepend=0)) / rest.capacity
    oversampling = 1 + np.minimum(_EXTRA_DRAWS_PER_C_RATE * c_rate_step, _MAX_EXTRA_DRAWS)

    row_weights = np.concatenate([part.weights for part in parts])
    row_weights[np.isnan(voltage)] = 0.0
    sampled, draws = _stratified_sample(row_weights * reliability * oversampling)
    weights = draws / oversampling[sampled]
    weights /= weights.sum()
    return JoinedLogs(
        timeline=Timeline(dt, first_row == np.arange(len(dt)), sampled),
        log_index=log_index,
        current=current,
        temperature=np.concatenate([log["temperature"] for log in logs]),
        discharge_rate=soc_fall,
        soc_used=soc_used,
        voltage=voltage[sampled],
        weights=weights,
        sample_worth=INDEPENDENT_SAMPLES * weights * reliability[sampled],
    )


def _stratified_sample(likelihood: Array) -> tuple[IntArray, IntArray]:
    """Draw rows in proportion to their likelihood, and return them with how often each came."""
    cumulative = np.cumsum(likelihood)
    offsets = np.random.default_rng(0).random(ROW_DRAWS)
    quantiles = (np.arange(ROW_DRAWS) + offsets) / ROW_DRAWS
    return np.unique(np.searchsorted(cumulative, quantiles * cumulative[-1]), return_counts=True)
