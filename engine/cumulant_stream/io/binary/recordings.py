"""WAV, EDF and BDF recordings: signals that are sampled at a steady rate.

`Contents` describes what these, and the other files of arrays that are read whole, hold.
"""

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

# The format tags of a WAV file.
_PCM = 1
_FLOAT = 3
_A_LAW = 6
_MU_LAW = 7
_EXTENSIBLE = 0xFFFE
# A writer that cannot seek back leaves 0 as the length of the samples, or a length near the largest that fits.
_UNKNOWN_LENGTHS = (range(1), range(0x7FFF_0000, 0x8000_0001), range(0xFFFF_0000, 0x1_0000_0000))
# An EDF header has so many bytes for the file, and as many again for each signal.
_EDF_HEADER_BYTES = 256
# What amplifiers, and MNE's exports, call a channel of event codes.
_TRIGGER_LABEL = re.compile(
    r"(?i)((status|trig|triggers?|sti|stim|stimulus|markers?|events?)[ _-]?){1,2}(codes?|channel)?[ _-]?\d*"
)


class Sampling(NamedTuple):
    """When a recording's samples were taken.

    Attributes
    ----------
    restarts
        For each gap, the first row after it, and that row's time in samples from the first.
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
    """A file's format, the shape of each array of numbers, and a function that reads one by name.

    Attributes
    ----------
    sampling
        For a recording, a function that gives an array's `Sampling`.
    triggers
        The arrays that hold event codes rather than a signal.
    warning
        What may be wrong with the file.
    likely_triggers
        The arrays whose names suggest event codes.
    """

    kind: str
    shapes: dict[str, tuple[int, ...]]
    read: Callable[[str], AnyArray]
    sampling: Callable[[str], Sampling] | None = None
    triggers: tuple[str, ...] = ()
    warning: str = ""
    likely_triggers: tuple[str, ...] = ()


def optional_library(name: str, path: str) -> Any:
    """Import a library of the ``formats`` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ValueError(f"reading {path} needs {name}: install cumulant-stream with its 'formats' extra") from None


class _WavHeader(NamedTuple):
    """The offsets of a WAV file's format and samples, and its format. `block_bytes` hold a sample of each channel."""

    format_at: int
    samples_at: int
    codec: int
    channels: int
    block_bytes: int


def _wav_header(data: bytearray, order: str) -> _WavHeader:
    """Walk a WAV file's RIFF chunks up to its samples. `order` is the byte order, as `struct` writes it."""
    starts = {}
    at = 12
    while b"data" not in starts:
        name, size = struct.unpack_from(f"{order}4sI", data, at)
        starts[name] = at + 8
        at += 8 + size + size % 2
    format_at = starts[b"fmt "]
    codec, channels, _, _, block_bytes = struct.unpack_from(f"{order}HHIIH", data, format_at)
    if codec == _EXTENSIBLE:
        (codec,) = struct.unpack_from(f"{order}I", data, format_at + 24)
    return _WavHeader(format_at, starts[b"data"], codec, channels, block_bytes)


def _g711_table(codec: int) -> AnyArray:
    """Give the 16-bit sample that each byte of A-law or mu-law stands for, by ITU-T G.711."""
    inverted_bits = 0xFF if codec == _MU_LAW else 0x55
    codes = np.arange(256) ^ inverted_bits
    top_bit = codes >> 7
    exponent = (codes >> 4) & 7
    mantissa = codes & 15
    if codec == _MU_LAW:
        sign = 1 - 2 * top_bit
        magnitude = ((8 * mantissa + 132) << exponent) - 132
    else:
        sign = 2 * top_bit - 1
        magnitude = np.where(exponent == 0, 16 * mantissa + 8, ((16 * mantissa + 264) << exponent) // 2)
    return np.asarray(sign * magnitude, np.int16)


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


def _mend_length(data: bytearray, order: str, header: _WavHeader) -> int:
    """Give the length of the samples in bytes. If the writer left it unknown, write it into `data` first."""
    (riff_length,) = struct.unpack_from(f"{order}I", data, 4)
    (length,) = struct.unpack_from(f"{order}I", data, header.samples_at - 4)
    is_open_ended = any(length in lengths for lengths in _UNKNOWN_LENGTHS) and riff_length + 8 != len(data)
    if is_open_ended and not data.startswith(b"RF64"):
        whole_blocks = (len(data) - header.samples_at) // header.block_bytes
        length = whole_blocks * header.block_bytes
        del data[header.samples_at + length :]
        struct.pack_into(f"{order}I", data, 4, len(data) - 8)
        struct.pack_into(f"{order}I", data, header.samples_at - 4, length)
    return int(length)


def _wav_samples(data: bytearray, order: str, header: _WavHeader) -> tuple[int, AnyArray]:
    """Give the sample rate and the samples. SciPy refuses A-law and mu-law, so it gets them marked as 8-bit PCM."""
    from scipy.io import wavfile

    is_companded = header.codec in (_A_LAW, _MU_LAW)
    if is_companded:
        struct.pack_into(f"{order}H", data, header.format_at, _PCM)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # Chunks of tags.
        warnings.filterwarnings("error", "Reached EOF prematurely")
        rate, samples = wavfile.read(io.BytesIO(data))
    if is_companded:
        return rate, _g711_table(header.codec)[samples]
    padding_bytes = samples.itemsize - header.block_bytes // header.channels
    if padding_bytes:
        samples = samples >> (8 * padding_bytes)  # SciPy puts 24 bits at the top of 32.
    return rate, samples


def wav_contents(path: str) -> Contents:
    """Read a WAV file. Its header is first mended in memory where SciPy would refuse a valid one."""
    require_bytes(4 * os.path.getsize(path), f"reading {path} whole", "cut it into parts")
    with open(path, "rb") as file:
        data = bytearray(file.read())
    order = ">" if data.startswith(b"RIFX") else "<"
    header = _wav_header(data, order)
    if header.codec not in (_PCM, _FLOAT, _A_LAW, _MU_LAW):
        raise ValueError(f"{path} is compressed by a codec that is not read (number {header.codec}): save it as PCM")
    length = _mend_length(data, order, header)
    warning = ""
    stray = _stray_bytes(data, order, header.samples_at + length + length % 2)
    if stray:
        warning = (
            f"{path} has {stray:,} bytes after the samples that its header counts, and they are not read. If the "
            "recording was cut off, mend the header's length, as sox --ignore-length does"
        )
    rate, samples = _wav_samples(data, order, header)
    kind = f"WAV at {rate:,} Hz"
    return Contents(kind, {"": samples.shape}, lambda _: samples, lambda _: Sampling(rate), warning=warning)


def _record_onsets(path: str) -> Floats:
    """Read the seconds at which each data record of an EDF+ or BDF+ file begins, which edfio does not give."""
    with open(path, "rb") as file:
        head = file.read(_EDF_HEADER_BYTES)
        signal_count = int(head[252:256])
        fields = file.read(_EDF_HEADER_BYTES * signal_count)
    sample_bytes = 2 if head.startswith(b"0") else 3
    # The header has each field for all signals in turn: first the labels, and later the samples in a record.
    labels = [fields[16 * j : 16 * (j + 1)].strip() for j in range(signal_count)]
    sample_counts = fields[216 * signal_count :]
    widths = [sample_bytes * int(sample_counts[8 * j : 8 * (j + 1)]) for j in range(signal_count)]
    signal = next(j for j, label in enumerate(labels) if label.endswith(b"DF Annotations"))
    start = sum(widths[:signal])
    records = np.memmap(path, np.uint8, "r", _EDF_HEADER_BYTES * (signal_count + 1)).reshape(-1, sum(widths))
    annotations = records[:, start : start + widths[signal]]
    # A record's annotations begin with its onset.
    onsets = [re.split(rb"[\x14\x15]", annotation.tobytes())[0] for annotation in annotations]
    return np.array([float(onset) for onset in onsets])


def _sampling_of(signal: Any, onsets: Floats) -> Sampling:
    """Find the gaps in an EDF signal: records that begin over half a sample away from where the last one ended."""
    rate = signal.sampling_frequency
    per_record = signal.samples_per_data_record
    starts = (onsets - onsets[:1]) * rate
    after_gaps = np.flatnonzero(np.abs(np.diff(starts) - per_record) > 0.5) + 1
    first_rows = (after_gaps * per_record).tolist()
    sample_numbers = starts[after_gaps].round(6).tolist()
    return Sampling(rate, tuple(zip(first_rows, sample_numbers, strict=True)))


def edf_contents(path: str, is_before_0_4: bool) -> Contents:
    """Read an EDF or BDF file. Releases before 0.4 saw its gaps only if nothing followed the mark of EDF+D."""
    edfio = optional_library("edfio", path)
    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(Incomplete data record|header indicates (?!-1))")
        require_bytes(2 * os.path.getsize(path), f"reading {path} whole", "cut it into parts")
        is_edf = file.read(1) == b"0"
        recording = edfio.read_edf(path) if is_edf else edfio.read_bdf(path)
    signals: dict[str, Any] = {}
    for number, signal in enumerate(recording.signals, 1):
        name = signal.label
        if not name or name in signals:
            name = f"{name}_{number}"
        signals[name] = signal
    is_discontinuous = "DF+D" in recording.reserved
    warning = ""
    if is_discontinuous and is_before_0_4 and not recording.reserved.endswith("+D"):
        is_discontinuous = False
        warning = f"this run began with any gaps in {path} joined, and goes on so"
    onsets = _record_onsets(path) if is_discontinuous else np.zeros(0)
    return Contents(
        kind="EDF" if is_edf else "BDF",
        shapes={name: (len(signal.digital),) for name, signal in signals.items()},
        read=lambda name: signals[name].data,
        sampling=lambda name: _sampling_of(signals[name], onsets),
        triggers=tuple(name for name in signals if name.lower() == "status" and not is_edf),
        warning=warning,
        likely_triggers=tuple(name for name, signal in signals.items() if _TRIGGER_LABEL.fullmatch(signal.label)),
    )
