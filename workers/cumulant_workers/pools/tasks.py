"""The one thing that a pool asks of a worker: to call an operation on numbers, arrays and its own shards."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..kernels.shards import Shard, shards

# A function of `operations.py`.
Operation = Callable[..., tuple[Any, ...]]


class Sharding(NamedTuple):
    """How a series is split among the workers. As a task's first argument, it stands for each worker's own `Shard`.

    `height` is the coordinator's, since all must split alike whatever their own CPUs. With one shard, each worker has
    the whole series.
    """

    dim: int
    order: int
    workers: int
    height: int


class DistributedArray:
    """Stands for an array that stays with the workers from one task to the next, a shard with each.

    Attributes
    ----------
    layers, extra
        It has one or two layers, each a series and `extra` more numbers.
    key
        What other ranks know it by.
    nbytes
        The bytes of all shards together, for the cache's account.
    """

    def __init__(self, layers: int, extra: int, key: int = 0) -> None:
        self.layers = layers
        self.extra = extra
        self.key = key
        self.nbytes = 0
        self._parts: dict[int, Floats] = {}

    def part(self, shard: Shard) -> Floats:
        """Give a shard that lives in this process. It starts as zeros, and has `extra` numbers of its own."""
        if shard.worker not in self._parts:
            length = shard.size + self.extra
            shape = length if self.layers == 1 else (self.layers, length)
            self._parts[shard.worker] = np.zeros(shape)
        return self._parts[shard.worker]


class Task(NamedTuple):
    """One worker's call.

    Attributes
    ----------
    arguments
        Numbers, arrays of float64 or int64, distributed arrays, and maybe first a `Sharding`.
    start, stop
        Where the tasks' terms are summed: the stretch of the total that this one adds to.
    """

    operation: Operation
    arguments: tuple[Any, ...]
    start: int = 0
    stop: int = 0


def perform(task: Task, worker: int, term: Floats | None = None) -> tuple[Any, ...]:
    """Call a task's operation. If it is to add to a `term`, that comes before its own arguments."""
    arguments = task.arguments
    if term is not None:
        return task.operation(term, *arguments)
    if arguments and isinstance(arguments[0], Sharding):
        shard = shards(*arguments[0])[worker % arguments[0].workers]
        parts = (value.part(shard) if isinstance(value, DistributedArray) else value for value in arguments[1:])
        return task.operation(shard, *parts)
    return task.operation(*arguments)
