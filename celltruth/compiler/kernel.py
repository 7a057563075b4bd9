"""The third pass: a kernel's ordered instructions become LLVM functions.

A kernel is cut into short chunks, with one function for each. That way compile time grows only in
proportion to the kernel's size, and stack frames stay small. A value that a later chunk needs is
spilled to a scratch slot, which is used again once that value is dead.
"""

from collections import defaultdict
from collections.abc import Iterable

from celltruth.compiler.graph import Node
from celltruth.compiler.ir import IRWriter
from celltruth.compiler.scheduling import BatchCall, Instruction, Schedule, SlotLayout, SlotStore

# The largest number of instructions in one function.
CHUNK_SIZE = 600
# The parameter that says which lanes are active. A caller puts its own mask in its place.
MASK = "%mask"


class KernelLibrary:
    """The functions of all the kernels of one routine.

    Attributes:
        layout: The slots that the functions use.
        definitions: The IR of each function.
        elementary_names: The elementary functions that the kernels call.
    """

    def __init__(self, layout: SlotLayout) -> None:
        self.layout = layout
        self.definitions: list[str] = []
        self.elementary_names: set[str] = set()
        mask_type = IRWriter(layout.lanes).flag_type
        self._parameters = f"ptr noalias %memory, ptr noalias %tables, {mask_type} {MASK}"

    def add_kernel(self, results: Iterable[tuple[int, Node]], *, hoist: bool = True) -> list[str]:
        """Write a kernel, and return the instructions that call it.

        Args:
            results: Each slot that the kernel sets, and the node for its new value.
            hoist: Whether the nodes that are fixed during a run are loaded instead of computed.
        """
        stores = [SlotStore(slot, node, masked=True) for slot, node in results]
        schedule = Schedule(stores, self.layout, hoist)
        chunks = _split(schedule.instructions)
        _assign_spill_slots(schedule, chunks, self.layout)
        calls = []
        for chunk in chunks:
            calls.append(self._add_function(_write_chunk(schedule, chunk, self.layout.lanes)))
            if chunk and isinstance(chunk[-1], BatchCall):
                calls.append(self._batch_call(chunk[-1]))
        return calls

    def _add_function(self, body: IRWriter) -> str:
        """Define a function, and return the instruction that calls it."""
        signature = f"void @part{len(self.definitions)}({self._parameters})"
        self.definitions.append(body.definition(f"internal {signature}"))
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


def _write_chunk(schedule: Schedule, chunk: list[Instruction], lanes: int) -> IRWriter:
    """Return the body of a chunk's function."""
    ir = IRWriter(lanes)
    computed: dict[Node, str] = {}

    def fetch(node: Node) -> str:
        if node.operation == "number":
            return ir.literal(node.value)
        return computed.get(node) or ir.load(ir.slot_address(schedule.slots[node]))

    for instruction in chunk:
        operands = [fetch(operand) for operand in schedule.operands(instruction)]
        if isinstance(instruction, Node):
            value = _compute(ir, instruction, operands, schedule.fused_product(instruction))
            computed[instruction] = value
            if instruction in schedule.slots:
                ir.store(value, ir.slot_address(schedule.slots[instruction]))
        elif isinstance(instruction, SlotStore):
            _store(ir, instruction, operands[0])
    return ir


def _store(ir: IRWriter, store: SlotStore, value: str) -> None:
    address = ir.slot_address(store.slot)
    # A single lane needs no mask, since its kernels are called only while it is active.
    if store.masked and ir.width > 1:
        value = ir.select(MASK, value, ir.load(address))
    ir.store(value, address)


def _compute(ir: IRWriter, node: Node, operands: list[str], fused_product: Node | None) -> str:
    if node.operation == "entry":
        return _gather(ir, node, operands[0])
    if fused_product is None:
        return ir.operation(node.operation, *operands)
    if fused_product is node.arguments[1]:
        term, a, b = operands
        if node.operation == "sub":
            a = ir.operation("neg", a)
    else:
        a, b, term = operands
        if node.operation == "sub":
            term = ir.operation("neg", term)
    return ir.multiply_add(a, b, term)


def _gather(ir: IRWriter, entry: Node, row: str) -> str:
    """Load an entry of a table, from each lane's own row."""
    row_index = ir.value(f"fptosi {ir.real_type} {row} to {ir.integer_type}")
    row_offset = ir.integer_operation("mul", row_index, entry.stride)
    offsets = ir.integer_operation("add", row_offset, entry.slot)
    addresses = [
        ir.address("%tables", ir.lane(offsets, lane, ir.integer_type)) for lane in range(ir.width)
    ]
    return ir.from_lanes([ir.load_scalar(address) for address in addresses])
