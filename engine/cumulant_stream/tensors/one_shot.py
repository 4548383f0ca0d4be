"""Moments and cumulants of a whole table, with no window."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cumulant_workers.arrays import Floats
from cumulant_workers.kernels.shifts import Pieces
from cumulant_workers.pools.pool import Pool
from cumulant_workers.small.limits import is_small_sample
from cumulant_workers.small.sample import sample_series

from ..checks import checked_precision, cumulant_order, one_of, pool_or_default, switch, whole_number
from ..hints import Form, Missing, Precision, Rows, VariableNames
from ..memory import require_bytes
from ..messages import transposing_advice, warn_if_on_its_side
from ..rows.missing import MODES
from ..rows.variables import are_only_numbered
from ..rows.whole_table import Table, table_of
from .complex_series import as_given
from .conversion import cumulants_to_moments
from .packed import PackedSeries
from .rows_form import RowsSeries
from .sample import HIGHEST_ROWS_ORDER, Sample, checked_form, form_on
from .series import TensorSeries, series_from
from .sums.backend import Backend
from .sums.running import ROUNDING, flat_series
from .sums.splitting import PackedJob
from .sums.weighted import ERROR_GROWTH, Accumulator
from .tensor_file import SeriesFacts
from .unbiased import HIGHEST_UNBIASED_ORDER, k_statistics

# Even a table with names is probably transposed if it has more variables than this for each row, and than this in all.
_MOST_NAMED_PER_ROW = 100
_MOST_NAMED = 1000


def _weighting_of(weights: Floats) -> tuple[float, float]:
    """Check the rows' weights, and give their `SeriesFacts.weighting`."""
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not (weights >= 0).all() or not 0 < total < np.inf:
        raise ValueError("weights must be finite and not negative, and some above zero")
    return float(total), float(1 / np.square(weights / total).sum())


def _weighted_cumulants(pieces: Pieces, weights: Floats, backend: Backend) -> Floats:
    accumulator = Accumulator(backend)
    largest = weights.max()
    top = 0
    for rows in pieces():
        accumulator.add(rows, weights[top : top + len(rows)] / largest)
        top += len(rows)
    return backend.gathered(accumulator.cumulants())


def _in_rows_form(table: Table, order: int, kind: str) -> TensorSeries:
    """Make a series that keeps a copy of the rows."""
    count, dim = table.rows.shape
    require_bytes(24 * count * dim, f"the rows form of {count:,} rows of {dim:,} variables", "use fewer")
    sample = Sample(table.checked(order).copy(), kind)
    return series_from(RowsSeries(sample, order), SeriesFacts(kind, table.names, count, ROUNDING["double"]))


def _series(table: Table, order: int, kind: str, form: str, precision: str, pool: Pool | None) -> TensorSeries:
    """Check the arguments, choose a form, and compute the cumulants or the raw moments."""
    precision = checked_precision(precision)
    pool = pool_or_default(pool)
    form = form_on(pool, checked_form(form, order))
    names = table.names
    weights = table.beside
    count, dim = table.rows.shape

    if form == "rows":
        if weights is not None:
            raise ValueError("the rows form takes no weights: use the packed form")
        return _in_rows_form(table, order, kind)
    facts = SeriesFacts(kind, names, count, ROUNDING[precision])
    if weights is not None:
        facts = facts._replace(rounding=ERROR_GROWTH * facts.rounding, weighting=_weighting_of(weights))
    if pool.leaves_small_work and is_small_sample(count, dim, order):
        relative = None if weights is None else weights / weights.max()
        flat = sample_series(table.checked_as_laid_out(order), order, kind == "moments", relative)
        return series_from(PackedSeries(flat, dim, order), facts)
    job = PackedJob(dim, order, precision, pool, step=count)
    may_use_rows_form = form == "auto" and weights is None and order <= HIGHEST_ROWS_ORDER
    if may_use_rows_form and job.best_split() is None:
        return _in_rows_form(table, order, kind)
    try:
        backend = job.backend()
    except ValueError as error:
        raise ValueError(f"{error}{transposing_advice(count, dim)}") from None

    def pieces() -> Iterator[Floats]:  # Converted a batch at a time, so the table is never copied whole.
        step = backend.longest_batch
        return (table.checked(order, top, step) for top in range(0, count, step))

    if weights is None:
        flat = flat_series(pieces, count, kind == "moments", backend)
    else:
        flat = _weighted_cumulants(pieces, weights, backend)
    return series_from(PackedSeries(flat, dim, order), facts)


def _table(x: Rows, weights: ArrayLike | None, missing: str, wide_by: str | None, variables: Any, form: str) -> Table:
    table = table_of(x, weights, one_of("missing", missing, MODES), wide_by, variables)
    count, dim = table.rows.shape
    is_in_doubt = are_only_numbered(table.names) or dim > max(_MOST_NAMED_PER_ROW * count, _MOST_NAMED)
    if is_in_doubt and variables is None and form != "rows":
        warn_if_on_its_side(count, dim // (1 + table.is_complex))
    return table


def cumulants(
    x: Rows,
    order: int = 4,
    *,
    weights: ArrayLike | None = None,
    unbiased: bool = False,
    missing: Missing = "error",
    wide_by: str | None = None,
    variables: VariableNames | None = None,
    form: Form = "auto",
    precision: Precision = "double",
    pool: Pool | None = None,
) -> TensorSeries:
    """Compute the cumulant tensors of orders 1 to `order`, with the number of rows as divisor.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables); 1-D means one variable. It may be complex.
    order : int
        The highest order, at most 12.
    weights : array_like, optional
        One for each row, in any unit. Every average is then a weighted one, so a weight of 2 is a row taken twice.
        Weights that have labels, as a Series does, are matched by them.
    unbiased : bool
        Give Fisher's k-statistics, packed, up to order 4. Order 2 then has the divisor rows - 1.
    missing : {"error", "drop", "skip"}
        "drop" leaves out the rows with a missing value. "skip" leaves out the variables with a gap, and ``c.names``
        says which remain; a wholly missing row is no gap. Such rows at the start are passed over in any case.
    wide_by : str, optional
        Turn a long frame wide, with a series for each value of this column or index level. By default it is detected.
    variables : int or sequence of str, optional
        The number of variables, or their names. It settles that an array with far more columns than rows is meant so.
    form : {"auto", "packed", "rows"}
        "rows" holds the rows in place of packed tensors, up to order 4: far smaller for many variables, and
        right for any hedge. "auto" is packed wherever that fits in memory.
    precision : {"double", "single"}
        "single" forms products in float32: about twice as fast, and accurate to 1e-4.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

    Returns
    -------
    TensorSeries
        ``c[1]`` is the mean, ``c[2]`` the covariance, and so on. Complex rows give a `ComplexSeries`.

    Raises
    ------
    ValueError
        If a value is missing, infinite or so large that it would overflow, or the job cannot fit in memory.

    Examples
    --------
    >>> c = cs.cumulants([0, 0, 0, 4])
    >>> [tensor.packed.item() for tensor in c]
    [1.0, 3.0, 6.0, -6.0]
    """
    order = cumulant_order(order)
    table = _table(x, weights, missing, wide_by, variables, form)
    if not switch("unbiased", unbiased):
        return as_given(_series(table, order, "cumulants", form, precision, pool), table.is_complex)
    if order > HIGHEST_UNBIASED_ORDER or weights is not None or checked_form(form, order) == "rows":
        raise ValueError(f"unbiased=True goes up to order {HIGHEST_UNBIASED_ORDER}, without weights or the rows form")
    biased = _series(table, order, "cumulants", "packed", precision, pool)
    return as_given(k_statistics(biased, pool_or_default(pool)), table.is_complex)


def moments(
    x: Rows,
    order: int = 4,
    central: bool = False,
    *,
    weights: ArrayLike | None = None,
    missing: Missing = "error",
    wide_by: str | None = None,
    variables: VariableNames | None = None,
    form: Form = "auto",
    precision: Precision = "double",
    pool: Pool | None = None,
) -> TensorSeries:
    """Compute the moment tensors of orders 1 to `order`, with the number of rows as divisor.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables); 1-D means one variable.
    order : int
        The highest order.
    central : bool
        Give moments about the mean, in place of raw ones. Order 1 is then zero.
    weights, missing, wide_by, variables, form, precision, pool
        As for `cumulants`.

    Returns
    -------
    TensorSeries

    Examples
    --------
    >>> [tensor.packed.item() for tensor in cs.moments([0, 0, 0, 4], central=True)]
    [0.0, 3.0, 6.0, 21.0]
    """
    table = _table(x, weights, missing, wide_by, variables, form)
    if central or weights is not None:
        series = _series(table, cumulant_order(order), "cumulants", form, precision, pool)
        series = cumulants_to_moments(series, central=central, pool=pool)
    else:
        series = _series(table, whole_number("order", order), "moments", form, precision, pool)
    return as_given(series, table.is_complex)
