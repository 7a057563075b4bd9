"""Fit RC pairs to the response to pulses, which the methods of Pérez and of Wu both do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import InputError
from celltruth.data.log import Log
from celltruth.ecm.response import relax
from celltruth.fitting.circuits.pulses import LONGEST_STEADY_PULSE, SHORTEST_PULSE
from celltruth.fitting.circuits.soc import PlacedLog

PULSE_TEMPERATURE_GAP = 5.0  # Pulses whose temperatures are further apart form two groups, in K.
_MAX_NAMED_LOGS = 5
# A time constant lies between half of a short interval and three times the longest response.
_SHORT_INTERVAL_QUANTILE = 0.1
_FASTEST_TAU_IN_INTERVALS = 0.5
_SLOWEST_TAU_IN_DURATIONS = 3.0


@dataclass(frozen=True, eq=False)
class PulseResponse:
    """The rows of a log that follow a rest.

    Attributes:
        dt: The interval that ends in each row, in s.
        current: The current in A.
        drop: The rise of the overpotential since the rest, in V.
    """

    dt: Array
    current: Array
    drop: Array

    @classmethod
    def cut(cls, log: Log, overpotential: Array, before: int, last: int) -> Self:
        """Return the rows after the row ``before``, up to and including the row ``last``."""
        rows = slice(before + 1, last + 1)
        dt = np.diff(log.time[before : last + 1])
        return cls(dt, log.current[rows], overpotential[rows] - overpotential[before])


def no_pulses_error(tests: Sequence[PlacedLog]) -> InputError:
    """Return the error for tests without a steady pulse."""
    names = ", ".join(test.log.name for test in tests[:_MAX_NAMED_LOGS])
    return InputError(
        f"There is no steady pulse of {SHORTEST_PULSE:g} to {LONGEST_STEADY_PULSE:g} s from rest "
        f"in {names}. Give a pulse test, or use the default method."
    )


def fit_pairs(
    responses: Sequence[PulseResponse], pairs: int, r0: float | None = None
) -> tuple[Array, Array]:
    """Fit RC pairs whose time constants are the same in all the responses.

    The resistances are linear, so only the time constants are searched for.

    Args:
        responses: What to fit.
        pairs: The number of pairs.
        r0: The series resistance in ohm, if it is known.

    Returns:
        The rising time constants in s, and for each response a row of resistances in ohm. The
        series resistance comes first.
    """
    from scipy.optimize import least_squares

    def errors_in_millivolts(log_taus: Array) -> Array:
        fits = [_fit_resistances(response, np.exp(log_taus), r0) for response in responses]
        return 1e3 * np.concatenate([errors for _, errors in fits])

    dt = np.concatenate([response.dt for response in responses])
    short_interval = np.quantile(dt[dt > 0], _SHORT_INTERVAL_QUANTILE)
    longest_duration = max(response.dt.sum() for response in responses)
    low = np.log(_FASTEST_TAU_IN_INTERVALS * short_interval)
    high = np.log(_SLOWEST_TAU_IN_DURATIONS * longest_duration)
    guess = np.linspace(low, high, pairs + 2)[1:-1]
    taus = np.exp(np.sort(least_squares(errors_in_millivolts, guess, bounds=(low, high)).x))
    return taus, np.array([_fit_resistances(response, taus, r0)[0] for response in responses])


def _fit_resistances(response: PulseResponse, taus: Array, r0: float | None) -> tuple[Array, Array]:
    """Return the best resistances that are not negative, and the errors that they leave in V."""
    from scipy.optimize import nnls

    measured = np.isfinite(response.drop)
    resistor_currents = [relax(response.dt / tau, response.current) for tau in taus]
    currents = np.column_stack([response.current, *resistor_currents])[measured]
    drop = response.drop[measured]
    if r0 is None:
        resistances, _ = nnls(currents, drop)
    else:
        pair_resistances, _ = nnls(currents[:, 1:], drop - r0 * currents[:, 0])
        resistances = np.append(r0, pair_resistances)
    return resistances, currents @ resistances - drop


def clusters(values: Array, gap: float) -> list[IntArray]:
    """Return the indices of the values in rising groups, split at each gap larger than ``gap``."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order]) > gap) + 1)
