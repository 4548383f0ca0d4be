"""A portfolio's weights that change over time: a table of dates by assets."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cumulant_workers.arrays import Floats, Ints

from ..checks import Names
from ..messages import message_of, variable_hint
from .frames import as_frame, is_pandas_series, library_of, supported
from .long_frames import has_complex_columns, has_default_index, holds_numbers, only_counts, require_numbers
from .side_inputs import dated_frame
from .times.timeline import Timeline, say_nothing
from .times.times import EARLIEST_EPOCH, ELAPSED, NO_TIME, NUMBERS, TIMES_OF_DAY
from .variables import default_names

if TYPE_CHECKING:
    import pandas as pd


def _shown(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00")


def _are_dates(timeline: Timeline, times: Ints) -> bool:
    """Tell dates, and numbers that count from 1970, from other numbers and from times that have elapsed."""
    kind = timeline.format.kind
    return bool(times[-1] > EARLIEST_EPOCH) if kind == NUMBERS else kind not in (ELAPSED, TIMES_OF_DAY)


@dataclass(frozen=True, eq=False)
class DatedWeights:
    """Finite weights, with their dates in order.

    Attributes
    ----------
    times
        The dates in nanoseconds, as a `Timeline` counts them.
    source
        The file that they were read from, if any.
    """

    frame: pd.DataFrame
    times: Ints
    is_zoned: bool
    are_dates: bool
    source: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame, source: str = "") -> DatedWeights:
        """Check a frame that is indexed by its dates."""
        timeline = Timeline(say_nothing)
        timeline.user = "a portfolio with dated weights"
        try:
            require_numbers(frame)
            times = timeline.read(frame.index, with_local_clock=False).absolute
        except ValueError as error:
            raise ValueError("the portfolio's weights: " + message_of(error)) from None
        if has_complex_columns(frame) or frame.empty:
            raise ValueError("the portfolio's weights must be real numbers, with a column for each asset")
        if (times == NO_TIME).any():
            raise ValueError(f"row {times.argmin()} of the portfolio's weights has no date")
        order = np.argsort(times, kind="stable")
        values = frame.to_numpy(np.float64, na_value=np.nan)[order]
        dates = frame.index[order]
        is_repeated = np.diff(times[order]) == 0
        if is_repeated.any():
            raise ValueError(f"the portfolio has two rows of weights for {_shown(dates[is_repeated.argmax()])}")
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"the portfolio's weight of '{frame.columns[column]}' on {_shown(dates[row])} is "
                f"{values[row, column]}: give 0 for an asset that is not held, as fillna(0) does"
            )
        in_order = type(frame)(values, dates, frame.columns, copy=False)
        return cls(in_order, times[order], timeline.is_zoned, _are_dates(timeline, times), source)

    def by_variable(self, dim: int, names: Names) -> Floats:
        """Give the weights by date and variable. A variable without a column is never held."""
        own = self.frame
        values = own.to_numpy()
        if names is None and only_counts(own.columns) and own.shape[1] == dim:
            return np.ascontiguousarray(values)
        positions = {name: j for j, name in enumerate(names or default_names(dim))}
        assets = list(map(str, own.columns))
        for column, asset in enumerate(assets):
            if asset not in positions:
                date = _shown(own.index[(values[:, column] != 0).argmax()])
                hint = variable_hint(asset, list(positions))
                raise ValueError(f"the portfolio has a weight for '{asset}' on {date}, which is no variable{hint}")
        if len(set(assets)) < len(assets):
            raise ValueError(f"the portfolio's weights have two columns for '{max(assets, key=assets.count)}'")
        weights = np.zeros((len(own), dim))
        weights[:, [positions[asset] for asset in assets]] = values
        return weights

    def latest_by(self, times: Ints, timeline: Timeline) -> Ints:
        """Find the latest weights at or before each of a timeline's times, with -1 before the first."""
        if _are_dates(timeline, times) != self.are_dates:
            raise ValueError(
                f"the portfolio's weights have labels such as {self.first_date}, but the rows' times are "
                f"{'no dates' if self.are_dates else 'dates'}: index the weights as the rows are"
            )
        if timeline.is_zoned != self.is_zoned:
            both = ["portfolio's dates", "rows' times"]
            zoned, other = both if self.is_zoned else reversed(both)
            raise ValueError(
                f"the {zoned} have a zone and the {other} have none, so they cannot be compared: give both one, as "
                "tz_localize does"
            )
        return np.searchsorted(self.times, times, side="right") - 1

    def checksum_by(self, time: int) -> int:
        """Give a checksum of all that bears on the rows up to a time, whatever the order of the assets."""
        used = self.frame.iloc[: np.count_nonzero(self.times <= time)]
        held = used.loc[:, used.ne(0).any()].rename(columns=str).sort_index(axis=1)
        return zlib.crc32(repr((list(held), self.times[: len(used)].tolist(), held.to_numpy().tolist())).encode())

    @property
    def first_date(self) -> str:
        """As a message shows it."""
        return _shown(self.frame.index[0])


def as_dated_weights(weights: Any) -> DatedWeights | None:
    """Read a table of dates by assets, wide or long, from any library; None for weights of any other kind."""
    if isinstance(weights, np.ndarray | list | tuple | dict | str):
        return None
    if library_of(weights) == "xarray":
        is_table = len(weights.dims) == (1 if hasattr(weights, "data_vars") else 2)
        weights = supported(weights) if is_table else None
    if is_pandas_series(weights) and weights.index.nlevels == 1:
        return None
    frame = as_frame(weights)
    if frame is None:
        return None
    dated = dated_frame(frame)
    if dated is not None:
        return DatedWeights.of(dated)
    is_matrix = min(frame.shape) > 1 and all(map(holds_numbers, frame.dtypes))
    return DatedWeights.of(frame) if is_matrix and not has_default_index(frame) else None
