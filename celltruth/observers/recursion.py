"""The base of the built-in observers, whose step is compiled.

Such an observer does not compute its step in Python. It writes the step once, as statements on
CasADi expressions. One sample, a whole log and the exported C then run the same statements.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeGuard, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from celltruth.compiler.expressions import CASADI_LOCK, stack
from celltruth.compiler.machine import Interpreted, Machine, NoMachineCode, compile_routine
from celltruth.compiler.routine import Memory, Read, Routine, Set, Shape, Statement, While, Write
from celltruth.core.arrays import Array, IntArray
from celltruth.core.errors import InputError, warn
from celltruth.core.progress import progress
from celltruth.core.units import number
from celltruth.data.log import Log
from celltruth.observers import doubts
from celltruth.observers.stepping import SAMPLE, samples_of, stepped_columns

# The numbers in the blocks of a memory, by the name of the block.
BlockValues: TypeAlias = dict[str, ArrayLike]

# Machine code returns to Python, where Ctrl-C is noticed, when rows times memory size reach this.
_WORK_PER_CHUNK = 5_000_000

Value = TypeVar("Value")


@dataclass(frozen=True)
class ByStructure(Generic[Value]):
    """A cache key that carries a value. Values of equal structure share one compiled step."""

    structure: Hashable
    value: Value = field(compare=False)


class MemoryPlan:
    """The memory of a step that is being written. Each part declares the blocks that it owns.

    Attributes:
        sample: The present sample as it was given, in the order of ``SAMPLE``.
    """

    def __init__(self) -> None:
        self.memory = Memory()
        self.constants: list[str] = []
        self.sample = self.variable("sample", len(SAMPLE))

    def variable(self, name: str, size: int | Shape = 1) -> ca.SX:
        """Declare a block that is carried from one sample to the next, and return its symbol."""
        self.memory.add(**{name: size})
        return self.memory.blocks[name]

    def constant(self, name: str, size: int | Shape = 1) -> ca.SX:
        """Declare a block that no sample changes, and return its symbol."""
        self.constants.append(name)
        return self.variable(name, size)


class Recursion:
    """One step of an observer.

    It holds no numbers of a cell or of a tuning, so that many observers share its compilation.

    Attributes:
        body: What a sample does to the memory.
        reports: The outputs by name, as expressions of the memory after the body.
        constants: The names of the blocks that no step changes.
        carried: The names of the other blocks, which make up the observer's state.
    """

    def __init__(self, plan: MemoryPlan, body: list[Statement], reports: dict[str, ca.SX]) -> None:
        self.memory = plan.memory
        self.body = tuple(body)
        self.reports = reports
        self.constants = tuple(plan.constants)
        self.carried = [name for name in plan.memory.blocks if name not in self.constants]
        plan.variable("report", len(reports))
        self._rows_left = plan.variable("rows_left")

    @functools.cached_property
    def routine(self) -> Routine:
        """The routine that runs the step for ``rows_left`` rows."""
        report = Set(report=stack(self.reports.values()), rows_left=self._rows_left - 1)
        loop = While(self._rows_left > 0, Read("sample"), *self.body, report, Write("report"))
        return Routine(self.memory, (loop,), self.constants)

    @functools.cached_property
    def make_machine(self) -> Callable[[], Machine]:
        """A function that returns a new machine with the routine's machine code."""
        return compile_routine(lambda: self.routine)

    @functools.cached_property
    def indices(self) -> dict[str, IntArray]:
        """Where the numbers of each block lie within it."""
        return {name: self.memory.indices(name) for name in self.memory.blocks}


class CompiledObserver(ABC):
    """An observer that runs a ``Recursion``. A subclass calls ``reset`` when it is complete."""

    @abstractmethod
    def recursion(self, flat: bool = False) -> Recursion:
        """Return the step. Every reset asks for it, so cache it by its structure.

        A ``flat`` step holds no fields, so it can be interpreted, or written in C.
        """

    @abstractmethod
    def start(self, soc: float) -> BlockValues:
        """Return the observer's memory before the first sample, for a guess of the SOC.

        The blocks' names are private. Those left out hold 0.
        """

    def reset(self, soc: float) -> None:
        """Start again.

        Args:
            soc: The guess of the state of charge (SOC). One outside 0 to 1 counts as the nearest
                that is possible.

        Raises:
            InputError: ``soc`` is not a finite number.
        """
        self._load(self.start(possible_soc(soc)))

    def step(
        self,
        dt: float,
        current: float | None,
        voltage: float | None,
        temperature: float | None = None,
    ) -> dict[str, float]:
        """Take one sample, and return the estimates by name. NaN or None means missing.

        Args:
            dt: The time since the sample before, in s. It is 0 for the first sample.
            current: The mean current during that time, in A, positive on discharge.
            voltage: The terminal voltage, in V.
            temperature: The cell's temperature, in K.

        Raises:
            InputError: ``dt`` is negative or not finite, or an argument is not a single number.
        """
        sample = number("dt", dt, low=0), current, voltage, temperature
        try:
            self._sample[0] = sample
        except (TypeError, ValueError):
            raise InputError(
                f"A sample is four single numbers, not {sample!r:.80}. estimate takes a log."
            ) from None
        # This runs the compiled form of ``self.recursion()``. For a Kalman filter, the place to
        # read on is ``write_step`` in ``filter_step.py``.
        self._feed(self._sample, self._report)
        return dict(zip(self._names, self._report[0].tolist(), strict=True))

    def run_log(self, log: Log) -> dict[str, Array]:
        """Take every row of a log, and return the estimates as columns.

        The result is that of calling ``step`` for each row, with ``dt=0`` for the first. The
        warnings are those of ``estimate``.

        Args:
            log: The measurements. Without a temperature of the cell, the ambient temperature
                stands in, or else 25 °C.
        """
        doubts.warn_about_log(self, log)
        if has_compiled_step(self):
            return self.run(samples_of(log))
        columns = stepped_columns(self, log)
        doubts.warn_about_estimates(columns)
        return columns

    def run(self, samples: Array) -> dict[str, Array]:
        """Take many samples, and return the estimates as columns.

        Args:
            samples: One row for each sample, with the four arguments of ``step``.
        """
        samples = np.ascontiguousarray(samples, dtype=float).reshape(-1, len(SAMPLE))
        reports = np.empty((len(samples), len(self._names)))
        chunk_rows = _WORK_PER_CHUNK // self._machine.memory.size + 1
        if len(samples) <= chunk_rows:
            self._feed(samples, reports)
        else:
            with progress("Estimating", len(samples)) as advance:
                for first_row in range(0, len(samples), chunk_rows):
                    rows = slice(first_row, first_row + chunk_rows)
                    self._feed(samples[rows], reports[rows])
                    advance(first_row)
        columns = dict(zip(self._names, reports.T, strict=True))
        doubts.warn_about_estimates(columns)
        return columns

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the estimates."""
        return self._names

    def _load(self, blocks: Mapping[str, ArrayLike]) -> None:
        with CASADI_LOCK:
            recursion = self.recursion()
            try:
                self._machine = recursion.make_machine()
            except NoMachineCode as error:
                warn(
                    f"Machine code cannot be made here ({error}). "
                    "Using CasADi's interpreter, which is much slower."
                )
                recursion = self.recursion(flat=True)
                self._machine = Interpreted(recursion.routine)
        self._indices = recursion.indices
        self._names = tuple(recursion.reports)
        self._sample = np.empty((1, len(SAMPLE)))
        self._report = np.empty((1, len(self._names)))
        for name, value in blocks.items():
            self._machine.blocks[name][self._indices[name], 0] = value
        self._machine.prepare()

    def _block(self, name: str) -> Array:
        """Return the present numbers of a block."""
        return self._machine.blocks[name][self._indices[name], 0]

    def _feed(self, samples: Array, reports: Array) -> None:
        self._machine.blocks["rows_left"][0] = len(samples)
        self._machine.attach(0, samples, reports)
        self._machine.run()

    def __getstate__(self) -> tuple[dict[str, object], dict[str, Array]]:
        attributes = {name: value for name, value in vars(self).items() if name != "_machine"}
        blocks = {name: self._block(name) for name in self._machine.blocks}
        return attributes, blocks

    def __setstate__(self, stored: tuple[dict[str, object], dict[str, Array]]) -> None:
        attributes, blocks = stored
        vars(self).update(attributes)
        self._load(blocks)


def has_compiled_step(observer: object) -> TypeGuard[CompiledObserver]:
    """Return whether this is a built-in observer whose ``step`` no subclass has replaced."""
    return isinstance(observer, CompiledObserver) and type(observer).step is CompiledObserver.step


def possible_soc(soc: float) -> float:
    """Return the nearest SOC from 0 to 1."""
    return min(max(number("soc", soc), 0.0), 1.0)
