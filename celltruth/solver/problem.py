"""What an integrator needs to know beyond the DAE."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from celltruth.compiler.expressions import stack
from celltruth.solver.dae import DAE


@dataclass(frozen=True, eq=False)
class Problem:
    """A DAE whose last algebraic unknown is a load, which its last equation sets.

    Attributes:
        watched: Quantities whose errors are controlled besides the states', and which the recorded steps follow.
        watched_scales: A large change of each.
        guess: The load to start from where the inputs have moved on from ``previous_inputs``.
        after_jumps: The limits that do not apply while the inputs jump.
    """

    dae: DAE
    watched: ca.SX
    watched_scales: ca.SX
    previous_inputs: ca.SX
    guess: ca.SX
    after_jumps: frozenset[str]

    def at(
        self, expressions: list[Any], unknowns: ca.SX, inputs: ca.SX, parameters: ca.SX
    ) -> list[ca.SX]:
        """The expressions, with other values in place of the DAE's symbols."""
        dae = self.dae
        symbols = [stack([dae.x, dae.z]), stack(dae.inputs.values()), dae.p]
        function = ca.Function(
            "at", symbols, [ca.SX(each) for each in expressions], {"allow_free": True}
        )
        return function.call([unknowns, inputs, parameters])

    def guessed(self, unknowns: ca.SX, previous: ca.SX, inputs: ca.SX, parameters: ca.SX) -> ca.SX:
        (load,) = self.at([self.guess], unknowns, inputs, parameters)
        return ca.vertcat(unknowns[:-1], ca.substitute(load, self.previous_inputs, previous))
