"""What a table's reader should know about its figures of risk."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np

from cumulant_workers.kernels.volatility import warm_up_rows

from ..messages import WindowNumbers, counted, option, with_options
from .computed_columns import ComputedColumns, GroupArrays
from .risk_columns import PORTFOLIO_TAIL, VARIABLES_TAIL, Holdings
from .statistic import Columns, JointStatistics
from .tails import CORRECTED, MODIFIED

_DROPPED = "dropped asset"
_LEARNT_AGAIN = with_options(
    ". A volatility is learnt anew after a late start, a long gap or a stale price, and those rows count as missing: "
    "`min_rows=` says how many are enough"
)


def warm_up_note(halflife: float) -> str:
    """Say why a forecast's first windows have no figures."""
    return with_options(
        f"the first {counted(warm_up_rows(halflife), 'row')} only serve to learn the volatility, so a window has no "
        "figures of risk until it holds enough later ones: all of its rows, or `min_rows`"
    )


def lacking_forecasts(columns: ComputedColumns, joint: JointStatistics, numbers: WindowNumbers) -> str:
    """Say so if a variable has no forecast in one of the windows that are past the stream's own wait."""
    risk = columns.by_statistic.get("risk")
    if not isinstance(risk, GroupArrays):
        return ""
    is_lacking = np.isnan(risk.arrays[0]) & np.reshape(joint.is_past_warm_up, (-1, 1))
    if not is_lacking.any():
        return ""
    window, variable = np.argwhere(is_lacking)[0]
    return f"{joint.names[variable]} has no forecast in window {numbers[window]}" + _LEARNT_AGAIN


def portfolio_remarks(
    holdings: Holdings, joint: JointStatistics, columns: Columns, numbers: WindowNumbers, said: Container[str]
) -> Iterator[tuple[str, str]]:
    """Give each topic and text that the portfolio's windows with these numbers call for."""
    is_known = ~np.isnan(columns["portfolio_variance"])
    without_variance = np.isnan(columns["portfolio_kurtosis"]) & is_known & (joint.effective_rows >= 2)
    if without_variance.any():
        where = f"first in window {numbers[without_variance][0]}"
        yield (
            "no variance",
            f"the portfolio has no variance beyond rounding, {where}, so its other columns are NaN there",
        )
    is_lacking = ~is_known & joint.has_weights & joint.is_past_warm_up
    if is_lacking.any():
        yield "no portfolio", _lacking_portfolio(holdings, joint, numbers[is_lacking][0])
    if holdings.dated and not np.all(joint.has_weights):
        yield "no weights", f"the portfolio's first weights are of {holdings.dated.first_date}; before that it has NaN"
    if holdings.is_equal and joint.count_present and _DROPPED not in said:
        yield from _dropped_assets(joint, numbers)


def _lacking_portfolio(holdings: Holdings, joint: JointStatistics, window: int | str) -> str:
    need: str = "Given weights need enough rows that have all of their assets: see " + option("min_rows")
    if holdings.is_equal:
        need = "Equal weights need an asset without a gap"
    text = f"the portfolio lacks too many values, first in window {window}, so its columns are NaN there. " + need
    return text if joint.is_past_warm_up is True else text + _LEARNT_AGAIN


def _dropped_assets(joint: JointStatistics, numbers: WindowNumbers) -> Iterator[tuple[str, str]]:
    is_dropped = (joint.presence.counts > 0) & ~joint.presence.complete
    if is_dropped.any():
        window, asset = np.argwhere(is_dropped.T)[0]
        text = (
            f"a gap leaves {joint.names[asset]} out of the equal portfolio, first in window {numbers[window]}, and the "
            "other assets share its weight. The group counts says how many each window holds"
        )
        yield _DROPPED, text


def _remedy(tail: str) -> str:
    if tail == MODIFIED:
        return ". " + option("tail", CORRECTED) + " holds for far heavier tails"
    return ". No cubic is a distribution with their skewness and kurtosis, so they are the nearest one's"


def _first_of(numbers: WindowNumbers) -> int | str:
    first = numbers[0] if len(numbers) else 0
    return first if isinstance(first, str) else int(first)


@dataclass
class Validity:
    """Counts the figures of risk that a table has, and those that are not valid, with the first window of these.

    The first three fields are of the portfolio's windows, and the others of the variables' cells.
    """

    judged: int = 0
    invalid: int = 0
    first: int | str = 0
    judged_cells: int = 0
    invalid_cells: int = 0
    first_of_cells: int | str = 0

    def add(self, columns: ComputedColumns, numbers: WindowNumbers) -> None:
        """Count some more windows."""
        if "portfolio" in columns.by_statistic:
            is_judged = ~np.isnan(columns.joint["portfolio_kurtosis"])
            invalid = numbers[is_judged & (columns.joint["portfolio_valid"] == 0)]
            self.judged += int(is_judged.sum())
            self.invalid += len(invalid)
            self.first = self.first or _first_of(invalid)
        risk = columns.by_statistic.get("risk")
        if isinstance(risk, GroupArrays):
            var, _, valid = risk.arrays
            judged = var.shape[1] - np.isnan(var).sum(axis=1)
            invalid = judged - valid.sum(axis=1)
            self.judged_cells += int(judged.sum())
            self.invalid_cells += int(invalid.sum())
            self.first_of_cells = self.first_of_cells or _first_of(numbers[invalid > 0])

    def cautions(self, tail: str | None) -> Iterator[str]:
        """Say how many were invalid, if any. `tail` is the table's option."""
        if self.invalid:
            yield (
                "portfolio_var and portfolio_es are outside the valid range of their expansion in "
                f"{self.invalid:,} of {counted(self.judged, 'window')} that have them, first in window {self.first}: "
                "portfolio_valid is 0 there"
            ) + _remedy(tail or PORTFOLIO_TAIL)
        if self.invalid_cells:
            yield (
                f"{self.invalid_cells:,} of the variables' {self.judged_cells:,} pairs of var and es are outside their "
                f"valid range, first in window {self.first_of_cells}: valid is 0 there"
            ) + _remedy(tail or VARIABLES_TAIL)
