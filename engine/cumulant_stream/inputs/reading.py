"""A whole input as a DataFrame, by the readers that ``cumulants run`` uses."""

import contextlib
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..option_values import SWITCH, converted, nearest_key
from ..storage import PathLike
from ..tables.times import time_index
from ..wording import warn_caller
from .cleaning import Cleaner
from .opening import source_for
from .options import INPUT_OPTIONS, InputOptions
from .source import SAMPLE_ROWS, Listener, Source, joined

_FLAG = re.compile(r"(?<![\w'-])--(no-)?([a-z]+(?:-[a-z]+)*)(?: ([\w-]+))?")


def _in_keywords(message: str) -> str:
    """Rewrite the flags that a reader's message names as keyword arguments."""

    def keyword(found: re.Match[str]) -> str:
        negated, key, following = found[1], found[2].replace("-", "_"), found[3]
        if key not in INPUT_OPTIONS:
            return found[0]
        kind, rest = INPUT_OPTIONS[key].kind, f" {following}" if following else ""
        if kind is SWITCH:
            return f"{key}={not negated}{rest}"
        if following and following.isdigit():
            return f"{key}={following}"
        return f'{key}="{following}"' if following in kind.metavar.split("|") else f"{key}={rest}"

    return _FLAG.sub(keyword, message)


def _input_options(path: PathLike, keywords: dict[str, Any]) -> InputOptions:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, not a {type(path).__name__}")
    values = {}
    for key, value in keywords.items():
        if key not in INPUT_OPTIONS:
            raise TypeError(f"read_table() has no keyword '{key}'; did you mean '{nearest_key(key, INPUT_OPTIONS)}'?")
        if isinstance(value, Iterable) and not isinstance(value, str):
            value = [item.item() if isinstance(item, np.generic) else item for item in value]
        if value is not None:
            value = value.item() if isinstance(value, np.generic) else value
            values[key] = converted(INPUT_OPTIONS[key].kind, value, key, typed=True)
    return InputOptions(os.path.expanduser(path), **values)


def _frame(source: Source) -> Any:
    import pandas as pd

    source.open()
    cleaner, selection = Cleaner(source, order=1), source.selection
    chunks = list(cleaner.chunks())
    if not chunks:
        raise ValueError(f"{source.name} has no rows: {', '.join(cleaner.closing_notes()) or 'it is empty'}")
    rows, labels, _ = joined(chunks)
    index = None if labels is None else time_index(labels, " ".join(selection.time_names))
    frame = pd.DataFrame(rows, index, selection.names)
    frame.attrs["notes"] = list(map(_in_keywords, [source.description, *selection.notes, *cleaner.closing_notes()]))
    return frame


def read_table(path: PathLike, **options: Any) -> Any:
    r"""Read a file as ``cumulants run`` reads it.

    Parameters
    ----------
    path : path-like
        A text table, .npy, Parquet or HDF5 (``file.h5:/path``) file.
    **options
        The command's input options, with lists for comma-separated values:

        columns, exclude, time_column : list
            Names, or numbers that count from 1.
        missing : {"error", "drop"}
        missing_values : list
        transform : {"none", "diff", "log-returns"}
        separator, decimal, header, skip_lines, encoding
            Override what is detected in a text table.

    Returns
    -------
    pandas.DataFrame
        A float64 column for each variable, indexed by time if the file has a time column. The index holds
        dates where every label parses as one. ``attrs["notes"]`` says how the file was read and what was left out.

    Raises
    ------
    ValueError
        If the file cannot be read, is ambiguous or has a bad row. The message names the line and the remedy.

    See Also
    --------
    rolling_statistics

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("prices.csv").write_text("Date;Gold\n30.01.2024;10,5\n31.01.2024;12,0\n")
    >>> cs.read_table("prices.csv", transform="diff")
                Gold
    Date
    2024-01-31   1.5
    """
    settings, listener = _input_options(path, options), Listener(lambda text: warn_caller(_in_keywords(text)))
    try:
        with contextlib.closing(source_for(settings, listener, SAMPLE_ROWS, {})) as source:
            return _frame(source)
    except ValueError as error:
        raise ValueError(_in_keywords(str(error))) from None
