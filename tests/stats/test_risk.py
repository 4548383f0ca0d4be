"""The corrected tail against the truth and its definition; the group risk; forecasts; and weights that change."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import integrate, stats

import cumulant_stream as cs
import naive_risk
from driving import invoke, same_table
from pushing import assert_same_table, live_table

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*NaN wherever", "ignore:.*mostly present", "ignore:.*no forecast"),
    pytest.mark.each_size,
]

PORTFOLIO = [f"portfolio_{name}" for name in ("variance", "skewness", "kurtosis", "var", "es", "valid")]


def risk_of(skewness, kurtosis, level, tail, mean=0.0, variance=1.0):
    cumulants = [mean, variance, skewness * variance**1.5, kurtosis * variance**2]
    tensors = [cs.SymmetricTensor.from_packed([value], 1, order) for order, value in enumerate(cumulants, 1)]
    return cs.portfolio_risk(cs.TensorSeries(tensors), [1], level, tail)


@pytest.fixture
def returns(rng):
    """Three correlated assets whose volatility clusters."""
    volatility = 0.01 * np.exp(np.sin(np.arange(400) / 25))[:, None]
    values = volatility * (rng.standard_t(6, (400, 1)) + rng.standard_t(6, (400, 3)))
    return pd.DataFrame(values, pd.bdate_range("2022-01-03", periods=400, name="date"), list("abc"))


@pytest.mark.quick
@pytest.mark.parametrize("tail", ["corrected", "modified"])
@pytest.mark.parametrize("level", [0.9, 0.975, 0.999])
def test_both_tails_against_their_definitions(tail, level, rng):
    shapes = [*rng.uniform([-1.5, -1], [1.5, 5], (25, 2)), *rng.uniform([-5, 0], [5, 60], (15, 2)), (0, 0), (0, -2)]
    seen = set()
    for skewness, kurtosis in shapes:
        found = risk_of(skewness, kurtosis, level, tail, 0.1, 4.0)
        var, es, valid = naive_risk.risk(0.1, 4.0, skewness, kurtosis, level, tail)
        assert (found.var, found.es, found.valid) == pytest.approx((var, es, valid), rel=1e-7)
        assert found.es >= found.var
        seen.add(found.valid)
    assert seen == {False, True}


@pytest.mark.parametrize(
    ("law", "sign"),
    [(stats.t(5), 1), (stats.t(8), 1), (stats.laplace(), 1), (stats.johnsonsu(0.5, 1.5), 1), (stats.lognorm(0.4), -1)],
)
def test_shortfalls_against_known_laws(law, sign):
    mean, variance, skewness, kurtosis = map(float, law.stats("mvsk"))
    shortfalls = []
    for level in (0.95, 0.975, 0.99):
        quantile = law.ppf if sign > 0 else law.isf
        truth = -sign * integrate.quad(quantile, 0, 1 - level)[0] / (1 - level)
        corrected, modified = (
            risk_of(sign * skewness, kurtosis, level, tail, sign * mean, variance) for tail in ("corrected", "modified")
        )
        is_farthest = (kurtosis, level) == (6, 0.99)  # t(5) owes much of its kurtosis to what lies farther out still.
        assert corrected.valid and corrected.es == pytest.approx(truth, rel=0.1 if is_farthest else 0.08)
        assert not modified.valid or modified.es == pytest.approx(truth, rel=0.25)
        shortfalls.append(corrected.es)
    assert shortfalls == sorted(shortfalls)


@pytest.mark.parametrize("form", ["packed", "rows"])
@pytest.mark.parametrize("kind", ["heavy", "thin", "spike", "spikes both ways", "skewed and thin"])
def test_corrected_contributions_are_finite_differences(kind, form, rng):
    x = rng.standard_t(6, (900, 3)) - rng.exponential(0.5, (900, 1))
    if "thin" in kind:
        x = rng.beta(1, 3 if "skewed" in kind else 1.1, (900, 1)) + 0.05 * x
    x[0] -= 25 * ("spike" in kind)
    x[1] += 21 * ("both" in kind)
    c = cs.cumulants(x, form=form)
    weights = np.array([0.5, -0.2, 0.7])
    risk = cs.portfolio_risk(c, weights, 0.975, "corrected")
    assert risk.valid == (kind == "heavy")
    assert [risk.var_contributions.sum(), risk.es_contributions.sum()] == pytest.approx([risk.var, risk.es])
    for j, step in enumerate(1e-5 * np.eye(3)):
        up, down = (np.array(cs.portfolio_risk(c, weights * (1 + s), 0.975, "corrected")[:2]) for s in (step, -step))
        assert [risk.var_contributions[j], risk.es_contributions[j]] == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_the_modified_tail_of_laplace_rows_is_not_valid_and_the_note_names_the_remedy(rng):
    table = cs.rolling_statistics(rng.laplace(size=40_000), 20_000, 20_000, portfolio="equal", level=0.975)
    assert not table["portfolio_valid"].any() and 'tail="corrected"' in table.attrs["notes"][-1]
    np.save("x.npy", rng.laplace(size=20_000))
    line = "run x.npy --window 20000 --step 1 --statistics risk --level 0.975 --out out"
    assert "1 of the variables' 1 pairs" in (said := invoke(f"{line} --tail modified")) and "--tail corrected" in said
    assert "valid" not in invoke(f"{line} --overwrite")


def weights_of(table_row, windows):
    rows = int(table_row["stop"] - table_row["start"])
    return 0.5 ** (np.arange(rows)[::-1] / windows.get("halflife", np.inf))


def assert_figures(table, returns_of, windows, columns, tail, halflife):
    """Check a sample of windows. `returns_of` gives the stream's returns as the window with a date holds them."""
    for date, line in table.iloc[[*range(2, 60, 7), *range(60, len(table), 41), -1]].iterrows():
        start, stop = int(line["start"]), int(line["stop"])
        is_for_ever = not windows.get("size")
        fewest = windows.get("min_rows") or max(1, stop - start - is_for_ever * 2 * (halflife or 0))
        place = start, stop, weights_of(line, windows), max(fewest, 2)
        expected = naive_risk.figures(returns_of(date), *place, 0.975, tail, halflife)
        np.testing.assert_allclose(line[columns].to_numpy(float), expected[-len(columns) :], rtol=1e-6, atol=1e-12)


WINDOWS = [
    {"size": 100},
    {"size": 100, "step": 3, "min_rows": 40},
    {"size": "140D", "min_rows": 30},
    {"size": None},
    {"halflife": 60, "step": 2, "min_rows": 25},
]


@pytest.mark.parametrize("halflife", [None, 5])
@pytest.mark.parametrize("missing", ["error", "skip"])
@pytest.mark.parametrize("windows", WINDOWS)
def test_each_variable_and_a_portfolio(windows, missing, halflife, returns, rng):
    if missing == "skip":
        returns.iloc[:50, 0] = returns.iloc[[120, 121, 399], 1] = np.nan
    weights = {"a": 0.5, "b": -1.5}
    options = {"statistics": ["risk", "columns"], "portfolio": weights, "level": 0.975, "missing": missing}
    table = cs.rolling_statistics(returns, **windows, **options, volatility_halflife=halflife)
    for name in "ab":
        columns = [f"{figure}_{name}" for figure in ("var", "es", "valid")]
        assert_figures(table, lambda _, name=name: returns[name], windows, columns, "corrected", halflife)
    assert_figures(table, lambda _: 0.5 * returns["a"] - 1.5 * returns["b"], windows, PORTFOLIO, "modified", halflife)
    plain = cs.rolling_statistics(returns, **windows, statistics="columns", missing=missing)
    assert_same_table(table[plain.columns], plain)
    assert_same_table(live_table(returns, rng, **windows, **options, volatility_halflife=halflife)[0][30:], table[30:])


def test_a_forecast_uses_no_later_row(returns):
    options = {"statistics": "risk", "portfolio": returns.abs()[::20], "volatility_halflife": 11}
    whole = cs.rolling_statistics(returns, 100, **options)
    returns.iloc[250:] *= 50
    pd.testing.assert_frame_equal(cs.rolling_statistics(returns, 100, **options)[:151], whole[:151], check_exact=True)
    assert whole["var_a"].first_valid_index() == returns.index[121]
    assert "the first 22 rows only serve" in whole.attrs["notes"][0]


def test_a_volatility_is_learnt_again_after_a_long_gap_and_needs_movement(returns):
    returns.iloc[200:230, 0] = np.nan
    returns.iloc[:40, 1] = 0.0
    options = {"statistics": "risk", "volatility_halflife": 5, "missing": "skip", "min_rows": 40}
    table = cs.rolling_statistics(returns, 150, **options).set_index("stop")
    assert table["var_a"][49:].isna()[lambda is_missing: is_missing].index.tolist() == list(range(210, 240))
    assert table["var_b"].first_valid_index() == 90 and np.isfinite(table["var_b"].dropna()).all()
    assert not table["valid_a"][table["var_a"].isna()].any()
    assert "a has no forecast in window 171" in " ".join(table.attrs["notes"])


def test_a_stale_price_has_no_forecast(returns):
    returns.iloc[200:260, 0] = 0.0
    table = cs.rolling_statistics(returns, 150, statistics="risk", volatility_halflife=11, min_rows=50)
    assert table["es_a"][table["stop"] > 100].isna().to_numpy().nonzero()[0].tolist() == list(range(110, 181))
    with pytest.warns(UserWarning, match="a has no forecast in window 211.*stale price.*min_rows="):
        cs.rolling_statistics(returns, None, statistics="risk", volatility_halflife=11)


def test_a_late_starter_does_not_blank_the_forecast_of_equal_weights(returns):
    returns.iloc[:150, 0] = np.nan
    table = cs.rolling_statistics(returns, 100, statistics=[], portfolio="equal", missing="skip", volatility_halflife=5)
    assert table["portfolio_es"].isna().tolist() == [True] * 10 + [False] * 291


@pytest.fixture
def book(returns, rng):
    dates = returns.index[110:390:9] - pd.Timedelta("1D") * rng.integers(2, size=32)
    book = pd.DataFrame(rng.normal(size=(32, 2)).round(3), dates.rename("date"), ["c", "a"])
    book.iloc[:6, 1] = 0
    return book


def held_on(date, returns, book):
    weights = book.asof(date)
    return (returns[book.columns[weights != 0]] * weights[weights != 0]).sum(axis=1, skipna=False)


@pytest.mark.parametrize("halflife", [None, 3])
@pytest.mark.parametrize("windows", WINDOWS)
def test_dated_weights(windows, halflife, returns, book, rng):
    options = {"statistics": [], "level": 0.975, "tail": "corrected", "volatility_halflife": halflife} | windows
    if windows.get("size"):
        options["missing"] = "skip"
        returns.iloc[:60, 0] = returns.iloc[[200, 330], 2] = returns.iloc[::2, 1] = np.nan
    elif halflife:
        with pytest.raises(ValueError, match="volatility_halflife with dated weights needs the rows"):
            cs.rolling_statistics(returns, **options, portfolio=book)
        return
    table = cs.rolling_statistics(returns, **options, portfolio=book[::-1])
    assert_figures(table, lambda date: held_on(date, returns, book), windows, PORTFOLIO, "corrected", halflife)
    assert table["portfolio_es"][table.index < book.index[0]].isna().all()
    assert f"first weights are of {book.index[0]:%F}" in " ".join(table.attrs["notes"])
    assert_same_table(live_table(returns, rng, **options, portfolio=book)[0], table)


@pytest.mark.parametrize("halflife", [None, 4])
def test_dated_weights_keep_a_hedge_s_digits_in_short_and_long_windows(halflife, rng):
    spread = rng.standard_t(5, 5000) * 2.0**-20
    a = (1e4 + rng.normal(size=5000)).round(3)
    x = pd.DataFrame({"a": a, "b": a + spread}, pd.date_range("2020", periods=5000, freq="h"))
    book = pd.DataFrame([[1, 1], [-1, 1], [-2, 2], [0, 0]], x.index[[0, 4300, 4600, 4990]], ["a", "b"])
    for size in (200, 4200):
        options = {"statistics": [], "level": 0.975, "volatility_halflife": halflife}
        table = cs.rolling_statistics(x, size, 5, **options, portfolio=book)
        kept = table[table["stop"].between(4250, 4990)]
        assert_figures(kept, lambda date: held_on(date, x, book), {"size": size}, PORTFOLIO, "modified", halflife)
        assert np.isnan(table["portfolio_es"].iloc[-1])


def test_dated_weights_from_any_library_and_arrangement(returns, book):
    expected = cs.rolling_statistics(returns, 100, statistics=[], portfolio=book)
    long = book.reset_index().melt("date", var_name="ticker", value_name="weight")
    tables = [book.reset_index(), book.set_axis(book.index.date), book.set_axis(book.index.strftime("%F")), long]
    for given in [*tables, pl.from_pandas(book.reset_index()), book.to_xarray(), book.rename_axis(columns="k").stack()]:
        pd.testing.assert_frame_equal(cs.rolling_statistics(returns, 100, statistics=[], portfolio=given), expected)
    ids = {"a": 10001, "b": 10002, "c": 10003}
    found = cs.rolling_statistics(returns.rename(columns=ids), 100, statistics=[], portfolio=book.rename(columns=ids))
    pd.testing.assert_frame_equal(found, expected)


def test_bad_dated_weights_are_refused_by_name_and_date(returns, book):
    with_nan = book.copy()
    with_nan.iloc[7, 0] = np.nan
    cases = [
        (with_nan, f"weight of 'c' on {book.index[7]:%F} is nan"),
        (book.rename(columns={"a": "A"}), f"weight for 'A' on {book.index[6]:%F}, which is no variable; did you mean"),
        (pd.concat([book, book[3:4]]), f"two rows of weights for {book.index[3]:%F}"),
        (book.tz_localize("UTC"), "the portfolio's dates have a zone and the rows' times have none"),
        (book[:2].set_axis([300, 350]), "labels such as 300, but the rows' times are dates"),
        (book[:2].set_axis(["01/03/2022", "01/06/2022"]), "can be read in more than one way"),
        (pd.DataFrame({"date": book.index[:3], "asset": list("abc"), "w": 1}), "weight of 'b' on .* is nan: give 0"),
        (book.set_axis([*book.index[:-1], pd.NaT]), "row 31 of the portfolio's weights has no date"),
    ]
    for given, message in cases:
        with pytest.raises(ValueError, match=message):
            cs.rolling_statistics(returns, 100, portfolio=given)
    with pytest.raises(ValueError, match="a portfolio with dated weights needs the rows' times"):
        cs.rolling_statistics(returns.reset_index(drop=True), 100, portfolio=book)
    with pytest.raises(ValueError, match=r"row 1: the time goes back.* dated weights needs the rows in the order"):
        cs.rolling_statistics(returns.iloc[[1, 0, *range(2, 400)]], 100, portfolio=book)
    with pytest.raises(ValueError, match="epochs have no dates"):
        cs.features(np.ones((2, 3, 50)), portfolio=book)


@pytest.mark.parametrize("more", ["--window 100", "--window 100 --volatility-halflife 2", "--halflife 40"])
def test_the_command_takes_a_file_of_weights_that_may_grow(more, returns, book):
    returns.to_csv("x.csv")
    book.to_csv("book.csv")
    line = f"run x.csv {more} --step 1 --statistics risk --portfolio book.csv --tail corrected --resume"
    invoke(f"{line} --out whole")
    book[:20].to_csv("book.csv")
    invoke(f"{line} --out out --max-windows 150", 75)
    book.to_csv("book.csv")
    assert "not those" not in invoke(f"{line} --out out --max-windows 37", 75)
    shutil.copytree("out", "edited")
    book.assign(a=book["a"].mask(book.index == book.index[1], 5)).to_csv("book.csv")
    assert "are not those that the run has used" in invoke(f"{line} --out edited")
    book.to_csv("book.csv")
    invoke(f"{line} --out out")
    assert same_table("whole", "out")
    options = (
        {"halflife": 40} if "--halflife" in more else {"size": 100, "volatility_halflife": 2 * ("vol" in more) or None}
    )
    expected = cs.rolling_statistics(returns, **options, statistics="risk", portfolio=book, tail="corrected")
    np.testing.assert_allclose(cs.load_run("out").table[50:], expected[50:], rtol=1e-7)


def test_a_file_of_weights_is_checked_and_found_beside_a_run_file(returns, book):
    Path("job").mkdir()
    returns.to_csv("job/x.csv")
    Path("job/run.toml").write_text('input = "x.csv"\nwindow = 100\nstep = 50\nportfolio = "w.csv"\nout = "out"\n')
    assert "there is no job/w.csv" in invoke("run --config job/run.toml", 2)
    for column, message in [([np.nan, 1, 1], "'b' on 2022-01-03 is nan"), ([np.nan] * 3, "'b' on 2022-01-03 is nan")]:
        returns[:3].assign(b=column).to_csv("job/w.csv")
        assert message in invoke("run --config job/run.toml", 2)
    Path("job/w.csv").write_text("date,asset,weight\n2022-01-03,a,1\n2022-02-03,b,1\n2022-03-03,c,1\n")
    assert "'b' on 2022-01-03 is nan: give 0" in invoke("run --config job/run.toml", 2)
    ramp = pd.DataFrame({"a": np.arange(40.0), "b": 1, "c": np.arange(40)[::-1] / 40}, returns.index[::10])
    ramp.to_csv("job/w.csv", lineterminator=",\n")
    invoke("run --config job/run.toml")
    expected = cs.rolling_statistics(returns, 100, 50, portfolio=ramp)["portfolio_es"]
    np.testing.assert_allclose(cs.load_run("job/out").table["portfolio_es"], expected)


@pytest.mark.parametrize("halflife", [None, 4])
def test_a_gap_that_drops_an_asset_from_equal_weights_is_noted(halflife, returns):
    returns.iloc[250, 1] = np.nan
    options = {"statistics": [], "missing": "skip", "level": 0.975, "volatility_halflife": halflife}
    table = cs.rolling_statistics(returns, 100, **options, portfolio="equal")
    assert "a gap leaves b out of the equal portfolio, first in window 152" in " ".join(table.attrs["notes"])

    def held(date):
        return returns.loc[:, returns[:date][-100:].notna().all()].mean(axis=1, skipna=False)

    assert_figures(table[8:], held, {"size": 100, "min_rows": 92}, PORTFOLIO, "modified", halflife)


@pytest.mark.parametrize("option", [{"tail": "corrected"}, {"volatility_halflife": 11}])
def test_options_of_risk_alone_are_refused(option, returns):
    with pytest.raises(ValueError, match=f"{next(iter(option))}= is for figures of risk"):
        cs.rolling_statistics(returns, 100, **option)


def test_a_live_table_counts_its_invalid_figures_across_a_restart(rng):
    x = np.column_stack([rng.laplace(size=400), rng.choice([-1.0, 1.0], 400)])
    live = cs.LiveTable(200, 50, statistics="risk")
    live.update(x[:260])
    live = copy.copy(live)
    live.update(x[260:])
    assert live.notes == cs.rolling_statistics(x, 200, 50, statistics="risk").attrs["notes"]
    assert live.notes[0].startswith("5 of the variables' 10 pairs")


def test_forecasts_of_the_industries_are_breached_at_their_rate(real_data):
    with pytest.warns(UserWarning):
        r = cs.read_table(real_data / "5_Industry_Portfolios_Daily.csv")
    table = cs.rolling_statistics(r, 500, statistics="risk", level=0.975, volatility_halflife=11)
    var = cs.by_variable(table, "var").shift().dropna()
    assert (r.loc[var.index] < -var).mean().mean() == pytest.approx(0.025, rel=0.1)
