"""The papers' filters. Each is the textbook EKF; what sets it apart is its circuit, its states and its settings.

A circuit that has the paper's form is used as it is. Any other is first reduced to that form.
"""

import functools
import itertools
from typing import Any

import numpy as np

from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.ecm.maps import Table
from celltruth.ecm.model import ECM
from celltruth.observers.filters import EKF

_TIMES = np.geomspace(0.5, 1000, 40)  # s, at which step responses are compared
_TAUS = np.geomspace(1, 1000, 13)


def li(ecm: ECM, joint: str | None = None, **noise: Any) -> EKF:
    """Li et al. 2016: one RC pair of constant elements. ``joint`` may be ``r0`` (their R1) or ``r1`` (their R2).

    The defaults are the paper's R, Q and P0, for its cell of 1 m² and steps of 1 s. Its state is the current in the
    pair's resistor, where ours is the voltage.
    """
    model = reduced(ecm, 1)
    r1 = float(model.value("r1", 0.5))
    initial, drift = {"soc": 1e-5**0.5, "rc": 1e-5**0.5 * r1}, {"soc": 1e-5, "rc": 1e-2 * r1}
    if joint:
        initial[joint], drift[joint] = 1e-3, 1e-4
    return _textbook(
        model,
        {"joint": joint or (), "voltage_noise": 0.0143, "initial": initial, "drift": drift},
        noise,
    )


def wu(ecm: ECM, **noise: Any) -> EKF:
    """Wu et al. 2017: two RC pairs with tables over SOC and current, and hysteresis. The paper prints no settings."""
    model = reduced(ecm, 2, ("soc", "current", "temperature"), hysteresis=True)
    states = [name for name in model.dae.states if name != "soc"]
    return _textbook(
        model, {"initial": dict.fromkeys(states, 0.01), "drift": dict.fromkeys(states, 1e-3)}, noise
    )


def pizarro(ecm: ECM, **noise: Any) -> EKF:
    """Pizarro-Carmona et al. 2019: the Randles circuit as two RC pairs, with maps over SOC and temperature.

    The defaults are the paper's P0, Q and R, with which the filter hardly leaves its first guess.
    """
    model = reduced(ecm, 2, ("soc", "temperature"))
    initial, drift = (dict.fromkeys(model.dae.states, variance**0.5) for variance in (2e-8, 5e-8))
    return _textbook(model, {"voltage_noise": 2**0.5, "initial": initial, "drift": drift}, noise)


def _textbook(model: ECM, settings: dict[str, Any], changes: dict[str, Any]) -> EKF:
    merged = {name: settings[name] | changes.get(name, {}) for name in ("initial", "drift")}
    usual: dict[str, Any] = {"robust": False, "model_error": 0, "voltage_noise": 0.02}
    return EKF(model, **usual | settings | changes | merged)


@functools.lru_cache(maxsize=32)
def reduced(ecm: ECM, pairs: int, axes: tuple[str, ...] = (), hysteresis: bool = False) -> ECM:
    """A circuit with at most so many pairs and the nearest response to a step, whose resistances vary over ``axes``."""
    from scipy.optimize import nnls

    kept = {
        name: ecm.elements.get(name) if hysteresis else None
        for name in ("hysteresis", "hysteresis_rate")
    }
    constant = all(
        name in ecm.parameters for name in ecm.elements if name[0] in "rc" or name.startswith("tau")
    )
    if 0 < ecm.pairs <= pairs and not ecm.lags and (axes or constant):
        return ecm if hysteresis else ecm.replace(**kept)

    ranges = ecm.quality.ranges if ecm.quality else {}
    low, high = ranges.get("temperature", (ROOM_TEMPERATURE,) * 2)
    grid = {
        "soc": np.linspace(0.05, 0.95, 10),
        "current": ecm.capacity * np.array([-3, -1, -0.1, 0.1, 1, 3]),
        "temperature": np.linspace(low, high, 1 + int((high - low) / 5)),
    }
    typical = {
        "soc": [0.5],
        "current": [ecm.capacity],
        "temperature": [np.clip(ROOM_TEMPERATURE, low, high)],
    }
    points = itertools.product(*((grid if name in axes else typical)[name] for name in grid))
    responses = np.array([_step_response(ecm, *point) for point in points])

    def basis(taus: Any) -> Any:
        return np.column_stack([np.ones_like(_TIMES), -np.expm1(-_TIMES[:, None] / taus)])

    taus = min(
        itertools.combinations(_TAUS, pairs),
        key=lambda taus: nnls(basis(taus), np.median(responses, 0))[1],
    )
    resistances = np.array([nnls(basis(taus), response)[0] for response in responses]).T + 1e-9
    knots = {name: grid[name] for name in grid if name in axes}
    shape = [len(values) for values in knots.values()]
    elements: dict[str, Any] = {f"tau{k}": tau for k, tau in enumerate(taus, 1)} | kept
    elements |= {
        f"r{k}": Table(r.reshape(shape), **knots) if axes else r.item()
        for k, r in enumerate(resistances)
    }
    return ECM(
        ecm.elements["ocv"],
        ecm.capacity,
        nominal_capacity=ecm.nominal_capacity,
        cut_offs=ecm.cut_offs,
        **elements,
    )


def _step_response(ecm: ECM, soc: float, current: float, temperature: float) -> Any:
    """The resistance at each of ``_TIMES`` after a step of current, in ohm."""

    def value(name: str) -> Any:
        return ecm.value(name, soc, current, temperature)

    slope = (ecm.ocv(soc + 0.05) - ecm.ocv(soc - 0.05)) / 0.1 / (3600 * ecm.capacity)
    modes = [(slope * value(f"lag{k}"), value(f"lag_tau{k}")) for k in range(1, ecm.lags + 1)]
    for k in range(1, ecm.pairs + 1):
        modes.append(
            (
                value(f"r{k}"),
                value(f"tau{k}") if f"tau{k}" in ecm.elements else value(f"r{k}") * value(f"c{k}"),
            )
        )
    return value("r0") - sum(
        (resistance * np.expm1(-_TIMES / tau) for resistance, tau in modes), 0 * _TIMES
    )
