"""What P2D, SPMe and SPM share as models: a cell, options, and the state at rest."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.balance import Balance
from celltruth.cells.cell import Cell
from celltruth.cells.curve import evaluate
from celltruth.cells.load import load_cell
from celltruth.cells.parts import Ageing
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import ZERO_CELSIUS
from celltruth.model import Model
from celltruth.physics.electrode import NANOMETRE, Options, Setting, phase_names
from celltruth.physics.kinetics import open_circuit
from celltruth.physics.mesh import Mesh
from celltruth.physics.remesh import impedance_mesh, remeshed
from celltruth.physics.window import window_at_rest, window_parameters
from celltruth.solver.dae import DAE

DRY = 0.01  # of the salt at rest
_TRANSPORT = ("porosity", "transport_efficiency", "conductivity")


class Electrochemical(Model):
    """A cell's physics, with options.

    Args:
        cell: A ``Cell``, or anything that ``load_cell`` takes.
        thermal: Let the cell warm itself. Otherwise it has the ambient temperature.
        double_layer: Include the capacitance of the particles' surface.
        sei: Let a film grow on the negative electrode.
        mesh: A ``Mesh``, or its counts as a tuple or a mapping.

    Raises:
        InputError: The cell lacks data that the model needs.
    """

    has_electrolyte: ClassVar[bool] = True

    def __init__(
        self,
        cell: Any,
        *,
        thermal: bool = False,
        double_layer: bool = False,
        sei: bool = False,
        mesh: Any = None,
    ) -> None:
        self._cell = load_cell(cell)
        self._options = Options(_as_mesh(mesh), bool(thermal), bool(double_layer), bool(sei))
        self._check_data()

    @staticmethod
    @abstractmethod
    def write(setting: Setting) -> None:
        """Add the model's equations to ``setting.dae``."""

    @property
    def cell(self) -> Cell:
        return self._cell

    @property
    def options(self) -> Options:
        return self._options

    @property
    def mesh(self) -> Mesh:
        return self._options.mesh

    def replace(self, **changes: Any) -> Self:
        """The same kind of model with another ``cell`` or other options."""
        arguments = {"cell": self.cell, **vars(self.options), **changes}
        moving_window = arguments.pop("moving_window")
        changed = type(self)(**arguments)
        changed._options = dataclasses.replace(changed.options, moving_window=moving_window)
        return changed

    def with_moving_window(self) -> Self:
        """Return a variant whose DAE solves the SOC window as algebraic unknowns.

        Its outputs ``soc``, ``capacity`` and ``soh`` follow the present lithium and active
        material, whatever changed them.
        """
        return self.replace(moving_window=True)

    @property
    def window_parameters(self) -> tuple[str, ...]:
        """The names of the parameters on which the SOC window depends.

        The initial stoichiometries and ``ageing.lithium_loss`` are among them, but they act only
        through ``at_rest``: in the DAE, the lithium inventory follows from the states.
        """
        return window_parameters(self.cell)

    @property
    def particle_states(self) -> dict[str, tuple[str, ...]]:
        return {
            side: tuple(f"{prefix}stoichiometry" for prefix in phase_names(self.cell, side))
            for side in self.cell.electrodes
        }

    @property
    def cycle_outputs(self) -> tuple[str, ...]:
        ageing_outputs = ("sei_thickness", "sei_lithium") if self.options.sei else ()
        return super().cycle_outputs + ageing_outputs

    @functools.cached_property
    def dae(self) -> DAE:
        outline = self.cell.map_numbers(lambda name, value: 0.0)
        vars(outline).update(name="", temperature_range=None)
        return _written(type(self), outline, self.options)

    @property
    def parameters(self) -> dict[str, float]:
        return self.cell.parameters

    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        return self.replace(cell=self.cell.replace(changes))

    def parameter_vector(self) -> Array:
        return self._parameter_vector.copy()

    @functools.cached_property
    def _parameter_vector(self) -> Array:
        balance = self.cell.balance
        new = balance if self.cell.ageing == Ageing() else Balance(self.cell, new=True)
        window = {
            "window.empty": balance.empty,
            "window.full": balance.full,
            "window.new_capacity": new.capacity,
        }
        values = self.parameters | window
        return np.array([values[name] for name in self.dae.parameters])

    def at_rest(self, soc: float, temperature: float) -> dict[str, ArrayLike]:
        cell = self.cell
        values: dict[str, Any] = {
            "temperature": temperature,
            "electrolyte.concentration": cell.electrolyte and cell.electrolyte.concentration,
            "negative.sei_thickness_nm": cell.sei.initial_thickness / NANOMETRE,
            **window_at_rest(cell.balance),
        }
        for side, stoichiometries in cell.balance.stoichiometries(soc).items():
            phases = cell.electrodes[side].phases
            for name, phase, x in zip(
                phase_names(cell, side), phases, stoichiometries, strict=True
            ):
                values |= {f"{name}stoichiometry": x, f"{name}hysteresis": phase.initial_hysteresis}
            if self.options.double_layer:
                phase, x = phases[0], stoichiometries[0]
                gap = phase.initial_hysteresis * evaluate(phase.hysteresis or 0.0, x=x)
                values[f"{side}.double_layer_potential"] = (
                    open_circuit(cell, phase, x, temperature) + gap
                )
        slices = self.dae.slices
        return {name: value for name, value in values.items() if name in slices}

    def for_impedance(self, highest_frequency: float) -> Self:
        """With the double layer, and a mesh that suits the frequency unless one was chosen."""
        mesh = impedance_mesh(self.cell, highest_frequency) if self.mesh == Mesh() else self.mesh
        return self.replace(double_layer=True, mesh=mesh)

    def carried_over(self, source: Self, unknowns: Mapping[str, Array]) -> dict[str, Array]:
        return remeshed(unknowns, source.mesh, self.mesh, self.dae.slices)

    def ocv(self, soc: ArrayLike) -> Any:
        return self.cell.ocv(soc)

    @property
    def capacity(self) -> float:
        return self.cell.capacity

    @property
    def nominal_capacity(self) -> float:
        return self.cell.nominal_capacity

    @property
    def cut_offs(self) -> tuple[float, float]:
        return self.cell.lower_cut_off, self.cell.upper_cut_off

    @property
    def ambient_temperature(self) -> float:
        return self.cell.ambient_temperature

    def caveats(self, columns: Mapping[str, Array]) -> list[str]:
        found = []
        if columns["mesh_strain"].max() > 1:
            found.append(
                "The run outgrew its mesh, so it may be off by tens of mV and a few percent in time. "
                "Compare it with a finer one, such as Mesh().refined(3)."
            )
        low, high = self.cell.temperature_range or (0, np.inf)
        if columns["temperature"].min() < low - 0.5 or columns["temperature"].max() > high + 0.5:
            span = f"{low - ZERO_CELSIUS:.0f} to {high - ZERO_CELSIUS:.0f} °C"
            found.append(
                f"The run left the range of {span} for which the parameters of {self.cell.name} hold."
            )
        return found

    def limiting_cause(self, reading: Callable[[str], float]) -> str:
        salt = self.cell.electrolyte
        if (
            salt
            and self.has_electrolyte
            and reading("lowest_salt_concentration") < DRY * salt.concentration
        ):
            return "electrolyte depleted"
        for side in self.cell.electrodes:
            if not 1e-3 < (x := reading(f"{side}_surface_stoichiometry")) < 1 - 1e-3:
                return f"{side} surface {'empty' if x < 0.5 else 'full'}"
        return ""

    def _check_data(self) -> None:
        cell, missing = self.cell, []
        if self.has_electrolyte:
            missing += [
                name for name in ("electrolyte", "separator") if getattr(cell, name) is None
            ]
            for side, electrode in cell.electrodes.items():
                missing += [
                    f"{side}.{name}" for name in _TRANSPORT if getattr(electrode, name) is None
                ]
        if missing:
            raise InputError(
                f"{type(self).__name__} needs what {cell.name} lacks: {', '.join(missing)}. Use the SPM."
            )
        if self.options.thermal and cell.thermal is None:
            raise InputError(
                f"thermal=True needs a heat capacity and a cooling, which {cell.name} lacks. "
                "Give them with cell.replace(thermal=Thermal(heat_capacity=..., cooling=...))."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"_cell": self._cell, "_options": self._options}

    def __repr__(self) -> str:
        chosen = "".join(
            f", {name}=True" for name, value in asdict(self.options).items() if value is True
        )
        return f"{type(self).__name__}({self.cell.name!r}{chosen}{'' if self.mesh == Mesh() else f', mesh={self.mesh}'})"


@functools.lru_cache(maxsize=32)
def _written(kind: type[Electrochemical], outline: Cell, options: Options) -> DAE:
    """The DAE for all cells of one outline: every number is a parameter, so changing one compiles nothing."""
    dae = DAE()
    cell = outline.map_numbers(lambda name, _: dae.parameter(name))
    current, ambient = dae.input("current"), dae.input("ambient")
    kind.write(
        Setting(
            dae, cell, options, current, dae.state("temperature") if options.thermal else ambient
        )
    )
    return dae


def _as_mesh(mesh: Any) -> Mesh:
    try:
        if mesh is None or isinstance(mesh, Mesh):
            return mesh or Mesh()
        return Mesh(**mesh) if isinstance(mesh, Mapping) else Mesh(*mesh)
    except TypeError:
        raise InputError(
            f"mesh must be a Mesh(negative, separator, positive, particle), not {mesh!r:.80}."
        ) from None
