"""Cells and logs that took no part in choosing the filters' settings.

The settings were chosen on the standard suite, and on measured logs that include those of
``benchmarks/observers.py``. The cells here are simulated with other parameters, loads, starts,
seeds and faults. The measured logs are other files. ``benchmarks/heuristics.py`` scores them.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

import celltruth as ct
from benchmarks import observers as benchmark

COLD = 283.15  # K
ROOM = 298.15  # K
SEED = 7100
NMC_FOLDER = "cells/about-energy-nmc-pouch"
LFP_FOLDER = "cells/about-energy-lfp-18650"


@dataclass(frozen=True)
class HeldOutCase:
    """A log with its true SOC, and the observer's first guess."""

    log: ct.Log
    guess: float


@dataclass(frozen=True)
class HeldOutCell:
    """A cell of the group "simulated", "hysteresis" or "measured", with its models and cases."""

    name: str
    group: str
    ecm: ct.ECM
    spm: ct.SPM | None
    cases: dict[str, HeldOutCase]


def lab_circuit(model):
    """Fit a circuit to a slow test, and to pulses and a drive at two temperatures."""
    cycler = ct.Sensors(voltage_noise=5e-4, current_noise=model.nominal_capacity / 2000)
    low, high = voltage_limits(model)
    slow_test = [
        "Rest for 60 s",
        f"Discharge at C/20 until {low}",
        f"Hold at {low} until C/1000",
        "Rest for 1 h",
        f"Charge at C/20 until {high}",
        f"Hold at {high} until C/1000",
        "Rest for 1 h",
    ]
    pulse_test = ct.protocols.hppc(model, c_rates=(1, 2), relax=120, rest=900)

    def measured(protocol, period, temperature):
        run = ct.simulate(model, protocol, period=period, temperature=temperature)
        return cycler.measure(run, seed=SEED)

    return ct.fit_ecm(
        measured(slow_test, 60, ROOM),
        [measured(pulse_test, 1, temperature) for temperature in (ROOM, COLD)],
        [measured(ct.protocols.dst(model), 1, temperature) for temperature in (ROOM, COLD)],
    )


def voltage_limits(model):
    low, high = np.clip(np.round(model.ocv([0.0, 1.0]), 4), *model.cut_offs)
    return f"{low} V", f"{high} V"


def aged(model, lithium_loss, negative_loss, positive_loss, resistance):
    """A circuit has no electrodes, so it loses as much capacity as the cell would lose lithium."""
    if isinstance(model, ct.ECM):
        r0 = model.parameters["r0"] + resistance
        return model.replace(capacity=(1 - lithium_loss) * model.capacity, r0=r0)
    cell = model.cell.aged(lithium_loss, negative_loss, positive_loss, resistance)
    return model.replace(cell=cell)


def simulated_runs(model):
    """Return the true runs by name."""
    one_c = model.nominal_capacity
    low, high = voltage_limits(model)
    highway = ct.profiles.highway(one_c, c_rate=1.5, duration=9000, seed=SEED)
    town = ct.profiles.urban(one_c, c_rate=2.5, duration=9000, seed=SEED + 1)
    hybrid = ct.profiles.hybrid(one_c, c_rate=3, duration=2700, seed=SEED + 2)
    errands = [
        "Rest for 2 min",
        f"Discharge at 0.8C for 15 min or until {low}",
        "Rest for 40 min",
        f"Discharge at 1.5C for 10 min or until {low}",
        "Rest for 40 min",
        f"Charge at C/2 for 30 min or until {high}",
        "Rest for 40 min",
        f"Discharge at C/2 until {low} or 3% SOC",
        "Rest for 30 min",
    ]
    charge = [
        "Rest for 10 s",
        f"Charge at 0.7C until {high}",
        f"Hold at {high} until C/30",
        "Rest for 20 min",
    ]
    resistance = 0.02 / one_c  # It adds 20 mV at 1C.
    worn = aged(model, 0.06, 0.02, 0.02, resistance / 2)
    old = aged(model, 0.13, 0.08, 0.05, resistance)
    resistive = aged(model, 0, 0, 0, 2 * resistance)

    def run(plant, load, soc, temperature=ROOM):
        return ct.simulate(plant, load, soc=soc, temperature=temperature, period=1)

    return {
        "highway": run(model, highway, 0.93),
        "full": run(model, ["Rest for 1 min", f"Discharge at 0.7C until {low} or 2% SOC"], 1.0),
        "town": run(model, town, 0.72),
        "cool town": run(model, town, 0.85, COLD + 3),
        "hybrid": run(model, hybrid, 0.4),
        "errands": run(model, errands, 0.88),
        "charge": run(model, charge, 0.2),
        "worn": run(worn, highway, 0.9),
        "old": run(old, errands, 0.92),
        "resistive": run(resistive, town, 0.8),
        "charge from empty": run(model, charge, 0.05),
    }


def started_under_load(log, fraction):
    """Return the log from the first strong current after that fraction of its rows."""
    first = int(fraction * len(log))
    size = np.abs(log.current)
    first += np.argmax(size[first:] > size.mean() / 2)
    return log.rows(slice(first, None))


def guessed(logs):
    """Return the logs as cases. Their guesses are too high and too low in turn."""
    errors = [0.3, -0.1, 0.1, -0.3]
    cases = {}
    for index, (name, log) in enumerate(logs.items()):
        guess = np.clip(log["soc"][0] + errors[index % len(errors)], 0, 1)
        cases[name] = HeldOutCase(log, float(guess))
    return cases


def simulated_cases(model):
    """Return the cases by name: each run with good sensors, late starts, and sensor faults."""
    one_c = model.nominal_capacity
    runs = simulated_runs(model)

    def measured(name, **faults):
        sensors = ct.Sensors(**{"voltage_noise": 1.5e-3, "current_noise": one_c / 300} | faults)
        return sensors.measure(runs[name], seed=SEED, truth=True)

    logs = {name: measured(name) for name in runs}
    errands = logs["errands"]
    from_empty = logs.pop("charge from empty")
    return guessed(
        logs
        | {
            "highway, under load": started_under_load(logs["highway"], 0.45),
            "town, under load": started_under_load(logs["town"], 0.2),
            "charge, under load": started_under_load(logs["charge"], 0.2),
            "full, under load": logs["full"].rows(slice(90, None)),
            "errands, under load": errands.rows(errands.time > 800),
            "errands, in a pause": errands.rows(errands.time > 1200),
            "errands, every 10 s": errands.rows(slice(None, None, 10)),
            "errands, with a gap": errands.rows((errands.time < 3000) | (errands.time > 5000)),
            "highway, current bias": measured("highway", current_bias=-one_c / 30),
            "errands, current bias": measured("errands", current_bias=one_c / 70),
            "town, current gain": measured("town", current_gain_error=-0.025),
            "town, voltage bias": measured("town", voltage_bias=-6e-3),
            "town, noise": measured("town", voltage_noise=6e-3, current_noise=one_c / 30),
            "hybrid, voltage delay": measured("hybrid", voltage_delay=1.0),
            "highway, lost samples": measured("highway", dropped=0.2, stuck=0.02),
            "charge from empty, under load": from_empty.rows(from_empty.time > 12),
        }
    )


def simulated_cell(model):
    return lab_circuit(model), simulated_cases(model)


def hysteresis_cell():
    """Return a circuit that was written by hand, and the cases of a plant that differs from it.

    Its hysteresis follows the current itself. That of a fitted circuit follows a smoothed current.
    """
    ocv = [0, 0.05, 0.15, 0.4, 0.7, 0.9, 1], [2.9, 3.3, 3.48, 3.62, 3.85, 4.03, 4.15]
    elements = {"r0": 0.015, "r1": 0.008, "tau1": 15, "r2": 0.012, "tau2": 250}
    ecm = ct.ECM(ocv, 4.0, hysteresis=0.02, hysteresis_rate=25, **elements)
    plant = ecm.replace(r0=0.016, r2=0.014, tau2=330, hysteresis=0.023, hysteresis_rate=35)
    return ecm, simulated_cases(plant)


def with_counted_soc(log, capacity, first_soc=1.0):
    """Return the log with the counted charge as its true SOC."""
    if log.counter is None:
        charge = np.cumsum(log.current * np.diff(log.time, prepend=log.time[0])) / 3600
    else:
        charge = log.counter - log.counter[0]
    return replace(log, truth={"soc": first_soc - charge / capacity})


def measured_cases(logs, capacity):
    """Return each log as it is, from two later starts, and with a biased current."""
    variants = {}
    for name, log in logs.items():
        variants[name] = log
        variants[f"{name}, early start"] = started_under_load(log, 0.1)
        variants[f"{name}, late start"] = started_under_load(log, 0.25)
        variants[f"{name}, current bias"] = replace(log, current=log.current + capacity / 50)
    long_enough = {name: log for name, log in variants.items() if np.ptp(log.time) > 600}
    return guessed(long_enough)


def panasonic(data):
    ecm, capacity, _ = benchmark.panasonic(data)
    folder = data / "cells/panasonic-18650pf"
    names = "n10degC/us06", "25degC/capacity_1c_new", "25degC/capacity_1c_aged"
    names += ("10degC_rising/mixed1_aged",)
    logs = {}
    for name in names:
        # The aged cell had no slow test, so its capacity is scaled by the two 1C discharges.
        fade = 2.354 / 2.798 if "aged" in name else 1.0
        logs[name] = with_counted_soc(ct.read_log(folder / f"{name}.mat"), fade * capacity)
    return ecm, measured_cases(logs, capacity)


def a123(data):
    ecm, capacity, _ = benchmark.a123(data)
    folder = data / "cells/a123-26650-lfp"
    logs = {}
    for name in "A004_DYN_P25_HwyCol", "A002_DYN_10_P05", "A002_PeriodicPulseData":
        logs[name] = with_counted_soc(ct.read_logs(folder / f"{name}.mat")[0], capacity)
    for name in "A002_CCCV_1C", "A002_CCCV_4C":
        log = ct.read_log(folder / f"{name}.mat")
        final_soc = with_counted_soc(log, capacity, 0.0)["soc"][-1]
        logs[name] = with_counted_soc(log, capacity, 1 - final_soc)  # A charge ends full.
    return ecm, measured_cases(logs, capacity)


def about_energy(folder, prefix):
    """The circuit is fitted to the measured C/20 and 1C discharges, and scored on the others."""
    logs = {
        rate: ct.read_log(folder / f"{prefix}_25degC_{rate}.csv")
        for rate in ("Co20", "1C", "Co2", "2C")
    }
    slow, fitted = logs.pop("Co20"), logs.pop("1C")
    capacity = 1 - with_counted_soc(slow, 1.0)["soc"][-1]
    logs = {rate: with_counted_soc(log, capacity) for rate, log in logs.items()}
    return ct.fit_ecm(slow, cycles=fitted), measured_cases(logs, capacity)


def simulated_plants(data):
    """Return the plant of each simulated cell by name. Two need the BPX files in ``data``."""
    plants = {
        "guo-2011": ct.SPM("guo-2011"),
        "doyle-1996": ct.P2D("doyle-1996"),
        "ecker-2015": ct.P2D("pybamm:Ecker2015"),
    }
    if data.is_dir():
        plants["nmc-pouch"] = ct.P2D(data / NMC_FOLDER / "nmc_pouch_cell_BPX.json")
        plants["lfp-18650"] = ct.P2D(data / LFP_FOLDER / "lfp_18650_cell_BPX.json")
    return plants


def held_out_cells(data, cache):
    """Return all the cells. Those that are not yet in the folder ``cache`` are built first."""
    cells = []
    for name, plant in simulated_plants(data).items():
        ecm, cases = cached(functools.partial(simulated_cell, plant), cache, f"simulated-{name}")
        cells.append(HeldOutCell(name, "simulated", ecm, ct.SPM(plant.cell), cases))
    ecm, cases = cached(hysteresis_cell, cache, "hysteresis")
    cells.append(HeldOutCell("hysteresis", "hysteresis", ecm, None, cases))
    if data.is_dir():
        measured = {
            "panasonic": functools.partial(panasonic, data),
            "a123": functools.partial(a123, data),
            "nmc-pouch": functools.partial(about_energy, data / NMC_FOLDER, "NMC"),
            "lfp-18650": functools.partial(about_energy, data / LFP_FOLDER, "LFP"),
        }
        for name, build in measured.items():
            ecm, cases = cached(build, cache, f"measured-{name}")
            cells.append(HeldOutCell(name, "measured", ecm, None, cases))
    return cells


def cached(build, folder, name):
    """Return the circuit and the cases that ``build`` makes. They are kept in ``folder``."""
    circuit_path, cases_path = folder / f"{name}.json", folder / f"{name}.npz"
    if not cases_path.exists():
        ecm, cases = build()
        folder.mkdir(parents=True, exist_ok=True)
        ecm.save(circuit_path)
        np.savez(cases_path, **{name: as_table(case) for name, case in cases.items()})
    with np.load(cases_path) as tables:
        return ct.load_model(circuit_path), {name: as_case(tables[name]) for name in tables}


def as_table(case):
    log = case.log
    temperature = ROOM if log.temperature is None else log.temperature
    columns = log.time, log.current, log.voltage, temperature, log["soc"], case.guess
    return np.array(np.broadcast_arrays(*columns))


def as_case(table):
    time, current, voltage, temperature, soc, guess = table
    return HeldOutCase(ct.Log(time, current, voltage, temperature, truth={"soc": soc}), guess[0])
