"""The moment kernel's vector code, for float64 and float32 alike."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..jit.cpu import BLOCK
from ..jit.simd import I32, I64, Emitter, lowered

MAX_PANEL_ROWS = 512
# A constant stride turns into addressing modes; the padding keeps columns out of each other's cache sets.
STRIDE = MAX_PANEL_ROWS + 16


def _emit_multiply(e: Emitter, scratch: Any, target: Any, first: Any, second: Any, count: Any) -> None:
    with e.in_vectors(count) as (row, _):
        start = e.at(scratch, row)
        product = e.builder.fmul(e.load(e.at(start, first)), e.load(e.at(start, second)))
        e.store(product, e.at(start, target))


@intrinsic
def multiply(_typing: Any, scratch: Any, target: Any, first: Any, second: Any, count: Any) -> Any:
    """Multiply two columns into a third, in whole vectors that cover `count` rows."""
    return lowered(_emit_multiply, scratch, target, first, second, count)


def _emit_transpose(e: Emitter, scratch: Any, target: Any, source: Any, count: Any) -> None:
    width, half = BLOCK.vectors * e.lanes, e.lanes // 2
    low = [lane // 2 + lane % 2 * e.lanes for lane in range(e.lanes)]
    high = [pick + half for pick in low]
    with e.in_vectors(count) as (row, _):
        start = e.at(e.at(scratch, source), row)
        square = [e.load(e.at(start, column * STRIDE)) for column in range(e.lanes)]
        for _ in range(half.bit_length()):  # Interleaving log2(lanes) times transposes.
            square = [e.shuffle(square[i], square[i + half], p) for i in range(half) for p in (low, high)]
        start = e.at(e.at(scratch, target), row, width)
        for lane, vector in enumerate(square):
            e.store(vector, e.at(start, lane * width))


@intrinsic
def transpose(_typing: Any, scratch: Any, target: Any, source: Any, count: Any) -> Any:
    """Turn one vector's worth of columns into a strip of a row-major tile."""
    return lowered(_emit_transpose, scratch, target, source, count)


def _emit_products(e: Emitter, left: Any, right: Any, count: Any, vectors: range) -> list[list[Any]]:
    b = e.builder
    totals = [[cgutils.alloca_once(b, e.vector) for _ in vectors] for _ in range(BLOCK.height)]
    for line in totals:
        for total in line:
            b.store(e.vector(None), total)
    with cgutils.for_range(b, count) as loop:
        tile_row = e.at(right, loop.index, BLOCK.vectors * e.lanes)
        operands = [e.load(e.at(tile_row, vector * e.lanes)) for vector in vectors]
        for i, line in enumerate(totals):
            factor = e.broadcast(b.load(e.at(e.at(left, loop.index), i * STRIDE)))
            for operand, total in zip(operands, line, strict=True):
                e.multiply_add(factor, operand, total)
    return [[b.load(total) for total in line] for line in totals]


def _emit_add(e: Emitter, totals: list[Any], target: Any, skipped: Any) -> None:
    """Add one line of totals to float64 memory, leaving out its first `skipped` elements."""
    b = e.builder
    wide = ir.VectorType(ir.DoubleType(), e.lanes)
    totals = [total if e.bits == 64 else b.fpext(total, wide) for total in totals]
    places = [e.at(target, i * e.lanes) for i in range(len(totals))]
    with b.if_else(b.icmp_signed("<=", skipped, I64(0)), likely=True) as (whole, edge):
        with whole:
            for total, place in zip(totals, places, strict=True):
                e.store(b.fadd(e.load(place, wide), total), place)
        with edge:
            for i, (total, place) in enumerate(zip(totals, places, strict=True)):
                mask = b.icmp_signed(">=", e.lane_numbers(i * e.lanes), e.broadcast(skipped))
                e.add_to_doubles(total, place, mask)


def _emit_block(
    e: Emitter, scratch: Any, left: Any, right: Any, count: Any, sums: Any, steps: Any, line: Any, column: Any
) -> None:
    b = e.builder
    steps = e.at(steps, line, 2)
    skipped = [b.sub(b.load(e.at(steps, 2 * i)), column) for i in range(BLOCK.height)]
    targets = [e.at(e.at(sums, b.load(e.at(steps, 2 * i + 1))), column) for i in range(BLOCK.height)]
    for target in targets:
        for offset in range(0, BLOCK.vectors * e.lanes + 1, 8):
            address = b.bitcast(e.at(target, offset), cgutils.voidptr_t)
            e.call("llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))
    # On the staircase's edge, a narrower block leaves out the vectors that no line needs.
    unused = b.sdiv(skipped[0], I64(e.lanes))
    unused = b.select(b.icmp_signed("<", unused, I64(0)), I64(0), unused)
    for first in range(BLOCK.vectors):
        with b.if_then(b.icmp_signed("==", unused, I64(first))):
            vectors = range(first, BLOCK.vectors)
            totals = _emit_products(e, e.at(scratch, left), e.at(scratch, right), count, vectors)
            for total, target, skip in zip(totals, targets, skipped, strict=True):
                _emit_add(e, total, e.at(target, first * e.lanes), b.sub(skip, I64(first * e.lanes)))


@intrinsic
def add_block(
    _typing: Any, scratch: Any, left: Any, right: Any, count: Any, sums: Any, steps: Any, line: Any, column: Any
) -> Any:
    """Add the register block of L'R at (`line`, `column`) to `sums`; see `Staircase` for `steps`."""
    return lowered(_emit_block, scratch, left, right, count, sums, steps, line, column)
