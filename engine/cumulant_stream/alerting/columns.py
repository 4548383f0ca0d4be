"""The columns of the alert."""

from typing import Protocol

from cumulant_workers.arrays import Ints

from ..stats.statistic import Columns, JointStatistics
from .alerter import Alerts

SEVERITY, ALERT, ALERT_VARIABLES = ALERT_COLUMNS = Alerts._fields


class Judge(Protocol):
    """What a table gives in place of its ``baseline``."""

    def alerts(self, starts: Ints, stops: Ints) -> Alerts | None:
        """Judge the next windows; None in a run that an earlier release began."""


def alert_columns(joint: JointStatistics, baseline: Judge) -> Columns:
    """Give each window's severity, whether a person should look, and at which variables."""
    alerts = baseline.alerts(joint.starts, joint.stops)
    return alerts._asdict() if alerts else {}
