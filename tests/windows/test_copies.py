"""Public objects survive pickle, copy and joblib, and then go on as the originals do."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from driving import ROOT, eager_threads, invoke


def through_a_read_only_map(thing):
    joblib.dump(thing, "thing.joblib")
    return joblib.load("thing.joblib", mmap_mode="r")


@pytest.fixture(
    params=[copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing)), through_a_read_only_map],
    ids=["copy", "deepcopy", "pickle", "joblib"],
)
def duplicate(request):
    return request.param


@pytest.mark.parametrize("seen", [0, 1, 5])
@pytest.mark.parametrize(
    "options", [{}, {"precision": "single", "variables": ["a", "b"]}, {"pool": eager_threads(3)}, {"form": "rows"}]
)
def test_a_window_and_its_copy_go_on_alike_but_apart(duplicate, seen, options, rng):
    batches = np.split(rng.normal(size=(204, 2)).cumsum(axis=0), 12)
    window = cs.SlidingWindow(51, **options)
    for batch in batches[:seen]:
        window.update(batch)
    twin, spoiled = duplicate(window), duplicate(window)
    spoiled.update(np.full((40, 2), 1e6))
    for batch in batches[seen:]:
        window.update(batch)
        twin.update(batch)
        assert twin.cumulants() == window.cumulants()
    assert (twin.names, twin.rows_seen, twin.rebuilds) == (window.names, 204, window.rebuilds)
    tolerance = 1e-9 if window.precision == "double" else 1e-4
    assert naive.series_error(twin.cumulants(), np.concatenate(batches[-3:])) < tolerance


def test_results(duplicate, rng):
    frame = pd.DataFrame(rng.normal(size=(50, 2)), pd.date_range("2020-01-01", periods=50), ["a", "b"])
    frame["b"] = frame["a"] + 1e-5 * frame["b"]
    (result,) = cs.rolling(frame, 50)
    c = result.cumulants
    for thing in (result, c, c[4], c[4].to_blocks(1)):
        assert duplicate(thing) == thing
    assert (duplicate(result).time, duplicate(c).rows, duplicate(c[3]).names) == (frame.index[-1], 50, ("a", "b"))
    assert cs.gaussian_pvalue(duplicate(c), 4) == cs.gaussian_pvalue(c, 4)
    duplicate(c)[2].packed[:] *= 1
    for tensor in (duplicate(c)[4], duplicate(c[4])):
        with pytest.warns(cs.AccuracyWarning):
            tensor.contract([1, -1])


def test_a_run_a_figure_and_errors(duplicate, rng):
    np.save("x.npy", rng.normal(size=(50, 2)))
    invoke("run x.npy --window 20 --step 10 --out out")
    run = cs.load_run("out")
    twin = duplicate(run)
    assert twin.table.equals(run.table) and (twin.cumulants, twin.settings) == (run.cumulants, run.settings)
    assert len(pickle.loads(pickle.dumps(cs.plot(run))).axes) == 4
    assert duplicate(cs.WorkerError("rank 1 failed")).args == ("rank 1 failed",)


def test_pickles_from_release_0_1():
    c, tensor = pickle.loads((ROOT / "tests/fixtures/v1/series.pickle").read_bytes())
    assert naive.series_error(c, [[1, 2], [4, 0], [9, 9]]) < 1e-12 and tensor == c[3] and c.names == ("a", "b")


def test_a_pool_that_has_worked(duplicate, rng):
    x = rng.normal(size=(99, 3))
    with eager_threads(3) as pool:
        expected = cs.cumulants(x, pool=pool)
        duplicate(pool).close()
        assert cs.cumulants(x, pool=duplicate(pool)) == expected == cs.cumulants(x, pool=pool)


def test_windows_go_to_other_processes_and_come_back(rng):
    def advanced(window, rows):
        window.update(rows)
        return window

    x, window = rng.normal(size=(100_020, 2)), cs.SlidingWindow(100_000)
    window.update(x[:100_000])
    with joblib.parallel_config("loky"), joblib.Parallel(2) as parallel:
        twins = parallel(joblib.delayed(advanced)(window, x[100_000:]) for _ in range(2))
    joblib.externals.loky.get_reusable_executor().shutdown()
    assert twins[0].cumulants() == twins[1].cumulants() == advanced(window, x[100_000:]).cumulants()
