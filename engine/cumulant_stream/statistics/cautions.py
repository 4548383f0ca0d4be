"""What a table's reader should know about its figures."""

from collections.abc import Iterator

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.finite_sample import CORRECTED_ORDER
from cumulant_workers.kernels.sweep_figures import Wanted

from ..analysis.cornish_fisher import tail_of
from ..wording import counted
from .measures import Measures
from .statistic import Columns

_UNEQUAL_SPREADS, _FEWEST_FOR_SPREADS, _SAMPLED_ROWS = 10, 10, 10_000
# The shortest window for which `scripts/calibrate` shows the p-values' level.
_CALIBRATED_ROWS = 50


def _spreads(measures: Measures) -> Floats:
    starts, stops, rows_of = measures.span
    if rows_of is None:
        return np.sqrt(measures.last_cumulants()[2].diagonal().clip(0)) if measures.order > 1 else np.zeros(1)
    rows = rows_of(int(max(starts[-1], stops[-1] - _SAMPLED_ROWS)), int(stops[-1]))
    with np.errstate(all="ignore"):
        return np.asarray((rows - rows[0]).std(axis=0))


class Adviser:
    """Makes each remark once, at the first windows that call for it."""

    def __init__(self, wanted: Wanted, level: float) -> None:
        self._level, self._said = level, set[str]()
        self._has_had_long_window = False
        if wanted & Wanted.STANDARDISED or not wanted & (Wanted.NU | Wanted.PVALUES | Wanted.SHARES):
            self._said.add("spreads")

    def _is_new(self, topic: str) -> bool:
        is_new = topic not in self._said
        self._said.add(topic)
        return is_new

    def notes(self, measures: Measures) -> Iterator[str]:
        """Say so if one variable's units will dominate the figures that mix variables."""
        if measures.rows[-1] < _FEWEST_FOR_SPREADS or not self._is_new("spreads"):
            return
        spreads = _spreads(measures)
        if len(varying := np.flatnonzero(spreads > 0)) > 1:
            least, most = varying[spreads[varying].argmin()], varying[spreads[varying].argmax()]
            if spreads[most] > _UNEQUAL_SPREADS * spreads[least]:
                yield (
                    f"the spread of {measures.names[most]} is {spreads[most] / spreads[least]:,.3g} times that of "
                    f"{measures.names[least]}, so the largest variables will dominate nu, its p-value and "
                    "top_variables; --standardise gives each the same weight"
                )

    def cautions(self, measures: Measures, columns: Columns, numbers: Ints) -> Iterator[str]:
        """Give the reasons to doubt some windows' columns."""
        is_one_row = (measures.effective_rows < 1.01) & (measures.rows > 1)
        if is_one_row.any() and self._is_new("gap"):
            yield (
                f"window {numbers[is_one_row][0]} has nearly all of its weight on one row, as after a gap that is long "
                "beside the halflife, so its figures of shape are huge or NaN"
            )
        if "p3" in columns:
            yield from self._short_windows(measures.effective_rows, numbers)
            if measures.order > CORRECTED_ORDER and self._is_new("order"):
                yield (
                    f"Gaussian p-values above order {CORRECTED_ORDER} follow the law for endless windows, and are "
                    "too small unless the window is very long: expect false alarms"
                )
        if "portfolio_variance" in columns:
            without_variance = np.isnan(columns["portfolio_kurtosis"]) & (measures.effective_rows >= 2)
            if without_variance.any() and self._is_new("no variance"):
                yield (
                    f"the portfolio has no variance beyond rounding, first in window {numbers[without_variance][0]}, "
                    "so its other figures are NaN there"
                )
        if "portfolio_var" in columns and "risk" not in self._said:
            skewness, kurtosis = columns["portfolio_skewness"], columns["portfolio_kurtosis"]
            for i in np.flatnonzero(~tail_of(skewness, kurtosis, self._level).valid & ~np.isnan(kurtosis))[:1]:
                self._said.add("risk")
                yield (
                    "portfolio_var and portfolio_es are outside the valid range of their expansion, first in window "
                    f"{numbers[i]} (skewness {skewness[i]:.2f}, excess kurtosis {kurtosis[i]:.2f}): see portfolio_risk"
                )

    def _short_windows(self, rows: Floats, numbers: Ints) -> Iterator[str]:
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
