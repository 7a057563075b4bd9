"""The add-on that turns the cell's temperature into a second measurement of its electrodes.

The numbers of the equations are those of Dey, Ayalew and Pisu 2015.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
from numpy.typing import ArrayLike

from celltruth.cells.cell import Cell
from celltruth.cells.curve import property_value
from celltruth.cells.parts import Thermal
from celltruth.compiler.routine import Statement
from celltruth.observers.add_ons.base import AddOn, FilterStart, Measurement, StepContext, Variable
from celltruth.observers.dynamics import BOUND_MARGIN
from celltruth.observers.screening import GAP, clip

# This time, in s, prevents a division by zero.
_SHORTEST_INTERVAL = 1e-9
# The temperatures of this time, in s, vote on the ambient one. Those within this many K agree.
_VOTING_TIME = 60.0
_AGREEMENT = 5.0
# A cell's temperature changes by less than this between two samples, in K.
_LARGEST_RISE = 10.0


@dataclass(frozen=True)
class HeatMeasurement(AddOn):
    """Recovers the power I (U - T dU/dT) by a sliding-mode observer, and measures with it.

    The observer (eq. 13) follows the measured temperature T with its own, T', by

        heat_capacity dT'/dt = -cooling (T' - ambient) - I V + gain sign(T - T')

    Its step is implicit, so the sign takes the value that keeps it sliding. The switching term,
    low-pass filtered, is the pseudo-measurement. The filter compares it with I times the enthalpy
    potential U - T dU/dT of its states (eq. 18), filtered alike. The cooling is seldom known well,
    so all of it counts as noise:

        R = ((heat_capacity temperature_noise / smoothing_time)² + (cooling (T - ambient))²)
            * correlation_time / dt

    Attributes:
        temperature_noise: The standard deviation of the temperature sensor, in K. If it is
            infinite, the pseudo-measurement is reported but not used.
        ambient: The ambient temperature, in K. 0 stands for the first measured temperature that
            most of the next ones agree with.
        smoothing_time: The time constant of the low-pass filter, in s.
        correlation_time: The time for which an error of the pseudo-measurement lasts, in s.
        gain_factor: The gain divided by the highest voltage times (|I| + 1C). Above 1, it keeps
            the bound of eq. 15.
    """

    temperature_noise: float
    ambient: float
    smoothing_time: float = 30.0
    correlation_time: float = 10.0
    gain_factor: float = 1.5

    known_ambient = Variable()  # In K, or 0 until it is known.
    ambient_votes = Variable()  # The lead that this temperature has among the first ones.
    observed_temperature = Variable()  # T' in K, or 0 until the observer has started.
    measured_power = Variable()  # The pseudo-measurement, in W.
    modelled_power = Variable()  # What the states give for it, in W.
    smoothed_current = Variable()  # In A.
    potential = Variable()  # The enthalpy potential before the update, in V.

    def first_values(self, start: FilterStart) -> Mapping[str, ArrayLike]:
        return {"known_ambient": self.ambient}

    def before_update(self, context: StepContext) -> list[Statement]:
        sample, (cell, thermal) = context.sample, _cell_and_thermal(context)
        temperature = sample.temperature
        is_measured = sample.raw_temperature == temperature
        ambient, votes = self._vote_on_ambient(context, is_measured)

        # After a jump that no heat explains, the observer starts again from the new temperature.
        has_started = ca.fabs(temperature - self.observed_temperature) < _LARGEST_RISE
        rise = ca.if_else(has_started, temperature - self.observed_temperature, 0)
        inertia = property_value(thermal.heat_capacity, T=temperature) / (
            sample.dt + _SHORTEST_INTERVAL
        )
        cooling = thermal.cooling * (temperature - ambient)
        needed = inertia * rise + cooling + sample.current * sample.voltage
        largest_current = ca.fabs(sample.current) + cell.nominal_capacity
        gain = self.gain_factor * cell.upper_cut_off * largest_current
        switching = clip(needed, -gain, gain)
        observed = temperature + (switching - needed) / (inertia + thermal.cooling)

        is_sound = ca.logic_and(ca.logic_and(is_measured, sample.usable), sample.dt < GAP)
        weight = -ca.expm1(-sample.dt / self.smoothing_time)
        weight = ca.if_else(ca.logic_and(is_sound, has_started), weight, 0)

        def smoothed(old: ca.SX, new: ca.SX) -> ca.SX:
            return old + weight * (new - old)

        potential = _enthalpy_potential(context, context.space.mean)
        observe = self.assign(
            known_ambient=ambient,
            ambient_votes=votes,
            observed_temperature=ca.if_else(is_sound, observed, 0),
            measured_power=smoothed(self.measured_power, switching),
            modelled_power=smoothed(self.modelled_power, sample.current * potential),
            smoothed_current=smoothed(self.smoothed_current, sample.current),
            potential=potential,
        )
        return [observe]

    def measurements(self, context: StepContext) -> list[Measurement]:
        sample, (cell, thermal) = context.sample, _cell_and_thermal(context)
        heat_capacity = property_value(thermal.heat_capacity, T=cell.reference_temperature)
        sensor_std = heat_capacity * self.temperature_noise / self.smoothing_time
        cooling = thermal.cooling * (sample.temperature - self.known_ambient)
        correlated_samples = self.correlation_time / (sample.dt + _SHORTEST_INTERVAL)
        variance = (sensor_std**2 + cooling**2) * correlated_samples

        # A temperature that never moves is a constant that stands in for a missing sensor.
        has_moved = sample.temperature != self.known_ambient
        is_informative = ca.logic_and(self.observed_temperature > 0, has_moved)
        R = ca.if_else(is_informative, variance, ca.inf)

        def h(x: ca.SX) -> ca.SX:
            return self._modelled_power_at(context, context.constrained(x))

        return [Measurement(h, self.measured_power, R)]

    def after_update(self, context: StepContext) -> list[Statement]:
        return [self.assign(modelled_power=self._modelled_power_at(context, context.space.mean))]

    def reports(self, context: StepContext) -> dict[str, ca.SX]:
        return {"pseudo_measurement": self.measured_power}

    def on_start_over(self, context: StepContext) -> list[Statement]:
        forget = self.assign(
            observed_temperature=0, measured_power=0, modelled_power=0, smoothed_current=0
        )
        return [forget]

    def _vote_on_ambient(self, context: StepContext, is_measured: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the ambient temperature and its lead, by Boyer and Moore's majority vote."""
        temperature = context.sample.temperature
        is_open = ca.logic_or(self.known_ambient == 0, context.elapsed < _VOTING_TIME)
        has_vote = ca.logic_and(ca.logic_and(self.ambient == 0, is_measured), is_open)
        is_elected = ca.logic_and(has_vote, self.ambient_votes == 0)
        ambient = ca.if_else(is_elected, temperature, self.known_ambient)
        vote = ca.if_else(ca.fabs(temperature - ambient) < _AGREEMENT, 1, -1)
        return ambient, self.ambient_votes + ca.if_else(has_vote, vote, 0)

    def _modelled_power_at(self, context: StepContext, x: ca.SX) -> ca.SX:
        """Return ``modelled_power`` as if a correction of the states had held all along."""
        correction = _enthalpy_potential(context, x) - self.potential
        return self.modelled_power + self.smoothed_current * correction


def _cell_and_thermal(context: StepContext) -> tuple[Cell, Thermal]:
    cell = context.space.cell(context.space.mean)
    assert cell.thermal is not None, "The cascade gives every cell thermal parameters."
    return cell, cell.thermal


def _enthalpy_potential(context: StepContext, x: ca.SX) -> ca.SX:
    """Return U - T dU/dT at the particles' surfaces, in V. Of a blend, the first phase counts."""
    space = context.space
    cell = space.cell(x)
    potentials = {}
    for side, electrode in cell.electrodes.items():
        phase = electrode.phases[0]
        nodes = x[space.dae.rows[space.view.model.particle_states[side][0]]]
        surface = clip(nodes[-1], BOUND_MARGIN, 1 - BOUND_MARGIN)
        entropic = cell.reference_temperature * property_value(
            phase.entropic_coefficient, x=surface
        )
        potentials[side] = property_value(phase.ocp, x=surface) - entropic
    return potentials["positive"] - potentials["negative"]
