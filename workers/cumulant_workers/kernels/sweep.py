"""Many small windows in one call, with the windows along the vector lanes.

Windows are taken in *bundles* that share a *core* of at least half of their rows. A window's sums are those of the
core, of the *head* cells from its start up to the core, and of the *tail* cells from the core up to its stop. A cell is
one step's rows. Nothing is subtracted, and the shift is the core's mean, which is within a standard deviation of every
window's own. So no guard is needed, and a window's results depend on nothing but its own rows and its number.

A bundle's windows fill the lanes in turn, `blocks` windows to a lane, so that running sums go from one vector to the
next.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES
from .bundle import Outputs, measure_bundle, report, workspace
from .moment_sums import MomentPlan, add_planned_sums
from .sweep_plan import SweepPlan

# The two sides of a core.
_HEAD = 0
_TAIL = 1


class Geometry(NamedTuple):
    """Windows of `size` rows, `step` apart, `bundle` at a time. The first one wanted is number `first`, from 0."""

    size: int
    step: int
    bundle: int
    first: int


@compiled
def shift_to_core(core: Floats, scale: float, shift_scale: Floats) -> None:
    """Fill `shift_scale` with the mean of `core` [row, variable], and one `scale` for all variables.

    The shift is the first row, and its remainder the mean deviation from that, so a constant variable becomes exactly
    zero. Even and odd rows are summed apart, so that one addition need not wait for the other.
    """
    count, dim = core.shape
    for j in range(dim):
        shift = core[0, j]
        per_row = 1.0 / count
        even = 0.0
        odd = 0.0
        for row in range(1, count, 2):
            even += (core[np.uint64(row - 1), j] - shift) * per_row
            odd += (core[np.uint64(row), j] - shift) * per_row
        if count % 2:
            even += (core[count - 1, j] - shift) * per_row
        shift_scale[0, j] = shift
        shift_scale[1, j] = even + odd
        shift_scale[2, j] = scale


@compiled
def _lay_out_cells(rows: Floats, shift_scale: Floats, firsts: Ints, places: Ints, side: int, cells: Floats) -> None:
    """Copy the scaled cell that starts at each of the rows `firsts` to the window at each of `places`.

    `cells` is [variable, block, row, side, lane], which is the order in which `measure_bundle` reads it.
    """
    depth = cells.shape[2]
    for j in range(rows.shape[1]):
        shift = shift_scale[0, j]
        remainder = shift_scale[1, j]
        scale = shift_scale[2, j]
        own = cells[j].reshape(-1)
        for cell in range(len(firsts)):
            place = np.uint64(places[cell])
            block = np.int64(place // LANES)
            lane = np.int64(place % LANES)
            target = block * depth * 2 * LANES + side * LANES + lane
            for row in range(depth):
                value = rows[np.uint64(firsts[cell] + row), j]
                own[np.uint64(target + row * 2 * LANES)] = ((value - shift) - remainder) * scale


@compiled
def sweep(
    rows: Floats, geometry: Geometry, plan: SweepPlan, core_plan: MomentPlan, standardise: bool, out: Outputs
) -> None:
    """Measure every whole window in `rows`, which is [row, variable] and whose first row starts one."""
    size, step, bundle, first = geometry
    dim = rows.shape[1]
    order = plan.indices.shape[1]
    blocks = (bundle + LANES - 1) // LANES
    count = (len(rows) - size) // step + 1
    depth = step if bundle > 1 else 0  # A lone window is all core.
    work = workspace(dim, plan, blocks, depth, standardise, out)
    with_squares = out.norms.size + out.shares.size > 0
    places = np.empty(bundle, dtype=np.int64)  # Where each of a bundle's windows lies in [block, lane].
    for i in range(bundle):
        places[i] = i % blocks * LANES + i // blocks
    # Small enough that no sum overflows where its mean would not.
    scale = math.ldexp(1.0, -(math.frexp(float(size))[1] // order + 1))
    shift_scale = np.empty((3, dim))
    core_sums = np.empty(len(plan.indices) + (order + 1) * dim)
    # A bundle's first window, its leader, has a number that `bundle` divides. So it may start before `rows` do.
    for leader in range(-(first % bundle), count, bundle):
        # Windows [low, high) of the bundle lie in `rows`.
        low = max(0, -leader)
        high = min(bundle, count - leader)
        core = rows[(leader + bundle - 1) * step : leader * step + size]
        shift_to_core(core, scale, shift_scale)
        core_sums[:] = 0.0
        add_planned_sums(core, np.empty(0), shift_scale, order, core_sums, core_plan)
        work.cells[:] = 0.0
        # Window i has head cells i and later, and tail cells 1 to i.
        starts = (leader + np.arange(bundle)) * step
        _lay_out_cells(rows, shift_scale, starts[low : bundle - 1], places[low : bundle - 1], _HEAD, work.cells)
        _lay_out_cells(rows, shift_scale, starts[: high - 1] + size, places[1:high], _TAIL, work.cells)
        measure_bundle(core_sums, np.empty((0, 0)), size, plan, work, with_squares)
        report(work, plan, shift_scale, places[low:high], leader + low, out)


@compiled
def sweep_each_group(
    rows: Floats, groups: Ints, geometry: Geometry, plan: SweepPlan, core_plan: MomentPlan, out: Outputs
) -> None:
    """Sweep each row of `groups` as a small stream of those variables. No element that mixes two groups is formed.

    `out.picks` are the first group's. Each later group's results go one row further down.
    """
    count = len(rows)
    width = groups.shape[1]
    streams = np.empty((LANES, count, width))
    picks = out.picks.copy()
    own_out = Outputs(out.means, out.covariances, out.norms, out.shares, out.cumulants, picks)
    standardise: Any = np.bool_(False)  # A literal False would compile the sweep a second time.
    for first in range(0, len(groups), LANES):
        # Neighbouring groups are copied together, as their columns tend to share cache lines.
        near = groups[first : first + LANES]
        for place in range(width):
            for row in range(count):
                for g in range(len(near)):
                    streams[g, row, place] = rows[row, np.uint64(near[g, place])]
        for g in range(len(near)):
            sweep(streams[g], geometry, plan, core_plan, standardise, own_out)
            for pick in range(len(picks)):
                picks[pick, 3] += 1
