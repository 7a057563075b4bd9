"""Running a routine: as machine code, or in CasADi's interpreter."""

import ctypes
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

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
    Write,
)
from celltruth.core.arrays import Array
from celltruth.core.progress import progress


class NoMachineCode(Exception):
    """This system, or this routine, does not allow machine code."""


class Machine(ABC):
    """A routine with its memory. ``blocks[name]`` is an array with one column for each lane.

    Fill the blocks, call ``prepare`` whenever constants have changed, attach the streams, and call ``run``.
    """

    def __init__(self, routine: Routine, slots: int, lanes: int) -> None:
        raw = np.zeros(slots * lanes + 8)
        start = -raw.ctypes.data % 64 // 8  # Vectors should not straddle cache lines.
        self.routine, self.lanes = routine, lanes
        self.memory = raw[start : start + slots * lanes].reshape(slots, lanes)
        self.blocks = {name: self.memory[span] for name, span in routine.memory.slices.items()}

    @abstractmethod
    def attach(self, lane: int, source: Array | None = None, sink: Array | None = None) -> None:
        """Make a lane read from, or write to, the first row of a C-contiguous array on."""

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def run(self) -> None: ...


def compile_routine(write: Callable[[], Routine], wide: bool = False) -> Callable[[], Machine]:
    """A maker of machines for the routine that ``write`` returns: of one lane or, if ``wide``, of all the CPU has.

    Raises:
        NoMachineCode: With the cause.
    """
    try:
        vector = native.vector_width()
        lanes = vector if wide else 1
        with progress("Preparing machine code (slow only the first time for a model)"):
            routine = write()
            lowered = lower(routine, lanes, vector)
            entries = native.load(lowered.text)
    except (ImportError, OSError, RuntimeError) as error:
        raise NoMachineCode(str(error)) from error
    return functools.partial(Compiled, routine, lowered.slots, lanes, lowered.tables, entries)


def runner(write: Callable[[], Routine]) -> Callable[[], Machine]:
    """A maker of one-lane machines: compiled where that is possible, and otherwise interpreted."""
    try:
        return compile_routine(write)
    except NoMachineCode:
        return functools.partial(Interpreted, write())


class Compiled(Machine):
    def __init__(
        self, routine: Routine, slots: int, lanes: int, tables: Array, entries: tuple[Any, Any]
    ) -> None:
        super().__init__(routine, slots, lanes)
        self._prepare, self._run = entries
        self._tables, self._cursors = tables, np.zeros((2, lanes), dtype=np.uintp)
        self._streams: dict[
            tuple[int, int], tuple[Array, int]
        ] = {}  # Holds them while the code has their addresses.
        self._arguments = [
            ctypes.c_void_p(array.ctypes.data) for array in (self.memory, tables, self._cursors)
        ]

    def attach(self, lane: int, source: Array | None = None, sink: Array | None = None) -> None:
        for place, array in ((0, lane), source), ((1, lane), sink):
            if array is not None:
                stream = self._streams.get(place)
                if stream is None or stream[0] is not array:
                    assert array.flags.c_contiguous and array.dtype == float
                    stream = self._streams[place] = array, array.ctypes.data
                self._cursors[place] = stream[1]

    def prepare(self) -> None:
        self._prepare(*self._arguments)

    def run(self) -> None:
        self._run(*self._arguments)


class Interpreted(Machine):
    """One lane, without machine code."""

    def __init__(self, routine: Routine) -> None:
        super().__init__(routine, routine.memory.size, 1)
        self._values = self.memory[:, 0]
        self._columns = {name: block[:, 0] for name, block in self.blocks.items()}
        self._kernels: dict[Statement, tuple[Any, Any, Array, list[int]]] = {}

    def attach(self, lane: int, source: Array | None = None, sink: Array | None = None) -> None:
        if source is not None:
            self._source = iter(source)
        if sink is not None:
            self._sink = iter(sink)

    def prepare(self) -> None:
        """Nothing is computed ahead."""

    def run(self) -> None:
        self._execute(self.routine.body)

    def _execute(self, body: tuple[Statement, ...]) -> None:
        for statement in body:
            match statement:
                case Set():
                    self._evaluate(statement)
                case Read():
                    self._values[self.routine.memory.slots(statement.names)] = next(self._source)
                case Write():
                    next(self._sink)[:] = self._values[self.routine.memory.slots(statement.names)]
                case Call():
                    statement.function(self._columns)
                case When():
                    self._execute(statement.body if self._evaluate(statement) else ())
                case Until():
                    self._execute(statement.body)
                    while not self._evaluate(statement):
                        self._execute(statement.body)
                case _:
                    while self._evaluate(statement):
                        self._execute(statement.body)

    def _evaluate(self, statement: Set | Branch) -> bool:
        if statement not in self._kernels:
            memory = self.routine.memory
            if isinstance(statement, Set):
                function, slots = statement.function(memory), memory.slots(statement.values)
            else:
                function, slots = memory.function([statement.condition]), []
            (buffer, call), result = function.buffer(), np.zeros(function.nnz_out(0))
            buffer.set_arg(0, self._values.data)
            buffer.set_res(0, result.data)
            self._kernels[statement] = buffer, call, result, slots
        _, call, result, slots = self._kernels[statement]
        call()
        self._values[slots] = result[: len(slots)]
        return bool(result[0])
