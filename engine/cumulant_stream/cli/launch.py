"""The command's entry point. It sets up signals, thread counts and MPI before the slow imports."""

import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from typing import NoReturn

from cumulant_workers.blas import ONE_THREAD
from cumulant_workers.pools.launcher import may_have_peers
from cumulant_workers.system import stop_signals

from .process import Process


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Spare the garbage collector what is imported, which lasts to the end. It would add a sixth to a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _status(process: Process) -> int:
    """Join the other MPI ranks if there may be any, run the command, and give this process's exit status."""
    if may_have_peers():
        with _importing():
            from cumulant_workers.pools.mpi_pool import MPIPool

        try:
            ranks = MPIPool()
            process.join(ranks)
        except ValueError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        # Only rank 0 parses, prints and sets the status, which launchers pass on.
        with ranks as pool:
            return 0 if pool is None else _command_status(process)
    return _command_status(process)


def _command_status(process: Process) -> int:
    with _importing():
        from .commands import execute

    return execute(process, sys.argv[1:])


def main() -> NoReturn:
    """Run the ``cumulants`` command."""
    process = Process()
    # The pools fill the cores. Library threads would fight them, and change the last bits of a p-value.
    os.environ.update(ONE_THREAD)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A batch job's locale may lack a column name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = _status(process)
    for number in stop_signals():  # Python restores the fatal defaults as it exits, unless they are ignored.
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # Every file is closed, and sorting through numba's objects would add a fifth to a short run.
    sys.exit(status)
