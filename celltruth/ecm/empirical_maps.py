"""Smooth maps of state of charge (SOC) and temperature, after Pizarro-Carmona et al. (2019)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from celltruth.compiler.expressions import Expression
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.core.units import ROOM_TEMPERATURE, ZERO_CELSIUS, number
from celltruth.data.columns import column
from celltruth.ecm.maps import Map, is_symbolic

MAX_NEURONS = 1000
WEIGHTS_PER_NEURON = 4


def _exp(x: Expression) -> Expression:
    return ca.exp(x) if is_symbolic(x) else np.exp(x)


def _clip(x: Expression, span: Array) -> Expression:
    """Return ``x``, or the nearer end of the span if ``x`` lies outside it."""
    low, high = span
    return ca.fmin(ca.fmax(x, low), high) if is_symbolic(x) else np.clip(x, low, high)


def _rs_terms(soc: Expression, celsius: Expression, shape: Sequence[float]) -> list[Expression]:
    """Equation 14: a quartic in SOC, times ``exp(a / (T - pole))``."""
    a, pole = shape
    factor = _exp(a / (celsius - pole))
    return [soc**power * factor for power in (4, 3, 2, 1, 0)]


def _r1_terms(soc: Expression, celsius: Expression, shape: Sequence[float]) -> list[Expression]:
    """Equation 15: ``exp(a T^3 - b SOC^3)``, and a plane."""
    a, b = shape
    return [_exp(a * celsius**3 - b * soc**3), celsius, soc, 1.0]


def _c1_terms(soc: Expression, celsius: Expression, shape: Sequence[float]) -> list[Expression]:
    """Equation 16: ``exp(-a SOC)``, ``T``, ``SOC^4`` and a constant."""
    (a,) = shape
    return [_exp(-a * soc), celsius, soc**4, 1.0]


def _w_terms(soc: Expression, celsius: Expression, shape: Sequence[float]) -> list[Expression]:
    """Equation 17: a quintic in SOC, times ``exp(a T)``."""
    (a,) = shape
    factor = _exp(a * celsius)
    return [soc**power * factor for power in (5, 4, 3, 2, 1, 0)]


@dataclass(frozen=True)
class EquationForm:
    """An equation that is a weighted sum of terms.

    Attributes:
        terms: Returns the terms for a SOC, a temperature in °C and the shape coefficients.
        shape_size: The number of shape coefficients, which are those inside the terms.
    """

    terms: Callable[[Expression, Expression, Sequence[float]], list[Expression]]
    shape_size: int


# Each form is named after the parameter that the paper wrote it for. The paper's redundant factors
# are part of the weights.
EQUATION_FORMS = {
    "rs": EquationForm(_rs_terms, shape_size=2),
    "r1": EquationForm(_r1_terms, shape_size=2),
    "c1": EquationForm(_c1_terms, shape_size=1),
    "w": EquationForm(_w_terms, shape_size=1),
}


@dataclass(frozen=True, eq=False)
class EquationMap(Map):
    """One of the paper's empirical equations. Outside its spans, it holds its edge values.

    Attributes:
        form: A key of ``EQUATION_FORMS``.
        weights: The weight of each term.
        shape: The coefficients inside the terms.
        soc: The lowest and the highest SOC.
        temperature: The lowest and the highest temperature, in K.
        floor: The lowest value, since a polynomial may turn negative.
    """

    kind = "equation"
    form: str
    weights: Array
    shape: Array
    soc: Array
    temperature: Array
    floor: float = 0.0

    def __post_init__(self) -> None:
        if self.form not in EQUATION_FORMS:
            raise unknown("form of equation", self.form, EQUATION_FORMS)
        form = EQUATION_FORMS[self.form]
        term_count = len(form.terms(0.0, 0.0, [1.0] * form.shape_size))
        sizes = {"weights": term_count, "shape": form.shape_size, "soc": 2, "temperature": 2}
        for name, size in sizes.items():
            self._store(name, column(name, getattr(self, name), size))
        self._store("floor", number("floor", self.floor, 0))

    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        soc = _clip(soc, self.soc)
        celsius = _clip(temperature, self.temperature) - ZERO_CELSIUS
        terms = EQUATION_FORMS[self.form].terms(soc, celsius, self.shape.tolist())
        weights = self.weights.tolist()
        total = sum(weight * term for weight, term in zip(weights, terms, strict=True))
        return ca.fmax(total, self.floor) if is_symbolic(total) else np.maximum(total, self.floor)


@dataclass(frozen=True, eq=False)
class NetworkMap(Map):
    """A network with one hidden layer of sigmoids. It gives the logarithm of the value.

    Attributes:
        neurons: One row for each neuron: the weight of SOC, the weight of temperature, the bias,
            and the neuron's weight in the output.
        offset: The bias of the output.
        soc: The lowest and the highest SOC. Outside them, the map holds its edge values.
        temperature: The same for the temperature, in K.
        limits: The lowest and the highest value, since nothing else restrains a network in a
            corner without data.
    """

    kind = "network"
    neurons: Array
    offset: float
    soc: Array
    temperature: Array
    limits: Array

    def __post_init__(self) -> None:
        if np.shape(self.neurons)[1:] != (WEIGHTS_PER_NEURON,) or len(self.neurons) > MAX_NEURONS:
            raise InputError(
                f"neurons must be at most {MAX_NEURONS} rows of {WEIGHTS_PER_NEURON} numbers."
            )
        weights = column("neurons", np.ravel(self.neurons))
        self._store("neurons", weights.reshape(-1, WEIGHTS_PER_NEURON))
        self._store("offset", number("offset", self.offset))
        for name in ("soc", "temperature", "limits"):
            self._store(name, column(name, getattr(self, name), 2))

    def __call__(
        self, soc: Expression, current: Expression = 0.0, temperature: Expression = ROOM_TEMPERATURE
    ) -> Expression:
        soc_input = network_input(soc, self.soc)
        temperature_input = network_input(temperature, self.temperature)
        total: Expression = 0.0
        for soc_weight, temperature_weight, bias, output_weight in self.neurons.tolist():
            activation = soc_weight * soc_input + temperature_weight * temperature_input + bias
            total = total + output_weight / (1 + _exp(-activation))
        return _clip(_exp(self.offset + total), self.limits)


def network_input(x: Expression, span: Array) -> Expression:
    """Return ``x`` on a scale that runs from -1 to 1 across the span, and stops at its ends."""
    width = float(np.ptp(span)) or 1.0
    return (2 * _clip(x, span) - float(span.sum())) / width
