"""The add-on that allows for the errors of a circuit's open-circuit voltage (OCV) curve."""

from dataclasses import dataclass

import casadi as ca

from celltruth.compiler.routine import Statement
from celltruth.observers.add_ons.base import AddOn, StepContext, Variable
from celltruth.observers.kalman import StateFunction
from celltruth.observers.screening import clip

# A chord ends at most this far outside the range of the state of charge (SOC), 0 to 1.
_CHORD_OVERHANG = 0.02
# Each side of a chord spans at least this much SOC.
_SHORTEST_HALF_SPAN = 0.005
# A slope counts as at least this, in V per unit of SOC.
_LEAST_SLOPE = 1e-3


@dataclass(frozen=True)
class OCVUncertainty(AddOn):
    """Takes the slope of the voltage over SOC from a chord, and sizes the OCV's error by it.

    A fitted OCV has ripples that the cell lacks, and a tangent takes them for information. With
    the slopes a and b of the chords below and above the estimate,

        slope = (a + b) / 2 * (4 a b / (a + b)²) ** flat_side_weight

    which lies nearer to the flatter side. Its logarithm is low-pass filtered, since a slope that
    follows the current would feign information too. On a plateau, the cell's history sets its
    voltage. So ``ModelError`` adds in quadrature

        plateau error = hysteresis_factor * half_gap * exp(-slope / plateau_slope)

    Attributes:
        replaces_tangent: Whether the update uses the slope. Sigma points span a chord anyway.
        half_gap: Half the gap between the circuit's hysteresis branches, in V.
        half_span: The SOC that each chord spans when the SOC is certain.
        span_per_std: The number of the SOC's standard deviations that are added to that.
        longest_half_span: The most SOC that each chord spans.
        flat_side_weight: The exponent above. 0 gives the mean of the slopes.
        smoothing_time: The time constant of the low-pass filter, in s.
        plateau_slope: The slope below which the OCV counts as a plateau, in V per unit of SOC.
        hysteresis_factor: The error on a flat plateau, as a multiple of ``half_gap``.
    """

    replaces_tangent: bool
    half_gap: float
    half_span: float = 0.02
    span_per_std: float = 0.45
    longest_half_span: float = 0.2
    flat_side_weight: float = 0.6
    smoothing_time: float = 60.0
    plateau_slope: float = 0.25
    hysteresis_factor: float = 1.2

    slope = Variable()  # In V per unit of SOC.

    @property
    def plateau_error(self) -> ca.SX:
        """The standard deviation of the OCV's error at the present estimate, in V."""
        return self.hysteresis_factor * self.half_gap * ca.exp(-self.slope / self.plateau_slope)

    def assess(self, context: StepContext) -> list[Statement]:
        soc = context.space.soc
        soc_std = ca.norm_2(context.estimate.covariance_sqrt[0, :])
        half_span = ca.fmin(self.half_span + self.span_per_std * soc_std, self.longest_half_span)
        low_end = clip(soc - half_span, -_CHORD_OVERHANG, soc - _SHORTEST_HALF_SPAN)
        high_end = ca.fmax(ca.fmin(soc + half_span, 1 + _CHORD_OVERHANG), soc + _SHORTEST_HALF_SPAN)
        below, above = _chord_slope(context, low_end), _chord_slope(context, high_end)
        evenness = 4 * below * above / (below + above) ** 2
        slope = (below + above) / 2 * evenness**self.flat_side_weight

        decay = ca.exp(-context.sample.dt / self.smoothing_time)
        kept = ca.if_else(context.elapsed > 0, decay, 0)
        return [self.assign(slope=slope ** (1 - kept) * ca.fmax(self.slope, _LEAST_SLOPE) ** kept)]

    def voltage_function(self, context: StepContext, h: StateFunction) -> StateFunction:
        if not self.replaces_tangent:
            return h
        soc = context.space.soc

        def along_chord(x: ca.SX) -> ca.SX:
            return h(ca.vertcat(soc, x[1:])) + self.slope * (x[0] - soc)

        return along_chord


def _chord_slope(context: StepContext, end: ca.SX) -> ca.SX:
    """Return the slope of the model's voltage between the estimated SOC and ``end``."""
    space = context.space
    rise = space.output("voltage", space.at_soc(end)) - space.output("voltage", space.mean)
    return ca.fmax(rise / (end - space.soc), _LEAST_SLOPE)
