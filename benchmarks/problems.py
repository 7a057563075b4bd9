"""The problems that celltruth and PyBaMM both solve, and how a solution's error is measured.

The cell is the LG M50. SOC is the state of charge, from 0 to 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

ONE_C = 5.0  # A
LOWER_CUT_OFF = 2.5  # V
UPPER_CUT_OFF = 4.2  # V
END_OF_HOLD = ONE_C / 20  # A
FREQUENCIES = np.logspace(-3, 5, 41)  # Hz


@dataclass(frozen=True)
class Profile:
    """Random currents from -1C to 3C, each held for one second."""

    samples: int = 1200
    seed: int = 0
    soc: float = 0.8

    @property
    def time(self) -> Array:
        return np.arange(self.samples + 1.0)

    @property
    def current(self) -> Array:
        """Return the current in A that flows in the second before each time."""
        return ONE_C * np.random.default_rng(self.seed).uniform(-1, 3, self.samples + 1)


@dataclass(frozen=True)
class Discharge:
    """A constant current from full to the lower cut-off."""

    c_rate: float = 1.0
    thermal: bool = False

    @property
    def text(self) -> str:
        return f"Discharge at {self.c_rate:g}C until {LOWER_CUT_OFF} V"


@dataclass(frozen=True)
class Cycling:
    """A discharge, a charge and a hold, repeated. The cell heats up, and its SEI film grows."""

    cycles: int = 10
    discharge_rate: float = 1.0
    charge_rate: float = 0.5

    @property
    def steps(self) -> tuple[str, str, str]:
        return (
            Discharge(self.discharge_rate).text,
            f"Charge at {self.charge_rate:g}C until {UPPER_CUT_OFF} V",
            f"Hold at {UPPER_CUT_OFF} V until {END_OF_HOLD} A",
        )


@dataclass(frozen=True)
class Spectrum:
    """The impedance at ``FREQUENCIES``, at an SOC for which the program has not been prepared."""

    soc: float = 0.3


Problem: TypeAlias = Profile | Discharge | Cycling | Spectrum


class Curve(NamedTuple):
    """The voltage in V during one step, against the time in s since the step began."""

    time: Array
    voltage: Array


@dataclass(frozen=True)
class Solution:
    """What a program found, in a form that is the same for both."""

    curves: list[Curve] = field(default_factory=list)
    impedance: NDArray[np.complex128] | None = None  # Ohm
    peak_temperature: float | None = None  # K
    sei_growth: float | None = None  # m


class Task(NamedTuple):
    """A program that is ready to solve a problem. Only ``run`` is timed."""

    run: Callable[[], object]
    # It is given whatever ``run`` returns.
    read: Callable[[Any], object] = lambda _: None


def error(solution: Solution, reference: Solution) -> float:
    """Return the RMS error of the voltage in V, or the largest relative error of a spectrum.

    Straight lines join a solution's rows, so having too few rows counts as an error.
    """
    if reference.impedance is not None:
        return float(np.abs(solution.impedance / reference.impedance - 1).max())
    differences = []
    for curve, true_curve in zip(solution.curves, reference.curves, strict=True):
        is_hold = np.ptp(true_curve.voltage) < 1e-3
        if not is_hold:  # A hold has no error of voltage, and would only thin out the others.
            differences.append(np.interp(true_curve.time, *curve) - true_curve.voltage)
    return float(np.sqrt(np.mean(np.concatenate(differences) ** 2)))


def format_error(problem: Problem, value: float) -> str:
    return f"{value:.2%}" if isinstance(problem, Spectrum) else f"{1e3 * value:.2f} mV"
