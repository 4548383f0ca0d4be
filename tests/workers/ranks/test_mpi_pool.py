"""Run by scripts/test as `mpirun -n 2 pytest --with-mpi tests/workers/ranks`, and on 5 ranks."""

import copy
import gc
import pickle
import tracemalloc
import warnings
from math import comb

import numpy as np
import pytest

import cumulant_stream as cs
import naive
import streams
from cumulant_workers.kernels import shards
from cumulant_workers.pools import mpi_encoding, mpi_link, mpi_protocol, operations
from cumulant_workers.pools import pool as pool_module
from driving import eager_threads, wait_for

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def on_rank_0(comm, work, min_work=0, split="auto"):
    """Give every rank the result of `work(pool)`, and all ranks' counts of tasks."""
    ranks, result = cs.MPIPool(comm, split), None
    ranks.min_work = min_work
    with ranks as pool:
        if pool is not None:
            result = work(pool)
    return comm.bcast(result), comm.allgather(ranks.tasks_done)


def test_every_rank_computes_row_chunks_and_partition_terms(comm, rng):
    x = rng.exponential(size=(301, 49))
    c, counts = on_rank_0(comm, lambda pool: cs.cumulants(x, pool=pool), cs.MPIPool.min_work, "rows")
    np.testing.assert_allclose(c[4].to_dense(), naive.dense_cumulants(x)[2], atol=1e-11)
    assert all(count["row_chunk"] for count in counts)
    assert all(count["partition_terms"] for count in counts[:3])  # They are worth no more ranks.


@pytest.mark.filterwarnings("ignore:.*mostly present")
@pytest.mark.parametrize(
    "windows", [{"size": 50, "statistics": ["nu", "residuals"]}, {"halflife": 9, "statistics": []}]
)
def test_every_rank_takes_some_groups_of_a_panel_with_gaps(comm, rng, windows):
    x = rng.exponential(size=(120, 43))
    x[rng.random(x.shape) < 0.03] = np.nan
    x[:, :3] = rng.normal(size=(120, 3))

    def table(pool):
        return cs.rolling_statistics(x, step=20, min_rows=15, missing="skip", benchmark="x2", **windows, pool=pool)

    found, counts = on_rank_0(comm, table)
    np.testing.assert_allclose(found, table(cs.ThreadPool(1)), rtol=1e-12)
    assert all(count["groups"] for count in counts)


def test_small_work_stays_on_the_coordinator(comm, rng):
    _, counts = on_rank_0(comm, lambda pool: cs.cumulants(rng.normal(size=(50, 3)), pool=pool), cs.MPIPool.min_work)
    assert not any(counts)


@pytest.mark.parametrize(("rows", "dim", "order"), [(1, 2, 4), (2, 1, 6), (7, 3, 5), (100, 2, 2)])
def test_awkward_sizes_match_the_oracle_and_threads_bit_for_bit(comm, rng, rows, dim, order, monkeypatch):
    monkeypatch.setattr(mpi_link, "PIECE_ELEMENTS", 7)
    x = rng.exponential(size=(rows, dim))
    (c, m), counts = on_rank_0(
        comm, lambda pool: (c := cs.cumulants(x, order, pool=pool), cs.cumulants_to_moments(c, pool=pool))
    )
    assert naive.series_error(c, x) < 1e-11
    np.testing.assert_allclose(m[order].packed, naive.moments(x, order))
    assert np.array_equal(c[order].packed, cs.cumulants(x, order, pool=eager_threads(comm.size))[order].packed)
    assert all(count["partition_terms"] for count in counts[: len(c[order].packed)])


@pytest.mark.parametrize("split", ["rows", "tensor"])
@pytest.mark.parametrize("seed", range(8))
def test_hostile_streams(comm, seed, split):
    x, order = streams.hostile(np.random.default_rng(seed), 300, 2), 3 + seed % 4
    results, _ = on_rank_0(
        comm, lambda pool: list(cs.rolling(x, 70, 20, order, pool=pool, cache_bytes=seed % 2 * 10**6)), split=split
    )
    assert max(naive.series_error(r.cumulants, x[r.start : r.stop]) for r in results) < 1e-9


@pytest.mark.parametrize("split", ["rows", "tensor"])
def test_copies_of_a_window_on_ranks_go_on_alike(comm, rng, split):
    x = rng.normal(size=(90, 2))

    def work(pool):
        window = cs.SlidingWindow(50, pool=pool)
        window.update(x[:40])
        windows = [window, copy.deepcopy(window), pickle.loads(pickle.dumps(window))]
        return [twin.update(x[40:80]) or twin.cumulants() for twin in windows]

    (original, copied, pickled), _ = on_rank_0(comm, work, split=split)
    assert original == copied == pickled and naive.series_error(original, x[30:80]) < 1e-9


def test_ranks_share_a_stream_cut_in_time(comm):
    x = streams.hostile(np.random.default_rng(3), 900, 3)
    table, counts = on_rank_0(comm, lambda pool: cs.rolling_statistics(x, 100, pool=pool))
    assert table.equals(cs.rolling_statistics(x, 100, pool=cs.ThreadPool(1)))
    assert all(count["windows"] for count in counts)


def test_ranks_share_a_window_by_time(comm, rng):
    x = streams.hostile(np.random.default_rng(4), 900, 3)
    options = {"size": "90s", "times": rng.exponential(size=900).cumsum()}
    table, counts = on_rank_0(comm, lambda pool: cs.rolling_statistics(x, **options, pool=pool))
    assert table.equals(cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1)))
    assert all(count["windows"] for count in counts)


@pytest.mark.parametrize("kind", [{"size": 60}, {"size": "60s"}, {"size": 60, "step": 20, "missing": "skip"}])
def test_ranks_share_the_rows_form(comm, rng, kind):
    x = rng.exponential(size=(200, 30))
    x[90, 4] = np.nan if "missing" in kind else 0
    options = {"step": 2, "times": np.arange(200), "form": "rows"} | kind
    with warnings.catch_warnings(action="ignore"):
        table, counts = on_rank_0(comm, lambda pool: cs.rolling_statistics(x, **options, pool=pool))
        assert table.equals(cs.rolling_statistics(x, **options, pool=eager_threads(2)))
    assert all(count["windows"] for count in counts)


def test_rank_0_talks_only_to_its_children(comm):
    ranks = cs.MPIPool(comm)
    with ranks as pool:
        if pool is not None:
            assert len(pool.memory_elsewhere()) == comm.size - 1
    children = (comm.size - 1).bit_length()
    assert comm.bcast(ranks.traffic["messages"]) == 3 * children  # A call, its answer, and the dismissal.


def test_a_part_of_the_world(comm, rng):
    x = rng.normal(size=(20, 2))
    c, _ = on_rank_0(comm.Split(comm.rank == 0), lambda pool: cs.cumulants(x, pool=pool))
    assert naive.series_error(c, x) < 1e-12


@pytest.mark.parametrize("split", ["rows", "tensor"])
@pytest.mark.parametrize("which", [0, -1])
def test_a_failed_task_is_raised_on_rank_0_and_the_pool_lives_on(comm, which, split, monkeypatch):
    def fail_once(*_):
        monkeypatch.setattr(mpi_protocol, "perform", perform)
        raise MemoryError("no room")

    perform = mpi_protocol.perform
    if comm.rank == which % comm.size:
        monkeypatch.setattr(mpi_protocol, "perform", fail_once)

    def work(pool):
        try:
            cs.cumulants(np.arange(9), pool=pool)
        except cs.WorkerError as error:
            return str(error), cs.cumulants(np.arange(9), pool=pool)[1][0]

    assert on_rank_0(comm, work, split=split)[0] == (f"rank {which % comm.size} failed: MemoryError: no room", 4)


def test_an_error_on_rank_0_releases_the_others(comm):
    try:
        with cs.MPIPool(comm) as pool:
            outcome = pool and cs.cumulants([np.nan], pool=pool)
    except ValueError:
        outcome = "refused"
    assert comm.allgather(outcome) == ["refused"] + [None] * (comm.size - 1)


def test_any_rank_can_ask_for_a_stop(comm):
    assert on_rank_0(comm, lambda pool: pool.stop_requested())[0] is False
    ranks = cs.MPIPool(comm)
    if comm.rank == comm.size - 1:
        ranks.request_stop()
    with ranks as pool:
        if pool is not None:
            wait_for(pool.stop_requested, 30)


@pytest.mark.parametrize("kind", [{"size": 90, "step": 7}, {"size": 90, "step": 30}, {"halflife": 50, "step": 40}])
def test_a_split_table_is_that_of_as_many_threads(comm, rng, kind, monkeypatch):
    monkeypatch.setattr(mpi_link, "PIECE_ELEMENTS", 50)
    monkeypatch.setattr(mpi_encoding, "LARGE_ELEMENTS", 30)
    x, options = rng.exponential(size=(200, 7)), kind | {"statistics": "nu,top,mardia", "portfolio": "equal"}
    table, counts = on_rank_0(comm, lambda pool: cs.rolling_statistics(x, pool=pool, **options), split="tensor")
    assert table.equals(cs.rolling_statistics(x, pool=cs.ThreadPool(comm.size, "tensor"), **options))
    assert all(count["share"] for count in counts)


def test_a_rank_receives_the_rows_and_the_lower_orders_and_keeps_nothing_afterwards(comm, rng):
    x, ranks = rng.normal(size=(1000, 40)), cs.MPIPool(comm, "tensor")
    tracemalloc.start()
    for _ in range(2):  # The first loads the kernels.
        ranks.traffic.clear()
        before = tracemalloc.get_traced_memory()[0]
        with ranks as pool:
            if pool is not None:
                cs.rolling_statistics(x, 100, 100, pool=pool)
                gc.collect()
    kept = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    rows, lower, series = 8 * 100 * 40, 8 * comb(43, 3), 8 * comb(44, 4)
    received, sent = comm.bcast([ranks.traffic[way] / 10 for way in ("received", "sent")], root=1)
    assert rows + lower < received < 1.1 * (rows + lower) and 0 < sent < lower
    assert comm.bcast(kept, root=1) < series / 10


def test_a_rank_without_the_memory_has_the_job_refused(comm, monkeypatch):
    if comm.rank == 1:
        monkeypatch.setattr(operations, "available_memory", lambda: (1e12, 1e6))

    def work(pool):
        try:
            cs.rolling_statistics(np.zeros((200, 80)), 100, 100, form="packed", pool=pool)
        except ValueError as error:
            return str(error)

    assert "of memory under rank 1's ulimit -v, but 1.0 MB is available" in on_rank_0(comm, work)[0]


def test_ranks_on_other_cpus_take_the_shares_that_rank_0_deals(comm, rng, monkeypatch):
    if comm.rank == 1:
        other_block = pool_module.own_block()._replace(height=5)
        monkeypatch.setattr(pool_module, "own_block", lambda: other_block)
        monkeypatch.setattr(shards.shards.__wrapped__, "__defaults__", (5,))
    x = rng.exponential(size=(50, 9))
    assert naive.series_error(on_rank_0(comm, lambda pool: cs.cumulants(x, pool=pool), split="tensor")[0], x) < 1e-11


@pytest.mark.parametrize("options", [{"size": 400}, {"halflife": 150}])
def test_a_source_tracker_sums_on_ranks(options, comm):
    x = np.random.default_rng(0).laplace(size=(1000, 4)) @ (np.eye(4) + 0.3)
    found, tasks = on_rank_0(comm, lambda pool: cs.SourceTracker(step=100, pool=pool, **options).update(x))
    np.testing.assert_allclose(found, cs.SourceTracker(step=100, **options).update(x), atol=1e-6)
    assert all(done.total() for done in tasks)
