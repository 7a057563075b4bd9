"""The Cramér-Rao floor of a case."""

import math

from celltruth.analysis.observability import cramer_rao
from celltruth.bench.case import Case
from celltruth.bench.scores import rms, time_weights
from celltruth.bench.truth import Trial
from celltruth.core.errors import CelltruthError
from celltruth.data.log import Log
from celltruth.observers.contract import Known

ASSUMPTIONS = (
    "The floor is the RMS of the Cramér-Rao bound on SOC over the scored time of a case's first seed. It takes the "
    "fitted circuit as exact, the current as free of noise, and the voltage's noise as white and at least 0.1 mV. "
    "Unknown are the first SOC, with a prior of 0.2, and whichever of current bias, current gain, voltage offset and "
    "capacity the case changes, each with a prior of the size of that change. Errors above it are mostly those of the "
    "model. An observer that trusts a right guess can go below it."
)


def floor(known: Known, case: Case, trial: Trial) -> float | None:
    """The least RMS error of SOC under ``ASSUMPTIONS``, where it can be computed."""
    sensors, truth = case.sensors, trial.truth
    priors = {
        "soc": 0.2,
        "current_bias": abs(sensors.current_bias)
        + abs(sensors.current_drift) * truth.time[-1] / 7200,
        "current_gain_error": abs(sensors.current_gain_error),
        "voltage_bias": abs(sensors.voltage_bias),
        "capacity": round(
            abs(truth.truth.get("capacity", [known.capacity])[-1] - known.capacity), 9
        ),
    }
    noise = max(math.hypot(sensors.voltage_noise, sensors.voltage_resolution / math.sqrt(12)), 1e-4)
    circuit = known.ecm.isothermal().with_parameters(
        {"capacity": truth.truth.get("capacity", [known.capacity])[0]}
    )
    unknowns = {name: prior for name, prior in priors.items() if prior}
    seen = Log(truth.time, truth.current, trial.log.voltage, ambient=truth.temperature)
    try:
        bound = cramer_rao(
            circuit, seen, unknowns, sensors={"voltage": noise}, soc=min(max(truth["soc"][0], 0), 1)
        )
    except CelltruthError:
        return None
    return rms(bound["soc"], time_weights(bound.time))
