"""The one place where an engine is picked, and where it is decided whether groups get a pass of their own."""

import math

from cumulant_workers.kernels.gram import gram_bytes, is_packing_quicker
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.kernels.window_arrays import Joint, Request
from cumulant_workers.pools.pool import ROW_CHUNKS, TENSOR_SPLIT

from ...memory import fits
from ...messages import option, option_name
from ...options.specs import TableSpec
from ...tensors.sample import HIGHEST_ROWS_ORDER, form_on
from . import costs
from .accumulating import AccumulatingEngine, AccumulatingScanEngine, CountingEngine, FoldingEngine
from .complete import CompleteVariablesEngine
from .engine import COUNTS, FOLDING, GRAM_SCAN, PACKED, ROWS, SWEEP, Engine, Job
from .gram_scan import GramScanEngine
from .packed import PackedEngine
from .rows import GramEngine, RowsEngine
from .scan import WindowScanEngine
from .sweep import SweepEngine

# Fewer groups than this would leave too many vector lanes of their pass idle.
_FEWEST_GROUPS = 4


def _has_benchmark(job: Job) -> bool:
    return isinstance(job.spec, TableSpec) and job.spec.benchmark is not None


def _counting_kind(job: Job, request: Request, method: str | None) -> type[Engine] | None:
    """Give the engine of an expanding or exponential window, if its table is to be made without tensors."""
    if request.joint_order:
        return None
    if job.spec.skips or _has_benchmark(job):
        return CountingEngine
    if method is not None:
        return {COUNTS: CountingEngine, FOLDING: FoldingEngine}.get(method)
    if job.dim < _FEWEST_GROUPS and request.groups:
        return None
    packed = costs.packed_job(job)
    if not job.keeps_tensors or job.has_endless_terms(job.dim) or packed.best_split() is None:
        return CountingEngine
    has_small_steps = costs.rows_in_a_step(job) < costs.rows_in_a_fold(job)
    can_fold = ROW_CHUNKS in packed.splits() and packed.memory(ROW_CHUNKS).fits()
    return FoldingEngine if has_small_steps and can_fold else None


def _require_timely_elements(job: Job, request: Request) -> None:
    """Refuse elements of a high order, where other statistics would need the whole tensors of that order."""
    spec = job.spec
    has_elements = isinstance(spec, TableSpec) and spec.elements
    needs_whole = request.joint_order == spec.order or (request.joint_order and spec.accumulates)
    if has_elements and needs_whole and job.has_endless_terms(job.dim):
        raise ValueError(
            option_name("elements")
            + f" are quick to compute, but the other statistics need the whole tensor of order {spec.order}, whose "
            f"{packed_size(job.dim, spec.order):,} elements would take too long in every window. Pass "
            + option("statistics", ["columns"])
            + ", or ask for those statistics in a table of their own"
        )


def has_group_pass(job: Job, method: str | None = None) -> bool:
    """Tell whether a table's groups get a `GroupPass`, and not the engine's own answer."""
    spec = job.spec
    request = job.request
    if request is None or not request.groups:
        return False
    # Only that pass skips values and knows a benchmark. It also keeps the most digits for residuals.
    if spec.skips or _has_benchmark(job):
        return True
    if spec.accumulates:
        return _counting_kind(job, request, method) is not None
    if method not in (PACKED, ROWS) and any(map(costs.is_sparse, request.groups_apart)):
        return True
    if request.joint_order:
        without_groups = job._replace(request=request._replace(groups=()))
        return _kind_for(without_groups, method, may_scan=True) is GramScanEngine
    # The sweep is as fast on fixed windows, unless they share no rows, as epochs do.
    if (spec.is_fixed and spec.step_rows < spec.rows) or method in (PACKED, ROWS):
        return False
    return sum(len(groups.variables) for groups in request.groups) >= _FEWEST_GROUPS


def engine_for(job: Job, method: str | None = None) -> Engine:
    """Make the fastest engine that fits in memory, or refuse the job with its size.

    A stored window names its `method`, and keeps it if that can serve the job, so that its results go on alike.
    """
    request = job.request
    if request and method is None:
        _require_timely_elements(job, request)
    if request and not request.groups and not request.joint_order:
        if not job.spec.accumulates:
            return WindowScanEngine(job)
        counting = _counting_kind(job, request, method)
        if counting:
            return counting(job)
    if not job.spec.skips:
        return _kind_for(job, method, may_scan=True)(job)
    kind = _kind_for(job, method, may_scan=True)
    if method in (None, SWEEP, GRAM_SCAN) and issubclass(kind, WindowScanEngine):
        return kind(job)
    return CompleteVariablesEngine(job, _stepping_engine_for, method if method in (PACKED, ROWS) else None)


def _stepping_engine_for(job: Job, method: str | None) -> Engine:
    return _kind_for(job, method, may_scan=False)(job)


def _can_scan_grams(job: Job) -> bool:
    request = job.request
    if request is None or request.groups or job.spec.accumulates:
        return False
    return 1 < request.joint_order <= HIGHEST_ROWS_ORDER and not request.joint & (Joint.TENSORS | Joint.WHITENED)


def _best_of_rows_form(job: Job, stepping: type[Engine], may_scan: bool) -> tuple[type[Engine], float]:
    """Pick among the rows form's engines, and give its time for a window."""
    request = job.request or Request(job.spec.order)
    nanoseconds = {stepping: costs.rows_cost(job, request)}
    is_gram_used = job.window_rows and not is_packing_quicker(job.window_rows, job.dim, request.joint_order)
    if may_scan and _can_scan_grams(job) and is_gram_used and not job.is_live:
        nanoseconds[GramScanEngine] = costs.gram_scan_cost(job, request).nanoseconds / job.spec.workers.size
    return min(nanoseconds.items(), key=lambda item: item[1])


def _kind_for(job: Job, method: str | None, may_scan: bool) -> type[Engine]:
    spec = job.spec
    request = job.request
    sweeps = spec.is_fixed and not spec.skips  # Wholly missing rows would take the windows off the sweep's grid.
    packed: type[Engine] = AccumulatingEngine if spec.accumulates else PackedEngine
    rows: type[Engine] = GramEngine if spec.rows else RowsEngine
    small_steps: type[Engine] = AccumulatingScanEngine if spec.accumulates else WindowScanEngine
    may_scan = may_scan and fits(costs.sweep_bytes(job))
    small_steps_cost = costs.scan_cost(job, request) if request and may_scan else math.inf
    if request and may_scan and sweeps and spec.order > 1:
        sweep_cost = costs.sweep_cost(job, request).nanoseconds / spec.workers.size
        if sweep_cost <= small_steps_cost:
            small_steps = SweepEngine
            small_steps_cost = sweep_cost

    if method == GRAM_SCAN:
        return GramScanEngine if may_scan and _can_scan_grams(job) else rows
    # The engines for small steps serve only tables. Any other can take over their rows or means.
    for engine in (packed, rows, small_steps) if request else (packed, rows):
        if engine.method == method:
            return engine

    rows, rows_cost = _best_of_rows_form(job, rows, may_scan)
    form = form_on(spec.workers, spec.form)
    needs_no_tensor = request and spec.order > 1 and not request.joint_order and not spec.accumulates
    if request and needs_no_tensor and costs.can_plan(job, request):
        return small_steps
    if form == "rows":
        return rows
    if spec.workers.split == TENSOR_SPLIT:
        return packed

    split = costs.packed_job(job).best_split()
    may_hold_rows = spec.form == "auto" and spec.order <= HIGHEST_ROWS_ORDER and not spec.accumulates
    gram_fits = may_hold_rows and job.window_rows > 0 and fits(gram_bytes(job.window_rows, job.dim))
    if request is None or (split is None and not spec.is_fixed):
        # Tensors stay packed wherever they fit. Where nothing fits, the packed engine refuses with its size.
        falls_back = split is None and (gram_fits or (may_hold_rows and not spec.is_fixed))
        return rows if falls_back else packed

    nanoseconds = {packed: costs.packed_cost(job, split) if split else math.inf}
    if gram_fits:
        nanoseconds[rows] = rows_cost
    nanoseconds[small_steps] = small_steps_cost
    return min(nanoseconds, key=nanoseconds.__getitem__)
