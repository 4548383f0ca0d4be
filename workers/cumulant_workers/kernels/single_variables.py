"""Each variable's own cumulants up to order 4, in windows that lie anywhere. This is most people's everyday job.

The method is that of `small.sliding`: sums about the mean of a bundle's core, which `spans` describes, with heads that
grow backwards from it and tails forwards. Rows, and then windows, lie along the vector lanes.

Where missing values leave a core's mean too far from a window's own, that window is *doubtful*, and is left to the
tallies. So is one too long for plain sums.
"""

from typing import Any

import numpy as np

from ..arrays import AnyArray, Floats, Ints, empty_on_lines
from ..jit.compiling import compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES, lane, lane_sum, load, splat, square_root, store, sums_from, sums_up_to, where_above
from .group_plan import PADDING, Groups
from .scan import scale_for
from .spans import FAR_VARIANCES, Spans
from .underflow import smallest_variance

HIGHEST_ORDER = 4
_POWERS = HIGHEST_ORDER + 1
# The rounding errors of a running sum over so many rows, a vector at a time, stay within the promised accuracy.
LONGEST_WINDOW = 1 << 21

# The rows of a bundle's table: the sums by power, which the rows present and the cumulants then replace; the
# standardised cumulants from order 2; 1 where a window is doubtful; and the rows that it needs.
_STANDARDISED = 5
_DOUBTFUL = 8
_FEWEST = 9
_TABLE_ROWS = 10
# So many values are copied at a time to lie variable by variable, so that they stay in the cache.
_VALUES_AT_A_TIME = 1 << 16

# Lanes, or a number, for each power from 0.
_ByPower = tuple[Any, Any, Any, Any, Any]


def are_single_variables(groups: Groups) -> bool:
    """Tell the groups that this kernel serves."""
    return groups.variables.shape[1] == 1 and groups.order <= HIGHEST_ORDER and not groups.remainders


@compiled_without_allocation
def _list_bundles(spans: Spans, bundles: Ints) -> int:
    """List the runs of windows that `Spans.cores` gives one core, and give their number.

    Each is its first window and its stop, its core's start and stop, and 1 if its windows lie a row apart.
    """
    starts, stops, stream_starts, size, _ = spans
    count = 0
    first = 0
    while first < len(starts):
        rows = stops[first] - starts[first]
        length = max(1, rows >> 1)
        shortest = longest = rows
        if rows != size:
            while length & (length - 1):
                length &= length - 1
            shortest = 2 * length if length > 1 else 1
            longest = min(4 * length, size or 4 * length) - 1
        core = starts[first] + -stream_starts[first] % length
        irregularity = 0
        stop = first + 1
        while stop < len(starts):
            start = starts[np.uint64(stop)]
            own_rows = stops[np.uint64(stop)] - start
            if (start > core) | (own_rows < shortest) | (own_rows > longest):
                break
            irregularity |= (own_rows ^ rows) | ((start - stop) ^ (starts[first] - first))
            stop += 1
        bundles[count, 0] = first
        bundles[count, 1] = stop
        bundles[count, 2] = core
        bundles[count, 3] = core + length
        bundles[count, 4] = irregularity == 0
        count += 1
        first = stop
    return count


@compiled_inner
def _present(values: Any, chosen: Any) -> Any:
    return where_above(values, splat(-np.inf), chosen, splat(0.0))


@compiled_inner
def _mean_of(core: Floats) -> float:
    """Give the mean of the values present, or 0. Deviations are taken from a real one, so a constant's is exact."""
    first = 0
    while first < len(core) and np.isnan(core[first]):
        first += 1
    if first == len(core):
        return 0.0
    ragged = len(core) - len(core) % LANES
    counts = totals = splat(0.0)
    for at in range(0, ragged, LANES):
        values = load(core, at)
        counts += _present(values, splat(1.0))
        totals += _present(values, values - core[first])
    count = lane_sum(counts)
    total = lane_sum(totals)
    for value in core[ragged:]:
        if not np.isnan(value):
            count += 1
            total += value - core[first]
    return core[first] + total / count


@compiled_inner
def _powers(values: Any, shift: float, scale: float) -> _ByPower:
    """Give the scaled deviations' powers from 0; zeros where a value is missing."""
    deviations = _present(values, (values - shift) * scale)
    squares = deviations * deviations
    return _present(values, splat(1.0)), deviations, squares, squares * deviations, squares * squares


@compiled_inner
def _plus(sums: _ByPower, terms: _ByPower) -> _ByPower:
    return sums[0] + terms[0], sums[1] + terms[1], sums[2] + terms[2], sums[3] + terms[3], sums[4] + terms[4]


@compiled_inner
def _each_up_to(terms: _ByPower) -> _ByPower:
    return sums_up_to(terms[0]), sums_up_to(terms[1]), sums_up_to(terms[2]), sums_up_to(terms[3]), sums_up_to(terms[4])


@compiled_inner
def _each_from(terms: _ByPower) -> _ByPower:
    return sums_from(terms[0]), sums_from(terms[1]), sums_from(terms[2]), sums_from(terms[3]), sums_from(terms[4])


@compiled_inner
def _lane_of_each(sums: _ByPower, number: int) -> _ByPower:
    ones, firsts, seconds, thirds, fourths = sums
    return lane(ones, number), lane(firsts, number), lane(seconds, number), lane(thirds, number), lane(fourths, number)


@compiled_inner
def _store_each(sums: Floats, at: int, values: _ByPower) -> None:
    width = sums.shape[1]
    store(sums, at, values[0])
    store(sums, width + at, values[1])
    store(sums, 2 * width + at, values[2])
    store(sums, 3 * width + at, values[3])
    store(sums, 4 * width + at, values[4])


@compiled_inner
def _sum_windows(
    column: Floats, starts: Ints, stops: Ints, bundle: Ints, shift: float, scale: float, sums: Floats, table: Floats
) -> None:
    """Fill in a bundle's sums by power. The column has `LANES` spare values at each end, and `sums` is scratch."""
    core_start = bundle[2]
    core_stop = bundle[3]
    zero = splat(0.0)
    nothing = core = (zero, zero, zero, zero, zero)
    edge = core_start + (core_stop - core_start) % LANES  # The core's ragged rows go with the heads.
    for row in range(edge, core_stop, LANES):
        core = _plus(core, _powers(load(column, LANES + row), shift, scale))

    # At `heads + start` is the sum from that row to the core's stop, and at `tails + stop` that from there on.
    middle = (edge - starts[0] + LANES - 1) // LANES * LANES
    heads = middle - edge
    tails = middle + 2 * LANES - 1 - core_stop
    carried = _plus(nothing, _lane_of_each(_each_from(core), 0))
    _store_each(sums, middle, carried)
    for row in range(edge - LANES, starts[0] - LANES, -LANES):
        own = _each_from(_powers(load(column, LANES + row), shift, scale))
        _store_each(sums, heads + row, _plus(carried, own))
        carried = _plus(carried, _lane_of_each(own, 0))
    carried = nothing
    _store_each(sums, middle + LANES, carried)
    for row in range(core_stop, stops[-1], LANES):
        own = _each_up_to(_powers(load(column, LANES + row), shift, scale))
        _store_each(sums, tails + row + 1, _plus(carried, own))
        carried = _plus(carried, _lane_of_each(own, LANES - 1))

    width = sums.shape[1]
    for power in range(_POWERS):
        if bundle[4]:
            head = power * width + heads + starts[0]
            tail = power * width + tails + stops[0]
            for w in range(0, len(starts), LANES):
                store(table, power * table.shape[1] + w, load(sums, head + w) + load(sums, tail + w))
        else:
            for w in range(len(starts)):
                table[power, w] = sums[power, np.uint64(heads + starts[w])] + sums[power, np.uint64(tails + stops[w])]


@compiled_inner
def _find_cumulants(table: Floats, windows: int, shift: float, scale: float, least_variances: Floats) -> bool:
    """Turn a table's sums into its other rows, with NaN where a window has too few. Tell if any may be doubtful."""
    width = table.shape[1]
    unit = 1 / scale
    doubts = zero = splat(0.0)
    undefined = splat(np.nan)
    for w in range(0, windows, LANES):
        count = load(table, w)
        share = where_above(count + 0.5, load(table, _FEWEST * width + w), 1.0 / count, undefined)
        mean = load(table, width + w) * share
        second = load(table, 2 * width + w) * share
        third = load(table, 3 * width + w) * share
        fourth = load(table, 4 * width + w) * share
        squared_mean = mean * mean
        variance = second - squared_mean
        fourth = fourth - mean * (4.0 * third - mean * (6.0 * second - 3.0 * squared_mean)) - 3.0 * variance * variance
        third = third - mean * (3.0 * second - 2.0 * squared_mean)
        store(table, width + w, mean * unit + shift + 0.0)  # Adding 0 unsigns -0.
        store(table, 2 * width + w, variance * unit**2 + 0.0)
        store(table, 3 * width + w, third * unit**3 + 0.0)
        store(table, 4 * width + w, fourth * unit**4 + 0.0)
        inverse = 1.0 / variance
        skewness = third * inverse * square_root(inverse) + 0.0
        kurtosis = fourth * inverse * inverse + 0.0
        at = _STANDARDISED * width + w
        store(table, at, where_above(variance, splat(least_variances[0]), splat(1.0), undefined))
        store(table, at + width, where_above(variance, splat(least_variances[1]), skewness, undefined))
        store(table, at + 2 * width, where_above(variance, splat(least_variances[2]), kurtosis, undefined))
        is_doubtful = where_above(squared_mean, FAR_VARIANCES * variance, splat(1.0), zero)
        is_doubtful = where_above(count, splat(LONGEST_WINDOW), splat(1.0), is_doubtful)
        store(table, _DOUBTFUL * width + w, is_doubtful)
        doubts += is_doubtful
    return lane_sum(doubts) > 0


@compiled_without_allocation
def _measure(
    columns: Floats,
    spans: Spans,
    bundles: Ints,
    scale: float,
    least_variances: Floats,
    picks: Ints,
    sums: Floats,
    table: Floats,
    out: Floats,
    doubtful: AnyArray,
    first_variable: int,
) -> None:
    """Fill some variables of `out` [pick, variable, window] with those rows of the table, and mark doubtful windows."""
    for j in range(len(columns)):
        column = columns[j]
        for bundle in bundles:
            first = bundle[0]
            stop = bundle[1]
            starts = spans.starts[first:stop]
            stops = spans.stops[first:stop]
            shift = _mean_of(column[LANES + bundle[2] : LANES + bundle[3]])
            _sum_windows(column, starts, stops, bundle, shift, scale, sums, table)
            for w in range(len(starts)):
                table[_FEWEST, w] = spans.min_rows if spans.min_rows else stops[w] - starts[w]
            if _find_cumulants(table, len(starts), shift, scale, least_variances):
                for w in range(len(starts)):
                    doubtful[first_variable + j, first + w] = table[_DOUBTFUL, w] > 0
            for pick in range(len(picks)):
                source = table[picks[pick]]
                target = out[pick, first_variable + j, first:stop]
                for w in range(len(target)):
                    target[w] = source[w]


def _zeros_by_row(rows: int, length: int) -> Floats:
    """Give rows that have room to spare after so many values. Their odd number of vectors spreads them in the cache."""
    zeros = empty_on_lines(rows, ((length // LANES + 6) | 1) * LANES)
    zeros.fill(0.0)
    return zeros


def single_elements(rows: Floats, spans: Spans, groups: Groups) -> tuple[Floats, AnyArray]:
    """Give [element, variable, window], and which of [variable, window] are doubtful. `rows` may have any layout."""
    bundles = np.empty((len(spans.stops), 5), np.int64)
    bundles = bundles[: _list_bundles(spans, bundles)]
    firsts, stops = bundles[:, :2].T
    sums = _zeros_by_row(_POWERS, int((spans.stops[stops - 1] - spans.starts[firsts]).max()))
    table = _zeros_by_row(_TABLE_ROWS, int((stops - firsts).max()))
    orders = np.count_nonzero(groups.indices != PADDING, axis=1)
    picks = np.where(groups.standardised, _STANDARDISED - 2 + orders, orders)
    scale = scale_for(groups.order)
    least_variances = np.array([smallest_variance(order) * scale**2 for order in (2, 3, 4)])
    variables = groups.variables[:, 0]
    out = np.empty((len(picks), len(variables), len(spans.stops)))
    doubtful = np.zeros(out.shape[1:], bool)
    together = min(len(variables), max(LANES, _VALUES_AT_A_TIME // len(rows)))
    columns = np.empty((together, len(rows) + 2 * LANES))
    columns[:, :LANES] = columns[:, -LANES:] = 0.0
    for first in range(0, len(variables), together):
        own = variables[first : first + together]
        is_range = len(own) == 1 or bool((np.diff(own) == 1).all())
        columns[: len(own), LANES:-LANES] = rows.T[own[0] : own[-1] + 1] if is_range else rows.T[own]
        _measure(columns[: len(own)], spans, bundles, scale, least_variances, picks, sums, table, out, doubtful, first)
    return out, doubtful
