"""Refusing, before it is allocated, what the process has no memory for."""

import math
from pathlib import Path

from cumulant_workers.room import measure_room

from .wording import format_bytes

TOO_SMALL_TO_CHECK = 1 << 25
# Sizes the cache where the system does not tell its memory.
_ASSUMED_BYTES = 1 << 31


def available_bytes(root: Path = Path("/"), elsewhere: int = 0) -> int | None:
    """Find the least of the machine's available memory and what cgroups and ``ulimit -v`` leave, if known.

    That last limit is for each process, so bytes that are needed `elsewhere` on the node come on top of it.
    """
    node, process = measure_room(root)
    return max(0, int(room)) if (room := min(node, process + elsewhere)) < math.inf else None


def spare_bytes(needed: int) -> int:
    """Give what is left beyond `needed`."""
    available = available_bytes()
    return max(0, (_ASSUMED_BYTES if available is None else available) - needed)


def fits(needed: int, elsewhere: int = 0) -> bool:
    """Tell whether so many bytes, some of them in other processes, can be allocated. If unknown, they are tried."""
    if needed <= TOO_SMALL_TO_CHECK:
        return True
    return (available := available_bytes(elsewhere=elsewhere)) is None or needed <= available


def require_bytes(needed: int, what: str, advice: str, elsewhere: int = 0) -> None:
    """Refuse, before anything is allocated, what cannot fit."""
    if not fits(needed, elsewhere):
        available = format_bytes(available_bytes(elsewhere=elsewhere) or 0)
        raise ValueError(f"{what} needs {format_bytes(needed)} of memory, but {available} is available: {advice}")
