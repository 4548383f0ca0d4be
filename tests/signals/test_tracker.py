"""The source tracker: against JADE and the truth, across cuts and restarts, and with the caller's own frames."""

import copy
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import cumulant_stream as cs
from driving import ROOT, interrupted
from naive_sources import amari, assert_same_sources, fourth_cumulant, jade, likeness, mixture

WINDOWS = [{"size": 600}, {"size": 600, "refine": False}, {"halflife": 200}]


def restarted(tracker, rng):
    way = rng.integers(3)
    if way == 0:
        tracker.save("tracker.h5")
        return cs.SourceTracker.load("tracker.h5")
    return pickle.loads(pickle.dumps(tracker)) if way == 1 else copy.copy(tracker)


def drawn_job(seed):
    rng = np.random.default_rng(seed)
    is_complex = seed % 3 == 0
    channels = int(rng.choice([2, 3, 4, 7]))
    options = {"step": int(rng.choice([7, 64, 333, 900])), "count": None if channels < 7 else 2}
    options |= {"size": int(rng.integers(500, 700))} if seed % 2 else {"halflife": rng.uniform(150, 400)}
    options |= {"min_rows": rng.choice([None, 300]), "refine": False if seed % 4 == 1 else None}
    x, _, _ = mixture(rng, 2000, options["count"] or channels, channels, is_complex)
    x = (x + 0.01 * rng.normal(size=x.shape) + rng.choice([0, 1e4])) * rng.choice([1e-7, 1, 1e9])
    return rng, x, options | {"variables": channels}


@pytest.mark.parametrize("seed", range(36))
def test_random_combinations(seed):
    rng, x, options = drawn_job(seed)
    whole = cs.SourceTracker(**options).update(x)
    tracker = cs.SourceTracker(**options)
    size, step, halflife = (options.get(name) for name in ("size", "step", "halflife"))
    first = options["min_rows"] or size or halflife
    stops = [stop for stop in range(1, len(x) + 1) if stop >= first and (stop - (size or 0)) % step == 0]
    cuts = sorted({0, len(x), stops[-1], *rng.integers(len(x), size=12)})
    for top, bottom in itertools.pairwise(cuts):
        if top == stops[-1] < len(x):
            np.testing.assert_allclose(whole[top:], (x[top:] - tracker.mean) @ tracker.unmixing.T, atol=1e-7)
        np.testing.assert_array_equal(tracker.update(x[top:bottom]), whole[top:bottom])
        tracker = restarted(tracker, rng)
    assert np.isnan(whole[: stops[0]]).all() and np.isfinite(whole[stops[0] :]).all()

    rows = x[max(0, stops[-1] - (size or len(x))) : stops[-1]]
    weights = np.ones(len(rows)) if size else 0.5 ** (np.arange(len(rows))[::-1] / halflife)
    weights /= weights.sum()
    np.testing.assert_allclose(tracker.mean, weights @ rows, rtol=1e-9)
    sources = (rows - tracker.mean) @ tracker.unmixing.T
    np.testing.assert_allclose(sources.T * weights @ sources.conj(), np.eye(sources.shape[1]), atol=1e-7)
    np.testing.assert_allclose(
        tracker.kurtosis, np.einsum("iiii->i", fourth_cumulant(sources, weights)).real, atol=1e-6
    )
    np.testing.assert_allclose(tracker.mixing, (rows - tracker.mean).T * weights @ sources.conj(), rtol=1e-6)
    is_refined = size and options["refine"] is None and not np.iscomplexobj(x)
    assert_same_sources(tracker.unmixing, jade(rows, weights, options["count"]), rows, 0.25 if is_refined else 1e-5)
    without = rows - np.outer(sources[:, 1], tracker.mixing[:, 1])
    np.testing.assert_allclose(tracker.remove(rows, [1]), without, atol=1e-9 * np.abs(x).max())


@pytest.mark.parametrize("options", WINDOWS)
@pytest.mark.quick
def test_no_row_s_sources_use_a_later_row(options, rng):
    x = mixture(rng, 1500, 3)[0]
    other = np.vstack([x[:1000], x[1000:][::-1]])
    ours, theirs = (cs.SourceTracker(step=50, **options).update(each) for each in (x, other))
    np.testing.assert_array_equal(ours[:1000], theirs[:1000])
    assert not np.allclose(ours[1050:], theirs[1000:1450][::-1])


@pytest.mark.parametrize(("seed", "uniform"), [(0, 0), (1, 0), (2, 0), (3, 4)])
def test_the_drifting_mixture(seed, uniform, study):
    mixtures = study("mixtures")
    drifting = mixtures.drifting(seed, uniform=uniform)
    error, swaps = mixtures.scores(study("source_peers").tracked(drifting.x), drifting)
    assert error < 0.018 and swaps == 0
    error, swaps = mixtures.scores(study("source_peers").rolled(drifting.x, is_warm=True), drifting)
    assert error < 0.028 and swaps == 0


@pytest.mark.parametrize("is_complex", [False, True])
def test_rounds_on_many_sources_stay_with_the_full_search(is_complex, rng):
    x, _, _ = mixture(rng, 6000, 12, is_complex=is_complex)
    tracker = cs.SourceTracker(4000, 250, refine=False)
    tracker.update(x)
    full = cs.independent_components(cs.cumulants(x[2000:]), previous=tracker.unmixing)
    np.testing.assert_allclose(tracker.unmixing @ np.linalg.inv(full), np.eye(12), atol=0.005)


@pytest.mark.parametrize("options", [{"size": 2000}, {"halflife": 700}])
def test_complex_sources_keep_their_phases_as_the_mixture_drifts(options, rng):
    truth = 1j ** rng.integers(4, size=(20_000, 3))
    first, change = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    z = truth @ (first + 2 * np.eye(3)) + np.linspace(0, 0.2, 20_000)[:, None] * (truth @ change)
    sources = cs.SourceTracker(step=100, **options).update(z + 0.03 * rng.normal(size=z.shape))
    pieces = np.array([likeness(sources[top : top + 500], truth[top : top + 500]) for top in range(2000, 20_000, 500)])
    own = pieces[:, range(3), np.abs(pieces[0]).argmax(axis=1)]
    assert np.abs(own).min() > 0.98 and np.abs(np.angle(own[1:] / own[:-1])).max() < 0.02


@pytest.mark.parametrize("options", WINDOWS)
def test_a_mixture_that_is_or_becomes_nearly_singular_keeps_its_digits(options, rng):
    truth = rng.laplace(size=(40_000, 3))
    fading = np.geomspace(1e-1, 3e-6, 20_000).repeat(2)
    x = np.column_stack([truth[:, 0], truth[:, 0] + fading * truth[:, 1], truth[:, 0] + fading * truth[:, 2]]) + 100
    tracker = cs.SourceTracker(step=200, **options)
    sources = tracker.update(x)
    assert np.abs(likeness(sources[-2000:], truth[-2000:])).max(axis=0).min() > 0.97
    assert (tracker.kurtosis > 1).all() and (tracker.kurtosis < 15).all()


@pytest.mark.parametrize("options", WINDOWS)
def test_a_new_mixture_and_a_source_out_of_noise_are_found(options, rng):
    truth = np.hstack([rng.laplace(size=(9000, 2)), rng.normal(size=(9000, 2))]) / [2**0.5, 2**0.5, 1, 1]
    truth[3000:, 2] = rng.choice([-1, 1], 6000)
    turns = [stats.ortho_group.rvs(4, random_state=seed) for seed in (0, 1)]
    sources = cs.SourceTracker(step=50, **options).update(np.vstack([truth[:3000] @ turns[0], truth[3000:] @ turns[1]]))
    assert np.abs(likeness(sources[5000:], truth[5000:, :3])).max(axis=0).min() > 0.95


def test_a_few_sources_of_many_channels(rng):
    x, _, mixing = mixture(rng, 3000, 3, 200)
    for refine in (None, False):
        tracker = cs.SourceTracker(2000, 500, 3, refine=refine)
        tracker.update(x + 0.1 * rng.normal(size=x.shape))
        assert amari(tracker.unmixing @ mixing) < 0.04
    with pytest.raises(ValueError, match=r"JADE on 2,000 variables needs.*size= in place of halflife"):
        cs.SourceTracker(halflife=5000, count=3).update(np.ones((1, 2000)))


@pytest.fixture
def frame(rng):
    times = pd.date_range("2024-01-01", periods=900, freq="s", tz="UTC", name="when")
    return pd.DataFrame(mixture(rng, 900, 3)[0] + [0, 50, -7], times, ["Fz", "Cz", "Pz"])


@pytest.fixture
def tracker(frame):
    made = cs.SourceTracker(500, 100)
    made.update(frame[:700])
    return made


@pytest.mark.quick
def test_frames_keep_their_index_and_names(frame, tracker):
    later = frame[700:750]
    expected = (later - tracker.mean) @ tracker.unmixing.T
    clean = later - expected[["source1", "source3"]] @ tracker.mixing[["source1", "source3"]].T
    shuffled = later[["Pz", "Fz", "Cz"]]
    pd.testing.assert_frame_equal(tracker.remove(shuffled, ["source3", 0]), clean[shuffled.columns])
    pd.testing.assert_frame_equal(tracker.remove(later.reset_index(), [0, -1]), clean.reset_index())
    pd.testing.assert_series_equal(tracker.remove(shuffled.iloc[4], [0, 2]), clean[shuffled.columns].iloc[4])
    np.testing.assert_allclose(tracker.remove(later.to_numpy()[4], [0, 2]), clean.iloc[4])
    np.testing.assert_allclose(tracker.remove(pl.from_pandas(later), [0, 2]), clean)
    pd.testing.assert_frame_equal(tracker.remove(later, []), later)
    assert tracker.rows_seen == 700 and tracker.kurtosis.index.equals(expected.columns)

    parts = [tracker.update(part) for part in (shuffled[:0], shuffled[:48], later.iloc[48], later[49:])]
    pd.testing.assert_frame_equal(pd.concat(parts), expected, check_freq=False, check_names=False)


def test_labels_that_are_not_text_and_a_default_index_are_kept(frame):
    x = pd.DataFrame(frame.to_numpy(), columns=[10, 20, 30])
    tracker = cs.SourceTracker(500, 100)
    assert tracker.remove(x[5:9], 0).isna().all(axis=None) and tracker.unmixing is tracker.kurtosis is None
    tracker.update(x[:700])
    clean = tracker.remove(x[700:], [0, 1, 2])
    pd.testing.assert_frame_equal(clean, x[700:] * 0 + x[200:700].mean())
    tracker = pickle.loads(pickle.dumps(tracker))
    expected = (x[700:800] - tracker.mean) @ tracker.unmixing.T
    pd.testing.assert_frame_equal(tracker.update(x[700:800]), expected)


def test_channels_in_rows_are_questioned(rng):
    with pytest.warns(UserWarning, match="on its side"):
        cs.SourceTracker(1000, count=2).update(rng.normal(size=(8, 250)))


def test_what_it_gives_is_the_caller_s_to_change(frame):
    x = frame.to_numpy().copy()
    tracker = cs.SourceTracker(500, 100)
    tracker.update(x[:650])
    twin = copy.copy(tracker)
    for given in (x[:650], tracker.unmixing, tracker.mixing, tracker.mean):
        given[:] = 0
    tracker_s, twin_s = tracker.update(x[650:]), twin.update(x[650:])
    np.testing.assert_array_equal(tracker_s, cs.SourceTracker(500, 100).update(frame.to_numpy())[650:])
    np.testing.assert_array_equal(twin_s, tracker_s)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x.mask(x.eq(x.iloc[150, 1])), "row 850, column 'Cz': the value is missing"),
        (lambda x: x.replace(x.iloc[3, 0], np.inf), "row 703, column 'Fz': the value is infinite"),
        (lambda x: x.to_numpy()[:, :2], "2 column.*3 variable"),
        (lambda x: x.rename(columns={"Pz": "Oz"}), "the columns are"),
        (lambda x: 1j * x, "complex, but the first were real"),
        (lambda x: x.to_numpy()[None], "1-D or 2-D"),
    ],
)
def test_a_refused_batch_changes_nothing(spoil, cause, frame, tracker):
    expected = copy.copy(tracker).update(frame[700:])
    with pytest.raises(ValueError, match=cause):
        tracker.update(spoil(frame[700:]))
    pd.testing.assert_frame_equal(tracker.update(frame[700:]), expected, check_exact=True)


@pytest.mark.parametrize("options", WINDOWS)
def test_ctrl_c_anywhere_leaves_it_as_it_was(options, rng):
    x = mixture(rng, 1500, 3)[0]
    expected = cs.SourceTracker(step=40, **options).update(x)
    tracker = cs.SourceTracker(step=40, **options)
    stops = 0
    for top in range(0, len(x), 60):
        longest = 400
        while tracker.rows_seen == top:
            with np.errstate():  # A trace can raise where no signal can: before __exit__.
                found = interrupted(lambda: tracker.update(x[top : top + 60]), rng.integers(longest))  # noqa: B023
            longest *= 2
            stops += found is None
        np.testing.assert_array_equal(found, expected[top : top + 60])
    assert stops > 10


def test_a_warning_that_is_an_error_leaves_it_as_it_was(frame, tracker):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning):
        tracker.update(frame[700:].assign(Cz=50.0))
    assert tracker.rows_seen == 700 and tracker.kurtosis.notna().all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either size=.*or halflife="),
        ({"size": 9, "halflife": 9}, "either size="),
        ({"size": "4s"}, "number of rows.*no windows by time"),
        ({"halflife": pd.Timedelta("1s")}, "number of rows"),
        ({"size": 90, "step": "D"}, "number of rows"),
        ({"size": 90, "step": 0}, "step must be"),
        ({"size": 90, "count": 4}, "count must be at most the number of variables, 3"),
        ({"size": 3}, "too short for 3 variables"),
        ({"size": 90, "min_rows": 91}, "min_rows must be at most"),
        ({"halflife": 90, "refine": True}, "refine=True needs"),
        ({"size": 90, "refine": True}, "refine=True is not defined for complex"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.SourceTracker(**options).update(1j * np.eye(3))


@pytest.mark.parametrize("sources", [[3], ["source0"], [0.5], [True, False, True], None])
def test_sources_that_do_not_exist(sources, frame, tracker):
    with pytest.raises(ValueError, match=r"there is no source|not by a mask"):
        tracker.remove(frame, sources)


def test_files_of_other_kinds_are_refused(tracker):
    tracker.save("tracker.h5")
    cs.LiveTable(size=9).save("live.h5")
    with pytest.raises(ValueError, match="a source tracker file, not a live table"):
        cs.LiveTable.load("tracker.h5")
    with pytest.raises(ValueError, match="not a source tracker file"):
        cs.SourceTracker.load("live.h5")


@pytest.mark.parametrize(("name", "options"), [("sliding", {"size": 200}), ("exponential", {"halflife": 70})])
def test_stored_trackers_go_on(name, options):
    x = np.sin(np.arange(1800.0).reshape(600, 3) ** 2) ** 3 @ [[3, 1, 0], [1, 2, -1], [0, 1, 1]]
    expected = cs.SourceTracker(step=20, **options).update(x)[310:]
    path = ROOT / f"tests/fixtures/v4/{name}_tracker"
    for stored in (
        cs.SourceTracker.load(path.with_suffix(".h5")),
        pickle.loads(path.with_suffix(".pickle").read_bytes()),
    ):
        np.testing.assert_allclose(stored.update(x[310:]), expected, atol=1e-6)


def test_empty_complex_batches(rng):
    z = mixture(rng, 300, 3, is_complex=True)[0]
    tracker = cs.SourceTracker(200)
    for _ in range(2):
        for empty in (tracker.update(z[:0]), tracker.remove(z[:0], 0)):
            assert (empty.shape, empty.dtype) == ((0, 3), z.dtype)
        tracker.update(z)
