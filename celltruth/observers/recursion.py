"""Observers whose step is a routine, so that one sample and a whole log run the same machine code."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from celltruth.compiler.expressions import CASADI_LOCK, stack
from celltruth.compiler.machine import Interpreted, Machine, NoMachineCode, compile_routine
from celltruth.compiler.routine import Memory, Read, Routine, Set, Statement, While, Write
from celltruth.core.arrays import Array
from celltruth.core.errors import InputError, warn
from celltruth.core.progress import progress
from celltruth.core.units import number

SAMPLE = ("dt", "current", "voltage", "temperature")
_WORK = 5_000_000  # numbers of memory times rows between returns to Python, where Ctrl-C is noticed


@dataclass(frozen=True, eq=False)
class Recursion:
    """One step of an observer. It holds no numbers of a cell or a tuning, so many observers share its compilation.

    Attributes:
        memory: Has the block ``sample``, laid out as ``SAMPLE``.
        body: What a sample does to the memory.
        reports: The outputs by name, as expressions of the memory after the body.
        constants: The blocks that no step changes.
    """

    memory: Memory
    body: tuple[Statement, ...]
    reports: dict[str, Any]
    constants: tuple[str, ...]

    def __post_init__(self) -> None:
        self.memory.add(report=len(self.reports), rows_left=1)

    @functools.cached_property
    def make_machine(self) -> Callable[[], Machine]:
        m = self.memory
        report = Set(report=stack(self.reports.values()), rows_left=m.rows_left - 1)
        rows = While(m.rows_left > 0, Read("sample"), *self.body, report, Write("report"))
        routine = Routine(m, (rows,), self.constants)
        try:
            return compile_routine(lambda: routine)
        except NoMachineCode as error:
            warn(
                f"Machine code cannot be made here ({error}). Using CasADi's interpreter, which is much slower."
            )
            return functools.partial(Interpreted, routine)

    @property
    def carried(self) -> list[str]:
        """The blocks that make up the observer's state."""
        return [
            name
            for name in self.memory.blocks
            if name not in (*self.constants, "sample", "report", "rows_left")
        ]


class Recursive(ABC):
    """The plug-in contract around a ``Recursion``. Subclasses call ``reset`` once their attributes are set."""

    @abstractmethod
    def recursion(self) -> Recursion:
        """The step. It is asked for often, so cache it by structure."""

    @abstractmethod
    def start(self, soc: float) -> dict[str, Any]:
        """The blocks by name before the first sample, constants included. Those left out are 0."""

    def reset(self, soc: float) -> None:
        """Start again from a guess of the SOC. One outside 0 to 1 counts as the nearest that is possible."""
        self._load(self.start(min(max(number("soc", soc), 0.0), 1.0)))

    def step(
        self,
        dt: float,
        current: float | None,
        voltage: float | None,
        temperature: float | None = None,
    ) -> dict[str, float]:
        """Take a sample ``dt`` s after the last, in A, V and K, and return the estimates. NaN or None is missing."""
        sample = number("dt", dt, low=0), current, voltage, temperature
        try:
            self._sample[0] = sample
        except (TypeError, ValueError):
            raise InputError(
                f"A sample is four single numbers, not {sample!r:.80}. estimate takes a log."
            ) from None
        self._feed(self._sample, self._report)
        return dict(zip(self._names, self._report[0].tolist(), strict=True))

    def run(self, samples: Array) -> dict[str, Array]:
        """What ``step`` returns for each row of ``samples``, as columns."""
        samples = np.ascontiguousarray(samples, dtype=float).reshape(-1, len(SAMPLE))
        reports, chunk = (
            np.empty((len(samples), len(self._names))),
            _WORK // self._machine.routine.memory.size + 1,
        )
        if len(samples) <= chunk:
            self._feed(samples, reports)
        else:
            with progress("Estimating", len(samples)) as advance:
                for row in range(0, len(samples), chunk):
                    self._feed(samples[row : row + chunk], reports[row : row + chunk])
                    advance(row)
        return dict(zip(self._names, reports.T, strict=True))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the estimates."""
        return self._names

    def _load(self, blocks: dict[str, Any]) -> None:
        with CASADI_LOCK:
            recursion = self.recursion()
            self._machine, self._names = recursion.make_machine(), tuple(recursion.reports)
        self._sample, self._report = np.empty((1, len(SAMPLE))), np.empty((1, len(self._names)))
        for name, value in blocks.items():
            self._machine.blocks[name][:, 0] = value
        self._machine.prepare()

    def _feed(self, samples: Array, reports: Array) -> None:
        self._machine.blocks["rows_left"][0] = len(samples)
        self._machine.attach(0, samples, reports)
        self._machine.run()

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
        attributes = {name: value for name, value in vars(self).items() if name != "_machine"}
        return attributes, {
            name: block[:, 0].copy() for name, block in self._machine.blocks.items()
        }

    def __setstate__(self, stored: tuple[dict[str, Any], dict[str, Array]]) -> None:
        vars(self).update(stored[0])
        self._load(stored[1])
