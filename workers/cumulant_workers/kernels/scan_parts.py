"""What both scans share. A scan finds each window's moments a row at a time, and measures many windows together.

The moments depend only on the rows and on where the windows lie, never on how many windows one call takes.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled
from ..jit.lanes import LANES
from .bundle import Outputs, Workspace, measure_bundle, workspace
from .bundle_report import report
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
