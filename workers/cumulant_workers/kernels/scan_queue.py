"""The scan for windows that are measured one call at a time, at a cost that does not depend on their length.

As in `scan`, a window is a head, a core and a tail. Here all three outlast the call.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats, read_only
from ..jit.compiling import compiled_without_allocation, entry_point
from .bundle import Outputs
from .moment_sums import MomentPlan
from .scan import (
    ScanSeries,
    Tray,
    add_core,
    choose_cores,
    copy_running,
    empty_series,
    empty_tray,
    grow,
    leave_out,
    measure_tray,
    put_on_tray,
    scale_for,
)
from .sweep import Core, empty_core, sum_core
from .sweep_plan import SweepPlan

# A head is kept at every so many rows, as a mark, and at each row only up to the next mark.
_CHUNK = 32
_NO_CHUNK = -1


@compiled_without_allocation
def _follow_scan(
    rows: Floats,
    core_start: int,
    core_stop: int,
    tail_stop: int,
    chunk_at_hand: int,
    included: Floats,
    scale: float,
    plan: SweepPlan,
    core: Core,
    series: ScanSeries,
    tray: Tray,
    out: Outputs,
) -> None:
    """Measure the window `rows`. Without a chunk of heads at hand, its core is new."""
    units, products, running, heads, marks = series
    head = running[0]
    tail = running[1]
    empty = running[2]
    chunk, rest = divmod(core_start, _CHUNK)
    if chunk_at_hand == _NO_CHUNK:
        sum_core(rows[core_start:core_stop], scale, plan.indices.shape[1], core)
        copy_running(empty, tail)
        copy_running(empty, head)
        for mark in range(chunk + 1):
            copy_running(head, marks[mark])
            row = core_start - mark * _CHUNK
            grow(rows, core_start, row, max(rest, row - _CHUNK), core, plan, products, head)
    if chunk_at_hand != chunk:
        copy_running(marks[chunk], head)
        for length in range(rest + 1):
            add_core(head, core, heads[length])
            row = rest - length
            grow(rows, core_start, row, max(0, row - 1), core, plan, products, head)
    grow(rows, core_stop, tail_stop, len(rows), core, plan, products, tail)
    first: Any = np.int64(0)
    put_on_tray(heads[rest], tail, len(rows), units, core, tray, first)
    if included.size:
        leave_out(included, plan, products, tray, first)
    measure_tray(tray, first + 1, plan, first, out)


class ScanQueue:
    """Measures a stream's windows in turn, into `out`. Neither their starts nor their stops may ever fall."""

    def __init__(self, dim: int, plan: SweepPlan, core_plan: MomentPlan, standardise: bool, out: Outputs) -> None:
        self._dim = dim
        self._plan = plan
        self._core_plan = core_plan
        self._out = out
        self._scale = scale_for(plan.indices.shape[1])
        self._tray = empty_tray(dim, plan, standardise, out, 1)
        self._series = empty_series(plan, _CHUNK, 0)
        self._core = empty_core(dim, plan.indices.shape[1], core_plan, 1)
        self._core_rows = np.zeros(2, np.int64)
        self._follow: Callable[..., None] | None = None
        self._tail_stop = 0
        self._chunk = _NO_CHUNK

    def _begin_core(self, core_start: int, core_stop: int, start: int) -> None:
        elements, order = self._plan.indices.shape
        marks = (core_start - start) // _CHUNK + 1
        if marks > len(self._series.marks):
            self._series = self._series._replace(marks=np.empty((marks, 2, elements)))
        self._core = empty_core(self._dim, order, self._core_plan, core_stop - core_start)
        self._core_rows = np.array([core_start, core_stop])
        self._tail_stop = core_stop
        self._chunk = _NO_CHUNK

    def measure(self, rows: Floats, start: int, included: Floats) -> None:
        """Measure the window `rows`, which begins at that row of the stream. `included` is as in `scan_windows`."""
        bounds = np.array([start, start + len(rows)])
        (core,) = choose_cores(bounds[:1], bounds[1:], self._core_rows, len(self._plan.indices))
        core_start, core_stop = core.tolist()
        if [core_start, core_stop] != self._core_rows.tolist():
            self._begin_core(core_start, core_stop, start)
        place = read_only(rows), core_start - start, core_stop - start, self._tail_stop - start, self._chunk
        arguments = *place, included, self._scale, self._plan, self._core, self._series, self._tray, self._out
        self._follow = self._follow or entry_point(_follow_scan, arguments)
        self._follow(*arguments)
        self._tail_stop = start + len(rows)
        self._chunk = (core_start - start) // _CHUNK
