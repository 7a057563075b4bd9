"""The pseudo-two-dimensional model of Doyle, Fuller and Newman, as in Li 2016, eqs. 1 to 5.

The algebraic unknowns are the electrolyte's currents at the faces inside each electrode. A volume's reaction is
their difference, its overpotential is explicit, and the potentials are sums; so charge and lithium are conserved by
construction. Eqs. 2 to 5 are in ``physics``; eq. 1 and the coupling are here.
"""

import casadi as ca
import numpy as np

from celltruth.physics.electrode import LARGE_VOLTAGE, Electrode, Setting
from celltruth.physics.electrolyte import Electrolyte
from celltruth.physics.model import Electrochemical
from celltruth.physics.terminals import connect

# Of the salt's logarithm between neighbouring volumes. Beyond it, voltages were over 5 mV off those on a finer mesh.
RESOLVED_SALT_STEP = 1.25


class P2D(Electrochemical):
    __doc__ = f"Porous electrodes with a particle in each volume.\n\n{Electrochemical.__doc__}"

    @staticmethod
    def write(setting: Setting) -> None:
        dae, mesh = setting.dae, setting.options.mesh
        electrolyte = Electrolyte(
            setting, depleted=1e-15
        )  # Other volumes take over from a dry one.
        faces = {side: _face_currents(setting, side) for side in ("negative", "positive")}
        ionic = ca.vertcat(
            faces["negative"][1:],
            ca.repmat(setting.current, mesh.separator - 1),
            faces["positive"][:-1],
        )
        electrolyte.transport(ionic)
        liquid_steps = electrolyte.potential_steps(ionic, electrolyte.face_salt)
        liquid = electrolyte.potentials(liquid_steps)

        electrodes, collectors = {}, {}
        for side, currents in faces.items():
            span = electrolyte.spans[side]
            electrodes[side] = electrode = Electrode(
                setting, side, mesh.shares(side), ca.diff(currents), electrolyte.salt[span]
            )
            solid_steps = _solid_steps(setting, side, currents)
            if (count := span.stop - span.start) > 1:
                loops = (
                    ca.diff(electrode.potential)
                    - solid_steps[1:-1]
                    + liquid_steps[span.start : span.stop - 1]
                )
                dae.constrain(f"{side}.uneven_current", loops * count / (2 * LARGE_VOLTAGE))
            solid = liquid[span] + electrode.potential
            if side == "negative":
                collectors[side] = solid[-1] - ca.sum1(solid_steps[:-1])
            else:
                collectors[side] = solid[0] + ca.sum1(solid_steps[1:])
            dae.details[f"{side}_solid_potential"] = solid
            dae.details[f"{side}_current_density"] = ca.diff(currents) / electrode.area

        dae.details["electrolyte_potential"] = liquid
        dae.outputs["plating_potential"] = _at_separator(electrodes["negative"])
        connect(setting, electrodes, collectors)
        salt_strain = ca.mmax(ca.fabs(ca.diff(ca.log(electrolyte.salt)))) / RESOLVED_SALT_STEP
        dae.outputs["mesh_strain"] = ca.fmax(dae.outputs["mesh_strain"], salt_strain)


def _face_currents(setting: Setting, side: str) -> ca.SX:
    """In the electrolyte, at all faces of an electrode. The unknown is how far they are from an even reaction."""
    shares = setting.options.mesh.shares(side)
    passed = np.cumsum(shares[:-1])
    even = ca.DM([0, *passed, 1] if side == "negative" else [1, *(1 - passed), 0]) * setting.current
    return (
        even + ca.vertcat(0, setting.dae.algebraic(f"{side}.uneven_current", passed.size), 0)
        if passed.size
        else even
    )


def _solid_steps(setting: Setting, side: str, ionic: ca.SX) -> ca.SX:
    """Eq. 1: how far the solid's potential rises across each face, from one centre or edge to the next."""
    electrode, halves = getattr(setting.cell, side), setting.options.mesh.shares(side) / 2
    resistance = electrode.thickness / (electrode.conductivity * setting.cell.area)
    return (
        -resistance * ca.DM(np.append(halves, 0) + np.append(0, halves)) * (setting.current - ionic)
    )


def _at_separator(negative: Electrode) -> ca.SX:
    """The solid's potential over the electrolyte's, extended to the separator: lithium plates where it is below 0."""
    potential, shares = negative.potential, negative.shares
    if potential.numel() == 1:
        return potential
    return potential[-1] + (potential[-1] - potential[-2]) * shares[-1] / (shares[-1] + shares[-2])
