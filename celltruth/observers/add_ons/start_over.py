"""The add-on that starts a filter over when its first samples turn out to be bad."""

from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.routine import Rarely, Set, Statement
from celltruth.observers.add_ons.base import AddOn, Innovation, StepContext, Variable
from celltruth.observers.screening import GAP, clip

_MAX_COARSENESS = 5


@dataclass(frozen=True)
class StartOver(AddOn):
    """Lets the first samples vote on which of them are bad.

    A filter cannot tell a bad first voltage from a wrong guess of the state of charge (SOC). But a
    wrong guess hardly alters how the voltage changes. Since the last sample that was used, let the
    measured voltage have changed by dV, and the model's by dh. A sample is disputed if

        |dV - dh| > margin + threshold voltage_noise + change_factor * (change that both share)
                    + load_fraction * overpotential + steepest_slope * (SOC that has passed)

    A filter that starts under load takes the cell to be at rest, so its voltage falls at first
    where the cell's does not. Under a steady current, dh is therefore allowed to exceed dV.

    The dispute goes on while dV - dh stays nearer to that jump than to 0. Disputed samples are
    skipped. Once those in a row outnumber the samples that were used, the filter forgets the
    latter, and starts again from its first guess. So it must come before a ``SOCSearch``.

    Attributes:
        margin: The jump that is always allowed, in V.
        threshold: The number of standard deviations of the sensor's noise that are allowed.
        change_factor: The multiple of the smaller change by which the larger may exceed it.
        load_fraction: The fraction of the smaller overpotential of both samples that is allowed.
        short_interval: Beyond this time between samples, in s, that fraction grows in proportion.
        steepest_slope: The largest error in the slope of the open-circuit voltage, in V.
        steady_fraction: A current that changes by less than this fraction is steady.
        temperature_jump: A sample is disputed too if its temperature has changed by this, in K.
        confirming_samples: The number of used samples that end the vote.
        longest_time: The time after which the vote ends anyway, in s.
        fewest_samples: The number of samples for which the vote lasts even beyond that time.
    """

    margin: float = 0.03
    threshold: float = 6.0
    change_factor: float = 2.0
    load_fraction: float = 0.5
    short_interval: float = 2.0
    steepest_slope: float = 5.0
    steady_fraction: float = 0.25
    temperature_jump: float = 15.0
    confirming_samples: int = 30
    longest_time: float = 600.0
    fewest_samples: int = 12

    first_mean = Variable(size=lambda layout: layout.shape)
    first_covariance_sqrt = Variable(size=lambda layout: layout.shape * layout.rank)
    has_first_estimate = Variable()
    is_over = Variable()  # 1 once the vote has ended.
    duration = Variable()  # The time since the first usable sample, in s.
    discharged_soc = Variable()  # The SOC that the counted current has taken since the reset.

    sample_count = Variable()  # The number of usable samples so far.
    used_count = Variable()  # The number of samples on which the estimate rests.
    disputed_count = Variable()  # The number of disputed samples in a row, up to the present one.
    jump = Variable()  # The last dV - dh that was beyond the limit, in V, or 0 without a dispute.

    # These describe the last sample that was used. The voltages are in V.
    last_measured = Variable()
    last_modelled = Variable()
    last_overpotential = Variable()
    last_current = Variable()  # In A.
    last_temperature = Variable()  # In K.
    last_discharged_soc = Variable()

    def before_predict(self, context: StepContext) -> list[Statement]:
        sample, estimate = context.sample, context.estimate
        remember = self.assign(
            first_mean=estimate.mean,
            first_covariance_sqrt=ca.vec(estimate.covariance_sqrt),
            has_first_estimate=1,
        )
        count = self.assign(
            duration=self.duration + ca.if_else(self.sample_count > 0, sample.dt, 0),
            discharged_soc=self.discharged_soc + sample.discharged_soc(sample.dt),
        )
        return [
            Rarely(ca.logic_not(self.has_first_estimate), remember),
            Rarely(ca.logic_not(self.is_over), count),
        ]

    def before_update(self, context: StepContext) -> list[Statement]:
        space = context.space
        start_over = Rarely(
            self.disputed_count > self.used_count,
            Set(mean=self.first_mean, covariance_sqrt=self.first_covariance_sqrt, elapsed=0),
            *space.follow_estimate(),
            Set(mean=context.constrained(space.at_soc(space.soc - self.discharged_soc))),
            self.assign(used_count=0, disputed_count=0, jump=0),
            *context.statements(lambda add_on: add_on.on_start_over(context)),
            *space.solve_algebraics(context.sample.current),
            *context.assess(),
        )
        return [Rarely(self._is_voting(context), self._judge(context), start_over)]

    def weigh(self, context: StepContext, innovation: Innovation) -> Innovation:
        is_disputed = self.disputed_count > 0
        return innovation._replace(skipped=ca.logic_or(innovation.skipped, is_disputed))

    def after_update(self, context: StepContext) -> list[Statement]:
        space = context.space
        record = self.assign(
            used_count=self.used_count + 1,
            last_measured=context.sample.voltage,
            last_modelled=space.voltage(space.mean),
            last_overpotential=space.overpotential(space.mean),
            last_current=context.sample.current,
            last_temperature=context.sample.temperature,
            last_discharged_soc=self.discharged_soc,
        )
        is_undisputed = self.disputed_count == 0
        is_late = ca.logic_and(
            self.duration > self.longest_time, self.sample_count >= self.fewest_samples
        )
        is_over = ca.logic_or(self.used_count >= self.confirming_samples, is_late)
        close = self.assign(
            is_over=is_over, disputed_count=ca.if_else(is_over, 0, self.disputed_count)
        )
        return [Rarely(self._is_voting(context), Rarely(is_undisputed, record), close)]

    def _is_voting(self, context: StepContext) -> ca.SX:
        return ca.logic_and(context.sample.usable, ca.logic_not(self.is_over))

    def _judge(self, context: StepContext) -> Set:
        """Return the statement that finds whether the present sample is disputed."""
        space, sample = context.space, context.sample
        measured_change = sample.voltage - self.last_measured
        modelled_change = space.voltage(space.mean) - self.last_modelled
        difference = measured_change - modelled_change

        have_one_sign = measured_change * modelled_change > 0
        shared_change = ca.if_else(have_one_sign, _smaller(measured_change, modelled_change), 0)
        overpotential = _smaller(space.overpotential(space.mean), self.last_overpotential)
        passed_soc = ca.fabs(self.discharged_soc - self.last_discharged_soc)
        limit = self.margin + self.threshold * context.voltage_noise
        # In a long interval, the current that the voltage shows can be far from the logged mean.
        coarseness = clip(sample.dt / self.short_interval, 1, _MAX_COARSENESS)
        limit += self.change_factor * shared_change
        limit += coarseness * self.load_fraction * overpotential
        limit += self.steepest_slope * passed_soc

        current_change = ca.fabs(sample.current - self.last_current)
        is_steady = current_change < self.steady_fraction * ca.fabs(sample.current)
        unexplained = ca.if_else(is_steady, _smaller(difference, measured_change), difference)
        has_jumped = ca.fabs(unexplained) > limit
        has_stayed = ca.fabs(difference - self.jump) < ca.fabs(difference)
        can_compare = ca.logic_and(self.used_count > 0, sample.dt <= GAP)
        temperature_change = ca.fabs(sample.temperature - self.last_temperature)
        voltage_differs = ca.logic_or(has_jumped, has_stayed)
        differs = ca.logic_or(voltage_differs, temperature_change > self.temperature_jump)
        is_disputed = ca.logic_and(can_compare, differs)
        jump = ca.if_else(has_jumped, difference, self.jump)
        return self.assign(
            sample_count=self.sample_count + 1,
            disputed_count=ca.if_else(is_disputed, self.disputed_count + 1, 0),
            jump=ca.if_else(is_disputed, jump, 0),
        )


def _smaller(one: ca.SX, other: ca.SX) -> ca.SX:
    """Return the smaller of two magnitudes."""
    return ca.fmin(ca.fabs(one), ca.fabs(other))
