"""A report's figures."""

import io
import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import Bbox

from celltruth.bench.scores import SIGMAS
from celltruth.core.files import atomic

if TYPE_CHECKING:
    from celltruth.bench.report import Report

MAX_PANELS, MAX_LINES = 40, 6
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def save_errors(report: "Report", path: Path) -> None:
    """The best observers' errors over time, in a panel for each case."""
    cases, names = (
        list(report.record["cases"])[:MAX_PANELS],
        [row["observer"] for row in report.ranking],
    )
    which, names = (
        f" The best {MAX_LINES} of {len(names)} observers." * (len(names) > MAX_LINES),
        names[:MAX_LINES],
    )
    columns = min(len(cases), 3 if len(cases) <= 9 else 5)
    rows, legend = math.ceil(len(cases) / columns), 0.25 * math.ceil(len(names) / (2 * columns))
    figure = Figure((max(4 * columns, 7), height := 2.8 * rows + 0.7 + legend))
    margins = {
        "left": 0.75 / figure.get_figwidth(),
        "right": 0.98,
        "top": 1 - 0.7 / height,
        "hspace": 0.4,
    }
    grid = figure.add_gridspec(rows, columns, bottom=(0.65 + legend) / height, **margins)
    colours = {name: f"C{k}" for k, name in enumerate(names)}
    for index, case in enumerate(cases):
        axis = figure.add_subplot(grid[index])
        for name in reversed(names):
            if trace := report.traces.get((name, case)):
                axis.plot(
                    trace.time / 60,
                    np.clip(100 * trace.error, -1e3, 1e3),
                    color=colours[name],
                    linewidth=1.1,
                )
                if name == names[0] and trace.spread is not None:
                    band = 100 * SIGMAS * trace.spread
                    axis.fill_between(
                        trace.time / 60, -band, band, color=colours[name], alpha=0.15, linewidth=0
                    )
        axis.set_yscale("symlog", linthresh=1)
        axis.set(
            ylim=(-40, 40), xlabel="Time / min", ylabel="SOC error / %" * (index % columns == 0)
        )
        axis.set_yticks([-20, -5, -1, 0, 1, 5, 20], minor=False)
        axis.yaxis.set_major_formatter(_PLAIN)
        axis.minorticks_off()
        axis.set_title(_literal(case), fontsize=10, y=1)
        axis.grid(alpha=0.3)
    lines = [Line2D([], [], color=colour) for colour in colours.values()]
    figure.legend(
        lines,
        [f" {_literal(name)}" for name in names],
        loc="lower center",
        ncols=2 * columns,
        frameon=False,
    )
    figure.suptitle(
        f"Estimate less truth, first seed.{which} Shaded: ±{SIGMAS}σ of the best.",
        y=1 - 0.1 / height,
    )
    with atomic(path) as draft:
        _save(figure, draft, dpi=100)


def cost_chart(report: "Report") -> bytes | None:
    """Accuracy against the time for a step, as SVG."""
    if not (rows := [row for row in report.ranking if row["step_time"] and row["soc_rmse"]]):
        return None
    figure = Figure((4.8, 4.2), layout="constrained")
    axis = figure.add_subplot(
        xscale="log", yscale="log", xlabel="Time for a step / µs", ylabel="Mean RMS error / %"
    )
    points = np.array([(1e6 * row["step_time"], 100 * min(row["soc_rmse"], 100)) for row in rows])
    for row, (time, error) in zip(rows, points, strict=True):
        reach = 100 * min(row["soc_rmse_ci"] or 0, 100)
        below = min(reach, 0.9 * error)  # A logarithmic axis has no zero.
        axis.errorbar(time, error, [[below], [reach]], fmt="o", ms=5, lw=1, color="C0")
    for scale in axis.xaxis, axis.yaxis:
        scale.get_major_locator().set_params(subs=(1, 2, 5))  # type: ignore[call-arg]
        scale.set_major_formatter(_PLAIN)
    axis.minorticks_off()
    axis.margins(0.2)
    axis.grid(alpha=0.3)
    _name_points(figure, axis, points, [_literal(row["observer"]) for row in rows])
    _save(figure, picture := io.BytesIO(), format="svg", metadata={"Date": None})
    return picture.getvalue()


def _name_points(figure: Figure, axis: Any, points: Any, names: list[str]) -> None:
    """Each name goes to the side of its point where it covers the fewest points and other names."""
    figure.draw_without_rendering()
    places = axis.transData.transform(points) * 72 / figure.dpi
    taken = [Bbox([place - 3, place + 3]) for place in places]
    for name, point, place in zip(names, points, places, strict=True):
        width = 5.5 * len(name)
        corners = [
            (5, -4),
            (-5 - width, -4),
            (-width / 2, 5),
            (-width / 2, -14),
            (4, -13),
            (-4 - width, 4),
        ]
        boxes = {corner: Bbox([place + corner, place + corner + (width, 9)]) for corner in corners}
        corner = min(boxes, key=lambda corner: boxes[corner].count_overlaps(taken))
        taken.append(boxes[corner])
        axis.annotate(name, point, corner, textcoords="offset points", va="bottom", fontsize=9)


def _save(figure: Figure, target: Any, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, **options)


def _literal(name: str) -> str:
    """Not as mathematics, and short enough to fit."""
    return "".join(c if c.isprintable() else " " for c in name[:40]).replace("$", r"\$")
