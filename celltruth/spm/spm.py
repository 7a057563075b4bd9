"""The single-particle model with both electrodes, as in Dey, Ayalew and Pisu 2015."""

from celltruth.cells.parts import REFERENCE_SALT
from celltruth.physics.electrode import Electrode, Setting
from celltruth.physics.model import Electrochemical
from celltruth.physics.terminals import connect


class SPM(Electrochemical):
    __doc__ = f"One particle for each electrode, in an electrolyte that stays at rest.\n\n{Electrochemical.__doc__}"

    has_electrolyte = False

    @staticmethod
    def write(setting: Setting) -> None:
        electrolyte = setting.cell.electrolyte
        salt = electrolyte.concentration if electrolyte else REFERENCE_SALT
        electrodes = {
            "negative": Electrode(setting, "negative", [1], setting.current, salt),
            "positive": Electrode(setting, "positive", [1], -setting.current, salt),
        }
        setting.dae.outputs["plating_potential"] = electrodes["negative"].potential
        connect(
            setting,
            electrodes,
            {side: electrode.potential for side, electrode in electrodes.items()},
        )
