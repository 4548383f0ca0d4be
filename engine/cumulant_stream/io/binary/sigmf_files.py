"""SigMF recordings of radio signals, read a range of samples at a time through the format's own library."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...messages import counted
from .named_arrays import Arrays
from .recordings import Sampling, optional_library
from .sigmf_archives import (
    ARCHIVE_SUFFIXES,
    DATA,
    META,
    archive_of_one,
    chosen_recording,
    member_names,
    would_be_mispaired,
)

SIGMF_SUFFIXES = (*ARCHIVE_SUFFIXES, META, DATA)


class _Samples:
    """Stands for an array of samples by channels. The library scales fixed-point ones to lie within 1."""

    def __init__(self, recording: Any) -> None:
        self._recording = recording
        self.shape = (len(recording), int(recording.get_global_field("core:num_channels", 1)))
        self.dtype = self[:1].dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> AnyArray:
        return np.asarray(self._recording[rows]).reshape(-1, self.shape[1])


class _WideIntegers(_Samples):
    """Fixed-point samples of 32 bits or more. The library would round them to float32, so they are scaled here."""

    def __init__(self, recording: Any, component: np.dtype[Any], is_complex: bool) -> None:
        if recording.data_file is None:
            stored = recording.data_buffer.getbuffer()
        else:
            stored = np.memmap(recording.data_file, np.uint8, "r")
        width = recording.get_global_field("core:num_channels", 1) * (1 + is_complex)
        integers = np.frombuffer(stored, component, len(recording) * width, recording.data_offset)
        self._integers = integers.reshape(-1, width)
        self._is_complex = is_complex
        super().__init__(recording)

    def __getitem__(self, rows: slice) -> AnyArray:
        integers = self._integers[rows]
        scaled = integers / 2.0 ** (8 * integers.itemsize - 1)
        if integers.dtype.kind == "u":
            scaled -= 1
        return scaled.view(np.complex128) if self._is_complex else scaled


def _exact_samples(sigmf: Any, recording: Any) -> _Samples:
    datatype = sigmf.sigmffile.dtype_info(recording.get_global_field("core:datatype"))
    if datatype["is_fixedpoint"] and datatype["component_size"] >= 4:
        return _WideIntegers(recording, datatype["component_dtype"], datatype["is_complex"])
    return _Samples(recording)


def _require_annotated_samples(recording: Any) -> None:
    """Refuse samples that end before an annotation does. Annotations count from ``core:offset``, not from 0."""
    stop = recording.get_global_field("core:offset", 0) + len(recording)
    for annotation in recording.get_annotations():
        end = annotation["core:sample_start"] + annotation.get("core:sample_count", 0)
        if end > stop:
            raise ValueError(f"its samples end at number {stop:,}, but an annotation at {end:,}")


def _recording(sigmf: Any, path: str, part: str) -> Any:
    """Open the recording that `part` names in an archive, or else the file's only one."""
    if path.endswith(ARCHIVE_SUFFIXES):
        names = member_names(path)
        stem = chosen_recording(names, path, part)
        if would_be_mispaired(names):
            return sigmf.SigMFArchiveReader(archive_buffer=archive_of_one(path, stem)).sigmffile
    elif part:
        raise ValueError(f"{path} has no parts, so it has no '{part}'")
    elif not Path(path).with_suffix(META).is_file():  # The library would turn to an archive of the same name.
        raise FileNotFoundError(f"there is no {META} file beside it")
    return sigmf.sigmffile.fromfile(path)


def _opened(sigmf: Any, path: str, part: str, is_before_0_4: bool) -> tuple[Any, Any]:
    """Give a recording and its samples. Releases before 0.4 left both to the library."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*integer number of samples")
            warnings.filterwarnings("ignore", ".*ends before")  # The library overlooks core:offset.
            recording = sigmf.sigmffile.fromfile(path) if is_before_0_4 else _recording(sigmf, path, part)
        _require_annotated_samples(recording)
        return recording, _Samples(recording) if is_before_0_4 else _exact_samples(sigmf, recording)
    except Exception as error:  # The library raises many kinds.
        if isinstance(error, ValueError) and path in str(error):
            raise
        raise ValueError(f"{path} is damaged, or lacks its other file of samples or metadata: {error}") from error


def sigmf_arrays(path: str, part: str, is_before_0_4: bool) -> Arrays:
    """Open a recording by its archive, its metadata or its samples, and verify any checksum that it has."""
    recording, samples = _opened(optional_library("sigmf", path), path, part, is_before_0_4)
    captures = recording.get_captures()
    # The library passes over a header only at the start of a file that the metadata name.
    unskipped = captures[1:] if recording.get_global_field("core:dataset") else captures
    if any(capture.get("core:header_bytes") for capture in unskipped):
        raise ValueError(
            f"{path} has headers among its samples, which would be misread: save it as a conforming dataset"
        )
    doubts = []
    if is_before_0_4 and path.endswith(ARCHIVE_SUFFIXES) and would_be_mispaired(member_names(path)):
        doubts.append(f"this run began with the first samples in {path} read by its last metadata, and goes on so")
    if len(captures) > 1:
        doubts.append(f"{path} has {counted(len(captures), 'capture')}, which are read as one stream without gaps")
    rate = recording.get_global_field("core:sample_rate")
    if rate is not None and not (isinstance(rate, int | float) and 0 < rate < np.inf):
        raise ValueError(f"{path}: core:sample_rate must be a number above zero, not {rate!r}")
    kind = f"SigMF at {rate:,.10g} Hz" if rate else "SigMF"
    return Arrays(kind, samples, [], Sampling(rate) if rate else None, "; ".join(doubts))
