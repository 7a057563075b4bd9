"""Mass and charge in the electrolyte: eqs. 3 and 4 of Li 2016, on finite volumes across the cell.

``c_e`` is the concentration in mol/m³, and ``phi_e`` the potential in V. ``i_e`` is the current in
A through the electrolyte of the whole cell. It is given at the faces between the volumes, and is
positive toward the positive electrode. z runs the same way, A is the cell's area, and B is the
transport efficiency of the pores.
"""

import casadi as ca

from celltruth.cells.curve import property_value
from celltruth.cells.parts import Electrode, Separator
from celltruth.compiler.expressions import Expression, stack
from celltruth.core.units import FARADAY
from celltruth.physics.context import ModelContext, limit_under_load
from celltruth.physics.kinetics import arrhenius, thermal_voltage
from celltruth.physics.mesh import LAYERS, layer_slices

# The electrolyte's state is its concentration, unless ageing fills the pores. Then it is the salt
# per initial pore volume, which the solver conserves exactly. Both are in mol/m³.
CONCENTRATION = "electrolyte.concentration"
AMOUNT = "electrolyte.amount"

DEPLETED = "electrolyte depleted"

# A run ends when a volume has only this fraction of its pores left.
_LEAST_OPEN_FRACTION = 0.01
# Bruggeman's exponent cannot be told from a porosity above this.
_LARGEST_TELLING_POROSITY = 0.99


class ElectrolyteTransport:
    """The electrolyte in the pores of all three layers.

    Args:
        context: The model that is being written.
        depleted_fraction: A run ends when a volume's concentration falls to this fraction of the
            concentration at rest.

    Attributes:
        layers: Where each layer lies among the volumes.
        widths: The width of each volume, in m.
        c_e: The concentration in each volume.
        c_e_faces: The concentration at each face between two volumes.
    """

    def __init__(self, context: ModelContext, depleted_fraction: float) -> None:
        assert context.cell.electrolyte is not None
        self._context = context
        self._parameters = context.cell.electrolyte
        self.layers = layer_slices(context.options.mesh)

        pores = [_Pores(context, layer) for layer in LAYERS]
        self.widths = stack(layer.widths for layer in pores)
        self._initial_pore_volumes = stack(layer.initial_volumes for layer in pores)
        # This is dz / (B A) in 1/m, from the centre of each volume to that of the next.
        centre_to_face = stack(layer.centre_to_face for layer in pores)
        self._length_per_area = centre_to_face[:-1] + centre_to_face[1:]

        pores_change = any(ageing.loses_porosity for ageing in context.ageing.values())
        self._state_name = AMOUNT if pores_change else CONCENTRATION
        self._state = context.dae.state(self._state_name, self.widths.numel(), bounds=(0, ca.inf))
        self.c_e = self._state / stack(layer.open_fractions for layer in pores)
        self.c_e_faces = (self.c_e[:-1] + self.c_e[1:]) / 2
        self._report(depleted_fraction)

    def conserve_mass(self, i_e: ca.SX) -> None:
        """Add eq. 3, written with the flux N of the anions in mol/s.

            d(eps c_e)/dt = -1/A dN/dz
            N = -A B D_e dc_e/dz - (1 - t_plus) i_e / F

        Since di_e/dz is the reaction, this is the paper's form where t_plus is constant. It also
        conserves the salt where t_plus varies. No anions cross the current collectors.
        """
        c_e = self.c_e
        t_plus = self._property("transference_number", self.c_e_faces)
        diffusion = self._face_diffusivity() * (c_e[:-1] - c_e[1:]) / self._length_per_area
        migration = (1 - t_plus) / FARADAY * i_e
        flux = diffusion - migration
        net_inflow = ca.vertcat(0, flux) - ca.vertcat(flux, 0)
        rate = net_inflow / self._initial_pore_volumes
        self._context.dae.evolve(self._state_name, rate, scale=2 * self._state)

    def potential_steps(self, i_e: ca.SX, c_e: Expression) -> ca.SX:
        """Return the rise of phi_e across each face: eq. 4, integrated once along z.

            dphi_e/dz = -i_e / (A B kappa) + 2RT/F (1 - t_plus) chi dln(c_e)/dz

        The conductivity kappa, t_plus and the thermodynamic factor chi are taken at the given
        concentration. The last term is the paper's kappa_D divided by -kappa.
        """
        kappa = self._activated_property("conductivity", c_e)
        t_plus = self._property("transference_number", c_e)
        chi = self._property("thermodynamic_factor", c_e)
        volts_per_log = 2 * thermal_voltage(self._context.temperature) * ((1 - t_plus) * chi)
        diffusion_potential = volts_per_log * ca.diff(ca.log(self.c_e))
        ohmic_drop = self._length_per_area * i_e / kappa
        return diffusion_potential - ohmic_drop

    def potential(self, steps: ca.SX) -> ca.SX:
        """Return phi_e in each volume, given its rise across each face.

        It is zero in the middle of the separator, where a reference electrode would sit.
        """
        separator = self.layers["separator"]
        left = (separator.start + separator.stop - 1) // 2
        right = (separator.start + separator.stop) // 2
        fall_to_the_left = ca.cumsum(ca.vertcat(0, steps[:left][::-1]))[::-1]
        rise_to_the_right = ca.cumsum(ca.vertcat(0, steps[right:]))
        if left == right:
            # The middle is the centre of a volume, which both columns hold.
            return ca.vertcat(-fall_to_the_left, rise_to_the_right[1:])
        half_step = steps[left] / 2
        return ca.vertcat(-half_step - fall_to_the_left, half_step + rise_to_the_right)

    def _face_diffusivity(self) -> ca.SX:
        """Return the mean of D_e between neighbouring centres in m²/s, by Simpson's rule."""
        at_centres = self._activated_property("diffusivity", self.c_e) * ca.SX.ones(self.c_e.shape)
        at_faces = self._activated_property("diffusivity", self.c_e_faces)
        return (at_centres[:-1] + 4 * at_faces + at_centres[1:]) / 6

    def _property(self, name: str, c_e: Expression) -> Expression:
        return property_value(getattr(self._parameters, name), c=c_e, T=self._context.temperature)

    def _activated_property(self, name: str, c_e: Expression) -> ca.SX:
        energy = getattr(self._parameters, f"{name}_activation_energy")
        factor = arrhenius(self._context.cell, energy, self._context.temperature)
        return factor * self._property(name, c_e)

    def _report(self, depleted_fraction: float) -> None:
        dae = self._context.dae
        lowest = ca.mmin(self.c_e)
        margin = lowest / (depleted_fraction * self._parameters.concentration) - 1
        dae.limits[DEPLETED] = limit_under_load(margin, ca.fabs(self._context.c_rate))
        dae.outputs["lowest_salt_concentration"] = lowest
        dae.details["position"] = ca.cumsum(self.widths) - self.widths / 2
        dae.details["width"] = self.widths
        dae.details["salt_concentration"] = self.c_e


class _Pores:
    """The geometry of the pores in one layer's volumes.

    Attributes:
        widths: The width of each volume, in m.
        initial_volumes: The pore volume in each at the start of the run, in m³.
        open_fractions: The fraction of that which ageing has left open.
        centre_to_face: Half of each width divided by B A, in 1/m.
    """

    def __init__(self, context: ModelContext, name: str) -> None:
        cell = context.cell
        layer = getattr(cell, name)
        fractions = ca.DM(context.options.mesh.width_fractions(name))
        self.widths = layer.thickness * fractions
        self.initial_volumes = cell.area * layer.porosity * layer.thickness * fractions
        self.open_fractions = ca.SX.ones(fractions.numel())
        efficiency = layer.transport_efficiency

        if name in context.ageing and context.ageing[name].loses_porosity:
            self.open_fractions -= context.ageing[name].porosity_loss / layer.porosity
            efficiency = efficiency * self.open_fractions ** _bruggeman_exponent(layer)
            margin = ca.mmin(self.open_fractions) - _LEAST_OPEN_FRACTION
            context.dae.limits[f"{name} pores clogged"] = margin
        self.centre_to_face = layer.thickness / (2 * efficiency * cell.area) * fractions


def _bruggeman_exponent(layer: Electrode | Separator) -> ca.SX:
    """Return b in B = eps**b, from the layer's own porosity and transport efficiency.

    It is at least 1, which is the value for straight pores.
    """
    porosity = ca.fmin(layer.porosity, _LARGEST_TELLING_POROSITY)
    return ca.fmax(ca.log(layer.transport_efficiency) / ca.log(porosity), 1)
