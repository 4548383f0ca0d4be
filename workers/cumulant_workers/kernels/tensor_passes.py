"""Single passes over a packed tensor or series, run by run.

`firsts` and `ends` are those of `Stretches`, each of whole runs. An element's *multiplicity* is how often it occurs in
the dense tensor. All elements of a run have the same, except the first, whose last entry repeats the one before it.
"""

import math

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled, compiled_inner, numpy_form_of
from ..jit.lanes import LANES, lane_sum, load, multiply_add, splat
from .double_double import plus
from .packing import Stretches, advance, enter_stretch, index_with_tail, one_stretch


@compiled_inner
def _orderings(index: Ints, length: int) -> tuple[float, int]:
    """Count the orderings of the first `length` sorted entries, and the repeats of the last of them."""
    count = 1.0
    repeats = 0
    for place in range(length):
        is_repeat = place > 0 and index[place] == index[place - 1]
        repeats = repeats + 1 if is_repeat else 1
        count *= place + 1
        if repeats > 1:
            count /= repeats
    return count, repeats


@compiled_inner
def largest_magnitude(packed: Floats) -> float:
    """Find the largest absolute value, or NaN if there is one."""
    # Non-negative floats sort as their bits do, and an integer maximum vectorises.
    bits = packed.view(np.int64)
    largest = 0
    for i in range(len(bits)):
        largest = max(largest, bits[i] & 0x7FFFFFFFFFFFFFFF)
    return np.int64(largest).view(np.float64)


@numpy_form_of(largest_magnitude)
def _largest_magnitude_in_numpy(packed: Floats) -> float:
    return abs(float(np.maximum(packed.max(), -packed.min())))


@compiled
def _slice_power_sums(packed: Floats, dim: int, firsts: Ints, ends: Ints, power: float) -> tuple[float, Floats]:
    """Sum |element / unit|^power over each slice of the dense tensor along its first mode.

    Returns the unit, which is near the largest element so that nothing overflows, and the sums by variable.
    """
    order = firsts.shape[1]
    totals = np.zeros(dim)
    unit = largest_magnitude(packed)
    if not 0 < unit < np.inf:
        return unit, totals
    if power == 2.0:  # A power of two scales exactly, and by a multiplication.
        unit = math.ldexp(1.0, max(math.frexp(unit)[1] - 1, -1000))
    scale = 1.0 / unit
    index = np.zeros(order, dtype=np.int64)
    start = 0
    for stretch in range(len(ends)):
        enter_stretch(index, firsts, stretch)
        while start < ends[stretch]:
            # For each entry of its index, an element counts in that slice with its multiplicity over `order`.
            orderings, repeats = _orderings(index, order - 1)
            weight = orderings / (repeats + 1)
            run_total = 0.0
            for entry in range(index[order - 1], dim):
                value = packed[np.uint64(start)]
                raised = (value * scale) ** 2 if power == 2.0 else (abs(value) / unit) ** power
                term = weight * raised
                totals[np.uint64(entry)] += term
                run_total += term
                weight = orderings
                start += 1
            for place in range(order - 1):
                totals[np.uint64(index[place])] += run_total
            advance(index, order - 1, dim)
    return unit, totals


@compiled
def _square_sum(packed: Floats, dim: int, firsts: Ints, ends: Ints) -> float:
    """Sum the squares of the dense tensor, unscaled. The runs' sums are added with Kahan-style compensation."""
    order = firsts.shape[1]
    start = 0
    total = 0.0
    compensation = 0.0
    index = np.zeros(order, dtype=np.int64)
    for stretch in range(len(ends)):
        enter_stretch(index, firsts, stretch)
        while start < ends[stretch]:
            orderings, repeats = _orderings(index, order - 1)
            stop = start + dim - index[order - 1]
            squares = splat(0.0)
            ragged = stop - (stop - start - 1) % LANES
            for at in range(start + 1, ragged, LANES):
                squares = multiply_add(load(packed, at), load(packed, at), squares)
            run = lane_sum(squares) + packed[np.uint64(start)] ** 2 / (repeats + 1)
            for at in range(ragged, stop):
                run += packed[np.uint64(at)] ** 2
            total, compensation = plus(total, compensation, run * orderings)
            start = stop
            advance(index, order - 1, dim)
    return total * order


def slice_power_sums(packed: Floats, dim: int, firsts: Ints, ends: Ints, power: float) -> tuple[float, Floats]:
    """Do as the kernel of that name does, which is then compiled for one type of array alone."""
    return _slice_power_sums(read_only(packed), dim, firsts, ends, power)


def is_in_range(square_sum: float) -> bool:
    """Tell whether the squares have stayed within the range of floats. Otherwise they need scaling."""
    return 1e-250 < square_sum < math.inf


def factors_of_norm(unit: float, slice_sums: Floats, power: float) -> tuple[float, float]:
    """Turn what `slice_power_sums` gives into what `norm_factors` does."""
    return unit, float(slice_sums.sum() ** (1.0 / power)) if 0 < unit < math.inf else 1.0


def norm_factors(packed: Floats, dim: int, stretches: Stretches, power: float) -> tuple[float, float]:
    """Give the dense tensor's norm as two factors, neither of which can overflow."""
    if power == 2 and is_in_range(total := _square_sum(read_only(packed), dim, *stretches)):
        return math.sqrt(total), 1.0
    return factors_of_norm(*slice_power_sums(packed, dim, *stretches, power), power)


@compiled
def multiplicities(dim: int, firsts: Ints, ends: Ints) -> Floats:
    """Count how often each packed element occurs in the dense tensor."""
    order = firsts.shape[1]
    counts = np.empty(ends[-1] if len(ends) else 0)
    index = np.zeros(order, dtype=np.int64)
    start = 0
    for stretch in range(len(ends)):
        enter_stretch(index, firsts, stretch)
        while start < ends[stretch]:
            orderings, repeats = _orderings(index, order - 1)
            stop = start + dim - index[order - 1]
            counts[start:stop] = orderings * order
            counts[start] /= repeats + 1
            start = stop
            advance(index, order - 1, dim)
    return counts


@compiled
def fibre_positions(tails: Ints, fibres: int, size: int, start: int, stop: int) -> tuple[Ints, Floats]:
    """Locate fibres `start` to `stop`: the elements whose index is a sorted shorter one plus any entry.

    The tensor has the `tail_table` `tails`, so many `fibres` and `size` elements. Returns the packed positions, as
    [fibre, entry], and how often each fibre occurs in the dense tensor.
    """
    length = len(tails) - 2
    dim = tails.shape[1]
    found = np.empty((stop - start, dim), dtype=np.int64)
    occurrences = np.empty(stop - start)
    index = index_with_tail(tails, length, fibres - 1 - start)
    for fibre in range(stop - start):
        occurrences[fibre] = _orderings(index, length)[0]
        later = 0
        for place in range(length):
            later += tails[length - place, index[place]]
        place = 0
        for entry in range(dim):
            # The entries that sort before the new one are one place further from the index's end.
            while place < length and index[place] <= entry:
                later += tails[length - place + 1, index[place]] - tails[length - place, index[place]]
                place += 1
            found[fibre, entry] = size - 1 - later - tails[length - place + 1, entry]
        advance(index, length, dim)
    return found, occurrences


@compiled
def unscale(series: Floats, scales: Floats, firsts: Ints, ends: Ints) -> None:
    """Divide each element of a widened series by the scales of its index."""
    width = len(scales) + 1
    order = firsts.shape[1]
    # Two factors, each near the square root of 1 / scale: a product of whole scales could leave the range of
    # floats where the element does not.
    lower = np.ones(width)
    upper = np.ones(width)
    is_scaled = False
    for j in range(len(scales)):
        lower[1 + j] = math.ldexp(1.0, -math.frexp(scales[j])[1] // 2)
        upper[1 + j] = 1.0 / scales[j] / lower[1 + j]
        is_scaled |= scales[j] != 1.0
    if not is_scaled:
        return
    index = np.zeros(order, dtype=np.int64)
    start = 0
    for stretch in range(len(ends)):
        enter_stretch(index, firsts, stretch)
        while start < ends[stretch]:
            first = index[order - 1]
            low = 1.0
            high = 1.0
            for place in range(order - 1):
                low *= lower[index[place]]
                high *= upper[index[place]]
            for i in range(width - first):
                at = np.uint64(start + i)
                last = np.uint64(first + i)
                series[at] = series[at] * (low * lower[last]) * (high * upper[last])
            start += width - first
            advance(index, order - 1, width)


def undo_shift_scale(series: Floats, shift_scale: Floats, order: int) -> None:
    """Turn a series of scaled variables into one in the data's units: undo the scale, and shift order 1 back."""
    shift, remainder, scale = shift_scale
    unscale(series, scale, *one_stretch(len(scale) + 1, order))
    means = series[1 : 1 + len(scale)]
    means += remainder
    means += shift
