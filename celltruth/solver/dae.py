"""A semi-explicit differential-algebraic equation (DAE) with named parts."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler.expressions import Expression, stack
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError

_UNBOUNDED = (-math.inf, math.inf)


@dataclass(eq=False)
class Unknown:
    """A column of unknowns, together with their equations.

    Attributes:
        symbol: The unknowns.
        equation: For states, their rates. For algebraic unknowns, the residuals. A residual is
            scaled so that 1 counts as large. It must depend on its own unknown, since the solver
            does not pivot.
        scale: A change of a state that counts as large. The integrators keep its error below their
            tolerance times this. It is infinite for a state whose error shows in another.
        bounds: The range of a state in which the equations hold.
    """

    symbol: ca.SX
    equation: ca.SX | None = None
    scale: Expression = math.inf
    bounds: tuple[float, float] = _UNBOUNDED


def stacked_equations(unknowns: Mapping[str, Unknown]) -> ca.SX:
    """Return the equations of named unknowns as one column."""
    equations = []
    for name, unknown in unknowns.items():
        if unknown.equation is None:
            raise InputError(
                f"The model's unknown {name!r} has no equation. Call evolve or constrain for it."
            )
        equations.append(unknown.equation)
    return stack(equations)


@dataclass(eq=False)
class DAE:
    """The system ``dx/dt = f(x, z, u, p)`` and ``0 = g(x, z, u, p)``, with outputs and limits.

    Declare everything before you use it, since ``x`` and ``slices`` are computed only once.

    Attributes:
        states: The differential unknowns x, with their rates f.
        algebraics: The algebraic unknowns z, with their residuals g.
        inputs: The scalars u, which change during a run.
        parameters: The scalars p, which do not.
        outputs: Scalars that every run records.
        details: Columns that are computed on request.
        limits: The margin to each limit, under the limit's name. A margin is of order 1, and a run
            ends where one falls to zero.
    """

    states: dict[str, Unknown] = field(default_factory=dict)
    algebraics: dict[str, Unknown] = field(default_factory=dict)
    inputs: dict[str, ca.SX] = field(default_factory=dict)
    parameters: dict[str, ca.SX] = field(default_factory=dict)
    outputs: dict[str, ca.SX] = field(default_factory=dict)
    details: dict[str, ca.SX] = field(default_factory=dict)
    limits: dict[str, ca.SX] = field(default_factory=dict)

    def state(self, name: str, size: int = 1, bounds: tuple[float, float] = _UNBOUNDED) -> ca.SX:
        """Declare a column of states and return its symbol. ``evolve`` gives it its rates."""
        self.states[name] = Unknown(ca.SX.sym(name, size), bounds=bounds)
        return self.states[name].symbol

    def evolve(self, name: str, rate: Expression, scale: Expression) -> None:
        """Give states their rates of change, and the change that counts as large."""
        self.states[name].equation = ca.SX(rate)
        self.states[name].scale = scale

    def algebraic(self, name: str, size: int = 1) -> ca.SX:
        """Declare algebraic unknowns and return their symbol. ``constrain`` gives the equations."""
        self.algebraics[name] = Unknown(ca.SX.sym(name, size))
        return self.algebraics[name].symbol

    def constrain(self, name: str, residual: Expression) -> None:
        """Give algebraic unknowns the residuals that they must make zero."""
        self.algebraics[name].equation = ca.SX(residual)

    def input(self, name: str) -> ca.SX:
        """Return an input's symbol. The first call declares it."""
        return self.inputs.setdefault(name, ca.SX.sym(name))

    def parameter(self, name: str) -> ca.SX:
        """Return a parameter's symbol. The first call declares it."""
        return self.parameters.setdefault(name, ca.SX.sym(name))

    @functools.cached_property
    def x(self) -> ca.SX:
        """The column of all states."""
        return stack(unknown.symbol for unknown in self.states.values())

    @property
    def z(self) -> ca.SX:
        """The column of all algebraic unknowns."""
        return stack(unknown.symbol for unknown in self.algebraics.values())

    @property
    def p(self) -> ca.SX:
        """The column of all parameters."""
        return stack(self.parameters.values())

    @property
    def rates(self) -> ca.SX:
        """The column f."""
        return stacked_equations(self.states)

    @property
    def residuals(self) -> ca.SX:
        """The column g."""
        return stacked_equations(self.algebraics)

    @property
    def scales(self) -> ca.SX:
        """The column of the scales of all states."""
        return stack(
            unknown.scale * ca.SX.ones(unknown.symbol.numel()) for unknown in self.states.values()
        )

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """The place of each name in the column of all unknowns, which is x and then z."""
        slices = {}
        start = 0
        for name, unknown in (self.states | self.algebraics).items():
            stop = start + unknown.symbol.numel()
            slices[name] = slice(start, stop)
            start = stop
        return slices

    def vector(self, values: Mapping[str, ArrayLike]) -> Array:
        """Return the column of all unknowns, from their values by name.

        Unknowns that are left out are 0. Names that are not unknowns are ignored.
        """
        unknowns = np.zeros(max(span.stop for span in self.slices.values()))
        for name in values.keys() & self.slices.keys():
            unknowns[self.slices[name]] = values[name]
        return unknowns
