"""Nyquist and Bode plots."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from celltruth.core.errors import InputError, unknown
from celltruth.core.files import PathLike, atomic
from celltruth.core.units import ZERO_CELSIUS
from celltruth.data.spectrum import Spectrum

LAYOUTS: dict[str, Any] = {"both": ["NM", "NP"], "nyquist": ["N"], "bode": ["M", "P"]}
MAX_LEGEND = 12


def plot_spectra(
    spectra: Spectrum | Sequence[Spectrum],
    path: PathLike | None = None,
    *,
    kind: str = "both",
    fits: Sequence[Spectrum] = (),
) -> Figure:
    """Draw spectra, and save the figure if there is a path. A lone spectrum is drawn with its parts.

    Args:
        spectra: One or several.
        path: Its ending gives the format, such as ``.png``, ``.svg`` or ``.pdf``.
        kind: ``nyquist``, which has equal axes, ``bode`` or ``both``.
        fits: A line for each spectrum, whose points then stand alone.
    """
    spectra = [spectra] if isinstance(spectra, Spectrum) else list(spectra)
    if not spectra:
        raise InputError("There is no spectrum to plot.")
    if kind not in LAYOUTS:
        raise unknown("kind of plot", kind, LAYOUTS)
    if len(spectra) == 1 and not fits:
        spectra += [
            Spectrum(spectra[0].frequency, z, name=name) for name, z in spectra[0].parts.items()
        ]
    new_figure: Any = (
        Figure if path else pyplot.figure
    )  # Only pyplot's figures show in a window or a notebook.
    figure = new_figure(figsize=(11 if kind == "both" else 6.5, 5.5), layout="constrained")
    axes = figure.subplot_mosaic([list(row) for row in LAYOUTS[kind]])
    scale, unit = (
        (1e3, "mΩ")
        if max(np.median(np.abs(each.impedance)) for each in spectra) < 1
        else (1.0, "Ω")
    )
    count = len(spectra)
    colours = (
        colormaps["tab10"](range(count))
        if count <= 10
        else colormaps["viridis"](np.linspace(0, 0.95, count))
    )
    style = {"marker": "o", "markersize": 3.5, "linewidth": 0 if fits else 0.8}
    marks = [
        _draw(axes, each, scale, color=colour, **style)
        for each, colour in zip(spectra, colours, strict=True)
    ]
    for fit, colour in zip(fits, colours, strict=False):
        _draw(axes, fit, scale, color=colour, linewidth=1.2)
    _label(axes, unit)
    if count == 1 and "N" in axes:
        _mark_decades(axes["N"], spectra[0], scale)
    shown = np.unique(np.linspace(0, count - 1, MAX_LEGEND).round().astype(int))
    labels = _legend(spectra)
    legend = figure.legend(
        [marks[k] for k in shown],
        [labels[k] for k in shown],
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    if path is not None:
        _save(figure, path)
    return figure


def _draw(axes: dict[str, Axes], spectrum: Spectrum, scale: float, **style: Any) -> Any:
    order = np.argsort(spectrum.frequency)
    frequency, z = spectrum.frequency[order], scale * spectrum.impedance[order]
    curves = {
        "N": (z.real, -z.imag),
        "M": (frequency, np.abs(z)),
        "P": (frequency, -np.angle(z, deg=True)),
    }
    lines = [panel.plot(*curves[name], **style)[0] for name, panel in axes.items()]
    return lines[0]


def _label(axes: dict[str, Axes], unit: str) -> None:
    if "N" in axes:
        axes["N"].set(xlabel=f"Re Z / {unit}", ylabel=f"−Im Z / {unit}")
        axes["N"].set_aspect("equal", adjustable="datalim")
    if "M" in axes:
        wide = axes["M"].dataLim.y1 > 20 * axes["M"].dataLim.y0 > 0
        axes["M"].set(xscale="log", yscale="log" if wide else "linear", ylabel=f"|Z| / {unit}")
        axes["P"].set(xscale="log", xlabel="Frequency / Hz", ylabel="−Phase / °")
    for panel in axes.values():
        panel.grid(alpha=0.3)


def _mark_decades(panel: Axes, spectrum: Spectrum, scale: float) -> None:
    """Name the frequency of the point nearest to each decade, unless it would crowd the last one."""
    decades, z = np.log10(spectrum.frequency), scale * spectrum.impedance
    room, last = 0.12 * max(np.ptp(z.real), np.ptp(z.imag)), np.inf
    for decade in np.arange(np.ceil(decades.min()), decades.max() + 1e-9):
        k = np.abs(decades - decade).argmin()
        if abs(z[k] - last) > room:
            text, last = f"{float(f'{spectrum.frequency[k]:.2g}'):g} Hz", z[k]
            panel.annotate(
                text, (z[k].real, -z[k].imag), (5, -9), textcoords="offset points", fontsize=8
            )


def _legend(spectra: Sequence[Spectrum]) -> list[str]:
    """SOC and temperature where they tell the spectra apart, and otherwise the names."""

    def state(each: Spectrum) -> str:
        soc = [] if each.soc is None else [f"{100 * each.soc:.3g}% SOC"]
        return ", ".join(
            soc
            + ([] if each.temperature is None else [f"{each.temperature - ZERO_CELSIUS:.3g} °C"])
        )

    states = [state(each) for each in spectra]
    if len(set(states) - {""}) == len(spectra) > 1:
        return states
    return [
        Path(each.name).name[-40:] or states[k] or f"Spectrum {k + 1}"
        for k, each in enumerate(spectra)
    ]


def _save(figure: Figure, path: PathLike) -> None:
    ending, formats = Path(path).suffix.lower().lstrip("."), figure.canvas.get_supported_filetypes()
    if ending not in formats:
        raise unknown(f"ending of the picture {path}:", ending, formats)
    with atomic(path) as draft:
        figure.savefig(draft, dpi=130)
