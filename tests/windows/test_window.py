import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.tensors.sums.running import ShiftedSums
from driving import eager_threads


def identical(first, second):
    return all(np.array_equal(a.packed, b.packed) for a, b in zip(first, second, strict=True))


def test_ones_updated_by_zeros():
    window = cs.SlidingWindow(size=10, order=4)
    window.update(np.ones((10, 3)))
    window.update(np.zeros((4, 3)))
    np.testing.assert_allclose(window.cumulants()[4].to_dense(), -0.1056)


@pytest.mark.parametrize("cache_bytes", [0, 3000, None])
@pytest.mark.quick
def test_updates_of_any_size(cache_bytes, rng):
    x, stop = rng.exponential(size=(400, 3)), 0
    window = cs.SlidingWindow(37, 5, cache_bytes=cache_bytes, pool=eager_threads(2))
    for count in [1, 0, 5, 30, 1, 1, 36, 37, 38, 0, 100, 2, 20, 17, 20]:
        window.update(x[stop : (stop := stop + count)])
        rows = x[max(0, stop - 37) : stop]
        assert (window.rows_seen, window.full) == (stop, stop >= 37)
        assert naive.series_error(window.cumulants(), rows) < 1e-9
        np.testing.assert_allclose(window.cumulants()[1].packed, rows.mean(axis=0))
        np.testing.assert_allclose(window.moments()[5].packed, naive.moments(rows, 5))


@pytest.mark.parametrize(("size", "step"), [(1, 1), (20, 1), (50, 7), (60, 20), (70, 30), (30, 30), (20, 45), (201, 3)])
@pytest.mark.quick
def test_rolling_is_the_same_however_rows_arrive_and_whatever_is_cached(size, step, rng):
    x = rng.normal(size=(200, 2)).cumsum(axis=0)
    results = list(cs.rolling(x, size=size, step=step))
    starts = range(0, len(x) - size + 1, step)
    assert [result[:3] for result in results] == [(i, s, s + size) for i, s in enumerate(starts, 1)]
    batches = np.split(x, np.sort(rng.integers(201, size=40)))
    for result, other in zip(results, cs.rolling(iter(batches), size, step, cache_bytes=0), strict=True):
        assert naive.series_error(result.cumulants, x[result.start : result.stop]) < 1e-9
        assert identical(result.cumulants, other.cumulants)


def test_steps_longer_than_a_batch(rng):
    x = rng.normal(size=(400_000, 1)) + np.linspace(0, 50, 400_000)[:, None]
    results = list(cs.rolling(x, 170_001, 70_003, pool=cs.ThreadPool(1)))
    assert [naive.series_error(r.cumulants, x[r.start : r.stop]) < 1e-9 for r in results] == [True] * 4


@pytest.mark.parametrize(("cache_bytes", "passes"), [(None, 1), (0, 2)])
@pytest.mark.parametrize("size", [1000, 1030])
def test_rows_summed_in_a_step(size, cache_bytes, passes, monkeypatch, rng):
    summed, original = [], ShiftedSums.sum_rows
    monkeypatch.setattr(ShiftedSums, "sum_rows", lambda self, rows: summed.append(len(rows)) or original(self, rows))
    windows = cs.rolling(rng.normal(size=(size + 2500, 3)), size, 100, cache_bytes=cache_bytes)
    next(windows)
    summed.clear()
    assert len(list(windows)) * 100 * passes == sum(summed) == 2500 * passes


def test_a_window_comes_before_the_next_batch_is_asked_for(rng):
    taken = []
    batches = (taken.append(i) or rng.normal(size=(5, 2)) for i in range(9))
    assert [(result.stop, 5 * len(taken)) for result in cs.rolling(batches, 20, 10)] == [(s, s) for s in (20, 30, 40)]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([[1, np.nan]], "missing"),
        ([[1, 2], [-np.inf, 2]], "infinite"),
        ([[1e80, 2]], "overflow"),
        (np.ma.masked_equal([[1, 2]], 2), "masked"),
        ([np.ma.masked_equal([1, 2], 2)], "masked"),
        (np.ones((2, 3)), "3 column"),
        ([[1j, 2]], "complex"),
        (pd.DataFrame({"a": [1], "c": [2]}), "the window's variables are"),
        (pd.DataFrame({"a": [1], "b": ["2"]}), "column 'b' holds"),
        (pd.DataFrame({"a": [1], "b": pd.array([None], dtype="Int64")}), "column 'b'.*missing"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "more than once"),
        (pl.DataFrame({"a": [1, 2], "b": [2, None]}), "column 'b'.*missing"),
        (pl.DataFrame({"a": [1], "b": ["2"]}), "column 'b' holds"),
    ],
)
@pytest.mark.quick
def test_bad_rows_leave_the_window_as_it_was(bad, cause, rng):
    window = cs.SlidingWindow(8)
    window.update(pd.DataFrame(rng.normal(size=(9, 2)), columns=["a", "b"]))
    before = window.cumulants()
    with pytest.raises(ValueError, match=cause):
        window.update(bad)
    assert window.rows_seen == 9
    assert identical(window.cumulants(), before)


def test_a_refused_first_batch_fixes_nothing():
    window = cs.SlidingWindow(3)
    with pytest.raises(ValueError, match="missing"):
        window.update([[np.nan, 1]])
    with pytest.raises(ValueError, match="no rows"):
        window.cumulants()
    window.update([1, 2, 6])
    assert window.cumulants()[1][0] == 3


def test_rolling_yields_the_windows_before_a_bad_row(rng):
    x, stops = rng.normal(size=(50, 2)), []
    x[33, 1] = np.nan
    with pytest.raises(ValueError, match="row 33, column 1"):
        stops.extend(result.stop for result in cs.rolling(x, 10, 10))
    assert stops == [10, 20, 30]


@pytest.mark.parametrize(
    "arguments", [{"size": 0}, {"step": -1}, {"cache_bytes": -1}, {"source": "f.csv"}, {"size": True}]
)
def test_rolling_checks_its_arguments_at_once(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        cs.rolling(**{"source": [1, 2], "size": 2, "step": 1} | arguments)


def test_an_interrupted_update_leaves_a_true_window(monkeypatch, rng):
    x, window = rng.normal(size=(60, 2)), cs.SlidingWindow(30)
    window.update(x[:20])

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ShiftedSums, "sum_rows", interrupt)
        window.update(x[20:40])
    assert naive.series_error(window.cumulants(), x[max(0, window.rows_seen - 30) : window.rows_seen]) < 1e-9


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_keep_names_and_are_matched_by_name(library, rng):
    x = rng.normal(size=(30, 3))
    first = library.DataFrame({"a": x[:15, 0], "b": x[:15, 1], "c": x[:15, 2]})
    second = library.DataFrame({"c": x[15:, 2], "a": x[15:, 0], "b": x[15:, 1]})
    *_, last = cs.rolling([first, second], 20, 5)
    assert last.cumulants.names == last.cumulants[3].names == ("a", "b", "c")
    assert naive.series_error(last.cumulants, x[10:]) < 1e-9
    assert [result.cumulants.names for result in cs.rolling(second, 10, 5)] == [("c", "a", "b")] * 2
    assert cs.cumulants(first["b"]).names == ("b",)


def test_single_rows():
    window = cs.SlidingWindow(3, 2)
    window.update(pd.DataFrame({"a": [1], "b": [10]}))
    window.update([2, 20])
    window.update(pd.Series({"b": 60, "a": 6}))
    assert window.cumulants()[1].packed.tolist() == [3, 30]


def test_the_window_shares_no_memory_with_its_caller(rng):
    x = rng.normal(size=(30, 2))
    kept, window = x.copy(), cs.SlidingWindow(20, cache_bytes=0)
    window.update(x[:12])
    early = window.cumulants()
    window.cumulants()[4].packed[:] = 0
    assert np.array_equal(x, kept)
    x[:12] = 99
    window.update(x[12:])
    assert naive.series_error(early, kept[:12]) < 1e-9
    assert naive.series_error(window.cumulants(), kept[10:]) < 1e-9


def test_rolling_over_an_hdf5_dataset(rng):
    x = rng.normal(size=(50, 2))
    with h5py.File("x.h5", "w") as file:
        (result,) = cs.rolling(file.create_dataset("x", data=x), 50, 1)
    assert naive.series_error(result.cumulants, x) < 1e-9


@pytest.mark.parametrize("seen", [0, 1, 3, 7])
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.quick
def test_a_loaded_window_continues_bit_for_bit(seen, precision, rng):
    batches = [
        pd.DataFrame(rows, columns=["a", "b"]) for rows in np.split(rng.normal(size=(204, 2)).cumsum(axis=0), 12)
    ]
    window = cs.SlidingWindow(51, precision=precision)
    for batch in batches[:seen]:
        window.update(batch)
    window.save("w.h5")
    loaded = cs.SlidingWindow.load("w.h5")
    for batch in batches[seen:]:
        window.update(batch)
        loaded.update(batch)
        assert identical(window.cumulants(), loaded.cumulants())
    assert (loaded.names, loaded.rows_seen, loaded.rebuilds) == (("a", "b"), 204, window.rebuilds)
    with pytest.raises(ValueError, match="window file, not a tensor"):
        cs.load("w.h5")
