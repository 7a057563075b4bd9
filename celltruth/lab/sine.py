"""Impedance as Li 2016 (section 2.2) measures it: discharge, rest, drive a small sine, and take the FFT."""

from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import SolverError, warn
from celltruth.core.units import number, positive
from celltruth.data.profile import Profile
from celltruth.data.spectrum import Spectrum
from celltruth.lab.answers import ELECTRODES, spectrum_from
from celltruth.lab.cell_state import State
from celltruth.lab.protocol_step import Limit, Step
from celltruth.lab.run import Run
from celltruth.lab.simulate import perform_all, plan
from celltruth.model import Model

SAMPLES = 48  # in a period
SWELLING, MEASURED = 3, 2  # periods; a sine that swells gently leaves little transient
# As fractions of the fundamental. The cubic term that makes the third changes the fundamental three times as much.
LINEAR_HARMONICS = {2: 0.03, 3: 0.003}
_PHASE = np.arange((SWELLING + MEASURED) * SAMPLES + 1) / SAMPLES
_WAVE = np.sin(2 * np.pi * _PHASE) * np.sin(np.pi / 2 * np.minimum(_PHASE / SWELLING, 1)) ** 2


def sine_spectra(
    model: Model,
    frequency: Array,
    starts: list[tuple[float, float, float]],
    state: State | None,
    amplitude: float | None,
    rest: float | None,
) -> list[Spectrum]:
    amplitude = (
        model.nominal_capacity / 1000 if amplitude is None else positive("amplitude", amplitude)
    )
    rest = (0.0 if state else 36000.0) if rest is None else number("rest", rest, low=0)
    states = [state] if state else _discharged(model, starts)
    rested = _performed(
        [plan(model, Profile.from_steps([rest], [0]), state=each, limits=False) for each in states]
    )
    sines = [Profile(_PHASE / f, amplitude * _WAVE, interpolation="linear") for f in frequency]
    driven = _performed(
        [plan(model, sine, state=run.state, limits=False) for run in rested for sine in sines]
    )

    sensed = [name for name in ("voltage", *ELECTRODES) if name in rested[0]]
    harmonics = np.array([[_harmonics(run[name]) for name in sensed] for run in driven])
    for order, allowed in LINEAR_HARMONICS.items():
        if (share := np.abs(harmonics[:, 0, order - 1] / harmonics[:, 0, 0])).max() > allowed:
            at, index = divmod(int(share.argmax()), len(frequency))
            warn(
                f"An amplitude of {amplitude:g} A makes the answer nonlinear: harmonic {order} is {share.max():.1%} "
                f"of the fundamental at {frequency[index]:.3g} Hz and SOC {rested[at]['soc'][-1]:.2f}. Lower it."
            )
            break
    answers = (harmonics[:, :, 0] / (amplitude * _harmonics(_WAVE)[0])).reshape(
        len(rested), len(frequency), -1
    )
    return [
        spectrum_from(frequency, answer, {name: values[-1] for name, values in run.columns.items()})
        for answer, run in zip(answers, rested, strict=True)
    ]


def _discharged(model: Model, starts: list[tuple[float, float, float]]) -> list[State]:
    """From full at C/10. The last of the charge comes out only while the voltage is held at that of the empty cell."""
    empty, temperature = float(model.ocv(0)), starts[0][1]
    goals = [Limit("soc", soc, "below") for soc, _, _ in starts]
    steps = [Step("c_rate", 0.1, until=(goal, Limit("voltage", empty))) for goal in goals]
    runs = _performed([plan(model, step, temperature=temperature) for step in steps])
    for index, (run, goal) in enumerate(zip(runs, goals, strict=True)):
        if run.ending == "voltage limit":
            (runs[index],) = _performed(
                [plan(model, Step("voltage", empty, until=(goal,)), state=run.state)]
            )
    return [run.state for run in runs]


def _performed(experiments: list[Any]) -> list[Run]:
    runs = perform_all(experiments, wide=True)
    if stopped := next((run for run in runs if not run.completed), None):
        raise SolverError(
            f"The sine test stopped at SOC {stopped['soc'][-1]:.3f}: {stopped.ending}. "
            'Lower the amplitude, or use method="linear".'
        )
    return runs


def _harmonics(signal: Array) -> Any:
    """The first three, over the measured periods, once the drift of a cell that still relaxes is taken out."""
    signal = signal[-MEASURED * SAMPLES :] - signal[-1]
    # One period later the sine repeats itself, so the difference is the drift's: a line, for a parabola.
    time = np.arange(signal.size) / SAMPLES
    curvature, slope = np.polyfit(time[:-SAMPLES] + 0.5, signal[SAMPLES:] - signal[:-SAMPLES], 1)
    return np.fft.rfft(signal - slope * time - curvature / 2 * time**2)[MEASURED::MEASURED][:3]
