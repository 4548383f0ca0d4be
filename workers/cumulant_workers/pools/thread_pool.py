"""The pool of threads in one process."""

import os
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any, Self

import numpy as np

from ..arrays import Floats, mapped
from ..system import usable_cores
from .pool import Pool, Receiver, checked_split, children_of, subtree_span
from .tasks import Task, perform


class ThreadPool(Pool):
    """Run the work on threads of this process.

    Parameters
    ----------
    threads : int, optional
        The number of workers, the calling thread included. The default is one for each core that
        the process may use.
    split : {"auto", "rows", "tensor"}
        Whether each worker takes a chunk of a batch's rows, or keeps a shard of the tensor and takes every row.
        "auto" picks for each job by a cost model.

    Examples
    --------
    >>> with cs.ThreadPool(2) as pool:
    ...     cs.cumulants([1, 2, 6], pool=pool)[1][0]
    3.0
    """

    def __init__(self, threads: int | None = None, split: str = "auto") -> None:
        if threads is None:
            threads = usable_cores()
        if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
            raise ValueError(f"threads must be a whole number of at least 1, not {threads!r}")
        self.size = self.local_size = int(threads)
        self.split = checked_split(split)
        self._executor: ThreadPoolExecutor | None = None
        self._owner: int = 0

    def __repr__(self) -> str:
        return f"ThreadPool({self.size})" if self.split == "auto" else f"ThreadPool({self.size}, {self.split!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.size, self.split), {"min_work": self.min_work}  # A copy starts threads of its own.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the threads. They start again if the pool is used again.

        Examples
        --------
        >>> pool = cs.ThreadPool(2)
        >>> pool.close()
        """
        if self._executor is not None and self._owner == os.getpid():
            self._executor.shutdown()
        self._executor = None

    def _threads(self) -> ThreadPoolExecutor:
        if self._executor is None or self._owner != os.getpid():  # Threads do not survive a fork.
            self._executor = ThreadPoolExecutor(self.size - 1, "cumulants")
            self._owner = os.getpid()
        return self._executor

    def distribute(self, tasks: Sequence[Task], total: Floats | None, receive: Receiver) -> list[Any]:
        if total is not None:
            self._add_up(tasks, total)
            return []

        def work(worker: int) -> Any:
            return receive(*perform(tasks[worker], worker))

        futures = [self._threads().submit(work, worker) for worker in range(1, len(tasks))]
        try:
            return [work(0), *(future.result() for future in futures)]
        finally:  # After an interruption too, no thread may still be writing.
            wait(futures)

    def _add_up(self, tasks: Sequence[Task], whole_total: Floats) -> None:
        futures: dict[int, Future[Floats]] = {}

        def work(worker: int) -> Floats:
            """Give the sum of a worker's term and its descendants'."""
            if worker == 0:
                offset = 0
                total = whole_total
            else:
                offset, end = subtree_span(tasks, worker)
                total = mapped(np.zeros(end - offset))
            task = tasks[worker]
            perform(task, worker, total[task.start - offset : task.stop - offset])
            for child in children_of(worker, len(tasks)):
                start, stop = subtree_span(tasks, child)
                with np.errstate(all="ignore"):  # The accuracy guard deals with overflow.
                    total[start - offset : stop - offset] += futures.pop(child).result()
            return total

        # Children are queued before their parents, so no thread waits for a task that cannot start.
        for worker in range(len(tasks) - 1, 0, -1):
            futures[worker] = self._threads().submit(work, worker)
        work(0)
