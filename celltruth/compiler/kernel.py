"""A kernel's ordered instructions become LLVM functions.

A kernel is cut into short chunks, with one function for each. That way compile time grows only in
proportion to the kernel's size, and stack frames stay small. A value that a later chunk needs is
spilled to a scratch slot, which is used again once that value is dead.
"""

from collections import defaultdict

from celltruth.compiler.elementary import FUNCTIONS
from celltruth.compiler.graph import Graph, Node, Pace, in_order
from celltruth.compiler.ir import MASK, IRWriter
from celltruth.compiler.loops import write_loop, write_sweeps
from celltruth.compiler.reductions import write_reductions
from celltruth.compiler.scheduling import BatchCall, Instruction, Schedule, SlotLayout, SlotStore
from celltruth.compiler.staging import Result, stages_of

# The largest number of instructions in one function.
CHUNK_SIZE = 600
# A condition of at most this many nodes needs no function of its own.
_MAX_IN_LINE = 30


class KernelLibrary:
    """The functions of all the kernels of one routine.

    Attributes:
        layout: The slots that the functions use.
        definitions: The IR of each function.
        elementary_names: The elementary functions that the kernels call.
    """

    def __init__(self, layout: SlotLayout, graph: Graph) -> None:
        self.layout = layout
        self._graph = graph
        self._is_rare = False
        self.definitions: list[str] = []
        self.elementary_names: set[str] = set()
        mask_type = IRWriter(layout.lanes).flag_type
        self._parameters = f"ptr noalias %memory, ptr noalias %tables, {mask_type} {MASK}"

    def add_kernel(
        self, results: list[Result], pace: Pace = Pace.FAST, is_rare: bool = False
    ) -> list[str]:
        """Write a kernel, and return the instructions that call it.

        Args:
            results: What the kernel sets.
            pace: How often it runs. Nodes of a slower pace are loaded instead of computed.
            is_rare: Whether it runs so seldom that a quick compile matters more than quick code.
        """
        self._is_rare = is_rare
        stored: dict[Node, int] = {}

        def slot_of(node: Node) -> int | None:
            if node.operation == "load":
                return node.slot
            if node.pace < pace and node.operation != "number":
                return self.layout.hoist(node)
            return stored.get(node)

        def remember(stores: list[SlotStore]) -> None:
            for store in stores:
                # A scalar that is stored as a field cannot be loaded from there.
                if store.node.span is not None or not store.masked:
                    stored.setdefault(store.node, store.slot)

        calls = []
        for stage in stages_of(results, self.layout, pace):
            if stage.reductions:
                sums = write_reductions(stage.reductions, self.layout.lanes, slot_of)
                calls.append(self._add_function(sums))
                remember(stage.reductions)
            if stage.scalars:
                calls += self._add_scalars(Schedule(stage.scalars, self.layout, slot_of))
                remember(stage.scalars)
            for sweeps in stage.sweeps.values():
                calls.append(self._add_function(write_sweeps(sweeps, self.layout.lanes, slot_of)))
                remember(sweeps)
            for loop in stage.loops.values():
                calls.append(
                    self._add_function(write_loop(loop, self.layout, self._graph, slot_of))
                )
                remember(loop.stores)
        return calls

    def write_in_line(self, ir: IRWriter, store: SlotStore) -> bool:
        """Write a store into the caller's own function if it is short, and return whether it is."""

        def slot_of(node: Node) -> int | None:
            return node.slot if node.operation == "load" else None

        nodes = in_order([store.node], lambda node: False)
        if len(nodes) > _MAX_IN_LINE or any(n.span or n.operation in FUNCTIONS for n in nodes):
            return False
        schedule = Schedule([store], self.layout, slot_of)
        _write_chunk(ir, schedule, schedule.instructions)
        return True

    def _add_scalars(self, schedule: Schedule) -> list[str]:
        chunks = _split(schedule.instructions)
        _assign_spill_slots(schedule, chunks, self.layout)
        calls = []
        for chunk in chunks:
            if any(not isinstance(instruction, BatchCall) for instruction in chunk):
                body = IRWriter(self.layout.lanes)
                _write_chunk(body, schedule, chunk)
                calls.append(self._add_function(body))
            if chunk and isinstance(chunk[-1], BatchCall):
                calls.append(self._batch_call(chunk[-1]))
        return calls

    def _add_function(self, body: IRWriter) -> str:
        """Define a function, and return the instruction that calls it."""
        signature = f"void @part{len(self.definitions)}({self._parameters})"
        self.definitions.append(body.definition(f"internal {signature}", not self._is_rare))
        return f"call {signature}"

    def _batch_call(self, batch: BatchCall) -> str:
        """Return the instruction that calls an elementary function, which counts in doubles."""
        self.elementary_names.add(batch.name)
        in_slots = (batch.source, batch.target, batch.count)
        arguments = ", ".join(f"i64 {slots * self.layout.lanes}" for slots in in_slots)
        return f"call void @each_{batch.name}(ptr %memory, {arguments})"


def _split(instructions: list[Instruction]) -> list[list[Instruction]]:
    """Cut instructions into chunks. A batch ends its chunk, since it is called between two."""
    chunks: list[list[Instruction]] = [[]]
    for instruction in instructions:
        chunks[-1].append(instruction)
        if isinstance(instruction, BatchCall) or len(chunks[-1]) == CHUNK_SIZE:
            chunks.append([])
    return chunks


def _assign_spill_slots(
    schedule: Schedule, chunks: list[list[Instruction]], layout: SlotLayout
) -> None:
    """Give a slot to each value that outlives its chunk, by a linear scan over the chunks."""
    last_chunks: dict[Node, int] = {}
    for index, chunk in enumerate(chunks):
        for instruction in chunk:
            for operand in schedule.operands(instruction):
                last_chunks[operand] = index

    free_slots: list[int] = []
    freed_after = defaultdict(list)
    for index, chunk in enumerate(chunks):
        for instruction in chunk:
            if isinstance(instruction, Node) and last_chunks[instruction] > index:
                slot = free_slots.pop() if free_slots else layout.reserve()
                schedule.slots[instruction] = slot
                freed_after[last_chunks[instruction]].append(slot)
        free_slots += freed_after[index]


def _write_chunk(ir: IRWriter, schedule: Schedule, chunk: list[Instruction]) -> None:
    computed: dict[Node, str] = {}

    def fetch(node: Node) -> str:
        if node.operation == "number":
            return ir.literal(node.value)
        return computed.get(node) or ir.load(ir.slot_address(schedule.slots[node]))

    for instruction in chunk:
        operands = [fetch(operand) for operand in schedule.operands(instruction)]
        if isinstance(instruction, Node):
            value = ir.compute(instruction, operands, schedule.fused_product(instruction))
            computed[instruction] = value
            if instruction in schedule.slots:
                ir.store(value, ir.slot_address(schedule.slots[instruction]))
        elif isinstance(instruction, SlotStore):
            # A single lane needs no mask, since its kernels are called only while it is active.
            masked = instruction.masked and ir.width > 1
            ir.store_lanes(operands[0], ir.slot_address(instruction.slot), masked)
