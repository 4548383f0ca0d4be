"""Files that hold a few named arrays and are read whole: .npz, MATLAB and recordings."""

import math
import zipfile
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.lib import format as npy

from cumulant_workers.arrays import AnyArray

from ...memory import require_bytes
from ...messages import listed
from .hdf5 import open_hdf5
from .recordings import Contents, Sampling, edf_contents, wav_contents

_MATLAB_NUMBERS = (
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)


class Arrays(NamedTuple):
    """A table of one or more arrays side by side, with a name or "" for each column. The rest is as in `Contents`."""

    description: str
    table: AnyArray
    names: list[str]
    sampling: Sampling | None
    triggers: tuple[str, ...]
    warning: str


def pandas_groups(file: Any) -> list[str]:
    """List the frames and series that pandas has stored in an HDF5 file."""
    found: list[str] = []
    file.visititems(
        lambda name, item: found.append(name) if "pandas_type" in item.attrs and "/meta/" not in name else None
    )
    return found


def _npz(path: str) -> Contents:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                read_header = (
                    npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
                )
                shape, _, dtype = read_header(member)
            if dtype.kind in "fiubc":
                shapes[name.removesuffix(".npy")] = shape

    def read(name: str) -> AnyArray:
        with np.load(path, allow_pickle=False) as arrays:
            return np.asarray(arrays[name])

    return Contents("NumPy archive", shapes, read)


def _matlab(path: str) -> Contents:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(path) if kind in _MATLAB_NUMBERS}
    return Contents("MATLAB file", shapes, lambda name: loadmat(path, variable_names=[name])[name])


def _matlab_73(path: str) -> Contents:
    def is_numbers(item: Any) -> bool:
        return isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class", b"double") in [
            kind.encode() for kind in _MATLAB_NUMBERS
        ]

    def read(name: str) -> AnyArray:
        with open_hdf5(path) as file:
            return np.asarray(file[name]).T  # MATLAB stores columns first.

    with open_hdf5(path) as file:
        return Contents(
            "MATLAB 7.3 file", {name: item.shape[::-1] for name, item in file.items() if is_numbers(item)}, read
        )


def reader_for(path: str, head: bytes) -> Callable[[str], Contents] | None:
    """Tell one of these formats by a file's first bytes."""
    if head.startswith(b"MATLAB 7.3"):
        return _matlab_73
    if head.startswith(b"MATLAB 5") or (path.lower().endswith(".mat") and b"\0" in head[:4]):  # Version 4 has no mark.
        return _matlab
    if head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return wav_contents
    if head[:8] in (b"0       ", b"\xffBIOSEMI") and b"\n" not in head and head[252:256].strip().isdigit():
        return edf_contents
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return _npz if all(name.endswith(".npy") for name in archive.namelist()) else None
    return None


def _as_table_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """See a vector, lying or standing, as one column."""
    return (math.prod(shape), 1) if sum(length > 1 for length in shape) <= 1 else shape


def _chosen(contents: Contents, path: str, part: str) -> list[str]:
    shapes = {name: _as_table_shape(shape) for name, shape in contents.shapes.items()}
    choices = listed([f"{name} {shape}" for name, shape in contents.shapes.items()]) or "no arrays of numbers"
    if part:
        if not set(names := part.lstrip("/").split(",")) <= set(shapes) or len({shapes[name][0] for name in names}) > 1:
            raise ValueError(f"{path} has no arrays '{part}' of one length: it holds {choices}")
        return names
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and shape[1] > 1]
    lengths = Counter(shape[0] for shape in shapes.values() if shape[1:] == (1,) and shape[0] > 1)
    groups = [(count * length, length) for length, count in lengths.items()]
    groups += [(math.prod(shapes[name]), shapes[name][0]) for name in matrices]
    groups.sort(reverse=True)
    # The largest table is taken only if no other comes near it.
    if (
        not groups
        or any(4 * size > groups[0][0] and length != groups[0][1] for size, length in groups[1:])
        or len(matrices) > 1
    ):
        raise ValueError(
            f"{path} holds no one table: name its arrays as {path}:NAME or {path}:A,B (it holds {choices})"
        )
    return [name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == groups[0][1]]


def read_arrays(reader: Callable[[str], Contents], path: str, part: str) -> Arrays:
    """Read the arrays that `part` names, or else a file's one matrix and the vectors of its length, or its vectors."""
    try:
        contents = reader(path)
    except ValueError as error:
        raise ValueError(str(error) if path in str(error) else f"{path} is damaged: {error}") from error
    except Exception as error:  # These libraries raise many kinds on a damaged file.
        raise ValueError(f"{path} is damaged: {error}") from error
    chosen = _chosen(contents, path, part)
    require_bytes(
        24 * sum(math.prod(contents.shapes[name]) for name in chosen),
        f"reading {path} whole",
        "save it as .npy or HDF5",
    )
    try:
        arrays = [contents.read(name).reshape(_as_table_shape(contents.shapes[name])) for name in chosen]
    except Exception as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    names = [
        name if array.shape[1] == 1 else ""
        for name, array in zip(chosen, arrays, strict=True)
        for _ in range(array.shape[1])
    ]
    others = [name for name in contents.shapes if name not in chosen]
    description = f"{contents.kind} (without {listed(others)})" if others else contents.kind
    table = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
    sampling = contents.sampling(chosen[0]) if contents.sampling else None
    return Arrays(description, table, names, sampling, contents.triggers, contents.warning)
