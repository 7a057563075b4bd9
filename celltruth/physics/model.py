"""What P2D, SPMe and SPM share as models: a cell, options, parameters and the state at rest."""

import copy
import dataclasses
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.balance import Balance
from celltruth.cells.cell import Cell
from celltruth.cells.curve import property_value
from celltruth.cells.load import CellSource, load_cell
from celltruth.cells.parameters import SIDES, replace_named
from celltruth.cells.parts import Ageing
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, Note, unknown
from celltruth.core.units import switch
from celltruth.model import Model
from celltruth.physics import caveats, electrolyte, remesh, window
from celltruth.physics.ageing.coupling import (
    check_mechanisms,
    initial_states,
    mechanism_parameters,
)
from celltruth.physics.ageing.mechanism import Mechanism
from celltruth.physics.ageing.sei import SEIGrowth
from celltruth.physics.context import ModelContext, ModelOptions
from celltruth.physics.electrode import phase_names
from celltruth.physics.electrolyte_drop import ElectrolyteDrops, electrolyte_drops
from celltruth.physics.equations import ModelEquations, model_equations
from celltruth.physics.handover import ModelledCell, hand_over
from celltruth.physics.kinetics import open_circuit_potential
from celltruth.physics.mesh import Mesh, MeshSource, as_mesh
from celltruth.physics.terminals import surface_empty, surface_full
from celltruth.solver.dae import DAE

# The electrolyte counts as the cause of a voltage limit below this fraction of its concentration
# at rest, and a particle's surface within this distance of empty or full.
_NEARLY_DEPLETED = 0.01
_NEARLY_EMPTY = 1e-3

# These values of PyBaMM's options mean exactly on or off here.
_THERMAL_WORDS = {"lumped": True, "x-lumped": True, "isothermal": False}
_DOUBLE_LAYER_WORDS = {"differential": True, "algebraic": False}
_SEI_WORDS = {"ec reaction limited": True}

# The docstring of each public model ends with this.
ARGUMENTS_DOC = """
    Args:
        cell: A ``Cell``, or anything that ``load_cell`` takes.
        thermal: Whether the cell warms itself. Otherwise it has the ambient temperature.
        double_layer: Whether the particles' surface has a capacitance.
        sei: Whether a solid electrolyte interphase grows on the negative electrode.
        mesh: A ``Mesh``, or its counts as a tuple or a mapping. By default it is ``Mesh()``.

    Raises:
        InputError: The cell lacks data that the model needs, or an option cannot be used.
    """


class ModelArguments(TypedDict, total=False):
    """The arguments of an electrochemical model."""

    cell: CellSource
    thermal: bool
    double_layer: bool
    sei: bool
    mesh: MeshSource


class Electrochemical(Model):
    """The base of the models that are written from a cell's physics.

    A subclass gives ``write``, which says how the electrodes and the electrolyte are joined.

    Attributes:
        has_electrolyte: Whether the electrolyte's concentration is a state.
        has_single_particle: Whether one particle of each phase stands for a whole electrode.
            Otherwise each finite volume has its own.
    """

    has_electrolyte: ClassVar[bool] = True
    has_single_particle: ClassVar[bool] = True

    def __init__(
        self,
        cell: CellSource,
        *,
        thermal: bool = False,
        double_layer: bool = False,
        sei: bool = False,
        mesh: MeshSource = None,
    ) -> None:
        self._cell = load_cell(cell)
        self._options = ModelOptions(
            mesh=as_mesh(mesh),
            thermal=switch("thermal", thermal, _THERMAL_WORDS),
            double_layer=switch("double_layer", double_layer, _DOUBLE_LAYER_WORDS),
            mechanisms=(SEIGrowth(),) if switch("sei", sei, _SEI_WORDS) else (),
        )
        self._check_data()

    @staticmethod
    @abstractmethod
    def write(context: ModelContext) -> None:
        """Add the model's equations to ``context.dae``."""

    @property
    def cell(self) -> Cell:
        """The cell that is modelled."""
        return self._cell

    @property
    def options(self) -> ModelOptions:
        """The choices that decide which equations the model has."""
        return self._options

    @property
    def mesh(self) -> Mesh:
        """The finite volumes and the particles' nodes."""
        return self._options.mesh

    # Variants

    def replace(self, **changes: Unpack[ModelArguments]) -> Self:
        """Return the same kind of model with another cell or other options.

        Args:
            **changes: New values of ``cell``, ``thermal``, ``double_layer``, ``sei`` or ``mesh``.

        Raises:
            InputError: The cell lacks data that the model needs, or the mesh cannot be used.
        """
        changed = type(self)(**(self._arguments() | changes))
        mechanisms = changed.options.mechanisms + self._further_mechanisms()
        return changed._variant(mechanisms, self.options.moving_window)

    def with_parameters(self, changes: Mapping[str, object]) -> Self:
        remaining: dict[str, object] = dict(changes)
        known_names: list[str] = []
        mechanisms = tuple(
            replace_named(mechanism, f"{mechanism.name}.", remaining, known_names)
            for mechanism in self.options.mechanisms
        )
        # The cell would not suggest a mechanism's parameter for a misspelt one.
        own_prefixes = tuple(f"{mechanism.name}." for mechanism in self._further_mechanisms())
        for name in remaining:
            if str(name).startswith(own_prefixes) and name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
        changed = self.replace(cell=self.cell.replace(remaining))
        return changed._variant(mechanisms, self.options.moving_window)

    def with_mechanisms(self, *mechanisms: Mechanism) -> Self:
        """Return a variant that has exactly these ageing mechanisms, in place of its present ones.

        Raises:
            InputError: Two mechanisms, or two of their states or parameters, have the same name.
        """
        return self._variant(mechanisms, self.options.moving_window)

    def with_moving_window(self) -> Self:
        """Return a variant whose DAE solves the SOC window as algebraic unknowns.

        Its outputs ``soc``, ``capacity`` and ``soh`` follow the present lithium and active
        material, whatever changed them. A model with an ageing mechanism does so anyway.
        """
        return self._variant(self.options.mechanisms, moving_window=True)

    def for_impedance(self, highest_frequency: float) -> Self:
        """Return a variant with the double layer. A default mesh is refined for the frequency."""
        mesh = self.mesh
        if mesh == Mesh():
            mesh = remesh.impedance_mesh(self.cell, highest_frequency)
        return self.replace(double_layer=True, mesh=mesh)

    # Equations and parameters

    @property
    def dae(self) -> DAE:
        return self._equations.dae

    @functools.cached_property
    def _equations(self) -> ModelEquations:
        return model_equations(self.write, self.has_single_particle, self.cell, self.options)

    @property
    def parameters(self) -> dict[str, float]:
        return self.cell.parameters | mechanism_parameters(self.options.mechanisms)

    def parameter_vector(self) -> Array:
        return self._parameter_vector.copy()

    @functools.cached_property
    def _parameter_vector(self) -> Array:
        balance = self.cell.balance
        is_new = self.cell.ageing == Ageing()
        new_balance = balance if is_new else Balance(self.cell, new=True)
        values = self.parameters | {
            window.EMPTY: balance.empty,
            window.FULL: balance.full,
            window.NEW_CAPACITY: new_balance.capacity,
        }
        return np.array([values[name] for name in self.dae.parameters])

    @property
    def window_parameters(self) -> tuple[str, ...]:
        """The names of the parameters on which the SOC window depends.

        The initial stoichiometries and ``ageing.lithium_loss`` are among them, but they act only
        through ``at_rest``: in the DAE, the lithium inventory follows from the states.
        """
        return window.window_parameters(self.cell)

    @property
    def cycle_outputs(self) -> tuple[str, ...]:
        return super().cycle_outputs + self._equations.ageing_outputs

    # States

    @property
    def particle_states(self) -> dict[str, tuple[str, ...]]:
        states = {}
        for side in SIDES:
            states[side] = tuple(f"{name}stoichiometry" for name in phase_names(self.cell, side))
        return states

    def at_rest(self, soc: float, temperature: float) -> dict[str, ArrayLike]:
        cell = self.cell
        values: dict[str, ArrayLike] = {"temperature": temperature}
        if cell.electrolyte is not None:
            values[electrolyte.CONCENTRATION] = cell.electrolyte.concentration
            values[electrolyte.AMOUNT] = cell.electrolyte.concentration
        if self.options.solves_window:
            values |= window.window_at_rest(cell.balance)
        values |= initial_states(cell, self.options.mechanisms)
        for side, stoichiometries in cell.balance.stoichiometries(soc).items():
            values |= self._electrode_at_rest(side, stoichiometries, temperature)
        unknown_names = self.dae.slices
        return {name: value for name, value in values.items() if name in unknown_names}

    def _electrode_at_rest(
        self, side: str, stoichiometries: Array, temperature: float
    ) -> dict[str, ArrayLike]:
        values: dict[str, ArrayLike] = {}
        phases = self.cell.electrodes[side].phases
        prefixes = phase_names(self.cell, side)
        for prefix, phase, x in zip(prefixes, phases, stoichiometries, strict=True):
            values[f"{prefix}stoichiometry"] = x
            values[f"{prefix}hysteresis"] = phase.initial_hysteresis
        if self.options.double_layer:
            phase = phases[0]
            x = stoichiometries[0]
            ocp = open_circuit_potential(self.cell, phase, x, temperature)
            hysteresis = phase.initial_hysteresis * property_value(phase.hysteresis or 0.0, x=x)
            values[f"{side}.double_layer_potential"] = ocp + hysteresis
        return values

    def carried_over(self, source: Self, unknowns: Mapping[str, Array]) -> dict[str, Array]:
        """Return the states on this model's mesh. Currents are left out, to be solved for."""
        if source.mesh == self.mesh:
            return dict(unknowns)
        kept = {*self.dae.states, window.EMPTY, window.FULL} & self.dae.slices.keys()
        return {
            name: self._remeshed(name, values, source.mesh)
            for name, values in unknowns.items()
            if name in kept
        }

    def _remeshed(self, name: str, values: Array, old: Mesh) -> Array:
        part = name.partition(".")[0]
        if part == "electrolyte":
            return remesh.across_cell(values, old, self.mesh)
        if part not in SIDES:
            return values
        if name in self.particle_states[part]:
            layer = None if self.has_single_particle else part
            return remesh.across_particles(values, layer, old, self.mesh)
        if self.dae.states[name].span is None:
            return values
        return remesh.across_layer(values, part, old, self.mesh)

    @property
    def state_origin(self) -> Cell:
        return self._cell

    def handed_over(self, origin: object, unknowns: Mapping[str, Array]) -> Mapping[str, Array]:
        if not isinstance(origin, Cell):
            return unknowns
        old = ModelledCell(self.replace(cell=origin), origin)
        return hand_over(unknowns, old, ModelledCell(self, self.cell), self.options)

    # What the cell gives

    def ocv(self, soc: ArrayLike) -> Array:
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

    # Judging a run

    def caveats(self, columns: Mapping[str, Array]) -> list[Note]:
        notes = caveats.find_caveats(self.cell, columns)
        if self.has_single_particle and self.has_electrolyte:
            return caveats.spme_salt_caveats(self.cell, columns) + notes
        return notes

    def load_caveats(
        self, current: Array, time: Array | None = None, temperature: Array | float | None = None
    ) -> list[Note]:
        notes = super().load_caveats(current, time, temperature)
        if notes or not self.has_single_particle:
            return notes
        kelvin = self._temperature_under_load(current, temperature)
        if np.fmax.reduce(np.abs(current), initial=0.0) <= self.trusted_current(kelvin):
            return []
        judge = caveats.spme_load_caveats if self.has_electrolyte else caveats.spm_load_caveats
        return judge(self._drops_at(kelvin).terminal, current, time)

    def trusted_current(self, temperature: float) -> float:
        current = super().trusted_current(temperature)
        resistance = self._drops_at(temperature).terminal.steady if self.has_single_particle else 0
        if resistance <= 0:
            return current
        drop = caveats.SPME_LARGEST_DROP if self.has_electrolyte else caveats.SPM_LARGEST_DROP
        return min(current, drop / resistance)

    def column_caveats(self, columns: Mapping[str, Array]) -> dict[str, Note]:
        if self.has_electrolyte or columns["current"].min() >= 0:
            return {}
        current = columns["current"]
        kelvin = self._temperature_under_load(current, columns.get("temperature"))
        drop = self._drops_at(kelvin).plating
        return caveats.spm_plating_caveats(drop, current, columns.get("time"))

    def _temperature_under_load(self, current: Array, temperature: Array | float | None) -> float:
        """Return the mean temperature in K, where each row counts by the size of its current."""
        if isinstance(temperature, np.ndarray):
            weights = np.fmax(np.abs(current), 0.0)
            total = weights.sum()
            temperature = float(weights @ temperature / total) if total > 0 else None
        if temperature is None or math.isnan(temperature):
            return self.ambient_temperature
        return temperature

    def _drops_at(self, temperature: float) -> ElectrolyteDrops:
        """Return the estimated drops across the electrolyte, at the nearest whole K."""
        kelvin = round(temperature)
        if kelvin not in self._known_drops:
            lacks_data = _missing_transport_data(self.cell)
            drops = ElectrolyteDrops() if lacks_data else electrolyte_drops(self.cell, kelvin)
            self._known_drops[kelvin] = drops
        return self._known_drops[kelvin]

    @functools.cached_property
    def _known_drops(self) -> dict[int, ElectrolyteDrops]:
        return {}

    def limiting_cause(self, read_output: Callable[[str], float]) -> str:
        if self.has_electrolyte and self.cell.electrolyte is not None:
            depleted = _NEARLY_DEPLETED * self.cell.electrolyte.concentration
            if read_output("lowest_salt_concentration") < depleted:
                return electrolyte.DEPLETED
        for side in SIDES:
            x_surface = read_output(f"{side}_surface_stoichiometry")
            if x_surface <= _NEARLY_EMPTY:
                return surface_empty(side)
            if x_surface >= 1 - _NEARLY_EMPTY:
                return surface_full(side)
        return ""

    def __getstate__(self) -> dict[str, object]:
        return {"_cell": self._cell, "_options": self._options}

    def __repr__(self) -> str:
        arguments = [repr(self.cell.name)]
        arguments += [f"{name}=True" for name, value in self._arguments().items() if value is True]
        if self.mesh != Mesh():
            arguments.append(f"mesh={self.mesh}")
        text = f"{type(self).__name__}({', '.join(arguments)})"
        if self._further_mechanisms():
            text += f".with_mechanisms({', '.join(map(repr, self.options.mechanisms))})"
        if self.options.moving_window:
            text += ".with_moving_window()"
        return text

    def _arguments(self) -> ModelArguments:
        return {
            "cell": self.cell,
            "thermal": self.options.thermal,
            "double_layer": self.options.double_layer,
            "sei": SEIGrowth() in self.options.mechanisms,
            "mesh": self.mesh,
        }

    def _further_mechanisms(self) -> tuple[Mechanism, ...]:
        """Return the mechanisms that no argument of the constructor stands for."""
        return tuple(each for each in self.options.mechanisms if each != SEIGrowth())

    def _variant(self, mechanisms: Sequence[Mechanism], moving_window: bool) -> Self:
        options = dataclasses.replace(
            self.options, mechanisms=tuple(mechanisms), moving_window=moving_window
        )
        if options == self.options:
            return self
        check_mechanisms(self.cell, mechanisms)
        # A copy goes through ``__getstate__``, and so has none of the cached equations.
        variant = copy.copy(self)
        variant._options = options
        return variant

    def _check_data(self) -> None:
        cell = self.cell
        missing = _missing_transport_data(cell) if self.has_electrolyte else []
        if missing:
            raise InputError(
                f"{type(self).__name__} needs what {cell.name} lacks: {', '.join(missing)}. "
                "Use the SPM."
            )
        if self.options.thermal and cell.thermal is None:
            raise InputError(
                f"thermal=True needs a heat capacity and a cooling, which {cell.name} lacks. "
                "Give them with cell.replace(thermal=Thermal(heat_capacity=..., cooling=...))."
            )


def _missing_transport_data(cell: Cell) -> list[str]:
    """Return the names of what a model with an electrolyte needs and the cell lacks."""
    missing = [name for name in ("electrolyte", "separator") if getattr(cell, name) is None]
    for side, electrode in cell.electrodes.items():
        for name in "porosity", "transport_efficiency", "conductivity":
            if getattr(electrode, name) is None:
                missing.append(f"{side}.{name}")
    return missing
