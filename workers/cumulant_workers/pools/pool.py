"""What every pool offers, and the one order in which all pools add up their workers' results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from ..arrays import Floats
from ..jit.cpu import own_block
from ..memory import AvailableMemory
from .tasks import DistributedArray, Operation, Sharding, Task, perform

AUTO = "auto"
ROW_CHUNKS = "rows"
TENSOR_SPLIT = "tensor"
SPLITS = (AUTO, ROW_CHUNKS, TENSOR_SPLIT)

Receiver = Callable[..., Any]


class WorkerError(RuntimeError):
    """A task failed on an MPI rank; the message names the rank and the cause.

    Examples
    --------
    >>> try:
    ...     c = cs.cumulants([1, 2, 6])
    ... except cs.WorkerError as error:
    ...     print(error)
    """


def checked_split(split: Any) -> str:
    """Check the name of a split."""
    if not isinstance(split, str) or split not in SPLITS:
        raise ValueError(f"split must be {' or '.join(map(repr, SPLITS))}, not {split!r}")
    return split


def worthwhile_parts(work: int, workers: int, min_work: int) -> int:
    """Say how many of a pool's workers should divide `work` multiply-adds."""
    if not min_work:
        return workers
    return min(workers, max(1, work // min_work))


def even_parts(start: int, stop: int, parts: int) -> list[tuple[int, int]]:
    """Cut a range into so many, as nearly equal as can be."""
    return list(pairwise(start + (stop - start) * part // parts for part in range(parts + 1)))


def _as_tuple(*reply: Any) -> tuple[Any, ...]:
    return reply


def parent_of(worker: int) -> int:
    """Name the worker that receives this one's result, in a binomial tree rooted at worker 0."""
    return worker & (worker - 1)


def subtree_size(worker: int) -> int:
    """Count a worker other than 0 and the descendants that it may have. This is its number's lowest set bit."""
    return worker & -worker


def children_of(worker: int, workers: int) -> list[int]:
    """List the workers whose results this one adds to its own, in the order it adds them."""
    below = subtree_size(worker) if worker else workers
    steps = (1 << bit for bit in range(workers.bit_length()))
    return [worker + step for step in steps if step < below and worker + step < workers]


def subtree_span(tasks: Sequence[Task], worker: int) -> tuple[int, int]:
    """Find the stretch of the result that a worker other than 0 and its descendants add to."""
    subtree = tasks[worker : worker + subtree_size(worker)]
    return subtree[0].start, subtree[-1].stop


class Pool(ABC):
    """Workers that run tasks; worker 0 is the caller.

    Attributes
    ----------
    size : int
        The number of workers.
    local_size : int
        How many of them use the caller's memory.
    is_one_process : bool
        Whether they are all in the caller's process.
    split : str
        How packed work is divided: by "rows", by "tensor", or as a cost model finds best ("auto").
    min_work : int
        The multiply-adds that repay handing a task to another worker. With 0, all work is distributed.
    """

    size: int
    local_size: int
    is_one_process = True
    split = AUTO
    min_work: int = 4_000_000

    @property
    def leaves_small_work(self) -> bool:
        """Whether small work is left to the caller's NumPy. It is not where all work is to be distributed."""
        return self.min_work > 0 and self.split != TENSOR_SPLIT

    def run(self, tasks: Sequence[Task], total: Floats | None = None, receive: Receiver = _as_tuple) -> list[Any]:
        """Run task i on worker i, and either add up their terms or list their replies.

        Parameters
        ----------
        total
            Each task adds a term to its stretch of this. The tasks must be in the order of their stretches.
        receive
            Without a total, it is called on each reply: in the caller's process, maybe on several threads at once.
        """
        if len(tasks) > 1:
            return self.distribute(tasks, total, receive)
        (task,) = tasks
        term = None if total is None else total[task.start : task.stop]
        return [receive(*perform(task, 0, term))]

    def on_shards(
        self, operation: Operation, dim: int, order: int, arguments: Sequence[Any], receive: Receiver = _as_tuple
    ) -> list[Any]:
        """Have every worker run one operation on its own shard of a series, and list the replies."""
        task = Task(operation, (Sharding(dim, order, self.size, own_block().height), *arguments))
        return self.distribute([task] * self.size, None, receive)

    @abstractmethod
    def distribute(self, tasks: Sequence[Task], total: Floats | None, receive: Receiver) -> list[Any]:
        """Do what `run` does, through the workers."""

    def distributed(self, layers: int, extra: int) -> DistributedArray:
        """Name a new array of zeros, of which each worker is to keep a shard."""
        return DistributedArray(layers, extra)

    def memory_elsewhere(self) -> list[tuple[int, AvailableMemory]]:
        """For each worker in another process, give the first worker on its node, and the memory that it has left."""
        return []
