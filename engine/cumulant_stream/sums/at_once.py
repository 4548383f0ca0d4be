"""The packed series of rows that are all there at once."""

from cumulant_workers.arrays import Floats
from cumulant_workers.pools.pool import Pool

from .anchored import AnchoredSums
from .frame import Pieces, centred_frame, origin_frame, unscaled_where_safe


def flat_series(pieces: Pieces, shape: tuple[int, int], order: int, raw: bool, precision: str, pool: Pool) -> Floats:
    """Give the cumulants, or the `raw` moments, of the rows that `pieces` yields anew at each call."""
    frame = origin_frame(pieces, *shape) if raw else centred_frame(pieces, shape[0])
    sums = AnchoredSums(unscaled_where_safe(frame, order, precision), order, precision, pool)
    for rows in pieces():
        sums.add(sums.sum_rows(rows))
    return sums.series(as_cumulants=not raw)
