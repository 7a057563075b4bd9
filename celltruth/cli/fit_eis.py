"""The command ``celltruth fit-eis``, for electrochemical impedance spectroscopy (EIS)."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict

from typer import Argument, Option

import celltruth as ct
from celltruth.cli.shared import JsonOption, assignments
from celltruth.core.errors import InputError
from celltruth.core.file_kinds import FileKind
from celltruth.core.overwriting import check_files
from celltruth.core.progress import progress
from celltruth.core.units import quantity


class _KramersKronigVerdict(TypedDict):
    passed: bool
    relative_error: float


@dataclass(frozen=True)
class _FittedSweep:
    """The fit of one sweep of a file. A sweep with too few points has no Kramers-Kronig test."""

    file: Path
    number: int
    fit: "ct.CircuitFit"
    kramers_kronig: _KramersKronigVerdict | None


def command(
    files: Annotated[
        list[Path], Argument(help="Fit every sweep in these files.", metavar="FILE...")
    ],
    circuit: Annotated[
        str,
        Option(
            help="Fit this circuit: a string such as 'R0-p(R1,C1)', or one of default, randles "
            "and randles-cpe, which has a constant-phase element (CPE)."
        ),
    ] = "default",
    constant: Annotated[
        list[str] | None, Option(help="Hold a parameter at a value.", metavar="NAME=VALUE")
    ] = None,
    bound: Annotated[
        list[str] | None,
        Option(help="Bound a parameter. Either side may be empty.", metavar="NAME=LOW:HIGH"),
    ] = None,
    weighting: Annotated[
        str, Option(help="Weight the points in this way: modulus, unit or proportional.")
    ] = "modulus",
    search: Annotated[
        str, Option(help="Search for the best fit in this way: multistart or genetic.")
    ] = "multistart",
    seed: Annotated[int, Option(help="Start the search from this random seed.")] = 0,
    plot: Annotated[
        Path | None, Option(help="Save Nyquist and Bode plots.", metavar="FILE")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit an equivalent circuit to impedance spectra. No start values are needed."""
    from celltruth.fitting.spectra.fit import as_spectrum, fit_quietly, warn_undetermined
    from celltruth.scenarios.checked_reading import checked_reading

    constant_texts = assignments("--constant", constant, "NAME=VALUE")
    constants = {name: quantity(name, text, "") for name, text in constant_texts.items()}
    bound_texts = assignments("--bound", bound, "NAME=LOW:HIGH")
    bounds = {name: _bounds(name, text) for name, text in bound_texts.items()}
    if plot:
        check_files({plot: FileKind.PLOT}, inputs=files)
    spectra = []
    for file in files:
        with checked_reading(file) as reading:
            for number, spectrum in enumerate(ct.read_spectra(file)):
                spectra.append((file, number, reading.check(spectrum)))

    sweeps = []
    with progress("Fitting", len(spectra)) as report_done:
        for file, number, spectrum in spectra:
            fit = fit_quietly(
                as_spectrum(spectrum),
                circuit,
                constants=constants,
                bounds=bounds,
                weighting=weighting,
                search=search,
                seed=seed,
            )
            sweeps.append(_FittedSweep(file, number, fit, _test_kramers_kronig(fit.spectrum)))
            report_done(len(sweeps))

    fits = [sweep.fit for sweep in sweeps]
    try:
        if plot:
            curves = [fit.curve() for fit in fits]
            ct.plot_spectra([fit.spectrum for fit in fits], plot, fits=curves)
    finally:
        # The fits are not lost if the plot cannot be saved.
        if as_json:
            print(json.dumps({"results": [_as_json(sweep) for sweep in sweeps]}, indent=1))
        else:
            print("\n\n".join(_as_text(sweep) for sweep in sweeps))
    warn_undetermined(fits)


def _bounds(name: str, text: str) -> tuple[float | None, float | None]:
    if text.count(":") != 1:
        raise InputError(f"Write the bounds of {name} as {name}=LOW:HIGH, not {text!r:.80}.")
    low, high = (quantity(name, side, "") if side.strip() else None for side in text.split(":"))
    return low, high


def _test_kramers_kronig(spectrum: "ct.Spectrum") -> _KramersKronigVerdict | None:
    from celltruth.fitting.spectra.kramers_kronig import MIN_POINTS

    if len(set(spectrum.frequency)) < MIN_POINTS:
        return None
    test = ct.check_kramers_kronig(spectrum)
    return {"passed": test.passed, "relative_error": test.relative_error}


def _as_json(sweep: _FittedSweep) -> dict[str, object]:
    fit = sweep.fit
    # JSON has no infinity.
    standard_errors = {
        name: error if math.isfinite(error) else None for name, error in fit.standard_errors.items()
    }
    return {
        "file": str(sweep.file),
        "sweep": sweep.number,
        "soc": fit.spectrum.soc,
        "voltage": fit.spectrum.voltage,
        "temperature": fit.spectrum.temperature,
        "circuit": fit.circuit,
        "relative_error": fit.relative_error,
        "parameters": fit.parameters,
        "units": fit.units,
        "undetermined": fit.undetermined,
        "standard_errors": standard_errors,
        "kramers_kronig": sweep.kramers_kronig,
    }


def _as_text(sweep: _FittedSweep) -> str:
    fit = sweep.fit
    lines = [
        fit.spectrum.name or str(sweep.file),
        f"  {fit.circuit}: {fit.relative_error:.2%} RMS error",
    ]
    test = sweep.kramers_kronig
    if test is not None:
        verdict = "passed"
        if not test["passed"]:
            verdict = "failed, so the cell drifted or the data are noisy or distorted"
        lines.append(f"  Kramers-Kronig test: {test['relative_error']:.2%} RMS, {verdict}")
    lines += [_describe_parameter(fit, name) for name in fit.units]
    return "\n".join(lines)


def _describe_parameter(fit: "ct.CircuitFit", name: str) -> str:
    if name in fit.undetermined:
        uncertainty = "undetermined"
    elif fit.standard_errors[name] == 0:
        uncertainty = "constant"
    else:
        uncertainty = f"± {fit.standard_errors[name]:.2g}"
    unit = "" if fit.units[name] == "1" else fit.units[name]
    return f"  {name:<8} {fit.parameters[name]:>11.5g}  {uncertainty:<13} {unit}".rstrip()
