"""A process's part in a job: its pool of ranks, and the signals that it has had."""

import signal
from collections.abc import Callable
from typing import TYPE_CHECKING

from cumulant_workers.system import stop_signals

if TYPE_CHECKING:
    from cumulant_workers.pools.mpi_pool import MPIPool


class Process:
    """A process's part in the job: its MPI pool if it has one, and whether it has been told to stop."""

    def __init__(self) -> None:
        self.ranks: MPIPool | None = None
        self._signal: int | None = None
        self._on_stop: Callable[[], None] = lambda: None
        for number in stop_signals():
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
