"""The leading variables of many windows."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled_without_allocation


@compiled_without_allocation
def _fill_leaders(shares: Floats, layers: Ints, leaders: Ints) -> None:
    for w in range(len(layers)):
        layer = np.uint64(layers[w])
        previous = np.inf
        leader = -1
        for rank in range(len(leaders)):
            after = leader
            leader = -1
            largest = 0.0
            for j in range(shares.shape[1]):
                share = shares[layer, j, w]
                follows = (share < previous) | ((share == previous) & (j > after))
                if follows & (share > largest):
                    largest = share
                    leader = j
            leaders[rank, w] = leader
            previous = largest


def leaders_of(shares: Floats, layers: Ints, count: int, in_numpy: bool) -> Ints:
    """Give [rank, window]: so many variables of largest share above zero, or -1. The first of equals leads.

    `shares` is [layer, variable, window], and `layers` picks one for each window.
    """
    leaders = np.full((count, len(layers)), -1)
    if not in_numpy:
        _fill_leaders(shares, layers, leaders)
        return leaders
    own = shares[layers, :, np.arange(len(layers))]
    ranked = np.argsort(-own, axis=1, kind="stable")[:, :count]
    leaders[: ranked.shape[1]] = np.where(np.take_along_axis(own, ranked, axis=1) > 0, ranked, -1).T
    return leaders
