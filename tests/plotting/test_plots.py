"""What the report's axes hold."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.image import imread
from scipy import stats

import cumulant_stream as cs
from driving import invoke


@pytest.fixture
def x(rng):
    rows = rng.normal(size=(3000, 3))
    rows[1000:1500, 1] = rng.laplace(size=500)
    return pd.DataFrame(rows, pd.bdate_range("1935-01-01", periods=3000), ["a", "$b$", "c"])


def lines(axes):
    return {line.get_label(): line.get_ydata().tolist() for line in axes.lines}


def tick_labels(figure, axis):
    figure.draw_without_rendering()
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.quick
def test_a_run_s_report(x):
    x.to_csv("x.csv", date_format="%Y%m%d")
    invoke("run x.csv --window 500 --step 100 --out out")
    figure, run = cs.plot("out"), cs.load_run("out")
    (top, middle, bottom, bars), table = figure.axes, run.table
    assert not os.path.exists("out/report.png") and figure.get_suptitle() == "out: 26 windows of 500 rows"
    assert lines(top) == {"nu3": table["nu3"].tolist(), "nu4": table["nu4"].tolist()}
    assert lines(middle) == {"norm_c2": table["norm_c2"].tolist()}
    assert list(lines(bottom).values()) == [table["max_skewness"].tolist(), table["max_kurtosis"].tolist()]
    days = date2num(x.index[499::100])
    assert all(line.get_xdata().tolist() == days.tolist() for axes in figure.axes for line in axes.lines)
    assert {"1940", "1942"} <= set(tick_labels(figure, bottom.xaxis))

    spans = [path.get_extents().intervalx for path in top.collections[0].get_paths()]
    assert [any(first < day < last for first, last in spans) for day in days] == (table["alarm"] == 1).tolist()
    assert 0 < table["alarm"].sum() < 26
    assert top.get_legend().get_texts()[-1].get_text() == f"Gaussian alarm ({table['alarm'].sum()} of 26 windows)"

    shares = pd.Series(100 * cs.contributions(run.cumulants[4]), ["a", r"\$b\$", "c"]).sort_values(ascending=False)
    assert [bar.get_width() for bar in bars.patches] == shares.tolist()
    assert tick_labels(figure, bars.yaxis) == list(shares.index) and bars.get_title("left").endswith("window 26")
    invoke("plot out")
    assert imread("out/report.png").shape[:2] == (726, 1210)


@pytest.mark.parametrize(
    ("statistics", "titles"),
    [
        (None, ["Non-Gaussianity", "Norm of the covariance", "Each variable alone"]),
        ("nu", ["Non-Gaussianity"]),
        ("gaussian", ["Gaussian p-value (log scale)"]),
        ("columns", ["Each variable alone"]),
    ],
)
def test_panels_follow_the_columns(x, statistics, titles):
    figure = cs.plot(cs.rolling_statistics(x, 500, 100, statistics=statistics))
    assert [axes.get_title("left") for axes in figure.axes] == titles
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_largest_marginal_may_be_a_negative_one(rng):
    x = np.column_stack([-rng.beta(1, 2, size=3000), rng.uniform(size=3000)])
    drawn, windows = lines(cs.plot(cs.rolling_statistics(x, 1000, 1000, statistics="columns")).axes[0]), np.split(x, 3)
    for label, figure in (("largest |skewness|", stats.skew), ("largest |excess kurtosis|", stats.kurtosis)):
        assert drawn[label] == pytest.approx([np.abs(figure(rows)).max() for rows in windows])


def test_part_of_a_table_without_times_keeps_its_window_numbers(x):
    table = cs.rolling_statistics(x.to_numpy(), 500, 100)
    assert cs.plot(table[10:20:3]).axes[0].lines[0].get_xdata().tolist() == [11, 14, 17, 20]


def test_spikes_get_a_log_scale(x):
    x.iloc[2000, 0] = 1e4
    assert [axes.get_yscale() for axes in cs.plot(cs.rolling_statistics(x, 500, 100)).axes] == ["log"] * 3


@pytest.mark.parametrize(
    ("index", "places", "shown"),
    [
        (pd.RangeIndex(3000), [1, 2, 3], "2"),
        (np.arange(3000) / 4, [249.75, 499.75, 749.75], None),
        ([f"trade {i}" for i in range(3000)], [1, 2, 3], "trade 1999"),
        (pd.date_range("2000-01-01", periods=3000)[::-1], [1, 2, 3], "2000-01-01 00:00:00"),
        (pd.date_range("1970-01-01", periods=3000).strftime("%Y-%m-%d"), [999, 1999, 2999], "1975"),
        (pd.period_range("1970-01-01", periods=3000), [999, 1999, 2999], "1975"),
    ],
)
@pytest.mark.filterwarnings("ignore:the time index falls")
def test_the_axis_for_each_kind_of_label(x, index, places, shown):
    figure = cs.plot(cs.rolling_statistics(x.set_axis(index), 1000, 1000))
    assert figure.axes[0].lines[0].get_xdata().tolist() == places
    assert shown is None or shown in tick_labels(figure, figure.axes[-1].xaxis)


def test_one_window_and_parts_of_a_table(x):
    table = cs.rolling_statistics(x, 500, 100)
    assert lines(cs.plot(table[:1]).axes[0])["nu4"] == table["nu4"][:1].tolist()
    assert lines(cs.plot(table.loc["1940":, ["nu4"]]).axes[0]) == {"nu4": table.loc["1940":, "nu4"].tolist()}
    for bad, cause in ((table[:0], "no windows"), (x, "no column to draw"), (x.to_numpy(), "not a ndarray")):
        with pytest.raises(ValueError, match=cause):
            cs.plot(bad)


def test_single_cumulants_are_drawn(x):
    table = cs.rolling_statistics(x.to_numpy(), 500, 100, statistics="cumulants", elements=[(0, 1)])
    (axes,) = cs.plot(table).axes
    assert axes.get_title("left").startswith("Single cumulants: the first 6 of 7")
    assert lines(axes)["|c3_x2|"] == table["c3_x2"].abs().tolist()


def test_a_name_in_another_script_gets_a_font_that_has_it_or_a_warning(x):
    def report(name):
        return cs.plot(cs.rolling_statistics(x.set_axis([name, "b", "c"], axis=1), 500, 500, statistics="cumulants"))

    with warnings.catch_warnings(action="error"):  # matplotlib warns of each box that it draws.
        report("\N{HIRAGANA LETTER NO}").savefig("report.png")  # Of its own fonts, only STIX has this.
    with pytest.warns(UserWarning, match="no installed font has all the characters of .*c3_"):
        report("\N{TANGUT COMPONENT-001}\N{ANATOLIAN HIEROGLYPH A001}\N{SIGNWRITING HAND-FIST INDEX}")
