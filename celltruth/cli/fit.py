"""``celltruth fit``."""

from pathlib import Path
from typing import Annotated

import typer

from celltruth.core.errors import InputError
from celltruth.core.units import quantity


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The model to write.", metavar="FILE.json")
    ],
    ocv: Annotated[
        list[Path] | None, typer.Option(help="A slow or stepwise test.", metavar="FILE")
    ] = None,
    pulses: Annotated[list[Path] | None, typer.Option(help="A pulse test.", metavar="FILE")] = None,
    cycles: Annotated[
        list[Path] | None, typer.Option(help="A drive cycle or any other load.", metavar="FILE")
    ] = None,
    spectra: Annotated[
        list[Path] | None, typer.Option(help="Impedance spectra.", metavar="FILE")
    ] = None,
    method: Annotated[str, typer.Option(help="joint, li, li-refined, perez or wu.")] = "joint",
    pairs: Annotated[
        int | None, typer.Option(help="RC pairs; by default as many as the data span.")
    ] = None,
    diffusion: Annotated[
        bool, typer.Option(help="Let the surface SOC and hysteresis lag behind the current.")
    ] = True,
    maps: Annotated[str, typer.Option(help="For spectra: table, equation or network.")] = "table",
    soc: Annotated[
        str | None, typer.Option(help="Where pulse tests and cycles start; by default found.")
    ] = None,
    temperature: Annotated[str, typer.Option(help="For logs that hold none.")] = "25degC",
    plot: Annotated[
        bool, typer.Option(help="Draw the fit beside the model, as FILE.fit.png.")
    ] = True,
) -> None:
    """Fit a circuit model to a cell's tests. Repeat an option for several files, or give it a folder."""
    from celltruth.fitting.circuits.fit import fit_ecm

    if output.suffix.lower() != ".json":
        raise InputError(f"A model is saved as JSON. End {output} in .json.")
    picture = output.with_suffix(".fit.png") if plot else None
    model = fit_ecm(
        ocv,
        pulses,
        cycles,
        spectra,
        method=method,
        pairs=pairs,
        diffusion=diffusion,
        maps=maps,
        soc=None if soc is None else quantity("--soc", soc, ""),
        temperature=quantity("--temperature", temperature, "K"),
        plot=picture,
    )
    model.save(output)
    print(f"{model}\n\n  RMS error  Log")
    for name, rms in model.quality.files.items() if model.quality else ():
        print(f"{1e3 * rms:8.1f} mV  {name}")
    print(f"\nWrote {output}" + (f" and {picture}" if picture else ""))
