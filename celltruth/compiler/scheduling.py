"""The nodes of one kernel are put in the order in which they are computed.

A *kernel* is the code without branches for one assignment or condition. Scheduling also does this:

- It batches the calls of an elementary function that do not depend on one another.
- It fuses a product that is used only once with the sum that uses it.
- It delays a store until the last use of what the slot held before.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from celltruth.compiler import elementary
from celltruth.compiler.fields import FRAME, Span, slot_count
from celltruth.compiler.graph import Node, in_order


@dataclass(eq=False)
class SlotLayout:
    """The slots of a machine's memory: first the routine's blocks, and then scratch slots.

    Attributes:
        size: The number of slots so far.
        lanes: The number of doubles in a slot.
        vector_width: The number of doubles in one of the CPU's vector registers.
        has_fields: Whether any block holds a field.
        hoisted: The slot of each node that is computed ahead of the run.
    """

    size: int
    lanes: int
    vector_width: int
    has_fields: bool
    hoisted: dict[Node, int] = field(default_factory=dict)
    _free: dict[int, list[int]] = field(default_factory=dict)  # First slots, by their number.

    def reserve(self, count: int = 1) -> int:
        """Add scratch slots, and return the first of them."""
        self.size += count
        return self.size - count

    def reserve_for(self, span: Span) -> int:
        """Add the slots for a scalar or a field, and return the first of them."""
        if span is not None:
            self.size += -self.size % FRAME
        return self.reserve(slot_count(span))

    def borrow(self, span: Span) -> int:
        """Return the first of some slots for a scalar or a field, until ``give_back``."""
        free = self._free.get(slot_count(span))
        return free.pop() if free else self.reserve_for(span)

    def give_back(self, slot: int, span: Span) -> None:
        self._free.setdefault(slot_count(span), []).append(slot)

    def hoist(self, node: Node) -> int:
        """Have a node computed ahead of the run, and return its slot."""
        if node not in self.hoisted:
            self.hoisted[node] = self.reserve_for(node.span)
        return self.hoisted[node]

    def padded(self, count: int) -> int:
        """Round a number of slots up, so that they fill whole vector registers."""
        slots_in_register = max(self.vector_width // self.lanes, 1)
        return math.ceil(count / slots_in_register) * slots_in_register


@dataclass(frozen=True, eq=False)
class SlotStore:
    """Write a node's value to a slot. A ``masked`` store leaves the inactive lanes as they are."""

    slot: int
    node: Node
    masked: bool


@dataclass(frozen=True, eq=False)
class BatchCall:
    """Apply an elementary function to ``count`` slots from ``source`` on, into ``target`` on."""

    name: str
    source: int
    target: int
    count: int


Instruction: TypeAlias = Node | SlotStore | BatchCall
# Gives the slot from which a node can be loaded, or None if it must be computed.
SlotFinder: TypeAlias = Callable[[Node], int | None]


class Schedule:
    """The instructions that carry out some stores, in order.

    Attributes:
        instructions: Each comes after those whose results it needs.
        slots: The slot of each node whose value can be loaded from the memory.
    """

    def __init__(self, stores: list[SlotStore], layout: SlotLayout, slot_of: SlotFinder) -> None:
        self.instructions: list[Instruction] = []
        self.slots: dict[Node, int] = {}
        self._layout = layout
        self._use_counts = Counter(store.node for store in stores)
        self._scheduled: set[Node] = set()

        nodes = in_order([store.node for store in stores], lambda node: slot_of(node) is not None)
        for node in nodes:
            slot = slot_of(node)
            if slot is None:
                self._use_counts.update(node.arguments)
            else:
                self.slots[node] = slot
        for name, calls in self._batches(nodes):
            self._schedule_batch(name, calls)
        for store in stores:
            self._schedule_store(store)
        self._delay_early_stores()

    def fused_product(self, node: Node) -> Node | None:
        """Return the product that a sum absorbs into one multiply-add, if there is one."""
        return node.fused_product(
            lambda term: self._use_counts[term] == 1 and term not in self.slots
        )

    def operands(self, instruction: Instruction) -> tuple[Node, ...]:
        """Return the nodes that an instruction reads."""
        if isinstance(instruction, Node):
            return instruction.operands(self.fused_product(instruction))
        if isinstance(instruction, SlotStore):
            return (instruction.node,)
        return ()

    def _batches(self, nodes: list[Node]) -> list[tuple[str, list[Node]]]:
        """Group the calls of elementary functions by their depth and their name.

        A node's depth is the length of the longest chain of such calls that leads to it. So calls
        of equal depth cannot depend on one another.
        """
        depths: dict[Node, int] = {}
        batches = defaultdict(list)
        for node in nodes:
            if node in self.slots or not node.arguments:
                depths[node] = 0
                continue
            depths[node] = max([depths[argument] for argument in node.arguments])
            if node.operation in elementary.FUNCTIONS:
                depths[node] += 1
                batches[depths[node], node.operation].append(node)
        return [(name, calls) for (_, name), calls in sorted(batches.items())]

    def _schedule_batch(self, name: str, calls: list[Node]) -> None:
        """Store the arguments of the calls side by side, and apply the function to all of them."""
        count = self._layout.padded(len(calls))
        source = self._layout.reserve(count)
        target = self._layout.reserve(count)
        for index, call in enumerate(calls):
            self._schedule_store(SlotStore(source + index, call.arguments[0], masked=False))
            self.slots[call] = target + index
        self.instructions.append(BatchCall(name, source, target, count))

    def _schedule_store(self, store: SlotStore) -> None:
        """Append whatever a store still needs, depth first, and then the store itself."""
        pending = [store.node]
        while pending:
            node = pending[-1]
            is_available = (
                node in self._scheduled or node in self.slots or node.operation == "number"
            )
            if not is_available:
                missing = [each for each in self.operands(node) if each not in self._scheduled]
                if missing:
                    pending += reversed(missing)
                    continue
                self.instructions.append(node)
            self._scheduled.add(pending.pop())
        self.instructions.append(store)

    def _delay_early_stores(self) -> None:
        """Keep a store from overwriting a value that a later instruction still reads.

        The new value waits in a scratch slot, and is copied to its own after the last such read.
        """
        last_reads = self._last_reads()
        delayed = defaultdict(list)
        reordered: list[Instruction] = []
        for position, instruction in enumerate(self.instructions):
            if (
                isinstance(instruction, SlotStore)
                and last_reads.get(instruction.slot, -1) > position
            ):
                scratch = Node("load", slot=self._layout.reserve())
                self.slots[scratch] = scratch.slot
                reordered.append(SlotStore(scratch.slot, instruction.node, masked=False))
                copy = SlotStore(instruction.slot, scratch, instruction.masked)
                delayed[last_reads[instruction.slot]].append(copy)
            else:
                reordered.append(instruction)
            reordered += delayed.get(position, ())
        self.instructions = reordered

    def _last_reads(self) -> dict[int, int]:
        """Return the position of the last instruction that reads each slot of the blocks."""
        last_reads = {}
        for position, instruction in enumerate(self.instructions):
            for operand in self.operands(instruction):
                if operand.operation == "load":
                    last_reads[operand.slot] = position
        return last_reads
