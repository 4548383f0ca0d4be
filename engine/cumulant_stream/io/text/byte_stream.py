"""Reading a file or a pipe as its data arrive.

`ByteStream` gives the bytes, decompressed. `TextBlocks` turns bytes in any encoding into blocks of whole lines in
UTF-8, each ending in a line feed.
"""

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

from ...messages import option

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 1 << 20
_MAX_LINES_IN_A_CELL = 20
_POLL_SECONDS = 0.1
# The first bytes of each compressed format.
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # An ordinary Zstandard frame, or a skippable one.
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Binary formats reach the text reader only if their own readers could not open them.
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


def is_pipe(path: str) -> bool:
    """Tell whether an input can be read only once. Standard input always counts as a pipe."""
    return path == "-" or not stat.S_ISREG(os.stat(path).st_mode)


class _Descriptor(io.RawIOBase):
    """A file descriptor that is polled, so that `waiting` can be called while no data arrive."""

    def __init__(self, path: str, waiting: Callable[[], None]) -> None:
        self._number = -1  # `close` runs even if opening fails.
        self._waiting = waiting
        self._peeked = b""
        self._number = os.dup(0) if path == "-" else system.open_without_waiting(path)

    def _wait_and_read(self, most: int) -> bytes:
        while not system.can_read(self._number, _POLL_SECONDS):
            self._waiting()
        return os.read(self._number, most)

    def peek(self, count: int) -> bytes:
        """Give the first `count` bytes and keep them for `read`. It waits no longer once a line is complete."""
        while len(self._peeked) < count and b"\n" not in self._peeked:
            more = self._wait_and_read(BLOCK_BYTES)
            if not more:
                break
            self._peeked += more
        return self._peeked[:count]

    def read(self, size: Any = BLOCK_BYTES) -> bytes:
        if self._peeked:
            data = self._peeked[:size]
            self._peeked = self._peeked[size:]
            return data
        # A pipe gives 64 kB at a time; what is already there is cheaper to parse together.
        parts = [self._wait_and_read(size)]
        deadline = time.monotonic() + _POLL_SECONDS
        while parts[-1]:
            size -= len(parts[-1])
            if not size or time.monotonic() >= deadline or not system.can_read(self._number, 0.0):
                break
            parts.append(os.read(self._number, size))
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
    if compression == "gzip":
        return gzip.GzipFile(fileobj=raw, mode="rb")
    if compression == "bzip2":
        return bz2.BZ2File(raw)
    return lzma.LZMAFile(raw)


class ByteStream:
    """The bytes of a file or pipe. Compression is recognised by content, whatever the file's name.

    The attributes are known after the first `read`.

    Attributes
    ----------
    description
        What the bytes come from, such as "gzip"; empty for a plain file.
    size
        How many bytes there are, if that is known.
    sheet
        The workbook's sheet that the bytes were made from, if any.
    """

    size: int | None = None
    sheet = ""

    def __init__(self, path: str, waiting: Callable[[], None]) -> None:
        self._path = path
        self._waiting = waiting
        self.description = ""
        self.is_pipe = is_pipe(path)
        self._file: Any = None

    def _open(self) -> Callable[[int], bytes]:
        """Open the input, and give the function that reads from it."""
        try:
            raw = _Descriptor(self._path, self._waiting)
        except OSError as error:
            raise ValueError(f"cannot be opened: {error.strerror}") from error
        self._file = raw
        head = raw.peek(5)
        self.description = next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, head)), "")
        if not self.description:
            self.size = None if self.is_pipe else os.path.getsize(self._path)
            return raw.read
        unpacked = _decompressing(self.description, raw)
        return unpacked.read1 if self.is_pipe else unpacked.read

    def read(self) -> bytes:
        """Return up to `BLOCK_BYTES` bytes. The result is empty only at the end of the input."""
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
        """Move to a byte offset, which needs `can_seek`."""
        self._file.move_to(offset)

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


class ZipMember(ByteStream):
    """A file in a zip archive."""

    def __init__(self, path: str, member: str) -> None:
        super().__init__(path, lambda: None)
        self._member = member
        self.description = f"zip ({member})"

    def _open(self) -> Callable[[int], bytes]:
        with zipfile.ZipFile(self._path) as archive:  # The member keeps the file open.
            try:
                member = archive.open(self._member)
            except (RuntimeError, NotImplementedError) as error:
                raise ValueError(f"{self._member} cannot be unpacked: {error}") from error
            self._file = member
            self.size = archive.getinfo(self._member).file_size
        return member.read


class Rewritten(NamedTuple):
    """A whole file converted to a text table, with a description for the user and the sheet that it comes from."""

    data: bytes
    description: str
    sheet: str = ""


class MemoryBytes(ByteStream):
    """Text in memory, which the function `text` makes at the first read."""

    def __init__(self, text: Callable[[], Rewritten]) -> None:
        self._text = text
        self._file = None
        self.description = ""
        self.is_pipe = False

    def _open(self) -> Callable[[int], bytes]:
        data, self.description, self.sheet = self._text()
        file = io.BytesIO(data)
        self._file = file
        return file.read


class LineTooLongError(ValueError):
    """The line after those already read is longer than `MAX_LINE_BYTES`."""


def _sniff_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by a text's first bytes, and refuse binary data. None means neither."""
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ValueError(f"this is not a text table but {what}")
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero.
    sample = head[:512]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(sample) // 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if even_zeros or odd_zeros:
        raise ValueError("it holds NUL bytes, so it is no text table, nor any binary format that is read")
    return None


def _join_wrapped_cells(block: bytes, more_to_come: bool) -> tuple[bytes, bytes]:
    """Put records with a line break in a quoted cell on one line; also return an unfinished last one."""
    lines = block.split(b"\n")
    with_open_quote = [i for i, line in enumerate(lines) if line.count(b'"') % 2]
    for first in with_open_quote:
        last = first
        record = lines[first]
        while record.count(b'"') % 2 and _OPENS_CELL.search(record) and last - first < _MAX_LINES_IN_A_CELL:
            last += 1
            if last == len(lines) - 1:
                if more_to_come:
                    finished = b"".join(line + b"\n" for line in lines[:first])
                    return finished, b"\n".join(lines[first:])
                break
            has_lone_quote = b'"' in lines[last].replace(b'""', b"")
            if has_lone_quote and not _CLOSES_CELL.match(lines[last]):
                break
            record += b" " + lines[last]
        if record.count(b'"') % 2 == 0:
            lines[first : last + 1] = [record] + [b""] * (last - first)  # Later lines keep their numbers.
    return b"\n".join(lines), b""


class TextBlocks:
    """Reads a stream in blocks of whole lines, converted to UTF-8 with line feeds.

    Attributes
    ----------
    encoding
        As given or detected; None while the text is valid UTF-8.
    remainder
        What has been read of the next, unfinished line.
    bytes_read
        The offset reached in the stream.
    ended_mid_line
        Whether the input has ended, and the last line that `read` gave had no line end.
    """

    def __init__(
        self, stream: ByteStream, encoding: str | None, warn: Callable[[str], None], longest_line: int = MAX_LINE_BYTES
    ) -> None:
        self.encoding = encoding
        self.remainder = b""
        self.bytes_read = 0
        self.ended_mid_line = False
        self._stream = stream
        self._warn = warn
        self._longest_line = longest_line
        self._decoder: codecs.IncrementalDecoder | None = None
        self._started = False
        self._ended = False
        self._after_return = False  # The last read ended in a carriage return, perhaps half of a CRLF.

    def position(self) -> list[Any] | None:
        """Give what `go_to` needs to read the next block again; None if the stream cannot seek."""
        if not self._stream.can_seek:
            return None
        undecoded, decoder_flags = self._decoder.getstate() if self._decoder else (b"", 0)
        offset = self.bytes_read - len(undecoded)
        return [offset, decoder_flags, self.remainder.decode("latin-1"), self._after_return]

    def go_to(self, position: list[Any]) -> None:
        """Go on from a `position` in the same file, once its encoding is known."""
        self.bytes_read, decoder_flags, remainder, self._after_return = position
        self.remainder = remainder.encode("latin-1")
        self._ended = False
        self.ended_mid_line = False
        self._stream.seek(self.bytes_read)
        if self._decoder:
            self._decoder.setstate((b"", decoder_flags))

    def read(self) -> bytes:
        """Return at least one whole line, waiting for it if need be. The result is empty only at the end."""
        block = b""
        while not block and not self._ended:
            data = self._with_line_feeds(self._read_decoded())
            self._check_line_length(data)
            block = self._whole_lines(data)
            if b'"' in block and not block.startswith(b'{"'):  # JSON has no line ends within its strings.
                block, unfinished = _join_wrapped_cells(block, not self._ended)
                self.remainder = unfinished + self.remainder
        if not block.isascii():
            try:
                block.decode()
            except UnicodeDecodeError:
                block = b"\n".join(map(self._as_utf8, block.split(b"\n")))
        return block

    def _read_decoded(self) -> bytes:
        """Read the next bytes, and convert them to UTF-8 if another encoding is known."""
        data = self._stream.read()
        self._ended = not data
        self.bytes_read += len(data)
        is_first = not self._started
        self._started = True
        if is_first:
            self.encoding = self.encoding or _sniff_encoding(data)
            self._decoder = codecs.getincrementaldecoder(self.encoding)() if self.encoding else None
        if self._decoder is not None:
            try:
                data = self._decoder.decode(data, self._ended).encode()
            except UnicodeError as error:
                problem = f"the text is not valid {self.encoding} ({error})"
                raise ValueError(f"{problem}: see " + option("encoding")) from None
        while is_first and data.startswith(codecs.BOM_UTF8):
            data = data.removeprefix(codecs.BOM_UTF8)
        return data

    def _with_line_feeds(self, data: bytes) -> bytes:
        """Turn CRLF and CR into LF, also where a CRLF is split between two reads."""
        if not data:
            return data
        completes_line_end = self._after_return and data.startswith(b"\n")
        self._after_return = data.endswith(b"\r")
        if completes_line_end:
            data = data[1:]
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data

    def _check_line_length(self, data: bytes) -> None:
        """Refuse the unfinished line if `data` makes it too long."""
        line_end = data.find(b"\n")
        added = len(data) if line_end < 0 else line_end
        if len(self.remainder) + added > self._longest_line:
            raise LineTooLongError(f"is longer than the limit of {MAX_LINE_BYTES:,} bytes (1 MiB)")

    def _whole_lines(self, data: bytes) -> bytes:
        """Give the lines that `data` completes, and keep the rest in `remainder`."""
        if self._ended:
            block = self.remainder + data
            self.remainder = b""
            self.ended_mid_line = bool(block) and not block.endswith(b"\n")
            return block + b"\n" if self.ended_mid_line else block
        cut = data.rfind(b"\n") + 1
        if not cut:
            self.remainder += data
            return b""
        block = self.remainder + memoryview(data)[:cut]
        self.remainder = data[cut:]
        return block

    def _as_utf8(self, line: bytes) -> bytes:
        try:
            return line.decode().encode()
        except UnicodeDecodeError:
            # A code page cannot be told from its bytes, and affects only names and labels.
            if self.encoding is None:
                self._warn(
                    "the text is not UTF-8, so it is read as cp1252; if names look wrong, pass " + option("encoding")
                )
            self.encoding = "cp1252"
            return line.decode("cp1252", errors="replace").encode()
