"""Saying that kernels are being compiled, and counting the time that it takes."""

import contextlib
import functools
import logging
import time
from collections.abc import Callable, Iterator

from ..pools.launcher import launched_rank

COMPILING = "Compiling kernels for this machine; later runs reuse them."


class CompileWatch:
    """Counts the seconds spent compiling inside its ``with`` block, and calls `announce` before the first."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self.announce = announce
        self.seconds = 0.0

    def __enter__(self) -> "CompileWatch":
        _watches.append(self)
        return self

    def __exit__(self, *_exception: object) -> None:
        _watches.remove(self)


_watches: list[CompileWatch] = []


@functools.cache
def _say_once() -> None:
    if launched_rank() == 0:
        logging.getLogger("cumulant_stream").warning(COMPILING)


@contextlib.contextmanager
def announced() -> Iterator[None]:
    """Tell the watches that what runs inside is compiling, or else the log."""
    watches = list(_watches)
    began = time.monotonic()
    try:
        if not watches:
            _say_once()
        for watch in watches:
            if not watch.seconds:
                watch.announce()
        yield
    finally:
        for watch in watches:
            watch.seconds += time.monotonic() - began
