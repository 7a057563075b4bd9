"""``celltruth eis``."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import celltruth as ct
from celltruth.cli.shared import Text, check_outputs, named_model
from celltruth.core.errors import InputError
from celltruth.core.units import fraction, positive, quantity


def command(
    cell: Annotated[
        Text, Option(help="A built-in name such as lg-m50, a BPX or cell file, or pybamm:NAME.")
    ] = None,
    model: Annotated[str, Option(help="p2d, spme, spm, or a fitted circuit's FILE.json.")] = "p2d",
    soc: Annotated[
        list[str] | None, Option(help="Such as 0.5 or 50%, the default. Repeat it for more.")
    ] = None,
    temperature: Annotated[Text, Option(help="Such as 25degC or 298K.")] = None,
    method: Annotated[
        str, Option(help="linear, or sine: a small sine in time, and its FFT.")
    ] = "linear",
    amplitude: Annotated[Text, Option(help="Of the sine, such as 50mA. By default C/1000.")] = None,
    lowest: Annotated[str, Option(help="Frequency.")] = "1mHz",
    highest: Annotated[str, Option(help="Frequency.")] = "100kHz",
    per_decade: Annotated[int, Option(help="Frequencies in a decade.", min=1, max=100)] = 5,
    noise: Annotated[str, Option(help="Relative to each point's size, such as 0.5%.")] = "0",
    seed: Annotated[int, Option(help="Of the noise.", min=0)] = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", help="BDF: .csv or .parquet.", metavar="FILE")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Save Nyquist and Bode plots.", metavar="FILE.png")
    ] = None,
) -> None:
    """Simulate impedance spectra, and write them in the Battery Data Format."""
    import numpy as np

    from celltruth.data.write import write_spectra

    check_outputs(output, plot, inputs=(cell, model))
    low, high = (
        positive(name, quantity(name, x, "Hz"))
        for name, x in (("--lowest", lowest), ("--highest", highest))
    )
    if low > high:
        raise InputError(f"--lowest ({low:g} Hz) is above --highest ({high:g} Hz).")
    options: dict[str, Any] = {
        "soc": [fraction("--soc", quantity("--soc", each, "")) for each in soc or ["0.5"]],
        "temperature": None if temperature is None else quantity("--temperature", temperature, "K"),
        "amplitude": None if amplitude is None else quantity("--amplitude", amplitude, "A"),
        "method": method,
        "noise": quantity("--noise", noise, ""),
    }
    frequencies = np.geomspace(low, high, round(per_decade * math.log10(high / low)) + 1)
    spectra = ct.impedance(
        named_model(model, cell, thermal=False), frequencies, seed=seed, **options
    )
    for spectrum in spectra:
        first, last = 1e3 * np.abs(spectrum.impedance[[0, -1]])
        print(
            f"SOC {spectrum.soc:6.1%}  {spectrum.voltage:.4f} V  "
            f"|Z| {first:.4g} mohm at {low:g} Hz, {last:.4g} mohm at {frequencies[-1]:g} Hz"
        )
    if output:
        write_spectra(output, spectra)
        print(f"Wrote {output}")
    if plot:
        ct.plot_spectra(spectra, plot)
        print(f"Wrote {plot}")
