"""Potentials and rates at a particle's surface. Currents are positive where lithium leaves the solid."""

from typing import Any

import casadi as ca

from celltruth.cells import balance
from celltruth.cells.cell import Cell
from celltruth.cells.curve import evaluate
from celltruth.cells.parts import SEI, Phase
from celltruth.core.units import FARADAY, GAS_CONSTANT

LARGE_VOLTAGE = 0.2  # V; beyond this the kinetics are far from linear


def arrhenius(cell: Cell, energy: Any, temperature: Any) -> ca.SX:
    return ca.exp(energy / GAS_CONSTANT * (1 / cell.reference_temperature - 1 / temperature))


def thermal_voltage(temperature: Any) -> ca.SX:
    return GAS_CONSTANT / FARADAY * temperature


def open_circuit(cell: Cell, phase: Phase, x: Any, temperature: Any) -> ca.SX:
    """V, midway between the hysteresis branches."""
    shift = (temperature - cell.reference_temperature) * evaluate(phase.entropic_coefficient, x=x)
    return balance.phase_ocp(phase, x) + shift


def overpotential(
    cell: Cell, phase: Phase, density: Any, x: Any, salt: Any, temperature: Any
) -> ca.SX:
    """Butler-Volmer's law with transfer coefficients of 1/2 (Li 2016, eq. 5), for a current density in A/m²."""
    rate = (
        2
        * FARADAY
        * phase.rate_constant
        * arrhenius(cell, phase.reaction_activation_energy, temperature)
    )
    twice_exchange = rate * evaluate(phase.kinetics, x=x, c=salt, T=temperature)
    return 2 * thermal_voltage(temperature) * ca.asinh(density / twice_exchange)


def hysteresis_rate(phase: Phase, state: Any, emptying: Any) -> ca.SX:
    """Plett's one-state law; ``emptying`` is the rate at which stoichiometry falls, in 1/s."""
    return phase.hysteresis_rate * (emptying - ca.fabs(emptying) * state)


def sei_current_density(
    cell: Cell, sei: SEI, potential: Any, thickness: Any, temperature: Any
) -> ca.SX:
    """A/m², through a film ``thickness`` m thick: the solvent's reduction and its diffusion, in series."""
    reaction = sei.rate_constant * ca.exp(
        (sei.potential - potential) / (2 * thermal_voltage(temperature))
    )
    flux = (
        sei.solvent_concentration * reaction / (1 + thickness / sei.solvent_diffusivity * reaction)
    )
    return -FARADAY * arrhenius(cell, sei.activation_energy, temperature) * flux
