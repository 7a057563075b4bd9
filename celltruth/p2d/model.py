"""The pseudo-two-dimensional (P2D) model of Doyle, Fuller and Newman.

The equations are numbered as in M. Li, "Li-ion dynamics and state of charge estimation", Renewable
Energy, 2016:

    1  Charge in the solid        solid_potential_steps                  in this file
    2  Mass in the particles      Particles.diffuse                      physics/particle.py
    3  Mass in the electrolyte    ElectrolyteTransport.conserve_mass     physics/electrolyte.py
    4  Charge in the electrolyte  ElectrolyteTransport.potential_steps   physics/electrolyte.py
    5  Butler-Volmer kinetics     butler_volmer_overpotential            physics/kinetics.py
       and the double layer       double_layer_rate                      physics/kinetics.py

The paper solves for the potentials phi_s and phi_e. Here the algebraic unknown is the current i_e
in the electrolyte, in A, at the faces between an electrode's finite volumes. All else is explicit:

- The reaction current in a volume is the rise of i_e across it, so charge and lithium are conserved
  on any mesh.
- Eq. 5 gives phi_s - phi_e in each volume from that current.
- Eqs. 1 and 4 give the steps of phi_s and phi_e from one volume to the next.

``potential_mismatch`` is the equation that fixes i_e: the last two must agree.
"""

import casadi as ca
import numpy as np

from celltruth.cells.parameters import SIDES
from celltruth.core.arrays import Array
from celltruth.physics.context import ModelContext
from celltruth.physics.electrode import PorousElectrode
from celltruth.physics.electrolyte import ElectrolyteTransport
from celltruth.physics.kinetics import LARGE_VOLTAGE
from celltruth.physics.model import ARGUMENTS_DOC, Electrochemical
from celltruth.physics.terminals import connect

# Between neighbouring volumes, this step in ln(c_e) is still resolved. Beyond it, voltages were
# more than 5 mV off those on a finer mesh.
RESOLVED_LOG_CONCENTRATION_STEP = 1.25
# A run goes on until a volume is all but dry, because the other volumes take over its current.
DEPLETED_FRACTION = 1e-15


class P2D(Electrochemical):
    __doc__ = f"""The pseudo-two-dimensional model, with a particle in each finite volume.
    {ARGUMENTS_DOC}"""

    has_single_particle = False

    @staticmethod
    def write(context: ModelContext) -> None:
        dae = context.dae
        mesh = context.options.mesh
        electrolyte = ElectrolyteTransport(context, DEPLETED_FRACTION)

        # The current in the electrolyte. In the separator it is the whole current of the cell.
        i_e_of = {side: electrolyte_current(context, side) for side in SIDES}
        i_e_separator = ca.repmat(context.current, mesh.separator - 1)
        i_e = ca.vertcat(i_e_of["negative"][1:], i_e_separator, i_e_of["positive"][:-1])

        # Eqs. 3 and 4: mass and charge in the electrolyte.
        electrolyte.conserve_mass(i_e)
        phi_e_steps = electrolyte.potential_steps(i_e, electrolyte.c_e_faces)
        phi_e = electrolyte.potential(phi_e_steps)

        electrodes = {}
        collector_potentials = {}
        for side in SIDES:
            volumes = electrolyte.layers[side]
            inner_faces = slice(volumes.start, volumes.stop - 1)

            # Eqs. 2 and 5: the particles, and the reaction at their surface.
            reaction_current = ca.diff(i_e_of[side])
            electrode = PorousElectrode(context, side, reaction_current, electrolyte.c_e[volumes])
            electrodes[side] = electrode

            # Eq. 1: charge in the solid.
            phi_s_steps = solid_potential_steps(context, side, i_e_of[side])
            if reaction_current.numel() > 1:
                mismatch = potential_mismatch(
                    electrode.potential, phi_s_steps[1:-1], phi_e_steps[inner_faces]
                )
                dae.constrain(f"{side}.uneven_current", mismatch)

            phi_s = phi_e[volumes] + electrode.potential
            collector_potentials[side] = collector_potential(side, phi_s, phi_s_steps)
            dae.details[f"{side}_solid_potential"] = phi_s
            dae.details[f"{side}_current_density"] = reaction_current / electrode.area

        dae.details["electrolyte_potential"] = phi_e
        dae.outputs["plating_potential"] = plating_potential(
            electrodes["negative"].potential, mesh.width_fractions("negative")
        )
        connect(context, electrodes, collector_potentials)

        steepest_step = ca.mmax(ca.fabs(ca.diff(ca.log(electrolyte.c_e))))
        electrolyte_strain = steepest_step / RESOLVED_LOG_CONCENTRATION_STEP
        dae.outputs["mesh_strain"] = ca.fmax(dae.outputs["mesh_strain"], electrolyte_strain)


def electrolyte_current(context: ModelContext, side: str) -> ca.SX:
    """Declare the unknowns of an electrode, and return i_e at all of its faces, in A.

    The boundary conditions are i_e = 0 at the current collector and i_e = I at the separator. At
    each face between them, the unknown is how far i_e is from that of an even reaction.
    """
    inner_positions = np.cumsum(context.options.mesh.width_fractions(side)[:-1])
    positions = np.concatenate([[0], inner_positions, [1]])
    from_collector = positions if side == "negative" else 1 - positions
    i_e_even = ca.DM(from_collector) * context.current
    if inner_positions.size == 0:
        return i_e_even
    i_e_uneven = context.dae.algebraic(f"{side}.uneven_current", inner_positions.size)
    return i_e_even + ca.vertcat(0, i_e_uneven, 0)


def solid_potential_steps(context: ModelContext, side: str, i_e: ca.SX) -> ca.SX:
    """Return the rise of phi_s across each face of an electrode: eq. 1, integrated once along z.

    The solid carries the current that the electrolyte does not. With the cell's area A::

        i_s = I - i_e
        dphi_s/dz = -i_s / (A sigma)

    A step, in V, leads from one volume's centre to the next. The first and the last step lead from
    and to the electrode's edges.
    """
    electrode = context.cell.electrodes[side]
    assert electrode.conductivity is not None
    half_widths = context.options.mesh.width_fractions(side) / 2
    distances = np.append(half_widths, 0) + np.append(0, half_widths)
    resistance = electrode.thickness / (electrode.conductivity * context.cell.area)
    i_s = context.current - i_e
    return -resistance * ca.DM(distances) * i_s


def potential_mismatch(delta_phi: ca.SX, phi_s_steps: ca.SX, phi_e_steps: ca.SX) -> ca.SX:
    """Return the residual at each face inside an electrode, scaled so that 1 is large.

    The kinetics give delta_phi = phi_s - phi_e in each volume. From one volume to the next, it must
    change as Ohm's law in the solid and in the electrolyte says::

        step of delta_phi = step of phi_s - step of phi_e
    """
    mismatch = ca.diff(delta_phi) - phi_s_steps + phi_e_steps
    # The mismatches add up from the middle of the electrode to either edge.
    return mismatch * delta_phi.numel() / (2 * LARGE_VOLTAGE)


def collector_potential(side: str, phi_s: ca.SX, phi_s_steps: ca.SX) -> ca.SX:
    """Return phi_s at the current collector in V, counted from the volume next to the separator."""
    if side == "negative":
        return phi_s[-1] - ca.sum1(phi_s_steps[:-1])
    return phi_s[0] + ca.sum1(phi_s_steps[1:])


def plating_potential(delta_phi: ca.SX, widths: Array) -> ca.SX:
    """Return the negative electrode's phi_s - phi_e, extrapolated to the separator, in V.

    Lithium can plate where this is below zero.
    """
    if delta_phi.numel() == 1:
        return delta_phi
    last_step = delta_phi[-1] - delta_phi[-2]
    return delta_phi[-1] + last_step * float(widths[-1] / (widths[-1] + widths[-2]))
