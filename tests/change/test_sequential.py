"""The sequential test, onsets, new baselines and cycles. `scripts/calibrate` measures the rates."""

import copy
import itertools
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.signal import lfilter

import cumulant_stream as cs
from cumulant_stream.change import block_statistics
from cumulant_stream.change.block_statistics import Aspect, BlockStatistics
from cumulant_stream.change.cycle import Cycle, strong_cycle
from cumulant_stream.change.trace import Trace
from cumulant_stream.run.folder import RunFolder
from cumulant_stream.storage import as_record
from driving import invoke, same_table

pytestmark = pytest.mark.filterwarnings("ignore:.*within the baseline")
ROWS = np.arange(2000)


def table_of(x, size=1000, step=500, baseline=4000, **options):
    return cs.rolling_statistics(x, size, step, baseline=baseline, **({"statistics": "nu"} | options))


def test_a_block_s_statistics_are_the_textbook_s(rng):
    baseline = rng.uniform(size=(4000, 3))
    block = rng.uniform(size=(40, 3)).round(1)
    block[7, 1] = 900.0
    measure = BlockStatistics(baseline, 40, is_coarse=np.zeros(3, bool))
    (found,) = measure.of(block)
    values = measure.standardised(block)
    assert found[Aspect.PEAK] == pytest.approx(np.log(abs(values - np.sort(values, 0)[20]).max(axis=0)), abs=1e-5)
    assert found[Aspect.REPEATS].tolist() == ((np.diff(block, axis=0) == 0).sum(axis=0) / 40).tolist()
    assert found[Aspect.EXCURSION].tolist() == pytest.approx([0, 1 / 40, 0])
    values[7, 1] = values[6, 1]
    centred = stats.zscore(values)
    usual = measure.standardised(baseline).reshape(100, 40, 3)
    kurtoses = stats.kurtosis(values, fisher=False)
    heavier = np.maximum(1, kurtoses / np.quantile(stats.kurtosis(usual, axis=1, fisher=False), 0.8, axis=0))
    median = np.median(np.log(usual.var(axis=1)), axis=0)
    usual_skewness = np.median(stats.skew(usual, axis=1), axis=0)
    expected = {
        Aspect.VARIANCE: median + (np.log(values.var(axis=0)) - median) / np.sqrt(heavier),
        Aspect.FIRST_LAG: (centred[1:] * centred[:-1]).mean(axis=0),
        Aspect.SKEWNESS: usual_skewness + (stats.skew(values) - usual_skewness) / np.sqrt(heavier),
        Aspect.KURTOSIS: np.log(kurtoses),
    }
    for aspect, value in expected.items():
        assert found[aspect] == pytest.approx(value, abs=1e-5), aspect
    distances = np.sqrt((np.arctanh(np.corrcoef(values.T) - np.eye(3)) ** 2).mean(axis=1))
    assert found[Aspect.CORRELATION] == pytest.approx(distances, abs=0.03)


def test_each_variable_gets_its_own_autoregression(rng):
    filters = [[1], [1, -0.8], [1, -1.2, 0.7]]
    series = np.array([lfilter([1], poles, rng.normal(size=5000)) for poles in filters] + [np.zeros(5000)])
    found = block_statistics._autoregressions(series, 12)
    assert found.shape == (4, 2) and not found[[0, 3]].any() and found[1, 1] == 0
    covariances = np.correlate(series[2], series[2], "full")[4999:5002]
    assert found[2] == pytest.approx(linalg.solve_toeplitz(covariances[:2], covariances[1:]), rel=1e-6)


CHANGES = {
    "square wave": (2, lambda v, rng: v + 100 * np.sign(np.sin(ROWS / 16))),
    "bursts": (2, lambda v, rng: np.where(ROWS % 300 < 30, 10 * v, v)),
    "stuck": (2, lambda v, rng: v[np.where(ROWS % 50 < 20, ROWS // 50 * 50, ROWS)]),
    "rhythm": (2, lambda v, rng: lfilter([0.19**0.5], [1, 0.9], v)),
    "spikes": (4, lambda v, rng: v + 50 * (ROWS % 400 == 10)),
    "skew": (3, lambda v, rng: rng.exponential(size=2000) - 1),
    "step": (1, lambda v, rng: v + 3),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_the_sequential_test_names_the_order_and_the_variable(kind, rng):
    order, alter = CHANGES[kind]
    x = rng.normal(size=(6000, 3)) * [1e-20, 1, 1e20] + [0, 1e6, 0]
    x[4000:, 1] = 1e6 + alter(x[4000:, 1] - 1e6, rng)
    table = table_of(x, step=100)
    first = table[table["change_score"] >= 1].iloc[0]
    assert (first["changed"], first["changed_variables"]) == (str(order), "x2")
    assert first["stop"] <= 5000 and 4000 <= first["onset_row"] < 4100


def test_a_broken_correlation_names_its_variable_alone(rng):
    x = rng.normal(size=(4500, 5)) + 3 * rng.normal(size=(4500, 1))
    x[4000:, 3] = 10**0.5 * rng.normal(size=500)
    with pytest.warns(UserWarning, match="no window lies wholly after"):
        last = table_of(x).iloc[-1]
    assert (last["changed"], last["changed_variables"]) == ("2", "x4")


def test_a_larger_change_is_found_sooner_and_dated_exactly(rng):
    x = pd.Series(rng.normal(size=5600), pd.date_range("2024-01-01", periods=5600, freq="h", tz="Asia/Tokyo"))
    small, large = (cs.episodes(table_of(x + step * (np.arange(5600) >= 4317), step=50)) for step in (0.4, 100))
    assert large[["order", "onset_row", "onset", "alarm_row"]].values.tolist() == [[1, 4317, x.index[4317], 4400]]
    assert small["alarm_row"][0] > 4500 and abs(small["onset_row"][0] - 4317) < 200
    assert large["onset"].dtype == x.index.dtype


def test_the_permutation_test_dates_what_only_it_can_see(rng):
    x = rng.normal(size=(6000, 3))
    x[4700:, 2] = np.copysign(x[4700:, 2], x[4700:, 0] * x[4700:, 1])
    table = table_of(x)
    assert table["change_score"].max() < 1
    assert cs.episodes(table)[["order", "onset_row", "onset"]].values.tolist() == [[3, 4700, 4700]]


@pytest.mark.parametrize("pole", [0, 0.99])
@pytest.mark.parametrize("rows", [[4321], [4349, 4350], [4100, 5800]])
def test_one_spike_is_no_change_nor_are_two(rows, pole, rng):
    x = lfilter([1], [1, -pole], rng.normal(size=(6000, 3)), axis=0)
    x[rows] = 1e9
    assert table_of(x, step=1000)["change_score"].max() < 1


@pytest.mark.parametrize(("freedom", "height"), [(10**6, 50), (6, 200), (3, 1000)])
def test_three_spikes_far_beyond_the_baseline_s_tails_are_a_change(freedom, height, rng):
    x = rng.standard_t(freedom, size=(4000, 3)) / (freedom / (freedom - 2)) ** 0.5
    x[[3300, 3500, 3700], 0] = height
    *_, change = cs.ChangeMonitor(x[:3000], 500, step=500).update(x[3000:])
    assert (change.orders, change.variables) == ((4,), ("x1",))


@pytest.mark.parametrize("dip", [1, 200])
def test_a_dip_in_the_baseline_hides_no_rise(dip, rng):
    x = 41 + 2 * rng.normal(size=5500)
    x[1000 : 1000 + dip] -= 38
    x[4200:] += 57
    assert cs.episodes(table_of(x))[["order", "onset_row", "alarm_row"]].values.tolist() == [[1, 4200, 4500]]


def test_a_change_between_two_windows_is_reported_in_the_next(rng):
    x = rng.normal(size=9200)
    x[3500:3600] += 20
    table = table_of(x, 200, 3000, 1000)
    assert table["changed"].tolist() == ["", "", "1", ""] and table["onset_row"][2] == 3500


def test_the_note_s_visible_change_is_seen(rng):
    x = lfilter([1], [1, -0.99], rng.normal(size=5000))
    with pytest.warns(UserWarning, match="a step of .* standard deviations can still be seen") as caught:
        monitor = cs.ChangeMonitor(x[:4000], 1000)
    step = float(str(caught[0].message).split("a step of ")[1].split()[0])
    assert 2 < step < 10 and copy.copy(monitor).update(x[4000:])[0].score < 1
    level = x[:4000].mean() - x[4000:].mean()
    assert monitor.update(x[4000:] + level + step * x[:4000].std())[0].score >= 1


def wander_note(baseline, size):
    with pytest.warns(UserWarning, match="within the baseline") as caught:
        cs.ChangeMonitor(baseline, size)
    return next(str(each.message) for each in caught if "within the baseline" in str(each.message))


def figure_after(words, note):
    return float(re.search(words + r" ([\d.]+) ", note)[1])


def slow_in_level_and_scale(rng, dim):
    level, scale = lfilter([0.1], [1, -0.995], rng.normal(size=(2, 4500, dim)), axis=1)
    return level + np.exp(scale / 3) * rng.normal(size=(4500, dim))


def test_the_note_s_figures_are_a_typical_variable_s_and_are_seen(rng):
    x = slow_in_level_and_scale(rng, 7)
    rows = np.arange(4500)
    idle = [np.zeros(4500), rows % 2, rows % 700 == 0, rng.normal(size=4500) * (rows % 1000 < 300)] * 2
    notes = [wander_note(stream[:4000], 500) for stream in (x, np.column_stack([x, *idle]))]
    assert all("in a typical one of the variables that vary" in note for note in notes)
    steps = [figure_after("a step of", note) for note in notes]
    factors = [figure_after("a standard deviation", note) for note in notes]
    assert steps[1] == pytest.approx(steps[0], rel=0.2) and factors[1] == pytest.approx(factors[0], rel=0.2)

    monitor = cs.ChangeMonitor(x[:4000], 500)
    window = x[4000:]

    def variables_seen(change):
        return sum(copy.copy(monitor).update(window + change * own)[0].score >= 1 for own in np.eye(7))

    step = steps[1] * x[:4000].std(axis=0)
    assert variables_seen(step) >= 4 > variables_seen(step / 8)
    offsets = window - window.mean(axis=0)
    assert variables_seen((factors[1] - 1) * offsets) >= 4 > variables_seen((factors[1] ** 0.125 - 1) * offsets)


@pytest.mark.parametrize(("busy_rows", "has_step"), [(200, False), (1000, True)])
def test_the_note_leaves_out_a_figure_that_has_no_meaning(busy_rows, has_step, rng):
    rows = np.arange(4000)
    noise = rng.normal(size=4000) * 10 ** (-2 - 2 * np.sin(rows / 100))
    note = wander_note(rows // 1000 + noise * (rows % 1000 < busy_rows), 200)
    assert note.startswith("orders 1, 2") and "times as large" not in note and ("a step of" in note) == has_step


def stairs(rng, rows):
    x = pd.DataFrame(rng.normal(size=(rows, 2)), pd.date_range("2024-03-01", periods=rows, freq="h"), ["a", "b"])
    x["a"] += 5 * np.sin(np.arange(rows) * np.pi / 12)
    x["b"] += 6 * np.searchsorted([905, 1611, 2777], np.arange(rows), side="right")
    return x


@pytest.mark.parametrize("cycle", [None, 24, "1D"])
def test_each_step_is_an_episode_of_its_own_with_a_new_baseline(cycle, rng):
    x = stairs(rng, 4300)
    table = table_of(x, 200, 40, 800, rebaseline=True, cycle=cycle)
    expected = [[1, "b", row, x.index[row]] for row in (905, 1611, 2777)]
    assert cs.episodes(table)[["order", "variables", "onset_row", "onset"]].values.tolist() == expected
    lengths = (table["baseline_stop"] - table["baseline_start"]).groupby(table["baseline_start"]).max()
    assert lengths.tolist() == [800, 200, 400, 800]
    is_tested = (table["start"] >= table["baseline_stop"]) & (table["baseline_stop"] - table["baseline_start"] == 800)
    assert table["change_p1"].notna().equals(is_tested)
    assert len(cs.episodes(table_of(x, 200, 200, 800, cycle=cycle))) == 1


def test_a_brief_change_keeps_the_baseline(rng):
    x = rng.normal(size=2000)
    x[1000:1150] *= 9
    table = table_of(x, 200, 40, 800, rebaseline=True)
    assert len(cs.episodes(table)) == 1 and set(table["baseline_start"]) == {0}


def with_steps(rng, *steps):
    x = rng.normal(size=(3600, 3))
    for variable, start, stop, size in steps:
        x[start:stop, variable] += size
    return x


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([(0, 1607, 1800, 5), (1, 2087, None, 5)], [(1607, "x1"), (2087, "x2")]),  # Soon after a brief one.
        ([(0, 1607, 1890, 5), (0, 2807, None, 3)], [(1607, "x1"), (2807, "x1")]),  # It ends as a baseline is due.
        ([(0, 1607, None, 5), (1, 2007, None, 50), (2, 3207, None, 9)], [(1607, "x2;x1"), (3207, "x3")]),
        ([(0, 1207, None, 5), (0, 1900, 2000, 40), (0, 3207, None, 4)], [(1207, "x1"), (1900, "x1"), (3207, "x1")]),
    ],
)
def test_a_new_baseline_holds_no_change(steps, expected, rng):
    found = cs.episodes(table_of(with_steps(rng, *steps), 200, 20, 1200, rebaseline=True, order=1, statistics="norms"))
    assert found["variables"].tolist() == [names for _, names in expected]
    assert found["onset_row"].tolist() == pytest.approx([row for row, _ in expected], abs=1)


def test_each_episode_has_its_own_variables_and_onset(rng):
    x = with_steps(rng, (0, 1407, None, 9))
    x[2013:, 0] = 9 + 6 * (x[2013:, 0] - 9)
    found = cs.episodes(table_of(x, 400, 40, 1200, order=2, statistics="norms"))
    assert found["onset_row"].tolist() == pytest.approx([1407, 2013], abs=3)
    x = with_steps(rng, (0, 2407, None, 9))
    x[1407:, 1] = 0.3
    table = table_of(x, 400, 40, 1200, order=2, statistics="norms", alpha=1e-7)
    assert cs.episodes(table).query("order == 2")[["variables", "onset_row"]].values.tolist() == [["x2", 1407]]
    assert cs.episodes(table).query("order == 1")["variables"].iloc[-1].startswith("x1")


def test_onsets_in_a_frame_s_own_numbers_and_in_a_table_that_pandas_has_read(rng):
    x = pd.DataFrame(with_steps(rng, (1, 2407, None, 9)))[500:]
    table = table_of(x, 200, 200, 1200, align=True)
    assert cs.episodes(table)[["onset_row", "onset"]].values.tolist() == [[1907, 2407]]
    table.to_csv("table.csv")
    assert cs.episodes(pd.read_csv("table.csv"))[["order", "variables"]].values.tolist() == [[1, "1"]]


def test_a_cycle_of_level_and_variance_is_taken_out(rng):
    def stream(hours):
        level = 30 * np.sin(hours * np.pi / 84) + 200 * (hours % 168 == 5)
        noise = np.where(hours % 24 < 8, 0.5, 3) * rng.normal(size=len(hours))
        return np.column_stack([level + noise, hours % 24 / 7, np.full(len(hours), 0.7)])

    before, after = np.arange(4000), np.arange(4000, 12_000)
    baseline = stream(before)
    baseline[77, 0] = 1e9
    cycle = Cycle(baseline, before, 168)
    adjusted = cycle.adjusted(stream(after), after)
    assert not adjusted[:, 1:].any() and not cycle.adjusted_baseline[:, 1:].any()
    spreads = [part.std() for part in (adjusted[after % 24 < 8, 0], adjusted[after % 24 >= 8, 0])]
    assert spreads == pytest.approx([cycle.adjusted_baseline[100:, 0].std()] * 2, rel=0.2)
    assert abs(adjusted).max() < 10


def test_a_step_within_a_cycle_is_found_and_a_note_names_the_cycle(rng):
    hours = np.arange(5500)
    x = 30 * np.sin(hours * np.pi / 84) + 3 * rng.normal(size=5500) + 10 * (hours >= 4300)
    assert any("cycle of about 168 rows" in note and "cycle=168" in note for note in table_of(x).attrs["notes"])
    table = table_of(x, cycle=168)
    assert not any("cycle" in note for note in table.attrs["notes"])
    (found,) = cs.episodes(table).itertuples()
    assert (found.order, found.alarm_row) == (1, 4500) and abs(found.onset_row - 4300) < 5
    (change,) = cs.ChangeMonitor(x[:4000], 1000, cycle=168).update(x[4000:5000])
    assert (change.orders, change.onset_row, len(change)) == ((1,), found.onset_row - 4000, 7)


@pytest.mark.parametrize("poles", [[1], [1, -0.99], [1, -1], [1, -1.8, 0.95]])
def test_no_cycle_is_seen_where_there_is_none(poles, rng):
    assert strong_cycle(lfilter([1], poles, rng.normal(size=(4000, 20)), axis=0)) is None


def test_a_cycle_in_time_follows_the_local_clock_across_gaps(rng):
    times = pd.date_range("2024-02-10", periods=2200, freq="h", tz="Europe/Berlin")
    times = times[rng.random(len(times)) < 0.8]
    x = pd.Series(50.0 * (times.hour == 9) + rng.normal(size=len(times)), times)
    assert cs.episodes(table_of(x, 200, 100, 800, cycle="1D")).empty
    assert len(cs.episodes(table_of(x.tz_convert("UTC"), 200, 100, 800, cycle="1D")))
    assert not any(change.orders for change in cs.ChangeMonitor(x[:800], 200, step=200, cycle="1D").update(x[800:]))


KINDS = {
    "single steps": {"size": 120, "step": 1, "rebaseline": True},
    "long steps": {"size": 120, "step": 310, "rebaseline": True, "cycle": 24},
    "by time": {"size": "5D", "step": 7, "rebaseline": True, "cycle": "1D"},
    "by days": {"size": 120, "step": "D", "min_rows": 50, "cycle": "24h"},
    "by periods": {"periods": 5, "step": "D", "rebaseline": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_results_depend_neither_on_batches_nor_on_stops(kind, rng):
    options = KINDS[kind] | {"baseline": 485, "order": 2, "statistics": "norms", "alpha": 0.01}
    x = stairs(rng, 1900)
    if isinstance(options.get("cycle"), str):
        x = x.drop(x.index[1300:1420])
    whole = cs.rolling_statistics(x, **options)
    assert set(cs.episodes(whole)["onset"]) >= {x.index[905]}
    cuts = [0, *np.sort(rng.integers(len(x), size=30)), len(x)]
    batched = cs.rolling_statistics((x[top:stop] for top, stop in itertools.pairwise(cuts)), **options)
    pd.testing.assert_frame_equal(batched.loc[:, "change_p1":], whole.loc[:, "change_p1":], check_exact=True)

    x.to_csv("x.csv", index_label="time")
    flags = {"size": "window", "min_rows": "min-rows"}
    line = " ".join(f"--{flags.get(name, name)} {value}".removesuffix(" True") for name, value in options.items())
    for _ in range(3):
        invoke(f"run x.csv {line} --out out --resume --max-windows {len(whole) // 4}", 75)
    invoke(f"run x.csv {line} --out out --resume")
    resumed = cs.load_run("out").table
    expected = cs.rolling_statistics(cs.read_table("x.csv"), **options)
    pd.testing.assert_frame_equal(resumed.loc[:, "change_p1":], expected.loc[:, "change_p1":], check_exact=True)
    ours, theirs = (json.loads(table.attrs["trace"])["variables"]["b"]["mean"] for table in (resumed, expected))
    assert ours[:180] == theirs[:180]


def test_a_monitor_learns_new_baselines_as_a_table_does(rng):
    x = stairs(rng, 2100)
    options = {"order": 2, "step": 50, "rebaseline": True, "cycle": "1D"}
    table = cs.rolling_statistics(x[600:], 200, baseline=x[:600], **options)
    monitor = cs.ChangeMonitor(x[:600], 200, **options)
    changes = []
    for top, stop in itertools.pairwise([*range(600, 1150), *range(1150, 2101, 95)]):
        monitor = pickle.loads(pickle.dumps(monitor)) if top % 95 == 10 else monitor
        changes += monitor.update(x[top:stop])
    np.testing.assert_array_equal([change.score for change in changes], table["change_score"])
    assert [change.onset or pd.NaT for change in changes] == table["onset"].tolist()
    assert set(table["onset"].dropna()) == set(x.index[[905, 1611]])


def test_a_remark_that_release_0_3_had_yet_to_make_is_unpickled():
    remark = pickle.loads(b"ccumulant_stream.change.watch\nRemark\n(Vit wanders\nI01\ntR.")
    assert remark._asdict() == {"text": "it wanders", "is_warning": True}


def test_windows_that_could_not_be_written_are_reported_again(rng, monkeypatch):
    stairs(rng, 1900).to_csv("x.csv", index_label="time")
    line = "run x.csv --window 120 --step 12 --order 2 --baseline 480 --rebaseline --resume --out"
    invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 60", 75)
    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "append", lambda *_: Path("/dev/full").write_text("no room"))
        invoke(f"{line} out", 1)
    invoke(f"{line} out")
    assert same_table("out", "whole")


def test_a_separate_baseline_gives_its_times_to_a_window_by_time(rng):
    x = stairs(rng, 1300).rename_axis("when").reset_index()
    table = cs.rolling_statistics(x[600:], "8D", "1D", times="when", baseline=x[:600], cycle="1D")
    assert cs.episodes(table)["onset"].tolist() == [x["when"][905]]
    x[:600].to_csv("calm.csv", index=False)
    x[600:].to_csv("x.csv", index=False)
    invoke("run x.csv --window 8D --step 1D --baseline calm.csv --cycle 1D --out out")
    assert cs.load_run("out").table["change_score"].tolist() == pytest.approx(table["change_score"].tolist())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"baseline": None, "rebaseline": True}, "rebaseline= is for .* pass baseline= too"),
        ({"baseline": None, "cycle": 24}, "cycle= is for .* pass baseline= too"),
        ({"baseline": "1ME"}, "1ME"),
        ({"cycle": 1}, "cycle must be a whole number of at least 2"),
        ({"cycle": "1ME"}, "no fixed length"),
        ({"cycle": 300}, "needs a baseline of 900 rows"),
        ({"cycle": "14D"}, "spans only 2.3 of those: it needs 3"),
        ({"cycle": "1h"}, "fewer than two rows"),
        ({"cycle": 24, "missing": "drop"}, "each dropped row would shift it"),
        ({"cycle": "1D", "baseline": np.ones((900, 2))}, "the baseline: .* needs the times of its rows"),
        ({"size": "12h", "change_tests": True}, "usually holds 12 of the rows, and a window of 12 rows is too short"),
    ],
)
def test_bad_arguments(options, cause, rng):
    with pytest.raises(ValueError, match=cause):
        table_of(stairs(rng, 1100), **({"size": 200, "step": 50, "baseline": 800} | options))


def test_a_trace_is_the_means_and_deviations_of_its_bins(rng):
    x = 1e9 + rng.normal(size=(20_011, 2))
    trace = Trace.empty(2)
    for part in np.split(x, [0, 3, 5, 4096, 4100, 19_000]):
        trace = trace.extended(part)
    bins = pd.DataFrame(x - 1e9).groupby(np.arange(len(x)) // 64)
    assert trace.bin_rows == 64 and trace.bins[:, 0, 0].tolist() == bins.size().tolist()
    np.testing.assert_allclose(trace.bins[:, 1] - 1e9, bins.mean(), atol=1e-5)
    np.testing.assert_allclose(trace.bins[:, 2] / trace.bins[:, 0], bins.var(ddof=0), rtol=1e-5)


@pytest.mark.parametrize("change", ["spikes", "tails"])
def test_a_run_checkpoints_while_a_change_of_shape_is_open(change, rng):
    x = rng.normal(size=(3000, 2))
    if change == "spikes":
        x[2100::150, 1] = 50
    else:
        x[2000:, 1] = rng.standard_t(2.5, 1000) / 2
    np.save("x.npy", x)
    line = "run x.npy --window 500 --step 50 --baseline 2000 --statistics norms --resume --out"
    invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 46", 75)
    invoke(f"{line} out")
    assert same_table("out", "whole") and 4 in cs.episodes(cs.load_run("out").table)["order"].tolist()
    changes = cs.ChangeMonitor(x[:2000], 500).update(x[2000:])
    assert {type(found.onset_row) for found in changes if found.orders} == {int}


def test_a_record_takes_numpy_s_numbers():
    (text,) = as_record({"row": np.int64(3), "others": [np.float32(0.5), np.True_]})
    assert json.loads(text.tobytes()) == {"row": 3, "others": [0.5, True]}
