"""How finely the cell and its particles are divided."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import number

# The layers of a cell, from the negative current collector to the positive one.
LAYERS = ("negative", "separator", "positive")

MAX_DIVISIONS = 400
_MIN_DIVISIONS = {"negative": 1, "separator": 1, "positive": 1, "particle": 3}
_MAX_GRADING = 1e8


@dataclass(frozen=True)
class Mesh:
    """The finite volumes across each layer of a cell, and the nodes along a particle's radius.

    Attributes:
        negative: The number of volumes in the negative electrode, from 1 to 400.
        separator: The number of volumes in the separator, from 1 to 400.
        positive: The number of volumes in the positive electrode, from 1 to 400.
        particle: The number of nodes from a particle's centre to its surface, from 3 to 400.
        electrode_grading: The width of an electrode's middle volume divided by that of the volumes
            at its two faces.
        particle_grading: The width of a particle's innermost shell divided by that of its
            outermost shell.

    Raises:
        InputError: A number is out of its range, or a grading is below 1.
    """

    negative: int = 10
    separator: int = 3
    positive: int = 10
    particle: int = 12
    electrode_grading: float = 1.0
    particle_grading: float = 29.0

    def __post_init__(self) -> None:
        for name, least in _MIN_DIVISIONS.items():
            count = number(f"mesh.{name}", getattr(self, name), least, MAX_DIVISIONS)
            if not count.is_integer():
                raise InputError(f"mesh.{name} must be a whole number, not {count:g}.")
            object.__setattr__(self, name, int(count))
        for name in "electrode_grading", "particle_grading":
            number(f"mesh.{name}", getattr(self, name), 1, _MAX_GRADING)

    def refined(self, factor: float) -> Self:
        """Return a mesh with more volumes and shells, and the same gradings.

        Args:
            factor: The number by which each count is multiplied.

        Raises:
            InputError: A count would leave its range.
        """
        shells = self.particle - 1
        return replace(
            self,
            negative=round(factor * self.negative),
            separator=round(factor * self.separator),
            positive=round(factor * self.positive),
            particle=round(factor * shells) + 1,
        )

    def width_fractions(self, layer: str) -> Array:
        """Return the width of each of a layer's volumes, divided by the layer's thickness."""
        index = np.arange(getattr(self, layer))
        volumes_from_face = np.minimum(index, index[::-1])
        depth = volumes_from_face / max(volumes_from_face.max(), 1)
        grading = 1.0 if layer == "separator" else self.electrode_grading
        widths = grading**depth
        return widths / widths.sum()

    def radii(self) -> Array:
        """Return the radius of each node divided by the particle's, from the centre outward."""
        shell_widths = np.geomspace(self.particle_grading, 1, self.particle - 1)
        radii = np.concatenate([[0], np.cumsum(shell_widths)])
        return radii / radii[-1]


def layer_slices(mesh: Mesh) -> dict[str, slice]:
    """Return where each layer lies in a column that has a row for every volume of the cell."""
    slices = {}
    start = 0
    for layer in LAYERS:
        stop = start + getattr(mesh, layer)
        slices[layer] = slice(start, stop)
        start = stop
    return slices


# A mesh, its arguments in order or by name, or None for the default.
MeshSource: TypeAlias = Mesh | Sequence[int] | Mapping[str, int] | None


def as_mesh(source: MeshSource) -> Mesh:
    """Return the mesh that a model's ``mesh`` argument stands for."""
    if source is None:
        return Mesh()
    if isinstance(source, Mesh):
        return source
    try:
        return Mesh(**source) if isinstance(source, Mapping) else Mesh(*source)
    except TypeError:
        raise InputError(
            f"mesh must be a Mesh(negative, separator, positive, particle), not {source!r:.80}."
        ) from None
