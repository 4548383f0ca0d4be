"""The packed series of rows that are all there at once."""

from cumulant_workers.arrays import Floats

from .anchored import AnchoredSums
from .frame import Pieces, centred_frame, origin_frame, unscaled_where_safe
from .holder import Holder


def flat_series(pieces: Pieces, count: int, raw: bool, holder: Holder) -> Floats:
    """Give the cumulants, or the `raw` moments, of the `count` rows that `pieces` yields anew at each call."""
    frame = origin_frame(pieces, count, holder.dim) if raw else centred_frame(pieces, count)
    sums = AnchoredSums(unscaled_where_safe(frame, holder.order, holder.precision), holder)
    for rows in pieces():
        sums.exchange_sums(sums.sum_rows(rows))
    return holder.gathered(sums.series(as_cumulants=not raw))
