"""A report as one HTML page, which needs no script and no other file."""

import base64
import functools
import math
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from celltruth.bench import tables
from celltruth.bench.floor import ASSUMPTIONS
from celltruth.bench.plots import cost_chart
from celltruth.bench.report import Report, Trace
from celltruth.bench.scores import SETTLING, SIGMAS

HEAT_RANGE = (0.002, 0.2)  # of SOC, from the palest to the darkest
WIDTH, HEIGHT = 1000, 400  # of a trace, in its own units
_SPANS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
_INNER = {"capacity_error": "Capacity"} | {
    f"{side}_{depth}_stoichiometry_rmse": f"{side.title()} {depth}"
    for side in ("negative", "positive")
    for depth in ("bulk", "surface")
}


def page(report: Report) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    chart = cost_chart(report)
    return environment.get_template("page.html").render(
        report=report,
        record=report.record,
        tables=tables,
        names=[row["observer"] for row in report.ranking],
        results={(row["case"], row["observer"]): row for row in report.results},
        chart=chart and base64.b64encode(chart).decode(),
        assumptions=ASSUMPTIONS,
        heat=_heat,
        inner_scores=functools.partial(_inner_scores, report),
        drawing=_drawing,
    )


def _inner_scores(report: Report, case: str) -> dict[str, str]:
    """The labels of the errors besides SOC's that any observer has in this case."""
    rows = [row for row in report.results if row["case"] == case]
    return {
        key: label for key, label in _INNER.items() if any(row.get(key) is not None for row in rows)
    }


def _heat(error: float) -> str:
    """The style of a cell of the heat map."""
    low, high = HEAT_RANGE
    level = math.log(min(max(error, low), high) / low) / math.log(high / low)
    return f"background:{to_hex(colormaps['YlOrRd'](0.9 * level))};color:{'#fff' if level > 0.75 else '#111'}"


def _drawing(trace: Trace) -> dict[str, Any]:
    """SVG coordinates, on the least round scale that holds the scored error and, unless far wider, most of the band."""
    band = (
        np.zeros(trace.time.size) if trace.spread is None else SIGMAS * np.nan_to_num(trace.spread)
    )
    largest = np.abs(trace.error[trace.time >= SETTLING]).max(initial=0)
    needed = max(largest, min(float(np.quantile(band, 0.7)), 6 * largest))
    span, end = next((span for span in _SPANS if span >= needed), 1.0), trace.time[-1] or 1.0

    def points(values: Any, order: int = 1) -> str:
        heights = HEIGHT / 2 * (1 - np.clip(values / span, -3, 3))
        return " ".join(
            f"{x:.0f},{y:.0f}" for x, y in np.c_[WIDTH * trace.time / end, heights][::order]
        )

    return {
        "box": f"0 0 {WIDTH} {HEIGHT}",
        "line": points(trace.error),
        "band": f"{points(band)} {points(-band, -1)}" if band.any() else "",
        "span": f"{100 * span:g}",
        "minutes": f"{end / 60:.0f}",
        "unscored": f"{100 * min(SETTLING / end, 1):.1f}%",
    }
