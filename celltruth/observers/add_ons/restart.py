"""The add-on that starts a filter again after a divergence."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
from numpy.typing import ArrayLike

from celltruth.compiler.routine import Rarely, Set, Statement
from celltruth.observers.add_ons.base import AddOn, FilterStart, StepContext, Variable
from celltruth.observers.add_ons.divergence import DivergenceCheck
from celltruth.observers.add_ons.soc_search import SOCSearch

_RESTART_SOC = 0.5


@dataclass(frozen=True)
class RestartFromRest(AddOn):
    """Sets the states to those of a half-charged cell at rest, with the first covariance.

    A circuit's states relax by themselves. Those of an electrochemical model may have been driven
    to where they never do. The add-on acts when a ``DivergenceCheck`` has asked for a
    ``SOCSearch``, so it must come before that search in the list.
    """

    mean = Variable(size=lambda layout: layout.shape, is_constant=True)
    covariance_sqrt = Variable(size=lambda layout: layout.shape * layout.rank, is_constant=True)

    def first_values(self, start: FilterStart) -> Mapping[str, ArrayLike]:
        return {
            "mean": start.mean_at(_RESTART_SOC),
            "covariance_sqrt": start.covariance_sqrt.ravel(order="F"),
        }

    def before_update(self, context: StepContext) -> list[Statement]:
        check, search = context.find(DivergenceCheck), context.find(SOCSearch)
        if check is None or search is None:
            return []
        restart = Rarely(
            ca.logic_and(search.is_due(context), check.patience_is_over),
            Set(mean=self.mean, covariance_sqrt=self.covariance_sqrt),
            *context.statements(lambda add_on: add_on.on_restart(context)),
            *context.space.solve_algebraics(context.sample.current),
            *context.space.follow_estimate(),
            *context.assess(),
        )
        return [restart]
