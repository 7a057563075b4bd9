"""Run seeded random, harsh protocols on every cell and model, and count how the runs end.

Usage: python benchmarks/stress.py [CASES] [SEED]
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import celltruth as ct
from celltruth.cells.load import builtin_names
from celltruth.lab.endings import Ending
from celltruth.physics.model import Electrochemical

TYPICAL_VOLTAGE = 3.6  # V
PROFILE_ROWS = 101
TEMPERATURE_RANGE = (253.15, 328.15)  # K
PROBABILITY_OF_DISCHARGE = 0.6
PROBABILITY_OF_CUT_OFFS = 0.85


class StressCase(NamedTuple):
    model: Electrochemical
    protocol: list[str | ct.Profile]
    soc: float
    temperature: float
    limits: bool


def models() -> Iterator[Electrochemical]:
    """Yield each model of each cell: plain, with heat, and with all that its data allow."""
    for name in builtin_names():
        cell = ct.load_cell(name)
        kinds = (ct.P2D, ct.SPMe, ct.SPM) if cell.electrolyte else (ct.SPM,)
        for kind in kinds:
            yield kind(cell)
            if cell.thermal:
                yield kind(cell, thermal=True)
                yield kind(cell, thermal=True, double_layer=True, sei=True)
            else:
                yield kind(cell, double_layer=True)


def random_step(random: np.random.Generator, model: Electrochemical) -> str | ct.Profile:
    """Draw one step. What a seed gives depends on the order of the draws."""
    lower, upper = model.cut_offs
    one_c = model.nominal_capacity

    c_rate = 10 ** random.uniform(-1.3, 1)
    discharges = random.random() < PROBABILITY_OF_DISCHARGE
    currents = one_c * c_rate * random.uniform(-1, 1, PROFILE_ROWS)
    duration = random.uniform(1, 3000)
    power = one_c * TYPICAL_VOLTAGE * 10 ** random.uniform(-1, 2)
    resistance = 10 ** random.uniform(-1.5, 1) * TYPICAL_VOLTAGE / one_c
    voltage = random.choice([lower, upper, random.uniform(lower, upper)])
    rest = 10 ** random.uniform(0, 5)
    period = 10 ** random.uniform(-2, 1)

    verb = "Discharge" if discharges else "Charge"
    cut_off = lower if discharges else upper
    choices: list[str | ct.Profile] = [
        f"{verb} at {c_rate:.3f}C until {cut_off} V",
        f"{verb} at {c_rate:.3f}C for {duration:.0f} s",
        f"{verb} at {power:.2f} W until {cut_off} V",
        f"Discharge at {resistance:.5f} Ohm until {lower} V",
        f"Hold at {voltage:.4f} V for 2 hours or until C/50",
        f"Rest for {rest:.0f} s",
        ct.Profile(np.arange(PROFILE_ROWS) * period, currents),
    ]
    return choices[random.integers(len(choices))]


def random_case(seed: int, index: int, all_models: Sequence[Electrochemical]) -> StressCase:
    random = np.random.default_rng([seed, index])
    model = all_models[random.integers(len(all_models))]
    return StressCase(
        model=model,
        protocol=[random_step(random, model) for _ in range(random.integers(1, 5))],
        soc=random.choice([0.0, 1.0, random.random(), random.random()]),
        temperature=random.uniform(*TEMPERATURE_RANGE),
        limits=random.random() < PROBABILITY_OF_CUT_OFFS,
    )


def describe_failure(case: StressCase, run: ct.Run) -> str:
    c_rate = run["current"][-1] / case.model.nominal_capacity
    where = f"{run['voltage'][-1]:.2f} V, {c_rate:.2f}C"
    return f"{case.model}, {run.steps[-1].text!r} at {where}, limits={case.limits}"


def main(count: int = 2000, seed: int = 0) -> None:
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    all_models = list(models())
    cases = {index: random_case(seed, index, all_models) for index in range(count)}
    endings: Counter[Ending] = Counter()
    slowest = 0.0
    largest_drift = 0.0

    # Only some compiled models stay in memory, so the cases of each model run together.
    for index in sorted(cases, key=lambda index: repr(cases[index].model)):
        case = cases[index]
        ct.simulate(case.model, "Rest for 1 s")  # This compiles the model, outside the timing.
        start = time.process_time()
        run = ct.simulate(
            case.model,
            case.protocol,
            soc=case.soc,
            temperature=case.temperature,
            limits=case.limits,
        )
        slowest = max(slowest, time.process_time() - start)

        endings[run.ending] += 1
        for name, values in run.columns.items():
            assert np.isfinite(values).all(), f"{name} is not finite in case {index}."
        if not case.model.options.double_layer:
            inventory = run["lithium_inventory"]
            largest_drift = max(largest_drift, np.ptp(inventory) / inventory[0])
        if run.ending is Ending.SOLVER_FAILURE:
            print(f"case {index}: {describe_failure(case, run)}", flush=True)

    for ending, times in endings.most_common():
        print(f"{times:6} {ending}")
    physical = 1 - endings[Ending.SOLVER_FAILURE] / count
    print(f"{physical:.2%} ended for a physical reason, on {len(all_models)} models")
    print(f"slowest case {slowest:.2f} s; largest relative drift of lithium {largest_drift:.1e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
