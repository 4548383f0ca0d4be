"""Counts, lists and sizes as messages write them, and warnings that point at the caller."""

import inspect
import math
import os
import warnings
from collections.abc import Sequence

COMPILING = "Compiling kernels for this machine; later runs reuse them."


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


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def far_wider_than_long(rows: int, columns: int) -> bool:
    """Tell a shape that is more often a table on its side than a short, wide one."""
    return columns >= 30 and columns > 8 * rows


def transposing_advice(rows: int, columns: int) -> str:
    """Give the library's advice for such a shape, as the end of a message; nothing for any other."""
    if not far_wider_than_long(rows, columns):
        return ""
    return f". The data have {rows:,} rows of {columns:,} variables: if the variables are in rows, pass x.T"


def too_few_rows(source: str, rows: int, size: int, dropped: int = 0) -> str:
    """Say why a stream made no window."""
    after = f" after {dropped:,} with missing values were dropped" if dropped else ""
    return f"{source} has {counted(rows, 'row')}{after}, too few for a window of {size:,}"
