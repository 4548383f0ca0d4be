"""A finished table in other shapes: with a row for each of the source's, or with a column for each variable."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..change.columns import ONSET, taken_labels
from ..messages import listed, spelling_hint, warn_caller
from .guessed_columns import ambiguous_columns, guessed_figures, guessed_variables, may_be_no_text
from .schedule import PLACE_COLUMNS
from .table_description import BY, COLUMNS, TableDescription

if TYPE_CHECKING:
    import pandas as pd


def _with_own_onsets(table: pd.DataFrame, numbers: AnyArray) -> pd.DataFrame:
    """Label the onsets by the source's own numbers for its rows, unless the stream counts them alike."""
    import pandas as pd

    if np.array_equal(numbers, np.arange(len(numbers))):
        return table
    rows = table["onset_row"].fillna(-1).to_numpy(np.int64)
    table = table.copy()
    table.insert(table.columns.get_loc("onset_row") + 1, ONSET, taken_labels(pd.Index(numbers), rows))
    return table


def aligned(table: pd.DataFrame, index: Any, is_kept: AnyArray) -> pd.DataFrame:
    """Put each window at its last row among all of the source's, of which those that `is_kept` marks were used."""
    own_rows = np.flatnonzero(is_kept)
    last_rows = own_rows[table["stop"].to_numpy() - 1]
    if "onset_row" in table and ONSET not in table:
        table = _with_own_onsets(table, own_rows if index is None else index.to_numpy()[own_rows])
    spread = table.set_axis(last_rows).reindex(range(len(is_kept)))
    for name in spread.select_dtypes("complex"):  # pandas leaves their imaginary parts zero.
        spread[name] = spread[name].fillna(complex(np.nan, np.nan))
    return spread if index is None else spread.set_axis(index)


def key_column(table: pd.DataFrame) -> Any:
    """Name the column of groups, if the table has one. Without ``attrs``, it comes before windows that repeat."""
    if table.attrs.get(BY) in table.columns:
        return table.attrs[BY]
    has_one_before = tuple(table.columns[1:4]) == PLACE_COLUMNS
    is_key = has_one_before and not table["window"].dropna().is_unique and not table.iloc[:, 0].is_unique
    return table.columns[0] if is_key else None


def require_groups_told(table: pd.DataFrame, user: str) -> None:
    """Refuse a table that mixes groups' windows, and does not say whose each is."""
    by = table.attrs.get(BY)
    numbers = table["window"].dropna() if by is not None and by not in table and "window" in table else None
    if numbers is not None and not (numbers.is_unique and numbers.is_monotonic_increasing):
        raise ValueError(f"{user} needs to know each window's {by}: add that column to the table, or pick one group")


def windows_only(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows of an aligned table at which no window ends."""
    if "window" not in table or table["window"].dtype.kind != "f":
        return table
    windows = table[table["window"].notna().to_numpy()]
    return windows.astype({name: np.int64 for name in PLACE_COLUMNS if name in table})


def listed_by_group(table: pd.DataFrame, list_one: Callable[[pd.DataFrame, Hashable], pd.DataFrame]) -> pd.DataFrame:
    """Make a list from each group's windows and its key, or None, and join those with the key first."""
    import pandas as pd

    by = key_column(table)
    if by is None or not len(table):
        return list_one(table, None)
    listings = [(key, list_one(own, key)) for key, own in table.groupby(by, sort=False, observed=True)]
    found = [(key, listing) for key, listing in listings if len(listing)] or listings[:1]
    together = pd.concat([listing for _, listing in found], ignore_index=True)
    together.insert(0, by, pd.Series([key for key, listing in found for _ in listing.index], dtype=table[by].dtype))
    return together


def variables_with(table: pd.DataFrame, figure: str) -> list[str]:
    """List the variables that have a column of this figure."""
    return _variables_with(table, figure, TableDescription.read(table.attrs.get(COLUMNS)))


def _variables_with(table: pd.DataFrame, figure: str, description: TableDescription) -> list[str]:
    prefix = f"{figure}_"
    names = [name for name in table.columns if isinstance(name, str)]
    undescribed = [name for name in names if name not in description.columns]
    found = set(guessed_variables(undescribed, figure))
    for info in map(description.columns.get, names):
        if info and info.figure == figure and len(info.variables) == 1:
            found.add(info.variables[0])
    return [name.removeprefix(prefix) for name in names if name.startswith(prefix) and name[len(prefix) :] in found]


def _warn_of_guesses(table: pd.DataFrame, figure: str, names: list[str], description: TableDescription) -> None:
    """Warn where the columns' names alone may give the wrong variables, or the wrong type of label."""
    undescribed = [name for name in table.columns if isinstance(name, str) and name not in description.columns]
    known = description.variables
    texts = [name for name in names if name not in known and may_be_no_text(name)]
    ambiguous = ambiguous_columns(undescribed, figure)
    doubts = []
    if texts:
        doubts.append(f"the labels {listed(texts)} are text, whatever they were in the source")
    if ambiguous:
        doubts.append(f"it is a guess which variable's figure is in {listed(ambiguous)}")
    if doubts:
        warn_caller(
            f"attrs['{COLUMNS}'] does not describe these columns, so {', and '.join(doubts)}. pandas drops attrs in "
            "join, merge and concat: call by_variable before those, or copy the first table's attrs to the result"
        )


def by_variable(table: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Give one figure of a table as a DataFrame of windows by variables.

    Parameters
    ----------
    table : pandas.DataFrame
        From `rolling_statistics`, or a run's.
    figure : str
        What the columns' names begin with, such as "coskewness" for the columns ``coskewness_NAME``.

    Returns
    -------
    pandas.DataFrame
        With the table's index, and any groups as its last level, which ``unstack`` makes columns. Its
        columns are the variables' labels as the source had them, such as numbers. They
        are text for a run's table. A table that has lost its ``attrs``, as in a ``join``, is read by its columns'
        names, with a warning where that may matter.

    Raises
    ------
    ValueError
        If the table has no such columns.

    Examples
    --------
    >>> x = pd.DataFrame({"a": [0, 0, 0, 4], "b": [1, 2, 3, 4]}, pd.date_range("2024-01-01", periods=4))
    >>> cs.by_variable(cs.rolling_statistics(x, 4, statistics="columns"), "skewness").round(2)
                   a    b
    time
    2024-01-04  1.15  0.0
    """
    if not hasattr(table, "iloc") or table.ndim != 2:
        raise ValueError(f"by_variable takes a table from rolling_statistics, not a {type(table).__name__}")
    prefix = f"{figure}_"
    description = TableDescription.read(table.attrs.get(COLUMNS))
    names = _variables_with(table, str(figure), description)
    _warn_of_guesses(table, str(figure), names, description)
    if not names:
        hint = spelling_hint(str(figure), guessed_figures(list(map(str, table.columns))))
        hint = hint or ": ask for them in statistics="
        raise ValueError(f"the table has no columns {prefix}NAME{hint}")
    figures = table[[prefix + name for name in names]].set_axis(description.own_labels(names), axis=1)
    figures.attrs.pop(COLUMNS, None)
    by = key_column(table)
    if by is not None:
        figures = figures.set_index(table[by], append=True)
    return figures
