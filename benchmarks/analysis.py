"""Cramér-Rao bounds beside an independent calculation, Li's claim, and the cost of the analysis.

Usage: python benchmarks/analysis.py
"""

import time
from typing import NamedTuple

import numpy as np

import celltruth as ct
from celltruth.observers import cramer_rao, lie_observability, observability, state_of_power

TIMES = [300, 900, 1800, 3000]  # s
SIDES = "negative", "positive"
VOLTAGE = {"voltage": 1e-3}
TEMPERATURE = {"temperature": 0.1}
BOTH = VOLTAGE | TEMPERATURE
HEAT = ["temperature", "thermal.heat_capacity", "thermal.cooling"]
SEVEN_PARAMETERS = [
    "negative.volume_fraction",
    "negative.diffusivity",
    "negative.rate_constant",
    "positive.volume_fraction",
    "positive.diffusivity",
    "positive.rate_constant",
    "contact_resistance",
]


class Reference(NamedTuple):
    """One case, with the bounds from a separate implementation of the same model.

    Attributes:
        sensors: The noise on each measured output.
        unknowns: The unknowns besides the stoichiometries of the two electrodes.
        bounds: The bounds in % on the two initial stoichiometries and the inventory, for each time.
        relative_prior: The standard deviation of each parameter's prior, divided by its value.
    """

    sensors: dict
    unknowns: list
    bounds: str
    relative_prior: float | None = None


REFERENCES = {
    "voltage": Reference(
        VOLTAGE,
        [],
        ".51 .0078 .25 .13 .0060 .064 .021 .0056 .012 .0087 .0052 .0056",
    ),
    "both; initial temperature": Reference(
        BOTH,
        ["temperature"],
        ".51 .0083 .25 .13 .0061 .063 .021 .0057 .012 .0087 .0053 .0056",
    ),
    "temperature; initial temperature": Reference(
        TEMPERATURE,
        ["temperature"],
        "22 .55 10.5 12 .38 5.8 .28 .059 .12 .10 .038 .053",
    ),
    "voltage; resistance": Reference(
        VOLTAGE,
        ["contact_resistance"],
        ".52 .018 .25 .14 .014 .067 .029 .011 .013 .013 .0084 .0056",
    ),
    "both; resistance, heat": Reference(
        BOTH,
        ["contact_resistance", *HEAT],
        ".52 .019 .26 .14 .014 .070 .029 .011 .013 .013 .0086 .0059",
    ),
    "voltage; 7 priors": Reference(
        VOLTAGE,
        SEVEN_PARAMETERS,
        "1.1 .033 2.2 .75 .027 .97 .34 .018 .31 .30 .017 .18",
        relative_prior=0.05,
    ),
    "both; 7 priors, heat": Reference(
        BOTH,
        [*SEVEN_PARAMETERS, *HEAT],
        "1.1 .033 2.2 .75 .028 .97 .34 .018 .31 .30 .017 .18",
        relative_prior=0.05,
    ),
}


def steady(current, seconds=3000):
    return ct.Profile(np.arange(seconds + 1), np.full(seconds + 1, current))


def compare_bounds():
    model = ct.SPM("guo-2011", thermal=True)
    start = ct.simulate(model, steady(0, 1))
    electrodes = {f"{side}.stoichiometry": start[f"{side}_bulk_stoichiometry"][0] for side in SIDES}
    true_values = electrodes | {"lithium_inventory": start["lithium_inventory"][0]}

    print(f"Bound on the inventory in % after {TIMES} s, and the largest gap to the 12 references")
    for label, reference in REFERENCES.items():
        priors = dict.fromkeys([*electrodes, *reference.unknowns])
        if reference.relative_prior is not None:
            for name in priors.keys() & model.parameters.keys():
                priors[name] = reference.relative_prior * model.parameters[name]
        bound = cramer_rao(model, steady(6.8), priors, sensors=reference.sensors)

        percent = {
            name: 100 * bound.initial[name][TIMES] / value for name, value in true_values.items()
        }
        ours = np.column_stack(list(percent.values())).ravel()
        theirs = np.array(reference.bounds.split(), dtype=float)
        gap = np.abs(ours / theirs - 1).max()
        inventory = "".join(f"{value:9.2g}" for value in percent["lithium_inventory"])
        print(f"  {label:32}{inventory}{gap:9.0%}")


def check_lis_claim():
    """Print the ranks for the circuit of Li's Table 1, with the voltage at rest of its cell."""
    cell = ct.load_cell("doyle-1996")
    socs = np.linspace(0, 1, 21)
    ocv = {"kind": "spline", "soc": socs, "values": cell.ocv(socs), "method": "cubic"}
    model = ct.ECM(ocv, cell.capacity, 0.0062, r1=0.0067, tau1=169)
    one_c = steady(17.5, 1800)
    is_pulse = one_c.time // 100 % 2 == 1
    pulses = ct.Profile(one_c.time, np.where(is_pulse, 35.0, 0.0))

    print("\nLi's claim: rank by Lie derivatives at 1C, along 1C, and along pulses")
    for names in ["r0"], ["r1"], ["r0", "r1"]:
        results = [
            lie_observability(model, 17.5, names, soc=0.53),
            observability(model, one_c, ["soc", "rc", *names], soc=0.8),
            observability(model, pulses, ["soc", "rc", *names], soc=0.8),
        ]
        ranks = ", ".join(f"{result.rank} of {len(result.unknowns)}" for result in results)
        print(f"  soc, rc, {', '.join(names):8} {ranks}")
    known_start = observability(model, one_c, ["soc", "r0", "r1"], soc=0.8)
    print(f"  With the pair known to start at rest, along 1C: {known_start.rank} of 3")


def cpu_seconds(function, *arguments, **keywords):
    """Return the CPU time of a second call. The first one compiles."""
    function(*arguments, **keywords)
    start = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - start


def measure_cost():
    load = ct.profiles.urban(5.0)
    unknowns = ["soc", "current_bias", "ageing.lithium_loss"]
    print("\nCPU time once compiled; the bound is on 3 unknowns along 1,800 samples")
    for model in ct.SPM("lg-m50"), ct.P2D("lg-m50"):
        bound = cpu_seconds(cramer_rao, model, load, unknowns, soc=0.8)
        run = cpu_seconds(ct.simulate, model, load, soc=0.8)
        power = cpu_seconds(state_of_power, model, soc=0.5)
        print(
            f"  {model!r:14} bound {1e3 * bound:.0f} ms ({bound / run:.1f} runs), "
            f"state of power {1e3 * power:.0f} ms"
        )


if __name__ == "__main__":
    compare_bounds()
    check_lis_claim()
    measure_cost()
