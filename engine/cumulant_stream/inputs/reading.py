"""A whole input as a DataFrame, by the readers that ``cumulants run`` uses."""

import contextlib
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..option_values import SWITCH, converted, nearest_key
from ..storage import PathLike
from ..tables.own_times import FIRST_SAMPLE, SAMPLE_RATE, SAMPLES, UTC_OFFSETS, offset_changes, sample_times
from ..timeline.dates import known_texts, own_offsets
from ..timeline.parsing import time_index
from ..wording import warn_caller
from .arranging import held_whole
from .cleaning import Cleaner
from .options import INPUT_OPTIONS, InputOptions
from .source import Listener, Source
from .whole_input import Input, transposing_hint

_FLAG = re.compile(r"(?<![\w'-])--(no-)?([a-z]+(?:-[a-z]+)*)(?: ([\w-]+))?")
_ORDINARY_WORDS = ("the", "leaves", "does", "and", "or", "with", "is", "if")
_TOO_LARGE = "read fewer columns, or give the file to `cumulants run`, which reads it in batches"


def _in_keywords(message: str) -> str:
    """Rewrite the flags that a reader's message names as keyword arguments."""

    def keyword(found: re.Match[str]) -> str:
        negated, key, following = found[1], found[2].replace("-", "_"), found[3]
        if key not in INPUT_OPTIONS:
            return found[0]
        kind, rest = INPUT_OPTIONS[key].kind, f" {following}" if following else ""
        if kind is SWITCH:
            return f"{key}={not negated}{rest}"
        if key in ("wide_by", "exclude") and following and following not in _ORDINARY_WORDS:
            return f'{key}="{following}"'
        if following and following.isdigit():
            return f"{key}={following}"
        return f'{key}="{following}"' if following in kind.metavar.split("|") else f"{key}={rest}"

    return _FLAG.sub(keyword, message)


def _input_options(path: PathLike | Sequence[PathLike], keywords: dict[str, Any]) -> InputOptions:
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise ValueError(f"path must be the name of a file, or a list of them, not {path!r:.60}")
    first, *more = (os.path.expanduser(each) for each in paths)
    values = {}
    for key, value in keywords.items():
        if key not in INPUT_OPTIONS:
            raise TypeError(f"read_table() has no keyword '{key}'; did you mean '{nearest_key(key, INPUT_OPTIONS)}'?")
        if isinstance(value, Iterable) and not isinstance(value, str):
            value = [item.item() if isinstance(item, np.generic) else item for item in value]
        if value is not None:
            value = value.item() if isinstance(value, np.generic) else value
            values[key] = converted(INPUT_OPTIONS[key].kind, value, key, typed=True)
    return InputOptions(first, more_inputs=tuple(more), wants_times=True, **values)


def _index(labels: AnyArray | None, source: Source, listener: Listener) -> tuple[Any, dict[str, Any]]:
    """Give the frame's index, and as ``attrs`` what that cannot hold."""
    if labels is None:
        return None, {}
    known, rate = source.selection.time_format, source.sample_rate
    if rate and known.unit == "ns":
        first = round(int(labels[0]) * rate / 1e9)
        if np.array_equal(labels, sample_times(first + np.arange(len(labels)), rate)):
            return None, {SAMPLE_RATE: rate, FIRST_SAMPLE: first, SAMPLES: len(labels)}
    index = time_index(labels, " ".join(source.selection.time_names), known, listener.warn)
    has_offsets = str(getattr(index, "tz", None)) == "UTC" and not known.zone
    changes = offset_changes(index, own_offsets(known_texts(labels))) if has_offsets else {}
    return index, {UTC_OFFSETS: changes} if changes else {}


def _frame(source: Source, listener: Listener, later_notes: list[str]) -> Any:
    import pandas as pd

    source.open()
    cleaner, selection = Cleaner(source, order=1), source.selection
    whole = held_whole(source, cleaner.chunks(), "as a DataFrame", _TOO_LARGE, listener)
    for warning in cleaner.closing_warnings():
        listener.warn(warning)
    if whole is None:
        raise ValueError(f"{source.name} has no rows: {', '.join(cleaner.closing_notes()) or 'it is empty'}")
    index, attrs = _index(whole.labels, source, listener)
    if hint := transposing_hint(source):
        listener.warn(hint)
    frame = pd.DataFrame(np.require(whole.rows, requirements="W"), index, selection.names, copy=False)
    notes = [source.description, *selection.notes, *later_notes, *cleaner.closing_notes()]
    frame.attrs = {"notes": list(map(_in_keywords, notes))} | attrs
    return frame


def read_table(path: PathLike | Sequence[PathLike], **options: Any) -> Any:
    r"""Read a file as ``cumulants run`` reads it.

    Parameters
    ----------
    path : path-like, or a list of them
        Any format in ``docs/inputs.md``. ``file:PART`` names a dataset, sheet or member. A list is read in turn.
    **options
        The command's input options, with lists for comma-separated values:

        columns, exclude, time_column : list
            Names, or numbers that count from 1.
        missing : {"error", "drop"}
        missing_values : list
        transform : {"none", "diff", "log-returns"}
        gaps : {"span", "break"}
            Whether a change is taken across dropped rows.
        row_order : {"time", "file"}
            Whether a file with its newest row first is read in reverse.
        date_order : {"dmy", "mdy", "ymd"}
        time_unit : {"ns", "us", "ms", "s", "min", "h", "D", "excel"}
            What times that are numbers count; "excel" for a spreadsheet's serial dates.
        wide_by : str
            The column that tells the series of a long table apart.
        transpose : bool
        separator, decimal, header, skip_lines, encoding, suffix
            Override what is detected in a text table.

    Returns
    -------
    pandas.DataFrame
        A float64 column for each variable, indexed by time if the file has a time column. The index holds
        dates where every label parses as one. ``attrs["notes"]`` says how the file was read and what was left out.
        A recording's rows are numbered, and ``attrs["sample_rate"]`` gives them times for windows that are durations.

    Raises
    ------
    ValueError
        If the file cannot be read, is ambiguous, has a bad row or does not fit in memory. The message names the
        line and the remedy.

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
    settings, notes = _input_options(path, options), list[str]()
    listener = Listener(lambda text: warn_caller(_in_keywords(text)), note=notes.append)
    try:
        with contextlib.closing(Input(settings, listener)) as source:
            return _frame(source, listener, notes)
    except MemoryError as error:
        raise ValueError(f"{settings.input} does not fit in memory ({error}): {_TOO_LARGE}") from None
    except ValueError as error:
        raise ValueError(_in_keywords(str(error))) from None
