"""The pool of MPI ranks."""

from __future__ import annotations

import sys
import time
import traceback
from collections import Counter
from collections.abc import Sequence
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from ..arrays import Floats
from ..memory import AvailableMemory
from . import operations
from .launcher import launched_ranks
from .mpi_link import Link, import_mpi
from .mpi_protocol import Exchange
from .pool import Pool, Receiver, WorkerError, checked_split, parent_of
from .tasks import DistributedArray, Task
from .thread_pool import ThreadPool

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def _abort(world: Any) -> None:
    """End every rank, as one that ended alone would leave the others waiting."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # Launchers drop the output that they have not yet forwarded.
    world.Abort(1)


def _abort_because(world: Any, error: BaseException) -> None:
    cause = traceback.format_exception_only(error)[-1].strip()
    print(f"rank {world.Get_rank()} failed, ending the job: {cause}", file=sys.stderr)
    _abort(world)


class _AbortingHook:
    """Reports an uncaught exception as usual, and then ends the job."""

    def __init__(self, world: Any) -> None:
        self._world = world
        self._report = sys.excepthook

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        self._report(kind, error, trace)
        _abort(self._world)


class MPIPool(Pool):
    """Run the work on the ranks of a communicator.

    Every rank enters the ``with`` block. Rank 0 gets the pool, coordinates and does a part of the
    work. The others serve until rank 0 leaves the block, and then get None.

    A task that fails on any rank raises `WorkerError` on rank 0. From the moment the block is
    entered, an exception that nothing catches aborts the whole job, so that no rank is left waiting.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm, optional
        The default is ``COMM_WORLD``.
    split : {"auto", "rows", "tensor"}
        Whether each rank takes a chunk of a batch's rows, or keeps a shard of the tensor and takes every row.
        "auto" picks for each job by a cost model. Only rank 0's setting counts.

    Attributes
    ----------
    tasks_done : collections.Counter
        The distributed tasks that this rank has computed, by kind: "row_chunk", "partition_terms", "windows",
        "groups" and, with the tensor split, "share".
    traffic : collections.Counter
        The bytes that this rank has "sent" and "received", and its "messages" in both directions.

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

    def __init__(self, comm: Intracomm | None = None, split: str = "auto") -> None:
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
        self._exchange = Exchange(self.tasks_done)
        self._stop_wanted = False
        self._stop_sent = False
        self._mid_exchange = False

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return ThreadPool, (self.local_size, self.split), {"min_work": self.min_work}

    def __enter__(self) -> Self | None:
        if self.size > 1 and not isinstance(sys.excepthook, _AbortingHook):
            sys.excepthook = _AbortingHook(self._mpi.COMM_WORLD)
        link = Link(self._mpi, self._comm, self.traffic)
        self._link = link
        self.local_size = link.local_size
        self._stop_sent = False
        if link.rank == 0:
            return self
        try:
            self._serve(link)
        except BaseException as error:
            _abort_because(self._mpi.COMM_WORLD, error)
        return None

    def __exit__(self, _kind: type | None, error: BaseException | None, _traceback: TracebackType | None) -> None:
        link = self._link
        self._link = None
        if link is None:
            return
        if self._mid_exchange:
            _abort_because(self._mpi.COMM_WORLD, error or RuntimeError("an exchange was interrupted"))
        if link.rank == 0:
            self._exchange.dismiss(link)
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

    def distributed(self, layers: int, extra: int) -> DistributedArray:
        return self._exchange.distributed(layers, extra)

    def memory_elsewhere(self) -> list[tuple[int, AvailableMemory]]:
        if self._link is None:  # The other ranks cannot be asked yet.
            return []
        replies = self.distribute([Task(operations.memory_left, ())] * self.size, None, AvailableMemory)
        return list(zip(self._link.nodes.tolist(), replies, strict=True))[1:]

    def distribute(self, tasks: Sequence[Task], total: Floats | None, receive: Receiver) -> list[Any]:
        link = self._link
        if link is None or link.rank != 0 or self._mid_exchange:
            raise ValueError("an MPIPool works only on rank 0, inside its 'with' block, on one call at a time")
        self._mid_exchange = True
        replies, failure = self._exchange.lead(link, tasks, total, receive)
        self._mid_exchange = False
        if failure:
            raise WorkerError(failure)
        return replies

    def _serve(self, link: Link) -> None:
        def pass_on_stop() -> None:
            if self._stop_wanted and not self._stop_sent:
                link.send_stop()
                self._stop_sent = True

        is_needed = True
        while is_needed:
            note = link.receive_note(parent_of(link.rank), pass_on_stop)
            is_needed = self._exchange.answer(link, note)
        if not self._stop_sent:
            link.send_stop()
