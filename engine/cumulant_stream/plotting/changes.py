"""The report's account of change: a strip for each order, the leading variables themselves, and the episodes."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from cumulant_workers.arrays import Floats

from ..alerting.columns import SEVERITY
from ..change.trace import TRACE
from ..messages import counted
from .listing import MOST_LISTED, label_or_number, write_rows
from .panels import CHANGE_COLOUR, TimeAxis, plain_text, spans_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BASELINE_COLOUR = "#6C757D"
_TRACE_COLOUR = "#0072B2"
_EVIDENCE_COLOURS = LinearSegmentedColormap.from_list("evidence", ["#FFFFFF", "#F4C430"])
_ORDER_NAMES = {1: "means", 2: "covariances", 3: "skewness", 4: "tails"}
_EPISODE_HEADINGS = ("Order", "Onset", "First reported", "Last reported", "Size", "Variables")
_EPISODE_LEFT_EDGES = (0.0, 0.06, 0.25, 0.44, 0.63, 0.70)
# A trace is cut off where its spikes reach beyond so many times the range of the rest.
_SPIKE_RANGES = 3


class VariableTrace(NamedTuple):
    """One variable's mean and standard deviation in each of the bins between some rows."""

    name: str
    borders: Floats
    means: Floats
    deviations: Floats


def traces_of(table: pd.DataFrame) -> list[VariableTrace]:
    """Read the traces that a table with a baseline carries."""
    if TRACE not in table.attrs or "stop" not in table:
        return []
    trace = json.loads(table.attrs[TRACE])
    borders = np.append(np.arange(0.0, trace["rows"], trace["bin_rows"]), trace["rows"])
    variables = trace["variables"].items()
    return [VariableTrace(name, borders, np.array(own["mean"]), np.array(own["std"])) for name, own in variables]


def tested_orders(table: pd.DataFrame) -> list[int]:
    """List the orders that a table compares with a baseline."""
    return [order for order in range(1, 13) if f"change_p{order}" in table and "changed" in table]


def _baseline_rows(table: pd.DataFrame) -> list[tuple[int, int]]:
    """Give the start and stop of each stretch of the stream that has served as a baseline."""
    if "baseline_start" in table:
        stops = table.groupby("baseline_start")["baseline_stop"].max()
        return [(start, stop) for start, stop in stops.items() if stop > start]
    if "stop" not in table:
        return []
    if "change_score" in table and table["change_score"].notna().any():
        within = table["stop"][table["change_score"].isna()]
        return [(0, within.max())] if len(within) else []
    has_tested = "change_p1" in table and table["change_p1"].notna().any()
    if SEVERITY in table and not has_tested:
        within = table["stop"][table[SEVERITY].isna().cummin()]
        return [(0, within.max())] if len(within) else []
    is_tested = table["change_p1"].notna()
    if is_tested.all():
        return []
    return [(0, table["start"][is_tested].min() if is_tested.any() else table["stop"].max())]


def mark_baselines(axes: Axes, time: TimeAxis, table: pd.DataFrame) -> None:
    """Shade the baselines' own rows."""
    places = [time.after(np.array(rows)) for rows in _baseline_rows(table)]
    spans = [(left, right - left) for left, right in places]
    if spans:
        place = axes.get_xaxis_transform()
        axes.broken_barh(
            spans, (0, 1), transform=place, facecolor=_BASELINE_COLOUR, alpha=0.18, linewidth=0, gid="baseline"
        )


def mark_onsets(axes: Axes, time: TimeAxis, found: pd.DataFrame) -> None:
    """Draw a line where each episode is estimated to begin."""
    places = time.after(np.unique(found["onset_row"].to_numpy(float)))
    place = axes.get_xaxis_transform()
    axes.vlines(places, 0, 1, transform=place, color="black", linewidth=0.9, linestyle="dashed", gid="onsets")


def _strip_label(order: int, wandering: tuple[int, ...]) -> str:
    label = f"{order} {_ORDER_NAMES.get(order, '')}"
    return f"{label} *" if order in wandering else label


def draw_strips(axes: Axes, time: TimeAxis, table: pd.DataFrame, wandering: tuple[int, ...]) -> None:
    """Draw a strip for each order: yellow as its p-value falls, and red where it has changed."""
    orders = tested_orders(table)
    changed = [cell.split(";") for cell in table["changed"].fillna("").astype(str)]
    for place, order in enumerate(orders):
        evidence = -np.log10(table[f"change_p{order}"].to_numpy(float).clip(1e-300))
        strip = [place - 0.4, place + 0.4]
        axes.pcolormesh(time.edges, strip, evidence[None, :], cmap=_EVIDENCE_COLOURS, vmin=1, vmax=3.5)
        spans = spans_of(time, np.array([str(order) in cell for cell in changed]))
        axes.broken_barh(spans, (place - 0.4, 0.8), color=CHANGE_COLOUR, linewidth=0.3, gid=f"changed {order}")
    axes.set_yticks(range(len(orders)), [_strip_label(order, wandering) for order in orders])
    axes.set_yticks(np.arange(len(orders) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor", alpha=0.4)
    axes.set_ylim(len(orders) - 0.5, -0.5)
    axes.set_title("Change from the baseline, by order")
    key = ["red: changed", "yellow: small p"]
    if any(map(any, changed)):
        key.append("dashed: onset")
    if _baseline_rows(table):
        key.append("grey: baseline")
    if wandering:
        key.append("*: wanders in it")
    axes.set_title("; ".join(key), loc="right", fontsize=8)


def _shown_range(lows: Floats, highs: Floats) -> tuple[float, float, bool]:
    """Give the limits of a trace's axis, and whether they cut off spikes that would flatten all else."""
    low = float(np.quantile(lows, 0.01, method="higher"))
    high = float(np.quantile(highs, 0.99, method="lower"))
    reach = _SPIKE_RANGES * (high - low)
    is_cut = reach > 0 and (lows.min() < low - reach or highs.max() > high + reach)
    if is_cut:
        return max(lows.min(), low - reach / 6), min(highs.max(), high + reach / 6), True
    return lows.min(), highs.max(), False


def draw_trace(axes: Axes, time: TimeAxis, trace: VariableTrace) -> None:
    """Draw a variable's own mean, in a band of one standard deviation."""
    borders = time.after(trace.borders)
    lows = trace.means - trace.deviations
    highs = trace.means + trace.deviations
    axes.stairs(highs, borders, baseline=lows, fill=True, color=_TRACE_COLOUR, alpha=0.25, linewidth=0)
    axes.stairs(trace.means, borders, baseline=None, color=_TRACE_COLOUR, linewidth=1.0, gid="mean")
    key = f"mean and standard deviation of every {counted(int(trace.borders[1]), 'row')}"
    is_shown = (borders[1:] > time.left) & (borders[:-1] < time.edges[-1]) & np.isfinite(highs - lows)
    if is_shown.any():
        low, high, is_cut = _shown_range(lows[is_shown], highs[is_shown])
        margin = 0.06 * (high - low) or 0.06 * abs(high) or 1
        axes.set_ylim(low - margin, high + margin)
        key += "; spikes cut off" * is_cut
    axes.set_title(plain_text(trace.name, 60))
    axes.set_title(key, loc="right", fontsize=8)
    axes.grid(alpha=0.25)


def _episode_cells(episode: Any, timed: bool) -> tuple[str, ...]:
    """Write a row of `episodes` as the texts under `_EPISODE_HEADINGS`."""
    onset = label_or_number(episode.onset, "row", episode.onset_row, timed)
    first = label_or_number(episode.first, "window", episode.first_window, timed)
    last = label_or_number(episode.last, "window", episode.last_window, timed)
    size = "" if np.isnan(episode.size) else f"{episode.size:.3g}"
    return str(episode.order), onset, first, last, size, plain_text(episode.variables.replace(";", ", "), 36)


def list_episodes(axes: Axes, time: TimeAxis, found: pd.DataFrame, lines: int) -> None:
    """Write out the episodes, or the longest if there are many, in axes with room for so many lines."""
    shown = found.nlargest(MOST_LISTED, "windows").sort_index() if len(found) else found
    among = f" (the {len(shown)} longest)" if len(shown) < len(found) else ""
    axes.set_title(f"{counted(len(found), 'episode')} of change{among}")
    rows = [_episode_cells(episode, time.timed) for episode in shown.itertuples()]
    write_rows(axes, _EPISODE_HEADINGS, _EPISODE_LEFT_EDGES, rows, lines)
