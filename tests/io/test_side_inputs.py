"""Benchmarks, weights, times and baselines, from each library beside rows from each: labels match by label."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import cumulant_stream as cs
from driving import invoke

DAYS = pd.bdate_range("2024-01-01", periods=80, name="date")
SHUFFLED = np.random.default_rng(1).permutation(80)


def as_data_array(x):
    return xr.DataArray(x) if x.ndim == 1 else xr.DataArray(x.rename_axis(columns="asset")).T


def with_labels_beside(x):
    """Have the labels in a coordinate that is no index, along a dimension of another name."""
    name = x.index.name
    return as_data_array(x).swap_dims({name: "obs"})


# Each takes a pandas object, and keeps its labels.
TABLES = {
    "pandas": lambda x: x,
    "label column": lambda x: x.reset_index(),
    "text labels": lambda x: x.reset_index().astype({x.index.name: str}),
    "polars": lambda x: pl.from_pandas(x.reset_index()),
    "lazy polars": lambda x: pl.from_pandas(x.reset_index()).lazy(),
    "arrow": lambda x: pa.table(x.reset_index()),
    "arrow with an index": lambda x: pa.table(pd.DataFrame(x)),
    "xarray": as_data_array,
    "dataset": lambda x: pd.DataFrame(x).to_xarray(),
    "coordinate": with_labels_beside,
    "coordinate and numbers": lambda x: with_labels_beside(x).assign_coords(obs=range(len(x))),
    "dropped indexes": lambda x: as_data_array(x).drop_indexes(list(as_data_array(x).indexes)),
    "dataset's coordinate": lambda x: pd.DataFrame(x).to_xarray().swap_dims({x.index.name: "obs"}),
}
COLUMNS = TABLES | {"one column": lambda x: x.to_frame()}
UNLABELLED = {
    "numpy": np.asarray,
    "list": list,
    "numpy column": lambda x: np.asarray(x)[:, None],
    "polars": lambda x: pl.Series(x.to_numpy()),
    "polars frame": lambda x: pl.DataFrame({"v": x.to_numpy()}),
    "arrow": lambda x: pa.chunked_array([x.to_numpy()]),
    "xarray": lambda x: xr.DataArray(x.to_numpy()),
    "numbered xarray": lambda x: xr.DataArray(x.to_numpy(), {"obs": range(len(x))}),
    "xarray with heights": lambda x: xr.DataArray(x.to_numpy(), {"height": ("obs", SHUFFLED / 2)}, "obs"),
}


@pytest.fixture
def market(rng):
    return pd.Series(rng.normal(size=80), DAYS, name="m")


@pytest.fixture
def x(market, rng):
    return pd.DataFrame({"a": 1.3 * market + rng.normal(size=80), "b": rng.exponential(size=80)})


def beta(source, benchmark, **options):
    return cs.rolling_statistics(source, 80, benchmark=benchmark, statistics=[], align=False, **options)[
        "beta_a"
    ].item()


@pytest.mark.parametrize("rows", TABLES)
def test_a_benchmark_and_row_weights_are_matched_by_label(x, market, rows):
    longer = pd.concat([market, pd.Series([9.0], [pd.Timestamp("2030")], name="m")]).rename_axis("date")
    for kind, convert in COLUMNS.items():
        given = longer.iloc[[80, *SHUFFLED]]
        assert beta(TABLES[rows](x), convert(given)) == pytest.approx(np.polyfit(market, x["a"], 1)[0]), kind
        mean = cs.cumulants(TABLES[rows](x), 1, weights=convert(given**2))[1]["a"]
        assert mean == pytest.approx(np.average(x["a"], weights=market**2)), kind


@pytest.mark.parametrize("kind", COLUMNS)
def test_labels_that_do_not_match_are_refused(x, market, kind):
    convert = COLUMNS[kind]
    elsewhere = market.set_axis(DAYS + pd.Timedelta("5h"))
    twice = market.set_axis(DAYS[[1, *range(1, 80)]])
    for rows in (x, TABLES["polars"](x), as_data_array(x)):
        for call in (
            lambda side, rows=rows: beta(rows, side),
            lambda side, rows=rows: cs.cumulants(rows, weights=side),
        ):
            with pytest.raises(ValueError, match="shares no label"):
                call(convert(elsewhere**2))
            with pytest.raises(ValueError, match=r"2024-01-02.* twice"):
                call(convert(twice**2))
        with pytest.raises(ValueError, match="weights has no value for the row labelled 2024-01-01"):
            cs.cumulants(rows, weights=convert(market[1:] ** 2))


@pytest.mark.parametrize("kind", UNLABELLED)
def test_values_without_labels_go_by_position(x, market, kind):
    assert beta(x, UNLABELLED[kind](market)) == pytest.approx(np.polyfit(market, x["a"], 1)[0])
    mean = cs.cumulants(x, 1, weights=UNLABELLED[kind](market**2))[1]["a"]
    assert mean == pytest.approx(np.average(x["a"], weights=market**2))


def test_a_column_of_the_frame_itself_is_matched_by_the_frame_s_index(x, market):
    whole = x.assign(m=market).reset_index()
    some = whole[whole["b"] > 0.2]
    table = cs.rolling_statistics(some.drop(columns="m"), len(some), benchmark=whole["m"])
    assert table["beta_a"].item() == pytest.approx(np.polyfit(some["m"], some["a"], 1)[0])
    mean = cs.cumulants(some[["a"]], 1, weights=whole["b"][::-1])[1]["a"]
    assert mean == pytest.approx(np.average(some["a"], weights=some["b"]))


def test_repeated_times_will_do_where_both_have_the_same(x, market):
    ticks = DAYS[::2].repeat(2)
    rows, benchmark = (TABLES["polars"](each.set_axis(ticks)) for each in (x, market))
    assert beta(rows, benchmark) == pytest.approx(beta(x, market))


def test_a_blank_first_row_needs_no_weight(x, market):
    mean = cs.cumulants(x.diff(), 1, weights=market[1:] ** 2)[1]["a"]
    assert mean == pytest.approx(np.average(np.diff(x["a"]), weights=market[1:] ** 2))


def test_several_columns_of_values_are_refused(x):
    with pytest.raises(ValueError, match=r"benchmark must be one column of values.* a, b"):
        beta(x, TABLES["polars"](x))


@pytest.mark.parametrize("kind", [*(kind for kind in COLUMNS if kind != "text labels"), "one row"])
def test_portfolio_weights_are_matched_by_name(x, kind):
    def convert(weights):
        return pl.DataFrame(weights.to_dict()) if kind == "one row" else COLUMNS[kind](weights)

    weights = pd.Series({"b": 0.2, "a": 0.8}, name="w").rename_axis("asset")
    expected = (x @ weights).var(ddof=0)
    assert cs.rolling_statistics(x, 80, portfolio=convert(weights))["portfolio_variance"].item() == pytest.approx(
        expected
    )
    assert cs.cumulants(x)[2].contract(convert(weights)) == pytest.approx(expected)
    assert cs.portfolio_risk(cs.cumulants(x), convert(weights)).var == cs.portfolio_risk(cs.cumulants(x), weights).var
    with pytest.raises(ValueError, match="'z'"):
        cs.rolling_statistics(x, 80, portfolio=convert(weights.rename({"b": "z"})))


@pytest.mark.parametrize(
    "convert", [xr.DataArray, lambda x: xr.DataArray(x).drop_indexes("asset"), TABLES["polars"], TABLES["arrow"]]
)
def test_a_matrix_is_matched_by_name(x, convert):
    matrix = pd.DataFrame({"p": [0.2, 0.8], "q": [1.0, -3.0]}, pd.Index(["b", "a"], name="asset"))
    found = cs.cumulants(x).transform(convert(matrix))
    assert found[2]["p", "q"] == pytest.approx((x @ matrix).cov(ddof=0).loc["p", "q"])


@pytest.mark.parametrize("kind", [*TABLES, "long", "long by numbers", "blank start"])
def test_a_baseline_is_matched_by_name(x, kind):
    options = {"size": 20, "step": 20, "order": 2, "statistics": "norms", "block": 4, "alpha": 0.5}
    calm = (x * [1, 50]).set_axis(["10", "20"] if kind == "long by numbers" else ["a", "b"], axis=1)
    stream = calm * 1.5
    expected = cs.rolling_statistics(stream.to_numpy(), baseline=calm.to_numpy(), **options)
    if kind.startswith("long"):
        stream, baseline = (each.reset_index().melt("date", var_name="id") for each in (stream, calm))
        if kind == "long by numbers":
            stream, baseline = (each.astype({"id": int}) for each in (stream, baseline))
            options["wide_by"] = "id"
    elif kind == "blank start":
        baseline = calm.reindex([pd.Timestamp("2020"), *DAYS])
    else:
        baseline = TABLES[kind](calm[["b", "a"]])
    found = cs.rolling_statistics(stream, baseline=baseline, **options)
    np.testing.assert_allclose(found[["change_size1", "change_size2"]], expected[["change_size1", "change_size2"]])
    for wide in (calm * 1.5, [calm[:9] * 1.5, calm[9:] * 1.5]):
        found = cs.rolling_statistics(wide, baseline=baseline, **options)
        np.testing.assert_allclose(found["change_size2"], expected["change_size2"])


def test_a_monitor_takes_a_long_baseline(rng):
    calm = pd.DataFrame(rng.normal(size=(900, 2)), pd.date_range("2020", periods=900), ["a", "b"])
    assert cs.ChangeMonitor(calm.stack(), size=100, alpha=0.01).names == ("a", "b")


def test_a_daily_benchmark_for_monthly_returns_gets_a_warning(rng):
    daily = pd.Series(rng.normal(size=730), pd.date_range("2022-01-01", periods=730))
    monthly = daily.groupby(daily.index + pd.offsets.MonthEnd(0)).sum().to_frame("a")
    with pytest.warns(UserWarning, match="benchmark has 700 values within the rows' span, and 676 of them go unused"):
        cs.rolling_statistics(monthly, 12, benchmark=daily)
    weekdays = daily[daily.index.day_of_week < 5][100:200].to_frame("a")
    assert cs.rolling_statistics(weekdays, 50, benchmark=daily)["beta_a"].to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("options", [{"benchmark": "m"}, {"elements": [("a", "m")]}, {"portfolio": {"a": 1, "m": 1}}])
def test_series_at_two_exchanges_midnights_get_a_warning(x, market, options):
    bars = [x["a"].tz_localize("America/New_York"), market.tz_localize("Asia/Tokyo")]
    both = pd.concat([each.tz_convert("UTC") for each in bars], axis=1, sort=True)
    options = options | {"missing": "skip", "min_rows": 10, "statistics": []}
    with pytest.warns(UserWarning, match="a and m share no row"):
        cs.rolling_statistics(both, 40, **options)
    cs.rolling_statistics(both.ffill(), 40, **options)
    both.to_csv("x.csv")
    assert "a and m share no row" in invoke("run x.csv --window 40 --step 9 --missing skip --benchmark m --out out")


HOURS = pd.date_range("2024-03-09", periods=72, freq="h", tz="America/New_York", name="time")
ZONED = {
    "index": lambda: HOURS,
    "series": lambda: pd.Series(HOURS),
    "frame": lambda: pd.DataFrame({"t": HOURS}),
    "list": HOURS.tolist,
    "text": lambda: HOURS.astype(str),
    "arrow-backed": lambda: pd.Series(HOURS).astype(pd.ArrowDtype(pa.timestamp("ns", "America/New_York"))),
    "polars": lambda: pl.Series(pd.Series(HOURS)),
    "polars frame": lambda: pl.from_pandas(pd.DataFrame({"t": HOURS})),
    "arrow": lambda: pa.array(HOURS),
    "chunked": lambda: pa.chunked_array([pa.array(HOURS[:9]), pa.array(HOURS[9:])]),
    "coordinate": lambda: xr.DataArray(np.zeros(72), {"time": HOURS})["time"],
}


def rows_of_each_day(source, **options):
    table = cs.rolling_statistics(source, periods=1, step="D", statistics="norms", **options)
    return (table["stop"] - table["start"]).tolist()


@pytest.mark.parametrize("kind", ZONED)
def test_times_keep_their_zone(rng, kind):
    values = rng.normal(size=72)
    for source in (values, pd.DataFrame({"a": values}), pl.DataFrame({"a": values}), [values[:30], values[30:]]):
        assert rows_of_each_day(source, times=ZONED[kind]()) == [24, 23, 24, 1]


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_text_column_keeps_its_offsets(rng, convert):
    columns = {"stamp": HOURS.astype(str).tolist(), "a": rng.normal(size=72)}
    frame = convert(columns)
    for source in (frame, *([frame[:cut], frame[cut:50], frame[50:]] for cut in (10, 26, 30))):
        assert rows_of_each_day(source) == rows_of_each_day(source, times="stamp") == [24, 23, 24, 1]
    long = pd.DataFrame(columns).eval("b = a ** 2").melt("stamp")
    assert rows_of_each_day(convert(long.to_dict("list"))) == [24, 23, 24, 1]
    assert rows_of_each_day(long.drop(columns="stamp"), times=long["stamp"]) == [24, 23, 24, 1]


@pytest.mark.parametrize("kind", ["pandas", "one column", "xarray", "dataset", "coordinate", "dropped indexes"])
def test_labelled_times_are_matched_by_label(x, kind):
    closes = pd.Series(DAYS + pd.Timedelta("16h"), DAYS, name="close")
    for rows in (x, as_data_array(x), TABLES["polars"](x), [x[:9], x[9:]]):
        table = cs.rolling_statistics(rows, 9, times=COLUMNS[kind](closes.iloc[SHUFFLED]))
        assert table.index.tolist() == closes[8:].tolist()
        with pytest.raises(ValueError, match="times has no value for the row labelled 2024-01-01"):
            cs.rolling_statistics(rows, 9, times=COLUMNS[kind](closes[1:]))


def test_times_follow_a_frame_that_was_sorted(x):
    unsorted = x.reset_index().iloc[SHUFFLED].reset_index(drop=True)
    rows = unsorted.sort_values("date")[["a", "b"]]
    assert cs.rolling_statistics(rows, "9D", times=unsorted["date"]).equals(cs.rolling_statistics(x, "9D"))
    assert cs.rolling_statistics(x, 9, times=pd.Series(DAYS + pd.Timedelta("1h"))).index[0].hour == 1


def test_polars_dates_beside_times_of_day_and_its_widest_integers(x):
    stamps = DAYS + pd.Timedelta("9h30min")
    frame = pl.DataFrame({"day": list(stamps.date), "clock": list(stamps.time), "a": x["a"].to_numpy()})
    for source in (frame, frame.lazy(), frame.to_arrow(), frame.select("clock", "day", "a")):
        assert cs.rolling_statistics(source, "9D").index[-1] == stamps[-1]
    long = pl.from_pandas((100 * x).round().reset_index().melt("date")).cast({"value": pl.Int128})
    assert cs.cumulants(long) == cs.cumulants((100 * x).round())
    assert cs.cumulants(long.with_columns(pl.col("value") * 10**10 * 10**10))[1]["b"] == pytest.approx(
        1e22 * x["b"].mean(), 0.01
    )


def test_an_array_s_coordinates_label_it_without_being_indexes(x, market):
    coordinates = {
        "day": ("j", DAYS),
        "ticker": ("i", ["a", "b"]),
        "listed": ("i", DAYS[[0, 0]]),
        "sector": ("i", ["x", "y"]),
    }
    rows = xr.DataArray(x.to_numpy().T, coordinates, ("i", "j"))
    for source in (rows, rows.assign_coords(j=SHUFFLED)):
        table = cs.rolling_statistics(source, 9, statistics="columns", bias=False)
        assert table.index.tolist() == DAYS[8:].tolist()
        np.testing.assert_allclose(table["skewness_b"], x["b"].rolling(9).skew()[8:])
    weights = xr.DataArray([0.8, 0.2], rows["i"].coords, "i")[::-1]
    assert cs.cumulants(rows)[2].contract(weights) == pytest.approx((x @ [0.8, 0.2]).var(ddof=0))
    with pytest.warns(UserWarning, match="day, settled may each label the dimension 'j', and 'day' is taken"):
        assert beta(rows.assign_coords(settled=("j", DAYS.shift(2))), market) == pytest.approx(beta(x, market))


def test_a_numbered_array_is_matched_with_numbered_rows(x, market):
    rows = x.reset_index(drop=True).iloc[SHUFFLED]
    assert beta(rows, UNLABELLED["numbered xarray"](market)) == pytest.approx(np.polyfit(market, x["a"], 1)[0])
    with pytest.raises(ValueError, match="79 values for 80 rows"):
        beta(x, UNLABELLED["numbered xarray"](market[1:]))


@pytest.mark.parametrize("numbers", [SHUFFLED, np.arange(80)[::-1], np.arange(80) % 40])
def test_rising_times_are_not_reordered_by_numbers_that_match_by_chance(x, numbers):
    with pytest.warns(UserWarning, match="times has its index in another order.* by position"):
        assert cs.rolling_statistics(x.set_axis(numbers), 9, times=pd.Series(DAYS)).index.tolist() == DAYS[8:].tolist()
    with pytest.warns(UserWarning, match="matched by position"):
        table = cs.rolling_statistics(x.reset_index(drop=True), 9, times=pd.Series(DAYS, numbers))
    assert table.index.tolist() == DAYS[8:].tolist()


@pytest.mark.filterwarnings("ignore:.*time index falls")
def test_times_that_their_labels_put_out_of_order_get_a_warning(x):
    with pytest.warns(UserWarning, match="by label, though its times then do not rise"):
        table = cs.rolling_statistics(x.set_axis(SHUFFLED + 1), 9, times=pd.Series(DAYS, range(1, 81)))
    assert table.index.tolist() == DAYS[SHUFFLED][8:].tolist()


@pytest.mark.parametrize("convert", [np.asarray, pl.from_pandas])
def test_rows_without_labels_question_a_shuffled_series(x, market, convert):
    numbered = market.reset_index(drop=True) ** 2
    for call in (
        lambda side: cs.rolling_statistics(convert(x), 80, benchmark=side),
        lambda side: cs.cumulants(convert(x), weights=side),
        lambda side: cs.rolling_statistics(convert(x), 80, times=pd.Series(DAYS, side.index)),
    ):
        call(numbered.set_axis(range(0, 160, 2)))
        with pytest.warns(UserWarning, match="matched by position"):
            call(numbered.iloc[SHUFFLED])


def test_a_refusal_shows_a_label_of_each(x, market):
    with pytest.raises(ValueError, match="such as 100, and theirs such as 2024-01-01 00:00:00:"):
        beta(x, market.set_axis(np.arange(100, 180)))
    with pytest.raises(ValueError, match=r"such as \(7, 0\), and theirs"):
        beta(x, market.set_axis(pd.MultiIndex.from_product([[7], range(80)])))


@pytest.mark.parametrize("kind", TABLES)
def test_dated_weights_are_for_tables_unless_they_are_one_row(x, kind):
    weights = pd.DataFrame({"b": [0.5, 0.2], "a": [0.5, 0.8]}, DAYS[:2])
    table = cs.rolling_statistics(x, 80, portfolio=TABLES[kind](weights[1:]))
    assert table["portfolio_variance"].item() == pytest.approx((x @ [0.8, 0.2]).var(ddof=0))
    table = cs.rolling_statistics(x, 80, portfolio=TABLES[kind](weights))
    assert table["portfolio_variance"].item() == pytest.approx((x @ [0.8, 0.2]).var(ddof=0))
    assert cs.cumulants(x)[2].contract(TABLES[kind](weights[1:])) == pytest.approx((x @ [0.8, 0.2]).var(ddof=0))
    with pytest.raises(ValueError, match="2 dated rows, but only a table of windows can follow those"):
        cs.cumulants(x)[2].contract(TABLES[kind](weights))


@pytest.mark.parametrize("label", ["w", 7])
def test_a_portfolio_s_one_row_may_have_any_label(x, label):
    weights = pd.DataFrame({"b": 0.2, "a": 0.8}, [label])
    assert cs.cumulants(x)[2].contract(weights) == pytest.approx((x @ [0.8, 0.2]).var(ddof=0))


def test_weights_beside_numbers_for_names_are_refused_with_the_remedy(x):
    series = cs.cumulants(x.set_axis([10001, 10002], axis=1))
    weights = pd.DataFrame({"permno": [10002, 10001], "w": [0.2, 0.8]})
    with pytest.raises(ValueError, match=r"set_index\('permno'\)"):
        series[2].contract(weights)
    assert series[2].contract(weights.set_index("permno")) == pytest.approx((x @ [0.8, 0.2]).var(ddof=0))


@pytest.mark.parametrize("convert", [pd.DataFrame, with_labels_beside])
def test_dated_epochs_are_matched_with_a_benchmark_by_label(x, market, convert):
    spans = [slice(50, 70), slice(0, 20), slice(10, 25)]
    epochs = [convert(x[span]) for span in spans]
    expected = [np.polyfit(market[span], x["a"][span], 1)[0] for span in spans]
    in_order = np.concatenate([market[span] for span in spans])
    for benchmark in (market.iloc[SHUFFLED], TABLES["polars"](market), in_order, pd.Series(in_order)):
        np.testing.assert_allclose(cs.features(epochs, benchmark=benchmark)["beta_a"], expected)
    with pytest.raises(ValueError, match="benchmark has no value for the row labelled 2024-01-01"):
        cs.features(epochs, benchmark=market[1:])
    with_gap = cs.features(epochs, benchmark=market[1:], missing="skip")
    assert with_gap["beta_a"].isna().tolist() == [False, True, False]
    with pytest.warns(UserWarning, match="go unused"):
        cs.features([convert(x[::5])], benchmark=market)


def test_times_that_may_be_dates_with_an_hour_get_a_warning(x):
    digits = pd.date_range("2024", periods=80, freq="h").strftime("%Y%m%d%H").astype(int)
    with pytest.warns(UserWarning, match="2024010100 are taken as seconds since 1970"):
        cs.rolling_statistics(x, "20s", times=digits)
