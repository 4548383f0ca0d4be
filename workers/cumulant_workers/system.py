"""Every call that only some operating systems offer, each with a fallback for the others.

This module imports nothing heavy, because the command needs it before NumPy starts.
"""

import contextlib
import ctypes
import errno
import functools
import importlib
import math
import os
import select
import signal
import stat
from pathlib import Path
from typing import Any

# Without this flag, Windows rewrites line ends.
_BINARY = getattr(os, "O_BINARY", 0)
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
# The files that hold a CPU quota and its period, in cgroup versions 2 and 1.
_CPU_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])


def _optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def stop_signals() -> list[signal.Signals]:
    """List the signals that ask a run to stop with a checkpoint."""
    return [getattr(signal, name) for name in ("SIGUSR1", "SIGTERM", "SIGINT") if hasattr(signal, name)]


def cgroup_folders(controller: str, root: Path) -> list[Path]:
    """List the folders in which a limit on this process may stand, from its own cgroup up, in either version."""
    folders = []
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount = root / "sys/fs/cgroup"
                if controllers:  # Version 1 has a tree for each controller, and version 2 names none.
                    mount /= controller
                own = Path(name.lstrip("/"))
                folders += [mount / level for level in (own, *own.parents)]
    return folders


def usable_cores(root: Path = Path("/")) -> int:
    """Count the cores this process may run on, or fewer where a cgroup's quota pays for no more."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in cgroup_folders("cpu", root):
        for names in _CPU_QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):  # No such file here, or the quota is "max".
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


@functools.cache
def accelerate() -> ctypes.CDLL | None:
    """Load Apple's BLAS, if this is a macOS on which a running program can set its threads: 15 or later."""
    try:
        library = ctypes.CDLL(_ACCELERATE)
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


def physical_memory() -> int | None:
    """Give the machine's memory in bytes, where the system tells it."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return None


def address_space_limit() -> int | None:
    """Give the bytes that ``ulimit -v`` allows this process, if it sets a limit."""
    resource = _optional_module("resource")
    if resource is None:
        return None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else int(limit)


def has_terminal() -> bool:
    """Tell whether the process belongs to a terminal, wherever its streams are sent."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def user_tag() -> str:
    """Give a word that tells this user's folder from others' in a shared place."""
    return str(os.getuid()) if hasattr(os, "getuid") else "cache"


def is_own(path: Path) -> bool:
    """Tell whether this user owns a path, and the link if it is one.

    Without user ids, home and temporary folders are private anyway.
    """
    return not hasattr(os, "getuid") or path.stat().st_uid == path.lstat().st_uid == os.getuid()


def user_id() -> int | None:
    """Give this user's number, where the system has those."""
    return os.getuid() if hasattr(os, "getuid") else None


def only_these_can_change(path: Path, users: set[int], is_holder: bool = False) -> bool:
    """Tell whether a file or folder is no link, and is closed to writing by all but these users.

    A folder that `is_holder` may be open to others' own entries, as /tmp is, if they cannot rename the rest.
    """
    status = path.lstat()
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    is_sticky = is_holder and status.st_mode & stat.S_ISVTX
    return status.st_uid in users and not stat.S_ISLNK(status.st_mode) and bool(is_sticky or not is_open)


def lock(descriptor: int, wait: bool) -> None:
    """Lock an open file until it is closed.

    Raises
    ------
    BlockingIOError
        If another process holds the lock, and `wait` is false.
    OSError
        If the system or the file system has no locks.
    """
    fcntl = _optional_module("fcntl")
    if fcntl is None:
        raise OSError(errno.ENOLCK, "this system has no file locks")
    fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)


def open_to_update(path: Path) -> int:
    """Open a file for reading and writing bytes, and create it if need be."""
    return os.open(path, os.O_RDWR | os.O_CREAT | _BINARY, 0o666)


def open_without_waiting(path: str) -> int:
    """Open a file or pipe to read. A named pipe would otherwise block, deaf to signals, until a writer comes."""
    return os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0) | _BINARY)


def can_read(descriptor: int, seconds: float) -> bool:
    """Wait up to `seconds` for data. Where only sockets can be asked, the read itself must wait."""
    try:
        return bool(select.select([descriptor], [], [], seconds)[0])
    except OSError:
        return seconds > 0


def sync_file(path: Path) -> None:
    """Put a file on disk. Windows does so only for a file that is open for writing."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Put a folder's entries on disk, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
