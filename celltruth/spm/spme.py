"""The single-particle model with electrolyte (SPMe).

It follows Marquis et al., J. Electrochem. Soc. 166 (2019) A3693. The reaction is even across each
electrode, so the current i_e in the electrolyte is known, and there are no algebraic unknowns. The
equations are numbered as in the list in ``p2d/model.py``.
"""

import casadi as ca
import numpy as np

from celltruth.physics.context import ModelContext
from celltruth.physics.electrode import PorousElectrode
from celltruth.physics.electrolyte import ElectrolyteTransport
from celltruth.physics.model import ARGUMENTS_DOC, Electrochemical
from celltruth.physics.terminals import connect

# A run ends when a volume's concentration has fallen to this fraction of that at rest.
DEPLETED_FRACTION = 1e-6


class SPMe(Electrochemical):
    __doc__ = f"""The single-particle model with an electrolyte, under an even reaction.
    {ARGUMENTS_DOC}"""

    @staticmethod
    def write(context: ModelContext) -> None:
        mesh = context.options.mesh
        electrolyte = ElectrolyteTransport(context, DEPLETED_FRACTION)

        # Eqs. 3 and 4. The properties in eq. 4 are taken at the mean concentration.
        i_e = even_electrolyte_current(context)
        electrolyte.conserve_mass(i_e)
        mean_c_e = ca.dot(electrolyte.widths, electrolyte.c_e) / ca.sum1(electrolyte.widths)
        phi_e = electrolyte.potential(electrolyte.potential_steps(i_e, mean_c_e))

        # Eqs. 1, 2 and 5, as means across each electrode.
        electrodes = {}
        collector_potentials = {}
        for side, current in ("negative", context.current), ("positive", -context.current):
            volumes = electrolyte.layers[side]
            weights = mesh.width_fractions(side)
            electrode = PorousElectrode(context, side, current, electrolyte.c_e[volumes].T, weights)
            mean_phi_s = ca.dot(weights, phi_e[volumes]) + electrode.potential
            collector_potentials[side] = mean_phi_s + mean_solid_drop(context, side, current)
            electrodes[side] = electrode

        phi_e_at_separator = phi_e[mesh.negative - 1]
        plating_potential = collector_potentials["negative"] - phi_e_at_separator
        context.dae.details["electrolyte_potential"] = phi_e
        context.dae.outputs["plating_potential"] = plating_potential
        connect(context, electrodes, collector_potentials)


def even_electrolyte_current(context: ModelContext) -> ca.SX:
    """Return i_e in A at each face between two volumes. It is linear across each electrode."""
    mesh = context.options.mesh
    in_negative = mesh.width_fractions("negative")
    in_separator = np.zeros(mesh.separator)
    in_positive = -mesh.width_fractions("positive")
    reaction_fractions = np.concatenate([in_negative, in_separator, in_positive])
    return context.current * ca.DM(np.cumsum(reaction_fractions)[:-1])


def mean_solid_drop(context: ModelContext, side: str, current: ca.SX) -> ca.SX:
    """Return phi_s at the current collector minus its mean in the electrode, in V.

    Under an even reaction, eq. 1 gives I L / (3 sigma A), for the thickness L and the area A.
    """
    electrode = context.cell.electrodes[side]
    assert electrode.conductivity is not None
    return electrode.thickness / (3 * electrode.conductivity * context.cell.area) * current
