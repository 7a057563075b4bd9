"""The second pass: the nodes of one kernel are put in the order in which they are computed.

A *kernel* is the code without branches for one assignment or condition. Scheduling also does this:

- It hoists the nodes that cannot change during a run. They are computed once, ahead of the run.
- It batches the calls of an elementary function that do not depend on one another.
- It fuses a product that is used only once with the sum that uses it.
- It delays a store until the last use of what the slot held before.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import TypeAlias

from celltruth.compiler import elementary
from celltruth.compiler.graph import Node


@dataclass(eq=False)
class SlotLayout:
    """The slots of a machine's memory: first the routine's blocks, and then scratch slots.

    Attributes:
        size: The number of slots so far.
        lanes: The number of doubles in a slot.
        vector_width: The number of doubles in one of the CPU's vector registers.
        hoisted: The slot of each node that is computed ahead of the run.
    """

    size: int
    lanes: int
    vector_width: int
    hoisted: dict[Node, int] = field(default_factory=dict)

    def reserve(self, count: int = 1) -> int:
        """Add scratch slots, and return the first of them."""
        self.size += count
        return self.size - count

    def hoist(self, node: Node) -> int:
        """Have a node computed ahead of the run, and return its slot."""
        if node not in self.hoisted:
            self.hoisted[node] = self.reserve()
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


class Schedule:
    """The instructions that carry out some stores, in order.

    Attributes:
        instructions: Each comes after those whose results it needs.
        slots: The slot of each node whose value can be loaded from the memory.
    """

    def __init__(self, stores: list[SlotStore], layout: SlotLayout, hoist: bool) -> None:
        self.instructions: list[Instruction] = []
        self.slots: dict[Node, int] = {}
        self._layout = layout
        self._use_counts = Counter(store.node for store in stores)
        self._scheduled: set[Node] = set()

        nodes = self._reachable([store.node for store in stores], hoist)
        for name, calls in self._batches(nodes):
            self._schedule_batch(name, calls)
        for store in stores:
            self._schedule_store(store)
        self._delay_early_stores()

    def fused_product(self, node: Node) -> Node | None:
        """Return the product that a sum absorbs into one multiply-add, if there is one."""
        if node.operation in ("add", "sub"):
            for term in reversed(node.arguments):
                if (
                    term.operation == "mul"
                    and self._use_counts[term] == 1
                    and term not in self.slots
                ):
                    return term
        return None

    def operands(self, instruction: Instruction) -> tuple[Node, ...]:
        """Return the nodes that an instruction reads. A fused product gives way to its factors."""
        if isinstance(instruction, Node):
            product = self.fused_product(instruction)
            if product is None:
                return instruction.arguments
            first, second = instruction.arguments
            if product is second:
                return first, *product.arguments
            return *product.arguments, second
        if isinstance(instruction, SlotStore):
            return (instruction.node,)
        return ()

    def _reachable(self, results: list[Node], hoist: bool) -> list[Node]:
        """Return the nodes that the results need, each after its arguments, and count their uses.

        The search ends at the nodes that are loaded from the memory, and notes their slots. It
        keeps its own stack, since graphs are deeper than Python lets a recursion go.
        """
        visited: dict[Node, None] = {}
        pending = results[::-1]
        while pending:
            node = pending[-1]
            if node.operation == "load":
                self.slots[node] = node.slot
            elif hoist and node.fixed and node.operation != "number":
                self.slots[node] = self._layout.hoist(node)
            arguments = () if node in self.slots else node.arguments
            unvisited = [argument for argument in arguments if argument not in visited]
            if unvisited:
                pending += unvisited
                continue
            pending.pop()
            if node not in visited:
                visited[node] = None
                self._use_counts.update(arguments)
        return list(visited)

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
