"""A routine as an LLVM module, with the entry points ``prepare`` and ``run``."""

import functools
import hashlib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from celltruth.compiler import elementary
from celltruth.compiler.cache import cached
from celltruth.compiler.graph import Graph
from celltruth.compiler.ir import Writer
from celltruth.compiler.kernel import Module
from celltruth.compiler.routine import Branch, Read, Routine, Set, Statement, Until, When, Write

_ENTRY = "(ptr %memory, ptr %tables, ptr %cursors)"


@dataclass(frozen=True)
class Lowered:
    """The module's text, and what it needs to run.

    Memory is ``slots`` rows of one double for each lane. ``cursors`` holds the address of each lane's next input
    row, then that of its next output row.
    """

    text: str
    slots: int
    tables: NDArray[np.float64]


def lower(routine: Routine, lanes: int, vector: int) -> Lowered:
    """Write ``routine`` for ``lanes`` lanes, on a CPU whose registers hold ``vector`` doubles."""

    def packed() -> bytes:
        lowered, file = _lower(routine, lanes, vector), io.BytesIO()
        np.savez_compressed(
            file, text=np.bytes_(lowered.text), slots=lowered.slots, tables=lowered.tables
        )
        return file.getvalue()

    stored = np.load(io.BytesIO(cached(f"{_own_source()} {lanes} {vector} {routine}", packed)))
    return Lowered(stored["text"].item().decode(), int(stored["slots"]), stored["tables"])


@functools.cache
def _own_source() -> str:
    """A hash of this package, so that no other version of it shares the cache's entries."""
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    ).hexdigest()


def _lower(routine: Routine, lanes: int, vector: int) -> Lowered:
    flow = _Flow(routine, lanes, vector)
    module, everyone = flow.module, flow.w.literal(1, "i1")
    flow.block(routine.body, everyone)
    run = flow.w.define(f"void @run{_ENTRY}")
    flow.w = Writer(lanes)
    flow.call(
        module.kernel([(slot, node) for node, slot in module.hoisted.items()], hoist=False),
        everyone,
    )
    parts = [
        *(
            line
            for width in sorted({lanes, min(lanes, vector), vector})
            for line in Writer(width).declarations()
        ),
        *(elementary.define(name, vector) for name in sorted(module.elementary)),
        *module.functions,
        flow.w.define(f"void @prepare{_ENTRY}"),
        run,
        f'attributes #0 = {{ nounwind noinline "no-stack-arg-probe" "min-legal-vector-width"="{64 * vector}" }}',
    ]
    return Lowered("\n".join(parts), module.slots, flow.graph.tables)


class _Flow:
    """Writes branches and loops. A mask says which lanes a statement applies to."""

    def __init__(self, routine: Routine, lanes: int, vector: int) -> None:
        self.memory, self.lanes = routine.memory, lanes
        self.graph = Graph(set(self.memory.slots(routine.constants)))
        self.module = Module(self.memory.size, lanes, vector)
        self.answer = self.module.reserve()
        self.kernels: dict[
            Statement, list[str]
        ] = {}  # A statement that is used twice is written once.
        self.w = Writer(lanes)

    def block(self, body: tuple[Statement, ...], mask: str) -> None:
        for statement in body:
            if isinstance(statement, Set):
                if statement not in self.kernels:
                    nodes = self.graph.trace(statement.function(self.memory))
                    stores = zip(self.memory.slots(statement.values), nodes, strict=True)
                    self.kernels[statement] = self.module.kernel(stores)
                self.call(self.kernels[statement], mask)
            elif isinstance(statement, Branch):
                self.branch(statement, mask)
            elif isinstance(statement, Read | Write):
                self.stream(statement, mask)
            else:
                raise NotImplementedError("a call to Python")

    def call(self, calls: list[str], mask: str) -> None:
        self.w.lines += [call.replace("%mask", mask) for call in calls]

    def test(self, branch: Branch, mask: str) -> tuple[str, str]:
        """The lanes of ``mask`` in which the condition holds, and whether there are any."""
        w = self.w
        if branch not in self.kernels:
            (node,) = self.graph.trace(self.memory.function([branch.condition]))
            self.kernels[branch] = self.module.kernel([(self.answer, node)])
        self.call(self.kernels[branch], mask)
        holds = w.value(
            f"and {w.flag} {mask}, {w.truth(w.load(w.address('%memory', self.answer * self.lanes)))}"
        )
        return holds, w.value(
            f"icmp ne i{self.lanes} {w.value(f'bitcast {w.flag} {holds} to i{self.lanes}')}, 0"
        )

    def branch(self, branch: Branch, mask: str) -> None:
        w = self.w
        top, body, end = (f"{name}{len(w.lines)}" for name in ("top", "body", "end"))
        w.do(f"br label %{top}\n{top}:")
        if isinstance(branch, Until):
            self.block(branch.body, mask)
            w.do(f"br i1 {self.test(branch, mask)[1]}, label %{end}, label %{top}\n{end}:")
            return
        holds, anywhere = self.test(branch, mask)
        w.do(f"br i1 {anywhere}, label %{body}, label %{end}\n{body}:")
        self.block(branch.body, holds)
        w.do(f"br label %{end if isinstance(branch, When) else top}\n{end}:")

    def stream(self, statement: Read | Write, mask: str) -> None:
        w, slots, reading = self.w, self.memory.slots(statement.names), isinstance(statement, Read)
        for lane in range(self.lanes):
            body, end = f"row{len(w.lines)}", f"end{len(w.lines)}"
            w.do(f"br i1 {w.lane(mask, lane, w.flag)}, label %{body}, label %{end}\n{body}:")
            cursor = w.value(
                f"getelementptr ptr, ptr %cursors, i64 {lane if reading else self.lanes + lane}"
            )
            row = w.value(f"load ptr, ptr {cursor}")
            for index, slot in enumerate(slots):
                outside, inside = (
                    w.address(row, index),
                    w.address("%memory", slot * self.lanes + lane),
                )
                source, target = (outside, inside) if reading else (inside, outside)
                w.do(f"store double {w.value(f'load double, ptr {source}')}, ptr {target}")
            w.do(f"store ptr {w.address(row, len(slots))}, ptr {cursor}\nbr label %{end}\n{end}:")
