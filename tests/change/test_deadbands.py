"""Deadbands, in the alert and in both tests, and the note on a change of rounding."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import invoke


@pytest.fixture
def x(rng):
    return pd.DataFrame(rng.uniform(-1, 1, size=(8000, 3)) * 3**0.5, columns=list("abc"))


def table_of(x, size=200, **options):
    return cs.rolling_statistics(x, size, 100, baseline=4000, statistics=[], align=False, **options)


def share_changed(table):
    return (table["changed"][table["start"] >= 5000] != "").mean()


def rounding_notes(x, **options):
    return [note for note in table_of(x, change_tests=False, **options).attrs["notes"] if "rounding" in note]


@pytest.mark.parametrize("spread", [0.001, 0.004, 0.007])
def test_a_change_of_rounding_is_noted_and_its_deadband_silences_all(spread, x):
    x["b"] = 0.5 + spread * (x["a"] + x["b"]) / 2**0.5
    x.loc[4000:, "b"] = x["b"].round(2)
    table = table_of(x)
    assert share_changed(table) == 1
    (note,) = [note for note in table.attrs["notes"] if "rounding" in note]
    assert "of b" in note and "2 decimals" in note and note.endswith("deadband={'b': 0.005}")
    table = table_of(x, deadband={"b": 0.005})
    assert share_changed(table) == 0 and not table["alert"].any() and table["change_score"].max() < 1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_more_decimals_than_the_baseline_s_are_noted_once_for_all_variables(dtype, x):
    x[:4000] = x[:4000].round(1)
    (note,) = rounding_notes(x.astype(dtype))
    assert "of a, b, c" in note and "more than the 1 decimal" in note and "{'a': 0.05, 'b': 0.05, 'c': 0.05}" in note


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("decimals", [0, 2, 6, 15])
def test_a_step_or_a_stuck_sensor_is_no_change_of_rounding(decimals, dtype, x):
    x.loc[5000:, "a"] += 13
    x.loc[6000:, "b"] = 1.0
    assert rounding_notes(x.assign(c=x["c"].where(x.index < 4000, 20.0))) == []
    assert rounding_notes((10 * x).round(decimals).astype(dtype)) == []


@pytest.mark.parametrize("options", [{}, {"cycle": 50}, {"rebaseline": True}])
@pytest.mark.parametrize(("shift", "factor"), [(3, 1), (0, 4), (3, 4)])
@pytest.mark.filterwarnings("ignore:the change tests passed over")
def test_only_a_change_beyond_the_deadband_counts(shift, factor, options, x):
    x.loc[5000:, "b"] = shift + factor * x["b"]
    x["b"] *= 1000
    within = table_of(x, deadband={"b": 4000}, **options)
    assert share_changed(within) == 0 and not within["alert"].any() and within["severity"].max() < 2
    beyond = table_of(x, deadband={"b": 1000}, **options)
    assert cs.alerts(beyond)["variables"].tolist() == ["b"] and set(cs.episodes(beyond)["variables"]) == {"b"}


def test_a_deadband_hides_no_change_of_dependence_or_of_another_variable(x):
    tied = x.copy()
    tied.loc[5000:, "c"] = np.copysign(x["c"], x["a"] * x["b"])
    assert cs.episodes(table_of(tied, 1000, deadband=0.2))["order"].tolist() == [3]
    x.loc[5000:, "a"] += 2
    table = table_of(x, deadband={"b": 10})
    assert cs.alerts(table)["variables"].tolist() == cs.episodes(table)["variables"].tolist() == ["a"]


def test_a_monitor_takes_a_deadband(x):
    monitor = cs.ChangeMonitor(x[:4000], 1000, deadband=pd.Series({"a": 3.0}))
    monitor.save("monitor.h5")
    for each in (monitor, cs.ChangeMonitor.load("monitor.h5")):
        (change,) = each.update(x[4000:5000] + np.array([2, 2, 0]))
        assert change.variables == ("b",)


def test_the_command_takes_it_in_each_form(x):
    x.loc[5000:, "b"] += 3
    x.to_csv("x.csv", index=False)
    line = "run x.csv --window 200 --step 100 --baseline 4000 --statistics counts --no-change-tests"
    Path("run.toml").write_text("deadband = { b = 4 }")
    for number, (flags, count) in enumerate(
        [("--deadband a=4", 1), ("--deadband a=1,b=4", 0), ("--deadband 4", 0), ("--config run.toml", 0)]
    ):
        assert invoke(f"{line} {flags} --out out{number}").count("Alert at") == count


@pytest.mark.parametrize(
    ("deadband", "message"),
    [
        (-1, "0 or more"),
        (np.nan, "0 or more"),
        ({"a": "wide"}, "0 or more"),
        ({"aa": 1}, "'aa', which is no variable"),
        ([1, 2], "2 numbers, for 3 variables"),
    ],
)
def test_a_bad_deadband_is_refused(deadband, message, x):
    with pytest.raises((ValueError, TypeError), match=message):
        table_of(x, deadband=deadband)


def test_a_deadband_needs_a_baseline(x):
    with pytest.raises(ValueError, match="pass baseline= too"):
        cs.rolling_statistics(x, 200, deadband=1)
