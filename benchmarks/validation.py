"""Accuracy beside PyBaMM and beside measured discharges, as Markdown tables.

Usage: python benchmarks/validation.py [peer] [charging] [sei] [guo] [about_energy] [m50] [--only TEXT]

PyBaMM gets its own reading of each parameter set, our options, and our stoichiometries at the start.
"""

import argparse
import os
import re
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import celltruth as ct
from celltruth.core.units import FARADAY, ZERO_CELSIUS

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

DATA = Path(__file__).parents[2] / "shared" / "data"
SETS = (
    "Ai2020 Chen2020 Chen2020_composite Ecker2015 Marquis2019 Mohtat2020 MolicelP45B_AboutEnergy2026 NCA_Kim2011 "
    "OKane2022 ORegan2022 Prada2013 Ramadass2004"
)
PEERS = {
    ct.SPM: pybamm.lithium_ion.SPM,
    ct.SPMe: pybamm.lithium_ion.SPMe,
    ct.P2D: pybamm.lithium_ion.DFN,
}
COLUMNS = {
    "time": "Time [s]",
    "current": "Current [A]",
    "voltage": "Voltage [V]",
    "temperature": "Volume-averaged cell temperature [K]",
}
# PyBaMM's volumes across an electrode, and polynomial points in a particle.
CONVERGED, HALVED, MODERATE = (60, 24), (30, 12), (20, 16)


def peer_values(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if str(source).startswith("pybamm:"):
            return pybamm.ParameterValues(source.removeprefix("pybamm:"))
        values = pybamm.ParameterValues.create_from_bpx(source)
    # PyBaMM measures the heat of hysteresis from the plain OCP, for which a file with two branches may hold a mere 0.
    branches = [
        values.get(f"Negative electrode {branch} OCP [V]")
        for branch in ("lithiation", "delithiation")
    ]
    if all(branches):
        values["Negative electrode OCP [V]"] = lambda x: sum(branch(x) for branch in branches) / 2
    return values


def peer(model, source, protocol, soc=1.0, temperature=None, points=CONVERGED, period=5):
    """PyBaMM's columns, by our names, for the same model, options and starting state."""
    cell, values = model.cell, peer_values(source)
    temperature = temperature or cell.ambient_temperature
    changes = {"Initial temperature [K]": temperature, "Ambient temperature [K]": temperature}
    for side, electrode in cell.electrodes.items():
        prefixes = [""] if len(electrode.phases) == 1 else ["Primary: ", "Secondary: "]
        for prefix, phase, x in zip(
            prefixes, electrode.phases, cell.balance.stoichiometries(soc)[side], strict=True
        ):
            changes[f"{prefix}Initial concentration in {side} electrode [mol.m-3]"] = (
                x * phase.max_concentration
            )
            changes[f"{prefix}Initial hysteresis state in {side} electrode"] = (
                phase.initial_hysteresis
            )
            for branch in "lithiation", "delithiation":
                changes[f"{prefix}{side.title()} particle {branch} hysteresis decay rate"] = (
                    2 * phase.hysteresis_rate
                )
    values.update(changes)
    potentials = [
        tuple(
            "single" if phase.hysteresis is None else "one-state hysteresis"
            for phase in electrode.phases
        )
        for electrode in cell.electrodes.values()
    ]
    options = {
        "particle phases": tuple(str(len(phases)) for phases in potentials),
        "open-circuit potential": tuple(
            phases if len(phases) > 1 else phases[0] for phases in potentials
        ),
        "thermal": "lumped" if model.options.thermal else "isothermal",
        "contact resistance": "true" if cell.contact_resistance else "false",
        "heat of mixing": "false",
    }
    if model.options.sei:
        options |= {
            "SEI": "ec reaction limited",
            "SEI film resistance": "distributed",
            "SEI porosity change": "false",
        }
    theirs = PEERS[type(model)](options)
    volumes, shells = points
    counts = {
        name: shells if name.startswith("r_") else count
        for name, count in theirs.default_var_pts.items()
    }
    counts |= {"x_n": volumes, "x_s": volumes // 2, "x_p": volumes}
    solver = pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-7)
    experiment = pybamm.Experiment(protocol, period=period)
    simulation = pybamm.Simulation(
        theirs, experiment, parameter_values=values, var_pts=counts, solver=solver
    )
    solution = simulation.solve(calc_esoh=False)
    assert len(solution.cycles) == len(protocol)
    columns = COLUMNS | (
        {"sei_lithium": "Loss of lithium to negative SEI [mol]"} if model.options.sei else {}
    )
    return {name: solution[key].entries for name, key in columns.items()}


def gap(ours, theirs, name):
    """At our even times, until the first of the two runs ends."""
    rows = (ours["time"] > 0) & (ours["time"] < min(ours["time"][-1], theirs["time"][-1]))
    return ours[name][rows] - np.interp(ours["time"][rows], theirs["time"], theirs[name])


def millivolts(ours, theirs):
    return 1e3 * np.sqrt(np.mean(gap(ours, theirs, "voltage") ** 2))


def kelvins(ours, theirs):
    return np.abs(gap(ours, theirs, "temperature")).max()


def discharge(cell):
    return [f"Discharge at 1C until {cell.lower_cut_off} V"]


def beside_peer(only):
    sources = [f"pybamm:{name}" for name in SETS.split()] + sorted((DATA / "bpx").glob("*/*.json"))
    table("Cell", "SPM, mV", "SPMe, mV", "P2D, mV", "P2D, K", "PyBaMM's P2D on half its mesh, mV")
    for source in (source for source in sources if only in str(source)):
        name = source if isinstance(source, str) else f"{source.parent.name}/{source.stem}"
        try:
            peer_values(source)
        except (KeyError, AttributeError):
            row(name, "PyBaMM refuses it", *[""] * 4)
            continue
        cell, entries = ct.load_cell(source), []
        for kind in PEERS:
            model = kind(cell, thermal=kind is ct.P2D and cell.thermal is not None)
            ours, theirs = (
                ct.simulate(model, discharge(cell), period=5),
                peer(model, source, discharge(cell)),
            )
            entries.append(f"{millivolts(ours, theirs):.2f}")
        halved = peer(model, source, discharge(cell), points=HALVED)
        warming = f"{kelvins(ours, theirs):.3f}" if cell.thermal else "isothermal"
        row(name, *entries, warming, f"{millivolts(halved, theirs):.2f}")


def charging(only):
    table(
        "Model",
        "Start, °C",
        "Voltage, mV",
        "Current, mA",
        "Temperature, K",
        "Duration, s",
        "PyBaMM",
    )
    protocol = ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20"]
    for kind, celsius in (ct.SPM, 25), (ct.SPMe, 25), (ct.P2D, 25), (ct.P2D, 0):
        if only in f"{kind.__name__} {celsius}":
            model, start = (
                kind("lg-m50-thermal", thermal=True),
                {"soc": 0.05, "temperature": ZERO_CELSIUS + celsius},
            )
            ours = ct.simulate(model, protocol, period=5, **start)
            theirs = peer(model, "pybamm:ORegan2022", protocol, points=(20, 24), **start)
            milliamps = 1e3 * np.sqrt(np.mean(gap(ours, theirs, "current") ** 2))
            errors = (
                f"{millivolts(ours, theirs):.2f}",
                f"{milliamps:.1f}",
                f"{kelvins(ours, theirs):.3f}",
            )
            row(
                kind.__name__,
                celsius,
                *errors,
                *(f"{run['time'][-1]:.0f}" for run in (ours, theirs)),
            )


def lost_to_sei(model, source, cycles):
    """Ours and PyBaMM's, in Ah."""
    low, high = model.cut_offs
    cycle = (
        f"Discharge at 1C until {low} V",
        f"Charge at C/2 until {high} V",
        f"Hold at {high} V until C/20",
    )
    ours = ct.simulate(model, [cycle] * cycles)
    assert ours.completed
    theirs = peer(model, source, [cycle] * cycles, points=(20, 12), period=3600)
    return [run["sei_lithium"][-1] * FARADAY / 3600 for run in (ours, theirs)]


def sei(only):
    table("Model", "celltruth, Ah", "PyBaMM, Ah", "Difference")
    for kind in (kind for kind in PEERS if only in kind.__name__):
        ours, theirs = lost_to_sei(kind("pybamm:Chen2020", sei=True), "pybamm:Chen2020", 100)
        row(kind.__name__, f"{ours:.4f}", f"{theirs:.4f}", f"{ours / theirs - 1:+.2%}")


def guo(only):
    table("Rate", "Capacity, Ah", "Reference", "Rise, K", "Reference")
    for rate, capacity, rise in (0.1, 7.21, 0.6), (0.5, 7.00, 3.6), (1, 6.80, 7.4), (2, 6.48, 14.8):
        run = ct.simulate(ct.SPM("guo-2011", thermal=True), [f"Discharge at {rate}C until 3 V"])
        warming = run["temperature"].max() - run["temperature"][0]
        row(f"{rate}C", f"{run['discharged'][-1]:.3f}", f"{capacity:.2f}", f"{warming:.2f}", rise)


def first_discharge(log):
    """The rest voltage before it, its mean current, and time, voltage and the warming in it."""
    start = np.flatnonzero(log.current > 0.2 * log.current.max())[0]
    rows = slice(
        start, start + np.append(log.current[start:] > 0.2 * log.current.max(), False).argmin()
    )
    time = log.time[rows] - log.time[start - 1]
    rise = (
        None
        if log.temperature is None
        else np.nanmax(log.temperature[rows]) - log.temperature[start - 1]
    )
    return (
        log.voltage[start - 1],
        np.trapezoid(log.current[rows], time) / np.ptp(time),
        time,
        log.voltage[rows],
        rise,
    )


def beside_measurement(model, source, log, celsius, by_rest_voltage):
    """The RMS error in mV until either run ends, the error in capacity and the warming in K: ours, then PyBaMM's."""
    rest, current, time, voltage, rise = first_discharge(log)
    soc = (
        brentq(lambda soc: model.ocv(soc) - rest, 0, 1)
        if by_rest_voltage and rest < model.ocv(1)
        else 1.0
    )
    protocol = [f"Discharge at {current:.5f} A until {model.cut_offs[0]} V"]
    options = {
        "soc": soc,
        "temperature": ZERO_CELSIUS + celsius,
        "period": round(time[-1] / 1000, 1),
    }
    runs = (
        ct.simulate(model, protocol, **options),
        peer(model, source, protocol, points=MODERATE, **options),
    )
    even = np.linspace(0, time[-1], 2000)
    truth = {"time": even, "voltage": np.interp(even, time, voltage)}
    entries = [f"{millivolts(truth, run):.1f}" for run in runs]
    entries += [f"{run['time'][-1] / time[-1] - 1:+.1%}" for run in runs]
    if rise is not None:
        entries += [f"{run['temperature'].max() - run['temperature'][0]:.1f}" for run in runs] + [
            f"{rise:.1f}"
        ]
    return entries


def about_energy(only):
    table("Discharge", "RMS, mV", "PyBaMM", "Capacity", "PyBaMM")
    for path in sorted((DATA / "cells").glob("about-energy-*/*.csv")):
        if only in path.name:
            (file,) = path.parent.glob("*.json")
            name = path.stem.replace("_25degC_", ", ").replace("Co", "C/")
            row(
                name,
                *beside_measurement(
                    ct.P2D(file), file, ct.read_log(path), 25, by_rest_voltage=False
                ),
            )


def m50_discharges():
    """One log for each temperature in °C and C-rate. A record that starts under load has no known SOC."""
    folder = DATA / "cells/lg-m50"
    logs = ct.read_logs(folder / "LGM50_5Ah_RateTest.mat") + [
        ct.read_log(path) for path in folder.glob("Cell*.csv")
    ]
    found = {}
    for log in logs:
        rest, current, *_ = first_discharge(log)
        if rest > 4.1:
            celsius = re.search(
                r"(?<=\.T)\d+|\d+(?=degC)", log.name.rpartition("LGM50_")[2].rpartition("Cell")[2]
            )
            found[int(celsius[0]), round(current / 5, 1)] = log
    return dict(sorted(found.items()))


def m50(only):
    logs = m50_discharges()
    for name, source in ("lg-m50", "pybamm:Chen2020"), ("lg-m50-thermal", "pybamm:ORegan2022"):
        table(name, "RMS, mV", "PyBaMM", "Capacity", "PyBaMM", "Rise, K", "PyBaMM", "Measured")
        for (celsius, rate), log in logs.items():
            if only in (label := f"{celsius} °C, {rate:g}C"):
                row(
                    label,
                    *beside_measurement(
                        ct.P2D(name, thermal=True), source, log, celsius, by_rest_voltage=True
                    ),
                )


def table(*headings):
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def row(*entries):
    print("| " + " | ".join(map(str, entries)) + " |", flush=True)


if __name__ == "__main__":
    parts = {"peer": beside_peer} | {
        part.__name__: part for part in (charging, sei, guo, about_energy, m50)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    warnings.filterwarnings("ignore", "The default particle discretisation")
    pybamm.set_logging_level("ERROR")
    for name in arguments.parts or parts:
        parts[name](arguments.only)
