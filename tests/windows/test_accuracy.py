"""The accuracy promise, and the cost of keeping it."""

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
import streams
from cumulant_stream.rows.variables import largest_value
from driving import eager_threads

pytestmark = pytest.mark.each_size

PROMISE = {"double": 1e-9, "single": 1e-4}
# The table in docs/methods/accuracy.md, for orders 2 to 12.
BY_ORDER = {
    "double": [1e-9] * 7 + [1e-8, 1e-7, 1e-6, 1e-5],
    "single": [1e-4] * 3 + [1e-3, 1e-2, 1e-2, 0.1, 0.1, 1, 1, 10],
}


@pytest.mark.parametrize("name", streams.named())
@pytest.mark.parametrize(("precision", "order"), [("double", 3), ("double", 6), ("single", 4)])
def test_streams_that_break_rolling_statistics(name, precision, order):
    x = streams.named()[name]
    for rows, size, step in [(x, 60, 20), (x, 50, 13), (x[60:140, :2], 3, 1)]:
        for r in cs.rolling(rows, size, step, order, precision=precision):
            assert naive.series_error(r.cumulants, rows[r.start : r.stop]) < PROMISE[precision], r


@pytest.mark.parametrize("seed", range(120))
def test_random_hostile_streams(seed):
    rng = np.random.default_rng(seed)
    precision, order = ("single", rng.integers(2, 5)) if seed % 3 == 0 else ("double", rng.integers(2, 7))
    size = int(rng.choice([3, 10, 64, 300, 2000]))
    x = streams.hostile(rng, 6 * size, rng.integers(1, 4))
    options = {"precision": precision, "cache_bytes": int(rng.choice([0, 10**8])), "pool": eager_threads(1 + seed % 4)}
    for r in cs.rolling(x, size, rng.integers(size // 8, size) + 1, order, **options):
        assert naive.series_error(r.cumulants, x[r.start : r.stop]) < PROMISE[precision], r
    window, stop = cs.SlidingWindow(size, order, **options), 0
    while stop < len(x):
        window.update(x[stop : (stop := min(len(x), stop + rng.integers(size // 2 + 1) + 1))])
        assert naive.series_error(window.cumulants(), x[max(0, stop - size) : stop]) < PROMISE[precision], stop


@pytest.mark.parametrize("order", range(5, 13))
def test_the_bound_for_every_order(order):
    rng = np.random.default_rng(order)
    ramp = np.arange(96)[:, None] * [0.01, 0.07] + rng.choice([-1.0, 1.0], (96, 2))
    hostile = streams.hostile(rng, 96, 2)
    for x in (ramp, ramp[:, :1] * 0.3, hostile / np.abs(hostile).max(axis=0)):
        walks = [cs.rolling(x, 32, 16, order, precision=precision) for precision in BY_ORDER]
        for results in zip(*walks, strict=True):
            rows = x[results[0].start : results[0].stop]
            oracle = naive.deviations(rows)
            for k, exact in naive.exact_cumulants(rows, order).items():
                for r, bounds in zip(results, BY_ORDER.values(), strict=True):
                    assert oracle.error(r.cumulants[k].packed, k, exact) < bounds[k - 2], (r, k)


def test_a_spike_that_leaves_on_other_workers_than_it_came(rng):
    x = rng.normal(size=(800, 2))
    x[250] = 3e3
    window = cs.SlidingWindow(400, pool=eager_threads(1))
    for batch in np.split(x[:400], 4):
        window.update(batch)
    window.save("w.h5")
    window = cs.SlidingWindow.load("w.h5", pool=eager_threads(3))
    for stop in range(500, 801, 100):
        window.update(x[stop - 100 : stop])
        assert naive.series_error(window.cumulants(), x[stop - 400 : stop]) < 1e-9


def test_a_loaded_window_remembers_the_error_that_a_spike_left(rng):
    x = rng.normal(size=(550, 2))
    x[120] = 3e3
    window = cs.SlidingWindow(400)
    for batch in np.split(x, [100, 200, 300, 400]):  # The last takes out half of the spike's batch.
        window.update(batch)
    window.save("w.h5")
    assert naive.series_error(cs.SlidingWindow.load("w.h5").cumulants(), x[150:]) < 1e-9


def test_every_window_of_the_eeg_file(real_data):
    x = pd.read_csv(real_data / "eeg-eye-state.csv").to_numpy()
    results = list(cs.rolling(x, 2000, 100))
    assert len(results) == 130
    for r in results:
        rows = x[r.start : r.stop]
        for k, expected in enumerate(naive.dense_cumulants(rows), 2):
            spreads = (np.abs(naive.centred(rows).astype(float)) ** k).mean(axis=0) ** (1 / k)
            scales = np.prod(np.broadcast_arrays(*np.ix_(*[spreads] * k)), axis=0)
            assert (np.abs(r.cumulants[k].to_dense() - expected) <= 1e-9 * scales).all(), (r, k)


def test_a_hundred_thousand_updates(rng):
    x = rng.standard_t(5, size=(100_500, 2)) + 1e6
    window = cs.SlidingWindow(500)
    window.update(x[:500])
    for stop in range(501, len(x) + 1):
        window.update(x[stop - 1 : stop])
        c = window.cumulants()
        if stop % 2500 == 500:
            assert naive.series_error(c, x[stop - 500 : stop]) < 1e-9
    assert window.rebuilds == 0


def later_rebuilds(x, size, step, order, **options):
    window = cs.SlidingWindow(size, order, **options)
    first = None
    for start in range(0, len(x), step):
        window.update(x[start : start + step])
        if window.full:
            window.cumulants()
            first = window.rebuilds if first is None else first
    return window.rebuilds - first


@pytest.mark.parametrize(("precision", "order"), [("double", 4), ("double", 5), ("double", 6), ("single", 4)])
@pytest.mark.parametrize("cache_bytes", [0, None])
def test_stationary_streams_need_no_rebuild(precision, order, cache_bytes, rng):
    x = np.column_stack([rng.normal(1e4, 1, (50_000, 2)), rng.standard_t(5, (50_000, 2)), np.full(50_000, 0.7)])
    assert later_rebuilds(x, 1000, 50, order, precision=precision, cache_bytes=cache_bytes) == 0


@pytest.mark.parametrize("order", [4, 6])
def test_a_random_walk_rebuilds_about_once_a_window_length(order, rng):
    assert 0 < later_rebuilds(rng.normal(size=(41_000, 6)).cumsum(axis=0), 1000, 25, order) <= 40


def test_a_column_that_turns_constant_is_exactly_zero_after_one_rebuild(rng):
    x = rng.normal(size=(3000, 2))
    x[500:, 0] = 0.7
    assert later_rebuilds(x, 200, 20, 4) <= 2
    *_, last = cs.rolling(x, 200, 20)
    assert last.cumulants[1][0] == 0.7
    assert not last.cumulants[4].to_dense()[0].any()
    assert np.isnan([cs.skewness(last.cumulants), cs.kurtosis(last.cumulants)]).tolist() == [[True, False]] * 2


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("scale", [1e-70, 5e75])
def test_the_ends_of_the_range(scale, precision, rng):
    x = rng.uniform(-1, 1, size=(300, 2))
    *_, last = cs.rolling(x * scale, 100, 50, precision=precision)
    assert naive.series_error(last.cumulants, x[200:] * scale) < PROMISE[precision]
    assert cs.non_gaussianity(last.cumulants, 4) == pytest.approx(naive.window_statistics(x[200:])["nu4"], rel=1e-4)


def test_nu_is_nan_where_the_tensor_underflows(rng):
    assert np.isnan(cs.non_gaussianity(cs.cumulants(rng.normal(size=50) * 1e-100), 4))


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_largest_accepted_values_do_not_overflow(order):
    x = np.array([1.0] * 8 + [-1.0]) * largest_value(order)
    assert naive.series_error(cs.cumulants(x, order), x) < 1e-9


def test_a_stream_that_grows_from_next_to_nothing(rng):
    x = rng.normal(size=(120, 2)) * np.repeat([1e-60, 1e-20], 60)[:, None]
    for r in list(cs.rolling(x, 60, 20, order=6))[1:]:  # The first window's own C6 is below every float.
        assert naive.series_error(r.cumulants, x[r.start : r.stop]) < 1e-9
