"""``cumulants plot``: a run's report as one picture."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from cumulant_workers.arrays import Floats

from ..analysis.attribution import contributions
from ..runs.folder import LATEST, REPORT, TABLE
from ..runs.window_table import as_written, read_table
from ..storage import open_file, replacing
from ..tensors.series import load

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Names and labels are text, whatever signs they hold.
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.prop_cycle": cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"]),
    "font.size": 9,
}
_ALARM_COLOUR = "#C1121F"
_MOST_BARS = 20
# Beyond this ratio of largest to typical value, a linear axis flattens everything but the spikes.
_LINEAR_RANGE = 30


def _shortened(text: str, most: int = 26) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _draw_lines(axes: Any, title: str, windows: Floats, lines: dict[str, Floats], floor: float = 0.0) -> None:
    """Draw against window number, on a log axis if spikes call for one. Values below `floor` are noise."""
    lines = {label: values for label, values in lines.items() if np.isfinite(values).any()}
    positive = [values[values > 0] for values in lines.values() if (values > 0).any()]
    for label, values in lines.items():
        axes.plot(windows, values, label=label, linewidth=1.4, marker="." if len(windows) < 30 else None)
    if any(values.max() > _LINEAR_RANGE * max(np.quantile(values, 0.2), floor) for values in positive):
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_locator(LogLocator(numticks=8))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        title += " (log scale)"
    else:
        axes.set_ylim(0, 1.15 * max([floor, *(values.max() for values in positive)]) or 1)
    axes.set_title(title)
    axes.grid(alpha=0.25)


def _mark_alarms(axes: Any, windows: Floats, alarms: Floats) -> None:
    edges = np.flatnonzero(np.diff(np.r_[0, alarms, 0])).reshape(-1, 2)
    spans = [(windows[first] - 0.5, stop - first) for first, stop in edges]
    label = f"alarm ({alarms.sum():,.0f} of {len(alarms):,} windows)"
    place = axes.get_xaxis_transform()
    axes.broken_barh(spans, (0, 1), transform=place, facecolor=_ALARM_COLOUR, alpha=0.05, linewidth=0)
    axes.broken_barh(spans, (0.975, 0.025), transform=place, color=_ALARM_COLOUR, linewidth=0.5, label=label)


def _label_windows(axes: Any, windows: Floats, times: list[str] | None) -> None:
    axes.set_xlim(windows[0] - 0.5, windows[-1] + 0.5)
    crowded = times is not None and len(times[-1]) > 10
    axes.xaxis.set_major_locator(MaxNLocator(5 if crowded else 8, integer=True, min_n_ticks=1))
    axes.set_xlabel("time of the window's last row" if times else "window")
    if times:
        labels = dict(zip(windows, times, strict=True))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda number, _: _shortened(as_written(labels.get(number, "")))))


def _draw_contributions(axes: Any, path: Path) -> None:
    if not path.exists():  # A run in progress writes it just after its first window.
        axes.set_axis_off()
        return
    with open_file(path, "tensor") as file:
        number = file.attributes.get("window", "")
    series = load(path)
    shares = 100 * np.nan_to_num(contributions(series[series.order]))
    names = series.names or [f"x{j + 1}" for j in range(series.dim)]
    leaders = np.argsort(-shares, kind="stable")[:_MOST_BARS]
    bars = axes.barh(range(len(leaders)), shares[leaders], tick_label=[_shortened(names[j]) for j in leaders])
    axes.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
    axes.set_ylim(max(len(leaders), 10) - 0.4, -0.6)
    axes.margins(x=0.15)
    axes.set_title(f"Contributions, window {number}")
    among = f"\n(the largest {len(leaders)} of {series.dim})" if len(leaders) < series.dim else ""
    axes.set_xlabel(f"% of the squared norm of C{series.order}{among}")


def draw_report(folder: Path) -> Path:
    """Draw ``report.png`` from the windows made so far, and return its path."""
    if not (folder / TABLE).is_file():
        raise ValueError(f"{folder} is not a run folder: it has no {TABLE}")
    table = read_table(folder / TABLE)
    if not table.get("window"):
        raise ValueError(f"the run in {folder} has made no window yet")
    values = {
        name: np.array(cells, dtype=float) for name, cells in table.items() if name not in ("time", "top_variables")
    }
    windows, rows = values["window"], values["stop"][0] - values["start"][0]
    nus = {name: line for name, line in values.items() if name.startswith("nu")}
    marginals = {"largest |skewness|": values["max_skewness"], "largest |excess kurtosis|": values["max_kurtosis"]}

    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks.
        figure = Figure(figsize=(11, 6.6), layout="constrained")
        figure.suptitle(f"{folder.resolve().name}: {len(windows):,} windows of {rows:,.0f} rows", fontsize=13)
        grid = figure.add_gridspec(3, 2, width_ratios=(3.2, 1), height_ratios=(2, 1, 1.3))
        top, middle, bottom = (figure.add_subplot(grid[row, 0]) for row in range(3))
        _draw_lines(top, "Non-Gaussianity", windows, nus, floor=2 / np.sqrt(rows) + 0.01)
        _mark_alarms(top, windows, values["alarm"])
        _draw_lines(middle, "Norm of the covariance", windows, {"C2": values["norm_c2"]})
        # On nu's scale, or sampling noise would look like a trend.
        scale = min(1.0, max((np.nanmax(line, initial=0) for line in nus.values()), default=0))
        _draw_lines(bottom, "Each variable alone", windows, marginals, floor=scale)
        for axes in (top, middle, bottom):
            _label_windows(axes, windows, table.get("time"))
            axes.label_outer()
            if axes is not middle and axes.get_legend_handles_labels()[0]:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, frameon=False, borderaxespad=0)
        _draw_contributions(figure.add_subplot(grid[:, 1]), folder / LATEST)
        with replacing(folder / REPORT) as partial:
            figure.savefig(partial, format="png", dpi=110)
    return folder / REPORT
