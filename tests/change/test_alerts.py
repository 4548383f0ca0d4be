"""Severity, alerts and what moved. `scripts/calibrate` measures the rates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cumulant_stream as cs
import naive_alerts
from driving import invoke
from pushing import live_table, restarted

ALERT_COLUMNS = ["severity", "alert", "alert_variables"]
KINDS = {
    "rows": {"size": 200, "step": 50},
    "every row": {"size": 200, "step": 1},
    "a step that fits no block": {"size": 199, "step": 53},
    "duration": {"size": "200min", "step": "1h"},
    "periods": {"periods": 3, "step": "1h"},
    "expanding": {"size": None, "step": 50},
    "halflife in rows": {"halflife": 70, "step": 50},
    "halflife in time": {"halflife": "70min", "step": "1h"},
}


@pytest.fixture
def x(rng):
    """Four sensors in unlike units, a row a minute."""
    rows = rng.uniform(-1, 1, size=(12_000, 4)) * 3**0.5 * [1, 0.01, 50, 1] + [0, 1e6, 300, 0]
    return pd.DataFrame(rows, pd.date_range("2024-05-01", periods=len(rows), freq="min", name="time"), list("abcd"))


def table_of(x, size=200, step=50, **options):
    return cs.rolling_statistics(x, size, step, **{"baseline": 4000, "statistics": [], "change_tests": False} | options)


def story(table):
    return cs.alerts(table)[["variables", "figure"]].to_numpy().tolist()


@pytest.mark.quick
@pytest.mark.parametrize(("dim", "size", "step", "block"), [(1, 64, 16, 8), (3, 40, 10, 10), (7, 120, 45, 15)])
@pytest.mark.parametrize("is_separate", [False, True])
def test_severity_is_as_defined(dim, size, step, block, is_separate, rng):
    x = rng.gamma(3, size=(2400, dim)) @ rng.normal(size=(dim, dim)) + 1e4
    x[1500:1700, 0] += 2
    x[1900:, -1] = 1e4 + (x[1900:, -1] - 1e4) / 5
    baseline = x[:1080]
    rows = x[1080:] if is_separate else x
    table = table_of(rows, size, step, baseline=baseline if is_separate else 1080)
    later = table if is_separate else table[table["stop"] > 1080]
    expected = [naive_alerts.severity(baseline, rows[stop - size : stop], block) for stop in later["stop"]]
    np.testing.assert_allclose(later["severity"], expected, atol=1e-4)
    assert table["severity"].isna().sum() == len(table) - len(later)


@pytest.mark.parametrize("unit", [1e-150, 1e-3, 1e60])
def test_units_do_not_matter(unit, x):
    x.iloc[6000:, 0] += 3
    expected = table_of(x - x.iloc[0])
    found = table_of((x - x.iloc[0]) * unit)
    pd.testing.assert_frame_equal(found[ALERT_COLUMNS], expected[ALERT_COLUMNS], atol=2e-4)


@pytest.mark.quick
def test_a_lasting_change_alerts_once_and_keeps_its_severity_and_a_worse_one_alerts_again(x):
    x.iloc[5000:, 2] += 150
    x.iloc[9000:, 2] += 150
    table = table_of(x)
    found = cs.alerts(table)
    assert story(table) == [["c", "mean"]] * 2
    assert found["alert_row"].tolist() == [5050, 9050]
    assert found["usual"].tolist() == pytest.approx([300, 300], abs=5)
    assert found["value"].tolist() == pytest.approx([450, 600], abs=15)
    assert (found["last_window"] - found["first_window"] < 8).all()
    by_stop = table.set_index("stop")
    assert by_stop.loc[5200:9000, "severity"].between(10, 25).all()
    assert found["severity"][1] == by_stop["severity"][table["alert"].to_numpy() == 1].max() > 25
    assert (table["alert_variables"] == np.where(table["alert"], "c", "")).all()


def test_a_brief_event_alerts_again_once_it_is_no_longer_recent(x):
    for row in (4500, 5500, 11_000):
        x.iloc[row : row + 10, 0] = 10
    assert cs.alerts(table_of(x))["alert_row"].tolist() == [4550, 11_050]


@pytest.mark.parametrize("step", [1, 50, 53])
def test_each_alert_says_what_is_new_in_its_own_units(step, x):
    x.iloc[4500:, 1] += 0.13
    x.iloc[6500:, 2] = 300 + 4 * (x.iloc[6500:, 2] - 300)
    x.iloc[8500, 0] = 300
    x.iloc[10_500:, 3] = 0.3
    found = cs.alerts(table_of(x, step=step))
    assert found["variables"].tolist() == list("bcad")
    assert found["figure"].tolist() == ["mean", "spread", "tails", "spread"]
    assert (found["usual"] - [1e6, 0, 0, 0]).tolist() == pytest.approx([0, 50, 1.16, 1], rel=0.05, abs=0.002)
    assert (found["value"] - [1e6, 0, 0, 0]).tolist() == pytest.approx([0.13, 200, 300 / 200**0.25, 0], rel=0.15)
    assert found["moved"][0].startswith("b: mean from 1000000 to 1000000.13")


def test_a_broken_relation_moves_only_the_joint_figure(x):
    x["d"] = 0.95 * x["a"] + 0.31 * x["d"]
    x.iloc[6000:, 3] *= -1
    found = cs.alerts(table_of(x))
    assert found["figure"].tolist() == ["joint"] and found["alert_row"][0] == 6050
    assert sorted(found["moved"][0].split("; ")) == ["a: only the joint figure", "d: only the joint figure"]


def test_heavier_tails_alert_at_the_same_spread(rng):
    x = rng.normal(size=30_000)
    x[25_000:] = rng.laplace(scale=0.5**0.5, size=5000)
    assert story(table_of(x, 1000, 500, baseline=20_000))[0] == ["x1", "tails"]


def test_a_constant_that_moves_alerts_and_one_that_stays_does_not(x):
    x["a"] = x["b"] = 0.1
    x.iloc[7000:, 0] = 0.2
    assert cs.alerts(table_of(x))["moved"].tolist() == ["a: mean from 0.1 to 0.2"]


def test_a_glitch_in_the_baseline_hides_no_later_change(x):
    x.iloc[1234, 0] = 1e9
    x.iloc[7000:, 0] += 3
    table = table_of(x)
    assert story(table) == [["a", "mean"]]
    assert "leaves out a few values of a in the baseline" in table.attrs["notes"][0]


@pytest.mark.parametrize("missing", ["error", "skip"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_window_alerts_alike_in_a_table_live_and_across_a_resume(kind, missing, x, rng):
    x = x[:7000].copy()
    x.iloc[5000:, 0] += 4
    if missing == "skip":
        x = x.mask(rng.random(x.shape) < 0.03)
    options = KINDS[kind] | {"baseline": "4000min", "missing": missing, "statistics": ["counts"], "change_tests": False}
    table = cs.rolling_statistics(x, **options)
    expected = cs.alerts(table)
    assert story(table) == [["a", "mean"]] and 5000 < expected["alert_row"][0] <= 5110

    live, _ = live_table(x, rng, longest=400, **options)
    x.to_parquet("x.parquet")
    flags = " ".join(f"--{name.replace('size', 'window')} {value or 'all'}" for name, value in KINDS[kind].items())
    line = f"run x.parquet {flags} --baseline 4000min --missing {missing} --statistics counts --no-change-tests"
    printed = ""
    for windows in (len(table) // 3, expected["first_window"][0] - len(table) // 3):  # The second stop is in the alert.
        printed += invoke(f"{line} --resume --out out --max-windows {windows}", 75)
    printed += invoke(f"{line} --resume --out out")
    assert printed.count("Alert at window") == 1 and "a: " in printed and "1 alert," in printed
    of_run = cs.load_run("out").table
    for other in (live, of_run):
        assert other[ALERT_COLUMNS[1:]].to_numpy().tolist() == table[ALERT_COLUMNS[1:]].to_numpy().tolist()
        np.testing.assert_allclose(other["severity"], table["severity"], atol=2e-4)
    assert cs.alerts(of_run)["moved"].tolist() == expected["moved"].tolist()
    assert "1 alert" in invoke("info out")


@pytest.mark.quick
def test_a_dead_sensor_does_not_stop_the_others(x):
    x.iloc[5000:, 1] = np.nan
    x.iloc[8000:, 2] += 150
    table = cs.rolling_statistics(x, 200, 50, baseline=4000, missing="skip", statistics=[])
    assert story(table) == [["c", "mean"]] and "changed" not in table
    assert table["severity"][table["stop"] > 4000].notna().all()
    alone, silent = table.attrs["notes"]
    assert alone.startswith("the alert runs alone") and 'missing="drop"' in alone
    assert silent.startswith("b: too few values for the alert")


def test_a_sensor_without_values_in_the_baseline_is_left_out_with_a_warning(x):
    x.iloc[:4500, 1] = np.nan
    x.iloc[8000:, 2] += 150
    with pytest.warns(UserWarning, match="leaves out b, with no values in the baseline"):
        assert story(table_of(x, missing="skip")) == [["c", "mean"]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": 200, "missing": "skip"}, 'missing="skip"'),
        ({"size": None}, "expanding"),
        ({"halflife": 50}, "halflife"),
        ({"size": 8}, "block"),
        ({"size": 2000, "baseline": 300}, "baseline"),
    ],
)
def test_where_the_tests_cannot_run_the_alert_runs_alone_unless_they_were_asked_for(options, cause, x):
    options = {"step": 100, "baseline": 4000, "statistics": []} | options
    table = cs.rolling_statistics(x, **options)
    assert list(table.columns[3:]) == ALERT_COLUMNS
    assert any(note.startswith("the alert runs alone") and cause in note for note in table.attrs["notes"])
    with pytest.raises(ValueError, match=f"the change tests cannot run: .*{cause}"):
        cs.rolling_statistics(x, **options, change_tests=True)
    with pytest.raises(ValueError, match="has the alert alone"):
        cs.episodes(table)


def test_the_tests_do_not_alter_the_alert(x):
    x.iloc[6000:, 0] *= 4
    pd.testing.assert_frame_equal(table_of(x, change_tests=None)[ALERT_COLUMNS], table_of(x)[ALERT_COLUMNS])


def test_the_alert_covers_the_windows_that_a_new_baseline_leaves_untested(x):
    x["a"] += 5 * np.sin(np.arange(len(x)) * np.pi / 720)
    x.iloc[5000:, 0] += 10
    x.iloc[7000:7100, 3] += 20
    with pytest.warns(UserWarning, match="the change tests passed over") as caught:
        table = table_of(x, baseline="3D", cycle="1D", rebaseline=True, change_tests=True)
    is_untested = table["change_score"].isna() & table["severity"].notna()
    assert f"passed over {is_untested.sum()} of the {len(table)} windows" in str(caught[0].message)
    assert is_untested[table["stop"] == 7050].item()
    assert cs.alerts(table)[["variables", "alert_row"]].to_numpy().tolist() == [["a", 5050], ["d", 7050]]


def test_a_cycle_is_taken_out(x):
    x["a"] += 30 * np.sin(np.arange(len(x)) * np.pi / 300)
    x.iloc[7000:, 0] += 3
    assert story(table_of(x)) == [] and story(table_of(x, cycle=600)) == [["a", "mean"]]


@pytest.mark.parametrize("baseline", ["4000min", pd.Timedelta(minutes=4000), np.timedelta64(4000, "m")])
def test_a_baseline_may_be_a_duration(baseline, x):
    x = x[:6000].copy()
    x.iloc[5000:, 0] += 3
    expected = table_of(x, change_tests=True)
    pd.testing.assert_frame_equal(table_of(x, baseline=baseline, change_tests=True), expected)
    with pytest.raises(ValueError, match="a baseline that is a duration"):
        table_of(x.to_numpy(), baseline=baseline)


def test_a_baseline_that_nothing_follows_warns(x):
    with pytest.warns(UserWarning, match="no window ends after the baseline"):
        assert table_of(x, baseline="30D")["severity"].isna().all()


def test_a_short_baseline_gets_a_note_with_its_rate(x):
    (note,) = table_of(x, baseline=800).attrs["notes"]
    assert "short, at 4 window lengths, so expect a false alert about once in" in note
    assert table_of(x).attrs["notes"] == []
    with pytest.raises(ValueError, match="a baseline of 15 rows is too short"):
        table_of(x, baseline=15)


def test_each_group_has_its_own_alerts(x):
    other = x.copy()
    x.iloc[5000:, 0] += 3
    other.iloc[5000:, 3] *= 5
    long = pd.concat([x.assign(site="north"), other.assign(site="south")]).sort_index(kind="stable")
    found = cs.alerts(table_of(long, by="site")).set_index("site")["moved"].to_dict()
    assert found == {
        "north": cs.alerts(table_of(x))["moved"].item(),
        "south": cs.alerts(table_of(other))["moved"].item(),
    }


def test_the_parts_of_a_live_table_tell_the_whole_story_across_restarts(x, rng):
    x.iloc[5000:, 0] *= 5
    live = cs.LiveTable(200, 50, baseline=4000, statistics=[], change_tests=False)
    parts = []
    for top in range(0, 6000, 70):
        parts.append(live.update(x[top : top + 70]))
        live = restarted(live, rng)
    pd.testing.assert_frame_equal(cs.alerts(pd.concat(parts)), cs.alerts(table_of(x)))


def test_a_table_that_is_cut_stored_or_aligned_keeps_its_alerts(x):
    x.iloc[5000:, 0] *= 5
    table = table_of(x)
    expected = cs.alerts(table)["moved"].tolist()
    table.to_parquet("table.parquet")
    others = [pd.read_parquet("table.parquet"), pickle.loads(pickle.dumps(table)), table_of(x, align=True)]
    for other in (*others, table[table["stop"] > 5100]):
        assert cs.alerts(other)["moved"].tolist() == expected
    table.attrs = {}
    with pytest.warns(UserWarning, match="does not say what moved in 1 alert"):
        assert cs.alerts(table)["variables"].tolist() == ["a"]
    with pytest.raises(ValueError, match="with baseline="):
        cs.alerts(cs.rolling_statistics(x, 200, 50, statistics="counts"))


def test_complex_signals_alert_by_their_parts(rng):
    z = rng.uniform(size=(6000, 2)) + 1j * rng.uniform(size=(6000, 2))
    z[5000:, 1] += 1j
    assert story(table_of(z)) == [["x2.imag", "mean"]]
    assert story(table_of(z, deadband={"x2": 1.1})) == []


@pytest.mark.parametrize(("baseline_windows", "most"), [(4, 15), (20, 7)])
def test_streams_that_do_not_change_seldom_alert(baseline_windows, most, rng):
    rows = (baseline_windows + 100) * 200
    streams = [rng.normal(size=(rows, 6)), rng.standard_t(3, (rows, 6)), rng.lognormal(0, 0.7, (rows, 6))]
    streams += [lfilter([1], [1, -pole], rng.normal(size=(rows, 6)), axis=0) for pole in (0.5, 0.9)]
    assert sum(len(cs.alerts(table_of(x, baseline=baseline_windows * 200))) for x in streams) <= most


@pytest.fixture
def studies(study):
    return study("alert_proof")


def test_the_labelled_recordings(studies, real_data):
    found, false, alarmed, calm = sum(studies.scored(studies.alert(each), each) for each in studies.servers(real_data))
    assert found >= 25 and false <= 4 and alarmed < calm / 100
    found, false, _, _ = sum(studies.scored(studies.alert(each), each) for each in studies.numenta_series(real_data))
    assert found >= 18 and false <= 7


def test_the_known_faults(studies, real_data):
    for name, baseline, later, size, step in studies.cases(real_data):
        is_sound = name in ("Process, no fault", "Bearing, healthy")
        assert cs.alerts(table_of(later, size, step, baseline=baseline)).empty == is_sound, name


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("first", "last", "by"), [("2003", "2006", "2008-02"), ("2016", "2019", "2020-03")])
def test_the_crashes(first, last, by, real_data):
    returns = cs.read_table(real_data / "5_Industry_Portfolios_Daily.csv")
    found = cs.alerts(table_of(returns[first:by], 60, 1, baseline=len(returns[first:last])))
    assert found["first"].dt.strftime("%Y-%m").tolist() == [by]


def test_a_spike_neither_hides_a_later_step_nor_takes_its_name(x):
    for spike, latest in ((100, 5700), (1e6, 6300)):
        y = x.copy()
        y.iloc[4500, 0] = spike
        y.iloc[5500:, 0] += 20
        found = cs.alerts(table_of(y))
        assert found[["variables", "figure"]].to_numpy().tolist() == [["a", "tails"], ["a", "mean"]]
        assert found["alert_row"][1] <= latest


def test_the_return_from_a_dip_is_reported_as_the_dip(x):
    x.iloc[5000:5150, 0] -= 30
    x.iloc[5150:5400, 0] += 4
    (value,) = cs.alerts(table_of(x))["value"]
    assert value - x["a"][:5000].mean() < -20


@pytest.mark.parametrize("lag", [60, 120])
def test_two_steps_within_a_window_are_one_alert(lag, x):
    x.iloc[5000:, 0] += 10
    x.iloc[5000 + lag :, 3] += 10
    assert [set(names.split(";")) for names in cs.alerts(table_of(x, step=10))["variables"]] == [{"a", "d"}]


def test_a_step_from_one_side_to_the_other_is_a_mean(x):
    x.iloc[5000:, 0] += 30
    x.iloc[8000:, 0] -= 55
    assert cs.alerts(table_of(x, step=10))["value"].tolist() == pytest.approx([30, -25], abs=0.5)


@pytest.mark.parametrize("dead", [[1], [1, 2]])
def test_dead_sensors_leave_the_severity_of_their_twins_as_it_was(dead, x):
    x = (x - x.mean()) / x.std()
    x.iloc[:, 1:] = 0.05 * x.iloc[:, 1:] + x.to_numpy()[:, :1]
    expected = table_of(x)["severity"].median()
    x.iloc[4000:, dead] = np.nan
    table = table_of(x, missing="skip")
    assert story(table) == [] and table["severity"].median() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("pole", [0, 0.9])
def test_hundreds_of_variables_alert_only_when_one_moves(pole, rng):
    x = lfilter([(1 - pole**2) ** 0.5], [1, -pole], rng.normal(size=(4100, 300)), axis=0)[100:]
    x[3500:, 177] += 10
    found = cs.alerts(table_of(x, 100, 25, baseline=2000))
    assert found["variables"].tolist() == ["x178"] and 3500 < found["alert_row"][0] <= 3600


def test_a_deadband_gives_a_constant_its_scale(x):
    x["a"] = 0.3
    x.iloc[4500:, 0] = 0.1 + 0.2
    x.iloc[5000, 0] = 50
    x.iloc[8000:, 0] = 1e4
    table = table_of(x)
    assert cs.alerts(table)["alert_row"].tolist() == [8050] and "no scale for a" in table.attrs["notes"][0]
    table = table_of(x, deadband={"a": 0.1})
    assert cs.alerts(table)["alert_row"].tolist() == [5050, 8050] and table.attrs["notes"] == []


def test_what_blinds_the_alert_gets_a_note(x):
    assert "rows between windows" in table_of(x, step=300).attrs["notes"][0]
    x.iloc[200:4000:500, 0] = -9999
    assert "many wild values of a" in table_of(x).attrs["notes"][0]


def test_a_cycle_in_another_zone_than_its_baseline_s_warns(x):
    x = x.tz_localize("Europe/Berlin")
    assert story(table_of(x[6000:], baseline=x[:6000], cycle="1D")) == []
    with pytest.warns(UserWarning, match="baseline's times are in UTC, and the stream's in Europe/Berlin"):
        table_of(x[6000:], baseline=x[:6000].tz_convert("UTC"), cycle="1D")


def test_a_baseline_whose_times_are_in_other_units_warns(x):
    in_days = x[:4000].set_axis(pd.Index(9 + np.arange(4000) / 1440, name="time"))
    with pytest.warns(UserWarning, match="check that the baseline's times"):
        table_of(x[4000:], "200min", "1h", baseline=in_days)


def test_a_date_is_no_baseline(x):
    for date in ("2024-05-03", pd.Timestamp("2024-05-03")):
        with pytest.raises(ValueError, match="a duration such as 5D"):
            table_of(x, baseline=date)
    assert "a duration such as 5D" in invoke("run x.csv --window 9 --step 9 --baseline 2024-05-03 --out out", 2)


def test_two_tables_that_are_joined_keep_their_own_stories(x):
    tables = [table_of(x + shift * (np.arange(len(x)) >= 5000)[:, None] * np.eye(4)[0]) for shift in (5, 9)]
    assert cs.alerts(pd.concat(tables))["value"].tolist() == pytest.approx([5, 9], abs=0.4)


@pytest.mark.parametrize(("size", "step"), [(40, 1), (41, 7), (48, 24), (30, 45)])
def test_many_events_give_the_same_alerts_however_the_rows_are_batched(size, step, rng):
    x = rng.standard_t(4, size=(9000, 3)).round(3)
    for row in rng.integers(1000, 9000, size=40):
        x[row : row + rng.choice([1, 20, 400]), rng.integers(3)] += rng.normal() * 10 ** rng.uniform(0, 3)
    expected = table_of(x, size, step, baseline=1000)
    live = cs.LiveTable(size, step, baseline=1000, statistics=[], change_tests=False)
    parts = []
    for rows in np.split(x, np.sort(rng.integers(len(x), size=150))):
        parts.append(live.update(rows))
        live = restarted(live, rng) if rng.random() < 0.2 else live
    found = pd.concat(parts)
    assert len(cs.alerts(expected)) >= 8
    pd.testing.assert_frame_equal(found[ALERT_COLUMNS], expected[ALERT_COLUMNS], check_index_type=False)
    pd.testing.assert_frame_equal(cs.alerts(found), cs.alerts(expected))


def test_a_run_file_s_baseline_is_a_duration_or_a_file_beside_it(x, tmp_path):
    (tmp_path / "job").mkdir()
    x[:5000].to_csv("x.csv")
    x[:3000].to_csv("job/calm.csv")
    line = "run x.csv --window 200 --step 100 --statistics counts --no-change-tests --config job/run.toml"
    for baseline, rows in (("2D", 2880), ("calm.csv", 0)):
        (tmp_path / "job/run.toml").write_text(f'baseline = "{baseline}"')
        invoke(f"{line} --out out{rows}")
        table = cs.load_run(f"out{rows}").table
        assert table["severity"].notna().tolist() == (table["stop"] > rows).tolist()
