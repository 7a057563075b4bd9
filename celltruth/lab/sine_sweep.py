"""The frequency response, measured in the time domain as in Li et al. 2016, section 2.2.

The cell is discharged from full and rests. Then a small sinusoidal current is applied at each
frequency, and the fast Fourier transform (FFT) of the potentials gives their response.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.errors import SolverError, warn
from celltruth.core.units import SECONDS_PER_DAY, SECONDS_PER_HOUR, number, positive
from celltruth.data.profile import Profile
from celltruth.lab.cell_state import State
from celltruth.lab.endings import Ending
from celltruth.lab.experiment import Experiment, plan
from celltruth.lab.initial_conditions import InitialConditions
from celltruth.lab.protocol_step import Limit, Step
from celltruth.lab.run import Run
from celltruth.lab.runner import run_all
from celltruth.model import Model

_DISCHARGE_C_RATE = 0.1
_DEFAULT_REST = 10 * SECONDS_PER_HOUR
_CAPACITY_TO_AMPLITUDE = 1000  # The default amplitude is C/1000.

_SAMPLES_IN_PERIOD = 48
_RAMP_PERIODS = 3  # A sine whose amplitude grows gently leaves only a small transient.
_MEASURED_PERIODS = 2
# The largest harmonics of a linear response, by order, as fractions of the fundamental. The third
# must be small, because the cubic term that causes it changes the fundamental three times as much.
_MAX_HARMONICS = {2: 0.03, 3: 0.003}

# The waveform has an amplitude of 1, and its time is counted in periods.
_SAMPLE_COUNT = (_RAMP_PERIODS + _MEASURED_PERIODS) * _SAMPLES_IN_PERIOD + 1
_PERIODS = np.arange(_SAMPLE_COUNT) / _SAMPLES_IN_PERIOD
_ENVELOPE = np.sin(np.pi / 2 * np.minimum(_PERIODS / _RAMP_PERIODS, 1)) ** 2
_WAVEFORM = np.sin(2 * np.pi * _PERIODS) * _ENVELOPE


class MeasuredResponse(NamedTuple):
    """The result of one sweep through the frequencies.

    Attributes:
        response: The response in V/A, with a row for each frequency and a column for each output.
        outputs: The model's outputs at the end of the rest, by name.
    """

    response: ComplexArray
    outputs: dict[str, float]


def sine_sweep(
    model: Model,
    frequency: Array,
    potentials: Sequence[str],
    starts: State | Sequence[InitialConditions],
    amplitude: float | None,
    rest: float | None,
) -> list[MeasuredResponse]:
    """Measure the response of some outputs to the current, at one or more operating points.

    Args:
        model: The model of the cell.
        frequency: The frequencies, in Hz.
        potentials: The names of the outputs. The first is the voltage.
        starts: One state, or the conditions to which the cell is discharged.
        amplitude: The amplitude of the current in A, or None for the default.
        rest: The rest before the sine in s, or None for the default.
    """
    if amplitude is None:
        amplitude = model.nominal_capacity / _CAPACITY_TO_AMPLITUDE
    amplitude = positive("amplitude", amplitude)
    if rest is None:
        rest = 0.0 if isinstance(starts, State) else _DEFAULT_REST
    pause = Profile.from_steps([number("rest", rest, low=0)], [0])

    states = [starts] if isinstance(starts, State) else _discharged_states(model, starts)
    rests = _completed_runs([plan(model, pause, state=state, limits=False) for state in states])

    current = amplitude * _WAVEFORM
    sines = [Profile(_PERIODS / each, current, interpolation="linear") for each in frequency]
    experiments = []
    for run in rests:
        experiments += [plan(model, sine, state=run.state, limits=False) for sine in sines]
    runs = _completed_runs(experiments)

    # The axes are the operating point, the frequency, the potential and the harmonic.
    harmonics = np.array([_harmonics(run[name]) for run in runs for name in potentials])
    harmonics = harmonics.reshape(len(rests), len(frequency), len(potentials), -1)
    socs = np.array([run["soc"][-1] for run in rests])
    _warn_if_nonlinear(harmonics[:, :, 0], amplitude, frequency, socs)

    responses = harmonics[..., 0] / (amplitude * _harmonics(_WAVEFORM)[0])
    return [
        MeasuredResponse(response, _last_row(run))
        for response, run in zip(responses, rests, strict=True)
    ]


def _discharged_states(model: Model, starts: Sequence[InitialConditions]) -> list[State]:
    """Discharge a full cell slowly to each state of charge (SOC), and return the states there."""
    empty_voltage = float(model.ocv(0))
    targets = [Limit("soc", start.soc, "below") for start in starts]
    experiments = []
    for start, target in zip(starts, targets, strict=True):
        step = Step("c_rate", _DISCHARGE_C_RATE, until=(target, Limit("voltage", empty_voltage)))
        experiments.append(plan(model, step, temperature=start.temperature))

    states = []
    for run, target in zip(_completed_runs(experiments), targets, strict=True):
        if run.ending is Ending.VOLTAGE_LIMIT:
            # The last of the charge comes out only while the voltage is held. SOC 0 is approached
            # but never reached, so the hold needs a duration too.
            hold = Step("voltage", empty_voltage, duration=SECONDS_PER_DAY, until=(target,))
            (run,) = _completed_runs([plan(model, hold, state=run.state)])
        states.append(run.state)
    return states


def _completed_runs(experiments: list[Experiment]) -> list[Run]:
    """Return the runs, or raise a ``SolverError`` if one of them stopped early."""
    runs = run_all(experiments, wide=True)
    for run in runs:
        if not run.completed:
            raise SolverError(
                f"The sine test stopped at SOC {run['soc'][-1]:.3f}: {run.ending}. "
                'Lower the amplitude, or use method="linear".'
            )
    return runs


def _last_row(run: Run) -> dict[str, float]:
    return {name: float(values[-1]) for name, values in run.columns.items()}


def _harmonics(signal: Array) -> ComplexArray:
    """Return the Fourier coefficients of the first harmonics, over the measured periods."""
    signal = signal[-_MEASURED_PERIODS * _SAMPLES_IN_PERIOD :] - signal[-1]
    time = np.arange(signal.size) / _SAMPLES_IN_PERIOD

    # A cell that still relaxes adds a drift, which is taken to be a parabola. The sine repeats
    # itself, so the change over one period is the drift's slope, which is a straight line.
    change_over_period = signal[_SAMPLES_IN_PERIOD:] - signal[:-_SAMPLES_IN_PERIOD]
    middle_of_period = time[:-_SAMPLES_IN_PERIOD] + 0.5
    curvature, slope = np.polyfit(middle_of_period, change_over_period, 1)
    without_drift = signal - slope * time - curvature / 2 * time**2

    orders = np.arange(1, max(_MAX_HARMONICS) + 1)
    return np.fft.rfft(without_drift)[_MEASURED_PERIODS * orders]


def _warn_if_nonlinear(
    harmonics: ComplexArray, amplitude: float, frequency: Array, socs: Array
) -> None:
    """Warn about the voltage's harmonics, whose axes are the SOC, the frequency and the order."""
    for order, allowed in _MAX_HARMONICS.items():
        ratio = np.abs(harmonics[..., order - 1] / harmonics[..., 0])
        if ratio.max() > allowed:
            soc_index, frequency_index = np.unravel_index(ratio.argmax(), ratio.shape)
            warn(
                f"An amplitude of {amplitude:g} A makes the response nonlinear: harmonic {order} "
                f"is {ratio.max():.1%} of the fundamental at {frequency[frequency_index]:.3g} Hz "
                f"and SOC {socs[soc_index]:.2f}. Lower it."
            )
            return
