"""Growth of the solid electrolyte interphase (SEI), which ``sei=True`` switches on.

Solvent diffuses through the film and is reduced at the particles' surface. The law is that of Yang
et al., J. Power Sources 360 (2017) 28, which PyBaMM calls "ec reaction limited". Its constants are
the cell's ``sei`` part.
"""

from dataclasses import dataclass

import casadi as ca

from celltruth.cells.parameters import CellParameters
from celltruth.compiler.expressions import Expression
from celltruth.core.units import FARADAY
from celltruth.physics.ageing.mechanism import AgeingState, ReactingSurface, SideReaction
from celltruth.physics.kinetics import arrhenius, thermal_voltage

NANOMETRE = 1e-9  # m
# The state is the film's volume divided by the particles' initial surface, in nm.
THICKNESS = "sei_thickness_nm"


@dataclass(frozen=True, kw_only=True)
class SEIGrowth(SideReaction):
    """A film that takes lithium and adds resistance. It does not fill the pores."""

    name = "sei"

    def states(self, cell: CellParameters) -> dict[str, AgeingState]:
        return {THICKNESS: AgeingState(initial=cell.sei.initial_thickness / NANOMETRE)}

    def current_density(self, surface: ReactingSurface) -> Expression:
        """Return the current density of the reaction and the diffusion in series, in A/m².

        With the film's thickness L, and the solvent's concentration c and diffusivity D::

            r = k exp(-F (phi_s - phi_e - U_sei) / 2RT)
            j = -F c r / (1 + r L / D)
        """
        cell = surface.cell
        sei = cell.sei
        eta = surface.potential - sei.potential
        r = sei.rate_constant * ca.exp(-eta / (2 * thermal_voltage(surface.temperature)))
        diffusion_limit = 1 + _thickness(surface) / sei.solvent_diffusivity * r
        solvent_flux = sei.solvent_concentration * r / diffusion_limit
        return -FARADAY * arrhenius(cell, sei.activation_energy, surface.temperature) * solvent_flux

    def equilibrium_potential(self, cell: CellParameters) -> Expression:
        return cell.sei.potential

    def rates(self, surface: ReactingSurface) -> dict[str, Expression]:
        nanometres_per_coulomb = _metres_per_mole(surface) / (FARADAY * NANOMETRE)
        return {THICKNESS: -nanometres_per_coulomb * surface.side_currents[self.name]}

    def lithium(self, surface: ReactingSurface) -> Expression:
        growth = NANOMETRE * surface.states[THICKNESS] - surface.cell.sei.initial_thickness
        return growth / _metres_per_mole(surface)

    def film_resistance(self, surface: ReactingSurface) -> Expression:
        return surface.cell.sei.resistivity * _thickness(surface)

    def outputs(self, surface: ReactingSurface) -> dict[str, Expression]:
        return {"sei_thickness": surface.mean(_thickness(surface))}


def _thickness(surface: ReactingSurface) -> ca.SX:
    """Return the film's thickness in m. All of it lies on the surface that is still active."""
    return NANOMETRE * surface.states[THICKNESS] * (surface.initial_area / surface.area)


def _metres_per_mole(surface: ReactingSurface) -> ca.SX:
    """Return how far one mole of lithium thickens the film on each volume's initial surface."""
    sei = surface.cell.sei
    return sei.molar_volume / (sei.lithium_ratio * surface.initial_area)
