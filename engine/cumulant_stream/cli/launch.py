"""The start of the command: signals, threads and MPI, in an order that heavy imports cannot spoil."""

import io
import os
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

from cumulant_workers.pools.launcher import launched_ranks

if TYPE_CHECKING:
    from cumulant_workers.pools.mpi_pool import MPIPool

_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class Job:
    """A process's part in the job: its MPI pool if it has one, and whether it has been told to stop."""

    def __init__(self) -> None:
        self.ranks: MPIPool | None = None
        self._signal: int | None = None
        self._on_stop: Callable[[], None] = lambda: None
        for number in _STOP_SIGNALS:
            signal.signal(number, self._note_signal)

    def _note_signal(self, number: int, _frame: object) -> None:
        self._signal = number
        self._on_stop()

    def join(self, ranks: "MPIPool") -> None:
        """Pass signals on to rank 0, also one that has already come."""
        self.ranks, self._on_stop = ranks, ranks.request_stop
        if self._signal is not None:
            ranks.request_stop()

    def stop_requested(self) -> bool:
        """Tell whether any rank has had a signal."""
        return self._signal is not None if self.ranks is None else self.ranks.stop_requested()

    def interruptible(self) -> None:
        """Let a signal end a command that has no checkpoint to write."""

        def interrupt() -> None:
            raise KeyboardInterrupt

        self._on_stop = interrupt
        if self._signal is not None:
            interrupt()


def _status(job: Job) -> int:
    if launched_ranks() > 1:
        from cumulant_workers.pools.mpi_pool import MPIPool

        try:
            job.join(ranks := MPIPool())
        except ValueError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        # Only rank 0 parses, prints and sets the status, which launchers pass on.
        with ranks as pool:
            return 0 if pool is None else _command_status(job)
    return _command_status(job)


def _command_status(job: Job) -> int:
    from .commands import execute

    return execute(job, sys.argv[1:])


def main() -> NoReturn:
    """Run the ``cumulants`` command."""
    job = Job()
    # The pools fill the cores. Library threads would fight them, and change the last bits of a p-value.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):  # A batch job's locale may lack a column name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = _status(job)
    for number in _STOP_SIGNALS:  # Python restores the fatal defaults as it exits, unless they are ignored.
        signal.signal(number, signal.SIG_IGN)
    sys.exit(status)
