"""The single-particle model with electrolyte, of Marquis et al., J. Electrochem. Soc. 166 (2019) A3693."""

import casadi as ca
import numpy as np

from celltruth.physics.electrode import Electrode, Setting
from celltruth.physics.electrolyte import Electrolyte
from celltruth.physics.model import Electrochemical
from celltruth.physics.terminals import connect


class SPMe(Electrochemical):
    __doc__ = f"One particle for each electrode, whose even reaction moves the salt.\n\n{Electrochemical.__doc__}"

    @staticmethod
    def write(setting: Setting) -> None:
        cell, mesh, current = setting.cell, setting.options.mesh, setting.current
        electrolyte = Electrolyte(setting, depleted=1e-6)
        reaction = np.concatenate(
            [mesh.shares("negative"), np.zeros(mesh.separator), -mesh.shares("positive")]
        )
        ionic = current * ca.DM(np.cumsum(reaction)[:-1])
        electrolyte.transport(ionic)
        mean_salt = ca.dot(electrolyte.widths, electrolyte.salt) / ca.sum1(electrolyte.widths)
        liquid = electrolyte.potentials(electrolyte.potential_steps(ionic, mean_salt))

        electrodes, collectors = {}, {}
        for side, released in ("negative", current), ("positive", -current):
            span, shares, layer = electrolyte.spans[side], mesh.shares(side), getattr(cell, side)
            electrodes[side] = Electrode(
                setting, side, [1], released, electrolyte.salt[span].T, shares
            )
            solid_drop = layer.thickness / (3 * layer.conductivity * cell.area) * released
            collectors[side] = (
                ca.dot(shares, liquid[span]) + electrodes[side].potential + solid_drop
            )

        setting.dae.details["electrolyte_potential"] = liquid
        setting.dae.outputs["plating_potential"] = (
            collectors["negative"] - liquid[mesh.negative - 1]
        )
        connect(setting, electrodes, collectors)
