"""Lists that are written into the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .panels import plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LISTED = 8
LINE_HEIGHT = 0.19


def label_or_number(label: object, noun: str, number: int, timed: bool) -> str:
    """Name a row or a window by its time label, or else by its number."""
    if not timed or label is None:
        return f"{noun} {number:,}"
    local = label.tz_localize(None) if hasattr(label, "tz_localize") else label  # As the axis shows it.
    return plain_text(str(local).removesuffix(" 00:00:00"), 22)


def write_rows(
    axes: Axes, headings: Sequence[str], left_edges: Sequence[float], rows: Sequence[Sequence[str]], lines: int
) -> None:
    """Write any rows under their headings, in axes with room for so many lines."""
    axes.set_axis_off()
    for line, cells in enumerate([headings, *rows] if rows else []):
        weight = "bold" if line == 0 else "normal"
        for left, cell in zip(left_edges, cells, strict=True):
            axes.text(left, 1 - line / lines, cell, va="top", weight=weight, fontsize=8)
