"""Material properties that vary, held as text so that they can be stored, compared and never executed."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import casadi as ca
import numpy as np

from celltruth.cells.term import MAX_LENGTH, Term
from celltruth.compiler.table import Spline
from celltruth.core.errors import InputError
from celltruth.core.units import GAS_CONSTANT, ROOM_TEMPERATURE

MAX_DEPTH = 200  # nested operations; a sum of n terms is n deep
MAX_POINTS = 100_000
VARIABLES = ("x", "c", "T")
_TYPESET = str.maketrans("−–×·", "--**")  # as pasted from a paper

# Each function for numbers, then for symbols.
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    **{
        name: (getattr(np, name), getattr(ca, name))
        for name in ("exp", "log", "sqrt", "tanh", "cosh", "sinh")
    },
    "atan": (np.arctan, ca.atan),
    "asinh": (np.arcsinh, ca.asinh),
    "abs": (np.abs, ca.fabs),
    "min": (np.minimum, ca.fmin),
    "max": (np.maximum, ca.fmax),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


@dataclass(frozen=True)
class Table:
    """Points in any order, joined by straight lines or a cubic spline. The end pieces reach outward."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    interpolation: Literal["linear", "cubic", "pchip"] = "linear"

    def __post_init__(self) -> None:
        try:
            x, y = np.asarray(self.x, dtype=float), np.asarray(self.y, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("A table must hold plain numbers.") from None
        if x.ndim != 1 or x.shape != y.shape or not 2 <= x.size <= MAX_POINTS:
            raise InputError(
                f"A table needs x and y of one length from 2 to {MAX_POINTS}, not {x.size} and {y.size}."
            )
        if not (finite := np.isfinite(x) & np.isfinite(y)).all():
            raise InputError(f"Point {finite.argmin()} of a table is not finite.")
        if self.interpolation not in ("linear", "cubic", "pchip"):
            raise InputError(
                f"A table's interpolation is linear, cubic or pchip, not {self.interpolation!r:.40}."
            )
        x, y = np.unique(np.column_stack([x, y]), axis=0).T
        if x.size < 2 or (np.diff(x) == 0).any():
            raise InputError(
                f"A table has two points at x = {x[np.diff(x).argmin() if x.size > 1 else 0]:g}."
            )
        object.__setattr__(self, "x", tuple(x.tolist()))
        object.__setattr__(self, "y", tuple(y.tolist()))

    @functools.cached_property
    def spline(self) -> Spline:
        if self.interpolation == "linear":
            return Spline.linear(self.x, self.y)
        from scipy.interpolate import CubicSpline, PchipInterpolator

        return Spline.from_scipy(
            (CubicSpline if self.interpolation == "cubic" else PchipInterpolator)(self.x, self.y)
        )

    def __call__(self, x: Any) -> Any:
        return x.through(self) if isinstance(x, Term) else self.spline(x)


@dataclass(frozen=True)
class Curve:
    """``scale`` times a formula in stoichiometry ``x``, salt concentration ``c`` in mol/m³ and ``T`` in K.

    The formula is arithmetic in Python's syntax. It may call the ``FUNCTIONS``, and its ``tables`` by name. The
    scale is a parameter of the model, so changing it needs no new compilation.

    Raises:
        InputError: The formula holds anything else, or is too long or too deep.
    """

    formula: str
    tables: Mapping[str, Table] = field(default_factory=dict)
    scale: Any = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise InputError(f"A formula must be text, not {self.formula!r:.80}.")
        _parse(self.formula, tuple(self.tables))

    @classmethod
    def from_table(cls, x: Any, y: Any, variable: str = "x") -> Self:
        """Straight lines through points, as a function of one variable."""
        return cls(f"table({variable})", {"table": Table(x, y)})

    @property
    def variables(self) -> set[str]:
        names = ast.walk(_parse(self.formula, tuple(self.tables)))
        return {node.id for node in names if isinstance(node, ast.Name) and node.id in VARIABLES}

    def __call__(self, **variables: Any) -> Any:
        """The value for numbers, arrays or symbols."""
        given = {
            name: v if isinstance(v, ca.SX | Term) else np.float64(v)
            for name, v in variables.items()
        }
        with np.errstate(all="ignore"):
            value = self._value(_parse(self.formula, tuple(self.tables)), given)
        return (
            value
            if isinstance(value, Term) and self.scale == 1
            else _apply(operator.mul, self.scale, value)
        )

    def integral(self, x: Any) -> Any:
        """Of a diffusivity at room temperature, over stoichiometry from 0.5 to ``x``: Kirchhoff's potential."""
        return _apply(operator.mul, self.scale, _integral(Curve(self.formula, self.tables))(x))

    def _value(self, node: Any, variables: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return np.float64(value)
            case ast.Name():
                if node.id not in variables:
                    raise InputError(
                        f"This property depends on {node.id}. Call it with {node.id}=..."
                    )
                return variables[node.id]
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](self._value(node.operand, variables))
            case ast.BinOp():
                left, right = self._value(node.left, variables), self._value(node.right, variables)
                return _apply(_OPERATORS[type(node.op)], left, right)
        arguments = [self._value(argument, variables) for argument in node.args]
        if node.func.id in self.tables:
            return self.tables[node.func.id](*arguments)
        return FUNCTIONS[node.func.id][any(isinstance(value, ca.SX) for value in arguments)](
            *arguments
        )

    def __hash__(self) -> int:
        return hash((self.formula, self.scale))


Property = float | Curve


def evaluate(value: Any, **variables: Any) -> Any:
    """The value of a property, whether it varies or not."""
    return value(**variables) if isinstance(value, Curve) else value


def trace(function: Callable[..., Any], variables: str) -> Property:
    """The property that a function computes from ``variables``, which it takes in that order."""
    result = function(*map(Term, variables))
    if not isinstance(result := np.asarray(result).item(), Term):
        return float(result)
    formula, tables = result.text, {}
    for count, (name, table) in enumerate(result.tables.items()):
        short = f"table{count or ''}"
        formula, tables[short] = formula.replace(name, short), table
    return Curve(formula, tables)


def activation_energy(value: Property, temperature: float) -> tuple[float, bool]:
    """Arrhenius's energy in J/mol near ``temperature``, and whether that law is all that the property has of ``T``."""
    x, c = np.array([[0.5], [0.1], [0.9]]), np.array([[1000.0], [500.0], [2000.0]])
    temperatures = temperature + np.array([0.0, 10.0, -30.0, 30.0])
    values = evaluate(value, x=x, c=c, T=temperatures) + np.zeros((3, 4))
    with np.errstate(all="ignore"):
        energies = (
            GAS_CONSTANT
            * np.log(values[:, 1:] / values[:, :1])
            / (1 / temperature - 1 / temperatures[1:])
        )
    return round(float(energies[0, 0]), 4), bool(np.ptp(energies) < 1e-3)


@functools.lru_cache(maxsize=64)
def _integral(curve: Curve, pieces: int = 1000) -> Spline:
    """By a parabola for each piece. Summing outward from 0.5 keeps a pole at either end from swamping the rest."""
    points = np.linspace(0, 1, 2 * pieces + 1)
    values = curve(x=points.clip(1e-9, 1 - 1e-9), T=ROOM_TEMPERATURE) + np.zeros_like(points)
    known = np.isfinite(values)
    values = np.interp(points, points[known], values[known])
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    middle = np.maximum(
        middle, (left + right) / 4
    )  # Beside a pole, the parabola would dip below zero.
    slope, bend = (
        (4 * middle - 3 * left - right) * pieces,
        2 * (left - 2 * middle + right) * pieces**2,
    )
    lower, upper = np.split((left + 4 * middle + right) / (6 * pieces), 2)
    before = np.r_[-np.cumsum(lower[::-1])[::-1], 0, np.cumsum(upper[:-1])]
    return Spline(points[::2], np.column_stack([before, left, slope / 2, bend / 3]))


def _apply(operation: Callable[..., Any], left: Any, right: Any) -> Any:
    return operation(ca.SX(left) if isinstance(right, ca.SX) else left, right)


@functools.lru_cache(maxsize=1024)
def _parse(formula: str, tables: tuple[str, ...]) -> ast.expr:
    if len(formula) > MAX_LENGTH:
        raise InputError(f"A formula must be text of at most {MAX_LENGTH} characters.")
    if "#" in formula:
        raise InputError("A formula may not hold a comment. Remove the # and what follows it.")
    formula = " ".join(formula.translate(_TYPESET).split())
    too_deep = InputError(f"A formula may nest at most {MAX_DEPTH} operations.")
    try:
        tree = ast.parse(formula, mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        raise InputError(
            f"Cannot read the formula {formula!r:.80}: {getattr(error, 'msg', error)}."
        ) from None
    pending = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise too_deep
        operands = _operands(node, tables)
        if operands is None:
            culprit = ast.get_source_segment(formula, node)
            raise InputError(
                f"{culprit!r:.80} is not allowed in a formula. Use numbers, + - * / **, "
                f"the variables {', '.join(VARIABLES)} and the functions {', '.join([*FUNCTIONS, *tables])}."
            )
        pending += [(operand, depth + 1) for operand in operands]
    return tree


def _operands(node: ast.expr, tables: tuple[str, ...]) -> list[ast.expr] | None:
    """What a node applies to, or None if the node is not on the allow-list."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return [] if abs(value) < 1e308 and math.isfinite(value) else None
        case ast.Name(id=name) if name in VARIABLES:
            return []
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return [operand]
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return [left, right]
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if (
            name in tables or name in FUNCTIONS
        ):
            return (
                args
                if len(args) == (2 if name in ("min", "max") and name not in tables else 1)
                else None
            )
    return None
