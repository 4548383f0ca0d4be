"""A table's alerts, as a list."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..alerting.accounts import ACCOUNTS, account_before, account_of
from ..alerting.columns import ALERT, ALERT_COLUMNS, ALERT_VARIABLES, SEVERITY
from ..alerting.moves import Movement, moves_text
from ..messages import counted, warn_caller
from .reshaping import listed_by_group, require_groups_told, windows_only

if TYPE_CHECKING:
    import pandas as pd

_NEEDED_COLUMNS = {"window", "stop", *ALERT_COLUMNS}
_UNKNOWN = Movement("", "", np.nan, np.nan)


def alerts(table: pd.DataFrame) -> pd.DataFrame:
    """List a table's alerts, and what moved in each. An alert is a run of consecutive windows with ``alert`` 1.

    Parameters
    ----------
    table : pandas.DataFrame
        From `rolling_statistics` or a `LiveTable` with ``baseline=``, or from a run with ``--baseline``.

    Returns
    -------
    pandas.DataFrame
        A row for each alert: the index labels ``first`` and ``last`` of its first and last windows, and their numbers
        ``first_window`` and ``last_window``; ``alert_row``, the rows seen when it began; its peak ``severity``; its
        leading ``variables``; and ``moved``, which says what moved in each of those, in its own units. For the first
        of them, ``figure`` is "mean", "spread", "tails" or "joint", and ``usual`` and ``value`` are that figure in the
        baseline and in the alert's worst window. A table with ``by`` gives each group's alerts in turn, with that
        column first.

    Warns
    -----
    UserWarning
        If the table has lost its ``attrs``, which say what moved.

    See Also
    --------
    episodes : What the change tests found.

    Examples
    --------
    >>> x = pd.DataFrame(np.random.default_rng(0).normal(4, 0.1, size=(8_000, 2)), columns=["flow", "pressure"])
    >>> x.loc[5_000:, "pressure"] += 0.5
    >>> found = cs.alerts(cs.rolling_statistics(x, 200, 50, baseline=4_000, change_tests=False, align=False))
    >>> found[["alert_row", "variables", "figure", "usual", "value"]].round(1).values.tolist()
    [[5050, 'pressure', 'mean', 4.0, 4.5]]
    """
    if not _NEEDED_COLUMNS.issubset(getattr(table, "columns", ())):
        raise ValueError("alerts needs a whole table from rolling_statistics with baseline=, or load_run(...).table")
    require_groups_told(table, "alerts")
    listing = listed_by_group(windows_only(table), partial(_of_one_stream, table.attrs.get(ACCOUNTS, {})))
    unknown = int((listing["figure"] == "").sum())
    if unknown:
        warn_caller(
            f"attrs['{ACCOUNTS}'] does not say what moved in {counted(unknown, 'alert')}. pandas drops attrs in join, "
            "merge and CSV files, so call alerts before those. "
            "load_run has them as of the run's last checkpoint"
        )
    return listing


def _moves_of(
    accounts: dict[str, str], key: Hashable, stop: int, severity: float, may_be_cut: bool
) -> tuple[Movement, ...]:
    """Look up the alert whose first window in the table stops there. It may have begun before the table does."""
    account = account_of(accounts, key, stop, severity)
    if account is None and may_be_cut:
        account = account_before(accounts, key, stop)
    return account.moves if account else ()


def _of_one_stream(accounts: dict[str, str], table: pd.DataFrame, key: Hashable) -> pd.DataFrame:
    import pandas as pd

    numbers = table["window"].to_numpy()
    stops = table["stop"].to_numpy()
    severities = table[SEVERITY].to_numpy(float)
    cells = table[ALERT_VARIABLES].to_numpy()
    alerting = np.flatnonzero(table[ALERT].to_numpy() == 1)
    runs = np.split(alerting, np.flatnonzero(np.diff(numbers[alerting]) != 1) + 1) if len(alerting) else []
    firsts = np.array([run[0] for run in runs], np.int64)
    lasts = np.array([run[-1] for run in runs], np.int64)
    may_be_cut = (firsts == 0) | (numbers[firsts] - numbers[firsts - 1] != 1)
    moves = [
        _moves_of(accounts, key, int(stops[first]), severities[first], cut)
        for first, cut in zip(firsts, may_be_cut, strict=True)
    ]
    leaders = [own[0] if own else _UNKNOWN for own in moves]
    names = [";".join(move.variable for move in own) or cells[last] for own, last in zip(moves, lasts, strict=True)]
    return pd.DataFrame(
        {
            "first": table.index.to_flat_index()[firsts],
            "last": table.index.to_flat_index()[lasts],
            "first_window": numbers[firsts],
            "last_window": numbers[lasts],
            "alert_row": stops[firsts],
            SEVERITY: np.array([severities[run].max() for run in runs], np.float64),
            "variables": np.array(names, str),
            "moved": np.array(list(map(moves_text, moves)), str),
            "figure": np.array([move.figure for move in leaders], str),
            "usual": np.array([move.usual for move in leaders], np.float64),
            "value": np.array([move.value for move in leaders], np.float64),
        }
    )
