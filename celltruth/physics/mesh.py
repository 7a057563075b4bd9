"""How finely the cell and its particles are divided."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import number

MAX_DIVISIONS = 400


@dataclass(frozen=True)
class Mesh:
    """Finite volumes across each layer, and nodes along a particle's radius.

    Attributes:
        electrode_grading: How many times wider an electrode's widest volume is than those at its two faces.
        particle_grading: How many times wider the innermost shell is than the outermost.
    """

    negative: int = 10
    separator: int = 3
    positive: int = 10
    particle: int = 12
    electrode_grading: float = 1.0
    particle_grading: float = 29.0

    def __post_init__(self) -> None:
        for name, least in ("negative", 1), ("separator", 1), ("positive", 1), ("particle", 3):
            count = number(f"mesh.{name}", getattr(self, name), least, MAX_DIVISIONS)
            if not count.is_integer():
                raise InputError(f"mesh.{name} must be a whole number, not {count:g}.")
            object.__setattr__(self, name, int(count))
        for name in "electrode_grading", "particle_grading":
            number(f"mesh.{name}", getattr(self, name), 1, 1e8)

    def refined(self, factor: float) -> Self:
        """``factor`` times as many volumes and shells."""
        return replace(
            self,
            negative=round(factor * self.negative),
            separator=round(factor * self.separator),
            positive=round(factor * self.positive),
            particle=round(factor * (self.particle - 1)) + 1,
        )

    def shares(self, layer: str) -> Array:
        """Each volume's share of a layer's thickness."""
        count = getattr(self, layer)
        from_face = np.minimum(np.arange(count), np.arange(count)[::-1])
        widths = (1.0 if layer == "separator" else self.electrode_grading) ** (
            from_face / max(from_face.max(), 1)
        )
        return widths / widths.sum()

    def radii(self) -> Array:
        """Of the nodes over the particle's radius, from the centre to the surface."""
        nodes = np.concatenate(
            [[0], np.cumsum(np.geomspace(self.particle_grading, 1, self.particle - 1))]
        )
        return nodes / nodes[-1]
