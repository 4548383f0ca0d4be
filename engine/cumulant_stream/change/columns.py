"""The columns that a baseline adds to a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from cumulant_workers.arrays import Ints

from ..stats.statistic import Columns, JointStatistics, text_column
from .settings import ChangeSettings
from .watch import WindowReport

if TYPE_CHECKING:
    import pandas as pd

# Its cells hold a row's label, or nothing.
ONSET = "onset"
# A table that an earlier release began goes on without these.
LATER_COLUMNS = ("change_score", "onset_row", ONSET)


class Reporter(Protocol):
    """What a table gives in place of its ``baseline``."""

    settings: ChangeSettings

    def reports(self, starts: Ints, stops: Ints) -> tuple[list[WindowReport], Ints]:
        """Do as `Watch.reports` does."""


def change_columns(joint: JointStatistics, baseline: Reporter) -> Columns:
    """Give each order's p-value and size, what either test finds changed, and since when."""
    reports, counts = baseline.reports(joint.starts, joint.stops)
    untested = (np.nan,) * joint.order
    pvalues = np.transpose([report.verdict.pvalues if report.verdict else untested for report in reports])
    sizes = np.transpose([report.verdict.sizes if report.verdict else untested for report in reports])
    columns: Columns = {f"change_p{order}": column for order, column in enumerate(pvalues, 1)}
    columns |= {f"change_size{order}": column for order, column in enumerate(sizes, 1)}
    columns["changed"] = text_column([tuple(map(str, report.orders)) for report in reports])
    columns["changed_variables"] = text_column([report.variables for report in reports])
    columns["change_score"] = np.array([report.score for report in reports])
    columns["onset_row"] = np.array([report.onset.row if report.onset else np.nan for report in reports], np.float64)
    columns[ONSET] = text_column([(report.onset.label,) if report.onset else () for report in reports])
    if baseline.settings.rebaseline:
        columns["baseline_start"], columns["baseline_stop"] = np.transpose([each.baseline_rows for each in reports])
    return {name: np.repeat(column, counts) for name, column in columns.items()}


def taken_labels(labels: pd.Index, numbers: Any) -> Any:
    """Pick labels by their numbers, where -1 stands for none. They keep their type, and whole numbers every digit."""
    import pandas as pd

    values = labels.to_flat_index().array
    if labels.dtype.kind in "iu":
        values = pd.array(labels.to_numpy(), dtype="UInt64" if labels.dtype.kind == "u" else "Int64")
    return values.take(numbers, allow_fill=True)
