"""Each guide's own code, run on a real file whose answer is known, in place of the rows that the guide makes up."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from scipy.io import loadmat

import cumulant_stream as cs
from driving import ROOT, blocks, invoke, launch

pytestmark = pytest.mark.small

GUIDES = ROOT / "docs/guides"
ASSETS = ["tech", "banks", "energy", "food", "bonds"]


def recipe(guide, start, stop=None, **given):
    """Run a guide's block from the text `start` to `stop` or its end, with the guide's imports and these variables."""
    page = GUIDES / f"{guide}.md"
    (block,) = [block for block in blocks(page, "python|py") if start in block]
    imports = re.findall(r"^(?:import|from) (?!riskfolio).*", "\n".join(blocks(page, "python|py")), re.MULTILINE)
    code = block[block.index(start) : stop and block.index(stop, block.index(start))]
    exec("\n".join([*imports, code]), given)
    return SimpleNamespace(**given)


def bearing(real_data, name):
    arrays = loadmat(real_data / f"bearing/{name}.mat")
    return np.hstack([arrays[key] for key in sorted(arrays) if key.endswith(("DE_time", "FE_time"))])


@pytest.fixture
def ecg(real_data):
    return cs.read_table(real_data / "foetal_ecg.dat")


@pytest.fixture
def industries(real_data):
    with pytest.warns(UserWarning, match="table"):
        percent = cs.read_table(real_data / "5_Industry_Portfolios_Daily.csv")
    return percent["2005":"2022"].set_axis(ASSETS, axis=1) / 100


@pytest.fixture
def stock_prices(real_data):
    return pd.read_csv(real_data / "panel/sp500_prices.csv.gz", index_col=0, parse_dates=True)


def beats_a_minute(source):
    sizes = (source - source.median()).abs()
    gaps = np.diff(source.index[signal.find_peaks(sizes, height=0.5 * sizes.max(), distance=60)[0]])
    return 60 / np.median(gaps) if len(gaps) > 5 and gaps.std() < 0.1 * gaps.mean() else 0


def test_complex_cumulants_are_tensorlab_s(real_data):
    array = np.load(real_data / "signals/array.npz")
    found = recipe("signals", "c = cs.cumulants(z, order=6)", 'print("C42 of z', z=array["z"])
    np.testing.assert_allclose(found.c.diagonal(4, 2), np.einsum("iiii->i", array["c4"]), atol=1e-10)


def test_features_of_eeg_are_those_of_mne_features(real_data):
    stored = np.load(real_data / "signals/epochs.npz")
    found = recipe("signals", "features = cs.features(epochs,", epochs=stored["epochs"][:, :2])
    np.testing.assert_allclose(found.features, stored["features"][:, [0, 14, 1, 15]] - [0, 3, 0, 3], atol=1e-9)

    info = mne.create_info(14, 128, ["eeg"] * 13 + ["stim"])
    info["bads"] = ["0"]
    found = recipe("signals", "eeg = epochs.copy()", epochs=mne.EpochsArray(stored["epochs"], info, verbose=False))
    np.testing.assert_allclose(found.features.filter(like="skewness"), stored["features"][:, 1:13], atol=1e-9)


def test_the_classifier_tells_the_damaged_bearing(real_data):
    names = ["Normal_0", "IR007_0"]
    frames = np.concatenate([bearing(real_data, name)[:102_400, 0].reshape(100, 1, -1) for name in names])
    found = recipe("signals", "pipeline = make_pipeline(", frames=frames, labels=np.repeat(names, 100))
    assert found.search.best_score_ > 0.99


def test_music_finds_the_array_s_five_sources(real_data):
    steering = recipe("signals", "def steering", "rng =").steering
    z = np.load(real_data / "signals/array.npz")["z"]
    found = recipe("signals", "pairs = cs.cumulants(z)", z=z, steering=steering)
    assert found.angles == pytest.approx([-50, -25, 0, 20, 45], abs=0.5)


def spectral_kurtosis(x, rate):
    return recipe("signals", "frequencies, _, spectra =", x=x, rate=rate).kurtosis


def test_spectral_kurtosis_finds_the_damaged_bearing_alone(real_data):
    healthy, damaged = (spectral_kurtosis(bearing(real_data, name)[:, 0], 12_000) for name in ("Normal_0", "IR007_0"))
    assert (healthy.max(), damaged.max()) == pytest.approx((0.29, 1.44), abs=0.005) and damaged.idxmax() == 4500


@pytest.mark.parametrize("frequency", [1000, 1100, 1130])  # Its phase stays, alternates or turns from frame to frame.
def test_spectral_kurtosis_is_minus_one_for_a_tone_and_zero_for_noise(frequency, rng):
    x = 100 * np.sin(2 * np.pi * frequency / 6400 * np.arange(200_001)) + rng.normal(size=200_001)
    kurtosis = spectral_kurtosis(x, 6400)
    assert kurtosis[round(frequency, -2)] == pytest.approx(-1, abs=0.01)
    assert kurtosis.loc[2500:].abs().max() < 0.15


def test_separating_the_ecg_finds_both_hearts(ecg):
    found = recipe("signals", "unmixing = cs.independent_components(cs.cumulants(x))", x=ecg)
    rates = found.sources.apply(beats_a_minute)
    assert 70 < rates.iloc[0] < 90 and 125 < rates.max() < 145


def test_filtering_the_ecg_leaves_the_foetus(ecg):
    found = recipe("signals", "tracker = cs.SourceTracker(", x=ecg, unwanted=[0, 1, 2, 3])
    whole = (ecg - ecg.mean()) @ cs.independent_components(cs.cumulants(ecg)).T
    foetus = whole[whole.apply(beats_a_minute).idxmax()]
    assert found.sources.corrwith(foetus).abs().max() > 0.9
    assert 10 * np.log10(ecg.iloc[1000:].var().sum() / found.clean.var().sum()) > 12
    assert 70 < beats_a_minute(ecg.iloc[1000:, 0]) < 90 and 125 < beats_a_minute(found.clean.iloc[:, 0]) < 145


def test_passing_the_matrix_on_keeps_the_ecg_s_clear_sources_in_place(ecg):
    last = recipe("signals", "unmixing = None", x=ecg).unmixing
    first = cs.independent_components(cs.cumulants(ecg.iloc[:1000]))
    is_clear = cs.kurtosis(cs.cumulants(ecg @ first.T)) > 1
    assert is_clear.sum() == 6 and ((ecg @ last.T).corrwith(ecg @ first.T)[is_clear] > 0.8).all()


@pytest.mark.filterwarnings("ignore::cumulant_stream.AccuracyWarning")  # Of the direction that holds only rounding.
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_average_referenced_eeg_has_one_source_fewer(dtype, real_data):
    eeg = cs.read_table(real_data / "eeg-eye-state.csv").to_numpy(dtype)[1000:10_000, :14]
    x = eeg - eeg.mean(axis=1, keepdims=True)
    tracker = cs.SourceTracker(4000, 1000)
    for work in (lambda: cs.independent_components(cs.cumulants(x)), lambda: cs.outliers(x), lambda: tracker.update(x)):
        with pytest.warns(UserWarning, match="count=13"):
            work()
    sources = cs.SourceTracker(4000, 1000, count=13).update(x)[4000:]
    assert sources.shape[1] == 13 and (sources.std(axis=0) > 0.3).all() and (sources.std(axis=0) < 3).all()


def test_coskewness_of_the_stocks_is_that_of_its_definition(stock_prices):
    found = recipe("panels", "returns = prices.pct_change", prices=stock_prices)
    monthly = recipe("panels", "monthly = cs.rolling", returns=found.returns).kurtosis_betas
    last_year = found.returns[found.returns.index.to_period("M") > monthly.index[-1].to_period("M") - 12]
    for name in stock_prices.columns.drop("SPY"):
        pair = found.returns[[name, "SPY"]].iloc[-250:].dropna().to_numpy()
        if len(pair) < 200:
            assert np.isnan(found.coskewness[name].iloc[-1])
            continue
        stock, market = stats.zscore(pair).T
        assert found.coskewness[name].iloc[-1] == pytest.approx(np.mean(stock * market**2))
    pair = last_year[["AAPL", "SPY"]].dropna()
    stock, market = (pair - pair.mean()).to_numpy().T
    assert monthly["AAPL"].iloc[-1] == pytest.approx((stock * market**3).mean() / (market**4).mean())


def test_realised_moments_are_those_of_highfrequency(real_data):
    prices = pd.read_csv(real_data / "panel/one_minute.csv", index_col=0, parse_dates=True)
    prices[prices.index.minute % 5 == 0].to_csv("bars.csv")
    daily = recipe("panels", 'returns = cs.read_table("bars.csv"').daily
    invoke(blocks(GUIDES / "panels.md", "sh")[0].replace("\\\n", "").removeprefix("cumulants "))
    for table in (daily, cs.load_run("daily").table):
        assert table.filter(like="realised_skewness").mean().tolist() == pytest.approx([0.3139187, 0.3905959], abs=1e-7)
        assert table.filter(like="realised_kurtosis").mean().tolist() == pytest.approx([5.289548, 5.120551], abs=1e-6)


def test_a_long_table_of_the_stocks_has_pandas_kurtosis(stock_prices):
    returns = stock_prices.iloc[:, :40].pct_change(fill_method=None).rename_axis(columns="ticker")
    long = returns.stack().dropna().rename("r").reset_index()
    found = recipe("panels", "figures = cs.rolling", long=long).figures["kurtosis_r"]
    corrected = long.groupby("ticker")["r"].rolling(250).kurt().droplevel(0).sort_index()
    np.testing.assert_allclose(found, (corrected * 248 * 247 / 249 - 6) / 251, atol=1e-6)


def test_the_industries_shortfalls_and_their_backtest(industries):
    table = recipe("portfolios", "table = cs.rolling", returns=industries).table
    tail_means = industries.rolling(500).apply(lambda x: -np.sort(x)[:12].mean(), raw=True).dropna()
    ratios = cs.by_variable(table, "es") / tail_means
    assert ratios.median().between(0.93, 1.07).all()
    breaches = recipe("portfolios", "forecast = cs.rolling", returns=industries).breaches
    assert breaches.mean().mean() == pytest.approx(0.025, rel=0.2)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # From SLSQP in older SciPy.
def test_portfolios_of_the_industries(industries, rng):
    given = {"returns": industries, "assets": ASSETS, "days": industries.index, "rng": rng}
    fixed = recipe("portfolios", "weights = {", **given)
    earned = industries[list(fixed.weights)][-500:] @ pd.Series(fixed.weights)
    assert fixed.risk.es == pytest.approx(-earned.nsmallest(12).mean(), rel=0.1)
    assert fixed.risk.es == pytest.approx(fixed.fixed["portfolio_es"].iloc[-1])

    many = recipe("portfolios", "books = pd", **given)
    tail_means = (industries[-500:] @ many.books.T).apply(lambda book: -book.nsmallest(12).mean())
    np.testing.assert_allclose(cs.by_variable(many.many, "es").iloc[-1], tail_means, rtol=0.12)

    walk = recipe("portfolios", "def least_shortfall", options=fixed.options, **given)
    worst = len(walk.earned) // 40
    assert (
        walk.earned.nsmallest(worst).mean() > 0.95 * industries.mean(axis=1)[walk.earned.index].nsmallest(worst).mean()
    )
    forecasts = walk.held["portfolio_var"].shift().dropna()
    assert (walk.earned.reindex(forecasts.index) < -forecasts).mean() == pytest.approx(0.025, rel=0.3)


def test_downside_and_shrunk_moments_of_the_industries(industries):
    found = recipe("portfolios", "semi = cs.moments", returns=industries)
    falling = industries[-500:].query("tech < 0")
    assert found.semi["tech", "food"] == pytest.approx(industries[["tech", "food"]].clip(upper=0).prod(axis=1).mean())
    assert found.down["beta_food"].iloc[-1] == pytest.approx(stats.linregress(falling["tech"], falling["food"]).slope)
    weights = pd.Series({"tech": 0.3, "banks": 0.3, "bonds": 0.4})
    steadier = recipe("portfolios", "shrunk = cs.shrunk", returns=industries, weights=dict(weights)).steadier
    assert steadier.es == pytest.approx(-(industries[weights.index][-120:] @ weights).nsmallest(3).mean(), rel=0.2)


def test_riskfolio_s_matrix_of_the_hedge_funds_has_performance_analytics_values(real_data):
    returns = cs.read_table(real_data / "edhec.csv")
    found = recipe("portfolios", "n = returns.shape", "portfolio =", returns=returns)
    np.testing.assert_allclose(found.m[4].packed, np.loadtxt(real_data / "edhec_m4.txt"), rtol=1e-9)


def test_the_alert_says_that_the_machine_s_temperature_fell(real_data):
    name = "machine_temperature_system_failure.csv"
    x = pd.read_csv(real_data / "nab" / name, index_col=0, parse_dates=True).sort_index()
    events = [pd.to_datetime(event) for event in json.loads((real_data / "nab/labels.json").read_text())[name]]
    alerts = cs.alerts(recipe("monitoring", 'table = cs.rolling_statistics(x, "4h"', x=x).table)
    assert len(alerts) <= 2 and events[1][0] < alerts["first"][0] < events[1][1]
    assert alerts["figure"].eq("mean").all() and (alerts["value"] < 55).all()  # The temperature fell, and came back.


def test_the_tests_date_a_change_of_bearing_and_a_deadband_keeps_the_healthy_one_quiet(real_data):
    rows = np.vstack([bearing(real_data, "Normal_0")[:12_000], bearing(real_data, "IR007_0")[:3000]])
    x = pd.DataFrame(rows, pd.date_range("2024-05-01", periods=15_000, freq="min"), ["drive", "fan"])
    rounded = recipe("monitoring", 'x["level"] = 0.5', x=x)
    assert cs.alerts(rounded.table).empty and cs.episodes(rounded.table).empty
    episodes = cs.episodes(recipe("monitoring", "table = cs.rolling_statistics(x.drop", x=rounded.x).table)
    assert episodes["onset_row"].iloc[0] == pytest.approx(12_000, abs=30)


def test_a_monitor_and_a_sensor_loop_notice_the_damaged_bearing(real_data):
    x = np.vstack([bearing(real_data, "Normal_0")[:7000], bearing(real_data, "IR007_0")[:2000]])
    first = recipe("monitoring", "monitor = cs.ChangeMonitor", x=x).first
    assert first.onset_row == pytest.approx(3000, abs=100) and first.stop <= 3300

    pairs = np.vstack([bearing(real_data, "Normal_0")[:9000], bearing(real_data, "IR007_0")[:3000]])
    samples = np.column_stack([pairs, bearing(real_data, "Normal_0")[100_000:112_000, 0]])
    table = recipe("live-streams", "def watch_machine", samples=samples, Path=Path).table
    changed = table.dropna(subset="changed").iloc[0]
    assert changed["stop"] == 9500 and "z" not in changed["changed_variables"]
    assert table["stop"][table["alert"] == 1].min() == 9500


def test_the_gaussian_alarm_names_the_sensor_with_the_damaged_bearing(real_data, rng):
    rows = rng.normal(size=(60_000, 8))
    rows[30_000:, 5] = stats.zscore(bearing(real_data, "IR007_0")[:30_000, 0])
    found = recipe("monitoring", "for window in cs.rolling(sensors()", sensors=lambda: np.split(rows, 240))
    assert found.suspect == 5 and 30_000 < found.window.stop < 40_000


def test_a_feed_of_minute_bars_has_scipy_s_kurtosis_across_a_restart(real_data):
    prices = cs.read_table(real_data / "panel/one_minute.csv").set_axis(["oil", "gas"], axis=1)
    returns = np.log(prices).diff().dropna().iloc[:1000]
    windows = recipe("live-streams", "def ticks_after", returns=returns).windows
    expected = returns["oil"].rolling("4h", min_periods=200).apply(stats.kurtosis, raw=True).dropna()
    assert {window["time"]: window["kurtosis_oil"] for window in windows} == pytest.approx(expected.to_dict())
    daily = recipe("live-streams", "daily = cs.LiveTable", returns=returns).daily
    assert daily.finish()["realised_variance_oil"].item() == pytest.approx((returns["oil"][781:] ** 2).sum())


def test_a_stopped_and_resumed_run_of_the_bearing_and_its_ranks(real_data):
    x = bearing(real_data, "IR007_0")[:100_000]
    np.save("long.npy", x)
    np.save("wide.npy", x[:40_000])
    _, stopped, resumed, _ = (
        line.removeprefix("cumulants ") for line in blocks(GUIDES / "large-jobs.md", "sh")[0].splitlines()
    )
    invoke(stopped.partition(" || ")[0], 75)
    invoke(resumed)
    run = recipe("large-jobs", "run = cs.load_run").run
    assert len(run.table) == 41 and cs.kurtosis(run.cumulants) == pytest.approx(stats.kurtosis(x[-20_000:]))

    launch(blocks(GUIDES / "clusters.md", "sh")[0].splitlines()[1].removeprefix("mpirun -n 2 cumulants "), ranks=2)
    assert cs.kurtosis(cs.load_run("ranks-run").cumulants) == pytest.approx(stats.kurtosis(x[30_000:40_000]))


def test_wide_and_saved_windows_of_the_stocks(stock_prices):
    x = stock_prices.pct_change(fill_method=None).iloc[1:].dropna(axis=1).to_numpy()
    x = np.hstack([x, x[::-1]])[:, :500]  # Only some 300 stocks have no gap.
    wide = recipe("large-jobs", 'c = cs.cumulants(x, form="rows")', x=x)
    portfolio = x.mean(axis=1)
    assert wide.gradient.mean() / 4 / portfolio.var() ** 2 == pytest.approx(stats.kurtosis(portfolio))
    window = recipe("large-jobs", "window = cs.SlidingWindow(size", x=x[:, :4]).window
    assert cs.kurtosis(window.cumulants()) == pytest.approx(stats.kurtosis(x[200:1200, :4]))
    table = recipe("clusters", "with cs.ThreadPool(2", x=x[:1200, :40]).table
    assert table["max_kurtosis"].iloc[-1] == pytest.approx(stats.kurtosis(x[200:1200, :40]).max())


def test_every_guide_s_python_has_a_run_on_a_real_file():
    runs = re.findall(r"recipe\(\s*\"([\w-]+)\",\s*(?:\"(.*?)\"|'(.*?)')[,)]", Path(__file__).read_text())
    starts = [(guide, first or second) for guide, first, second in runs]
    for page in GUIDES.glob("*.md"):
        own = [start for name, start in starts if name == page.stem]
        assert [block for block in blocks(page, "python") if not any(start in block for start in own)] == []
