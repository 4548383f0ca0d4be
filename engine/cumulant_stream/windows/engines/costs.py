"""The cost model: nanoseconds a window by each engine, fitted on the benchmark's grid.

It uses the job's shape and its first rows' times, never a clock, so that the same job always gets the same engine.
"""

import math
from typing import NamedTuple

from cumulant_workers.jit.lanes import LANES
from cumulant_workers.kernels.group_plan import Groups, group_plan
from cumulant_workers.kernels.packing import series_size
from cumulant_workers.kernels.scan import longest_head
from cumulant_workers.kernels.window_arrays import Joint, Pass, Request

from ...memory import require_bytes
from ...options.specs import WindowSpec
from ...rows.times.calendars import usual_nanoseconds
from ...tensors.sums.splitting import MULTIPLY_ADD, PackedJob
from .engine import Job

# Python's part of a window that is stepped to, and of its p-values and leading variables.
_STEP = 330_000
_PVALUES_STEP = 400_000
# Its part of a scan of one window.
_LONE_SCAN = 100_000
# Its part of any window in the rows form.
_GRAM_STEP = 150_000
# A sweep's tables stay in the level-2 cache up to the first size, and in the level-3 cache up to the second.
_NEAR_BYTES = 1 << 19
_FAR_BYTES = 1 << 24
_MOST_BYTES = 1 << 28
# The longest plan of partition terms that a sweep may have.
_MOST_TERMS = 1 << 22
_LONGEST_BUNDLE_NANOSECONDS = 5e7
# New Gram matrices take about this share of a scan's time, unless a stop would wait too long for that.
_NEW_GRAM_SHARE = 0.06
_LONGEST_GRAM_BUNDLE_NANOSECONDS = 2e9
# A scan's time for each element of a row, and of a window.
_SCANNED_ROW = 1.5
_SCANNED_WINDOW = 2.0
# What each pass adds to a window, however few its elements.
_SCANNED_PASS = 100
_LONG_WAIT_NANOSECONDS = 2e7
# What a step of time is taken to hold, where no rows have shown that.
_ROWS_IN_A_STEP = 100
# A first burst of rows says little of a window longer than this.
_MOST_EXPECTED = 1 << 20
# A group alone in the vector lanes of its own pass makes up for them, if a sweep would form this many times as much.
_SPARSE_FACTOR = 16
# A fold's passes over the series cost about as much as summing half of the fewest rows. Small series take more rows,
# as many as are summed in this time.
_FEWEST_FOLDED = 256
_MOST_FOLDED = 4096
_FOLD_NANOSECONDS = 2e7


class SweepCost(NamedTuple):
    """The best number of windows to a bundle, and the time of one window then."""

    bundle: int
    nanoseconds: float


def rows_by_times(spec: WindowSpec, spacing: float) -> tuple[int, int]:
    """Estimate the rows in a window and in a step, if they are so many nanoseconds apart; 0 if unknown."""
    if not spacing:
        return 0, 0
    step = usual_nanoseconds(spec.step) if isinstance(spec.step, str) else 0
    window = spec.usual_span
    return math.ceil(min(window / spacing, _MOST_EXPECTED)), math.ceil(min(step / spacing, _MOST_EXPECTED))


def rows_in_a_step(job: Job) -> int:
    """Say how many rows a step is expected to hold."""
    return job.spec.step_rows or job.rows_in_a_step or _ROWS_IN_A_STEP


def packed_job(job: Job) -> PackedJob:
    """Describe a window's packed sums."""
    spec = job.spec
    step = 0 if job.is_fed_by_hand else min(rows_in_a_step(job), spec.rows or rows_in_a_step(job))
    return PackedJob(job.dim, spec.order, spec.precision, spec.workers, spec.rows, step, job.request is None)


def packed_cost(job: Job, split: str) -> float:
    """Estimate the time of moving packed sums by one step."""
    return _stepping_cost(job) + packed_job(job).nanoseconds(split) + _spectrum_step(job, job.dim)


def packing_seconds(order: int, rows: int, dim: int) -> float:
    """Estimate the time to pack one window's tensors from its rows, for a job that could hold them."""
    elements = series_size(dim, order)
    return 1e-9 * elements * (rows * MULTIPLY_ADD + 20) if elements < 1e9 else 0.0


def _spectrum_step(job: Job, side: int) -> float:
    """Estimate the time of one window's p-values by themselves, from a matrix of that side."""
    has_pvalues = job.request and job.request.joint & Joint.PVALUES
    return 100_000 + 20 * side**2 + 0.08 * side**3 if has_pvalues else 0


def _stepping_cost(job: Job) -> float:
    """Estimate the time to answer from one window's tensors, beside the work on all of their elements."""
    joint = job.request.joint if job.request else Joint(0)
    pvalues = _PVALUES_STEP if joint & Joint.PVALUES else 0
    whitened = _STEP + job.dim**4 if joint & Joint.WHITENED else 0
    return _STEP + pvalues + whitened


def _finishing_cost(dim: int, joint: Joint) -> float:
    """Estimate the time that a kernel takes for one window's p-values, and for Mardia's statistics."""
    pvalues = 150 + 50 * dim**2 if joint & Joint.PVALUES else 0
    whitened = 200 + 0.4 * dim**4 if joint & Joint.WHITENED else 0
    return pvalues + whitened


def _terms(each: Pass) -> int:
    return int(series_size(each.dim, each.order) * 2 ** (each.order - 1))


def can_plan(job: Job, request: Request) -> bool:
    """Tell whether the kernels for small steps can list the terms of every pass."""
    return all(_terms(each) <= _MOST_TERMS for each in request.passes(job.dim))


def is_sparse(groups: Groups) -> bool:
    """Tell whether the wanted elements are too small a part of each group's tensors for a sweep, which forms all."""
    each = Pass(1, groups.variables.shape[1], groups.order)
    needed = len(group_plan(groups).factors)
    return _terms(each) > _MOST_TERMS or series_size(each.dim, each.order) > _SPARSE_FACTOR * needed


def rows_in_a_fold(job: Job) -> int:
    """Say how many rows to gather before they are added to tensors that only the run folder wants."""
    rows = int(_FOLD_NANOSECONDS / MULTIPLY_ADD) // series_size(job.dim, job.spec.order)
    return min(_MOST_FOLDED, max(_FEWEST_FOLDED, rows))


def sweep_bytes(job: Job) -> int:
    """Count the window's rows, and their copy at the head of each stretch that is swept."""
    return 16 * job.spec.rows * job.dim


def require_rows_memory(job: Job) -> None:
    """Refuse a job that lacks the memory for those."""
    require_bytes(sweep_bytes(job), f"a window of {job.spec.rows:,} rows of {job.dim:,} variables", "use fewer")


def _terms_an_element(dim: int, order: int) -> float:
    """Estimate the products that turn a moment into a cumulant; repeated indices merge some."""
    distinct = min(dim, order)
    return float(min(2 ** (order - 1) - 1, (order / distinct + 1) ** distinct / 2))


def _slowdown(table_bytes: int) -> float:
    if table_bytes < _NEAR_BYTES:
        return 1
    return 1.6 if table_bytes < _FAR_BYTES else 4


def _pass_cost(dim: int, order: int, size: int, step: int, bundle: int) -> float:
    """Estimate one window's part of a sweep's pass over a bundle."""
    elements = series_size(dim, order)
    width = -(-bundle // LANES) * LANES
    depth = step if bundle > 1 else 0
    table_bytes = 16 * series_size(dim, max(2, order - 1)) * width
    cell_bytes = 16 * (dim + order) * width * depth
    if table_bytes + cell_bytes > _MOST_BYTES and bundle > 1:
        return math.inf
    terms = 0.11 * _terms_an_element(dim, order) * _slowdown(table_bytes)
    cells = 0.2 * depth * _slowdown(cell_bytes)
    an_element = 30 + width * (0.5 + terms + cells)
    core = (size - (bundle - 1) * step) * (elements * MULTIPLY_ADD + 5 * dim + 5)
    return (elements * an_element + core + 2.5 * dim * width * depth + 1500) / bundle + 4 * dim


def sweep_cost(job: Job, request: Request) -> SweepCost:
    """Choose a sweep's bundle. Its core must hold at least half of each window."""
    if request.joint & Joint.TENSORS or job.is_pushed or not can_plan(job, request):
        return SweepCost(1, math.inf)
    size = job.spec.rows
    step = job.spec.step_rows
    passes = request.passes(job.dim)
    largest = size // (2 * step) + 1
    bundles = {1, largest, *(min(largest, LANES << doubling) for doubling in range(20))}
    costs = {}
    for bundle in sorted(bundles):
        cost = sum(times * _pass_cost(dim, order, size, step, bundle) for times, dim, order in passes)
        # One new row on a pipe costs a whole bundle, so none may be long.
        if bundle * cost <= _LONGEST_BUNDLE_NANOSECONDS or not (request.joint_order and job.is_live):
            costs[bundle] = cost
    if not costs:
        return SweepCost(1, math.inf)
    smallest_good = next(bundle for bundle, cost in costs.items() if cost <= 1.1 * min(costs.values()))
    return SweepCost(smallest_good, costs[smallest_good] + _finishing_cost(job.dim, request.joint))


def _scanned_passes(job: Job, request: Request) -> list[Pass]:
    return [Pass(1, job.dim, job.spec.order)] if job.spec.accumulates else request.passes(job.dim)


def scan_nanoseconds(job: Job, request: Request, rows: int, windows: int) -> float:
    """Estimate the time of either scan over so many rows and windows."""
    elements = sum(times * series_size(dim, order) for times, dim, order in _scanned_passes(job, request))
    a_window = elements * _SCANNED_WINDOW * 2.0 ** (job.spec.order - 4) + _finishing_cost(job.dim, request.joint)
    a_window += _SCANNED_PASS * sum(each.times for each in _scanned_passes(job, request))
    size = job.window_rows
    if not size:
        return rows * elements * _SCANNED_ROW + windows * a_window
    # A core lasts until the windows have moved by a head, and rows that lie in no head or tail are never scanned.
    head = longest_head(size, elements)
    cores = min(windows, rows / head)
    a_core = size * (elements * MULTIPLY_ADD + 5 * job.dim)
    return cores * (head * elements * _SCANNED_ROW + a_core) + windows * a_window


def is_long_wait(job: Job, rows: int) -> bool:
    """Tell whether so many rows without a window are worth summing as a large step is, and not one at a time."""
    return rows * series_size(job.dim, job.spec.order) * _SCANNED_ROW > _LONG_WAIT_NANOSECONDS


def scan_cost(job: Job, request: Request) -> float:
    """Estimate the time of a window in either scan, on the workers that it can use."""
    spec = job.spec
    is_too_large = any(_terms(each) > _MOST_TERMS / 4 for each in _scanned_passes(job, request))
    if request.joint & Joint.TENSORS or spec.order == 1 or is_too_large:
        return math.inf
    if job.is_pushed:  # A lone window leaves the other lanes idle.
        return _LONE_SCAN + scan_nanoseconds(job, request, rows_in_a_step(job), LANES)
    return scan_nanoseconds(job, request, rows_in_a_step(job), 1) / (1 if spec.accumulates else spec.workers.size)


def is_long_step(step: int, size: int) -> bool:
    """Tell whether a new Gram matrix comes sooner than an updated one."""
    return 5 * step > size


def _updates_gram(job: Job, request: Request) -> bool:
    needs_new = request.joint & (Joint.STANDARDISED | Joint.TENSORS | Joint.WHITENED)
    return bool(job.spec.rows and not needs_new and not is_long_step(rows_in_a_step(job), job.window_rows))


def _new_gram_cost(size: int, dim: int) -> float:
    side = min(dim, size)
    return (size**2 * dim + side**2 * size) / 2 * MULTIPLY_ADD + 1.5 * size**2 + 4 * size * dim


def _gram_cost(job: Job, request: Request, is_updated: bool) -> float:
    """Estimate the time to get a window's Gram matrix, and its figures from that."""
    dim = job.dim
    size = job.window_rows
    side = min(dim, size)
    update = rows_in_a_step(job) * ((size * dim + 2 * side**2) * MULTIPLY_ADD + 4 * size) + side**2
    norms = (0.12 if size < 2000 else 0.25) * size**2 + 1.5 * size * dim
    if dim < size:
        norms += dim**3 / 2 * MULTIPLY_ADD
    shares = size**2 * (dim / 2 * MULTIPLY_ADD + 2) if request.joint & Joint.SHARES else 0
    if shares and dim >= size:
        shares += 1.5 * size**3 * MULTIPLY_ADD
    spectrum = _spectrum_step(job, side)
    return _GRAM_STEP + (update if is_updated else _new_gram_cost(size, dim)) + norms + shares + spectrum


def rows_cost(job: Job, request: Request) -> float:
    """Estimate the time of a window in the rows form, a step at a time."""
    return _stepping_cost(job) / 2 + _gram_cost(job, request, _updates_gram(job, request))


def gram_scan_cost(job: Job, request: Request) -> SweepCost:
    """Choose how many windows go from one new Gram matrix to the next. The time is that of one worker."""
    spec = job.spec
    if not spec.is_fixed or spec.skips or not _updates_gram(job, request):
        return SweepCost(1, _gram_cost(job, request, is_updated=False))
    updated = _gram_cost(job, request, is_updated=True)
    new = _new_gram_cost(spec.rows, job.dim)
    longest = min(spec.rows // spec.step_rows, int(_LONGEST_GRAM_BUNDLE_NANOSECONDS / updated) + 1)
    bundle = min(longest, math.ceil(new / (_NEW_GRAM_SHARE * updated)))
    return SweepCost(bundle, updated + new / bundle)
