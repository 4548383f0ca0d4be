"""A resumed run reads its input as it began: by the schema in its checkpoint, or as an earlier release read it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.io import input as whole_input
from cumulant_stream.io.schema import inference
from cumulant_stream.io.text import text_file
from driving import ROOT, invoke, launch, same_table, snapshot

FIXTURES = ROOT / "tests/fixtures"
BEGUN = json.loads((FIXTURES / "v2/begun/runs.json").read_text())
OPTIONS = "--order 3 --statistics norms,nu --out out --resume"


def ends_as_the_release_did():
    found, expected = (pd.read_csv(f"out/{name}.csv", dtype={"time": str}) for name in ("windows", "finished"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.parametrize("name", BEGUN)
def test_a_run_that_release_2_began_goes_on_as_it_began(name):
    shutil.copytree(FIXTURES / "v2/begun" / name, "out")
    line = f"run {FIXTURES}/v2/begun/{BEGUN[name]} {OPTIONS}"
    invoke(f"{line} --max-windows 1", 75)
    invoke(line)
    ends_as_the_release_did()


@pytest.mark.parametrize(
    ("name", "path", "used", "options"),
    [
        ("piped_weather", "exports/weather_T.csv", 150, "--window 60 --step 40"),
        ("piped_parts", "v2/begun/inputs/parts.csv", 36, "--window 20 --step 10"),
    ],
)
def test_so_does_a_pipe(name, path, used, options):
    shutil.copytree(FIXTURES / "v2/begun" / name, "out")
    Path("rest.csv").write_text("".join((FIXTURES / path).read_text().splitlines(True)[used:]))
    with open("rest.csv") as rest:
        launch(f"run - {options} {OPTIONS}", stdin=rest)
    ends_as_the_release_did()


def test_a_release_s_run_is_still_refused_on_a_changed_file():
    shutil.copytree(FIXTURES / "v2/begun/cooling_T", "out")
    Path("x.csv").write_text((FIXTURES / "exports/cooling_T.csv").read_text().replace("-1.977", "-1.978"))
    before = snapshot("out")
    assert "have changed" in invoke(f"run x.csv --window 60 --step 40 {OPTIONS}", 2)
    assert snapshot("out") == before


VERSION_3_RUNS = {
    "joined": "exports/date_per_series.csv --missing drop --window 20 --step 10",
    "serial": "exports/newest_first_serial.csv --window 20D --step 7D",
    "json": "exports/ticks.jsonl --halflife 9s --step 4",
    "zoned": "v2/begun/inputs/sydney.h5 --window 3D --step 1D",
}


@pytest.mark.parametrize("name", VERSION_3_RUNS)
def test_version_3_runs_resume(name):
    shutil.copytree(FIXTURES / "v3" / name, "out")
    line = f"run {FIXTURES}/{VERSION_3_RUNS[name]} --out"
    invoke(f"{line} out --resume")
    invoke(f"{line} whole")
    pd.testing.assert_frame_equal(cs.load_run("out").table, cs.load_run("whole").table, rtol=1e-9)


@pytest.mark.parametrize(
    "path",
    [
        *(f"exports/{name}.csv" for name in ("cn_dates", "date_per_series", "year_doy_hhmm", "kelvin_tesla")),
        *(f"layouts/{name}" for name in ("long_by_date.csv", "logger_record.dat", "prices.xlsx", "prices_parts")),
        *(f"layouts/{name}" for name in ("three_row_header.csv", "scope_start_increment.csv", "labview_one_x.lvm")),
        "exports/klines.json",
    ],
)
def test_a_resume_guesses_nothing(path, monkeypatch):
    line = f"run {FIXTURES / path} --window 8 --step 3 --order 2 --missing drop --out"
    invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 1", 75)
    for module, guess in ((whole_input, "inferred_schema"), (text_file, "detect"), (inference, "direction_of")):
        monkeypatch.setattr(module, guess, None)
    invoke(f"{line} out --resume")
    assert same_table("whole", "out")


def test_a_file_that_grows_keeps_the_roles_that_it_began_with(rng):
    x = pd.DataFrame({"q": np.arange(200) / 8, "a": rng.normal(size=200)})
    x[:7].to_csv("x.csv", index=False)  # Too few rows to show a clock.
    line = "run x.csv --window 5 --step 2 --order 2 --out out --resume"
    invoke(line)
    x.to_csv("x.csv", index=False)
    invoke(line)
    assert cs.load_run("out").cumulants.names == ("q", "a") and list(cs.read_table("x.csv").columns) == ["a"]


@pytest.mark.parametrize("change", [{"sep": ";"}, {"title": "Prices\n"}, {"parquet": True}], ids=str)
def test_a_file_that_is_saved_anew_in_another_form_resumes(change, rng):
    x = pd.DataFrame(rng.normal(size=(60, 2)), columns=["a", "b"])
    x.to_csv("x", index=False)
    line = "run x --window 10 --step 5 --out"
    invoke(f"{line} whole")
    invoke(f"{line} out --max-windows 2", 75)
    Path("x").write_text(change.get("title", "") + x.to_csv(index=False, sep=change.get("sep", ",")))
    if "parquet" in change:
        x.to_parquet("x")
    invoke(f"{line} out --resume")
    assert same_table("whole", "out")


def test_an_empty_column_that_gains_values_is_not_passed_over(rng):
    x = pd.DataFrame({"a": rng.normal(size=500), "b": np.r_[np.full(450, np.nan), rng.normal(size=50)]})
    x[:400].to_csv("x.csv", index=False)
    invoke(line := "run x.csv --window 50 --step 50 --out out --resume")
    x.to_csv("x.csv", index=False)
    assert "other columns" in invoke(line, 2)


def test_later_files_and_a_baseline_take_the_first_file_s_roles(rng):
    x = pd.DataFrame({"disp": np.r_[rng.normal(size=100), np.arange(200) / 50], "load": rng.normal(size=300)})
    x[:100].to_csv("1.csv", index=False)
    x[100:].to_csv("2.csv", index=False)
    assert list(cs.read_table("2.csv").columns) == ["load"]
    pd.testing.assert_frame_equal(cs.read_table(["1.csv", "2.csv"]), x)
    assert "Baseline: 200 rows" in invoke("run 1.csv --window 50 --step 50 --baseline 2.csv --alpha 0.5 --out out")


@pytest.fixture
def doubtful_dates(rng):
    """Dates that are in order whether the day or the month comes first."""
    dates = [f"{k:02}/{k:02}/2020 {hour:02}:00" for k in (1, 2) for hour in range(24)]
    dates += [f"{k:02}/03/2020 {hour:02}:00" for k in (4, 5) for hour in range(9)]
    return pd.DataFrame({"Date": dates, "a": rng.normal(size=len(dates))})


@pytest.mark.parametrize("window", ["--window 10 --step 5", "--window 9h --step 5"])
def test_another_date_order_is_refused(window, doubtful_dates):
    doubtful_dates.to_csv("x.csv", index=False)
    line = f"run x.csv {window} --out"
    invoke(f"{line} whole --date-order dmy")
    invoke(f"{line} out --date-order dmy --max-windows 2", 75)
    before = snapshot("out")
    assert "--date-order dmy (now mdy)" in invoke(f"{line} out --resume --date-order mdy", 2)
    assert snapshot("out") == before
    invoke(f"{line} out --resume")
    assert same_table("whole", "out") and cs.load_run("out").table.index[-1].month == 3


def test_a_date_order_may_be_given_once_it_is_asked_for_but_not_against_the_dates(doubtful_dates):
    doubtful_dates[:48].to_csv("x.csv", index=False)
    invoke(line := "run x.csv --window 9h --step 5 --resume --out out")
    doubtful_dates.to_csv("x.csv", index=False)
    invoke(f"{line} --date-order dmy")
    invoke("run x.csv --window 9h --step 5 --date-order dmy --out whole")
    assert same_table("whole", "out")
    pd.DataFrame({"Date": pd.date_range("2020-01-01", periods=60).strftime("%d/%m/%Y"), "a": np.arange(60) % 7}).to_csv(
        "x.csv", index=False
    )
    invoke(line := "run x.csv --window 9D --step 1 --resume --max-windows 1 --out settled", 75)
    assert "--date-order dmy (now mdy)" in invoke(f"{line} --date-order mdy", 2)
    invoke(f"{line} --date-order dmy", 75)


def test_a_duration_may_be_spelt_otherwise_but_a_day_is_not_24_hours():
    line = f"run {FIXTURES}/v2/begun/inputs/sydney.csv --resume --max-windows 1 --out out"
    invoke(f"{line} --window 3D --step 1D", 75)
    invoke(f"{line} --window 72h --step P1D", 75)
    assert "--step P1D (now 24h)" in invoke(f"{line} --window 3D --step 24h", 2)


RESUMED = FIXTURES / "v3/resumed"


def test_a_run_that_release_3_stopped_keeps_its_months():
    shutil.copytree(RESUMED / "months", "out")
    invoke(f"run {RESUMED}/days.csv --periods 1 --step MS {OPTIONS}")
    ends_as_the_release_did()
    assert len(cs.load_run("out").table) == 12 and cs.load_run("out").settings["step"] == "MS"


def test_it_keeps_its_grid_after_a_blank_start():
    shutil.copytree(RESUMED / "blank_start", "out")
    invoke(f"run {RESUMED}/returns.csv --periods 1 --step 7D {OPTIONS}")
    ends_as_the_release_did()


@pytest.mark.parametrize("step", ["MS", "1ms"])
def test_a_run_whose_months_release_3_took_for_milliseconds_is_refused(step):
    shutil.copytree(RESUMED / "damaged", "out")
    before = snapshot("out")
    said = invoke(f"run {RESUMED}/days.csv --periods 1 --step {step} {OPTIONS}", 2)
    assert "step of MS read as milliseconds" in said and snapshot("out") == before
    with pytest.warns(UserWarning, match="the windows after its first stop are wrong"):
        cs.load_run("out")


def test_a_run_of_release_2_that_release_3_went_on_with_still_means_milliseconds():
    shutil.copytree(RESUMED / "release_2", "out")
    assert "read as" in invoke(f"run {FIXTURES}/v2/begun/{BEGUN['misread_durations']} {OPTIONS}")
    ends_as_the_release_did()


@pytest.mark.parametrize(
    ("begun", "resumed"),
    [
        ("--window 9D --step 1ms", "--window 9D --step MS"),
        ("--window 15h --step 5", "--window 1,5h --step 5"),
        ("--periods 1 --step 1W", "--periods 1 --step 7D"),
        ("--window 9D --step 1W", "--window 9D --step W"),
    ],
)
def test_no_rule_for_an_earlier_release_fires_on_a_new_run(begun, resumed):
    invoke(f"run {RESUMED}/days.csv {begun} {OPTIONS} --max-windows 1", 75)
    before = snapshot("out")
    assert "goes on so" not in invoke(f"run {RESUMED}/days.csv {resumed} {OPTIONS}", 2)
    assert snapshot("out") == before
