"""The add-on that allows for the model's errors that change too fast to be tracked."""

from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.routine import Set, Statement
from celltruth.observers.add_ons.base import AddOn, Innovation, StepContext, Variable
from celltruth.observers.add_ons.model_error import model_error_std

# One sample has at most this weight in the innovations' mean square.
_LARGEST_WEIGHT = 0.2
# There, an innovation counts as at most this many standard deviations of the noise.
_LARGEST_INNOVATION = 3


@dataclass(frozen=True)
class FastError(AddOn):
    """Adds to the voltage's noise an error that lasts for ``correlation_time``.

    Samples that are closer together than that tell nothing new about it. So R grows by

        (std² + (load_fraction * overpotential)² + scatter_factor * mean square of the innovations)
        * correlation_time / (dt + shortest_interval)

    where std is that of ``ModelError``.

    Attributes:
        correlation_time: The time in which the error averages to its own size, in s.
        shortest_interval: The time that is added to each interval, in s. It keeps R finite.
        first_sample_factor: What replaces the ratio of times in the first sample, if anything.
        load_fraction: The fraction of the overpotential that is uncertain from sample to sample.
        scatter_factor: The weight of the innovations' own mean square.
        averaging_time: The time over which that mean is taken, in s.
    """

    correlation_time: float
    shortest_interval: float
    first_sample_factor: float | None = None
    load_fraction: float = 0.0
    scatter_factor: float = 1.0
    averaging_time: float = 100.0

    mean_square = Variable()  # Of the innovations, in V².

    def voltage_variance(self, context: StepContext) -> ca.SX:
        load_error = self.load_fraction * context.space.overpotential(context.space.mean)
        scatter = self.scatter_factor * self.mean_square
        variance = model_error_std(context) ** 2 + load_error**2 + scatter

        factor = self.correlation_time / (context.sample.dt + self.shortest_interval)
        if self.first_sample_factor is not None:
            factor = ca.if_else(context.elapsed == 0, self.first_sample_factor, factor)
        return variance * factor

    def during_update(self, context: StepContext, innovation: Innovation) -> list[Set]:
        square = ca.fmin(innovation.value**2, _LARGEST_INNOVATION**2 * innovation.noise_variance)
        weight = ca.fmin(context.sample.dt / self.averaging_time, _LARGEST_WEIGHT)
        change = ca.if_else(innovation.skipped, 0, weight * (square - self.mean_square))
        return [self.assign(mean_square=self.mean_square + change)]

    def on_restart(self, context: StepContext) -> list[Statement]:
        return [self.assign(mean_square=0)]

    def on_start_over(self, context: StepContext) -> list[Statement]:
        return self.on_restart(context)
