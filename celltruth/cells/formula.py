"""The language of formulas, which is arithmetic in Python's syntax.

A formula may come from anybody's file, so it is never executed. It is parsed into a tree, every
node is checked against what is allowed, and ``compute`` walks the tree.
"""

import ast
import functools
import operator
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from celltruth.cells.curve_table import CurveTable
from celltruth.cells.term import Term, check_length
from celltruth.compiler.expressions import Expression
from celltruth.core.errors import InputError

# A formula takes numbers, arrays, CasADi's symbols, or terms that write down a new formula.
Argument: TypeAlias = Expression | Term
Operation: TypeAlias = Callable[..., Expression]

# These are the stoichiometry, the electrolyte's concentration in mol/m³ and the temperature in K.
VARIABLES = ("x", "c", "T")
# Any other name is a coefficient. These names are taken by the fields of a curve.
_RESERVED_NAMES = ("formula", "tables", "scale", "coefficients")
_COEFFICIENT_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# The largest number of nested operations. A sum of n terms is n deep.
MAX_DEPTH = 200
_MAX_NUMBER = 1e308
# A formula that is pasted from a paper has these signs for minus and times.
_TYPESET_SIGNS = str.maketrans("−–×·", "--**")


class _Function(NamedTuple):
    for_numbers: Operation
    for_symbols: Operation
    argument_count: int = 1


FUNCTIONS = {
    "exp": _Function(np.exp, ca.exp),
    "log": _Function(np.log, ca.log),
    "sqrt": _Function(np.sqrt, ca.sqrt),
    "tanh": _Function(np.tanh, ca.tanh),
    "cosh": _Function(np.cosh, ca.cosh),
    "sinh": _Function(np.sinh, ca.sinh),
    "atan": _Function(np.arctan, ca.atan),
    "asinh": _Function(np.arcsinh, ca.asinh),
    "abs": _Function(np.abs, ca.fabs),
    "min": _Function(np.minimum, ca.fmin, argument_count=2),
    "max": _Function(np.maximum, ca.fmax, argument_count=2),
}
_OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}


@functools.lru_cache(maxsize=1024)
def parse(formula: str, table_names: tuple[str, ...]) -> ast.expr:
    """Return the checked tree of a formula, which may call the named tables.

    Raises:
        InputError: The formula is not allowed, or is too long or too deep.
    """
    check_length(formula)
    if "#" in formula:
        raise InputError("A formula may not hold a comment. Remove the # and what follows it.")
    one_line = " ".join(formula.translate(_TYPESET_SIGNS).split())
    try:
        tree = ast.parse(one_line, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(f"Cannot read the formula {one_line!r:.80}: {cause}.") from None
    _check_nodes(tree, one_line, table_names)
    return tree


def _too_deep() -> InputError:
    return InputError(f"A formula may nest at most {MAX_DEPTH} operations.")


def _check_nodes(tree: ast.expr, formula: str, table_names: tuple[str, ...]) -> None:
    pending = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise _too_deep()
        operands = _operands_if_allowed(node, table_names)
        if operands is None:
            raise InputError(
                f"{ast.get_source_segment(formula, node)!r:.80} is not allowed in a formula. "
                f"Use numbers, + - * / **, the variables {', '.join(VARIABLES)}, "
                f"the functions {', '.join([*FUNCTIONS, *table_names])}, and coefficients with "
                f"names in ASCII other than {', '.join(_RESERVED_NAMES)}."
            )
        pending += [(operand, depth + 1) for operand in operands]


def _operands_if_allowed(node: ast.expr, table_names: tuple[str, ...]) -> list[ast.expr] | None:
    """Return the operands of a node, or None if the node is not allowed."""
    match node:
        case ast.Constant(value=bool()):
            return None
        case ast.Constant(value=int() | float() as value) if abs(value) < _MAX_NUMBER:
            return []
        case ast.Name(id=name) if _COEFFICIENT_NAME.fullmatch(name):
            is_taken = name in FUNCTIONS or name in table_names or name in _RESERVED_NAMES
            return None if is_taken else []
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return [operand]
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return [left, right]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if len(arguments) == _argument_count(name, table_names):
                return arguments
    return None


def _argument_count(name: str, table_names: tuple[str, ...]) -> int | None:
    """Return the number of arguments that a table or a function takes, or None if it is unknown."""
    if name in table_names:
        return 1
    return FUNCTIONS[name].argument_count if name in FUNCTIONS else None


def variables_in(tree: ast.expr) -> set[str]:
    """Return the variables that a formula depends on."""
    return set(VARIABLES) & _names_in(tree)


def coefficients_in(tree: ast.expr) -> list[str]:
    """Return the names of a formula's coefficients, in the order of the alphabet."""
    return sorted(_names_in(tree) - set(VARIABLES))


@functools.lru_cache(maxsize=1024)
def _names_in(tree: ast.expr) -> frozenset[str]:
    """Return the names that stand for values, and not for functions or tables."""
    nodes = list(ast.walk(tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return frozenset(node.id for node in nodes if isinstance(node, ast.Name) and node not in called)


def compute(
    node: ast.expr, variables: Mapping[str, Argument], tables: Mapping[str, CurveTable]
) -> Expression:
    """Return the value of a tree from ``parse``. It is a term if a variable in it is one.

    ``variables`` also holds the values of the coefficients.
    """
    match node:
        case ast.BinOp():
            left = compute(node.left, variables, tables)
            right = compute(node.right, variables, tables)
            return apply_operator(_OPERATORS[type(node.op)], left, right)
        case ast.Constant(value=int() | float() as value):
            # NumPy's numbers overflow to infinity, where Python's would raise or compute for ever.
            return np.float64(value)
        case ast.Name(id=name):
            if name not in variables:
                raise InputError(f"This property depends on {name}. Call it with {name}=...")
            return variables[name]
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](compute(node.operand, variables, tables))
        case ast.Call(func=ast.Name(id=name)):
            arguments = [compute(argument, variables, tables) for argument in node.args]
            if name in tables:
                return look_up(tables[name], arguments[0])
            if any(isinstance(argument, ca.SX) for argument in arguments):
                return FUNCTIONS[name].for_symbols(*arguments)
            return FUNCTIONS[name].for_numbers(*arguments)
    raise AssertionError("parse allows no other node")


def look_up(table: CurveTable, x: Argument) -> Expression:
    """Return a table's value at ``x``, which may also be a term."""
    return x.passed_to(table) if isinstance(x, Term) else table(x)


def apply_operator(operation: Operation, left: Argument, right: Argument) -> Expression:
    """Apply an operator. Where the right operand is a symbol, CasADi does that and not NumPy."""
    if isinstance(right, ca.SX):
        left = ca.SX(left)
    return operation(left, right)
