"""Merging the series of separate sets of rows into the series of all the rows."""

from collections.abc import Iterable, Sequence

import numpy as np

from cumulant_workers.pools.pool import Pool

from ..checks import Names, pool_or_default
from .complex_series import ComplexSeries, as_given, real_series
from .indexing import matching_order
from .packed import PackedSeries
from .rows_form import RowsSeries
from .sample import Sample
from .series import TensorSeries, parts_of, require_series, series_from
from .sums.splitting import MemoryEstimate
from .sums.terms import moments_from, turn_into_cumulants
from .tensor_file import SeriesFacts

# A part's errors are relative to its own standard deviation, and its mean may lie about that far from the overall mean.
_ERROR_GROWTH = 4


def _first_names(parts: Sequence[TensorSeries]) -> Names:
    return next((part.names for part in parts if part.names), None)


def _described(part: TensorSeries) -> str:
    return f"{part.kind} of {part.dim} variables to order {part.order}"


def _checked_parts(parts: Iterable[TensorSeries]) -> tuple[list[TensorSeries], bool]:
    """List the parts as real series and tell whether they were complex, or refuse them."""
    is_collection = isinstance(parts, Iterable) and not isinstance(parts, TensorSeries | ComplexSeries)
    given = list(map(real_series, parts)) if is_collection else []
    if not given:
        raise ValueError("merge takes a list of one or more TensorSeries")
    checked, are_complex = zip(*given, strict=True)
    if len(set(are_complex)) > 1:
        raise ValueError("merge takes real series or complex ones, not both: make the real rows complex")
    first = checked[0]
    for number, part in enumerate(checked):
        require_series(part, "cumulants", "moments", "central moments")
        _, facts = parts_of(part)
        if part.kind == "central moments" or facts.unbiased:
            raise ValueError("merge takes plain cumulants or raw moments: not central moments, nor k-statistics")
        if part.rows is None:
            raise ValueError(f"part {number} does not know how many rows it comes from: build it with rows=")
        if (part.kind, part.order, part.dim) != (first.kind, first.order, first.dim):
            raise ValueError(f"part {number} holds {_described(part)}, but the first {_described(first)}")
    return list(checked), are_complex[0]


def _in_one_variable_order(parts: Sequence[TensorSeries]) -> list[TensorSeries]:
    """Put each part's variables in the order of the first part that has names."""
    names = _first_names(parts)
    reordered = []
    for part in parts:
        positions = matching_order(names, part.names)
        reordered.append(part.select(positions) if positions else part)
    return reordered


def _merged_facts(facts: Sequence[SeriesFacts], names: Names) -> tuple[SeriesFacts, list[float]]:
    """Give the facts of the merged series, and each part's share of the total weight."""
    weightings = [fact.weighting or (fact.rows, fact.rows) for fact in facts]
    weights, effective_rows = np.array(weightings, dtype=np.float64).T
    shares = weights / weights.sum()
    weighting = None
    if any(fact.weighting for fact in facts):
        merged_effective_rows = 1 / (shares**2 / effective_rows).sum()
        weighting = (float(weights.sum()), float(merged_effective_rows))
    rows = sum(fact.rows or 0 for fact in facts)
    rounding = _ERROR_GROWTH * max(fact.rounding for fact in facts)
    return SeriesFacts(facts[0].kind, names, rows, rounding, weighting), shares.tolist()


def _merged_rows(parts: Sequence[RowsSeries], kind: str) -> RowsSeries:
    """Join the parts' rows, relative to the first part's offset."""
    offset = parts[0].sample.offset
    rows = np.concatenate([part.sample.rows + (part.sample.offset - offset) for part in parts])
    return RowsSeries(Sample(rows, kind, offset), parts[0].order)


def _merged_packed(parts: Sequence[TensorSeries], shares: Sequence[float], pool: Pool) -> PackedSeries:
    """Average the parts' moments. Cumulants first become moments about the overall mean, so no offset costs digits."""
    dim = parts[0].dim
    order = parts[0].order
    MemoryEstimate(dim, order, 0, pool).require()
    flats = [parts_of(part)[0].flat() for part in parts]
    if parts[0].kind == "moments":
        average = sum(share * flat for share, flat in zip(shares, flats, strict=True))
        return PackedSeries(np.asarray(average), dim, order)

    first_order = slice(1, 1 + dim)
    means = np.array([flat[first_order] for flat in flats])
    # The overall mean is pivot + shift. Kept apart, the two hold more digits than their sum.
    pivot = means[np.argmax(shares)]
    shift = np.array(shares) @ (means - pivot)
    total = np.zeros(len(flats[0]))
    for share, flat, mean in zip(shares, flats, means, strict=True):
        centred = flat.copy()
        centred[first_order] = (mean - pivot) - shift
        total += share * moments_from(centred, dim, order, pool)
    total[0] = 1.0
    turn_into_cumulants(total, dim, order, pool)
    total[first_order] = (total[first_order] + shift) + pivot
    return PackedSeries(total, dim, order)


def merge(parts: Iterable[TensorSeries], *, pool: Pool | None = None) -> TensorSeries:
    """Combine series into that of all their rows, so that files or days can be computed apart.

    The parts' means may differ by any amount. Each is held as one float, so the result is right for means moved by
    up to half of their last digit.

    Parameters
    ----------
    parts : sequence of TensorSeries, or of ComplexSeries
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
    checked, is_complex = _checked_parts(parts)
    return as_given(_merged(_in_one_variable_order(checked), pool_or_default(pool)), is_complex)


def _merged(parts: Sequence[TensorSeries], pool: Pool) -> TensorSeries:
    elements, facts = zip(*map(parts_of, parts), strict=True)
    merged_facts, shares = _merged_facts(facts, _first_names(parts))
    if all(isinstance(each, RowsSeries) for each in elements):
        return series_from(_merged_rows(elements, merged_facts.kind), merged_facts)
    return series_from(_merged_packed(parts, shares, pool), merged_facts)
