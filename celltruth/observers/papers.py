"""The filters of three papers.

Each is the textbook extended Kalman filter. What sets it apart is its circuit, its states and its
settings. A circuit that has the paper's form is used as it is. Any other is first reduced to that
form. P0, Q and R are the covariances of the first guess, the process and the measurement. SOC is
the state of charge.
"""

import math
from typing import Unpack

from celltruth.ecm.model import ECM
from celltruth.observers.filters import EKF
from celltruth.observers.noise import FilterKeywords, NoiseKeywords
from celltruth.observers.reduction import reduced_circuit


def li(ecm: ECM, joint: str | None = None, **noise: Unpack[NoiseKeywords]) -> EKF:
    """Return the filter of Li et al. 2016, on one RC pair of constant elements.

    ``joint`` may be ``r0`` (their R1) or ``r1`` (their R2). The defaults are the paper's P0, Q and
    R, for its cell of 1 m² and steps of 1 s. Its state is the current in the pair's resistor,
    where ours is the voltage.
    """
    model = reduced_circuit(ecm, pairs=1)
    r1 = float(model.value("r1", 0.5))
    initial = {"soc": math.sqrt(1e-5), "rc": math.sqrt(1e-5) * r1}
    drift = {"soc": 1e-5, "rc": 1e-2 * r1}
    if joint:
        initial[joint] = 1e-3
        drift[joint] = 1e-4
    paper = FilterKeywords(joint=joint or (), voltage_noise=0.0143, initial=initial, drift=drift)
    return _textbook_filter(model, paper, noise)


def wu(ecm: ECM, **noise: Unpack[FilterKeywords]) -> EKF:
    """Return the filter of Wu et al. 2017, on two RC pairs with tables, and hysteresis.

    The paper prints no settings.
    """
    model = reduced_circuit(ecm, pairs=2, axes=("soc", "current", "temperature"), hysteresis=True)
    states = [name for name in model.dae.states if name != "soc"]
    ours = FilterKeywords(
        voltage_noise=0.02, initial=dict.fromkeys(states, 0.01), drift=dict.fromkeys(states, 1e-3)
    )
    return _textbook_filter(model, ours, noise)


def pizarro(ecm: ECM, **noise: Unpack[FilterKeywords]) -> EKF:
    """Return the filter of Pizarro-Carmona et al. 2019, on a Randles circuit as two RC pairs.

    Its elements are maps over SOC and temperature. The defaults are the paper's P0, Q and R, with
    which the filter hardly leaves its first guess.
    """
    model = reduced_circuit(ecm, pairs=2, axes=("soc", "temperature"))
    paper = FilterKeywords(
        voltage_noise=math.sqrt(2),
        initial=dict.fromkeys(model.dae.states, math.sqrt(2e-8)),
        drift=dict.fromkeys(model.dae.states, math.sqrt(5e-8)),
    )
    return _textbook_filter(model, paper, noise)


def _textbook_filter(model: ECM, defaults: FilterKeywords, changes: NoiseKeywords) -> EKF:
    keywords = FilterKeywords(robust=False, model_error=0)
    keywords.update(defaults)
    keywords.update({**changes})
    keywords["initial"] = {**defaults["initial"], **changes.get("initial", {})}
    keywords["drift"] = {**defaults["drift"], **changes.get("drift", {})}
    return EKF(model, **keywords)
