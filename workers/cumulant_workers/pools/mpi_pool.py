"""The pool of MPI ranks."""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, Self, TypeVar

from ..arrays import Floats
from ..room import Room
from . import operations
from .holdings import Holding, Operation
from .launcher import launched_ranks
from .mpi_abort import AbortingHook, abort
from .mpi_link import LEAVE, TASK, Link, import_mpi
from .mpi_shares import RankShares
from .mpi_tasks import answer_task, lead_tasks
from .pool import Pool, WorkerError, checked_split
from .tasks import Task
from .thread_pool import ThreadPool

Result = TypeVar("Result")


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
        self._shares = RankShares(self.tasks_done)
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
            self._shares.tell_all(link, LEAVE, [])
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

    def holding(self, layers: int, extra: int) -> Holding:
        return self._shares.holding(layers, extra)

    def rooms_elsewhere(self) -> list[tuple[int, Room]]:
        if self._link is None:  # The other ranks cannot be asked yet.
            return []
        return list(zip(self._link.nodes.tolist(), self.on_shares(operations.room, 1, 1, (), Room), strict=True))[1:]

    def on_shares(
        self, operation: Operation, dim: int, order: int, arguments: Sequence[Any], receive: Callable[..., Any]
    ) -> list[Any]:
        return self._exchange(lambda link: self._shares.lead(link, operation, dim, order, arguments, receive))

    def share_out(self, tasks: Sequence[Task], result: Floats) -> None:
        self._exchange(lambda link: (None, lead_tasks(link, tasks, result, self.tasks_done)))

    def _exchange(self, lead: Callable[[Link], tuple[Result, str]]) -> Result:
        """Do rank 0's part of an exchange, which gives its result and the text of any rank's failure."""
        link = self._link
        if link is None or link.rank != 0 or self._mid_exchange:
            raise ValueError("an MPIPool works only on rank 0, inside its 'with' block, on one call at a time")
        self._mid_exchange = True
        result, failure = lead(link)
        self._mid_exchange = False
        if failure:
            raise WorkerError(failure)
        return result

    def _serve(self, link: Link) -> None:
        def pass_on_stop() -> None:
            if self._stop_wanted and not self._stop_sent:
                link.send_stop()
                self._stop_sent = True

        request = TASK
        while request != LEAVE:
            request, *note = link.receive_note(0, pass_on_stop)
            if request == TASK:
                answer_task(link, note, self.tasks_done)
            else:
                self._shares.answer(link, note)
        if not self._stop_sent:
            link.send_stop()
