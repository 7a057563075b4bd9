"""Checks and sums that all columns of samples share. Rows count from 0, as in the arrays."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from celltruth.core.arrays import Array, BoolArray
from celltruth.core.errors import InputError
from celltruth.core.units import COLDEST, HOTTEST, SECONDS_PER_HOUR, kelvin, switch

# Anything that selects rows of an array: a slice, a mask or a list of indices.
RowSelection = slice | NDArray[np.bool_] | NDArray[np.integer] | list[int] | list[bool]

Values = TypeVar("Values")

_COLDEST_CELSIUS = -100  # A value between this and COLDEST looks like degrees Celsius.


def column(name: str, values: object, rows: int | None = None, *, missing: bool = False) -> Array:
    """Return the values as a read-only array of floats, which is always a copy.

    Args:
        name: What the column is called in error messages.
        values: The numbers to check.
        rows: The length that the column must have. By default, any length above zero passes.
        missing: Whether NaN may stand for a missing value. A masked value counts as NaN.

    Raises:
        InputError: The values are not one column of that many finite numbers.
    """
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("complex numbers, dates and durations are not converted")
        array = np.array(unmasked(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold plain numbers: {error}.") from None

    if array.ndim != 1:
        raise InputError(f"{name} must be one column of numbers, but its shape is {array.shape}.")
    if rows is None and not array.size:
        raise InputError(f"{name} is empty: row 0 is needed at least.")
    if rows is not None and array.size != rows:
        raise InputError(
            f"{name} has length {array.size} where {rows} rows are needed: "
            f"row {min(rows, array.size)} is unmatched."
        )

    is_bad = np.isinf(array) if missing else ~np.isfinite(array)
    if is_bad.any():
        row = int(is_bad.argmax())
        fault = "NaN" if np.isnan(array[row]) else "infinite"
        if isinstance(values, np.ma.MaskedArray) and np.ma.getmaskarray(values)[row]:
            fault = "masked"
        raise InputError(f"{name} is {fault} in row {row}. Fill or drop it.")
    array.flags.writeable = False
    return array


def unmasked(values: Values) -> Values | NDArray[np.inexact]:
    """Return a masked array as a plain one with NaN under its mask, and anything else as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    return np.ma.filled(values.astype(complex if values.dtype.kind == "c" else float), np.nan)


def temperature_column(name: str, values: ArrayLike, rows: int) -> Array:
    """Return a checked column of temperatures in K. A single number serves for all rows."""
    if np.ndim(values) == 0:
        values = np.full(rows, unmasked(values))
    array = column(name, values, rows)
    is_impossible = (array < COLDEST) | (array > HOTTEST)
    if is_impossible.any():
        row = is_impossible.argmax()
        kelvin(f"{name}[{row}]", array[row])  # This raises the error.
    return array


def refuse_celsius(name: str, values: Array | None) -> None:
    """Raise an ``InputError`` if measured temperatures look like Celsius in every row.

    A measurement may be missing or hold a spike, so single impossible values pass.
    """
    if values is None or values.size < 2:
        return
    lowest = np.fmin.reduce(values)
    highest = np.fmax.reduce(values)
    if lowest > _COLDEST_CELSIUS and highest < COLDEST:
        kelvin(name, np.nanmedian(values))  # This raises the error.


def forward_rows(time: Array, drop_backward: bool) -> BoolArray | slice:
    """Return the rows to keep so that time never decreases.

    Where all rows stay the result is a slice, which selects them without a copy.

    Raises:
        InputError: Time goes backwards, and ``drop_backward`` is not set.
    """
    is_backward = time < np.maximum.accumulate(time)
    if not is_backward.any():
        return slice(None)
    if not switch("drop_backward", drop_backward):
        row = int(is_backward.argmax())
        raise InputError(
            f"time goes backwards in row {row}, from {time[row - 1]:.12g} s to "
            f"{time[row]:.12g} s. Pass drop_backward=True to drop such rows."
        )
    return ~is_backward


def charge_passed(time: Array, current: Array) -> Array:
    """Return the net discharge since row 0, in Ah.

    Each current, in A, holds during the interval that ends in its row.
    """
    coulombs = np.cumsum(current[1:] * np.diff(time))
    return np.concatenate([[0.0], coulombs]) / SECONDS_PER_HOUR
