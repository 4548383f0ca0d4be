"""A whole input as a DataFrame, by the readers that ``cumulants run`` uses."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ..hints import PathLike
from ..messages import warn_caller
from ..options.declaring import takes
from ..options.specs import InputSpec, ReadingSpec
from ..rows.complex_rows import joined_parts, signal_names
from ..rows.times.dates import known_texts, own_offsets
from ..rows.times.own_times import (
    BLANK_START,
    FIRST_SAMPLE,
    SAMPLE_RATE,
    SAMPLES,
    UTC_OFFSETS,
    offset_changes,
    sample_times,
)
from ..rows.times.parsing import time_index
from .group_cleaning import cleaner_for
from .input import Input, transposing_hint
from .reader import SAMPLE_ROWS, Listener, Source
from .schema.arranging import read_whole

if TYPE_CHECKING:
    import pandas as pd

_TOO_LARGE = "read fewer columns, or give the file to `cumulants run`, which reads it in batches"


def _input_spec(path: PathLike | Sequence[PathLike], spec: ReadingSpec) -> InputSpec:
    paths: list[Any] = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise ValueError(f"path must be the name of a file, or a list of them, not {path!r:.60}")
    first, *more = map(os.path.expanduser, paths)
    options = {name: getattr(spec, name) for name in spec.options()}
    return InputSpec(first, more_inputs=tuple(more), wants_times=True, **options)


def _index(labels: AnyArray | None, source: Source, listener: Listener) -> tuple[pd.Index | None, dict[str, Any]]:
    """Give the frame's index, and the ``attrs`` for what an index cannot hold: a sample rate, or UTC offsets."""
    if labels is None:
        return None, {}
    time_format = source.selection.time_format
    rate = source.sample_rate
    if rate and time_format.unit == "ns":
        first = round(int(labels[0]) * rate / 1e9)
        consecutive_times = sample_times(first + np.arange(len(labels)), rate)
        if np.array_equal(labels, consecutive_times):
            return None, {SAMPLE_RATE: rate, FIRST_SAMPLE: first, SAMPLES: len(labels)}
    index = time_index(labels, " ".join(source.selection.time_names), time_format, listener.warn)
    has_offsets = str(getattr(index, "tz", None)) == "UTC" and not time_format.zone
    if not has_offsets:
        return index, {}
    changes = offset_changes(index, own_offsets(known_texts(labels)))
    if not any(changes.values()):
        return index, {}
    listener.note(f"the times are given in UTC; steps by time need attrs['{UTC_OFFSETS}'] to follow the local clock")
    return index, {UTC_OFFSETS: changes}


def _blank_start(label: str | None, labels: AnyArray | None, index: pd.Index | None, source: Source) -> dict[str, Any]:
    """Give the ``attrs`` by which steps count from a blank first row that was left out, as those of a run do."""
    if label is None or labels is None or index is None:
        return {}
    together = np.array([label, *map(str, labels[:SAMPLE_ROWS])], object)  # One label alone may be ambiguous.
    time = time_index(together, "", source.selection.time_format)[0]
    return {BLANK_START: {"time": str(time), "before": str(index[0])}}


def _frame(source: Input, listener: Listener, later_notes: list[str]) -> pd.DataFrame:
    """Read the whole source. The listener adds to `later_notes` meanwhile."""
    import pandas as pd

    source.open()
    cleaner = cleaner_for(source, order=1, keeps_blank_start=True)
    selection = source.selection
    whole = read_whole(source, cleaner.batches(), "as a DataFrame", _TOO_LARGE, listener)
    for warning in cleaner.closing_warnings():
        listener.warn(warning)
    if whole is None:
        raise ValueError(f"{source.name} has no rows: {', '.join(cleaner.closing_notes()) or 'it is empty'}")
    index, attrs = _index(whole.labels, source, listener)
    attrs |= _blank_start(cleaner.blank_start, whole.labels, index, source)
    if hint := transposing_hint(source):
        listener.warn(hint)
    rows = joined_parts(whole.rows) if source.is_complex else np.require(whole.rows, requirements="W")
    names = signal_names(tuple(selection.names)) if source.is_complex else selection.names
    frame = pd.DataFrame(rows, index, list(names or ()), copy=False)
    if source.by:
        frame.insert(0, source.by, whole.keys)
    notes = [source.description, *selection.notes, *later_notes, *cleaner.closing_notes()]
    frame.attrs = {"notes": list(map(str, notes))} | attrs
    return frame


@takes(ReadingSpec)
def read_table(path: PathLike | Sequence[PathLike], spec: ReadingSpec) -> pd.DataFrame:
    r"""Read a file as ``cumulants run`` reads it.

    Parameters
    ----------
    path : path-like, or a list of them
        Any type in ``docs/reference/file-types.md``. ``file:PART`` names a dataset, sheet or member. A list is read
        in turn.
    {options}

    Returns
    -------
    pandas.DataFrame
        A float64 or complex128 column for each variable, indexed by time if the file has a time column. The index holds
        dates where every label parses as one. ``attrs["notes"]`` says how the file was read and what was left out.
        With `by`, that column comes first, as text.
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
    inputs = _input_spec(path, spec)
    notes: list[str] = []
    listener = Listener(warn_caller, note=notes.append)
    try:
        with contextlib.closing(Input(inputs, listener)) as source:
            return _frame(source, listener, notes)
    except MemoryError as error:
        raise ValueError(f"{inputs.input} does not fit in memory ({error}): {_TOO_LARGE}") from None
