"""The moment kernel's vector code, for float64 and float32 alike."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..arrays import AnyArray, Floats, Ints, read_only
from ..jit.compiling import compiled, compiled_reduction
from ..jit.cpu import BLOCK, LEVEL2_BYTES
from ..jit.simd import I32, I64, Emitter, lowered
from .packing import series_size
from .shards import Shard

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


_HEIGHT, _VECTORS, _VECTOR_BYTES = BLOCK.height, BLOCK.vectors, BLOCK.vector_bytes


class Tuning(NamedTuple):
    """Cache blocking: rows summed in registers at a time, and bytes of right products kept for them.

    The panel's length bounds the rounding error, which the accuracy guard relies on.
    """

    panel_rows: int = 256
    block_bytes: int = min(max(LEVEL2_BYTES // 2, 1 << 18), 1 << 20)


_DEFAULT_TUNING, _EQUAL_WEIGHTS = Tuning(), np.empty(0)


def sums_size(dim: int, order: int) -> int:
    """Count the numbers in the sums of some rows."""
    return series_size(dim, order) + (order + 1) * dim


def add_sums(
    rows: Floats,
    shift_scale: Floats,
    shard: Shard,
    single: bool,
    sums: Floats,
    tuning: Tuning = _DEFAULT_TUNING,
    weights: Floats = _EQUAL_WEIGHTS,
) -> None:
    """Add a share of the sums of C-contiguous `rows`, and all their magnitudes, to `sums`.

    An element gets the same bits at each call and in any share. With `weights`, the magnitudes mean nothing.
    """
    add_planned_sums(read_only(rows), weights, shift_scale, shard.order, sums, moment_plan(shard, single, tuning))


class MomentPlan(NamedTuple):
    """A `Staircase`, the cache blocking, and an empty array of the type in which products are formed."""

    left: Ints
    right: Ints
    steps: Ints
    panel_rows: int
    tiles: int
    like: AnyArray


def moment_plan(shard: Shard, single: bool, tuning: Tuning = _DEFAULT_TUNING) -> MomentPlan:
    """Plan the sums of a share."""
    if tuning.panel_rows % 16 or not 0 < tuning.panel_rows <= MAX_PANEL_ROWS:
        raise ValueError(f"panel_rows must be a multiple of 16 up to {MAX_PANEL_ROWS}")
    like = np.empty(0, dtype=np.float32 if single else np.float64)
    tiles = max(1, tuning.block_bytes // (tuning.panel_rows * _VECTORS * _VECTOR_BYTES))
    return MomentPlan(*shard.staircase(_VECTORS * _VECTOR_BYTES // like.itemsize), tuning.panel_rows, tiles, like)


@compiled_reduction
def _absolute_sum(scratch: AnyArray, start: int, count: int) -> float:
    total = 0.0
    for row in range(count):
        total += abs(scratch[np.uint64(start + row)])
    return total


@compiled
def _load_panel(
    rows: Floats, roots: Floats, shift_scale: Floats, scratch: AnyArray, spare: int, magnitudes: Floats
) -> None:
    """Lay the widened, framed rows out as columns at the start of `scratch`, and add their magnitudes."""
    count, dim = rows.shape
    for column in range(dim + 1):
        # Whole vectors are multiplied, and stale bits could be slow subnormals.
        for row in range(count, (count + 15) // 16 * 16):
            scratch[column * STRIDE + row] = 0.0
    for row in range(count):
        scratch[row] = roots[row] if len(roots) else 1.0
    for j in range(dim):
        shift, remainder, scale = shift_scale[0, j], shift_scale[1, j], shift_scale[2, j]
        column = (j + 1) * STRIDE
        off_anchor = 0
        for row in range(count):
            deviation = (rows[row, j] - shift) - remainder
            off_anchor += deviation != 0.0
            scratch[np.uint64(column + row)] = deviation * scale
        for row in range(len(roots)):  # In float64, as a row that hardly counts may be out of a float32's range.
            scratch[np.uint64(column + row)] = ((rows[row, j] - shift) - remainder) * roots[row] * scale
        magnitudes[j] += off_anchor
        for k in range(1, len(magnitudes) // dim):
            multiply(scratch, spare, column, spare if k > 1 else 0, count)
            magnitudes[k * dim + j] += _absolute_sum(scratch, spare, count)


@compiled
def _form_products(scratch: AnyArray, target: int, factors: Ints, first: int, number: int, count: int) -> None:
    for i in range(number):
        half, column = first + i, target + i * STRIDE
        multiply(scratch, column, factors[half, 0] * STRIDE, factors[half, 1] * STRIDE, count)
        for place in range(2, factors.shape[1]):
            multiply(scratch, column, column, factors[half, place] * STRIDE, count)


@compiled
def add_planned_sums(
    rows: Floats, weights: Floats, shift_scale: Floats, order: int, sums: Floats, plan: MomentPlan
) -> None:
    """Do what `add_sums` does, from compiled code. `weights` is empty where they are all 1."""
    left, right, steps, panel_rows, tiles, like = plan
    dim = rows.shape[1]
    lanes = _VECTOR_BYTES // like.itemsize
    width = _VECTORS * lanes
    depth = min(panel_rows, (len(rows) + 15) // 16 * 16)
    # Scratch holds the panel's columns, then a few products, then a block of right products in tiles.
    products = (dim + 1) * STRIDE
    block = products + max(lanes, _HEIGHT) * STRIDE
    memory = np.empty(block + min(tiles * width, len(right)) * depth + 16, dtype=like.dtype)
    scratch = memory[-np.int64(memory.ctypes.data) % 64 // like.itemsize :]
    magnitudes = sums[len(sums) - (order + 1) * dim :]

    roots = np.empty(len(weights))  # Every product has this many factors, the leading ones among them.
    for row in range(len(weights)):
        roots[row] = weights[row] ** (1.0 / (left.shape[1] + right.shape[1]))

    for top in range(0, len(rows), panel_rows):
        count = min(panel_rows, len(rows) - top)
        _load_panel(rows[top : top + count], roots[top : top + count], shift_scale, scratch, products, magnitudes)
        for stop in range(len(right), 0, -tiles * width):
            start = max(0, stop - tiles * width)
            for offset in range(0, stop - start, lanes):
                _form_products(scratch, products, right, start + offset, lanes, count)
                transpose(scratch, block + (offset - offset % width) * depth + offset % width, products, count)
            # Left products are formed again for each block: cheaper than fetching them from memory.
            for line in range(0, len(left), _HEIGHT):
                if steps[line, 0] >= stop:
                    break
                _form_products(scratch, products, left, line, _HEIGHT, count)
                for column in range(max(start, steps[line, 0] // width * width), stop, width):
                    tile = block + (column - start) * depth
                    add_block(scratch, products, tile, count, sums, steps, line, column)
