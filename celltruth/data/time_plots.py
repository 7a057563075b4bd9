"""Plots of the columns of a run or a log over time."""

import textwrap
from collections.abc import Sequence
from typing import Protocol

from matplotlib import pyplot
from matplotlib.figure import Figure

from celltruth.core import quantities
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError
from celltruth.core.units import SECONDS_PER_HOUR, ZERO_CELSIUS

_LABEL_WIDTH = 16  # This many letters fit beside one panel.


class PlottedColumns(Protocol):
    """Anything that gives its columns by name, as a run and a log do."""

    def __getitem__(self, name: str, /) -> Array: ...


def plot_columns(columns: PlottedColumns, names: Sequence[str]) -> Figure:
    """Return a figure with one panel for each named column, over a shared axis of time."""
    for name in names:
        if columns[name].shape != columns["time"].shape:
            raise InputError(
                f"{name} has no single value for each row, so it cannot be plotted over time."
            )
    time = columns["time"] - columns["time"][0]
    time_unit, seconds_per_unit = _time_unit(time[-1])

    figure, panels = pyplot.subplots(len(names), sharex=True, squeeze=False, layout="constrained")
    figure.set_size_inches(8, 1 + 1.6 * len(names))
    for panel, name in zip(panels[:, 0], names, strict=True):
        values, label = _as_shown(name, columns[name])
        # A current holds during the interval that ends in its row.
        style = "steps-pre" if name == "current" else "default"
        panel.plot(time / seconds_per_unit, values, linewidth=1, drawstyle=style)
        panel.set_ylabel(textwrap.fill(label, _LABEL_WIDTH, break_long_words=False))
        panel.grid(alpha=0.3)
    panels[-1, 0].set_xlabel(f"Time / {time_unit}")
    return figure


def _time_unit(duration: float) -> tuple[str, float]:
    """Return the unit that suits a duration in s, and the length of that unit in s."""
    if duration > 3 * SECONDS_PER_HOUR:
        return "h", SECONDS_PER_HOUR
    if duration > 10 * 60:
        return "min", 60
    return "s", 1


def _as_shown(name: str, values: Array) -> tuple[Array, str]:
    """Return a column in the unit in which it is shown, and the label of its axis."""
    quantity = quantities.find(name)
    if quantity is None:
        return values, name.replace("_", " ")
    if quantity.is_temperature:
        return values - ZERO_CELSIUS, f"{quantity.title} / °C"
    if quantity.unit == "1":
        return values, quantity.title
    return values, f"{quantity.title} / {quantity.unit}"
