"""A semi-explicit DAE with named parts, written once and used by everything else."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from celltruth.compiler.expressions import stack


@dataclass(eq=False)
class Unknown:
    """A column of unknowns, and their equations: the rates of states, or the residuals of algebraic unknowns.

    ``scale`` is a change that counts as large; the integrators keep errors below their tolerance times this. It may
    be an expression, and is infinite for an element whose error shows in another. A residual is written so that 1
    counts as large, and must depend on its own unknown, since the solver does not pivot.
    """

    symbol: ca.SX
    equation: Any = None
    scale: Any = math.inf
    bounds: tuple[float, float] = (-math.inf, math.inf)


@dataclass(eq=False)
class DAE:
    """``x' = f(x, z, u, p)`` and ``0 = g(x, z, u, p)``, with outputs and limits. Finish it before you use it.

    Attributes:
        outputs: Scalars that every run records.
        details: Columns that are computed on request.
        limits: Margins of order 1 by the reason that they stand for. A run ends where one reaches zero.
    """

    states: dict[str, Unknown] = field(default_factory=dict)
    algebraics: dict[str, Unknown] = field(default_factory=dict)
    inputs: dict[str, ca.SX] = field(default_factory=dict)
    parameters: dict[str, ca.SX] = field(default_factory=dict)
    outputs: dict[str, ca.SX] = field(default_factory=dict)
    details: dict[str, ca.SX] = field(default_factory=dict)
    limits: dict[str, ca.SX] = field(default_factory=dict)

    def state(
        self, name: str, size: int = 1, bounds: tuple[float, float] = (-math.inf, math.inf)
    ) -> ca.SX:
        """Declare states, and the range in which the equations hold. ``evolve`` gives them their rates."""
        self.states[name] = Unknown(ca.SX.sym(name, size), bounds=bounds)
        return self.states[name].symbol

    def evolve(self, name: str, rate: Any, scale: Any) -> None:
        self.states[name].equation, self.states[name].scale = ca.SX(rate), scale

    def algebraic(self, name: str, size: int = 1) -> ca.SX:
        """Declare algebraic unknowns. ``constrain`` gives them their equations."""
        self.algebraics[name] = Unknown(ca.SX.sym(name, size))
        return self.algebraics[name].symbol

    def constrain(self, name: str, residual: Any) -> None:
        self.algebraics[name].equation = ca.SX(residual)

    def input(self, name: str) -> ca.SX:
        return self.inputs.setdefault(name, ca.SX.sym(name))

    def parameter(self, name: str) -> ca.SX:
        return self.parameters.setdefault(name, ca.SX.sym(name))

    @functools.cached_property
    def x(self) -> ca.SX:
        return stack(unknown.symbol for unknown in self.states.values())

    @property
    def z(self) -> ca.SX:
        return stack(unknown.symbol for unknown in self.algebraics.values())

    @property
    def p(self) -> ca.SX:
        return stack(self.parameters.values())

    @property
    def rates(self) -> ca.SX:
        return stack(unknown.equation for unknown in self.states.values())

    @property
    def residuals(self) -> ca.SX:
        return stack(unknown.equation for unknown in self.algebraics.values())

    @property
    def scales(self) -> ca.SX:
        """The scale of each state."""
        return stack(
            unknown.scale * ca.SX.ones(unknown.symbol.numel()) for unknown in self.states.values()
        )

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """Where each name lies in the column of all unknowns: states first, then algebraic ones."""
        found, start = {}, 0
        for name, unknown in (self.states | self.algebraics).items():
            found[name] = slice(start, start := start + unknown.symbol.numel())
        return found

    def vector(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        """The column of all unknowns from their values by name. Those left out are 0, and other names are ignored."""
        unknowns = np.zeros(max(span.stop for span in self.slices.values()))
        for name in values.keys() & self.slices.keys():
            unknowns[self.slices[name]] = values[name]
        return unknowns
