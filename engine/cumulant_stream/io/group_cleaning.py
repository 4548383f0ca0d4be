"""Cleaning a long table's rows group by group, so that no change is taken from one group's row to another's."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..messages import message_of
from ..rows.batch import Batch, joined
from ..rows.group_keys import by_group, factorized, group_title, missing_key_text
from ..rows.variables import first_bad_value
from .cleaning import Cleaner, marker_values
from .input import Input
from .reader import BadRowError

_COUNTS = ("dropped", "leading", "rows_read", "missing_by_column", "changes_at_gaps", "changes_at_long_gaps")


def cleaner_for(source: Input, order: int, keeps_blank_start: bool = False) -> Cleaner:
    """Make the cleaner that suits an input's options."""
    return (GroupCleaner if source.options.by else Cleaner)(source, order, keeps_blank_start)


class GroupCleaner(Cleaner):
    """Has a cleaner for each group, and adds up their counts.

    A group's first row that has no values, as after a transform, stays as a row of NaN, since steps of time count
    from it.
    """

    def __init__(self, source: Input, order: int, keeps_blank_start: bool = False) -> None:
        super().__init__(source, order, keeps_blank_start)
        self._input = source
        self._first = Cleaner(source, order, keeps_blank_start)  # Each group begins with a copy of this.
        self._cleaners: dict[Any, Cleaner] = {}
        self._highest_order = order
        self._is_plain = source.options.transform == "none" and not marker_values(source.options.missing_values)

    def doubts_about_times(self) -> list[str]:
        return list(dict.fromkeys(self._first.doubts_about_times()))

    def record(self) -> dict[str, Any]:
        def of_group(cleaner: Cleaner) -> list[Any]:
            return [cleaner.record(), cleaner.dropped, None if cleaner.previous is None else cleaner.previous.tolist()]

        return super().record() | {"groups": {key: of_group(cleaner) for key, cleaner in self._cleaners.items()}}

    def restore(self, record: dict[str, Any]) -> None:
        super().restore(record)
        for key, (own, dropped, previous) in record["groups"].items():
            cleaner = self._cleaners[key] = self._first.copy()
            cleaner.restore(own)
            cleaner.dropped = dropped
            cleaner.previous = None if previous is None else np.array(previous)

    def clean(self, batch: Batch) -> tuple[Batch, BadRowError | None]:
        assert batch.keys is not None
        error = None
        lacking = np.flatnonzero(batch.keys == "")
        if len(lacking):
            place = int(batch.places[lacking[0]])
            error = BadRowError(missing_key_text(self._input.locate(place), self._input.by), place)
            batch = batch.take(slice(lacking[0]))
        cleaners, pieces, errors = self._tried(batch)
        if errors:  # The other groups must stop before the bad row too.
            error = min(errors, key=lambda each: each.place)
            cleaners, pieces, _ = self._tried(batch.take(batch.places <= error.place))
        for key, cleaner in cleaners.items():
            before = self._cleaners.get(key, self._first)
            for name in _COUNTS:
                setattr(self, name, getattr(self, name) + getattr(cleaner, name) - getattr(before, name))
        self._cleaners |= cleaners
        whole = joined(pieces or [batch])
        return whole.take(whole.places.argsort()), error

    def _tried(self, batch: Batch) -> tuple[dict[Any, Cleaner], list[Batch], list[BadRowError]]:
        """Clean rows with copies of their groups' cleaners. Give those copies, the clean rows and any errors."""
        if not len(batch.rows):
            return {}, [], []
        codes, keys = factorized(batch.keys)
        cleaners = {key: self._cleaners.get(key, self._first).copy() for key in keys}
        if self._is_plain and not first_bad_value(batch.rows, self._highest_order, allows_nan=False):
            for cleaner, count in zip(cleaners.values(), np.bincount(codes).tolist(), strict=True):
                cleaner.has_begun = True
                cleaner.rows_read += count
            return cleaners, [batch], []
        order, bounds = by_group(codes, len(keys))
        pieces: list[Batch] = []
        errors = []
        for key, (first, stop) in zip(keys, pairwise(bounds), strict=True):
            own = batch.take(order[first:stop])
            clean, error = cleaners[key].clean(own)
            if key not in self._cleaners and not (error and error.place == own.places[0]):
                pieces += self._blank_first(own, clean)
            pieces.append(clean)
            if error:
                errors.append(BadRowError(f"{group_title(self._input.by, key)}: " + message_of(error), error.place))
        return cleaners, pieces, errors

    def _blank_first(self, own: Batch, clean: Batch) -> Iterator[Batch]:
        """Yield a new group's first row as NaN, if it was left out as the start of its stream."""
        first = own.take(slice(1))
        is_missing = ~np.isfinite(first.rows) | np.isin(first.rows, marker_values(self._input.options.missing_values))
        is_left_out = first.places[0] not in clean.places[:1]
        if is_left_out and (self._input.options.transform != "none" or is_missing.all()):
            yield first._replace(rows=np.full(first.rows.shape, np.nan))
