"""The command ``celltruth simulate``."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import celltruth as ct
from celltruth.cli.shared import (
    CellOption,
    DropBackwardOption,
    ModelOption,
    OutputOption,
    named_model,
    optional_quantity,
    table_and_plot,
)
from celltruth.core.errors import InputError, unknown
from celltruth.core.file_kinds import FileKind
from celltruth.core.files import atomic
from celltruth.core.overwriting import check_files, refuse_inputs
from celltruth.core.units import fraction, quantity

if TYPE_CHECKING:
    from celltruth.lab.protocol import ProtocolLike

# The capacities of all the cells of the car add up to this many Ah, which is 55 kWh at 3.7 V.
_PACK_CAPACITY = 15_000


def command(
    more: Annotated[
        list[str] | None,
        Argument(help="Run these steps too, after the one that --protocol gives.", metavar="TEXT"),
    ] = None,
    cell: CellOption = None,
    model: ModelOption = "p2d",
    protocol: Annotated[
        list[str] | None,
        Option(
            help="Run a step such as 'Discharge at 1C until 3 V', or a test: ocv (open-circuit "
            "voltage), gitt (galvanostatic intermittent titration), hppc (hybrid pulse power "
            "characterisation) or dst (dynamic stress test)."
        ),
    ] = None,
    profile: Annotated[
        str | None,
        Option(
            help="Follow a file of current or power, or a built-in profile: dst, hppc, urban, "
            "highway or hybrid."
        ),
    ] = None,
    speed: Annotated[
        Path | None,
        Option(help="Drive a mid-size car along this trace of speed.", metavar="FILE"),
    ] = None,
    peak: Annotated[
        str | None, Option(help="Scale the profile to this largest load, such as 2C, 10A or 30W.")
    ] = None,
    repeat: Annotated[
        int, Option(help="Run the profile or protocol this many times.", min=1, max=10**6)
    ] = 1,
    sign: Annotated[
        str | None,
        Option(help="Read the profile's file as discharge-positive or as charge-positive."),
    ] = None,
    drop_backward: DropBackwardOption = False,
    soc: Annotated[
        str, Option(help="Start at this state of charge (SOC), such as 0.8 or 80%.")
    ] = "1",
    temperature: Annotated[
        str | None,
        Option(help="Set the initial and the ambient temperature, such as 25degC or 298K."),
    ] = None,
    thermal: Annotated[bool, Option("--thermal", help="Let the cell warm itself.")] = False,
    refine: Annotated[
        float, Option(help="Make the mesh this many times finer.", min=0.5, max=10)
    ] = 1,
    period: Annotated[
        str | None,
        Option(
            help="Write a row after each such interval, such as 1s. By default each of the "
            "solver's steps gives a row."
        ),
    ] = None,
    limits: Annotated[bool, Option(help="Stop at the cell's safety cut-offs.")] = True,
    sensors: Annotated[
        Path | None,
        Option(help="Measure with the imperfect sensors in this file.", metavar="FILE.toml"),
    ] = None,
    seed: Annotated[
        int, Option(help="Draw the sensors' errors and a random profile from this seed.", min=0)
    ] = 0,
    output: OutputOption = None,
    plot: Annotated[
        Path | None, Option(help="Save a plot of the true values.", metavar="FILE.png")
    ] = None,
) -> None:
    """Simulate a cell under a protocol or a profile."""
    from celltruth.lab.catalog import load_profile
    from celltruth.lab.protocol import parse_protocol
    from celltruth.scenarios.checked_reading import checked_reading

    protocol = protocol or []
    more = more or []
    _check_one_load(protocol, more, profile, speed, peak)
    outputs = table_and_plot(output, FileKind.RUN, plot)
    inputs = (cell, model, profile, speed, sensors)
    refuse_inputs(outputs, inputs)
    initial_soc = fraction("--soc", quantity("--soc", soc, ""))
    ambient = optional_quantity("--temperature", temperature, "K")
    row_period = optional_quantity("--period", period, "s")
    plant = named_model(model, cell, thermal, refine)
    capacity = plant.nominal_capacity
    chosen_sensors = ct.Sensors.load(sensors, capacity=capacity) if sensors else None

    load: ProtocolLike
    if profile:
        with checked_reading(profile) as reading:
            followed = load_profile(
                profile, capacity, peak=peak, seed=seed, sign=sign, drop_backward=drop_backward
            )
            followed = reading.check(followed, plant.capacity, plant.ocv)
        load = _repeated(followed, repeat)
    elif speed:
        load = _repeated(_driven_profile(speed, capacity, peak, drop_backward), repeat)
    else:
        steps = _steps(protocol + more, plant)
        parse_protocol(steps)  # A mistake in a step is reported before a file that is in the way.
        load = steps if repeat == 1 else [tuple(steps)] * repeat  # Each tuple is one cycle.

    check_files(outputs, inputs)
    run = ct.simulate(
        plant, load, soc=initial_soc, temperature=ambient, period=row_period, limits=limits
    )
    if output:
        _write(output, run, chosen_sensors, seed)
    if plot:
        with atomic(plot) as draft:
            run.plot().savefig(draft, dpi=130)
    print(run)
    for path in filter(None, (output, plot)):
        print(f"Wrote {path}")


def _check_one_load(
    protocol: list[str], more: list[str], profile: str | None, speed: Path | None, peak: str | None
) -> None:
    if more and len(protocol) != 1:
        raise InputError(
            f"Cannot place {more[0]!r:.80}. "
            "Give all steps after one --protocol, or each after its own."
        )
    loads = [load for load in (protocol, profile, speed) if load]
    if len(loads) != 1:
        raise InputError(
            "Give one of --protocol, --profile and --speed, such as --protocol 'Rest for 1 hour'."
        )
    if protocol and peak:
        raise InputError("--peak scales a profile. A protocol states its own loads.")


def _steps(texts: list[str], model: "ct.Model") -> "list[ProtocolLike]":
    """Return the steps for the texts, where the name of a test stands for all of its steps."""
    from celltruth.lab.catalog import TESTS

    is_one_word = len(texts) == 1 and texts[0].isalpha()
    if is_one_word and texts[0].lower() not in (*TESTS, "rest"):
        raise InputError(
            f"{unknown('test', texts[0], TESTS)} Or give a step, such as 'Rest for 1 hour'."
        )
    steps: list[ProtocolLike] = []
    for are_tests, group in groupby(texts, key=lambda text: text.lower() in TESTS):
        if are_tests:
            for name in group:
                steps += TESTS[name.lower()](model)
        else:
            # The texts are joined, so that a bracket may span several arguments.
            steps.append("\n".join(group))
    return steps


def _driven_profile(
    speed_file: Path, capacity: float, peak: str | None, drop_backward: bool
) -> "ct.Profile":
    """Return the power that one cell of ``capacity`` Ah delivers in a car that follows the file."""
    from celltruth.lab.catalog import with_peak
    from celltruth.readers.read import read_speed

    time, speed = read_speed(speed_file, drop_backward=drop_backward)
    profile = ct.profiles.road_load(time, speed, cells=_PACK_CAPACITY / capacity)
    return profile if peak is None else with_peak(profile, peak, capacity)


def _repeated(profile: "ct.Profile", times: int) -> "ProtocolLike":
    if times == 1:
        return profile
    return ct.protocols.step(profile, duration=times * profile.duration)


def _write(path: Path, run: "ct.Run", sensors: "ct.Sensors | None", seed: int) -> None:
    """Write a run. With sensors, the usual columns are measured and the true ones are added."""
    from celltruth.data.write import write_bdf

    columns = {name: run[name] for name in run.columns}  # Reading a column gives its caveat.
    if sensors is not None:
        log = sensors.measure(run, seed)
        for name in "current", "voltage", "temperature":
            columns[name] = log[name]
            columns[f"true_{name}"] = run[name]
        columns["true_soc"] = run["soc"]
    write_bdf(path, columns)
