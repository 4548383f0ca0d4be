"""Stop signals, and how they reach the run from any of its MPI ranks."""

import signal
from collections.abc import Callable
from typing import TYPE_CHECKING

from cumulant_workers.system import stop_signals

if TYPE_CHECKING:
    from cumulant_workers.pools.mpi_pool import MPIPool


class Process:
    """The command's MPI pool if it has one, and whether a signal has told it to stop."""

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
        """Become one of these ranks, and pass signals on to rank 0, including one that has already come."""
        self.ranks = ranks
        self._on_stop = ranks.request_stop
        if self._signal is not None:
            ranks.request_stop()

    def stop_requested(self) -> bool:
        """Tell whether any rank has had a signal."""
        if self.ranks is None:
            return self._signal is not None
        return self.ranks.stop_requested()

    def interruptible(self) -> None:
        """Let a signal end a command that has no checkpoint to write."""

        def interrupt() -> None:
            raise KeyboardInterrupt

        self._on_stop = interrupt
        if self._signal is not None:
            interrupt()
