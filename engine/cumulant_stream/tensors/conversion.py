"""Conversion between a series of moments and one of cumulants. `sums.terms` does the arithmetic."""

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..checks import cumulant_order, pool_or_default
from .cancellation import warn_of_lost_digits
from .complex_series import as_given, real_series
from .packed import PackedSeries
from .rows_form import RowsSeries
from .series import TensorSeries, parts_of, require_series, series_from
from .sums.terms import moments_from, turn_into_cumulants


def moments_to_cumulants(moments: TensorSeries, *, pool: Pool | None = None) -> TensorSeries:
    """Convert moments to cumulants.

    Parameters
    ----------
    moments : TensorSeries or ComplexSeries
        Raw or central moments. Central ones give a zero mean, and the same higher cumulants.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

    Returns
    -------
    TensorSeries

    Warns
    -----
    AccuracyWarning
        If the moments are raw, and of data so far from zero that they have lost the cumulants' digits.
        `cumulants` avoids that.

    Examples
    --------
    >>> cs.moments_to_cumulants(cs.moments([0, 4], order=2))[2].packed
    array([4.])
    """
    parts, is_complex = real_series(moments)
    return as_given(_to_cumulants(parts, pool), is_complex)


def _to_cumulants(moments: TensorSeries, pool: Pool | None) -> TensorSeries:
    require_series(moments, "moments", "central moments")
    elements, facts = parts_of(moments)
    if isinstance(elements, RowsSeries):
        return series_from(elements.of_kind("cumulants"), facts._replace(kind="cumulants"))
    flat = elements.flat().copy()
    turn_into_cumulants(flat, moments.dim, cumulant_order(moments.order), pool_or_default(pool))
    cumulants = PackedSeries(flat, moments.dim, moments.order)
    rounding = facts.rounding * _loss_to_centring(moments, cumulants)
    if moments.kind == "moments":
        warn_of_lost_digits(
            rounding,
            "the raw moments are of values far from zero beside their standard deviation, "
            f"so cumulants of order {moments.order}",
            "compute cs.cumulants of the rows, which cs.merge also takes",
        )
    return series_from(cumulants, facts._replace(kind="cumulants", rounding=rounding))


def _loss_to_centring(moments: TensorSeries, cumulants: PackedSeries) -> float:
    """Give the factor by which relative errors grow when moments about zero become moments about the mean."""
    if moments.order < 2 or moments.rows == 1:
        return 1.0
    squares = moments[2].diagonal()
    variances = cumulants.tensor(2).diagonal()
    with np.errstate(all="ignore"):
        # A variance of zero may be a constant's, or all that is left of a real one.
        ratios = (squares / np.abs(variances))[squares != 0]
        return float(ratios.max(initial=1.0) ** (moments.order / 2))


def cumulants_to_moments(cumulants: TensorSeries, *, central: bool = False, pool: Pool | None = None) -> TensorSeries:
    """Convert cumulants to moments.

    Parameters
    ----------
    cumulants : TensorSeries or ComplexSeries
    central : bool
        Give moments about the mean, in place of raw ones.
    pool : ThreadPool or MPIPool, optional
        The workers; by default a thread on each core.

    Returns
    -------
    TensorSeries

    Examples
    --------
    >>> cs.cumulants_to_moments(cs.cumulants([0, 4], order=2))[2].packed
    array([8.])
    """
    parts, is_complex = real_series(cumulants)
    return as_given(_to_moments(parts, central, pool), is_complex)


def _to_moments(cumulants: TensorSeries, central: bool, pool: Pool | None) -> TensorSeries:
    require_series(cumulants, "cumulants")
    elements, facts = parts_of(cumulants)
    facts = facts._replace(kind="central moments" if central else "moments")
    if isinstance(elements, RowsSeries):
        return series_from(elements.of_kind(facts.kind), facts)
    dim = cumulants.dim
    order = cumulant_order(cumulants.order)
    source = elements.flat()
    if central:
        source = source.copy()
        source[1 : 1 + dim] = 0.0
    flat = moments_from(source, dim, order, pool_or_default(pool))
    return series_from(PackedSeries(flat, dim, order), facts)
