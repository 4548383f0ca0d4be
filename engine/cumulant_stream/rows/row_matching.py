"""Giving each row its value of a side input: by label wherever both have labels, and otherwise by position."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cumulant_workers.arrays import Ints

from ..messages import warn_caller
from .batch import Batch
from .frames import arranged, is_pandas, supported
from .long_frames import Arranged, only_counts
from .side_inputs import SideInput, comparable, matched_positions, shown_label, side_input

_BY_POSITION = "position"
_BY_ROW_LABELS = "the rows' labels"
_BY_OWN_INDEX = "the source's own index"


def _are_times(labels: Any) -> bool:
    return labels.dtype.kind in "Mm" or hasattr(labels, "to_timestamp")


def _are_alike(labels: Any, others: Any) -> bool:
    """Tell labels of one kind, such as dates, which could match."""
    are_numbers = [each.dtype.kind in "iuf" for each in (labels, others)]
    return _are_times(labels) == _are_times(others) and are_numbers[0] == are_numbers[1]


def index_of(source: Any) -> Any:
    """Give a pandas source's own index, even one that only counts its rows; None for any other source."""
    return source.index if is_pandas(source) else None


class RowMatch:
    """Finds a stream's rows in a side input, a batch at a time.

    Parameters
    ----------
    own_index
        From `index_of`. It need not be what labels the rows, which a column or ``times=`` may do.
    rows
        How many there are, if that is known.
    may_ignore_labels
        Whether labels of a kind that a pandas source lacks get a warning and go by position, or are refused.

    Attributes
    ----------
    asked, matched
        The rows so far, and those that were found.
    """

    def __init__(
        self, side: SideInput, own_index: Any = None, rows: int | None = None, may_ignore_labels: bool = True
    ) -> None:
        self._side = side
        self._labels: Any = None if side.labels is None else comparable(side.labels)
        self._own_index = own_index
        self._rows = rows
        self._may_ignore_labels = may_ignore_labels
        self._method = ""
        self._is_used = np.zeros(len(side.values), bool)
        self._ends: list[Any] = []  # The rows' earliest and latest time.
        self._first_key: Any = None
        self.asked = 0
        self.matched = 0

    @property
    def has_labels(self) -> bool:
        """Whether the input's labels do more than count its values."""
        return self._labels is not None and not only_counts(self._labels)

    def _found(self, wanted: Any) -> Ints:
        """Find the next rows by their labels. Repeated ones will do, if the input has the very same in their place."""
        if self._labels[self.asked : self.asked + len(wanted)].equals(wanted):
            return np.arange(self.asked, self.asked + len(wanted))
        return matched_positions(self._side.name, self._labels, wanted)

    def _chosen_method(self, row_labels: Any, count: int) -> str:
        """Decide by the first rows what the input's labels are to be compared with."""
        labels = self._labels
        own = self._own_index
        if labels is None or (own is not None and self._side.labels.equals(own)):
            return _BY_POSITION
        keys = {_BY_ROW_LABELS: row_labels, _BY_OWN_INDEX: None if own is None else comparable(own[:count])}
        alike = [method for method, key in keys.items() if key is not None and _are_alike(labels, key)]
        if alike:
            return max(alike, key=lambda method: np.count_nonzero(self._found(keys[method]) >= 0))
        if self._side.may_go_by_position:
            return _BY_POSITION
        if row_labels is not None and not (own is None and only_counts(labels)):
            return _BY_ROW_LABELS  # Nothing will be found, which `require_match` then says.
        if own is not None and not self._may_ignore_labels:
            return _BY_OWN_INDEX
        has_an_order = _are_times(labels) or labels.dtype.kind in "iuf"
        if own is not None or (has_an_order and not labels.is_monotonic_increasing):
            self._require_a_value_for_each(count)
            warn_of_position(self._side.name)
        return _BY_POSITION

    def _require_a_value_for_each(self, stop: int) -> None:
        count = len(self._is_used)
        if stop > count or self._rows not in (None, count):
            rows = "more" if self._rows is None else f"{self._rows:,}"
            cause = f" has {count:,} values for {rows} rows, and no index in common with them to be matched by"
            raise ValueError(self._side.name + cause)

    def positions(self, row_labels: Any, count: int) -> Ints:
        """Find so many more rows, which may have labels, with -1 for one that the input lacks."""
        stop = self.asked + count
        keys = None if row_labels is None or self._labels is None else comparable(row_labels)
        self._method = self._method or self._chosen_method(keys, count)
        if self._method == _BY_OWN_INDEX:
            keys = comparable(self._own_index[self.asked : stop])
        if self._method == _BY_POSITION or keys is None:
            self._require_a_value_for_each(stop)
            positions = np.arange(self.asked, stop)
        else:
            positions = self._found(keys)
            if self._first_key is None and count:
                self._first_key = keys[0]
            if _are_times(keys) and not keys.isna().all():
                ends = [*self._ends, keys.min(), keys.max()]
                self._ends = [min(ends), max(ends)]
        found = positions[positions >= 0]
        self._is_used[found] = True
        self.asked = stop
        self.matched += len(found)
        return positions

    def require_match(self) -> None:
        """Refuse labels that have had nothing in common with the rows."""
        if self.asked and not self.matched:
            raise ValueError(
                f"{self._side.name} shares no label with the rows. Its own are such as "
                f"{shown_label(self._side.labels[0])}, and theirs such as {shown_label(self._first_key)}: give both "
                "the same labels, with times to the same hour and in the same zone, or pass its values alone"
            )

    def warn_if_mostly_unused(self) -> None:
        """Question an input that is denser in time than the rows, once all of those have been matched."""
        import pandas as pd

        ends = self._ends
        if not ends or not self.matched:
            return
        is_inside = (self._labels >= min(ends)) & (self._labels <= max(ends)) & ~pd.isna(self._side.values)
        inside = np.count_nonzero(is_inside)
        unused = np.count_nonzero(is_inside & ~self._is_used)
        if 2 * unused > inside:
            warn_caller(
                f"{self._side.name} has {inside:,} values within the rows' span, and {unused:,} of them go unused, as "
                "no row has their time. If it is sampled more often than the rows, resample it to their periods "
                "first, compounding returns"
            )


def warn_of_position(name: str) -> None:
    """Say that an input's labels are of no use."""
    warn_caller(
        name + " has an index that the rows lack, so it is matched by position: if that is meant, pass its values"
    )


def lacking_label(name: str, label: Any) -> ValueError:
    """Refuse an input that must have a value for every row."""
    return ValueError(
        f"{name} has no value for the row labelled {shown_label(label)}: reindex it as the rows are, or pass an array"
    )


def _given_times(times: Any) -> SideInput:
    import pandas as pd

    side = side_input("times", times)
    try:
        side.values = pd.Index(side.values)
    except (TypeError, ValueError):
        raise ValueError(f"times must be a sequence with a time for each row, not {times!r:.60}") from None
    return side


def _has_labels_of_its_own(times: SideInput) -> bool:
    """Tell labels that say which row is meant from pandas' default ones, and from a coordinate that labels itself."""
    return times.labels is not None and not only_counts(times.labels) and not times.labels.equals(times.values)


def _by_label_or_position(given: Any, matched: Any, is_unlabelled: bool) -> Any:
    """Choose between times as they were given and as their index matches a frame's, and warn where that is a guess.

    `is_unlabelled` says that one of the two indexes only counts, so that they may agree by chance.
    """
    if len(given) != len(matched) or given.equals(matched):
        return matched
    given_rise = comparable(given).is_monotonic_increasing
    if not given_rise and (comparable(matched).is_monotonic_increasing or not is_unlabelled):
        return matched
    is_by_position = given_rise and is_unlabelled
    warn_caller(
        "times has its index in another order than the rows have, and is matched by "
        + ("position, as its times rise that way" if is_by_position else "label, though its times then do not rise")
        + ". To go by position, pass its values; to go by label, reindex it as the rows are"
    )
    return given if is_by_position else matched


def _in_the_frame_s_order(side: SideInput, frame: Any) -> Any:
    """Match times with a whole frame's own index. Where only one of the two has labels, they go by position."""
    own = frame.index
    if side.labels is None or side.labels.equals(own):
        return side.values
    labels = comparable(side.labels)
    keys = comparable(own)
    is_unlabelled = only_counts(own) or not _has_labels_of_its_own(side)
    positions = np.full(len(own), -1)
    if _are_alike(labels, keys) and (labels.is_unique or not is_unlabelled):
        positions = matched_positions(side.name, labels, keys)
    if (positions >= 0).all():
        return _by_label_or_position(side.values, side.values[positions], is_unlabelled)
    if not is_unlabelled:
        raise lacking_label(side.name, own[positions.argmin()])
    if _has_labels_of_its_own(side) and len(labels) == len(own):
        warn_of_position(side.name)
    return side.values


def arranged_with_times(
    source: Any, times: Any, wide_by: str | None, keeps_empty: bool, by: str | None = None
) -> Arranged:
    """Arrange a whole table, whose ``times=`` may be of any library and in another order."""
    if times is not None and not isinstance(times, str):
        side = _given_times(times)
        source = supported(source)
        times = _in_the_frame_s_order(side, source) if is_pandas(source) else side
    return arranged(source, times, wide_by, is_whole=True, keeps_empty=keeps_empty, by=by)


def with_times(batches: Iterable[Batch], times: Any) -> Iterator[Batch]:
    """Label a stream's rows by `times`, if those are given."""
    if times is None:
        yield from batches
        return
    side = times if isinstance(times, SideInput) else _given_times(times)
    is_by_position = not _has_labels_of_its_own(side)
    match = RowMatch(SideInput(side.name, side.values) if is_by_position else side)
    for batch in batches:
        is_by_position = is_by_position or batch.labels is None
        if is_by_position and match.asked + len(batch.rows) > len(side.values):
            raise ValueError(f"times has {len(side.values):,} entries, but there are more rows")
        positions = match.positions(batch.labels, len(batch.rows))
        if (positions < 0).any():
            raise lacking_label(side.name, batch.labels[positions.argmin()])
        yield batch._replace(labels=side.values[positions])
    if is_by_position and match.asked < len(side.values):
        raise ValueError(f"times has {len(side.values):,} entries, but there are only {match.asked:,} rows")
