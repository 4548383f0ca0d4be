"""Which of a frame's columns and index levels tell the time, and which tell series apart, by the rules for files."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints

from ..messages import counted, listed, option, spelling_hint, warn_caller
from .batch import Batch
from .clocks import ORDERED, is_clock_name, is_time_name, trend_of
from .complex_rows import undefined_for_complex
from .group_keys import series_advice
from .times.dates import COMPACT, known_texts, own_offsets
from .times.own_times import UTC_OFFSETS, offset_changes
from .times.parsing import readings_of, time_index
from .times.times import TIMES_OF_DAY, TimeFormat
from .widening import (
    doubt_about_code,
    is_series_name,
    numbering_column,
    series_candidates,
    series_title,
    similar_names,
    wide_rows,
    wide_variables,
)

# So many rows decide what a column holds.
_SAMPLE = 300
# A frame of so many values is soon made into an array, even if it holds text.
_QUICKLY_CONVERTED = 5000
_PART_OF_A_DAY = re.compile(r"(?i)hours?|hr|min(ute)?s?|sec(ond)?s?|time|bar|period|slot|tick|sample|seq(uence)?")
_AS_THEY_ARE = "If the rows are one series, drop that column or level"


class Arranged(NamedTuple):
    """A caller's table with only variables in its columns.

    Attributes
    ----------
    times
        The caller's ``times=``, unless they have become its index.
    notes
        What was done to turn it wide; none unless it was long.
    labels
        For a table that was long, its variables' own labels. Its columns have them as text.
    keys, left_out
        With ``by``, each row's group, and a note on each column that holds no numbers.
    """

    data: Any
    times: Any = None
    notes: tuple[str, ...] = ()
    labels: Any = None
    keys: Any = None
    left_out: tuple[str, ...] = ()


class _Key(NamedTuple):
    """An index level or a column, which may arrange the rows. `column` is its position, if it is a column.

    `texts` are its values before they were parsed.
    """

    name: str
    values: Any
    column: int | None = None
    texts: Any = None

    @property
    def holds_numbers(self) -> bool:
        dtype = getattr(self.values, "categories", self.values).dtype
        return holds_numbers(dtype)


def holds_numbers(dtype: Any) -> bool:
    """Tell the dtypes that can be variables."""
    return getattr(dtype, "kind", "O") in "fiubc"


def uniform_values(data: Any) -> AnyArray | None:
    """Give a view of a Series or a small frame that is one NumPy array. Asking for its dtypes takes far longer."""
    if data.ndim == 1:
        return data.to_numpy()[:, None] if isinstance(data.dtype, np.dtype) else None
    columns = len(data.columns)
    if columns < 2 or columns * len(data.index) > _QUICKLY_CONVERTED:
        return None
    values: AnyArray = data.values
    return values if np.may_share_memory(values, data.values) else None


def dtypes_of(data: Any) -> set[Any]:
    """Give the dtypes in a frame or a Series."""
    values = uniform_values(data)
    if values is not None:
        return {values.dtype}
    return {data.dtype} if data.ndim == 1 else set(data.dtypes)


def has_complex_columns(frame: Any) -> bool:
    """Tell a frame whose rows are complex."""
    return any(getattr(dtype, "kind", "O") == "c" for dtype in dtypes_of(frame))


def has_default_index(frame: Any) -> bool:
    """Tell an index that only counts the rows."""
    return type(frame.index).__name__ == "RangeIndex" and frame.index.name is None


def only_counts(labels: Any) -> bool:
    """Tell the index that pandas gives where there is none: 0, 1, 2 and so on, without a name."""
    return labels.name is None and labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def _keys(frame: Any, named: list[Any]) -> list[_Key]:
    """List the index levels, the columns that hold no numbers, and those that the caller has named."""
    import pandas as pd

    keys = []
    for level, name in enumerate([] if has_default_index(frame) else frame.index.names):
        keys.append(_Key(f"level_{level}" if name is None else str(name), frame.index.get_level_values(level)))
    for j, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        if not holds_numbers(dtype) or str(name) in named:
            keys.append(_Key(str(name), pd.Index(frame.iloc[:, j]), j))
    return keys


def _named(keys: list[_Key], keyword: str, name: str, frame: Any) -> _Key:
    for key in reversed(keys):  # A column goes before a level of the same name.
        if key.name == name:
            return key
    names = list(dict.fromkeys([*(key.name for key in keys), *map(str, frame.columns)]))
    hint = spelling_hint(name, names) or f"; there are {listed(names)}"
    raise ValueError(option(keyword) + f": there is no column or index level '{name}'{hint}")


def are_compact_dates(values: AnyArray) -> bool:
    """Tell numbers such as 20240131."""
    return all(value > 1e7 and value % 1 == 0 and COMPACT.fullmatch(f"{value:.0f}") for value in values.tolist())


def as_times(values: Any) -> Any:
    """Give an index's dates, timedeltas or periods, parsed if they are text; None if it holds none."""
    if values.dtype.kind in "Mm" or hasattr(values, "to_timestamp"):
        return values
    if holds_numbers(getattr(values, "categories", values).dtype):
        return None
    if not readings_of(values[:_SAMPLE].dropna().astype(str).to_numpy(object), TimeFormat()):
        return None
    codes, distinct = values.factorize()
    parsed = time_index(distinct.astype(str).to_numpy(object), values.name, TimeFormat())
    return parsed.take(codes, fill_value=np.nan) if parsed.dtype.kind in "Mm" else None


def _parsed(key: _Key) -> _Key | None:
    times = as_times(key.values)
    if times is None:
        return None
    return key._replace(values=times, texts=None if times is key.values else key.values)


def _with_offsets(frame: Any, time: _Key) -> Any:
    """Have a frame remember the offsets from UTC that its times were written with, as one from `read_table` does."""
    if time.texts is not None and getattr(time.values, "tz", None) is not None:
        codes, texts = time.texts.factorize()
        offsets = own_offsets(known_texts(texts))[codes]
        frame.attrs = frame.attrs | {UTC_OFFSETS: offset_changes(time.values, offsets)}
    return frame


def _given_times(frame: Any, times: Any) -> _Key | None:
    import pandas as pd

    if np.shape(times) != (len(frame),):
        return None
    key = _Key("time", pd.Index(times))
    return _parsed(key) or key


def _time_key(keys: list[_Key], frame: Any, times: Any) -> _Key | None:
    """Find the key that tells the time, with its values parsed where they can be."""
    if isinstance(times, str):
        key = _named(keys, "times", times, frame)
        return _parsed(key) or key
    for key in keys:
        parsed = _parsed(key)
        if parsed is not None:
            return parsed
    for key in keys:
        if key.holds_numbers and (is_time_name(key.name) or are_compact_dates(np.asarray(key.values[:_SAMPLE]))):
            return key
    return _given_times(frame, times)


def _are_times_of_day(key: _Key) -> bool:
    readings = {} if key.holds_numbers else readings_of(key.values[:_SAMPLE].astype(str).to_numpy(object), TimeFormat())
    return any(times.format.kind == TIMES_OF_DAY for times in readings.values())


def _with_time_of_day(time: _Key, keys: list[_Key]) -> tuple[_Key, list[_Key]]:
    """Join dates with a column of times of day, if there is one. Give the time, and the keys that it is made of."""
    import pandas as pd

    clocks = [key for key in keys if key.column is not None and key.name != time.name and _are_times_of_day(key)]
    if len(clocks) != 1 or time.values.dtype.kind != "M":
        return time, [time]
    (since_midnight,) = readings_of(clocks[0].values.astype(str).to_numpy(object), TimeFormat()).values()
    local = time.values.tz_localize(None).normalize() + pd.to_timedelta(since_midnight.values)
    return time._replace(values=local.tz_localize(time.values.tz)), [time, clocks[0]]


def _is_part_of_time(key: _Key) -> bool:
    """Tell a level that divides the days, as an hour or a bar's number does."""
    return bool(_PART_OF_A_DAY.fullmatch(key.name)) or key.values.dtype.kind in "Mm" or _are_times_of_day(key)


def _codes(key: _Key) -> Ints:
    codes, _ = key.values.factorize(use_na_sentinel=False)
    return np.asarray(codes)


def _real_numbers(frame: Any) -> Floats:
    are_real = [holds_numbers(dtype) and dtype.kind != "c" for dtype in frame.dtypes]
    return np.asarray(frame.loc[:, are_real].to_numpy(np.float64, na_value=np.nan))


def _widening_advice(names: list[str]) -> str:
    quoted = " or ".join(map(repr, names))
    advice = series_advice(names[0])
    return f"{quoted} may tell several series apart, which would be pooled: pass " + advice + f". {_AS_THEY_ARE}"


def _series_key(frame: Any, time: _Key | None, others: list[_Key]) -> _Key | None:
    """Find the key that tells series apart. Refuse or warn where one may, and it is not sure."""
    is_dated = time is not None
    if time is None:  # Whole numbers may count the days.
        time = next((key for key in others if key.holds_numbers), None)
        others = [key for key in others if not key.holds_numbers]
    others = [key for key in others if not _is_part_of_time(key)]
    if time is None or not others:
        return None
    certain, doubtful = series_candidates(_codes(time), list(map(_codes, others)), lambda: _real_numbers(frame))
    found = [others[j] for j in certain or doubtful]
    if is_dated and len(certain) == 1 and not found[0].holds_numbers:
        return found[0]
    if found and (is_dated or is_series_name(found[0].name)):
        raise ValueError("times repeat, and " + _widening_advice([key.name for key in found]))
    named = [key for key in others if is_series_name(key.name) and key.values.nunique() > 1]
    suspects = [key.name for key in found + named if key.column is None]  # A column of text is refused later.
    if suspects:
        warn_caller(_widening_advice(suspects[:1]))
    return None


def _without(frame: Any, *keys: _Key) -> Any:
    gone = {key.column for key in keys} - {None}
    return frame.iloc[:, [j for j in range(frame.shape[1]) if j not in gone]] if gone else frame


def _spells_numbers(column: Any) -> bool:
    import pandas as pd

    sample = column.dropna().iloc[:_SAMPLE]
    return column.dtype.kind in "OU" and bool(pd.to_numeric(sample.astype(str), errors="coerce").notna().any())


def require_numbers(frame: Any) -> None:
    """Refuse a frame with a column that cannot be a variable."""
    for j, dtype in enumerate(frame.dtypes):
        if holds_numbers(dtype) or not len(frame):
            continue
        name = str(frame.columns[j])
        cause = f"column '{name}' holds {dtype} values, not numbers: "
        if _spells_numbers(frame.iloc[:, j]):
            raise ValueError(cause + "convert it, as with astype(float), or drop it")
        advice = ". If it tells series apart, pass " + series_advice(name) if dtype.kind in "OU" else ""
        raise ValueError(cause + "drop it or make it the index" + advice)


def _own_labels(variables: list[str], titles: list[str], series: Any) -> Any:
    """Give the variables that are one series each their label as it came, such as a security's number."""
    import pandas as pd

    if hasattr(series, "categories"):
        series = series.astype(series.categories.dtype)
    positions = pd.Index(titles).get_indexer(variables)
    if (positions >= 0).all():
        return series[positions]
    labels = [series[j] if j >= 0 else name for j, name in zip(positions, variables, strict=True)]
    return pd.Index(labels, tupleize_cols=False)


def _numeric_columns(values: Any) -> tuple[Any, list[str]]:
    """Leave out a long table's columns of text, and say so."""
    are_kept = [holds_numbers(column.dtype) or _spells_numbers(column) for _, column in values.items()]
    texts = [f"left out: {name} (no numbers)" for name, is_kept in zip(values, are_kept, strict=True) if not is_kept]
    return (values.loc[:, are_kept] if texts else values), texts


def _widened(values: Any, time: _Key, series: _Key, keeps_empty: bool) -> Arranged:
    """Give a column for each series, in the order of their names, as ``unstack`` does."""
    import pandas as pd

    values, texts = _numeric_columns(values)
    require_numbers(values)
    if has_complex_columns(values):
        raise undefined_for_complex("turning a long table wide", "unstack it first")
    times, labels = time.values.factorize(sort=time.values.dtype.kind != "O" or hasattr(time.values, "to_timestamp"))
    numbers, names = series.values.factorize(sort=True)
    for key, codes in ((time, times), (series, numbers)):
        if (codes < 0).any():
            raise ValueError(f"row {codes.argmin()} has no '{key.name}', so it has no place in the wide table")

    def describe(row: int) -> str:
        return f"row {row}: '{series.values[row]}' at {time.values[row]}"

    wide = wide_rows(values.to_numpy(np.float64, na_value=np.nan), times, numbers, "the frame", describe, warn_caller)
    titles = list(map(series_title, names))
    for text in similar_names(titles):
        warn_caller(text)
    variables = wide_variables(wide, list(map(str, values.columns)), titles)
    for name in variables.possible_codes:
        warn_caller(doubt_about_code(name) + ": drop it if it is one, and otherwise unstack the frame")
    if not keeps_empty:
        variables = variables.without_empty()
    summary = f"a long table, turned wide by '{series.name}' into {counted(len(variables.names), 'column')}"
    frame = pd.DataFrame(variables.rows, labels.rename(time.name), variables.names, copy=False)
    own_labels = _own_labels(variables.names, titles, names.rename(series.values.name))
    return Arranged(_with_offsets(frame, time), None, (summary, *texts, *variables.notes), own_labels)


def _counting_key(frame: Any, keys: list[_Key], series: _Key) -> _Key:
    """Find what stands for the time in a long frame that has no dates: its one other index level."""
    levels = [key for key in keys if key.column is None and key is not series]
    if len(levels) != 1 or levels[0].values.is_unique:
        advice = option("times") + " with the name of the column that says which rows belong together"
        raise ValueError(f"the frame has no dates to turn it wide by '{series.name}': pass " + advice)
    return levels[0]


def grouped_frame(data: Any, times: Any, by: str) -> Arranged:
    """Take each row's group out of a pandas frame or Series, and index the rest by its times."""
    frame = data.to_frame() if data.ndim == 1 else data
    keys = _keys(frame, [by, times] if isinstance(times, str) else [by])
    group = _named(keys, "by", by, frame)
    others = [key for key in keys if key.name != by]
    time = _time_key(others, frame, times if isinstance(times, str) else None)
    time_keys: list[_Key] = []
    if time is not None:
        time, time_keys = _with_time_of_day(time, others)
    values, texts = _numeric_columns(_without(frame, group, *time_keys))
    if time is not None:
        values = _with_offsets(values.set_axis(time.values.rename(time.name)), time)
    elif group.column is None:
        level = next(level for level, key in enumerate(keys) if key is group)
        values = values.droplevel(level) if frame.index.nlevels > 1 else values.reset_index(drop=True)
    cells = group.values.to_numpy() if isinstance(group.values.dtype, np.dtype) else group.values.array
    return Arranged(values, None if isinstance(times, str) else times, keys=cells, left_out=tuple(texts))


def arranged_frame(data: Any, times: Any, wide_by: str | None, is_whole: bool, keeps_empty: bool = False) -> Arranged:
    """Index a pandas frame or Series by its times, and turn it wide if it is long, which needs the whole stream.

    `keeps_empty` says whether a series with no value then makes a variable.
    """
    named = [name for name in (times, wide_by) if isinstance(name, str)]
    is_plain = not named and data.index.nlevels == 1 and all(map(holds_numbers, dtypes_of(data)))
    if is_plain or len(data) == 0:
        return Arranged(data, times)
    frame = data.to_frame() if data.ndim == 1 else data
    keys = _keys(frame, named)
    series = None if wide_by is None else _named(keys, "wide_by", wide_by, frame)
    time = _time_key([key for key in keys if key is not series], frame, times)
    time_keys: list[_Key] = []
    if time is not None:
        time, time_keys = _with_time_of_day(time, keys)
    if series is None:
        series = _series_key(frame, time, [key for key in keys if key.name not in {each.name for each in time_keys}])
    if series is not None:
        if not is_whole:
            raise ValueError(
                f"the rows are a long table, with a series for each '{series.name}', and batches cannot be turned wide "
                "one by one: pass one frame, a lazy one with " + option("wide_by", series.name) + ", or wide batches. "
                "For a stream of each, pass " + option("by", series.name)
            )
        given = _given_times(frame, times)
        if time is not None and given is not None:
            time = time._replace(values=given.values, texts=given.texts)
        values = _without(frame, series, *time_keys)
        return _widened(values, time or _counting_key(frame, keys, series), series, keeps_empty)
    if time is None or (all(key.column is None for key in time_keys) and not isinstance(times, str)):
        return Arranged(data, times)
    labelled = _without(data, *time_keys).set_axis(time.values.rename(time.name))
    return Arranged(_with_offsets(labelled, time), None if isinstance(times, str) else times)


@lru_cache(maxsize=16)
def _named_like_times(names: tuple[str, ...]) -> list[int]:
    return [j for j, name in enumerate(names) if is_time_name(name) or is_clock_name(name)]


def _tells_time(values: AnyArray) -> bool:
    values = values[np.isfinite(values)].astype(np.float64)
    if len(values) and are_compact_dates(values):
        return True
    trend, step = trend_of(values)
    return step > 0 and (trend != ORDERED or bool((np.diff(values) >= 0).all()))


def question_first_rows(batch: Batch) -> None:
    """Warn of a variable that tells the time, and refuse one of whole numbers that tells series apart."""
    if batch.names is None:
        return
    for j in _named_like_times(batch.names):
        name = batch.names[j]
        if _tells_time(batch.rows[:_SAMPLE, j]):
            warn_caller(
                f"column '{name}' seems to tell the time, but is taken as a variable: pass "
                + option("times", name)
                + ", or make it the index. If it is a variable, give it another name"
            )
    labels = batch.labels
    if labels is None or batch.keys is not None or labels.nlevels > 1 or labels.is_unique:
        return
    are_times = labels.dtype.kind in "Mm" or hasattr(labels, "to_timestamp") or is_time_name(str(labels.name))
    if not are_times and not (labels.dtype.kind in "iu" and are_compact_dates(labels[:_SAMPLE])):
        return
    found = numbering_column(batch._replace(labels=labels.factorize()[0]))
    if found is not None:
        raise ValueError("times repeat, and " + _widening_advice([batch.names[found]]))
