"""A table's changes from its baseline, as episodes."""

from collections import Counter
from typing import Any

import numpy as np

_COLUMNS = ("order", "first", "last", "first_window", "last_window", "windows", "size", "variables")
_NAMED_VARIABLES = 5


def _cells(column: Any) -> list[list[str]]:
    return [cell.split(";") if cell else [] for cell in column.fillna("").astype(str)]


def episodes(table: Any) -> Any:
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

    if not {"window", "start", "stop", "changed", "changed_variables"} <= set(getattr(table, "columns", ())):
        raise ValueError(
            "episodes needs a whole table from rolling_statistics with baseline=, or a run with --baseline"
        )
    orders, variables, found = _cells(table["changed"]), _cells(table["changed_variables"]), []
    numbers, starts, stops = (table[name].to_numpy() for name in ("window", "start", "stop"))
    for order in sorted({order for cell in orders for order in cell}):
        rows, sizes = np.flatnonzero([order in cell for cell in orders]), table[f"change_size{order}"].to_numpy()
        apart = (starts[rows[1:]] > stops[rows[:-1]]) & (np.diff(numbers[rows]) > 1)
        for episode in np.split(rows, np.flatnonzero(apart) + 1):
            # A window's variables are those of all its changed orders, so prefer windows where this one is alone.
            alone = [row for row in episode if len(orders[row]) == 1] or episode
            counts = Counter(name for row in alone for name in variables[row]).most_common(_NAMED_VARIABLES)
            names = ";".join(name for name, count in counts if 3 * count >= counts[0][1])
            ends = episode[[0, -1]]
            found.append((int(order), *table.index[ends], *numbers[ends], len(episode), sizes[episode].max(), names))
    return pd.DataFrame(found, columns=_COLUMNS).sort_values(["first_window", "order"], ignore_index=True)
