"""Jobs that must not do needless work, and runs whose files a reader holds open."""

import errno
import math
import os
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.run import held_files
from cumulant_stream.run.recorder import Recorder
from cumulant_stream.tensors.sums.weighted import Accumulator
from cumulant_stream.windows.engines import costs
from driving import ROOT, csv_text, eager_threads, invoke, piped, same_table

FOLD = 16


@pytest.fixture
def x(rng):
    minutes = rng.integers(1, 4, 100).cumsum()
    times = pd.Timestamp("2024") + pd.to_timedelta(minutes, "min")
    frame = pd.DataFrame(1e3 + rng.exponential(size=(100, 5)), times.rename("time"), list("abcde"))
    frame.to_csv("x.csv")
    return frame


@pytest.fixture
def folds(monkeypatch):
    """Make folds short, and list the rows of each batch that is summed."""
    lengths = []
    add = Accumulator.add

    def noting(sums, rows, *weights):
        lengths.append(len(rows))
        add(sums, rows, *weights)

    monkeypatch.setattr(costs, "_FEWEST_FOLDED", FOLD)
    monkeypatch.setattr(costs, "_MOST_FOLDED", FOLD)
    monkeypatch.setattr(Accumulator, "add", noting)
    monkeypatch.setattr(Recorder, "save_latest_if_due", lambda _recorder: None)
    return lengths


def tensor_error(series, x, kind):
    if "60min" in kind:
        ages = ((x.index[-1] - x.index) / pd.Timedelta("60min")).to_numpy()
    else:
        ages = np.arange(len(x))[::-1] / (np.inf if "all" in kind else 30)
    return naive.weighted_error(series, x.to_numpy(), 0.5**ages)


KINDS = ["--halflife 30 --step 1", "--halflife 60min --step 7min", "--window all --step 3 --min-rows 40"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("asked", ["--statistics columns", "--statistics counts --elements a:b:b", "--portfolio equal"])
def test_tensors_that_only_the_folder_wants_are_summed_in_batches(x, folds, kind, asked):
    invoke(f"run x.csv {kind} --statistics marginals {asked} --out out")
    run = cs.load_run("out")
    stop = run.table["stop"].iloc[-1]
    assert folds.count(FOLD) == 100 // FOLD and len(folds) <= 100 // FOLD + 2
    assert run.window == len(run.table) and tensor_error(run.cumulants, x[:stop], kind) < 1e-10


@pytest.mark.usefixtures("folds")
@pytest.mark.parametrize("kind", KINDS)
def test_looking_at_folded_tensors_and_resuming_change_no_bit(x, kind):
    line = f"run x.csv {kind} --statistics columns,counts --threads 1 --out"
    invoke(f"{line} whole")
    watched = f"{line} out --keep-every 5 --checkpoint-every 0 --resume"
    invoke(f"{watched} --max-windows 7", 75)
    invoke(watched)
    assert same_table("out", "whole") and cs.load("out/cumulants.h5") == cs.load("whole/cumulants.h5")
    stop = cs.load_run("out").table["stop"].iloc[9]
    assert tensor_error(cs.load("out/tensors/000010.h5"), x[:stop], kind) < 1e-10


@pytest.mark.usefixtures("folds")
def test_a_folding_run_gives_the_library_s_table_and_a_window_to_go_on_with(x):
    invoke("run x.csv --halflife 30 --step 1 --statistics columns --out out --max-windows 70", 75)
    expected = cs.rolling_statistics(x[:70], halflife=30, statistics="columns")
    np.testing.assert_array_equal(cs.load_run("out").table.to_numpy(float), expected.to_numpy(float))
    window = cs.ExponentialWindow.load("out/checkpoint.h5")
    window.update(x[70:])
    assert tensor_error(window.cumulants(), x, "30") < 1e-10


def test_a_run_of_0_3_without_joint_figures_keeps_its_engine():
    begun = ROOT / "tests/fixtures/v3/without_joint"
    shutil.copytree(begun / "run", "out")
    said = invoke(f"run {begun}/stream.csv --halflife 10 --step 2 --statistics columns --out out --resume")
    assert "Form: packed" in said
    pd.testing.assert_frame_equal(pd.read_csv("out/windows.csv"), pd.read_csv(begun / "finished.csv"), rtol=1e-10)
    rows = pd.read_csv(begun / "stream.csv", index_col=0).to_numpy()
    assert naive.weighted_error(cs.load("out/cumulants.h5"), rows, 0.5 ** (np.arange(30)[::-1] / 10)) < 1e-10


def test_counts_of_many_variables_keep_their_order_and_type(rng):
    x = pd.DataFrame(rng.normal(size=(60, 40)), pd.DatetimeIndex(["2024"] * 60)).add_prefix("v")
    x[rng.random(x.shape) < 0.1] = np.nan
    table = cs.rolling_statistics(x, 10, min_rows=10, missing="skip", statistics=["columns", "counts"])
    counts = table.iloc[:, -40:]
    assert list(counts) == [f"rows_{name}" for name in x] and set(counts.dtypes) == {np.dtype(np.int64)}
    np.testing.assert_array_equal(counts, x.rolling(10).count()[9:])


def joint_cumulant(rows):
    """The cumulant of all the columns, by the recursion over subsets that hold the first."""
    y = naive.centred(rows)

    @cache
    def moment(subset):
        return math.prod(y[:, j] for j in range(y.shape[1]) if subset >> j & 1).mean()

    @cache
    def cumulant(subset):
        total = moment(subset)
        rest = subset - 1
        while rest:
            total -= cumulant(subset - rest) * moment(rest)
            rest = (rest - 1) & (subset - 1)
        return total

    return float(cumulant(2 ** y.shape[1] - 1))


@pytest.mark.parametrize(
    ("order", "options"),
    [
        (9, {"size": 40, "statistics": ["norms"]}),
        (9, {"size": 40, "step": 40, "statistics": ["nu"]}),
        (9, {"size": None, "statistics": []}),
        (10, {"size": 40, "step": 40, "statistics": ["columns"]}),
        (12, {"size": 40, "statistics": []}),
    ],
)
def test_an_element_of_many_distinct_variables(rng, order, options):
    x = rng.exponential(size=(80, order)) + rng.exponential(size=(80, 1))
    last = cs.rolling_statistics(x, order=order, elements=[tuple(range(order))], **options).iloc[-1]
    assert last.iloc[-1] == pytest.approx(joint_cumulant(x[int(last["start"]) :]), rel=1e-9)


@pytest.mark.parametrize("kind", ["--window 20", "--halflife 20"])
def test_a_run_does_not_wait_for_the_whole_tensor_of_such_an_element(rng, kind):
    np.save("x.npy", rng.exponential(size=(30, 12)))
    element = ":".join(f"x{j + 1}" for j in range(12))
    line = f"run x.npy {kind} --step 5 --order 12 --elements {element} --threads 2 --out out"
    assert "need the whole tensor of order 12, whose 1,352,078 elements" in invoke(line, 2)
    invoke(f"{line} --statistics columns")
    cumulants = cs.load_run("out").cumulants
    assert cumulants is None if "halflife" in kind else cumulants.order == 4


@pytest.mark.parametrize("threads", [1, 3])
def test_high_orders_are_summed_by_subsets(rng, threads):
    x = rng.exponential(size=(30, 2))
    with eager_threads(threads, "rows") as pool:
        found = cs.cumulants(x, 11, pool=pool)
    for order, expected in naive.exact_cumulants(x, 11).items():
        np.testing.assert_allclose(found[order].packed, np.array(expected, float), rtol=1e-7)


@pytest.fixture
def held(monkeypatch):
    """The names of the files that cannot be replaced, as on Windows while they are open."""
    names = set()
    replace = Path.replace

    def refusing(source, target):
        if Path(target).name in names:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(held_files, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(held_files, "_RETRY_SECONDS", 0)
    return names


RUN = "run x.csv --window 40 --step 10 --checkpoint-every 0 --out"
FILES = ["checkpoint.h5", "cumulants.h5", "windows.csv"]


@pytest.mark.parametrize("name", FILES[:2])
def test_a_run_goes_on_while_a_file_is_held(x, held, name):
    def hold_for_some_windows():
        lines = Path("out/windows.csv").read_text().count("\n")
        (held.add if 3 <= lines < 7 else held.discard)(name)
        return False

    invoke(f"{RUN} whole")
    said = invoke(f"{RUN} out", stop_requested=hold_for_some_windows)
    assert said.count("warning") - said.count("p-values") == said.count(f"cannot replace out/{name}") == 1
    assert sorted(os.listdir("out")) == FILES and same_table("out", "whole")
    assert cs.load("out/cumulants.h5") == cs.load("whole/cumulants.h5")
    assert "7 windows done" in invoke("info out/checkpoint.h5")


@pytest.mark.parametrize("names", [FILES[:1], FILES[1:2], FILES[:2]], ids=str)
def test_a_file_that_is_held_to_the_end_loses_nothing(x, held, names):
    invoke(f"{RUN} whole")
    invoke(f"{RUN} out --max-windows 1", 75)
    held.update(names)
    assert f"out/{names[0]} is out of date" in invoke(f"{RUN} out --resume --max-windows 2", 75)
    said = invoke(f"{RUN} out --resume")
    assert "Resuming after window 3" in said and said.count("is out of date") == len(names)
    assert cs.load_run("out").cumulants == cs.load("whole/cumulants.h5")
    assert "7 windows done" in invoke("info out")
    held.clear()
    invoke(f"{RUN} out --resume")
    assert sorted(os.listdir("out")) == FILES and same_table("out", "whole")
    assert cs.load("out/cumulants.h5") == cs.load("whole/cumulants.h5")


def test_a_new_run_removes_the_versions_that_wait(x, held):
    held.update(FILES)
    invoke(f"{RUN} out")
    held.clear()
    invoke(f"{RUN} out --overwrite --max-windows 1", 75)
    assert sorted(os.listdir("out")) == FILES and cs.load_run("out").window == 1


def test_a_pipe_gets_its_checkpoint_even_if_no_tensors_can_be_written(rng, held):
    held.update(["cumulants.h5", "cumulants.next.h5"])
    with piped(csv_text(rng.normal(size=(65, 2)))):
        assert "error: out/cumulants.h5: Access is denied" in invoke("run - --window 40 --step 10 --out out", 1)
    assert "3 windows done, 5 leftover rows held" in invoke("info out")
