"""A semi-explicit differential-algebraic equation (DAE) with named parts."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler import fields
from celltruth.compiler.expressions import CASADI_LOCK, Expression, stack
from celltruth.compiler.fields import Span
from celltruth.compiler.recipe import Recipe, recipe_of, source_hash
from celltruth.compiler.routine import Group, Memory, Shape, spans_of
from celltruth.core.arrays import Array, IntArray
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
        span: The positions of the finite volumes, if each element of ``symbol`` is a field.
    """

    symbol: ca.SX
    equation: ca.SX | None = None
    scale: Expression = math.inf
    bounds: tuple[float, float] = _UNBOUNDED
    span: Span = None

    @property
    def volumes(self) -> int:
        """The number of values that each element of ``symbol`` stands for."""
        return 1 if self.span is None else len(self.span)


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

    An unknown may be a field (see ``compiler.fields``), whose equation is written for one finite
    volume. Only the compiled solvers work on such a DAE. Everything else uses ``flat``.

    Declare everything before you use it, since ``x`` and ``slices`` are computed only once.

    Attributes:
        states: The differential unknowns x, with their rates f.
        algebraics: The algebraic unknowns z, with their residuals g.
        inputs: The scalars u, which change during a run.
        parameters: The scalars p, which do not.
        outputs: Scalars that every run records.
        details: Columns that are computed on request. A row of fields gives a matrix.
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

    def state(
        self, name: str, size: int = 1, bounds: tuple[float, float] = _UNBOUNDED, span: Span = None
    ) -> ca.SX:
        """Declare a column of states and return its symbol. ``evolve`` gives it its rates."""
        self.states[name] = Unknown(ca.SX.sym(name, size), bounds=bounds, span=span)
        return self.states[name].symbol

    def evolve(self, name: str, rate: Expression, scale: Expression) -> None:
        """Give states their rates of change, and the change that counts as large."""
        self.states[name].equation = ca.SX(rate)
        self.states[name].scale = scale

    def algebraic(self, name: str, size: int = 1, span: Span = None) -> ca.SX:
        """Declare algebraic unknowns and return their symbol. ``constrain`` gives the equations."""
        self.algebraics[name] = Unknown(ca.SX.sym(name, size), span=span)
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

    @property
    def shape(self) -> Shape:
        """The shape of a block that holds x and then z."""
        unknowns = (self.states | self.algebraics).values()
        return tuple(Group(unknown.symbol.numel(), unknown.span) for unknown in unknowns)

    @property
    def spans(self) -> list[Span]:
        """The span of each element of x and then of z."""
        return spans_of(self.shape)

    @functools.cached_property
    def rows(self) -> dict[str, slice]:
        """The place of each name in the column of x and then z. Without fields it is ``slices``."""
        return self._consecutive(lambda unknown: unknown.symbol.numel())

    @functools.cached_property
    def flat(self) -> "DAE":
        """The same system without fields. Each name's unknowns lie volume after volume."""
        if not any(self.spans):
            return self
        with CASADI_LOCK:
            return _flattened(self)

    @functools.cached_property
    def slices(self) -> dict[str, slice]:
        """The place of each name among all unknowns of the flat system: x and then z."""
        return self._consecutive(lambda unknown: unknown.symbol.numel() * unknown.volumes)

    def _consecutive(self, size_of: Callable[[Unknown], int]) -> dict[str, slice]:
        slices = {}
        start = 0
        for name, unknown in (self.states | self.algebraics).items():
            slices[name] = slice(start, start + size_of(unknown))
            start = slices[name].stop
        return slices

    @functools.cached_property
    def slots(self) -> IntArray:
        """Where each unknown of the flat system lies in a block of this ``shape``."""
        return Memory(unknowns=self.shape).indices("unknowns")

    def recipe(self, purpose: str, *more: ca.SX) -> Recipe:
        """Return the recipe of a solver that is made from this DAE and from ``more`` alone."""
        parts = [self.x, self.z, *self.inputs.values(), self.p, self.rates, self.residuals]
        parts += [self.scales, *self.outputs.values(), *self.limits.values(), *more]
        names = [*self.inputs], [*self.outputs], [*map(str, self.limits)]
        return recipe_of(
            stack(parts), f"{source_hash(__file__)} {purpose} {names} {self.slices} {self.spans}"
        )

    def varies(self, expression: ca.SX) -> bool:
        """Return whether an expression has one value for each volume, instead of one in all."""
        unknowns = (self.states | self.algebraics).values()
        return fields.varies(expression, stack(each.symbol for each in unknowns if each.span))

    def vector(self, values: Mapping[str, ArrayLike]) -> Array:
        """Return the column of all unknowns, from their values by name.

        Unknowns that are left out are 0. Names that are not unknowns are ignored.
        """
        unknowns = np.zeros(max(span.stop for span in self.slices.values()))
        for name in values.keys() & self.slices.keys():
            unknowns[self.slices[name]] = values[name]
        return unknowns


def _flattened(dae: DAE) -> DAE:
    """Return a DAE in which every field has been expanded to one element for each volume."""
    flat = DAE(inputs=dict(dae.inputs), parameters=dict(dae.parameters))
    columns = []  # For each element of x and z, its symbols in all of its volumes.
    for name, unknown in (dae.states | dae.algebraics).items():
        size = unknown.symbol.numel()
        symbol = unknown.symbol if unknown.span is None else ca.SX.sym(name, size * unknown.volumes)
        group = flat.states if name in dae.states else flat.algebraics
        group[name] = Unknown(symbol, bounds=unknown.bounds)
        columns += ca.horzsplit(ca.reshape(symbol, size, unknown.volumes).T)

    # One pass over all the expressions lets them share their common parts.
    given = stack([*dae.inputs.values(), dae.p])
    scalars = [*dae.outputs.values(), *dae.limits.values()]
    expressions = stack([dae.rates, dae.scales, dae.residuals, *scalars, *dae.details.values()])
    symbols = stack([dae.x, dae.z, given])
    expanded = iter(fields.replay(expressions, symbols, columns + given.nonzeros(), fields.expand))

    def next_of(unknown: Unknown) -> ca.SX:
        ones = ca.SX.ones(unknown.volumes)
        by_volume = [next(expanded) * ones for _ in range(unknown.symbol.numel())]
        return ca.vec(ca.horzcat(*by_volume).T)

    rates = {name: next_of(unknown) for name, unknown in dae.states.items()}
    for name, unknown in dae.states.items():
        flat.evolve(name, rates[name], scale=next_of(unknown))
    for name, unknown in dae.algebraics.items():
        flat.constrain(name, next_of(unknown))
    flat.outputs = {name: next(expanded) for name in dae.outputs}
    flat.limits = {name: next(expanded) for name in dae.limits}
    for name, detail in dae.details.items():
        parts = [next(expanded) for _ in range(detail.numel())]
        flat.details[name] = ca.horzcat(*parts) if detail.is_row() else ca.vertcat(*parts)
    return flat
