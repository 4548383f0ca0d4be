"""Figures of risk for many stocks, and for weights that change every day, beside pandas and NumPy."""

import numpy as np
import pandas as pd
from scipy import stats

import cumulant_stream as cs

from .checking import require_close
from .timing import paired, seconds


def _stocks(days: int, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(8)
    values = rng.standard_t(4, (days, 1)) / 150 + rng.standard_t(4, (days, count)) / 100
    return pd.DataFrame(values, pd.bdate_range("2010", periods=days)).add_prefix("s")


def each_stock(days: int = 2500, count: int = 500, size: int = 500) -> dict[str, float]:
    """Measure the seconds of the group risk, and of pandas' rolling quantile."""
    x = _stocks(days, count)
    pool = cs.ThreadPool(1)

    def table() -> pd.DataFrame:
        return cs.rolling_statistics(x, size, statistics="risk", level=0.975, pool=pool)

    expected = cs.portfolio_risk(cs.cumulants(x["s7"][-size:]), [1], 0.975, "corrected").es
    require_close(table()["es_s7"].iloc[-1] / expected, 1, 1e-9)
    return paired(lambda: seconds(table), lambda: seconds(lambda: x.rolling(size).quantile(0.025)), 9)


def daily_weights(windows: int = 750, count: int = 50, size: int = 500) -> dict[str, float]:
    """Measure the seconds of a portfolio with daily weights, and of its moments alone in NumPy without a loop."""
    x = _stocks(size + windows - 1, count)
    book = pd.DataFrame(np.random.default_rng(1).dirichlet(np.ones(count), windows), x.index[size - 1 :], x.columns)
    pool = cs.ThreadPool(1)

    def table() -> pd.DataFrame:
        return cs.rolling_statistics(x, size, statistics=[], portfolio=book, tail="corrected", pool=pool)

    def in_numpy() -> tuple[np.ndarray, ...]:
        rows = np.lib.stride_tricks.sliding_window_view(x.to_numpy(), size, axis=0)
        returns = (book.to_numpy()[:, None, :] @ rows)[:, 0]
        deviations = returns - returns.mean(axis=1, keepdims=True)
        squares = deviations * deviations
        variances = squares.mean(axis=1)
        return variances, (squares * deviations).mean(axis=1), (squares * squares).mean(axis=1) / variances**2 - 3

    require_close(table()["portfolio_kurtosis"].to_numpy(), in_numpy()[2], 1e-9)
    require_close(in_numpy()[2][-1], stats.kurtosis(x[-size:] @ book.iloc[-1]), 1e-9)
    return paired(lambda: seconds(table), lambda: seconds(in_numpy), 25)
