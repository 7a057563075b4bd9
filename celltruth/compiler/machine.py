"""Machines run a routine, either as machine code or in CasADi's interpreter."""

import ctypes
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import casadi as ca
import numpy as np

from celltruth.compiler import native
from celltruth.compiler.lowering import lower
from celltruth.compiler.routine import (
    Branch,
    Call,
    Read,
    Routine,
    Set,
    Statement,
    Until,
    When,
    While,
    Write,
)
from celltruth.core.arrays import Array
from celltruth.core.progress import progress

_CACHE_LINE_BYTES = 64
_BYTES_IN_DOUBLE = 8
# These are the rows of a compiled machine's cursors.
_INPUT = 0
_OUTPUT = 1


class NoMachineCode(Exception):
    """This system, or this routine, does not allow machine code."""


class Machine(ABC):
    """A routine together with its memory.

    To use one, fill its blocks, call ``prepare``, attach the streams and call ``run``.

    Attributes:
        routine: What the machine runs.
        lanes: The number of runs that it makes side by side.
        memory: An array with a row for each slot and a column for each lane.
        blocks: The rows of the memory that belong to each block.
    """

    def __init__(self, routine: Routine, slots: int, lanes: int) -> None:
        self.routine = routine
        self.lanes = lanes
        self.memory = _aligned_zeros(slots * lanes).reshape(slots, lanes)
        self.blocks = {name: self.memory[span] for name, span in routine.memory.slices.items()}

    @abstractmethod
    def attach(self, lane: int, source: Array | None = None, sink: Array | None = None) -> None:
        """Make a lane read rows from ``source``, and write rows to ``sink``, from the first on.

        Both must be C-contiguous arrays of doubles. A stream that is left out stays as it is.
        """

    @abstractmethod
    def prepare(self) -> None:
        """Compute what depends on the constant blocks alone. Call this whenever they change."""

    @abstractmethod
    def run(self) -> None:
        """Run the routine's body once."""


def _aligned_zeros(count: int) -> Array:
    """Return zeros that start at a cache line, so that no vector straddles two lines."""
    padded = np.zeros(count + _CACHE_LINE_BYTES // _BYTES_IN_DOUBLE)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _BYTES_IN_DOUBLE
    return padded[start : start + count]


def compile_routine(write: Callable[[], Routine], wide: bool = False) -> Callable[[], Machine]:
    """Compile a routine, and return a function that makes new machines for it.

    Args:
        write: Returns the routine. It is called while the message of progress is shown.
        wide: Whether the machines have as many lanes as the CPU allows, instead of one.

    Raises:
        NoMachineCode: Machine code cannot be made. The message gives the cause.
    """
    try:
        vector_width = native.vector_width()
        lanes = vector_width if wide else 1
        with progress("Preparing machine code (slow only the first time for a model)"):
            routine = write()
            lowered = lower(routine, lanes, vector_width)
            entry_points = native.load(lowered.text)
    except (ImportError, OSError, RuntimeError) as error:
        raise NoMachineCode(str(error)) from error
    return functools.partial(Compiled, routine, lowered.slots, lanes, lowered.tables, entry_points)


def compile_or_interpret(write: Callable[[], Routine]) -> Callable[[], Machine]:
    """Return a function that makes machines of one lane, which are compiled if that is possible."""
    try:
        return compile_routine(write)
    except NoMachineCode:
        return functools.partial(Interpreted, write())


class Compiled(Machine):
    """A machine that runs machine code."""

    def __init__(
        self,
        routine: Routine,
        slots: int,
        lanes: int,
        tables: Array,
        entry_points: native.EntryPoints,
    ) -> None:
        super().__init__(routine, slots, lanes)
        self._prepare, self._run = entry_points
        # The code knows arrays only by their addresses, so the machine keeps them all alive.
        self._tables = tables
        self._cursors = np.zeros((2, lanes), dtype=np.uintp)
        self._streams: dict[tuple[int, int], tuple[Array, int]] = {}
        self._addresses = [
            ctypes.c_void_p(array.ctypes.data) for array in (self.memory, tables, self._cursors)
        ]

    def attach(self, lane: int, source: Array | None = None, sink: Array | None = None) -> None:
        if source is not None:
            self._rewind((_INPUT, lane), source)
        if sink is not None:
            self._rewind((_OUTPUT, lane), sink)

    def _rewind(self, cursor: tuple[int, int], array: Array) -> None:
        """Point a cursor at an array's first row. Asking for an address is slow, so it is kept."""
        known_array, address = self._streams.get(cursor, (None, 0))
        if array is not known_array:
            assert array.flags.c_contiguous and array.dtype == float
            address = array.ctypes.data
            self._streams[cursor] = array, address
        self._cursors[cursor] = address

    def prepare(self) -> None:
        self._prepare(*self._addresses)

    def run(self) -> None:
        self._run(*self._addresses)


class _BoundFunction:
    """A CasADi function that reads its argument from a fixed array, which saves conversions."""

    def __init__(self, function: ca.Function, argument: Array) -> None:
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        self._buffer.set_arg(0, argument.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self) -> Array:
        """Return the result, in an array that the next call overwrites."""
        self._evaluate()
        return self._result


class Interpreted(Machine):
    """A machine of one lane that needs no machine code."""

    def __init__(self, routine: Routine) -> None:
        super().__init__(routine, routine.memory.size, lanes=1)
        self._values = self.memory[:, 0]
        self._flat_blocks = {name: block[:, 0] for name, block in self.blocks.items()}
        self._assignments: dict[Set, tuple[list[int], _BoundFunction]] = {}
        self._conditions: dict[Branch, _BoundFunction] = {}

    def attach(self, lane: int, source: Array | None = None, sink: Array | None = None) -> None:
        if source is not None:
            self._input_rows = iter(source)
        if sink is not None:
            self._output_rows = iter(sink)

    def prepare(self) -> None:
        """Do nothing, since the interpreter computes nothing ahead of a run."""

    def run(self) -> None:
        self._execute(self.routine.body)

    def _execute(self, body: tuple[Statement, ...]) -> None:
        memory = self.routine.memory
        for statement in body:
            match statement:
                case Set():
                    self._assign(statement)
                case Read():
                    self._values[memory.slots(statement.names)] = next(self._input_rows)
                case Write():
                    next(self._output_rows)[:] = self._values[memory.slots(statement.names)]
                case Call():
                    statement.function(self._flat_blocks)
                case When():
                    if self._holds(statement):
                        self._execute(statement.body)
                case While():
                    while self._holds(statement):
                        self._execute(statement.body)
                case Until():
                    self._execute(statement.body)
                    while not self._holds(statement):
                        self._execute(statement.body)

    def _assign(self, assignment: Set) -> None:
        if assignment not in self._assignments:
            slots = self.routine.memory.slots(assignment.values)
            self._assignments[assignment] = slots, self._bound(assignment)
        slots, function = self._assignments[assignment]
        self._values[slots] = function()

    def _holds(self, branch: Branch) -> bool:
        if branch not in self._conditions:
            self._conditions[branch] = self._bound(branch)
        return bool(self._conditions[branch]()[0])

    def _bound(self, statement: Set | Branch) -> _BoundFunction:
        return _BoundFunction(statement.function(self.routine.memory), self._values)
