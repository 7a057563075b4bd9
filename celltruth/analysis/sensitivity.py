"""How a model's outputs along a profile depend on the unknowns of an analysis.

Both the observability and the Cramér-Rao bound start from these sensitivities.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from celltruth.analysis.directions import Direction, find_directions
from celltruth.analysis.influence import influential_parameters
from celltruth.analysis.tangent import TangentModel
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.units import positive
from celltruth.data.assumptions import check_assumptions
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.lab.experiment import plan
from celltruth.lab.initial_conditions import check_model, check_start
from celltruth.lab.run import Run
from celltruth.lab.runner import run_all
from celltruth.lab.sensors import Sensors
from celltruth.model import Model

# One name, several names, or names with the standard deviation of their priors.
UnknownNames: TypeAlias = str | Iterable[str] | Mapping[str, float | None]
# Sensors, or the standard deviation of the noise on each measured output.
SensorNoise: TypeAlias = Sensors | Mapping[str, float] | None

DEFAULT_VOLTAGE_NOISE = 1e-3  # V


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The derivatives of a model's outputs with respect to the unknowns.

    Attributes:
        time: The time of each row, in s.
        sizes: For each unknown, a change that counts as large.
        outputs: For each output, an array with a row for each time and a column for each unknown.
        measured: The derivatives of the measured outputs, each divided by the standard deviation
            of its noise. The axes are time, sensor and unknown. A missing sample has zeros.
    """

    time: Array
    sizes: Array
    outputs: Mapping[str, Array]
    measured: Array


def sensitivities(
    model: Model,
    source: Profile | Log | Run,
    names: Sequence[str],
    sensors: SensorNoise,
    soc: float | None,
    temperature: float | None,
) -> Sensitivities:
    """Return the sensitivities to the named unknowns. The arguments are those of ``cramer_rao``."""
    noise = _noise_by_output(sensors, check_model(model).dae.outputs)
    profile = _as_profile(source, has_heat_balance="temperature" in model.dae.states)
    check_assumptions(source, model.capacity, model.ocv)
    if isinstance(source, Run) and soc is None:
        soc = float(np.clip(source["soc"][0], 0, 1))
    if isinstance(source, Run) and temperature is None:
        temperature = source["temperature"][0]
    ambient = None if profile.ambient is None else profile.ambient[0]
    start = check_start(model, soc, temperature, ambient, None)

    directions = find_directions(model, names, start.soc, start.temperature)
    leave_start_alone = [
        name for name, direction in zip(names, directions, strict=True) if not direction.start.any()
    ]
    warn_of_idle_parameters(model, leave_start_alone, list(noise))
    time, outputs = _integrate(model, profile, directions, start.soc, start.temperature)

    measured = np.stack([outputs[name] / std for name, std in noise.items()], axis=1)
    for sensor, name in enumerate(noise):
        if isinstance(source, Log) and name in ("voltage", "temperature"):
            samples = source.columns.get(name, np.full(time.size, math.nan))
            measured[np.isnan(samples[: time.size]), sensor] = 0
    sizes = np.array([direction.size for direction in directions])
    return Sensitivities(time, sizes, outputs, measured)


def warn_of_idle_parameters(model: Model, names: Iterable[str], outputs: Sequence[str]) -> None:
    """Warn of the parameters among ``names`` that no equation of the measured outputs holds."""
    parameters = [name for name in names if name in model.parameters]
    if not parameters:
        return
    influential = influential_parameters(model.dae, tuple(outputs))
    idle = [name for name in parameters if name not in influential]
    if idle:
        warn(
            f"No measurement of {' or '.join(outputs)} can tell anything about {', '.join(idle)}, "
            f"whatever the load. In {model!r}, such a parameter belongs to a process that is left "
            "out, or it only sets a limit, or a first state that is given or is itself an unknown. "
            "Leave it out, or choose a model that uses it."
        )


def prior_stds(unknowns: UnknownNames) -> dict[str, float]:
    """Return the standard deviation of each unknown's prior. It is infinite without a prior."""
    if isinstance(unknowns, str):
        unknowns = [unknowns]
    stds = dict.fromkeys(unknowns, math.inf)
    if isinstance(unknowns, Mapping):
        for name, std in unknowns.items():
            if std not in (None, math.inf):
                stds[name] = positive(f"The prior of {name}", std)
    return stds


def check_outputs(names: Iterable[str], outputs: Collection[str]) -> None:
    """Raise an ``InputError`` unless each name is one of a model's outputs."""
    for name in names:
        if name not in outputs:
            raise unknown("output", name, outputs)


def _integrate(
    model: Model, profile: Profile, directions: Sequence[Direction], soc: float, temperature: float
) -> tuple[Array, dict[str, Array]]:
    """Return the times that the model reaches, and the derivatives of every output."""
    tangents = [TangentModel(model, direction) for direction in directions]
    experiment = plan(model, profile, soc=soc, temperature=temperature, limits=False)
    runs = run_all([replace(experiment, model=tangent) for tangent in tangents])

    # A run that stops early ends with a row that is not one of the profile's.
    rows = min(len(run) if run.completed else len(run) - 1 for run in runs)
    if rows < len(profile):
        cause = min(runs, key=len).ending
        if rows < 1:
            raise InputError(
                f"The model cannot start on this profile: {cause}. Check soc and the current."
            )
        warn(
            f"The analysis covers the first {rows} of {len(profile)} rows. "
            f"Then the model stops: {cause}."
        )

    outputs = {}
    for name in model.dae.outputs:
        pairs = zip(tangents, runs, strict=True)
        columns = [tangent.derivative(run, name)[:rows] for tangent, run in pairs]
        outputs[name] = np.column_stack(columns)
    return profile.time[:rows], outputs


def _as_profile(source: object, has_heat_balance: bool) -> Profile:
    """Return the current, with the temperature that drives the model.

    A model without a heat balance is given the cell's own temperature, where that is known.
    """
    if isinstance(source, Profile) and source.control == "current":
        return source
    if not isinstance(source, Log | Run):
        raise InputError(
            f"The analysis needs a Profile of current, a Log or a Run, not {source!r:.80}. "
            "For a protocol, pass simulate(model, protocol, period=1)."
        )
    current = _without_gaps(source, "current")
    if current is None:
        raise InputError("The log's current is missing in every row.")
    ambient = None if has_heat_balance else _without_gaps(source, "temperature")
    if ambient is None:
        ambient = _without_gaps(source, "ambient")
    return Profile(source["time"], current, ambient=ambient)


def _without_gaps(source: Log | Run, name: str) -> Array | None:
    """Return a column with its missing samples interpolated, or None if it has no samples."""
    if name not in source.columns:
        return None
    time = source["time"]
    values = source[name]
    is_present = np.isfinite(values)
    if not is_present.any():
        return None
    return np.where(is_present, values, np.interp(time, time[is_present], values[is_present]))


def _noise_by_output(sensors: SensorNoise, outputs: Collection[str]) -> dict[str, float]:
    """Return the standard deviation of the noise on each measured output."""
    if sensors is None:
        sensors = {"voltage": DEFAULT_VOLTAGE_NOISE}
    elif isinstance(sensors, Sensors):
        voltage = _with_rounding(sensors.voltage_noise, sensors.voltage_resolution)
        temperature = _with_rounding(sensors.temperature_noise, sensors.temperature_resolution)
        sensors = {"voltage": voltage}
        if temperature:
            sensors["temperature"] = temperature
    if not isinstance(sensors, Mapping) or not sensors:
        raise InputError(
            "sensors must be Sensors, or noise by output like {'voltage': 1e-3}, "
            f"not {sensors!r:.80}."
        )
    check_outputs(sensors, outputs)
    return {name: positive(f"The noise of the {name} sensor", std) for name, std in sensors.items()}


def _with_rounding(noise: float, resolution: float) -> float:
    """Return the standard deviation of noise together with a uniform error of rounding."""
    return math.hypot(noise, resolution / math.sqrt(12))
