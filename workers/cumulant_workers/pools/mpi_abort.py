"""Ending every rank of a job, where one that ended alone would leave the others waiting."""

import sys
import time
import traceback
from types import TracebackType
from typing import Any


def abort(world: Any, error: BaseException) -> None:
    """Say why, and end the job."""
    cause = traceback.format_exception_only(error)[-1].strip()
    print(f"rank {world.Get_rank()} failed, ending the job: {cause}", file=sys.stderr)
    _end_job(world)


def _end_job(world: Any) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # Launchers drop the output that they have not yet forwarded.
    world.Abort(1)


class AbortingHook:
    """Report an uncaught exception as usual, then end the ranks that would wait for this one."""

    def __init__(self, world: Any) -> None:
        self._world, self._report = world, sys.excepthook

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        self._report(kind, error, trace)
        _end_job(self._world)
