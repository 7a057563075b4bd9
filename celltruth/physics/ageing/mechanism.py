"""The interface of an ageing mechanism.

A mechanism acts on one electrode. Its methods receive symbols and return CasADi expressions. They
are written for one finite volume, and hold in each. The single-particle models treat a whole
electrode as one volume.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from celltruth.cells.checks import Checked
from celltruth.cells.parameters import SIDES, CellParameters
from celltruth.compiler.expressions import Expression
from celltruth.core.errors import unknown
from celltruth.physics.grid import Volumes


@dataclass(frozen=True)
class AgeingState:
    """The description of a state that a mechanism has in each volume.

    A state must not depend on the size of its volume: use a thickness, a fraction or an amount
    per area. It can then be interpolated onto another mesh.

    Attributes:
        initial: The value at the start of a run.
        typical_size: The solver controls the state's error relative to its value plus this.
        bounds: The range in which the mechanism's equations hold.
    """

    initial: float = 0.0
    typical_size: float = 1.0
    bounds: tuple[float, float] = (0.0, math.inf)


@dataclass(frozen=True, eq=False)
class AgeingElectrode:
    """What a mechanism can read of its electrode before the currents are known.

    Attributes:
        cell: The cell, whose numbers are symbols.
        states: The states of all mechanisms on this electrode, by name.
        volumes: The electrode's finite volumes.
        volume: The size of each volume with its pores, in m³.
        initial_area: The particles' surface in each volume at the start of the run, in m².
    """

    cell: CellParameters
    states: Mapping[str, ca.SX]
    volumes: Volumes
    volume: ca.SX
    initial_area: ca.SX

    def mean(self, values: Expression) -> ca.SX:
        """Return the mean of a value across the electrode's thickness."""
        return self.volumes.mean(values)


@dataclass(frozen=True, eq=False)
class ReactingSurface(AgeingElectrode):
    """The same, together with the present conditions at the particles' surface.

    Attributes:
        area: The surface of the particles that are still active, in m².
        temperature: The cell's temperature, in K.
        potential: The solid's potential minus the electrolyte's, inside any film, in V.
        electrolyte_concentration: The concentration of the electrolyte, in mol/m³.
        surface_stoichiometries: The stoichiometry at the surface, for each phase.
        bulk_stoichiometries: The particles' mean stoichiometry, for each phase.
        intercalation_current: The current that takes lithium out of the particles, in A.
        side_currents: The current of each side reaction in A, by its name. It is negative where
            the reaction takes lithium.
    """

    area: ca.SX
    temperature: ca.SX
    potential: ca.SX
    electrolyte_concentration: ca.SX
    surface_stoichiometries: Sequence[ca.SX]
    bulk_stoichiometries: Sequence[ca.SX]
    intercalation_current: ca.SX
    side_currents: Mapping[str, ca.SX]


@dataclass(frozen=True, kw_only=True)
class Mechanism(Checked, ABC):
    """One ageing process. A subclass is a frozen dataclass too, and overrides what it needs.

    Every number among its fields becomes a parameter of the model, named ``NAME.FIELD``. While the
    equations are written, those fields hold symbols. Declare them with ``cells.checks.scalar`` to
    have their ranges checked.

    Attributes:
        side: The electrode on which it acts, ``negative`` or ``positive``.
    """

    side: str = "negative"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.side not in SIDES:
            raise unknown("electrode", self.side, SIDES)

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that its parameters start with. No other mechanism of a model may have it."""

    def states(self, cell: CellParameters) -> Mapping[str, AgeingState]:
        """Return the description of each state, by name. The model calls it ``SIDE.STATE``."""
        return {}

    def rates(self, surface: ReactingSurface) -> Mapping[str, Expression]:
        """Return the change of each state per second, by name."""
        return {}

    def material_loss(self, electrode: AgeingElectrode, phase: int) -> Expression:
        """Return the fraction of a phase's active material that is lost. It must start at 0.

        ``phase`` is an index into the electrode's phases. The lithium in lost material is trapped,
        and the model keeps count of it.
        """
        return 0.0

    def porosity_loss(self, electrode: AgeingElectrode) -> Expression:
        """Return the pore volume that is filled, divided by ``electrode.volume``.

        It must start at 0. It has no effect in a model without an electrolyte.
        """
        return 0.0

    def film_resistance(self, surface: ReactingSurface) -> Expression:
        """Return the resistance that is added on the particles' surface, in ohm m²."""
        return 0.0

    def outputs(self, surface: ReactingSurface) -> Mapping[str, Expression]:
        """Return single values by name, which every run and ``run.cycles`` record.

        Their units come from the table in ``core/quantities.py``.
        """
        return {}


@dataclass(frozen=True, kw_only=True)
class SideReaction(Mechanism):
    """A mechanism that passes current beside the intercalation, and so takes lithium.

    The model solves for the current, and hands it back in ``surface.side_currents``. Lithium is
    conserved to rounding error if ``rates`` uses that current, and ``lithium`` is linear in the
    states. An amount per ``initial_area`` is such a state.
    """

    @abstractmethod
    def current_density(self, surface: ReactingSurface) -> Expression:
        """Return the current per active surface in A/m². It is negative where it takes lithium."""

    @abstractmethod
    def equilibrium_potential(self, cell: CellParameters) -> Expression:
        """Return the reaction's potential against lithium in V, from which its heat follows."""

    @abstractmethod
    def lithium(self, surface: ReactingSurface) -> Expression:
        """Return the moles of lithium taken in each volume. The output ``NAME_lithium`` sums it."""
