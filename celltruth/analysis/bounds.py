"""The Cramér-Rao bound: the least error that measurements allow an unbiased estimate.

With the sensitivities S_k of the measurements in row k, each divided by its noise, the Fisher
information after row n and the bound on a quantity with the gradient g are::

    F_n = diag(1 / prior_std²) + sum over k <= n of S_k' S_k
    std_n = sqrt(g' inverse(F_n) g)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from celltruth.analysis.directions import SENSOR_ERRORS
from celltruth.analysis.sensitivity import SensorNoise, UnknownNames, prior_stds, sensitivities
from celltruth.core.arrays import Array
from celltruth.core.errors import unknown
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.lab.run import Run
from celltruth.model import Model

# An eigenvalue of the normalised information matrix below this is rounding error.
_NEGLIGIBLE_INFORMATION = 1e-13
# A quantity has no bound if more than this fraction of its squared gradient has no information.
_NEGLIGIBLE_FRACTION = 1e-10
# This stands in for the scale of an unknown without any information, to avoid a division by zero.
_TINY_SCALE = 1e-100
# The information matrices that are held in memory at once have about this many numbers.
_NUMBERS_PER_BATCH = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """The least standard deviation of an unbiased estimate from the rows up to each time.

    ``bound["soc"]`` reads ``present``. A bound has the unit of its quantity, and is infinite where
    the measurements cannot determine that quantity.

    Attributes:
        time: The time of each row, in s.
        present: The bound on each output at each time, and on each unknown parameter, by name.
        initial: The bound on each output and each unknown as it was in row 0, by name.
    """

    time: Array
    present: Mapping[str, Array]
    initial: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self.present:
            raise unknown("output or parameter", name, self.present)
        return self.present[name]

    def __repr__(self) -> str:
        return f"Bound({self.time.size} rows; SOC to {self['soc'][-1]:.3g} at the end)"


def cramer_rao(
    model: Model,
    profile: Profile | Log | Run,
    unknowns: UnknownNames = "soc",
    *,
    sensors: SensorNoise = None,
    soc: float | None = None,
    temperature: float | None = None,
) -> Bound:
    """Return the Cramér-Rao bound along a profile.

    It assumes that the model is exact except for the unknowns, and that the noise is white.

    Args:
        model: Any model.
        profile: The current, which is taken as free of noise. A log's missing samples give no
            information.
        unknowns: Names, or a mapping from each name to the standard deviation of its prior or
            None. A name is ``soc``, a state (whose elements move together), an element such as
            ``rc[0]``, a parameter, ``current_bias``, ``current_gain_error`` or ``voltage_bias``.
        sensors: ``Sensors``, whose noise and resolution count, or the standard deviation of the
            noise on each measured output by name. By default the voltage has 1 mV of noise.
        soc: The true initial state of charge, from 0 to 1. The cell starts at equilibrium. By
            default it is that of a run, or else 1.
        temperature: The true initial temperature, in K. By default it is that of a run, or else
            the ambient temperature.

    Returns:
        The bound at each time on every output and every unknown.

    Raises:
        InputError: An argument cannot be used.
    """
    priors = prior_stds(unknowns)
    found = sensitivities(model, profile, list(priors), sensors, soc, temperature)

    # The gradient of each quantity with respect to the unknowns. That of an unknown is a unit row.
    unit_rows = dict(zip(priors, np.eye(len(priors)), strict=True))
    constants = {*model.parameters, *SENSOR_ERRORS}
    present = {name: row for name, row in unit_rows.items() if name in constants}
    present.update(found.outputs)
    initial = {name: gradients[0] for name, gradients in found.outputs.items()}
    initial.update(unit_rows)

    prior_information = np.diag([std**-2.0 for std in priors.values()])
    gradients = [*present.values(), *initial.values()]
    stds = _stds_over_time(prior_information, found.measured, gradients)
    return Bound(
        time=found.time,
        present=dict(zip(present, stds[: len(present)], strict=True)),
        initial=dict(zip(initial, stds[len(present) :], strict=True)),
    )


def _stds_over_time(prior_information: Array, measured: Array, gradients: Sequence[Array]) -> Array:
    """Return the bound with a row for each gradient and a column for each time.

    A gradient is one row, or else has a row for each time.
    """
    times, _, unknowns = measured.shape
    gradients = [np.broadcast_to(gradient, (times, unknowns)) for gradient in gradients]
    batch_size = max(_NUMBERS_PER_BATCH // unknowns**2, 1)

    batches = []
    information_so_far = prior_information
    for first in range(0, times, batch_size):
        rows = slice(first, first + batch_size)
        information = information_so_far + np.cumsum(measured[rows].mT @ measured[rows], axis=0)
        batch_gradients = np.stack([gradient[rows] for gradient in gradients], axis=1)
        batches.append(_stds(information, batch_gradients))
        information_so_far = information[-1]
    return np.concatenate(batches).T


def _stds(information: Array, gradients: Array) -> Array:
    """Return sqrt(g' inverse(F) g) for a stack of matrices F, each with its rows of gradients g.

    F may be singular, so it is inverted through its eigenvectors.
    """
    # With a unit diagonal, the eigenvalues do not depend on the units of the unknowns.
    scales = np.sqrt(np.diagonal(information, axis1=1, axis2=2))[:, None]
    scales = np.where(scales > 0, scales, _TINY_SCALE)
    eigenvalues, eigenvectors = np.linalg.eigh(information / scales / scales.mT)
    eigenvalues = eigenvalues[:, None]
    squared_components = ((gradients / scales) @ eigenvectors) ** 2

    is_informed = eigenvalues > _NEGLIGIBLE_INFORMATION
    variance = (squared_components / np.where(is_informed, eigenvalues, np.inf)).sum(axis=2)
    uninformed = np.where(is_informed, 0, squared_components).sum(axis=2)
    has_no_bound = uninformed > _NEGLIGIBLE_FRACTION * squared_components.sum(axis=2)
    return np.where(has_no_bound, np.inf, np.sqrt(variance))
