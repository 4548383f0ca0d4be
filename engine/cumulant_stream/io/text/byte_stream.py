"""The bytes of a file or a pipe, decompressed, handed on as soon as they arrive."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import time
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from cumulant_workers import system

BLOCK_BYTES = 1 << 20
_POLL_SECONDS = 0.1
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # A frame, or one that is to be skipped.
}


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

    def move_to(self, offset: int) -> None:
        os.lseek(self._number, offset, os.SEEK_SET)
        self._peeked = b""

    def readable(self) -> bool:
        return True

    def close(self) -> None:
        if self._number >= 0:
            os.close(self._number)
            self._number = -1
        super().close()


def _decompressing(compression: str, raw: Any) -> Any:
    if compression == "zstd":
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(raw, mode="r"), "zstd")
    return (
        gzip.GzipFile(fileobj=raw, mode="rb")
        if compression == "gzip"
        else (bz2.BZ2File if compression == "bzip2" else lzma.LZMAFile)(raw)
    )


class ByteStream:
    """A file or pipe; compression is recognised by its content.

    Attributes
    ----------
    description
        What the bytes come from, if not from a plain file; known after the first `read`.
    size, sheet
        How many bytes there are, if that is known, and the workbook's sheet that they are made from; known then too.
    """

    size: int | None = None
    sheet = ""

    def __init__(self, path: str, waiting: Callable[[], None]) -> None:
        self._path, self._waiting, self.description = path, waiting, ""
        self.is_pipe = is_pipe(path)
        self._file: Any = None

    def _open(self) -> Callable[[int], bytes]:
        try:
            self._file = raw = _Descriptor(self._path, self._waiting)
        except OSError as error:
            raise ValueError(f"cannot be opened: {error.strerror}") from error
        head = raw.peek(5)
        self.description = next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, head)), "")
        if not self.description:
            self.size = None if self.is_pipe else os.path.getsize(self._path)
            return raw.read
        unpacked = _decompressing(self.description, raw)
        return unpacked.read1 if self.is_pipe else unpacked.read

    def read(self) -> bytes:
        """Return up to `BLOCK_BYTES`; nothing only at the end."""
        try:
            if self._file is None:  # Not sooner: a run that is refused must not break its writer's pipe.
                self._read = self._open()
            return self._read(BLOCK_BYTES)
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if not self.description or getattr(error, "errno", None):
                raise
            raise ValueError(f"the {self.description} data are damaged or truncated: {error}") from error

    @property
    def can_seek(self) -> bool:
        """Whether it is a plain file that is not compressed; known after the first `read`."""
        return isinstance(self._file, _Descriptor) and not (self.is_pipe or self.description)

    def seek(self, offset: int) -> None:
        """Go on from a byte of such a file."""
        self._file.move_to(offset)

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


class ZipMember(ByteStream):
    """A file in a zip archive."""

    def __init__(self, path: str, member: str) -> None:
        super().__init__(path, lambda: None)
        self._member, self.description = member, f"zip ({member})"

    def _open(self) -> Callable[[int], bytes]:
        with zipfile.ZipFile(self._path) as archive:  # The member keeps the file open.
            try:
                self._file = member = archive.open(self._member)
            except (RuntimeError, NotImplementedError) as error:
                raise ValueError(f"{self._member} cannot be unpacked: {error}") from error
            self.size = archive.getinfo(self._member).file_size
        return member.read


class Rewritten(NamedTuple):
    """Text that was made from a whole file, with a word on what it is, and the sheet that it comes from."""

    data: bytes
    description: str
    sheet: str = ""


class MemoryBytes(ByteStream):
    """Text that a function gives whole."""

    def __init__(self, text: Callable[[], Rewritten]) -> None:
        self._text, self._file, self.description, self.is_pipe = text, None, "", False

    def _open(self) -> Callable[[int], bytes]:
        data, self.description, self.sheet = self._text()
        self._file = file = io.BytesIO(data)
        return file.read
