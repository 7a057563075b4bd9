"""Fit the empirical equations 14 to 17 of Pizarro-Carmona et al. (2019) to a parameter's values."""

import itertools
from dataclasses import dataclass

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import ZERO_CELSIUS
from celltruth.ecm.empirical_maps import EQUATION_FORMS, EquationForm, EquationMap

_GRID_POINTS = 9  # The search starts from the best of this many values of each shape coefficient.
_SINGULAR_VALUE_CUTOFF = 1e-7
_FLOOR = 0.5  # The map stays above this fraction of the smallest value.
_LEAST_NORM = 1e-300
# These two make a form that passes through every point by necessity lose the comparison.
_LEAST_RELATIVE_ERROR = 1e-9
_LEAST_FREEDOM = 1e-12


@dataclass(frozen=True, eq=False)
class _FormFit:
    """The linear fit of one form at given shape coefficients.

    Attributes:
        shape: The coefficients inside the terms.
        weights: The weight of each term.
        errors: The relative error at each point.
        leverage: How far each point draws the fit to itself, from 0 to 1.
    """

    shape: Array
    weights: Array
    errors: Array
    leverage: Array

    def leave_one_out_error(self) -> float:
        """Return the norm of the errors that the points would have if each were left out."""
        freedom = np.maximum(1 - self.leverage, _LEAST_FREEDOM)
        return float(np.linalg.norm((np.abs(self.errors) + _LEAST_RELATIVE_ERROR) / freedom))


def fit_equation(values: Array, soc: Array, temperature: Array) -> EquationMap:
    """Fit each form for the least relative error, and keep the best at points that are left out."""
    celsius = temperature - ZERO_CELSIUS
    fits = {
        name: _fit_form(EQUATION_FORMS[name], ranges, values, soc, celsius)
        for name, ranges in _shape_ranges(celsius).items()
    }
    best = min(fits, key=lambda name: fits[name].leave_one_out_error())
    return EquationMap(
        form=best,
        weights=fits[best].weights,
        shape=fits[best].shape,
        soc=np.array([soc.min(), soc.max()]),
        temperature=np.array([temperature.min(), temperature.max()]),
        floor=_FLOOR * values.min(),
    )


def _shape_ranges(celsius: Array) -> dict[str, list[tuple[float, float]]]:
    """Return for each form the range in which each shape coefficient is searched for."""
    highest_pole = celsius.min() - 60  # The pole stays well below the data.
    largest_cubic = 6 / (np.abs(celsius).max() ** 3 + 1)  # The exponent stays within about 6.
    return {
        "rs": [(-6000, 6000), (-ZERO_CELSIUS, highest_pole)],
        "r1": [(-largest_cubic, largest_cubic), (-5, 100)],
        "c1": [(-20, 20)],
        "w": [(-0.2, 0.2)],
    }


def _fit_form(
    form: EquationForm, ranges: list[tuple[float, float]], values: Array, soc: Array, celsius: Array
) -> _FormFit:
    """Fit one form. The weights are linear, so only the shape coefficients are searched for."""
    from scipy.optimize import least_squares

    def errors(shape: Array) -> Array:
        return _fit_weights(form, shape, values, soc, celsius).errors

    low, high = np.array(ranges).T
    inner_points = np.linspace(low, high, _GRID_POINTS + 2)[1:-1]
    grid = np.array(list(itertools.product(*inner_points.T)))
    start = min(grid, key=lambda shape: float(np.linalg.norm(errors(shape))))
    shape = least_squares(errors, start, bounds=(low, high), x_scale=high - low).x
    return _fit_weights(form, shape, values, soc, celsius)


def _fit_weights(
    form: EquationForm, shape: Array, values: Array, soc: Array, celsius: Array
) -> _FormFit:
    terms = form.terms(soc, celsius, shape.tolist())
    relative_terms = np.column_stack([term / values for term in terms])
    norms = np.linalg.norm(relative_terms, axis=0) + _LEAST_NORM
    inverse = np.linalg.pinv(relative_terms / norms, rtol=_SINGULAR_VALUE_CUTOFF) / norms[:, None]
    weights = inverse.sum(axis=1)  # The relative terms should add up to 1 at every point.
    leverage = np.vecdot(relative_terms, inverse.T)
    return _FormFit(shape, weights, relative_terms @ weights - 1, leverage)
