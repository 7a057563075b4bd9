"""The standard tests of a cell, as plain protocols. Each starts from full.

Every load carries a voltage limit, so that an early cut-off ends that step and the test goes on.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from celltruth.core.errors import InputError
from celltruth.core.units import fraction, number, positive
from celltruth.lab.duties import DST_PERCENT, DST_SECONDS
from celltruth.model import Model


def ocv(model: Model, *, c_rate: float = 0.05, rest: float = 3600) -> list[Any]:
    """A slow discharge and a slow charge across the whole SOC window, each followed by ``rest`` s."""
    low, high = _limits(model)
    rate = _rate(c_rate)
    return [
        _rest(60),
        f"Discharge at {rate} until {low}",
        _rest(rest),
        f"Charge at {rate} until {high}",
        _rest(rest),
    ]


def gitt(
    model: Model,
    *,
    c_rate: float = 0.5,
    soc_step: float = 0.05,
    rest: float = 3600,
    charge: bool = False,
) -> list[Any]:
    """Discharge in steps of ``soc_step``, each a cycle that ends in ``rest`` s. With ``charge``, also back to full."""
    low, high = _limits(model)
    rate, levels = _rate(c_rate), _levels(soc_step)
    loads = [f"Discharge at {rate} until {_soc(level)} or {low}" for level in [*levels, 0.0]]
    if charge:
        loads += [
            f"Charge at {rate} until {_soc(level)} or {high}" for level in [*reversed(levels), 1.0]
        ]
    cycles = [(load, _rest(rest)) for load in loads]
    return [(_rest(60), *cycles[0]), *cycles[1:]]


def hppc(
    model: Model,
    *,
    c_rates: Sequence[float] = (0.5, 1.0, 2.0),
    soc_step: float = 0.1,
    pulse: float = 10,
    relax: float = 300,
    rest: float = 3600,
) -> list[Any]:
    """Hybrid pulse power characterisation, in one cycle for every ``soc_step`` below full.

    A cycle moves to its SOC at C/2 and rests for ``rest`` s. Then, for each C-rate, come ``pulse`` s of discharge
    and ``pulse`` s of charge at 3/4 of the rate, each followed by ``relax`` s.
    """
    low, high = _limits(model)
    span = f"for {positive('pulse', pulse):g} s or until"
    pulses = []
    for c_rate in np.atleast_1d(c_rates).tolist():
        pulses += [f"Discharge at {_rate(c_rate)} {span} {low}", _rest(relax)]
        pulses += [f"Charge at {_rate(0.75 * c_rate)} {span} {high}", _rest(relax)]
    return [
        (f"Discharge at C/2 until {_soc(level)} or {low}", _rest(rest), *pulses)
        for level in _levels(soc_step)
    ]


def dst(model: Model, *, c_rate: float = 2.0) -> list[Any]:
    """As many cycles of the Dynamic Stress Test, with a peak of ``c_rate``, as would empty the cell."""
    low, high = _limits(model)
    rates = number("c_rate", c_rate, low=0.01) * np.array(DST_PERCENT) / 100
    cycle = []
    for rate, seconds in zip(rates, DST_SECONDS, strict=True):
        verb, limit = ("Discharge", low) if rate > 0 else ("Charge", high)
        cycle.append(
            f"{verb} at {_rate(abs(rate))} for {seconds} s or until {limit}"
            if rate
            else _rest(seconds)
        )
    return [tuple(cycle)] * math.ceil(
        3600 * model.capacity / model.nominal_capacity / (rates @ DST_SECONDS)
    )


def _limits(model: Model) -> tuple[str, str]:
    """The voltages of empty and full, kept inside the safety cut-offs."""
    if not isinstance(model, Model):
        raise InputError(
            f"A test is made for a model, such as SPMe(cell), not for a {type(model).__name__}."
        )
    low, high = np.clip(np.round(model.ocv([0.0, 1.0]), 4), *model.cut_offs)
    return f"{low} V", f"{high} V"


def _levels(soc_step: float) -> list[float]:
    """The SOCs strictly between full and empty."""
    size = number("soc_step", fraction("soc_step", soc_step), 0.001, 0.5)
    return np.arange(1 - size, 1e-9, -size).tolist()


def _rate(c_rate: float) -> str:
    return f"{positive('c_rate', c_rate):g}C"


def _rest(seconds: float) -> str:
    return f"Rest for {positive('A rest', seconds):g} s"


def _soc(level: float) -> str:
    return f"{100 * level:g}% SOC"
