"""Compare our time and voltage error with PyBaMM's, and print a Markdown table.

Usage: python benchmarks/speed.py [profile] [discharge] [cycling] [impedance]

Both programs run in turns on one thread, and each time is a median. Errors are measured against
PyBaMM on a converged mesh. PyBaMM gets ``compile=True``, which needs a C compiler and takes some
minutes the first time. For cycling it does not, since it would compile for longer than it runs.
"""

import os
import sys
import timeit
import warnings

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import peer
import pybamm

import celltruth as ct
from celltruth.compiler.native import host, vector_width

MODEL = ct.P2D("lg-m50")
DISCHARGE = "Discharge at 1C until 2.5 V"
CYCLE = (DISCHARGE, "Charge at C/2 until 4.2 V", "Hold at 4.2 V until C/20")
OUR_CYCLES = 1000
THEIR_CYCLES = 30
PROFILE_SOC = 0.8
FLEET_SIZE = 64


def time_in_turns(rounds, calls=1, **tasks):
    """Return each task's median time in s, and the result of its first call, which is not timed.

    A short task needs several ``calls`` in a turn, since its first call finds the CPU's caches
    filled by the task before.
    """
    results = {name: task() for name, task in tasks.items()}
    times = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            times[name].append(timeit.timeit(task, number=calls) / calls)
    return {name: np.median(times[name]) for name in tasks}, results


def format_rms(voltage_errors):
    return f"{1e3 * np.sqrt(np.mean(voltage_errors**2)):.2f} mV"


def format_time(seconds):
    return f"{1e6 * seconds:,.1f} µs" if seconds < 5e-4 else f"{1e3 * seconds:,.2f} ms"


def print_row(task, our_time, their_time, our_error="", their_error=""):
    ratio = f"{their_time / our_time:,.1f}"
    entries = [task, format_time(our_time), format_time(their_time), ratio, our_error, their_error]
    print(f"| {' | '.join(entries)} |", flush=True)


def step_plant(currents):
    """Hold each current for a second in a closed loop, and return the voltage after each."""
    plant = ct.Plant(MODEL, soc=PROFILE_SOC)
    return np.array([plant.step(1.0, current)["voltage"] for current in currents])


def profile():
    time, current = peer.random_profile()
    held_currents = current[1:]
    samples = len(held_currents)
    load = ct.Profile(time, current)
    fleet = [ct.Profile(*peer.random_profile(seed=seed)) for seed in range(FLEET_SIZE)]
    truth = peer.stepped(peer.simulation("[input]", PROFILE_SOC, converged=True), held_currents)
    # PyBaMM is fastest on a current that it may interpolate, with or without a stop at each sample.
    # Its error is measured on the held current, as ours is.
    interpolant = pybamm.Interpolant(time, current, pybamm.t)
    interpolating = peer.simulation(interpolant, PROFILE_SOC, compile=True)
    stepping = peer.simulation("[input]", PROFILE_SOC, compile=True)

    times, voltages = time_in_turns(
        rounds=3,
        their_solve_with_stops=lambda: interpolating.solve(time, t_interp=time),
        our_fleet=lambda: ct.simulate_many(MODEL, fleet, soc=PROFILE_SOC)[0]["voltage"][1:],
        their_solve=lambda: interpolating.solve(time[[0, -1]], t_interp=time),
        our_run=lambda: ct.simulate(MODEL, load, soc=PROFILE_SOC)["voltage"][1:],
        their_steps=lambda: peer.stepped(stepping, held_currents),
        our_steps=lambda: step_plant(held_currents),
    )
    their_best = min(times["their_solve_with_stops"], times["their_solve"])
    their_error = format_rms(voltages["their_steps"] - truth)
    fleet_task = f"The same, {FLEET_SIZE} cells in {vector_width()} lanes"
    for task, ours, cells, their_time in (
        ("One-second profile, a sample", "our_run", 1, their_best),
        (fleet_task, "our_fleet", FLEET_SIZE, their_best),
        ("`Plant.step` and `Simulation.step`", "our_steps", 1, times["their_steps"]),
    ):
        our_error = format_rms(voltages[ours] - truth)
        print_row(task, times[ours] / cells / samples, their_time / samples, our_error, their_error)


def discharge():
    time, truth = peer.discharge(1, converged=True)
    simulation = peer.simulation(float(peer.ONE_C), soc=1.0, compile=True)
    times, results = time_in_turns(
        rounds=30,
        calls=20,
        ours=lambda: ct.simulate(MODEL, DISCHARGE),
        theirs=lambda: simulation.solve([0, 4000]),
    )
    run = results["ours"]
    solution = results["theirs"]
    our_error = format_rms(np.interp(time, run["time"], run["voltage"]) - truth)
    their_error = format_rms(np.interp(time, solution.t, solution[peer.VOLTAGE].entries) - truth)
    print_row("1C discharge", times["ours"], times["theirs"], our_error, their_error)


def cycling():
    warnings.simplefilter("ignore", ct.CelltruthWarning)  # The aged cell runs hot.
    model = ct.P2D("lg-m50", thermal=True, sei=True)
    simulation = peer.cycling([CYCLE] * THEIR_CYCLES)
    times, results = time_in_turns(
        rounds=1,
        ours=lambda: ct.simulate(model, [CYCLE] * OUR_CYCLES, keep="cycles"),
        theirs=lambda: simulation.solve(calc_esoh=False, save_at_cycles=1000),
    )
    assert results["ours"].completed
    assert len(results["theirs"].cycles) == THEIR_CYCLES
    print_row(
        f"A CC-CV cycle with heat and SEI, of {OUR_CYCLES:,} (PyBaMM: {THEIR_CYCLES})",
        times["ours"] / OUR_CYCLES,
        times["theirs"] / THEIR_CYCLES,
    )


def impedance():
    soc = 0.3
    frequency = np.logspace(-3, 5, 41)
    inputs = peer.concentrations(soc)
    truth = peer.impedance_simulation(converged=True).solve(frequency, inputs).impedance
    simulation = peer.impedance_simulation()
    times, spectra = time_in_turns(
        rounds=10,
        calls=5,
        ours=lambda: ct.impedance(MODEL, frequency, soc=soc),
        theirs=lambda: simulation.solve(frequency, inputs),
    )
    errors = [f"{np.abs(each.impedance / truth - 1).max():.2%}" for each in spectra.values()]
    print_row("41-point spectrum at a new SOC", times["ours"], times["theirs"], *errors)


def main():
    print(f"CPU {host()[0]}, PyBaMM {pybamm.__version__}\n")
    print("| Task | celltruth | PyBaMM | Ratio | Our error | PyBaMM's error |")
    print("|---|--:|--:|--:|--:|--:|")
    chosen = sys.argv[1:]
    for task in profile, discharge, cycling, impedance:
        if not chosen or task.__name__ in chosen:
            task()


if __name__ == "__main__":
    main()
