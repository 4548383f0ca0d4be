"""What a table's reader should know about its columns."""

from collections.abc import Callable, Iterator

import numpy as np

from cumulant_workers.arrays import Floats, Ints
from cumulant_workers.kernels.pvalues import CORRECTED_ORDER
from cumulant_workers.kernels.window_arrays import Joint

from ..messages import counted, option
from ..tensors.series import TensorSeries
from .risk import tail_of
from .statistic import Columns, JointStatistics

# Standard deviations are compared once a window has so many rows, on its last rows, and may differ by this factor.
_FEWEST_ROWS = 10
_SAMPLED_ROWS = 10_000
_UNEQUAL_DEVIATIONS = 10
# The shortest window for which `scripts/calibrate` shows the p-values' level.
_CALIBRATED_ROWS = 50


def _last_deviations(joint: JointStatistics, last_cumulants: Callable[[], TensorSeries]) -> Floats:
    if joint.row_source is None:
        variances = last_cumulants()[2].diagonal() if joint.order > 1 else np.zeros(1)
        return np.sqrt(variances.clip(0))
    stop = int(joint.stops[-1])
    rows = joint.row_source(max(int(joint.starts[-1]), stop - _SAMPLED_ROWS), stop)
    with np.errstate(all="ignore"):
        return np.asarray((rows - rows[0]).std(axis=0))


class Adviser:
    """Makes each remark once, at the first windows that call for it."""

    def __init__(self, joint: Joint, level: float) -> None:
        self._level = level
        self._said: set[str] = set()
        self._has_had_long_window = False
        mixes_units = joint & (Joint.NU | Joint.PVALUES | Joint.SHARES) and not joint & Joint.STANDARDISED
        if not mixes_units:
            self._said.add("units")

    def _is_new(self, topic: str) -> bool:
        is_new = topic not in self._said
        self._said.add(topic)
        return is_new

    def notes(self, joint: JointStatistics, last_cumulants: Callable[[], TensorSeries]) -> Iterator[str]:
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

    def cautions(self, joint: JointStatistics, columns: Columns, numbers: Ints) -> Iterator[str]:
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
        if "portfolio_variance" in columns:
            yield from self._portfolio(joint, columns, numbers)

    def _gaps(self, joint: JointStatistics, numbers: Ints) -> Iterator[str]:
        is_one_row = (joint.effective_rows < 1.01) & (joint.rows > 1)
        if is_one_row.any() and self._is_new("gap"):
            yield (
                f"window {numbers[is_one_row][0]} has nearly all of its weight on one row, as after a gap that is long "
                "beside the halflife, so its skewness, kurtosis and nu are huge or NaN"
            )

    def _portfolio(self, joint: JointStatistics, columns: Columns, numbers: Ints) -> Iterator[str]:
        skewness = columns["portfolio_skewness"]
        kurtosis = columns["portfolio_kurtosis"]
        without_variance = np.isnan(kurtosis) & (joint.effective_rows >= 2)
        if without_variance.any() and self._is_new("no variance"):
            yield (
                f"the portfolio has no variance beyond rounding, first in window {numbers[without_variance][0]}, "
                "so its other columns are NaN there"
            )
        if "risk" in self._said:
            return
        is_invalid = ~tail_of(skewness, kurtosis, self._level).valid & ~np.isnan(kurtosis)
        if is_invalid.any() and self._is_new("risk"):
            i = is_invalid.argmax()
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
