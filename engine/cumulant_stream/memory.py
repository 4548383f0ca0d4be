"""Refusing, before it is allocated, what the process has no memory for."""

import math
from pathlib import Path

from cumulant_workers.memory import available_memory

from .messages import format_bytes

TOO_SMALL_TO_CHECK = 1 << 25


def available_bytes(root: Path = Path("/"), on_node: bool = False) -> int | None:
    """Find the least of the machine's available memory and what cgroups and ``ulimit -v`` leave, if known.

    That last limit is for each process, so it is left out of what is available `on_node`.
    """
    node, process = available_memory(root)
    return max(0, int(room)) if (room := node if on_node else min(node, process)) < math.inf else None


def fits(needed: int) -> bool:
    """Tell whether so many bytes can be allocated. If that is unknown, they are tried."""
    return needed <= TOO_SMALL_TO_CHECK or (available := available_bytes()) is None or needed <= available


def require_bytes(needed: int, what: str, advice: str) -> None:
    """Refuse, before anything is allocated, what cannot fit."""
    if not fits(needed):
        available = format_bytes(available_bytes() or 0)
        raise ValueError(f"{what} needs {format_bytes(needed)} of memory, but {available} is available: {advice}")
