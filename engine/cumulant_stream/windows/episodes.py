"""A table's changes from its baseline, as episodes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints

from ..alerting.columns import ALERT
from ..change.columns import ONSET
from ..change.findings import usual_variables
from .reshaping import listed_by_group, require_groups_told, windows_only

if TYPE_CHECKING:
    import pandas as pd

_NEEDED_COLUMNS = {"window", "start", "stop", "changed", "changed_variables"}
_COLUMNS = ("order", "first", "last", "first_window", "last_window", "windows", "size", "variables")
_MOST_NAMED_VARIABLES = 5


def _split_cells(column: pd.Series) -> list[list[str]]:
    if column.dtype.kind in "fi":  # pandas reads a file's column so, if no cell has several orders.
        return [[] if np.isnan(cell) else [f"{cell:.0f}"] for cell in column.to_numpy(float)]
    return [cell.split(";") if cell else [] for cell in column.fillna("").astype(str)]


def _split_at_gaps(table: pd.DataFrame, rows: Ints, variables: list[list[str]]) -> list[Ints]:
    """Split some of the table's rows into episodes."""
    numbers = table["window"].to_numpy()[rows]
    starts = table["start"].to_numpy()[rows]
    stops = table["stop"].to_numpy()[rows]
    is_gap = np.diff(numbers) > 1
    for i in np.flatnonzero(is_gap & (starts[1:] <= stops[:-1])):
        is_gap[i] = set(variables[rows[i]]).isdisjoint(variables[rows[i + 1]])
    if "baseline_start" in table:
        is_gap |= np.diff(table["baseline_start"].to_numpy()[rows]) != 0
    return np.split(rows, np.flatnonzero(is_gap) + 1)


def _own_variables(episode: Ints, orders: list[list[str]], variables: list[list[str]], sizes: Floats) -> str:
    """Join the variable that leads an episode where it is largest, and those that it names most often."""
    # A window's variables are those of all its changed orders, so prefer windows where only one has changed.
    rows = [row for row in episode if len(orders[row]) == 1]
    cells = [variables[row] for row in rows]
    if not rows:  # Failing that, prefer the variables that came with this order.
        rows = list(episode)
        before = set(variables[rows[0] - 1]) if rows[0] else set()
        cells = [[name for name in variables[row] if name not in before] for row in rows]
        if not cells[0]:
            cells = [variables[row] for row in rows]
    largest = cells[int(np.nan_to_num(sizes[rows]).argmax())]
    return ";".join(list(dict.fromkeys([*largest[:1], *usual_variables(cells)]))[:_MOST_NAMED_VARIABLES])


def _beginnings(table: pd.DataFrame, firsts: Ints) -> dict[str, Any]:
    """Give the onsets and alarms of episodes that begin at these rows of the table."""
    # A table that an earlier release made knows only that the change was in the window.
    rows = table["onset_row" if "onset_row" in table else "start"].to_numpy()[firsts].astype(np.int64)
    if ONSET in table:
        labels = table[ONSET].array.take(firsts)
    else:
        labels = rows if table.index.name is None and table.index.dtype.kind == "i" else None
    return {"onset_row": rows, ONSET: labels, "alarm_row": table["stop"].to_numpy()[firsts]}


def episodes(table: pd.DataFrame) -> pd.DataFrame:
    """List the stretches in which an order had changed from the baseline.

    Windows in which an order has changed belong to one episode as long as they are consecutive, or overlap or touch
    and have a variable in common. A new baseline ends every episode.

    Parameters
    ----------
    table : pandas.DataFrame
        From `rolling_statistics` with ``baseline=``, or from a run with ``--baseline``.

    Returns
    -------
    pandas.DataFrame
        A row for each episode, by its start: the ``order``; the index labels ``first`` and ``last`` of its first and
        last windows, and their numbers ``first_window`` and ``last_window``; how many ``windows`` showed the change;
        its largest ``size``, which is NaN if the permutation test tested none of them; the ``variables`` named most
        often; ``onset_row``, at which the change is estimated to begin, counted as ``start`` is; ``onset``, that
        row's label, or its number where rows have none; and ``alarm_row``, the rows seen when it was first reported.
        A table with ``by`` gives each group's episodes in turn, with that column first.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(8_000, 3))
    >>> x[5_000:6_000, 1] *= 3
    >>> found = cs.episodes(cs.rolling_statistics(x, size=500, step=500, baseline=3_000))
    >>> found[["order", "first_window", "last_window", "variables", "onset_row", "alarm_row"]].values.tolist()
    [[2, 11, 12, 'x2', 5000, 5500]]
    """
    if not _NEEDED_COLUMNS.issubset(getattr(table, "columns", ())):
        if ALERT in getattr(table, "columns", ()) and "changed" not in table:
            raise ValueError("episodes needs the change tests, but this table has the alert alone: pass it to alerts")
        raise ValueError("episodes needs a whole table from rolling_statistics with baseline=, or load_run(...).table")
    require_groups_told(table, "episodes")
    return listed_by_group(windows_only(table), _of_one_stream)


def _of_one_stream(table: pd.DataFrame, _key: Hashable) -> pd.DataFrame:
    import pandas as pd

    orders = _split_cells(table["changed"])
    variables = _split_cells(table["changed_variables"])
    numbers = table["window"].to_numpy()
    found = []
    firsts = []
    for order in sorted({order for cell in orders for order in cell}):
        changed_rows = np.flatnonzero([order in cell for cell in orders])
        sizes = table[f"change_size{order}"].to_numpy()
        for episode in _split_at_gaps(table, changed_rows, variables):
            ends = episode[[0, -1]]
            names = _own_variables(episode, orders, variables, sizes)
            size = np.fmax.reduce(sizes[episode])
            found.append((int(order), *table.index[ends], *numbers[ends], len(episode), size, names))
            firsts.append(episode[0])
    listing = pd.DataFrame(found, columns=_COLUMNS).assign(**_beginnings(table, np.array(firsts, np.int64)))
    return listing.sort_values(["first_window", "order"], ignore_index=True)
