"""What both scans share. A scan finds each window's moments a row at a time, and measures many windows together.

The moments depend only on the rows and on where the windows lie, never on how many windows one call takes.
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

# No power of two, as a window's moments would then all fall into the same sets of the cache.
_WIDEST, _TABLE_VALUES = 120, 1 << 15


class Tray(NamedTuple):
    """Windows that wait to be measured, one to a column: their moments, and the two floats of their anchors."""

    moments: Floats
    shifts: Floats
    work: Workspace


@compiled
def empty_tray(dim: int, plan: SweepPlan, standardise: bool, out: Outputs) -> Tray:
    """Make room for as many windows as stay in the cache."""
    elements = len(plan.indices)
    blocks = max(1, min(_WIDEST, _TABLE_VALUES // elements) // LANES)
    work = workspace(dim, plan, blocks, 0, standardise, out)
    return Tray(np.zeros((elements, blocks * LANES)), np.zeros((2, dim, blocks * LANES)), work)


@compiled
def measure_tray(tray: Tray, count: int, plan: SweepPlan, at: int, out: Outputs) -> None:
    """Write the figures of the first `count` windows to the outputs, from position `at` on."""
    work, shifts = tray.work, tray.shifts
    measure_bundle(np.empty(0), tray.moments, 1, plan, work, out.norms.size + out.shares.size > 0)
    shift_scale = np.zeros((3, shifts.shape[1]))
    for j in range(shifts.shape[1]):
        shift_scale[2, j] = 1.0
        for w in range(count):
            work.cumulants[1 + j, w] = (work.cumulants[1 + j, w] + shifts[1, j, w]) + shifts[0, j, w]
    report(work, plan, shift_scale, np.arange(count), at, out)


@compiled
def form_products(rows: Floats, row: int, shift_scale: Floats, parents: Ints, lasts: Ints, products: Floats) -> None:
    """Fill in one framed row's product over every index."""
    dim = rows.shape[1]
    for j in range(dim):
        products[1 + j] = ((rows[np.uint64(row), j] - shift_scale[0, j]) - shift_scale[1, j]) * shift_scale[2, j]
    for element in range(np.uint64(1 + dim), np.uint64(len(products))):
        products[element] = products[np.uint64(parents[element])] * products[np.uint64(lasts[element])]


# Rows summed in one chain, which bounds the rounding error.
_CHAIN = 256
# Heads are kept for all windows of one core.
_HEAD_VALUES = 1 << 20


@compiled
def choose_cores(starts: Ints, stops: Ints, core_start: int, core_stop: int, elements: int) -> Ints:
    """Give each window's core, as a start and a stop, going on from that of the window before them."""
    cores, longest_head = np.empty((len(starts), 2), dtype=np.int64), max(64, _HEAD_VALUES // elements)
    for w in range(len(starts)):
        start, stop = starts[w], stops[w]
        if start > core_start or stop - start > 2 * (core_stop - core_start) or stop - core_stop > 2 * longest_head:
            core_start, core_stop = start + min((stop - start) // 3, longest_head), stop
        cores[w, 0], cores[w, 1] = core_start, core_stop
    return cores


@compiled
def _take_in(products: Floats, chain: Floats, total: Floats, count: int) -> None:
    """Add the `count`-th row of a head or a tail."""
    for element in range(len(chain)):
        chain[element] += products[element]
    if count % _CHAIN == 0:
        for element in range(len(chain)):
            total[element], chain[element] = total[element] + chain[element], 0.0


@compiled
def scan_windows(
    rows: Floats,
    starts: Ints,
    stops: Ints,
    cores: Ints,
    plan: SweepPlan,
    core_plan: MomentPlan,
    standardise: bool,
    out: Outputs,
) -> None:
    """Measure the windows [start, stop) of `rows`. Starts never fall, and stops rise."""
    dim, order, elements = rows.shape[1], plan.indices.shape[1], len(plan.indices)
    tray, filled, first = empty_tray(dim, plan, standardise, out), 0, 0
    (moments, shifts, _), parents, lasts = tray, plan.parents, plan.lasts
    # Small enough that no sum overflows where its mean would not.
    scale, units = math.ldexp(1.0, -(30 // order + 1)), np.ones(elements)
    for element in range(1, elements):
        units[element] = units[parents[element]] / scale
    shift_scale, core_sums = np.empty((3, dim)), np.empty(elements + (order + 1) * dim)
    products, chain, total, heads = np.ones(elements), np.empty(elements), np.empty(elements), np.empty((0, elements))
    while first < len(starts):
        core_start, core_stop, stop = cores[first, 0], cores[first, 1], first + 1
        while stop < len(starts) and cores[stop, 1] == core_stop:
            stop += 1
        shift_to_core(rows[core_start:core_stop], scale, shift_scale)
        core_sums[:] = 0.0
        add_planned_sums(rows[core_start:core_stop], np.empty(0), shift_scale, order, core_sums, core_plan)
        if len(heads) < stop - first:
            heads = np.empty((stop - first, elements))

        row, chain[:], total[:] = core_start, 0.0, 0.0
        for w in range(stop - 1, first - 1, -1):
            while row > starts[w]:
                row -= 1
                form_products(rows, row, shift_scale, parents, lasts, products)
                _take_in(products, chain, total, core_start - row)
            for element in range(elements):
                heads[np.uint64(w - first), element] = (total[element] + chain[element]) + core_sums[element]

        row, chain[:], total[:] = core_stop, 0.0, 0.0
        for w in range(first, stop):
            while row < stops[w]:
                form_products(rows, row, shift_scale, parents, lasts, products)
                row += 1
                _take_in(products, chain, total, row - core_stop)
            per_row, place, column = 1.0 / (stops[w] - starts[w]), np.uint64(w - first), np.uint64(filled)
            for element in range(elements):
                sums = (total[element] + chain[element]) + heads[place, element]
                moments[element, column] = sums * per_row * units[element]
            for j in range(dim):
                shifts[0, j, column], shifts[1, j, column] = shift_scale[0, j], shift_scale[1, j]
            filled += 1
            if filled == moments.shape[1] or w == len(starts) - 1:
                measure_tray(tray, filled, plan, w + 1 - filled, out)
                filled = 0
        first = stop
