"""Checks that columns of samples share. Rows count from 0, as in the arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import COLDEST, HOTTEST, kelvin


def column(name: str, values: Any, rows: int | None = None, *, missing: bool = False) -> Array:
    """A read-only copy of ``values``, with ``rows`` finite numbers. NaN passes where ``missing`` is set."""
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("complex numbers, dates and durations are not converted")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold plain numbers: {error}.") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be one column of numbers, but its shape is {array.shape}.")
    if rows is None and not array.size:
        raise InputError(f"{name} is empty: row 0 is needed at least.")
    if rows is not None and array.size != rows:
        raise InputError(
            f"{name} has length {array.size} where {rows} rows are needed: row {min(rows, array.size)} is unmatched."
        )
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{name} is {'NaN' if np.isnan(array[row]) else 'infinite'} in row {row}. Fill or drop it."
        )
    array.flags.writeable = False
    return array


def temperature_column(name: str, values: Any, rows: int) -> Array:
    """A column in kelvin; one number serves for all rows."""
    array = column(name, np.full(rows, values) if np.ndim(values) == 0 else values, rows)
    odd = (array < COLDEST) | (array > HOTTEST)
    if odd.any():
        kelvin(f"{name}[{odd.argmax()}]", array[odd.argmax()])
    return array


def refuse_celsius(name: str, values: Array | None) -> None:
    """Of measurements, which may be missing and hold spikes: only a column that is Celsius throughout is refused."""
    if (
        values is not None
        and values.size > 1
        and -100 < np.fmin.reduce(values) <= np.fmax.reduce(values) < COLDEST
    ):
        kelvin(name, np.nanmedian(values))


def forward_rows(time: Array, drop_backward: bool) -> NDArray[np.bool_] | slice:
    """The rows to keep so that time never decreases."""
    backward = time < np.maximum.accumulate(time)
    if not backward.any():
        return slice(None)
    if not drop_backward:
        row = int(backward.argmax())
        raise InputError(
            f"time goes backwards in row {row}, from {time[row - 1]:.12g} s to {time[row]:.12g} s. "
            "Pass drop_backward=True to drop such rows."
        )
    return ~backward


def charge_passed(time: Array, current: Array) -> Array:
    """Net discharge in Ah since row 0, with each current held over the interval that ends in its row."""
    return np.concatenate([[0.0], np.cumsum(current[1:] * np.diff(time))]) / 3600
