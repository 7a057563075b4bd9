"""Electrode balance: where the lithium sits at equilibrium, and the capacity and OCV that follow."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from celltruth.cells.curve import evaluate
from celltruth.cells.parts import Phase
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import FARADAY

WALL = 1e-5  # At this distance from empty or full, the wall in ``potential`` is 1 V high.
_EDGE = np.geomspace(WALL / 10, 0.01, 30)
_GRID = np.unique(np.r_[_EDGE, np.linspace(0.01, 0.99, 197), 1 - _EDGE])
_SECTIONS = np.linspace(0, 1, 41)[:, None]


def potential(phase: Phase, x: Any) -> Any:
    """A phase's OCP in V, for numbers or symbols.

    Fitted curves stay finite where a particle is empty or full, so a wall is added: 0.1 mV at 0.001 from the end.
    """
    return evaluate(phase.ocp, x=x) + WALL**2 * (1 - 2 * x) / (x * (1 - x)) ** 2


def sites(cell: Any, side: str, *, new: bool = False) -> list[Any]:
    """The moles of lithium that each phase of an electrode can hold. The cell may hold numbers or symbols."""
    electrode = getattr(cell, side)
    volume = (
        cell.area * electrode.thickness * (1 if new else 1 - getattr(cell.ageing, f"{side}_loss"))
    )
    return [volume * phase.volume_fraction * phase.max_concentration for phase in electrode.phases]


class Host:
    """An electrode at equilibrium, in which all phases share one potential."""

    def __init__(self, phases: tuple[Phase, ...], moles: list[float]) -> None:
        self.phases, self.moles, self.total = phases, np.array(moles), sum(moles)

    def stoichiometries(self, lithium: float) -> Array:
        """Of each phase, when the electrode holds ``lithium`` moles."""
        if len(self.phases) == 1:
            return np.array([lithium / self.total])
        _, stoichiometries = self._blend
        return np.array(
            [np.interp(lithium, self.moles @ stoichiometries, x) for x in stoichiometries]
        )

    def potential(self, lithium: Array) -> Array:
        """In V, when the electrode holds ``lithium`` moles."""
        if len(self.phases) == 1:
            return potential(self.phases[0], lithium / self.total)
        potentials, stoichiometries = self._blend
        return np.interp(lithium, self.moles @ stoichiometries, potentials)

    @functools.cached_property
    def _blend(self) -> tuple[Array, Array]:
        """Falling potentials, and each phase's stoichiometry at them."""
        x = np.interp(np.linspace(0, len(_GRID) - 1, 20 * len(_GRID)), np.arange(len(_GRID)), _GRID)
        curves = [np.fmin.accumulate(potential(phase, x).clip(-10, 10)) for phase in self.phases]
        curves = [
            np.nan_to_num(curve, nan=10) - 1e-9 * x for curve in curves
        ]  # A plateau gets a slope to invert.
        potentials = np.unique(curves)[::-1]
        return potentials, np.array([np.interp(-potentials, -curve, x) for curve in curves])


class Balance:
    """A cell at equilibrium. ``empty`` and ``full`` are the moles in the negative electrode at SOC 0 and 1."""

    def __init__(self, cell: Any, *, new: bool = False) -> None:
        self.hosts = {
            side: Host(part.phases, sites(cell, side, new=new))
            for side, part in cell.electrodes.items()
        }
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
        negative = self.empty + soc * (self.full - self.empty)
        held = {"negative": negative, "positive": self.lithium - negative}
        return {side: host.stoichiometries(held[side]) for side, host in self.hosts.items()}

    def ocv(self, soc: ArrayLike) -> Any:
        soc = np.asarray(soc, dtype=float)
        return self._voltage(self.empty + soc.ravel() * (self.full - self.empty)).reshape(
            soc.shape
        )[()]

    def _voltage(self, negative: Array) -> Array:
        return self.hosts["positive"].potential(self.lithium - negative) - self.hosts[
            "negative"
        ].potential(negative)

    def _window(self, cell: Any) -> Array:
        """Where the OCV first meets each end's voltage on the way out from the middle."""
        low = max(0.0, self.lithium - self.hosts["positive"].total)
        high = min(self.lithium, self.hosts["negative"].total)
        if low >= high:
            raise InputError(
                f"{cell.name} holds more lithium than its electrodes have room for. Lose lithium too."
            )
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
        return _root(lambda negative: self._voltage(negative) - ends, below, above)


def _root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The zero of a rising function in each bracket. Trying many points at once takes the fewest calls."""
    columns = np.arange(len(low))
    for _ in range(3):
        x = low + (high - low) * _SECTIONS
        values = rising(x)
        first = np.clip((values < 0).sum(axis=0), 1, len(x) - 1)
        low, high = x[first - 1, columns], x[first, columns]
    below, above = values[first - 1, columns], values[first, columns]
    return low + (high - low) * np.divide(
        below, below - above, out=np.zeros_like(low), where=below < above
    ).clip(0, 1)
