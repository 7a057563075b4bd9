"""The work that ``scaling.py`` measures. Only the public API is used, so any release can run it."""

import itertools
import resource
import time
from collections.abc import Callable

import numpy as np
from our_tasks import CELL, load
from problems import Cycling, Discharge, Profile, Task

import celltruth as ct

FLEET_SIZE = 32
PROFILE = Profile(samples=600)

MESHES = {
    "the default mesh": ct.Mesh(),
    "3 times the volumes": ct.Mesh(30, 9, 30),
    "10 times the volumes": ct.Mesh(100, 30, 100),
    "a mesh refined 3 times": ct.Mesh().refined(3),
    "a mesh refined 10 times": ct.Mesh().refined(10),
}
MODELS = {
    "P2D": lambda: ct.P2D(CELL),
    "SPMe": lambda: ct.SPMe(CELL),
    "SPM": lambda: ct.SPM(CELL),
    "Circuit": lambda: ct.ECM(
        ([0, 0.1, 0.5, 1], [2.5, 3.4, 3.7, 4.2]), 5.0, 0.02, r1=0.01, tau1=10.0, r2=0.01, tau2=200.0
    ),
}
# Each change gives the positive electrode's diffusivity, in m²/s, a shape that depends on a number.
CURVE_CHANGES = {
    "a table's values": lambda value: {
        "positive.diffusivity": ([0.0, 1.0], [4e-15, 4e-15 * value])
    },
    "a formula's named coefficient": lambda value: {
        "positive.diffusivity": "4e-15 * exp(a * x)",
        "positive.diffusivity.a": value,
    },
    "a number in a formula's text": lambda value: {
        "positive.diffusivity": f"4e-15 * exp({value} * x)"
    },
}


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def warm_up() -> None:
    """Import what a simulation needs, by running a model that no measurement uses."""
    ct.simulate(ct.ECM(([0, 1], [3.0, 4.2]), 5.0, 0.02), "Rest for 1 s")
    ct.load_cell(CELL)


def first_run(mesh: str) -> float:
    return cpu_seconds(lambda: ct.simulate(ct.P2D(CELL, mesh=MESHES[mesh]), "Rest for 1 s"))


def first_spectrum() -> float:
    return cpu_seconds(lambda: ct.impedance(ct.P2D(CELL), [1.0], soc=0.5))


def first_filter() -> float:
    def one_step() -> None:
        observer = ct.observers.EKF(ct.P2D(CELL))
        observer.reset(0.8)
        observer.step(1.0, 1.0, 4.0)

    return cpu_seconds(one_step)


def profile_on(mesh: str) -> Task:
    model = ct.P2D(CELL, mesh=MESHES[mesh])
    profile = load(PROFILE)
    return Task(lambda: ct.simulate(model, profile, soc=PROFILE.soc))


def filtering() -> Task:
    model = ct.P2D(CELL)
    run = ct.simulate(model, load(PROFILE), soc=PROFILE.soc)
    log = ct.Sensors(voltage_noise=1e-3).measure(run, seed=0)
    observer = ct.observers.EKF(model)
    return Task(lambda: ct.estimate(observer, log, soc=0.7))


def accepts(change: str) -> bool:
    """Return whether this release knows such a change."""
    try:
        ct.load_cell(CELL).replace(CURVE_CHANGES[change](1.0))
    except ct.InputError:
        return False
    return True


def changed_curve(change: str) -> Task:
    """Return a discharge of a cell whose curve has new values at every call."""
    cell = ct.load_cell(CELL)
    values = itertools.count(1.01, 0.001)

    def run() -> ct.Run:
        changed = cell.replace(CURVE_CHANGES[change](next(values)))
        return ct.simulate(ct.P2D(changed), Discharge().text)

    return Task(run)


def _profiles(count: int) -> list[ct.Profile]:
    return [load(Profile(PROFILE.samples, seed)) for seed in range(count)]


def in_lanes(kind: str, threads: int = 1, count: int = FLEET_SIZE) -> Task:
    model = MODELS[kind]()
    profiles = _profiles(count)
    return Task(lambda: ct.simulate_many(model, profiles, soc=PROFILE.soc, threads=threads))


def one_by_one(kind: str) -> Task:
    model = MODELS[kind]()
    profiles = _profiles(FLEET_SIZE)
    return Task(lambda: [ct.simulate(model, profile, soc=PROFILE.soc) for profile in profiles])


def long_profile(samples: int) -> None:
    current = np.random.default_rng(0).uniform(-5, 5, samples // 2)
    # Each current is followed by its opposite, so the cell neither fills nor empties.
    profile = ct.Profile(np.arange(samples), np.column_stack([current, -current]).ravel())
    assert ct.simulate(ct.P2D(CELL), profile, soc=0.5).completed


def many_cycles(cycles: int) -> None:
    model = ct.P2D(CELL, thermal=True, sei=True)
    assert ct.simulate(model, [Cycling().steps] * cycles, keep="cycles").completed


def peak_megabytes(work: Callable[[int], None], size: int) -> float:
    """Do the work, and return the most memory that this process has held."""
    work(size)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kB.
