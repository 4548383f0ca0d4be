"""Features of epochs, arrays on their side, and labelled arrays."""

import itertools
import pickle

import lazy_loader
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
import naive
from driving import launch

pytestmark = pytest.mark.each_size

# Every test process reads this file, and only one needs these slow imports.
mne = lazy_loader.load("mne")
xr = lazy_loader.load("xarray")
NAMES = ["Fz", "Cz", "Pz"]


@pytest.fixture
def epochs(rng):
    return 1e-5 * rng.exponential(size=(7, 3, 41)) * np.arange(1, 4)[:, None]


def as_mne(epochs, names=NAMES):
    return mne.EpochsArray(epochs, mne.create_info(names, 100, "eeg"), verbose=False)


@pytest.mark.quick
def test_every_kind_of_input_gives_scipy_s_figures(epochs):
    labelled = xr.DataArray(epochs, {"channel": NAMES}, ("trial", "channel", "time"))
    frames = [pd.DataFrame(epoch.T, columns=NAMES).iloc[:, :: (-1) ** i] for i, epoch in enumerate(epochs)]
    split = [as_mne(epochs)[i] for i in range(7)]  # As cross-validation gives them.
    for given in (epochs, list(epochs), as_mne(epochs), split, labelled.transpose("time", "channel", "trial"), frames):
        table = cs.features(given, variables=NAMES)
        assert table.index.tolist() == list(range(7)) and list(cs.by_variable(table, "skewness")) == NAMES
        np.testing.assert_allclose(cs.by_variable(table, "skewness"), stats.skew(epochs, axis=2))
        np.testing.assert_allclose(cs.by_variable(table, "kurtosis"), stats.kurtosis(epochs, axis=2))
    np.testing.assert_allclose(cs.features(epochs[:, 1])["skewness_x1"], stats.skew(epochs[:, 1], axis=1))


def test_a_dimension_s_name_outweighs_its_labels(epochs):
    expected = cs.features(epochs, variables=NAMES).to_numpy()
    for labels in (pd.date_range("2020", periods=7), list("abcdefg")):
        labelled = xr.DataArray(epochs, {"epoch": labels, "ch_names": NAMES}, ("epoch", "ch_names", "times"))
        for dims in itertools.permutations(labelled.dims):
            np.testing.assert_allclose(cs.features(labelled.transpose(*dims)), expected)
    with pytest.warns(UserWarning, match="do not lie along 'times': gain"):
        c = cs.cumulants(xr.Dataset({"eeg": labelled[0], "gain": ("ch_names", [1, 2, 3])}))
    assert (c.names, c.rows) == (tuple(NAMES), 41)


@pytest.mark.parametrize(
    "dims",
    [
        ("sample", "channel", "timestep"),
        ("samples", "feature", "time_steps"),
        ("epoch", "channel", "sample"),
        ("date", "channel", "timepoints"),
        ("start_time", "channel", "time"),
    ],
)
def test_a_sample_is_an_epoch_or_a_time_as_the_other_dimensions_say(epochs, dims):
    labelled = xr.DataArray(epochs, {dims[0]: pd.date_range("2020", periods=7)}, dims)
    for order in itertools.permutations(dims):
        table = cs.features(labelled.transpose(*order))
        np.testing.assert_allclose(cs.by_variable(table, "skewness"), stats.skew(epochs, axis=2))


def test_dimensions_that_do_not_tell_are_read_as_an_array_s(epochs):
    expected = cs.features(epochs)
    for dims in (("sample", "channel", "lag"), ("sample", "a", "b"), ("time", "channel", "sample")):
        with pytest.warns(UserWarning, match=f"'{dims[0]}' is read as the epochs and '{dims[2]}' as their times"):
            pd.testing.assert_frame_equal(cs.features(xr.DataArray(epochs, dims=dims)), expected)
    named = xr.DataArray(epochs, dims=("sample", "channel", "time"))
    for given in (named, list(named), list(named.transpose(..., "channel")), list(xr.DataArray(epochs))):
        pd.testing.assert_frame_equal(cs.features(given), expected)
    assert cs.cumulants(xr.DataArray(epochs[0], dims=("probe", "sample"))).rows == 41


def lazy_epochs(epochs):
    """Give epochs of which numbers 1 and 4 will be rejected when they are loaded."""
    values = epochs.copy()
    values[[1, 4], 0, 5] = 1
    raw = mne.io.RawArray(np.hstack(values), mne.create_info(NAMES, 100, "eeg"), verbose=False)
    events = np.array([[41 * i, 0, 1] for i in range(7)])
    metadata = pd.DataFrame({"truth": stats.skew(values[:, 0], axis=1)})
    return mne.Epochs(raw, events, None, 0, 0.4, None, reject={"eeg": 0.1}, metadata=metadata, verbose=False)


def test_epochs_keep_their_labels_after_a_rejection(epochs):
    lazy = lazy_epochs(epochs)
    table = cs.features(lazy)
    assert table.index.tolist() == [0, 2, 3, 5, 6]
    np.testing.assert_allclose(table.join(lazy.metadata)["truth"], table["skewness_Fz"])
    pd.testing.assert_frame_equal(cs.features([lazy[3], lazy[1]]), table.loc[[5, 2]])
    assert cs.features(pd.Series(list(epochs), list("abcdefg"))).index.tolist() == list("abcdefg")


def test_the_transformer_lines_up_with_others_after_a_rejection(epochs):
    from sklearn.pipeline import make_union
    from sklearn.preprocessing import FunctionTransformer

    def own_skewness(given):
        return pd.DataFrame({"truth": stats.skew(given.get_data(verbose=False)[:, 0], axis=1)})

    union = make_union(cs.CumulantFeatures(), FunctionTransformer(own_skewness)).set_output(transform="pandas")
    table = union.fit_transform(lazy_epochs(epochs))
    assert table.index.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(table.iloc[:, 0], table.iloc[:, -1])


def test_channels_are_matched_by_a_coordinate_that_is_no_index(epochs):
    array = xr.DataArray(epochs, {"name": ("channel", NAMES)}, ("epoch", "channel", "time"))
    for given in (array, [array[0], array[1, ::-1]]):
        np.testing.assert_allclose(cs.features(given)["skewness_Fz"][1], stats.skew(epochs[1, 0]))


def test_lazy_epochs_are_loaded_once(epochs, monkeypatch):
    loads = []
    lazy = lazy_epochs(epochs)
    load = lazy.get_data
    monkeypatch.setattr(lazy, "get_data", lambda **options: loads.append(options) or load(**options))
    assert cs.CumulantFeatures().fit_transform(lazy).shape == (5, 6) and len(loads) == 1


def test_bad_and_stimulus_channels_warn_once_with_a_remedy_that_works(epochs):
    marked = mne.EpochsArray(epochs, mne.create_info(NAMES, 100, ["eeg", "eeg", "stim"]), verbose=False)
    marked.info["bads"] = ["Cz"]
    calls = (cs.features, cs.CumulantFeatures().fit_transform)
    for call, given in itertools.product(calls, (marked, [marked[0], marked[1]])):
        with pytest.warns(UserWarning, match=r"Cz \(marked bad\), Pz \(stimulus\)") as said:
            assert call(given).shape[1] == 6
        assert len(said) == 1
    remedy = str(said[0].message).partition("pass ")[2]
    assert list(cs.features(eval(remedy, {"epochs": marked}))) == ["skewness_Fz", "kurtosis_Fz"]


@pytest.mark.filterwarnings("ignore:.*rows were dropped")
@pytest.mark.parametrize("min_rows", [None, 20, 39])
@pytest.mark.parametrize("missing", ["skip", "drop"])
def test_the_first_epoch_is_treated_as_any_other(epochs, missing, min_rows):
    late = epochs[0].copy()
    late[:, :2] = np.nan
    late[:, 2] = np.inf
    kinds = [late, np.full((3, 30), np.nan), epochs[1]]
    statistics = ["columns", "nu", "gaussian", "top", "mardia", "counts", "realised", "betas"]
    options = {"benchmark": "x1", "portfolio": [1, 2, 3], "missing": missing, "min_rows": min_rows}
    for order in ([0, 0, 1, 2], [1, 1, 0, 2, 0, 1]):
        table = cs.features([kinds[kind] for kind in order], 4, statistics, **options)
        behind_a_whole_one = cs.features([kinds[kind] for kind in [2, *order]], 4, statistics, **options)
        pd.testing.assert_frame_equal(table, behind_a_whole_one[1:].set_axis(table.index))
        assert "notes" in table.attrs
        has_enough = min_rows == 20 or (missing == "drop" and min_rows is None)
        expected = stats.skew(late[0, 3:]) if has_enough else np.nan
        np.testing.assert_allclose(table["skewness_x1"][order.index(0)], expected)


def test_a_benchmark_s_own_values_stay_with_their_times(epochs):
    market = epochs[:, 0].copy()
    epochs[0] = epochs[1, :, :3] = np.nan
    table = cs.features(epochs, statistics="comoments", benchmark=market.ravel(), missing="skip", min_rows=9)
    np.testing.assert_allclose(table["beta_x1"], [np.nan, 1, 1, 1, 1, 1, 1])


def test_mne_features_values(real_data):
    known = np.load(real_data / "signals/epochs.npz")
    table = cs.features(known["epochs"])
    ours = np.hstack([cs.by_variable(table, "skewness"), cs.by_variable(table, "kurtosis") + 3])
    np.testing.assert_allclose(ours, known["features"], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:33 of 152 rows were dropped")
def test_unequal_epochs_with_joint_figures_and_gaps(rng):
    epochs = [rng.exponential(size=(3, length)) for length in (20, 33, 5, 61, 33)]
    table = cs.features(epochs, statistics=["nu", "columns"], elements=[("x1", "x2")])
    for row, epoch in zip(table.itertuples(), epochs, strict=True):
        oracle = naive.deviations(epoch.T)
        assert row.nu4 == pytest.approx(oracle.norm(4) / oracle.norm(2) ** 2)
        assert row.c2_x1_x2 == pytest.approx(np.cov(epoch, bias=True)[0, 1])
    epochs[0][:] = epochs[1][2, :4] = epochs[4][:, -9:] = np.nan
    with pytest.raises(ValueError, match="epoch 0, channel 'x1', time 0"):
        cs.features(epochs)
    frames = [pd.DataFrame(epoch.T) for epoch in epochs]
    skipped = [frame.kurt() if len(frame) > 9 else [np.nan] * 3 for frame in frames]
    dropped = [frame.dropna().kurt() for frame in frames]
    for options, expected in (({"missing": "skip", "min_rows": 10}, skipped), ({"missing": "drop"}, dropped)):
        table = cs.features(epochs, bias=False, **options)
        np.testing.assert_allclose(cs.by_variable(table, "kurtosis"), expected)


def test_each_channel_s_own_cumulants_need_no_mixed_element(rng):
    epochs = rng.exponential(size=(3, 128, 50))
    x = epochs[2, 127, :, None]
    expected = naive.cumulants(x, 6)[0] / x.var() ** 3
    assert cs.features(epochs, 6, "cumulants")["c6_x128"][2] == pytest.approx(float(expected))


def test_scikit_learn_s_own_checks():
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(cs.CumulantFeatures(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "name",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_scikit_learn_s_checks_of_names_and_frames(name):
    from sklearn.utils import estimator_checks

    getattr(estimator_checks, name)("CumulantFeatures", cs.CumulantFeatures())


def test_the_transformer_learns_afresh_and_from_epochs_with_infinities(epochs):
    transformer = cs.CumulantFeatures(missing="drop", variables=1).fit(pd.DataFrame(epochs[:, 0]).add_prefix("t"))
    epochs[0, 0, 9] = np.inf
    transformer.set_params(variables=NAMES).fit(epochs)
    assert transformer.get_feature_names_out(NAMES)[0] == "skewness_Fz"


def test_a_transformer_that_was_pickled_without_variables(epochs):
    fitted = cs.CumulantFeatures().fit(epochs)
    del fitted.variables
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).transform(epochs), cs.features(epochs))


def test_the_transformer_matches_channels_by_name(epochs):
    fitted = cs.CumulantFeatures().set_output(transform="pandas").fit(as_mne(epochs))
    swapped = fitted.transform(as_mne(epochs[:, ::-1], NAMES[::-1]))
    pd.testing.assert_frame_equal(swapped, cs.features(as_mne(epochs)).reset_index(drop=True), check_column_type=False)
    assert fitted.transform([as_mne(epochs)[i] for i in range(7)]).equals(swapped)
    with pytest.raises(ValueError, match="X has 2 channels"):
        fitted.transform(epochs[:, :2])


def test_the_package_works_without_the_optional_libraries():
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['sklearn', 'mne', 'xarray'])); from cumulant_stream import *; "
        "print(features([[0, 0, 0, 4]]).shape); CumulantFeatures()"
    )
    said = launch("", 1, python=("-c", program))
    assert "(1, 2)" in said and "needs scikit-learn" in said


def test_arrays_on_their_side(epochs, rng):
    for call in (cs.cumulants, lambda x: cs.rolling_statistics(x, 20)):
        for given in (as_mne(epochs), epochs):
            with pytest.raises(ValueError, match="features"):
                call(given)
    wide = rng.normal(size=(64, 1000))
    batches = list(rng.normal(size=(3, 32, 128)))
    for call, dim in (
        (lambda **options: cs.cumulants(wide, 2, **options), 1000),
        (lambda **options: cs.cumulants(xr.DataArray(wide), 1, **options), 1000),
        (lambda **options: cs.features([wide.T[:40, :4]], **options), 40),
        (lambda **options: cs.CumulantFeatures(**options).fit([wide.T[:40, :4]]), 40),
        (lambda **options: cs.CumulantFeatures(**options).fit_transform(wide.T[None, :40, :4]), 40),
        (lambda **options: cs.rolling_statistics(wide, 60, statistics="columns", **options), 1000),
        (lambda **options: cs.rolling_statistics(batches, 90, statistics="columns", **options), 128),
    ):
        with pytest.warns(UserWarning, match=f"on (its|their) side.*variables={dim}"):
            call()
        call(variables=dim)


def test_xarray_is_matched_by_label(rng):
    x = pd.DataFrame(rng.normal(size=(60, 2)) * [1, 10], pd.date_range("2024", periods=60, name="when"), ["a", "b"])
    array = xr.DataArray(x.rename_axis(columns="probe"))
    expected = cs.rolling_statistics(x, "20D", statistics="columns")
    swapped = [array[:25].T, array[25:, ::-1], array[:0]]
    for given in (array, array.T, swapped, array.to_dataset("probe"), array.T.to_dataset(name="volts")):
        pd.testing.assert_frame_equal(
            cs.rolling_statistics(given, "20D", statistics="columns"), expected, check_freq=False
        )
    bare = xr.DataArray(x.to_numpy().T, dims=("channel", "time"))
    assert cs.cumulants(bare) == cs.cumulants(x.to_numpy())
    window = cs.SlidingWindow(9, variables=["a", "b"])
    window.update(array[3, ::-1])
    assert window.cumulants()[1].packed.tolist() == x.iloc[3].tolist()
    assert cs.cumulants(x)[1].contract(array[3, ::-1]) == pytest.approx(x.mean() @ x.iloc[3])
