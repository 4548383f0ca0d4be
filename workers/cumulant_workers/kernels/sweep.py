"""Many small windows in one call, with the windows along the vector lanes.

Windows are taken in *groups* that share a *core* of at least half of their rows. A window's sums are those of the
core, of the *head* cells from its start up to the core, and of the *tail* cells from the core up to its stop. A cell is
one step's rows. Nothing is subtracted, and the anchor is the core's mean, which is within a standard deviation of every
window's own. So no guard is needed, and a window's figures depend on nothing but its own rows and its number.

A group's windows fill the lanes in turn, `blocks` windows to a lane, so that running sums go from one vector to the
next.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..codegen.compiling import compiled
from ..codegen.lanes import LANES
from .moment_sums import MomentPlan, add_planned_sums
from .sweep_group import measure_group, workspace
from .sweep_plan import SweepPlan
from .sweep_report import Outputs, report

_HEAD, _TAIL = 0, 1


class Geometry(NamedTuple):
    """Windows of `size` rows, `step` apart, `group` at a time. The first one wanted is number `first`, from 0."""

    size: int
    step: int
    group: int
    first: int


@compiled
def anchor_at_core(core: Floats, scale: float, frame: Floats) -> None:
    """Start from a real row, so that a constant variable becomes exactly zero."""
    count, dim = core.shape
    for j in range(dim):
        anchor, share, even, odd = core[0, j], 1.0 / count, 0.0, 0.0
        for row in range(1, count, 2):
            even += (core[np.uint64(row - 1), j] - anchor) * share
            odd += (core[np.uint64(row), j] - anchor) * share
        if count % 2:
            even += (core[count - 1, j] - anchor) * share
        frame[0, j], frame[1, j], frame[2, j] = anchor, even + odd, scale


@compiled
def _lay_out_cells(rows: Floats, frame: Floats, firsts: Ints, places: Ints, side: int, cells: Floats) -> None:
    """Copy in the cell that starts at each of `firsts`. Cells are laid out as [variable, block, row, side, lane]."""
    depth = cells.shape[2]
    for j in range(rows.shape[1]):
        anchor, remainder, scale, own = frame[0, j], frame[1, j], frame[2, j], cells[j].reshape(-1)
        for cell in range(len(firsts)):
            place = np.uint64(places[cell])
            target = np.int64(place // LANES) * depth * 2 * LANES + side * LANES + np.int64(place % LANES)
            for row in range(depth):
                value = rows[np.uint64(firsts[cell] + row), j]
                own[np.uint64(target + row * 2 * LANES)] = ((value - anchor) - remainder) * scale


@compiled
def sweep(
    rows: Floats, geometry: Geometry, plan: SweepPlan, core_plan: MomentPlan, standardise: bool, out: Outputs
) -> None:
    """Measure every whole window in `rows`, whose first row starts one."""
    size, step, group, first = geometry
    dim, order, blocks = rows.shape[1], plan.indices.shape[1], -(-group // LANES)
    count, kept = (len(rows) - size) // step + 1, int(plan.order_starts[max(3, order)])
    work = workspace(dim, order, blocks, step if group > 1 else 0, kept, out.shares.size > 0, standardise)
    places = np.empty(group, dtype=np.int64)
    for i in range(group):
        places[i] = i % blocks * LANES + i // blocks
    # Small enough that no sum overflows where its mean would not.
    scale = math.ldexp(1.0, -(math.frexp(float(size))[1] // order + 1))
    frame, core_sums = np.empty((3, dim)), np.empty(len(plan.indices) + (order + 1) * dim)
    for leader in range(-(first % group), count, group):
        low, high = max(0, -leader), min(group, count - leader)
        core = rows[(leader + group - 1) * step : leader * step + size]
        anchor_at_core(core, scale, frame)
        core_sums[:] = 0.0
        add_planned_sums(core, np.empty(0), frame, order, core_sums, core_plan)
        work.cells[:] = 0.0
        # Window i has head cells i and later, and tail cells 1 to i.
        starts = (leader + np.arange(group)) * step
        _lay_out_cells(rows, frame, starts[low : group - 1], places[low : group - 1], _HEAD, work.cells)
        _lay_out_cells(rows, frame, starts[: high - 1] + size, places[1:high], _TAIL, work.cells)
        measure_group(core_sums, np.empty((0, 0)), size, plan, work, out.norms.size + out.shares.size > 0)
        report(work, frame, places[low:high], leader + low, out)


@compiled
def sweep_each_variable(rows: Floats, geometry: Geometry, plan: SweepPlan, core_plan: MomentPlan, out: Floats) -> None:
    """Fill the marginals by sweeping each variable alone, with plans for one. This forms no mixed element."""
    (count, dim), unwanted = rows.shape, np.empty((0, 0))
    columns, own = np.empty((LANES, count, 1)), np.empty((len(out), 1, out.shape[2]))
    outputs = Outputs(unwanted, unwanted, unwanted, own, np.empty((0, 0, 0)))
    standardise: Any = np.bool_(False)  # A literal False would compile the sweep a second time.
    for first in range(0, dim, LANES):  # A cache line's worth of columns is transposed at a time.
        width = min(LANES, dim - first)
        for row in range(count):
            for j in range(width):
                columns[j, row, 0] = rows[row, np.uint64(first + j)]
        for j in range(width):
            sweep(columns[j], geometry, plan, core_plan, standardise, outputs)
            for k in range(len(out)):
                for window in range(out.shape[2]):
                    out[k, first + j, window] = own[k, 0, window]
