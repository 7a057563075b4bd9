"""The fit of a circuit to a spectrum, as a least-squares problem."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.arrays import Array, ComplexArray
from celltruth.core.errors import InputError, unknown
from celltruth.data.columns import column
from celltruth.data.spectrum import Spectrum
from celltruth.fitting.least_squares import LeastSquares, ModelErrors
from celltruth.fitting.spectra.circuit import Circuit
from celltruth.fitting.spectra.elements import laplace_variable

WEIGHTINGS = ("modulus", "unit", "proportional")
# The name of a weighting, or the standard deviation of each point in ohm.
SpectrumWeighting: TypeAlias = str | ArrayLike

# These bounds stand for 0 and infinity, from whose logarithms no step could be taken.
_SMALLEST_VALUE = 1e-60
_LARGEST_VALUE = 1e60
# A proportional weighting divides by at least this fraction of |Z|, so that a point on an axis
# does not decide the fit.
_LEAST_PROPORTION = 0.01


class SpectrumProblem:
    """The weighted errors of a circuit against a spectrum.

    A *point* of the search holds the exponents, and the logarithms of the other parameters. In the
    errors, the real and the imaginary part of each frequency alternate.

    Args:
        circuit: The circuit to fit.
        spectrum: The measurement.
        weighting: What divides each error.
        lowest: The lowest value of each parameter.
        highest: The highest value of each parameter. For a constant, it equals the lowest.

    Attributes:
        s: ``j omega`` at each frequency.
        lower: The lower bounds of a point.
        upper: The upper bounds of a point.
        least_squares: The problem for the solver.
    """

    def __init__(
        self,
        circuit: Circuit,
        spectrum: Spectrum,
        weighting: SpectrumWeighting,
        lowest: Array,
        highest: Array,
    ) -> None:
        self.circuit = circuit
        self.exponents = circuit.exponents
        self.s = laplace_variable(spectrum.frequency)
        self.measured = spectrum.impedance
        # The weights are scaled so that the weighted spectrum has a root mean square of 1.
        weights = 1 / _error_stds(self.measured, weighting)
        self.weights = weights / np.sqrt(np.mean((self.measured.view(float) * weights) ** 2))
        self.lower = self._unbounded_points(lowest)
        self.upper = self._unbounded_points(highest)

    @property
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.errors, self.lower, self.upper)

    def values(self, points: Array) -> Array:
        """Return the parameters at these points."""
        return np.where(self.exponents, points, np.exp(points))

    def points(self, values: Array) -> Array:
        """Return the points within the bounds that are nearest to these parameters."""
        return np.clip(self._unbounded_points(values), self.lower, self.upper)

    def _unbounded_points(self, values: Array) -> Array:
        logarithms = np.log(np.clip(values, _SMALLEST_VALUE, _LARGEST_VALUE))
        return np.where(self.exponents, values, logarithms)

    def weighted(self, impedance: ComplexArray) -> Array:
        """Return the weighted real and imaginary parts along the last axis."""
        return impedance.view(float) * self.weights

    def errors(self, points: Array) -> ModelErrors:
        """Return the weighted errors of a batch of points, with their Jacobian."""
        derivatives = np.empty((*points.shape, self.s.size), complex)
        impedance = self.circuit.root.impedance(self.s, self.values(points), derivatives)
        errors = self.weighted(impedance - self.measured)
        return ModelErrors(errors, lambda: self.weighted(derivatives).mT)

    def costs(self, points: Array) -> Array:
        """Return the sum of the squared errors of each point, without the work for a Jacobian."""
        with np.errstate(all="ignore"):
            impedance = self.circuit.root.impedance(self.s, self.values(points))
            costs = np.square(self.weighted(impedance - self.measured)).sum(axis=1)
        return np.nan_to_num(costs, nan=np.inf)


def _error_stds(impedance: ComplexArray, weighting: SpectrumWeighting) -> Array:
    """Return what divides each real and each imaginary error."""
    if not isinstance(weighting, str):
        stds = column("weighting", weighting, impedance.size)
        if (stds <= 0).any():
            raise InputError(
                "weighting holds standard deviations, but is not above zero in row "
                f"{stds.argmin()}."
            )
        return np.repeat(stds, 2)

    modulus = np.repeat(np.abs(impedance), 2)
    if weighting == "modulus":
        return modulus
    if weighting == "unit":
        return np.ones_like(modulus)
    if weighting == "proportional":
        return np.maximum(np.abs(impedance.view(float)), _LEAST_PROPORTION * modulus)
    raise unknown("weighting", weighting, WEIGHTINGS)
