"""Checks of a spec's draws, which refuse an impossible spec before any work starts."""

from dataclasses import replace

import numpy as np

from celltruth.core.errors import InputError
from celltruth.scenarios.distributions import Normal
from celltruth.scenarios.loads import PLACEHOLDER
from celltruth.scenarios.spec.design import Draws, select_rows
from celltruth.scenarios.spec.keys import table_of
from celltruth.scenarios.spec.length import checked_length
from celltruth.scenarios.spec.runs import DEFAULT_PROTOCOL, DrawnRun, drawn_runs
from celltruth.scenarios.spec.spec import Spec

# For a value that is text, this many of its different texts are checked.
_CHECKED_TEXTS = 64


def check_draws(spec: Spec, draws: Draws) -> float:
    """Plan the runs that hold the extremes of each drawn value, and return the most rows of one.

    Raises:
        InputError: One of those runs is impossible, or the spec gives a value that no run uses.
    """
    _refuse_unused_loads(draws)
    uses_life = "run.life" in draws or "life" in spec.document.get("spectra", {})
    if uses_life and not spec.distributions_in(("ageing",)):
        raise InputError(
            "life has no effect without a table [ageing], which says what a whole life costs."
        )

    most_rows = 0.0
    for run in drawn_runs(spec, select_rows(draws, _extreme_runs(spec, draws))):
        try:
            most_rows = max(most_rows, _checked_rows(run))
        except InputError as error:
            raise InputError(
                f"Run {run.index} of the spec is impossible: {error}{_advice(spec, run)}"
            ) from None
    return most_rows


def _extreme_runs(spec: Spec, draws: Draws) -> list[int]:
    """Return the first run, those with each lowest and highest number, and one with each text."""
    chosen = {0}
    for name in spec.distributions:
        values = draws[name]
        if values.dtype == object:
            run_with_text = {text: run for run, text in enumerate(values)}
            chosen.update(list(run_with_text.values())[:_CHECKED_TEXTS])
        else:
            chosen.update((int(values.argmin()), int(values.argmax())))
    return sorted(chosen)


def _checked_rows(run: DrawnRun) -> float:
    scenario = run.scenario()
    # Other runs of this cell, and its spectra, may come from the end of its life.
    replace(scenario.age, life=1.0).apply(scenario.cell)
    return checked_length(scenario)


def _is_possible(run: DrawnRun) -> bool:
    try:
        _checked_rows(run)
    except InputError:
        return False
    return True


def _advice(spec: Spec, run: DrawnRun) -> str:
    """Return a hint for each normal distribution whose tail makes this run impossible."""
    medians = {
        name: distribution.quantiles(np.array([0.5])).item()
        for name, distribution in spec.distributions.items()
        if isinstance(distribution, Normal)
    }
    typical = {**run.values, **medians}
    if not _is_possible(DrawnRun(spec, typical)):
        return ""
    hints = []
    for name in medians:
        if not _is_possible(DrawnRun(spec, typical | {name: run.values[name]})):
            hints.append(f" Bound {name} with min and max.")
    return "".join(hints)


def _refuse_unused_loads(draws: Draws) -> None:
    if "run.profile" not in draws and "run.protocol" not in draws:
        raise InputError('The spec has no load. Under [run], add profile = "urban" or a protocol.')

    texts = {*draws.get("run.protocol", [DEFAULT_PROTOCOL]), *draws.get("run.until", [])}
    used = set()
    for text in texts:
        used.update(PLACEHOLDER.findall(str(text)))

    if "profile" in used and "run.profile" not in draws:
        raise InputError('The protocol has a step "{profile}", so [run] needs a profile.')
    for name in ("run.profile", "run.peak", "run.duration", "run.until"):
        if name in draws and "profile" not in used:
            raise InputError(
                f'{name} is not used. It applies to a step "{{profile}}", which the protocol lacks.'
            )
    for name in draws:
        variable = name.removeprefix("variables.")
        if table_of(name) == "variables" and variable not in used:
            raise InputError(f"{name} is not used. Write {{{variable}}} in the protocol.")
