"""Files that hold a few named arrays and are read whole: .npz, MATLAB and recordings."""

import math
import zipfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from cumulant_workers.arrays import AnyArray

from ...memory import require_bytes
from ...messages import listed, message_of
from ...rows.complex_rows import as_numbers
from .hdf5 import is_dataset, open_hdf5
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
    warning: str
    triggers: tuple[str, ...] = ()
    likely_triggers: tuple[str, ...] = ()


def pandas_groups(file: Any) -> list[str]:
    """List the DataFrames and Series that pandas has stored in an HDF5 file."""
    found: list[str] = []

    def visit(name: str, item: Any) -> None:
        if "pandas_type" in item.attrs and "/meta/" not in name:  # Those under meta/ are a column's categories.
            found.append(name)

    file.visititems(visit)
    return found


def _npz(path: str) -> Contents:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                is_version_1 = npy.read_magic(member) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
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
    """Read a MATLAB file of version 7.3, which is HDF5."""
    numeric_classes = [kind.encode() for kind in _MATLAB_NUMBERS]

    def is_numbers(item: Any) -> bool:
        return is_dataset(item) and item.attrs.get("MATLAB_class", b"double") in numeric_classes

    def read(name: str) -> AnyArray:
        with open_hdf5(path) as file:
            return as_numbers(np.asarray(file[name])).T  # MATLAB stores columns first.

    with open_hdf5(path) as file:
        shapes = {name: item.shape[::-1] for name, item in file.items() if is_numbers(item)}
    return Contents("MATLAB 7.3 file", shapes, read)


def reader_for(path: str, head: bytes, is_before_0_4: bool) -> Callable[[str], Contents] | None:
    """Choose a reader by a file's first bytes; None if it is in none of these formats."""
    if head.startswith(b"MATLAB 7.3"):
        return _matlab_73
    if head.startswith(b"MATLAB 5") or (path.lower().endswith(".mat") and b"\0" in head[:4]):  # Version 4 has no mark.
        return _matlab
    if head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE":
        return wav_contents
    if head[:8] in (b"0       ", b"\xffBIOSEMI") and b"\n" not in head and head[252:256].strip().isdigit():
        return partial(edf_contents, is_before_0_4=is_before_0_4)
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return _npz if all(name.endswith(".npy") for name in archive.namelist()) else None
    return None


def _as_table_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Give a row or column vector the shape of one column, and leave other shapes alone."""
    is_vector = sum(length > 1 for length in shape) <= 1
    return (math.prod(shape), 1) if is_vector else shape


def _main_table_length(shapes: dict[str, tuple[int, ...]]) -> int | None:
    """Give the rows in a file's largest table: a matrix, or vectors of one length. None if another comes near it."""
    matrices = [shape for shape in shapes.values() if len(shape) == 2 and shape[1] > 1]
    vector_lengths = Counter(shape[0] for shape in shapes.values() if shape[1:] == (1,) and shape[0] > 1)
    # Each table's number of values, and its length.
    tables = [(count * length, length) for length, count in vector_lengths.items()]
    tables += [(math.prod(shape), shape[0]) for shape in matrices]
    if not tables or len(matrices) > 1:
        return None
    main_size, main_length = max(tables)
    has_rival = any(4 * size > main_size and length != main_length for size, length in tables)
    return None if has_rival else main_length


def _chosen(contents: Contents, path: str, part: str) -> list[str]:
    """Name the arrays to read: those that `part` lists, or else all that are as long as the main table."""
    shapes = {name: _as_table_shape(shape) for name, shape in contents.shapes.items()}
    held = listed([f"{name} {shape}" for name, shape in contents.shapes.items()]) or "no arrays of numbers"
    if part:
        names = part.lstrip("/").split(",")
        all_exist = all(name in shapes for name in names)
        if not all_exist or len({shapes[name][0] for name in names}) > 1:
            raise ValueError(f"{path} has no arrays '{part}' of one length: it holds {held}")
        return names
    length = _main_table_length(shapes)
    if length is None:
        raise ValueError(f"{path} holds no one table: name its arrays as {path}:NAME or {path}:A,B (it holds {held})")
    return [name for name, shape in shapes.items() if len(shape) == 2 and shape[0] == length]


def _contents_of(reader: Callable[[str], Contents], path: str) -> Contents:
    """Call a reader, and turn any failure into a ValueError that names the file."""
    try:
        return reader(path)
    except Exception as error:  # These libraries raise many kinds on a damaged file.
        if isinstance(error, ValueError) and path in str(error):
            raise ValueError(message_of(error)) from error
        raise ValueError(f"{path} is damaged: " + message_of(error)) from error


def read_arrays(reader: Callable[[str], Contents], path: str, part: str) -> Arrays:
    """Read the arrays that `part` names, or else a file's one matrix and the vectors of its length, or its vectors."""
    contents = _contents_of(reader, path)
    chosen = _chosen(contents, path, part)
    values = sum(math.prod(contents.shapes[name]) for name in chosen)
    require_bytes(24 * values, f"reading {path} whole", "save it as .npy or HDF5")
    try:
        arrays = [contents.read(name).reshape(_as_table_shape(contents.shapes[name])) for name in chosen]
    except Exception as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    names = []
    for name, array in zip(chosen, arrays, strict=True):
        width = array.shape[1]
        names += [name] if width == 1 else [""] * width
    others = [name for name in contents.shapes if name not in chosen]
    description = f"{contents.kind} (without {listed(others)})" if others else contents.kind
    table = np.hstack(arrays) if len(arrays) > 1 else arrays[0]
    sampling = contents.sampling(chosen[0]) if contents.sampling else None
    if part:  # What the user named is wanted, whatever it holds.
        return Arrays(description, table, names, sampling, contents.warning)
    return Arrays(description, table, names, sampling, contents.warning, contents.triggers, contents.likely_triggers)
