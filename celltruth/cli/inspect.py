"""``celltruth inspect``: what a file holds, and how it was read."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from celltruth.core.errors import InputError
from celltruth.core.units import ZERO_CELSIUS

Pairs = list[str] | None
_RANGES = {
    "voltage": ("V", 0.0),
    "current": ("A, discharge positive", 0.0),
    "power": ("W, discharge positive", 0.0),
    "temperature": ("degC", ZERO_CELSIUS),
}


def command(
    file: Annotated[
        Path, typer.Argument(help="A cycler's or potentiostat's export, or any table of the kind.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, in SI units and Ah.")
    ] = False,
    record: Annotated[
        str | None, typer.Option(help="Which of several tests, by name or position from 0.")
    ] = None,
    sweep: Annotated[int | None, typer.Option(help="Which of several sweeps, from 0.")] = None,
    drop_backward: Annotated[
        bool, typer.Option("--drop-backward", help="Drop rows where time goes back.")
    ] = False,
    sign: Annotated[
        str | None,
        typer.Option(
            help="The file's: charge-positive, discharge-positive, capacitive-negative, capacitive-positive."
        ),
    ] = None,
    unit: Annotated[
        Pairs, typer.Option(help="A unit that the file omits, such as current=mA or time=h.")
    ] = None,
    column: Annotated[
        Pairs, typer.Option(help="A column by name or position, such as voltage=U_probe.")
    ] = None,
    profile: Annotated[
        bool, typer.Option("--profile", help="Read it as a load, which needs no voltage.")
    ] = False,
    peak: Annotated[
        float | None, typer.Option(help="Scale a profile to this largest load, in A or W.")
    ] = None,
    capacity: Annotated[float | None, typer.Option(help="In Ah, for a profile in C-rates.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Also save it as BDF, which every command reads."),
    ] = None,
) -> None:
    """Show what a log, a spectrum or a profile holds, and what was assumed in reading it."""
    from celltruth.data.write import write_bdf, write_spectra
    from celltruth.readers.labels import Choices
    from celltruth.readers.read import read_profile
    from celltruth.readers.summary import contents, summarise, summarise_profile

    if output and output.exists() and file.exists() and output.samefile(file):
        raise InputError(f"-o would overwrite {file}. Choose another name.")
    columns = {role: _position(name) for role, name in _pairs("--column", column).items()}
    units, chosen = _pairs("--unit", unit), record and _position(record)
    if profile:
        reading: dict[str, Any] = {"record": chosen, "drop_backward": drop_backward, "sign": sign}
        load = read_profile(
            file, peak=peak, capacity=capacity, units=units, columns=columns, **reading
        )
        if output:
            ambient = {} if load.ambient is None else {"ambient": load.ambient}
            write_bdf(output, {"time": load.time, load.control: load.load} | ambient)
        summary = summarise_profile(load)
    elif peak is not None or capacity is not None:
        raise InputError("--peak and --capacity scale a load, so they need --profile.")
    else:
        log, spectra = contents(file, Choices(columns, units), chosen, sweep, sign, drop_backward)
        if output and spectra:
            write_spectra(output, spectra)
        elif output and log:
            log.save(output)
        summary = summarise(log, spectra)
    print(json.dumps(summary) if as_json else _text(summary))


def _position(text: str) -> str | int:
    return int(text) if text.isdecimal() and len(text) < 10 else text


def _pairs(option: str, given: Pairs) -> dict[str, str]:
    for text in given or []:
        if "=" not in text:
            raise InputError(
                f"{option} takes the kind of column, = and a value, such as current=..., not {text!r}."
            )
    return {role.strip(): value for role, _, value in (text.partition("=") for text in given or [])}


def _text(summary: dict[str, Any]) -> str:
    lines = []
    if "rows" in summary:
        kind = "Log" if "voltage_min" in summary else "Profile"
        lines.append(f"{kind} of {summary['rows']:,} rows over {summary['duration_s']:.6g} s")
        for name, (unit, zero) in _RANGES.items():
            if summary.get(f"{name}_min") is not None:
                low, high = summary[f"{name}_min"] - zero, summary[f"{name}_max"] - zero
                lines.append(f"  {name:<12} {low:.5g} to {high:.5g} {unit}")
    if "discharged_ah" in summary:
        counted = (
            f" ({summary['counter_ah']:.5g} Ah by the tester's counter)"
            if "counter_ah" in summary
            else ""
        )
        lines.append(f"  {'discharged':<12} {summary['discharged_ah']:.5g} Ah net{counted}")
        lines.append(f"  {'columns':<12} {', '.join(summary['columns'])}")
    if "points" in summary:
        lines.append(f"Spectrum of {summary['points']:,} points")
        for name, unit in (("frequency", "Hz"), ("real", "ohm"), ("imag", "ohm")):
            values = summary[f"{name}_{unit.lower()}"]
            lines.append(f"  {name:<12} {min(values):.5g} to {max(values):.5g} {unit}")
        lines += [
            f"  {f'sweep {index}':<12} {_sweep(**one)}"
            for index, one in enumerate(summary["conditions"])
        ]
    text = "\n".join(lines + [f"Note: {note}" for note in summary["notes"]])
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def _sweep(points: int, soc: float | None, voltage: float | None, temperature: float | None) -> str:
    parts = [f"{points} points"]
    parts += [] if soc is None else [f"SOC {soc:.1%}"]
    parts += [] if voltage is None else [f"{voltage:.4g} V"]
    parts += [] if temperature is None else [f"{temperature - ZERO_CELSIUS:.1f} degC"]
    return ", ".join(parts)
