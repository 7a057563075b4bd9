"""Compare celltruth's CPU time with PyBaMM's, on the same problems and at the same error.

Usage: python benchmarks/speed.py [PART ...] [--against FOLDER] [--plot FILE]

All programs take turns on one thread, after a first call that is not timed. Errors are measured
against PyBaMM on a converged mesh, which takes a minute or two to compute the first time.

PyBaMM gets the fastest of the settings in ``peer.FRONTS`` whose error is no larger than ours. If
these take more than twice as long as its fastest within 0.5 mV, it gets the latter.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import json
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import our_tasks
import peer
import peer_tasks
import problems
import pybamm
import turns
import work_precision
from peer import Route, Settings
from problems import Curve, Cycling, Discharge, Problem, Profile, Solution, Spectrum, Task
from turns import Program, Timer, Worker, format_number, format_time, print_header, print_row

from celltruth.compiler.native import host, vector_width

ALLOWED_ERROR = 0.5e-3  # V
# Matching our error may cost PyBaMM at most this many times what the allowed error does.
LARGEST_SURCHARGE = 2.0
EQUAL_RULE = "no larger than ours"
ALLOWED_RULE = "within 0.5 mV"
CLOSEST_RULE = "the least it reached"


@dataclass
class Entry:
    """One program's way to solve a problem. Only PyBaMM's have settings and a rule."""

    timer: Timer
    solution: Solution
    error: float
    settings: Settings | None = None
    rule: str = ""
    seconds: float = np.nan


class Row(NamedTuple):
    """A comparison. The times of the two sides are divided by their counts of samples or cycles."""

    title: str
    problem: Problem
    ours: list[Entry]
    theirs: list[Entry]
    our_count: int = 1
    their_count: int = 1

    def fastest(self, private: bool = False) -> Entry | None:
        """Return PyBaMM's fastest entry under the rule that applies, by public or private calls."""
        by_rule: dict[str, Entry] = {}
        for entry in sorted(self.theirs, key=lambda entry: entry.seconds):
            if (entry.settings.route is Route.INTEGRATOR) == private:
                by_rule.setdefault(entry.rule, entry)
        equal = by_rule.get(EQUAL_RULE)
        allowed = by_rule.get(ALLOWED_RULE)
        if equal and allowed and equal.seconds > LARGEST_SURCHARGE * allowed.seconds:
            return allowed
        return equal or allowed or by_rule.get(CLOSEST_RULE)


def our_entries(workers: list[Worker], make_task: Callable[..., Task], problem: Problem):
    reference = peer_tasks.reference(problem)
    entries = []
    for worker in workers:
        timer, solution = worker.prepare(make_task, problem)
        entries.append(Entry(timer, solution, problems.error(solution, reference)))
    return entries


def their_entry(problem: Problem, settings: Settings) -> Entry:
    task = peer_tasks.task(problem, settings)
    solution = task.read(task.run())
    error = problems.error(solution, peer_tasks.reference(problem))
    return Entry(partial(turns.take_turn, task.run), solution, error, settings)


def rule_met(problem: Problem, their_error: float, our_error: float) -> str:
    if their_error <= our_error:
        return EQUAL_RULE
    if their_error <= ALLOWED_ERROR and not isinstance(problem, Spectrum):
        return ALLOWED_RULE
    return CLOSEST_RULE


def their_entries(problem: Problem, name: str, our_error: float, routes: Iterable[Route] = ()):
    """Return the first settings of a front that meet each rule, and those by other routes."""
    by_rule: dict[str, Entry] = {}
    tried = []
    for settings in peer.FRONTS[name]:
        entry = their_entry(problem, settings)
        tried.append(entry)
        by_rule.setdefault(rule_met(problem, entry.error, our_error), entry)
        if EQUAL_RULE in by_rule:
            break
    by_rule.pop(CLOSEST_RULE, None)
    chosen = list(by_rule.values()) or [min(tried, key=lambda entry: entry.error)]

    entries = list(chosen)
    for entry in chosen:
        for route in routes:
            if route is not entry.settings.route:
                settings = replace(entry.settings, route=route, diffsol=False)
                entries.append(their_entry(problem, settings))
    for entry in entries:
        entry.rule = rule_met(problem, entry.error, our_error)
    return entries


def measure(entries: list[Entry], rounds: int) -> None:
    timers = {index: entry.timer for index, entry in enumerate(entries)}
    for index, seconds in turns.time_in_turns(timers, rounds).items():
        entries[index].seconds = seconds


def profile(workers: list[Worker]) -> list[Row]:
    problem = Profile()
    single = our_entries(workers, our_tasks.single_run, problem)
    fleet = our_entries(workers, our_tasks.fleet, problem)
    loop = our_entries(workers, our_tasks.closed_loop, problem)
    our_error = max(single[0].error, fleet[0].error, loop[0].error)
    theirs = their_entries(problem, "profile", our_error, [Route.BREAKPOINTS, Route.INTEGRATOR])
    measure(single + fleet + loop + theirs, rounds=9)

    # A closed loop does not know its currents beforehand.
    stepping = [entry for entry in theirs if entry.settings.route is not Route.BREAKPOINTS]
    samples = problem.samples
    cells = our_tasks.FLEET_SIZE
    return [
        Row("One-second profile, a sample", problem, single, theirs, samples, samples),
        # On one thread PyBaMM solves cells one after the other, so one cell's time stands for all.
        Row(
            f"The same for each of {cells} cells", problem, fleet, theirs, cells * samples, samples
        ),
        Row("The same through `Plant.step`", problem, loop, stepping, samples, samples),
    ]


def discharge(workers: list[Worker]) -> list[Row]:
    problem = Discharge()
    ours = our_entries(workers, our_tasks.single_run, problem)
    theirs = their_entries(problem, "discharge", ours[0].error, [Route.INTEGRATOR])
    measure(ours + theirs, rounds=25)
    return [Row("1C discharge", problem, ours, theirs)]


def cycling(workers: list[Worker]) -> list[Row]:
    problem = Cycling()
    ours = our_entries(workers, our_tasks.cycling, problem)
    theirs = their_entries(problem, "cycling", ours[0].error, [Route.STEP, Route.INTEGRATOR])
    measure(ours + theirs, rounds=11)
    title = f"A CC-CV cycle with heat and SEI, of {problem.cycles}"
    return [Row(title, problem, ours, theirs, problem.cycles, problem.cycles)]


def spectrum(workers: list[Worker]) -> list[Row]:
    problem = Spectrum()
    ours = our_entries(workers, our_tasks.spectrum, problem)
    theirs = their_entries(problem, "spectrum", ours[0].error)
    measure(ours + theirs, rounds=21)
    return [Row("41-point spectrum at a new SOC", problem, ours, theirs)]


def first_result(workers: list[Worker]) -> list[Row]:
    problem = Discharge(thermal=True)
    reference = peer_tasks.reference(problem)

    def new_process(program: Program, script: str, settings: Settings | None = None) -> Entry:
        def timer() -> float:
            with tempfile.TemporaryDirectory() as cache:
                process = turns.run_script(script, program.environment(CELLTRUTH_CACHE=cache))
            entry.solution = Solution([Curve(*np.array(json.loads(process.output)))])
            entry.error = problems.error(entry.solution, reference)
            return process.seconds

        # These runs are long, so the timed ones give the solution too.
        entry = Entry(timer, Solution(), np.nan, settings)
        return entry

    ours = [new_process(worker.program, our_tasks.FIRST_RESULT) for worker in workers]
    theirs = []
    for settings in peer.FIRST_RESULT:
        script = peer_tasks.first_result_script(settings)
        theirs.append(new_process(workers[0].program, script, settings))
    measure(ours + theirs, rounds=3)
    for entry in theirs:
        entry.rule = rule_met(problem, entry.error, ours[0].error)
    return [Row("First result of a thermal P2D, empty cache", problem, ours, theirs)]


def print_times(rows: list[Row], names: list[str]) -> None:
    print_header("CPU time", "Task", *names, "PyBaMM", "PyBaMM's private integrator")
    for row in rows:
        times = [format_time(entry.seconds / row.our_count) for entry in row.ours]
        for theirs in row.fastest(), row.fastest(private=True):
            times.append(format_time(theirs.seconds / row.their_count) if theirs else "")
        print_row(row.title, *times)


def print_ratios(rows: list[Row], names: list[str]) -> None:
    title = "PyBaMM's time divided by ours (in brackets, that of its private integrator)"
    print_header(title, "Task", *names)
    for row in rows:
        public = row.fastest()
        private = row.fastest(private=True)
        ratios = []
        for ours in row.ours:
            our_seconds = ours.seconds / row.our_count * row.their_count
            ratio = format_number(public.seconds / our_seconds)
            if private:
                ratio += f" ({format_number(private.seconds / our_seconds)})"
            ratios.append(ratio)
        print_row(row.title, *ratios)


def print_errors(rows: list[Row], names: list[str]) -> None:
    title = "Error (RMS of the voltage, or the largest of the spectrum)"
    print_header(title, "Task", *names, "PyBaMM", "PyBaMM's error had to be")
    for row in rows:
        theirs = row.fastest()
        errors = [problems.format_error(row.problem, entry.error) for entry in [*row.ours, theirs]]
        print_row(row.title, *errors, theirs.rule)


def print_cycles(row: Row, names: list[str]) -> None:
    title = f"The same {row.problem.cycles} cycles"
    print_header(title, "Program", "Duration", "Highest temperature", "Growth of the SEI")
    solutions = {name: entry.solution for name, entry in zip(names, row.ours, strict=True)}
    solutions["PyBaMM"] = row.fastest().solution
    solutions["PyBaMM, converged"] = peer_tasks.reference(row.problem)
    for name, solution in solutions.items():
        duration = sum(curve.time[-1] for curve in solution.curves)
        temperature = f"{solution.peak_temperature:.2f} K"
        print_row(name, f"{duration:,.0f} s", temperature, f"{1e9 * solution.sei_growth:.1f} nm")


def print_their_settings(rows: list[Row]) -> None:
    print_header("All that was timed of PyBaMM", "Task", "Call", "Time", "Error", "Settings")
    first_rows: dict[Problem, Row] = {}
    for row in rows:
        first_rows.setdefault(row.problem, row)
    for row in first_rows.values():
        # Spectra and first results are plain calls of `solve`, and have no choice of route.
        has_routes = row.fastest(private=True) is not None
        for entry in row.theirs:
            changes = {"backend": entry.settings.backend} | entry.settings.changes()
            changes.pop("route", None)
            print_row(
                row.title,
                entry.settings.route.value if has_routes else "`solve`",
                format_time(entry.seconds / row.their_count),
                problems.format_error(row.problem, entry.error),
                ", ".join(f"{name} {value}" for name, value in changes.items()),
            )


PARTS = {part.__name__: part for part in (profile, discharge, cycling, first_result, spectrum)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="Draw time against error, in place of the tables."
    )
    arguments = turns.parse_arguments(parser, PARTS)
    if arguments.plot:
        work_precision.draw(arguments.plot)
        return

    cpu, _ = host()
    print(f"CPU {cpu} with {vector_width()} doubles in a vector, PyBaMM {pybamm.__version__}")
    programs = turns.programs(arguments.against, avx2=vector_width() > 4)
    with ExitStack() as stack:
        workers = [stack.enter_context(Worker(program)) for program in programs]
        rows = [row for part in arguments.parts for row in PARTS[part](workers)]

    names = [program.name for program in programs]
    print_times(rows, names)
    print_ratios(rows, names)
    print_errors(rows, names)
    for row in rows:
        if isinstance(row.problem, Cycling):
            print_cycles(row, names)
    print_their_settings(rows)


if __name__ == "__main__":
    main()
