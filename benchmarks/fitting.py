"""Test fitted circuits on drive cycles that the fit did not see, and time the fit.

Usage: python benchmarks/fitting.py [checks] [targets] [methods] [scaling] [--data ../shared/data]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import celltruth as ct

KNOWN = {"r0": 0.02, "r1": 0.01, "tau1": 8.0, "r2": 0.015, "tau2": 120.0}
CAPACITY = 2.0  # Ah
CYCLE_SECONDS = 6000


def open_circuit(soc):
    """Return the open-circuit voltage of the known circuit, in V."""
    return 3.4 + 0.7 * soc - 0.4 * np.exp(-soc / 0.05)


def made_log(current, soc=1.0, dt=1.0, noise=0.0, values=KNOWN):
    """Return a circuit's exact response to even samples of current, without using the package."""
    current = np.concatenate([[0.0], current])
    soc_used = np.cumsum(current) * dt / 3600 / CAPACITY
    voltage = open_circuit(soc - soc_used) - values["r0"] * current
    pairs = len(values) // 2
    for k in range(1, pairs + 1):
        decay = np.exp(-dt / values[f"tau{k}"])
        voltage -= lfilter([(1 - decay) * values[f"r{k}"]], [1, -decay], current)
    voltage += np.random.default_rng(0).normal(0, noise, current.size)
    return ct.Log(dt * np.arange(current.size), current, voltage)


def slow_log(values=KNOWN):
    """Return a discharge at C/50 from full to empty."""
    return made_log(np.full(2000, CAPACITY / 50), dt=90.0, values=values)


def random_load(seconds, seed=0):
    """Return steps of 1 to 60 s from -1.5C to 2.5C. They nearly empty the cell in 6,000 s."""
    random = np.random.default_rng(seed)
    c_rates = random.uniform(-2, 2, seconds)
    durations = random.integers(1, 60, seconds)
    load = np.repeat(c_rates, durations)[:seconds]
    return CAPACITY * (load - load.mean() + 0.5)


def pulse_load():
    """Return nine sets of 30 s pulses at 1C, -1C and 2C, each followed by a long discharge."""
    c_rates = [1, 0, -1, 0, 2, 0, 1, 0]
    durations = [30, 600, 30, 600, 30, 600, 300, 1200]
    return CAPACITY * np.tile(np.repeat(c_rates, durations), 9)


def recovery_errors():
    """Return the relative error of each known value at half charge, from logs with 1 mV noise."""
    pulses = made_log(pulse_load(), noise=1e-3)
    cycle = made_log(random_load(CYCLE_SECONDS), noise=1e-3)
    model = ct.fit_ecm(slow_log(), pulses, cycle, pairs=2, diffusion=False)
    return {
        name: float(model.value(name, 0.5, CAPACITY) / true - 1) for name, true in KNOWN.items()
    }


def thevenin_gap():
    """Return the largest differences from NREL's thevenin, in V and in K.

    The circuit has two pairs, hysteresis, efficiency, heat and a series resistance that varies.
    """
    import thevenin

    knots = np.linspace(0, 1, 21)
    ours = ct.ECM(
        ocv=(knots, open_circuit(knots)),
        capacity=CAPACITY,
        r0={"soc": [0, 1], "temperature": [290, 330], "values": [[0.04, 0.02], [0.03, 0.01]]},
        r1=0.01,
        c1=800,
        r2=0.015,
        c2=8000,
        efficiency=0.98,
        hysteresis=0.02,
        hysteresis_rate=50,
        heat_capacity=40,
        cooling=0.05,
    )
    theirs = thevenin.Simulation(
        {
            "num_RC_pairs": 2,
            "soc0": 0.8,
            "capacity": CAPACITY,
            "ce": 0.98,
            "gamma": 50,
            "isothermal": False,
            "mass": 0.04,
            "Cp": 1000,
            "T_inf": 298.15,
            "h_therm": 10,
            "A_therm": 0.005,
            "ocv": lambda soc: np.interp(soc, knots, open_circuit(knots)),
            "M_hyst": lambda soc: 0.02 + 0 * soc,
            "R0": lambda soc, kelvin: 0.04 - 0.01 * soc - 0.0005 * (kelvin - 290),
            "R1": lambda *_: 0.01,
            "C1": lambda *_: 800,
            "R2": lambda *_: 0.015,
            "C2": lambda *_: 8000,
        }
    )

    currents = [6, 0, -4, 8, -2, 0, 3]
    step_seconds = 120
    experiment = thevenin.Experiment(rtol=1e-9, atol=1e-9)
    for current in currents:
        experiment.add_step("current_A", float(current), np.arange(step_seconds + 1.0))
    solution = theirs.run(experiment)
    steps = [solution.get_steps(index).vars for index in range(len(currents))]
    load = [0, *np.repeat(currents, step_seconds)]
    run = ct.simulate(ours, ct.Profile(np.arange(len(load)), load), soc=0.8, limits=False)

    gaps = []
    for our_name, their_name in ("voltage", "voltage_V"), ("temperature", "temperature_K"):
        their_values = np.concatenate([step[their_name][1:] for step in steps])
        gaps.append(np.abs(run[our_name][1:] - their_values).max())
    return gaps


def panasonic(data, *colder, **options):
    """Fit the Panasonic 18650PF at 25 °C, and to the pulses in the ``colder`` folders."""
    cell = data / "cells/panasonic-18650pf"
    pulses = [cell / f"{folder}/hppc.mat" for folder in ("25degC", *colder)]
    return ct.fit_ecm(cell / "25degC/c20_ocv.mat", pulses, cell / "25degC/mixed1.mat", **options)


def a123(data):
    """Fit the A123 26650 at 25 °C."""
    cell = data / "cells/a123-26650-lfp"
    cycles = [cell / f"A002_DYN_{rate}_P25.mat" for rate in (20, 50)]
    return ct.fit_ecm(cell / "A002_OCV_P25.mat", cycles=cycles)


def error(model, path, celsius=25):
    """Return the root mean square error in mV on a log that starts from full.

    The model is given the current and the chamber's set point, and warms itself.
    """
    log = ct.read_log(path)
    profile = ct.Profile(log.time, log.current)
    run = ct.simulate(model, profile, soc=1.0, temperature=celsius + 273.15, limits=False)
    return 1e3 * np.sqrt(np.mean((run["voltage"] - log.voltage) ** 2))


def timed(function, *arguments, **options):
    """Return a function's result, and its CPU time in s."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def checks(data):
    errors = [f"{name} {fraction:+.1%}" for name, fraction in recovery_errors().items()]
    print("Recovered:", ", ".join(errors))
    volts, kelvin = thevenin_gap()
    print(f"Beside thevenin: at most {1e3 * volts:.2g} mV and {kelvin:.2g} K")


def report_fit(data, title, fit, celsius_by_test):
    model, seconds = timed(fit, data)
    print(f"{title}: read and fitted in {seconds:.1f} s")
    for name, celsius in celsius_by_test.items():
        path = next(data.glob(f"cells/*/{name}.mat"))
        print(f"  {error(model, path, celsius):6.1f} mV  {name}", flush=True)


def targets(data):
    warm_tests = {"25degC/us06": 25, "25degC/hwfet": 25}
    cold_tests = {"10degC/us06": 10, "0degC/us06": 0, "0degC/hwfet": 0, "n10degC/us06": -10}
    a123_tests = {"A002_UDDS_P25": 25, "A002_PeriodicPulseData": 25, "A004_DYN_P25_HwyCol": 25}

    def cold_panasonic(data):
        return panasonic(data, "10degC", "0degC", "n10degC")

    report_fit(data, "Panasonic, 25 °C", panasonic, warm_tests)
    report_fit(data, "Panasonic, -10 to 25 °C", cold_panasonic, warm_tests | cold_tests)
    report_fit(data, "A123", a123, a123_tests)


def methods(data):
    folder = data / "cells/panasonic-18650pf/25degC"
    for method in ("li", "li-refined", "perez", "wu"):
        model = panasonic(data, method=method)
        us06 = error(model, folder / "us06.mat")
        hwfet = error(model, folder / "hwfet.mat")
        print(f"{method}: us06 {us06:.1f} mV, hwfet {hwfet:.1f} mV", flush=True)


def scaling(data):
    for count in (5, 20, 80):
        logs = [made_log(random_load(CYCLE_SECONDS, seed), noise=1e-3) for seed in range(count)]
        _, seconds = timed(ct.fit_ecm, slow_log(), cycles=logs)
        rows = CYCLE_SECONDS * count
        print(f"{rows:7d} rows: {seconds:.1f} s, {1e6 * seconds / rows:.0f} µs a row", flush=True)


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
