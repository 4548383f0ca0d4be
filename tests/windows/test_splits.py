"""The tensor split: the same numbers as one worker's, from shares that no one gathers."""

import copy
import itertools
import pickle
import shutil
import tracemalloc
import warnings
from math import comb
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest

import cumulant_stream as cs
import naive
import streams
from cumulant_stream import memory
from cumulant_stream.tensors.sums import tensor_split
from cumulant_stream.tensors.sums.splitting import PackedJob
from cumulant_workers import system
from cumulant_workers.kernels.shards import best_teams, shards
from cumulant_workers.memory import AvailableMemory
from cumulant_workers.pools import operations
from driving import invoke, launch, same_table, table

ALL_STATISTICS = "norms,nu,marginals,gaussian,top,columns,mardia"
KINDS = {
    "fixed": "--window 100 --step 30",
    "short steps": "--window 100 --step 7",
    "no overlap": "--window 40 --step 50",
    "by time": "--window 90s --step 25s",
    "expanding": "--window all --step 30",
    "exponential": "--halflife 40s --step 30",
}


def split(workers):
    return cs.ThreadPool(workers, "tensor")


@pytest.fixture(autouse=True)
def _short_pieces(monkeypatch):
    monkeypatch.setattr(tensor_split, "SHORTEST_PIECE", 7)


@pytest.fixture
def x(rng):
    rows = rng.exponential(size=(330, 5)).cumsum(axis=0) % 7
    rows[170:, 1] += 1e6
    np.save("x.npy", np.column_stack([rng.uniform(0.1, 2, 330).cumsum(), rows]))
    return rows


def run(options, out, status=0):
    return invoke(f"run x.npy --time-column 1 {options} --out {out}", status)


@pytest.mark.parametrize(
    ("dim", "order", "workers"), [(1, 2, 3), (9, 2, 2), (12, 3, 30), (5, 4, 7), (15, 4, 41), (6, 5, 16), (5, 6, 12)]
)
def test_shares_hold_each_element_once(dim, order, workers):
    indices, found = list(itertools.combinations_with_replacement(range(dim + 1), order)), []
    for share in shards(dim, order, workers):
        own, starts, lengths = share.overlap(0, len(indices))
        assert own == slice(0, share.size) or not share.size
        assert [indices[start] for start in starts[lengths > 0]] == list(map(tuple, share.stretches.firsts))
        found += [
            place for start, length in zip(starts, lengths, strict=True) for place in range(start, start + length)
        ]
    assert sorted(found) == list(range(len(indices)))
    assert (best_teams(dim, order, workers).number > 1) == (workers > 10)


@pytest.mark.parametrize(("dim", "workers"), [(120, 6), (120, 61), (120, 1024), (500, 64)])
def test_shares_are_near_equal(dim, workers):
    sizes = [share.size for share in shards(dim, 4, workers)]
    assert sum(sizes) == comb(dim + 4, 4) and max(sizes) < 1.1 * np.mean(sizes)


@pytest.mark.parametrize(
    ("dim", "order", "workers"),
    [(1, 4, 3), (3, 1, 2), (2, 2, 1), (9, 2, 4), (12, 3, 30), (15, 4, 41), (4, 5, 3), (5, 6, 12)],
)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_any_number_of_workers_gives_one_worker_s_bits(rng, dim, order, workers, precision):
    x, weights = rng.exponential(size=(301, dim)) * 10.0 ** rng.integers(-20, 20, dim), rng.random(301)
    for compute, options in ((cs.cumulants, {}), (cs.moments, {}), (cs.cumulants, {"weights": weights})):
        one, many = (
            compute(x, order, precision=precision, pool=p, **options) for p in (cs.ThreadPool(1), split(workers))
        )
        assert one == many


@pytest.mark.parametrize("seed", range(24))
def test_hostile_streams_keep_the_promise(seed):
    rng = np.random.default_rng(seed)
    x, order, step = streams.hostile(rng, 300, 3), 2 + seed % 5, (5, 20, 33)[seed % 3]
    found = list(cs.rolling(x, 70, step, order, pool=split(2 + seed % 3), cache_bytes=seed % 2 * 10**6))
    assert max(naive.series_error(r.cumulants, x[r.start : r.stop]) for r in found) < 1e-9
    window = cs.ExponentialWindow(25, order, pool=split(3))
    for batch in np.array_split(x, 9):
        window.update(batch)
    assert naive.weighted_error(window.cumulants(), x, 0.5 ** (np.arange(300)[::-1] / 25)) < 1e-9


@pytest.mark.parametrize("kind", [{"size": 100}, {"size": None}, {"halflife": 40}])
@pytest.mark.parametrize(("order", "workers", "scale"), [(2, 3, 1), (3, 2, 1e-60), (4, 30, 1), (4, 3, 1e60), (5, 2, 1)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_statistic_comes_from_partial_results(rng, monkeypatch, kind, order, workers, scale):
    x = rng.exponential(size=(200, 12)) * scale
    x[:, 5] = scale
    options = kind | {"step": 50, "order": order, "form": "packed", "standardise": workers == 3}
    options |= {"statistics": ALL_STATISTICS, "portfolio": "equal"} if order > 3 else {}
    expected = cs.rolling_statistics(x, pool=cs.ThreadPool(1), **options)
    monkeypatch.delattr(tensor_split.SplitArray, "gather_into")
    found = cs.rolling_statistics(x, pool=split(workers), **options)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)
    assert found.attrs["split"] == "tensor"


def test_constant_rows_have_no_leading_variable():
    found = cs.rolling_statistics(np.ones((40, 3)), 20, 20, pool=split(2))
    assert found["nu4"].isna().all() and list(found["top_variables"]) == ["", ""]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("always_stepping")
def test_files_are_those_of_one_worker_and_are_written_in_pieces(x, kind, monkeypatch):
    run(f"{KINDS[kind]} --threads 1 --keep-every 2", "one")
    monkeypatch.delattr(tensor_split.SplitArray, "gather_into")
    assert "Split: tensor" in run(f"{KINDS[kind]} --threads 3 --split tensor --keep-every 2", "many")
    for name in ("cumulants.h5", "tensors/000002.h5", "checkpoint.h5"):
        assert "checksums good" in invoke(f"info many/{name}")
        with h5py.File(f"one/{name}") as one, h5py.File(f"many/{name}") as many:
            assert list(one) == list(many) and one.attrs["format_version"] == many.attrs["format_version"]
            for dataset in set(one) - {"run", "batches"}:
                assert np.array_equal(one[dataset], many[dataset]), dataset


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("always_stepping")
def test_a_run_resumes_under_either_split_on_any_number_of_workers(x, kind):
    options = f"{KINDS[kind]} --resume"
    run(f"{options} --split tensor --threads 3", "whole")
    run(f"{options} --split tensor --threads 3 --max-windows 2", "same", 75)
    shutil.copytree("same", "other")
    run(f"{options} --split tensor --threads 3", "same")
    assert same_table("same", "whole")
    run(f"{options} --split rows --threads 2 --max-windows 1", "other", 75)
    run(f"{options} --split tensor --threads 5", "other")
    pd.testing.assert_frame_equal(cs.load_run("other").table, cs.load_run("whole").table, rtol=1e-8)


def test_a_damaged_piece_is_refused(x):
    run("--window 100 --step 30 --split tensor --max-windows 2", "out", 75)
    with h5py.File("out/checkpoint.h5", "r+") as file:
        file["totals"][1, 77] += 1
    assert "checksum of 'totals'" in run("--window 100 --step 30 --split tensor --resume", "out", 2)


@pytest.mark.parametrize(
    "make", [lambda pool: cs.SlidingWindow(90, pool=pool), lambda pool: cs.ExponentialWindow(30, pool=pool)]
)
def test_copies_go_on_alike_and_results_stay_snapshots(x, make):
    window = make(split(3))
    window.update(x[:100])
    early, values = window.cumulants(), window.cumulants()[4].packed.copy()
    window.save("window.h5")
    twins = [copy.copy(window), copy.deepcopy(window), pickle.loads(pickle.dumps(window))]
    twins.append(type(window).load("window.h5", pool=split(3)))
    for each in (window, *twins):
        each.update(x[100:140])
    assert all(twin.cumulants() == window.cumulants() and twin.split == "tensor" for twin in twins)
    assert np.array_equal(early[4].packed, values)


def test_an_interrupted_blend_is_never_taken_for_a_result(x, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    window = cs.ExponentialWindow(1000, pool=split(2))
    window.update(x[:100])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(operations, "blend", interrupt)
        window.update(x[100:101])
    with pytest.raises(ValueError, match="interrupted half-way"):
        window.cumulants()


def test_shares_are_freed(rng):
    x = rng.normal(size=(2000, 25))
    cs.rolling_statistics(x[:200], 100, 20, pool=split(2))
    tracemalloc.start()
    cs.rolling_statistics(x, 100, 20, pool=split(2), cache_bytes=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 4 < peak / (8 * comb(29, 4)) < 12


@pytest.mark.parametrize(
    ("dim", "step", "workers", "expected"),
    [
        (120, 100, 2, "tensor"),
        (60, 100, 6, "tensor"),
        (120, 10_000, 2, "rows"),
        (60, 25_000, 6, "rows"),
        (10, 100, 6, "rows"),
        (120, 100, 1, "rows"),
        (120, 0, 2, "rows"),
    ],
)
def test_auto_keeps_row_chunks_for_small_tensors_and_large_steps(dim, step, workers, expected):
    assert PackedJob(dim, 4, "double", cs.ThreadPool(workers), 50_000, step, False).best_split() == expected


def test_auto_splits_the_tensor_where_row_chunks_do_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda **_: 4 * 10**9)
    assert PackedJob(120, 4, "double", cs.ThreadPool(64), step=10**7).best_split() == "tensor"


class Cluster(cs.ThreadPool):
    """Stands in for two nodes of two ranks."""

    is_one_process = False

    def __init__(self, far_node, far_rank):
        super().__init__(4)
        self.local_size, self._rooms = (
            2,
            [
                (0, AvailableMemory(1e12, 1e12)),
                (2, AvailableMemory(far_node, 1e12)),
                (2, AvailableMemory(far_node, far_rank)),
            ],
        )

    def memory_elsewhere(self):
        return self._rooms


@pytest.mark.parametrize(
    ("far_node", "far_rank", "cause"),
    [(2e8, 1e12, "on rank 2's node, but 200.0 MB"), (1e12, 1e8, "under rank 3's ulimit -v, but 100.0 MB")],
)
def test_the_memory_check_counts_each_node_and_rank(far_node, far_rank, cause):
    with pytest.raises(ValueError, match=f"split over 4 worker.* {cause}"):
        cs.rolling_statistics(np.zeros((200, 120)), 100, 100, form="packed", pool=Cluster(far_node, far_rank))


def test_the_cache_is_sized_by_the_node_with_least_to_spare():
    needs = PackedJob(120, 4, "double", Cluster(1e9, 1e12), 100, 100, False).memory("tensor")
    assert needs.cache_bytes() == pytest.approx(4 * (1e9 / 2 - needs.worker) / 2)


def test_results_that_cannot_be_gathered_point_to_the_table(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda **_: 420_000_000)
    job = PackedJob(120, 4, "double", Cluster(1e12, 1e12), 100, 100)
    with pytest.raises(ValueError, match="rolling_statistics"):
        job.backend()
    assert job._replace(gathered=False).backend().split == "tensor"


def test_what_cannot_be_combined_is_said(x):
    assert "no tensor to split" in run("--window 100 --step 30 --split tensor --form rows", "out", 2)
    assert not Path("out").exists()
    assert "has no effect" in run("--window 100 --step 30 --split tensor --statistics marginals", "out")
    assert "has no effect" in cs.rolling_statistics(x, 100, statistics="marginals", pool=split(2)).attrs["notes"][0]
    with pytest.raises(ValueError, match="no tensor to split"):
        cs.cumulants(x, form="rows", pool=split(2))
    with pytest.raises(ValueError, match="split must be 'auto' or 'rows' or 'tensor', not 'both'"):
        cs.ThreadPool(2, split="both")


def test_a_baseline_is_compared_alike(x):
    for out, options in (("one", "--threads 1"), ("many", "--split tensor --threads 2")):
        run(f"--window 50 --step 50 --baseline 150 --block 5 --alpha 0.1 {options}", out)
    assert [row["change_p4"] for row in table("many")] == [row["change_p4"] for row in table("one")] != ["nan"] * 6


def test_ranks_write_what_threads_do(x):
    options = "--window 100 --step 30 --split tensor"
    run(f"{options} --threads 3", "threads")
    assert "for each of 3 workers" in launch(f"run x.npy --time-column 1 {options} --out ranks", ranks=3)
    assert same_table("ranks", "threads") and cs.load("ranks/cumulants.h5") == cs.load("threads/cumulants.h5")


def test_a_run_too_large_to_load_is_still_described_and_plotted(x, monkeypatch):
    run("--window 100 --step 30 --split tensor", "out")
    monkeypatch.setattr(memory, "TOO_SMALL_TO_CHECK", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda **_: 1000)
    with pytest.warns(UserWarning, match="does not fit in memory"):
        loaded = cs.load_run("out")
    assert (loaded.cumulants, loaded.window, len(loaded.table)) == (None, 8, 8)
    with pytest.raises(ValueError, match=r"loading out/cumulants.h5 needs 1.0 kB"):
        cs.load("out/cumulants.h5")
    with warnings.catch_warnings(action="always"):
        assert "warning: out/cumulants.h5 does not fit" in invoke("plot out")
    assert "checksums good" in invoke("info out")
    with h5py.File("out/cumulants.h5", "r+") as file:
        file["c4"][-1] += 1
    assert "checksum of 'c4'" in invoke("info out", 2)


def test_a_baseline_whose_blocks_cannot_fit_is_refused_before_its_rows_come(rng, monkeypatch):
    def batches():
        yield rng.normal(size=(10, 30))
        pytest.fail("more rows were asked for")

    monkeypatch.setattr(memory, "available_bytes", lambda **_: 200_000_000)
    with pytest.raises(ValueError, match=r"comparing .* blocks at order 5"):
        cs.rolling_statistics(batches(), 1000, 100, 5, baseline=8000, change_tests=True, pool=split(2))


def test_an_address_space_limit_leaves_room_for_threads_and_kernels(monkeypatch):
    used = psutil.Process().memory_info().vms
    monkeypatch.setattr(system, "address_space_limit", lambda: used + 600_000_000)
    one, four = (PackedJob(100, 4, "double", split(workers), 600, 100, False).memory("tensor") for workers in (1, 4))
    assert one.fits() and one.coordinator + 2 * one.cache_bytes() < 400_000_000 and not four.fits()
