"""Writing a generated stream to a file, a batch at a time."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cumulant_workers.arrays import Floats

from ..io.text.byte_stream import is_pipe
from ..storage import replacing, writing_hdf5


def _write_csv(file: BinaryIO, batches: Iterable[Floats], dim: int) -> None:
    import pyarrow as pa
    import pyarrow.csv as pcsv

    names = [f"x{j + 1}" for j in range(dim)]
    file.write(",".join(names).encode() + b"\n")
    for rows in batches:
        text = pa.BufferOutputStream()
        pcsv.write_csv(pa.table(list(rows.T.copy()), names), text, pcsv.WriteOptions(include_header=False))
        remaining = memoryview(text.getvalue())
        while remaining:  # An unbuffered pipe may take only a part.
            remaining = remaining[file.write(remaining) :]
        file.flush()


def write_stream(path: str, batches: Iterable[Floats], shape: tuple[int, int], overwrite: bool) -> None:
    """Write to .npy, .h5 or .csv, by the name; standard output (``-``) and named pipes get CSV."""
    suffix = Path(path).suffix.lower()
    if path == "-":
        _write_csv(sys.stdout.buffer, batches, shape[1])
    elif os.path.isdir(path) or not Path(path).parent.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder, or its folder does not exist")
    elif os.path.exists(path) and is_pipe(path):
        with open(path, "wb") as pipe:
            _write_csv(pipe, batches, shape[1])
    elif os.path.exists(path) and not overwrite:
        raise ValueError(f"{path} already exists: pass --overwrite to replace it")
    elif suffix in (".h5", ".hdf5"):
        with writing_hdf5(path) as hdf5:
            dataset, done = hdf5.create_dataset("data", shape, np.float64), 0
            for rows in batches:
                dataset[done : (done := done + len(rows))] = rows
    elif suffix in (".npy", ".csv"):
        with replacing(path) as partial, open(partial, "wb") as file:
            if suffix == ".csv":
                _write_csv(file, batches, shape[1])
            else:
                header = {"descr": np.dtype(np.float64).str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
                file.writelines(rows.data for rows in batches)
    else:
        raise ValueError(
            f"cannot tell the format of {path}: end its name in .npy, .h5 or .csv, or give - for standard output"
        )
