"""``celltruth simulate``."""

from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import celltruth as ct
from celltruth.cli.shared import Text, check_outputs, named_model
from celltruth.core.errors import InputError, unknown
from celltruth.core.files import atomic
from celltruth.core.units import fraction, quantity

_PACK_AH = 15000  # of all the cells of the car together: 55 kWh at 3.7 V


def command(
    more: Annotated[
        list[str] | None, typer.Argument(help="More steps, after --protocol.", metavar="TEXT")
    ] = None,
    cell: Annotated[
        Text, Option(help="A built-in name such as lg-m50, a BPX or cell file, or pybamm:NAME.")
    ] = None,
    model: Annotated[str, Option(help="p2d, spme, spm, or a fitted circuit's FILE.json.")] = "p2d",
    protocol: Annotated[
        list[str] | None,
        Option(help="Steps such as 'Discharge at 1C until 3 V', or a test: ocv, gitt, hppc, dst."),
    ] = None,
    profile: Annotated[
        Text, Option(help="A current or power file, or dst, hppc, urban, highway, hybrid.")
    ] = None,
    speed: Annotated[
        Path | None, Option(help="A speed trace, driven by a mid-size car.", metavar="FILE")
    ] = None,
    peak: Annotated[
        Text, Option(help="Scale the profile to this largest load: 2C, 10A or 30W.")
    ] = None,
    repeat: Annotated[
        int, Option(help="Run the profile or protocol this many times.", min=1, max=10**6)
    ] = 1,
    sign: Annotated[
        Text, Option(help="Of a profile file: discharge-positive or charge-positive.")
    ] = None,
    drop_backward: Annotated[
        bool, Option("--drop-backward", help="Drop a file's rows where time goes back.")
    ] = False,
    soc: Annotated[str, Option(help="At the start, such as 0.8 or 80%.")] = "1",
    temperature: Annotated[
        Text, Option(help="Initial and ambient, such as 25degC or 298K.")
    ] = None,
    thermal: Annotated[bool, Option("--thermal", help="Let the cell warm itself.")] = False,
    refine: Annotated[
        float, Option(help="Make the mesh this many times finer.", min=0.5, max=10)
    ] = 1,
    period: Annotated[
        Text, Option(help="Between rows, such as 1s. By default the solver's steps.")
    ] = None,
    limits: Annotated[bool, Option(help="Stop at the cell's safety cut-offs.")] = True,
    sensors: Annotated[
        Path | None, Option(help="Measure through imperfect sensors.", metavar="FILE.toml")
    ] = None,
    seed: Annotated[int, Option(help="Of the sensors and of a random profile.", min=0)] = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", help="BDF: .csv or .parquet.", metavar="FILE")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Save a plot of the truth.", metavar="FILE.png")
    ] = None,
) -> None:
    """Simulate a cell under a protocol or a profile, and write the truth in the Battery Data Format."""
    if more and len(protocol or ()) != 1:
        raise InputError(
            f"Cannot place {more[0]!r:.80}. Give all steps after one --protocol, or each after its own."
        )
    if sum(bool(load) for load in (protocol, profile, speed)) != 1:
        raise InputError(
            "Give one of --protocol, --profile and --speed, such as --protocol 'Rest for 1 hour'."
        )
    if protocol and peak:
        raise InputError("--peak scales a profile. A protocol states its own loads.")
    check_outputs(output, plot, inputs=(cell, model, profile, speed, sensors))
    start: dict[str, Any] = {
        "soc": fraction("--soc", quantity("--soc", soc, "")),
        "temperature": None if temperature is None else quantity("--temperature", temperature, "K"),
        "period": None if period is None else quantity("--period", period, "s"),
    }
    plant = named_model(model, cell, thermal, refine)
    meters = sensors and ct.Sensors.load(sensors, capacity=plant.nominal_capacity)
    load: Any
    if protocol:
        steps = _steps(protocol + (more or []), plant)
        load = [tuple(steps)] * repeat if repeat > 1 else steps
    else:
        load = _profile(profile, speed, plant.nominal_capacity, peak, seed, sign, drop_backward)
        load = ct.protocols.step(load, duration=repeat * load.duration) if repeat > 1 else load

    run = ct.simulate(plant, load, **start, limits=limits)
    print(run)
    if output:
        _write(output, run, meters and meters.measure(run, seed))
        print(f"Wrote {output}")
    if plot:
        with atomic(plot) as draft:
            run.plot().savefig(draft, dpi=130)
        print(f"Wrote {plot}")


def _steps(texts: list[str], model: Any) -> list[Any]:
    from celltruth.lab.catalog import TESTS

    if len(texts) == 1 and texts[0].isalpha() and texts[0].lower() not in (*TESTS, "rest"):
        raise InputError(
            f"{unknown('test', texts[0], TESTS)} Or give a step, such as 'Rest for 1 hour'."
        )
    steps: list[Any] = []
    for are_tests, group in groupby(texts, key=lambda text: text.lower() in TESTS):
        parts = list(group)  # Joined, so that a bracket may span several arguments.
        steps += [TESTS[name.lower()](model) for name in parts] if are_tests else ["\n".join(parts)]
    return steps


def _profile(
    source: Text,
    speed: Path | None,
    capacity: float,
    peak: Text,
    seed: int,
    sign: Text,
    drop_backward: bool,
) -> Any:
    from celltruth.lab.catalog import load_profile, with_peak

    if source:
        return load_profile(
            source, capacity, peak=peak, seed=seed, sign=sign, drop_backward=drop_backward
        )
    from celltruth.readers.read import read_speed

    drive = ct.profiles.road_load(
        *read_speed(speed or "", drop_backward=drop_backward), cells=_PACK_AH / capacity
    )
    return drive if peak is None else with_peak(drive, peak, capacity)


def _write(path: Path, run: Any, log: Any) -> None:
    from celltruth.data.write import write_bdf

    measured = {name: log[name] for name in ("current", "voltage", "temperature")} if log else {}
    truth = (
        {f"true_{name}": run[name] for name in (*measured, "soc")} if log else {}
    )  # read_log's Log.truth
    write_bdf(path, {**run.columns, **measured, **truth})
