"""Loops across the positions of fields, as LLVM functions.

A vector register holds all lanes of one position, and then those of as many further positions as
fit. The arithmetic is the same for any number of lanes.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence

import numpy as np

from celltruth.compiler import elementary
from celltruth.compiler.fields import padded
from celltruth.compiler.graph import Graph, Node, in_order
from celltruth.compiler.ir import MASK, IRWriter, Operand
from celltruth.compiler.scheduling import SlotFinder, SlotLayout, SlotStore
from celltruth.compiler.staging import Loop, reads_neighbours


class _PositionWriter(ABC):
    """Writes the instructions that compute some nodes at one position, or at a vector of them.

    Args:
        ir: Where the instructions go.
        results: The nodes that will be asked for.
        position: The name of the position, counted from the start of the span.
        lanes: The number of lanes.
        slot_of: Finds the nodes that are in the memory.
    """

    def __init__(
        self, ir: IRWriter, results: Sequence[Node], position: str, lanes: int, slot_of: SlotFinder
    ) -> None:
        self.ir = ir
        self.values: dict[Node, str] = {}
        self._lanes = lanes
        self._slot_of = slot_of
        # These say what each element of a vector register stands for.
        self._element_lanes = [k % lanes for k in range(ir.width)]
        self._element_positions = [k // lanes for k in range(ir.width)]
        # Freezing hides the address from LLVM's slow search for cheaper forms of it.
        offset = ir.value(f"mul i64 {position}, {lanes}")
        self._base = ir.value(f"freeze ptr {ir.address('%memory', offset)}")
        self._nodes = in_order(results, self._is_loaded)
        self._use_counts = Counter(results)
        for node in self._nodes:
            if not self._is_loaded(node):
                self._use_counts.update(node.arguments)

    def address(self, slot: int) -> str:
        """Return the address of this position in the field that starts at a slot."""
        return self.ir.address(self._base, slot * self._lanes)

    def value(self, root: Node) -> str:
        """Return a node's value, after writing whatever it still needs, depth first."""
        pending = [root]
        while pending:
            node = pending[-1]
            if node in self.values:
                pending.pop()
            elif self._is_loaded(node):
                self.values[node] = self._load(node)
            else:
                product = node.fused_product(self._can_fuse)
                operands = node.operands(product)
                missing = [operand for operand in operands if operand not in self.values]
                if missing:
                    pending += reversed(missing)
                else:
                    values = [self.values[operand] for operand in operands]
                    self.values[node] = self._compute(node, values, product)
        return self.values[root]

    def _can_fuse(self, product: Node) -> bool:
        return self._use_counts[product] == 1 and not self._is_loaded(product)

    @abstractmethod
    def _is_loaded(self, node: Node) -> bool: ...

    def _compute(self, node: Node, operands: list[str], product: Node | None) -> str:
        if node.operation in elementary.FUNCTIONS:
            return elementary.FUNCTIONS[node.operation](self.ir, operands[0])
        return self.ir.compute(node, operands, product)

    def _load(self, node: Node) -> str:
        ir = self.ir
        if node.operation == "number":
            return ir.literal(node.value)
        slot = self._slot_of(node)
        if slot is None:
            return self._load_neighbours(node)
        if node.span is not None:
            return ir.load(self.address(slot))
        return ir.load_repeated(ir.address("%memory", slot * self._lanes), self._element_lanes)

    def _load_neighbours(self, move: Node) -> str:
        (argument,) = move.arguments
        slot = self._slot_of(argument)
        assert slot is not None and argument.span is not None and move.span is not None
        return self.ir.load(
            self.address(slot + move.span.start + move.offset - argument.span.start)
        )


def write_loop(loop: Loop, layout: SlotLayout, graph: Graph, slot_of: SlotFinder) -> IRWriter:
    """Return the body of a function that stores fields, with whole vectors of positions at once."""
    ir = _LoadingWriter(layout.vector_width, graph)
    ir.begin_loop()
    writer = _VectorWriter(ir, loop, layout.lanes, slot_of)
    for store in loop.stores:
        writer.store(store)
    ir.end_loop(len(loop.span), step=layout.vector_width // layout.lanes)
    return ir


class _LoadingWriter(IRWriter):
    """A writer that loads its constants from the tables.

    LLVM would copy literal constants to the stack ahead of a loop. That takes longer than a loop
    of two or three rounds itself.
    """

    def __init__(self, width: int, graph: Graph) -> None:
        super().__init__(width)
        self._graph = graph
        self._loaded: dict[int, str] = {}

    def literal(self, operand: Operand, element_type: str = "double") -> str:
        if isinstance(operand, str) or operand == 0 or element_type == "i1":
            return super().literal(operand, element_type)
        entry = np.array([operand], float if element_type == "double" else np.int64).view(float)
        place = self._graph.add_table(f"{element_type} {operand}", entry)
        if place not in self._loaded:
            scalar = self.value(f"load {element_type}, ptr {self.address('%tables', place)}")
            self._loaded[place] = self.splat(scalar, element_type)
        return self._loaded[place]


class _VectorWriter(_PositionWriter):
    """Writes the body of a loop in which the positions do not depend on one another."""

    def __init__(self, ir: IRWriter, loop: Loop, lanes: int, slot_of: SlotFinder) -> None:
        super().__init__(ir, [store.node for store in loop.stores], "%at", lanes, slot_of)
        self._first_position = loop.span.start
        self._masks: dict[range, str] = {}
        self._counter = ir.splat("%at", "i64")
        self._is_active = ir.spread(MASK, self._element_lanes, "i1") if lanes > 1 else MASK
        self._loads = {node.slot: node for node in self._nodes if node.operation == "load"}

    def store(self, store: SlotStore) -> None:
        value = self.value(store.node)
        if store.slot in self._loads:
            self.value(self._loads[store.slot])  # Later instructions may need the old value.
        masked = store.masked and self._lanes > 1
        self.ir.store_lanes(value, self.address(store.slot), masked, self._is_active)

    def _is_loaded(self, node: Node) -> bool:
        if node.operation == "number" or reads_neighbours(node):
            return True
        return self._slot_of(node) is not None

    def _compute(self, node: Node, operands: list[str], product: Node | None) -> str:
        ir = self.ir
        if node.operation == "copy":
            return operands[0]
        if node.operation == "move":
            return self._inside_source(node, operands[0])
        if node.operation == "constants":
            address = ir.address(ir.address("%tables", "%at"), node.slot)
            return ir.load_repeated(address, self._element_positions)
        return super()._compute(node, operands, product)

    def _load_neighbours(self, move: Node) -> str:
        return self._inside_source(move, super()._load_neighbours(move))

    def _inside_source(self, move: Node, value: str) -> str:
        """Return the value at the positions that the move finds in its source, and 0 elsewhere."""
        found = move.found_positions()
        return value if found == move.span else self.ir.select(self._mask(found), value, 0.0)

    def _mask(self, positions: range) -> str:
        """Return the flag that is set for the elements of a vector that are at these positions."""
        ir = self.ir
        if positions not in self._masks:
            first = self._first_position - positions.start
            offsets = ", ".join(f"i64 {first + position}" for position in self._element_positions)
            index = ir.integer_operation("add", self._counter, f"<{offsets}>")
            count = ir.literal(len(positions), "i64")
            self._masks[positions] = ir.value(f"icmp ult {ir.integer_type} {index}, {count}")
        return self._masks[positions]


def write_sweeps(sweeps: list[SlotStore], lanes: int, slot_of: SlotFinder) -> IRWriter:
    """Return the body of a function that makes sweeps of one span and direction, side by side."""
    span, inward = sweeps[0].node.source, sweeps[0].node.offset > 0
    assert span is not None
    half_length = len(span) // 2
    ir = IRWriter(lanes)
    chains = [_Chain(store, half, ir, slot_of) for store in sweeps for half in (0, 1)]
    ir.begin_loop()
    first_line = len(ir.lines)
    from_end = "%at" if inward else ir.value(f"sub i64 {half_length - 1}, %at")
    positions = from_end, ir.value(f"sub i64 {len(span) - 1}, {from_end}")
    carried = [line for chain in chains for line in chain.write_step(positions[chain.half])]
    ir.end_loop(half_length, step=1)
    ir.lines[first_line:first_line] = carried
    return ir


class _Chain:
    """One half of one sweep. Making it loads the values from which it starts."""

    def __init__(self, store: SlotStore, half: int, ir: IRWriter, slot_of: SlotFinder) -> None:
        self.half = half
        self._store = store
        self._ir = ir
        self._slot_of = slot_of
        self._results, initial = store.node.halves[half]
        self._initial = list(map(_StepWriter(ir, initial, "0", ir.width, slot_of).value, initial))

    def write_step(self, position: str) -> list[str]:
        """Write one step, and return the instructions that carry its results to the next."""
        ir = self._ir
        writer = _StepWriter(ir, self._results, position, ir.width, self._slot_of)
        assert self._store.node.source is not None
        stride = len(padded(self._store.node.source))
        values = []
        for index, result in enumerate(self._results):
            values.append(writer.value(result))
            ir.store(values[-1], writer.address(self._store.slot + index * stride))
        return [
            f"{name} = phi {ir.real_type} [{self._initial[node.slot]}, %start], "
            f"[{values[node.slot]}, %loop]"
            for node, name in writer.values.items()
            if node.operation == "before"
        ]


class _StepWriter(_PositionWriter):
    """Writes one step of a sweep. All that does not depend on the step before is in the memory."""

    def _is_loaded(self, node: Node) -> bool:
        return node.operation == "before" or not node.is_sequential

    def _load(self, node: Node) -> str:
        if node.operation == "before":
            return f"{self._base}.before{node.slot}"
        return super()._load(node)
