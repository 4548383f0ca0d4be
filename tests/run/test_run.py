"""`cumulants run` and the other subcommands, when all goes well or the usage is bad."""

import os
import pty
import re
import subprocess
import sys
import termios
import time
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
from matplotlib.image import imread
from scipy import stats

import cumulant_stream as cs
import naive
from cumulant_stream import memory
from cumulant_stream.run import console
from cumulant_stream.run.flags import OPTIONS, flag, spec_from
from cumulant_stream.run.recorder import Recorder
from cumulant_stream.tensors.sums.splitting import MemoryEstimate
from cumulant_workers import system
from cumulant_workers.jit import dispatchers
from driving import ROOT, csv_text, finished, invoke, launch, read, snapshot, started, table

RUN = "run x.npy --window 100 --step 30 --out out"


@pytest.fixture
def x(rng):
    np.save("x.npy", rows := rng.exponential(size=(315, 3)))
    return rows


def check_windows(folder, x, size, step):
    rows = table(folder)
    starts = range(0, len(x) - size + 1, step)
    places = [[int(row[key]) for key in ("window", "start", "stop")] for row in rows]
    assert places == [[i, start, start + size] for i, start in enumerate(starts, 1)]
    for row, start in zip(rows, starts, strict=True):
        expected = naive.window_statistics(x[start : start + size])
        assert {key: float(row[key]) for key in expected} == pytest.approx(expected, rel=1e-8)


def test_the_main_job_under_mpirun(real_data):
    path = real_data / "eeg-eye-state.csv"
    launch(f"run {path} --exclude class --window 2000 --step 100 --order 4 --out eeg", ranks=2)
    check_windows("eeg", pd.read_csv(path).drop(columns="class").to_numpy(), 2000, 100)


def test_the_main_job_under_mpirun_on_generated_data(rng):
    x = 4300 + 30 * rng.standard_t(4, size=(9000, 16))
    x[[898, 5386], [3, 7]] = 715_897
    pd.DataFrame(x).add_prefix("s").assign(label=1).to_csv("x.csv", index=False)
    said = launch("run x.csv --exclude label --window 6000 --step 3000 --out out", ranks=3)
    check_windows("out", x, 6000, 3000)
    assert "on 3 workers" in said


def test_alarms_are_counted_across_a_resume(x):
    x[:200] = stats.norm.ppf(stats.expon.cdf(x[:200]))
    np.save("x.npy", x)
    invoke(f"{RUN} --alpha 0.03 --max-windows 7", 75)
    said, alarms = (
        invoke(f"{RUN} --alpha 0.03 --resume"),
        [row["window"] for row in table("out") if row["alarm"] == "1"],
    )
    assert 1 < len(alarms) < 8 and f", {len(alarms)} alarms," in said
    assert f"{len(alarms)} alarms (the first at window {alarms[0]})" in invoke("info out")


def test_help_is_grouped_and_has_an_example():
    required, rest = invoke("run --help").split("Required")[1].split("\n\n", 1)
    assert re.findall(r"^  (\S+)", required, re.MULTILINE) == ["INPUT", "--window", "--step", "--out"]
    assert all(flag(name) in required + rest for name in [*OPTIONS, "config"])
    np.savetxt("prices.csv", np.arange(1, 600) ** 0.5)
    invoke(rest.split("Example:")[1].strip().removeprefix("cumulants"))


@pytest.mark.usefixtures("always_stepping")
@pytest.mark.quick
def test_the_run_folder(x):
    said = invoke(f"{RUN} --keep-every 4")
    assert "8 windows from 315 rows" in said and "5 rows left over" in said and "0 rebuilds" in said
    check_windows("out", x, 100, 30)
    assert (
        ",".join(table("out")[0])
        == "window,start,stop,norm_c1,norm_c2,nu3,nu4,max_skewness,max_kurtosis,p3,p4,alarm,top_variables"
    )
    assert sorted(os.listdir("out")) == ["checkpoint.h5", "cumulants.h5", "tensors", "windows.csv"]
    assert sorted(os.listdir("out/tensors")) == ["000004.h5", "000008.h5"]
    assert naive.series_error(cs.load("out/tensors/000004.h5"), x[90:190]) < 1e-9
    assert float(table("out")[-1]["nu4"]) == cs.non_gaussianity(cs.load("out/cumulants.h5"), 4)
    assert naive.series_error(cs.SlidingWindow.load("out/checkpoint.h5").cumulants(), x[210:310]) < 1e-9
    with h5py.File("out/cumulants.h5") as file:
        assert (list(file), file.attrs["window"], file.attrs["format_version"]) == (["c1", "c2", "c3", "c4"], 8, 1)
    described = invoke("info out")
    assert all(fact in described for fact in ("8 windows", "x1, x2, x3", "step 30", "rows [210, 310)", "2 kept"))


@pytest.mark.parametrize(
    ("order", "columns"), [(2, []), (3, ["nu3", "p3"]), (5, ["nu3", "nu4", "nu5", "p3", "p4", "p5"])]
)
def test_other_orders(x, order, columns):
    invoke(f"{RUN} --order {order} --precision single --threads 1 --cache-memory 1.5MiB")
    assert [name for name in table("out")[0] if name[-1].isdigit() and name[:4] != "norm"] == columns
    assert 0 < naive.series_error(cs.load("out/cumulants.h5"), x[210:310]) < 1e-4
    invoke("plot out")


@pytest.mark.usefixtures("each_method")
def test_constant_columns(x):
    x[:, 0], x[150:] = 0.7, 0.7
    np.save("x.npy", x)
    invoke(RUN)
    first, *_, last = table("out")
    assert float(first["max_kurtosis"]) == pytest.approx(np.abs(stats.kurtosis(x[:100, 1:])).max())
    assert [last[key] for key in ("norm_c2", "nu4", "max_skewness", "p4", "alarm", "top_variables")] == [
        "0.0",
        "nan",
        "nan",
        "nan",
        "0",
        "",
    ]
    invoke("plot out")


@pytest.mark.usefixtures("each_method")
def test_a_run_is_replaced_only_on_request_and_only_by_a_run(x):
    invoke(f"{RUN} --keep-every 1")
    Path("out/notes.txt").write_text("mine")
    before = snapshot("out")
    assert "--overwrite" in invoke(RUN, 2)
    assert "315 rows, too few" in invoke(f"{RUN} --window 999 --overwrite", 2)
    assert snapshot("out") == before
    invoke(f"{RUN} --step 100 --overwrite")
    check_windows("out", x, 100, 100)
    assert Path("out/notes.txt").exists() and not os.listdir("out/tensors")


def test_a_table_alone_counts_as_a_run(x):
    invoke(RUN)
    os.remove("out/checkpoint.h5"), os.remove("out/cumulants.h5")
    before = snapshot("out")
    assert "already holds a run" in invoke(f"{RUN} --step 100", 2)
    assert snapshot("out") == before


def test_a_replaced_run_s_report_goes_with_it(x):
    invoke(RUN)
    Path("out/report.png").write_bytes(b"a picture of this run")
    invoke(f"{RUN} --resume")
    assert os.path.exists("out/report.png")
    invoke(f"{RUN} --step 100 --overwrite")
    assert not os.path.exists("out/report.png")


def test_resume_and_overwrite_flags_override_the_run_file(x):
    invoke(f"{RUN} --max-windows 3", 75)
    Path("run.toml").write_text("overwrite = true")
    assert "Resuming after window 3" in invoke(f"{RUN} --config run.toml --resume")
    Path("run.toml").write_text("resume = true")
    invoke(f"{RUN} --config run.toml --step 100 --overwrite")
    check_windows("out", x, 100, 100)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run x.npy --out out", "missing --window, --step"),
        (f"{RUN} --window 0", "--window must be"),
        (f"{RUN} --step 1.5", "--step must be"),
        (f"{RUN} --statistics nu,skew", "--statistics must be one or more of norms"),
        (f"{RUN} --alpha nan", "--alpha must be"),
        (f"{RUN} --cache-memory lots", "--cache-memory must be"),
        (f"{RUN} --encoding rot13", "--encoding must be"),
        (f"{RUN} --order 30", "too many set partitions"),
        (f"{RUN} --window 1e12", "needs 24.0 TB"),
        (f"{RUN} --resume --overwrite", "exclude each other"),
        (f"{RUN} --exclude x22", "did you mean 'x2'"),
        (f"{RUN} --columns 1,x1", "twice"),
        (f"{RUN} --exclude 1,2,3", "no column of numbers is left"),
        (f"{RUN} --windw 3", "--window"),
        (f"{RUN} --out x.npy", "cannot use x.npy as the run folder"),
        (f"{RUN} --config none.toml", "cannot read none.toml"),
        (RUN.replace("x.npy", "y.npy"), "cannot read y.npy"),
        (RUN.replace("x.npy", "."), "is a folder"),
        ("generate x.npy", "already exists"),
        ("generate y.txt", "cannot tell the format"),
        ("info x.npy", "not a cumulant-stream file"),
        ("info .", "not a run folder"),
        ("plot out", "not a run folder"),
    ],
)
@pytest.mark.quick
def test_bad_usage_names_its_cause_and_leaves_nothing(x, line, cause):
    assert cause in invoke(line, 2)
    assert os.listdir() == ["x.npy"]


def test_a_job_that_cannot_fit_is_refused(rng):
    np.save("x.npy", rng.normal(size=(100, 500)))
    assert " PB of memory" in invoke(f"{RUN} --order 6", 2)


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        ("0::/job/step", "job", ("memory.high", "memory.current", "inactive_file")),
        (
            "4:cpu,memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_cgroup_limits_count(tmp_path, line, folder, names):
    group = tmp_path / "sys/fs/cgroup" / folder
    (group / "step").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"{line}\n")
    for name, text in [
        (names[0], "9000"),
        (names[1], "4000"),
        ("memory.stat", f"{names[2]} 500"),
        (f"step/{names[0]}", "max"),
    ]:
        (group / name).write_text(text)
    assert memory.available_bytes(tmp_path) == 5500


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "-1", "cpu/job/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_threads(tmp_path, monkeypatch, line, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    for name, text in {
        "proc/self/cgroup": line,
        **{f"sys/fs/cgroup/{name}": text for name, text in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert system.usable_cores(tmp_path) == cores


def test_an_address_space_limit_is_for_each_rank(monkeypatch):
    used = psutil.Process().memory_info().vms
    monkeypatch.setattr(system, "address_space_limit", lambda: used + 10**9)
    ranks = MemoryEstimate(120, 4, 0, SimpleNamespace(local_size=6, is_one_process=False, memory_elsewhere=list))
    assert ranks.fits() and ranks.coordinator + 5 * ranks.worker > 10**9
    with pytest.raises(ValueError, match="under ulimit -v"):
        MemoryEstimate(120, 4, 0, cs.ThreadPool(6)).require()


def test_a_lone_rank_refuses_standard_input():
    assert "standard input cannot be read" in launch("run - --window 9 --step 9 --out out", 2, ranks=1)


def test_ranks_that_are_not_told_their_number_join(x):
    if "HYDRA" not in subprocess.run(["mpirun", "--version"], capture_output=True, text=True).stdout:
        pytest.skip("-pmi-port is an option of MPICH's launcher")
    command = ["mpirun", "-pmi-port", "-n", "2", sys.executable, "-m", "cumulant_stream", *RUN.split()]
    assert (
        "on 2 workers"
        in subprocess.run([*command, "--threads", "1"], capture_output=True, text=True, check=True).stdout
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.quick
def test_run_file(x, encoding):
    Path("jobs").mkdir()
    text = 'input = "../x.npy"\nout = "out"\nwindow = 1e2\nstep = 7\ncolumns = [3, "x1"]\nkeep-every = 8\nquiet = true'
    Path("jobs/run.toml").write_text(text, encoding=encoding)
    assert invoke("run --config jobs/run.toml --step 30") == ""
    check_windows("jobs/out", x[:, [2, 0]], 100, 30)
    assert cs.load("jobs/out/tensors/000008.h5").names == ("x3", "x1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("windw = 3", "unknown key 'windw'; did you mean 'window'"),
        ('order = "three"', "'order' must be a whole number"),
        ('window = "long"', "'window' must be a number of rows, or a duration"),
        ("step = true", "'step' must be a whole number"),
        ("resume = 1", "'resume' must be true or false"),
        ("columns = [[1]]", "'columns' must be a list"),
        ("[run]\nstep = 3", "no [section]"),
        ("step 3", "not valid TOML"),
    ],
)
def test_bad_run_file(x, text, cause):
    Path("run.toml").write_text(text)
    assert cause in invoke(f"{RUN} --config run.toml", 2)


def test_example_run_files():
    examples = [spec_from({"input": "x", "out": "y"}, str(path)) for path in (ROOT / "config").glob("*.toml")]
    assert sorted(spec.size for spec in examples) == [500, 200_000]


@pytest.mark.filterwarnings("ignore:no installed font")  # Not every machine has one for Chinese.
def test_names_and_labels_stay_text(x):
    frame = pd.DataFrame(x, columns=["=1+1", "$\\bad{$", "@名"], index=[f"=A{i}" for i in range(len(x))])
    frame.to_csv("x.csv", index_label="when")
    invoke("run x.csv --window 100 --step 30 --time-column when --out out")
    row = table("out")[0]
    assert (row["time"], set(row["top_variables"].split(";"))) == ("'=A99", {"'=1+1", "$\\bad{$", "'@名"})
    assert cs.load("out/cumulants.h5").names == tuple(frame.columns)
    with open("out/windows.csv", "a") as file:
        file.write("9,240,340,half a li")
    invoke("plot out")
    loaded = cs.load_run("out").table
    assert (loaded.index[0], set(loaded["top_variables"].iloc[0].split(";"))) == ("=A99", set(frame.columns))
    ascii_locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "@\\u540d" in launch("run x.csv --window 100 --step 30 --out ascii", env=ascii_locale)


def test_negative_times_are_written_as_numbers(x):
    np.save("x.npy", np.column_stack([(np.arange(315) - 159) / 4, x]))
    invoke(f"{RUN} --time-column 1")
    assert [row["time"] for row in table("out")[:4]] == ["-15.0", "-7.5", "0.0", "7.5"]


@pytest.mark.usefixtures("always_stepping")
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(x, monkeypatch):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with started(RUN, stderr=theirs) as process:
        finished(process)
    assert " rows/s]" in os.read(ours, 10_000).decode()
    os.close(ours), os.close(theirs)
    monkeypatch.setattr(console, "_LOG_SECONDS", 1e-9)
    log = invoke(f"{RUN} --overwrite")
    assert "130 of 315 rows, 2 windows" in log and "\r" not in log


def test_generate_writes_one_stream_in_every_format():
    options = "-n 3 --gaussian-rows 2e4 --copula-rows 40000 --seed 4"
    for name in ("s.npy", "s.h5", "s.csv"):
        invoke(f"generate {name} {options}")
        assert np.array_equal(read(name).rows, np.load("s.npy"))
    assert launch(f"generate - {options}") == Path("s.csv").read_text()
    copula = np.load("s.npy")[20_000:]
    assert copula.shape == (40_000, 3)
    assert min(stats.kstest(column, "norm").pvalue for column in copula.T) > 0.001
    assert cs.gaussian_pvalue(cs.cumulants(copula), 4, 40_000) < 1e-6


def test_generate_ends_quietly_when_its_reader_does():
    with started("generate -", stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)


def test_the_demo_shows_nu4_rising_alone():
    assert "report.png" in launch("demo", ranks=2)
    frame = pd.read_csv("demo/windows.csv")
    assert frame.nu4[:10].max() < 0.03 and frame.nu4[50:].min() > 0.2
    assert frame[["nu3", "max_skewness", "max_kurtosis"]].to_numpy().max() < 0.05
    assert not frame.alarm[:10].any() and frame.alarm[20:].all()
    assert imread("demo/report.png").shape[:2] == (726, 1210)


@pytest.mark.quick
def test_a_run_needs_no_mpi(x):
    Path("x.csv").write_text(csv_text(x))
    program = "import sys; sys.modules['mpi4py'] = None; from cumulant_stream.cli.launch import main; main()"
    launch(RUN.replace("npy", "csv"), python=("-c", program))
    check_windows("out", x, 100, 30)
    assert "'mpich' extra" in launch(RUN, 2, python=("-c", program), env={"PMI_SIZE": "2"})


def test_a_run_needs_no_writable_cache(x):
    program = "import tempfile; tempfile.tempdir = '/dev/null/tmp'; from cumulant_stream.cli.launch import main; main()"
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), "/dev/null/home")
    few_kernels = "--order 2 --statistics norms --form rows"
    said = launch(f"{RUN} {few_kernels}", python=("-c", program), env=nowhere | {"NUMBA_OPT": "0"})
    assert float(table("out")[0]["norm_c2"]) == pytest.approx(naive.window_statistics(x[:100])["norm_c2"])
    assert said.count("Compiling kernels") == 1 and " s compiling)" in said


@pytest.mark.usefixtures("always_stepping")
@pytest.mark.parametrize(("loading", "compiling_seconds", "writing"), [(0.9, 0, 0), (0, 9, 0), (0, 0, 9)])
def test_only_slow_writing_puts_off_the_latest_tensors(x, monkeypatch, loading, compiling_seconds, writing):
    now = [0.0]
    saved = []

    def save(_recorder, part, _path):
        if not saved:
            now[0] += loading
            with dispatchers._turn_to_compile():
                now[0] += compiling_seconds
        now[0] += writing
        saved.append(part)

    def two_seconds_pass():
        now[0] += 2
        return False

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(Recorder, "_save_tensors", save)
    invoke(RUN, stop_requested=two_seconds_pass)
    assert len(saved) == (2 if writing else len(table("out")))
