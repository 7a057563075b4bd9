"""What an integrator needs to know besides the differential-algebraic equation (DAE)."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from celltruth.compiler.expressions import Expression, stack
from celltruth.solver.dae import DAE


@dataclass(frozen=True, eq=False)
class IntegrationProblem:
    """A DAE whose last algebraic unknown is the *load* that drives it. Its last equation sets that.

    Attributes:
        dae: The equations.
        watched: Quantities whose errors are controlled besides those of the states. Where every
            step is recorded, straight lines between the steps follow these.
        watched_scales: The change of each that counts as large.
        previous_inputs: Symbols for the inputs at which the unknowns were last solved.
        guess: The load from which Newton's method starts after the inputs have changed. It may
            depend on ``previous_inputs``.
        after_jumps: The names of the limits that do not apply while the inputs jump.
    """

    dae: DAE
    watched: ca.SX
    watched_scales: ca.SX
    previous_inputs: ca.SX
    guess: ca.SX
    after_jumps: frozenset[str]

    @property
    def flat(self) -> Self:
        """The same problem without fields."""
        flat = replace(self.dae, details={"watched": self.watched}).flat
        return replace(self, dae=flat, watched=flat.details["watched"])

    def at(
        self, expressions: Iterable[Expression], unknowns: ca.SX, inputs: ca.SX, parameters: ca.SX
    ) -> list[ca.SX]:
        """Return the expressions with the given values in place of the DAE's symbols."""
        dae = self.dae
        symbols = [stack([dae.x, dae.z]), stack(dae.inputs.values()), dae.p]
        results = [ca.SX(expression) for expression in expressions]
        function = ca.Function("at", symbols, results, {"allow_free": True})
        return function.call([unknowns, inputs, parameters])

    def with_guessed_load(
        self, unknowns: ca.SX, previous_inputs: ca.SX, inputs: ca.SX, parameters: ca.SX
    ) -> ca.SX:
        """Return the unknowns, with their load replaced by the guess for the new inputs."""
        (load,) = self.at([self.guess], unknowns, inputs, parameters)
        load = ca.substitute(load, self.previous_inputs, previous_inputs)
        return ca.vertcat(unknowns[:-1], load)
