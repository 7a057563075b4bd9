"""Measure the time to start, the memory, and how the time grows with threads and with the mesh.

python benchmarks/scaling.py [start] [memory] [threads] [mesh]
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
import timeit
from typing import NamedTuple

import numpy as np

import celltruth as ct

SAMPLES_IN_A_PROFILE = 1800

OUR_FIRST_RESULT = """
import celltruth as ct
ct.simulate(ct.P2D("lg-m50"), "Discharge at 1C until 2.5 V")
"""
PYBAMMS_FIRST_RESULT = """
import pybamm
parameters = pybamm.ParameterValues("Chen2020")
pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=parameters).solve([0, 4000])
"""

# The next two scripts each define work(), which the third measures.
MANY_SAMPLES = """
import celltruth as ct
import numpy as np
current = np.random.default_rng(0).uniform(-5, 5, {count} // 2)
profile = ct.Profile(np.arange({count}), np.column_stack([current, -current]).ravel())
def work():
    return ct.simulate(ct.P2D("lg-m50"), profile, soc=0.5)
"""
MANY_CYCLES = """
import celltruth as ct
cycle = ("Discharge at 1C until 2.5 V", "Charge at C/2 until 4.2 V", "Hold at 4.2 V until C/20")
def work():
    return ct.simulate(ct.P2D("lg-m50", thermal=True, sei=True), [cycle] * {count}, keep="cycles")
"""
MEASURE_WORK = """
import resource
import timeit
assert work().completed
seconds = timeit.timeit(work, number=1)
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"{seconds:.2f} s, {megabytes:.0f} MB")
"""


class FinishedProcess(NamedTuple):
    seconds: float
    output: str


def run_python(*arguments: str, **variables: str) -> FinishedProcess:
    """Run a new Python process, with these environment variables added."""
    environment = os.environ | variables | {"PYBAMM_DISABLE_TELEMETRY": "true"}
    start = time.perf_counter()
    process = subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, capture_output=True, text=True
    )
    return FinishedProcess(time.perf_counter() - start, process.stdout.strip())


def random_profile(seed: int) -> ct.Profile:
    """Return half an hour of currents between 1C of charge and 3C of discharge, for 5 Ah."""
    rows = SAMPLES_IN_A_PROFILE + 1
    return ct.Profile(np.arange(rows), 5 * np.random.default_rng(seed).uniform(-1, 3, rows))


def measure_start() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first = run_python("-c", OUR_FIRST_RESULT, CELLTRUTH_CACHE=cache)
        print(f"First result with an empty cache: {first.seconds:.2f} s")
        for name, arguments in [
            ("First result of a second process", ["-c", OUR_FIRST_RESULT]),
            ("PyBaMM's first result", ["-c", PYBAMMS_FIRST_RESULT]),
            ("import celltruth", ["-c", "import celltruth"]),
            ("celltruth --help", ["-m", "celltruth", "--help"]),
        ]:
            times = [run_python(*arguments, CELLTRUTH_CACHE=cache).seconds for _ in range(3)]
            print(f"{name}: {min(times):.2f} s")


def measure_memory() -> None:
    for name, script, counts in [
        ("samples", MANY_SAMPLES, (10**5, 10**6)),
        ("cycles", MANY_CYCLES, (100, 1000)),
    ]:
        # Compiling takes memory of its own, so a short run fills the cache first.
        run_python("-c", script.format(count=2) + MEASURE_WORK)
        for count in counts:
            process = run_python("-c", script.format(count=count) + MEASURE_WORK)
            print(f"{count:,} {name}: {process.output}")


def measure_threads() -> None:
    model = ct.P2D("lg-m50")
    profiles = [random_profile(seed) for seed in range(128)]
    seconds = {}
    for threads in 1, 2:
        work = functools.partial(ct.simulate_many, model, profiles, soc=0.8, threads=threads)
        seconds[threads] = min(timeit.repeat(work, number=1, repeat=5))
    print(f"Two threads are {seconds[1] / seconds[2]:.2f} times as fast as one")


def measure_mesh() -> None:
    for factor in 1, 1.5, 2, 3.3:
        model = ct.P2D("lg-m50", mesh=ct.Mesh().refined(factor))
        work = functools.partial(ct.simulate, model, random_profile(0), soc=0.8)
        first, *later = timeit.repeat(work, number=1, repeat=5)
        unknowns = model.dae.slots.size
        nanoseconds = 1e9 * min(later) / SAMPLES_IN_A_PROFILE / unknowns
        print(f"{unknowns} unknowns: {nanoseconds:.0f} ns each a sample; first run {first:.1f} s")


MEASUREMENTS = {
    "start": measure_start,
    "memory": measure_memory,
    "threads": measure_threads,
    "mesh": measure_mesh,
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or MEASUREMENTS:
        MEASUREMENTS[chosen]()
