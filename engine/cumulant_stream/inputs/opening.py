"""Choosing the reader for an input, by its content rather than its name."""

import os
from typing import Any

import h5py

from .array_files import Hdf5Source, NpySource
from .byte_stream import is_pipe
from .options import InputOptions
from .source import Listener, Source

_BINARY_SUFFIXES = {".npy": ".npy", ".h5": "HDF5", ".hdf5": "HDF5", ".parquet": "Parquet"}


def source_for(options: InputOptions, listener: Listener, first_window: int, resumed: dict[str, Any]) -> Source:
    """Make the reader for an input, without reading from a pipe; see `TextSource` for the arguments."""
    path, dataset = options.input, ""
    if path != "-" and not os.path.exists(path) and os.path.isfile(path.rpartition(":")[0]):
        path, _, dataset = path.rpartition(":")
    try:
        if os.path.isdir(path):
            raise ValueError(f"{path} is a folder, not a file")
        if not is_pipe(path):
            with open(path, "rb") as file:
                magic = file.read(6)
            if dataset or h5py.is_hdf5(path):
                return Hdf5Source(options, path, dataset)
            if magic == b"\x93NUMPY":
                return NpySource(options)
            # pyarrow is slow to import, so only its own formats pay for it.
            if magic.startswith(b"PAR1\x15"):
                from .parquet_file import ParquetSource

                return ParquetSource(options)
            if expected := _BINARY_SUFFIXES.get(os.path.splitext(path)[1].lower()):
                raise ValueError(f"{path} is not a valid {expected} file: it is empty, damaged or misnamed")
        from .text_file import TextSource

        return TextSource(options, listener, first_window, resumed)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
