"""Compare our models with PyBaMM's and with measured discharges, and print Markdown tables.

Usage: python benchmarks/validation.py [PART]... [--only TEXT]

PyBaMM reads each parameter set by itself. It gets our options, and our stoichiometries at the
start. A *source* is ``"pybamm:NAME"`` or the path of a Battery Parameter eXchange (BPX) file.
"""

import argparse
import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import celltruth as ct
from celltruth.core.units import FARADAY, ZERO_CELSIUS

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

DATA = Path(__file__).parents[2] / "shared" / "data"
PARAMETER_SETS = [
    "Ai2020",
    "Chen2020",
    "Chen2020_composite",
    "Ecker2015",
    "Marquis2019",
    "Mohtat2020",
    "MolicelP45B_AboutEnergy2026",
    "NCA_Kim2011",
    "OKane2022",
    "ORegan2022",
    "Prada2013",
    "Ramadass2004",
]
PYBAMM_MODELS = {
    ct.SPM: pybamm.lithium_ion.SPM,
    ct.SPMe: pybamm.lithium_ion.SPMe,
    ct.P2D: pybamm.lithium_ion.DFN,
}
PYBAMM_COLUMNS = {
    "time": "Time [s]",
    "current": "Current [A]",
    "voltage": "Voltage [V]",
    "temperature": "Volume-averaged cell temperature [K]",
}
BRANCHES = ("lithiation", "delithiation")
# A measured discharge lasts while the current is above this fraction of its largest value.
DISCHARGE_THRESHOLD = 0.2
M50_ONE_C = 5  # A
# A record of the LG M50 that starts below this voltage did not start full and at rest.
M50_MIN_REST_VOLTAGE = 4.1


class PeerMesh(NamedTuple):
    """PyBaMM's number of volumes across an electrode, and of polynomial points in a particle."""

    volumes: int
    particle_points: int


CONVERGED = PeerMesh(60, 24)
HALVED = PeerMesh(30, 12)
MODERATE = PeerMesh(20, 16)


# Running PyBaMM


def pybamm_values(source):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if str(source).startswith("pybamm:"):
            return pybamm.ParameterValues(source.removeprefix("pybamm:"))
        values = pybamm.ParameterValues.create_from_bpx(source)
    # PyBaMM measures the heat of hysteresis from the plain open-circuit potential. A file that has
    # two branches may hold a mere 0 for that, so their mean takes its place.
    branches = [values.get(f"Negative electrode {branch} OCP [V]") for branch in BRANCHES]
    if all(branches):
        values["Negative electrode OCP [V]"] = lambda x: sum(branch(x) for branch in branches) / 2
    return values


def pybamm_start(cell, soc, temperature):
    """Return the parameter values that give PyBaMM our starting state and hysteresis rates."""
    values = {"Initial temperature [K]": temperature, "Ambient temperature [K]": temperature}
    for side, electrode in cell.electrodes.items():
        prefixes = [""] if len(electrode.phases) == 1 else ["Primary: ", "Secondary: "]
        stoichiometries = cell.balance.stoichiometries(soc)[side]
        for prefix, phase, x in zip(prefixes, electrode.phases, stoichiometries, strict=True):
            concentration = x * phase.max_concentration
            values[f"{prefix}Initial concentration in {side} electrode [mol.m-3]"] = concentration
            state_key = f"{prefix}Initial hysteresis state in {side} electrode"
            values[state_key] = phase.initial_hysteresis
            for branch in BRANCHES:
                rate_key = f"{prefix}{side.title()} particle {branch} hysteresis decay rate"
                values[rate_key] = 2 * phase.hysteresis_rate
    return values


def pybamm_ocp_option(electrode):
    """Return the option for an electrode's open-circuit potential, or for each phase of a blend."""
    options = tuple(
        "single" if phase.hysteresis is None else "one-state hysteresis"
        for phase in electrode.phases
    )
    return options if len(options) > 1 else options[0]


def pybamm_model(model):
    """Return PyBaMM's counterpart of one of our models, with the same options."""
    electrodes = model.cell.electrodes.values()
    options = {
        "particle phases": tuple(str(len(electrode.phases)) for electrode in electrodes),
        "open-circuit potential": tuple(pybamm_ocp_option(electrode) for electrode in electrodes),
        "thermal": "lumped" if model.options.thermal else "isothermal",
        "contact resistance": "true" if model.cell.contact_resistance else "false",
        "heat of mixing": "false",
    }
    if model.options.has_mechanism("sei"):
        options["SEI"] = "ec reaction limited"
        options["SEI film resistance"] = "distributed"
        options["SEI porosity change"] = "false"
    return PYBAMM_MODELS[type(model)](options)


def run_pybamm(model, source, protocol, soc=1.0, temperature=None, mesh=CONVERGED, period=5):
    """Run PyBaMM's counterpart of a model, and return its columns by our names."""
    values = pybamm_values(source)
    values.update(pybamm_start(model.cell, soc, temperature or model.cell.ambient_temperature))
    counterpart = pybamm_model(model)
    points = dict(counterpart.default_var_pts)
    points |= {name: mesh.particle_points for name in points if name.startswith("r_")}
    points |= {"x_n": mesh.volumes, "x_s": mesh.volumes // 2, "x_p": mesh.volumes}
    simulation = pybamm.Simulation(
        counterpart,
        pybamm.Experiment(protocol, period=period),
        parameter_values=values,
        var_pts=points,
        solver=pybamm.IDAKLUSolver(rtol=1e-6, atol=1e-7),
    )
    solution = simulation.solve(calc_esoh=False)
    assert len(solution.cycles) == len(protocol)
    columns = dict(PYBAMM_COLUMNS)
    if model.options.has_mechanism("sei"):
        columns["sei_lithium"] = "Loss of lithium to negative SEI [mol]"
    return {name: solution[key].entries for name, key in columns.items()}


# Comparing two runs


def differences(ours, theirs, name):
    """Return the differences in a column at our times, until the first of the two runs ends."""
    end = min(ours["time"][-1], theirs["time"][-1])
    rows = (ours["time"] > 0) & (ours["time"] < end)
    return ours[name][rows] - np.interp(ours["time"][rows], theirs["time"], theirs[name])


def rms(values):
    return np.sqrt(np.mean(values**2))


def rms_millivolts(ours, theirs):
    return 1e3 * rms(differences(ours, theirs, "voltage"))


def max_kelvins(ours, theirs):
    return np.abs(differences(ours, theirs, "temperature")).max()


def temperature_rise(run):
    return run["temperature"].max() - run["temperature"][0]


def print_header(*headings):
    print()
    print_row(*headings)
    print("|---" * len(headings) + "|")


def print_row(*entries):
    print(f"| {' | '.join(map(str, entries))} |", flush=True)


# Tables beside PyBaMM


def discharge(cell):
    return [f"Discharge at 1C until {cell.lower_cut_off} V"]


def discharge_entries(source):
    """Return one row of the table of 1C discharges."""
    try:
        pybamm_values(source)
    except (KeyError, AttributeError):
        return ["PyBaMM refuses it", "", "", "", ""]
    cell = ct.load_cell(source)
    protocol = discharge(cell)
    entries = []
    for model in ct.SPM(cell), ct.SPMe(cell), ct.P2D(cell, thermal=cell.thermal is not None):
        ours = ct.simulate(model, protocol, period=5)
        theirs = run_pybamm(model, source, protocol)
        entries.append(f"{rms_millivolts(ours, theirs):.2f}")
    # The last two columns are for the last model, which is P2D.
    entries.append(f"{max_kelvins(ours, theirs):.3f}" if cell.thermal else "isothermal")
    halved = run_pybamm(model, source, protocol, mesh=HALVED)
    entries.append(f"{rms_millivolts(halved, theirs):.2f}")
    return entries


def discharges(only):
    print_header(
        "Cell", "SPM, mV", "SPMe, mV", "P2D, mV", "P2D, K", "PyBaMM's P2D on half its mesh, mV"
    )
    sources = {f"pybamm:{name}": f"pybamm:{name}" for name in PARAMETER_SETS}
    for path in sorted((DATA / "bpx").glob("*/*.json")):
        sources[f"{path.parent.name}/{path.stem}"] = path
    for name, source in sources.items():
        if only in str(source):
            print_row(name, *discharge_entries(source))


def charging(only):
    errors = ("Voltage, mV", "Current, mA", "Temperature, K")
    print_header("Model", "Start, °C", *errors, "Duration, s", "PyBaMM")
    protocol = ["Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20"]
    for kind, celsius in (ct.SPM, 25), (ct.SPMe, 25), (ct.P2D, 25), (ct.P2D, 0):
        if only not in f"{kind.__name__} {celsius}":
            continue
        model = kind("lg-m50-thermal", thermal=True)
        start = {"soc": 0.05, "temperature": ZERO_CELSIUS + celsius}
        ours = ct.simulate(model, protocol, period=5, **start)
        theirs = run_pybamm(model, "pybamm:ORegan2022", protocol, mesh=PeerMesh(20, 24), **start)
        print_row(
            kind.__name__,
            celsius,
            f"{rms_millivolts(ours, theirs):.2f}",
            f"{1e3 * rms(differences(ours, theirs, 'current')):.1f}",
            f"{max_kelvins(ours, theirs):.3f}",
            f"{ours['time'][-1]:.0f}",
            f"{theirs['time'][-1]:.0f}",
        )


def lost_to_sei(model, source, cycles):
    """Return the lithium in Ah that the solid electrolyte interphase takes, here and in PyBaMM."""
    low, high = model.cut_offs
    cycle = (
        f"Discharge at 1C until {low} V",
        f"Charge at C/2 until {high} V",
        f"Hold at {high} V until C/20",
    )
    ours = ct.simulate(model, [cycle] * cycles)
    assert ours.completed
    theirs = run_pybamm(model, source, [cycle] * cycles, mesh=PeerMesh(20, 12), period=3600)
    return [run["sei_lithium"][-1] * FARADAY / 3600 for run in (ours, theirs)]


def sei(only):
    print_header("Model", "celltruth, Ah", "PyBaMM, Ah", "Difference")
    source = "pybamm:Chen2020"
    for kind in PYBAMM_MODELS:
        if only in kind.__name__:
            ours, theirs = lost_to_sei(kind(source, sei=True), source, cycles=100)
            print_row(kind.__name__, f"{ours:.4f}", f"{theirs:.4f}", f"{ours / theirs - 1:+.2%}")


def guo(only):
    print_header("Rate", "Capacity, Ah", "Reference", "Rise, K", "Reference")
    # A separate implementation gives this capacity in Ah and this rise in K at each C-rate.
    references = {0.1: (7.21, 0.6), 0.5: (7.00, 3.6), 1: (6.80, 7.4), 2: (6.48, 14.8)}
    model = ct.SPM("guo-2011", thermal=True)
    for rate, (capacity, rise) in references.items():
        run = ct.simulate(model, [f"Discharge at {rate}C until 3 V"])
        our_capacity = f"{run['discharged'][-1]:.3f}"
        print_row(f"{rate}C", our_capacity, f"{capacity:.2f}", f"{temperature_rise(run):.2f}", rise)


# Tables beside measurement


class MeasuredDischarge(NamedTuple):
    rest_voltage: float  # V, just before the discharge
    mean_current: float  # A
    time: np.ndarray  # s, from the last sample at rest
    voltage: np.ndarray  # V
    temperature_rise: float | None  # K


def first_discharge(log):
    is_discharging = log.current > DISCHARGE_THRESHOLD * log.current.max()
    start = np.flatnonzero(is_discharging)[0]
    length = np.append(is_discharging[start:], False).argmin()
    rows = slice(start, start + length)
    before = start - 1
    time = log.time[rows] - log.time[before]
    mean_current = np.trapezoid(log.current[rows], time) / np.ptp(time)
    rise = None
    if log.temperature is not None:
        rise = np.nanmax(log.temperature[rows]) - log.temperature[before]
    return MeasuredDischarge(log.voltage[before], mean_current, time, log.voltage[rows], rise)


def soc_at_rest(model, voltage):
    if voltage >= model.ocv(1):
        return 1.0
    return brentq(lambda soc: model.ocv(soc) - voltage, 0, 1)


def measurement_entries(model, source, measured, soc, celsius):
    """Return the errors of voltage and of capacity, and the warming. Ours precedes PyBaMM's."""
    duration = measured.time[-1]
    protocol = [f"Discharge at {measured.mean_current:.5f} A until {model.cut_offs[0]} V"]
    options = {
        "soc": soc,
        "temperature": ZERO_CELSIUS + celsius,
        "period": round(duration / 1000, 1),
    }
    ours = ct.simulate(model, protocol, **options)
    theirs = run_pybamm(model, source, protocol, mesh=MODERATE, **options)

    even_times = np.linspace(0, duration, 2000)
    truth = {"time": even_times, "voltage": np.interp(even_times, measured.time, measured.voltage)}
    entries = [f"{rms_millivolts(truth, run):.1f}" for run in (ours, theirs)]
    entries += [f"{run['time'][-1] / duration - 1:+.1%}" for run in (ours, theirs)]
    if measured.temperature_rise is not None:
        rises = temperature_rise(ours), temperature_rise(theirs), measured.temperature_rise
        entries += [f"{rise:.1f}" for rise in rises]
    return entries


def about_energy(only):
    print_header("Discharge", "RMS, mV", "PyBaMM", "Capacity", "PyBaMM")
    for path in sorted((DATA / "cells").glob("about-energy-*/*.csv")):
        if only not in path.name:
            continue
        (source,) = path.parent.glob("*.json")
        name = path.stem.replace("_25degC_", ", ").replace("Co", "C/")
        measured = first_discharge(ct.read_log(path))
        print_row(name, *measurement_entries(ct.P2D(source), source, measured, soc=1.0, celsius=25))


def m50_celsius(log):
    """Return the temperature of a test, which the end of its name gives as ".T25" or "25degC"."""
    ending = log.name.rpartition("LGM50_")[2].rpartition("Cell")[2]
    return int(re.search(r"(?<=\.T)\d+|\d+(?=degC)", ending)[0])


def m50_discharges():
    """Return one measured discharge of the LG M50 for each temperature in °C and C-rate."""
    folder = DATA / "cells/lg-m50"
    logs = ct.read_logs(folder / "LGM50_5Ah_RateTest.mat")
    logs += [ct.read_log(path) for path in folder.glob("Cell*.csv")]
    by_condition = {}
    for log in logs:
        measured = first_discharge(log)
        if measured.rest_voltage > M50_MIN_REST_VOLTAGE:
            rate = round(measured.mean_current / M50_ONE_C, 1)
            by_condition[m50_celsius(log), rate] = measured
    return dict(sorted(by_condition.items()))


def m50(only):
    by_condition = m50_discharges()
    headings = ("RMS, mV", "PyBaMM", "Capacity", "PyBaMM", "Rise, K", "PyBaMM", "Measured")
    for name, source in ("lg-m50", "pybamm:Chen2020"), ("lg-m50-thermal", "pybamm:ORegan2022"):
        print_header(name, *headings)
        model = ct.P2D(name, thermal=True)
        for (celsius, rate), measured in by_condition.items():
            label = f"{celsius} °C, {rate:g}C"
            if only in label:
                soc = soc_at_rest(model, measured.rest_voltage)
                print_row(label, *measurement_entries(model, source, measured, soc, celsius))


PARTS = {
    "peer": discharges,
    "charging": charging,
    "sei": sei,
    "guo": guo,
    "about_energy": about_energy,
    "m50": m50,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(PARTS)}. By default, all.")
    parser.add_argument("--only", default="", help="Run only the cases whose name holds this text.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ct.CelltruthWarning)
    warnings.filterwarnings("ignore", "The default particle discretisation")
    pybamm.set_logging_level("ERROR")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.only)


if __name__ == "__main__":
    main()
