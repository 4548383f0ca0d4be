"""Counts, lists and sizes as messages write them."""

import math
from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as ``1 row`` or ``2,000 rows``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 16) -> str:
    """List names in a line."""
    return ", ".join(names if len(names) <= most else [*names[: most - 4], "...", names[-1]])


def format_bytes(count: float) -> str:
    """Write a size for people, such as ``1.5 GB``."""
    digits = math.log10(max(count, 1))
    if digits >= 21:
        return f"1e{digits:.0f} bytes"
    power = int(digits // 3)
    return f"{count / 1000**power:.{1 if power else 0}f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"
