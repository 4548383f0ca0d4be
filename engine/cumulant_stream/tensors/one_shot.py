"""Moments and cumulants of a table that is all there at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..checks import checked_precision, cumulant_order, pool_or_default, real_array, switch, whole_number
from ..io.variables import Variables, checked_rows
from ..memory import require_bytes
from ..messages import transposing_advice, warn_caller
from .conversion import cumulants_to_moments
from .packed import PackedSeries
from .rows_form import RowsSeries
from .sample import HIGHEST_ORDER, Sample, checked_form, form_on
from .series import TensorSeries, series_from
from .sums.backend import Backend
from .sums.running import ROUNDING, Pieces, flat_series
from .sums.splitting import PackedJob
from .sums.weighted import ERROR_GROWTH, Accumulator
from .tensor_file import SeriesFacts
from .unbiased import HIGHEST_UNBIASED_ORDER, k_statistics

# Variables to a row, beyond which a table is computed only with a warning.
_SURELY_ON_ITS_SIDE = 100


def _row_weights(weights: Any, data: Any, count: int) -> Floats:
    if hasattr(weights, "iloc") and hasattr(data, "iloc") and not weights.index.equals(data.index):
        raise ValueError("the weights' index is not that of the rows: reindex them, or pass an array")
    values = real_array("weights", weights)
    if values.shape != (count,):
        raise ValueError(f"weights must be one number for each of the {count:,} rows, not of shape {values.shape}")
    with np.errstate(over="ignore"):
        if not (values >= 0).all() or not 0 < values.sum() < np.inf:
            raise ValueError("weights must be finite and not negative, and some above zero")
    return values


def _weighted(pieces: Pieces, weights: Floats, backend: Backend) -> tuple[Floats, tuple[float, float]]:
    sums, largest, top = Accumulator(backend), weights.max(), 0
    for rows in pieces():
        sums.add(rows, weights[top : top + len(rows)] / largest)
        top += len(rows)
    return backend.gathered(sums.cumulants()), (float(weights.sum()), sums.weighting()[1])


def _series(
    data: Any, order: int, kind: str, weights: Any, form: str, precision: str, pool: Pool | None
) -> TensorSeries:
    precision, pool = checked_precision(precision), pool_or_default(pool)
    form = form_on(pool, checked_form(form, order))
    table, _, _, _, names = Variables().fit(data)
    if len(table) == 0:
        raise ValueError("the data have no rows")
    count, dim = table.shape
    job = PackedJob(dim, order, precision, pool, step=count)
    if form != "rows" and dim > max(_SURELY_ON_ITS_SIDE * count, 1000):
        warn_caller(f"is this table on its side?{transposing_advice(count, dim)[1:]}")
    if weights is not None and form == "rows":
        raise ValueError("the rows form takes no weights: use the packed form")
    if form == "rows" or (form == "auto" and weights is None and order <= HIGHEST_ORDER and job.best_split() is None):
        require_bytes(24 * count * dim, f"the rows form of {count:,} rows of {dim:,} variables", "use fewer")
        sample = Sample(checked_rows(table, order, names).copy(), kind)
        return series_from(RowsSeries(sample, order), SeriesFacts(kind, names, count, ROUNDING["double"]))
    try:
        backend = job.backend()
    except ValueError as error:
        raise ValueError(f"{error}{transposing_advice(count, dim)}") from None

    def pieces() -> Iterator[Floats]:  # Converted a batch at a time, so the table is never copied whole.
        step = backend.longest_batch
        return (checked_rows(table[top : top + step], order, names, top) for top in range(0, count, step))

    if weights is not None:
        flat, weighting = _weighted(pieces, _row_weights(weights, data, count), backend)
        facts = SeriesFacts(kind, names, count, ERROR_GROWTH * ROUNDING[precision], weighting)
        return series_from(PackedSeries(flat, dim, order), facts)
    flat = flat_series(pieces, count, kind == "moments", backend)
    return series_from(PackedSeries(flat, dim, order), SeriesFacts(kind, names, count, ROUNDING[precision]))


def cumulants(
    x: Any,
    order: int = 4,
    *,
    weights: Any = None,
    unbiased: bool = False,
    form: str = "auto",
    precision: str = "double",
    pool: Pool | None = None,
) -> TensorSeries:
    """Compute the cumulant tensors of orders 1 to `order`, with the number of rows as divisor.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables); 1-D means one variable.
    order : int
        The highest order, at most 12.
    weights : array_like, optional
        One for each row, in any unit. Every average is then a weighted one, so a weight of 2 is a row taken twice.
    unbiased : bool
        Give Fisher's k-statistics, packed, up to order 4. Order 2 then has the divisor t - 1.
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
        ``c[1]`` is the mean, ``c[2]`` the covariance, and so on.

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
    if not switch("unbiased", unbiased):
        return _series(x, order, "cumulants", weights, form, precision, pool)
    if order > HIGHEST_UNBIASED_ORDER or weights is not None or checked_form(form, order) == "rows":
        raise ValueError(f"unbiased=True goes up to order {HIGHEST_UNBIASED_ORDER}, without weights or the rows form")
    return k_statistics(_series(x, order, "cumulants", None, "packed", precision, pool), pool_or_default(pool))


def moments(
    x: Any,
    order: int = 4,
    central: bool = False,
    *,
    weights: Any = None,
    form: str = "auto",
    precision: str = "double",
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
    weights, form, precision, pool
        As for `cumulants`.

    Returns
    -------
    TensorSeries

    Examples
    --------
    >>> [tensor.packed.item() for tensor in cs.moments([0, 0, 0, 4], central=True)]
    [0.0, 3.0, 6.0, 21.0]
    """
    if central or weights is not None:
        series = cumulants(x, order, weights=weights, form=form, precision=precision, pool=pool)
        return cumulants_to_moments(series, central=central, pool=pool)
    return _series(x, whole_number("order", order), "moments", None, form, precision, pool)
