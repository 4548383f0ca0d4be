"""Which jobs are small: those that NumPy does in less time than it takes even to load the kernels.

As in `costs`, that follows from the job's shape alone. Times are in nanoseconds.
"""

from cumulant_workers.kernels.packing import packed_size, series_size
from cumulant_workers.kernels.portfolio import GROUPS as PORTFOLIO_GROUPS
from cumulant_workers.kernels.window_arrays import Joint, Pass
from cumulant_workers.small.limits import MOST_VALUES, is_small_sample, is_small_series, sample_nanoseconds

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


def _passes(job: Job, columns: TableColumns) -> list[Pass]:
    request = columns.request
    families = [*request.groups, *columns.forecast_groups]
    if columns.option("portfolio"):
        families.append(PORTFOLIO_GROUPS)
    whole = [Pass(1, job.dim, request.joint_order)] if request.joint_order else []
    return whole + [Pass(len(each.variables), each.variables.shape[1], each.order) for each in families]


def _joint_window(dim: int, joint: Joint, order: int) -> float:
    weights = series_size(dim, order) - series_size(dim, 2)
    pvalues = _PVALUES + _EIGENVALUE * dim + _WEIGHT * weights if joint & Joint.PVALUES else 0
    whitened = _EIGENVALUE * dim * 3 + _WHITENED_ELEMENT * dim**4 if joint & Joint.WHITENED else 0
    return _REDUCED_ELEMENT * series_size(dim, order) + pvalues + whitened


def _times(job: Job, columns: TableColumns, passes: list[Pass]) -> tuple[float, float]:
    """Estimate the time of a row, and of a window."""
    spec = job.spec
    request = columns.request
    elements = sum(times * series_size(dim, order) for times, dim, order in passes)
    terms = sum(times * packed_size(dim, order) * min(2**order, order * dim**2) for times, dim, order in passes)
    a_window = _joint_window(job.dim, request.joint, request.joint_order) if request.joint_order else 0
    volatilities = job.dim * bool(columns.forecast_groups) + bool(columns.option("portfolio"))
    a_row = _VOLATILITY * volatilities if columns.option("volatility_halflife") else 0
    if spec.accumulates:
        merging = _MERGED_ROW * sum(each.times for each in passes)
        return a_row + merging + _CONVERSIONS_A_ROW * (terms * _TERM + elements * 3), a_window
    return a_row + elements * (_FIXED_ROW if spec.rows else _CHANGING_ROW), a_window + terms * _TERM


def _is_of_a_kind_for_numpy(job: Job, columns: TableColumns) -> bool:
    spec = job.spec
    request = columns.request
    holdings = columns.option("portfolio")
    if not spec.workers.leaves_small_work or spec.order == 1 or request.joint & Joint.TENSORS:
        return False
    if spec.form == "rows" and request.joint_order:
        return False
    if spec.accumulates and job.keeps_tensors:  # A checkpoint would need its sums.
        return False
    return not holdings or holdings.are_fixed(spec.skips)


def most_small_rows(job: Job, columns: TableColumns) -> int:
    """Give the most rows with which a table is small; 0 if it never is."""
    passes = _passes(job, columns)
    if not _is_of_a_kind_for_numpy(job, columns) or not is_small_series(1, 2):
        return 0
    if not all(is_small_series(dim, order) for _, dim, order in passes):
        return 0
    a_row, a_window = _times(job, columns, passes)
    of_windows = a_window / rows_in_a_step(job)
    rows_before_any = job.spec.min_rows or job.spec.rows
    affordable = (_LONGEST_TABLE + rows_before_any * of_windows) / max(1.0, a_row + of_windows)
    return int(min(affordable, _LONGEST_TABLE / max(1.0, a_row), MOST_VALUES // job.dim))


def is_summed_afresh(job: Job) -> bool:
    """Tell whether NumPy is to compute the tensors of each of a stream's windows from its rows, however many come."""
    spec = job.spec
    if job.request or job.is_fed_by_hand or spec.form == "rows" or not spec.workers.leaves_small_work:
        return False
    if not spec.rows or not is_small_sample(spec.rows, job.dim, spec.order):
        return False
    return 2 * spec.step_rows >= spec.rows or sample_nanoseconds(spec.rows, job.dim, spec.order) <= _LONGEST_AFRESH
