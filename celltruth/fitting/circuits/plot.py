"""A picture of a fit: the model beside each log, and its elements."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from celltruth.core.errors import FileError
from celltruth.core.files import PathLike, atomic
from celltruth.core.units import ZERO_CELSIUS
from celltruth.ecm.model import ECM
from celltruth.fitting.circuits.assess import Comparison

MOST_LOGS = 8  # Of more, the worst are drawn.


def check_ending(path: PathLike) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise FileError(f"Cannot draw {path}. End its name in .png, .svg or .pdf.")


def save_fit(path: PathLike, model: ECM, compared: list[Comparison]) -> None:
    worst = sorted(compared, key=lambda part: -part.rms)[:MOST_LOGS]
    shown = [part for part in compared if part in worst]
    figure = Figure(figsize=(13, 6.5 + 1.7 * len(shown)), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=[1.7 * len(shown), 6.5]).ravel()
    for part, axes in zip(shown, top.subplots(len(shown), 2, squeeze=False), strict=True):
        _draw_log(part, *axes)
    top.axes[0].legend(fontsize="small", ncols=2)
    _draw_elements(model, compared, *bottom.subplots(2, 3).ravel())
    for axis in figure.axes:
        axis.grid(alpha=0.3)
    with atomic(path) as draft:
        figure.savefig(draft, dpi=110)


def _draw_log(part: Comparison, voltage: Any, error: Any) -> None:
    hours = (part.log.time - part.log.time[0]) / 3600
    voltage.plot(hours, part.log.voltage, "k", linewidth=0.7, label="measured")
    voltage.plot(hours, part.voltage, "C1", linewidth=0.5, label="model")
    voltage.set(xlabel="Time / h", ylabel="Voltage / V")
    voltage.set_title(
        part.log.name if len(part.log.name) < 60 else f"…{part.log.name[-59:]}",
        loc="left",
        fontsize="medium",
        parse_math=False,
    )
    error.plot(part.soc, 1e3 * part.error, linewidth=0.5)
    error.set(xlabel="SOC", ylabel="Error / mV")
    error.set_title(f"{1e3 * part.rms:.1f} mV RMS", loc="left", fontsize="medium")


def _draw_elements(
    model: ECM, compared: list[Comparison], ocv: Any, gap: Any, *others: Any
) -> None:
    assert model.quality
    ranges, soc = model.quality.ranges, np.linspace(0, 1, 401)
    temperature = float(np.median(np.concatenate([part.log.temperature for part in compared])))
    middle: dict[str, Any] = {
        "soc": np.mean(ranges["soc"]),
        "current": ranges["current"][1] / 4,
        "temperature": temperature,
    }
    ocv.plot(soc, model.ocv(soc))
    ocv.set(xlabel="SOC", ylabel="OCV / V", title=f"{model.capacity:.4g} Ah")
    hysteresis = (
        model.value("hysteresis", soc, 0, temperature)
        if "hysteresis" in model.elements
        else 0 * soc
    )
    gap.plot(soc, 1e3 * hysteresis)
    gap.set(xlabel="SOC", ylabel="Hysteresis / mV", ylim=0)

    key, *panels = others
    labels = {"soc": "SOC", "current": "Current / A", "temperature": "Temperature / °C"}
    for axis, (name, label) in zip(panels, labels.items(), strict=True):
        low, high = ranges[name]
        sweep = np.linspace(low, high, 200) if high > low else np.array([low - 1, high + 1])
        for k in range(model.pairs + 1):
            text = f"r{k}, τ = {model.value(f'tau{k}', **middle):.3g} s" if k else "r0"
            resistance = 1e3 * model.value(f"r{k}", **middle | {name: sweep})
            axis.plot(sweep - ZERO_CELSIUS * (name == "temperature"), resistance, label=text)
        axis.set(
            xlabel=label,
            ylabel="Resistance / mΩ",
            yscale="log" if _spans_a_decade(axis) else "linear",
        )
    held = f"Each sweep holds the others at\nSOC {middle['soc']:.2f}, {middle['current']:.3g} A, "
    key.legend(
        *panels[0].get_legend_handles_labels(),
        title=f"{held}{temperature - ZERO_CELSIUS:.0f} °C",
        loc="center",
    )
    key.set_axis_off()


def _spans_a_decade(axis: Any) -> bool:
    low, high = axis.dataLim.intervaly
    return bool(1e-3 < low < high / 10)
