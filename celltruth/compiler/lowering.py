"""The fourth pass: a whole routine becomes an LLVM module, with branches and loops around kernels.

The module has two entry points. ``prepare`` computes the hoisted values, and ``run`` runs the
routine. Both take the same three addresses:

- ``memory`` holds the slots. Each slot has one double for each lane.
- ``tables`` holds the entries of the routine's tables.
- ``cursors`` holds the address of each lane's next input row, and then of its next output row.

Lanes take their own ways by predication. A *mask* says in which lanes a statement takes effect,
and a body is skipped only if its mask is empty.
"""

import functools
import hashlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import casadi as ca
import numpy as np

from celltruth.compiler import elementary
from celltruth.compiler.cache import cached
from celltruth.compiler.graph import Graph
from celltruth.compiler.ir import IRWriter
from celltruth.compiler.kernel import MASK, KernelLibrary
from celltruth.compiler.routine import Branch, Read, Routine, Set, Statement, Until, When, Write
from celltruth.compiler.scheduling import SlotLayout
from celltruth.core.arrays import Array

_ENTRY_PARAMETERS = "(ptr %memory, ptr %tables, ptr %cursors)"
_BITS_IN_DOUBLE = 64

# The function that each assignment or condition of a routine computes.
_Functions: TypeAlias = dict[Set | Branch, ca.Function]


@dataclass(frozen=True)
class Lowered:
    """A routine as an LLVM module.

    Attributes:
        text: The module, in LLVM's intermediate representation (IR).
        slots: The number of slots that its memory needs, with the scratch slots.
        tables: The entries of its tables.
    """

    text: str
    slots: int
    tables: Array

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        np.savez_compressed(file, text=np.bytes_(self.text), slots=self.slots, tables=self.tables)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        stored = np.load(io.BytesIO(data))
        return cls(stored["text"].item().decode(), int(stored["slots"]), stored["tables"])


def lower(routine: Routine, lanes: int, vector_width: int) -> Lowered:
    """Return a routine's module, from the cache if it is there.

    Args:
        routine: What to compile.
        lanes: The number of runs that the code makes side by side.
        vector_width: The number of doubles in one of the CPU's vector registers.
    """
    functions: _Functions = {}
    for statement in _computing_statements(routine.body):
        if statement not in functions:
            functions[statement] = statement.function(routine.memory)

    target = f"{_source_hash()} {ca.__version__} {lanes} {vector_width}"
    source = f"{routine.memory.slices} {routine.constants} {_serialised(routine.body, functions)}"
    stored = cached(
        f"{target} {source}",
        lambda: _ModuleWriter(routine, functions, lanes, vector_width).write().to_bytes(),
    )
    return Lowered.from_bytes(stored)


def _computing_statements(body: tuple[Statement, ...]) -> Iterator[Set | Branch]:
    """Yield the assignments and branches of a body, at every depth."""
    for statement in body:
        if isinstance(statement, Set | Branch):
            yield statement
        if isinstance(statement, Branch):
            yield from _computing_statements(statement.body)


def _serialised(body: tuple[Statement, ...], functions: _Functions) -> str:
    """Return a text that holds everything in a body that its code depends on."""
    words = []
    for statement in body:
        words.append(type(statement).__name__)
        if isinstance(statement, Set):
            words += [*statement.values, functions[statement].serialize()]
        elif isinstance(statement, Branch):
            words += [functions[statement].serialize(), _serialised(statement.body, functions)]
        elif isinstance(statement, Read | Write):
            words += statement.names
    return f"({' '.join(words)})"


@functools.cache
def _source_hash() -> str:
    """Return a hash of this package, so that no other version of it shares the cache's entries."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class _ModuleWriter:
    """Writes the module of one routine."""

    def __init__(
        self, routine: Routine, functions: _Functions, lanes: int, vector_width: int
    ) -> None:
        self.routine = routine
        self.functions = functions
        self.graph = Graph(set(routine.memory.slots(routine.constants)))
        self.layout = SlotLayout(routine.memory.size, lanes, vector_width)
        self.kernels = KernelLibrary(self.layout)
        self.condition_slot = self.layout.reserve()
        # A statement that is used twice has its kernel written once.
        self.kernel_calls: dict[Set | Branch, list[str]] = {}
        self.ir = IRWriter(lanes)  # This collects the body of ``run``.

    def write(self) -> Lowered:
        self._body(self.routine.body, self.ir.all_lanes())
        run = self.ir.definition(f"void @run{_ENTRY_PARAMETERS}")
        # Only after the body is it known what has been hoisted.
        prepare = self._prepare()

        vector_width = self.layout.vector_width
        parts = []
        for width in sorted({self.layout.lanes, vector_width}):
            parts += IRWriter(width).declarations()
        for name in sorted(self.kernels.elementary_names):
            parts.append(elementary.definition(name, vector_width))
        parts += [*self.kernels.definitions, prepare, run, _attributes(vector_width)]
        return Lowered("\n".join(parts), self.layout.size, self.graph.tables)

    def _prepare(self) -> str:
        """Return the IR of the entry point that computes the hoisted values."""
        results = [(slot, node) for node, slot in self.layout.hoisted.items()]
        ir = IRWriter(self.layout.lanes)
        for call in self.kernels.add_kernel(results, hoist=False):
            ir.emit(call.replace(MASK, ir.all_lanes()))
        return ir.definition(f"void @prepare{_ENTRY_PARAMETERS}")

    def _body(self, body: tuple[Statement, ...], mask: str) -> None:
        for statement in body:
            if isinstance(statement, Set):
                self._call_kernel(statement, self.routine.memory.slots(statement.values), mask)
            elif isinstance(statement, Branch):
                self._branch(statement, mask)
            elif isinstance(statement, Read | Write):
                for lane in range(self.layout.lanes):
                    self._copy_row(statement, lane, mask)
            else:
                raise NotImplementedError("a call to Python")

    def _call_kernel(self, statement: Set | Branch, slots: list[int], mask: str) -> None:
        """Compute a statement's values or its condition, and store the results in ``slots``."""
        if statement not in self.kernel_calls:
            nodes = self.graph.trace(self.functions[statement])
            self.kernel_calls[statement] = self.kernels.add_kernel(zip(slots, nodes, strict=True))
        for call in self.kernel_calls[statement]:
            self.ir.emit(call.replace(MASK, mask))

    def _narrowed(self, mask: str, branch: Branch) -> str:
        """Return the mask of those lanes of ``mask`` in which a branch's condition holds."""
        ir = self.ir
        self._call_kernel(branch, [self.condition_slot], mask)
        holds = ir.is_true(ir.load(ir.slot_address(self.condition_slot)))
        return ir.value(f"and {ir.flag_type} {mask}, {holds}")

    def _branch(self, branch: Branch, mask: str) -> None:
        ir = self.ir
        top, body, end = map(ir.new_label, ("top", "body", "end"))
        ir.emit(f"br label %{top}\n{top}:")
        if isinstance(branch, Until):
            self._body(branch.body, mask)
            is_done = ir.any_lane(self._narrowed(mask, branch))
            ir.emit(f"br i1 {is_done}, label %{end}, label %{top}\n{end}:")
            return
        body_mask = self._narrowed(mask, branch)
        is_needed = ir.any_lane(body_mask)
        ir.emit(f"br i1 {is_needed}, label %{body}, label %{end}\n{body}:")
        self._body(branch.body, body_mask)
        after_body = end if isinstance(branch, When) else top
        ir.emit(f"br label %{after_body}\n{end}:")

    def _copy_row(self, statement: Read | Write, lane: int, mask: str) -> None:
        """If a lane is active, copy a row between its blocks and its stream, and move on a row."""
        ir = self.ir
        lanes = self.layout.lanes
        is_read = isinstance(statement, Read)
        body, end = map(ir.new_label, ("row", "end"))
        is_active = ir.lane(mask, lane, ir.flag_type)
        ir.emit(f"br i1 {is_active}, label %{body}, label %{end}\n{body}:")

        cursor_index = lane if is_read else lanes + lane
        cursor = ir.value(f"getelementptr ptr, ptr %cursors, i64 {cursor_index}")
        row = ir.value(f"load ptr, ptr {cursor}")
        slots = self.routine.memory.slots(statement.names)
        for column, slot in enumerate(slots):
            in_row = ir.address(row, column)
            in_memory = ir.address("%memory", slot * lanes + lane)
            source, target = (in_row, in_memory) if is_read else (in_memory, in_row)
            ir.emit(f"store double {ir.load_scalar(source)}, ptr {target}")

        next_row = ir.address(row, len(slots))
        ir.emit(f"store ptr {next_row}, ptr {cursor}\nbr label %{end}\n{end}:")


def _attributes(vector_width: int) -> str:
    """Return the attributes of every function. They forbid inlining and allow full vectors."""
    vector_bits = f'"min-legal-vector-width"="{_BITS_IN_DOUBLE * vector_width}"'
    return f'attributes #0 = {{ nounwind noinline "no-stack-arg-probe" {vector_bits} }}'
