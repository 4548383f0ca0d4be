"""Flat channels, references and spikes: a tracker warns, and its sources keep or regain their places."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import signal

import cumulant_stream as cs
from naive_sources import likeness, mixture

WINDOWS = pytest.mark.parametrize("options", [{"size": 1500}, {"size": 1500, "refine": False}, {"halflife": 400}])
FAULT = slice(4130, 9130)


def held(x):
    x[FAULT, 2] = x[FAULT.start, 2]


def zeroed(x):
    x[FAULT, 2] = 0


def referenced(x):
    x[FAULT] -= x[FAULT].mean(axis=1, keepdims=True)


def referenced_in_float32(x):
    single = x[FAULT].astype(np.complex64 if np.iscomplexobj(x) else np.float32)
    x[FAULT] = single - single.mean(axis=1, keepdims=True)


FAULTS = pytest.mark.parametrize(
    ("fault", "said"),
    [(held, "x3 has gone flat"), (zeroed, "x3 has gone flat"), (referenced, "rank"), (referenced_in_float32, "rank")],
)


def tracked(x, **options):
    """Give the sources and the warnings of a tracker that is pickled on its way."""
    tracker = cs.SourceTracker(step=100, **options)
    parts = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for batch in np.array_split(x, 7):
            parts.append(tracker.update(batch))
            tracker = pickle.loads(pickle.dumps(tracker))
    assert all(warning.category is UserWarning for warning in caught)
    return np.vstack(parts), [str(warning.message) for warning in caught]


def kept(sources, truth, rows):
    """Give each source's correlation with the true one that it was at first, in the sign or phase that it had."""
    first = likeness(sources[2000:4000], truth[2000:4000])
    places = np.abs(first).argmax(axis=1)
    own = range(len(first)), places
    return (likeness(sources[rows], truth[rows])[own] / first[own]).real


@WINDOWS
@FAULTS
@pytest.mark.parametrize("is_complex", [False, True])
def test_with_spare_channels_no_source_is_lost(options, fault, said, is_complex, rng):
    x, truth, _ = mixture(rng, 24_000, 3, 6, is_complex)
    x += 5 + 0.02 * rng.normal(size=x.shape)
    fault(x)
    sources, remarks = tracked(x, count=3, **options)
    (remark,) = [each for each in remarks if "a spike or a step" not in each]
    assert said in remark and remark.startswith(("by row 4,300", "by row 4,400"))
    assert (
        kept(sources, truth, slice(4400, 9100)).min() > 0.95 and kept(sources, truth, slice(-3000, None)).min() > 0.95
    )


@WINDOWS
@pytest.mark.parametrize(("fault", "said"), [(held, "x3 has gone flat, so source"), (referenced, "fallen to 4")])
def test_without_them_one_is_zero_until_the_rank_rises(options, fault, said, rng):
    truth = rng.laplace(size=(24_000, 5))
    x = truth @ (np.eye(5) + 0.15 * rng.normal(size=(5, 5)))
    fault(x)
    sources, remarks = tracked(x, **options)
    (lost,) = np.flatnonzero(~sources[4400:9100].any(axis=0))
    assert said in remarks[0] and f"source{lost + 1} is zero" in remarks[0]
    assert np.delete(kept(sources, truth, slice(4400, 9100)), lost).min() > 0.5
    assert kept(sources, truth, slice(-3000, None)).min() > 0.95


def test_removing_sources_puts_nothing_into_a_flat_channel(rng):
    x = mixture(rng, 4600, 4)[0]
    zeroed(x)
    tracker = cs.SourceTracker(1500, 100)
    with pytest.warns(UserWarning):
        tracker.update(x)
    assert not tracker.remove(x[-50:], [0, 1, 2, 3])[:, 2].any() and np.isnan(tracker.kurtosis).sum() == 1


@pytest.mark.parametrize("refine", [None, False])
@pytest.mark.parametrize("size", [1e3, 1e7, 1e40])
def test_a_spike_warns_and_leaves_no_trace(refine, size, rng):
    x, truth, _ = mixture(rng, 10_000, 4)
    calm, _ = tracked(x, size=1500, refine=refine)
    x[4130, 1] = size
    sources, (remark, *_) = tracked(x, size=1500, refine=refine)
    assert remark.startswith("by row 4,200, a spike or a step")
    np.testing.assert_allclose(sources[8000:], calm[8000:], atol=1e-5 if refine is False else 0.02)
    assert kept(sources, truth, slice(5800, None)).min() > 0.97


@WINDOWS
def test_when_every_channel_is_flat_the_last_sources_stand(options, rng):
    x, truth, _ = mixture(rng, 14_000, 3)
    x[FAULT] = 0.0
    sources, remarks = tracked(x, **options)
    assert "nothing varies. The sources from before that stand" in remarks[0] and np.isfinite(sources[1500:]).all()
    assert kept(sources, truth, slice(-3000, None)).min() > 0.95


@WINDOWS
def test_a_stream_that_begins_flat_or_referenced(options, rng):
    x, truth, _ = mixture(rng, 9000, 3, 4)
    x[:2000] = 0.0
    sources, remarks = tracked(x, **options)
    assert "There are no sources yet" in remarks[0] and "source4 is zero" in remarks[1] and "count=3" in remarks[1]
    assert np.isnan(sources[:2100]).all() and not sources[2100:, 3].any()
    assert np.abs(likeness(sources[6000:], truth[6000:])).max(axis=0).min() > 0.95


@pytest.mark.parametrize("level", [0.0, 7.3])
def test_a_channel_may_stay_flat_for_thousands_of_halflives(level, rng):
    x, truth, _ = mixture(rng, 250_000, 2, 3)
    x += 0.01 * rng.normal(size=x.shape)
    x[4130:240_000, 2] = level
    tracker = cs.SourceTracker(step=400, halflife=150, count=2)
    with pytest.warns(UserWarning):
        sources = tracker.update(x)
    for rows in (slice(230_000, 240_000), slice(-2000, None)):
        assert np.abs(likeness(sources[rows], truth[rows])).max(axis=0).min() > 0.95


@WINDOWS
def test_a_noiseless_source_that_pauses_is_no_fault(options, rng):
    truth = np.column_stack([np.arange(9000) // 400 % 2, rng.laplace(size=(9000, 2))])
    sources, remarks = tracked(truth @ rng.normal(size=(3, 3)), min_rows=1500, **options)
    assert remarks == [] and kept(sources, truth, slice(4000, None)).min() > 0.9


@pytest.mark.parametrize("options", [{"size": 2000}, {"halflife": 700}])
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_noiseless_talkers_who_take_turns_are_all_kept(options, seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(20_000, 5)) * (rng.random((200, 5)) < 0.25).repeat(100, axis=0)
    sources, remarks = tracked(truth @ rng.normal(size=(5, 5)), **options)
    assert (sources[8000:] == 0).any(axis=1).mean() < 0.03 and len(remarks) <= 5
    assert np.abs(likeness(sources[8000:], truth[8000:])).max(axis=0).min() > 0.9


@WINDOWS
def test_a_narrow_band_is_no_fall_in_rank(options, rng):
    band = signal.butter(4, [8, 12], "bandpass", fs=512, output="sos")
    truth = signal.sosfilt(band, rng.laplace(size=(14_000, 12)), axis=0)[2000:]
    sources, remarks = tracked(truth @ rng.normal(size=(12, 12)), min_rows=1500, **options)
    assert sources[1500:].all() and not [each for each in remarks if "rank" in each or "flat" in each]


@WINDOWS
def test_a_dead_channel_with_a_bit_of_noise_and_its_return_from_the_rail(options, rng):
    x, truth, _ = mixture(rng, 16_000, 3, 6)
    x = (4000 + 300 * x).round()
    x[FAULT, 2] = rng.integers(2, size=5000)
    sources, remarks = tracked(x, count=3, **options)
    assert "x3 has gone flat" in remarks[-1] and len(remarks) <= 2
    for top in range(4400, 15_000, 1000):
        assert kept(sources, truth, slice(top, top + 1000)).min() > 0.95


@WINDOWS
def test_a_fall_in_gain_warns_and_moves_no_source(options, rng):
    x, truth, _ = mixture(rng, 20_000, 5)
    x[4130:] *= 0.1
    sources, (remark,) = tracked(x, **options)
    assert "far quieter" in remark and kept(sources, truth, slice(-3000, None)).min() > 0.95


@WINDOWS
@pytest.mark.parametrize("row", [100, 390, 1490])
def test_a_spike_in_the_first_window_warns_and_kills_no_channel(options, row, rng):
    x = mixture(rng, 6000, 4)[0]
    x[row, 1] = 1e5
    sources, (remark,) = tracked(x, **options)
    assert "a spike or a step" in remark and sources[1500:].all()


def test_the_real_eeg_s_spikes_are_no_fall_in_rank(real_data):
    sources, remarks = tracked(cs.read_table(real_data / "eeg-eye-state.csv").to_numpy()[:, :14], size=2000)
    assert sources[2000:].all() and remarks and all("a spike or a step" in each for each in remarks)


@WINDOWS
@pytest.mark.parametrize("rows", [slice(4130, None), slice(4130, 4430)])
@pytest.mark.parametrize("seed", range(4))
def test_a_loud_passage_moves_no_source(options, rows, seed):
    x, truth, _ = mixture(np.random.default_rng(seed), 20_000, 4)
    x[rows] *= 3
    assert kept(tracked(x, **options)[0], truth, slice(-3000, None)).min() > 0.95


@WINDOWS
@pytest.mark.parametrize("seed", range(4))
def test_a_channel_stuck_at_a_moderate_level_moves_no_source(options, seed):
    rng = np.random.default_rng(seed)
    x, truth, _ = mixture(rng, 20_000, 4, 6)
    x += 0.01 * rng.normal(size=x.shape)
    x[FAULT, 0] = 5 * x[:, 0].std()
    assert kept(tracked(x, count=4, **options)[0], truth, slice(-3000, None)).min() > 0.95


@WINDOWS
@pytest.mark.parametrize("mixing", [[[1, 0.1], [0.1, 1]], [[1, 1], [1, -0.9]]])
@pytest.mark.parametrize("fault", ["weak", "referenced"])
def test_a_fault_that_looks_like_one_silent_source_warns_in_time(options, mixing, fault, rng):
    x = rng.laplace(size=(5000, 2)) @ mixing
    x[FAULT] = x[FAULT] * [0.01, 1] if fault == "weak" else x[FAULT] - x[FAULT].mean(axis=1, keepdims=True)
    _, (remark, *_) = tracked(x, **options)
    assert remark.startswith(("by row 4,300", "by row 4,400")) and ("rank" in remark or "flat" in remark)


@pytest.mark.parametrize("row", [1500, 2500, 6000])
def test_a_reference_of_the_real_eeg_warns_in_time_and_once(row, real_data):
    x = cs.read_table(real_data / "eeg-eye-state.csv").to_numpy(copy=True)[1000:10_000, :14]
    x[row:] -= x[row:].mean(axis=1, keepdims=True)
    sources, remarks = tracked(x, size=1000)
    assert len([each for each in remarks if "fallen to 13" in each]) == 1
    assert (~sources[row + 200 :].any(axis=0)).sum() == 1


@WINDOWS
@pytest.mark.parametrize("seed", range(3))
def test_a_source_that_stops_is_the_one_that_is_lost(options, seed):
    _, truth, mixing = mixture(np.random.default_rng(seed), 12_000, 5)
    truth[4130:, 2] = 0
    sources, remarks = tracked(truth @ mixing.T, **options)
    stopped = np.abs(likeness(sources[2000:4000], truth[2000:4000]))[:, 2].argmax()
    assert f"source{stopped + 1} has gone silent" in remarks[0] and not sources[-3000:, stopped].any()
    assert np.delete(kept(sources, truth, slice(-3000, None)), stopped).min() > 0.95
