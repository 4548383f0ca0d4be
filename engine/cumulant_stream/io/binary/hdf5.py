"""Opening another program's HDF5 file, and checking that a dataset's data are there."""

import contextlib
import os
from typing import Any

import h5py

# ENOLCK, ENOSYS, EOPNOTSUPP and the kernel's own ENOTSUPP, from file systems that have no locks.
_NO_LOCKS = (37, 38, 95, 524)


def open_hdf5(path: str) -> Any:
    """Open a file to read. It is locked against a writer where the file system can lock, and as this process has it."""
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
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if "%b" in source.file_name + source.dset_name:  # A pattern, and the dataset ends where its files do.
            continue
        folder, name = os.path.dirname(os.path.abspath(path)), source.file_name
        prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", folder).split(os.pathsep)
        places = [
            os.path.join(prefix, tail) for tail in (name, os.path.basename(name)) for prefix in (*prefixes, folder, "")
        ]
        for place in [path] if name == "." else filter(os.path.isfile, places):
            with contextlib.suppress(ValueError), open_hdf5(place) as file:
                if isinstance(found := file.get(source.dset_name), h5py.Dataset):
                    if place != path:
                        require_sources(found, place)
                    break
        else:
            raise ValueError(
                f"{path}: the virtual dataset {dataset.name} takes its rows from {name}:{source.dset_name}, "
                "which is missing or cannot be read"
            )
