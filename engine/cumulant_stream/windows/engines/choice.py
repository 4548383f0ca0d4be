"""The one place where an engine is picked, and where it is decided whether groups get a pass of their own.

Each step is followed by those that it calls. A *kind* is an engine's class, and a step that gives None leaves the
choice to the next. `method` is that of a stored window, and None for a new one.
"""

import math
from typing import NamedTuple

from cumulant_workers.kernels.gram import gram_bytes, is_packing_quicker
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.kernels.single_variables import LONGEST_WINDOW, are_single_variables
from cumulant_workers.kernels.window_arrays import Joint, Request
from cumulant_workers.pools.pool import ROW_CHUNKS, TENSOR_SPLIT

from ...memory import fits
from ...messages import option, option_name
from ...options.specs import TableSpec
from ...tensors.sample import HIGHEST_ROWS_ORDER, form_on
from . import costs
from .accumulating import AccumulatingEngine, AccumulatingScanEngine, CountingEngine, FoldingEngine
from .complete import CompleteVariablesEngine
from .engine import COUNTS, FOLDING, GRAM_SCAN, NUMPY, PACKED, ROWS, SWEEP, Engine, Job
from .gram_scan import GramScanEngine
from .in_rounds import RoundsEngine, suits_rounds
from .packed import PackedEngine
from .pushed import PushedScanEngine
from .rows import GramEngine, RowsEngine
from .scan import WindowScanEngine
from .small import AfreshEngine, SmallAccumulatingEngine, SmallEngine
from .smallness import is_summed_afresh
from .stepping import SteppingEngine
from .sweep import SweepEngine

# Fewer groups than this would leave too many vector lanes of their pass idle.
_FEWEST_GROUPS = 4
_STEPPING_METHODS = (PACKED, ROWS)
# So many windows make up for changing engines twice.
_MANY_WINDOWS = 256


class _Candidate(NamedTuple):
    """A kind of engine, and its expected time for a window. That is infinite where it cannot be used."""

    kind: type[Engine]
    nanoseconds: float


def engine_for(job: Job, method: str | None = None) -> Engine:
    """Make the fastest engine that fits in memory, or refuse the job with its size.

    A stored window names its `method`, and keeps it if that can serve the job, so that its results go on alike.
    """
    if _is_small(job, method):
        return SmallAccumulatingEngine(job) if job.spec.accumulates else SmallEngine(job)
    if method is None:
        _require_timely_elements(job)
    kind = _kind_with_nothing_to_measure(job, method)
    if kind is None:
        kind = _kind_for(job, method, may_scan=True)
        if job.spec.skips and not _deals_with_gaps(kind, method):
            inner_method = method if method in _STEPPING_METHODS else None
            return CompleteVariablesEngine(job, _stepping_engine_for, inner_method)
    return PushedScanEngine(job) if job.is_pushed and kind is WindowScanEngine else kind(job)


def _is_small(job: Job, method: str | None) -> bool:
    return job.small_rows > 0 and method in (None, NUMPY)


def _require_timely_elements(job: Job) -> None:
    """Refuse elements of a high order, where other statistics would need the whole tensors of that order."""
    spec = job.spec
    request = job.request
    if not (request and isinstance(spec, TableSpec) and spec.elements):
        return
    needs_whole = request.joint_order == spec.order or (request.joint_order and spec.accumulates)
    if needs_whole and job.has_endless_terms(job.dim):
        raise ValueError(
            option_name("elements")
            + f" are quick to compute, but the other statistics need the whole tensor of order {spec.order}, whose "
            f"{packed_size(job.dim, spec.order):,} elements would take too long in every window. Pass "
            + option("statistics", ["columns"])
            + ", or ask for those statistics in a table of their own"
        )


def _kind_with_nothing_to_measure(job: Job, method: str | None) -> type[Engine] | None:
    """Where all of a table's figures come from passes of their own, the engine need only follow the windows."""
    request = job.request
    if request is None or request.groups or request.joint_order:
        return None
    return _counting_kind(job, request, method) if job.spec.accumulates else WindowScanEngine


def _counting_kind(job: Job, request: Request, method: str | None) -> type[Engine] | None:
    """Give the engine of an expanding or exponential window, if its table is to be made without tensors."""
    if request.joint_order:
        return None
    if _needs_group_pass(job):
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


def _deals_with_gaps(kind: type[Engine], method: str | None) -> bool:
    """Tell whether an engine can be given rows with gaps, and not only the complete variables. The scans can."""
    return issubclass(kind, WindowScanEngine) and method in (None, SWEEP, GRAM_SCAN)


def _stepping_engine_for(job: Job, method: str | None) -> Engine:
    kind = _kind_for(job, method, may_scan=False)
    return kind(job)


def _kind_for(job: Job, method: str | None, may_scan: bool) -> type[Engine]:
    """Go by the stored method, or else by what the job demands, or else by memory and time."""
    may_scan = may_scan and fits(costs.sweep_bytes(job))
    return _stored_kind(job, method, may_scan) or _demanded_kind(job, may_scan) or _best_kind(job, may_scan)


def _stored_kind(job: Job, method: str | None, may_scan: bool) -> type[Engine] | None:
    """Give the kind that goes on with a stored method."""
    if method == PACKED:
        return _stepping_packed_kind(job)
    if method == GRAM_SCAN and may_scan and _can_scan_grams(job):
        return GramScanEngine
    if method in (ROWS, GRAM_SCAN):
        return _stepping_rows_kind(job)
    # The engines for small steps serve only tables. Any other can take over their rows or means.
    if method == SWEEP and job.request:
        return _best_for_small_steps(job, job.request, may_scan).kind
    return None


def _demanded_kind(job: Job, may_scan: bool) -> type[Engine] | None:
    """Give the kind that the statistics, the form or the split leave no choice about."""
    spec = job.spec
    form = form_on(spec.workers, spec.form)  # This refuses the rows form under the tensor split, for any statistics.
    if is_summed_afresh(job):
        return AfreshEngine
    if job.request and _can_sum_groups_alone(job, job.request):
        return _best_for_small_steps(job, job.request, may_scan).kind
    if form == "rows":
        return _best_of_rows_form(job, may_scan).kind
    if spec.workers.split == TENSOR_SPLIT:
        return _stepping_packed_kind(job)
    return None


def _can_sum_groups_alone(job: Job, request: Request) -> bool:
    """Tell whether the engines for small steps can make the table without ever forming the whole tensor."""
    if request.joint_order or job.spec.accumulates:
        return False
    return job.spec.order > 1 and costs.can_plan(job, request)


def _best_kind(job: Job, may_scan: bool) -> type[Engine]:
    """Give a table the fastest kind. Tensors stay packed wherever they fit."""
    split = costs.packed_job(job).best_split()
    packed_fits = split is not None
    if job.request and (packed_fits or job.spec.is_fixed):
        return _fastest(_candidates(job, job.request, split, may_scan)).kind
    if not packed_fits and _can_fall_back_on_rows(job):
        return _best_of_rows_form(job, may_scan).kind
    return _stepping_packed_kind(job)  # Where nothing fits, it refuses the job with its size.


def _fastest(candidates: list[_Candidate]) -> _Candidate:
    """Give the one with the least time. Of equals, the first wins."""
    return min(candidates, key=lambda candidate: candidate.nanoseconds)


def _candidates(job: Job, request: Request, split: str | None, may_scan: bool) -> list[_Candidate]:
    """List the ways to make a table. Packed steps come first, so that they refuse a job that none can serve."""
    packed_cost = costs.packed_cost(job, split) if split else math.inf
    candidates = [_Candidate(_stepping_packed_kind(job), packed_cost)]
    if _may_hold_rows(job) and _gram_fits(job):
        candidates.append(_best_of_rows_form(job, may_scan))
    candidates.append(_best_for_small_steps(job, request, may_scan))
    return candidates


def _can_fall_back_on_rows(job: Job) -> bool:
    """Tell whether to try the rows form. Only a fixed window is known beforehand to be too long for it."""
    if not _may_hold_rows(job):
        return False
    return _gram_fits(job) if job.spec.is_fixed else True


def _may_hold_rows(job: Job) -> bool:
    spec = job.spec
    return spec.form == "auto" and spec.order <= HIGHEST_ROWS_ORDER and not spec.accumulates


def _gram_fits(job: Job) -> bool:
    return job.window_rows > 0 and fits(gram_bytes(job.window_rows, job.dim))


def _stepping_packed_kind(job: Job) -> type[Engine]:
    if job.spec.accumulates:
        return AccumulatingEngine
    return RoundsEngine if suits_rounds(job) else PackedEngine


def _stepping_rows_kind(job: Job) -> type[Engine]:
    return GramEngine if job.spec.rows else RowsEngine


def _best_for_small_steps(job: Job, request: Request, may_scan: bool) -> _Candidate:
    """Pick between the sweep and the scan."""
    spec = job.spec
    scan_kind = AccumulatingScanEngine if spec.accumulates else WindowScanEngine
    if not may_scan:
        return _Candidate(scan_kind, math.inf)
    scan = _Candidate(scan_kind, costs.scan_cost(job, request))
    is_on_grid = spec.is_fixed and not spec.skips  # Wholly missing rows would take the windows off the sweep's grid.
    if not is_on_grid or spec.order == 1:
        return scan
    sweep = _Candidate(SweepEngine, costs.sweep_cost(job, request).nanoseconds / spec.workers.size)
    return _fastest([sweep, scan])


def _best_of_rows_form(job: Job, may_scan: bool) -> _Candidate:
    """Pick between a window at a time and the scan of Gram matrices."""
    request = job.request or Request(job.spec.order)
    stepping = _Candidate(_stepping_rows_kind(job), costs.rows_cost(job, request))
    if not may_scan or job.is_live or not _can_scan_grams(job):
        return stepping
    if not job.window_rows or is_packing_quicker(job.window_rows, job.dim, request.joint_order):
        return stepping
    scan = _Candidate(GramScanEngine, costs.gram_scan_cost(job, request).nanoseconds / job.spec.workers.size)
    return _fastest([stepping, scan])


def _can_scan_grams(job: Job) -> bool:
    request = job.request
    if request is None or request.groups or job.spec.accumulates:
        return False
    return 1 < request.joint_order <= HIGHEST_ROWS_ORDER and not request.joint & (Joint.TENSORS | Joint.WHITENED)


def method_for_many(engine: Engine, rows: int) -> str | None:
    """Give a better method for so many rows at once than that of an engine for pushed rows, if there is one."""
    if rows < _MANY_WINDOWS or not isinstance(engine, SteppingEngine) or engine.spec.accumulates:
        return None
    job = engine.job._replace(is_pushed=False, is_live=False)
    if job.request is None or rows < _MANY_WINDOWS * costs.rows_in_a_step(job):
        return None
    kind = _kind_for(job, None, may_scan=True)
    if kind is GramScanEngine:
        return GRAM_SCAN
    can_scan = costs.scan_cost(job, job.request) < math.inf
    return SWEEP if kind in (SweepEngine, WindowScanEngine) and can_scan else None


def has_outgrown(engine: Engine) -> bool:
    """Tell whether a window by time holds far more rows than its engine was chosen for."""
    is_choice_open = engine.spec.span is not None and bool(engine.request.joint_order)
    return is_choice_open and len(engine.ring) > 2 * max(engine.job.window_rows, _MANY_WINDOWS)


def methods_to_come(engine: Engine) -> list[str]:
    """List the methods that a table of pushed rows may use, if it now has this engine."""
    spec = engine.spec
    if spec.accumulates or not engine.request.joint_order:
        return [engine.method]
    if engine.method == SWEEP and not spec.span:
        return [SWEEP]
    is_settled = engine.method == PACKED and not spec.span
    if is_settled or spec.order > HIGHEST_ROWS_ORDER:
        return [SWEEP, PACKED]
    return [SWEEP, PACKED, ROWS, GRAM_SCAN]


def has_group_pass(job: Job, method: str | None = None) -> bool:
    """Tell whether a table's groups get a `GroupPass`, and not the engine's own answer."""
    request = job.request
    if request is None or not request.groups:
        return False
    if _is_small(job, method) or _needs_group_pass(job):
        return True
    if job.spec.accumulates:
        return _counting_kind(job, request, method) is not None
    if job.is_pushed and request.groups_apart:
        return True
    if method in _STEPPING_METHODS:  # These engines answer for the groups themselves.
        return False
    if any(map(costs.is_sparse, request.groups_apart)):
        return True
    if request.joint_order:
        return _is_beside_gram_scan(job, request, method)
    return _is_group_pass_faster(job, request)


def _needs_group_pass(job: Job) -> bool:
    """Tell whether the options need it: it alone skips values and knows a benchmark, and keeps residuals' digits."""
    spec = job.spec
    has_benchmark = isinstance(spec, TableSpec) and spec.benchmark is not None
    return spec.skips or has_benchmark


def _is_beside_gram_scan(job: Job, request: Request, method: str | None) -> bool:
    """Tell whether the joint figures alone would get the scan of Gram matrices, which cannot answer for groups."""
    without_groups = job._replace(request=request._replace(groups=()))
    return _kind_for(without_groups, method, may_scan=True) is GramScanEngine


def _is_group_pass_faster(job: Job, request: Request) -> bool:
    spec = job.spec
    if all(map(are_single_variables, request.groups)) and job.window_rows <= LONGEST_WINDOW:
        return True
    # The sweep is as fast on fixed windows, unless they share no rows, as epochs do.
    if spec.is_fixed and spec.step_rows < spec.rows:
        return False
    return sum(len(groups.variables) for groups in request.groups) >= _FEWEST_GROUPS
