"""Everything that a worker can be asked to do. Each operation replies with a tuple of numbers and arrays.

Those that take a `Shard` work on one worker's part of a series, and the coordinator calls them itself on a whole one.
`lower` is always the series of cumulants below the highest order, and `scales` are the last row of a shift and scale.
"""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints, mapped
from ..kernels.accumulation import blend
from ..kernels.gram_windows import measured_by_gram
from ..kernels.group_plan import Groups
from ..kernels.groups import accumulated_elements, sliding_elements
from ..kernels.moment_sums import add_sums, sums_size
from ..kernels.packing import one_stretch
from ..kernels.partitions import add_partition_terms
from ..kernels.running_sums import exchange_compensated, hash_of, slide_short
from ..kernels.shards import Shard, gather, whole_shard
from ..kernels.spans import Spans
from ..kernels.stepped_windows import WindowReducer, guarded_places
from ..kernels.sweep import Geometry
from ..kernels.tensor_passes import multiplicities, norm_factors, slice_power_sums, unscale
from ..kernels.window_arrays import Request, WindowArrays, scanned, swept
from ..memory import available_memory
from .tasks import Operation

_EQUAL_WEIGHTS = np.empty(0)


def add_row_sums(
    total: Floats, rows: Floats, weights: Floats, shift_scale: Floats, order: int, single: int
) -> tuple[()]:
    """Add the sums of a chunk of rows. Empty `weights` are equal ones."""
    add_sums(rows, shift_scale, whole_shard(rows.shape[1], order), bool(single), total, weights=weights)
    return ()


def add_term_slice(
    total: Floats, lower: Floats, dim: int, order: int, first_sigma: int, stop_sigma: int, start: int, sign: int
) -> tuple[()]:
    """Add the partition terms with some numbers of blocks, for a series' elements from `start` on."""
    stretch = one_stretch(dim + 1, order, start, start + len(total))
    add_partition_terms(lower, dim, range(first_sigma, stop_sigma), stretch, float(sign), total)
    return ()


def sweep_windows(rows: Floats, size: int, step: int, bundle: int, first: int, *request: Any) -> WindowArrays:
    """Measure every whole window in `rows`. The integers are a `Geometry`, and the rest is `Request.flattened`."""
    return swept(rows, Geometry(size, step, bundle, first), Request.unflattened(request))


def scan_stretch(rows: Floats, windows: Ints, included: Floats, *request: Any) -> WindowArrays:
    """Do what `scanned` does. The last arguments are `Request.flattened`."""
    return scanned(rows, windows, included, Request.unflattened(request))


def scan_grams(
    rows: Floats, windows: Ints, unwanted: int, included: Floats, top_level: float, most_rows: int, *request: Any
) -> WindowArrays:
    """Do what `measured_by_gram` does. The last arguments are `Request.flattened`."""
    return measured_by_gram(rows, windows, unwanted, included, top_level, most_rows, Request.unflattened(request))


def measure_sliding_groups(rows: Floats, *fields: Any) -> tuple[Floats]:
    """Do what `sliding_elements` does. The last arguments are the fields of `Spans`, and then of `Groups`."""
    count = len(Spans._fields)
    return (sliding_elements(rows, Spans(*fields[:count]), Groups(*fields[count:])),)


def measure_accumulating_groups(
    rows: Floats, ages: Floats, windows: Ints, tally: Floats, *groups: Any
) -> tuple[Floats, Floats]:
    """Do what `accumulated_elements` does. The last arguments are the fields of `Groups`."""
    return accumulated_elements(rows, ages, windows, tally, Groups(*groups))


def sum_rows(shard: Shard, sums: Floats, rows: Floats, weights: Floats, shift_scale: Floats, single: int) -> tuple[()]:
    """Fill `sums` with those of a batch."""
    sums.fill(0.0)
    add_sums(rows, shift_scale, shard, bool(single), sums, weights=weights)
    return ()


def _own_error(shard: Shard, accumulated_error: Floats) -> Floats:
    """Let only worker 0 update the accumulated error. All have the same magnitudes, and threads share the array."""
    return accumulated_error.copy() if shard.worker else accumulated_error


def exchange_sums(
    shard: Shard, totals: Floats, entering: Floats, leaving: Floats, accumulated_error: Floats
) -> tuple[()]:
    """Add one batch's sums and subtract another's. Either may be empty."""
    exchange_compensated(totals[0], totals[1], entering, leaving, _own_error(shard, accumulated_error))
    return ()


def hash_sums(_shard: Shard, sums: Floats) -> tuple[int]:
    """Give the hash of a batch's sums."""
    return (hash_of(sums),)


def exchange_rows(
    shard: Shard,
    totals: Floats,
    entering: Floats,
    leaving: Floats,
    shift_scale: Floats,
    accumulated_error: Floats,
    inexact: int,
) -> tuple[()]:
    """Add a few rows and take a few out, whose rounding errors stay behind if they are `inexact`."""
    accumulated_error = _own_error(shard, accumulated_error)
    magnitudes = slide_short(entering, leaving, shift_scale, shard, totals, accumulated_error)
    if inexact:
        accumulated_error += magnitudes
    return ()


def blend_in(
    shard: Shard, means: Floats, sums: Floats, weight: float, scales: Floats, kept: float, added: float
) -> tuple[()]:
    """Mix a batch into weighted means. Its sums are overwritten."""
    new = sums[: shard.size]
    new /= weight
    unscale(new, scales, *shard.stretches)
    blend(means, new, kept, added)
    return ()


def _add_terms(shard: Shard, target: Floats, lower: Floats, sign: float) -> None:
    add_partition_terms(lower, shard.dim, range(2, shard.order + 1), shard.highest[1], sign, target)


def finish(shard: Shard, series: Floats, source: Floats, weight: float, lower: Floats, scales: Floats) -> tuple[()]:
    """Fill in the highest order: `source` over `weight`, less the partition terms unless `lower` is empty, unscaled."""
    own, stretches = shard.highest
    np.divide(np.atleast_2d(source)[0, own], weight, out=series[own])
    if len(lower):
        _add_terms(shard, series[own], lower, -1.0)
    unscale(series[own], scales, *stretches)
    return ()


def fill_moments(shard: Shard, means: Floats, series: Floats, lower: Floats) -> tuple[()]:
    """Fill in the highest order of moments from that of the cumulants."""
    own, _ = shard.highest
    means[0, own] = series[own]
    _add_terms(shard, means[0, own], lower, 1.0)
    return ()


def norm(shard: Shard, series: Floats) -> tuple[float, float]:
    """Give the norm of the shard's part of the highest order, as two factors."""
    own, stretches = shard.highest
    return norm_factors(series[own], shard.dim + 1, stretches, 2.0)


def slice_squares(shard: Shard, series: Floats) -> tuple[float, Floats]:
    """Give a unit, and in it what the shard's part of the highest order adds to each slice's squared norm."""
    own, stretches = shard.highest
    unit, totals = slice_power_sums(series[own], shard.dim + 1, *stretches, 2.0)
    return unit, totals[1:]


def inner_with_terms(shard: Shard, series: Floats, lower: Floats) -> tuple[float]:
    """Give the shard's part of the inner product of the highest order with the partition terms of another series."""
    own, stretches = shard.highest
    terms = mapped(np.zeros(own.stop - own.start))
    _add_terms(shard, terms, lower, 1.0)
    terms *= multiplicities(shard.dim + 1, *stretches)
    return (float(terms @ series[own]),)


def diagonal(shard: Shard, array: Floats) -> tuple[Ints, Floats]:
    """Say which diagonal elements the shard has, and give those of the first layer."""
    which, places = shard.diagonal
    return which, np.atleast_2d(array)[0, places]


def pick(shard: Shard, series: Floats, wanted: Ints) -> tuple[Ints, Floats]:
    """Say which of the elements at some positions in the series the shard has, and give those."""
    which, places = shard.locate(wanted)
    return which, series[places]


def read(shard: Shard, array: Floats, layer: int, start: int, stop: int) -> tuple[Floats, Ints, Ints]:
    """Give what the shard has of elements [start, stop), as `scatter` takes it."""
    own, starts, lengths = shard.overlap(start, stop)
    return np.atleast_2d(array)[layer, own], starts, lengths


def write(shard: Shard, array: Floats, layer: int, start: int, values: Floats) -> tuple[()]:
    """Store the shard's own among `values`, which are the series' elements from `start` on."""
    own, starts, lengths = shard.overlap(start, start + len(values))
    gather(values, np.atleast_2d(array)[layer, own], starts, lengths)
    return ()


def sum_steps(
    shard: Shard,
    entering: Floats,
    leaving: Floats,
    lengths: Ints,
    shift_scale: Floats,
    single: int,
    change: Floats,
    *sums: Floats,
) -> tuple[Floats, Ints, Floats]:
    """Prepare some consecutive steps. `sums` has each one's entering sums and its leaving ones, which may be empty.

    Those that have `lengths` are computed, from the next so many rows of their kind. Give what the guard reads of each,
    each hash, and the two layers of `change` with all the steps added. Layers of no length stand for zeros, and no
    layers for no need.
    """
    places = guarded_places(shard.dim, shard.order)
    guarded = np.zeros((len(sums), len(places)))
    hashes = np.zeros(len(sums), np.int64)
    change = np.zeros((2, sums_size(shard.dim, shard.order))) if change.shape == (2, 0) else change.copy()
    unused_error = np.zeros((shard.order + 1) * shard.dim)
    rows = [entering, leaving]
    for number, (own, length) in enumerate(zip(sums, lengths.ravel().tolist(), strict=True)):
        if length:
            sum_rows(shard, own, rows[number % 2][:length], _EQUAL_WEIGHTS, shift_scale, single)
            rows[number % 2] = rows[number % 2][length:]
            hashes[number] = hash_of(own)
        if len(own):
            guarded[number] = own[places]
        if number % 2 and len(change):
            exchange_compensated(change[0], change[1], sums[number - 1], own, unused_error)
    return guarded, hashes, change


def measure_steps(
    shard: Shard, totals: Floats, ends: Ints, shift_scale: Floats, size: int, is_last: int, count: int, *rest: Any
) -> tuple[Floats, ...]:
    """Go on from some totals by prepared steps, and measure after so many of them as each of `ends` says.

    The rest are `count` sums as `sum_steps` takes them, and `Request.flattened`. Give the totals after the
    steps if it `is_last`, and then the `WindowArrays`.
    """
    sums = rest[:count]
    reducer = WindowReducer(shard.dim, Request.unflattened(rest[count:]), shift_scale, len(ends))
    totals = totals.copy()
    unused_error = np.zeros((shard.order + 1) * shard.dim)
    measured_after = set(ends.tolist())
    for step in range(count // 2 + 1):
        if step:
            exchange_compensated(totals[0], totals[1], sums[2 * step - 2], sums[2 * step - 1], unused_error)
        if step in measured_after:
            reducer.add(totals[0])
    return totals if is_last else totals[:0], *reducer.arrays(size)


def memory_left() -> tuple[float, float]:
    """Give this process's `AvailableMemory`."""
    return available_memory()


# Ranks know an operation by its place here.
OPERATIONS: tuple[Operation, ...] = (
    add_row_sums,
    add_term_slice,
    sweep_windows,
    memory_left,
    sum_rows,
    exchange_sums,
    hash_sums,
    exchange_rows,
    blend_in,
    finish,
    fill_moments,
    norm,
    slice_squares,
    inner_with_terms,
    diagonal,
    pick,
    read,
    write,
    measure_sliding_groups,
    measure_accumulating_groups,
    scan_stretch,
    scan_grams,
    sum_steps,
    measure_steps,
)
# The keys of `MPIPool.tasks_done`.
COUNTED_AS: dict[Operation, str] = {
    add_row_sums: "row_chunk",
    add_term_slice: "partition_terms",
    sweep_windows: "windows",
    scan_stretch: "windows",
    scan_grams: "windows",
    measure_steps: "windows",
    measure_sliding_groups: "groups",
    measure_accumulating_groups: "groups",
    sum_rows: "share",
}
