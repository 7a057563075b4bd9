"""The add-on that protects the estimate from outliers of the voltage."""

from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.routine import Set, Statement
from celltruth.observers.add_ons.base import AddOn, Innovation, StepContext, Variable


@dataclass(frozen=True)
class OutlierRejection(AddOn):
    """Skips a few outliers in a row. A longer run is no accident, and is used again.

    With the innovation y and its variance S, a sample is an outlier if |y| exceeds

        limit = threshold sqrt(S) + margin

    With ``limits_pull``, an outlier that is used pulls no harder than a sample at the limit, as
    in Huber's estimator: its noise variance R grows by S (|y| / limit - 1).

    Attributes:
        threshold: The number of standard deviations in the limit.
        margin: The voltage that is added to the limit, in V.
        longest_run: The number of outliers in a row that are skipped.
        limits_pull: Whether the pull of the outliers after those is limited.
    """

    threshold: float = 6.0
    margin: float = 0.02
    longest_run: int = 5
    limits_pull: bool = True

    outlier_count = Variable()  # The number of outliers in a row so far.

    def weigh(self, context: StepContext, innovation: Innovation) -> Innovation:
        is_outlier = self._relative_size(innovation) > 1
        is_spike = ca.logic_and(is_outlier, self.outlier_count < self.longest_run)
        innovation = innovation._replace(skipped=ca.logic_or(innovation.skipped, is_spike))
        if not self.limits_pull:
            return innovation
        added = innovation.variance * ca.fmax(self._relative_size(innovation) - 1, 0)
        return innovation._replace(noise_variance=innovation.noise_variance + added)

    def during_update(self, context: StepContext, innovation: Innovation) -> list[Set]:
        count = ca.if_else(self._relative_size(innovation) > 1, self.outlier_count + 1, 0)
        count = ca.if_else(context.sample.usable, count, self.outlier_count)
        return [self.assign(outlier_count=count)]

    def on_start_over(self, context: StepContext) -> list[Statement]:
        return [self.assign(outlier_count=0)]

    def _relative_size(self, innovation: Innovation) -> ca.SX:
        limit = self.threshold * ca.sqrt(innovation.variance) + self.margin
        return ca.fabs(innovation.value) / limit
