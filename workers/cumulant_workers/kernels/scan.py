"""The scan: many small windows that start and stop anywhere, such as those by time.

As in the sweep, a window's sums are those of a core that holds at least half of its rows, of a head and of a tail.
Nothing is subtracted. A window keeps the core of the one before it for as long as that serves.

A scan finds each window's moments a row at a time, and puts them on a `Tray` to measure many windows together. So does
the scan in `accumulation`. The moments depend only on the rows and on where the windows lie, never on how many windows
one call takes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, empty_on_lines, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES
from .bundle import Outputs, Workspace, measure_bundle, report, workspace
from .moment_sums import MomentPlan
from .sweep import Core, empty_core, sum_core
from .sweep_plan import SweepPlan

# The most windows on a tray. No power of two, as a window's moments would then all fall into the same cache sets.
_TRAY_WINDOWS = 120
# About the most moments on a tray.
_TRAY_VALUES = 1 << 15
# Rows summed in one chain, which bounds the rounding error.
_CHAIN = 256
# The heads' sums are kept for some windows of one core at a time, in about so many numbers.
_HEAD_VALUES = 1 << 20
# A head may always have this share of a window's rows, so that a long window's core is seldom summed again.
HEAD_SHARE = 1 / 16


class Tray(NamedTuple):
    """Windows that wait to be measured.

    Attributes
    ----------
    moments
        [element, window], about the shifts.
    shifts
        [high or low, variable, window], in double-double.
    no_shift, places
        What `report` takes for windows that are in order, and in the data's units.
    """

    moments: Floats
    shifts: Floats
    no_shift: Floats
    places: Ints
    work: Workspace


def empty_tray(dim: int, plan: SweepPlan, standardise: bool, out: Outputs, windows: int) -> Tray:
    """Allocate a tray for so many windows, or for as many as stay in the cache."""
    elements = len(plan.indices)
    blocks = max(1, min(_TRAY_WINDOWS, _TRAY_VALUES // elements, windows + LANES - 1) // LANES)
    work = workspace(dim, plan, blocks, 0, standardise, out)
    moments = empty_on_lines(elements, blocks * LANES)
    moments.fill(0.0)
    no_shift = np.repeat([[0.0], [0.0], [1.0]], dim, axis=1)
    return Tray(moments, np.zeros((2, dim, blocks * LANES)), no_shift, np.arange(blocks * LANES), work)


@compiled_inner
def measure_tray(tray: Tray, count: int, plan: SweepPlan, at: int, out: Outputs) -> None:
    """Write the results of the first `count` windows to the outputs, from position `at` on."""
    work = tray.work
    shifts = tray.shifts
    with_squares = out.norms.size + out.shares.size > 0
    one: Any = np.int64(1)
    measure_bundle(work.values[:0], tray.moments, one, plan, work, with_squares)
    # `report` takes one shift for all windows, so each window's own is added to its means here.
    for j in range(shifts.shape[1]):
        for w in range(count):
            work.cumulants[1 + j, w] = (work.cumulants[1 + j, w] + shifts[1, j, w]) + shifts[0, j, w]
    report(work, plan, tray.no_shift, tray.places[:count], at, out)


@compiled_inner
def form_products(rows: Floats, row: int, shift_scale: Floats, parents: Ints, lasts: Ints, products: Floats) -> None:
    """Fill the series `products` with one scaled row's product over every index; see `SweepPlan` for the tables."""
    dim = rows.shape[1]
    for j in range(dim):
        products[1 + j] = ((rows[np.uint64(row), j] - shift_scale[0, j]) - shift_scale[1, j]) * shift_scale[2, j]
    for element in range(np.uint64(1 + dim), np.uint64(len(products))):
        products[element] = products[np.uint64(parents[element])] * products[np.uint64(lasts[element])]


@compiled_without_allocation
def _fill_cores(starts: Ints, stops: Ints, core_start: int, core_stop: int, short_head: int, cores: Ints) -> None:
    for w in range(len(starts)):
        start = starts[w]
        stop = stops[w]
        most = max(short_head, int((stop - start) * HEAD_SHARE))
        has_left_core = start > core_start
        is_core_under_half = stop - start > 2 * (core_stop - core_start)
        is_tail_too_long = stop - core_stop > 2 * most
        if has_left_core or is_core_under_half or is_tail_too_long:
            core_start = start + min((stop - start) // 3, most)
            core_stop = stop
        cores[w, 0] = core_start
        cores[w, 1] = core_stop


def _kept_heads(elements: int) -> int:
    return max(64, _HEAD_VALUES // elements)


def longest_head(size: int, elements: int) -> int:
    """Count the rows that a new core leaves before it, in a window of `size` rows; at least 1."""
    return max(1, min(size // 3, max(_kept_heads(elements), int(size * HEAD_SHARE))))


def choose_cores(starts: Ints, stops: Ints, core: Ints, elements: int) -> Ints:
    """Give each window's core, as [window, start or stop], going on from that of the window before them."""
    cores = np.empty((len(starts), 2), dtype=np.int64)
    _fill_cores(starts, stops, core[0], core[1], _kept_heads(elements), cores)
    return cores


@compiled_inner
def _add_to_chain(products: Floats, chain: Floats, total: Floats, count: int) -> None:
    """Add the `count`-th row of a head or a tail to `chain`, and move a full chain to `total`. All are series."""
    for element in range(len(chain)):
        chain[element] += products[element]
    if count % _CHAIN == 0:
        for element in range(len(chain)):
            total[element] += chain[element]
            chain[element] = 0.0


@compiled_inner
def add_core(head: Floats, core: Core, sums: Floats) -> None:
    """Fill the series `sums` with those of a head's chain and total, and of the core."""
    for element in range(len(sums)):
        sums[element] = (head[1, element] + head[0, element]) + core.sums[element]


@compiled_inner
def put_on_tray(before: Floats, tail: Floats, rows: int, units: Floats, core: Core, tray: Tray, place: int) -> None:
    """Complete a window of so many rows from its tail and the sums `before` that."""
    per_row = 1.0 / rows
    column = np.uint64(place)
    moments = tray.moments
    for element in range(len(before)):
        sums = (tail[1, element] + tail[0, element]) + before[element]
        moments[element, column] = sums * per_row * units[element]
    for j in range(tray.shifts.shape[1]):
        tray.shifts[0, j, column] = core.shift_scale[0, j]
        tray.shifts[1, j, column] = core.shift_scale[1, j]


@compiled_inner
def leave_out(included: Floats, plan: SweepPlan, factors: Floats, tray: Tray, column: int) -> None:
    """Make some variables zero in one window on a tray. `factors` is scratch space for a series, after its 1."""
    moments = tray.moments
    shifts = tray.shifts
    parents = plan.parents
    lasts = plan.lasts
    for j in range(len(included)):
        factors[1 + j] = included[j]
        shifts[0, j, column] *= included[j]
        shifts[1, j, column] *= included[j]
    for element in range(np.uint64(1), np.uint64(len(factors))):
        factors[element] = factors[np.uint64(parents[element])] * factors[np.uint64(lasts[element])]
        moments[element, np.uint64(column)] *= factors[element]


class ScanSeries(NamedTuple):
    """A scan's scratch arrays, each a series or a stack of them.

    Attributes
    ----------
    units
        What undoes the scale in each element.
    running
        The chain and the total of the head at hand, and then of the tail.
    heads, marks
        For some windows of one core, the sums of their heads and the core. For each such chunk of windows, the chain
        and the total of its last one's head.
    """

    units: Floats
    products: Floats
    running: Floats
    heads: Floats
    marks: Floats


def scale_for(order: int) -> float:
    """Give a factor for the rows that is small enough that no sum overflows where its mean would not."""
    return math.ldexp(1.0, -(30 // order + 1))


def empty_series(plan: SweepPlan, heads: int, marks: int) -> ScanSeries:
    """Allocate them, with room for so many heads and marks."""
    elements, order = plan.indices.shape
    return ScanSeries(
        units=np.asarray(scale_for(order) ** -plan.orders),
        products=np.ones(elements),
        running=np.zeros((3, 2, elements)),
        heads=np.empty((heads, elements)),
        marks=np.empty((marks, 2, elements)),
    )


@compiled_inner
def grow(
    rows: Floats, edge: int, begin: int, end: int, core: Core, plan: SweepPlan, products: Floats, running: Floats
) -> None:
    """Grow a head or a tail, which starts from the core's `edge`, from one position to another."""
    for taken in range(abs(end - begin)):
        row = begin + taken if end > begin else begin - 1 - taken
        form_products(rows, row, core.shift_scale, plan.parents, plan.lasts, products)
        _add_to_chain(products, running[0], running[1], abs(begin - edge) + taken + 1)


@compiled_inner
def copy_running(source: Floats, target: Floats) -> None:
    """Copy a head's or a tail's chain and total."""
    for layer in range(2):
        for element in range(source.shape[1]):
            target[layer, element] = source[layer, element]


@compiled_without_allocation
def _scan(
    rows: Floats,
    windows: Ints,
    included: Floats,
    scale: float,
    plan: SweepPlan,
    core: Core,
    series: ScanSeries,
    tray: Tray,
    out: Outputs,
) -> None:
    """Do what `scan_windows` does. Each of `windows` is its start and stop, and those of its core."""
    units, products, running, heads, marks = series
    order = plan.indices.shape[1]
    head = running[0]
    tail = running[1]
    empty = running[2]
    filled: Any = np.int64(0)
    first = 0
    while first < len(windows):
        # Windows [first, stop) share a core.
        core_start = windows[first, 2]
        core_stop = windows[first, 3]
        stop = first + 1
        while stop < len(windows) and windows[stop, 2] == core_start and windows[stop, 3] == core_stop:
            stop += 1
        sum_core(rows[core_start:core_stop], scale, order, core)

        # Heads grow backwards from the core, so the last chunk of windows comes first.
        chunks = (stop - first - 1) // len(heads) + 1
        copy_running(empty, head)
        row = core_start
        for chunk in range(chunks - 1, -1, -1):
            last = min(stop, first + (chunk + 1) * len(heads)) - 1
            grow(rows, core_start, row, windows[last, 0], core, plan, products, head)
            row = windows[last, 0]
            copy_running(head, marks[chunk])

        copy_running(empty, tail)
        tail_stop = core_stop
        for chunk in range(chunks):
            low = first + chunk * len(heads)
            high = min(stop, low + len(heads))
            copy_running(marks[chunk], head)
            row = windows[high - 1, 0]
            for w in range(high - 1, low - 1, -1):
                grow(rows, core_start, row, windows[w, 0], core, plan, products, head)
                row = windows[w, 0]
                add_core(head, core, heads[np.uint64(w - low)])

            # Tails grow forwards, and each completes a window.
            for w in range(low, high):
                grow(rows, core_stop, tail_stop, windows[w, 1], core, plan, products, tail)
                tail_stop = windows[w, 1]
                put_on_tray(heads[np.uint64(w - low)], tail, tail_stop - windows[w, 0], units, core, tray, filled)
                if included.size:
                    leave_out(included[w], plan, products, tray, filled)
                filled += 1
                if filled == tray.moments.shape[1] or w == len(windows) - 1:
                    measure_tray(tray, filled, plan, w + 1 - filled, out)
                    filled = 0
        first = stop


def scan_windows(
    rows: Floats,
    windows: Ints,
    included: Floats,
    plan: SweepPlan,
    core_plan: MomentPlan,
    standardise: bool,
    out: Outputs,
) -> None:
    """Measure windows of `rows`, which is [row, variable]. Neither their starts nor their stops ever fall.

    Each of `windows` is its start and stop, and then its row of `choose_cores`. Unless it is empty, `included` is
    [window, variable], with 0 for a variable that is to count as zero throughout that window, and 1 for the others.
    """
    dim = rows.shape[1]
    elements, order = plan.indices.shape
    kept_heads = min(_kept_heads(elements), len(windows))
    series = empty_series(plan, kept_heads, len(windows) // kept_heads + 1)
    core = empty_core(dim, order, core_plan, len(rows))
    tray = empty_tray(dim, plan, standardise, out, len(windows))
    _scan(read_only(rows), windows, included, scale_for(order), plan, core, series, tray, out)
