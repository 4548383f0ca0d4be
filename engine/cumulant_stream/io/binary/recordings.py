"""What a file that is read whole holds."""

import importlib
import io
import os
import re
import struct
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats

from ...memory import require_bytes


class Sampling(NamedTuple):
    """When a recording's samples were taken.

    Attributes
    ----------
    restarts
        For each gap, the first row after it, and the number that its sample would have without any gaps.
    """

    rate: float
    restarts: tuple[tuple[int, float], ...] = ()

    def sample_numbers(self, start: int, stop: int) -> Floats:
        """Give the time of rows [start, stop), in samples from the first."""
        rows = np.arange(start, stop)
        first_rows, numbers = np.array([(0, 0.0), *self.restarts]).T
        stretch = np.searchsorted(first_rows, rows, side="right") - 1
        return np.asarray(numbers[stretch] + (rows - first_rows[stretch]))


class Contents(NamedTuple):
    """A file's format, the shape of each array of numbers, and a way to read one.

    Attributes
    ----------
    sampling, triggers
        Of a recording: a way to an array's `Sampling`, and the arrays that hold event codes.
    warning
        What may be wrong with the file.
    """

    kind: str
    shapes: dict[str, tuple[int, ...]]
    read: Callable[[str], AnyArray]
    sampling: Callable[[str], Sampling] | None = None
    triggers: tuple[str, ...] = ()
    warning: str = ""


def optional_library(name: str, path: str) -> Any:
    """Import a library of the ``formats`` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading {path} needs {name}: install cumulant-stream with its 'formats' extra") from None


_PCM, _FLOAT, _A_LAW, _MU_LAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
# A writer that cannot seek back leaves 0 as the length of the samples, or a length near the largest that fits.
_UNKNOWN_LENGTHS = (range(1), range(0x7FFF_0000, 0x8000_0001), range(0xFFFF_0000, 0x1_0000_0000))


class _WavHeader(NamedTuple):
    """Where a file's format and samples begin, and what the format says."""

    format_at: int
    samples_at: int
    codec: int
    channels: int
    frame_bytes: int


def _wav_header(data: bytearray, order: str) -> _WavHeader:
    starts, at = {}, 12
    while b"data" not in starts:
        name, size = struct.unpack_from(f"{order}4sI", data, at)
        starts[name] = at + 8
        at += 8 + size + size % 2
    codec, channels, _, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", data, starts[b"fmt "])
    if codec == _EXTENSIBLE:
        (codec,) = struct.unpack_from(f"{order}I", data, starts[b"fmt "] + 24)
    return _WavHeader(starts[b"fmt "], starts[b"data"], codec, channels, frame_bytes)


def _expanded(codec: int) -> AnyArray:
    """Give the 16-bit sample that each byte stands for, by ITU-T G.711."""
    codes = np.arange(256) ^ (0xFF if codec == _MU_LAW else 0x55)
    top_bit, exponent, mantissa = codes >> 7, (codes >> 4) & 7, codes & 15
    if codec == _MU_LAW:
        return np.asarray((1 - 2 * top_bit) * (((8 * mantissa + 132) << exponent) - 132), np.int16)
    size = np.where(exponent == 0, 16 * mantissa + 8, ((16 * mantissa + 264) << exponent) // 2)
    return np.asarray((2 * top_bit - 1) * size, np.int16)


def _stray_bytes(data: bytearray, order: str, at: int) -> int:
    """Count the bytes from `at` on that are neither whole chunks, nor an ID3 tag, nor padding."""
    while len(data) - at >= 8:
        name, size = struct.unpack_from(f"{order}4sI", data, at)
        if name.startswith((b"ID3", b"TAG")) or data.count(0, at) == len(data) - at:
            break
        if not re.fullmatch(rb"[ -~]{4}", name) or at + 8 + size > len(data):
            return len(data) - at
        at += 8 + size + size % 2
    return 0


def wav_contents(path: str) -> Contents:
    """Read a WAV file. Its header is first mended where SciPy would refuse a valid one."""
    from scipy.io import wavfile

    require_bytes(4 * os.path.getsize(path), f"reading {path} whole", "cut it into parts")
    with open(path, "rb") as file:
        data = bytearray(file.read())
    order = ">" if data.startswith(b"RIFX") else "<"
    header = _wav_header(data, order)
    if header.codec not in (_PCM, _FLOAT, _A_LAW, _MU_LAW):
        raise ValueError(f"{path} is compressed by a codec that is not read (number {header.codec}): save it as PCM")
    (whole_length,) = struct.unpack_from(f"{order}I", data, 4)
    (length,) = struct.unpack_from(f"{order}I", data, header.samples_at - 4)
    is_open_ended = any(length in lengths for lengths in _UNKNOWN_LENGTHS) and whole_length + 8 != len(data)
    if is_open_ended and not data.startswith(b"RF64"):
        length = (len(data) - header.samples_at) // header.frame_bytes * header.frame_bytes
        del data[header.samples_at + length :]
        struct.pack_into(f"{order}I", data, 4, len(data) - 8)
        struct.pack_into(f"{order}I", data, header.samples_at - 4, length)
    warning = ""
    stray = _stray_bytes(data, order, header.samples_at + length + length % 2)
    if stray:
        warning = (
            f"{path} has {stray:,} bytes after the samples that its header counts, and they are not read. If the "
            "recording was cut off, mend the header's length, as sox --ignore-length does"
        )
    if header.codec in (_A_LAW, _MU_LAW):
        struct.pack_into(f"{order}H", data, header.format_at, _PCM)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # Chunks of tags.
        warnings.filterwarnings("error", "Reached EOF prematurely")
        rate, samples = wavfile.read(io.BytesIO(data))
    if header.codec in (_A_LAW, _MU_LAW):
        samples = _expanded(header.codec)[samples]
    elif padding := samples.itemsize - header.frame_bytes // header.channels:
        samples = samples >> 8 * padding  # SciPy puts 24 bits at the top of 32.
    kind = f"WAV at {rate:,} Hz"
    return Contents(kind, {"": samples.shape}, lambda _: samples, lambda _: Sampling(rate), warning=warning)


def _record_onsets(path: str) -> Floats:
    """Read the seconds at which each data record of an EDF+ or BDF+ file begins, which edfio does not give."""
    with open(path, "rb") as file:
        head = file.read(256)
        count, sample_bytes = int(head[252:256]), 2 if head.startswith(b"0") else 3
        fields = file.read(256 * count)
    labels = [fields[16 * j : 16 * j + 16].strip() for j in range(count)]
    widths = [sample_bytes * int(fields[216 * count + 8 * j :][:8]) for j in range(count)]
    first = next(j for j, label in enumerate(labels) if label.endswith(b"DF Annotations"))
    records = np.memmap(path, np.uint8, "r", 256 * (count + 1)).reshape(-1, sum(widths))
    notes = records[:, sum(widths[:first]) :][:, : widths[first]]
    return np.array([float(re.split(rb"[\x14\x15]", note.tobytes())[0]) for note in notes])


def edf_contents(path: str) -> Contents:
    """Read an EDF or BDF file."""
    edfio = optional_library("edfio", path)
    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(Incomplete data record|header indicates (?!-1))")
        require_bytes(2 * os.path.getsize(path), f"reading {path} whole", "cut it into parts")
        is_edf = file.read(1) == b"0"
        recording = (edfio.read_edf if is_edf else edfio.read_bdf)(path)
    signals: dict[str, Any] = {}
    for number, signal in enumerate(recording.signals, 1):
        signals[f"{signal.label}_{number}" if signal.label in signals or not signal.label else signal.label] = signal
    onsets = _record_onsets(path) if recording.reserved.endswith("+D") else np.zeros(0)

    def sampling(name: str) -> Sampling:
        rate = signals[name].sampling_frequency
        per_record = signals[name].samples_per_data_record
        starts = (onsets - onsets[:1]) * rate
        gaps = np.flatnonzero(np.abs(np.diff(starts) - per_record) > 0.5) + 1
        return Sampling(rate, tuple(zip((gaps * per_record).tolist(), starts[gaps].round(6).tolist(), strict=True)))

    shapes: dict[str, tuple[int, ...]] = {name: (len(signal.digital),) for name, signal in signals.items()}
    triggers = tuple(name for name in signals if name.lower() == "status" and not is_edf)
    return Contents("EDF" if is_edf else "BDF", shapes, lambda name: signals[name].data, sampling, triggers)
