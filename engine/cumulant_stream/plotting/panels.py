"""The report's panels: lines against time, the Gaussian alarm, and contributions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from cumulant_workers.arrays import AnyArray, Floats

from ..rows.times.parsing import time_index
from ..rows.times.times import TimeFormat
from ..rows.variables import default_names
from ..stats.components import contributions
from ..tensors.series import TensorSeries

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CHANGE_COLOUR = "#C1121F"
_ALARM_COLOUR = "#6A3D9A"
# Beyond this ratio of largest to typical value, a linear axis flattens everything but the spikes.
_LINEAR_RANGE = 30


def plain_text(text: object, most: int = 26) -> str:
    """Shorten a user's name or label, and keep matplotlib from reading it as mathematics."""
    text = str(text)
    if len(text) > most:
        text = text[: most - 3] + "..."
    return text.replace("$", r"\$")


def _borders(places: Floats) -> Floats:
    """Give the borders halfway between places, and one as far out at each end."""
    gaps = np.diff(places) if len(places) > 1 else np.ones(1)
    gaps_after = np.append(np.diff(places), gaps[-1])
    return np.append(places[0] - gaps[0] / 2, places + gaps_after / 2)


class TimeAxis:
    """Where each window lies along the x axis: at its date or numeric time if these rise, or else at its number.

    Attributes
    ----------
    timed
        Whether the table's index holds time labels.
    places, edges
        Each window's coordinate, and the borders halfway between them.
    left
        Where the axis begins.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        index = table.index
        self.timed = index.name is not None or index.nlevels > 1 or index.dtype.kind != "i"
        if hasattr(index, "to_timestamp"):  # Periods.
            index = index.to_timestamp()
        elif self.timed and index.dtype.kind in "Oi":
            index = time_index(index, "time", TimeFormat())
        rises = self.timed and index.is_monotonic_increasing and (len(index) == 1 or index[0] != index[-1])
        self._dated = rises and index.dtype.kind == "M"
        self._zone = getattr(index, "tz", None)
        self._title = "time of the window's last row" if self.timed else "window"
        self._labels = None
        if self._dated:
            self.places = date2num(index.tz_convert(None) if self._zone else index)
        elif rises and index.dtype.kind in "if":
            self.places = index.to_numpy(float)
        else:
            self.places = table["window"].to_numpy(float) if "window" in table else np.arange(1.0, len(table) + 1)
            self._labels = table.index if self.timed else None
        self.edges = _borders(self.places)
        self.left = self.edges[0]
        self._stops = table["stop"].to_numpy(float) if "stop" in table else self.places

    def after(self, rows: AnyArray | float) -> Floats:
        """Give where the axis stands when so many of the stream's rows have come, from the windows around there."""
        stops = self._stops
        rate = (self.places[-1] - self.places[0]) / (stops[-1] - stops[0]) if len(stops) > 1 else 0.5 / stops[0]
        beyond = np.minimum(rows - stops[0], 0) + np.maximum(rows - stops[-1], 0)
        return np.asarray(np.interp(rows, stops, self.places) + rate * beyond)

    def label(self, axes: Axes) -> None:
        """Set a panel's limits and ticks."""
        axes.set(xlim=(self.left, self.edges[-1]), xlabel=self._title)
        if self._dated:
            locator = AutoDateLocator(tz=self._zone, minticks=3, maxticks=10)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=self._zone))
        elif self._labels is not None:
            shown = np.unique(np.linspace(0, len(self.places) - 1, 5).round().astype(int))
            axes.set_xticks(self.places[shown], [plain_text(self._labels[row]) for row in shown])
        else:
            is_whole = bool(self.places[-1] % 1 == 0)
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=is_whole, min_n_ticks=1))


def draw_lines(axes: Axes, title: str, time: TimeAxis, lines: dict[str, Floats], floor: float = 0.0) -> None:
    """Draw statistics that are not negative, on a log axis if spikes call for one. Values below `floor` are noise."""
    lines = {label: values for label, values in lines.items() if np.isfinite(values).any()}
    positive = [values[values > 0] for values in lines.values() if (values > 0).any()]
    for label, values in lines.items():
        axes.plot(time.places, values, label=label, linewidth=1.4, marker="." if len(values) < 30 else None)
    if any(values.max() > _LINEAR_RANGE * max(np.quantile(values, 0.2), floor) for values in positive):
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        title += " (log scale)"
    else:
        highest = max([floor, *(values.max() for values in positive)])
        axes.set_ylim(0, 1.15 * highest or 1)
    axes.set_title(title)
    axes.grid(alpha=0.25)


def spans_of(time: TimeAxis, marked: AnyArray) -> list[tuple[float, float]]:
    """Give the left edge and the width of each stretch of marked windows."""
    stretches = np.flatnonzero(np.diff(np.r_[0, marked, 0])).reshape(-1, 2)
    return [(time.edges[first], time.edges[stop] - time.edges[first]) for first, stop in stretches]


def mark_alarms(axes: Axes, time: TimeAxis, alarms: Floats, shaded: bool) -> None:
    """Mark the stretches of windows that raise the Gaussian alarm."""
    spans = spans_of(time, alarms)
    label = f"Gaussian alarm ({alarms.sum():,.0f} of {len(alarms):,} windows)"
    place = axes.get_xaxis_transform()
    axes.broken_barh(spans, (0, 1), transform=place, facecolor=_ALARM_COLOUR, alpha=0.05 if shaded else 0, linewidth=0)
    axes.broken_barh(spans, (0.975, 0.025), transform=place, color=_ALARM_COLOUR, linewidth=0.5, label=label)


def draw_contributions(axes: Axes, series: TensorSeries, window: int | None, most: int) -> None:
    """Draw the leading variables' shares of the highest order."""
    shares = 100 * np.nan_to_num(contributions(series[series.order]))
    names = series.names or default_names(series.dim)
    leaders = np.argsort(-shares, kind="stable")[:most]
    bars = axes.barh(range(len(leaders)), shares[leaders], tick_label=[plain_text(names[j]) for j in leaders])
    axes.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
    axes.set_ylim(max(len(leaders), most // 2) - 0.4, -0.6)
    axes.margins(x=0.15)
    axes.set_title(f"Contributions, window {window}")
    among = f"\n(the largest {len(leaders)} of {series.dim})" if len(leaders) < series.dim else ""
    axes.set_xlabel(f"% of the squared norm of C{series.order}{among}")
