"""Fitted circuits on drive cycles that the fit did not see, the time of a fit, and our circuit beside thevenin's.

python benchmarks/fitting.py [checks] [targets] [methods] [scaling] [--data ../shared/data]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import celltruth as ct

KNOWN = {"r0": 0.02, "r1": 0.01, "tau1": 8.0, "r2": 0.015, "tau2": 120.0}
CAPACITY = 2.0


def open_circuit(soc):
    return 3.4 + 0.7 * soc - 0.4 * np.exp(-soc / 0.05)


def made_log(current, soc=1.0, dt=1.0, noise=0.0, values=KNOWN):
    """A circuit's exact answer to even samples of current, which owes nothing to the package."""
    current = np.concatenate([[0.0], current])
    voltage = open_circuit(soc - np.cumsum(current) * dt / 3600 / CAPACITY) - values["r0"] * current
    for k in range(1, len(values) // 2 + 1):
        decay = np.exp(-dt / values[f"tau{k}"])
        voltage -= lfilter([(1 - decay) * values[f"r{k}"]], [1, -decay], current)
    voltage += np.random.default_rng(0).normal(0, noise, current.size)
    return ct.Log(dt * np.arange(current.size), current, voltage)


def slow_log(values=KNOWN):
    return made_log(np.full(2000, CAPACITY / 50), dt=90.0, values=values)


def random_load(seconds, seed=0):
    """Steps of 1 to 60 s from -1.5C to 2.5C, which drain a little under the capacity in 6,000 s."""
    random = np.random.default_rng(seed)
    load = np.repeat(random.uniform(-2, 2, seconds), random.integers(1, 60, seconds))[:seconds]
    return CAPACITY * (load - load.mean() + 0.5)


def pulse_load():
    """Nine sets of 30 s pulses at 1C, -1C and 2C, each followed by a long discharge."""
    return CAPACITY * np.tile(
        np.repeat([1, 0, -1, 0, 2, 0, 1, 0], [30, 600, 30, 600, 30, 600, 300, 1200]), 9
    )


def recovery_errors():
    """The relative error of each known value at half charge, from logs with 1 mV of noise."""
    pulses, cycle = (made_log(load, noise=1e-3) for load in (pulse_load(), random_load(6000)))
    model = ct.fit_ecm(slow_log(), pulses, cycle, pairs=2, diffusion=False)
    return {
        name: float(model.value(name, 0.5, CAPACITY) / true - 1) for name, true in KNOWN.items()
    }


def thevenin_gap():
    """The largest differences in V and K, with two pairs, hysteresis, efficiency, heat and a resistance that varies."""
    import thevenin

    knots, r0 = (
        np.linspace(0, 1, 21),
        {"soc": [0, 1], "temperature": [290, 330], "values": [[0.04, 0.02], [0.03, 0.01]]},
    )
    ours = ct.ECM(
        (knots, open_circuit(knots)), CAPACITY, r0, r1=0.01, c1=800, r2=0.015, c2=8000, efficiency=0.98,
        hysteresis=0.02, hysteresis_rate=50, heat_capacity=40, cooling=0.05,
    )  # fmt: skip
    theirs = thevenin.Simulation(
        {
            "num_RC_pairs": 2,
            "soc0": 0.8,
            "capacity": CAPACITY,
            "ce": 0.98,
            "gamma": 50,
            "isothermal": False,
        }
        | {"mass": 0.04, "Cp": 1000, "T_inf": 298.15, "h_therm": 10, "A_therm": 0.005}
        | {
            "ocv": lambda soc: np.interp(soc, knots, open_circuit(knots)),
            "M_hyst": lambda soc: 0.02 + 0 * soc,
        }
        | {"R0": lambda soc, kelvin: 0.04 - 0.01 * soc - 0.0005 * (kelvin - 290)}
        | {
            "R1": lambda *_: 0.01,
            "C1": lambda *_: 800,
            "R2": lambda *_: 0.015,
            "C2": lambda *_: 8000,
        }
    )
    experiment, currents = thevenin.Experiment(rtol=1e-9, atol=1e-9), [6, 0, -4, 8, -2, 0, 3]
    for current in currents:
        experiment.add_step("current_A", float(current), np.arange(121.0))
    solution = theirs.run(experiment)
    run = ct.simulate(
        ours, ct.Profile(np.arange(841), [0, *np.repeat(currents, 120)]), soc=0.8, limits=False
    )
    steps = [solution.get_steps(k).vars for k in range(len(currents))]
    names = {"voltage": "voltage_V", "temperature": "temperature_K"}
    return [
        np.abs(run[a][1:] - np.concatenate([step[b][1:] for step in steps])).max()
        for a, b in names.items()
    ]


def panasonic(data, *colder, **options):
    cell = data / "cells/panasonic-18650pf"
    pulses = [cell / f"{folder}/hppc.mat" for folder in ("25degC", *colder)]
    return ct.fit_ecm(cell / "25degC/c20_ocv.mat", pulses, cell / "25degC/mixed1.mat", **options)


def a123(data):
    cell = data / "cells/a123-26650-lfp"
    return ct.fit_ecm(
        cell / "A002_OCV_P25.mat", cycles=[cell / f"A002_DYN_{rate}_P25.mat" for rate in (20, 50)]
    )


def error(model, path, celsius=25):
    """The RMS in mV from full. The model is told the current and the chamber's set point, and warms itself."""
    log = ct.read_log(path)
    run = ct.simulate(
        model,
        ct.Profile(log.time, log.current),
        soc=1.0,
        temperature=celsius + 273.15,
        limits=False,
    )
    return 1e3 * np.sqrt(np.mean((run["voltage"] - log.voltage) ** 2))


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def checks(data):
    print(
        "Recovered:", ", ".join(f"{name} {share:+.1%}" for name, share in recovery_errors().items())
    )
    volts, kelvin = thevenin_gap()
    print(f"Beside thevenin: at most {1e3 * volts:.2g} mV and {kelvin:.2g} K")


def targets(data):
    fits = {
        "Panasonic, 25 °C": (panasonic, (), {"25degC/us06": 25, "25degC/hwfet": 25}),
        "Panasonic, -10 to 25 °C": (
            panasonic,
            ("10degC", "0degC", "n10degC"),
            {
                "25degC/us06": 25,
                "25degC/hwfet": 25,
                "10degC/us06": 10,
                "0degC/us06": 0,
                "0degC/hwfet": 0,
            }
            | {"n10degC/us06": -10},
        ),
        "A123": (
            a123,
            (),
            {"A002_UDDS_P25": 25, "A002_PeriodicPulseData": 25, "A004_DYN_P25_HwyCol": 25},
        ),
    }
    for title, (fit, colder, tests) in fits.items():
        model, seconds = timed(fit, data, *colder)
        print(f"{title}: read and fitted in {seconds:.1f} s")
        for name, celsius in tests.items():
            print(
                f"  {error(model, next(data.glob(f'cells/*/{name}.mat')), celsius):6.1f} mV  {name}",
                flush=True,
            )


def methods(data):
    for method in ("li", "li-refined", "perez", "wu"):
        model = panasonic(data, method=method)
        errors = (
            error(model, data / f"cells/panasonic-18650pf/25degC/{name}.mat")
            for name in ("us06", "hwfet")
        )
        print("{}: us06 {:.1f} mV, hwfet {:.1f} mV".format(method, *errors), flush=True)


def scaling(data):
    for count in (5, 20, 80):
        logs = [made_log(random_load(6000, seed), noise=1e-3) for seed in range(count)]
        seconds = timed(ct.fit_ecm, slow_log(), cycles=logs)[1]
        print(
            f"{6000 * count:7d} rows: {seconds:.1f} s, {1e6 * seconds / 6000 / count:.0f} µs a row",
            flush=True,
        )


def main():
    studies = {study.__name__: study for study in (checks, targets, methods, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    for name in options.studies:
        studies[name](options.data)


if __name__ == "__main__":
    main()
