"""Time several programs in turns, so that a busy minute of the machine slows them all alike.

Every time is CPU time. Run as a script, this file is the process behind a ``Worker``.
"""

import argparse
import contextlib
import os
import pickle
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from problems import Task

BENCHMARKS = Path(__file__).resolve().parent
AVX2 = "x86-64-v3"
SHORTEST_TURN = 0.02  # s

Key = TypeVar("Key")
# A timer takes one turn, and returns the seconds for one call.
Timer: TypeAlias = Callable[[], float]


def take_turn(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """Return the seconds for one call of ``work``."""
    start = clock()
    work()
    first_call = clock() - start
    if first_call >= SHORTEST_TURN:
        return first_call
    # A short call is slowed by finding the CPU's caches filled by the program before it.
    calls = 0
    start = clock()
    while clock() - start < SHORTEST_TURN:
        work()
        calls += 1
    return (clock() - start) / calls


def typical(values: Sequence[float]) -> float:
    """Return the mean of the middle half, or the median of three values.

    A shared core has a fast and a slow state, between which a median of many values would jump.
    """
    dropped = (len(values) + 1) // 4
    return float(np.mean(sorted(values)[dropped : len(values) - dropped]))


def time_in_turns(timers: Mapping[Key, Timer], rounds: int) -> dict[Key, float]:
    """Give each timer one turn in each round, and return their typical seconds."""
    seconds: dict[Key, list[float]] = {key: [] for key in timers}
    order = list(timers)
    for _ in range(rounds):
        for key in order:
            seconds[key].append(timers[key]())
        order.reverse()
    return {key: typical(values) for key, values in seconds.items()}


@dataclass(frozen=True)
class Program:
    """A checkout of celltruth, and the CPU for which it compiles. No name means the machine's."""

    name: str
    folder: Path = BENCHMARKS.parent
    cpu: str = ""

    def environment(self, **variables: str) -> dict[str, str]:
        own = {
            "PYTHONPATH": os.pathsep.join([str(self.folder), str(BENCHMARKS)]),
            "CELLTRUTH_CPU": self.cpu,
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        return os.environ | own | variables


def checkout(text: str) -> Path:
    """Return the folder that a command line names, if it holds the package."""
    folder = Path(text).resolve()
    if not (folder / "celltruth" / "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout of celltruth.")
    return folder


def parse_arguments(parser: argparse.ArgumentParser, parts: Iterable[str]) -> argparse.Namespace:
    """Add the arguments that the benchmarks share, and read the command line."""
    known = list(parts)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(known)}. By default all.")
    parser.add_argument(
        "--against", type=checkout, metavar="FOLDER", help="Measure this checkout as well."
    )
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part not in known:
            parser.error(f"There is no part {part!r}. Choose from {', '.join(known)}.")
    arguments.parts = arguments.parts or known
    return arguments


def programs(against: Path | None, avx2: bool = False) -> list[Program]:
    """Return this checkout and the other one, if any. With ``avx2``, each comes twice."""
    folders = {"celltruth": BENCHMARKS.parent}
    if against:
        folders[f"`{against.name}`"] = against
    found = []
    for name, folder in folders.items():
        found.append(Program(name, folder))
        if avx2:
            found.append(Program(f"{name}, AVX2", folder, AVX2))
    return found


class FinishedProcess(NamedTuple):
    seconds: float
    output: str
    messages: str


def run_script(script: str, environment: Mapping[str, str]) -> FinishedProcess:
    """Run Python code in a new process, and return its CPU time and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    # The working folder comes first on Python's path, so it must not hold a checkout.
    process = subprocess.run(
        [sys.executable, "-c", script],
        env=environment,
        cwd=BENCHMARKS,
        capture_output=True,
        text=True,
        check=False,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if process.returncode:
        raise RuntimeError(f"This script failed:\n{script}\n{process.stderr}")
    seconds = after.ru_utime - before.ru_utime + after.ru_stime - before.ru_stime
    return FinishedProcess(seconds, process.stdout.strip(), process.stderr)


class Worker(contextlib.AbstractContextManager):
    """A process that runs one program's tasks, and sleeps between its turns."""

    def __init__(self, program: Program, **variables: str) -> None:
        self.program = program
        self._process = subprocess.Popen(
            [sys.executable, __file__],
            env=program.environment(**variables),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def call(self, function: Callable[..., object], *arguments: object):
        """Return what a function gives in the worker. It must come from an importable module."""
        pickle.dump((function, arguments), self._process.stdin)
        self._process.stdin.flush()
        try:
            return pickle.load(self._process.stdout)
        except EOFError:
            raise RuntimeError(f"The worker of {self.program.name} failed. See above.") from None

    def prepare(
        self,
        make_task: Callable[..., Task],
        *arguments: object,
        clock: Callable[[], float] = time.process_time,
    ):
        """Make a task and run it once, which compiles it. Return its timer and its result."""
        index, result = self.call(_prepare, make_task, arguments)
        return lambda: self.call(_time, index, clock), result


# The tasks that a worker has prepared.
_tasks: list[Task] = []


def _prepare(make_task: Callable[..., Task], arguments: tuple[object, ...]) -> tuple[int, object]:
    task = make_task(*arguments)
    _tasks.append(task)
    return len(_tasks) - 1, task.read(task.run())


def _time(index: int, clock: Callable[[], float]) -> float:
    return take_turn(_tasks[index].run, clock)


def _serve() -> None:
    warnings.simplefilter("ignore")  # The harsh loads make the cell run hot.
    replies = sys.stdout.buffer
    sys.stdout = sys.stderr
    while sys.stdin.buffer.peek():
        function, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(function(*arguments), replies)
        replies.flush()


def format_time(seconds: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{format_number(seconds / size)} {unit}"
    return f"{format_number(seconds / 1e-9)} ns"


def format_number(value: float) -> str:
    """Return a number with about three digits."""
    if value >= 100:
        return f"{value:,.0f}"
    return f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def print_row(*entries: str) -> None:
    print(f"| {' | '.join(entries)} |", flush=True)


def print_header(title: str, first: str, *others: str) -> None:
    print(f"\n### {title}\n")
    print_row(first, *others)
    print("|---|" + "--:|" * len(others))


if __name__ == "__main__":
    _serve()
