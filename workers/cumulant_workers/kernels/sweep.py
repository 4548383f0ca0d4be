"""Many small windows in one call, with the windows along the vector lanes.

Windows are taken in *bundles* that share a *core* of at least half of their rows. A window's sums are those of the
core, of the *head* cells from its start up to the core, and of the *tail* cells from the core up to its stop. A cell is
one step's rows. Nothing is subtracted, and the shift is the core's mean, which is within a standard deviation of every
window's own. So no guard is needed, and a window's results depend on nothing but its own rows and its number.

A bundle's windows fill the lanes in turn, `blocks` windows to a lane, so that running sums go from one vector to the
next.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation
from ..jit.lanes import LANES
from .bundle import Outputs, Workspace, clear, measure_bundle, report, workspace
from .moment_sums import MomentPlan, add_planned_sums, scratch_for, sums_size
from .sweep_plan import SweepPlan

# The side of a core after it. That before it is 0.
_TAIL = 1
_LANES = np.uint64(LANES)


class Geometry(NamedTuple):
    """Windows of `size` rows, `step` apart, `bundle` at a time. The first one wanted is number `first`, from 0."""

    size: int
    step: int
    bundle: int
    first: int


@compiled_inner
def _shift_to_mean(core: Floats, scale: float, shift_scale: Floats) -> None:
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


class Core(NamedTuple):
    """The sums of a core, with their shift and scale, and what the moment kernel needs to find them."""

    shift_scale: Floats
    sums: Floats
    plan: MomentPlan
    scratch: Floats


def empty_core(dim: int, order: int, plan: MomentPlan, most_rows: int) -> Core:
    """Allocate one."""
    return Core(np.empty((3, dim)), np.empty(sums_size(dim, order)), plan, scratch_for(plan, dim, most_rows))


@compiled_inner
def sum_core(rows: Floats, scale: float, order: int, core: Core) -> None:
    """Fill `core` from these rows."""
    _shift_to_mean(rows, scale, core.shift_scale)
    for element in range(len(core.sums)):
        core.sums[element] = 0.0
    add_planned_sums(rows, core.sums[:0], core.shift_scale, order, core.sums, core.plan, core.scratch)


@compiled_inner
def _lay_out_cells(rows: Floats, shift_scale: Floats, first: int, places: Ints, side: int, cells: Floats) -> None:
    """Copy the scaled cells from row `first` on to the windows at `places`.

    `cells` is [variable, block, row, side, lane], which is the order in which `measure_bundle` reads it.
    """
    depth = cells.shape[2]
    for j in range(rows.shape[1]):
        shift = shift_scale[0, j]
        remainder = shift_scale[1, j]
        scale = shift_scale[2, j]
        for cell in range(len(places)):
            place = np.uint64(places[cell])
            for row in range(depth):
                value = rows[np.uint64(first + cell * depth + row), j]
                cells[j, place // _LANES, row, np.uint64(side), place % _LANES] = ((value - shift) - remainder) * scale


@compiled_without_allocation
def _sweep(
    streams: Floats,
    geometry: Geometry,
    scale: float,
    places: Ints,
    plan: SweepPlan,
    core: Core,
    work: Workspace,
    out: Outputs,
) -> None:
    """Sweep each of `streams` [stream, row, variable]. Each one's picks go a row below those of the one before."""
    size, step, bundle, first = geometry
    order = plan.indices.shape[1]
    count = (streams.shape[1] - size) // step + 1
    for stream in range(len(streams)):
        rows = streams[stream]
        # A bundle's first window, its leader, has a number that `bundle` divides. So it may start before `rows` do.
        for leader in range(-(first % bundle), count, bundle):
            # Windows [low, high) of the bundle lie in `rows`.
            low = max(0, -leader)
            high = min(bundle, count - leader)
            sum_core(rows[(leader + bundle - 1) * step : leader * step + size], scale, order, core)
            clear(work.cells)
            # Window i has head cells i and later, and tail cells 1 to i.
            for side in range(2):
                own = places[1:high] if side == _TAIL else places[low : bundle - 1]
                top = leader * step + size if side == _TAIL else (leader + low) * step
                _lay_out_cells(rows, core.shift_scale, top, own, side, work.cells)
            measure_bundle(core.sums, work.moments[:0], size, plan, work, out.norms.size + out.shares.size > 0)
            report(work, plan, core.shift_scale, places[low:high], leader + low, out)
        for pick in range(len(out.picks)):
            out.picks[pick, 3] += 1


def sweep(
    streams: Iterable[Floats],
    geometry: Geometry,
    plan: SweepPlan,
    core_plan: MomentPlan,
    standardise: bool,
    out: Outputs,
) -> None:
    """Measure every whole window of some streams, which come in arrays [stream, row, variable].

    A stream's first row starts a window. `out.picks` are the first stream's, and are used up.
    """
    size, step, bundle, _ = geometry
    dim = plan.order_starts[2] - 1
    order = plan.indices.shape[1]
    blocks = -(-bundle // LANES)
    depth = step if bundle > 1 else 0  # A lone window is all core.
    work = workspace(dim, plan, blocks, depth, standardise, out)
    core = empty_core(dim, order, core_plan, size)
    lanes, own_blocks = np.divmod(np.arange(bundle), blocks)
    places = own_blocks * LANES + lanes  # Where each of a bundle's windows lies in [block, lane].
    # Small enough that no sum overflows where its mean would not.
    scale = math.ldexp(1.0, -(size.bit_length() // order + 1))
    for some in streams:
        _sweep(read_only(some), geometry, scale, places, plan, core, work, out)


@compiled_without_allocation
def _copy_columns(rows: Floats, groups: Ints, streams: Floats) -> None:
    for place in range(groups.shape[1]):
        for row in range(len(rows)):
            for g in range(len(groups)):
                streams[g, row, place] = rows[row, np.uint64(groups[g, place])]


def streams_of(rows: Floats, groups: Ints) -> Iterator[Floats]:
    """Give each row of `groups` as a small stream of those variables, some at a time, in the same memory."""
    streams = np.empty((min(LANES, len(groups)), len(rows), groups.shape[1]))
    # Neighbouring groups are copied together, as their columns tend to share cache lines.
    for first in range(0, len(groups), LANES):
        near = groups[first : first + LANES]
        _copy_columns(read_only(rows), near, streams)
        yield streams[: len(near)]
