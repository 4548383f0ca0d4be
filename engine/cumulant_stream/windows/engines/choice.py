"""The one place where an engine is picked."""

import math

from cumulant_workers.pools.pool import TENSOR_SPLIT

from ...memory import fits
from ...tensors.gram import gram_bytes
from ...tensors.sample import HIGHEST_ROWS_ORDER, form_on
from . import costs
from .accumulating import AccumulatingEngine, AccumulatingScanEngine
from .engine import Engine, Job
from .packed import PackedEngine
from .rows import GramEngine, RowsEngine
from .scan import WindowScanEngine
from .sweep import SweepEngine


def engine_for(job: Job, method: str | None = None) -> Engine:
    """Make the fastest engine that fits in memory, or refuse the job with its size.

    A stored window names its `method`, and keeps it if that can serve the job, so that its results go on alike.
    """
    spec = job.spec
    request = job.request
    packed: type[Engine] = AccumulatingEngine if spec.accumulates else PackedEngine
    rows: type[Engine] = GramEngine if spec.rows else RowsEngine
    small_steps: type[Engine] = SweepEngine if spec.is_fixed else WindowScanEngine
    if spec.accumulates:
        small_steps = AccumulatingScanEngine

    # The engines for small steps serve only tables. Any other can take over their rows or means.
    for engine in (packed, rows, small_steps) if request else (packed, rows):
        if engine.method == method:
            return engine(job)

    form = form_on(spec.workers, spec.form)
    needs_no_tensor = request and spec.order > 1 and not request.joint_order and not spec.accumulates
    if request and needs_no_tensor and costs.can_plan(job, request):
        return small_steps(job)
    if form == "rows":
        return rows(job)
    if spec.workers.split == TENSOR_SPLIT:
        return packed(job)

    split = costs.packed_job(job).best_split()
    may_hold_rows = spec.form == "auto" and spec.order <= HIGHEST_ROWS_ORDER and not spec.accumulates
    gram_fits = may_hold_rows and spec.rows > 0 and fits(gram_bytes(spec.rows, job.dim))
    if request is None or (split is None and not spec.is_fixed):
        # Tensors stay packed wherever they fit. Where nothing fits, the packed engine refuses with its size.
        falls_back = split is None and (gram_fits or (may_hold_rows and not spec.is_fixed))
        return rows(job) if falls_back else packed(job)

    nanoseconds = {packed: costs.packed_cost(job, split) if split else math.inf}
    if gram_fits:
        nanoseconds[rows] = costs.rows_cost(job, request)
    if not spec.is_fixed:
        nanoseconds[small_steps] = costs.scan_cost(job, request)
    elif spec.order > 1 and fits(costs.sweep_bytes(job)):
        nanoseconds[small_steps] = costs.sweep_cost(job, request).nanoseconds / spec.workers.size
    return min(nanoseconds, key=nanoseconds.__getitem__)(job)
