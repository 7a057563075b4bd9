"""Straight-line arithmetic from the graph to LLVM functions.

A kernel is cut into short functions, so that compile time grows only in proportion and stack frames stay small.
Values pass between them in scratch slots behind the routine's own memory.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from celltruth.compiler import elementary
from celltruth.compiler.graph import Node
from celltruth.compiler.ir import Writer

CHUNK = 600  # operations in one function


@dataclass(eq=False)
class Store:
    slot: int
    node: Node


@dataclass(eq=False)
class Batch:
    """Apply an elementary function to ``count`` slots from ``source`` on, with the results from ``target`` on."""

    name: str
    source: int
    target: int
    count: int


class Module:
    """The functions of one routine, and the slots that they use."""

    def __init__(self, slots: int, lanes: int, vector: int) -> None:
        self.slots, self.lanes, self.vector = slots, lanes, vector
        self.functions: list[str] = []
        self.elementary: set[str] = set()
        self.hoisted: dict[Node, int] = {}
        self.parameters = f"ptr noalias %memory, ptr noalias %tables, {Writer(lanes).flag} %mask"

    def reserve(self, count: int = 1) -> int:
        self.slots += count
        return self.slots - count

    def kernel(self, stores: Iterable[tuple[int, Node]], *, hoist: bool = True) -> list[str]:
        """Write the functions that store each node in its slot, and return the instructions that call them."""
        return _Kernel(self, [Store(*store) for store in stores], hoist).calls


class _Kernel:
    def __init__(self, module: Module, stores: list[Store], hoist: bool) -> None:
        self.module, self.hoist, self.masked = module, hoist, set(stores)
        self.homes: dict[Node, int] = {}  # where a value can be loaded from
        self.uses = Counter(store.node for store in stores)
        self.order: list[Node | Store | Batch] = []
        self.placed: set[Node] = set()
        for name, nodes in self._survey(stores):
            self._place_batch(name, nodes)
        self._place_stores(stores)
        self.calls = self._write()

    def _operands(self, node: Node) -> tuple[Node, ...]:
        return () if node in self.homes else node.arguments

    def _survey(self, stores: list[Store]) -> list[tuple[str, list[Node]]]:
        """Count uses, find the homes, and group the elementary calls that do not wait for one another."""
        depths: dict[Node, int] = {}
        batches = defaultdict(list)
        pending = [store.node for store in reversed(stores)]
        while pending:
            node = pending[-1]
            if node.operation == "load":
                self.homes[node] = node.detail
            elif self.hoist and node.fixed and node.operation != "number":
                self.homes[node] = self.module.hoisted.get(node) or self.module.reserve()
                self.module.hoisted[node] = self.homes[node]
            operands = self._operands(node)
            if missing := [operand for operand in operands if operand not in depths]:
                pending += missing
            elif pending.pop() not in depths:
                self.uses.update(operands)
                depths[node] = max((depths[operand] for operand in operands), default=0)
                if operands and node.operation in elementary.FUNCTIONS:
                    depths[node] += 1
                    batches[depths[node], node.operation].append(node)
        return [(name, nodes) for (_, name), nodes in sorted(batches.items())]

    def _fused(self, node: Node) -> Node | None:
        """The product that this sum absorbs into one multiply-add."""
        if node.operation in ("add", "sub"):
            for term in node.arguments[::-1]:
                if term.operation == "mul" and self.uses[term] == 1 and term not in self.homes:
                    return term
        return None

    def _inputs(self, item: Node | Store | Batch) -> list[Node]:
        if not isinstance(item, Node):
            return [item.node] if isinstance(item, Store) else []
        product = self._fused(item)
        return [
            each
            for term in item.arguments
            for each in (term.arguments if term is product else [term])
        ]

    def _place(self, root: Node) -> None:
        pending = [root]
        while pending:
            node = pending[-1]
            if node in self.placed or node in self.homes or node.operation == "number":
                self.placed.add(pending.pop())
            elif missing := [each for each in self._inputs(node) if each not in self.placed]:
                pending += missing[::-1]
            else:
                self.placed.add(pending.pop())
                self.order.append(node)

    def _place_batch(self, name: str, nodes: list[Node]) -> None:
        module = self.module
        step = max(module.vector // module.lanes, 1)
        count = -(-len(nodes) // step) * step
        batch = Batch(name, module.reserve(count), module.reserve(count), count)
        for index, node in enumerate(nodes):
            self._place(argument := node.arguments[0])
            self.order.append(Store(batch.source + index, argument))
            self.homes[node] = batch.target + index
        self.order.append(batch)
        module.elementary.add(name)

    def _place_stores(self, stores: list[Store]) -> None:
        """Store each value early, but only after the last use of what its slot held."""
        for store in stores:
            self._place(store.node)
            self.order.append(store)
        last_use = {
            each.detail: at
            for at, item in enumerate(self.order)
            for each in self._inputs(item)
            if each.operation == "load"
        }
        late = defaultdict(list)
        for at, item in enumerate(self.order):
            if isinstance(item, Store) and item in self.masked and last_use.get(item.slot, -1) > at:
                spare = Node("load", (), self.module.reserve(), False, -1)
                self.homes[spare] = spare.detail
                self.order[at] = Store(spare.detail, item.node)
                late[last_use[item.slot]].append(item)
                item.node = spare
        self.order = [each for at, item in enumerate(self.order) for each in (item, *late[at])]

    def _write(self) -> list[str]:
        chunks: list[list[Node | Store | Batch]] = [[]]
        for item in self.order:
            chunks[-1].append(item)
            if isinstance(item, Batch) or len(chunks[-1]) == CHUNK:
                chunks.append([])
        last_chunk = {
            each: index
            for index, chunk in enumerate(chunks)
            for item in chunk
            for each in self._inputs(item)
        }
        free: list[int] = []
        released = defaultdict(list)
        calls = []
        for index, chunk in enumerate(chunks):
            w, values = Writer(self.module.lanes), dict[Node, str]()
            after = []
            for item in chunk:
                if isinstance(item, Batch):
                    after.append(self._batch_call(item))
                elif isinstance(item, Store):
                    self._store(w, item, self._operand(w, values, item.node))
                else:
                    values[item] = self._compute(
                        w, item, [self._operand(w, values, each) for each in self._inputs(item)]
                    )
                    if last_chunk[item] > index:
                        self.homes[item] = free.pop() if free else self.module.reserve()
                        released[last_chunk[item]].append(self.homes[item])
                        w.store(values[item], self._address(w, self.homes[item]))
            free += released[index]
            name = f"@part{len(self.module.functions)}"
            self.module.functions.append(
                w.define(f"internal void {name}({self.module.parameters})")
            )
            calls += [f"call void {name}({self.module.parameters})", *after]
        return calls

    def _batch_call(self, batch: Batch) -> str:
        doubles = ", ".join(
            f"i64 {slots * self.module.lanes}"
            for slots in (batch.source, batch.target, batch.count)
        )
        return f"call void @each_{batch.name}(ptr %memory, {doubles})"

    def _address(self, w: Writer, slot: int) -> str:
        return w.address("%memory", slot * w.width)

    def _operand(self, w: Writer, values: dict[Node, str], node: Node) -> str:
        if node.operation == "number":
            return w.literal(node.detail)
        return values.get(node) or w.load(self._address(w, self.homes[node]))

    def _store(self, w: Writer, store: Store, value: str) -> None:
        address = self._address(w, store.slot)
        w.store(
            w.choose("%mask", value, w.load(address))
            if w.width > 1 and store in self.masked
            else value,
            address,
        )

    def _compute(self, w: Writer, node: Node, operands: list[str]) -> str:
        if node.operation == "entry":
            start, stride = node.detail
            row = w.value(f"fptosi {w.real} {operands[0]} to {w.integer}")
            places = w.on_bits("add", w.on_bits("mul", row, stride), start)
            addresses = [
                w.address("%tables", w.lane(places, lane, w.integer)) for lane in range(w.width)
            ]
            return w.from_lanes([w.value(f"load double, ptr {address}") for address in addresses])
        if (product := self._fused(node)) is None:
            return w(node.operation, *operands)
        subtract = node.operation == "sub"
        if product is node.arguments[1]:
            term, a, b = operands
            return w("fma", w("neg", a) if subtract else a, b, term)
        a, b, term = operands
        return w("fma", a, b, w("neg", term) if subtract else term)
