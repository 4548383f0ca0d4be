"""The cumulants of expanding and exponential windows, by merging.

Each row is a *part*, with a weight, a mean and no higher cumulants. Neighbouring parts are merged in pairs, and those
pairs again, which gives every window in about two merges a row. A merge mixes the parts' moments about their common
mean, so no offset costs digits. Values are laid out as in `sliding`.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..kernels.packing import series_size
from .series import cumulants_from, moments_of
from .sliding import WindowSeries


class _Parts(NamedTuple):
    """Consecutive stretches of rows, which lie along each array's last axis.

    Attributes
    ----------
    ages
        The halflives by which each makes all earlier rows older.
    log_weights
        By group, to the base 2, so that a weight outlasts any gap.
    concentrations
        The sum of the squares of its rows' shares of that weight.
    anchors
        A real row's values. The first order of `cumulants` is the mean less those.
    """

    ages: Floats
    log_weights: Floats
    concentrations: Floats
    anchors: Floats
    cumulants: Floats

    def take(self, which: slice) -> "_Parts":
        return _Parts(*(array[..., which] for array in self))


def _merged(older: _Parts, newer: _Parts, order: int) -> _Parts:
    places = len(older.anchors)
    means = slice(1, 1 + places)
    decayed = older.log_weights - newer.ages
    log_weights = np.logaddexp2(decayed, newer.log_weights)
    shares = np.exp2(np.array([decayed, newer.log_weights]) - log_weights)
    shares[np.isnan(shares)] = 0.0  # Neither has a row.
    kept, added = shares
    gap = (newer.anchors - older.anchors) + (newer.cumulants[means] - older.cumulants[means])

    both = np.stack([older.cumulants, newer.cumulants], axis=1)
    both[means, 0] = -added * gap
    both[means, 1] = kept * gap
    moments = moments_of(both, places, order) * shares
    cumulants = cumulants_from(moments[:, 0] + moments[:, 1], places, order)
    is_older_heavier = kept > added
    from_older = older.cumulants[means] + added * gap
    from_newer = newer.cumulants[means] - kept * gap
    cumulants[means] = np.where(is_older_heavier, from_older, from_newer)
    anchors = np.where(is_older_heavier, older.anchors, newer.anchors)
    concentrations = kept * kept * older.concentrations + added * added * newer.concentrations
    return _Parts(older.ages + newer.ages, log_weights, concentrations, anchors, cumulants)


def _prefixes(parts: _Parts, order: int) -> _Parts:
    """Merge each part with all of those before it."""
    count = len(parts.ages)
    if count == 1:
        return parts
    pairs = _merged(parts.take(slice(0, count - 1, 2)), parts.take(slice(1, count, 2)), order)
    to_odd = _prefixes(pairs, order)
    to_even = _merged(to_odd.take(slice((count - 1) // 2)), parts.take(slice(2, count, 2)), order)
    found = _Parts(*(array.copy() for array in parts))
    for array, odd, even in zip(found, to_odd, to_even, strict=True):
        array[..., 1::2] = odd
        array[..., 2::2] = even
    return found


def accumulated_series(
    values: Floats, ages: Floats, starts: Ints, stops: Ints, order: int
) -> tuple[WindowSeries, Floats]:
    """Measure windows of every row so far, and give each group's effective rows too.

    `ages` has the halflives from the row before to each. Where the rows are several streams in turn, each one's first
    row has an infinite age, and its windows start there.
    """
    _, places, groups, count = values.shape
    is_present = ~np.isnan(values[0, 0])
    filled = np.where(is_present, values, 0.0)
    cumulants = np.zeros((series_size(places, order), groups, count))
    cumulants[1 : 1 + places] = filled[1:].sum(axis=0)
    rows = _Parts(ages, np.where(is_present, 0.0, -np.inf), is_present.astype(np.float64), filled[0], cumulants)

    windows = _Parts(*(array[..., stops - 1] for array in _prefixes(rows, order)))
    windows.cumulants[1 : 1 + places] += windows.anchors
    before = np.zeros((groups, count + 1))
    before[:, 1:] = is_present.cumsum(axis=1)
    return WindowSeries(windows.cumulants, before[:, stops] - before[:, starts]), 1 / windows.concentrations
