"""Checks that an allocation will fit, so that a job too large for memory is refused before it starts."""

import math
from pathlib import Path

from cumulant_workers.memory import available_memory

from .messages import format_bytes

# In bytes. Asking the system for its available memory is too slow to do for every small array.
TOO_SMALL_TO_CHECK = 1 << 25


def available_bytes(root: Path = Path("/"), on_node: bool = False) -> int | None:
    """Give the least memory that the machine, cgroups and ``ulimit -v`` leave, or None if that is unknown.

    With `on_node`, give what all the node's processes have between them. ``ulimit -v`` then does not count, as it
    limits each process separately.
    """
    node, process = available_memory(root)
    available = node if on_node else min(node, process)
    return max(0, int(available)) if available < math.inf else None


def fits(needed: int) -> bool:
    """Tell whether so many bytes can be allocated. If the available memory is unknown, assume that they can."""
    if needed <= TOO_SMALL_TO_CHECK:
        return True
    available = available_bytes()
    return available is None or needed <= available


def require_bytes(needed: int, what: str, advice: str) -> None:
    """Raise ValueError unless so many bytes fit. The message says `what` needs them, and ends with the `advice`."""
    if not fits(needed):
        available = format_bytes(available_bytes() or 0)
        raise ValueError(f"{what} needs {format_bytes(needed)} of memory, but {available} is available: {advice}")
