"""What a table's reader should know about its columns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Floats, Ints
from cumulant_workers.kernels.short_samples import CORRECTED_ORDER
from cumulant_workers.kernels.window_arrays import Joint

from ..messages import WindowNumbers, counted, listed, option
from ..rows.missing import thinned_by_blanks, thinned_by_gaps
from .computed_columns import ComputedColumns
from .risk_cautions import lacking_forecasts, portfolio_remarks
from .risk_columns import Holdings
from .statistic import Columns, JointStatistics, LastCumulants

# Standard deviations are compared once a window has so many rows, on its last rows, and may differ by this factor.
_FEWEST_ROWS = 10
_SAMPLED_ROWS = 10_000
_UNEQUAL_DEVIATIONS = 10
# The shortest window for which `scripts/calibrate` shows the p-values' level.
_CALIBRATED_ROWS = 50
# Variables with fewer values than this may miss each other by chance.
_FEWEST_APART = 5
# Most sets share one of the first rows, and need no further look.
_ROWS_AT_A_TIME = 1024
_MIXING = Joint.NU | Joint.PVALUES | Joint.SHARES


def _last_deviations(joint: JointStatistics, last_cumulants: LastCumulants) -> Floats:
    if joint.row_source is None:
        cumulants = last_cumulants() if joint.order > 1 else None
        return np.zeros(1) if cumulants is None else np.sqrt(cumulants[2].diagonal().clip(0))
    stop = int(joint.stops[-1])
    rows = joint.row_source(max(int(joint.starts[-1]), stop - _SAMPLED_ROWS), stop)
    with np.errstate(all="ignore"):
        return np.asarray((rows - rows[0]).std(axis=0))


class Adviser:
    """Makes each remark once, at the first windows that call for it.

    Parameters
    ----------
    uses_complete, needs_every_row
        Where values may be missing: whether any figure is of the complete variables, and whether any is NaN for a
        single missing value.
    """

    def __init__(
        self, joint: Joint, uses_complete: bool, needs_every_row: bool, min_rows: int | None, holdings: Holdings | None
    ) -> None:
        self._holdings = holdings
        self._may_have_pvalues = Joint.PVALUES in joint
        self._min_rows = min_rows
        self._uses_complete = uses_complete
        self._needs_every_row = needs_every_row
        self._said: set[str] = set()
        self._has_had_long_window = False
        mixes_units = joint and joint & _MIXING and Joint.STANDARDISED not in joint
        if not mixes_units:
            self._said.add("units")

    def record(self) -> dict[str, Any]:
        """Give what it has said and seen, in values that JSON holds."""
        return {"said": sorted(self._said), "has_had_long_window": self._has_had_long_window}

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave."""
        self._said = set(record["said"])
        self._has_had_long_window = record["has_had_long_window"]

    def is_done(self, joint: JointStatistics) -> bool:
        """Tell, more quickly than asking, that these windows call for no remark."""
        has_topics = self._may_have_pvalues or self._uses_complete or self._needs_every_row or self._holdings
        return not has_topics and "units" in self._said and joint.row_source is not None

    def _is_new(self, topic: str) -> bool:
        is_new = topic not in self._said
        self._said.add(topic)
        return is_new

    def notes(self, joint: JointStatistics, last_cumulants: LastCumulants) -> Iterator[str]:
        """Say so if one variable's units will dominate the statistics that mix variables."""
        if joint.rows[-1] < _FEWEST_ROWS or not self._is_new("units"):
            return
        deviations = _last_deviations(joint, last_cumulants)
        varying = np.flatnonzero(deviations > 0)
        if len(varying) < 2:
            return
        least = varying[deviations[varying].argmin()]
        most = varying[deviations[varying].argmax()]
        if deviations[most] > _UNEQUAL_DEVIATIONS * deviations[least]:
            yield (
                f"the standard deviation of {joint.names[most]} is {deviations[most] / deviations[least]:,.3g} times "
                f"that of {joint.names[least]}, so the largest variables will dominate nu, its p-value and "
                "top_variables; " + option("standardise", True) + " gives each the same weight"
            )

    def warnings(self, joint: JointStatistics, numbers: WindowNumbers) -> Iterator[str]:
        """Say so if the joint figures are not of the variables that their reader would expect."""
        if not self._uses_complete:
            return
        few_variables = thinned_by_gaps(joint.presence, numbers)
        few_rows = thinned_by_blanks(joint.presence, numbers, self._min_rows)
        for topic, text in (("few variables", few_variables), ("few rows", few_rows)):
            if text and self._is_new(topic):
                yield text

    def cautions(self, joint: JointStatistics, columns: Columns, numbers: WindowNumbers) -> Iterator[str]:
        """Give the reasons to doubt the columns of the windows with these numbers."""
        if joint.row_source is None and "gap" not in self._said:  # Only such windows have weights.
            yield from self._gaps(joint, numbers)
        if "p3" in columns:
            yield from self._short_windows(joint.effective_rows, numbers)
            if joint.order > CORRECTED_ORDER and self._is_new("order"):
                yield (
                    f"Gaussian p-values above order {CORRECTED_ORDER} follow the law for endless windows, and are "
                    "too small unless the window is very long: expect false alarms"
                )
        if self._holdings:
            remarks = portfolio_remarks(self._holdings, joint, columns, numbers, self._said)
            yield from (text for topic, text in remarks if self._is_new(topic))

    def forecasts(self, columns: ComputedColumns, joint: JointStatistics, numbers: WindowNumbers) -> Iterator[str]:
        """Say so if a variable has no forecast where its reader would expect one."""
        text = "" if "no forecast" in self._said else lacking_forecasts(columns, joint, numbers)
        if text and self._is_new("no forecast"):
            yield text

    def gaps_without_min_rows(self, joint: JointStatistics, numbers: WindowNumbers) -> Iterator[str]:
        """Say so if a variable's figures are NaN for want of some values, though it has others."""
        if not self._needs_every_row or "min_rows" in self._said:
            return
        counts = joint.presence.counts
        lacks_some = (counts > 0) & (counts < joint.rows)
        if lacks_some.any() and self._is_new("min_rows"):
            window, variable = np.argwhere(lacks_some.T)[0]
            yield (
                f"a variable's own figures are NaN wherever it lacks a value, as {joint.names[variable]} does in "
                f"window {numbers[window]}; " + option("min_rows") + " says how many rows are enough"
            )

    def _gaps(self, joint: JointStatistics, numbers: WindowNumbers) -> Iterator[str]:
        is_one_row = (joint.effective_rows < 1.01) & (joint.rows > 1)
        if is_one_row.any() and self._is_new("gap"):
            yield (
                f"window {numbers[is_one_row][0]} has nearly all of its weight on one row, as after a gap that is long "
                "beside the halflife, so its skewness, kurtosis and nu are huge or NaN"
            )

    def _short_windows(self, rows: AnyArray, numbers: WindowNumbers) -> Iterator[str]:
        rows = np.where(rows > 0, rows, np.inf)  # A window without rows has no p-values.
        if rows.min() >= _CALIBRATED_ROWS:
            self._has_had_long_window = True
            return
        is_short = rows < _CALIBRATED_ROWS
        is_later = np.logical_or.accumulate(~is_short) | self._has_had_long_window
        self._has_had_long_window = bool(is_later[-1])
        for topic, which in (("short at first", is_short & ~is_later), ("short later", is_short & is_later)):
            if which.any() and self._is_new(topic):
                yield (
                    f"Gaussian p-values are only rough for a window of {counted(round(rows[which.argmax()]), 'row')}, "
                    f"such as window {numbers[which.argmax()]}: they are calibrated from {_CALIBRATED_ROWS} "
                    "effective rows"
                )


class SharedRows:
    """Looks for sets of variables, such as an asset and the benchmark, that have values but never in the same row."""

    def __init__(self, sets: Sequence[Ints]) -> None:
        self._apart = list(sets)
        self._values: Ints | int = 0

    def record(self) -> dict[str, Any]:
        """Give what it has seen, in values that JSON holds."""
        return {"apart": [sets.tolist() for sets in self._apart], "values": np.asarray(self._values).tolist()}

    def restore(self, record: dict[str, Any]) -> None:
        """Go on from what `record` gave."""
        self._apart = [np.array(sets, np.int64) for sets in record["apart"]]
        self._values = record["values"] and np.array(record["values"], np.int64)

    def add(self, rows: Floats) -> None:
        """Look at the stream's next rows."""
        for top in range(0, len(rows), _ROWS_AT_A_TIME):
            if not self._apart:
                return
            is_present = ~np.isnan(rows[top : top + _ROWS_AT_A_TIME])
            self._values = self._values + is_present.sum(axis=0)
            bits = np.packbits(is_present, axis=0)
            apart = [sets[~np.bitwise_and.reduce(bits[:, sets], axis=2).any(axis=0)] for sets in self._apart]
            self._apart = [sets for sets in apart if len(sets)]

    def warnings(self, names: Sequence[str]) -> Iterator[str]:
        """Name the first such set, if there is any."""
        if isinstance(self._values, int):
            return
        found = [each for sets in self._apart for each in sets if self._values[each].min() >= _FEWEST_APART]
        if found:
            *others, last = (names[j] for j in found[0])
            more = f", nor do {counted(len(found) - 1, 'other set')} of variables" if len(found) > 1 else ""
            yield (
                f"{listed(others)} and {last} share no row{more}, so their figures together are NaN. If they are daily "
                "bars that are stamped at different hours or in different zones, give them the same dates first"
            )
