"""The empirical equations of Pizarro-Carmona et al. (2019), as maps over SOC and temperature."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.core.arrays import Array
from celltruth.core.units import ZERO_CELSIUS
from celltruth.ecm.empirical_maps import EquationMap as Equation


@dataclass(frozen=True)
class Form:
    """A weighted sum of ``terms(exp, soc, celsius, *shape)``, with the range to search for each ``shape`` value."""

    terms: Callable[..., list[Any]]
    ranges: Callable[[Array], list[tuple[float, float]]]


# Equations 14 to 17, by the parameter that the paper wrote each for. Its redundant factors are in the weights.
FORMS = {
    "rs": Form(
        lambda exp, soc, t, a, pole: [soc**k * exp(a / (t - pole)) for k in range(4, -1, -1)],
        lambda t: [(-6000, 6000), (-ZERO_CELSIUS, t.min() - 60)],
    ),
    "r1": Form(
        lambda exp, soc, t, a, b: [exp(a * t**3 - b * soc**3), t, soc, 1],
        lambda t: [(-6 / (cube := np.abs(t).max() ** 3 + 1), 6 / cube), (-5, 100)],
    ),
    "c1": Form(lambda exp, soc, t, a: [exp(-a * soc), t, soc**4, 1], lambda t: [(-20, 20)]),
    "w": Form(
        lambda exp, soc, t, a: [soc**k * exp(a * t) for k in range(5, -1, -1)],
        lambda t: [(-0.2, 0.2)],
    ),
}


def span(x: Array) -> Array:
    return np.array([x.min(), x.max()])


def fit_equation(values: Array, soc: Array, temperature: Array, seed: int = 0) -> Equation:
    """The form that predicts left-out points best, fitted for least relative error."""
    fits = {
        name: _fit_form(form, values, soc, temperature - ZERO_CELSIUS)
        for name, form in FORMS.items()
    }
    name = min(fits, key=lambda name: fits[name][0])
    _, weights, shape = fits[name]
    return Equation(name, weights, shape, span(soc), span(temperature), values.min() / 2)


def _fit_form(form: Form, values: Array, soc: Array, celsius: Array) -> tuple[float, Array, Array]:
    """The leave-one-out error, the weights and the shape. The weights are linear, so only the shape is searched."""
    from scipy.optimize import least_squares

    def solved(shape: Any) -> tuple[Array, Array, Array]:
        terms = np.column_stack(
            [term / values for term in form.terms(np.exp, soc, celsius, *shape)]
        )
        norms = np.linalg.norm(terms, axis=0) + 1e-300
        inverse = np.linalg.pinv(terms / norms, rtol=1e-7) / norms[:, None]
        weights = inverse.sum(axis=1)
        return terms @ weights - 1, weights, np.vecdot(terms, inverse.T)

    low, high = np.array(form.ranges(celsius)).T
    grid = itertools.product(*np.linspace(low, high, 11)[1:-1].T)
    start = min(grid, key=lambda shape: float(np.linalg.norm(solved(shape)[0])))
    shape = least_squares(
        lambda shape: solved(shape)[0], start, bounds=(low, high), x_scale=high - low
    ).x
    errors, weights, leverage = solved(shape)
    return (
        float(np.linalg.norm((np.abs(errors) + 1e-9) / np.maximum(1 - leverage, 1e-12))),
        weights,
        shape,
    )
