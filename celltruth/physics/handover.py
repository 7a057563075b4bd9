"""The state of one cell, handed over to another: above all, to the same cell after more ageing.

The lithium, the active material and the salt become those of the new cell, less what ageing
mechanisms have taken during the runs. The state of charge (SOC), the temperature, the hysteresis
and the mechanisms' own states stay. So do the gradients, as far as there is room for them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from celltruth.cells.balance import BARRIER_DISTANCE, Balance, lithium_inventory, sites
from celltruth.cells.cell import Cell
from celltruth.cells.parameters import SIDES
from celltruth.compiler.expressions import CASADI_LOCK
from celltruth.core.arrays import Array
from celltruth.model import Model
from celltruth.physics import electrolyte, window
from celltruth.physics.ageing.coupling import initial_states
from celltruth.physics.context import ModelOptions
from celltruth.physics.electrode import phase_names
from celltruth.physics.kinetics import open_circuit_potential
from celltruth.physics.mesh import LAYERS, Mesh
from celltruth.solver.response import output_at

# A node keeps at least this fraction of its distance from an empty or a full particle.
_KEPT_DISTANCE = 0.5
# An SOC beyond 0 or 1 may not exist in the new cell. It is moved inward in this many steps.
_STEPS_INTO_WINDOW = 11


@dataclass(frozen=True, eq=False)
class ModelledCell:
    """A cell in a model, whose lithium is measured through the model's own outputs.

    The output ``lithium_inventory`` is linear in the stoichiometries. It weights each node by its
    shell, its volume and the material that is still active there.
    """

    model: Model
    cell: Cell

    def output(self, name: str, unknowns: Mapping[str, Array]) -> float:
        """Return an output that depends on neither the current nor the temperature."""
        point = self.model.operating_point(unknowns, 0.0, self.cell.ambient_temperature)
        with CASADI_LOCK:
            return output_at(self.model.dae, name, point)

    def lithium(self, unknowns: Mapping[str, Array], nodes: Mapping[str, Array]) -> float:
        """Return the moles in some phases, if their nodes had these stoichiometries."""
        empty = {name: np.zeros(1) for name in self._all_particle_states}
        return self.output("lithium_inventory", {**unknowns, **empty, **nodes})

    def balance(self, unknowns: Mapping[str, Array], lithium: float) -> Balance:
        """Return the equilibrium states with this lithium in mol, and the material that is left."""
        remaining = {}
        for side in SIDES:
            for prefix, moles in zip(
                phase_names(self.cell, side), sites(self.cell, side), strict=True
            ):
                when_full = self.lithium(unknowns, {f"{prefix}stoichiometry": np.ones(1)})
                remaining[f"{prefix}volume_fraction"] = when_full / moles
        worn = self.cell.map_numbers(lambda name, value: value * remaining.get(name, 1.0))
        loss = {"ageing.lithium_loss": 1 - lithium / lithium_inventory(worn, new=True)}
        return Balance(worn.map_numbers(loss.get))

    @cached_property
    def _all_particle_states(self) -> list[str]:
        return [name for side in SIDES for name in self.model.particle_states[side]]


def hand_over(
    unknowns: Mapping[str, Array], old: ModelledCell, new: ModelledCell, options: ModelOptions
) -> dict[str, Array]:
    """Return the states of the old cell as states of the new one, whose model has the same options.

    Of the algebraic unknowns, only the ends of the SOC window are returned.

    Raises:
        InputError: The new cell has no equilibrium states with the lithium that is left.
    """
    states = {name: unknowns[name] for name in new.model.dae.states}
    states |= _mechanism_states(unknowns, old.cell, new.cell, options)
    states |= _salt(unknowns, new.cell, options.mesh)

    old_balance = old.cell.balance
    new_balance = new.cell.balance
    if options.solves_window:
        lithium = old.output("lithium_inventory", unknowns)
        taken_fraction = (old_balance.lithium - lithium) / lithium_inventory(old.cell, new=True)
        taken = taken_fraction * lithium_inventory(new.cell, new=True)
        old_balance = old.balance(unknowns, lithium)
        new_balance = new.balance(states, new_balance.lithium - taken)
        states |= window.window_at_rest(new_balance)

    soc = old.output("soc", unknowns)
    old_means = old_balance.stoichiometries(soc)
    new_means = _possible_stoichiometries(new_balance, soc)
    for side in SIDES:
        states |= _particles(states, new, side, old_means[side], new_means[side])
        states |= _trapped_lithium(unknowns, states, old, new, side)
        if options.double_layer:
            name = f"{side}.double_layer_potential"
            old_ocp = _surface_ocp(unknowns, old, side, options.mesh)
            new_ocp = _surface_ocp(states, new, side, options.mesh)
            states[name] = unknowns[name] + new_ocp - old_ocp
    return states


def _mechanism_states(
    unknowns: Mapping[str, Array], old: Cell, new: Cell, options: ModelOptions
) -> dict[str, Array]:
    """Return the mechanisms' states. Each keeps its growth, even from another initial value."""
    old_start = initial_states(old, options.mechanisms)
    new_start = initial_states(new, options.mechanisms)
    return {name: unknowns[name] + (new_start[name] - old_start[name]) for name in new_start}


def _salt(unknowns: Mapping[str, Array], cell: Cell, mesh: Mesh) -> dict[str, Array]:
    """Return the electrolyte's state, scaled so that it relaxes to the cell's concentration."""
    names = unknowns.keys() & {electrolyte.CONCENTRATION, electrolyte.AMOUNT}
    if not names or cell.electrolyte is None:
        return {}
    (name,) = names
    pore_widths = []
    for layer_name in LAYERS:
        layer = getattr(cell, layer_name)
        pore_widths.extend(layer.porosity * layer.thickness * mesh.width_fractions(layer_name))
    mean = np.average(unknowns[name], weights=pore_widths)
    return {name: unknowns[name] * (cell.electrolyte.concentration / mean)}


def _possible_stoichiometries(balance: Balance, soc: float) -> dict[str, Array]:
    """Return the equilibrium at this SOC, or at a near one if a particle would be overfull."""
    for nearest_soc in np.linspace(soc, np.clip(soc, 0, 1), _STEPS_INTO_WINDOW):
        stoichiometries = balance.stoichiometries(nearest_soc)
        x = np.concatenate(list(stoichiometries.values()))
        if (np.minimum(x, 1 - x) > BARRIER_DISTANCE).all():
            break
    return stoichiometries


def _particles(
    states: Mapping[str, Array], new: ModelledCell, side: str, old_means: Array, new_means: Array
) -> dict[str, Array]:
    """Return an electrode's stoichiometries: the new equilibrium plus the old deviations."""
    names = new.model.particle_states[side]
    deviations = {name: states[name] - mean for name, mean in zip(names, old_means, strict=True)}
    # The deviations must hold no lithium, also where the new cell weights them differently.
    capacity = new.lithium(states, dict.fromkeys(names, np.ones(1)))
    offset = new.lithium(states, deviations) / capacity
    deviations = {name: values - offset for name, values in deviations.items()}

    means = dict(zip(names, new_means, strict=True))
    kept = min(_fraction_that_fits(deviations[name], means[name], states[name]) for name in names)
    return {name: means[name] + kept * deviations[name] for name in names}


def _fraction_that_fits(deviations: Array, mean: float, old_nodes: Array) -> float:
    """Return how much of the deviations from a mean keeps all nodes clear of 0 and 1."""
    room_below = mean - _KEPT_DISTANCE * min(mean, old_nodes.min())
    room_above = (1 - mean) - _KEPT_DISTANCE * (1 - max(mean, old_nodes.max()))
    return 1 / max(1, -deviations.min() / room_below, deviations.max() / room_above)


def _trapped_lithium(
    unknowns: Mapping[str, Array],
    states: Mapping[str, Array],
    old: ModelledCell,
    new: ModelledCell,
    side: str,
) -> dict[str, Array]:
    """Return the state with which material that a mechanism has taken keeps its lithium."""
    name = f"{side}.unreleased_lithium"
    if name not in states:
        return {}
    output = f"{side}_trapped_lithium"
    size_ratio = lithium_inventory(new.cell, new=True) / lithium_inventory(old.cell, new=True)
    missing = size_ratio * old.output(output, unknowns) - new.output(output, states)
    return {name: states[name] + missing}


def _surface_ocp(
    unknowns: Mapping[str, Array], modelled: ModelledCell, side: str, mesh: Mesh
) -> Array:
    """Return the open-circuit potential at the surface of the first phase's particles, in V."""
    cell = modelled.cell
    nodes = unknowns[modelled.model.particle_states[side][0]].reshape(-1, mesh.particle)
    phase = cell.electrodes[side].phases[0]
    return np.asarray(open_circuit_potential(cell, phase, nodes[:, -1], cell.reference_temperature))
