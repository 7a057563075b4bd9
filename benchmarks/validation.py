"""Accuracy beside PyBaMM and beside measured discharges, as Markdown tables.

Usage: python benchmarks/validation.py [peer] [sei] [guo] [measured] [--only TEXT]

PyBaMM gets its own reading of each parameter set, our options, and our stoichiometries at the start.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import celltruth as ct
from celltruth.units import FARADAY

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

DATA = Path(__file__).parents[2] / "shared" / "data"
SETS = (
    "Ai2020 Chen2020 Chen2020_composite Ecker2015 Marquis2019 Mohtat2020 MolicelP45B_AboutEnergy2026 NCA_Kim2011 "
    "OKane2022 ORegan2022 Prada2013 Ramadass2004"
)
PEERS = {ct.SPM: pybamm.lithium_ion.SPM, ct.SPMe: pybamm.lithium_ion.SPMe, ct.P2D: pybamm.lithium_ion.DFN}
FINE = ct.Mesh().refined(3)
CONVERGED = 60, 32  # PyBaMM's volumes across an electrode, and polynomial points in a particle


def peer_values(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if str(source).startswith("pybamm:"):
            return pybamm.ParameterValues(source.removeprefix("pybamm:"))
        return pybamm.ParameterValues.create_from_bpx(source)


def peer(model, values, protocol, soc=1.0, temperature=None, points=CONVERGED, period=None):
    """PyBaMM's solution for the same model, options and starting state."""
    cell, values = model.cell, values.copy()
    temperature = temperature or cell.ambient_temperature
    changes = {"Initial temperature [K]": temperature, "Ambient temperature [K]": temperature}
    for side, electrode in cell.electrodes.items():
        prefixes = [""] if len(electrode.phases) == 1 else ["Primary: ", "Secondary: "]
        for prefix, phase, x in zip(prefixes, electrode.phases, cell.balance.stoichiometries(soc)[side], strict=True):
            changes[f"{prefix}Initial concentration in {side} electrode [mol.m-3]"] = x * phase.max_concentration
            changes[f"{prefix}Initial hysteresis state in {side} electrode"] = phase.initial_hysteresis
            for branch in "lithiation", "delithiation":
                changes[f"{prefix}{side.title()} particle {branch} hysteresis decay rate"] = 2 * phase.hysteresis_rate
    values.update(changes)
    potentials = [
        tuple("single" if phase.hysteresis is None else "one-state hysteresis" for phase in electrode.phases)
        for electrode in cell.electrodes.values()
    ]
    options = {
        "particle phases": tuple(str(len(phases)) for phases in potentials),
        "open-circuit potential": tuple(phases if len(phases) > 1 else phases[0] for phases in potentials),
        "thermal": "lumped" if model.options.thermal else "isothermal",
        "contact resistance": "true" if cell.contact_resistance else "false",
        "heat of mixing": "false",
    }
    if model.options.sei:
        options |= {"SEI": "ec reaction limited", "SEI film resistance": "distributed", "SEI porosity change": "false"}
    theirs = PEERS[type(model)](options)
    volumes, shells = points
    counts = {name: shells if name.startswith("r_") else count for name, count in theirs.default_var_pts.items()}
    counts |= {"x_n": volumes, "x_s": volumes // 2, "x_p": volumes}
    solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8)
    experiment = pybamm.Experiment(protocol, period=period)
    simulation = pybamm.Simulation(theirs, experiment, parameter_values=values, var_pts=counts, solver=solver)
    return simulation.solve(calc_esoh=False)


def difference(run, solution):
    """The RMS of voltage in mV, and the largest in temperature in K, at even times until the first of them ends."""
    rows = (run["time"] > 0) & (run["time"] < min(run["time"][-1], solution.t[-1]))
    time = run["time"][rows]
    voltage = run["voltage"][rows] - solution["Voltage [V]"](time)
    temperature = run["temperature"][rows] - solution["Volume-averaged cell temperature [K]"](time)
    return 1e3 * np.sqrt(np.mean(voltage**2)), np.abs(temperature).max()


def discharge(cell):
    return [f"Discharge at 1C until {cell.lower_cut_off} V"]


def beside_peer(only):
    sources = [f"pybamm:{name}" for name in SETS.split()] + sorted((DATA / "bpx").glob("*/*.json"))
    table("Cell", "SPM, mV", "SPMe, mV", "P2D, mV", "P2D, K", "PyBaMM's P2D on half its mesh, mV")
    for source in (source for source in sources if only in str(source)):
        name = source if isinstance(source, str) else f"{source.parent.name}/{source.stem}"
        try:
            values = peer_values(source)
        except (KeyError, AttributeError):
            row(name, "PyBaMM refuses it", *[""] * 4)
            continue
        cell, entries = ct.load_cell(source), []
        for kind in PEERS:
            model = kind(cell, thermal=kind is ct.P2D and cell.thermal is not None)
            solution = peer(model, values, discharge(cell))
            runs = [ct.simulate(each, discharge(cell), period=5) for each in (model, model.replace(mesh=FINE))]
            millivolts, kelvins = zip(*(difference(run, solution) for run in runs), strict=True)
            entries.append("{:.2f} ({:.2f})".format(*millivolts))
        coarse = peer(model, values, discharge(cell), points=np.array(CONVERGED) // 2)
        time = np.arange(5, coarse.t[-1], 5)
        halved = {"time": time, "voltage": coarse["Voltage [V]"](time), "temperature": 0 * time}
        warming = "{:.3f} ({:.3f})".format(*kelvins) if cell.thermal else "isothermal"
        row(name, *entries, warming, f"{difference(halved, solution)[0]:.2f}")


def lost_to_sei(model, values, cycles, points=(20, 12)):
    """Ours and PyBaMM's, in Ah."""
    low, high = model.cut_offs
    cycle = (f"Discharge at 1C until {low} V", f"Charge at C/2 until {high} V", f"Hold at {high} V until C/20")
    run, solution = ct.simulate(model, [cycle] * cycles), peer(model, values, [cycle] * cycles, points=points)
    assert run.completed
    assert len(solution.cycles) == cycles
    theirs = solution.last_state["Loss of lithium to negative SEI [mol]"].entries[-1]
    return np.array([run["sei_lithium"][-1], theirs]) * FARADAY / 3600


def sei(only):
    table("Cell", "Model", "celltruth, Ah", "PyBaMM, Ah", "Difference")
    for source, kind in ("Chen2020", ct.SPM), ("Chen2020", ct.SPMe), ("Chen2020", ct.P2D), ("OKane2022", ct.P2D):
        if only in f"{source} {kind.__name__}":
            model = kind(f"pybamm:{source}", sei=True, thermal=source == "OKane2022")
            ours, theirs = lost_to_sei(model, pybamm.ParameterValues(source), 100)
            label = f"{'thermal ' * model.options.thermal}{kind.__name__}"
            row(source, label, f"{ours:.4f}", f"{theirs:.4f}", f"{ours / theirs - 1:+.2%}")


def guo(only):
    table("Rate", "Capacity, Ah", "Reference", "Rise, K", "Reference")
    for rate, capacity, rise in (0.1, 7.21, 0.6), (0.5, 7.00, 3.6), (1, 6.80, 7.4), (2, 6.48, 14.8):
        run = ct.simulate(ct.SPM("guo-2011", thermal=True), [f"Discharge at {rate}C until 3 V"])
        warming = run["temperature"].max() - run["temperature"][0]
        row(f"{rate}C", f"{run['discharged'][-1]:.3f}", f"{capacity:.2f}", f"{warming:.2f}", rise)


def first_discharge(path):
    """Of a cycler's file: the rest voltage before it, its mean current, and time, voltage and temperature in it."""
    log = ct.read_log(path)
    loaded = log.current > 0.5 * log.current.max()
    start = np.flatnonzero(loaded)[0]
    rows = slice(start, start + np.append(loaded[start:], False).argmin())
    time = log.time[rows] - log.time[start - 1]
    rise = None if log.temperature is None else np.nanmax(log.temperature[rows]) - log.temperature[start - 1]
    return log.voltage[start - 1], np.trapezoid(log.current[rows], time) / np.ptp(time), time, log.voltage[rows], rise


def beside_measurement(model, values, path, temperature, by_rest_voltage):
    """For us and for PyBaMM: the RMS error in mV until either ends, the error in capacity, and the warming in K."""
    rest, current, time, voltage, rise = first_discharge(path)
    soc = brentq(lambda soc: model.ocv(soc) - rest, 0, 1) if by_rest_voltage and rest < model.ocv(1) else 1.0
    protocol = [f"Discharge at {current:.5f} A until {model.cut_offs[0]} V"]
    ours = ct.simulate(model, protocol, soc=soc, temperature=temperature, period=time[-1] / 2000)
    theirs = peer(model, values, protocol, soc, temperature, period=time[-1] / 2000)
    results = []
    for read in ours.__getitem__, lambda name: theirs[name].entries:
        end, warmth = read("Time [s]")[-1], read("Volume-averaged cell temperature [K]")
        even = np.linspace(time[0], min(end, time[-1]), 2000)
        error = np.interp(even, read("Time [s]"), read("Voltage [V]")) - np.interp(even, time, voltage)
        results.append((1e3 * np.sqrt(np.mean(error**2)), end / time[-1] - 1, warmth.max() - warmth[0]))
    return *results, rise


def measured(only):
    cases = []
    for folder in sorted((DATA / "cells").glob("about-energy-*")):
        (file,) = folder.glob("*.json")
        cases += [(ct.P2D(file), file, path, 298.15, False) for path in sorted(folder.glob("*.csv"))]
    for name, source in ("lg-m50", "pybamm:Chen2020"), ("lg-m50-thermal", "pybamm:ORegan2022"):
        for path in sorted((DATA / "cells/lg-m50").glob("Cell*.csv")):
            celsius = float(path.stem.rpartition("_")[2].removesuffix("degC"))
            cases.append((ct.P2D(name, thermal=True), source, path, 273.15 + celsius, True))
    table("Parameters", "Discharge", "RMS, mV", "PyBaMM", "Capacity", "PyBaMM", "Rise, K", "PyBaMM", "Measured")
    for model, source, path, *start in (case for case in cases if only in str(case[2])):
        ours, theirs, rise = beside_measurement(model, peer_values(source), path, *start)
        entries = [form.format(each[k]) for k, form in enumerate(("{:.1f}", "{:+.1%}")) for each in (ours, theirs)]
        warming = [""] * 3 if rise is None else [f"{value:.1f}" for value in (ours[2], theirs[2], rise)]
        row(model.cell.name, path.stem, *entries, *warming)


def table(*headings):
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def row(*entries):
    print("| " + " | ".join(map(str, entries)) + " |", flush=True)


if __name__ == "__main__":
    parts = {"peer": beside_peer, "sei": sei, "guo": guo, "measured": measured}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    warnings.filterwarnings("ignore", "The default particle discretisation")
    pybamm.set_logging_level("ERROR")
    for name in arguments.parts or parts:
        parts[name](arguments.only)
