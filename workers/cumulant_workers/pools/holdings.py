"""Arrays that stay with the workers from one call to the next, a share with each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..kernels.shares import Share

# Takes a `Share` and then numbers, arrays and shares of holdings. Replies with a tuple of numbers and arrays.
Operation = Callable[..., tuple[Any, ...]]


class Holding:
    """Stands for a split array: one or two layers, each a series and `extra` more numbers.

    Attributes
    ----------
    key
        What other ranks know it by.
    nbytes
        The bytes of all shares together, for the cache's account.
    """

    def __init__(self, layers: int, extra: int, key: int = 0) -> None:
        self.layers, self.extra, self.key, self.nbytes = layers, extra, key, 0
        self._parts: dict[int, Floats] = {}

    def part(self, share: Share) -> Floats:
        """Give a share that lives in this process. It starts as zeros, and has `extra` numbers of its own."""
        if share.worker not in self._parts:
            length = share.size + self.extra
            self._parts[share.worker] = np.zeros(length if self.layers == 1 else (self.layers, length))
        return self._parts[share.worker]


def operate(operation: Operation, share: Share, arguments: Sequence[Any]) -> tuple[Any, ...]:
    """Call an operation, with a worker's own part in place of each holding."""
    return operation(share, *(value.part(share) if isinstance(value, Holding) else value for value in arguments))
