"""How much more memory this process may use."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from . import system

# A limit, the usage, and the prefix of the statistics. Above memory.high, a job is throttled rather than killed.
_CGROUP_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


class AvailableMemory(NamedTuple):
    """Bytes left for all of a node's ranks together, and under ``ulimit -v`` for this process; infinite if unknown."""

    node: float
    process: float


def _figures(path: Path) -> dict[str, int]:
    lines = (line.split() for line in path.read_text().splitlines())
    return {words[0].rstrip(":"): int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}


def _cgroup_room(root: Path) -> Iterator[int]:
    """Yield what is left under each limit. Page cache counts as free."""
    for folder, (limit, usage, prefix) in itertools.product(system.cgroup_folders("memory", root), _CGROUP_FILES):
        with contextlib.suppress(OSError, ValueError):  # No such file here, or the limit is "max".
            room = int((folder / limit).read_text()) - int((folder / usage).read_text())
            stat = _figures(folder / "memory.stat")
            yield room + stat.get(f"{prefix}inactive_file", 0) + stat.get(f"{prefix}active_file", 0)


def available_memory(root: Path = Path("/")) -> AvailableMemory:
    """Find the least of the machine's available memory and what cgroups leave, and what ``ulimit -v`` leaves."""
    rooms = [system.physical_memory() or math.inf, *_cgroup_room(root)]
    with contextlib.suppress(OSError, KeyError):
        rooms.append(_figures(root / "proc/meminfo")["MemAvailable"] * 1024)
    address_space = system.address_space_limit() or math.inf
    with contextlib.suppress(OSError, KeyError):
        address_space -= _figures(root / "proc/self/status")["VmSize"] * 1024
    return AvailableMemory(float(min(rooms)), float(address_space))
