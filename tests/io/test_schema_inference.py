"""What a file means: the order of time, long tables, clocks, headers and decorated cells."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import ROOT, invoke, piped, read, same_table, table

LAYOUTS = ROOT / "tests/fixtures/layouts"
TICKERS, FIELDS = ["ALD", "BIR", "CED"], [f"{f} {t}" for f in ("Close", "Open") for t in ("ALD", "BIR", "CED")]
PRICES = [20, 150.45, 897.54]
# Each file's rows, variables, time column and first value.
RIGHT = {
    "newest_first.csv": (40, TICKERS, "Date", 20),
    "long_by_ticker.csv": (14, TICKERS, "date", 20),
    "long_by_date.csv": (14, TICKERS, "date", 20),
    "logger_record.dat": (40, ["AirT", "SoilT", "Hum"], "TIMESTAMP", 12.09),
    "eeg_counter_epoch.txt": (40, ["x2", "x3", "x4"], "column 5", 0.89),
    "klines_header.csv": (40, ["open", "close", "volume"], "open_time", 20),
    "klines_no_header.csv": (40, ["x2", "x3", "x4"], "column 1", 20),
    "r_decimal_year.csv": (40, TICKERS, "Timeline", 20),
    "three_row_header.csv": (40, FIELDS, "Date", 20),
    "three_row_header_by_ticker.csv": (40, sorted(FIELDS, key=lambda name: name[-3:]), "Date", 20),
    "logger_units_as_names.dat": (40, ["AirT", "Wind", "Hum"], "TIMESTAMP", 12.09),
    "labview_one_x.lvm": (40, ["left", "mid", "right"], "X_Value", 0.089),
    "labview_no_x.lvm": (40, ["left", "mid", "right"], None, 0.089),
    "volume_suffix.csv": (40, ["Price", "Open", "Vol."], "Date", 20),
    "dollar_signs.csv": (40, ["Close/Last", "Volume", "Open"], "Date", 20),
    "percent_signs.csv": (40, ["Price", "Change %"], "Date", 20),
    "dead_column.csv": (40, TICKERS, "Date", 20),
    "empty_named_column.csv": (40, TICKERS, "Date", 20),
    "scope_start_increment.csv": (40, ["CH1", "CH2"], "X", 0.089),
    "scope_side_settings.csv": (40, ["x5"], "column 4", 0.089),
    "pandas_mixed.h5": (40, [*TICKERS, "Volume"], "Date", 20),
    "signals.npz": (40, ["x1", "x2", "x3"], None, 0.089),
    "signals.mat": (40, ["x1", "x2", "x3"], None, 0.089),
    "signals.wav": (40, ["x1", "x2", "x3"], None, 267),
    "signals.edf": (40, ["left", "mid", "right"], None, 0.8164),
}


def written(frame, path="x.csv", **options):
    frame.to_csv(path, index=False, **options)
    return path


def prices(rng, rows=60, names="abc"):
    days = pd.bdate_range("2020-12-01", periods=rows, name="Date")
    return pd.DataFrame(np.exp(rng.normal(0, 0.02, (rows, len(names))).cumsum(axis=0)), days, list(names))


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_index_type=False, check_names=False)


@pytest.mark.parametrize("name", RIGHT)
@pytest.mark.quick
def test_layouts_in_the_library_and_the_command(name):
    rows, names, time, first = RIGHT[name]
    x = cs.read_table(LAYOUTS / name)
    assert (len(x), list(x.columns), x.index.name) == (rows, names, time)
    assert x.iloc[0, 0] == pytest.approx(first, rel=1e-4) and x.index.is_monotonic_increasing
    invoke(f"run {LAYOUTS / name} --window 12 --step 1 --order 2 --out out")
    c = cs.load("out/cumulants.h5")
    assert list(c.names) == names
    np.testing.assert_allclose(c[1].packed, x.iloc[-12:].mean())


@pytest.mark.parametrize(
    "name",
    [
        *(f"prices.csv.{suffix}" for suffix in ("zip", "bz2", "xz", "zst")),
        *("prices.xlsx", "prices.feather", "prices_parts", "pandas_fixed.h5", "pandas_table.h5", "newest_first.csv"),
    ],
)
@pytest.mark.quick
def test_one_table_in_every_format(name):
    expected = pd.read_csv(LAYOUTS / "prices.csv.bz2", index_col=0, parse_dates=True)
    same(cs.read_table(LAYOUTS / name), expected)


@pytest.mark.parametrize("folder", sorted(path.name for path in (ROOT / "tests/fixtures/v1/begun").iterdir()))
def test_a_run_that_the_release_began_keeps_its_reading(folder):
    shutil.copytree(ROOT / "tests/fixtures/v1/begun" / folder, "out")
    line = f"run {next(LAYOUTS.glob(f'{folder}.*'))} --window 20 --step 10 --order 3 --out out --resume"
    invoke(f"{line} --max-windows 1", 75)
    invoke(line)
    found, expected = (pd.read_csv(f"out/{name}.csv").drop(columns=["p3", "alarm"]) for name in ("windows", "finished"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%b %d, %Y"])
def test_newest_first_is_read_oldest_first(style, rng):
    x = prices(rng)
    path = written(x[::-1].reset_index(), date_format=style)
    found = cs.read_table(path, transform="log-returns")
    same(found, np.log(x).diff()[1:])
    assert "newest row comes first" in " ".join(found.attrs["notes"])
    same(cs.read_table(path, row_order="file"), x[::-1])


def test_a_reversed_run_resumes_and_holds_its_order(rng):
    line = f"run {written(prices(rng)[::-1].reset_index())} --window 20 --step 5 --order 2 --out"
    assert "newest row comes first" in invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 2", 75)
    assert "--row-order time (now file)" in invoke(f"{line} out --resume --row-order file", 2)
    invoke(f"{line} out --resume")
    assert same_table("whole", "out")


def test_dates_that_run_either_way_name_the_option():
    Path("x.csv").write_text("Date,a\n01/03/2020,1\n02/02/2020,5\n03/01/2020,2\n")
    with pytest.raises(ValueError, match='date_order="dmy"'):
        cs.read_table("x.csv")
    assert cs.read_table("x.csv", date_order="dmy")["a"].tolist() == [2, 5, 1]
    assert cs.read_table("x.csv", date_order="mdy")["a"].tolist() == [1, 5, 2]


def test_time_that_goes_back_is_named_but_daylight_saving_and_ties_are_not(rng):
    times = pd.date_range("2021-10-30 20:00", periods=60, freq="10min", tz="Europe/Paris").repeat(2)
    x = pd.DataFrame({"time": times.tz_localize(None), "a": rng.normal(size=120)})
    assert read(written(x)).warnings == []
    x.loc[10, "time"] -= pd.Timedelta("2h")
    (warning,) = read(written(x)).warnings
    assert "line 12: time goes back" in warning


def test_a_falling_index_warns(rng):
    with pytest.warns(UserWarning, match="sort_index"):
        cs.rolling_statistics(prices(rng)[::-1], size=50, step=5)


@pytest.mark.parametrize("order", [["Date"], ["ticker", "Date"], "newest first", "shuffled"], ids=str)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_long_tables_are_turned_wide(order, suffix, rng):
    x = prices(rng, 400)
    long = x.reset_index().melt("Date", var_name="ticker", value_name="price").drop(index=[5, 520])
    if order == "shuffled":
        long = long.sample(frac=1, random_state=1)
    else:
        long = long.sort_values(order if isinstance(order, list) else "Date", ascending=isinstance(order, list))
    getattr(long, f"to_{suffix}")(path := f"x.{suffix}", index=False)
    with pytest.raises(ValueError, match=r"2020-12-08.*column 'a': the value is missing"):
        cs.read_table(path)
    same(cs.read_table(path, missing="drop").sort_index(axis=1), x.drop(index=x.index[[5, 120]]))


def test_long_tables_with_several_values_and_chosen_columns(rng):
    x = prices(rng)
    long = x.reset_index().melt("Date", var_name="ticker", value_name="close").eval("volume = 7 * close")
    assert list(cs.read_table(written(long)).columns) == [f"{v} {t}" for v in ("close", "volume") for t in "abc"]
    same(cs.read_table("x.csv", columns=["close"]), x)
    same(cs.read_table("x.csv", columns=["close"], exclude=["b"], wide_by="ticker"), x[["a", "c"]])


def test_doubtful_long_tables_name_the_option(rng):
    long = prices(rng).reset_index().melt("Date", var_name="ticker", value_name="price").sort_values("Date")
    with pytest.raises(ValueError, match=r"'ticker' may tell several series apart.*wide_by"):
        cs.read_table(written(pd.concat([long, long[-1:].assign(price=1)])))
    with pytest.raises(ValueError, match=r"line 182.*comes a second time"):
        cs.read_table("x.csv", wide_by="ticker")
    long["ticker"] = long["ticker"].map({"a": 10107, "b": 14593, "c": 93436})
    with pytest.raises(ValueError, match=r"'ticker' may tell several series apart.*wide_by"):
        cs.read_table(written(long))
    assert sorted(cs.read_table("x.csv", wide_by="ticker").columns) == ["10107", "14593", "93436"]


def test_trades_that_share_a_second_are_no_long_table(rng):
    seconds = pd.Timestamp("2024-01-02 10:00") + pd.to_timedelta(np.sort(rng.integers(0, 100, 400)), "s")
    x = pd.DataFrame({"time": seconds, "side": rng.choice(["buy", "sell"], 400), "price": rng.normal(size=400)})
    assert cs.read_table(written(x)).shape == (400, 1)


@pytest.mark.parametrize(("name", "remedy"), [("long_by_date", "--exclude ticker"), ("newest_first", "--row-order")])
def test_a_pipe_that_needs_rearranging_is_refused(name, remedy):
    with piped((LAYOUTS / f"{name}.csv").read_text()):
        assert remedy in invoke("run - --window 10 --step 5 --out out", 2)


COUNTS = np.arange(500)
CLOCKS = {
    "counter": COUNTS + 7001,
    "wrapping": (COUNTS + 100) % 256,
    "epoch seconds": 1_700_000_000 + 60 * COUNTS,
    "epoch with jitter": 1_700_000_000_000 + 40 * COUNTS + COUNTS * 7 % 3,
    "decimal years": (1990 + COUNTS / 12).round(3),
    "seconds": (COUNTS / 128).round(4),
}


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("kind", CLOCKS)
def test_counters_and_clocks_are_no_variables(kind, place, rng):
    x = pd.DataFrame(rng.normal(size=(500, 2)), columns=["a", "b"])
    x.insert(place, "q", CLOCKS[kind])
    found = cs.read_table(written(x))
    assert list(found.columns) == ["a", "b"] and "q" in " ".join(found.attrs["notes"][1:])
    assert found.index.name == (None if kind == "wrapping" else "q")
    assert list(cs.read_table("x.csv", columns=["q", "a"]).columns) == ["q", "a"]


def test_prices_and_meters_that_rise_stay_variables(rng):
    x = pd.DataFrame(
        {
            "noise": rng.normal(size=500),
            "deposit": 100 * 1.0002**COUNTS,
            "kWh": rng.exponential(size=500).cumsum(),
            "pulses": rng.poisson(3, 500).cumsum(),
            "gold": 1800 + rng.exponential(0.3, 500).cumsum(),
            "bytes": 1_500_000_000 + rng.integers(1, 10**5, 500).cumsum(),
        }
    )
    assert list(cs.read_table(written(x)).columns) == list(x.columns)


def test_released_names_still_choose_columns():
    assert list(cs.read_table(LAYOUTS / "three_row_header.csv", columns=["Close_3", "Open"]).columns) == [
        "Close BIR",
        "Open ALD",
    ]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200.50", "-$3.00", "($4.25)", "$0.10"], [1200.5, -3, -4.25, 0.1]),
        (["1,5 €", "-2,25 €", "3,0 €", "4,75 €"], [1.5, -2.25, 3, 4.75]),
        (["0.07%", "-1.1%", "+29%", "(2.5%)"], [0.0007, -0.011, 0.29, -0.025]),
        (["1.1K", "2.03M", "0.57B", "950"], [1100, 2_030_000, 570_000_000, 950]),
        (["1.5", "(2.5)", "3.5", "(0.25)"], [1.5, -2.5, 3.5, -0.25]),
    ],
)
def test_decorated_cells(cells, values):
    frame = pd.DataFrame({"Date": pd.date_range("2020-01-01", periods=4), "a": cells})
    assert cs.read_table(written(frame, sep=";"))["a"].tolist() == values


@pytest.mark.parametrize("odd", ["€5.00", "5.00", "5%"])
def test_a_cell_in_another_style_is_an_error(odd):
    Path("x.csv").write_text("a,b\n" + "$1.50,2\n$2.75,3\n" * 200 + f"{odd},1\n$1.00,2\n")
    with pytest.raises(ValueError, match="line 402, column 'a'"):
        cs.read_table("x.csv")


def test_a_lone_point_is_missing():
    assert cs.read_table(LAYOUTS / "dot_missing.csv", missing="drop").shape == (38, 1)


def test_a_column_that_starts_late_is_kept_and_blamed(rng):
    x = prices(rng, 1000)
    x.iloc[:700, 1] = np.nan
    with pytest.warns(UserWarning, match="700 of 1,000 rows were dropped for missing values: b lacks 700"):
        same(cs.read_table(written(x.reset_index()), missing="drop"), x[700:])
    assert "b lacks 700" in invoke("run x.csv --missing drop --window 500 --step 1 --out out", 2)


def test_changes_across_gaps(rng):
    x = prices(rng, 200)
    x.iloc[[0, 30, 31, 90, 199], 0] = np.nan
    options = {"missing": "drop", "transform": "diff"}
    with pytest.warns(UserWarning, match='2 changes spanned dropped rows.*gaps="break"'):
        same(cs.read_table(written(x.reset_index()), **options), x.dropna().diff()[1:])
    same(cs.read_table("x.csv", gaps="span", **options), x.dropna().diff()[1:])
    same(cs.read_table("x.csv", gaps="break", **options), x.diff().dropna())


@pytest.mark.parametrize("step", [1, 10])
def test_a_file_cut_inside_its_last_number_resumes_once_whole(step, rng):
    whole = prices(rng, 80).mul(1000).round(1).to_csv()
    line = f"run x.csv --window 20 --step {step} --out"
    Path("x.csv").write_text("\n".join(whole.split("\n")[:41])[:-4])
    for _ in range(2):
        assert "line 41 has no line end" in invoke(f"{line} out --resume")
        assert table("out")[-1]["stop"] == "40"
    Path("x.csv").write_text(whole)
    invoke(f"{line} out --resume")
    invoke(f"{line} whole")
    assert same_table("whole", "out")


@pytest.mark.parametrize(
    ("name", "times"),
    [("timestamp", 1_700_000_000 + 60 * np.arange(100)), ("time", COUNTS[:100] / 8), ("year", COUNTS[:12] + 2001)],
)
def test_long_tables_whose_times_are_numbers(name, times, rng):
    x = pd.DataFrame(rng.normal(size=(len(times), 3)), pd.Index(times, name=name), list("abc"))
    same(cs.read_table(written(x.reset_index().melt(name, var_name="series"))), x)


@pytest.mark.parametrize("levels", [["Date", "ticker"], ["ticker", "Date"]], ids=str)
def test_long_tables_as_pandas_saves_them(levels, rng):
    x = prices(rng)
    long = x.reset_index().melt("Date", var_name="ticker").set_index(levels).sort_index()
    long.to_excel("x.xlsx")
    long.reset_index().to_hdf("x.h5", key="long")
    for path in ("x.xlsx", "x.h5"):
        same(cs.read_table(path), x)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_column_levels_in_other_formats(suffix):
    x = pd.read_csv(LAYOUTS / "three_row_header.csv", header=[0, 1], index_col=0, parse_dates=True)
    {"xlsx": x.to_excel, "parquet": x.to_parquet}[suffix](f"x.{suffix}")
    assert list(cs.read_table(f"x.{suffix}").columns) == FIELDS


@pytest.mark.parametrize(
    ("header", "style", "spacing"),
    [
        ("valid_from,valid_to,date", "2024-05-01,2024-05-01,%Y-%m-%d", "D"),
        ("start,end", "%Y-%m-%d,2031-%m-28", "D"),
        ("<DATE>,<TIME>", "%Y%m%d,%H%M%S", "h"),
        ("Date,Time", "%Y%m%d,%H%M", "h"),
        ("Time,Date", "%H:%M,%d.%m.%Y", "h"),
        ("Year,Month", "%Y,%m", "MS"),
        ("year,month,day,hour", "%Y,%m,%d,%H", "h"),
        *(("Date", style, "MS") for style in ("%YM%m", "%Y%b", "%Y年%m月%d日")),
        ("Date", "%G-W%V", "W-MON"),
    ],
)
def test_times_in_several_columns_or_rarer_styles(header, style, spacing, rng):
    x = pd.DataFrame({"a": rng.normal(size=70)}, pd.date_range("2021-01-01", periods=70, freq=spacing))
    Path("x.csv").write_text(f"{header},a\n" + "".join(f"{t.strftime(style)},{a!r}\n" for t, a in x["a"][::-1].items()))
    same(cs.read_table("x.csv"), x)


def test_doubtful_times_warn():
    Path("x.csv").write_text("Date,a\n" + "".join(f"term {2030 - i}b,{i * i % 7}.5\n" for i in range(20)))
    assert "no known dates, and they fall" in read("x.csv").warnings[0]
    Path("x.csv").write_text("Date,a\n2020-01-01,1.5\n2020-01-02,2.5\n,4\n")
    assert "line 4 has no time" in read("x.csv").warnings[0]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",Close,Close\nDate,V,K", ["Close V", "Close K"]),
        ("time,acc,acc\ns,x,y", ["acc x", "acc y"]),
        ("time,a,b\nhh,lux,dBm", ["a", "b"]),
        ("#time,wind,gust\n#s,m/s,m/s", ["wind", "gust"]),
    ],
)
def test_second_header_lines(header, names):
    Path("x.csv").write_text(header + "".join(f"\n10:{i:02},{i * i % 7}.5,{i % 3}.25" for i in range(20)) + "\n")
    assert list(cs.read_table("x.csv").columns) == names
