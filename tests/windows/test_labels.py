"""Variables' labels come out of a table as they went in, and each column says what it holds."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cumulant_stream as cs
from driving import invoke

pytestmark = pytest.mark.each_size

LABELS = {
    "ids": pd.Index([10002, 10001], name="permno"),
    "default": pd.RangeIndex(2),
    "floats": pd.Index([0.5, 2.0]),
    "mixed": pd.Index([7, "b"]),
    "levels": pd.MultiIndex.from_tuples([("close", 1), ("close", 2)], names=["field", "id"]),
    "expiries": pd.DatetimeIndex(["2025-03-21", "2025-06-20"], tz="Europe/London"),
    "dates": pd.Index([datetime.date(2025, 3, 21), datetime.date(2025, 6, 20)]),
    "periods": pd.period_range("2025-03", periods=2, freq="M"),
    "tenors": pd.to_timedelta(["30D", "90D"]),
    "bands": pd.IntervalIndex.from_breaks([0.5, 4, 8], closed="left", name="Hz"),
    "spans": pd.interval_range(pd.Timestamp("2025", tz="UTC"), periods=2),
}


def frame_of(labels, rng):
    return pd.DataFrame(rng.exponential(size=(40, len(labels))), pd.date_range("2024", periods=40, name="time"), labels)


@pytest.mark.parametrize("kind", LABELS)
def test_a_figure_lines_up_with_the_returns(kind, rng):
    returns = frame_of(LABELS[kind], rng)
    table = cs.rolling_statistics(returns, 20, statistics="columns", bias=False, align=True)
    table.to_parquet("t.parquet")
    for kept in (table, table[table["window"] != 0], pickle.loads(pickle.dumps(table)), pd.read_parquet("t.parquet")):
        found = cs.by_variable(kept, "skewness")
        pd.testing.assert_frame_equal(found, returns.rolling(20).skew(), check_freq=False, check_column_type="equiv")


def test_labels_from_each_kind_of_source(rng):
    x = frame_of(LABELS["ids"], rng)
    long = x.stack().rename("r").reset_index()

    def labels(source, figure="kurtosis", **options):
        options = {"statistics": "columns"} | options
        return cs.by_variable(cs.rolling_statistics(source, 20, **options), figure).columns.tolist()

    assert labels([x[:9], x[9:]]) == labels(xr.DataArray(x)) == labels(x.reset_index()) == [10002, 10001]
    assert labels(x.to_numpy(), variables=[5, 3]) == labels(x.set_axis([3, 5], axis=1), variables=[5, 3]) == [5, 3]
    assert labels(x[10001]) == labels(x, "beta", benchmark=10002) == [10001]
    assert labels(x * 1j + 1, "c42", statistics="cumulants") == [10002, 10001]
    assert labels(long, wide_by="permno") == labels(long.astype({"permno": float}), wide_by="permno") == [10001, 10002]
    with_market = long.assign(mkt=long["time"].dt.day / 7)
    assert labels(with_market, wide_by="permno") == [10001, 10002, "mkt"]
    assert labels(with_market, "beta", wide_by="permno", benchmark="mkt") == [10001, 10002]
    assert labels(x.to_numpy()) == ["x1", "x2"]
    channels = xr.DataArray(rng.normal(size=(3, 2, 9)), {"channel": [4, 2]}, ("epoch", "channel", "time"))
    assert cs.by_variable(cs.features(channels), "skewness").columns.tolist() == [4, 2]
    assert cs.by_variable(cs.features([x[:9], x[9:]]), "skewness").columns.tolist() == [10002, 10001]


@pytest.mark.parametrize("names", [["a", "beta_a"], ["a", "b", "a_a_a", "beta_a", "beta_b"]])
def test_names_that_look_like_figures(names, rng):
    x = frame_of(names, rng)
    x.to_csv("x.csv")
    invoke("run x.csv --window 20 --step 5 --statistics columns,cumulants --elements a:beta_a:a --out out")
    options = {"statistics": ["columns", "cumulants"], "elements": [("a", "beta_a", "a")]}
    for table in (cs.rolling_statistics(x, 20, 5, **options), cs.load_run("out").table):
        for figure in ("skewness", "kurtosis", "c3"):
            assert cs.by_variable(table, figure).columns.tolist() == names
        with pytest.raises(ValueError, match="no columns skewness_beta_NAME"):
            cs.by_variable(table, "skewness_beta")


def test_columns_without_a_description_go_by_their_names(rng):
    x = frame_of(["a", "b", "m"], rng)
    table = cs.rolling_statistics(x, 20, statistics=["columns", "comoments", "betas"], benchmark="m")
    table["mine_a"] = 1.0
    assert cs.by_variable(table, "mine").columns.tolist() == ["a"]
    table.attrs = {}
    assert cs.by_variable(table, "skewness").columns.tolist() == ["a", "b", "m"]
    assert cs.by_variable(table, "skewness_beta").columns.tolist() == ["a", "b"]


@pytest.mark.parametrize("windows", [{"size": "20D"}, {"size": None}, {"halflife": 9}, {"periods": 2, "step": "W"}])
def test_a_gap_that_pandas_would_pass_over_gets_a_warning(windows, rng):
    x = frame_of(["a", "b"], rng)
    x.iloc[25, 0] = np.nan
    options = {"statistics": "columns", "missing": "skip"}
    with pytest.warns(UserWarning, match="NaN wherever it lacks a value, as a does.*min_rows="):
        assert np.isnan(cs.rolling_statistics(x, **windows, **options)["skewness_a"][x.index[27]])
    assert np.isfinite(cs.rolling_statistics(x, **windows, **options, min_rows=5)["skewness_a"][x.index[27]])
    assert any("min_rows=" in note for note in cs.rolling_statistics(x, 9, **options).attrs["notes"])


def test_a_table_that_has_lost_its_description_warns_where_that_matters(rng):
    def joined(labels, **options):
        x = frame_of(labels, rng)
        table = cs.rolling_statistics(x, 20, **{"statistics": ["columns", "cumulants"]} | options)
        both = pd.concat([table, pd.Series(1.0, x.index, name="other")], axis=1, sort=True)
        return table, both

    for kind in set(LABELS) - {"default"}:
        table, both = joined(LABELS[kind])
        with pytest.warns(UserWarning, match="are text, whatever they were.*copy the first table's attrs"):
            cs.by_variable(both, "skewness")
        both.attrs = table.attrs
        assert cs.by_variable(both, "skewness").columns.equals(LABELS[kind])
    for names, figure, options in [
        (["a", "beta_a"], "skewness", {}),
        (["a"], "kurtosis_beta", {"statistics": ["columns", "betas"], "benchmark": rng.normal(size=40)}),
        (["a", "a_a_a"], "c3", {}),
    ]:
        with pytest.warns(UserWarning, match="it is a guess which variable's figure"):
            cs.by_variable(joined(names, **options)[1], figure)
    _, both = joined(["3M", "b"], elements=[("b", "b", "3M")])
    assert cs.by_variable(both, "c3").columns.tolist() == ["3M", "b"]


def test_described_columns_keep_their_labels_beside_others(rng):
    table = cs.rolling_statistics(frame_of(LABELS["ids"], rng), 20, statistics="columns")
    assert cs.by_variable(table.assign(skewness_mean=0.0), "skewness").columns.tolist() == [10002, 10001, "mean"]
    renamed = table.rename(columns={"skewness_10002": "skewness_IBM", "kurtosis_10001": "k_10001"})
    assert cs.by_variable(renamed, "skewness").columns.tolist() == ["IBM", 10001]
    assert cs.by_variable(renamed, "k").columns.tolist() == [10001]
