"""The electrode balance: where the lithium sits at equilibrium, and the capacity that follows.

The equations are in ``BalanceEquations`` and ``Window``, and they take numbers or symbols alike.
``Balance`` solves them for numbers. ``physics/window.py`` hands them to a model's solver.

OCP is the open-circuit potential of a material, OCV the open-circuit voltage of the cell, and SOC
its state of charge.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.curve import property_value
from celltruth.cells.parameters import SIDES, CellParameters
from celltruth.cells.parts import Phase
from celltruth.compiler.expressions import Expression
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import FARADAY

# At this distance in stoichiometry from 0 or 1, the barrier in ``phase_ocp`` is 1 V high.
BARRIER_DISTANCE = 1e-5
AMPERE_HOURS_PER_MOLE = FARADAY / 3600

# Fractions from 0 to 1 at which curves are sampled. They are dense at the ends, where OCPs bend.
_NEAR_ZERO = np.geomspace(BARRIER_DISTANCE / 10, 0.01, 30)
_GRID = np.unique(np.concatenate([_NEAR_ZERO, np.linspace(0.01, 0.99, 197), 1 - _NEAR_ZERO]))

# The table of a blend has this many points for each point of the grid.
_BLEND_REFINEMENT = 20
# The table of a blend clips potentials to this size, in V.
_LARGEST_POTENTIAL = 10.0
# This slope, in V per unit of stoichiometry, makes a flat OCP invertible.
_PLATEAU_SLOPE = 1e-9

# The search for a root divides its bracket at these fractions, and does so this many times.
_BRACKET_FRACTIONS = np.linspace(0, 1, 41)[:, None]
_BRACKET_ROUNDS = 3


def phase_ocp(phase: Phase, x: Expression) -> Expression:
    """Return a phase's OCP in V at the stoichiometry ``x`` and the reference temperature.

    A fitted curve stays finite where a particle is empty or full, so a barrier is added at each
    end. It is 0.1 mV high at a distance of 0.001 from the end.
    """
    barrier = BARRIER_DISTANCE**2 * (1 - 2 * x) / (x * (1 - x)) ** 2
    return property_value(phase.ocp, x=x) + barrier


def sites(cell: CellParameters, side: str, *, new: bool = False) -> list[float]:
    """Return the lithium that each phase of an electrode can hold, in mol.

    With ``new``, the material that the cell has lost counts too.
    """
    electrode = cell.electrodes[side]
    remaining = 1 if new else 1 - getattr(cell.ageing, f"{side}_loss")
    volume = cell.area * electrode.thickness * remaining
    return [volume * phase.volume_fraction * phase.max_concentration for phase in electrode.phases]


def lithium_inventory(cell: CellParameters, *, new: bool = False) -> float:
    """Return the lithium in the particles of both electrodes, in mol.

    With ``new``, the lithium that the cell has lost counts too.
    """
    lithium = 0.0
    for side, electrode in cell.electrodes.items():
        for phase, moles in zip(electrode.phases, sites(cell, side, new=True), strict=True):
            lithium += moles * phase.initial_stoichiometry
    return lithium if new else (1 - cell.ageing.lithium_loss) * lithium


@dataclass(frozen=True, eq=False)
class BalanceEquations:
    """The conditions for a cell to be at equilibrium at the voltage V.

    Phase k has n_k sites, the stoichiometry x_k and the OCP U_k. The negative phases come first::

        sum of n_k x_k = lithium
        U_last(x_last) - U_k(x_k) = V    for a phase of the negative electrode
        U_last(x_last) - U_k(x_k) = 0    for another phase of the positive electrode

    The first equation gives x_last, so the unknowns are the stoichiometries of all other phases.

    Attributes:
        cell: The cell, whose phases give the OCPs.
        sites: The lithium that each phase can hold, in mol, by electrode.
        lithium: The lithium in the particles of both electrodes, in mol.
    """

    cell: CellParameters
    sites: Mapping[str, Sequence[Expression]]
    lithium: Expression

    def ocv(self, unknowns: Sequence[Expression]) -> Expression:
        """Return the OCV in V, where the phases of each electrode already share a potential."""
        return self._potential_differences(unknowns)[0]

    def residuals(self, unknowns: Sequence[Expression], voltage: Expression) -> list[Expression]:
        """Return one residual in V for each unknown. All are zero at equilibrium at ``voltage``."""
        differences = self._potential_differences(unknowns)
        count = len(self.cell.negative.phases)
        negative = [voltage - difference for difference in differences[:count]]
        positive = [-difference for difference in differences[count:]]
        return negative + positive

    def negative_lithium(self, unknowns: Sequence[Expression]) -> Expression:
        """Return the lithium in the negative electrode, in mol."""
        negative_sites = self.sites["negative"]
        return _lithium_in(negative_sites, unknowns[: len(negative_sites)])

    def _potential_differences(self, unknowns: Sequence[Expression]) -> list[Expression]:
        """Return U_last - U_k in V for each unknown."""
        *phases, last_phase = self.cell.negative.phases + self.cell.positive.phases
        *other_sites, last_sites = [*self.sites["negative"], *self.sites["positive"]]
        x_last = (self.lithium - _lithium_in(other_sites, unknowns)) / last_sites
        u_last = phase_ocp(last_phase, x_last)
        return [u_last - phase_ocp(phase, x) for phase, x in zip(phases, unknowns, strict=True)]


def _lithium_in(moles: Sequence[Expression], stoichiometries: Sequence[Expression]) -> Expression:
    return sum(n * x for n, x in zip(moles, stoichiometries, strict=True))


@dataclass(frozen=True, eq=False)
class Window:
    """The SOC window.

    Attributes:
        empty: The lithium in the negative electrode at SOC 0, in mol.
        full: The same at SOC 1.
    """

    empty: Expression
    full: Expression

    @property
    def capacity(self) -> Expression:
        """The charge between SOC 0 and 1, in Ah."""
        return AMPERE_HOURS_PER_MOLE * (self.full - self.empty)

    def soc(self, negative_lithium: Expression) -> Expression:
        """Return the SOC at which the negative electrode holds this many moles of lithium."""
        return (negative_lithium - self.empty) / (self.full - self.empty)

    def negative_lithium(self, soc: Expression) -> Expression:
        """Return the lithium in the negative electrode at an SOC, in mol."""
        return self.empty + soc * (self.full - self.empty)


class Host:
    """The active material of one electrode at equilibrium, where all phases share one potential.

    Args:
        phases: The phases.
        moles: The lithium that each phase can hold, in mol.
    """

    def __init__(self, phases: Sequence[Phase], moles: Sequence[float]) -> None:
        self.phases = phases
        self.moles = np.array(moles)
        self.total = sum(moles)

    def stoichiometries(self, lithium: Array | float) -> Array:
        """Return a row of stoichiometries for each phase, given the electrode's lithium in mol."""
        if len(self.phases) == 1:
            return np.array([lithium / self.total])
        _, table = self._blend_table
        return np.array([np.interp(lithium, self.moles @ table, row) for row in table])

    def potential(self, lithium: Array) -> Array:
        """Return the electrode's potential in V, given its lithium in mol."""
        if len(self.phases) == 1:
            return np.asarray(phase_ocp(self.phases[0], lithium / self.total))
        potentials, table = self._blend_table
        return np.interp(lithium, self.moles @ table, potentials)

    @functools.cached_property
    def _blend_table(self) -> tuple[Array, Array]:
        """Falling potentials, and a row of the stoichiometries at them for each phase."""
        positions = np.linspace(0, len(_GRID) - 1, _BLEND_REFINEMENT * len(_GRID))
        x = np.interp(positions, np.arange(len(_GRID)), _GRID)
        curves = [_strictly_falling_ocp(phase, x) for phase in self.phases]
        falling_potentials = np.unique(curves)[::-1]
        table = np.array([np.interp(-falling_potentials, -curve, x) for curve in curves])
        return falling_potentials, table


def _strictly_falling_ocp(phase: Phase, x: Array) -> Array:
    """Return a phase's OCP at rising stoichiometries, without the bumps that prevent inversion."""
    ocp = np.clip(phase_ocp(phase, x), -_LARGEST_POTENTIAL, _LARGEST_POTENTIAL)
    falling = np.nan_to_num(np.fmin.accumulate(ocp), nan=_LARGEST_POTENTIAL)
    return falling - _PLATEAU_SLOPE * x


class Balance:
    """The equilibrium states of a cell, as numbers.

    Args:
        cell: The cell.
        new: Whether to take the cell as it was before it aged.

    Attributes:
        lithium: The lithium in the particles of both electrodes, in mol.
        empty: The lithium in the negative electrode at SOC 0, in mol.
        full: The same at SOC 1.

    Raises:
        InputError: The cell has no state between its empty and full voltages.
    """

    def __init__(self, cell: CellParameters, *, new: bool = False) -> None:
        moles = {side: sites(cell, side, new=new) for side in SIDES}
        self.lithium = lithium_inventory(cell, new=new)
        self._hosts = {side: Host(cell.electrodes[side].phases, moles[side]) for side in SIDES}
        self._equations = BalanceEquations(cell, moles, self.lithium)
        self.empty, self.full = self._solve_window(cell)
        self.window = Window(self.empty, self.full)

    @property
    def capacity(self) -> float:
        """The charge between SOC 0 and 1, in Ah."""
        return float(self.window.capacity)

    def stoichiometries(self, soc: float) -> dict[str, Array]:
        """Return the stoichiometry of each phase at an SOC, by electrode."""
        return self._stoichiometries(self.window.negative_lithium(soc))

    def unknowns(self, soc: float) -> Array:
        """Return the unknowns of ``BalanceEquations`` at an SOC."""
        return np.array(self._unknowns(self.window.negative_lithium(soc)))

    def ocv(self, soc: ArrayLike) -> Array:
        """Return the OCV in V, in the shape of ``soc``."""
        soc = np.asarray(soc, dtype=float)
        voltage = self._voltage(self.window.negative_lithium(soc.ravel()))
        # The empty index turns an array without dimensions into a number.
        return voltage.reshape(soc.shape)[()]

    def _stoichiometries(self, negative_lithium: Array | float) -> dict[str, Array]:
        return {
            "negative": self._hosts["negative"].stoichiometries(negative_lithium),
            "positive": self._hosts["positive"].stoichiometries(self.lithium - negative_lithium),
        }

    def _unknowns(self, negative_lithium: Array | float) -> list[Array]:
        x = self._stoichiometries(negative_lithium)
        return [*x["negative"], *x["positive"][:-1]]

    def _voltage(self, negative_lithium: Array | float) -> Array:
        return np.asarray(self._equations.ocv(self._unknowns(negative_lithium)))

    def _solve_window(self, cell: CellParameters) -> Array:
        """Return the lithium in the negative electrode at SOC 0 and 1, in mol.

        A fitted OCV can meet a voltage several times. The crossings nearest the middle count.
        """
        least = max(0.0, self.lithium - self._hosts["positive"].total)
        most = min(self.lithium, self._hosts["negative"].total)
        if least >= most:
            raise InputError(
                f"{cell.name} holds more lithium than its electrodes have room for. "
                "Lose lithium too."
            )
        lithium = least + (most - least) * _GRID
        voltage = self._voltage(lithium)
        is_inside = (voltage > cell.empty_voltage) & (voltage < cell.full_voltage)
        if not is_inside.any():
            raise InputError(
                f"The OCV of {cell.name} is never between its empty_voltage and full_voltage, "
                f"{cell.empty_voltage:g} and {cell.full_voltage:g} V. "
                "Check the OCPs and initial stoichiometries."
            )

        # Find the unbroken stretch of points around the middle that lie inside the window.
        inside = np.flatnonzero(is_inside)
        outside = np.flatnonzero(~is_inside)
        middle = inside[np.abs(_GRID[inside] - 0.5).argmin()]
        first = outside[outside < middle].max(initial=-1) + 1
        last = outside[outside > middle].min(initial=len(_GRID)) - 1

        before_first = max(first - 1, 0)
        after_last = min(last + 1, len(_GRID) - 1)
        end_voltages = np.array([cell.empty_voltage, cell.full_voltage])
        return _find_roots(
            lambda negative_lithium: self._voltage(negative_lithium) - end_voltages,
            low=lithium[[before_first, last]],
            high=lithium[[first, after_last]],
        )


def _find_roots(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return the root of a rising function in each bracket from ``low`` to ``high``.

    A call of the function costs far more than a point does, so each round tries many points.
    """
    brackets = np.arange(len(low))
    for _ in range(_BRACKET_ROUNDS):
        points = low + (high - low) * _BRACKET_FRACTIONS
        values = rising(points)
        above = np.clip((values < 0).sum(axis=0), 1, len(points) - 1)
        low = points[above - 1, brackets]
        high = points[above, brackets]

    # The last bracket is so narrow that a straight line through its ends is enough.
    at_low = values[above - 1, brackets]
    at_high = values[above, brackets]
    fraction = np.divide(at_low, at_low - at_high, out=np.zeros_like(low), where=at_low < at_high)
    return low + (high - low) * fraction.clip(0, 1)
