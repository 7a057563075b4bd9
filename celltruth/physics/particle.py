"""Diffusion in spheres (Li 2016, eq. 2), on shells around nodes of which the last lies on the surface."""

import math
from typing import Any

import casadi as ca
import numpy as np

from celltruth.cells.cell import Cell
from celltruth.cells.curve import Curve
from celltruth.cells.parts import Phase
from celltruth.core.units import ROOM_TEMPERATURE
from celltruth.physics.kinetics import arrhenius
from celltruth.physics.mesh import Mesh
from celltruth.solver.dae import DAE


class Particles:
    """One sphere of a phase for each volume of an electrode. ``nodes`` has a column of stoichiometries for each."""

    def __init__(
        self, dae: DAE, name: str, cell: Cell, phase: Phase, mesh: Mesh, count: int
    ) -> None:
        self.dae, self.name, self.cell, self.phase = dae, name, cell, phase
        self.radii = mesh.radii()
        # The share of the sphere within each face: the mean of r³ over r² between its nodes. With it the parabola of a
        # steady current is exact on any mesh, in its flux and in its mean.
        self.enclosed = 0.4 * np.diff(self.radii**5) / np.diff(self.radii**2)
        self.volumes = np.diff(np.concatenate([[0], self.enclosed, [1]]))
        self.nodes = ca.reshape(
            dae.state(name, mesh.particle * count, bounds=(0, 1)), mesh.particle, count
        )
        self.surface = self.nodes[-1, :].T
        self.bulk = self.nodes.T @ self.volumes
        self.nonlinear = isinstance(phase.diffusivity, Curve) and "x" in phase.diffusivity.variables
        # The integrated flux of a varying diffusivity stays right across steps eight times as large.
        self.surface_step = (self.nodes[-1, :] - self.nodes[-2, :]) / (8 if self.nonlinear else 1)

    def diffuse(self, emptying: ca.SX, temperature: Any) -> None:
        """Give the nodes their rates, where each particle's mean stoichiometry falls at ``emptying`` per second."""
        phase, count = self.phase, self.nodes.size2()
        speed = (
            arrhenius(self.cell, phase.diffusivity_activation_energy, temperature) / phase.radius**2
        )
        drive = self.nodes[:-1, :] - self.nodes[1:, :]
        inner_scale = (
            math.inf
        )  # Where diffusion is linear, every error inside shows at the surface.
        if isinstance(phase.diffusivity, Curve) and self.nonlinear:
            inner_scale = 0.5
            drive = self._integrated(phase.diffusivity, temperature)
        else:
            speed = speed * (
                phase.diffusivity(T=temperature)
                if isinstance(phase.diffusivity, Curve)
                else phase.diffusivity
            )
        conductance = 6 * self.enclosed / np.diff(self.radii**2)
        # Multiplying out the coefficients first lets all particles share them.
        gained = ca.diag(speed * ca.DM(conductance / self.volumes[1:])) @ drive
        lost = ca.diag(speed * ca.DM(conductance / self.volumes[:-1])) @ drive
        rates = ca.vertcat(ca.SX.zeros(1, count), gained) - ca.vertcat(
            lost, emptying.T / self.volumes[-1]
        )
        # At the surface, the distance to full or empty must stay resolved.
        scales = ca.vertcat(
            ca.DM.ones(drive.shape) * inner_scale, (4 * self.surface * (1 - self.surface)).T
        )
        self.dae.evolve(self.name, ca.vec(rates), ca.vec(scales))

    def _integrated(self, diffusivity: Curve, temperature: Any) -> ca.SX:
        """From each node to the one inside it (Kirchhoff). A value at the face would miss peaks between the nodes."""
        potential = ca.reshape(diffusivity.integral(ca.vec(self.nodes)), self.nodes.shape)
        drive = potential[:-1, :] - potential[1:, :]
        if "T" not in diffusivity.variables:
            return drive
        x = ca.vec(self.nodes[:-1, :] + self.nodes[1:, :]) / 2
        return drive * ca.reshape(
            diffusivity(x=x, T=temperature) / diffusivity(x=x, T=ROOM_TEMPERATURE), drive.shape
        )
