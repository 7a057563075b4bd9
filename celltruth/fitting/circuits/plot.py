"""Draw a fit: the model beside each log, and the model's elements."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure, SubFigure

from celltruth.core.errors import FileError
from celltruth.core.files import PathLike, atomic
from celltruth.core.units import SECONDS_PER_HOUR, ZERO_CELSIUS
from celltruth.ecm.model import ECM
from celltruth.ecm.quality import Quality
from celltruth.fitting.circuits.assess import VoltageComparison

MAX_DRAWN_LOGS = 8  # If there are more, the worst are drawn.
_LONGEST_TITLE = 60
_AXIS_LABELS = {"soc": "SOC", "current": "Current / A", "temperature": "Temperature / °C"}
_LEAST_ON_LOG_SCALE = 1e-3  # mΩ
# These three are in inches.
_WIDTH = 13.0
_HEIGHT_OF_A_LOG = 1.7
_HEIGHT_OF_ELEMENTS = 6.5


def check_ending(path: PathLike) -> None:
    """Refuse a file whose format cannot be drawn, before any time is spent on the fit."""
    ending = Path(path).suffix[1:].lower()
    if ending not in FigureCanvasBase.get_supported_filetypes():
        raise FileError(f"Cannot draw {path}. End its name in .png, .svg or .pdf.")


def save_fit(
    path: PathLike, model: ECM, quality: Quality, compared: Sequence[VoltageComparison]
) -> None:
    """Write the picture of a fit to an image file."""
    worst = sorted(compared, key=lambda part: -part.rms)[:MAX_DRAWN_LOGS]
    shown = [part for part in compared if part in worst]
    heights = [_HEIGHT_OF_A_LOG * len(shown), _HEIGHT_OF_ELEMENTS]
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=heights).ravel()

    for part, panels in zip(shown, top.subplots(len(shown), 2, squeeze=False), strict=True):
        _draw_log(part, *panels)
    top.axes[0].legend(fontsize="small", ncols=2)
    temperatures = np.concatenate([part.log["temperature"] for part in compared])
    _draw_elements(bottom, model, quality, float(np.median(temperatures)))

    for panel in figure.axes:
        panel.grid(alpha=0.3)
    with atomic(path) as draft:
        figure.savefig(draft, dpi=110)


def _draw_log(part: VoltageComparison, voltage_panel: Axes, error_panel: Axes) -> None:
    hours = (part.log.time - part.log.time[0]) / SECONDS_PER_HOUR
    voltage_panel.plot(hours, part.log.voltage, "k", linewidth=0.7, label="measured")
    voltage_panel.plot(hours, part.voltage, "C1", linewidth=0.5, label="model")
    voltage_panel.set(xlabel="Time / h", ylabel="Voltage / V")
    title = part.log.name
    if len(title) >= _LONGEST_TITLE:
        title = "…" + title[1 - _LONGEST_TITLE :]
    voltage_panel.set_title(title, loc="left", fontsize="medium", parse_math=False)

    error_panel.plot(part.soc, 1e3 * part.error, linewidth=0.5)
    error_panel.set(xlabel="SOC", ylabel="Error / mV")
    error_panel.set_title(f"{1e3 * part.rms:.1f} mV RMS", loc="left", fontsize="medium")


def _draw_elements(figure: SubFigure, model: ECM, quality: Quality, temperature: float) -> None:
    """Draw the open-circuit voltage, the hysteresis, and the resistances along each axis."""
    (ocv_panel, hysteresis_panel, legend_panel), resistance_panels = figure.subplots(2, 3)
    soc = np.linspace(0, 1, 401)
    ocv_panel.plot(soc, model.ocv(soc))
    ocv_panel.set(xlabel="SOC", ylabel="OCV / V", title=f"{model.capacity:.4g} Ah")
    hysteresis = np.zeros_like(soc)
    if "hysteresis" in model.elements:
        hysteresis = model.value("hysteresis", soc, 0, temperature)
    hysteresis_panel.plot(soc, 1e3 * hysteresis)
    hysteresis_panel.set(xlabel="SOC", ylabel="Hysteresis / mV", ylim=0)

    _, highest_current = quality.ranges["current"]
    typical = {
        "soc": float(np.mean(quality.ranges["soc"])),
        "current": highest_current / 4,
        "temperature": temperature,
    }
    for panel, axis in zip(resistance_panels, _AXIS_LABELS, strict=True):
        _draw_resistances(panel, model, typical, axis, quality.ranges[axis])

    title = (
        f"Each sweep holds the others at\nSOC {typical['soc']:.2f}, {typical['current']:.3g} A, "
        f"{temperature - ZERO_CELSIUS:.0f} °C"
    )
    legend_panel.legend(
        *resistance_panels[0].get_legend_handles_labels(), title=title, loc="center"
    )
    legend_panel.set_axis_off()


def _draw_resistances(
    panel: Axes, model: ECM, typical: Mapping[str, float], axis: str, span: tuple[float, float]
) -> None:
    """Draw each resistance along one axis, with the other two at their typical values."""
    low, high = span
    sweep = np.linspace(low, high, 200) if high > low else np.array([low - 1, high + 1])
    shown_sweep = sweep - ZERO_CELSIUS if axis == "temperature" else sweep
    points = {name: np.full_like(sweep, value) for name, value in typical.items()}
    points[axis] = sweep

    panel.plot(shown_sweep, 1e3 * model.value("r0", **points), label="r0")
    for k in range(1, model.pairs + 1):
        label = f"r{k}, τ = {model.value(f'tau{k}', **typical):.3g} s"
        panel.plot(shown_sweep, 1e3 * model.value(f"r{k}", **points), label=label)

    lowest, highest = panel.dataLim.intervaly
    spans_a_decade = _LEAST_ON_LOG_SCALE < lowest < highest / 10
    scale = "log" if spans_a_decade else "linear"
    panel.set(xlabel=_AXIS_LABELS[axis], ylabel="Resistance / mΩ", yscale=scale)
