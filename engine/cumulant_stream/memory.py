"""How much memory a job needs, and how much the process may use."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from cumulant_workers import system
from cumulant_workers.kernels.moment_sums import sums_size
from cumulant_workers.kernels.packing import packed_size
from cumulant_workers.pools.pool import Pool

from .wording import format_bytes

_TOO_SMALL_TO_CHECK = 1 << 25
# Sizes the cache where the system does not tell its memory.
_ASSUMED_BYTES = 1 << 31
# During a rebuild: the old and new totals (2 each), a batch's sums, a child's, and the caller's last result.
_COORDINATOR_COPIES = 7
_WORKER_COPIES = 2
# The kernel's scratch, and the rows in flight.
_WORKER_BYTES = 1 << 23
# A limit, the usage, and the prefix of the statistics. Above memory.high, a job is throttled rather than killed.
_CGROUP_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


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


def available_bytes(root: Path = Path("/"), elsewhere: int = 0) -> int | None:
    """Find the least of the machine's available memory and what cgroups and ``ulimit -v`` leave, if known.

    That last limit is for each process, so bytes that are needed `elsewhere` on the node come on top of it.
    """
    rooms = [total] if (total := system.physical_memory()) else []
    with contextlib.suppress(OSError, KeyError):
        rooms.append(_figures(root / "proc/meminfo")["MemAvailable"] * 1024)
    rooms.extend(_cgroup_room(root))
    if (address_space := system.address_space_limit()) is not None:
        with contextlib.suppress(OSError, KeyError):
            address_space -= _figures(root / "proc/self/status")["VmSize"] * 1024
        rooms.append(address_space + elsewhere)
    return max(0, min(rooms)) if rooms else None


def spare_bytes(needed: int) -> int:
    """Give what is left beyond `needed`."""
    available = available_bytes()
    return max(0, (_ASSUMED_BYTES if available is None else available) - needed)


def fits(needed: int, elsewhere: int = 0) -> bool:
    """Tell whether so many bytes, some of them in other processes, can be allocated. If unknown, they are tried."""
    if needed <= _TOO_SMALL_TO_CHECK:
        return True
    return (available := available_bytes(elsewhere=elsewhere)) is None or needed <= available


def require_bytes(needed: int, what: str, advice: str, elsewhere: int = 0) -> None:
    """Refuse, before anything is allocated, what cannot fit."""
    if not fits(needed, elsewhere):
        available = format_bytes(available_bytes(elsewhere=elsewhere) or 0)
        raise ValueError(f"{what} needs {format_bytes(needed)} of memory, but {available} is available: {advice}")


def packed_job_bytes(dim: int, order: int, held_rows: int, pool: Pool) -> tuple[int, int]:
    """Count what a packed job needs on the coordinator's node, the cache aside, and how much of it in other ranks."""
    scratch = 8 * packed_size(dim + 1, order - order // 2) * (order + 4) + _WORKER_BYTES
    workers = (8 * _WORKER_COPIES * sums_size(dim, order) + scratch) * (pool.local_size - 1)
    coordinator = 8 * (held_rows * dim + _COORDINATOR_COPIES * sums_size(dim, order)) + scratch
    return coordinator + workers, 0 if pool.is_one_process else workers


def require_job_memory(dim: int, order: int, held_rows: int, pool: Pool) -> int:
    """Refuse a packed job that cannot fit; return its bytes."""
    needed, elsewhere = packed_job_bytes(dim, order, held_rows, pool)
    window = f" in a window of {held_rows:,} rows" if held_rows else ""
    require_bytes(
        needed,
        f"order {order} of {dim:,} variables{window}, packed, with {pool.local_size} worker(s) on this node,",
        "use fewer variables, a lower order, a shorter window or fewer workers",
        elsewhere,
    )
    return needed
