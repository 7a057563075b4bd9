"""Sums and maxima of fields, as LLVM functions.

The order of a sum is the same on every CPU and for any number of lanes. Whole frames are added
first. The halves of the result are then added to each other, and to a remaining piece of their
width, until one number is left.
"""

import functools
from collections.abc import Iterator

from celltruth.compiler.fields import FRAME
from celltruth.compiler.ir import IRWriter
from celltruth.compiler.scheduling import SlotFinder, SlotStore

_OPERATIONS = {"total": "add", "largest": "max"}


def write_reductions(stores: list[SlotStore], lanes: int, slot_of: SlotFinder) -> IRWriter:
    """Return the body of a function that reduces stored fields, and stores the results."""
    ir = IRWriter(lanes)
    for store in stores:
        (field,) = store.node.arguments
        positions, slot = store.node.source, slot_of(field)
        assert slot is not None and field.span is not None and positions is not None
        slot += positions.start - field.span.start
        operation = _OPERATIONS[store.node.operation]
        reduce = _reduce_one_lane if lanes == 1 else _reduce_lanes
        result = reduce(ir, operation, slot, len(positions))
        ir.store(result, ir.slot_address(store.slot))
    return ir


def _pieces(count: int) -> Iterator[tuple[int, range]]:
    """Yield each width, from a frame down to 1, and the first positions of the pieces that wide."""
    done, width = 0, FRAME
    while width:
        firsts = range(done, count - width + 1, width)
        yield width, firsts
        done += len(firsts) * width
        width //= 2


def _reduce_one_lane(ir: IRWriter, operation: str, slot: int, count: int) -> str:
    partial = ""
    for width, firsts in _pieces(count):
        narrow = ir.with_width(width)
        if partial:
            partial = narrow.operation(operation, *ir.with_width(2 * width).halves(partial))
        for first in firsts:
            piece = narrow.load(ir.slot_address(slot + first))
            partial = narrow.operation(operation, partial, piece) if partial else piece
    return partial


def _reduce_lanes(ir: IRWriter, operation: str, slot: int, count: int) -> str:
    combine = functools.partial(ir.operation, operation)
    partial: list[str] = []
    for width, firsts in _pieces(count):
        partial = list(map(combine, partial[:width], partial[width:]))
        for first in firsts:
            piece = [ir.load(ir.slot_address(slot + first + k)) for k in range(width)]
            partial = list(map(combine, partial, piece)) if partial else piece
    return partial[0]
