"""Material properties that vary. They are held as text, so they can be stored and compared."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.curve_table import CurveTable
from celltruth.cells.formula import Argument, apply_operator, compute, parse, variables_in
from celltruth.cells.term import Term
from celltruth.compiler.expressions import Expression
from celltruth.compiler.table import PiecewisePolynomial
from celltruth.core.errors import InputError
from celltruth.core.units import GAS_CONSTANT, ROOM_TEMPERATURE

# An integral over stoichiometry has this many pieces. The number must be even.
_INTEGRAL_PIECES = 1000
# The integrand is read no closer than this to 0 and 1, where it may have a pole.
_END_DISTANCE = 1e-9

# Arrhenius's law is tested at these states, and at these distances in K from the temperature.
_TEST_STOICHIOMETRIES = np.array([[0.5], [0.1], [0.9]])
_TEST_CONCENTRATIONS = np.array([[1000.0], [500.0], [2000.0]])
_TEST_TEMPERATURE_OFFSETS = np.array([0.0, 10.0, -30.0, 30.0])
# The law holds if the activation energies that these give differ by less than this, in J/mol.
_ENERGY_TOLERANCE = 1e-3
_ENERGY_DECIMALS = 4


@dataclass(frozen=True)
class Curve:
    """A property that is ``scale`` times a formula.

    Attributes:
        formula: Arithmetic in Python's syntax, which is parsed and never executed. Its variables
            are the stoichiometry ``x``, the electrolyte's concentration ``c`` in mol/m³ and the
            temperature ``T`` in K. It may call exp, log, sqrt, tanh, cosh, sinh, atan, asinh, abs,
            min, max and its tables.
        tables: The tables of points that the formula calls, by name.
        scale: A factor. It is a parameter of the model, so changing it needs no new compilation.

    Raises:
        InputError: The formula holds anything else, or is too long or too deep.
    """

    formula: str
    tables: Mapping[str, CurveTable] = field(default_factory=dict)
    scale: Expression = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputError(f"A formula must be text, not {self.formula!r:.80}.")
        self._tree()

    @classmethod
    def from_table(cls, x: ArrayLike, y: ArrayLike, variable: str = "x") -> Self:
        """Return the straight lines through points, as a function of the named variable."""
        return cls(f"table({variable})", {"table": CurveTable(x, y)})

    @property
    def variables(self) -> set[str]:
        """The variables that the formula depends on."""
        return variables_in(self._tree())

    def __call__(self, **variables: Argument) -> Expression:
        """Return the value, given ``x``, ``c`` or ``T`` as numbers, arrays or symbols."""
        arguments = {name: _as_argument(value) for name, value in variables.items()}
        with np.errstate(all="ignore"):
            value = compute(self._tree(), arguments, self.tables)
        if isinstance(value, Term) and self.scale == 1:
            return value  # A traced formula should not gain a factor of 1.
        return apply_operator(operator.mul, self.scale, value)

    def integral(self, x: Expression) -> Expression:
        """Return the integral over stoichiometry from 0.5 to ``x``, at room temperature.

        For a diffusivity, this is its Kirchhoff transform.
        """
        antiderivative = _antiderivative(Curve(self.formula, self.tables))
        return apply_operator(operator.mul, self.scale, antiderivative(x))

    def _tree(self) -> ast.expr:
        return parse(self.formula, tuple(self.tables))

    def __hash__(self) -> int:
        return hash((self.formula, self.scale))


# A material property is a constant or a curve.
Property: TypeAlias = float | Curve


def _as_argument(value: Argument) -> Argument:
    return value if isinstance(value, ca.SX | Term) else np.float64(value)


def property_value(value: Property | Expression, **variables: Argument) -> Expression:
    """Return the value of a property at the given ``x``, ``c`` or ``T``, be it constant or not."""
    return value(**variables) if isinstance(value, Curve) else value


evaluate = property_value  # TRANSITIONAL
Table = CurveTable  # TRANSITIONAL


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
    """Integrate a curve from x = 0.5, with a parabola through three points in each piece."""
    pieces = _INTEGRAL_PIECES
    x = np.linspace(0, 1, 2 * pieces + 1)
    values = curve(x=x.clip(_END_DISTANCE, 1 - _END_DISTANCE), T=ROOM_TEMPERATURE)
    values = np.broadcast_to(values, x.shape)
    is_finite = np.isfinite(values)
    values = np.interp(x, x[is_finite], values[is_finite])

    left = values[:-1:2]
    right = values[2::2]
    # Beside a pole, a parabola through the true middle would dip below zero.
    middle = np.maximum(values[1::2], (left + right) / 4)
    # At a distance d into a piece, its parabola is left + linear d + quadratic d².
    linear = (4 * middle - 3 * left - right) * pieces
    quadratic = 2 * (left - 2 * middle + right) * pieces**2
    areas = (left + 4 * middle + right) / (6 * pieces)  # This is Simpson's rule.

    # Summing outward from 0.5 keeps a pole at either end from swamping the rest.
    lower_areas, upper_areas = np.split(areas, 2)
    below_middle = -np.cumsum(lower_areas[::-1])[::-1]
    above_middle = np.cumsum(upper_areas[:-1])
    at_left_ends = np.concatenate([below_middle, [0], above_middle])
    coefficients = np.column_stack([at_left_ends, left, linear / 2, quadratic / 3])
    return PiecewisePolynomial(x[::2], coefficients)
