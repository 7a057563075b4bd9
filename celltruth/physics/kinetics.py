"""Potentials and rates at a particle's surface.

A current is positive where lithium leaves the solid. ``x`` is a stoichiometry, and OCP stands for
open-circuit potential.
"""

import casadi as ca

from celltruth.cells.balance import phase_ocp
from celltruth.cells.curve import property_value
from celltruth.cells.parameters import CellParameters
from celltruth.cells.parts import Phase
from celltruth.compiler.expressions import Expression
from celltruth.core.units import FARADAY, GAS_CONSTANT

# Beyond this overpotential in V the kinetics are far from linear. Residuals in V are scaled by it.
LARGE_VOLTAGE = 0.2


def arrhenius(
    cell: CellParameters, activation_energy: Expression, temperature: Expression
) -> ca.SX:
    """Return the factor exp(E / R (1 / T_ref - 1 / T)), for E in J/mol and T in K."""
    inverse_difference = 1 / cell.reference_temperature - 1 / temperature
    return ca.exp(activation_energy / GAS_CONSTANT * inverse_difference)


def thermal_voltage(temperature: Expression) -> Expression:
    """Return RT/F in V, for a temperature in K."""
    return GAS_CONSTANT / FARADAY * temperature


def open_circuit_potential(
    cell: CellParameters, phase: Phase, x: Expression, temperature: Expression
) -> Expression:
    """Return the OCP in V, midway between the hysteresis branches.

    U(x, T) = U(x) + (T - T_ref) dU/dT
    """
    entropic_coefficient = property_value(phase.entropic_coefficient, x=x)
    return phase_ocp(phase, x) + (temperature - cell.reference_temperature) * entropic_coefficient


def exchange_current_density(
    cell: CellParameters, phase: Phase, x: Expression, c_e: Expression, temperature: Expression
) -> ca.SX:
    """Return the exchange current density in A/m², at an electrolyte concentration in mol/m³.

        i_0 = F k sqrt(c_e / 1000 x (1 - x))

    A phase's ``kinetics`` may replace the square root.
    """
    k = phase.rate_constant * arrhenius(cell, phase.reaction_activation_energy, temperature)
    return FARADAY * k * property_value(phase.kinetics, x=x, c=c_e, T=temperature)


def butler_volmer_overpotential(j: Expression, i_0: Expression, temperature: Expression) -> ca.SX:
    """Return the overpotential eta in V that drives the current density j in A/m².

    This is the first term of eq. 5 in Li 2016, solved for eta::

        j = i_0 (exp(F eta / 2RT) - exp(-F eta / 2RT))
        eta = 2RT/F asinh(j / 2 i_0)
    """
    return 2 * thermal_voltage(temperature) * ca.asinh(j / (2 * i_0))


def double_layer_rate(j_dl: Expression, capacitance: Expression) -> Expression:
    """Return the change of phi_s - phi_e in V/s, for j_dl in A/m² and C_dl in F/m².

    This is the second term of eq. 5 in Li 2016::

        j_dl = C_dl d(phi_s - phi_e)/dt
    """
    return j_dl / capacitance


def hysteresis_rate(phase: Phase, h: Expression, delithiation_rate: Expression) -> ca.SX:
    """Return the change of the hysteresis state h per second, by Plett's one-state law.

    With the rate e in 1/s at which the particle's mean stoichiometry falls::

        dh/dt = gamma (e - |e| h)
    """
    return phase.hysteresis_rate * (delithiation_rate - ca.fabs(delithiation_rate) * h)
