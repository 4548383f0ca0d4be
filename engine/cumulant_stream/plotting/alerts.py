"""The report's account of the alert: severity against time, and what moved in each alert."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..alerting.columns import ALERT, SEVERITY
from ..messages import counted
from .listing import MOST_LISTED, label_or_number, write_rows
from .panels import CHANGE_COLOUR, TimeAxis, draw_lines, plain_text, spans_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_HEADINGS = ("First", "Last", "Severity", "What moved")
_LEFT_EDGES = (0.0, 0.15, 0.30, 0.38)


def has_alerts(table: pd.DataFrame) -> bool:
    """Tell whether a table has the alert's columns."""
    return SEVERITY in table and ALERT in table


def draw_severity(axes: Axes, time: TimeAxis, table: pd.DataFrame) -> None:
    """Draw it above the baseline's edge, and shade the windows that alert."""
    draw_lines(axes, "Severity", time, {SEVERITY: table[SEVERITY].to_numpy(float)}, floor=1.0)
    axes.axhline(1, color="black", linewidth=0.9, linestyle="dotted", gid="edge")
    spans = spans_of(time, table[ALERT].to_numpy(float) == 1)
    place = axes.get_xaxis_transform()
    # An outline keeps a brief alert visible in a long stream.
    axes.broken_barh(spans, (0, 1), transform=place, color=CHANGE_COLOUR, alpha=0.35, linewidth=1.0, gid="alerts")
    axes.set_title("red: alert; dotted: the baseline's edge", loc="right", fontsize=8)


def _cells(alert: Any, timed: bool) -> tuple[str, ...]:
    first = label_or_number(alert.first, "window", alert.first_window, timed)
    last = label_or_number(alert.last, "window", alert.last_window, timed)
    severity = f"{alert.severity:,.1f}" if alert.severity < 1e5 else f"{alert.severity:.1e}"
    return first, last, severity, plain_text(alert.moved or alert.variables.replace(";", ", "), 110)


def list_alerts(axes: Axes, time: TimeAxis, found: pd.DataFrame) -> None:
    """Write out the alerts, or the most severe if there are many."""
    shown = found.nlargest(MOST_LISTED, SEVERITY).sort_index()
    among = f" (the {len(shown)} most severe)" if len(shown) < len(found) else ""
    axes.set_title(counted(len(found), "alert") + among)
    rows = [_cells(alert, time.timed) for alert in shown.itertuples()]
    write_rows(axes, _HEADINGS, _LEFT_EDGES, rows, len(rows) + 1)
