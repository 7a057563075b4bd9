"""Seeded random abuse of every cell and model: ``python benchmarks/stress.py [CASES] [SEED]``."""

import sys
import time
import warnings
from collections import Counter

import numpy as np

import celltruth as ct
from celltruth.cells.load import builtin_names

PLAIN, EVERYTHING = {}, {"thermal": True, "double_layer": True, "sei": True}


def models():
    """Each model of each cell: plain, with heat, and with every option that the cell has data for."""
    for name in builtin_names():
        cell = ct.load_cell(name)
        for kind in (ct.P2D, ct.SPMe, ct.SPM) if cell.electrolyte else (ct.SPM,):
            for options in (
                (PLAIN, {"thermal": True}, EVERYTHING)
                if cell.thermal
                else (PLAIN, {"double_layer": True})
            ):
                yield kind(cell, **options)


def random_step(random, model):
    low, high = model.cut_offs
    one_c, rate = model.nominal_capacity, 10 ** random.uniform(-1.3, 1)
    verb, limit = ("Discharge", low) if random.random() < 0.6 else ("Charge", high)
    loads = one_c * rate * random.uniform(-1, 1, 101)
    choices = [
        f"{verb} at {rate:.3f}C until {limit} V",
        f"{verb} at {rate:.3f}C for {random.uniform(1, 3000):.0f} s",
        f"{verb} at {one_c * 3.6 * 10 ** random.uniform(-1, 2):.2f} W until {limit} V",
        f"Discharge at {10 ** random.uniform(-1.5, 1) * 3.6 / one_c:.5f} Ohm until {low} V",
        f"Hold at {random.choice([low, high, random.uniform(low, high)]):.4f} V for 2 hours or until C/50",
        f"Rest for {10 ** random.uniform(0, 5):.0f} s",
        ct.Profile(np.arange(101) * 10 ** random.uniform(-2, 1), loads),
    ]
    return choices[random.integers(len(choices))]


def case(seed, index, all_models):
    random = np.random.default_rng([seed, index])
    model = all_models[random.integers(len(all_models))]
    protocol = [random_step(random, model) for _ in range(random.integers(1, 5))]
    soc = random.choice([0.0, 1.0, random.random(), random.random()])
    return (
        model,
        protocol,
        {
            "soc": soc,
            "temperature": random.uniform(253.15, 328.15),
            "limits": random.random() < 0.85,
        },
    )


def main(cases=2000, seed=0):
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    all_models = list(models())
    endings, slowest, drift = Counter(), 0.0, 0.0
    for index in sorted(
        range(cases), key=lambda index: repr(case(seed, index, all_models)[0])
    ):  # by model
        model, protocol, options = case(seed, index, all_models)
        ct.simulate(model, "Rest for 1 s")  # Compiles, outside the timing.
        start = time.process_time()
        run = ct.simulate(model, protocol, **options)
        slowest = max(slowest, time.process_time() - start)
        endings[run.ending] += 1
        assert all(np.isfinite(values).all() for values in run.columns.values()), (
            f"NaN in case {index}"
        )
        if not model.options.double_layer:
            drift = max(drift, np.ptp(run["lithium_inventory"]) / run["lithium_inventory"][0])
        if run.ending == "solver failure":
            where = (
                f"{run['voltage'][-1]:.2f} V, {run['current'][-1] / model.nominal_capacity:.2f}C"
            )
            print(
                f"case {index}: {model}, {run.steps[-1].text!r} at {where}, limits={options['limits']}",
                flush=True,
            )
    for ending, count in endings.most_common():
        print(f"{count:6} {ending}")
    print(
        f"{1 - endings['solver failure'] / cases:.2%} ended for a physical reason, on {len(all_models)} models"
    )
    print(f"slowest case {slowest:.2f} s; largest relative drift of lithium {drift:.1e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
