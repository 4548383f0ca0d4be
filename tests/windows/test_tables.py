"""The library does what the command does: `read_table`, `rolling_statistics` and `load_run`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
import naive
from driving import ROOT, invoke, table

pytestmark = pytest.mark.each_size


@pytest.fixture
def prices(rng):
    days = pd.bdate_range("2020-01-01", periods=400, name="Date")
    frame = pd.DataFrame(np.exp(0.01 * rng.standard_t(4, (400, 3)).cumsum(axis=0)), days, ["=a", 'b, "B"', "c"])
    frame.iloc[[5, 77], 1] = np.nan
    frame.assign(ticker="X").to_csv("prices.csv")
    return frame


@pytest.mark.parametrize("statistics", [None, "columns,nu", "top", "gaussian", "norms,marginals"])
@pytest.mark.parametrize(("size", "step", "order"), [(100, 21, 4), (50, 1, 3), (30, 45, 5), (60, 7, 2)])
def test_the_library_and_the_command_give_one_table(prices, statistics, size, step, order):
    chosen = f"--statistics {statistics}" if statistics else ""
    options = f"--window {size} --step {step} --order {order} --alpha 0.01 {chosen}"
    invoke(f"run prices.csv --transform log-returns --missing drop {options} --out out")
    x = cs.read_table("prices.csv", transform="log-returns", missing="drop", gaps="span")
    found = cs.rolling_statistics(x, size, step, order, statistics=statistics and statistics.split(","), alpha=0.01)
    pd.testing.assert_frame_equal(found, cs.load_run("out").table, check_exact=True)
    assert list(found.index) == list(x.index[size - 1 :: step])


@pytest.mark.usefixtures("each_method")
def test_every_column_against_the_oracle(prices):
    x = np.log(prices.dropna()).diff()[1:]
    every = ["columns", "top", "gaussian", "marginals", "nu", "norms"]
    found = cs.rolling_statistics([x[:33], x[33:]], 100, 50, statistics=every, alpha=1e-4)
    assert list(found)[:14] == [
        *["window", "start", "stop", "norm_c1", "norm_c2", "nu3", "nu4", "max_skewness", "max_kurtosis"],
        *["p3", "p4", "alarm", "top_variables", "skewness_=a"],
    ]
    for row in found.to_dict("records"):
        rows = x[row["start"] : row["stop"]]
        expected = naive.window_statistics(rows.to_numpy())
        expected |= {f"skewness_{name}": stats.skew(rows[name]) for name in x}
        expected |= {f"kurtosis_{name}": stats.kurtosis(rows[name]) for name in x}
        expected |= {f"p{k}": cs.gaussian_pvalue(cs.cumulants(rows), k) for k in (3, 4)}
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=0)
        assert row["alarm"] == (min(row["p3"], row["p4"]) < 5e-5)
    assert set(found["alarm"]) == {0, 1}


def test_top_variables_follow_the_order_that_alarms(rng):
    # A small skewed variable with a Gaussian's kurtosis; among the large ones, C4 is sampling noise.
    grid = (np.arange(20_000) + 0.5) / 20_000
    skewed = stats.binom.ppf(grid, 1, 0.5 - 12**-0.5)
    x = np.column_stack([stats.norm.ppf(grid) * 1.3, stats.norm.ppf(grid), skewed / skewed.std() * 0.6])
    x = pd.DataFrame(rng.permuted(x, axis=0), columns=["large", "middle", "skewed"])
    (row,) = cs.rolling_statistics(x, 20_000).to_dict("records")
    assert row["p3"] < 1e-4 and row["p4"] > 0.01 and row["top_variables"].startswith("skewed;")
    for options in ({"alpha": 1e-300}, {"alpha": 1e-300, "statistics": ["top"]}):
        assert cs.rolling_statistics(x, 20_000, **options)["top_variables"][0].startswith("large;")
    assert cs.rolling_statistics(x, 20_000, statistics=["top"])["top_variables"][0] == row["top_variables"]


def test_many_windows_keep_their_order_and_labels(rng):
    x = pd.Series(rng.normal(size=900), pd.date_range("2024-03-30", periods=900, freq="h", tz="Europe/Warsaw"))
    found = cs.rolling_statistics([x[:400], x[400:]], 20, statistics="columns")
    assert found.index.equals(x.index[19:]) and found.index.name == "time"
    np.testing.assert_allclose(found["skewness_x1"], x.rolling(20).apply(stats.skew, raw=True)[19:], atol=1e-9)


def test_batches_with_and_without_labels(prices):
    x = prices.dropna()
    found = cs.rolling_statistics([x[:100].to_numpy(), x[100:]], 100, 200, statistics="nu")
    assert found.index.isna().tolist() == [True, False] and found.index[1] == x.index[299]


def test_a_progress_bar_only_on_request(rng, capsys):
    cs.rolling_statistics(rng.normal(size=(50, 2)), 20)
    assert capsys.readouterr() == ("", "")
    cs.rolling_statistics(rng.normal(size=(50, 2)), 20, 7, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"statistics": ["nus"]}, "one or more of norms, nu"),
        ({"statistics": []}, "one or more of"),
        ({"alpha": 1}, "alpha must be"),
        ({"step": 0}, "step must be"),
        ({"size": 11}, "has 10 rows, too few for a window of 11"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(np.arange(10), **{"size": 5} | options)


def test_read_table(prices):
    found = cs.read_table(Path("prices.csv"), columns=pd.Index(["c", "=a"]), missing_values=[np.int64(-200)])
    pd.testing.assert_frame_equal(found, prices[["c", "=a"]], check_freq=False, check_exact=True)
    assert "ticker (text)" in " ".join(found.attrs["notes"])
    assert list(cs.read_table("prices.csv", exclude=[3], header=True, separator=",")) == ["=a", "c"]
    assert "2 rows dropped for missing values" in cs.read_table("prices.csv", missing="drop").attrs["notes"]
    np.save("x.npy", np.eye(3))
    pd.testing.assert_frame_equal(cs.read_table("x.npy"), pd.DataFrame(np.eye(3), columns=["x1", "x2", "x3"]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, 'line 7, column .*missing="drop" leaves such rows out'),
        ({"columns": ["d"]}, "columns=: there is no column 'd'"),
        ({"transform": "log"}, "transform must be one of"),
        ({"header": "no"}, "header must be true or false"),
        ({"path": "none.csv"}, "cannot read none.csv"),
    ],
)
def test_read_table_names_its_own_keywords(prices, options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.read_table(**{"path": "prices.csv"} | options)


def test_read_table_warns_where_the_command_does(prices):
    with pytest.raises(TypeError, match="did you mean 'time_column'"):
        cs.read_table("prices.csv", time_col="Date")
    Path("two.csv").write_text("a,b\n1.5,2\n3,4.5\n" * 2)
    with pytest.warns(UserWarning, match="second table starts at line 4"):
        assert len(cs.read_table("two.csv")) == 2


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["19420303", "19420304"], ["1942-03-03", "1942-03-04"]),
        (["192607", "192608"], ["1926-07-01", "1926-08-01"]),
        (["2024-01-02 09:30:00.25", "2024-01-02T09:31"], ["2024-01-02 09:30:00.25", "2024-01-02 09:31"]),
        (["2024/1/2", "2024/1/13"], ["2024-01-02", "2024-01-13"]),
        (["12/01/2024", "13/01/2024"], ["2024-01-12", "2024-01-13"]),
        (["1/12/2024 1:05 PM", "1/13/2024 1:05 AM"], ["2024-01-12 13:05", "2024-01-13 01:05"]),
        (["10/03/2004 18.00.00", "11/03/2004 19.00.00", "01/04/2004 00.00.00"], ["2004-03-10 18:00"]),
        (["01/04/2004", "11/03/2004", "10/03/2004"], ["2004-03-10", "2004-03-11", "2004-04-01"]),
        (["01.02.2024", "02.02.2024"], ["2024-02-01", "2024-02-02"]),
        (["31-Dec-99", "03-Jan-00"], ["1999-12-31", "2000-01-03"]),
        (["12/31/99", "01/03/00"], ["1999-12-31", "2000-01-03"]),
        (["21-01-29", "21-02-01", "21-02-02"], ["2021-01-29", "2021-02-01"]),
        (["2021-03-13 09:00 UTC+02:00", "2021-03-13 10:00 GMT+2"], ["2021-03-13 07:00Z", "2021-03-13 08:00Z"]),
        (["Jan-24", "Feb-24"], ["2024-01-01", "2024-02-01"]),
        (["2024Q1", "2024Q2"], ["2024-01-01", "2024-04-01"]),
        (["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"], ["2024-03-31 00:00Z", "2024-03-31 01:00Z"]),
    ],
)
def test_time_labels_become_dates(labels, expected):
    pd.DataFrame({"time": labels, "a": 0.5}).to_csv("t.csv", index=False)
    assert list(cs.read_table("t.csv").index[: len(expected)]) == list(map(pd.Timestamp, expected))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["0.004", "0.008"], [0.004, 0.008]),
        (["0,004", "0,008"], [0.004, 0.008]),
        (["1700000000001", "1700000000002"], [1700000000001, 1700000000002]),
        (["2001", "2002"], [2001, 2002]),
        (["09:30:00", "09:30:01"], None),
        (["run 1", "run 2"], None),
    ],
)
def test_other_labels_are_numbers_or_stay_as_written(labels, expected):
    pd.DataFrame({"t": labels, "a": 0.5}).to_csv("t.csv", index=False)
    assert list(cs.read_table("t.csv", time_column="t").index) == (expected or labels)


@pytest.mark.parametrize("labels", [["12/31/68", "01/02/69"], ["2024-01-02", "2024-13-02"]])
def test_a_label_that_keeps_dates_as_text_is_named(labels):
    pd.DataFrame({"t": labels, "a": 0.5}).to_csv("t.csv", index=False)
    with pytest.warns(UserWarning, match=f"'{labels[1]}' is no time like those before it"):
        assert list(cs.read_table("t.csv", time_column="t").index) == labels


@pytest.mark.parametrize(
    ("labels", "order"), [(["01/02/2024", "01/03/2024"], "dmy"), (["24-02-01", "24-03-01"], "ymd")]
)
def test_doubtful_dates_stay_text_and_name_the_option(labels, order):
    pd.DataFrame({"t": labels, "a": [0.5, 0.7]}).to_csv("t.csv", index=False)
    with pytest.warns(UserWarning, match="date_order"):
        assert list(cs.read_table("t.csv").index) == labels
    assert cs.read_table("t.csv", date_order=order).index[-1] == pd.Timestamp("2024-03-01")
    invoke(f"run t.csv --window 2 --step 1 --date-order {order} --out out")
    assert cs.load_run("out").table.index[-1] == pd.Timestamp("2024-03-01")


def test_load_run(prices):
    invoke("run prices.csv --missing drop --exclude c --window 100 --step 50 --statistics nu --out out")
    for _ in range(2):  # A run in progress may have no checkpoint yet.
        run = cs.load_run("out")
        assert naive.series_error(run.cumulants, prices.dropna().to_numpy()[250:350, :2]) < 1e-9
        assert (run.window, run.cumulants.rows, len(run.table)) == (6, 100, 6)
        assert [run.settings[key] for key in ("step", "exclude", "statistics")] == [50, ["c"], ["nu"]]
        Path("out/checkpoint.h5").unlink(missing_ok=True)
    assert "alarm" not in invoke("info out") and "alarm" not in table("out")[0]


@pytest.mark.parametrize("change", [(",", ";"), ("\n2,", "\n2,,"), ("\n2,50", "\n2,fifty")])
def test_a_table_saved_in_another_form_is_refused(prices, change):
    invoke("run prices.csv --missing drop --window 100 --step 50 --out out")
    Path("out/windows.csv").write_text(Path("out/windows.csv").read_text().replace(*change))
    with pytest.raises(ValueError, match="damaged, or was saved again"):
        cs.load_run("out")


def test_a_version_1_run_loads():
    shutil.copytree(ROOT / "tests/fixtures/v1/run", "run")
    run = cs.load_run("run")
    assert (len(run.table), run.settings["window"], run.settings["input"]) == (3, 60, "stream.csv")
    assert (cs.non_gaussianity(run.cumulants, 4), run.cumulants.rows) == (pytest.approx(run.table["nu4"].iloc[-1]), 60)
