"""Time and voltage error beside PyBaMM: ``python benchmarks/speed.py [profile] [discharge] [cycling] [impedance]``.

Both run warm on one thread, in turns, and each time is a median. Errors are against PyBaMM on a converged mesh.
PyBaMM gets ``compile=True``, which needs a C compiler and takes some minutes the first time. For cycling it does
not: there it would compile for longer than it runs.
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
CCCV = ("Discharge at 1C until 2.5 V", "Charge at C/2 until 4.2 V", "Hold at 4.2 V until C/20")


def race(rounds, calls=1, **works):
    """Each work's median time in s, and the result of its first call, which is not timed.

    A short work gets several ``calls`` in a turn, since its first finds the CPU's caches filled by the other.
    """
    results = {name: work() for name, work in works.items()}
    times = [
        [timeit.timeit(work, number=calls) / calls for work in works.values()]
        for _ in range(rounds)
    ]
    return dict(zip(works, np.median(times, axis=0), strict=True)), results


def millivolts(difference):
    return f"{1e3 * np.sqrt(np.mean(difference**2)):.2f} mV"


def row(task, ours, theirs, our_error="", their_error=""):
    times = (f"{1e6 * t:,.1f} µs" if t < 5e-4 else f"{1e3 * t:,.2f} ms" for t in (ours, theirs))
    print(
        "|",
        " | ".join([task, *times, f"{theirs / ours:,.1f}", our_error, their_error]),
        "|",
        flush=True,
    )


def profile():
    time, current = peer.random_profile()
    samples, load = len(time) - 1, ct.Profile(time, current)
    truth = peer.stepped(peer.simulation("[input]", 0.8, converged=True), current[1:])
    # PyBaMM is fastest on a current that it may interpolate. Its error is taken on the held one, as ours is.
    fastest = peer.simulation(pybamm.Interpolant(time, current, pybamm.t), 0.8, compile=True)
    stepping = peer.simulation("[input]", 0.8, compile=True)
    loads = [ct.Profile(*peer.random_profile(seed=seed)) for seed in range(64)]

    def loop():
        plant = ct.Plant(MODEL, soc=0.8)
        return np.array([plant.step(1.0, each)["voltage"] for each in current[1:]])

    took, voltage = race(
        3,
        stops=lambda: fastest.solve(time, t_interp=time),
        lanes=lambda: ct.simulate_many(MODEL, loads, soc=0.8)[0]["voltage"][1:],
        free=lambda: fastest.solve(time[[0, -1]], t_interp=time),
        single=lambda: ct.simulate(MODEL, load, soc=0.8)["voltage"][1:],
        step=lambda: peer.stepped(stepping, current[1:]),
        loop=loop,
    )
    solve = min(took["stops"], took["free"])
    for task, name, cells, theirs in (
        ("One-second profile, a sample", "single", 1, solve),
        (f"The same, 64 cells in {vector_width()} lanes", "lanes", len(loads), solve),
        ("`Plant.step` and `Simulation.step`", "loop", 1, took["step"]),
    ):
        errors = (millivolts(voltage[each] - truth) for each in (name, "step"))
        row(task, took[name] / cells / samples, theirs / samples, *errors)


def discharge():
    time, truth = peer.discharge(1, converged=True)
    simulation = peer.simulation(5.0, 1.0, compile=True)
    took, results = race(
        30, 20, ours=lambda: ct.simulate(MODEL, CCCV[0]), theirs=lambda: simulation.solve([0, 4000])
    )
    run, solution = results.values()
    curves = (run["time"], run["voltage"]), (solution.t, solution[peer.VOLTAGE].entries)
    row(
        "1C discharge",
        *took.values(),
        *(millivolts(np.interp(time, *curve) - truth) for curve in curves),
    )


def cycling():
    warnings.simplefilter("ignore", ct.CelltruthWarning)  # The aged cell runs hot.
    model, simulation = ct.P2D("lg-m50", thermal=True, sei=True), peer.cycling([CCCV] * 30)
    took, results = race(
        1,
        ours=lambda: ct.simulate(model, [CCCV] * 1000, keep="cycles"),
        theirs=lambda: simulation.solve(calc_esoh=False, save_at_cycles=1000),
    )
    assert results["ours"].completed and len(results["theirs"].cycles) == 30
    row(
        "A CC-CV cycle with heat and SEI, of 1,000 (PyBaMM: 30)",
        took["ours"] / 1000,
        took["theirs"] / 30,
    )


def impedance():
    frequency, inputs = np.logspace(-3, 5, 41), peer.concentrations(0.3)
    truth = peer.impedance_simulation(converged=True).solve(frequency, inputs).impedance
    simulation = peer.impedance_simulation()
    took, spectra = race(
        10,
        5,
        ours=lambda: ct.impedance(MODEL, frequency, soc=0.3),
        theirs=lambda: simulation.solve(frequency, inputs),
    )
    errors = (
        f"{np.abs(spectrum.impedance / truth - 1).max():.2%}" for spectrum in spectra.values()
    )
    row("41-point spectrum at a new SOC", *took.values(), *errors)


if __name__ == "__main__":
    print(f"CPU {host()[0]}, PyBaMM {pybamm.__version__}\n")
    print(
        "| Task | celltruth | PyBaMM | Ratio | Our error | PyBaMM's error |\n|---|--:|--:|--:|--:|--:|"
    )
    for task in profile, discharge, cycling, impedance:
        if task.__name__ in sys.argv or len(sys.argv) == 1:
            task()
