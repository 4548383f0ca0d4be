"""The columns of the alert, and the option that it takes by variable."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from cumulant_workers.arrays import Floats, Ints

from ..messages import counted, option_name, variable_hint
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


def deadbands_of(deadband: Any, names: tuple[str, ...], given_names: tuple[str, ...]) -> Floats:
    """Give a checked option's value for each variable. A complex signal's holds for both of its parts."""
    if isinstance(deadband, Mapping):
        for name in deadband:
            if name not in given_names:
                hint = variable_hint(name, given_names)
                raise ValueError(option_name("deadband") + f" names '{name}', which is no variable{hint}")
        deadband = [deadband.get(name, 0.0) for name in given_names]
    if not isinstance(deadband, list):
        return np.full(len(names), deadband or 0.0)
    if len(deadband) != len(given_names):
        numbers = counted(len(deadband), "number")
        raise ValueError(option_name("deadband") + f" has {numbers}, for {counted(len(given_names), 'variable')}")
    return np.tile(np.array(deadband, np.float64), len(names) // len(given_names))
