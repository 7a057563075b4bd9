"""Material properties that vary. They are held as text, so they can be stored and compared."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.antiderivative import (
    gauss_error,
    symbolic_antiderivative,
    tabulated_antiderivative,
)
from celltruth.cells.curve_table import CurveTable
from celltruth.cells.formula import (
    Argument,
    apply_operator,
    coefficients_in,
    compute,
    parse,
    variables_in,
)
from celltruth.cells.term import Term
from celltruth.compiler.expressions import Expression
from celltruth.compiler.table import PiecewisePolynomial
from celltruth.core.errors import InputError
from celltruth.core.units import GAS_CONSTANT, ROOM_TEMPERATURE, number

# A curve is checked at this stoichiometry, concentration in mol/m³ and temperature in K.
TYPICAL_POINT = {"x": 0.5, "c": 1000.0, "T": ROOM_TEMPERATURE}
# Its size is the median at these stoichiometries, since a fit may run away at either end.
_TYPICAL_STOICHIOMETRIES = np.linspace(0.1, 0.9, 9)

# Arrhenius's law is tested at these states, and at these distances in K from the temperature.
_TEST_STOICHIOMETRIES = np.array([[0.5], [0.1], [0.9]])
_TEST_CONCENTRATIONS = np.array([[1000.0], [500.0], [2000.0]])
_TEST_TEMPERATURE_OFFSETS = np.array([0.0, 10.0, -30.0, 30.0])
# The law holds if the activation energies that these give differ by less than this, in J/mol.
_ENERGY_TOLERANCE = 1e-3
_ENERGY_DECIMALS = 4


@dataclass(frozen=True, repr=False)
class Curve:
    """A property that is ``scale`` times a formula.

    Attributes:
        formula: Arithmetic in Python's syntax, which is parsed and never executed. Its variables
            are the stoichiometry ``x``, the electrolyte's concentration ``c`` in mol/m³ and the
            temperature ``T`` in K. It may call exp, log, sqrt, tanh, cosh, sinh, atan, asinh, abs,
            min, max and its tables. Any other name is a coefficient.
        tables: The tables of points that the formula calls, by name.
        scale: A factor. It is a parameter of the model, so changing it needs no new compilation.
        coefficients: The value of each coefficient, by name. These are parameters too.

    Raises:
        InputError: The formula holds anything else, or is too long or too deep, or the
            coefficients are not those of the formula.
    """

    formula: str
    tables: Mapping[str, CurveTable] = field(default_factory=dict)
    scale: Expression = 1.0
    coefficients: Mapping[str, Expression] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputError(f"A formula must be text, not {self.formula!r:.80}.")
        names = coefficients_in(self._tree())
        object.__setattr__(self, "coefficients", _checked_coefficients(self.coefficients, names))

    @classmethod
    def from_table(cls, x: ArrayLike, y: ArrayLike, variable: str = "x") -> Self:
        """Return the straight lines through points, as a function of the named variable."""
        return cls(f"table({variable})", {"table": CurveTable(x, y)})

    @property
    def variables(self) -> set[str]:
        """The variables that the formula depends on."""
        return variables_in(self._tree())

    @functools.cached_property
    def typical_value(self) -> float:
        """The value at ``TYPICAL_POINT``."""
        return np.asarray(self(**TYPICAL_POINT)).item()

    @functools.cached_property
    def typical_size(self) -> float:
        """The median of the absolute value over the stoichiometry, at ``TYPICAL_POINT``."""
        values = self(**{**TYPICAL_POINT, "x": _TYPICAL_STOICHIOMETRIES})
        sizes = np.sort(np.abs(np.ravel(values)))
        return float(sizes[len(sizes) // 2])

    @functools.cached_property
    def integral_error(self) -> float:
        """The largest relative error in ``integral`` that comes from symbolic coefficients."""
        if not self.coefficients or "x" not in self.variables:
            return 0.0
        return gauss_error(self.at_room_temperature)

    def __call__(self, **variables: Argument) -> Expression:
        """Return the value, given ``x``, ``c`` or ``T`` as numbers, arrays or symbols."""
        values = {**variables, **self.coefficients}
        arguments = {name: _as_argument(value) for name, value in values.items()}
        with np.errstate(all="ignore"):
            value = compute(self._tree(), arguments, self.tables)
        if isinstance(value, Term) and self.scale == 1:
            return value  # A traced formula should not gain a factor of 1.
        return apply_operator(operator.mul, self.scale, value)

    def at_room_temperature(self, x: Expression) -> Expression:
        """Return the value at the stoichiometry ``x`` and room temperature."""
        return self(x=x, T=ROOM_TEMPERATURE)

    def integral(self, x: Expression) -> Expression:
        """Return the integral over stoichiometry from 0.5 to ``x``, at room temperature.

        For a diffusivity, this is its Kirchhoff transform.
        """
        if any(isinstance(value, ca.SX) for value in self.coefficients.values()):
            return symbolic_antiderivative(self.at_room_temperature, x)
        antiderivative = _antiderivative(replace(self, scale=1.0))
        return apply_operator(operator.mul, self.scale, antiderivative(x))

    def _tree(self) -> ast.expr:
        return parse(self.formula, tuple(self.tables))

    def __hash__(self) -> int:
        return hash((self.formula, self.scale, *self.coefficients.values()))

    def __repr__(self) -> str:
        text = f"formula={self.formula!r}, tables={self.tables!r}, scale={self.scale!r}"
        if self.coefficients:
            text += f", coefficients={self.coefficients!r}"
        return f"Curve({text})"


def _checked_coefficients(values: object, names: list[str]) -> dict[str, float]:
    """Return the values of exactly the named coefficients, in the order of ``names``."""
    if not isinstance(values, Mapping):
        raise InputError(f"The coefficients must be numbers by name, not {values!r:.80}.")
    for name in names:
        if name not in values:
            raise InputError(
                f"{name!r:.80} in the formula has no value. The variables are x, c and T. "
                "A coefficient gets its value together with the formula, in Cell.replace."
            )
    for name in values:
        if name not in names:
            raise InputError(f"The formula has no coefficient {name!r:.80}.")
    return {name: number(f"The coefficient {name}", values[name]) for name in names}


# A material property is a constant or a curve.
Property: TypeAlias = float | Curve


def _as_argument(value: Argument) -> Argument:
    return value if isinstance(value, ca.SX | Term) else np.float64(value)


def property_value(value: Property | Expression, **variables: Argument) -> Expression:
    """Return the value of a property at the given ``x``, ``c`` or ``T``, be it constant or not."""
    return value(**variables) if isinstance(value, Curve) else value


def typical_size(value: Property) -> float:
    """Return the absolute value of a constant, or the median one of a curve."""
    return value.typical_size if isinstance(value, Curve) else abs(value)


def trace(function: Callable[..., object], variables: str) -> Property:
    """Return the property that a Python function computes.

    Args:
        function: It may use arithmetic, NumPy's functions and other properties.
        variables: One letter for each of its arguments, such as ``"xT"``.
    """
    result = np.asarray(function(*map(Term, variables))).item()
    if not isinstance(result, Term):
        return float(result)
    formula = result.text
    tables = {}
    for index, (unique_name, table) in enumerate(result.tables.items()):
        name = f"table{index}" if index else "table"
        formula = formula.replace(unique_name, name)
        tables[name] = table
    return Curve(formula, tables)


class ArrheniusFit(NamedTuple):
    """How a property depends on temperature.

    Attributes:
        energy: The activation energy, in J/mol.
        is_exact: Whether Arrhenius's law with that energy is all of the dependence.
    """

    energy: float
    is_exact: bool


def activation_energy(value: Property, temperature: float) -> ArrheniusFit:
    """Fit Arrhenius's law to a property, near a temperature T0 in K.

    The activation energy is E = R ln(value(T) / value(T0)) / (1/T0 - 1/T).
    """
    temperatures = temperature + _TEST_TEMPERATURE_OFFSETS
    values = property_value(value, x=_TEST_STOICHIOMETRIES, c=_TEST_CONCENTRATIONS, T=temperatures)
    values = np.broadcast_to(values, (len(_TEST_STOICHIOMETRIES), len(temperatures)))
    with np.errstate(all="ignore"):
        log_ratios = np.log(values[:, 1:] / values[:, :1])
        energies = GAS_CONSTANT * log_ratios / (1 / temperature - 1 / temperatures[1:])
    return ArrheniusFit(
        energy=round(float(energies[0, 0]), _ENERGY_DECIMALS),
        is_exact=bool(np.ptp(energies) < _ENERGY_TOLERANCE),
    )


@functools.lru_cache(maxsize=64)
def _antiderivative(curve: Curve) -> PiecewisePolynomial:
    return tabulated_antiderivative(curve.at_room_temperature)
