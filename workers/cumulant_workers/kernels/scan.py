"""The scan: many small windows that start and stop anywhere, such as those by time.

As in the sweep, a window's sums are those of a core that holds at least half of its rows, of a head and of a tail.
Nothing is subtracted. A window keeps the core of the one before it for as long as that serves.

A scan finds each window's moments a row at a time, and puts them on a `Tray` to measure many windows together. So does
the scan in `accumulation`. The moments depend only on the rows and on where the windows lie, never on how many windows
one call takes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES
from .bundle import Outputs, Workspace, measure_bundle, report, workspace
from .moment_sums import MomentPlan, add_planned_sums
from .sweep import shift_to_core
from .sweep_plan import SweepPlan

# The most windows on a tray. No power of two, as a window's moments would then all fall into the same cache sets.
_TRAY_WINDOWS = 120
# About the most moments on a tray.
_TRAY_VALUES = 1 << 15
# Rows summed in one chain, which bounds the rounding error.
_CHAIN = 256
# The heads' sums are kept for all windows of one core, in about so many numbers.
_HEAD_VALUES = 1 << 20


class Tray(NamedTuple):
    """Windows that wait to be measured.

    Attributes
    ----------
    moments
        [element, window], about the shifts.
    shifts
        [high or low, variable, window], in double-double.
    """

    moments: Floats
    shifts: Floats
    work: Workspace


@compiled
def empty_tray(dim: int, plan: SweepPlan, standardise: bool, out: Outputs) -> Tray:
    """Allocate a tray for as many windows as stay in the cache."""
    elements = len(plan.indices)
    blocks = max(1, min(_TRAY_WINDOWS, _TRAY_VALUES // elements) // LANES)
    work = workspace(dim, plan, blocks, 0, standardise, out)
    return Tray(np.zeros((elements, blocks * LANES)), np.zeros((2, dim, blocks * LANES)), work)


@compiled
def measure_tray(tray: Tray, count: int, plan: SweepPlan, at: int, out: Outputs) -> None:
    """Write the results of the first `count` windows to the outputs, from position `at` on."""
    work = tray.work
    shifts = tray.shifts
    with_squares = out.norms.size + out.shares.size > 0
    measure_bundle(np.empty(0), tray.moments, 1, plan, work, with_squares)
    # `report` takes one shift for all windows, so each window's own is added to its means here.
    identity = np.zeros((3, shifts.shape[1]))
    for j in range(shifts.shape[1]):
        identity[2, j] = 1.0
        for w in range(count):
            work.cumulants[1 + j, w] = (work.cumulants[1 + j, w] + shifts[1, j, w]) + shifts[0, j, w]
    report(work, plan, identity, np.arange(count), at, out)


@compiled
def form_products(rows: Floats, row: int, shift_scale: Floats, parents: Ints, lasts: Ints, products: Floats) -> None:
    """Fill the series `products` with one scaled row's product over every index; see `SweepPlan` for the tables."""
    dim = rows.shape[1]
    for j in range(dim):
        products[1 + j] = ((rows[np.uint64(row), j] - shift_scale[0, j]) - shift_scale[1, j]) * shift_scale[2, j]
    for element in range(np.uint64(1 + dim), np.uint64(len(products))):
        products[element] = products[np.uint64(parents[element])] * products[np.uint64(lasts[element])]


@compiled
def choose_cores(starts: Ints, stops: Ints, core_start: int, core_stop: int, elements: int) -> Ints:
    """Give each window's core, as [window, start or stop], going on from that of the window before them."""
    cores = np.empty((len(starts), 2), dtype=np.int64)
    longest_head = max(64, _HEAD_VALUES // elements)
    for w in range(len(starts)):
        start = starts[w]
        stop = stops[w]
        has_left_core = start > core_start
        is_core_under_half = stop - start > 2 * (core_stop - core_start)
        is_tail_too_long = stop - core_stop > 2 * longest_head
        if has_left_core or is_core_under_half or is_tail_too_long:
            core_start = start + min((stop - start) // 3, longest_head)
            core_stop = stop
        cores[w, 0] = core_start
        cores[w, 1] = core_stop
    return cores


@compiled
def _add_to_chain(products: Floats, chain: Floats, total: Floats, count: int) -> None:
    """Add the `count`-th row of a head or a tail to `chain`, and move a full chain to `total`. All are series."""
    for element in range(len(chain)):
        chain[element] += products[element]
    if count % _CHAIN == 0:
        for element in range(len(chain)):
            total[element] += chain[element]
            chain[element] = 0.0


@compiled
def _leave_out(
    included: Floats, parents: Ints, lasts: Ints, factors: Floats, moments: Floats, shifts: Floats, column: int
) -> None:
    """Make some variables zero in one window on a tray. `factors` is scratch space for a series, after its 1."""
    for j in range(len(included)):
        factors[1 + j] = included[j]
        shifts[0, j, column] *= included[j]
        shifts[1, j, column] *= included[j]
    for element in range(np.uint64(1), np.uint64(len(factors))):
        factors[element] = factors[np.uint64(parents[element])] * factors[np.uint64(lasts[element])]
        moments[element, np.uint64(column)] *= factors[element]


@compiled
def scan_windows(
    rows: Floats,
    starts: Ints,
    stops: Ints,
    cores: Ints,
    included: Floats,
    plan: SweepPlan,
    core_plan: MomentPlan,
    standardise: bool,
    out: Outputs,
) -> None:
    """Measure the windows [start, stop) of `rows`, which is [row, variable]. Neither starts nor stops ever fall.

    `cores` is from `choose_cores`. Unless it is empty, `included` is [window, variable], with 0 for a variable that
    is to count as zero throughout that window, and 1 for the others.
    """
    dim = rows.shape[1]
    elements, order = plan.indices.shape
    tray = empty_tray(dim, plan, standardise, out)
    moments = tray.moments
    shifts = tray.shifts
    parents = plan.parents
    lasts = plan.lasts
    scale = math.ldexp(1.0, -(30 // order + 1))  # Small enough that no sum overflows where its mean would not.
    units = np.ones(elements)  # What undoes that scale in each element.
    for element in range(1, elements):
        units[element] = units[parents[element]] / scale
    shift_scale = np.empty((3, dim))
    core_sums = np.empty(elements + (order + 1) * dim)
    products = np.ones(elements)
    chain = np.empty(elements)
    total = np.empty(elements)
    heads = np.empty((0, elements))  # For each window of one core, the sums of its head and the core.
    filled = 0
    first = 0
    while first < len(starts):
        # Windows [first, stop) share a core.
        core_start = cores[first, 0]
        core_stop = cores[first, 1]
        stop = first + 1
        while stop < len(starts) and cores[stop, 0] == core_start and cores[stop, 1] == core_stop:
            stop += 1
        shift_to_core(rows[core_start:core_stop], scale, shift_scale)
        core_sums[:] = 0.0
        add_planned_sums(rows[core_start:core_stop], np.empty(0), shift_scale, order, core_sums, core_plan)
        if len(heads) < stop - first:
            heads = np.empty((stop - first, elements))

        # Heads grow backwards from the core, so the last window comes first.
        row = core_start
        chain[:] = 0.0
        total[:] = 0.0
        for w in range(stop - 1, first - 1, -1):
            while row > starts[w]:
                row -= 1
                form_products(rows, row, shift_scale, parents, lasts, products)
                _add_to_chain(products, chain, total, core_start - row)
            for element in range(elements):
                heads[np.uint64(w - first), element] = (total[element] + chain[element]) + core_sums[element]

        # Tails grow forwards, and each completes a window.
        row = core_stop
        chain[:] = 0.0
        total[:] = 0.0
        for w in range(first, stop):
            while row < stops[w]:
                form_products(rows, row, shift_scale, parents, lasts, products)
                row += 1
                _add_to_chain(products, chain, total, row - core_stop)
            per_row = 1.0 / (stops[w] - starts[w])
            place = np.uint64(w - first)
            column = np.uint64(filled)
            for element in range(elements):
                sums = (total[element] + chain[element]) + heads[place, element]
                moments[element, column] = sums * per_row * units[element]
            for j in range(dim):
                shifts[0, j, column] = shift_scale[0, j]
                shifts[1, j, column] = shift_scale[1, j]
            if included.size:
                _leave_out(included[w], parents, lasts, products, moments, shifts, filled)
            filled += 1
            if filled == moments.shape[1] or w == len(starts) - 1:
                measure_tray(tray, filled, plan, w + 1 - filled, out)
                filled = 0
        first = stop
