"""Moments and cumulants of a table that is all there at once."""

from collections.abc import Iterator
from typing import Any

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from ..arguments import checked_precision, cumulant_order, pool_or_default, whole_number
from ..estimators.frame import centred_frame, origin_frame
from ..estimators.sums import AnchoredSums, longest_batch
from ..memory import require_job_memory
from ..tables.checking import checked_rows
from ..tables.variables import Variables
from ..tensors.cancellation import ROUNDING
from ..tensors.conversion import cumulants_to_moments
from ..tensors.packed import PackedSeries
from ..tensors.series import TensorSeries, series_from
from ..tensors.tensor_file import SeriesFacts


def _series(data: Any, order: int, kind: str, precision: str, pool: Pool | None) -> TensorSeries:
    precision, pool = checked_precision(precision), pool_or_default(pool)
    table, names, _ = Variables().fit(data)
    if len(table) == 0:
        raise ValueError("the data have no rows")
    require_job_memory(table.shape[1], order, 0, pool)
    (count, dim), step = table.shape, longest_batch(pool)

    def pieces() -> Iterator[Floats]:  # Converted a batch at a time, so the table is never copied whole.
        return (checked_rows(table[top : top + step], order, names, top) for top in range(0, count, step))

    frame = origin_frame(pieces, count, dim) if kind == "moments" else centred_frame(pieces, count)
    sums = AnchoredSums(frame, order, precision, pool)
    for rows in pieces():
        sums.add(sums.sum_rows(rows))
    elements = PackedSeries(sums.series(as_cumulants=kind == "cumulants"), dim, order)
    return series_from(elements, SeriesFacts(kind, names, count, ROUNDING[precision]))


def cumulants(x: Any, order: int = 4, *, precision: str = "double", pool: Pool | None = None) -> TensorSeries:
    """Compute the cumulant tensors of orders 1 to `order`, with the number of rows as divisor.

    Parameters
    ----------
    x : array_like or DataFrame
        Shape (rows, variables); 1-D means one variable.
    order : int
        The highest order, at most 12.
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
    return _series(x, cumulant_order(order), "cumulants", precision, pool)


def moments(
    x: Any, order: int = 4, central: bool = False, *, precision: str = "double", pool: Pool | None = None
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
    precision, pool
        As for `cumulants`.

    Returns
    -------
    TensorSeries

    Examples
    --------
    >>> [tensor.packed.item() for tensor in cs.moments([0, 0, 0, 4], central=True)]
    [0.0, 3.0, 6.0, 21.0]
    """
    if central:
        return cumulants_to_moments(cumulants(x, order, precision=precision, pool=pool), central=True, pool=pool)
    return _series(x, whole_number("order", order), "moments", precision, pool)
