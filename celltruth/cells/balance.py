"""Electrode balance: where the lithium sits at equilibrium, and the capacity and OCV that follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from celltruth.cells.curve import evaluate
from celltruth.cells.parts import Phase
from celltruth.errors import InputError
from celltruth.units import FARADAY

Array = NDArray[np.float64]
EDGE = 1e-6  # No stoichiometry at rest comes closer to 0 or 1.
_GRID = np.unique(np.r_[np.geomspace(EDGE, 0.01, 30), np.linspace(0.01, 0.99, 197), 1 - np.geomspace(EDGE, 0.01, 30)])


def sites(cell: Any, side: str, *, new: bool = False) -> list[Any]:
    """The moles of lithium that each phase of an electrode can hold. The cell may hold numbers or symbols."""
    electrode = getattr(cell, side)
    volume = cell.area * electrode.thickness * (1 if new else 1 - getattr(cell.ageing, f"{side}_loss"))
    return [volume * phase.volume_fraction * phase.max_concentration for phase in electrode.phases]


class Host:
    """An electrode at equilibrium, in which all phases share one potential."""

    def __init__(self, phases: tuple[Phase, ...], moles: list[float]) -> None:
        self.phases, self.moles, self.total = phases, np.array(moles), sum(moles)

    def stoichiometries(self, lithium: Array) -> Array:
        """Of each phase (rows), when the electrode holds ``lithium`` moles."""
        if len(self.phases) == 1:
            return lithium[None] / self.total
        shares = self._at_potential(self.potential(lithium))
        # Inverting a flat OCP is imprecise; the amount of lithium must be exact all the same.
        room = shares * (1 - shares)
        return shares + room * (lithium - self.moles @ shares) / (self.moles @ room)

    def potential(self, lithium: Array) -> Array:
        """In V, when the electrode holds ``lithium`` moles."""
        if len(self.phases) == 1:
            return _ocp(self.phases[0], lithium / self.total)
        low, high = np.full_like(lithium, -1.0), np.full_like(lithium, 6.0)
        return _root(lambda potential: lithium - self.moles @ self._at_potential(potential), low, high)

    def _at_potential(self, potential: Array) -> Array:
        def invert(phase: Phase) -> Array:
            falling = np.minimum.accumulate(np.nan_to_num(_ocp(phase, _FINE), nan=-10.0, posinf=10.0, neginf=-10.0))
            return np.interp(-potential, -falling, _FINE)

        return np.array([invert(phase) for phase in self.phases])


_FINE = np.interp(np.linspace(0, len(_GRID) - 1, 20 * len(_GRID)), np.arange(len(_GRID)), _GRID)


class Balance:
    """A cell at equilibrium. ``empty`` and ``full`` are the moles in the negative electrode at SOC 0 and 1."""

    def __init__(self, cell: Any, *, new: bool = False) -> None:
        self.hosts = {side: Host(part.phases, sites(cell, side, new=new)) for side, part in cell.electrodes.items()}
        self.lithium = (1 if new else 1 - cell.ageing.lithium_loss) * sum(
            moles * phase.initial_stoichiometry
            for side, electrode in cell.electrodes.items()
            for moles, phase in zip(sites(cell, side, new=True), electrode.phases, strict=True)
        )
        self.empty, self.full = self._window(cell)

    @property
    def capacity(self) -> float:
        """Ah."""
        return float(self.full - self.empty) * FARADAY / 3600

    def stoichiometries(self, soc: float) -> dict[str, Array]:
        """Of each phase, by electrode."""
        negative = np.array([self.empty + soc * (self.full - self.empty)])
        held = {"negative": negative, "positive": self.lithium - negative}
        return {side: host.stoichiometries(held[side])[:, 0] for side, host in self.hosts.items()}

    def ocv(self, soc: ArrayLike) -> Any:
        soc = np.asarray(soc, dtype=float)
        return self._voltage(self.empty + soc.ravel() * (self.full - self.empty)).reshape(soc.shape)[()]

    def _voltage(self, negative: Array) -> Array:
        return self.hosts["positive"].potential(self.lithium - negative) - self.hosts["negative"].potential(negative)

    def _window(self, cell: Any) -> Array:
        """Where the OCV first meets each end's voltage on the way out from the middle, or an electrode runs out."""
        low = max(0.0, self.lithium - self.hosts["positive"].total)
        high = min(self.lithium, self.hosts["negative"].total)
        if low >= high:
            raise InputError(f"{cell.name} holds more lithium than its electrodes have room for. Lose lithium too.")
        grid = low + (high - low) * _GRID
        voltage = self._voltage(grid)
        inside = (voltage > cell.empty_voltage) & (voltage < cell.full_voltage)
        if not inside.any():
            raise InputError(
                f"The OCV of {cell.name} is never between its empty_voltage and full_voltage, {cell.empty_voltage:g} "
                f"and {cell.full_voltage:g} V. Check the OCPs and initial stoichiometries."
            )
        middle = np.flatnonzero(inside)[np.abs(_GRID[inside] - 0.5).argmin()]
        outside = np.flatnonzero(~inside)
        first = outside[outside < middle].max(initial=-1) + 1
        last = outside[outside > middle].min(initial=len(grid)) - 1
        ends = np.array([cell.empty_voltage, cell.full_voltage])
        below, above = grid[[max(first - 1, 0), last]], grid[[first, min(last + 1, len(grid) - 1)]]
        return _root(lambda negative: self._voltage(negative) - np.tile(ends, len(negative) // 2), below, above)


def _ocp(phase: Phase, x: Array) -> Array:
    return evaluate(phase.ocp, x=x) + np.zeros_like(x)


def _root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The zero of a rising function in each bracket, to rounding."""
    for _ in range(52):
        middle = (low + high) / 2
        below = rising(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
