"""Each variable's own cumulants up to order 4, in windows that lie anywhere. This is most people's everyday job.

The method is that of `small.sliding`: sums about the mean of a bundle's core, which `spans` describes, with heads that
grow backwards from it and tails forwards. Here a variable's four sums stay in registers.

Where missing values leave a core's mean too far from a window's own, that window is *doubtful*, and is left to the
tallies. So is one too long for plain sums.
"""

import numpy as np

from ..arrays import AnyArray, Floats, Ints, empty_on_lines, read_only
from ..jit.compiling import compiled, compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES, lane_sum, load, splat, square_root, store, where_above
from .group_plan import PADDING, Groups
from .scan import scale_for
from .spans import FAR_VARIANCES, Spans
from .underflow import smallest_variance

HIGHEST_ORDER = 4
# The rounding errors of a plain sum of so many rows stay within the promised accuracy.
LONGEST_WINDOW = 1 << 18

# The rows of a bundle's table: the sums by power, which the rows present and the cumulants then replace; the
# standardised cumulants from order 2; 1 where a window is doubtful; and the rows that it needs.
_STANDARDISED = 5
_DOUBTFUL = 8
_FEWEST = 9
_TABLE_ROWS = 10
# So many values are copied at a time to lie variable by variable, so that they stay in the cache.
_VALUES_AT_A_TIME = 1 << 16


def are_single_variables(groups: Groups) -> bool:
    """Tell the groups that this kernel serves."""
    return groups.variables.shape[1] == 1 and groups.order <= HIGHEST_ORDER and not groups.remainders


@compiled
def _bundles(starts: Ints, stops: Ints, stream_starts: Ints, size: int) -> Ints:
    """List the runs of windows that `Spans.cores` gives one core, as (first window, stop, core's start, its length)."""
    bundles = np.empty((len(starts), 4), np.int64)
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
        stop = first + 1
        while stop < len(starts) and starts[stop] <= core and shortest <= stops[stop] - starts[stop] <= longest:
            stop += 1
        bundles[count, 0] = first
        bundles[count, 1] = stop
        bundles[count, 2] = core
        bundles[count, 3] = length
        count += 1
        first = stop
    return bundles[:count]


@compiled_inner
def _mean_of(core: Floats) -> float:
    """Give the mean of the values present, or 0. Deviations are taken from a real one, so a constant's is exact."""
    first = 0
    while first < len(core) and np.isnan(core[first]):
        first += 1
    if first == len(core):
        return 0.0
    ragged = len(core) - len(core) % LANES
    counts = totals = zero = splat(0.0)
    for at in range(0, ragged, LANES):
        values = load(core, at)
        counts += where_above(values, splat(-np.inf), splat(1.0), zero)
        totals += where_above(values, splat(-np.inf), values - core[first], zero)
    count = lane_sum(counts)
    total = lane_sum(totals)
    for value in core[ragged:]:
        if not np.isnan(value):
            count += 1
            total += value - core[first]
    return core[first] + total / count


@compiled_inner
def _sum_heads(
    column: Floats, core_start: int, core_stop: int, shift: float, scale: float, starts: Ints, table: Floats
) -> None:
    """Fill in each window's sums from its start to the core's stop."""
    counts = firsts = seconds = thirds = fourths = zero = splat(0.0)
    row = core_start + (core_stop - core_start) % LANES
    for at in range(row, core_stop, LANES):
        values = load(column, at)
        deviations = where_above(values, splat(-np.inf), (values - shift) * scale, zero)
        squares = deviations * deviations
        counts += where_above(values, splat(-np.inf), splat(1.0), zero)
        firsts += deviations
        seconds += squares
        thirds += squares * deviations
        fourths += squares * squares
    count = lane_sum(counts)
    first = lane_sum(firsts)
    second = lane_sum(seconds)
    third = lane_sum(thirds)
    fourth = lane_sum(fourths)
    for later in range(len(starts)):
        w = np.uint64(len(starts) - 1 - later)
        while row > starts[w]:
            row -= 1
            deviation = (column[np.uint64(row)] - shift) * scale
            if not np.isnan(deviation):
                square = deviation * deviation
                count += 1.0
                first += deviation
                second += square
                third += square * deviation
                fourth += square * square
        table[0, w] = count
        table[1, w] = first
        table[2, w] = second
        table[3, w] = third
        table[4, w] = fourth


@compiled_inner
def _add_tails(column: Floats, core_stop: int, shift: float, scale: float, stops: Ints, table: Floats) -> None:
    """Add each window's sums from the core's stop to its own."""
    count = first = second = third = fourth = 0.0
    row = core_stop
    for w in range(len(stops)):
        while row < stops[w]:
            deviation = (column[np.uint64(row)] - shift) * scale
            row += 1
            if not np.isnan(deviation):
                square = deviation * deviation
                count += 1.0
                first += deviation
                second += square
                third += square * deviation
                fourth += square * square
        table[0, w] += count
        table[1, w] += first
        table[2, w] += second
        table[3, w] += third
        table[4, w] += fourth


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
    table: Floats,
    out: Floats,
    doubtful: AnyArray,
    first_variable: int,
) -> None:
    """Fill some variables of `out` [pick, variable, window] with those rows of the table, and mark doubtful windows."""
    for j in range(len(columns)):
        column = columns[j]
        for bundle in range(len(bundles)):
            first, stop, core_start, length = bundles[bundle]
            starts = spans.starts[first:stop]
            stops = spans.stops[first:stop]
            shift = _mean_of(column[core_start : core_start + length])
            _sum_heads(column, core_start, core_start + length, shift, scale, starts, table)
            _add_tails(column, core_start + length, shift, scale, stops, table)
            for w in range(len(starts)):
                table[_FEWEST, w] = spans.min_rows if spans.min_rows else stops[w] - starts[w]
            for w in range(len(starts), len(starts) + LANES):
                table[0, w] = 0.0
            if _find_cumulants(table, len(starts), shift, scale, least_variances):
                for w in range(len(starts)):
                    doubtful[first_variable + j, first + w] = table[_DOUBTFUL, w] > 0
            for pick in range(len(picks)):
                source = table[picks[pick]]
                target = out[pick, first_variable + j, first:stop]
                for w in range(len(target)):
                    target[w] = source[w]


def single_elements(rows: Floats, spans: Spans, groups: Groups) -> tuple[Floats, AnyArray]:
    """Give [element, variable, window], and which of [variable, window] are doubtful. `rows` may have any layout."""
    bundles = _bundles(spans.starts, spans.stops, spans.stream_starts, spans.size)
    most_windows = int((bundles[:, 1] - bundles[:, 0]).max())
    table = empty_on_lines(_TABLE_ROWS, ((most_windows // LANES + 2) | 1) * LANES)  # Odd, to spread over the cache.
    table.fill(0.0)
    orders = np.count_nonzero(groups.indices != PADDING, axis=1)
    picks = np.where(groups.standardised, _STANDARDISED - 2 + orders, orders)
    scale = scale_for(groups.order)
    least_variances = np.array([smallest_variance(order) * scale**2 for order in (2, 3, 4)])
    variables = groups.variables[:, 0]
    out = np.empty((len(picks), len(variables), len(spans.stops)))
    doubtful = np.zeros(out.shape[1:], bool)
    together = max(LANES, _VALUES_AT_A_TIME // len(rows))
    for first in range(0, len(variables), together):
        columns = read_only(np.ascontiguousarray(rows.T[variables[first : first + together]]))
        _measure(columns, spans, bundles, scale, least_variances, picks, table, out, doubtful, first)
    return out, doubtful
