"""Read PyBaMM's parameters as our numbers and properties."""

import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from celltruth.cells import names, notes
from celltruth.cells.curve import Property, activation_energy, trace
from celltruth.cells.curve_table import CurveTable
from celltruth.cells.formula import Argument, Operation, look_up
from celltruth.cells.names import FieldValues
from celltruth.core.errors import InputError, Note

if TYPE_CHECKING:
    import pybamm

# A formula has no comparisons, so a ramp with this slope stands in for a step.
_STEP_SLOPE = 1e12


class ScaledVariable(NamedTuple):
    """One of our variables times a factor, such as a concentration made from a stoichiometry."""

    factor: float
    name: str


# An argument of one of PyBaMM's functions is a number, or stands for one of our variables.
FunctionArgument: TypeAlias = float | str | ScaledVariable


class ParameterReader:
    """Reads a ``pybamm.ParameterValues``.

    Attributes:
        notes: The notes that have been made while reading.
    """

    def __init__(self, values: "pybamm.ParameterValues") -> None:
        self._values = values.copy()
        self.notes: list[Note] = []

    def __contains__(self, key: str) -> bool:
        return key in self._values.keys()  # noqa: SIM118 - It is not a dictionary.

    @property
    def reference_temperature(self) -> float:
        """The temperature at which the properties are given, in K."""
        return self.number(names.CELL["reference_temperature"])

    def function(self, key: str, *arguments: FunctionArgument) -> Property:
        """Return a parameter as a property, given the arguments that PyBaMM passes to it."""
        import pybamm

        if key not in self:
            raise InputError(
                f"{key!r} is missing. A full lithium-ion cell is needed, "
                "with two porous electrodes."
            )
        inputs = {str(index): _symbol(argument) for index, argument in enumerate(arguments)}
        parameter = pybamm.FunctionParameter(key, inputs) if inputs else pybamm.Parameter(key)
        try:
            tree = self._values.process_symbol(parameter)
            return trace(lambda x, c, T: _compute(tree, {"x": x, "c": c, "T": T}), "xcT")
        except Exception as error:  # The parameter may be anybody's function.
            raise InputError(f"Cannot convert {key!r}: {error}") from error

    def number(self, key: str, *arguments: float) -> float:
        """Return a parameter that is one number, or a function's value at the given arguments."""
        is_uncalled_function = not arguments and key in self and callable(self._values[key])
        value = None if is_uncalled_function else self.function(key, *arguments)
        if not isinstance(value, float):
            raise InputError(
                f"{key!r} must be one number. "
                "A value that varies with position or time is not supported."
            )
        return value

    def numbers(self, keys: Mapping[str, str], prefix: str = "") -> FieldValues:
        """Return those of the numbers that are present, by our names. ``prefix`` names a phase."""
        return {
            field: self.number(prefix + key) for field, key in keys.items() if prefix + key in self
        }

    def constant(self, key: str, **typical_state: float) -> float:
        """Return one number where PyBaMM takes a function. Make a note if the function varies."""
        if not isinstance(self.function(key, *typical_state), float):
            state = ", ".join(f"{name} = {value:g}" for name, value in typical_state.items())
            self.notes.append(
                notes.approximated(f"Approximated: {key} is held at its value for {state}.")
            )
        return self.number(key, *typical_state.values())

    def with_arrhenius(self, key: str, *arguments: FunctionArgument) -> tuple[Property, float]:
        """Read a function of ``arguments`` and then of temperature.

        Returns:
            The property at the reference temperature and its activation energy in J/mol, if
            Arrhenius's law holds. Otherwise, the whole property and an energy of 0.
        """
        temperature = self.reference_temperature
        whole = self.function(key, *arguments, "T")
        arrhenius = activation_energy(whole, temperature)
        if arrhenius.is_exact:
            return self.function(key, *arguments, temperature), arrhenius.energy
        return whole, 0.0

    def note_unused(self, key: str) -> None:
        self.notes.append(notes.unused(f"Unused: {key}"))

    def differs(self, key: str, assumed: float, *arguments: float) -> bool:
        """Return whether a parameter is present, and is anything but the assumed number."""
        try:
            return key in self and self.number(key, *arguments) != assumed
        except InputError:
            return True


def _symbol(argument: FunctionArgument) -> "pybamm.Symbol":
    import pybamm

    if isinstance(argument, ScaledVariable):
        return argument.factor * pybamm.Variable(argument.name)
    if isinstance(argument, str):
        return pybamm.Variable(argument)
    return pybamm.Scalar(argument)


# The keys are the names of the classes of nodes in PyBaMM's expression trees.
_OPERATIONS: dict[str, Operation] = {
    "Addition": operator.add,
    "Subtraction": operator.sub,
    "Multiplication": operator.mul,
    "Division": operator.truediv,
    "Power": operator.pow,
    "Negate": operator.neg,
    "AbsoluteValue": operator.abs,
    "Exp": np.exp,
    "Log": np.log,
    "Sqrt": np.sqrt,
    "Tanh": np.tanh,
    "Cosh": np.cosh,
    "Sinh": np.sinh,
    "Arctan": np.arctan,
    "Arcsinh": np.arcsinh,
    "Minimum": np.minimum,
    "Maximum": np.maximum,
    # This is a power that PyBaMM smooths near zero.
    "RegPower": lambda base, exponent, scale: base**exponent,
    "Hypot": lambda a, b: np.sqrt(a * a + b * b),
    # These two are a <= b and a < b.
    "EqualHeaviside": lambda a, b: _step(b - a),
    "NotEqualHeaviside": lambda a, b: _step(b - a),
}


def _step(value: Argument) -> Argument:
    """Return 0 below zero, and 1 above it."""
    return np.minimum(np.maximum(_STEP_SLOPE * value, 0), 1)


def _compute(node: "pybamm.Symbol", variables: Mapping[str, Argument]) -> Argument:
    """Return the value of one of PyBaMM's expression trees."""
    kind = type(node).__name__
    if kind == "Variable":
        return variables[node.name]
    if not node.children:
        return np.float64(np.asarray(node.evaluate()).item())
    operands = [_compute(child, variables) for child in node.children]
    if kind == "Interpolant" and len(operands) == 1:
        table = CurveTable(node.x[0], node.y.ravel(), node.interpolator)
        return look_up(table, operands[0])
    if kind not in _OPERATIONS:
        raise InputError(f"a formula cannot hold PyBaMM's {kind} {node.name!r}.")
    return _OPERATIONS[kind](*operands)
