"""The weighted errors of a circuit against a spectrum."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, unknown
from celltruth.data.columns import column
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.descent import descend

WEIGHTINGS = ("modulus", "unit", "proportional")
TINY, HUGE = 1e-60, 1e60  # stand for 0 and infinity, whose logarithms cannot be stepped from


@dataclass(frozen=True, eq=False)
class Problem:
    """A weighted fit of a circuit. A point holds the exponents, and the logarithms of the other parameters.

    ``weights`` alternate between the real and the imaginary part. ``low`` and ``high`` bound a point, and are equal
    for a constant.
    """

    circuit: Circuit
    s: Any
    impedance: Any
    weights: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, circuit: Circuit, spectrum: Spectrum, weighting: Any, low: Any, high: Any) -> Self:
        """The fit of ``circuit`` with parameter values from ``low`` to ``high``."""
        z = spectrum.impedance
        weights = 1 / _deviations(z, weighting)
        weights /= np.sqrt(np.mean((z.view(float) * weights) ** 2))
        low, high = (
            np.where(circuit.exponents, edge, np.log(np.clip(edge, TINY, HUGE)))
            for edge in (low, high)
        )
        return cls(circuit, 2j * np.pi * spectrum.frequency, z, weights, low, high)

    @functools.cached_property
    def exponents(self) -> Any:
        return self.circuit.exponents

    def values(self, points: Array) -> Array:
        return np.where(self.exponents, points, np.exp(points))

    def points(self, values: Array) -> Array:
        return np.clip(
            np.where(self.exponents, values, np.log(np.maximum(values, 1e-300))),
            self.low,
            self.high,
        )

    def weighted(self, z: Any) -> Array:
        return z.view(float) * self.weights

    def residuals(self, points: Array, slopes: Any = None) -> Array:
        return self.weighted(
            self.circuit.root.impedance(self.s, self.values(points), slopes) - self.impedance
        )

    def linearise(self, points: Array) -> tuple[Array, Array]:
        slopes = np.empty((*points.shape, self.s.size), complex)
        return self.residuals(points, slopes), self.weighted(slopes)

    def costs(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.square(self.residuals(points)).sum(axis=1), nan=np.inf)

    def descend(self, starts: Array, steps: int, gain: float) -> tuple[Array, Array]:
        return descend(self.linearise, starts, self.low, self.high, steps, gain)

    def polish(self, starts: Array) -> Array:
        return self.descend(starts, 300, 1e-11)[0][0]

    def standard_errors(self, point: Array) -> Array:
        """Of each coordinate of the point, by the linearised fit."""
        errors, free = np.zeros(point.size), self.low < self.high
        if free.any():
            (residuals,), (slopes,) = self.linearise(point[None])
            # The floor lets exact data show which parameters they leave open.
            variance = max(residuals @ residuals / max(residuals.size - free.sum(), 1), 1e-18)
            directions, strengths, _ = np.linalg.svd(slopes[free], full_matrices=False)
            errors[free] = np.sqrt(
                variance * np.sum((directions / np.maximum(strengths, 1e-15)) ** 2, axis=1)
            )
        return errors


def _deviations(z: Any, weighting: Any) -> Array:
    """What divides each real and imaginary error."""
    if not isinstance(weighting, str):
        deviations = column("weighting", weighting, z.size)
        if (deviations <= 0).any():
            raise InputError(
                f"weighting holds standard deviations, but is not above zero in row {deviations.argmin()}."
            )
        return np.repeat(deviations, 2)
    if weighting not in WEIGHTINGS:
        raise unknown("weighting", weighting, WEIGHTINGS)
    modulus = np.repeat(np.abs(z), 2)
    if weighting == "proportional":  # The floor keeps a point on an axis from deciding the fit.
        return np.maximum(np.abs(z.view(float)), 0.01 * modulus)
    return modulus if weighting == "modulus" else np.ones_like(modulus)
