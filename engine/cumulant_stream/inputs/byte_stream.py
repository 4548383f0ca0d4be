"""The bytes of a file or a pipe, decompressed, handed on as soon as they arrive."""

import gzip
import io
import os
import stat
import time
import zlib
from collections.abc import Callable
from typing import Any

from cumulant_workers import system

BLOCK_BYTES = 1 << 20
_POLL_SECONDS = 0.1


def is_pipe(path: str) -> bool:
    """Tell an input that can be read only once. Standard input always counts as one."""
    return path == "-" or not stat.S_ISREG(os.stat(path).st_mode)


class _Descriptor(io.RawIOBase):
    """Reads what is there, and calls `waiting` for as long as nothing is."""

    def __init__(self, path: str, waiting: Callable[[], None]) -> None:
        self._number, self._waiting, self._peeked = -1, waiting, b""
        self._number = os.dup(0) if path == "-" else system.open_without_waiting(path)

    def _arrived(self, most: int, patience: float | None = None) -> bytes:
        while not system.can_read(self._number, _POLL_SECONDS if patience is None else patience):
            if patience is not None:
                return b""
            self._waiting()
        return os.read(self._number, most)

    def peek(self, count: int) -> bytes:
        while len(self._peeked) < count and b"\n" not in self._peeked and (more := self._arrived(BLOCK_BYTES)):
            self._peeked += more
        return self._peeked[:count]

    def read(self, size: Any = BLOCK_BYTES) -> bytes:
        if self._peeked:
            data, self._peeked = self._peeked[:size], self._peeked[size:]
            return data
        # A pipe gives 64 kB at a time; what is already there is cheaper to parse together.
        parts, began = [self._arrived(size)], time.monotonic()
        while parts[-1] and (size := size - len(parts[-1])) and time.monotonic() - began < _POLL_SECONDS:
            parts.append(self._arrived(size, patience=0.0))
        return b"".join(parts)

    def close(self) -> None:
        if self._number >= 0:
            os.close(self._number)
            self._number = -1
        super().close()


class ByteStream:
    """A file or pipe; gzip is recognised by its content."""

    def __init__(self, path: str, waiting: Callable[[], None]) -> None:
        self._path, self._waiting = path, waiting
        self._raw: _Descriptor | None = None
        self.compressed = False

    def _open(self) -> None:
        try:
            self._raw = _Descriptor(self._path, self._waiting)
        except OSError as error:
            raise ValueError(f"cannot be opened: {error.strerror}") from error
        self._read: Callable[[int], bytes] = self._raw.read
        self.compressed = self._raw.peek(4).startswith(b"\x1f\x8b")
        if self.compressed:
            unzipped = gzip.GzipFile(fileobj=self._raw, mode="rb")
            self._read = unzipped.read1 if is_pipe(self._path) else unzipped.read

    def read(self) -> bytes:
        """Return up to `BLOCK_BYTES`; nothing only at the end."""
        if self._raw is None:  # Not sooner: a run that is refused must not break its writer's pipe.
            self._open()
        try:
            return self._read(BLOCK_BYTES)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip data are damaged or truncated: {error}") from error

    def close(self) -> None:
        """Close the file."""
        if self._raw is not None:
            self._raw.close()
