"""The Gaussian alarm, and the variables behind it."""

import numpy as np

from cumulant_workers.arrays import Ints

from .measures import Measures
from .statistic import Columns, Options, text_column

_LEADERS = 3


def highest_alarming_order(measures: Measures, alpha: float) -> Ints:
    """Find the highest order whose p-value is below its equal share of `alpha`; 0 where there is none."""
    highest = np.zeros(len(measures.rows), dtype=np.int64)
    for order, pvalues in measures.pvalues.items():
        highest[pvalues < alpha / len(measures.pvalues)] = order
    return highest


def alarm_columns(measures: Measures, options: Options) -> Columns:
    """Give the p-values, and whether any raises the alarm."""
    alarm = (highest_alarming_order(measures, options.alpha) > 0).astype(np.int64)
    return {f"p{order}": pvalues for order, pvalues in measures.pvalues.items()} | {"alarm": alarm}


def top_columns(measures: Measures, options: Options) -> Columns:
    """Name the leading variables of the highest alarming order, or else of the highest order."""
    orders = highest_alarming_order(measures, options.alpha)
    orders[orders == 0] = measures.order
    shares = np.empty((measures.dim, len(orders)))
    for order in set(orders.tolist()):
        np.copyto(shares, measures.shares(order), where=orders == order)
    leaders = np.argsort(-shares, axis=0, kind="stable")[:_LEADERS]
    leaders[~(np.take_along_axis(shares, leaders, axis=0) > 0)] = -1
    names = measures.names
    return {"top_variables": text_column([tuple(names[j] for j in window if j >= 0) for window in leaders.T.tolist()])}
