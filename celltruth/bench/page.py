"""Lay out a report as one HTML page, which needs no script and no other file."""

import base64
import math
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from celltruth.bench import tables
from celltruth.bench.floor import ASSUMPTIONS
from celltruth.bench.plots import cost_chart
from celltruth.bench.results import BenchResults, SocErrorTrace, by_case_and_observer, ranked_names
from celltruth.bench.scores import COVERAGE_SIGMAS, SETTLING_TIME
from celltruth.core.arrays import Array

# The heat map's colours follow the logarithm of the error of the state of charge (SOC).
_PALEST_ERROR = 0.002
_DARKEST_ERROR = 0.2
_COLOUR_MAP_USED = 0.9  # The darkest tenth of the colour map is left out.
_WHITE_TEXT_ABOVE = 0.75  # This is a fraction of the way from the palest to the darkest.

# A trace is drawn in these units, with the smallest of these limits that holds its error.
_TRACE_WIDTH = 1000
_TRACE_HEIGHT = 400
_AXIS_LIMITS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
# The limit also holds this fraction of the band, unless that is many times wider than the error.
_BAND_QUANTILE = 0.7
_MAX_BAND_PER_ERROR = 6
_MAX_OVERSHOOT = 3  # Points further out than this many limits are pulled in.


@dataclass(frozen=True)
class _TraceDrawing:
    """A trace as scalable vector graphics (SVG).

    Attributes:
        line: The points of the error.
        band: The outline of the reported uncertainty. It is empty if none was reported.
        axis_limit: The error of SOC at the top edge.
        duration: The time at the right edge, in s.
        unscored_fraction: The fraction of the width in which errors do not count.
    """

    line: str
    band: str
    axis_limit: float
    duration: float
    unscored_fraction: float


def as_html(report: BenchResults) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    chart = cost_chart(report)
    return environment.get_template("page.html").render(
        report=report,
        record=report.record,
        tables=tables,
        names=ranked_names(report),
        results=by_case_and_observer(report),
        chart=base64.b64encode(chart).decode() if chart else None,
        floor_assumptions=ASSUMPTIONS,
        heat_map_style=_heat_map_style,
        drawings={key: _draw(trace) for key, trace in report.traces.items()},
        view_box=f"0 0 {_TRACE_WIDTH} {_TRACE_HEIGHT}",
    )


def _heat_map_style(error: float) -> str:
    """Return the colours of a cell of the heat map, as a style attribute."""
    clipped = min(max(error, _PALEST_ERROR), _DARKEST_ERROR)
    darkness = math.log(clipped / _PALEST_ERROR) / math.log(_DARKEST_ERROR / _PALEST_ERROR)
    background = to_hex(colormaps["YlOrRd"](_COLOUR_MAP_USED * darkness))
    text_colour = "#fff" if darkness > _WHITE_TEXT_ABOVE else "#111"
    return f"background:{background};color:{text_colour}"


def _draw(trace: SocErrorTrace) -> _TraceDrawing:
    band = np.zeros(trace.time.size)
    if trace.spread is not None:
        band = COVERAGE_SIGMAS * np.nan_to_num(trace.spread)
    limit = _axis_limit(trace, band)
    duration = trace.time[-1] or 1.0
    x = _TRACE_WIDTH * trace.time / duration

    outline = ""
    if band.any():
        upper_edge = _points(x, band / limit)
        lower_edge = _points(x[::-1], -band[::-1] / limit)
        outline = f"{upper_edge} {lower_edge}"
    return _TraceDrawing(
        line=_points(x, trace.error / limit),
        band=outline,
        axis_limit=limit,
        duration=duration,
        unscored_fraction=min(SETTLING_TIME / duration, 1),
    )


def _axis_limit(trace: SocErrorTrace, band: Array) -> float:
    largest_error = np.abs(trace.error[trace.time >= SETTLING_TIME]).max(initial=0)
    usual_band = float(np.quantile(band, _BAND_QUANTILE))
    needed = max(largest_error, min(usual_band, _MAX_BAND_PER_ERROR * largest_error))
    return next((limit for limit in _AXIS_LIMITS if limit >= needed), _AXIS_LIMITS[-1])


def _points(x: Array, height: Array) -> str:
    """Return SVG points for heights that run from -1 at the bottom edge to 1 at the top."""
    y = _TRACE_HEIGHT / 2 * (1 - np.clip(height, -_MAX_OVERSHOOT, _MAX_OVERSHOOT))
    return " ".join(f"{across:.0f},{down:.0f}" for across, down in zip(x, y, strict=True))
