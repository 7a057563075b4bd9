"""PyBaMM's parameters as our numbers and properties."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from celltruth.cells.curve import Property, Table, activation_energy, trace
from celltruth.core.errors import InputError

_OPERATIONS: dict[str, Callable[..., Any]] = {  # by the class of a node in an expression tree
    "Addition": operator.add,
    "Subtraction": operator.sub,
    "Multiplication": operator.mul,
    "Division": operator.truediv,
    "Power": operator.pow,
    "Negate": operator.neg,
    "AbsoluteValue": abs,
    "RegPower": lambda base, exponent, scale: base**exponent,
    "Hypot": lambda a, b: np.sqrt(a * a + b * b),
    **dict.fromkeys(
        ("EqualHeaviside", "NotEqualHeaviside"),
        lambda a, b: np.minimum(np.maximum(1e12 * (b - a), 0), 1),
    ),
    **{
        name: getattr(np, name.lower())
        for name in (
            "Exp",
            "Log",
            "Sqrt",
            "Tanh",
            "Cosh",
            "Sinh",
            "Arctan",
            "Arcsinh",
            "Minimum",
            "Maximum",
        )
    },
}


class Values:
    """A ``ParameterValues``, and the notes made while reading it."""

    def __init__(self, values: Any) -> None:
        self._values, self.notes = values.copy(), list[str]()

    def __contains__(self, key: str) -> bool:
        return key in self._values.keys()  # noqa: SIM118 - it is no dict.

    def function(self, key: str, *arguments: str | float | tuple[float, str]) -> Property:
        """A parameter as a property. Each argument is a number, one of our variables, or a factor and a variable."""
        import pybamm

        if key not in self:
            raise InputError(
                f"{key!r} is missing. A full lithium-ion cell is needed, with two porous electrodes."
            )
        scaled = [
            (1, a) if isinstance(a, str) else a if isinstance(a, tuple) else (a, "")
            for a in arguments
        ]
        inputs = [
            factor * (pybamm.Variable(name) if name else pybamm.Scalar(1))
            for factor, name in scaled
        ]
        parameter = pybamm.FunctionParameter(
            key, {str(index): symbol for index, symbol in enumerate(inputs)}
        )
        try:
            tree = self._values.process_symbol(parameter if inputs else pybamm.Parameter(key))
            return trace(lambda x, c, T: _value(tree, {"x": x, "c": c, "T": T}), "xcT")
        except Exception as error:  # The parameter may be anybody's function.
            raise InputError(f"Cannot convert {key!r}: {error}") from error

    def number(self, key: str, *arguments: float) -> float:
        if not arguments and key in self and callable(self._values[key]):
            raise InputError(
                f"{key!r} must be one number. A value that varies with position or time is not supported."
            )
        return float(self.function(key, *arguments))  # type: ignore[arg-type]

    def numbers(self, keys: dict[str, str], prefix: str = "") -> dict[str, Any]:
        """Those that are present, by our names."""
        return {
            field: self.number(prefix + key) for field, key in keys.items() if prefix + key in self
        }

    def activated(self, key: str, *arguments: Any) -> tuple[Property, float]:
        """A function of ``arguments`` and then temperature, less its Arrhenius factor if it has one, and the energy."""
        reference = self.number("Reference temperature [K]")
        whole = self.function(key, *arguments, "T")
        energy, exact = activation_energy(whole, reference)
        return (self.function(key, *arguments, reference), energy) if exact else (whole, 0.0)

    def constant(self, key: str, **typical: float) -> float:
        """For a field of ours that is one number, where PyBaMM takes a function."""
        if not isinstance(self.function(key, *typical), float):
            where = ", ".join(f"{name} = {value:g}" for name, value in typical.items())
            self.notes.append(f"Approximated: {key} is held at its value for {where}.")
        return self.number(key, *typical.values())


def _value(node: Any, variables: dict[str, Any]) -> Any:
    kind = type(node).__name__
    if kind == "Variable":
        return variables[node.name]
    if not node.children:
        return np.float64(np.asarray(node.evaluate()).item())
    operands = [_value(child, variables) for child in node.children]
    if kind == "Interpolant" and len(operands) == 1:
        return Table(node.x[0], node.y.ravel(), node.interpolator)(*operands)
    if kind not in _OPERATIONS:
        raise InputError(f"a formula cannot hold PyBaMM's {kind} {node.name!r}.")
    return _OPERATIONS[kind](*operands)
