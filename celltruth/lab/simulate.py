"""Run a model under a protocol: once, or many times side by side."""

from collections.abc import Iterable, Mapping, Sized
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from celltruth.core.errors import CelltruthError, InputError, warn, with_prefix
from celltruth.data.profile import Profile
from celltruth.lab.cell_state import State
from celltruth.lab.cycler import DEFAULT_TOLERANCE
from celltruth.lab.experiment import Experiment, Keep, plan
from celltruth.lab.initial_conditions import check_model
from celltruth.lab.protocol import ProtocolLike
from celltruth.lab.run import Run
from celltruth.lab.runner import OnError, check_on_error, run_all
from celltruth.model import Model

Solver = Literal["compiled", "idas"]


def simulate(
    model: Model,
    protocol: ProtocolLike,
    *,
    soc: float | None = None,
    temperature: float | None = None,
    ambient: ArrayLike | None = None,
    state: State | None = None,
    period: float | None = None,
    limits: bool = True,
    details: bool = False,
    keep: Keep = "rows",
    solver: Solver = "compiled",
    tolerance: float = DEFAULT_TOLERANCE,
) -> Run:
    """Run a protocol or a profile on a model, and return the true values.

    Args:
        model: The model of the cell, such as ``P2D("lg-m50")``.
        protocol: The text of one or more steps, a ``Profile``, a ``pybamm.Experiment``, or a list
            of those. A tuple in the list is one cycle.
        soc: Initial state of charge, from 0 to 1. The cell starts at equilibrium, by default full.
        temperature: Initial temperature, in K. By default it is the ambient or the cell's own.
        ambient: Ambient temperature, in K. By default it is the initial temperature. With a
            profile, there may be one for each row.
        state: The state of an earlier run or of a plant, from which to continue. It replaces
            ``soc`` and ``temperature``.
        period: Spacing of the rows, in s. Without it, a step of text gives the solver's own steps.
        limits: Whether the cell's safety cut-offs end the run.
        details: Whether to keep the profiles across the cell and inside the particles too.
        keep: ``"rows"`` keeps everything. ``"cycles"`` keeps each cycle's summary and last row.
        solver: ``"compiled"``, or ``"idas"`` for SUNDIALS' much slower IDAS.
        tolerance: Error allowed in each step of the solver, roughly in V.

    Returns:
        The run. If it could not go on, it holds the rows up to there, and ``run.ending`` says why.
        Each of ``run.caveats`` is also given as a ``CelltruthWarning``.

    Raises:
        InputError: An argument cannot be used.

    Example:
        >>> run = ct.simulate(ct.P2D("lg-m50"), ["Discharge at 1C until 3 V", "Rest for 1 hour"])
        >>> voltage = run["voltage"]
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
    (run,) = run_all([experiment], solver=solver)
    for caveat in run.caveats:
        warn(caveat)
    return run


class _SharedOptions(TypedDict, total=False):
    """The arguments of ``simulate`` that are the same for all runs of ``simulate_many``."""

    state: State | None
    period: float | None
    limits: bool
    details: bool
    keep: Keep
    tolerance: float


@overload
def simulate_many(
    model: Model,
    protocols: str | Profile | Iterable[ProtocolLike],
    *,
    soc: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
    ambient: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    threads: int = 1,
    solver: Solver = "compiled",
    on_error: Literal["raise"] = "raise",
    **options: Unpack[_SharedOptions],
) -> list[Run]: ...
@overload
def simulate_many(
    model: Model,
    protocols: str | Profile | Iterable[ProtocolLike],
    *,
    soc: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
    ambient: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    threads: int = 1,
    solver: Solver = "compiled",
    on_error: OnError,
    **options: Unpack[_SharedOptions],
) -> list[Run | CelltruthError]: ...
def simulate_many(
    model: Model,
    protocols: str | Profile | Iterable[ProtocolLike],
    *,
    soc: ArrayLike | None = None,
    temperature: ArrayLike | None = None,
    ambient: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    threads: int = 1,
    solver: Solver = "compiled",
    on_error: OnError = "raise",
    **options: Unpack[_SharedOptions],
) -> list[Run] | list[Run | CelltruthError]:
    """Do many runs side by side. Each equals what ``simulate`` gives for it.

    ``protocols``, ``soc``, ``temperature``, ``ambient`` and each of ``parameters`` hold either one
    value for each run, or one value for all.

    Args:
        model: The model of the cell.
        protocols: A list of protocols, or one text or profile.
        soc: Initial states of charge, from 0 to 1.
        temperature: Initial temperatures, in K.
        ambient: Ambient temperatures, in K.
        parameters: Values for some of ``model.parameters``, by name, in SI units.
        threads: Number of threads.
        solver: As for ``simulate``.
        on_error: What happens if a run has a bad argument or raises an error. ``"raise"`` ends the
            whole batch. ``"return"`` puts the error in the run's place, and warns once.
        **options: ``state``, ``period``, ``limits``, ``details``, ``keep`` and ``tolerance``, as
            for ``simulate``. They apply to all runs.

    Returns:
        The runs, in order. With ``on_error="return"``, an item may be a ``CelltruthError`` whose
        message names the run.

    Raises:
        InputError: An argument cannot be used. If it belongs to one run, the message names the run.

    Example:
        >>> radii = {"negative.radius": [4e-6, 6e-6, 8e-6]}
        >>> runs = ct.simulate_many(model, "Discharge at 1C until 2.5 V", parameters=radii)
    """
    check_on_error(on_error)
    check_model(model)
    protocols = [protocols] if isinstance(protocols, str | Profile) else list(protocols)
    starts = _as_lists({"soc": soc, "temperature": temperature, "ambient": ambient})
    sweeps = _as_lists(parameters or {})
    count = _number_of_runs({"protocols": protocols, **starts, **sweeps})

    experiments: dict[int, Experiment] = {}
    errors: dict[int, CelltruthError] = {}
    for index in range(count):
        protocol = protocols[index % len(protocols)]
        start = _values_for_run(starts, index)
        try:
            variant = model.with_parameters(_values_for_run(sweeps, index)) if sweeps else model
            experiments[index] = plan(
                variant,
                protocol,
                soc=start["soc"],
                temperature=start["temperature"],
                ambient=start["ambient"],
                **options,
            )
        except CelltruthError as error:
            errors[index] = _naming_run(index, error)
            if on_error == "raise":
                raise errors[index] from None

    runs: dict[int, Run] = {}
    results = run_all(experiments.values(), threads, solver, on_error=on_error)
    for index, result in zip(experiments, results, strict=True):
        if isinstance(result, Run):
            runs[index] = result
        else:
            errors[index] = _naming_run(index, result)

    first_caveats = [run.caveats[0] for run in runs.values() if run.caveats]
    for caveat in dict.fromkeys(first_caveats):
        warn(f"In some of the runs: {caveat}")
    if errors:
        warn(
            f"{len(errors)} of {count} runs failed, and their errors are returned in their places. "
            f"The first is: {errors[min(errors)]}"
        )
    return [errors[index] if index in errors else runs[index] for index in range(count)]


def _as_lists(arguments: Mapping[str, ArrayLike | None]) -> dict[str, list[float]]:
    return {name: np.asarray(values).ravel().tolist() for name, values in arguments.items()}


def _values_for_run(lists: Mapping[str, list[float]], index: int) -> dict[str, float]:
    return {name: values[index % len(values)] for name, values in lists.items()}


def _number_of_runs(arguments: Mapping[str, Sized]) -> int:
    lengths = {name: len(values) for name, values in arguments.items() if len(values) != 1}
    if len(set(lengths.values())) > 1:
        raise InputError(
            f"Give one value for all runs or one for each, but the lengths are {lengths}."
        )
    return max(lengths.values(), default=1)


def _naming_run(index: int, error: Exception) -> CelltruthError:
    """Return an error of ours whose message starts with the number of the run."""
    if isinstance(error, CelltruthError):
        return with_prefix(f"Run {index}: ", error)
    named = CelltruthError(f"Run {index}: {type(error).__name__}: {error}")
    named.__cause__ = error
    return named
