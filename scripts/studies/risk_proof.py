"""Figures of risk against the truth: known laws, the next day's returns, and a long history behind a short sample."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import cumulant_stream as cs

from .tables import print_header, print_row

_LEVELS = (0.95, 0.975, 0.99)
# Each law, and -1 for its negative.
_LAWS = {
    "Gaussian": (stats.norm(), 1),
    "t(5)": (stats.t(5), 1),
    "t(8)": (stats.t(8), 1),
    "Laplace": (stats.laplace(), 1),
    "Johnson SU(0.5, 1.5)": (stats.johnsonsu(0.5, 1.5), 1),
    "Lognormal(0.5), negated": (stats.lognorm(0.5), -1),
}
_DAYS, _HALFLIFE = 500, 11
_ROWS, _ASSETS, _PORTFOLIOS = 120, 20, 5


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _shapes() -> Iterator[tuple[str, Any, int, Any]]:
    """Yield each law with its own moments. A sample of t(5) mostly has less kurtosis, so that follows it."""
    for name, (law, sign) in _LAWS.items():
        yield name, law, sign, tuple(map(float, law.stats("mvsk")))
        if name == "t(5)":
            samples = (law.rvs(100_000, seed) for seed in range(101))
            moments = [[x.mean(), x.var(), stats.skew(x), stats.kurtosis(x)] for x in samples]
            yield "t(5), median sample of 100,000", law, sign, np.median(moments, axis=0)


def print_laws(_trials: int) -> None:
    """Print each tail's error in the shortfall, from a law's own cumulants and about its mean."""
    print_header(
        "Law", *(f"{tail.capitalize()}, {_percent(level)}" for tail in ("corrected", "modified") for level in _LEVELS)
    )
    for name, law, sign, (mean, variance, skewness, kurtosis) in _shapes():
        cumulants = [0, variance, sign * skewness * variance**1.5, kurtosis * variance**2]
        series = cs.TensorSeries([cs.SymmetricTensor.from_packed([each], 1, k) for k, each in enumerate(cumulants, 1)])
        cells = []
        for tail in ("corrected", "modified"):
            risks = [cs.portfolio_risk(series, [1], level, tail) for level in _LEVELS]
            if tail == "corrected" and not np.all(np.diff([risk.es for risk in risks]) > 0):
                raise SystemExit(f"the corrected shortfall of {name} does not rise with the level")
            for level, risk in zip(_LEVELS, risks, strict=True):
                beyond, _ = integrate.quad(law.ppf if sign > 0 else law.isf, 0, 1 - level)
                error = f"{risk.es / (sign * (mean - beyond / (1 - level))) - 1:+.1%}"
                cells.append(error if risk.valid else f"({error})")
        print_row(name, *cells)


def _real_file(name: str) -> Path | None:
    folder = os.environ.get("CUMULANTS_REAL_DATA")
    if not folder:
        print(f"The study of {name} is skipped: set CUMULANTS_REAL_DATA to its folder")
    return Path(folder, name) if folder else None


def _historical(returns: pd.DataFrame, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give each window's own quantile and the mean beyond it, as losses."""
    var = -returns.rolling(_DAYS).quantile(1 - level)
    es = var.copy()
    for name in returns:
        windows = np.lib.stride_tricks.sliding_window_view(returns[name].to_numpy(), _DAYS)
        is_beyond = windows <= -var[name].to_numpy()[_DAYS - 1 :, None]
        es.iloc[_DAYS - 1 :, es.columns.get_loc(name)] = -(windows * is_beyond).sum(1) / is_beyond.sum(1).clip(1)
    return var, es


def _forecasts(returns: pd.DataFrame, level: float) -> Iterator[tuple[str, Any, Any]]:
    """Yield each method's name, and its value at risk and shortfall as of each day."""
    for name, halflife in (("Corrected, with volatility", _HALFLIFE), ("Corrected", None)):
        options = {"statistics": "risk", "level": level, "volatility_halflife": halflife, "align": True}
        table = cs.rolling_statistics(returns, _DAYS, **options)
        yield name, cs.by_variable(table, "var"), cs.by_variable(table, "es")
    z = stats.norm.ppf(level)
    mean, deviation = returns.rolling(_DAYS).mean(), returns.rolling(_DAYS).std()
    yield "Gaussian", z * deviation - mean, stats.norm.pdf(z) / (1 - level) * deviation - mean
    yield "Historical", *_historical(returns, level)
    volatility = np.sqrt((returns**2).ewm(halflife=_HALFLIFE).mean())
    standardised = returns / volatility.shift()
    standardised.iloc[: 2 * _HALFLIFE] = np.nan
    yield "Filtered historical", *(volatility * loss for loss in _historical(standardised, level))


def _log_likelihood(breaches: np.ndarray, rate: float | None = None) -> float:
    rate = breaches.mean() if rate is None else rate
    return float(special.xlogy(breaches.sum(), rate) + special.xlog1py((~breaches).sum(), -rate))


def _tests(breaches: np.ndarray, level: float) -> tuple[float, float]:
    """Give the p-values of Kupiec's test of the rate, and of Christoffersen's test of independence."""
    of_rate = 2 * (_log_likelihood(breaches) - _log_likelihood(breaches, 1 - level))
    later, after_one = breaches[1:], breaches[:-1]
    of_runs = 2 * (_log_likelihood(later[after_one]) + _log_likelihood(later[~after_one]) - _log_likelihood(later))
    return stats.chi2.sf(of_rate, 1), stats.chi2.sf(of_runs, 1)


def print_backtests(_trials: int) -> None:
    """Print next-day breaches and FZ0 losses on the five industries, on the days for which every method has figures."""
    path = _real_file("5_Industry_Portfolios_Daily.csv")
    if path is None:
        return
    with warnings.catch_warnings(action="ignore"):  # The file has a second table.
        returns = cs.read_table(path) / 100
    first = _DAYS + 2 * _HALFLIFE
    y = returns[first:]
    print(f"{len(y):,} days from {y.index[0]:%F} to {y.index[-1]:%F}")
    losses, breaches = {}, {}
    for level in _LEVELS:
        for method, var, es in _forecasts(returns, level):
            var, es = var.shift()[first:], es.shift()[first:]
            breaches[method, level] = y < -var
            loss = (y < -var) * (-var - y) / ((1 - level) * es) + var / es + np.log(es) - 1
            losses[method, level] = loss.mean(skipna=False)
    methods = list(dict.fromkeys(method for method, _ in losses))
    print_header("Method", *map(_percent, _LEVELS))
    for method in methods:
        print_row(method, *(f"{breaches[method, level].mean().mean():.2%}" for level in _LEVELS))
    print_header("Industry", *map(_percent, _LEVELS))
    for name in returns:
        own = [breaches[methods[0], level][name].to_numpy() for level in _LEVELS]
        cells = [
            "{:.2%} ({:.2g}, {:.1g})".format(b.mean(), *_tests(b, level)) for b, level in zip(own, _LEVELS, strict=True)
        ]
        print_row(name, *cells)
    print_header("Level", "Method", *returns)
    for level in _LEVELS:
        for method in methods:
            print_row(_percent(level), method, *(f"{loss:.3f}" for loss in losses[method, level]))


def _shortfall_errors(history: np.ndarray, level: float, trials: int) -> Iterator[list[str]]:
    """Yield each estimate's bias and root mean square error in the shortfall, by kind of weights."""
    rng = np.random.default_rng(32)
    pool = cs.ThreadPool(1)
    estimates = {
        "Sample": lambda x: cs.cumulants(x, pool=pool),
        "`independent`": lambda x: cs.shrunk_cumulants(x, pool=pool),
        "`factor`": lambda x: cs.shrunk_cumulants(x, "factor", pool=pool),
    }
    errors: dict[str, list[list[float]]] = {name: [] for name in estimates}
    tail_rows = round((1 - level) * len(history))
    for _ in range(trials):
        x = history[rng.integers(len(history), size=_ROWS)]
        portfolios = [np.full(_ASSETS, 1 / _ASSETS), *rng.dirichlet(np.ones(_ASSETS), _PORTFOLIOS)]
        truths = [-np.partition(history @ weights, tail_rows)[:tail_rows].mean() for weights in portfolios]
        for name, estimate in estimates.items():
            with warnings.catch_warnings(action="ignore"):  # That the assets are correlated.
                c = estimate(x)
            shortfalls = [cs.portfolio_risk(c, weights, level, "corrected").es for weights in portfolios]
            errors[name].append(list(np.divide(shortfalls, truths) - 1))
    for name, own in errors.items():
        both = np.array(own)[:, :1], np.array(own)[:, 1:]
        yield [name, *(f"{each.mean():+.1%} / {np.sqrt(np.mean(each**2)):.1%}" for each in both)]


def print_shrunk_shortfalls(trials: int) -> None:
    """Print those errors for the panel's first complete stocks, and for the same stocks shuffled apart."""
    path = _real_file("panel/sp500_prices.csv.gz")
    if path is None:
        return
    history = pd.read_csv(path, index_col=0).dropna(axis=1).iloc[:, :_ASSETS].pct_change()[1:].to_numpy()
    independent = np.random.default_rng(0).permuted(np.tile(history, (20, 1)), axis=0)
    print_header("Assets", "Level", "Cumulants", "Equal weights", "Random weights")
    for assets, rows in (("As they are", history), ("Independent", independent)):
        for level in _LEVELS[:2]:
            for cells in _shortfall_errors(rows, level, trials):
                print_row(assets, _percent(level), *cells)
