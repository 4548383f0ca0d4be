"""What the library takes as rows: 1-D batches, and the frames of other libraries."""

import decimal
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cumulant_stream as cs
import naive


@pytest.fixture
def frame(rng):
    return pd.DataFrame(rng.normal(size=(30, 3)), pd.date_range("2020-01-01", periods=30), ["a", "b", "c"])


def updated(batches, **options):
    window = cs.SlidingWindow(30, **options)
    for batch in batches:
        window.update(batch)
    return window.cumulants()


def rolled(batches, **options):
    return next(cs.rolling(iter(batches), 30, **options)).cumulants


@pytest.mark.parametrize("compute", [updated, rolled])
@pytest.mark.parametrize(
    "rows_of", [lambda f: list(f.to_numpy()), lambda f: f.to_numpy().tolist(), lambda f: [r for _, r in f.iterrows()]]
)
@pytest.mark.quick
def test_rows_given_one_at_a_time(compute, rows_of, frame):
    with pytest.warns(UserWarning, match="one variable.*variables=3") as caught:
        assert compute([np.asarray(row) for row in rows_of(frame)]).dim == 1
    assert len(caught) == 1 and caught[0].filename == __file__
    for variables, names in ((3, None), (["a", "b", "c"], ("a", "b", "c"))):
        c = compute(rows_of(frame), variables=variables)
        assert naive.series_error(c, frame.to_numpy()) < 1e-9 and (names is None or c.names == names)
    assert compute([np.asarray(row) for row in rows_of(frame)], variables=1).dim == 1


def test_the_rows_of_a_frame_warn_too(frame):
    with pytest.warns(UserWarning, match="variables=3"):
        updated(pd.Series(row, frame.columns) for row in frame.to_numpy())


@pytest.mark.parametrize(
    "batches_of",
    [
        lambda a: [a.to_numpy()],
        lambda a: np.split(a.to_numpy(), [7, 15, 23]),
        lambda a: np.split(a.to_numpy()[:, None], 3),
        lambda a: np.split(a.to_numpy(), 30),
        lambda a: [a[:15], a[15:]],
    ],
)
def test_one_variable_beyond_doubt_gives_no_warning(batches_of, frame):
    with warnings.catch_warnings(action="error"):
        assert naive.series_error(updated(batches_of(frame["a"])), frame["a"].to_numpy()) < 1e-9


@pytest.mark.parametrize(
    ("variables", "cause"),
    [(0, "variables must be"), (["a", "a"], "distinct"), ({"a", "b"}, "sequence"), (2, "2 variable"), ("xyz", "xyz")],
)
def test_declared_variables_are_checked(variables, cause, frame):
    with pytest.raises(ValueError, match=cause):
        updated([frame], variables=variables)


def test_scalars_of_a_declared_variable():
    assert updated([1, 2.0, np.float32(6)], variables=1)[1][0] == 3


def test_declared_names_set_the_order(frame):
    by_row = updated(frame.itertuples(index=False), variables=["c", "a", "b"])
    assert by_row[1].packed == pytest.approx(frame[["c", "a", "b"]].mean())
    assert updated([frame], variables=["c", "a", "b"])[1].packed == pytest.approx(frame[["c", "a", "b"]].mean())


LIBRARIES = {
    "Arrow from pandas": pa.Table.from_pandas,
    "Arrow without metadata": lambda f: pa.Table.from_pandas(f).replace_schema_metadata(),
    "Arrow with dates": lambda f: pa.table({"day": f.index.date, **f.to_dict("list")}),
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow reader": lambda f: pa.Table.from_pandas(f).to_reader(7),
    "polars": lambda f: pl.from_pandas(f.reset_index()),
    "polars lazy": lambda f: pl.from_pandas(f.reset_index()).lazy(),
    "dask": lambda f: dd.from_pandas(f, npartitions=4),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.quick
def test_other_libraries_give_names_and_times(library, frame):
    convert = LIBRARIES[library]
    for c in (cs.cumulants(convert(frame)), updated([convert(frame)])):
        assert c.names == ("a", "b", "c") and naive.series_error(c, frame.to_numpy()) < 1e-9
    assert [r.time for r in cs.rolling(convert(frame), 10, 10)] == list(frame.index[9::10])
    found, expected = cs.rolling_statistics(convert(frame), 10, 4), cs.rolling_statistics(frame, 10, 4)
    assert list(found.index) == list(expected.index) and np.array_equal(found["nu4"], expected["nu4"])


@pytest.mark.parametrize("name", [None, "trade"])
def test_an_arrow_table_s_former_index_is_no_variable(name, frame):
    table = pa.Table.from_pandas(frame.set_axis(pd.Index(np.arange(30) ** 2, name=name)))
    (result,) = cs.rolling(table, 30)
    assert (result.cumulants.names, result.time) == (("a", "b", "c"), 29**2)


def test_decimals_and_wide_integers():
    prices = [decimal.Decimal("1.10"), decimal.Decimal("2.35")]
    for table in (pa.table({"p": prices}), pl.DataFrame({"p": prices})):
        assert cs.cumulants(table) == cs.cumulants([1.1, 2.35])
    assert cs.cumulants(pl.DataFrame({"p": [1, 3]}, {"p": pl.Int128}))[1]["p"] == 2


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (pa.table({"a": [1.0, 2.0], "ticker": ["x", "y"]}), "column 'ticker' holds .*not numbers"),
        (pa.table({"a": [1.0, None]}), "row 1, column 'a'.*missing"),
        (pa.table({"t": np.array([1, 2], "M8[s]"), "u": np.array([1, 2], "M8[s]"), "a": [1, 2]}), "column 'u'"),
        (pa.table({"t": np.array([1, 2], "M8[s]")}), "no columns"),
        ("prices.csv", "read_table"),
        ({"a": [1, 2]}, "not dict"),
    ],
)
def test_what_cannot_be_rows_is_named(source, cause):
    with pytest.raises(ValueError, match=cause):
        list(cs.rolling(source, 2))


def test_a_result_is_still_a_tuple_of_four(frame):
    (result,) = cs.rolling(frame, 30)
    assert (len(result), result._fields, result._replace(number=7).time) == (
        4,
        ("number", "start", "stop", "cumulants"),
        frame.index[-1],
    )
    assert [next(cs.rolling(rows, 30)).time for rows in (frame.to_numpy(), frame.reset_index(drop=True))] == [None] * 2
