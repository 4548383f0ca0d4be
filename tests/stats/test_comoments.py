"""Figures with a benchmark, and a portfolio's valid range."""

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from driving import invoke

pytestmark = pytest.mark.each_size

GROUPS = ["comoments", "betas", "residuals"]


@pytest.fixture
def returns(rng):
    market = rng.exponential(size=(200, 1))
    x = np.hstack([market * [0.5, -1, 2] + rng.standard_t(5, (200, 3)), market])
    return pd.DataFrame(x / 100, pd.bdate_range("2022-01-03", periods=200), ["a", "b", "c", "m"])


@pytest.mark.parametrize("windows", [{"size": 60}, {"size": "90D", "step": "W"}, {"size": None}, {"halflife": 15}])
@pytest.mark.parametrize("missing", ["error", "skip"])
def test_the_definitions(returns, windows, missing, rng):
    if missing == "skip":
        returns[1:] = returns[1:].mask(rng.random((199, 4)) < 0.15)
    table = cs.rolling_statistics(returns, **windows, min_rows=9, missing=missing, benchmark="m", statistics=GROUPS)
    assert not any(name.endswith("_m") for name in table)
    for _, row in table[3:][-90::11].iterrows():
        held = returns[int(row["start"]) : int(row["stop"])]
        weights = 0.5 ** (np.arange(len(held))[::-1] / windows.get("halflife", np.inf))
        for figure, expected in naive.with_benchmark(held["b"].to_numpy(), held["m"].to_numpy(), weights).items():
            assert row[f"{figure}_b"] == pytest.approx(float(expected), rel=1e-9)


@pytest.mark.parametrize("windows", [{"size": 60, "step": 3}, {"halflife": 15, "min_rows": 9}])
def test_a_series_is_matched_by_index_and_is_no_variable(returns, windows, each_method):
    stocks = returns[20:].drop(columns="m")
    joint = {"portfolio": "equal"} if "size" in windows else {}
    named = cs.rolling_statistics(returns[20:], **windows, benchmark="m", statistics=[])
    alone = cs.rolling_statistics(stocks, **windows, **joint)
    numbered = stocks.reset_index(drop=True)
    for source, market in [
        (stocks, returns["m"][::-1]),
        ([stocks[:50], stocks[50:]], returns[["m"]]),
        (stocks, returns["m"].to_numpy()[20:]),
        (numbered, returns["m"][20:].reset_index(drop=True)[::-1]),
    ]:
        table = cs.rolling_statistics(source, **windows, benchmark=market, **joint, align=False)
        np.testing.assert_array_equal(table[named.columns], named)
        np.testing.assert_allclose(table[alone.select_dtypes(float).columns], alone.select_dtypes(float), rtol=1e-9)


def test_a_benchmark_s_own_gaps(returns):
    market = returns.pop("m").drop(returns.index[70])
    with pytest.raises(ValueError, match=r'benchmark at 2022-04-11.* missing.*missing="skip"'):
        cs.rolling_statistics(returns, 60, benchmark=market)
    assert len(cs.rolling_statistics(returns, 60, benchmark=market, missing="drop")) == 140
    table = cs.rolling_statistics(returns, 60, benchmark=market, missing="skip")
    assert table["beta_a"].isna().sum() == 60 and table["nu4"].notna().all()
    assert "lacks 1 of the 200 rows' labels" in table.attrs["notes"][0]
    with pytest.warns(UserWarning, match="lacks 100 of the 200"):
        cs.rolling_statistics(returns, 60, benchmark=market[:101:][1:], missing="skip")
    with pytest.warns(UserWarning, match="matched by position"):
        cs.rolling_statistics(returns[1:].reset_index(drop=True), 60, benchmark=market, align=True)
    with pytest.raises(ValueError, match="shares no label"):
        cs.rolling_statistics(returns, 60, benchmark=market.tz_localize("UTC"), missing="skip")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"statistics": "betas"}, "betas needs benchmark="),
        ({"benchmark": "M"}, "no variable 'M'; did you mean 'm'"),
        ({"benchmark": "m", "order": 3}, "needs order 4"),
        ({"benchmark": np.ones(199)}, "199 values for 200 rows"),
        ({"benchmark": np.ones((200, 2))}, "a variable's name, or a Series"),
    ],
)
def test_refusals(returns, options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(returns, 60, **options)


def test_a_residual_is_right_or_nan_however_nearly_it_cancels(rng):
    market = rng.standard_t(4, 500)
    x = np.column_stack([market, *(3 * market + 10.0**-k * rng.exponential(size=500) for k in range(18))])
    table = cs.rolling_statistics(x, 500, benchmark="x1", statistics="residuals", precision="single")
    expected = pd.DataFrame(naive.with_benchmark(r, market) for r in x.T[1:]).astype(float)
    for figure in ("residual_skewness", "residual_kurtosis", "residual_coskewness"):
        found = cs.by_variable(table, figure).to_numpy()[0]
        assert np.isfinite(found[:2]).all() and np.isnan(found[8:]).all()
        assert not (abs(found - expected[figure]) > 1e-4).any()


def test_the_values_of_performance_analytics(real_data):
    managers = cs.read_table(real_data / "panel/managers.csv", missing="skip")
    last = cs.rolling_statistics(managers, None, min_rows=24, missing="skip", benchmark="SP500 TR", statistics=GROUPS)[
        -1:
    ]
    for figure, expected in {
        "beta": [0.3906, 0.3432, 0.5572],
        "skewness_beta": [0.5602, 0.0454, 0.5999],
        "kurtosis_beta": [0.4815, 0.1988, 0.5068],
    }.items():
        assert cs.by_variable(last, figure).iloc[0, :3].tolist() == pytest.approx(expected, abs=5e-5)


def test_by_variable_tells_figures_whose_names_begin_alike(returns):
    x = returns.rename(columns={"c": "beta_power"})
    statistics = ["columns", "cumulants", "counts", *GROUPS]
    table = cs.rolling_statistics(x, 60, 60, benchmark="m", statistics=statistics, elements=[("a", "m", "m")])
    for figure in ("skewness", "kurtosis", "c3", "rows"):
        assert list(cs.by_variable(table, figure)) == list(x)
    assert list(cs.by_variable(table, "skewness_beta")) == list(x)[:3]
    assert len(cs.plot(table).axes) >= 4
    with pytest.raises(ValueError, match="did you mean 'coskewness'"):
        cs.by_variable(table, "co_skewness")
    with pytest.raises(ValueError, match="no columns residual_NAME"):
        cs.by_variable(table, "residual")


def test_gaussian_windows_are_valid_and_the_others_are_counted(rng):
    calm = cs.rolling_statistics(rng.normal(size=500_000), 250, 250, statistics=[], portfolio="equal")
    assert calm["portfolio_valid"].mean() > 0.99
    x = np.r_[rng.laplace(size=1_000), rng.choice([-1.0, 1.0], 750)]
    table = cs.rolling_statistics(x, 250, 250, statistics=[], portfolio="equal")
    assert table.columns[-1] == "portfolio_valid" and table["portfolio_valid"].tolist() == [1, 1, 1, 1, 0, 0, 0]
    assert "in 3 of 7 windows that have them, first in window 5" in table.attrs["notes"][-1]
    np.save("x.npy", x)
    line = "run x.npy --window 250 --step 250 --portfolio equal --resume --out out"
    invoke(f"{line} --max-windows 5", 75)
    assert "in 3 of 7 windows that have them, first in window 5" in invoke(line)


@pytest.mark.filterwarnings("ignore:the variables are clearly correlated")
def test_shrunk_moments_go_into_portfolio_risk(returns):
    weights = np.array([0.4, 0.3, 0.2, 0.1])
    second, third, fourth = (cs.shrink(returns, order)[0].contract(weights) for order in (2, 3, 4))
    shrunk = cs.shrunk_cumulants(returns)
    risk = cs.portfolio_risk(shrunk, dict(zip(returns, weights, strict=True)))
    assert (risk.skewness, risk.kurtosis) == pytest.approx((third / second**1.5, fourth / second**2 - 3))
    assert shrunk[1].packed == pytest.approx(returns.mean().to_numpy())
