"""Nothing lost and nothing repeated: stops, kills, full disks and changed inputs."""

import itertools
import os
import resource
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
import streams
from cumulant_stream.tensors.sums.running import ShiftedSums
from driving import ROOT, csv_text, invoke, kill, launch, same_table, snapshot, started, table, wait_for, window_count

pytestmark = pytest.mark.each_size

RUN = "run x.csv --window 100 --step 30"


@pytest.fixture
def x(rng):
    rows = rng.normal(size=(615, 3)).cumsum(axis=0)
    rows[300:] += 1e6
    Path("x.csv").write_text(csv_text(rows))
    invoke(f"{RUN} --out whole")
    return rows


@pytest.mark.parametrize(
    "options", ["--step 30", "--step 7 --precision single", "--step 130", "--transform diff --order 5"]
)
@pytest.mark.usefixtures("each_method")
def test_a_stop_at_every_opportunity(x, options):
    """Stops fall between batches, in the middle of a step, and in the middle of a rebuild."""
    invoke(f"{RUN} {options} --out whole --overwrite")
    for allowed in itertools.chain(range(9), itertools.cycle([2, 3, 5, 20])):
        polls = itertools.count()
        try:
            invoke(f"{RUN} {options} --out out --resume", 75, lambda: next(polls) >= allowed)  # noqa: B023
        except AssertionError as finished:
            assert "Done" in str(finished)
            break
        window = cs.SlidingWindow.load("out/checkpoint.h5")
        if window.rows_seen > 1 and options == "--step 30":
            assert naive.series_error(window.cumulants(), x[: window.rows_seen][-100:]) < 1e-9
    assert same_table("out", "whole")


@pytest.mark.usefixtures("always_stepping")
def test_a_window_stopped_in_its_rebuild_keeps_its_time_label(x, always_stepping):
    Path("t.csv").write_text(csv_text(np.column_stack([np.arange(615), x])))
    run = "run t.csv --time-column 1 --window 100 --step 30 --out out"
    for allowed in range(8, 40):
        polls = itertools.count()
        invoke(f"{run} --overwrite", 75, lambda: next(polls) >= allowed)  # noqa: B023
        if cs.SlidingWindow.load("out/checkpoint.h5").rows_seen == 100 + 30 * window_count("out"):
            break
    else:
        pytest.fail("no stop came between a window's last row and its result")
    invoke(f"{run} --resume")
    assert [float(row["time"]) for row in table("out")] == list(range(99, 615, 30))


def test_a_stop_on_the_way_back_to_the_checkpoint_changes_nothing(x):
    before = snapshot("whole")
    assert "Stopped by a signal" in invoke(f"{RUN} --out whole --resume", 75, lambda: True)
    assert snapshot("whole") == before


def test_resuming_removes_what_came_after_the_checkpoint_and_no_more(x):
    run = f"{RUN} --out out --keep-every 1 --resume"
    invoke(f"{run} --max-windows 3", 75)
    checkpoint = Path("out/checkpoint.h5").read_bytes()
    invoke(f"{run} --max-windows 5", 75)
    Path("out/checkpoint.h5").write_bytes(checkpoint)  # As a kill before the next checkpoint leaves it.
    invoke(f"{run} --max-windows 1", 75)
    assert table("out") == table("whole")[:4]
    assert sorted(os.listdir("out/tensors")) == ["000001.h5", "000002.h5", "000003.h5", "000004.h5"]
    assert naive.series_error(cs.load("out/tensors/000003.h5"), x[60:160]) < 1e-9


@pytest.mark.usefixtures("always_stepping")
def test_resuming_computes_no_old_window(x, monkeypatch):
    assert "--max-windows" in invoke(f"{RUN} --out out --max-windows 17", 75)
    assert window_count("out") == 17
    summed, original = [], ShiftedSums.sum_rows
    monkeypatch.setattr(ShiftedSums, "sum_rows", lambda self, rows: summed.append(len(rows)) or original(self, rows))
    invoke(f"{RUN} --out out --resume")
    assert same_table("out", "whole") and sum(summed) <= 3 * 30


def test_resuming_a_finished_run_changes_nothing(x):
    before = snapshot("whole")
    assert "18 windows from 615 rows" in invoke(f"{RUN} --out whole --resume")
    assert snapshot("whole") == before


@pytest.mark.parametrize("suffix", ["csv", "npy"])
@pytest.mark.usefixtures("each_method")
@pytest.mark.quick
def test_a_growing_file(x, suffix):
    for rows in (155, 156, 333, 615):
        np.save("grows.npy", x[:rows])
        Path("grows.csv").write_text(csv_text(x[:rows])[:-4])  # Its writer is in the middle of a number.
        invoke(f"run grows.{suffix} --window 100 --step 30 --out out --resume")
    assert [row["nu4"] for row in table("out")] == [row["nu4"] for row in table("whole")]


@pytest.mark.parametrize(("line", "fix"), [("1,x,3", ""), ("1,2", ""), ("1,,3", "--missing drop"), ("1,1e99,3", "")])
@pytest.mark.usefixtures("each_method")
def test_a_bad_row_late_in_the_input(x, line, fix):
    lines = csv_text(x).splitlines(True)
    Path("x.csv").write_text("".join([*lines[:500], f"{line}\n", *lines[500:]]))
    assert "line 501" in invoke(f"{RUN} --out out", 2)
    assert window_count("out") == 14 and "14 windows done" in invoke("info out/checkpoint.h5")
    if not fix:
        Path("x.csv").write_text("".join(lines))
    invoke(f"{RUN} --out out --resume {fix}")
    assert same_table("out", "whole")


def edit_checkpoint(change):
    with h5py.File("out/checkpoint.h5", "r+") as file:
        change(file)


def rewrite(path, change):
    Path(path).write_bytes(change(Path(path).read_bytes()))


@pytest.mark.parametrize(
    ("options", "harm", "cause"),
    [
        *[(other, None, other.split()[0]) for other in ("--window 90", "--step 31", "--order 3", "--alpha 0.1")],
        *[
            (other, None, other.split()[0])
            for other in ("--precision single", "--transform diff", "--missing-values 0", "--statistics nu")
        ],
        ("--columns 2,1,3", None, "other columns"),
        ("--exclude v1", None, "other columns"),
        ("", lambda x: Path("x.csv").write_text(csv_text(x + np.eye(615, 3, -20))), "fingerprint"),
        ("", lambda x: Path("x.csv").write_text(csv_text(x[:120])), "shorter"),
        ("", lambda x: edit_checkpoint(lambda f: f.attrs.modify("format_version", 9)), "version 9, newer"),
        ("", lambda x: edit_checkpoint(lambda f: f["rows"].write_direct(x[:100])), "checksum of 'rows'"),
        ("", lambda x: rewrite("out/checkpoint.h5", lambda b: b[:-99]), "damaged"),
        ("", lambda x: rewrite("out/checkpoint.h5", lambda b: b""), "damaged"),
        ("", lambda x: rewrite("out/windows.csv", lambda b: b.replace(b"\n2,", b"\n7,")), "windows.csv"),
        ("", lambda x: os.remove("out/windows.csv"), "windows.csv"),
    ],
)
@pytest.mark.quick
def test_refusals_leave_the_folder_untouched(x, options, harm, cause):
    invoke(f"{RUN} --out out --max-windows 3", 75)
    if harm:
        harm(x)
    before = snapshot("out")
    assert cause in invoke(f"{RUN} --out out --resume {options}", 2)
    assert snapshot("out") == before


@pytest.mark.parametrize("suffix", ["csv", "npy"])
def test_changed_time_labels_are_refused(x, suffix):
    def write(times):
        np.save("t.npy", rows := np.column_stack([times, x]))
        Path("t.csv").write_text(csv_text(rows))

    run, times = f"run t.{suffix} --time-column 1 --window 100 --step 30 --out out --resume", np.arange(615.0)
    write(times)
    invoke(f"{run} --max-windows 3", 75)
    write(times + 0.5 * (times == 20))
    assert "fingerprint" in invoke(run, 2)
    write(times + 0.5 * (times == 189))
    invoke(run)
    assert [row["time"] for row in table("out")[2:5]] == ["159.0", "189.5", "219.0"]


def test_a_run_that_drops_rows_must_go_on_dropping_them(x):
    invoke(f"{RUN} --out out --missing drop --max-windows 3", 75)
    assert "--missing drop (now error)" in invoke(f"{RUN} --out out --resume", 2)


@pytest.mark.parametrize("dataset", ["rows", "totals", "wear"])
@pytest.mark.usefixtures("always_stepping")
def test_info_verifies_a_checkpoint_s_arrays(x, dataset):
    assert "checksums good" in invoke("info whole/checkpoint.h5")
    with h5py.File("whole/checkpoint.h5", "r+") as file:
        file[dataset][-1] += 1
    assert f"checksum of '{dataset}'" in invoke("info whole/checkpoint.h5", 2)


def test_no_flipped_bit_in_a_checkpoint_changes_a_result(x, rng):
    expected, good, refused = (
        cs.SlidingWindow.load("whole/checkpoint.h5").cumulants(),
        Path("whole/checkpoint.h5").read_bytes(),
        0,
    )
    for position in range(0, len(good), 23):
        damaged = bytearray(good)
        damaged[position] ^= 1 << rng.integers(8)
        Path("damaged.h5").write_bytes(damaged)
        try:
            assert np.array_equal(cs.SlidingWindow.load("damaged.h5").cumulants()[4].packed, expected[4].packed)
        except ValueError as error:
            refused += "damaged" in str(error)
    with h5py.File("whole/checkpoint.h5") as file:
        unread = file["run"].size  # A window has no use for the run's record.
    assert refused > (len(good) - unread) / 23 / 2


@pytest.mark.parametrize(
    ("ranks", "options", "method"),
    [
        (0, "--window 2100 --step 500", "a step at a time"),
        (2, "--window 2100 --step 500", "a step at a time"),
        (2, "--window 2100 --step 100 --columns 1,2,3", "many windows at a time"),
        (0, "--window 600 --step 100 --form rows", "rows"),
    ],
)
@pytest.mark.compiled
def test_sigkill_at_any_instant(ranks, options, method, rng):
    x = np.hstack([streams.hostile(rng, 30_000, 2) * 1e-20, rng.normal(size=(30_000, 24))])
    np.save("x.npy", x)
    run = f"run x.npy {options} --threads 2 --keep-every 5 --resume"
    assert method in invoke(f"{run} --out whole")
    for attempt in range(3):
        before = window_count("out")
        with started(f"{run} --out out --checkpoint-every {attempt % 2 * 0.05}", ranks=ranks) as process:
            wait_for(lambda: window_count("out") > before + 1 or process.poll() is not None)  # noqa: B023
            if attempt in (0, 2):
                is_writing = Path("out/checkpoint.h5.partial").exists
                wait_for(lambda: is_writing() or process.poll() is not None, interval=0.001)  # noqa: B023
            else:
                time.sleep(rng.uniform(0, 0.02))
            kill(process)
        assert attempt or window_count("out") < window_count("whole")
    shutil.copytree("out", "other")
    launch(f"{run} --out out", ranks=ranks)
    assert same_table("out", "whole")
    assert sorted(p.relative_to("out") for p in snapshot("out")) == sorted(
        p.relative_to("whole") for p in snapshot("whole")
    )
    invoke(f"{run} --out other --threads 1")
    for found, expected in zip(table("other"), table("whole"), strict=True):
        assert float(found["nu4"]) == pytest.approx(float(expected["nu4"]), rel=1e-8)


@pytest.mark.parametrize("victim", ["windows.csv", "cumulants.h5", "checkpoint.h5"])
def test_a_full_disk(x, victim):
    run = "run x.csv --window 500 --step 6 --resume --quiet"
    invoke(f"{run} --out expected")
    invoke(f"{run} --out out --max-windows 6", 75)
    limit = os.path.getsize(f"out/{victim}") + (50 if victim == "windows.csv" else -500)
    said = launch(f"{run} --out out", 1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert said == f"error: out/{victim}: File too large\n"
    assert Path("out/windows.csv").read_text().endswith("\n") and not list(Path("out").glob("*.partial"))
    assert "6 windows done" in invoke("info out")
    invoke(f"{run} --out out")
    assert same_table("out", "expected")


def test_version_1_files_open_and_resume():
    shutil.copytree(ROOT / "tests/fixtures/v1", ".", dirs_exist_ok=True)
    x = np.loadtxt("stream.csv", delimiter=",", skiprows=1)
    for path, rows in [("run/cumulants.h5", x[30:90]), ("run/tensors/000002.h5", x[15:75])]:
        assert naive.series_error(cs.load(path), rows) < 1e-9 and cs.load(path).names == ("x1", "x2")
    np.testing.assert_allclose(cs.load("moments.h5")[3].packed, naive.moments(x, 3))
    window = cs.SlidingWindow.load("window.h5")
    window.update(x[70:100])
    assert naive.series_error(window.cumulants(), x[50:100]) < 1e-9
    invoke("run stream.csv --window 60 --step 15 --out run --resume")
    Path("rest.csv").write_text("".join(Path("stream.csv").read_text().splitlines(True)[101:]))
    with open("rest.csv") as rest:
        launch("run - --window 60 --step 15 --out piped --resume", stdin=rest)
    for folder in ("run", "piped"):
        expected = [naive.window_statistics(x[start : start + 60])["nu4"] for start in range(0, 91, 15)]
        assert [float(row["nu4"]) for row in table(folder)] == pytest.approx(expected, rel=1e-8)


VERSION_2_RUNS = {
    "baseline": "--window 12 --step 4 --baseline 36 --block 4 --alpha 0.9 --order 2",
    "rows": "--window 20 --step 3 --form rows",
    "span": "--window 20D --step 3D --portfolio equal",
    "exponential": "--halflife 9D --step 4",
}


@pytest.mark.parametrize("name", VERSION_2_RUNS)
def test_version_2_runs_resume(name):
    shutil.copytree(ROOT / "tests/fixtures/v2" / name, "out")
    path = ROOT / "tests/fixtures/layouts/newest_first.csv"
    invoke(f"run {path} --transform diff {VERSION_2_RUNS[name]} --out out --resume")
    # That release counted steps of time from the first change, and not from the row before it.
    cs.read_table(path, transform="diff").to_csv("changes.csv")
    invoke(f"run changes.csv {VERSION_2_RUNS[name]} --out whole")
    as_begun = cs.load_run("whole").table.drop(columns="portfolio_valid", errors="ignore")
    resumed = cs.load_run("out").table
    if name == "baseline":  # It goes on with the permutation test alone.
        as_begun = as_begun.loc[:, :"change_size2"]
        found = resumed[["change_p1", "change_p2"]].lt(0.9 / 2).to_numpy()
        assert resumed.pop("changed").tolist() == [";".join(np.array(["1", "2"])[row]) for row in found]
        assert resumed.pop("changed_variables").ne("").tolist() == found.any(axis=1).tolist()
        assert "onset_row" in cs.episodes(cs.load_run("out").table) and cs.plot("out").axes
    pd.testing.assert_frame_equal(resumed, as_begun, rtol=1e-9)


def test_a_version_2_tensor_file_loads():
    rows = cs.read_table(ROOT / "tests/fixtures/layouts/newest_first.csv", transform="diff")
    assert cs.load(ROOT / "tests/fixtures/v2/rows.h5") == cs.cumulants(rows, form="rows")


def test_a_real_panel_is_killed_and_resumed_by_months_on_two_ranks(real_data):
    path = real_data / "panel/sp500_prices.csv.gz"
    names = [*pd.read_csv(path, nrows=1).columns[1:41], "SPY"]
    options = f"--columns {','.join(names)} --transform log-returns --missing skip --periods 12 --step MS"
    run = f"run {path} {options} --checkpoint-every 0 --resume --out out"
    with started(run, ranks=2) as process:
        wait_for(lambda: window_count("out") > 2 and os.path.exists("out/checkpoint.h5"), interval=0.001)
        kill(process)
    stopped_at = window_count("out")
    launch(f"{run} --max-windows 3", 75, ranks=2)
    launch(run, ranks=2)
    returns = cs.read_table(path, columns=names, transform="log-returns", missing="skip")
    expected = cs.rolling_statistics(returns, periods=12, step="MS", missing="skip")
    assert stopped_at < len(expected) == len(returns.resample("MS").size()) - 11
    pd.testing.assert_frame_equal(cs.load_run("out").table, expected, rtol=1e-8, check_freq=False)
