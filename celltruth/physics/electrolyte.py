"""Salt and charge in the electrolyte (Li 2016, eqs. 3 and 4), on finite volumes across the cell.

Currents are in A for the whole cell, at the faces between volumes, and positive toward the positive electrode.
"""

from typing import Any

import casadi as ca
import numpy as np

from celltruth.cells.curve import evaluate
from celltruth.compiler.expressions import stack
from celltruth.core.units import FARADAY
from celltruth.physics.electrode import Setting
from celltruth.physics.kinetics import arrhenius, thermal_voltage

LAYERS = ("negative", "separator", "positive")


class Electrolyte:
    """``salt`` holds each volume's concentration in mol/m³, and ``spans`` the volumes of each layer.

    A run ends where a volume's salt falls to ``depleted`` times that at rest.
    """

    def __init__(self, setting: Setting, depleted: float) -> None:
        assert setting.cell.electrolyte
        self.setting, self.parameters = setting, setting.cell.electrolyte
        cell, mesh, dae = setting.cell, setting.options.mesh, setting.dae
        layers = [(getattr(cell, name), ca.DM(mesh.shares(name))) for name in LAYERS]
        edges = np.cumsum([0, mesh.negative, mesh.separator, mesh.positive]).tolist()
        self.spans = {name: slice(edges[k], edges[k + 1]) for k, name in enumerate(LAYERS)}
        self.widths = stack(layer.thickness * shares for layer, shares in layers)
        self.pores = cell.area * stack(
            layer.porosity * layer.thickness * shares for layer, shares in layers
        )
        halves = stack(
            layer.thickness / (2 * layer.transport_efficiency * cell.area) * s
            for layer, s in layers
        )
        self.paths = (
            halves[:-1] + halves[1:]
        )  # length over area between neighbouring centres, in 1/m
        self.salt = dae.state("electrolyte.concentration", edges[-1], bounds=(0, ca.inf))
        self.face_salt = (self.salt[:-1] + self.salt[1:]) / 2

        lowest = ca.mmin(self.salt)
        dae.outputs["lowest_salt_concentration"] = lowest
        in_use = ca.fabs(setting.current) / cell.nominal_capacity
        dae.limits["electrolyte depleted"] = ca.fmax(
            lowest / (depleted * self.parameters.concentration) - 1, 1e-6 - in_use
        )
        dae.details["position"] = ca.cumsum(self.widths) - self.widths / 2
        dae.details["width"] = self.widths
        dae.details["salt_concentration"] = self.salt

    def transport(self, currents: ca.SX) -> None:
        """Eq. 3. Migration sits inside the face flux, so a varying transference number conserves salt."""
        centres, faces = (
            self._property("diffusivity", salt, activated=True)
            for salt in (self.salt, self.face_salt)
        )
        centres = centres * ca.SX.ones(self.salt.shape)
        diffusivity = (
            centres[:-1] + 4 * faces + centres[1:]
        ) / 6  # Its mean between the centres, by Simpson's rule.
        anion_share = 1 - self._property("transference_number", self.face_salt)
        anions = (
            diffusivity * (self.salt[:-1] - self.salt[1:]) / self.paths
            - anion_share / FARADAY * currents
        )
        rates = (ca.vertcat(0, anions) - ca.vertcat(anions, 0)) / self.pores
        self.setting.dae.evolve("electrolyte.concentration", rates, scale=2 * self.salt)

    def potential_steps(self, currents: ca.SX, salt: ca.SX) -> ca.SX:
        """Eq. 4: how far the potential rises across each face, in V, with the properties taken at ``salt``."""
        anion_share = 1 - self._property("transference_number", salt)
        slope = (
            2
            * thermal_voltage(self.setting.temperature)
            * (anion_share * self._property("thermodynamic_factor", salt))
        )
        conductivity = self._property("conductivity", salt, activated=True)
        return slope * ca.diff(ca.log(self.salt)) - self.paths * currents / conductivity

    def potentials(self, steps: ca.SX) -> ca.SX:
        """Of each volume, over that in the middle of the separator, where a reference electrode would sit."""
        span = self.spans["separator"]
        left, right = (span.start + span.stop - 1) // 2, (span.start + span.stop) // 2
        half = steps[left] / 2 if right > left else 0
        before = -half - ca.cumsum(ca.vertcat(0, steps[:left][::-1]))[::-1]
        after = half + ca.cumsum(ca.vertcat(0, steps[right:]))
        return ca.vertcat(before, after if right > left else after[1:])

    def _property(self, name: str, salt: ca.SX, activated: bool = False) -> Any:
        cell, temperature = self.setting.cell, self.setting.temperature
        value = evaluate(getattr(self.parameters, name), c=salt, T=temperature)
        if activated:
            return (
                arrhenius(cell, getattr(self.parameters, f"{name}_activation_energy"), temperature)
                * value
            )
        return value
