"""The bytes of a file or a pipe, decompressed, handed on as soon as they arrive."""

import bz2
import codecs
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


MAX_LINE_BYTES = 1 << 20
_MAX_LINES_IN_A_CELL = 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip, .npz or Excel file that is damaged, piped or compressed again",
    b"\xd0\xcf\x11\xe0": "an Excel file, which must be a plain file, neither piped nor compressed",
    b"PAR1\x15": "a Parquet file, which must be a plain file, neither piped nor compressed",
    b"\x93NUMPY": "a .npy array, which must be a plain file, neither piped nor compressed",
    b"ARROW1": "a Feather file, which must be a plain file, neither piped nor compressed",
    b"\xff\xff\xff\xff": "an Arrow stream, which must be a plain file, neither piped nor compressed",
    b"\x89HDF": "an HDF5 file, which must be a plain file, neither piped nor compressed",
}
_OPENS_CELL = re.compile(rb'(^|[,;\t|])"([^"]|"")*$')
_CLOSES_CELL = re.compile(rb'([^"]|"")*"([,;\t|]|$)')


class LineTooLongError(ValueError):
    """The line after those already read is longer than `MAX_LINE_BYTES`."""


def _sniff_encoding(head: bytes) -> str | None:
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ValueError(f"this is not a text table but {what}")
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if abs(even - odd) > len(head[:512]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise ValueError("it holds NUL bytes, so it is no text table, nor any binary format that is read")
    return None


def _join_wrapped_cells(block: bytes, more_to_come: bool) -> tuple[bytes, bytes]:
    """Put records with a line break in a quoted cell on one line; also return an unfinished last one."""
    lines = block.split(b"\n")
    for first in [i for i, line in enumerate(lines) if line.count(b'"') % 2]:
        last, record = first, lines[first]
        while record.count(b'"') % 2 and _OPENS_CELL.search(record) and last - first < _MAX_LINES_IN_A_CELL:
            last += 1
            if last == len(lines) - 1:
                if more_to_come:
                    return b"".join(line + b"\n" for line in lines[:first]), b"\n".join(lines[first:])
                break
            if b'"' in lines[last].replace(b'""', b"") and not _CLOSES_CELL.match(lines[last]):
                break
            record += b" " + lines[last]
        if record.count(b'"') % 2 == 0:
            lines[first : last + 1] = [record] + [b""] * (last - first)  # Later lines keep their numbers.
    return b"\n".join(lines), b""


class TextBlocks:
    """Reads whole lines as they arrive.

    Attributes
    ----------
    encoding
        As given or detected; None while the text is valid UTF-8.
    remainder
        What has been read of the next, unfinished line.
    bytes_read
        How far into the stream it is.
    ended_mid_line
        Whether the input has ended, and the last line that `read` gave had no line end.
    """

    def __init__(
        self, stream: ByteStream, encoding: str | None, warn: Callable[[str], None], longest_line: int = MAX_LINE_BYTES
    ) -> None:
        self._warn, self._longest_line, self.ended_mid_line = warn, longest_line, False
        self._stream, self.encoding, self.remainder = stream, encoding, b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._started = self._after_return = self._ended = False
        self.bytes_read = 0

    def position(self) -> list[Any] | None:
        """Give what `go_to` needs to read the next block again, if the stream can seek."""
        if not self._stream.can_seek:
            return None
        undecoded, flag = self._decoder.getstate() if self._decoder else (b"", 0)
        return [self.bytes_read - len(undecoded), flag, self.remainder.decode("latin-1"), self._after_return]

    def go_to(self, position: list[Any]) -> None:
        """Go on from a `position` in the same file, once its encoding is known."""
        self.bytes_read, flag, remainder, self._after_return = position
        self.remainder, self._ended, self.ended_mid_line = remainder.encode("latin-1"), False, False
        self._stream.seek(self.bytes_read)
        if self._decoder:
            self._decoder.setstate((b"", flag))

    def _arrived(self) -> bytes:
        data = self._stream.read()
        self._ended, self.bytes_read = not data, self.bytes_read + len(data)
        first, self._started = not self._started, True
        if first:
            self.encoding = self.encoding or _sniff_encoding(data)
            self._decoder = codecs.getincrementaldecoder(self.encoding)() if self.encoding else None
        if self._decoder is not None:
            try:
                data = self._decoder.decode(data, self._ended).encode()
            except UnicodeError as error:
                raise ValueError(f"the text is not valid {self.encoding} ({error}): see --encoding") from None
        while first and data.startswith(codecs.BOM_UTF8):
            data = data.removeprefix(codecs.BOM_UTF8)
        if data:
            starts_with_old_line_end = self._after_return and data.startswith(b"\n")
            self._after_return = data.endswith(b"\r")
            data = data[1:] if starts_with_old_line_end else data
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data

    def read(self) -> bytes:
        """Return at least one whole line, waiting for it if need be; nothing only at the end."""
        block = b""
        while not block and not self._ended:
            data = self._arrived()
            line_end = data.find(b"\n")
            if len(self.remainder) + (len(data) if line_end < 0 else line_end) > self._longest_line:
                raise LineTooLongError(f"is longer than the limit of {MAX_LINE_BYTES:,} bytes (1 MiB)")
            if self._ended:
                block, self.remainder = self.remainder + data, b""
                self.ended_mid_line = bool(block) and not block.endswith(b"\n")
                block += b"\n" if self.ended_mid_line else b""
            elif cut := data.rfind(b"\n") + 1:
                block, self.remainder = self.remainder + memoryview(data)[:cut], data[cut:]
            else:
                self.remainder += data
            if b'"' in block and not block.startswith(b'{"'):  # JSON has no line ends within its strings.
                block, unfinished = _join_wrapped_cells(block, not self._ended)
                self.remainder = unfinished + self.remainder
        if not block.isascii():
            try:
                block.decode()
            except UnicodeDecodeError:
                block = b"\n".join(map(self._as_utf8, block.split(b"\n")))
        return block

    def _as_utf8(self, line: bytes) -> bytes:
        try:
            return line.decode().encode()
        except UnicodeDecodeError:
            # A code page cannot be told from its bytes, and affects only names and labels.
            if self.encoding is None:
                self._warn("the text is not UTF-8, so it is read as cp1252; if names look wrong, pass --encoding")
            self.encoding = "cp1252"
            return line.decode("cp1252", errors="replace").encode()
