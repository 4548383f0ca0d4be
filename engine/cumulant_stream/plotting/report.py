"""A table of windows as one picture."""

from __future__ import annotations

import io
import os
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from cumulant_workers.arrays import Floats

from ..alerting.columns import ALERT_COLUMNS
from ..hints import PathLike
from ..messages import counted
from ..run.folder import REPORT
from ..run.loading import Run, load_run
from ..storage import replacing
from ..tensors.complex_series import real_series
from ..tensors.series import TensorSeries
from ..windows.alerts import alerts
from ..windows.episodes import episodes
from ..windows.reshaping import key_column, require_groups_told, variables_with, windows_only
from .alerts import draw_severity, has_alerts, list_alerts
from .changes import (
    VariableTrace,
    draw_strips,
    draw_trace,
    list_episodes,
    mark_baselines,
    mark_onsets,
    tested_orders,
    traces_of,
)
from .fonts import find_fonts
from .listing import LINE_HEIGHT, MOST_LISTED
from .panels import TimeAxis, draw_contributions, draw_lines, mark_alarms, plain_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_CUMULANTS = 6
_MOST_BARS = 20
_MOST_BARS_BESIDE_EPISODES = 8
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
    """A figure that shows itself even in a notebook that has not imported pyplot."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # `find_fonts` has said so, once.
            self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()

    def save_atomically(self, path: Path) -> None:
        with replacing(path) as partial:
            partial.write_bytes(self._repr_png_())


class _Panel(NamedTuple):
    """Lines that share axes, by their labels. Values below `floor` are noise."""

    title: str
    lines: dict[str, Floats]
    height: float
    floor: float = 0.0


def _matching(table: pd.DataFrame, pattern: str) -> dict[str, Floats]:
    """Give the columns whose whole names match a regular expression."""
    return {name: _real(table[name]) for name in table if re.fullmatch(pattern, str(name), re.DOTALL)}


def _real(column: pd.Series) -> Floats:
    """Give a column's values, or their moduli if they are complex."""
    return np.abs(column.to_numpy()) if column.dtype.kind == "c" else column.to_numpy(float)


def _by_variable(table: pd.DataFrame, figure: str) -> dict[str, Floats]:
    """Give a figure's columns by their variables' names."""
    labels = variables_with(table, figure)
    return {label: table[f"{figure}_{label}"].to_numpy(float) for label in labels}


def _median_panel(table: pd.DataFrame, title: str, figures: list[str]) -> _Panel:
    """Draw the size of some figures' medians over the variables, of which a panel may have thousands."""
    lines = {}
    for figure in figures:
        columns = _by_variable(table, figure)
        if columns:
            with warnings.catch_warnings(action="ignore"):  # A window may have no value at all.
                lines[f"median |{figure}|"] = np.nanmedian(np.abs(list(columns.values())), axis=0)
    return _Panel(title, lines, 1.3)


def _marginal_lines(table: pd.DataFrame) -> dict[str, Floats]:
    """Give the largest absolute skewness and kurtosis among the variables, from whichever columns have them."""
    lines = {}
    for word, label in (("skewness", "largest |skewness|"), ("kurtosis", "largest |excess kurtosis|")):
        columns = _matching(table, f"max_{word}") or _by_variable(table, word)
        if columns:
            lines[label] = np.fmax.reduce(np.abs(list(columns.values())))
    return lines


def _cumulants_panel(table: pd.DataFrame) -> _Panel:
    """Draw single cumulants by their size, as the other panels do. More than a few lines could not be told apart."""
    columns = list(_matching(table, r"c\d+_.*").items())
    lines = {f"|{plain_text(name)}|": np.abs(values) for name, values in columns[:_MOST_CUMULANTS]}
    some = f": the first {len(lines)} of {len(columns):,}" if len(lines) < len(columns) else ""
    return _Panel(f"Single cumulants{some}", lines, 1.3)


def _panels(table: pd.DataFrame, rows: int | None) -> list[_Panel]:
    """Choose the panels that the table has columns for."""
    nus = _matching(table, r"nu\d+")
    # Marginals are drawn on nu's scale, or sampling noise would look like a trend.
    largest_nu = max((np.nanmax(line, initial=0) for line in nus.values()), default=0)
    marginal_floor = min(1.0, largest_nu)
    nu_floor = 2 / np.sqrt(rows or np.inf) + 0.01
    panels = [
        _Panel("Non-Gaussianity", nus, 2, floor=nu_floor),
        _Panel("Gaussian p-value", {} if nus else _matching(table, r"p\d+"), 2),
        _Panel("Mardia's skewness and kurtosis", _matching(table, "mardia_(skewness|kurtosis)"), 1.3),
        _Panel("Norm of the covariance", _matching(table, "norm_c2"), 1),
        _Panel("Each variable alone", _marginal_lines(table), 1.3, floor=marginal_floor),
        _cumulants_panel(table),
        _median_panel(table, "With the benchmark", ["beta", "coskewness", "cokurtosis", "kurtosis_beta"]),
        _median_panel(table, "Residuals", ["residual_skewness", "residual_kurtosis"]),
        _median_panel(table, "Realised moments", ["realised_skewness", "realised_kurtosis"]),
        _Panel("The portfolio's losses", _matching(table, "portfolio_(var|es)"), 1.3),
    ]
    return [panel for panel in panels if panel.lines]


def _window_rows(table: pd.DataFrame) -> int | None:
    """Give the number of rows in a window, if the table shows it and it is the same in all."""
    if not {"start", "stop"} <= set(table):
        return None
    lengths = set(table["stop"] - table["start"])
    return int(lengths.pop()) if len(lengths) == 1 else None


def _title(windows: int, rows: int | None, run: Run | None) -> str:
    title = counted(windows, "window")
    if rows:
        title += f" of {counted(rows, 'row')}"
    if run:
        title = f"{plain_text(run.path.resolve().name, 60)}: {title}"
    return title


def _draw(table: pd.DataFrame, run: Run | None) -> _Report:
    require_groups_told(table, "plot")
    table = windows_only(table)
    by = key_column(table)
    if by is not None and table[by].nunique() > 1:
        example = f"table[table[{by!r}] == {table[by].tolist()[0]!r}]"
        example += f", in Python, with table = cs.load_run({str(run.path)!r}).table" if run else ""
        raise ValueError(f"the table has several groups, and a picture shows one: pass cs.plot its rows, as {example}")
    if len(table) == 0:
        raise ValueError(f"the run in {run.path} has made no window yet" if run else "the table has no windows")
    rows = _window_rows(table)
    panels = _panels(table, rows)
    has_change = has_alerts(table) or bool(tested_orders(table))
    if not panels and not has_change and not _real_cumulants(run):
        raise ValueError("the table has no column to draw: pass one from rolling_statistics, or a run folder")
    with mpl.rc_context(_STYLE):
        figure = _with_change(table, panels, run) if has_change else _without_change(table, panels, run)
        figure.suptitle(_title(len(table), rows, run), fontsize=13)
        find_fonts(figure)
    return figure


def _real_cumulants(run: Run | None) -> TensorSeries | None:
    return real_series(run.cumulants)[0] if run else None


def _without_change(table: pd.DataFrame, panels: list[_Panel], run: Run | None) -> _Report:
    """Lay out axes against time on the left, and a run's contributions on their right."""
    series = _real_cumulants(run)
    heights = [panel.height for panel in panels] or [4]
    widths = [3.2, 1] if panels and series else [1]
    figure = _Report(figsize=(11, 2.3 + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), len(widths), width_ratios=widths, height_ratios=heights)
    time = TimeAxis(table)
    all_axes = [figure.add_subplot(grid[row, 0]) for row in range(len(panels))]
    _draw_panels(all_axes, table, time, panels, shades_alarms=True)
    _share_time(all_axes, time)
    if run and series:
        draw_contributions(figure.add_subplot(grid[:, -1]), series, run.window, _MOST_BARS)
    return figure


def _with_change(table: pd.DataFrame, panels: list[_Panel], run: Run | None) -> _Report:
    """Lay out severity, strips, traces and panels against time, and below them alerts, episodes and contributions."""
    series = _real_cumulants(run)
    series = series if series and series.dim > 1 else None
    orders = tested_orders(table)
    traces = traces_of(table)
    alerted = alerts(table) if {"window", "stop", *ALERT_COLUMNS} <= set(table) else None
    found = episodes(table) if orders and {"window", "start", "stop", "changed_variables"} <= set(table) else None
    heights = [1.8] if has_alerts(table) else []
    heights += [0.3 * len(orders)] if orders else []
    heights += [*[1.4] * len(traces), *(0.6 * panel.height for panel in panels)]
    time_rows = len(heights)
    if alerted is not None:
        heights.append(LINE_HEIGHT * (min(len(alerted), MOST_LISTED) + 1))
    listed = 0 if found is None else min(len(found), MOST_LISTED)
    lines = max(listed + 1, min(series.dim, _MOST_BARS_BESIDE_EPISODES) if series else 0)
    if found is not None or series:
        heights.append(LINE_HEIGHT * lines + (0.9 if series else 0))  # The contributions' labels lie within the row.
    figure = _Report(figsize=(11, 1.2 + 0.3 * len(heights) + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)

    time = TimeAxis(table)
    if "start" in table:  # A change may begin within the first window.
        time.left = min(time.left, float(time.after(table["start"].iloc[0])))
    all_axes = [figure.add_subplot(grid[row]) for row in range(time_rows)]
    _draw_against_time(all_axes, time, table, traces, panels)
    if found is not None:
        for axes in all_axes:
            mark_onsets(axes, time, found)
    _share_time(all_axes, time)

    if alerted is not None:
        list_alerts(figure.add_subplot(grid[time_rows]), time, alerted)
    bottom = grid[-1].subgridspec(1, 2, width_ratios=[3.6, 1])
    if run and series:
        bars = min(series.dim, _MOST_BARS_BESIDE_EPISODES)
        draw_contributions(figure.add_subplot(bottom[1]), series, run.window, bars)
    if found is not None:
        list_episodes(figure.add_subplot(bottom[0] if series else grid[-1]), time, found, lines)
    return figure


def _draw_against_time(
    all_axes: list[Axes], time: TimeAxis, table: pd.DataFrame, traces: list[VariableTrace], panels: list[_Panel]
) -> None:
    unused = iter(all_axes)
    if has_alerts(table):
        draw_severity(next(unused), time, table)
    if tested_orders(table):
        draw_strips(next(unused), time, table, table.attrs.get("wandering", ()))
    for trace in traces:
        draw_trace(next(unused), time, trace)
    _draw_panels(list(unused), table, time, panels, shades_alarms=False)
    for axes in all_axes:
        mark_baselines(axes, time, table)


def _draw_panels(
    all_axes: list[Axes], table: pd.DataFrame, time: TimeAxis, panels: list[_Panel], shades_alarms: bool
) -> None:
    for axes, panel in zip(all_axes, panels, strict=True):
        draw_lines(axes, panel.title, time, panel.lines, panel.floor)
        if panel is panels[0] and "alarm" in table:
            mark_alarms(axes, time, table["alarm"].to_numpy(float), shades_alarms)
        _, labels = axes.get_legend_handles_labels()
        if set(labels) - {"norm_c2"}:  # That line's title says what it is.
            columns = 4 if len(labels) <= 4 else 3  # A longer line would run into the title.
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=columns, frameon=False, borderaxespad=0)


def _share_time(all_axes: list[Axes], time: TimeAxis) -> None:
    """Give axes the same limits, and label the last."""
    for axes in all_axes:
        time.label(axes)
        if axes is not all_axes[-1]:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
            axes.xaxis.offsetText.set_visible(False)


def plot(results: pd.DataFrame | PathLike | Run) -> Figure:
    """Draw the windows' statistics against time, with the alarms marked.

    Parameters
    ----------
    results : DataFrame, path-like or Run
        A table from `rolling_statistics`, or a run or its folder. A run also shows the contributions to its
        latest window, and with a baseline the picture leads with severity and alerts. The change tests add a strip
        for each order, the leading variables' own mean and spread, the onsets and a list of episodes.
        Panels that the table has no columns for are left out.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in a notebook, and `savefig` writes it. Nothing is written otherwise.

    Warns
    -----
    UserWarning
        If a name has characters that no installed font has.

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
    path = run.path / REPORT
    _draw(run.table, run).save_atomically(path)
    return path
