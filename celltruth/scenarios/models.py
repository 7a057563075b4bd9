"""The choice of a model and its options, with the keys that both TOML formats have for them."""

from dataclasses import dataclass
from functools import partial
from typing import Self

from celltruth.cells.cell import Cell
from celltruth.core.toml_file import Check, TomlTable, boolean, one_of
from celltruth.core.units import number
from celltruth.lab.catalog import MODELS
from celltruth.physics.mesh import Mesh
from celltruth.physics.model import Electrochemical

# A key that is added here, with a field below, works in suites and in data sets.
OPTION_KEYS: dict[str, Check] = {
    "thermal": boolean,
    "double_layer": boolean,
    "sei": boolean,
    "refine": partial(number, low=0.5, high=10),
}
model_name = partial(one_of, choices=MODELS)


@dataclass(frozen=True)
class ModelChoice:
    """An electrochemical model, apart from its cell.

    Attributes:
        name: ``p2d``, ``spme`` or ``spm``.
        thermal: Whether the cell warms itself.
        double_layer: Whether the particles' surface has a capacitance.
        sei: Whether a solid electrolyte interphase (SEI) grows on the negative electrode.
        refine: How many times finer the mesh is than the default one.
    """

    name: str = "p2d"
    thermal: bool = False
    double_layer: bool = False
    sei: bool = False
    refine: float = 1.0

    @classmethod
    def from_keys(cls, name: str, keys: TomlTable) -> Self:
        """Return the named model, with those of the ``OPTION_KEYS`` that ``keys`` holds."""
        options = {key: check(key, keys[key]) for key, check in OPTION_KEYS.items() if key in keys}
        return cls(model_name("model", name), **options)

    def build(self, cell: Cell) -> Electrochemical:
        """Return this model of a cell."""
        return MODELS[self.name](
            cell,
            thermal=self.thermal,
            double_layer=self.double_layer,
            sei=self.sei,
            mesh=Mesh().refined(self.refine),
        )

    @property
    def extras(self) -> list[str]:
        """A word for each option beside ``thermal`` that is not at its default."""
        words = []
        if self.double_layer:
            words.append("double-layer")
        if self.sei:
            words.append("sei")
        if self.refine != 1:
            words.append(f"refine-{self.refine:g}")
        return words

    def __str__(self) -> str:
        description = f"{'thermal' if self.thermal else 'isothermal'} {self.name}"
        return ", ".join([description, *self.extras])
