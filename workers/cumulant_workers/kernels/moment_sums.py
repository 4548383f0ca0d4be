"""The moment kernel: sums of products over a chunk of rows, at one fused multiply-add per unique element and row.

The *sums* of some rows are their series of moment sums (row count first), then a table of *magnitudes* for the
accuracy guard: at [k, j], the sum of |y_j|^k, with 0^0 taken as 0.

A *shift and scale* is a [3, variable] array: the shift, its remainder and the scale. The first two are a double-double.
It maps x to y = (x - shift - remainder) * scale.

Each index is cut into a left and a right half. With L and R the rows' products over those halves, the sums are entries
of the matrix product L'R: see `shards.Staircase`. That product is blocked as in Goto and van de Geijn (2008), "Anatomy
of high-performance matrix multiplication". A *panel* of rows is taken at a time, and R is packed into *tiles* that stay
in the cache. A *register block* of L'R is summed over the whole panel in registers, and only then added to memory.
The vector code serves float64 and float32 alike, and the sums are always float64.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..arrays import AnyArray, Floats, Ints, empty_on_lines, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation, inner_reduction
from ..jit.cpu import BLOCK, LEVEL2_BYTES
from ..jit.simd import I32, I64, Emitter, lowered
from .packing import series_size
from .shards import Shard

MAX_PANEL_ROWS = 512
# From one column of the scratch array to the next. A constant stride turns into addressing modes, and the padding
# keeps columns out of each other's cache sets.
STRIDE = MAX_PANEL_ROWS + 16

_HEIGHT = BLOCK.height
_VECTORS = BLOCK.vectors
_VECTOR_BYTES = BLOCK.vector_bytes
_EQUAL_WEIGHTS = np.empty(0)


class Tuning(NamedTuple):
    """Cache blocking: rows summed in registers at a time, and bytes of right products kept for them.

    The panel's length bounds the rounding error, which the accuracy guard relies on.
    """

    panel_rows: int = 256
    block_bytes: int = min(max(LEVEL2_BYTES // 2, 1 << 18), 1 << 20)


_DEFAULT_TUNING = Tuning()


class Halves(NamedTuple):
    """How to form the products over some halves. Each entry is the offset of a column in the scratch array.

    Attributes
    ----------
    factors
        [half, place].
    pairs
        [half, 2]: the *prefix*, which is the product of all factors but the last, and the last. Neighbours in a block
        mostly share a prefix, so that a product of any length takes about one multiplication.
    """

    factors: Ints
    pairs: Ints


class MomentPlan(NamedTuple):
    """A `Staircase`, the cache blocking, and an empty array of the type in which products are formed."""

    left: Halves
    right: Halves
    steps: Ints
    panel_rows: int
    tiles: int
    like: AnyArray


def sums_size(dim: int, order: int) -> int:
    """Count the numbers in the sums of some rows."""
    return series_size(dim, order) + (order + 1) * dim


def _halves(factors: Ints, block: int, first_free: int) -> Halves:
    """Plan the products in blocks of so many halves. Their prefixes go in the columns from `first_free` on."""
    prefixes = factors[:, 0]
    if factors.shape[1] > 2:
        is_new = np.diff(factors[:, :-1], axis=0, prepend=-1).any(axis=1).reshape(-1, block)
        is_new[:, 0] = False
        prefixes = first_free + is_new.cumsum(axis=1).ravel()
    return Halves(np.ascontiguousarray(factors * STRIDE), np.column_stack([prefixes, factors[:, -1]]) * STRIDE)


@lru_cache(maxsize=64)
def moment_plan(shard: Shard, single: bool, tuning: Tuning = _DEFAULT_TUNING) -> MomentPlan:
    """Plan the sums of a shard, with products in float32 if `single`."""
    if tuning.panel_rows % 16 or not 0 < tuning.panel_rows <= MAX_PANEL_ROWS:
        raise ValueError(f"panel_rows must be a multiple of 16 up to {MAX_PANEL_ROWS}")
    like = np.empty(0, dtype=np.float32 if single else np.float64)
    tile_row_bytes = _VECTORS * _VECTOR_BYTES
    tiles = max(1, tuning.block_bytes // (tuning.panel_rows * tile_row_bytes))
    width = tile_row_bytes // like.itemsize
    left, right, steps = shard.staircase(width)
    first_free = shard.dim + 1 + _HEIGHT
    if left.shape[1] > 2:  # Neighbours share their last index, so that goes into the prefix.
        left = np.roll(left, 1, axis=1)
    halves = _halves(left, _HEIGHT, first_free), _halves(right, width, first_free)
    return MomentPlan(*halves, steps, tuning.panel_rows, tiles, like)


def add_sums(
    rows: Floats,
    shift_scale: Floats,
    shard: Shard,
    single: bool,
    sums: Floats,
    tuning: Tuning = _DEFAULT_TUNING,
    weights: Floats = _EQUAL_WEIGHTS,
) -> None:
    """Add a shard of the sums of C-contiguous `rows`, and all their magnitudes, to `sums`.

    An element gets the same bits at each call and in any shard. With `weights`, the magnitudes mean nothing.
    """
    plan = moment_plan(shard, single, tuning)
    # Every product has equally many factors, the leading ones among them, so each carries a root of the weight.
    roots = weights ** (1.0 / (plan.left.factors.shape[1] + plan.right.factors.shape[1]))
    scratch = scratch_for(plan, rows.shape[1], len(rows))
    _add_sums(read_only(rows), roots, shift_scale, shard.order, sums, plan, scratch)


def scratch_for(plan: MomentPlan, dim: int, most_rows: int) -> AnyArray:
    """Allocate room for a panel's columns, a few left products and prefixes, and a block of right products in tiles."""
    width = _VECTORS * _VECTOR_BYTES // plan.like.itemsize
    depth = min(plan.panel_rows, (most_rows + 15) // 16 * 16)
    count = (dim + 1 + _HEIGHT + max(width, _HEIGHT)) * STRIDE + min(plan.tiles * width, len(plan.right.pairs)) * depth
    return empty_on_lines(count * plan.like.itemsize // 8).view(plan.like.dtype)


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


@inner_reduction
def _absolute_sum(scratch: AnyArray, start: int, count: int) -> float:
    total = 0.0
    for row in range(count):
        total += abs(scratch[np.uint64(start + row)])
    return total


@compiled_inner
def _load_panel(
    rows: Floats, roots: Floats, shift_scale: Floats, scratch: AnyArray, spare: int, magnitudes: Floats
) -> None:
    """Lay the widened, scaled rows out as columns at the start of `scratch`, and add their magnitudes.

    Each row is multiplied by its entry in `roots`, unless that is empty. `spare` is the offset of a free column.
    """
    count, dim = rows.shape
    for column in range(dim + 1):
        # Whole vectors are multiplied, and stale bits could be slow subnormals.
        for row in range(count, (count + 15) // 16 * 16):
            scratch[column * STRIDE + row] = 0.0
    for row in range(count):
        scratch[row] = roots[row] if len(roots) else 1.0
    for j in range(dim):
        shift = shift_scale[0, j]
        remainder = shift_scale[1, j]
        scale = shift_scale[2, j]
        column = (j + 1) * STRIDE
        nonzero = 0
        for row in range(count):
            deviation = (rows[row, j] - shift) - remainder
            nonzero += deviation != 0.0
            scratch[np.uint64(column + row)] = deviation * scale
        for row in range(len(roots)):  # In float64, as a row that hardly counts may be out of a float32's range.
            scratch[np.uint64(column + row)] = ((rows[row, j] - shift) - remainder) * roots[row] * scale
        magnitudes[j] += nonzero
        for k in range(1, len(magnitudes) // dim):
            lower_power = spare if k > 1 else 0
            multiply(scratch, spare, column, lower_power, count)
            magnitudes[k * dim + j] += _absolute_sum(scratch, spare, count)


@compiled_inner
def _form_prefixes(scratch: AnyArray, halves: Halves, first: int, number: int, count: int) -> None:
    """Form the prefixes of a block of `number` halves from `first` on."""
    factors, pairs = halves
    for half in range(first, first + number if factors.shape[1] > 2 else first):
        prefix = pairs[half, 0]
        if half == first or prefix != pairs[half - 1, 0]:
            for place in range(1, factors.shape[1] - 1):
                multiply(scratch, prefix, prefix if place > 1 else factors[half, 0], factors[half, place], count)


@compiled_inner
def add_planned_sums(
    rows: Floats, roots: Floats, shift_scale: Floats, order: int, sums: Floats, plan: MomentPlan, scratch: AnyArray
) -> None:
    """Do what `add_sums` does, from compiled code. `rows` is [row, variable], and `roots` is empty if all are 1."""
    left, right, steps, panel_rows, tiles, like = plan
    lines = len(steps)
    height: Any = np.int64(_HEIGHT)
    dim = rows.shape[1]
    lanes = _VECTOR_BYTES // like.itemsize
    # A tile is [depth, width]: a panel's rows by a register block's columns.
    width = _VECTORS * lanes
    depth = min(panel_rows, (len(rows) + 15) // 16 * 16)
    products = (dim + 1) * STRIDE
    block = products + (_HEIGHT + max(width, _HEIGHT)) * STRIDE
    magnitudes = sums[len(sums) - (order + 1) * dim :]

    for top in range(0, len(rows), panel_rows):
        count = min(panel_rows, len(rows) - top)
        _load_panel(rows[top : top + count], roots[top : top + count], shift_scale, scratch, products, magnitudes)
        for stop in range(len(right.pairs), 0, -tiles * width):
            start = max(0, stop - tiles * width)
            for offset in range(0, stop - start, lanes):
                in_tile = offset % width
                if not in_tile:
                    _form_prefixes(scratch, right, start + offset, width, count)
                form_strip(scratch, block + (offset - in_tile) * depth + in_tile, right.pairs, start + offset, count)
            # Left products are formed again for each block: cheaper than fetching them from memory.
            for line in range(0, lines, _HEIGHT):
                if steps[line, 0] >= stop:
                    break
                _form_prefixes(scratch, left, line, height, count)
                for i in range(_HEIGHT):
                    multiply(scratch, products + i * STRIDE, left.pairs[line + i, 0], left.pairs[line + i, 1], count)
                first_column = max(start, steps[line, 0] // width * width)
                for column in range(first_column, stop, width):
                    tile = block + (column - start) * depth
                    add_block(scratch, products, tile, count, sums, steps, line, column)


@compiled_without_allocation
def _add_sums(
    rows: Floats, roots: Floats, shift_scale: Floats, order: int, sums: Floats, plan: MomentPlan, scratch: AnyArray
) -> None:
    """Let Python call it. Kernels that take it in then need not wait for this copy to be optimised."""
    add_planned_sums(rows, roots, shift_scale, order, sums, plan, scratch)
