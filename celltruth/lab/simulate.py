"""Run a model under a protocol: once, or many times side by side."""

import dataclasses
import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np

from celltruth.core.errors import InputError, unknown, warn
from celltruth.core.progress import progress
from celltruth.core.units import number, positive
from celltruth.data.profile import Profile
from celltruth.lab.cycler import TOLERANCE, wired
from celltruth.lab.experiment import Experiment
from celltruth.lab.protocol import parse_protocol
from celltruth.lab.run import Run
from celltruth.lab.start import check_model, check_start
from celltruth.lab.state import State
from celltruth.model import Model
from celltruth.solver.integrate import Lane, machine_for, run_jobs


def simulate(
    model: Model,
    protocol: Any,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    ambient: Any = None,
    state: State | None = None,
    period: float | None = None,
    limits: bool = True,
    details: bool = False,
    keep: Literal["rows", "cycles"] = "rows",
    solver: Literal["compiled", "idas"] = "compiled",
    tolerance: float = TOLERANCE,
) -> Run:
    """Run a protocol or a profile, and return the truth. A run that cannot go on returns what it has.

    Args:
        protocol: A ``Profile``, a step's text, or a list of those.
        soc: To start from, at rest. By default 1.
        temperature: To start from, in K. By default the ambient, or else the cell's own.
        ambient: K; by default the initial temperature. A profile may have one for each row.
        state: Of an earlier run or a plant, to go on from in place of ``soc`` and ``temperature``.
        period: The spacing of rows in s. Without it a protocol gives the solver's steps.
        limits: Whether the cell's safety cut-offs end the run.
        details: Also keep the profiles across the cell and in the particles.
        keep: ``"cycles"`` keeps only each cycle's summary and last row.
        tolerance: Of each step's error, roughly in V.

    Raises:
        InputError: An argument cannot be used.
    """
    experiment = plan(
        model,
        protocol,
        soc=soc,
        temperature=temperature,
        ambient=ambient,
        state=state,
        period=period,
        limits=limits,
        details=details,
        keep=keep,
        tolerance=tolerance,
    )
    machine = machine_for(wired(model.dae), solver)
    with progress("Simulating", len(experiment.steps), polled=True) as report:
        (run,) = run_jobs(machine, [functools.partial(experiment.perform, report=report)])
    for caveat in run.caveats:
        warn(caveat)
    return run


def simulate_many(
    model: Model,
    protocols: Any,
    *,
    soc: Any = None,
    temperature: Any = None,
    ambient: Any = None,
    parameters: Mapping[str, Any] | None = None,
    threads: int = 1,
    solver: Literal["compiled", "idas"] = "compiled",
    **options: Any,
) -> list[Run]:
    """Many runs, side by side in the CPU's vector lanes. Each equals what ``simulate`` gives for it.

    ``protocols``, ``soc``, ``temperature``, ``ambient`` and each of ``parameters`` hold one value for each run, or one
    for all. The other options are those of ``simulate``.

    Raises:
        InputError: An argument cannot be used; the message names the run.
    """
    protocols = [protocols] if isinstance(protocols, str | Profile) else list(protocols)
    starts = {"soc": soc, "temperature": temperature, "ambient": ambient}
    sweeps = {
        name: np.ravel(values).tolist() for name, values in {**starts, **(parameters or {})}.items()
    }
    lengths = {
        "protocols": len(protocols),
        **{name: len(values) for name, values in sweeps.items()},
    }
    several = {name: length for name, length in lengths.items() if length != 1}
    if len(set(several.values())) > 1:
        raise InputError(
            f"Give one value for all runs or one for each, but the lengths are {several}."
        )
    experiments = []
    for index in range(max(several.values(), default=1)):
        chosen = {name: values[index % len(values)] for name, values in sweeps.items()}
        start = {name: chosen.pop(name) for name in starts}
        try:
            changed = check_model(model).with_parameters(chosen) if chosen else model
            experiments.append(plan(changed, protocols[index % len(protocols)], **start, **options))
        except InputError as error:
            raise type(error)(f"Run {index}: {error}") from None
    runs = perform_all(experiments, threads, solver)
    for caveat in dict.fromkeys(caveat for run in runs for caveat in run.caveats[:1]):
        warn(f"In some of the runs: {caveat}")
    return runs


def plan(
    model: Model,
    protocol: Any,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    ambient: Any = None,
    state: State | None = None,
    period: float | None = None,
    keep: Literal["rows", "cycles"] = "rows",
    tolerance: float = TOLERANCE,
    **options: Any,
) -> Experiment:
    """Check the arguments of ``simulate``."""
    if np.ndim(ambient):
        if not isinstance(protocol, Profile):
            raise InputError(
                "An ambient temperature for each row needs a Profile. Give a protocol one number."
            )
        protocol, ambient = dataclasses.replace(protocol, ambient=ambient), None
    if keep not in ("rows", "cycles"):
        raise unknown("choice of keep", keep, ["rows", "cycles"])
    steps = parse_protocol(protocol)
    first = steps[0][1]
    if first.ambient is not None or (
        first.profile is not None and first.profile.ambient is not None
    ):
        ambient = first.ambient or first.profile.ambient[0]  # type: ignore[union-attr]
    soc, temperature, ambient = check_start(model, soc, temperature, ambient, state)
    return Experiment(
        model=model,
        steps=steps,
        soc=soc,
        temperature=temperature,
        ambient=ambient,
        state=state,
        start=protocol.time[0] if isinstance(protocol, Profile) else None,
        period=None if period is None else positive("period", period),
        keep=keep,
        tolerance=number("tolerance", tolerance, 1e-9, 0.1),
        **options,
    )


def perform_all(
    experiments: Sequence[Experiment],
    threads: int = 1,
    solver: str = "compiled",
    wide: bool = False,
) -> list[Run]:
    """The runs of experiments on any models, in order. They warn of nothing: see each run's ``caveats``.

    ``wide`` puts even one or two runs in lanes, which spares a compilation where many more will follow.
    """
    threads = 1 if solver == "idas" else int(number("threads", threads, 1, 1024))
    groups = defaultdict(list)
    for index, experiment in enumerate(experiments):
        groups[experiment.model.dae].append(index)
    runs: dict[int, Run] = {}
    abandoned = threading.Event()

    def perform(index: int, lane: Lane) -> Generator[None, None, None]:
        runs[index] = yield from experiments[index].perform(lane, check)
        report(len(runs))

    def check(done: float) -> None:
        if abandoned.is_set():
            raise KeyboardInterrupt

    def work(machine: Any, jobs: Iterator[Callable[[Lane], Any]]) -> None:
        for _ in run_jobs(machine, jobs):
            pass

    for dae, indices in groups.items():
        jobs = iter(
            [functools.partial(perform, index) for index in indices]
        )  # Threads share it as a queue.
        in_lanes = wide or len(indices) > 2
        machines = [
            machine_for(wired(dae), solver, in_lanes) for _ in range(min(threads, len(indices)))
        ]
        with (
            progress("Simulating", len(experiments)) as report,
            ThreadPoolExecutor(threads) as pool,
        ):
            try:
                for future in [pool.submit(work, machine, jobs) for machine in machines]:
                    future.result()
            finally:
                abandoned.set()
        abandoned.clear()
    return [runs[index] for index in range(len(experiments))]
