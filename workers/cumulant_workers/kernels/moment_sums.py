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

from ..arrays import AnyArray, Floats, Ints, empty_on_lines, read_only
from ..jit.compiling import Constant, compiled_inner, compiled_without_allocation, inner_reduction, intrinsic_from
from ..jit.cpu import MAX_PANEL_ROWS, STRIDE, level2_bytes, own_block
from .packing import series_size
from .shards import Shard

_HEIGHT: Any = Constant(lambda: own_block().height)
_VECTORS: Any = Constant(lambda: own_block().vectors)
_VECTOR_BYTES: Any = Constant(lambda: own_block().vector_bytes)
_EQUAL_WEIGHTS = np.empty(0)

multiply = intrinsic_from("moment_code", "multiply")
form_strip = intrinsic_from("moment_code", "form_strip")
add_block = intrinsic_from("moment_code", "add_block")


class Tuning(NamedTuple):
    """Cache blocking: rows summed in registers at a time, and bytes of right products kept for them.

    The panel's length bounds the rounding error, which the accuracy guard relies on.
    """

    panel_rows: int = 256
    block_bytes: int = min(max(level2_bytes() // 2, 1 << 18), 1 << 20)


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
    block = own_block()
    tile_row_bytes = block.vectors * block.vector_bytes
    tiles = max(1, tuning.block_bytes // (tuning.panel_rows * tile_row_bytes))
    width = tile_row_bytes // like.itemsize
    left, right, steps = shard.staircase(width)
    first_free = shard.dim + 1 + block.height
    if left.shape[1] > 2:  # Neighbours share their last index, so that goes into the prefix.
        left = np.roll(left, 1, axis=1)
    halves = _halves(left, block.height, first_free), _halves(right, width, first_free)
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
    block = own_block()
    width = block.vectors * block.vector_bytes // plan.like.itemsize
    depth = min(plan.panel_rows, (most_rows + 15) // 16 * 16)
    columns = dim + 1 + block.height + max(width, block.height)
    count = columns * STRIDE + min(plan.tiles * width, len(plan.right.pairs)) * depth
    return empty_on_lines(count * plan.like.itemsize // 8).view(plan.like.dtype)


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
