"""One rule for long tables, whether they are frames or files."""

import shutil

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import ROOT, invoke


@pytest.fixture
def wide(rng):
    index = pd.bdate_range("2024-01-01", periods=40, name="date")
    return pd.DataFrame(rng.normal(size=(40, 4)).round(4), index, ["AAA", "BBB", "CCC", "mkt"])


def as_long(wide):
    long = wide.reset_index().melt(["date", "mkt"], var_name="ticker", value_name="ret")
    return long.assign(sic=3_000 + 7 * long["ticker"].factorize()[0])[["date", "ticker", "ret", "mkt", "sic"]]


def written(long, path="x.csv"):
    getattr(long, f"to_{path[2:]}")(path, index=False)
    return path


def assert_alike(found, expected):
    assert list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found.select_dtypes("number"), expected.select_dtypes("number"), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*mostly present")
@pytest.mark.parametrize("path", ["x.csv", "x.parquet"])
@pytest.mark.parametrize("missing", ["error", "drop", "skip"])
@pytest.mark.parametrize("has_empty", [False, True])
def test_a_file_and_a_frame_give_the_same_table(wide, path, missing, has_empty):
    if has_empty:
        wide["BBB"] = np.nan
    long = as_long(wide)
    options = {"size": 30, "step": 5, "statistics": ["nu", "columns"], "missing": missing}
    expected = cs.rolling_statistics(wide if missing == "skip" else wide.dropna(axis=1), **options)
    assert_alike(cs.rolling_statistics(long, **options), expected)
    assert_alike(cs.rolling_statistics(cs.read_table(written(long, path), missing=missing), **options), expected)
    said = invoke(f"run {path} --window 30 --step 5 --statistics nu,columns --missing {missing} --out out")
    assert_alike(cs.load_run("out").table, expected)
    assert "sic (constant in each series)" in said and ("BBB (empty)" in said) == (has_empty and missing != "skip")


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"columns": "AAA,mkt"}, ["AAA", "mkt"]),
        ({"columns": "ret,mkt,CCC"}, ["CCC", "mkt"]),
        ({"columns": "ret,AAA"}, ["AAA"]),
        ({"columns": "mkt"}, ["mkt"]),
        ({"exclude": "mkt,BBB"}, ["AAA", "CCC"]),
        ({"columns": "ret AAA,mkt BBB"}, ["ret AAA", "mkt BBB"]),
        ({"columns": "ret,sic"}, [f"{column} {ticker * 3}" for column in ("ret", "sic") for ticker in "ABC"]),
    ],
)
def test_options_choose_among_columns_and_variables(wide, options, names):
    found = cs.read_table(written(as_long(wide)), **options)
    assert list(found.columns) == names
    for name in set(names) & set(wide):
        assert found[name].tolist() == wide[name].tolist()


def test_a_marker_of_missing_values_does_not_hide_the_market(wide):
    long = as_long(wide)
    long.loc[3, ["ret", "mkt", "sic"]] = -99
    assert list(cs.read_table(written(long), missing_values=-99, missing="skip").columns) == list(wide)


def test_names_that_nearly_agree_get_a_warning(wide):
    long = as_long(wide.rename(columns={"AAA": "BRK.B", "CCC": "brk-b"}))
    for read in (lambda: cs.cumulants(long), lambda: cs.read_table(written(long))):
        with pytest.warns(UserWarning, match="'BRK.B' and 'brk-b' differ only in case or punctuation"):
            read()


@pytest.mark.parametrize("names", [["BRK.B", "BRK-B", "brk b"], ["BP.", "BP", "bp"], ["1.5Y", "1.5y", "1.5 Y"]])
def test_every_spelling_of_a_name_is_listed(wide, names):
    with pytest.warns(UserWarning, match=" and ".join(map(repr, sorted(names)))):
        cs.cumulants(as_long(wide.set_axis([*names, "mkt"], axis=1)))


@pytest.mark.parametrize(
    "names",
    [
        ["1.5", "15", "-15"],
        ["AA", "AA+", "AA-"],
        ["AA 5Y", "AA+ 5Y", "AA- 5Y"],
        ["1.5Y", "15Y", "1-5Y"],
        ["-25d", "25d", ".25d"],
        ["RR -25d", "RR 25d", "RR <25d"],
    ],
)
def test_signs_and_marks_within_numbers_tell_names_apart(wide, names):
    assert cs.cumulants(as_long(wide.set_axis([*names, "mkt"], axis=1))).names == (*sorted(names), "mkt")


EXTRA_COLUMNS = {
    "id": lambda long: long.assign(id=range(1, len(long) + 1)),
    "id before sorting": lambda long: long.assign(id=range(len(long))).sort_values("date", kind="stable"),
    "id after sorting": lambda long: long.sort_values("date", kind="stable").assign(id=range(len(long))),
    "id in each series": lambda long: long.assign(n=long.groupby("ticker").cumcount()),
    "year and month": lambda long: long.assign(year=long["date"].dt.year, month=long["date"].dt.month),
    "month": lambda long: long.assign(Month=long["date"].dt.month),
}


@pytest.mark.parametrize("path", ["x.csv", "x.parquet"])
@pytest.mark.parametrize("kind", EXTRA_COLUMNS)
def test_counters_and_parts_of_the_date_make_no_variables(wide, kind, path):
    long = EXTRA_COLUMNS[kind](as_long(wide))
    expected = cs.rolling_statistics(wide, 30, statistics="columns")
    table = cs.rolling_statistics(long, 30, statistics="columns")
    assert_alike(table, expected)
    assert any(f"left out: {long.columns[-1]} (" in note for note in table.attrs["notes"])
    assert_alike(cs.read_table(written(long, path)), wide)
    assert cs.read_table(path, columns=["ret", long.columns[-1]]).shape[1] > 3


def test_a_code_that_changes_once_gets_a_warning(wide):
    long = as_long(wide)
    long.loc[25:39, "sic"] = 3_500
    with pytest.warns(UserWarning, match="'sic' seldom changes within a series.*drop it"):
        assert "sic AAA" in cs.cumulants(long).names
    with pytest.warns(UserWarning, match='seldom changes within a series.*exclude="sic"'):
        assert "sic AAA" in cs.read_table(written(long))
    assert_alike(cs.read_table("x.csv", exclude="sic"), wide)
    assert cs.read_table("x.csv", columns="ret,sic").shape[1] == 6


def test_a_row_that_stands_twice_counts_once(wide):
    long = as_long(wide)
    twice = pd.concat([long, long[7:8]])
    for read in (lambda: twice, lambda: cs.read_table(written(twice))):
        with pytest.warns(UserWarning, match="'AAA' at 2024-01-10.* the same values, and counts once"):
            assert cs.cumulants(read()) == cs.cumulants(wide)
    twice.iloc[-1, 3] += 1
    for read in (lambda: cs.cumulants(twice, wide_by="ticker"), lambda: cs.read_table(written(twice))):
        with pytest.raises(ValueError, match="comes a second time with other values"):
            read()


def test_an_export_with_a_repeated_row():
    path = ROOT / "tests/fixtures/exports/long_identical_repeat.csv"
    long = pd.read_csv(path).drop_duplicates()
    expected = long.pivot(index=long.columns[0], columns=long.columns[1], values=long.columns[2])
    with pytest.warns(UserWarning, match="counts once"):
        found = cs.read_table(path)
    np.testing.assert_array_equal(found[expected.columns], expected)


def test_a_run_that_release_0_3_began_keeps_its_copies_of_the_market():
    fixtures = ROOT / "tests/fixtures/v3/resumed"
    shutil.copytree(fixtures / "long", "out")
    line = (
        f"run {fixtures}/long.csv --window 20 --step 5 --order 2 --statistics norms --missing skip --out out --resume"
    )
    invoke(f"{line} --max-windows 1", 75)
    invoke(line)
    pd.testing.assert_frame_equal(pd.read_csv("out/windows.csv"), pd.read_csv("out/finished.csv"), rtol=1e-9)
