"""Search for PyBaMM's fastest settings at each error, and print them for ``peer.FRONTS``.

Usage: python benchmarks/peer_search.py {profile,discharge,cycling,spectrum} [--trials N] [--seed N]

The search starts from the settings in ``peer.py``. It changes one to three of them at random, and
keeps whatever no other settings beat in both time and error. This set is the Pareto front. The
profiles, rates and SOCs differ from those that ``speed.py`` reports.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import peer
import peer_tasks
import problems
import pybamm
from peer import Route, Settings
from problems import Cycling, Discharge, Profile, Spectrum
from turns import format_time, take_turn, time_in_turns

TRAINING = {
    "profile": [Profile(300, seed=101, soc=0.6)],
    "discharge": [Discharge(0.8), Discharge(1.2)],
    "cycling": [Cycling(2, discharge_rate=0.9, charge_rate=0.6)],
    "spectrum": [Spectrum(0.6)],
}
# The search spends its trials between these errors, in V or as a fraction of the impedance.
ERRORS_OF_INTEREST = {
    "profile": (0.1e-3, 1e-3),
    "discharge": (0.15e-3, 1e-3),
    "cycling": (0.2e-3, 1.5e-3),
    "spectrum": (0.002, 0.02),
}
# Settings whose error is not at least this much lower count as no more accurate.
LEAST_GAIN = 0.95

MODEL_CHOICES = {
    "grading": [1.0, 1.5, 2.0, 3.0, 5.0, 8.0, 12.0, 20.0, 30.0],
    "backend": ["rust", "casadi"],
}
SOLVER_CHOICES = {
    "surface_form": [False, True],
    "diffsol": [False, True],
    "rtol": [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1],
    "atol": [1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2],
    "dt_init": [0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 1.0],
    "max_order_bdf": [2, 3, 4, 5],
    "suppress_algebraic_error": [False, True],
    "nonlinear_convergence_coefficient": [0.1, 0.33, 1.0, 3.0],
    "nonlinear_convergence_coefficient_ic": [0.0033, 0.1, 1.0, 10.0],
    "klu_pivot_tolerance": [0.001, 0.1],
    "newton_mode": ["auto", "full"],
    "linear_solver": ["SUNLinSol_KLU", "SUNLinSol_Band"],
}
LONG_STEP_CHOICES = {
    "period": [0.0, 5.0, 10.0, 15.0, 20.0, 30.0],
    "dt_max": [0.0, 200.0, 100.0],
    "upsampling_tolerance": [None, 1e-3, 3e-4, 1e-4],
}
CHOICES = {
    # `speed.py` tries each route on the profile, where Python's share of the time is large.
    "profile": MODEL_CHOICES | SOLVER_CHOICES | {"dt_max": [0.0, 0.5, 0.34, 0.25]},
    "discharge": MODEL_CHOICES | SOLVER_CHOICES | LONG_STEP_CHOICES,
    "cycling": MODEL_CHOICES
    | SOLVER_CHOICES
    | LONG_STEP_CHOICES
    | {"route": [Route.STEP, Route.EXPERIMENT]},
    "spectrum": MODEL_CHOICES,
}
LEAST_POINTS = (4, 2, 4, 3, 3)


class Trial(NamedTuple):
    settings: Settings
    error: float
    # The time divided by that of the yardstick, which is timed in turns with every trial.
    cost: float
    run: Callable[[], object]


def changed_mesh(mesh: tuple[int, ...], generator: random.Random) -> tuple[int, ...]:
    """Return a mesh with other counts in one domain, in both electrodes, or across the cell."""
    domains = generator.choice([[0], [1], [2], [3], [4], [0, 2], [0, 1, 2]])
    direction = generator.choice([-1, 1])
    fraction = generator.uniform(0.05, 0.3)
    counts = list(mesh)
    for domain in domains:
        step = max(1, round(fraction * counts[domain]))
        counts[domain] = max(LEAST_POINTS[domain], counts[domain] + direction * step)
    return tuple(counts)


def neighbour(settings: Settings, choices: dict[str, list], generator: random.Random) -> Settings:
    for _ in range(generator.randint(1, 3)):
        if generator.random() < 0.35:
            settings = replace(settings, mesh=changed_mesh(settings.mesh, generator))
            continue
        name = generator.choice(list(choices))
        values = choices[name]
        present = values.index(getattr(settings, name))
        nearby = values[max(present - 2, 0) : present] + values[present + 1 : present + 3]
        settings = replace(settings, **{name: generator.choice(nearby)})
    return settings


def prepare(name: str, settings: Settings) -> tuple[float, Callable[[], object]]:
    """Return the RMS of the errors on the training problems, and a function that solves them."""
    tasks = [peer_tasks.task(problem, settings) for problem in TRAINING[name]]
    errors = []
    for problem, task in zip(TRAINING[name], tasks, strict=True):
        errors.append(problems.error(task.read(task.run()), peer_tasks.reference(problem)))
    return float(np.sqrt(np.mean(np.square(errors)))), lambda: [task.run() for task in tasks]


def relative_cost(run: Callable[[], object], yardstick: Callable[[], object], rounds: int) -> float:
    timers = {"run": partial(take_turn, run), "yardstick": partial(take_turn, yardstick)}
    seconds = time_in_turns(timers, rounds)
    return seconds["run"] / seconds["yardstick"]


def pareto_front(trials: list[Trial], name: str) -> list[Trial]:
    """Return the trials that are more accurate than all faster ones, the fastest first."""
    least_error, largest_error = ERRORS_OF_INTEREST[name]
    front: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: trial.cost):
        if trial.error > largest_error:
            continue
        if not front or trial.error < LEAST_GAIN * front[-1].error:
            front.append(trial)
        if trial.error < least_error:
            break
    return front


def search(name: str, trials: int, seed: int) -> list[Trial]:
    generator = random.Random(seed)
    waiting = list(peer.FRONTS[name])
    _, yardstick = prepare(name, waiting[0])
    front: list[Trial] = []
    tried = set()
    while len(tried) < trials:
        if waiting:
            settings = waiting.pop()
        else:
            settings = neighbour(generator.choice(front).settings, CHOICES[name], generator)
        if settings in tried:
            continue
        tried.add(settings)
        try:
            error, run = prepare(name, settings)
        except (pybamm.SolverError, ValueError, IndexError):
            # The solver failed, or it stopped early, or a layer has too few volumes.
            continue
        if not error <= ERRORS_OF_INTEREST[name][1]:
            continue
        trial = Trial(settings, error, relative_cost(run, yardstick, rounds=1), run)
        # Only a promising trial is worth timing with care.
        hopeful = trial._replace(cost=0.9 * trial.cost)
        if hopeful in pareto_front([*front, hopeful], name):
            trial = trial._replace(cost=relative_cost(run, yardstick, rounds=4))
            front = pareto_front([*front, trial], name)

    seconds = time_in_turns({trial: partial(take_turn, trial.run) for trial in front}, rounds=7)
    return pareto_front([trial._replace(cost=seconds[trial]) for trial in front], name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", choices=TRAINING)
    parser.add_argument("--trials", type=int, default=300, help="How many settings to try.")
    parser.add_argument("--seed", type=int, default=0, help="The seed of the random changes.")
    arguments = parser.parse_args()
    pybamm.set_logging_level("CRITICAL")
    for trial in search(arguments.problem, arguments.trials, arguments.seed):
        changes = []
        for name, value in trial.settings.changes().items():
            changes.append(f"{name}={value}" if isinstance(value, Route) else f"{name}={value!r}")
        error = problems.format_error(TRAINING[arguments.problem][0], trial.error)
        print(f"Settings({', '.join(changes)}),  # {format_time(trial.cost)}, {error}")


if __name__ == "__main__":
    main()
