"""The pool of MPI ranks."""

import sys
import time
import traceback
from collections import Counter
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

import numpy as np

from ..arrays import Floats
from .launcher import launched_ranks
from .mpi_link import Link, import_mpi
from .pool import Pool, WorkerError, children_of, parent_of, subtree_span
from .tasks import KINDS, Task, perform
from .thread_pool import ThreadPool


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

    Attributes
    ----------
    tasks_done : collections.Counter
        The shared-out tasks that this rank has computed, by kind: "row_chunk", "partition_terms" and "windows".

    Raises
    ------
    ValueError
        If MPI is missing, or the launcher started several ranks but MPI sees one.

    Notes
    -----
    Ranks cannot be duplicated. A copy of the pool is the pool itself, and a pickled one comes back as a
    `ThreadPool` with a thread for each rank on this node.

    Examples
    --------
    >>> with cs.MPIPool() as pool:  # Start the program with mpirun.
    ...     if pool is not None:
    ...         print(cs.cumulants([1, 2, 6], pool=pool)[1][0])
    3.0
    """

    is_one_process = False

    def __init__(self, comm: Any = None) -> None:
        self._mpi = import_mpi()
        if self._mpi.COMM_WORLD.Get_size() == 1 and launched_ranks() > 1:
            raise ValueError(
                f"the launcher started {launched_ranks()} ranks but MPI sees 1: use the mpirun of the MPI "
                f"library in use ({self._mpi.get_vendor()[0]}), or give srun --mpi=pmi2 or --mpi=pmix"
            )
        self._comm = self._mpi.COMM_WORLD if comm is None else comm
        self.size = self.local_size = self._comm.Get_size()
        self.tasks_done: Counter[str] = Counter()
        self._link: Link | None = None
        self._stop_wanted = self._stop_sent = self._mid_exchange = False

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return ThreadPool, (self.local_size,), {"min_work": self.min_work}

    def __enter__(self) -> Self | None:
        if self.size > 1 and not isinstance(sys.excepthook, _AbortingHook):
            sys.excepthook = _AbortingHook(self._mpi.COMM_WORLD)
        self._link = link = Link(self._mpi, self._comm)
        self.local_size, self._stop_sent = link.local_size, False
        if link.rank == 0:
            return self
        try:
            self._serve(link)
        except BaseException as error:
            _abort(self._mpi.COMM_WORLD, error)
        return None

    def __exit__(self, _kind: type | None, error: BaseException | None, _traceback: TracebackType | None) -> None:
        link, self._link = self._link, None
        if link is None:
            return
        if self._mid_exchange:
            _abort(self._mpi.COMM_WORLD, error or RuntimeError("an exchange was interrupted"))
        for rank in range(1, link.size if link.rank == 0 else 0):
            link.send(rank, [])
        link.flush()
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

    def share_out(self, tasks: Sequence[Task], result: Floats) -> None:
        link = self._link
        if link is None or link.rank != 0 or self._mid_exchange:
            raise ValueError("an MPIPool works only on rank 0, inside its 'with' block, on one call at a time")
        self._mid_exchange = True
        for rank, task in enumerate(tasks[1:], 1):
            note = [len(tasks), *subtree_span(tasks, rank), task.kind, task.start, task.stop, len(task.arrays)]
            link.send(rank, [*note, *(array.size for array in task.arrays), *task.parameters], *task.arrays)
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

        while note := link.receive_note(0, pass_on_stop):
            self._answer(link, note)
        if not self._stop_sent:
            link.send_stop()

    def _answer(self, link: Link, note: list[int]) -> None:
        workers, first, last, kind, start, stop, array_count, *rest = note
        arrays = tuple(link.receive(0, length) for length in rest[:array_count])
        total = np.zeros(last - first)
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
            failure = f"rank {link.rank} failed: {type(error).__name__}: {error}"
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


def _abort(world: Any, error: BaseException) -> None:
    cause = traceback.format_exception_only(error)[-1].strip()
    print(f"rank {world.Get_rank()} failed, ending the job: {cause}", file=sys.stderr)
    _end_job(world)


def _end_job(world: Any) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # Launchers drop the output that they have not yet forwarded.
    world.Abort(1)


class _AbortingHook:
    """Report an uncaught exception as usual, then end the ranks that would wait for this one."""

    def __init__(self, world: Any) -> None:
        self._world, self._report = world, sys.excepthook

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        self._report(kind, error, trace)
        _end_job(self._world)
