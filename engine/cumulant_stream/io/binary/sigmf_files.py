"""SigMF recordings of radio signals, read a range of samples at a time through the format's own library."""

import warnings
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...messages import counted
from .named_arrays import Arrays
from .recordings import Sampling, optional_library

SIGMF_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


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


def sigmf_arrays(path: str) -> Arrays:
    """Open a recording by its archive, its metadata or its samples, and verify any checksum that it has."""
    sigmf = optional_library("sigmf", path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*(integer number of samples|ends before)")
            recording = sigmf.sigmffile.fromfile(path)
        samples: Any = _Samples(recording)
    except Exception as error:  # The library raises many kinds.
        raise ValueError(f"{path} is damaged, or lacks its other file of samples or metadata: {error}") from error
    captures = recording.get_captures()
    # The library passes over a header only at the start of a file that the metadata name.
    unskipped = captures[1:] if recording.get_global_field("core:dataset") else captures
    if any(capture.get("core:header_bytes") for capture in unskipped):
        raise ValueError(
            f"{path} has headers among its samples, which would be misread: save it as a conforming dataset"
        )
    warning = ""
    if len(captures) > 1:
        warning = f"{path} has {counted(len(captures), 'capture')}, which are read as one stream without gaps"
    rate = recording.get_global_field("core:sample_rate")
    if rate is not None and not (isinstance(rate, int | float) and 0 < rate < np.inf):
        raise ValueError(f"{path}: core:sample_rate must be a number above zero, not {rate!r}")
    kind = f"SigMF at {rate:,.10g} Hz" if rate else "SigMF"
    return Arrays(kind, samples, [], Sampling(rate) if rate else None, (), warning)
