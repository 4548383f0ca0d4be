"""A tracker's results in the shape of the caller's own rows: frames for frames, and arrays for arrays."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray

from ...messages import listed
from ...rows.batch import Batch
from ...rows.complex_rows import signal_names
from ...rows.frames import as_frame, is_pandas, is_pandas_series, supported
from ...rows.stored_labels import as_index
from ...stats.jade.places import source_names


def pandas_or_array(data: Any) -> Any:
    """Give another library's frame as pandas', and anything else as it is."""
    if type(data) is np.ndarray or is_pandas(data):
        return data
    frame = as_frame(supported(data))
    return data if frame is None else frame


def _is_one_row(data: Any, batch: Batch) -> bool:
    """Tell a 1-D input that was read as one row of several variables."""
    return len(batch.rows) == 1 < len(data) and np.ndim(data) == 1


def as_sources(values: AnyArray, batch: Batch, data: Any) -> Any:
    """Give the sources of a batch that was made of `data`."""
    if not is_pandas(data):
        return values
    import pandas as pd

    index = [data.name or 0] if _is_one_row(data, batch) else data.index
    return pd.DataFrame(values, index, source_names(values.shape[1]), copy=False)


def like_data(values: AnyArray, batch: Batch, data: Any) -> Any:
    """Give new values of a batch's variables as `data` had the old ones. Any column of times stays as it is."""
    if not is_pandas(data):
        return values.reshape(np.shape(data))
    import pandas as pd

    is_series = is_pandas_series(data)
    if is_series and not _is_one_row(data, batch):
        return pd.Series(values[:, 0], data.index, name=data.name)
    labels = [str(label) for label in (data.index if is_series else data.columns)]
    names = signal_names(batch.names) if batch.is_complex else batch.names
    places = {name: j for j, name in enumerate(names if names and set(names) <= set(labels) else labels)}
    if is_series:
        return pd.Series(values[0, [places[label] for label in labels]], data.index, name=data.name)
    if len(places) == len(labels):
        return pd.DataFrame(values[:, [places[label] for label in labels]], data.index, data.columns, copy=False)
    frame = data.copy()
    for column, label in enumerate(labels):
        if label in places:
            frame.isetitem(column, values[:, places[label]])
    return frame


def labelled(values: AnyArray | None, labels: Any, rows: str, columns: str | None = None) -> Any:
    """Give a copy, which has labels if the variables have. Each axis is of "sources" or of "variables"."""
    if values is None or labels is None:
        return None if values is None else values.copy()
    import pandas as pd

    axes = [
        as_index(labels) if kind == "variables" else source_names(length)
        for kind, length in zip((rows, columns), values.shape, strict=False)
    ]
    return (pd.DataFrame if columns else pd.Series)(values.copy(), *axes)


def chosen_sources(sources: Any, count: int) -> list[int]:
    """Give the positions of some sources, each numbered from 0 or named."""
    names = source_names(count)
    entries = list(sources) if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]
    places = []
    for entry in entries:
        if isinstance(entry, bool | np.bool_):
            raise ValueError("sources are given by position or by name, not by a mask: pass numpy.flatnonzero(mask)")
        if isinstance(entry, Integral) and -count <= int(entry) < count:
            places.append(int(entry) % count)
        elif isinstance(entry, str) and entry in names:
            places.append(names.index(entry))
        else:
            raise ValueError(
                f"there is no source {entry!r}: they are numbered 0 to {count - 1}, and named {listed(names, 6)}"
            )
    return sorted(set(places))
