"""What every pool offers, and the one order in which all pools add up their workers' results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from ..arrays import Floats
from ..room import Room
from .holdings import Holding, Operation
from .tasks import Task, perform

SPLITS = AUTO, ROW_CHUNKS, TENSOR_SPLIT = "auto", "rows", "tensor"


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
    """Say how many of a pool's workers should share `work` multiply-adds."""
    return min(workers, work // min_work or 1) if min_work else workers


def parent_of(worker: int) -> int:
    """Name the worker that receives this one's result, in a binomial tree rooted at worker 0."""
    return worker & (worker - 1)


def children_of(worker: int, workers: int) -> list[int]:
    """List the workers whose results this one adds to its own, in the order it adds them."""
    below = worker & -worker or workers
    steps = (1 << bit for bit in range(workers.bit_length()))
    return [worker + step for step in steps if step < below and worker + step < workers]


def subtree_span(tasks: Sequence[Task], worker: int) -> tuple[int, int]:
    """Find the stretch of the result that a worker other than 0 and its descendants add to."""
    subtree = tasks[worker : worker + (worker & -worker)]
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
        The multiply-adds that repay handing a task to another worker. With 0, all work is shared out.
    """

    size: int
    local_size: int
    is_one_process = True
    split = AUTO
    min_work: int = 4_000_000

    def run(self, tasks: Sequence[Task], result: Floats) -> None:
        """Run task i on worker i and add every term to `result`. Tasks are in order of their stretch."""
        if len(tasks) == 1:
            perform(tasks[0], result[tasks[0].start : tasks[0].stop])
        else:
            self.share_out(tasks, result)

    @abstractmethod
    def share_out(self, tasks: Sequence[Task], result: Floats) -> None:
        """Do what `run` does, for more than one task."""

    def holding(self, layers: int, extra: int) -> Holding:
        """Name a new array of zeros, of which each worker is to keep a share."""
        return Holding(layers, extra)

    @abstractmethod
    def on_shares(
        self, operation: Operation, dim: int, order: int, arguments: Sequence[Any], receive: Callable[..., Any]
    ) -> list[Any]:
        """Run an operation on every worker's share of a series, and list what `receive` makes of each reply.

        `receive` runs in the caller's process, maybe on several threads at once.
        """

    def rooms_elsewhere(self) -> list[tuple[int, Room]]:
        """For each worker in another process, give the first worker on its node, and the memory that it has left."""
        return []
