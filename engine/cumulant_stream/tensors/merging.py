"""The series of several parts' rows together."""

from collections.abc import Iterable, Sequence

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..checks import pool_or_default
from .indexing import matching_order
from .packed import PackedSeries
from .rows_form import RowsSeries
from .sample import Sample
from .series import TensorSeries, parts_of, require_series, series_from
from .sums.splitting import MemoryEstimate
from .sums.terms import moments_from, turn_into_cumulants
from .tensor_file import SeriesFacts

# Parts' errors are relative to their own spreads, and each part's mean may lie about a spread from the whole's.
_ERROR_GROWTH = 4


def _matched(parts: Iterable[TensorSeries]) -> list[TensorSeries]:
    if isinstance(parts, TensorSeries) or not isinstance(parts, Iterable) or not (parts := list(parts)):
        raise ValueError("merge takes a list of one or more TensorSeries")
    for number, part in enumerate(parts):
        require_series(part, "cumulants", "moments", "central moments")
        if part.kind == "central moments" or parts_of(part)[1].unbiased:
            raise ValueError("merge takes plain cumulants or raw moments: not central moments, nor k-statistics")
        if part.rows is None:
            raise ValueError(f"part {number} does not know how many rows it comes from: build it with rows=")
        if (part.kind, part.order, part.dim) != (parts[0].kind, parts[0].order, parts[0].dim):
            found, first = (f"{p.kind} of {p.dim} variables to order {p.order}" for p in (part, parts[0]))
            raise ValueError(f"part {number} holds {found}, but the first {first}")
    names = next((part.names for part in parts if part.names), None)
    return [part.select(order) if (order := matching_order(names, part.names)) else part for part in parts]


def _packed(parts: Sequence[TensorSeries], shares: Sequence[float], pool: Pool) -> PackedSeries:
    dim, order = parts[0].dim, parts[0].order
    MemoryEstimate(dim, order, 0, pool).require()
    flats = [parts_of(part)[0].flat() for part in parts]
    if parts[0].kind == "moments":
        return PackedSeries(
            np.asarray(sum(share * flat for share, flat in zip(shares, flats, strict=True))), dim, order
        )
    means = np.array([flat[1 : 1 + dim] for flat in flats])
    pivot = means[np.argmax(shares)]
    shift, total = np.array(shares) @ (means - pivot), np.zeros(len(flats[0]))
    for share, flat, mean in zip(shares, flats, means, strict=True):
        about_the_whole = flat.copy()
        about_the_whole[1 : 1 + dim] = (mean - pivot) - shift
        total += share * moments_from(about_the_whole, dim, order, pool)
    total[0] = 1.0
    turn_into_cumulants(total, dim, order, pool)
    total[1 : 1 + dim] = (total[1 : 1 + dim] + shift) + pivot
    return PackedSeries(total, dim, order)


def merge(parts: Iterable[TensorSeries], *, pool: Pool | None = None) -> TensorSeries:
    """Combine series into that of all their rows, so that files or days can be computed apart.

    The parts' means may differ by any amount. Each is held as one float, so the result is right for means moved by
    up to half of their last digit.

    Parameters
    ----------
    parts : sequence of TensorSeries
        Cumulants, or raw moments, of one order and of the same variables, which are matched by name. A part counts by
        its ``rows``, or if it has weights, by their sum.
    pool : ThreadPool or MPIPool, optional

    Returns
    -------
    TensorSeries
        In the rows form if every part is.

    Examples
    --------
    >>> whole = cs.merge([cs.cumulants([0, 0, 0]), cs.cumulants([4])])
    >>> whole.rows, [tensor.packed.item() for tensor in whole]
    (4, [1.0, 3.0, 6.0, -6.0])
    """
    parts, pool = _matched(parts), pool_or_default(pool)
    elements, facts = zip(*map(parts_of, parts), strict=True)
    weights, effective = np.array([fact.weighting or (fact.rows, fact.rows) for fact in facts], dtype=np.float64).T
    shares = weights / weights.sum()
    weighting = float(weights.sum()), float(1 / (shares**2 / effective).sum())
    merged = SeriesFacts(
        parts[0].kind,
        next((part.names for part in parts if part.names), None),
        sum(fact.rows for fact in facts),
        _ERROR_GROWTH * max(fact.rounding for fact in facts),
        weighting if any(fact.weighting for fact in facts) else None,
    )
    if all(isinstance(each, RowsSeries) for each in elements):
        offset = elements[0].sample.offset
        rows = np.concatenate([each.sample.rows + (each.sample.offset - offset) for each in elements])
        return series_from(RowsSeries(Sample(rows, merged.kind, offset), parts[0].order), merged)
    return series_from(_packed(parts, shares.tolist(), pool), merged)
