"""Sums of products over a chunk of rows: one fused multiply-add per unique element and row.

The *sums* of some rows are their series of moment sums (row count first), then a table of
*magnitudes* for the accuracy guard: at [k, j], the sum of |y_j|^k, with 0^0 taken as 0.

A *frame* has three rows, (anchor, remainder, scale), and maps x to y = (x - anchor - remainder) * scale.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import AnyArray, Floats, Ints, read_only
from ..jit.compiling import compiled, compiled_reduction
from ..jit.cpu import BLOCK, LEVEL2_BYTES
from .moment_simd import MAX_PANEL_ROWS, STRIDE, add_block, multiply, transpose
from .packing import series_size
from .shards import Shard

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
