"""Time and voltage error beside PyBaMM: ``python benchmarks/speed.py [profile] [discharge] [cycling] [impedance]``.

Both run warm on one thread, and each time is the least of several. Errors are against PyBaMM on a converged mesh.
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
from celltruth.engine.native import host, vector_width

MODEL = ct.P2D("lg-m50")
CCCV = ("Discharge at 1C until 2.5 V", "Charge at C/2 until 4.2 V", "Hold at 4.2 V until C/20")


def timed(work, repeat):
    """The least time in s, and the result of a first call that is not timed."""
    result = work()
    return min(timeit.repeat(work, number=1, repeat=repeat)), result


def millivolts(difference):
    return f"{1e3 * np.sqrt(np.mean(difference**2)):.2f} mV"


def row(task, ours, theirs, our_error="", their_error=""):
    times = (f"{1e6 * t:,.1f} µs" if t < 5e-4 else f"{1e3 * t:,.2f} ms" for t in (ours, theirs))
    print("|", " | ".join([task, *times, f"{theirs / ours:,.1f}", our_error, their_error]), "|", flush=True)


def profile():
    time, current = peer.random_profile()
    samples, load = len(time) - 1, ct.Profile(time, current)
    truth = peer.stepped(peer.simulation("[input]", 0.8, converged=True), current[1:])
    # PyBaMM is fastest on a current that it may interpolate. Its error is taken on the held one, as ours is.
    fastest = peer.simulation(pybamm.Interpolant(time, current, pybamm.t), 0.8, compile=True)
    solve = min(timed(lambda at=at: fastest.solve(at, t_interp=time), 2)[0] for at in (time, time[[0, -1]]))
    stepping = peer.simulation("[input]", 0.8, compile=True)
    step, theirs = timed(lambda: peer.stepped(stepping, current[1:]), 1)

    def loop():
        plant = ct.Plant(MODEL, soc=0.8)
        return np.array([plant.step(1.0, each)["voltage"] for each in current[1:]])

    loads = [ct.Profile(*peer.random_profile(seed=seed)) for seed in range(64)]
    lanes = f"The same, 64 cells in {vector_width()} lanes"
    for task, work, cells, peers in (
        ("One-second profile, a sample", lambda: ct.simulate(MODEL, load, soc=0.8)["voltage"][1:], 1, solve),
        (lanes, lambda: ct.simulate_many(MODEL, loads, soc=0.8)[0]["voltage"][1:], len(loads), solve),
        ("`Plant.step` and `Simulation.step`", loop, 1, step),
    ):
        seconds, ours = timed(work, 10)
        row(task, seconds / cells / samples, peers / samples, millivolts(ours - truth), millivolts(theirs - truth))


def discharge():
    time, truth = peer.discharge(1, converged=True)
    simulation = peer.simulation(5.0, 1.0, compile=True)
    theirs, solution = timed(lambda: simulation.solve([0, 4000]), 30)
    ours, run = timed(lambda: ct.simulate(MODEL, CCCV[0]), 100)
    curves = (run["time"], run["voltage"]), (solution.t, solution[peer.VOLTAGE].entries)
    row("1C discharge", ours, theirs, *(millivolts(np.interp(time, *curve) - truth) for curve in curves))


def cycling():
    warnings.simplefilter("ignore", ct.CelltruthWarning)  # The aged cell runs hot.
    model = ct.P2D("lg-m50", thermal=True, sei=True)
    ours, run = timed(lambda: ct.simulate(model, [CCCV] * 1000, keep="cycles"), 1)
    simulation = peer.cycling([CCCV] * 30)
    theirs, solution = timed(lambda: simulation.solve(calc_esoh=False, save_at_cycles=1000), 2)
    assert run.completed and len(solution.cycles) == 30
    row("A CC-CV cycle with heat and SEI, of 1,000 (PyBaMM: 30)", ours / 1000, theirs / 30)


def impedance():
    frequency, inputs = np.logspace(-3, 5, 41), peer.concentrations(0.3)
    truth = peer.impedance_simulation(converged=True).solve(frequency, inputs).impedance
    simulation = peer.impedance_simulation()
    theirs = timed(lambda: simulation.solve(frequency, inputs), 10)
    ours = timed(lambda: ct.impedance(MODEL, frequency, soc=0.3), 30)
    errors = (f"{np.abs(spectrum.impedance / truth - 1).max():.2%}" for _, spectrum in (ours, theirs))
    row("41-point spectrum at a new SOC", ours[0], theirs[0], *errors)


if __name__ == "__main__":
    print(f"CPU {host()[0]}, PyBaMM {pybamm.__version__}\n")
    print("| Task | celltruth | PyBaMM | Ratio | Our error | PyBaMM's error |\n|---|--:|--:|--:|--:|--:|")
    for task in profile, discharge, cycling, impedance:
        if task.__name__ in sys.argv or len(sys.argv) == 1:
            task()
