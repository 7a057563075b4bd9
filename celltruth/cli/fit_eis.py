"""``celltruth fit-eis``."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from celltruth.core.errors import InputError
from celltruth.core.units import quantity


def command(
    files: Annotated[
        list[Path],
        typer.Argument(help="Spectra. Every sweep in a file is fitted.", metavar="FILE..."),
    ],
    circuit: Annotated[
        str,
        typer.Option(help="A string such as 'R0-p(R1,C1)', or default, randles or randles-cpe."),
    ] = "default",
    constant: Annotated[
        list[str] | None, typer.Option(help="Hold a parameter.", metavar="NAME=VALUE")
    ] = None,
    bound: Annotated[
        list[str] | None,
        typer.Option(help="Bound a parameter; a side may be empty.", metavar="NAME=LOW:HIGH"),
    ] = None,
    weighting: Annotated[str, typer.Option(help="modulus, unit or proportional.")] = "modulus",
    search: Annotated[str, typer.Option(help="multistart or genetic.")] = "multistart",
    seed: Annotated[int, typer.Option(help="Of the search.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(help="Save Nyquist and Bode plots.", metavar="FILE")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Fit an equivalent circuit to impedance spectra. No start values are needed."""
    from celltruth.core.progress import progress
    from celltruth.fitting.spectra.fit import as_spectrum, fit_quietly, warn_undetermined
    from celltruth.readers.read import read_spectra

    constants = {
        name: quantity(name, text, "") for name, text in _assignments("--constant", constant)
    }
    bounds = {name: _bounds(name, text) for name, text in _assignments("--bound", bound)}
    options: dict[str, Any] = {
        "constants": constants,
        "bounds": bounds,
        "weighting": weighting,
        "search": search,
    }
    sweeps = [
        (path, k, spectrum) for path in files for k, spectrum in enumerate(read_spectra(path))
    ]
    fits, results = [], []
    with progress("Fitting", len(sweeps)) as advance:
        for path, sweep, spectrum in sweeps:
            fits.append(fit_quietly(as_spectrum(spectrum), circuit, **options, seed=seed))
            results.append({"file": str(path), "sweep": sweep} | _summary(fits[-1]))
            advance(len(fits))
    print(
        json.dumps({"results": results}, indent=1)
        if as_json
        else "\n\n".join(map(_text, fits, results))
    )
    warn_undetermined(fits)
    if plot:
        from celltruth.data.spectrum_plots import plot_spectra

        plot_spectra([fit.spectrum for fit in fits], plot, fits=[fit.curve() for fit in fits])


def _assignments(option: str, texts: list[str] | None) -> list[tuple[str, str]]:
    for text in texts or ():
        if "=" not in text:
            raise InputError(
                f"{option} {text!r:.80} needs a parameter's name, then '=' and the value."
            )
    return [
        (name.strip(), value) for name, _, value in (text.partition("=") for text in texts or ())
    ]


def _bounds(name: str, text: str) -> list[float | None]:
    if text.count(":") != 1:
        raise InputError(f"Write the bounds of {name} as {name}=LOW:HIGH, not {text!r:.80}.")
    return [quantity(name, side, "") if side.strip() else None for side in text.split(":")]


def _summary(fit: Any) -> dict[str, Any]:
    from celltruth.fitting.spectra.kramers_kronig import MIN_POINTS, check_kramers_kronig

    check = (
        check_kramers_kronig(fit.spectrum)
        if len(set(fit.spectrum.frequency)) >= MIN_POINTS
        else None
    )
    return {
        **{name: getattr(fit.spectrum, name) for name in ("soc", "voltage", "temperature")},
        **{
            name: getattr(fit, name)
            for name in ("circuit", "relative_error", "parameters", "units", "undetermined")
        },
        "standard_errors": {
            name: e if math.isfinite(e) else None for name, e in fit.standard_errors.items()
        },
        "kramers_kronig": check
        and {"passed": check.passed, "relative_error": check.relative_error},
    }


def _text(fit: Any, result: dict[str, Any]) -> str:
    lines = [
        fit.spectrum.name or result["file"],
        f"  {fit.circuit}: {fit.relative_error:.2%} RMS error",
    ]
    if check := result["kramers_kronig"]:
        verdict = (
            "passed"
            if check["passed"]
            else "failed, so the cell drifted or the data are noisy or distorted"
        )
        lines.append(f"  Kramers-Kronig test: {check['relative_error']:.2%} RMS, {verdict}")
    for name, unit in fit.units.items():
        error = fit.standard_errors[name]
        doubt = (
            "undetermined"
            if name in fit.undetermined
            else f"± {error:.2g}"
            if error
            else "constant"
        )
        lines.append(
            f"  {name:<8} {fit.parameters[name]:>11.5g}  {doubt:<13} {'' if unit == '1' else unit}".rstrip()
        )
    return "\n".join(lines)
