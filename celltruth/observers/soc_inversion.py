"""Finding the state of charge (SOC) at which a model gives a voltage, by bisection."""

import casadi as ca

from celltruth.compiler.expressions import stack
from celltruth.compiler.routine import Set, Statement
from celltruth.observers.recursion import MemoryPlan
from celltruth.observers.screening import SOC_MARGIN
from celltruth.observers.state_space import StateSpace

_BISECTIONS = 14


class SOCInversion:
    """Inverts several voltages at once. All but the SOC stays as in the present estimate.

    Attributes:
        statements: The statements that carry out the search.
        socs: The SOC that they have found for each voltage.
    """

    def __init__(self, plan: MemoryPlan, space: StateSpace, voltages: ca.SX) -> None:
        targets = plan.variable("inversion_targets", voltages.numel())
        socs = plan.variable("inversion_socs", voltages.numel())
        stride = plan.variable("inversion_stride")
        self.socs: list[ca.SX] = ca.vertsplit(socs)

        modelled = stack(space.voltage(space.at_soc(soc)) for soc in self.socs)
        half_range = 0.5 + SOC_MARGIN
        begin = Set(inversion_targets=voltages, inversion_socs=0.5, inversion_stride=half_range / 2)
        bisect = Set(
            inversion_socs=socs + ca.if_else(modelled < targets, stride, -stride),
            inversion_stride=stride / 2,
        )
        self.statements: list[Statement] = [begin, *[bisect] * _BISECTIONS]
