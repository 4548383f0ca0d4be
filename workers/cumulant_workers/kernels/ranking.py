"""The leading variables of many windows."""

import numpy as np

from ..arrays import Floats, Ints
from ..jit.compiling import compiled_without_allocation


@compiled_without_allocation
def fill_leaders(shares: Floats, layers: Ints, leaders: Ints) -> None:
    """Fill `leaders` [rank, window] with the variables of largest share above zero, or -1. The first of equals leads.

    `shares` is [layer, variable, window], and `layers` picks one for each window.
    """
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
