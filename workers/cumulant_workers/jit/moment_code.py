"""The LLVM code of the moment kernel's innermost steps. `kernels/moment_sums.py` has the method and its terms."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .cpu import STRIDE, own_block
from .simd import I32, I64, Emitter, lowered

BLOCK = own_block()


def _emit_multiply(e: Emitter, scratch: Any, target: Any, first: Any, second: Any, count: Any) -> None:
    with e.in_vectors(count) as (row, _):
        start = e.at(scratch, row)
        product = e.builder.fmul(e.load(e.at(start, first)), e.load(e.at(start, second)))
        e.store(product, e.at(start, target))


@intrinsic
def multiply(_typing: Any, scratch: Any, target: Any, first: Any, second: Any, count: Any) -> Any:
    """Multiply two columns of `scratch` into a third, in whole vectors that cover `count` rows. All are offsets."""
    return lowered(_emit_multiply, scratch, target, first, second, count)


def _transposed(e: Emitter, square: list[Any]) -> list[Any]:
    """Transpose by swapping the corners of ever larger blocks, which takes the CPU's cheapest shuffles."""
    lanes = range(e.lanes)
    for side in (1 << bit for bit in range(e.lanes.bit_length() - 1)):
        upper = [e.lanes + lane - side if lane & side else lane for lane in lanes]
        lower = [pick + side for pick in upper]
        square = [e.shuffle(square[i & ~side], square[i | side], lower if i & side else upper) for i in lanes]
    return square


def _emit_strip(e: Emitter, scratch: Any, target: Any, pairs: Any, first: Any, count: Any) -> None:
    b = e.builder
    width = BLOCK.vectors * e.lanes
    pairs = e.at(pairs, first, 2)
    factors = [e.at(scratch, b.load(e.at(pairs, i))) for i in range(2 * e.lanes)]
    with e.in_vectors(count) as (row, _):
        values = [e.load(e.at(factor, row)) for factor in factors]
        square = [b.fmul(*pair) for pair in zip(values[::2], values[1::2], strict=True)]
        start = e.at(e.at(scratch, target), row, width)
        for lane, vector in enumerate(_transposed(e, square)):
            e.store(vector, e.at(start, lane * width))


@intrinsic
def form_strip(_typing: Any, scratch: Any, target: Any, pairs: Any, first: Any, count: Any) -> Any:
    """Multiply one vector's worth of `pairs` of columns, from `first` on, into a strip of a row-major tile."""
    return lowered(_emit_strip, scratch, target, pairs, first, count)


def _emit_products(e: Emitter, left: Any, right: Any, count: Any, vectors: range) -> list[list[Any]]:
    """Sum `count` rows' outer products in a register block. Give its totals, by line and vector."""
    b = e.builder
    totals = [[cgutils.alloca_once(b, e.vector) for _ in vectors] for _ in range(BLOCK.height)]
    for line in totals:
        for total in line:
            b.store(e.vector(None), total)
    with cgutils.for_range(b, count) as loop:
        tile_row = e.at(right, loop.index, BLOCK.vectors * e.lanes)
        operands = [e.load(e.at(tile_row, vector * e.lanes)) for vector in vectors]
        for i, line in enumerate(totals):
            left_product = e.at(e.at(left, loop.index), i * STRIDE)
            factor = e.broadcast(b.load(left_product))
            for operand, total in zip(operands, line, strict=True):
                e.multiply_add(factor, operand, total)
    return [[b.load(total) for total in line] for line in totals]


def _emit_add(e: Emitter, totals: list[Any], target: Any, skipped: Any) -> None:
    """Add one line of totals to float64 memory, leaving out its first `skipped` elements."""
    b = e.builder
    wide = ir.VectorType(ir.DoubleType(), e.lanes)
    if e.bits != 64:
        totals = [b.fpext(total, wide) for total in totals]
    places = [e.at(target, i * e.lanes) for i in range(len(totals))]
    with b.if_else(b.icmp_signed("<=", skipped, I64(0)), likely=True) as (whole, edge):
        with whole:
            for total, place in zip(totals, places, strict=True):
                e.store(b.fadd(e.load(place, wide), total), place)
        with edge:
            for i, (total, place) in enumerate(zip(totals, places, strict=True)):
                mask = b.icmp_signed(">=", e.lane_numbers(i * e.lanes), e.broadcast(skipped))
                e.add_to_doubles(total, place, mask)


def _emit_prefetch(e: Emitter, target: Any) -> None:
    """Start fetching one line's sums, a cache line of 8 floats at a time, while its products are being summed."""
    for offset in range(0, BLOCK.vectors * e.lanes + 1, 8):
        address = e.builder.bitcast(e.at(target, offset), cgutils.voidptr_t)
        e.call("llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))


def _emit_block(
    e: Emitter, scratch: Any, left: Any, right: Any, count: Any, sums: Any, steps: Any, line: Any, column: Any
) -> None:
    b = e.builder
    steps = e.at(steps, line, 2)
    # For each line: how many of the block's columns lie before its first, and where the block's sums start.
    skipped = [b.sub(b.load(e.at(steps, 2 * i)), column) for i in range(BLOCK.height)]
    origins = [b.load(e.at(steps, 2 * i + 1)) for i in range(BLOCK.height)]
    targets = [e.at(e.at(sums, origin), column) for origin in origins]
    for target in targets:
        _emit_prefetch(e, target)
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
    """Add the register block of L'R at (`line`, `column`) to `sums`; see `Staircase` for `steps`.

    `left` and `right` are offsets in `scratch`: of the block's columns of L, and of its tile of R.
    """
    return lowered(_emit_block, scratch, left, right, count, sums, steps, line, column)
