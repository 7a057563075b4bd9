"""Draw a report's figures."""

import contextlib
import io
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, StrMethodFormatter

from celltruth.bench.results import BenchResults, ranked_names
from celltruth.bench.scores import COVERAGE_SIGMAS
from celltruth.core.files import atomic
from celltruth.core.text import one_line

MAX_PANELS = 40
MAX_LINES = 6
_MAX_NAME_LENGTH = 40
_LETTERS_IN_A_LEGEND_ROW = 56
_LETTERS_FOR_A_MARKER = 6
_PLAIN_NUMBERS = "{x:g}"

# These sizes are in inches. The margins are fixed, because a layout engine is slow on 40 panels.
_PANEL_WIDTH = 4.0
_PANEL_HEIGHT = 2.8
_MIN_FIGURE_WIDTH = 7.0
_LEFT_MARGIN = 0.75
_TOP_MARGIN = 0.7
_BOTTOM_MARGIN = 0.65
_ABOVE_TITLE = 0.1
_LEGEND_ROW_HEIGHT = 0.25
_CHART_SIZE = (4.8, 3.7)  # The legend adds to this height.
# The chart's axes reach beyond the points by this factor, so that even one point has a tick nearby.
_CHART_MARGIN = 1.6

# These errors are in percent. The axis is linear up to 1%, and logarithmic beyond.
_ERROR_TICKS = (-20, -5, -1, 0, 1, 5, 20)
_ERROR_AXIS_LIMIT = 40
_LARGEST_DRAWN_ERROR = 1e3
_LARGEST_CHARTED_ERROR = 1e4

# Seven shapes and ten colours tell seventy observers apart.
_MARKERS = "os^Dv<>"


def save_error_plot(report: BenchResults, path: Path) -> None:
    """Save the best observers' errors of SOC over time, with a panel for each case."""
    cases = list(report.record["cases"])[:MAX_PANELS]
    names = ranked_names(report)[:MAX_LINES]
    columns = min(len(cases), 3) if len(cases) <= 9 else 5
    rows = math.ceil(len(cases) / columns)
    legend_columns = 2 * columns
    legend_height = _LEGEND_ROW_HEIGHT * math.ceil(len(names) / legend_columns)
    width = max(_PANEL_WIDTH * columns, _MIN_FIGURE_WIDTH)
    height = _PANEL_HEIGHT * rows + _TOP_MARGIN + legend_height

    figure = Figure((width, height))
    grid = figure.add_gridspec(
        rows,
        columns,
        left=_LEFT_MARGIN / width,
        right=0.98,
        top=1 - _TOP_MARGIN / height,
        bottom=(_BOTTOM_MARGIN + legend_height) / height,
        hspace=0.4,
    )
    for index, case in enumerate(cases):
        axes = figure.add_subplot(grid[index])
        _draw_case(axes, report, case, names)
        if index % columns == 0:
            axes.set_ylabel("SOC error / %")

    lines = [Line2D([], [], color=f"C{place}") for place in range(len(names))]
    _add_legend(figure, lines, names, legend_columns, "lower center")
    title = f"Estimate minus truth, first seed. Shaded: ±{COVERAGE_SIGMAS}σ of the best."
    if len(report.ranking) > len(names):
        title += f" The best {len(names)} of {len(report.ranking)} observers are shown."
    figure.suptitle(title, y=1 - _ABOVE_TITLE / height, wrap=True)
    with atomic(path) as draft, _ignoring_missing_glyphs():
        figure.savefig(draft, dpi=100)


def _draw_case(axes: Axes, report: BenchResults, case: str, names: Sequence[str]) -> None:
    # The best observer is drawn last, so that it lies on top.
    for place in reversed(range(len(names))):
        trace = report.traces.get((names[place], case))
        if trace is None:
            continue
        minutes = trace.time / 60
        error = np.clip(100 * trace.error, -_LARGEST_DRAWN_ERROR, _LARGEST_DRAWN_ERROR)
        axes.plot(minutes, error, color=f"C{place}", linewidth=1.1)
        if place == 0 and trace.spread is not None:
            band = 100 * COVERAGE_SIGMAS * trace.spread
            axes.fill_between(minutes, -band, band, color="C0", alpha=0.15, linewidth=0)

    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(-_ERROR_AXIS_LIMIT, _ERROR_AXIS_LIMIT)
    axes.set_yticks(_ERROR_TICKS)
    axes.yaxis.set_major_formatter(StrMethodFormatter(_PLAIN_NUMBERS))
    axes.minorticks_off()
    axes.set_xlabel("Time / min")
    axes.set_title(_as_label(case), fontsize=10, y=1)
    axes.grid(alpha=0.3)


def cost_chart(report: BenchResults) -> bytes | None:
    """Return an SVG chart of each observer's error against its time for a step, if any has both."""
    figure = Figure(_CHART_SIZE, layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="Time for a step / µs", ylabel="Mean RMS error / %"
    )
    axes.set_autoscale_on(False)
    markers = itertools.cycle(_MARKERS)
    points: dict[str, Artist] = {}
    times = []
    errors = []
    for row in report.ranking:
        if not row["step_time"] or not row["soc_rmse"]:
            continue
        error = min(100 * row["soc_rmse"], _LARGEST_CHARTED_ERROR)
        above = min(100 * (row["soc_rmse_ci"] or 0), _LARGEST_CHARTED_ERROR)
        below = min(above, 0.9 * error)  # A logarithmic axis has no zero.
        microseconds = 1e6 * row["step_time"]
        bar = axes.errorbar(microseconds, error, [[below], [above]], fmt=next(markers), linewidth=1)
        times.append(microseconds)
        errors += [error - below, error + above]
        points[row["observer"]] = bar.lines[0]
    if not points:
        return None

    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter(_PLAIN_NUMBERS))
    axes.minorticks_off()
    axes.set_xlim(min(times) / _CHART_MARGIN, max(times) * _CHART_MARGIN)
    axes.set_ylim(min(errors) / _CHART_MARGIN, max(errors) * _CHART_MARGIN)
    axes.grid(alpha=0.3)

    longest_name = max(len(_as_label(name)) for name in points)
    legend_columns = max(1, _LETTERS_IN_A_LEGEND_ROW // (longest_name + _LETTERS_FOR_A_MARKER))
    legend_height = _LEGEND_ROW_HEIGHT * math.ceil(len(points) / legend_columns)
    figure.set_figheight(figure.get_figheight() + legend_height)
    _add_legend(figure, list(points.values()), list(points), legend_columns, "outside lower center")

    picture = io.BytesIO()
    with _ignoring_missing_glyphs():
        figure.savefig(picture, format="svg", metadata={"Date": None})
    return picture.getvalue()


def _add_legend(
    figure: Figure,
    handles: Sequence[Artist],
    names: Sequence[str],
    columns: int,
    location: Literal["lower center", "outside lower center"],
) -> None:
    # Without the space, matplotlib would hide a name that starts with an underscore.
    labels = [f" {_as_label(name)}" for name in names]
    figure.legend(handles, labels, loc=location, ncols=columns, frameon=False, handletextpad=0.3)


def _as_label(name: str) -> str:
    """Return a user's name, short enough to fit, in a form that is not set as mathematics."""
    return one_line(name[:_MAX_NAME_LENGTH]).replace("$", r"\$")


@contextlib.contextmanager
def _ignoring_missing_glyphs() -> Iterator[None]:
    """Users' names may hold letters that the font lacks, which is no reason for a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield
