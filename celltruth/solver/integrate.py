"""Compile the stepping routine, and feed runs to it. A machine with lanes takes several at once."""

import functools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler.expressions import CASADI_LOCK
from celltruth.compiler.machine import Interpreted, Machine, NoMachineCode, compile_routine
from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import unknown, warn
from celltruth.solver import idas, sdirk, stepping
from celltruth.solver.dae import DAE
from celltruth.solver.problem import IntegrationProblem

Result = TypeVar("Result")
# A job sets up its lane, yields whenever the machine should run, and then returns its result.
Job = Callable[["Lane"], Generator[None, None, Result]]

SOLVERS = ("compiled", "idas")

# If every step is recorded, the number of rows is not known ahead. They come in pieces this long.
_ROWS_IN_PIECE = 512
# Ctrl-C is noticed only in Python. Machine code returns there after this many steps times unknowns.
_WORK_BETWEEN_RETURNS = 3_000_000
# The interpreter returns after this many steps.
_INTERPRETED_STEPS_BETWEEN_RETURNS = 50
# With more lanes, a model of the P2D's size waits for its data to come from the CPU's slower cache.
_LARGE_MODEL_UNKNOWNS = 150
_LANES_OF_LARGE_MODEL = 4
_LANES_OF_SMALL_MODEL = 8


def machine_for(problem: IntegrationProblem, solver: str, wide: bool = False) -> Machine:
    """Return a new machine that integrates a problem.

    Args:
        problem: What to integrate.
        solver: One of ``SOLVERS``. If machine code cannot be made, IDAS is used with a warning.
        wide: Whether a compiled machine has several lanes, instead of one.
    """
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    with CASADI_LOCK:
        if solver == "compiled":
            try:
                return _compiled(problem, wide)()
            except NoMachineCode as error:
                warn(
                    f"Machine code cannot be made here ({error}). Using IDAS, which is much slower."
                )
        return Interpreted(stepping.stepper(problem.flat, idas.attempt))


@functools.lru_cache(maxsize=32)
def _compiled(problem: IntegrationProblem, wide: bool) -> Callable[[], Machine]:
    more = problem.watched, problem.watched_scales, problem.previous_inputs, problem.guess
    recipe = problem.dae.recipe(f"steps, with {sorted(problem.after_jumps)} after jumps", *more)
    max_lanes = _best_lane_count(problem.dae) if wide else 1
    return compile_routine(lambda: stepping.stepper(problem, sdirk.attempt), max_lanes, recipe)


def _best_lane_count(dae: DAE) -> int:
    is_large = dae.slots.size > _LARGE_MODEL_UNKNOWNS
    return _LANES_OF_LARGE_MODEL if is_large else _LANES_OF_SMALL_MODEL


class Lane:
    """One lane of a stepping machine. ``lane[name]`` is its part of a block (see ``blocks``)."""

    def __init__(self, machine: Machine, index: int) -> None:
        self.machine = machine
        self.index = index
        self._slots = machine.memory[:, index]
        self._slices = slices = machine.slices
        if isinstance(machine, Interpreted):
            self._budget = _INTERPRETED_STEPS_BETWEEN_RETURNS
        else:
            self._budget = max(_WORK_BETWEEN_RETURNS // self["unknowns"].size, 1)
        # The blocks that each call sets lie side by side, so one quick assignment sets them all.
        self.call_blocks = self._slots[slices["ending"].start : slices["budget"].stop]

    def __getitem__(self, name: str) -> Array:
        return self._slots[self._slices[name]]

    def slots_of(self, dae: DAE) -> IntArray:
        """Return where each unknown of the flat system lies in the block ``unknowns``."""
        return np.arange(dae.slots.size) if isinstance(self.machine, Interpreted) else dae.slots

    def set(self, **values: ArrayLike) -> None:
        """Fill the named blocks."""
        for name, value in values.items():
            self._slots[self._slices[name]] = value

    @property
    def width(self) -> int:
        """The number of columns in an output row."""
        width = self["time"].size + self["mean"].size + self["outputs"].size
        if self["detailed"][0]:
            width += self["unknowns"].size + self["inputs"].size
        return width

    def feed(self, rows: Array, sink: Array) -> None:
        """Make the lane work through ``rows``, and write to ``sink``, when the machine runs."""
        self.machine.attach(self.index, rows, sink)
        # These are the blocks ending, needs_row, rows_left, room and budget.
        self.call_blocks[:] = stepping.RUNNING, 1, len(rows), len(sink), self._budget

    def renew(self) -> None:
        """Give the lane a new budget of steps, so that it goes on after a return to Python."""
        self["budget"][0] = self._budget

    def follow(
        self, rows: Array, report: Callable[[float], None] = lambda time: None
    ) -> Generator[None, None, list[Array]]:
        """Work through ``rows`` as part of a job, until they are done or the run has ended.

        Args:
            rows: Each holds a time, and the inputs that hold up to that time.
            report: This is called with the present time whenever the machine has run.

        Returns:
            The output rows, in pieces.
        """
        piece_length = _ROWS_IN_PIECE if self["dense"][0] else len(rows)
        piece = np.empty((piece_length, self.width))
        full_pieces: list[Array] = []
        self.feed(rows, piece)
        while True:
            yield
            report(self["time"][0])
            room = int(self["room"][0])
            if self["ending"][0] != stepping.RUNNING:
                return [*full_pieces, piece[: piece_length - room]]
            if room < 1:
                full_pieces.append(piece)
                piece = np.empty_like(piece)
                self.machine.attach(self.index, sink=piece)
                self.set(room=piece_length)
            self.renew()


class RowByRow:
    """Works a machine of one lane through single rows, with as little Python as possible.

    It reaches the machine's memory through ``memoryview``, which is quicker than NumPy for that.
    """

    def __init__(self, lane: Lane) -> None:
        self._lane = lane
        self._source = np.empty((1, 1 + lane["inputs"].size))
        self._sink = np.empty((1, lane.width))
        self._run = lane.machine.repeating(self._source, self._sink)
        self._row = self._source.data.cast("B").cast("d")
        self._outputs = self._sink[0].data
        self._time = lane["time"].data
        self._unwritten = lane["unwritten"].data
        self._call = lane.call_blocks.data
        lane.feed(self._source, self._sink)
        self._first_call = lane.call_blocks.copy().data

    def advance(
        self, duration: float, setpoint: float, condition: float
    ) -> tuple[list[float], bool]:
        """Hold two inputs for a time. Return the output row, and whether the row was finished."""
        row, call = self._row, self._call
        row[0] = self._time[0] + duration
        row[1] = setpoint
        row[2] = condition
        self._unwritten[0] = 1
        call[:] = self._first_call
        self._run()
        while call[0] == stepping.RUNNING:
            self._lane.renew()
            self._lane.machine.run()
        return self._outputs.tolist(), call[0] == stepping.FINISHED


def run_jobs(machine: Machine, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
    """Run jobs in a machine's lanes, and yield their results in the order in which they finish.

    A lane takes the next job as soon as it is free.
    """
    waiting = iter(jobs)
    lanes = [Lane(machine, index) for index in range(machine.lanes)]
    running: dict[int, Generator[None, None, Result]] = {}
    busy, ending, room, budget = (
        machine.memory[machine.slices[name].start] for name in ("busy", "ending", "room", "budget")
    )

    paused = list(range(machine.lanes))
    while True:
        for index in paused:
            yield from _resume(lanes[index], running, waiting)
            busy[index] = index in running
        if not running:
            return
        machine.prepare()
        machine.run()
        paused = [
            k for k in running if ending[k] != stepping.RUNNING or room[k] < 1 or budget[k] < 1
        ]


def _resume(
    lane: Lane, running: dict[int, Generator[None, None, Result]], waiting: Iterator[Job[Result]]
) -> Iterator[Result]:
    """Let a lane's job go on until it needs the machine. If it finishes, start the next job."""
    while True:
        if lane.index not in running:
            job = next(waiting, None)
            if job is None:
                return
            running[lane.index] = job(lane)
        try:
            next(running[lane.index])
        except StopIteration as finished:
            del running[lane.index]
            yield finished.value
        else:
            return
