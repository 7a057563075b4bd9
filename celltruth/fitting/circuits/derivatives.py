"""Forward differentiation of a circuit's equations along a log.

The equations in ``ecm/lags.py`` are evaluated on ``DualColumn``s, which carry partial derivatives
with respect to a few *inputs*: the elements, the state of charge, and the states of earlier lags.
The chain rule then leads from those to the unknowns of the fit.

Values follow every row of the log. Derivatives by the unknowns are wide, so they are kept only in
the sampled rows where the voltage is compared.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from celltruth.core.arrays import Array, BoolArray, IntArray
from celltruth.ecm.response import solve_recurrence

# For each group of unknowns by name, the derivatives with the shape (sampled rows, unknowns).
JacobianBlocks: TypeAlias = dict[str, Array]

_FORGETTING_EXPONENT = 50.0  # A decay by exp(-50) leaves nothing of a state.


class ChainInput(Protocol):
    """A column whose derivatives by the unknowns can be computed."""

    def weighted_derivatives(self, weights: sparse.csr_array) -> JacobianBlocks:
        """Return ``weights @ derivatives``, for weights of the shape (sampled rows, all rows)."""


@dataclass(frozen=True, eq=False)
class SampledInput:
    """A column whose derivatives are computed in the sampled rows, when they are first needed.

    Any other row is given the derivatives of the next sampled row. That is accurate for a slow
    column, and an error there only slows the descent.
    """

    compute: Callable[[], JacobianBlocks]

    @functools.cached_property
    def derivatives(self) -> JacobianBlocks:
        return self.compute()

    def weighted_derivatives(self, weights: sparse.csr_array) -> JacobianBlocks:
        total_weight = weights.sum(axis=1)[:, None]
        return {name: total_weight * block for name, block in self.derivatives.items()}


@dataclass(frozen=True, eq=False)
class EveryRowInput:
    """A column whose derivatives are computed in every row. That is exact, but costs more."""

    compute: Callable[[], JacobianBlocks]

    def weighted_derivatives(self, weights: sparse.csr_array) -> JacobianBlocks:
        return {name: weights @ block for name, block in self.compute().items()}


@dataclass(frozen=True, eq=False)
class DualColumn:
    """A value in each row of a log, with its partial derivative by each input in the same row."""

    value: Array | float
    partials: Mapping[ChainInput, Array | float] = field(default_factory=dict)

    def __add__(self, other: "DualColumn") -> "DualColumn":
        return _chain(self.value + other.value, (self, 1.0), (other, 1.0))

    def __sub__(self, other: "DualColumn") -> "DualColumn":
        return _chain(self.value - other.value, (self, 1.0), (other, -1.0))

    def __mul__(self, other: "DualColumn | float") -> "DualColumn":
        factor = as_dual(other)
        return _chain(self.value * factor.value, (self, factor.value), (factor, self.value))

    def __truediv__(self, divisor: float) -> "DualColumn":
        return self * (1 / divisor)

    def __rtruediv__(self, numerator: float) -> "DualColumn":
        quotient = numerator / self.value
        return _chain(quotient, (self, -quotient / self.value))

    def derivatives(self, weights: sparse.csr_array) -> JacobianBlocks:
        """Return ``weights @ derivatives``, for weights of the shape (sampled rows, all rows)."""
        total: JacobianBlocks = {}
        for source, partial in self.partials.items():
            add_blocks(total, source.weighted_derivatives(scaled_weights(weights, partial)))
        return total


def scaled_weights(weights: sparse.csr_array, factor: Array | float) -> sparse.csr_array:
    """Return the weights multiplied by a factor for each row of the log."""
    factor_of_entries = np.broadcast_to(factor, weights.shape[1])[weights.indices]
    entries = (weights.data * factor_of_entries, weights.indices, weights.indptr)
    return sparse.csr_array(entries, shape=weights.shape)


def add_blocks(total: JacobianBlocks, blocks: JacobianBlocks) -> None:
    """Add some derivatives to a total."""
    for name, block in blocks.items():
        total[name] = total[name] + block if name in total else block


def as_dual(value: DualColumn | float) -> DualColumn:
    """Return a column as it is, and a number as a column without derivatives."""
    return value if isinstance(value, DualColumn) else DualColumn(value)


def _chain(value: Array | float, *arguments: tuple[DualColumn, Array | float]) -> DualColumn:
    """Return a function's result, given each argument with the function's derivative by it."""
    partials: dict[ChainInput, Array | float] = {}
    for argument, derivative in arguments:
        for source, partial in argument.partials.items():
            term = derivative * partial
            partials[source] = partials[source] + term if source in partials else term
    return DualColumn(value, partials)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows of several logs, end to end.

    Attributes:
        dt: The interval that ends in each row, in s. It is zero in the first row of each log.
        is_first: Whether a row is the first of its log, where every lag is zero.
        sampled: The rising rows in which derivatives are kept.
    """

    dt: Array
    is_first: BoolArray
    sampled: IntArray

    @functools.cached_property
    def selection(self) -> sparse.csr_array:
        """The weights that pick the sampled rows."""
        count = len(self.sampled)
        entries = (np.ones(count), self.sampled, np.arange(count + 1))
        return sparse.csr_array(entries, shape=(count, len(self.dt)))

    def condensed(self, column: DualColumn) -> DualColumn:
        """Return the column as a single input, so that its uses share the work on its inputs."""
        source = SampledInput(lambda: column.derivatives(self.selection))
        return DualColumn(column.value, {source: 1.0})

    def relax(self, rate: DualColumn, target: DualColumn, every_row: bool) -> DualColumn:
        """Return the state of a first-order lag, whose rate is in 1/s.

        With ``e = rate dt``, the state and its derivative follow the same recurrence::

            x[k] = exp(-e) x[k - 1] + (1 - exp(-e)) target
            dx[k] = exp(-e) dx[k - 1] + (1 - exp(-e)) d target + (target - x[k]) dt d rate

        ``every_row`` asks for derivatives in all rows. The rate and the target must then depend on
        no ``SampledInput``.
        """
        exponent = np.minimum(rate.value * self.dt, _FORGETTING_EXPONENT)
        gain = -np.expm1(-exponent)
        exponent[self.is_first] = _FORGETTING_EXPONENT
        state = solve_recurrence(np.exp(-exponent), gain * target.value)

        def derivatives() -> JacobianBlocks:
            forcing = _chain(0.0, (target, gain), (rate, (target.value - state) * self.dt))
            rows = np.arange(len(state)) if every_row else self.sampled
            decay, weights = _recurrence_between(rows, exponent)
            blocks = forcing.derivatives(weights)
            return {name: solve_recurrence(decay, block) for name, block in blocks.items()}

        source = EveryRowInput(derivatives) if every_row else SampledInput(derivatives)
        return DualColumn(state, {source: 1.0})


def _recurrence_between(sampled: IntArray, exponent: Array) -> tuple[Array, sparse.csr_array]:
    """Return the recurrence of a lag from each sampled row to the next.

    The first result is the decay of the state. The second holds what is left of the forcing in each
    row when the next sampled row is reached.
    """
    elapsed = np.cumsum(exponent)
    decay = np.exp(-np.diff(elapsed[sampled], prepend=0))

    row_starts = np.concatenate([[0], sampled + 1])
    row_count = row_starts[-1]
    elapsed_at_next_sample = np.repeat(elapsed[sampled], np.diff(row_starts))
    remaining = np.exp(elapsed[:row_count] - elapsed_at_next_sample)
    entries = (remaining, np.arange(row_count), row_starts)
    return decay, sparse.csr_array(entries, shape=(len(sampled), len(exponent)))
