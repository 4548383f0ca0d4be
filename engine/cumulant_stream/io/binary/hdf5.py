"""Opening another program's HDF5 file, and checking that a dataset's data are there."""

import contextlib
import os
from typing import Any

# A file has this at its start, or after a user's block of 512 bytes times a power of two.
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SHORTEST_USER_BLOCK = 512
# ENOLCK, ENOSYS, EOPNOTSUPP and the kernel's own ENOTSUPP, from file systems that have no locks.
_NO_LOCKS = (37, 38, 95, 524)


def is_hdf5(path: str) -> bool:
    """Tell a file by its signature, as h5py does. That library is slow to import, and most files are of other kinds."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        offset = 0
        while mark := file.read(len(_SIGNATURE)):
            if mark == _SIGNATURE:
                return True
            offset = 2 * offset or _SHORTEST_USER_BLOCK
            file.seek(offset)
    return False


def is_dataset(item: Any) -> bool:
    """Tell a dataset among what an open file holds."""
    import h5py

    return isinstance(item, h5py.Dataset)


def open_hdf5(path: str) -> Any:
    """Open a file to read, locked against writers if the file system has locks.

    Each locking mode is tried in turn, since HDF5 also refuses any but the one with which this process already has the
    file open.
    """
    import h5py

    failures = []
    for locking in (None, False, "best-effort", True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            failures.append(error)
            no_locks = error.errno in _NO_LOCKS or any(f"errno = {number}," in str(error) for number in _NO_LOCKS)
            if not no_locks and "locking" not in str(error):
                break
    raise ValueError(f"{path} cannot be read as HDF5: {failures[0]}") from failures[0]


def require_sources(dataset: Any, path: str) -> None:
    """Refuse a virtual dataset whose source is missing, which HDF5 would read as its fill value."""
    if not dataset.is_virtual:
        return
    for source in dataset.virtual_sources():
        if "%b" in source.file_name + source.dset_name:  # A pattern, and the dataset ends where its files do.
            continue
        if not _can_read_source(source, path):
            raise ValueError(
                f"{path}: the virtual dataset {dataset.name} takes its rows from "
                f"{source.file_name}:{source.dset_name}, which is missing or cannot be read"
            )


def _can_read_source(source: Any, path: str) -> bool:
    """Tell whether some file holds a virtual dataset's source, and that source's own sources in turn."""
    for candidate in _candidate_files(source.file_name, path):
        with contextlib.suppress(ValueError), open_hdf5(candidate) as file:
            found = file.get(source.dset_name)
            if is_dataset(found):
                if candidate != path:
                    require_sources(found, candidate)
                return True
    return False


def _candidate_files(name: str, path: str) -> list[str]:
    """List the files that HDF5 may take for a source's file `name`, when the file at `path` refers to it."""
    if name == ".":
        return [path]
    folder = os.path.dirname(os.path.abspath(path))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", folder).split(os.pathsep)
    folders = [*prefixes, folder, ""]
    places = [os.path.join(prefix, tail) for tail in (name, os.path.basename(name)) for prefix in folders]
    return [place for place in places if os.path.isfile(place)]
