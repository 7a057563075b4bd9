"""A kernel that holds fields is split into stages, each of which needs only those before it.

A stage sums fields, computes scalars, makes sweeps, and then runs one loop for each *frame*, which
is a span that is padded to whole vectors. A new stage is needed wherever positions meet, since a
field must be complete before it can be moved, summed or swept.

The stages do not depend on the CPU or on the number of lanes, so the results do not either.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from celltruth.compiler.fields import Span, padded
from celltruth.compiler.graph import REDUCTIONS, Node, Pace, in_order
from celltruth.compiler.scheduling import SlotLayout, SlotStore


class Result(NamedTuple):
    """A kernel sets the slots from ``slot`` on, one for each position of ``span``, to a node."""

    slot: int
    span: Span
    node: Node


@dataclass
class Loop:
    """The stores of one frame, which cover the positions in ``span``."""

    span: range
    stores: list[SlotStore] = field(default_factory=list)


@dataclass
class Stage:
    """What one stage stores, in the order of these attributes."""

    reductions: list[SlotStore] = field(default_factory=list)
    scalars: list[SlotStore] = field(default_factory=list)
    sweeps: dict[tuple[Span, int], list[SlotStore]] = field(default_factory=dict)
    loops: dict[range, Loop] = field(default_factory=dict)

    def add(self, store: SlotStore, span: Span) -> None:
        if store.node.operation == "sweep":
            self.sweeps.setdefault((store.node.source, store.node.offset), []).append(store)
        elif span is not None:
            loop = self.loops.setdefault(padded(span), Loop(span))
            loop.span = max(loop.span, span, key=len)
            loop.stores.append(store)
        elif store.node.operation in REDUCTIONS and not store.masked:
            self.reductions.append(store)
        else:
            self.scalars.append(store)


def stages_of(results: list[Result], layout: SlotLayout, pace: Pace) -> list[Stage]:
    """Return the stages of a kernel. A stored node can be loaded by whatever comes after it.

    Args:
        results: What the kernel sets. All are computed from the values before the kernel.
        layout: Gives the scratch slots.
        pace: How often the kernel runs. Nodes of a slower pace are loaded instead of computed.
    """
    if not layout.has_fields:
        return [Stage(scalars=[SlotStore(slot, node, masked=True) for slot, _, node in results])]

    results = [_with_own_value(result) for result in results]
    plan = _Plan(results, pace)
    stages: dict[int, Stage] = defaultdict(Stage)
    stored_at_once = {
        result.node
        for result in results
        if result.node.span is not None and plan.stage[result] == plan.stage.get(result.node)
    }
    stored = [
        node
        for node in plan.computed
        if node not in stored_at_once and plan.outlives_its_code(node)
    ]
    for node, slot in _scratch_slots(stored, plan, layout).items():
        stages[plan.stage[node]].add(SlotStore(slot, node, masked=False), node.span)
    for result in results:
        stages[plan.stage[result]].add(SlotStore(result.slot, result.node, True), result.span)
    return [stages[index] for index in sorted(stages)]


def _scratch_slots(nodes: list[Node], plan: "_Plan", layout: SlotLayout) -> dict[Node, int]:
    """Give each node scratch slots. Using those again keeps the memory in the CPU's cache."""
    slots: dict[Node, int] = {}
    last_stages: dict[Node, int] = {}  # Of the nodes that hold their slots at present.
    for node in sorted(nodes, key=plan.stage.__getitem__):
        for dead in [each for each, last in last_stages.items() if last < plan.stage[node]]:
            layout.give_back(slots[dead], dead.span)
            del last_stages[dead]
        slots[node] = layout.borrow(node.span)
        last_stages[node] = plan.last_use(node)
    for node in last_stages:
        layout.give_back(slots[node], node.span)
    return slots


def reads_neighbours(node: Node) -> bool:
    """Return whether a node is a move that must load its argument from the memory."""
    if node.operation != "move":
        return False
    source = node.arguments[0].span
    assert node.span is not None
    return source is not None and (node.offset != 0 or padded(source) != padded(node.span))


def _with_own_value(result: Result) -> Result:
    """Make a plain copy a computed node, which can be held back while its source is replaced."""
    node = result.node
    if node.span is not None and (node.operation == "load" or reads_neighbours(node)):
        return result._replace(node=Node("copy", (node,), span=node.span))
    return result


class _Plan:
    """Gives a stage to each result, and to each node that the kernel computes.

    Attributes:
        computed: Those nodes, each after its arguments.
        stage: The number of each one's stage.
    """

    def __init__(self, results: list[Result], pace: Pace) -> None:
        def is_given(node: Node) -> bool:
            return node.operation in ("number", "load") or node.pace < pace

        nodes = in_order([result.node for result in results], is_given)
        self.computed = [node for node in nodes if not is_given(node)]
        self.stage: dict[Node | Result, int] = {}
        self._results = results
        self._field_loads = {
            node.slot: node for node in nodes if node.operation == "load" and node.span
        }
        self._users: dict[Node, list[Node | Result]] = defaultdict(list)
        for node in self.computed:
            self.stage[node] = self._earliest_stage(node)
            for argument in dict.fromkeys(node.arguments):
                self._users[argument].append(node)
        for result in results:
            self._users[result.node].append(result)

        self._place_results()
        self._delay_where_it_saves_stores()
        self._place_results()  # Delayed work may read an old value later.

    def outlives_its_code(self, node: Node) -> bool:
        """Return whether a value is needed outside the loop or scalar code that computes it."""
        if node.operation in (*REDUCTIONS, "sweep"):
            return True
        users = self._users[node]
        if any(map(_needs_memory, users)):
            return True
        if reads_neighbours(node):
            return False  # Each user loads it again.
        return any(
            self.stage[user] != self.stage[node] or (user.span is None) != (node.span is None)
            for user in users
        )

    def last_use(self, node: Node) -> int:
        """Return the last stage that reads a stored node."""
        return max(
            self.last_use(user)
            if isinstance(user, Node) and reads_neighbours(user)
            else self.stage[user]
            for user in self._users[node]
        )

    def _earliest_stage(self, node: Node) -> int:
        before = [self.stage[argument] for argument in node.arguments if argument in self.stage]
        if not before:
            return 0
        return max(before) + 1 if _needs_memory(node) else max(before)

    def _place_results(self) -> None:
        """Store each field once nothing reads what it replaces, and the scalars last of all."""
        for result in self._results:
            if result.span is not None:
                load = self._field_loads.get(result.slot)
                readers = self._users[load] if load else []
                own_stage = self.stage.get(result.node, 0)
                self.stage[result] = max([own_stage, *map(self._stage_after_reading, readers)])
        last_stage = 1 + max(self.stage.values(), default=0)
        for result in self._results:
            if result.span is None:
                self.stage[result] = last_stage

    def _stage_after_reading(self, reader: Node | Result) -> int:
        """Return the first stage whose loops may replace a field that is read by ``reader``."""
        if isinstance(reader, Node) and reads_neighbours(reader):
            return 1 + max(self.stage[user] for user in self._users[reader])
        return self.stage[reader]

    def _delay_where_it_saves_stores(self) -> None:
        """Move scalars, and fields whose arguments are in the memory anyway, to their first use."""
        can_wait: set[Node] = set()
        for node in self.computed:
            if node.operation == "sweep":
                continue
            is_free = node.span is None or reads_neighbours(node)
            if is_free or all(self._costs_no_store(each, can_wait) for each in node.arguments):
                can_wait.add(node)
        for node in reversed(self.computed):
            if node in can_wait:
                stages = [self._latest_stage_for(user) for user in self._users[node]]
                self.stage[node] = max(self.stage[node], min(stages))

    def _costs_no_store(self, argument: Node, can_wait: set[Node]) -> bool:
        if argument not in self.stage or argument.span is None or reads_neighbours(argument):
            return True
        return argument in can_wait and len(self._users[argument]) == 1

    def _latest_stage_for(self, user: Node | Result) -> int:
        return self.stage[user] - 1 if _needs_memory(user) else self.stage[user]


def _needs_memory(user: Node | Result) -> bool:
    """Return whether a user needs its argument to be complete, and stored."""
    return isinstance(user, Node) and (
        user.operation in (*REDUCTIONS, "sweep") or reads_neighbours(user)
    )
