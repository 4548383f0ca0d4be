"""Change from a baseline. `scripts/calibrate` measures the rates; these tests hold the mechanism."""

import copy
import itertools
import math
import os
import pickle
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import cumulant_stream as cs
import naive
from cumulant_stream.change import block_tensors, detector
from cumulant_stream.change.permutation import LargestDifference, NullDistribution, TensorDistance
from driving import csv_text, finished, invoke, kill, same_table, started, wait_for, window_count

pytestmark = pytest.mark.filterwarnings("ignore:.*within the baseline")
NAMES = list("abcdef")


@pytest.fixture(params=["packed", "rows"])
def each_block_form(request, monkeypatch):
    def chosen(dim, order, length, blocks, pool):
        if request.param == "rows":
            return block_tensors._FromRows(dim, order)
        return block_tensors._Packed(dim, order, length, pool)

    monkeypatch.setattr(detector, "block_tensors", chosen)
    return chosen


def changed(kind, rng):
    """A baseline of 4,000 rows and a window of 1,000, with the order and the variables that change."""
    x = pd.DataFrame(rng.normal(size=(5000, 6)), columns=NAMES)
    w = x[4000:]
    column, values, order, culprits = {
        "mean": ("b", w.b + 0.5, 1, "b"),
        "spread": ("c", w.c * 3, 2, "c"),
        "stuck": ("c", 0 * w.c, 2, "c"),
        "correlation": ("d", 0.6 * w.a + 0.8 * w.d, 2, "ad"),
        "skew": ("e", stats.skewnorm.rvs(5, size=1000, random_state=rng) / 0.623 - 1.256, 3, "e"),
        "triple": ("f", np.copysign(w.f, w.a * w.c), 3, "acf"),
        "tails": ("a", rng.uniform(-(3**0.5), 3**0.5, 1000), 4, "a"),
        "quadruple": ("f", np.copysign(w.f, w.a * w.c * w.d), 4, "acdf"),
    }[kind]
    x.loc[4000:, column] = values
    return x, order, set(culprits)


@pytest.mark.usefixtures("each_block_form")
@pytest.mark.parametrize("kind", ["mean", "spread", "stuck", "correlation", "skew", "triple", "tails", "quadruple"])
def test_each_kind_of_change_is_found_at_its_order_in_any_units(kind, rng):
    x, order, culprits = changed(kind, rng)
    (change,) = cs.ChangeMonitor(x[:4000], 1000).update(x[4000:])
    assert (change.orders, set(change.variables)) == ((order,), culprits)
    scaled = x * [1e-30, 1, 3e20, 7, 1, 1] + [0, 1e6, 0, -3, 0, 0]
    (other,) = cs.ChangeMonitor(scaled[:4000], 1000).update(scaled[4000:][NAMES[::-1]])
    assert (other.orders, other.variables) == (change.orders, change.variables)
    assert other.pvalues == pytest.approx(change.pvalues, rel=1e-4) and other.sizes == pytest.approx(
        change.sizes, rel=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        ("mean", 0.5),
        ("spread", math.log(9)),
        ("correlation", 0.6 * 2**0.5),
        ("triple", 6**0.5 * (2 / math.pi) ** 1.5),
        ("tails", 1.2),
    ],
)
@pytest.mark.quick
def test_a_size_is_the_norm_of_the_change(kind, size, rng):
    x, order, _ = changed(kind, rng)
    assert cs.ChangeMonitor(x[:4000], 1000).update(x[4000:])[0].sizes[order] == pytest.approx(size, rel=0.2)


def sizes_after(baseline, window):
    return cs.ChangeMonitor(baseline, len(window)).update(window)[0].sizes


@pytest.mark.parametrize("pole", [0, 0.9, 0.99])
@pytest.mark.parametrize("spikes", [[], [300], [300, 2222]])
def test_a_step_is_measured_in_the_standard_deviations_of_the_baseline_s_rows(pole, spikes, rng):
    x = lfilter([1], [1, -pole], rng.normal(size=4200))
    window = x[4000:] - x[4000:].mean() + x[:4000].mean() + 10 * x[:4000].std()
    x[spikes] = 1e30
    assert sizes_after(x[:4000], window)[1] == pytest.approx(10, rel=0.03)


def test_a_step_in_a_variable_that_is_constant_within_most_blocks(rng):
    levels = np.repeat(rng.normal(size=40), 100)
    assert sizes_after(levels, np.full(200, levels.mean() + 10 * levels.std()))[1] == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize(("step", "size"), [(0, 0), (1e-9, 1), (1e9, 1)])
def test_a_step_in_a_constant_is_measured_by_its_range(step, size):
    assert sizes_after(np.full(2000, 0.7), np.full(200, 0.7 + step))[1] == pytest.approx(size)


@pytest.mark.parametrize("pole", [0, 0.99])
@pytest.mark.parametrize(("factor", "size"), [(3, math.log(9)), (0, math.log(1e12))])
def test_a_change_of_scale_is_the_log_of_the_variances_ratio(pole, factor, size, rng):
    x = lfilter([1], [1, -pole], rng.normal(size=20_000))
    change = cs.ChangeMonitor(x[:16_000], 4000, block=50).update(factor * x[16_000:])[0]
    assert change.sizes[2] == pytest.approx(size, abs=0.3)


@pytest.mark.parametrize("pole", [0, 0.5])
def test_a_change_of_shape_is_in_standardised_cumulants(pole, rng):
    baseline = lfilter([1], [1, -pole], rng.normal(size=40_000))
    window = lfilter([7], [1, -pole], 1.0 * (rng.random(20_000) < 0.25))
    sizes = sizes_after(baseline, window)
    assert [sizes[3], sizes[4]] == pytest.approx([stats.skew(window), -stats.kurtosis(window)], abs=0.06)


def test_blocks_inner_products_and_slices(each_block_form, rng):
    blocks = [y - y.mean(axis=0) for y in rng.exponential(size=(3, 9, 4))]
    form, weights = each_block_form(4, 4, 9, 3, cs.ThreadPool(1)), np.array([0.5, -1, 2])
    arrays = np.array([form.of_block(block) for block in blocks])
    dense = [naive.dense_cumulants(block) for block in blocks]
    for k in range(3):
        products = [[np.vdot(first[k], second[k]) for second in dense] for first in dense[:2]]
        np.testing.assert_allclose(form.inner_products(arrays[:2], arrays)[k], products)
        pairs = itertools.permutations(range(3), 2)
        slices = sum(weights[a] * weights[b] * (dense[a][k] * dense[b][k]).reshape(4, -1).sum(axis=1) for a, b in pairs)
        np.testing.assert_allclose(form.slice_sums([arrays[:2], arrays[2:]], weights, k + 2), slices)


def test_pvalues_against_every_choice_of_blocks(rng):
    vectors = rng.normal(size=(13, 3)) + 0.8 * (np.arange(13) >= 9)[:, None]
    choices = np.array([np.isin(range(13), chosen) for chosen in itertools.combinations(range(13), 4)])

    def distance(a, b):
        within = [(np.sum(g @ g.T) - np.sum(g * g)) / (len(g) * (len(g) - 1)) for g in (a, b)]
        return sum(within) - 2 * np.mean(a @ b.T)

    def winsorised(vectors):
        norms = np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors * np.minimum(1, 1.5 * np.quantile(norms, 0.6) / norms)

    spiked = vectors * np.where(np.arange(13) == 2, 50, 1)[:, None]
    members = np.nonzero(choices)[1].reshape(-1, 4).T
    for contrast, values, statistic in (
        (LargestDifference(vectors.T[None], 4), vectors, lambda a, b: (stats.ttest_ind(a, b).statistic ** 2).max()),
        (TensorDistance((spiked @ spiked.T)[None]), winsorised(spiked), distance),
    ):
        exact = np.array([statistic(values[choice], values[~choice]) for choice in choices])
        np.testing.assert_allclose(contrast.of(members, np.arange(1))[0], exact, atol=1e-10)
        null = NullDistribution(contrast, 4)
        for value in np.sort(exact)[[-1, -8, -40, -300]]:
            expected = (1 + np.sum(exact[:-1] >= value)) / len(exact)  # The window's own choice always counts.
            assert null.pvalues(np.array([value])) == pytest.approx([expected], rel=0.5)  # 16 draws decide.
        assert null.pvalues(np.array([1e9])) == pytest.approx([1 / len(choices)])


@pytest.mark.usefixtures("each_block_form")
@pytest.mark.parametrize(("dim", "size", "step", "block"), [(1, 200, 7, None), (3, 120, 1, 9), (9, 48, 24, None)])
def test_no_bit_depends_on_which_windows_are_tested_together(dim, size, step, block, rng, monkeypatch):
    x = rng.standard_t(4, size=(1300, dim))
    x[900:, 0] = 3 + 4 * x[900:, 0]  # Some windows then need every round of permutations, and the tail beyond.
    x[1100:, -1] = np.copysign(x[1100:, -1], x[1100:, 0] - 3)
    tables = []
    for values in (1, 30_000, 1 << 24):
        monkeypatch.setattr(detector, "_VALUES_AT_A_TIME", values)
        tables.append(cs.rolling_statistics(x, size, step, statistics=[], baseline=600, block=block))
    assert tables[0]["change_p2"].min() < 1e-4
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


@pytest.mark.parametrize("stream", ["heavy", "dependent", "discrete", "spiky"])
def test_steady_streams_raise_no_alarm(stream, rng):
    x = rng.standard_t(3, size=(44_000, 3))
    if stream == "dependent":
        x = lfilter([1], [1, -0.9], x, axis=0)
    elif stream == "discrete":
        x = np.column_stack([x[:, 0] > 0, x[:, 1] > 9, np.full(len(x), 0.7), np.arange(len(x)) % 2])
    elif stream == "spiky":
        x[rng.integers(900, size=25) + 1750 * np.arange(25), rng.integers(3, size=25)] = 1e9  # Too rare to recur.
    found = cs.rolling_statistics(x, 1000, 1000, statistics="nu", baseline=4000)[4:]
    pvalues = found.filter(like="change_p").to_numpy()
    assert (
        (found["changed"] == "").all()
        and np.mean(pvalues < 0.05) < 0.1
        and np.isfinite(found.filter(like="size")).all().all()
    )


def test_a_spike_in_the_baseline_hides_no_change(rng):
    x, _, _ = changed("tails", rng)
    x.iloc[[50, 2222]] = 1e7
    assert cs.ChangeMonitor(x[:4000], 1000).update(x[4000:] + np.eye(6)[1])[0].orders == (1, 4)


def test_a_baseline_that_wanders_is_said_to(rng):
    x = rng.normal(size=(16_000, 2))
    x[:, 0] += lfilter([0.03], [1, -0.998], rng.normal(size=16_000))
    x[15_000:, 0] += 40
    with pytest.warns(UserWarning, match="order 1 already wanders within the baseline"):
        cs.ChangeMonitor(x[:4000], 1000)
    with warnings.catch_warnings(action="error"):  # A table has the alert, which allows for wander.
        found = cs.rolling_statistics(x, 1000, 1000, baseline=4000)
    assert found.attrs["wandering"] == (1,) and found["changed"].tolist() == [""] * 15 + ["1"]
    np.save("x.npy", x)
    assert "Note: order 1 already wanders" in invoke("run x.npy --window 1000 --step 1000 --baseline 4000 --out out")
    assert [label.get_text() for label in cs.plot("out").axes[1].get_yticklabels()][:2] == [
        "1 means *",
        "2 covariances",
    ]


@pytest.mark.parametrize(
    ("size", "step", "order", "block"), [(200, 20, 4, None), (203, 7, 5, None), (100, 150, 2, 9), (90, 1, 1, 10)]
)
def test_the_monitor_and_every_kind_of_table_agree(size, step, order, block, rng):
    x = pd.DataFrame(rng.normal(size=(1500, 2)), pd.date_range("2020-01-01", periods=1500), ["a", "b"])
    x.iloc[1100:, 1] += 3
    found = cs.rolling_statistics(x[800:], size, step, order, baseline=x[:800], block=block)
    monitor = cs.ChangeMonitor(x[:800], size, order, step=step, block=block)
    changes = []
    for top, stop in itertools.pairwise([800, *np.sort(rng.integers(800, 1500, 40)), 1500]):
        monitor = [pickle.loads(pickle.dumps(monitor)), copy.copy(monitor)][top % 2]
        changes += monitor.update(x[top:stop])
    assert [(c.stop, c.time, ";".join(map(str, c.orders)), ";".join(c.variables)) for c in changes] == list(
        zip(found["stop"], found.index, found["changed"], found["changed_variables"], strict=True)
    )
    assert [[*c.pvalues.values(), *c.sizes.values(), c.score] for c in changes] == found.filter(
        like="change_"
    ).to_numpy().tolist()
    assert changes[-1].orders == (1,) and changes[0].orders == ()


@pytest.fixture
def stream(rng):
    x = rng.standard_t(6, size=(2400, 3))
    x[1600:2000, 1] *= 4
    Path("x.csv").write_text(csv_text(x))
    return x


RUN = "--window 200 --step 30 --baseline 900 --resume"


@pytest.mark.usefixtures("each_method")
def test_the_command_is_the_library_across_stops(stream):
    said = invoke(f"run x.csv {RUN} --out whole")
    table = cs.load_run("whole").table
    pd.testing.assert_frame_equal(
        table, cs.rolling_statistics(cs.read_table("x.csv"), 200, 30, baseline=900), check_exact=True
    )
    assert table["change_p4"].isna().tolist() == (table["start"] < 900).tolist()
    assert f"{(table['changed'] != '').sum()} changed from the baseline" in said
    for count in (3, 22, 9, 17):
        invoke(f"run x.csv {RUN} --out out --max-windows {count}", 75)
    assert "--baseline 900 (now 800)" in invoke(f"run x.csv {RUN} --baseline 800 --out out", 2)
    assert said.splitlines()[-2] == invoke(f"run x.csv {RUN} --out out").splitlines()[-2] and same_table("out", "whole")


def test_under_mpi_on_a_pipe_and_after_a_kill(stream):
    options = f"{RUN} --rebaseline --cycle 7"
    invoke(f"run x.csv {options} --threads 2 --out whole")
    os.mkfifo("pipe")
    lines = csv_text(stream).splitlines(True)
    for first, last in ((0, 501), (501, 1701)):
        with started(f"run pipe {options} --out out", ranks=2, stdin=subprocess.DEVNULL) as process:
            Path("pipe").write_text("".join(lines[first:last]))
            finished(process)
    with started(f"run x.csv {options} --out out --checkpoint-every 0") as process:
        wait_for(lambda: window_count("out") > 53)
        kill(process)
    invoke(f"run x.csv {options} --out out")
    assert same_table("out", "whole")


def test_a_baseline_file_is_read_as_the_input_is_and_kept(stream):
    frame = pd.DataFrame(stream.cumsum(axis=0), columns=["a", "b", "c"])
    frame[:900][["c", "b", "a"]].to_csv("calm.csv", index=False)
    frame[900:].to_parquet("later.parquet")
    run = "run later.parquet --window 200 --step 100 --transform diff --baseline calm.csv --out out --resume"
    invoke(f"{run} --max-windows 2", 75)
    os.remove("calm.csv")
    invoke(run)
    expected = cs.rolling_statistics(frame[900:].diff()[1:], 200, 100, baseline=frame[:900].diff()[1:])
    pd.testing.assert_frame_equal(cs.load_run("out").table, expected)
    frame[["a", "b"]].to_csv("calm.csv")
    assert "has the variables a, b, but the input a, b, c" in invoke(f"{run} --out other", 2)


def test_a_short_baseline_is_refused_with_the_length_that_it_needs(stream):
    with pytest.raises(ValueError, match=r"too short to reach alpha = 0.001.*needs 160 rows"):
        cs.ChangeMonitor(stream[:159], 200)
    assert cs.ChangeMonitor(stream[:160], 200).update(stream[200:400] + 50)[0].orders == (1,)
    line = "run x.csv --window 200 --step 20 --baseline 400 --alpha 3e-7 --change-tests --out out"
    assert "needs 460 rows" in invoke(line, 2)
    assert not os.path.exists("out")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"baseline": np.ones((900, 2))}, "the baseline: the rows have 2 column"),
        ({"baseline": np.full((900, 3), np.nan)}, "the baseline has no rows but 900 with missing values"),
        ({"baseline": np.full((900, 3), [np.nan, 1, 1])}, "the baseline: row 0, column 0.*missing"),
        ({"baseline": "calm.csv"}, "read_table"),
        ({"baseline": 0.5}, "baseline must be a whole number"),
        ({"baseline": 900, "block": 80, "change_tests": True}, "3 whole blocks of 80"),
        ({"block": 10}, "pass baseline= too"),
    ],
)
def test_bad_arguments(stream, options, cause):
    with pytest.raises(ValueError, match=cause):
        cs.rolling_statistics(stream, 200, 50, **options)


def test_a_stream_that_ends_within_its_baseline_says_so(stream):
    with pytest.warns(UserWarning, match="no window lies wholly after the baseline"):
        cs.rolling_statistics(stream, 200, 50, baseline=2300)
    assert "no window lies wholly after" in invoke("run x.csv --window 200 --step 50 --baseline 2300 --out out --quiet")


def test_wide_data(rng):
    x = rng.normal(size=(1000, 400))
    x[800:, 17] *= 4
    found = cs.rolling_statistics(x, 200, 200, baseline=600)
    assert found.attrs["form"] == "rows" and found[["changed", "changed_variables"]][3:].values.tolist() == [
        ["", ""],
        ["2", "x18"],
    ]


def test_the_report_shows_the_alerts_the_baseline_the_strips_the_variable_and_the_episodes(stream):
    table = cs.rolling_statistics(stream, 200, 100, baseline=900)
    figure, found = cs.plot(table), cs.episodes(table)
    severity, strips, trace = figure.axes[:3]

    def drawn(axes, name):
        (artist,) = axes.findobj(lambda artist: artist.get_gid() == name)
        return artist

    def marked(axes, name):
        spans = [path.get_extents().intervalx for path in drawn(axes, name).get_paths()]
        return [any(first < number <= last for first, last in spans) for number in table["window"]]

    assert marked(strips, "baseline") == marked(trace, "baseline") == (table["stop"] <= 900).tolist()
    assert marked(severity, "alerts") == (table["alert"] == 1).tolist() and table["alert"].any()
    np.testing.assert_array_equal(severity.lines[0].get_ydata(), table["severity"])
    assert figure.axes[-2].texts[-1].get_text() == cs.alerts(table)["moved"].iloc[-1]
    alone = cs.plot(cs.rolling_statistics(stream, 200, 100, baseline=900, statistics=[], change_tests=False))
    assert [axes.get_title("left") for axes in alone.axes] == ["Severity", "1 alert"]
    assert marked(alone.axes[0], "baseline") == marked(strips, "baseline")
    for order in "1234":
        assert marked(strips, f"changed {order}") == table["changed"].str.contains(order).tolist()
    assert found[["order", "first_window", "last_window", "variables"]].values.tolist() == [[2, 16, 21, "x2"]]
    onset = found["onset_row"][0]
    assert abs(onset - 1600) <= 10 and drawn(trace, "onsets").get_segments()[0][0, 0] == pytest.approx(onset / 100 - 1)
    assert trace.get_title("left") == "x2"
    assert drawn(trace, "mean").get_data().values == pytest.approx(stream[:, 1].reshape(-1, 8).mean(axis=1))
    listed = ["2", f"row {onset:,}", "window 16", "window 21", f"{found['size'][0]:.3g}", "x2"]
    assert [text.get_text() for text in figure.axes[-1].texts][6:] == listed
    assert cs.plot(table[:15]).axes[-1].get_title("left") == "0 episodes of change"


@pytest.mark.parametrize(("size", "block", "rows"), [(500, None, 400), (100, None, 80), (500, 100, 1700)])
def test_the_shortest_accepted_baseline_can_raise_the_alarm(size, block, rows, rng):
    x = rng.normal(size=(rows + size, 4))
    with pytest.raises(ValueError, match=f"needs {rows:,} rows"):
        cs.ChangeMonitor(x[: rows - 1], size, block=block)
    assert cs.ChangeMonitor(x[:rows], size, block=block).update(x[rows:] * [1, 10, 1, 1])[0].orders == (2,)


@pytest.mark.parametrize("factor", [0, 3])
def test_one_sensor_that_sticks_or_grows_is_named_alone(factor, rng):
    changes = [
        cs.ChangeMonitor(x[:2000], 500).update(x[2000:] * [1, factor, 1, 1])[0] for x in rng.normal(size=(8, 2500, 4))
    ]
    assert [(change.orders, change.variables) for change in changes].count(((2,), ("x2",))) >= 7


def test_a_spike_in_the_baseline_leaves_the_sizes_alone(rng):
    x = rng.normal(size=(2500, 4))
    x[300, 1], x[2000:, 1] = 1e6, x[2000:, 1] + 2
    assert cs.ChangeMonitor(x[:2000], 500).update(x[2000:])[0].sizes[1] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(("order", "change"), [(1, lambda v: v + 1000), (2, lambda v: v * 1000)])
def test_a_burst_through_most_of_a_window_is_found(order, change, rng):
    x = rng.normal(size=(2500, 4))
    x[2100:2450, 1] = change(x[2100:2450, 1])
    assert cs.ChangeMonitor(x[:2000], 500).update(x[2000:])[0].orders == (order,)


def test_tied_signs_among_heavy_tails(rng):
    x = rng.standard_t(3, size=(5000, 6))
    x[4000:, 2] = np.copysign(x[4000:, 2], x[4000:, 0] * x[4000:, 4])
    (change,) = cs.ChangeMonitor(x[:4000], 1000).update(x[4000:])
    assert (change.orders, sorted(change.variables)) == ((3,), ["x1", "x3", "x5"])


def test_large_blocks_in_single_precision(rng):
    x = rng.normal(size=(27_000, 60))
    x[18_000:, 7] = np.copysign(x[18_000:, 7], x[18_000:, 1] * x[18_000:, 40])
    (change,) = cs.ChangeMonitor(x[:18_000], 9_000).update(x[18_000:])
    assert (change.orders, sorted(change.variables)) == ((3,), ["x2", "x41", "x8"])


@pytest.mark.parametrize("options", [{}, {"rebaseline": True, "step": 7}, {"cycle": "1D"}])
def test_a_monitor_goes_on_from_a_file_or_a_pickle(options, rng):
    x = pd.DataFrame(rng.normal(size=(2000, 3)), pd.date_range("2024", periods=2000, freq="h", tz="Asia/Tokyo"))
    x.iloc[1100:, 1] += 3
    expected = cs.ChangeMonitor(x[:600], size=100, **options).update(x[600:])
    monitor = cs.ChangeMonitor(x[:600], size=100, **options)
    found = []
    for top in range(600, 2000, 175):
        found += monitor.update(x[top : top + 175])
        with pytest.raises(ValueError, match=f"row {top - 425}, column '0': the value is missing .NaN or masked.$"):
            monitor.update(x[:1] * np.nan)
        monitor.save("monitor.h5")
        monitor = cs.ChangeMonitor.load("monitor.h5") if top % 2 else pickle.loads(pickle.dumps(monitor))
    assert list(map(repr, found)) == list(map(repr, expected))
    assert any(change.onset for change in found)


def test_a_pickled_monitor_holds_rows_and_no_tensors(rng):
    x = rng.normal(size=(1500, 24))
    monitor = cs.ChangeMonitor(x[:1000], size=250)
    monitor.update(x[1000:])
    assert len(pickle.dumps(monitor)) < 3 * x[:1250].nbytes


def test_a_monitor_takes_labels_in_any_order(rng):
    x = pd.DataFrame(rng.normal(size=(800, 2)), pd.date_range("2024", periods=800))
    monitor = cs.ChangeMonitor(x[:600], size=100, step=100)
    assert [change.time for change in monitor.update(x[700:]) + monitor.update(x[600:700])] == [*x.index[[799, 699]]]
