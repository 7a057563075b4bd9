"""Start-up, memory and growth: ``python benchmarks/scaling.py [start] [memory] [threads] [mesh]``."""

import os
import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np

import celltruth as ct

OURS = "import celltruth as ct; ct.simulate(ct.P2D('lg-m50'), 'Discharge at 1C until 2.5 V')"
THEIRS = """import pybamm
pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=pybamm.ParameterValues('Chen2020')).solve([0, 4000])"""
SAMPLES = """import celltruth as ct, numpy as np
current = np.random.default_rng(0).uniform(-5, 5, {0} // 2)
profile = ct.Profile(np.arange({0}), np.column_stack([current, -current]).ravel())
work = lambda: ct.simulate(ct.P2D('lg-m50'), profile, soc=0.5)"""
CYCLES = """import celltruth as ct
cycle = 'Discharge at 1C until 2.5 V', 'Charge at C/2 until 4.2 V', 'Hold at 4.2 V until C/20'
work = lambda: ct.simulate(ct.P2D('lg-m50', thermal=True, sei=True), [cycle] * {0}, keep='cycles')"""
MEASURE = """
import resource, timeit
assert work().completed
print(f'{timeit.timeit(work, number=1):.2f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB')"""


def process(*arguments, **environment):
    """The time in s and the output of a new Python process."""
    start = time.perf_counter()
    environment = os.environ | environment | {"PYBAMM_DISABLE_TELEMETRY": "true"}
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, check=True, capture_output=True, text=True
    )
    return time.perf_counter() - start, done.stdout.strip()


def random_profile(seed):
    return ct.Profile(np.arange(1801), 5 * np.random.default_rng(seed).uniform(-1, 3, 1801))


def start():
    with tempfile.TemporaryDirectory() as cache:
        print(
            f"First result with an empty cache: {process('-c', OURS, CELLTRUTH_CACHE=cache)[0]:.2f} s"
        )
        for name, arguments in (
            ("First result of a second process", ["-c", OURS]),
            ("PyBaMM's first result", ["-c", THEIRS]),
            ("import celltruth", ["-c", "import celltruth"]),
            ("celltruth --help", ["-m", "celltruth", "--help"]),
        ):
            print(
                f"{name}: {min(process(*arguments, CELLTRUTH_CACHE=cache)[0] for _ in range(3)):.2f} s"
            )


def memory():
    for name, script, counts in (
        ("samples", SAMPLES, (10**5, 10**6)),
        ("cycles", CYCLES, (100, 1000)),
    ):
        process("-c", script.format(2) + MEASURE)  # Compiling takes memory of its own.
        for count in counts:
            print(f"{count:,} {name}: {process('-c', script.format(count) + MEASURE)[1]}")


def threads():
    model, profiles = ct.P2D("lg-m50"), [random_profile(seed) for seed in range(128)]
    one, two = (
        min(
            timeit.repeat(
                lambda n=n: ct.simulate_many(model, profiles, soc=0.8, threads=n),
                number=1,
                repeat=5,
            )
        )
        for n in (1, 2)
    )
    print(f"Two threads are {one / two:.2f} times as fast as one")


def mesh():
    for factor in 1, 1.5, 2, 3.3:
        model, profile = ct.P2D("lg-m50", mesh=ct.Mesh().refined(factor)), random_profile(0)
        first, *later = timeit.repeat(
            lambda m=model, p=profile: ct.simulate(m, p, soc=0.8), number=1, repeat=5
        )
        unknowns = model.dae.x.numel() + model.dae.z.numel()
        print(
            f"{unknowns} unknowns: {1e9 * min(later) / 1800 / unknowns:.0f} ns each a sample; first run {first:.1f} s"
        )


if __name__ == "__main__":
    for task in start, memory, threads, mesh:
        if task.__name__ in sys.argv or len(sys.argv) == 1:
            task()
