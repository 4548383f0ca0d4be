"""Panels with gaps, co-moments with the market and realised moments, beside pandas."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .checking import require_close
from .timing import paired, peak_megabytes, seconds

_WINDOW = {"size": 250, "min_rows": 200}


def _table(x: pd.DataFrame, pool: object = None, **options: object) -> pd.DataFrame:
    return cs.rolling_statistics(x, pool=pool or cs.ThreadPool(1), **options)


def generated_panel(days: int, stocks: int) -> pd.DataFrame:
    """Draw returns with a market, SPY. Some stocks start late, some leave and some are halted, as in the real panel."""
    rng = np.random.default_rng(8)
    x = np.empty((stocks + 1, days))
    x[-1] = rng.standard_t(4, days) / 150
    for stock in x[:-1]:
        stock[:] = x[-1] + rng.standard_t(4, days) / 100
        day = rng.integers(days)
        gaps = [slice(day), slice(day, None), slice(day, day + 5), slice(0)]
        stock[gaps[rng.choice(4, p=[0.28, 0.22, 0.04, 0.46])]] = np.nan
    return pd.DataFrame(x.T, pd.bdate_range("1985", periods=days), [*map(str, range(stocks)), "SPY"], copy=False)


def panel() -> pd.DataFrame:
    """Give the returns of 640 stocks and SPY over 1,258 days: the real ones if CUMULANTS_REAL_DATA has them."""
    path = Path(os.environ.get("CUMULANTS_REAL_DATA", ""), "panel/sp500_prices.csv.gz")
    if not path.exists():
        return generated_panel(1258, 640)
    return pd.read_csv(path, index_col=0, parse_dates=True).pct_change(fill_method=None).copy()


def comoments_table(x: pd.DataFrame, pool: object = None) -> pd.DataFrame:
    """Compute each stock's co-moments with SPY, at every day."""
    return _table(x, pool, **_WINDOW, missing="skip", benchmark="SPY", statistics="comoments")


def _rolling_means(x: pd.DataFrame) -> list[pd.DataFrame]:
    """Give the eight rolling means that beta, co-skewness and co-kurtosis are made from, each on its pair's rows."""
    r = x.drop(columns="SPY")
    m = (0 * r).add(x["SPY"], axis=0)
    mm = m * m
    rm = r * m
    return [product.rolling(250, min_periods=200).mean() for product in (r, m, r * r, mm, rm, rm * m, mm * m, rm * mm)]


def comoments() -> dict[str, float]:
    """Measure seconds for our whole table, and for pandas' rolling means alone."""
    x = panel()
    r, m, rr, mm, rm, rmm, _, _ = _rolling_means(x)
    expected = (rmm - 2 * m * rm - r * mm + 2 * r * m**2) / np.sqrt(rr - r**2) / (mm - m**2)
    found = cs.by_variable(comoments_table(x), "coskewness")
    require_close(found.fillna(9).to_numpy(), expected.loc[found.index].fillna(9).to_numpy(), 1e-7)
    return paired(lambda: seconds(lambda: comoments_table(x)), lambda: seconds(lambda: _rolling_means(x)), 9)


def columns() -> dict[str, float]:
    """Measure seconds for each stock's skewness and kurtosis, ours and pandas'."""
    x = panel()
    windows = x.rolling(250, min_periods=200)
    options = _WINDOW | {"missing": "skip", "statistics": "columns"}
    found = cs.by_variable(_table(x, **options, bias=False), "kurtosis")
    require_close(found.fillna(9).to_numpy(), windows.kurt().loc[found.index].fillna(9).to_numpy(), 1e-5)
    return paired(
        lambda: seconds(lambda: _table(x, **options)), lambda: seconds(lambda: (windows.skew(), windows.kurt())), 15
    )


def realised(by_products: bool) -> dict[str, float]:
    """Measure seconds for a year of 100 series' minute bars. pandas takes ``x**k``, or the far faster products."""
    days = pd.bdate_range("2021-01-04", periods=252).to_numpy()
    minutes = (days[:, None] + np.timedelta64(1, "m") * np.arange(571, 961)).ravel()
    x = pd.DataFrame(np.random.default_rng(9).standard_t(5, (len(minutes), 100)) / 1000, minutes)

    def in_pandas() -> list[pd.DataFrame]:
        squares = x**2
        powers = (squares, squares * x, squares * squares) if by_products else (squares, x**3, x**4)
        day = x.index.normalize()
        return [power.groupby(day).sum() for power in powers]

    def ours() -> pd.DataFrame:
        return _table(x, periods=1, step="D", statistics="realised")

    second, _, fourth = in_pandas()
    require_close(cs.by_variable(ours(), "realised_kurtosis").to_numpy(), (390 * fourth / second**2).to_numpy(), 1e-9)
    return paired(lambda: seconds(ours), lambda: seconds(in_pandas), 7)


def memory_beside_input(days: int, stocks: int) -> dict[str, float]:
    """Measure by how many megabytes co-moments at month ends raise the peak, once the panel is in memory."""
    x = generated_panel(days, stocks)
    before = peak_megabytes()
    tables = []
    options = {"size": 252, "step": "ME", "min_rows": 200, "missing": "skip", "benchmark": "SPY"}
    taken = seconds(lambda: tables.append(_table(x, **options, statistics="comoments")))
    last = x[-252:].dropna(axis=1)
    require_close(tables[0][f"beta_{last.columns[0]}"].iloc[-1], np.polyfit(last["SPY"], last.iloc[:, 0], 1)[0], 1e-9)
    return {"megabytes": peak_megabytes() - before, "seconds": taken}


def without_gaps(dim: int, rows: int, options: dict[str, object]) -> float:
    """Measure the seconds of a table that release 0.2 also makes."""
    x = pd.DataFrame(
        np.random.default_rng(1).exponential(size=(rows, dim)), pd.date_range("2024", periods=rows, freq="s")
    )
    _table(x, **options)
    return float(np.median([seconds(lambda: _table(x, **options)) for _ in range(5)]))
