"""Recipes: all that a routine's machine code depends on, by which the cache finds that code.

A recipe leaves out the entries of tables, which are no part of the code. So routines that differ
only in those share one compilation.
"""

import functools
import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import casadi as ca

from celltruth.compiler import table
from celltruth.compiler.expressions import operations


@dataclass(frozen=True)
class Recipe:
    """A hash of a routine's sources, and the look-up of each table in them, in order."""

    digest: str
    tables: tuple[ca.Function, ...] = field(compare=False)


def recipe_of(expressions: ca.SX, description: str) -> Recipe:
    """Return the recipe of a routine that follows from the two arguments alone."""
    function = ca.Function("recipe", [ca.vertcat(*ca.symvar(expressions))], [expressions])
    tables: dict[str, ca.Function] = {}
    words: list[object] = [source_hash(__file__), ca.__version__, description]
    for code, sources, targets, constant, callee in operations(function):
        words += code, sources, targets, constant
        if callee is not None and callee.name().startswith(table.PREFIX):
            tables[callee.name()] = callee
            words += list(tables).index(callee.name()), table.shape(callee)
        elif callee is not None and table.is_derivative(callee):
            words.append("the derivative of a table, which is zero")
        elif callee is not None:
            words.append(callee.name())
    return Recipe(hashlib.sha256(repr(words).encode()).hexdigest(), tuple(tables.values()))


@functools.cache
def source_hash(module_file: str) -> str:
    """Return a hash of the package that holds a file. No other version of it shares the cache."""
    paths = sorted(Path(module_file).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
