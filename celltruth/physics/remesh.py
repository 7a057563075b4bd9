"""The mesh that an impedance spectrum needs, and the interpolation of states onto another mesh."""

import math

import numpy as np

from celltruth.cells.curve import property_value
from celltruth.cells.parameters import SIDES, CellParameters
from celltruth.core.arrays import Array
from celltruth.physics.mesh import Mesh, layer_slices

# The meshes for spectra are few, so that most cells and frequencies share one compilation.
_IMPEDANCE_MESHES = [
    Mesh(volumes, 6, volumes, 24, electrode_grading=grading, particle_grading=100)
    for volumes, grading in [(24, 10), (32, 40), (48, 400), (64, 4000)]
]
# The penetration depth must be this many times the width of the volume at an electrode's face.
_VOLUMES_PER_DEPTH = 4


def impedance_mesh(cell: CellParameters, highest_frequency: float) -> Mesh:
    """Return the coarsest mesh that resolves a frequency in Hz, or else the finest.

    A fast current passes into the double layer within a short depth, so the volumes grow thinner
    toward the electrodes' faces.
    """
    depth = min(_relative_penetration_depth(cell, side, highest_frequency) for side in SIDES)
    for mesh in _IMPEDANCE_MESHES:
        if mesh.width_fractions("negative")[0] < depth / _VOLUMES_PER_DEPTH:
            return mesh
    return _IMPEDANCE_MESHES[-1]


def _relative_penetration_depth(cell: CellParameters, side: str, frequency: float) -> float:
    """Return how far a sine current reaches into an electrode, divided by its thickness.

    depth = 1 / sqrt(omega a_s C_dl (1 / kappa + 1 / sigma))
    """
    electrode = cell.electrodes[side]
    electrolyte = cell.electrolyte
    if not (electrolyte and electrode.transport_efficiency and electrode.conductivity):
        return math.inf
    bulk_conductivity = property_value(
        electrolyte.conductivity, c=electrolyte.concentration, T=cell.reference_temperature
    )
    kappa = float(bulk_conductivity) * electrode.transport_efficiency
    resistivity = 1 / kappa + 1 / electrode.conductivity
    a_s = sum(3 * phase.volume_fraction / phase.radius for phase in electrode.phases)
    omega = 2 * math.pi * frequency
    depth = 1 / math.sqrt(omega * a_s * electrode.double_layer_capacitance * resistivity)
    return depth / electrode.thickness


def across_layer(values: Array, layer: str, old: Mesh, new: Mesh) -> Array:
    """Return the values in one layer's volumes, interpolated from the old mesh onto the new."""
    return np.interp(_centres(new, layer), _centres(old, layer), values)


def across_cell(values: Array, old: Mesh, new: Mesh) -> Array:
    """Return the values in all volumes of the cell, interpolated layer by layer."""
    layers = layer_slices(old)
    return np.concatenate([across_layer(values[layers[name]], name, old, new) for name in layers])


def across_particles(values: Array, layer: str | None, old: Mesh, new: Mesh) -> Array:
    """Return the stoichiometries of one phase, interpolated along the radius and across a layer.

    ``layer`` is None where a single particle stands for the electrode.
    """
    old_particles = values.reshape(-1, old.particle)
    particles = np.array([np.interp(new.radii(), old.radii(), x) for x in old_particles])
    if layer is not None:
        particles = np.column_stack([across_layer(node, layer, old, new) for node in particles.T])
    return particles.ravel()


def _centres(mesh: Mesh, layer: str) -> Array:
    widths = mesh.width_fractions(layer)
    return np.cumsum(widths) - widths / 2
