"""The pool of MPI ranks."""

import itertools
import sys
import weakref
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from types import TracebackType
from typing import Any, Self

import numpy as np

from ..arrays import Floats, mapped
from ..kernels.shares import shares
from ..room import Room
from . import operations
from .holdings import Holding, Operation, operate
from .launcher import launched_ranks
from .mpi_abort import AbortingHook, abort
from .mpi_link import Link, import_mpi
from .mpi_values import decoded, encoded
from .pool import Pool, WorkerError, checked_split, children_of, parent_of, subtree_span
from .tasks import KINDS, Task, perform
from .thread_pool import ThreadPool

# What a note from rank 0 asks for.
_TASK, _OPERATION, _LEAVE = range(3)


class MPIPool(Pool):
    """Run the work on the ranks of a communicator.

    Every rank enters the ``with`` block. Rank 0 gets the pool, coordinates and takes a share of the
    work. The others serve until rank 0 leaves the block, and then get None.

    A task that fails on any rank raises `WorkerError` on rank 0. From the moment the block is
    entered, an exception that nothing catches aborts the whole job, so that no rank is left waiting.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm, optional
        The default is ``COMM_WORLD``.
    split : {"auto", "rows", "tensor"}
        Whether each rank takes a chunk of a batch's rows, or keeps a share of the tensor and takes every row.
        "auto" picks for each job by a cost model. Only rank 0's choice counts.

    Attributes
    ----------
    tasks_done : collections.Counter
        The shared-out tasks that this rank has computed, by kind: "row_chunk", "partition_terms", "windows"
        and, with the tensor split, "share".
    traffic : collections.Counter
        The bytes that this rank has "sent" and "received".

    Raises
    ------
    ValueError
        If MPI is missing, or the launcher started several ranks but MPI sees one.

    Notes
    -----
    Ranks cannot be duplicated. A copy of the pool is the pool itself, and a pickled one comes back as a
    `ThreadPool` with a thread for each rank on this node. A window whose tensor is split can be used, saved and
    pickled only inside a ``with`` block of its pool.

    Examples
    --------
    >>> with cs.MPIPool() as pool:  # Start the program with mpirun.
    ...     if pool is not None:
    ...         print(cs.cumulants([1, 2, 6], pool=pool)[1][0])
    3.0
    """

    is_one_process = False

    def __init__(self, comm: Any = None, split: str = "auto") -> None:
        self.split = checked_split(split)
        self._mpi = import_mpi()
        if self._mpi.COMM_WORLD.Get_size() == 1 and launched_ranks() > 1:
            raise ValueError(
                f"the launcher started {launched_ranks()} ranks but MPI sees 1: use the mpirun of the MPI "
                f"library in use ({self._mpi.get_vendor()[0]}), or give srun --mpi=pmi2 or --mpi=pmix"
            )
        self._comm = self._mpi.COMM_WORLD if comm is None else comm
        self.size = self.local_size = self._comm.Get_size()
        self.tasks_done: Counter[str] = Counter()
        self.traffic: Counter[str] = Counter()
        self._link: Link | None = None
        self._keys, self._released, self._holdings = itertools.count(), list[int](), dict[int, Holding]()
        self._stop_wanted = self._stop_sent = self._mid_exchange = False

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return ThreadPool, (self.local_size, self.split), {"min_work": self.min_work}

    def __enter__(self) -> Self | None:
        if self.size > 1 and not isinstance(sys.excepthook, AbortingHook):
            sys.excepthook = AbortingHook(self._mpi.COMM_WORLD)
        self._link = link = Link(self._mpi, self._comm, self.traffic)
        self.local_size, self._stop_sent = link.local_size, False
        if link.rank == 0:
            return self
        try:
            self._serve(link)
        except BaseException as error:
            abort(self._mpi.COMM_WORLD, error)
        return None

    def __exit__(self, _kind: type | None, error: BaseException | None, _traceback: TracebackType | None) -> None:
        link, self._link = self._link, None
        if link is None:
            return
        if self._mid_exchange:
            abort(self._mpi.COMM_WORLD, error or RuntimeError("an exchange was interrupted"))
        if link.rank == 0:
            self._tell_all(link, _LEAVE, [])
        link.close()

    def request_stop(self) -> None:
        """On any rank, make `stop_requested` true on rank 0. Safe in a signal handler.

        Examples
        --------
        >>> pool = cs.MPIPool()
        >>> pool.request_stop()
        >>> pool.stop_requested()
        True
        """
        self._stop_wanted = True

    def stop_requested(self) -> bool:
        """On rank 0, tell whether any rank has called `request_stop`.

        Examples
        --------
        >>> cs.MPIPool().stop_requested()
        False
        """
        return self._stop_wanted or (self._link is not None and self._link.stop_arrived())

    def _begin_exchange(self) -> Link:
        link = self._link
        if link is None or link.rank != 0 or self._mid_exchange:
            raise ValueError("an MPIPool works only on rank 0, inside its 'with' block, on one call at a time")
        self._mid_exchange = True
        return link

    def _tell_all(self, link: Link, request: int, note: list[int]) -> None:
        """Send every rank a note, headed by the holdings that it may now forget."""
        released = [self._released.pop() for _ in range(len(self._released))]
        for rank in range(1, link.size):
            link.send(rank, [request, len(released), *released, *note])
        link.flush()

    def holding(self, layers: int, extra: int) -> Holding:
        holding = Holding(layers, extra, next(self._keys))
        weakref.finalize(holding, self._released.append, holding.key)
        return holding

    def rooms_elsewhere(self) -> list[tuple[int, Room]]:
        if self._link is None:  # The other ranks cannot be asked yet.
            return []
        return list(zip(self._link.nodes.tolist(), self.on_shares(operations.room, 1, 1, (), Room), strict=True))[1:]

    def on_shares(
        self, operation: Operation, dim: int, order: int, arguments: Sequence[Any], receive: Callable[..., Any]
    ) -> list[Any]:
        (note, buffers), link = encoded(arguments), self._begin_exchange()
        self._tell_all(link, _OPERATION, [operations.OPERATIONS.index(operation), dim, order, *note])
        for buffer in buffers:
            link.broadcast(buffer)
        reply, failure = self._operate(link, operation, dim, order, arguments)
        results = [] if failure else [receive(*reply)]
        for rank in range(1, link.size):
            failure_length, *note = link.receive_note(rank)
            if failure_length:
                text = link.receive(rank, failure_length, np.uint8).tobytes().decode()
                failure = failure or text
            else:
                results.append(receive(*decoded(note, partial(link.receive, rank), {})))
        self._mid_exchange = False
        if failure:
            raise WorkerError(failure)
        return results

    def _operate(
        self, link: Link, operation: Operation, dim: int, order: int, arguments: Sequence[Any]
    ) -> tuple[tuple[Any, ...], str]:
        """Give this rank's reply, or the text of its failure."""
        try:
            reply = operate(operation, shares(dim, order, link.size)[link.rank], arguments)
        except Exception as error:
            return (), _failure_text(link, error)
        if operation is operations.sum_rows:
            self.tasks_done["share"] += 1
        return reply, ""

    def _answer_operation(self, link: Link, note: list[int]) -> None:
        number, dim, order, *rest = note
        arguments = list(decoded(rest, lambda length, kind: link.broadcast(np.empty(length, kind)), self._holdings))
        reply, failure = self._operate(link, operations.OPERATIONS[number], dim, order, arguments)
        text, (note, buffers) = np.frombuffer(failure.encode(), dtype=np.uint8), encoded(reply)
        link.send(0, [len(text), *note], text, *buffers)
        link.flush()

    def share_out(self, tasks: Sequence[Task], result: Floats) -> None:
        link = self._begin_exchange()
        for rank, task in enumerate(tasks[1:], 1):
            note = [len(tasks), *subtree_span(tasks, rank), task.kind, task.start, task.stop, len(task.arrays)]
            link.send(rank, [_TASK, *note, *(array.size for array in task.arrays), *task.parameters], *task.arrays)
        link.flush()
        failure = self._work(link, tasks[0], len(tasks), 0, result)
        self._mid_exchange = False
        if failure:
            raise WorkerError(failure)

    def _serve(self, link: Link) -> None:
        def pass_on_stop() -> None:
            if self._stop_wanted and not self._stop_sent:
                link.send_stop()
                self._stop_sent = True

        request = _TASK
        while request != _LEAVE:
            request, *note = link.receive_note(0, pass_on_stop)
            if request == _TASK:
                self._answer_task(link, note)
                continue
            for key in note[1 : 1 + note[0]]:
                self._holdings.pop(key, None)
            if request == _OPERATION:
                self._answer_operation(link, note[1 + note[0] :])
        if not self._stop_sent:
            link.send_stop()

    def _answer_task(self, link: Link, note: list[int]) -> None:
        workers, first, last, kind, start, stop, array_count, *rest = note
        arrays = tuple(link.receive(0, length) for length in rest[:array_count])
        total = mapped(np.zeros(last - first))
        task = Task(kind, tuple(rest[array_count:]), arrays, start, stop)
        failure = np.frombuffer(self._work(link, task, workers, first, total).encode(), dtype=np.uint8)
        parent = parent_of(link.rank)
        link.receive_note(parent)
        link.send(parent, [first, last, len(failure)], failure if len(failure) else total)
        link.flush()

    def _work(self, link: Link, task: Task, workers: int, offset: int, total: Floats) -> str:
        """Add this rank's term and its children's to `total`; return the first failure's text, if any."""
        failure = ""
        try:
            perform(task, total[task.start - offset : task.stop - offset])
            self.tasks_done[KINDS[task.kind]] += 1
        except Exception as error:
            failure = _failure_text(link, error)
        for child in children_of(link.rank, workers):
            # A child sends only when asked, or it would spin in the send while this rank computes.
            link.send(child, [])
            link.flush()
            first, last, failure_length = link.receive_note(child)
            if failure_length:
                text = link.receive(child, failure_length, np.uint8).tobytes().decode()
                failure = failure or text
            else:
                with np.errstate(all="ignore"):  # The accuracy guard deals with overflow.
                    total[first - offset : last - offset] += link.receive(child, last - first)
        return failure


def _failure_text(link: Link, error: Exception) -> str:
    return f"rank {link.rank} failed: {type(error).__name__}: {error}"
