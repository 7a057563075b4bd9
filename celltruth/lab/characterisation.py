"""The standard tests that characterise a cell, as plain protocols. Each starts with a full cell.

Every load has a voltage limit. A cell that reaches it early ends that step, and the test goes on.
"""

import math
from collections.abc import Sequence

import numpy as np

from celltruth.core.errors import InputError
from celltruth.core.units import SECONDS_PER_HOUR, fraction, number, positive, switch
from celltruth.lab.drive_cycles import DST_PERCENT, DST_SECONDS, HPPC_CHARGE_RATIO, MIN_C_RATE
from celltruth.model import Model

TextCycle = tuple[str, ...]

_INITIAL_REST = 60  # In s. It records the open-circuit voltage of the full cell.
_VOLTAGE_DECIMALS = 4
_SOC_STEP_RANGE = (0.001, 0.5)
_NEARLY_EMPTY = 1e-9  # Rounding must not turn SOC 0 into one more level.


def ocv(model: Model, *, c_rate: float = 0.05, rest: float = 3600) -> list[str]:
    """Return a slow discharge and a slow charge, which measure the open-circuit voltage (OCV).

    Args:
        model: The model, which gives the voltages of the empty and the full cell.
        c_rate: The current, as a C-rate.
        rest: The rest after the discharge and after the charge, in s.

    Raises:
        InputError: An argument cannot be used.
    """
    empty, full = _voltage_limits(model)
    current = _c_rate_text(c_rate)
    return [
        _rest_text(_INITIAL_REST),
        f"Discharge at {current} until {empty}",
        _rest_text(rest),
        f"Charge at {current} until {full}",
        _rest_text(rest),
    ]


def gitt(
    model: Model,
    *,
    c_rate: float = 0.5,
    soc_step: float = 0.05,
    rest: float = 3600,
    charge: bool = False,
) -> list[TextCycle]:
    """Return the galvanostatic intermittent titration technique (GITT): pulses with long rests.

    Each pulse and its rest are one cycle.

    Args:
        model: The model, which gives the voltages of the empty and the full cell.
        c_rate: The current of the pulses, as a C-rate.
        soc_step: The change of the state of charge in each pulse, from 0.001 to 0.5.
        rest: The rest after each pulse, in s.
        charge: Whether the empty cell is then charged again in the same way.

    Raises:
        InputError: An argument cannot be used.
    """
    empty, full = _voltage_limits(model)
    current = _c_rate_text(c_rate)
    levels = _soc_levels(soc_step)

    pulses = []
    for soc in [*levels, 0.0]:
        pulses.append(f"Discharge at {current} until {_soc_text(soc)} or {empty}")
    if switch("charge", charge):
        for soc in [*reversed(levels), 1.0]:
            pulses.append(f"Charge at {current} until {_soc_text(soc)} or {full}")

    first_cycle, *later_cycles = [(pulse, _rest_text(rest)) for pulse in pulses]
    return [(_rest_text(_INITIAL_REST), *first_cycle), *later_cycles]


def hppc(
    model: Model,
    *,
    c_rates: Sequence[float] = (0.5, 1.0, 2.0),
    soc_step: float = 0.1,
    pulse: float = 10,
    relax: float = 300,
    rest: float = 3600,
) -> list[TextCycle]:
    """Return hybrid pulse power characterisation (HPPC), with one cycle for each state of charge.

    A cycle discharges at C/2 to its state of charge, and rests. Then it applies a pair of pulses
    for each C-rate: a discharge, and a charge at 3/4 of that current.

    Args:
        model: The model, which gives the voltages of the empty and the full cell.
        c_rates: The currents of the discharge pulses, as C-rates.
        soc_step: The spacing of the states of charge, from 0.001 to 0.5.
        pulse: The length of each pulse, in s.
        relax: The rest after each pulse, in s.
        rest: The rest before the first pulse of a cycle, in s.

    Raises:
        InputError: An argument cannot be used.
    """
    empty, full = _voltage_limits(model)
    length = f"{positive('pulse', pulse):g} s"

    pulses = []
    for c_rate in np.atleast_1d(c_rates).tolist():
        discharge_current = _c_rate_text(c_rate)
        charge_current = _c_rate_text(HPPC_CHARGE_RATIO * c_rate)
        pulses += [
            f"Discharge at {discharge_current} for {length} or until {empty}",
            _rest_text(relax),
            f"Charge at {charge_current} for {length} or until {full}",
            _rest_text(relax),
        ]
    return [
        (f"Discharge at C/2 until {_soc_text(soc)} or {empty}", _rest_text(rest), *pulses)
        for soc in _soc_levels(soc_step)
    ]


def dst(model: Model, *, c_rate: float = 2.0) -> list[TextCycle]:
    """Return as many cycles of the Dynamic Stress Test (DST) as would empty the cell.

    Args:
        model: The model, which gives the capacity and the voltages of the empty and the full cell.
        c_rate: The peak current, as a C-rate.

    Raises:
        InputError: An argument cannot be used.
    """
    empty, full = _voltage_limits(model)
    c_rates = number("c_rate", c_rate, low=MIN_C_RATE) * np.array(DST_PERCENT) / 100

    cycle = []
    for rate, seconds in zip(c_rates, DST_SECONDS, strict=True):
        if rate > 0:
            cycle.append(f"Discharge at {_c_rate_text(rate)} for {seconds} s or until {empty}")
        elif rate < 0:
            cycle.append(f"Charge at {_c_rate_text(-rate)} for {seconds} s or until {full}")
        else:
            cycle.append(_rest_text(seconds))

    # Both of these charges are counted in seconds at 1C.
    charge_of_cell = SECONDS_PER_HOUR * model.capacity / model.nominal_capacity
    charge_of_cycle = c_rates @ DST_SECONDS
    return [tuple(cycle)] * math.ceil(charge_of_cell / charge_of_cycle)


def _voltage_limits(model: Model) -> tuple[str, str]:
    """Return the voltages of the empty and the full cell as text, kept within the cut-offs."""
    if not isinstance(model, Model):
        raise InputError(
            f"A test is made for a model, such as SPMe(cell), not for a {type(model).__name__}."
        )
    voltages = np.round(model.ocv([0.0, 1.0]), _VOLTAGE_DECIMALS)
    empty, full = np.clip(voltages, *model.cut_offs)
    return f"{empty} V", f"{full} V"


def _soc_levels(soc_step: float) -> list[float]:
    """Return the states of charge that lie strictly between full and empty, from the top down."""
    spacing = number("soc_step", fraction("soc_step", soc_step), *_SOC_STEP_RANGE)
    return np.arange(1 - spacing, _NEARLY_EMPTY, -spacing).tolist()


def _c_rate_text(c_rate: float) -> str:
    return f"{positive('c_rate', c_rate):g}C"


def _rest_text(seconds: float) -> str:
    return f"Rest for {positive('A rest', seconds):g} s"


def _soc_text(soc: float) -> str:
    return f"{100 * soc:g}% SOC"
