"""An electrode's particles and all that happens at their surface, volume by volume.

Currents are in A for a whole volume, positive where they pass from the solid to the electrolyte.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from celltruth.cells.balance import sites
from celltruth.cells.cell import Cell, phase_prefixes
from celltruth.cells.curve import evaluate
from celltruth.core.units import FARADAY
from celltruth.physics import kinetics
from celltruth.physics.kinetics import LARGE_VOLTAGE
from celltruth.physics.mesh import Mesh
from celltruth.physics.particle import Particles
from celltruth.solver.dae import DAE

NANOMETRE = 1e-9


@dataclass(frozen=True)
class Options:
    mesh: Mesh
    thermal: bool
    double_layer: bool
    sei: bool
    moving_window: bool = False


@dataclass(frozen=True, eq=False)
class Setting:
    """What all parts of a model are written against: its DAE, a cell of symbols, and the shared variables."""

    dae: DAE
    cell: Cell
    options: Options
    current: ca.SX
    temperature: ca.SX


def phase_names(cell: Cell, side: str) -> list[str]:
    """What the names of each phase's unknowns start with."""
    return phase_prefixes(f"{side}.", getattr(cell, side).phases)


class Electrode:
    """The reaction in volumes that hold ``shares`` of an electrode and pass ``currents``.

    ``salt`` has a row for each volume. Where one particle stands for the whole electrode, its row samples the
    electrolyte, and the overpotential is the mean by ``salt_weights``.

    Attributes:
        potential: Of the solid over the electrolyte in each volume, in V.
        stored_power: What the currents put into the materials and the double layer, and so not into heat, in W.
    """

    def __init__(
        self,
        setting: Setting,
        side: str,
        shares: Any,
        currents: ca.SX,
        salt: Any,
        salt_weights: Any = 1,
    ):
        self.setting, self.side, self.shares = setting, side, ca.DM(shares)
        self.salt, self.salt_weights = ca.SX(salt), ca.DM(salt_weights)
        dae, cell, options = setting.dae, setting.cell, setting.options
        self.parameters = getattr(cell, side)
        self.sites = sites(cell, side)
        self.names = phase_names(cell, side)
        self.particles = [
            Particles(dae, f"{name}stoichiometry", cell, phase, options.mesh, self.shares.numel())
            for name, phase in zip(self.names, self.parameters.phases, strict=True)
        ]
        self.areas = [
            3 * moles / (phase.max_concentration * phase.radius) * self.shares
            for moles, phase in zip(self.sites, self.parameters.phases, strict=True)
        ]
        self.area = sum(self.areas)
        self.stored_power = ca.SX(0)
        self.film = self.parameters.film_resistance

        faradaic = self._unknown("faradaic_current") if options.double_layer else currents
        grows = options.sei and side == "negative"
        side_current = self._unknown("sei_current") if grows else 0
        potential = self._blend(faradaic - side_current)
        if grows:
            self._grow_sei(side_current, potential)
        if options.double_layer:
            potential = self._charge_double_layer(currents - faradaic, potential)
        self.potential = potential + self.film / self.area * currents

    @property
    def lithium(self) -> ca.SX:
        """mol."""
        return self.total([particles.bulk for particles in self.particles])

    def total(self, stoichiometries: list[ca.SX]) -> ca.SX:
        """The moles that the electrode would hold with these stoichiometries of each phase in each volume."""
        return sum(
            moles * ca.dot(self.shares, x)
            for moles, x in zip(self.sites, stoichiometries, strict=True)
        )

    def _unknown(self, name: str) -> ca.SX:
        return self.setting.dae.algebraic(f"{self.side}.{name}", self.shares.numel())

    def _blend(self, currents: ca.SX) -> ca.SX:
        """Share the currents among the phases, so that all have the potential that is returned."""
        dae = self.setting.dae
        others = {
            index: currents * (self.areas[index] / self.area)
            + dae.algebraic(f"{name}extra_current", currents.numel())
            for index, name in enumerate(self.names)
            if index
        }
        potential = self._intercalate(0, currents - sum(others.values()))
        for index, share in others.items():
            mismatch = self._intercalate(index, share) - potential
            dae.constrain(f"{self.names[index]}extra_current", mismatch / LARGE_VOLTAGE)
        return potential

    def _intercalate(self, index: int, currents: ca.SX) -> ca.SX:
        """Pass currents through one phase, and return the potential that this takes."""
        dae, cell, temperature = self.setting.dae, self.setting.cell, self.setting.temperature
        particles = self.particles[index]
        phase, x = particles.phase, particles.surface
        emptying = currents / (FARADAY * self.sites[index] * self.shares)
        particles.diffuse(emptying, temperature)

        potential = kinetics.open_circuit(cell, phase, x, temperature)
        enthalpy = potential - temperature * evaluate(phase.entropic_coefficient, x=x)
        self.stored_power -= ca.dot(currents, enthalpy * ca.SX.ones(x.shape))
        if phase.hysteresis is not None:
            name = f"{self.names[index]}hysteresis"
            state = dae.state(name, x.numel(), bounds=(-1, 1))
            dae.evolve(name, kinetics.hysteresis_rate(phase, state, emptying), scale=5)
            potential = potential + state * evaluate(phase.hysteresis, x=x)
        density = currents / self.areas[index]
        samples = [
            kinetics.overpotential(cell, phase, density, x, c, temperature)
            for c in ca.horzsplit(self.salt)
        ]
        return potential + ca.horzcat(*samples) @ self.salt_weights

    def _grow_sei(self, currents: ca.SX, potential: ca.SX) -> None:
        dae, cell, sei = self.setting.dae, self.setting.cell, self.setting.cell.sei
        name = f"{self.side}.sei_thickness_nm"
        nanometres = dae.state(name, currents.numel(), bounds=(0, ca.inf))
        thickness = NANOMETRE * nanometres
        law = self.area * kinetics.sei_current_density(
            cell, sei, potential, thickness, self.setting.temperature
        )
        dae.constrain(
            f"{self.side}.sei_current", (currents - law) / (cell.nominal_capacity * self.shares)
        )
        metres_per_mole = sei.molar_volume / (sei.lithium_ratio * self.area)
        dae.evolve(
            name, -metres_per_mole / (FARADAY * NANOMETRE) * currents, scale=0.1 * nanometres + 0.1
        )
        self.film = self.film + sei.resistivity * thickness
        self.stored_power -= sei.potential * ca.sum1(currents)
        dae.outputs["sei_thickness"] = ca.dot(self.shares, thickness)
        dae.outputs["sei_lithium"] = ca.sum1((thickness - sei.initial_thickness) / metres_per_mole)

    def _charge_double_layer(self, currents: ca.SX, reaction_potential: ca.SX) -> ca.SX:
        """The capacitive term of Li 2016, eq. 5. It makes the potential a state."""
        dae, name = self.setting.dae, f"{self.side}.double_layer_potential"
        potential = dae.state(name, currents.numel())
        dae.evolve(
            name, currents / (self.parameters.double_layer_capacitance * self.area), scale=0.1
        )
        dae.constrain(
            f"{self.side}.faradaic_current", (reaction_potential - potential) / LARGE_VOLTAGE
        )
        self.stored_power -= ca.dot(currents, potential)
        self.setting.dae.outputs[f"{self.side}_double_layer_charge"] = ca.dot(
            self.parameters.double_layer_capacitance * self.area, potential
        )
        return potential
