"""A table's changes from its baseline, as episodes."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from cumulant_workers.arrays import Ints

from ..windows.reshaping import windows_only

if TYPE_CHECKING:
    import pandas as pd

_NEEDED_COLUMNS = {"window", "start", "stop", "changed", "changed_variables"}
_COLUMNS = ("order", "first", "last", "first_window", "last_window", "windows", "size", "variables")
_MOST_NAMED_VARIABLES = 5


def _split_cells(column: pd.Series) -> list[list[str]]:
    return [cell.split(";") if cell else [] for cell in column.fillna("").astype(str)]


def _split_at_gaps(table: pd.DataFrame, rows: Ints) -> list[Ints]:
    """Split some of the table's rows wherever two windows are not consecutive, and neither overlap nor touch."""
    numbers = table["window"].to_numpy()[rows]
    starts = table["start"].to_numpy()[rows]
    stops = table["stop"].to_numpy()[rows]
    is_gap = (starts[1:] > stops[:-1]) & (np.diff(numbers) > 1)
    return np.split(rows, np.flatnonzero(is_gap) + 1)


def _usual_variables(episode: Ints, orders: list[list[str]], variables: list[list[str]]) -> str:
    """Join the variables that an episode names most often, down to a third of the leading one's count."""
    # A window's variables are those of all its changed orders, so prefer windows where only one has changed.
    rows = [row for row in episode if len(orders[row]) == 1] or list(episode)
    counts = Counter(name for row in rows for name in variables[row])
    leaders = counts.most_common(_MOST_NAMED_VARIABLES)
    return ";".join(name for name, count in leaders if 3 * count >= leaders[0][1])


def episodes(table: pd.DataFrame) -> pd.DataFrame:
    """List the stretches in which an order had changed from the baseline.

    Windows in which an order has changed belong to one episode as long as they overlap or touch.

    Parameters
    ----------
    table : pandas.DataFrame
        From `rolling_statistics` with ``baseline=``, or from a run with ``--baseline``.

    Returns
    -------
    pandas.DataFrame
        A row for each episode, by its start: the ``order``; the index labels ``first`` and ``last`` of its first and
        last windows, and their numbers ``first_window`` and ``last_window``; how many ``windows`` showed the change;
        its largest ``size``; and the ``variables`` named most often.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(8_000, 3))
    >>> x[5_000:6_000, 1] *= 3
    >>> found = cs.episodes(cs.rolling_statistics(x, size=500, step=500, baseline=3_000))
    >>> found[["order", "first_window", "last_window", "variables"]].values.tolist()
    [[2, 11, 12, 'x2']]
    """
    import pandas as pd

    if not _NEEDED_COLUMNS.issubset(getattr(table, "columns", ())):
        raise ValueError("episodes needs a whole table from rolling_statistics with baseline=, or from a run with one")
    table = windows_only(table)
    orders = _split_cells(table["changed"])
    variables = _split_cells(table["changed_variables"])
    numbers = table["window"].to_numpy()
    found = []
    for order in sorted({order for cell in orders for order in cell}):
        changed_rows = np.flatnonzero([order in cell for cell in orders])
        sizes = table[f"change_size{order}"].to_numpy()
        for episode in _split_at_gaps(table, changed_rows):
            ends = episode[[0, -1]]
            names = _usual_variables(episode, orders, variables)
            found.append((int(order), *table.index[ends], *numbers[ends], len(episode), sizes[episode].max(), names))
    return pd.DataFrame(found, columns=_COLUMNS).sort_values(["first_window", "order"], ignore_index=True)
