"""Which coordinate labels a dimension of an xarray object, whether or not xarray has made it an index."""

import re
from typing import Any

from ..messages import listed, warn_caller
from .clocks import is_time_name
from .long_frames import only_counts
from .widening import is_series_name

_LABEL_NAME = re.compile(r"(?i)(.*_)?(id|label|name|channel|asset|variable)s?")


def _rank(dim: Any, name: Any, labels: Any, is_of_rows: bool) -> int:
    """Say how surely a coordinate labels a dimension; 0 if it only counts its entries, or describes them."""
    is_own = name == dim
    if is_own and only_counts(labels.rename(None)):
        return 0
    are_dates = labels.dtype.kind in "Mm" or hasattr(labels, "to_timestamp")
    is_named_as_time = is_time_name(str(name))
    signs_from_the_weakest = [
        labels.is_unique and (are_dates or labels.dtype.kind in "OU"),
        labels.is_unique and _LABEL_NAME.fullmatch(str(name)),
        labels.is_unique and is_series_name(str(name)),
        is_own,
        is_of_rows and are_dates,  # As in a frame, dates go before the rows' numbers.
        is_of_rows and is_named_as_time,
        is_own and (is_named_as_time or labels.dtype.kind not in "iu"),
    ]
    return max((rank for rank, holds in enumerate(signs_from_the_weakest, 1) if holds), default=0)


def _likeliest(data: Any, dim: Any, is_of_rows: bool) -> dict[Any, Any]:
    """Give the labels of the coordinates that are the likeliest to label a dimension, by their names."""
    along = {name: each.variable.to_index() for name, each in data.coords.items() if each.dims == (dim,)}
    ranks = {name: _rank(dim, name, labels, is_of_rows) for name, labels in along.items()}
    return {name: along[name] for name, rank in ranks.items() if rank == max(1, *ranks.values())}


def has_rising_dates(data: Any, dim: Any) -> bool:
    """Tell a dimension whose labels are dates in order."""
    likeliest = _likeliest(data, dim, is_of_rows=True).values()
    return any(each.dtype.kind in "Mm" and each.is_monotonic_increasing and each.nunique() > 1 for each in likeliest)


def with_indexes(data: Any, rows: Any = None) -> Any:
    """Index each dimension by the coordinate that labels it. `rows` is the dimension of the times, if there is one."""
    for dim in data.dims:
        index = data.indexes.get(dim)
        if index is not None and index.nlevels > 1:
            continue
        found = _likeliest(data, dim, dim == rows)
        if not found or (index is not None and dim in found):
            continue
        name, labels = next(iter(found.items()))
        if len(found) > 1:
            warn_caller(
                f"the coordinates {listed(list(map(str, found)))} may each label the dimension '{dim}', and '{name}' "
                f"is taken. To choose, pass the array's swap_dims({{{dim!r}: {name!r}}})"
            )
        data = data.drop_vars(dim, errors="ignore").assign_coords({dim: labels.rename(dim)})
    return data
