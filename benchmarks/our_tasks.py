"""How celltruth solves each problem. Only the public API is used, so any release can run it."""

from dataclasses import replace

import numpy as np
from problems import FREQUENCIES, Curve, Cycling, Discharge, Profile, Solution, Spectrum, Task

import celltruth as ct

CELL = "lg-m50"
FLEET_SIZE = 64

FIRST_RESULT = f"""
import celltruth as ct
run = ct.simulate(ct.P2D("{CELL}", thermal=True), "{Discharge().text}")
print([run["time"].tolist(), run["voltage"].tolist()])
"""


def load(problem: Profile) -> ct.Profile:
    return ct.Profile(problem.time, problem.current)


def one_curve(run: ct.Run) -> Solution:
    return Solution([Curve(np.array(run["time"]), np.array(run["voltage"]))])


def single_run(problem: Profile | Discharge, refinement: float = 1, tolerance: float = 0) -> Task:
    """Return a call of ``simulate``. A tolerance of 0 stands for the default."""
    model = ct.P2D(CELL, mesh=ct.Mesh().refined(refinement))
    options = {"tolerance": tolerance} if tolerance else {}
    if isinstance(problem, Discharge):
        return Task(lambda: ct.simulate(model, problem.text, **options), one_curve)
    profile = load(problem)
    return Task(lambda: ct.simulate(model, profile, soc=problem.soc, **options), one_curve)


def fleet(problem: Profile) -> Task:
    """Return a call of ``simulate_many``, whose first cell has the problem's own profile."""
    model = ct.P2D(CELL)
    profiles = [load(replace(problem, seed=problem.seed + cell)) for cell in range(FLEET_SIZE)]
    return Task(
        lambda: ct.simulate_many(model, profiles, soc=problem.soc), lambda runs: one_curve(runs[0])
    )


def closed_loop(problem: Profile) -> Task:
    model = ct.P2D(CELL)
    currents = problem.current[1:].tolist()

    def run() -> list[float]:
        plant = ct.Plant(model, soc=problem.soc)
        return [plant.step(1.0, current)["voltage"] for current in currents]

    return Task(run, lambda voltages: Solution([Curve(problem.time[1:], np.array(voltages))]))


def cycling(problem: Cycling) -> Task:
    model = ct.P2D(CELL, thermal=True, sei=True)
    return Task(lambda: ct.simulate(model, [problem.steps] * problem.cycles), _read_cycles)


def _read_cycles(run: ct.Run) -> Solution:
    curves = []
    start = 0.0
    for step in np.unique(run["step"]):
        rows = run["step"] == step
        time = run["time"][rows]
        curves.append(Curve(time - start, run["voltage"][rows]))
        start = time[-1]
    return Solution(
        curves,
        peak_temperature=float(run["temperature"].max()),
        sei_growth=float(np.ptp(run["sei_thickness"])),
    )


def spectrum(problem: Spectrum) -> Task:
    model = ct.P2D(CELL)
    return Task(
        lambda: ct.impedance(model, FREQUENCIES, soc=problem.soc),
        lambda found: Solution(impedance=np.array(found.impedance)),
    )
