"""HDF5 files that are replaced atomically, and carry a format version and checksums."""

from __future__ import annotations

import contextlib
import io
import json
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers import system
from cumulant_workers.arrays import AnyArray

from .hints import PathLike

if TYPE_CHECKING:
    import h5py

# The newest version that this release reads. A file carries the oldest whose readers understand all of it.
FORMAT_VERSION = 4
# A NumPy index that picks one piece of an array.
Place = tuple[Any, ...]

_FORMAT_PREFIX = "cumulant-stream "
_VERIFIED_AT_A_TIME = 1 << 20


class _ErrorHoldingFile(io.FileIO):
    """A file that records a failed write instead of raising, as HDF5 cannot close a file cleanly after an error."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
        try:
            while done < len(view) and self.error is None:
                done += super().write(view[done:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path to write beside `path`, and move it into place only once it is safely on disk."""
    path = Path(path)
    partial = path.with_name(f"{path.name}.partial")
    try:
        yield partial
        system.sync_file(partial)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    system.sync_folder(path.parent)


@contextlib.contextmanager
def writing_hdf5(path: PathLike) -> Iterator[Any]:
    """Open a new HDF5 file that replaces `path` if, and only if, all of it is written."""
    import h5py

    with replacing(path) as partial, _ErrorHoldingFile(partial, "w+") as raw:
        # From format 1.10 on, HDF5 checksums its own metadata.
        with h5py.File(raw, "w", libver=("v110", "v110")) as file:
            yield file
        if raw.error is not None:
            raise raw.error


class Piecewise(ABC):
    """An array of floats that is distributed over workers. It is read and written in the pieces from `pieces_of`."""

    shape: tuple[int, ...]
    dtype = np.dtype(np.float64)
    piece_length: int

    @abstractmethod
    def __getitem__(self, place: Place) -> AnyArray: ...

    @abstractmethod
    def __setitem__(self, place: Place, values: AnyArray) -> None: ...

    @abstractmethod
    def gathered(self) -> AnyArray:
        """Give the whole array, or raise ValueError if it does not fit in memory."""

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.gathered(),)


# A dataset is given as a list of parts, which lie end to end along its first axis.
Part = AnyArray | Piecewise


def pieces_of(shape: tuple[int, ...], length: int) -> Iterator[Place]:
    """Cut an array of one or two axes into pieces of at most `length` elements, in C order.

    A piece is several whole rows, unless the rows are long or there are only two. Then it lies within one row.
    """
    if len(shape) == 2 and (shape[1] > length or shape[0] <= 2):
        for row in range(shape[0]):
            for place in pieces_of(shape[1:], length):
                yield row, *place
        return
    row_size = max(1, math.prod(shape[1:]))
    step = max(1, length // row_size)
    for top in range(0, shape[0], step):
        yield (slice(top, min(shape[0], top + step)),)


def _placed(parts: Sequence[Part]) -> Iterator[tuple[Part, Place, Place]]:
    """Yield, for each piece of a dataset, its part, its place in the part, and its place in the dataset.

    A `Piecewise` must be its dataset's only part.
    """
    start = 0
    for part in parts:
        if isinstance(part, Piecewise):
            for place in pieces_of(part.shape, part.piece_length):
                yield part, place, place
        elif part.size:
            stop = start + len(part)
            yield part, (...,), (slice(start, stop),)
            start = stop


def _updated_checksum(checksum: int, piece: AnyArray) -> int:
    """Continue a CRC-32 over the next piece."""
    return zlib.crc32(np.ascontiguousarray(piece).data, checksum) if piece.size else checksum


class Saved(ABC):
    """Named arrays from which an object is restored, in a file or in memory."""

    @abstractmethod
    def has(self, name: str) -> bool:
        """Tell whether there is such an array."""

    @abstractmethod
    def read(self, name: str) -> AnyArray:
        """Give a copy of an array."""

    @abstractmethod
    def fill(self, name: str, parts: Sequence[Part]) -> None:
        """Copy an array into parts that lie end to end along its first axis."""

    @abstractmethod
    def in_memory(self) -> State:
        """Give every array."""

    def record(self, name: str) -> dict[str, Any]:
        """Decode a record from `as_record`."""
        return dict(json.loads(self.read(name).tobytes()))


def as_record(record: Mapping[str, Any]) -> list[AnyArray]:
    """Encode plain values as a dataset of JSON, where a checksum covers them."""
    text = json.dumps(record, default=np.generic.item)  # A stray NumPy number must not cost a checkpoint.
    return [np.frombuffer(text.encode(), dtype=np.uint8)]


@dataclass
class State(Saved):
    """The arrays from which an object can be restored. Files, pickles and copies are all made from one.

    Attributes
    ----------
    datasets
        Each is given as parts to be joined along the first axis. They are views of the live object.
    version
        The format version that a file of these datasets needs.
    lasting
        The names of any whose memory the live object never writes again.
    """

    datasets: Mapping[str, Sequence[Part]]
    version: int = 1
    lasting: tuple[str, ...] = ()

    def has(self, name: str) -> bool:
        return name in self.datasets

    def in_memory(self) -> State:
        return self

    def copied(self) -> State:
        """Give a state that no longer changes with the live object. It shares the datasets that are `lasting`."""
        datasets = {name: parts if name in self.lasting else [self.read(name)] for name, parts in self.datasets.items()}
        return State(datasets, self.version)

    def read(self, name: str) -> AnyArray:
        arrays = [part.gathered() if isinstance(part, Piecewise) else part for part in self.datasets[name]]
        return np.concatenate(arrays)

    def fill(self, name: str, parts: Sequence[Part]) -> None:
        whole = self.read(name)
        for part, in_part, in_dataset in _placed(parts):
            part[in_part] = whole[in_dataset]


def packed_states(states: Iterable[State]) -> tuple[list[Any], AnyArray]:
    """Make one array of bytes of many states, as HDF5 is slow with many small datasets. Also list what it holds."""
    index = []
    contents = []
    for state in states:
        arrays = {name: state.read(name) for name in state.datasets}
        index.append({name: [array.dtype.str, array.shape] for name, array in arrays.items()})
        contents += [array.tobytes() for array in arrays.values()]
    return index, np.frombuffer(b"".join(contents), np.uint8)


def unpacked_states(index: list[Any], contents: AnyArray) -> Iterator[State]:
    """Undo `packed_states`."""
    offset = 0
    for entry in index:
        datasets = {}
        for name, (dtype, shape) in entry.items():
            array = np.frombuffer(contents, dtype, math.prod(shape), offset).reshape(shape)
            datasets[name] = [array]
            offset += array.nbytes
        yield State(datasets)


def _write_dataset(file: h5py.File, name: str, parts: Sequence[Part], checksum_thread: ThreadPoolExecutor) -> None:
    """Write the parts as one dataset. Its checksum is computed alongside the writing, as the workers are idle."""
    length = sum(part.shape[0] for part in parts)
    dataset = file.create_dataset(name, (length, *parts[0].shape[1:]), parts[0].dtype)
    checksum = 0
    for part, in_part, in_dataset in _placed(parts):
        piece = part[in_part]
        next_checksum = checksum_thread.submit(_updated_checksum, checksum, piece)
        dataset[in_dataset] = piece
        checksum = next_checksum.result()
    dataset.attrs["crc32"] = checksum


def write_file(path: PathLike, kind: str, state: State, attributes: Mapping[str, Any]) -> None:
    """Write a state to a file of this kind, without copying its arrays."""
    with writing_hdf5(path) as file, ThreadPoolExecutor(1) as checksum_thread:
        file.attrs.update({"format": np.bytes_(_FORMAT_PREFIX + kind), "format_version": state.version})
        file.attrs.update(attributes)
        for name, parts in state.datasets.items():
            _write_dataset(file, name, parts, checksum_thread)


def _read_piece(dataset: h5py.Dataset, part: Part, in_part: Place, in_dataset: Place) -> AnyArray:
    """Copy a piece of a dataset into its part, and return the piece for the checksum."""
    if not isinstance(part, Piecewise):
        dataset.read_direct(part, in_dataset)
        return part
    piece = np.asarray(dataset[in_dataset])
    part[in_part] = piece
    return piece


class StoredFile(Saved):
    """A file from `write_file`, open for reading. All that is read is verified."""

    def __init__(self, file: h5py.File, kind: str) -> None:
        self._file = file
        self.kind = kind
        self.attributes: Mapping[str, Any] = file.attrs

    def has(self, name: str) -> bool:
        return name in self._file

    def in_memory(self) -> State:
        return State({name: [self.read(name)] for name in self._file}, int(self.attributes["format_version"]))

    def verify(self) -> None:
        """Check every dataset's checksum, without holding any of them whole."""
        for name, dataset in self._file.items():
            pieces = (dataset[place] for place in pieces_of(dataset.shape, _VERIFIED_AT_A_TIME))
            self._require_checksum(name, pieces)

    def _require_checksum(self, name: str, pieces: Iterable[AnyArray]) -> None:
        if reduce(_updated_checksum, pieces, 0) != self._file[name].attrs["crc32"]:
            raise OSError(f"the checksum of '{name}' does not match")

    def read(self, name: str) -> AnyArray:
        whole = np.empty(self._file[name].shape, self._file[name].dtype)
        self.fill(name, [whole])
        return whole

    def fill(self, name: str, parts: Sequence[Part]) -> None:
        dataset = self._file[name]
        pieces = (_read_piece(dataset, part, in_part, in_dataset) for part, in_part, in_dataset in _placed(parts))
        self._require_checksum(name, pieces)


def _checked_kind(file: h5py.File, path: PathLike, kinds: Sequence[str]) -> str:
    """Give a file's kind, after checking that it is one of `kinds` and that this release can read it."""
    label = file.attrs.get("format", b"")
    label = label.decode(errors="replace") if isinstance(label, bytes) else ""
    if not label.startswith(_FORMAT_PREFIX):
        raise ValueError(f"{path} is damaged, or is not a cumulant-stream file")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than version {FORMAT_VERSION} that this "
            "release reads: upgrade cumulant-stream"
        )
    kind = label.removeprefix(_FORMAT_PREFIX)
    if kind not in kinds:
        raise ValueError(f"{path} is a {kind} file, not a {' or '.join(kinds)} file")
    return kind


@contextlib.contextmanager
def open_file(path: PathLike, *kinds: str) -> Iterator[StoredFile]:
    """Open a file of one of these kinds. Raise ValueError if it is of another kind, too new or damaged."""
    import h5py

    raw = open(path, "rb")  # noqa: SIM115 (a missing or forbidden file keeps its usual error)
    try:
        # Through a file object, HDF5 neither locks the file nor minds that h5py has it open elsewhere.
        with raw, h5py.File(raw, "r") as file:
            yield StoredFile(file, _checked_kind(file, path, kinds))
    except (OSError, KeyError, RuntimeError, TypeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged, or is not a cumulant-stream file: {error}") from error
