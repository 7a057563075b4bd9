"""Feeding runs to the stepping routine, side by side where it has lanes."""

import functools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from celltruth.compiler.expressions import CASADI_LOCK
from celltruth.compiler.machine import Interpreted, Machine, NoMachineCode, compile_routine
from celltruth.core.arrays import Array
from celltruth.core.errors import unknown, warn
from celltruth.solver import stepping
from celltruth.solver.problem import Problem

Result = TypeVar("Result")
Job = Callable[["Lane"], Generator[None, None, Result]]

_DENSE_ROWS = 512  # of output at a time, where their number is not known ahead
_WORK = 3_000_000  # unknowns times steps between returns to Python, where Ctrl-C is noticed


def machine_for(problem: Problem, solver: str, wide: bool = False) -> Machine:
    """A new machine that integrates ``problem``. Without machine code it uses IDAS, and warns."""
    if solver not in ("compiled", "idas"):
        raise unknown("solver", solver, ["compiled", "idas"])
    with CASADI_LOCK:
        if solver == "compiled":
            try:
                return _compiled(problem, wide)()
            except NoMachineCode as error:
                warn(
                    f"Machine code cannot be made here ({error}). Using IDAS, which is much slower."
                )
        from celltruth.solver import idas

        return Interpreted(stepping.stepper(problem, idas.attempt))


@functools.lru_cache(maxsize=32)
def _compiled(problem: Problem, wide: bool) -> Callable[[], Machine]:
    from celltruth.solver import sdirk

    return compile_routine(lambda: stepping.stepper(problem, sdirk.attempt), wide)


class Lane:
    """One lane of a stepping machine. ``lane[name]`` is its part of a block."""

    def __init__(self, machine: Machine, index: int) -> None:
        self.machine, self.index = machine, index
        self._blocks = {name: block[:, index] for name, block in machine.blocks.items()}
        self._budget = (
            50 if isinstance(machine, Interpreted) else max(_WORK // self["unknowns"].size, 1)
        )
        slices = machine.routine.memory.slices
        self._call = machine.memory[slices["ending"].start : slices["budget"].stop, index]

    def __getitem__(self, name: str) -> Array:
        return self._blocks[name]

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            self._blocks[name][:] = value

    @property
    def width(self) -> int:
        """The length of an output row."""
        return (
            2
            + self["outputs"].size
            + (self["unknowns"].size + self["inputs"].size if self["detailed"][0] else 0)
        )

    def feed(self, rows: Array, sink: Array) -> None:
        """Make the lane work through ``rows`` when the machine runs."""
        self.machine.attach(self.index, rows, sink)
        self._call[:] = stepping.RUNNING, 1, len(rows), len(sink), self._budget

    def renew(self) -> None:
        """Let a lane go on that has paused only to let Python in."""
        self["budget"][0] = self._budget

    def follow(
        self, rows: Array, report: Callable[[float], None] = lambda time: None
    ) -> Generator[None, None, list[Array]]:
        """Yield to the machine until ``rows`` are done or the run has ended, and return the output in pieces."""
        pieces = [np.empty((_DENSE_ROWS if self["dense"][0] else len(rows), self.width))]
        self.feed(rows, pieces[-1])
        while True:
            yield
            report(self["time"][0])
            if self["ending"][0] != stepping.RUNNING:
                return [*pieces[:-1], pieces[-1][: len(pieces[-1]) - int(self["room"][0])]]
            if self["room"][0] < 1:
                pieces.append(np.empty_like(pieces[-1]))
                self.machine.attach(self.index, sink=pieces[-1])
                self.set(room=len(pieces[-1]))
            self.renew()


def run_jobs(machine: Machine, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
    """Run jobs in the machine's lanes, and yield their results as they finish.

    A job sets up its lane and yields whenever the machine should run. A lane takes the next job once it is free.
    """
    waiting = iter(jobs)
    lanes = [Lane(machine, index) for index in range(machine.lanes)]
    running: dict[int, Generator[None, None, Result]] = {}
    busy, ending, room, budget = (
        machine.blocks[name][0] for name in ("busy", "ending", "room", "budget")
    )
    paused: Iterable[int] = range(machine.lanes)
    while True:
        for index in paused:
            while True:
                if index not in running:
                    if (job := next(waiting, None)) is None:
                        break
                    running[index] = job(lanes[index])
                try:
                    next(running[index])
                    break
                except StopIteration as stop:
                    del running[index]
                    yield stop.value
            busy[index] = index in running
        if not running:
            return
        machine.prepare()
        machine.run()
        paused = [
            k for k in running if ending[k] != stepping.RUNNING or room[k] < 1 or budget[k] < 1
        ]
