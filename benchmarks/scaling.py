"""Measure the time to compile and to start, and how time and memory grow with the work.

Usage: python benchmarks/scaling.py [PART ...] [--against FOLDER]

Times are CPU times, except for threads. The checkouts take turns. A first call is measured once,
with an empty cache and after the imports, so it varies more than the other figures.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import our_tasks
import scaling_tasks as tasks
import turns
from problems import Task
from turns import Program, Worker, format_number, format_time, print_header, print_row

SAMPLES = tasks.PROFILE.samples
# The other checkout's compile time may grow in proportion to the mesh, and take minutes on this.
LARGEST_MESH = "a mesh refined 10 times"


def names(workers: list[Worker]) -> list[str]:
    return [worker.program.name for worker in workers]


def print_first_call(title: str, workers: list[Worker], function: Callable, *arguments: object):
    print_row(title, *(format_time(worker.call(function, *arguments)) for worker in workers))


def time_tasks(
    workers: list[Worker], makers: list[Callable[[], Task]], rounds: int, clock=time.process_time
) -> list[list[float]]:
    """Time all tasks on all workers in turns. Return each task's seconds on each worker."""
    timers = {}
    for maker in makers:
        for worker in workers:
            timers[maker, worker], _ = worker.prepare(maker, clock=clock)
    seconds = turns.time_in_turns(timers, rounds)
    return [[seconds[maker, worker] for worker in workers] for maker in makers]


def print_times(title: str, seconds: list[float], count: int = 1) -> None:
    print_row(title, *(format_time(value / count) for value in seconds))


def mesh(workers: list[Worker]) -> None:
    print_header("The mesh of a P2D", "Work", *names(workers))
    for name in tasks.MESHES:
        chosen = workers[:1] if name == LARGEST_MESH else workers
        times = [format_time(worker.call(tasks.first_run, name)) for worker in chosen]
        not_run = ["not run"] * (len(workers) - len(chosen))
        print_row(f"First run on {name}", *times, *not_run)
    meshes = [name for name in tasks.MESHES if name != LARGEST_MESH]
    makers = [partial(tasks.profile_on, name) for name in meshes]
    for name, seconds in zip(meshes, time_tasks(workers, makers, rounds=3), strict=True):
        print_times(f"A sample on {name}", seconds, SAMPLES)


def analysis(workers: list[Worker]) -> None:
    print_header("Spectra and filters on a P2D", "Work", *names(workers))
    print_first_call("First spectrum", workers, tasks.first_spectrum)
    print_first_call("First step of an EKF", workers, tasks.first_filter)
    [seconds] = time_tasks(workers, [tasks.filtering], rounds=11)
    print_times("A sample of the EKF", seconds, SAMPLES)


def curves(workers: list[Worker]) -> None:
    print_header("A new P2D and its 1C discharge", "After changing", *names(workers))
    for change in tasks.CURVE_CHANGES:
        timers = {}
        for worker in workers:
            if worker.call(tasks.accepts, change):
                timers[worker], _ = worker.prepare(tasks.changed_curve, change)
        seconds = turns.time_in_turns(timers, rounds=3)
        entries = dict.fromkeys(workers, "not possible")
        entries.update({worker: format_time(value) for worker, value in seconds.items()})
        print_row(change, *entries.values())


def fleets(workers: list[Worker]) -> None:
    print_header(f"A sample of one of {tasks.FLEET_SIZE} cells", "Model", *names(workers))
    for kind in tasks.MODELS:
        makers = [partial(tasks.one_by_one, kind), partial(tasks.in_lanes, kind)]
        one_by_one, in_lanes = time_tasks(workers, makers, rounds=7)
        print_times(f"{kind}, one run after the other", one_by_one, tasks.FLEET_SIZE * SAMPLES)
        print_times(f"{kind}, in lanes", in_lanes, tasks.FLEET_SIZE * SAMPLES)
        print_speed_up(f"{kind}, the gain of lanes", one_by_one, in_lanes)


def threads(workers: list[Worker]) -> None:
    print_header("Threads, by the clock on the wall", "Work", *names(workers))
    makers = [partial(tasks.in_lanes, "P2D", count, 2 * tasks.FLEET_SIZE) for count in (1, 2)]
    one, two = time_tasks(workers, makers, rounds=7, clock=time.perf_counter)
    print_speed_up("A fleet of P2Ds, the gain of a second thread", one, two)


def print_speed_up(title: str, before: list[float], after: list[float]) -> None:
    gains = [slow / fast for slow, fast in zip(before, after, strict=True)]
    print_row(title, *(f"{format_number(gain)} times" for gain in gains))


def start(workers: list[Worker]) -> None:
    """Time new processes. They use the usual cache, which an untimed run fills."""
    programs = [worker.program for worker in workers]
    print_header("A new process, imports included", "Work", *names(workers))
    for program in programs:
        turns.run_script(our_tasks.FIRST_RESULT, program.environment())
    scripts = {
        "A thermal P2D's discharge, with its code in the cache": our_tasks.FIRST_RESULT,
        "`import celltruth`": "import celltruth",
        "`celltruth --help`": (
            "import runpy, sys; sys.argv[1:] = ['--help']; "
            "runpy.run_module('celltruth', run_name='__main__')"
        ),
    }
    for title, script in scripts.items():
        timers = {program: partial(script_seconds, script, program) for program in programs}
        print_times(title, list(turns.time_in_turns(timers, rounds=3).values()))
    said = []
    for program in programs:
        messages = turns.run_script(our_tasks.FIRST_RESULT, program.environment()).messages
        said.append(messages.strip().replace("\n", " ") or "nothing")
    print_row("What that discharge prints", *said)


def script_seconds(script: str, program: Program) -> float:
    return turns.run_script(script, program.environment()).seconds


def memory(workers: list[Worker]) -> None:
    """Measure in new processes, since a process remembers only its highest use of memory."""
    print_header("The most memory that a process holds", "Work", *names(workers))
    for unit, work, sizes in [
        ("samples", tasks.long_profile, (10_000, 300_000)),
        ('cycles with `keep="cycles"`', tasks.many_cycles, (10, 300)),
    ]:
        # Compiling takes memory of its own, so a short run fills the cache first.
        for worker in workers:
            with Worker(worker.program) as fresh:
                fresh.call(work, 2)
        for size in sizes:
            megabytes = []
            for worker in workers:
                with Worker(worker.program) as fresh:
                    megabytes.append(fresh.call(tasks.peak_megabytes, work, size))
            print_row(f"{size:,} {unit}", *(f"{value:.0f} MB" for value in megabytes))


PARTS = {part.__name__: part for part in (mesh, analysis, curves, fleets, threads, start, memory)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    arguments = turns.parse_arguments(parser, PARTS)
    with ExitStack() as stack:
        workers = []
        for program in turns.programs(arguments.against):
            empty_cache = stack.enter_context(tempfile.TemporaryDirectory())
            worker = stack.enter_context(Worker(program, CELLTRUTH_CACHE=empty_cache))
            worker.call(tasks.warm_up)
            workers.append(worker)
        for part in arguments.parts:
            PARTS[part](workers)


if __name__ == "__main__":
    main()
