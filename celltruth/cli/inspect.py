"""The command ``celltruth inspect``, which shows what a file holds and how it was read."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import celltruth as ct
from celltruth.cli.hints import with_hint
from celltruth.cli.shared import DropBackwardOption, assignments
from celltruth.core import quantities
from celltruth.core.errors import InputError
from celltruth.core.file_kinds import FileKind
from celltruth.core.files import Json
from celltruth.core.overwriting import check_files, refuse_inputs
from celltruth.core.text import one_line
from celltruth.core.units import ZERO_CELSIUS

_MAX_DIGITS_OF_A_POSITION = 9


def command(
    file: Annotated[
        Path, Argument(help="Read this export of a cycler or potentiostat, or any such table.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print JSON, in SI units and Ah.")] = False,
    record: Annotated[
        str | None,
        Option(help="Read this one of several tests, given by its name or its position from 0."),
    ] = None,
    sweep: Annotated[
        int | None, Option(help="Read this one of several sweeps, counted from 0.")
    ] = None,
    drop_backward: DropBackwardOption = False,
    sign: Annotated[
        str | None,
        Option(
            help="Read the current as charge-positive or discharge-positive, or the impedance as "
            "capacitive-negative or capacitive-positive."
        ),
    ] = None,
    unit: Annotated[
        list[str] | None,
        Option(
            help="Give a unit that the file omits, such as current=mA or time=h.",
            metavar="QUANTITY=UNIT",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(
            help="Choose a column by its name or its position from 0, such as voltage=U_probe.",
            metavar="QUANTITY=NAME",
        ),
    ] = None,
    profile: Annotated[
        bool, Option("--profile", help="Read the file as a load, which needs no voltage.")
    ] = False,
    peak: Annotated[
        float | None, Option(help="Scale a profile to this largest load, in A or W.")
    ] = None,
    capacity: Annotated[
        float | None, Option(help="Convert a profile's C-rates with this capacity, in Ah.")
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="Save a copy in the Battery Data Format (BDF), which every command reads.",
        ),
    ] = None,
) -> None:
    """Show what a file holds, and what was assumed in reading it.

    The file may be a log, a spectrum or a profile.
    """
    from celltruth.data.assumptions import unconfirmed_assumptions
    from celltruth.data.write import check_ending, write_profile, write_spectra
    from celltruth.readers.labels import Choices
    from celltruth.readers.summary import contents, summarise, summarise_profile
    from celltruth.scenarios.checked_reading import checked_reading

    if output:
        # The kind of the copy is known only once the file has been read.
        check_ending(output)
        refuse_inputs([output], inputs=[file])
    if not profile and (peak is not None or capacity is not None):
        raise InputError("--peak and --capacity scale a load, so they need --profile.")
    units = assignments("--unit", unit, "QUANTITY=UNIT, such as current=mA")
    column_texts = assignments("--column", column, "QUANTITY=NAME, such as voltage=U_probe")
    columns = {role: _name_or_position(text) for role, text in column_texts.items()}
    chosen_record = None if record is None else _name_or_position(record)

    summary: Mapping[str, Json]
    with checked_reading(file) as reading:
        if profile:
            load = ct.read_profile(
                file,
                peak=peak,
                capacity=capacity,
                record=chosen_record,
                drop_backward=drop_backward,
                sign=sign,
                units=units,
                columns=columns,
            )
            found: list[ct.Log | ct.Profile | ct.Spectrum] = [load]
            summary = summarise_profile(load)
        else:
            choices = Choices(columns, units)
            log, spectra = contents(file, choices, chosen_record, sweep, sign, drop_backward)
            found = [log, *spectra] if log else [*spectra]
            summary = summarise(log, spectra)
        for data in found:
            # The summary lists every assumption. But a copy states its units as facts, so then
            # each one that the data do not confirm gets a warning.
            if output or unconfirmed_assumptions(data, capacity, only_contradicted=True):
                reading.check(data, capacity)

    if output and profile:
        check_files({output: FileKind.PROFILE}, inputs=[file])
        write_profile(output, load)
    elif output and spectra:
        check_files({output: FileKind.SPECTRA}, inputs=[file])
        write_spectra(output, spectra)
    elif output and log:
        check_files({output: FileKind.LOG}, inputs=[file])
        log.save(output)
    print(json.dumps(summary) if as_json else _as_text(summary))


def _name_or_position(text: str) -> str | int:
    if text.isdecimal() and len(text) <= _MAX_DIGITS_OF_A_POSITION:
        return int(text)
    return text


def _as_text(summary: Mapping[str, Json]) -> str:
    lines = []
    if "rows" in summary:
        lines += _describe_time_series(summary)
    if "points" in summary:
        lines += _describe_spectrum(summary)
    lines += [f"Note: {with_hint(note, ['inspect'])}" for note in summary["notes"]]
    return "\n".join(map(one_line, lines))


def _describe_time_series(summary: Mapping[str, Json]) -> list[str]:
    is_log = "discharged_ah" in summary
    kind = "Log" if is_log else "Profile"
    lines = [f"{kind} of {summary['rows']:,} rows over {summary['duration_s']:.6g} s"]
    for name, quantity in quantities.COLUMNS.items():
        if summary.get(f"{name}_min") is None:
            continue
        zero = ZERO_CELSIUS if quantity.is_temperature else 0.0
        low = summary[f"{name}_min"] - zero
        high = summary[f"{name}_max"] - zero
        sign = ", discharge positive" if quantity.positive_on_discharge else ""
        lines.append(_entry(name, f"{low:.5g} to {high:.5g} {quantity.shown_unit}{sign}"))

    if is_log:
        discharged = f"{summary['discharged_ah']:.5g} Ah net"
        if "counter_ah" in summary:
            discharged += f" ({summary['counter_ah']:.5g} Ah by the tester's counter)"
        lines.append(_entry("discharged", discharged))
        lines.append(_entry("columns", ", ".join(summary["columns"])))
    return lines


def _describe_spectrum(summary: Mapping[str, Json]) -> list[str]:
    lines = [f"Spectrum of {summary['points']:,} points"]
    for name, key, unit in [
        ("frequency", "frequency_hz", "Hz"),
        ("real", "real_ohm", "ohm"),
        ("imag", "imag_ohm", "ohm"),
    ]:
        lines.append(_entry(name, f"{min(summary[key]):.5g} to {max(summary[key]):.5g} {unit}"))
    for number, conditions in enumerate(summary["conditions"]):
        lines.append(_entry(f"sweep {number}", _describe_sweep(**conditions)))
    return lines


def _describe_sweep(
    points: int, soc: float | None, voltage: float | None, temperature: float | None
) -> str:
    parts = [f"{points} points"]
    if soc is not None:
        parts.append(f"SOC {soc:.1%}")
    if voltage is not None:
        parts.append(f"{voltage:.4g} V")
    if temperature is not None:
        parts.append(f"{temperature - ZERO_CELSIUS:.1f} degC")
    return ", ".join(parts)


def _entry(name: str, text: str) -> str:
    return f"  {name:<12} {text}"
