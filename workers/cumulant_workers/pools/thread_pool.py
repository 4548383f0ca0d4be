"""The pool of threads in one process."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from numbers import Integral
from typing import Any, Self

import numpy as np

from ..arrays import Floats, mapped
from ..kernels.shares import Share, shares
from ..system import usable_cores
from .holdings import Operation, operate
from .pool import Pool, checked_split, children_of, subtree_span
from .tasks import Task, perform


class ThreadPool(Pool):
    """Run the work on threads of this process.

    Parameters
    ----------
    threads : int, optional
        The number of workers, the calling thread included. The default is one for each core that
        the process may use.
    split : {"auto", "rows", "tensor"}
        Whether each worker takes a chunk of a batch's rows, or keeps a share of the tensor and takes every row.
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
            self._executor, self._owner = ThreadPoolExecutor(self.size - 1, "cumulants"), os.getpid()
        return self._executor

    def on_shares(
        self, operation: Operation, dim: int, order: int, arguments: Sequence[Any], receive: Callable[..., Any]
    ) -> list[Any]:
        def work(share: Share) -> Any:
            return receive(*operate(operation, share, arguments))

        own, *others = shares(dim, order, self.size)
        futures = [self._threads().submit(work, share) for share in others]
        try:
            return [work(own), *(future.result() for future in futures)]
        finally:  # After an interruption too, no thread may still be writing.
            wait(futures)

    def share_out(self, tasks: Sequence[Task], result: Floats) -> None:
        futures: dict[int, Future[Floats]] = {}

        def work(worker: int) -> Floats:
            start, stop = subtree_span(tasks, worker) if worker else (0, len(result))
            total = mapped(np.zeros(stop - start)) if worker else result
            task = tasks[worker]
            perform(task, total[task.start - start : task.stop - start])
            for child in children_of(worker, len(tasks)):
                first, last = subtree_span(tasks, child)
                with np.errstate(all="ignore"):  # The accuracy guard deals with overflow.
                    total[first - start : last - start] += futures.pop(child).result()
            return total

        # Children are queued before their parents, so no thread waits for a task that cannot start.
        for worker in range(len(tasks) - 1, 0, -1):
            futures[worker] = self._threads().submit(work, worker)
        work(0)
