"""Replacing a run's files while a reader holds them open, which Windows does not allow.

The new version then waits beside the old one, whole, until it can be renamed.
"""

import time
from collections.abc import Callable
from pathlib import Path

from cumulant_workers import system

_RETRY_SECONDS = 0.2
# How long the end of a run waits for its readers.
_PATIENCE_SECONDS = 2.0


def spare_of(path: Path) -> Path:
    """Give the name under which a file's new version waits."""
    return path.with_suffix(f".next{path.suffix}")


def newest_version(path: Path) -> Path:
    """Give a file's waiting version if it has one, and otherwise the file."""
    return spare_of(path) if spare_of(path).exists() else path


class HeldFile:
    """A file that is replaced again and again, and that readers may hold.

    Parameters
    ----------
    is_resumed
        Whether a version that waits already is this run's.
    """

    def __init__(self, path: Path, is_resumed: bool, warn: Callable[[str], None]) -> None:
        self._path = path
        self._spare = spare_of(path)
        self._warn = warn
        self._is_waiting = is_resumed and self._spare.exists()
        self._has_warned = False
        self._retry_at = 0.0

    def write(self, write_to: Callable[[Path], None]) -> None:
        """Write a new version, in place if that can be done. Raise OSError only if it cannot be written at all."""
        if not self._is_waiting or self._renamed():
            self._write_or_set_aside(write_to)
        else:
            write_to(self._spare)

    def _write_or_set_aside(self, write_to: Callable[[Path], None]) -> None:
        try:
            write_to(self._path)
        except OSError as error:
            try:
                write_to(self._spare)
            except OSError:  # So no reader is to blame, but perhaps a full disk.
                raise error from None
            self._is_waiting = True
            if not self._has_warned:
                self._has_warned = True
                self._warn(
                    f"cannot replace {self._path} ({error.strerror}), perhaps as another program has it open. The run "
                    f"goes on, and keeps its new version in {self._spare.name} until it can"
                )

    def _renamed(self) -> bool:
        self._retry_at = time.monotonic() + _RETRY_SECONDS
        try:
            self._spare.replace(self._path)
        except FileNotFoundError:  # The user has moved it.
            pass
        except OSError:
            return False
        system.sync_folder(self._path.parent)
        self._is_waiting = False
        return True

    def retry_if_due(self) -> None:
        """Try now and then to put a waiting version in place."""
        if self._is_waiting and time.monotonic() >= self._retry_at:
            self._renamed()

    def finish(self) -> None:
        """Try for a little longer, and say so if the file stays out of date."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._is_waiting and not self._renamed():
            if time.monotonic() >= deadline:
                self._warn(
                    f"{self._path} is out of date, as it still cannot be replaced. Its newest version is "
                    f"{self._spare.name}, which load_run and --resume use: rename it once the file is free"
                )
                return
            time.sleep(_RETRY_SECONDS)
