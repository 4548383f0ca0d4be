"""Which jobs are small: those that NumPy does in less time than it takes even to load the kernels.

As in `costs`, that follows from the job's shape alone. Times are in nanoseconds.
"""

from functools import lru_cache
from typing import NamedTuple

from cumulant_workers.kernels.packing import packed_size, series_size
from cumulant_workers.kernels.portfolio import GROUPS as PORTFOLIO_GROUPS
from cumulant_workers.kernels.window_arrays import Joint, Pass
from cumulant_workers.small.limits import (
    MOST_VALUES,
    are_any_small,
    is_small_sample,
    is_small_series,
    sample_nanoseconds,
)

from ...stats.table_columns import TableColumns
from .costs import rows_in_a_step
from .engine import Job

_LONGEST_TABLE = 8e7
# For one element of one row: in a full window of so many rows, and in any other that keeps its rows.
_FIXED_ROW = 12
_CHANGING_ROW = 25
# For one partition term. An accumulating window's row takes six conversions.
_TERM = 1.5
_CONVERSIONS_A_ROW = 6
_MERGED_ROW = 150
# For a variable's volatility in one row.
_VOLATILITY = 2500
# For a window's joint figures: an element, a weight of its p-values, a variable's eigenvalue, and the rest of those.
_REDUCED_ELEMENT = 25
_WEIGHT = 50
_EIGENVALUE = 400
_PVALUES = 1500
_WHITENED_ELEMENT = 10
# A window's tensors are summed afresh if that takes no longer than this, or if it keeps under half of its rows.
_LONGEST_AFRESH = 150_000


class _Shape(NamedTuple):
    """What bears on a table's time, beside its columns."""

    dim: int
    size: int
    accumulates: bool
    step_rows: int
    rows_before_any: int


def _passes(dim: int, columns: TableColumns) -> list[Pass]:
    request = columns.request
    families = [*request.groups, *columns.forecast_groups]
    if columns.option("portfolio"):
        families.append(PORTFOLIO_GROUPS)
    whole = [Pass(1, dim, request.joint_order)] if request.joint_order else []
    return whole + [Pass(len(each.variables), each.variables.shape[1], each.order) for each in families]


def _joint_window(dim: int, joint: Joint, order: int) -> float:
    weights = series_size(dim, order) - series_size(dim, 2)
    pvalues = _PVALUES + _EIGENVALUE * dim + _WEIGHT * weights if joint & Joint.PVALUES else 0
    whitened = _EIGENVALUE * dim * 3 + _WHITENED_ELEMENT * dim**4 if joint & Joint.WHITENED else 0
    return _REDUCED_ELEMENT * series_size(dim, order) + pvalues + whitened


def _times(shape: _Shape, columns: TableColumns, passes: list[Pass]) -> tuple[float, float]:
    """Estimate the time of a row, and of a window."""
    request = columns.request
    elements = sum(times * series_size(dim, order) for times, dim, order in passes)
    terms = sum(times * packed_size(dim, order) * min(2**order, order * dim**2) for times, dim, order in passes)
    a_window = _joint_window(shape.dim, request.joint, request.joint_order) if request.joint_order else 0
    volatilities = shape.dim * bool(columns.forecast_groups) + bool(columns.option("portfolio"))
    a_row = _VOLATILITY * volatilities if columns.option("volatility_halflife") else 0
    if shape.accumulates:
        merging = _MERGED_ROW * sum(each.times for each in passes)
        return a_row + merging + _CONVERSIONS_A_ROW * (terms * _TERM + elements * 3), a_window
    return a_row + elements * (_FIXED_ROW if shape.size else _CHANGING_ROW), a_window + terms * _TERM


@lru_cache(maxsize=8)
def _affordable_rows(shape: _Shape, columns: TableColumns) -> int:
    passes = _passes(shape.dim, columns)
    if columns.request.joint & Joint.TENSORS or not all(is_small_series(dim, order) for _, dim, order in passes):
        return 0
    a_row, a_window = _times(shape, columns, passes)
    of_windows = a_window / shape.step_rows
    affordable = (_LONGEST_TABLE + shape.rows_before_any * of_windows) / max(1.0, a_row + of_windows)
    return int(min(affordable, _LONGEST_TABLE / max(1.0, a_row), MOST_VALUES // shape.dim))


def most_small_rows(job: Job, columns: TableColumns) -> int:
    """Give the most rows with which a table is small; 0 if it never is."""
    spec = job.spec
    holdings = columns.option("portfolio")
    if not are_any_small() or not spec.workers.leaves_small_work or spec.order == 1:
        return 0
    if (spec.form == "rows" and columns.request.joint_order) or (holdings and not holdings.are_fixed(spec.skips)):
        return 0
    if spec.accumulates and job.keeps_tensors:  # A checkpoint would need its sums.
        return 0
    shape = _Shape(job.dim, spec.rows, spec.accumulates, rows_in_a_step(job), spec.min_rows or spec.rows)
    find = _affordable_rows if columns.is_shared else _affordable_rows.__wrapped__  # Others may hold the caller's data.
    return find(shape, columns)


def is_summed_afresh(job: Job) -> bool:
    """Tell whether NumPy is to compute the tensors of each of a stream's windows from its rows, however many come."""
    spec = job.spec
    if job.request or job.is_fed_by_hand or spec.form == "rows" or not spec.workers.leaves_small_work:
        return False
    if not spec.rows or not is_small_sample(spec.rows, job.dim, spec.order):
        return False
    return 2 * spec.step_rows >= spec.rows or sample_nanoseconds(spec.rows, job.dim, spec.order) <= _LONGEST_AFRESH
