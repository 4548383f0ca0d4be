"""The report's account of change from a baseline: the baseline itself, a strip for each order, and the episodes."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from ..change.episodes import episodes
from ..messages import counted
from .panels import ALARM_COLOUR, TimeAxis, plain_text, spans_of

MOST_EPISODES = 8
_BASELINE_COLOUR = "#6C757D"
_EVIDENCE = LinearSegmentedColormap.from_list("evidence", ["#FFFFFF", "#F4C430"])
_ORDER_NAMES = {1: "means", 2: "spreads", 3: "skewness", 4: "tails"}


def changed_orders(table: Any) -> list[int]:
    """List the orders that a table compares with a baseline."""
    return [order for order in range(1, 13) if f"change_p{order}" in table and "changed" in table]


def mark_baseline(axes: Any, time: TimeAxis, table: Any) -> None:
    """Shade the windows that overlap the baseline."""
    spans = spans_of(time, table["change_p1"].isna().to_numpy())
    if spans:
        place = axes.get_xaxis_transform()
        axes.broken_barh(
            spans, (0, 1), transform=place, facecolor=_BASELINE_COLOUR, alpha=0.18, linewidth=0, gid="baseline"
        )


def draw_strips(axes: Any, time: TimeAxis, table: Any, wandering: tuple[int, ...]) -> None:
    """Draw a strip for each order: yellow as its p-value falls, and red where it has changed."""
    orders, changed = changed_orders(table), [cell.split(";") for cell in table["changed"].fillna("").astype(str)]
    for place, order in enumerate(orders):
        evidence = -np.log10(table[f"change_p{order}"].to_numpy(float).clip(1e-300))
        axes.pcolormesh(time.edges, [place - 0.4, place + 0.4], evidence[None, :], cmap=_EVIDENCE, vmin=1, vmax=3.5)
        spans = spans_of(time, np.array([str(order) in cell for cell in changed]))
        axes.broken_barh(spans, (place - 0.4, 0.8), color=ALARM_COLOUR, linewidth=0.3, gid=f"changed {order}")
    labels = [f"{order} {_ORDER_NAMES.get(order, '')}{' *' if order in wandering else ''}" for order in orders]
    axes.set_yticks(range(len(orders)), labels)
    axes.set_yticks(np.arange(len(orders) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor", alpha=0.4)
    axes.set_ylim(len(orders) - 0.5, -0.5)
    axes.set_title("Change from the baseline, by order")
    key = ["red: changed", "yellow: small p"]
    if table["change_p1"].isna().any():
        key.append("grey: in the baseline")
    if wandering:
        key.append("*: wanders in it")
    axes.set_title("; ".join(key), loc="right", fontsize=8)


def _moment(label: Any, number: int, timed: bool) -> str:
    if not timed:
        return f"window {number:,}"
    return plain_text(str(label).removesuffix(" 00:00:00"))


def list_episodes(axes: Any, time: TimeAxis, table: Any) -> None:
    """Write out the episodes, or the longest if there are many."""
    found = episodes(table)
    shown = found.nlargest(MOST_EPISODES, "windows").sort_index() if len(found) else found
    among = f" (the {len(shown)} longest)" if len(shown) < len(found) else ""
    axes.set_title(f"{counted(len(found), 'episode')} of change{among}")
    axes.set_axis_off()
    lines = [("Order", "From", "To", "Windows", "Size", "Variables")] if len(found) else []
    for row in shown.itertuples():
        first, last = _moment(row.first, row.first_window, time.timed), _moment(row.last, row.last_window, time.timed)
        names = plain_text(row.variables.replace(";", ", "), 60)
        lines.append((str(row.order), first, last, f"{row.windows:,}", f"{row.size:.3g}", names))
    for line, cells in enumerate(lines):
        for left, cell in zip((0.0, 0.06, 0.25, 0.44, 0.52, 0.59), cells, strict=True):
            axes.text(left, 1 - line / (MOST_EPISODES + 1), cell, va="top", weight="normal" if line else "bold")
