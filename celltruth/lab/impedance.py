"""The impedance spectrum of any model."""

import dataclasses
from typing import Any, Literal

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, SolverError, unknown
from celltruth.core.units import number
from celltruth.data.columns import column
from celltruth.data.spectrum import Spectrum
from celltruth.lab.answers import ELECTRODES, spectrum_from
from celltruth.lab.cell_state import State
from celltruth.lab.initial_conditions import check_start
from celltruth.lab.sine import sine_spectra
from celltruth.model import Model
from celltruth.solver.response import evaluate, response, settle


def impedance(
    model: Model,
    frequencies: Any,
    *,
    soc: Any = None,
    temperature: float | None = None,
    state: State | None = None,
    method: Literal["linear", "sine"] = "linear",
    amplitude: float | None = None,
    rest: float | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> Any:
    """The ``Spectrum`` at frequencies in Hz, or a list of them if ``soc`` is a list.

    An electrochemical model gets its double layer and, unless it has a mesh of your choice, one that suits the
    frequencies. Its ``spectrum.parts`` split the impedance at a reference electrode in the separator.

    Args:
        soc: By default 0.5.
        temperature: K.
        state: Of a run or a plant, in place of ``soc`` and ``temperature``.
        method: ``"linear"`` linearises the DAE. ``"sine"`` discharges, rests, drives a sine and takes the FFT.
        amplitude: Of the sine, in A. By default C/1000.
        rest: Before the sine, in s. By default 10 hours, or none from a ``state``.
        noise: The standard deviation of both parts of each point, as a fraction of its size.

    Raises:
        InputError: An argument cannot be used.
    """
    if method not in ("linear", "sine"):
        raise unknown("method", method, ["linear", "sine"])
    if method == "linear" and (amplitude is not None or rest is not None):
        raise InputError('amplitude and rest apply to method="sine" only.')
    frequency = column("frequencies", np.atleast_1d(frequencies))
    if (odd := (frequency < 1e-9) | (frequency > 1e9)).any():
        raise InputError(
            f"frequencies must be from 1e-9 to 1e9 Hz, but row {odd.argmax()} is {frequency[odd][0]:g}."
        )
    socs = np.ravel(0.5 if soc is None and state is None else soc).tolist()
    starts = [check_start(model, each, temperature, None, state) for each in socs]
    spread = number("noise", noise, 0, 1)
    variant = model.for_impedance(frequency.max())
    if state is None:
        points = [_point(variant, variant.rest_vector(*start[:2]), 0, start[2]) for start in starts]
    else:
        points = [_point_at_state(model, variant, state)]

    if method == "linear":
        spectra = [_linear(variant, point, frequency) for point in points]
    else:
        resumed = None if state is None else _as_state(variant, points[0], state)
        spectra = sine_spectra(variant, frequency, starts, resumed, amplitude, rest)
    if spread:
        spectra = _noisy(spectra, spread, seed)
    return spectra if np.ndim(soc) else spectra[0]


def _point(
    model: Model, unknowns: Array, current: float, ambient: float, fast: tuple[str, ...] = ()
) -> Array:
    inputs = [{"current": current, "ambient": ambient}[name] for name in model.dae.inputs]
    return settle(model.dae, np.concatenate([unknowns, inputs, model.parameter_vector()]), fast)


def _point_at_state(model: Model, variant: Model, state: State) -> Array:
    state.check(model.dae.slices)
    carried = variant.carried_over(model, {name: state[name] for name in model.dae.slices})
    new_states = tuple(name for name in variant.dae.states if name not in carried)
    return _point(
        variant, variant.dae.vector(carried), state["current"][0], state.ambient, new_states
    )


def _as_state(model: Model, point: Array, state: State) -> State:
    unknowns = {name: state[name] for name in ("discharged", "current")}
    return dataclasses.replace(
        state, unknowns=unknowns | {name: point[at] for name, at in model.dae.slices.items()}
    )


def _linear(model: Model, point: Array, frequency: Array) -> Spectrum:
    dae = model.dae
    sensed = ("voltage", *(name for name in ELECTRODES if name in dae.outputs))
    answers = response(dae, "current", sensed, point, frequency)
    if not np.isfinite(answers).all():
        raise SolverError("The model has no finite impedance at this state.")
    where = {name: evaluate(dae, name, point) for name in ("soc", "voltage", "temperature")}
    return spectrum_from(frequency, answers, where)


def _noisy(spectra: list[Spectrum], spread: float, seed: int) -> list[Spectrum]:
    """The parts stay true."""
    random = np.random.default_rng(seed)
    errors = spread * random.normal(size=(len(spectra), len(spectra[0]), 2)) @ [1, 1j]
    pairs = zip(spectra, errors, strict=True)
    return [
        dataclasses.replace(each, impedance=each.impedance + np.abs(each.impedance) * e)
        for each, e in pairs
    ]
