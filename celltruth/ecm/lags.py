"""The circuit, described once as a list of first-order lags.

Each lag is a state that moves towards a target, at a rate that is the inverse of its time constant,
and has an effect on the voltage::

    d state / dt = rate (target - state)
    voltage = ocv(surface_soc) + hysteresis - r0 current - polarisation

The equations here use plain arithmetic, so they work on symbols, on arrays and on arrays with
derivatives. The differential equations, the response to a log, the step response and the Jacobian
of a fit are all built from them. To add an element, write a subclass of ``FirstOrderLag`` and list
it in ``first_order_lags``.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, Protocol, Self, TypeVar

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import Expression
from celltruth.core.units import SECONDS_PER_HOUR
from celltruth.ecm.maps import is_symbolic


class Arithmetic(Protocol):
    """What the equations need of a value."""

    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __truediv__(self, other: float, /) -> Self: ...
    def __rtruediv__(self, other: float, /) -> Self: ...


Value = TypeVar("Value", bound=Arithmetic)


@dataclass(frozen=True, eq=False)
class CircuitSignals(Generic[Value]):
    """The quantities in a circuit that the lags read and change.

    Attributes:
        element: Returns the value of an element by name at a state of charge (SOC). It knows the
            current and the temperature.
        current: The current in A, positive on discharge.
        soc: The SOC of the whole cell.
        surface_soc: The SOC at which the open-circuit voltage (OCV) and the resistances are read.
        discharge_rate: The fall of the SOC, in 1/s.
        smoothed_rate: The discharge rate that drives the hysteresis, in 1/s.
        polarisation: The sum of the voltages of the RC pairs, in V.
        hysteresis: The voltage that hysteresis adds to the OCV, in V.
    """

    element: Callable[[str, Value], Value]
    current: Value
    soc: Value
    surface_soc: Value
    discharge_rate: Value
    smoothed_rate: Value
    polarisation: Value
    hysteresis: Value

    def in_bulk(self, name: str) -> Value:
        """Return the value of an element at the SOC of the whole cell."""
        return self.element(name, self.soc)

    def at_surface(self, name: str) -> Value:
        """Return the value of an element at the surface SOC."""
        return self.element(name, self.surface_soc)

    def resistive_drop(self) -> Value:
        """Return the voltage across the series resistance and the RC pairs, in V."""
        return self.at_surface("r0") * self.current + self.polarisation

    def voltage(self) -> Value:
        """Return the terminal voltage in V."""
        return self.at_surface("ocv") + self.hysteresis - self.resistive_drop()

    def overpotential(self) -> Value:
        """Return the voltage that is lost to diffusion and resistance, in V."""
        return self.in_bulk("ocv") - self.at_surface("ocv") + self.resistive_drop()


class FirstOrderLag(ABC):
    """A state that moves towards a target. It is zero in a rested cell.

    Attributes:
        state: The name of the state. Lags with the same name form one column of states.
        scale: A change of the state that counts as large, for the integrator's error control.
    """

    state: ClassVar[str]
    scale: ClassVar[float]

    @property
    @abstractmethod
    def elements(self) -> tuple[str, ...]:
        """The names of the elements that the lag needs. The first one brings it into a circuit."""

    @property
    def may_be_zero(self) -> tuple[str, ...]:
        """The elements that may be zero. The others must be positive."""
        return ()

    @abstractmethod
    def target(self, signals: CircuitSignals[Value]) -> Value:
        """Return the value at which the state would settle."""

    @abstractmethod
    def rate(self, signals: CircuitSignals[Value]) -> Value:
        """Return the inverse of the time constant, in 1/s or for each unit of the clock."""

    @abstractmethod
    def effect(self, signals: CircuitSignals[Value], state: Value) -> CircuitSignals[Value]:
        """Return the signals with the effect of the state."""

    def clock(self, signals: CircuitSignals[Value]) -> Value | float:
        """Return how fast the lag's own clock runs, which is 1 for a lag that moves with time.

        The rate is multiplied by the size of this speed, and the target by its sign::

            d state / dt = rate (clock target - |clock| state)
        """
        return 1.0


@dataclass(frozen=True)
class DiffusionLag(FirstOrderLag):
    """Mode k of diffusion. A steady load leaves the surface behind by ``lagk`` seconds of charge.

    ``d lag / dt = (lagk discharge_rate - lag) / lag_tauk``
    """

    state = "lag"
    scale = 0.003
    k: int

    @property
    def elements(self) -> tuple[str, ...]:
        return f"lag{self.k}", f"lag_tau{self.k}"

    @property
    def may_be_zero(self) -> tuple[str, ...]:
        return (f"lag{self.k}",)

    def target(self, signals: CircuitSignals[Value]) -> Value:
        return signals.in_bulk(f"lag{self.k}") * signals.discharge_rate

    def rate(self, signals: CircuitSignals[Value]) -> Value:
        return 1 / signals.in_bulk(f"lag_tau{self.k}")

    def effect(self, signals: CircuitSignals[Value], state: Value) -> CircuitSignals[Value]:
        return replace(signals, surface_soc=signals.surface_soc - state)


@dataclass(frozen=True)
class RCPair(FirstOrderLag):
    """The voltage across resistor k and its parallel capacitor, in V.

    ``d rc / dt = (rk current - rc) / tauk``, where ``tauk = rk ck`` if the capacitance is given.
    """

    state = "rc"
    scale = 0.01
    k: int
    has_capacitance: bool

    @property
    def elements(self) -> tuple[str, ...]:
        return f"r{self.k}", f"c{self.k}" if self.has_capacitance else f"tau{self.k}"

    @property
    def may_be_zero(self) -> tuple[str, ...]:
        return () if self.has_capacitance else (f"r{self.k}",)

    def target(self, signals: CircuitSignals[Value]) -> Value:
        return signals.at_surface(f"r{self.k}") * signals.current

    def rate(self, signals: CircuitSignals[Value]) -> Value:
        if self.has_capacitance:
            return 1 / (signals.at_surface(f"r{self.k}") * signals.at_surface(f"c{self.k}"))
        return 1 / signals.at_surface(f"tau{self.k}")

    def effect(self, signals: CircuitSignals[Value], state: Value) -> CircuitSignals[Value]:
        return replace(signals, polarisation=signals.polarisation + state)


class SmoothedCurrent(FirstOrderLag):
    """The current that the hysteresis follows, in capacities per hour. It ignores brief reversals.

    ``d flow / dt = (3600 discharge_rate - flow) / hysteresis_tau``
    """

    state = "flow"
    scale = 0.1
    elements = ("hysteresis_tau", "hysteresis")

    def target(self, signals: CircuitSignals[Value]) -> Value:
        return signals.discharge_rate * SECONDS_PER_HOUR

    def rate(self, signals: CircuitSignals[Value]) -> Value:
        return 1 / signals.in_bulk("hysteresis_tau")

    def effect(self, signals: CircuitSignals[Value], state: Value) -> CircuitSignals[Value]:
        return replace(signals, smoothed_rate=state / SECONDS_PER_HOUR)


class HysteresisLag(FirstOrderLag):
    """The voltage h of a one-state hysteresis, in V. Its clock is the charge that passes.

    ``dh / dt = -hysteresis_rate (smoothed_rate hysteresis + |smoothed_rate| h)``
    """

    state = "hysteresis"
    scale = 0.01
    elements = ("hysteresis", "hysteresis_rate")
    may_be_zero = elements

    def target(self, signals: CircuitSignals[Value]) -> Value:
        return signals.in_bulk("hysteresis")

    def rate(self, signals: CircuitSignals[Value]) -> Value:
        return signals.in_bulk("hysteresis_rate")

    def clock(self, signals: CircuitSignals[Value]) -> Value:
        # The clock runs forwards on charge, which leads to the upper branch.
        return signals.smoothed_rate * -1.0

    def effect(self, signals: CircuitSignals[Value], state: Value) -> CircuitSignals[Value]:
        return replace(signals, hysteresis=state)


def first_order_lags(names: Collection[str]) -> list[FirstOrderLag]:
    """Return the lags of a circuit with these elements. Each depends only on those before it."""
    lags: list[FirstOrderLag] = []
    lags += [DiffusionLag(k) for k in element_numbers("lag", names)]
    lags += [RCPair(k, has_capacitance=f"c{k}" in names) for k in element_numbers("r", names)]
    if "hysteresis_tau" in names:
        lags.append(SmoothedCurrent())
    if "hysteresis" in names:
        lags.append(HysteresisLag())
    return lags


def element_numbers(prefix: str, names: Collection[str]) -> range:
    """Return the numbers from 1 of elements such as ``r1`` and ``r2``, up to the first gap."""
    first_missing = next(k for k in itertools.count(1) if f"{prefix}{k}" not in names)
    return range(1, first_missing)


def solve_circuit(
    lags: Sequence[FirstOrderLag],
    state_of: Callable[[FirstOrderLag, CircuitSignals[Value]], Value],
    element: Callable[[str, Value], Value],
    current: Value,
    soc: Value,
    discharge_rate: Value,
) -> CircuitSignals[Value]:
    """Return the signals of a circuit with the effects of all its lags.

    Args:
        lags: The result of ``first_order_lags``.
        state_of: Returns the state of a lag, given the signals that drive it.
        element: Returns the value of an element by name at a SOC.
        current: The current in A, positive on discharge.
        soc: The SOC of the whole cell.
        discharge_rate: The fall of the SOC, in 1/s.
    """
    zero = current * 0.0
    signals = CircuitSignals(
        element=element,
        current=current,
        soc=soc,
        surface_soc=soc,
        discharge_rate=discharge_rate,
        smoothed_rate=discharge_rate,
        polarisation=zero,
        hysteresis=zero,
    )
    for lag in lags:
        signals = lag.effect(signals, state_of(lag, signals))
    return signals


def discharge_rate(current: Expression, efficiency: Expression, capacity: Expression) -> Expression:
    """Return the fall of the SOC in 1/s, for a current in A and a capacity in Ah.

    Only the fraction ``efficiency`` of a charging current is stored.
    """
    if is_symbolic(current):
        stored_fraction = ca.if_else(current < 0, efficiency, 1)
    else:
        stored_fraction = np.where(current < 0, efficiency, 1)
    return stored_fraction * current / (SECONDS_PER_HOUR * capacity)
