"""The mesh that impedance needs, and moving a state onto it."""

import math
from collections.abc import Mapping

import numpy as np

from celltruth.cells.cell import Cell
from celltruth.cells.curve import evaluate
from celltruth.core.arrays import Array
from celltruth.physics.electrolyte import LAYERS
from celltruth.physics.mesh import Mesh


def impedance_mesh(cell: Cell, highest_frequency: float) -> Mesh:
    """Graded toward the electrodes' faces, since a fast current passes into the double layer within a short depth.

    The choices are few, so that most cells and frequencies share a compilation.
    """
    depths = [_relative_depth(cell, side, highest_frequency) for side in cell.electrodes]
    for volumes, grading in (24, 10), (32, 40), (48, 400), (64, 4000):
        mesh = Mesh(volumes, 6, volumes, 24, electrode_grading=grading, particle_grading=100)
        if mesh.shares("negative")[0] < min(depths) / 4:
            break
    return mesh


def _relative_depth(cell: Cell, side: str, frequency: float) -> float:
    """How far the current reaches into an electrode, over its thickness."""
    electrode, electrolyte = cell.electrodes[side], cell.electrolyte
    if not (electrolyte and electrode.transport_efficiency and electrode.conductivity):
        return math.inf
    ionic = evaluate(
        electrolyte.conductivity, c=electrolyte.concentration, T=cell.reference_temperature
    )
    resistivity = 1 / (ionic * electrode.transport_efficiency) + 1 / electrode.conductivity
    capacitance = electrode.double_layer_capacitance * sum(
        3 * p.volume_fraction / p.radius for p in electrode.phases
    )
    return (2 * math.pi * frequency * capacitance * resistivity) ** -0.5 / electrode.thickness


def remeshed(
    unknowns: Mapping[str, Array], old: Mesh, new: Mesh, slices: Mapping[str, slice]
) -> dict[str, Array]:
    """The states on another mesh, by interpolation. Currents are left out, to be solved for."""
    if old == new:
        return dict(unknowns)
    moved = {}
    for name, values in unknowns.items():
        side = name.partition(".")[0]
        if name == "electrolyte.concentration":
            parts = np.split(values, np.cumsum([old.negative, old.separator]))
            moved[name] = np.concatenate(
                [_across(*pair, old, new) for pair in zip(parts, LAYERS, strict=True)]
            )
        elif name.endswith("stoichiometry"):
            particles = np.array(
                [np.interp(new.radii(), old.radii(), x) for x in values.reshape(-1, old.particle)]
            )
            single = slices[name].stop - slices[name].start == new.particle
            moved[name] = (
                particles if single else np.apply_along_axis(_across, 0, particles, side, old, new)
            ).ravel()
        elif name in slices and not name.endswith("current"):
            same = values.size == slices[name].stop - slices[name].start and (
                values.size == 1 or side not in LAYERS
            )
            moved[name] = values if same else _across(values, side, old, new)
    return moved


def _across(values: Array, layer: str, old: Mesh, new: Mesh) -> Array:
    new_centres, old_centres = (
        np.cumsum(mesh.shares(layer)) - mesh.shares(layer) / 2 for mesh in (new, old)
    )
    return np.interp(new_centres, old_centres, values)
