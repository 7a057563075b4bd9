"""What really happens in a case, and what its sensors record of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from celltruth.bench.case import AGEING_MODES, Case, Duty
from celltruth.bench.drive import Drive, Driven, joined, true_log
from celltruth.bench.loads import evenly
from celltruth.bench.scores import SETTLING
from celltruth.cells.cell import Cell
from celltruth.core.errors import InputError
from celltruth.core.randomness import stream
from celltruth.data.log import Log
from celltruth.data.profile import Profile
from celltruth.lab.catalog import load_profile
from celltruth.lab.cycler import FAILURE
from celltruth.lab.protocol import parse_protocol, step
from celltruth.lab.simulate import perform_all

SHORTEST = 2 * SETTLING  # s
# The endings of parameters' names. A slow test measures the amounts of material well, and the dynamics poorly.
DYNAMICS = (
    "diffusivity",
    "conductivity",
    "rate_constant",
    "contact_resistance",
    "heat_capacity",
    "cooling",
)
AMOUNTS = ("thickness",)
_EASINGS = (1.0, 0.7, 0.5, 0.35, 0.25)
_SLOW_ROWS = 10  # periods between rows while a life's cell rests and recharges


@dataclass(frozen=True, eq=False)
class Trial:
    """One seed of a case. Only ``log`` and ``guess`` reach an observer."""

    seed: int
    log: Log
    guess: float
    truth: Log


def trials(case: Case, truths: Sequence[Log]) -> list[Trial]:
    found = []
    for seed, truth in zip(case.seeds, truths, strict=True):
        if case.skip:
            later = np.abs(np.nan_to_num(truth.current[(first := int(case.skip * len(truth))) :]))
            truth = truth.rows(slice(first + int(np.argmax(later >= later.mean())), None))
        if truth.time[0]:
            truth = replace(truth, time=truth.time - truth.time[0])
        found.append(
            Trial(
                seed,
                case.sensors.measure(truth, seed),
                case.first_guess(float(truth["soc"][0])),
                truth,
            )
        )
    return found


def true_logs(duty: Duty, seeds: Sequence[int]) -> tuple[list[Log], list[str]]:
    """The truth for each seed, and remarks on it. There is none if the cell cannot follow the duty for long enough."""
    if isinstance(duty.load, Log):
        return [duty.load] * len(seeds), []
    varies = duty.parameter_error or isinstance(duty.load, str)
    cells = _life(duty)
    for easing in _EASINGS if isinstance(duty.load, str) else _EASINGS[:1]:
        drives: Any = [
            _drive(duty, cell, seed, easing)
            for seed in (seeds if varies else seeds[:1])
            for cell in cells
        ]
        runs: Any = perform_all(drives)
        if (shortest := min(runs, key=lambda run: run.duration)).duration >= SHORTEST:
            break
    else:
        return [], [
            f"The run ended by {shortest.ending} after {shortest.duration:.0f} s, too soon to be scored."
        ]
    remarks = [f"The load was eased to {easing:.0%}, as the cell could not follow it."] * (
        easing < 1
    )
    remarks += ["Charging pulses that reached the upper cut-off were held there."] * any(
        r.limited for r in runs
    )
    remarks += ["The solver failed, and the rows up to there are scored."] * any(
        r.ending == FAILURE for r in runs
    )
    remarks += dict.fromkeys(
        caveat for run in runs if run.ending != FAILURE for caveat in run.caveats
    )
    logs = [_log(runs[first : first + duty.life]) for first in range(0, len(runs), duty.life)]
    return logs if varies else logs * len(seeds), remarks[:4]


def perturbed(
    cell: Cell, error: float, endings: tuple[str, ...], random: np.random.Generator
) -> Cell:
    """The cell with each of these parameters too high or too low by the share ``error``."""
    chosen = {
        name: value
        for name, value in cell.parameters.items()
        if name.removesuffix(".scale").endswith(endings) and not name.startswith("sei.")
    }
    return cell.replace(
        {name: value * (1 + error * random.choice([-1, 1])) for name, value in chosen.items()}
    )


def _life(duty: Duty) -> list[Cell]:
    """The cell in each cycle: ageing evenly from new, or aged from the start if there is one cycle."""
    cell, ageing = duty.subject.cell, dict(duty.ageing)
    assert cell is not None
    target, resistance = ageing.pop("capacity", None), ageing.pop("resistance", 0.0)
    if target is not None:
        from scipy.optimize import brentq

        modes = ageing if any(ageing.values()) else AGEING_MODES

        def losses(largest: float) -> dict[str, float]:
            return {mode: largest * size / max(modes.values()) for mode, size in modes.items()}

        def excess(largest: float) -> float:
            return cell.aged(**losses(largest)).capacity / cell.capacity - target

        if excess(0.7) > 0:
            raise InputError(
                f"No loss of up to 70% leaves {target:.0%} of the capacity. Raise ageing.capacity."
            )
        ageing = losses(brentq(excess, 0, 0.7, xtol=1e-9))
    ageing["resistance"] = resistance
    shares = np.linspace(0, 1, duty.life) if duty.life > 1 else [1.0]
    return [cell.aged(**{mode: share * size for mode, size in ageing.items()}) for share in shares]


def _drive(duty: Duty, cell: Cell, seed: int, easing: float) -> Drive:
    if duty.parameter_error:
        cell = perturbed(cell, duty.parameter_error, DYNAMICS + AMOUNTS, stream(seed, "plant"))
    load: Any = duty.load
    if isinstance(load, str):
        load = load_profile(load, cell.nominal_capacity, peak=duty.peak, seed=seed).scaled(easing)
    if isinstance(load, Profile):
        load = evenly(load, duty.period, duty.duration)
    else:
        load = [
            replace(one, period=one.period or duty.period) for _, one in parse_protocol(list(load))
        ]
    soc, recharge = duty.soc, []
    if duty.life > 1:
        full, top = f"{100 * soc:f}% SOC", f"{min(cell.full_voltage, cell.upper_cut_off):f} V"
        texts = [
            "Rest for 20 min",
            f"Charge at C/2 until {full} or {top}",
            f"Hold at {top} until > {full} or C/50",
        ]
        soc, recharge = (
            duty.until,
            [step(text, period=_SLOW_ROWS * duty.period) for text in [*texts, texts[0]]],
        )
    model = duty.subject.model(cell)
    start = {"soc": soc, "temperature": duty.temperature}
    return Drive(model=model, load=load, until=duty.until, before=recharge, after=recharge, **start)


def _log(cycles: Sequence[Driven]) -> Log:
    """The cycles of a life end to end. Each ran after a recharge, now cut off, so it starts as the last one ended."""
    return true_log(
        joined(
            [
                {name: rows[cycle.start :] for name, rows in cycle.columns.items()}
                for cycle in cycles
            ]
        )
    )
