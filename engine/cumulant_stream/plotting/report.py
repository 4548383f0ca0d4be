"""A table of windows as one picture."""

import io
import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from cumulant_workers.arrays import Floats

from ..messages import counted
from ..run.folder import REPORT
from ..run.loading import Run, load_run
from ..storage import replacing
from .panels import (
    MOST_EPISODES,
    TimeAxis,
    changed_orders,
    draw_contributions,
    draw_lines,
    draw_strips,
    list_episodes,
    mark_alarms,
    mark_baseline,
    plain_text,
)

_STYLE: dict[Any, Any] = {
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.prop_cycle": cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"]),
    "font.size": 9,
}


class _Report(Figure):
    """Shows itself in a notebook that has not imported pyplot."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
            self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()

    def save_whole(self, path: Path) -> None:
        with replacing(path) as partial:
            partial.write_bytes(self._repr_png_())


class _Panel(NamedTuple):
    title: str
    lines: dict[str, Floats]
    height: float
    floor: float = 0.0


def _matching(table: Any, pattern: str) -> dict[str, Floats]:
    return {name: table[name].to_numpy(float) for name in table if re.fullmatch(pattern, str(name), re.DOTALL)}


def _marginal_lines(table: Any) -> dict[str, Floats]:
    lines = {}
    for word, label in (("skewness", "largest |skewness|"), ("kurtosis", "largest |excess kurtosis|")):
        if columns := _matching(table, f"max_{word}") or _matching(table, f"{word}_.*"):
            lines[label] = np.fmax.reduce(np.abs(list(columns.values())))
    return lines


def _panels(table: Any, rows: int | None) -> list[_Panel]:
    """Choose the panels that the table has columns for."""
    nus = _matching(table, r"nu\d+")
    # Marginals are drawn on nu's scale, or sampling noise would look like a trend.
    scale = min(1.0, max((np.nanmax(line, initial=0) for line in nus.values()), default=0))
    panels = [
        _Panel("Non-Gaussianity", nus, 2, floor=2 / np.sqrt(rows or np.inf) + 0.01),
        _Panel("Gaussian p-value", {} if nus else _matching(table, r"p\d+"), 2),
        _Panel("Mardia's skewness and kurtosis", _matching(table, "mardia_(skewness|kurtosis)"), 1.3),
        _Panel("Norm of the covariance", _matching(table, "norm_c2"), 1),
        _Panel("Each variable alone", _marginal_lines(table), 1.3, floor=scale),
        _Panel("The portfolio's losses", _matching(table, "portfolio_(var|es)"), 1.3),
    ]
    return [panel for panel in panels if panel.lines]


def _draw(table: Any, run: Run | None) -> _Report:
    if len(table) == 0:
        raise ValueError(f"the run in {run.path} has made no window yet" if run else "the table has no windows")
    lengths = set(table["stop"] - table["start"]) if {"start", "stop"} <= set(table) else set()
    rows = int(lengths.pop()) if len(lengths) == 1 else None
    panels, time, series = _panels(table, rows), TimeAxis(table), run.cumulants if run else None
    orders = changed_orders(table)
    if not panels and not orders and series is None:
        raise ValueError("the table has no column to draw: pass one from rolling_statistics, or a run folder")
    title = counted(len(table), "window") + (f" of {counted(rows, 'row')}" if rows else "")
    heights = ([0.3 * len(orders)] if orders else []) + [panel.height for panel in panels]
    widths, with_episodes = [3.2, 1] if heights and series else [1], bool(orders) and "changed_variables" in table
    all_heights = [*(heights or [4]), *([0.2 * (MOST_EPISODES + 1)] if with_episodes else [])]
    with mpl.rc_context(_STYLE):
        figure = _Report(figsize=(11, 2.3 + sum(all_heights)), layout="constrained")
        figure.suptitle(f"{plain_text(run.path.resolve().name, 60)}: {title}" if run else title, fontsize=13)
        grid = figure.add_gridspec(len(all_heights), len(widths), width_ratios=widths, height_ratios=all_heights)
        _draw_in_time([figure.add_subplot(grid[row, 0]) for row in range(len(heights))], table, time, panels)
        if run and series:
            draw_contributions(figure.add_subplot(grid[: len(heights) or 1, -1]), series, run.window)
        if with_episodes:
            list_episodes(figure.add_subplot(grid[-1, :]), time, table)
    return figure


def _draw_in_time(all_axes: list[Any], table: Any, time: TimeAxis, panels: list[_Panel]) -> None:
    """Fill the axes that share the time: the strips of change if there is a baseline, and then the panels."""
    compared = len(all_axes) > len(panels)
    if compared:
        draw_strips(all_axes[0], time, table, table.attrs.get("wandering", ()))
    for axes, panel in zip(all_axes[compared:], panels, strict=True):
        draw_lines(axes, panel.title, time, panel.lines, panel.floor)
        if panel is panels[0] and "alarm" in table:
            mark_alarms(axes, time, table["alarm"].to_numpy(float), shaded=not compared)
        if set(axes.get_legend_handles_labels()[1]) - {"norm_c2"}:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, frameon=False, borderaxespad=0)
    for axes in all_axes:
        if compared:
            mark_baseline(axes, time, table)
        time.label(axes)
        if axes is not all_axes[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
            axes.xaxis.offsetText.set_visible(False)


def plot(results: Any) -> Figure:
    """Draw the windows' statistics against time, with the alarms marked.

    Parameters
    ----------
    results : DataFrame, path-like or Run
        A table from `rolling_statistics`, or a run or its folder. A run also shows the contributions to its
        latest window, and a baseline adds a strip for each order and a list of episodes.
        Panels that the table has no columns for are left out.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and `savefig` writes it. Nothing is written otherwise.

    Examples
    --------
    >>> table = cs.rolling_statistics(np.random.default_rng(0).normal(size=(500, 3)), size=100, step=10)
    >>> figure = cs.plot(table)
    >>> figure.axes[0].get_title("left")
    'Non-Gaussianity'
    >>> figure.savefig("report.png")
    """
    if isinstance(results, str | os.PathLike):
        results = load_run(results)
    if isinstance(results, Run):
        return _draw(results.table, results)
    if not hasattr(results, "iloc") or results.ndim != 2:
        raise ValueError(f"plot takes a table from rolling_statistics or a run folder, not a {type(results).__name__}")
    return _draw(results, None)


def write_report(run: Run) -> Path:
    """Draw ``report.png`` in a run's folder, and return its path."""
    _draw(run.table, run).save_whole(run.path / REPORT)
    return run.path / REPORT
