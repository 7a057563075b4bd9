"""Cramér-Rao bounds beside an independent calculation, Li's claim, and the cost of the analysis.

Usage: python benchmarks/analysis.py
"""

import time

import numpy as np

import celltruth as ct
from celltruth.observers import cramer_rao, lie_observability, observability, state_of_power

TIMES = [300, 900, 1800, 3000]
SIDES = "negative", "positive"
V, T = {"voltage": 1e-3}, {"temperature": 0.1}
HEAT = ["temperature", "thermal.heat_capacity", "thermal.cooling"]
UNSURE = [
    f"{side}.{name}"
    for side in SIDES
    for name in ("volume_fraction", "diffusivity", "rate_constant")
]
# Sensors, further unknowns, and the bounds in % on the first x, y and inventory at each time, from a separate
# implementation of the same model.
REFERENCE = {
    "voltage": (V, [], ".51 .0078 .25 .13 .0060 .064 .021 .0056 .012 .0087 .0052 .0056"),
    "both; first temperature": (
        V | T,
        HEAT[:1],
        ".51 .0083 .25 .13 .0061 .063 .021 .0057 .012 .0087 .0053 .0056",
    ),
    "temperature; first temperature": (
        T,
        HEAT[:1],
        "22 .55 10.5 12 .38 5.8 .28 .059 .12 .10 .038 .053",
    ),
    "voltage; resistance": (
        V,
        ["contact_resistance"],
        ".52 .018 .25 .14 .014 .067 .029 .011 .013 .013 .0084 .0056",
    ),
    "both; resistance, heat": (
        V | T,
        ["contact_resistance", *HEAT],
        ".52 .019 .26 .14 .014 .070 .029 .011 .013 .013 .0086 .0059",
    ),
    "voltage; 7 priors": (
        V,
        [*UNSURE, "contact_resistance"],
        "1.1 .033 2.2 .75 .027 .97 .34 .018 .31 .30 .017 .18",
    ),
    "both; 7 priors, heat": (
        V | T,
        [*UNSURE, "contact_resistance", *HEAT],
        "1.1 .033 2.2 .75 .028 .97 .34 .018 .31 .30 .017 .18",
    ),
}


def steady(current, seconds=3000):
    return ct.Profile(np.arange(seconds + 1), np.full(seconds + 1, current))


def bounds():
    model = ct.SPM("guo-2011", thermal=True)
    start = ct.simulate(model, steady(0, 1))
    truth = {f"{side}.stoichiometry": start[f"{side}_bulk_stoichiometry"][0] for side in SIDES}
    print(
        f"Bound on the inventory in % after {TIMES} s, and the largest gap among the row's 12 reference values"
    )
    for label, (sensors, extra, reference) in REFERENCE.items():
        doubted = [name for name in extra if name != "temperature"] if "priors" in label else []
        unknowns = dict.fromkeys([*truth, *extra]) | {
            name: 0.05 * model.parameters[name] for name in doubted
        }
        bound = cramer_rao(model, steady(6.8), unknowns, sensors=sensors)
        sizes = truth | {"lithium_inventory": start["lithium_inventory"][0]}
        ours = np.array(
            [
                [100 * bound.initial[name][row] / size for name, size in sizes.items()]
                for row in TIMES
            ]
        )
        gap = np.abs(ours.ravel() / np.array(reference.split(), float) - 1).max()
        print(f"  {label:32}" + "".join(f"{value:9.2g}" for value in ours[:, 2]) + f"{gap:9.0%}")


def li():
    """On the circuit of Li's Table 1, with the OCV of its cell."""
    cell, socs = ct.load_cell("doyle-1996"), np.linspace(0, 1, 21)
    ocv = {"kind": "spline", "soc": socs, "values": cell.ocv(socs), "method": "cubic"}
    model = ct.ECM(ocv, cell.capacity, 0.0062, r1=0.0067, tau1=169)
    pulses = ct.Profile(np.arange(1801), 35.0 * (np.arange(1801) // 100 % 2))
    print("\nLi's claim: rank by Lie derivatives at 1C, along 1C, and along pulses")
    for names in ["r0"], ["r1"], ["r0", "r1"]:
        found = [lie_observability(model, 17.5, names, soc=0.53)]
        found += [
            observability(model, load, ["soc", "rc", *names], soc=0.8)
            for load in (steady(17.5, 1800), pulses)
        ]
        print(
            f"  soc, rc, {', '.join(names):8}",
            *(f"{each.rank} of {len(each.unknowns)}," for each in found),
        )
    known_start = observability(model, steady(17.5, 1800), ["soc", "r0", "r1"], soc=0.8)
    print(f"  With the pair known to start at rest, along 1C: {known_start.rank} of 3")


def cpu(function):
    function()
    start = time.process_time()
    function()
    return time.process_time() - start


def cost():
    print("\nCPU time once compiled; the bound is on 3 unknowns over 1,800 samples")
    for model in ct.SPM("lg-m50"), ct.P2D("lg-m50"):
        load, unknowns = ct.profiles.urban(5.0), ["soc", "current_bias", "ageing.lithium_loss"]
        bound = cpu(lambda: cramer_rao(model, load, unknowns, soc=0.8))  # noqa: B023
        run = cpu(lambda: ct.simulate(model, load, soc=0.8))  # noqa: B023
        power = cpu(lambda: state_of_power(model, soc=0.5))  # noqa: B023
        print(
            f"  {model!r:14} bound {1e3 * bound:.0f} ms ({bound / run:.1f} runs), state of power {1e3 * power:.0f} ms"
        )


if __name__ == "__main__":
    bounds()
    li()
    cost()
