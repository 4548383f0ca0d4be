import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
import naive
from cumulant_workers.jit.cpu import own_block
from cumulant_workers.kernels.partitions import partition_count
from driving import ROOT, eager_threads, launch

pytestmark = pytest.mark.each_size

SIZES = [
    (1, 1, 1),
    (1, 3, 4),
    (2, 1, 8),
    (17, 2, 8),
    (257, 3, 7),
    (255, 4, 6),
    (31, 5, 5),
    (513, 9, 4),
    (40, 26, 3),
    (9, 50, 2),
    (5, 70, 1),
]


@pytest.mark.filterwarnings("ignore:this table may be on its side")
@pytest.mark.parametrize(("rows", "dim", "order"), SIZES)
@pytest.mark.parametrize("threads", [1, 3, 7])
@pytest.mark.quick
def test_against_the_oracle(rows, dim, order, threads, rng):
    x = rng.exponential(size=(rows, dim))
    with eager_threads(threads) as pool:
        raw, central = cs.moments(x, order, pool=pool), cs.moments(x, order, central=True, pool=pool)
        cumulants = cs.cumulants(x, order, pool=pool)
        converted, back = (cs.moments_to_cumulants(raw, pool=pool), cs.cumulants_to_moments(cumulants, pool=pool))
    for k in range(1, order + 1):
        np.testing.assert_allclose(raw[k].packed, naive.moments(x, k), rtol=1e-13)
        np.testing.assert_allclose(back[k].packed, naive.moments(x, k), rtol=1e-10)
        np.testing.assert_allclose(central[k].packed, naive.moments(naive.centred(x), k), rtol=1e-11, atol=1e-11)
        expected = naive.cumulants(x, k)
        np.testing.assert_allclose(cumulants[k].packed, expected, rtol=1e-11, atol=1e-11)
        np.testing.assert_allclose(converted[k].packed, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 1e-5)])
def test_several_cache_blocks(precision, tolerance, rng):
    x = rng.normal(size=(700, 47))
    found = cs.cumulants(x, precision=precision)[4].to_dense()
    np.testing.assert_allclose(found, naive.dense_cumulants(x)[2], atol=tolerance, rtol=0)


def test_several_batches(rng):
    x = rng.exponential(size=(150_001, 2)) + 1e6
    assert naive.series_error(cs.cumulants(x, pool=cs.ThreadPool(1)), x) < 1e-12


def test_partitions_are_counted_by_the_bell_numbers():
    assert [partition_count(order) for order in range(1, 10)] == [1, 2, 5, 15, 52, 203, 877, 4140, 21147]


def test_edhec_reference_values(real_data):
    moments = cs.moments(pd.read_csv(real_data / "edhec.csv", index_col=0), 4, central=True)
    for k in (3, 4):
        np.testing.assert_allclose(moments[k].packed, np.loadtxt(real_data / f"edhec_m{k}.txt"), rtol=1e-10)


def test_one_variable_agrees_with_scipy(rng):
    x = -rng.beta(2, 3, size=500)
    c = cs.cumulants(x)
    assert cs.non_gaussianity(c, 3) == pytest.approx(abs(stats.skew(x)), rel=1e-12)
    assert cs.non_gaussianity(c, 4) == pytest.approx(abs(stats.kurtosis(x)), rel=1e-12)
    assert [*cs.skewness(c), *cs.kurtosis(c)] == pytest.approx([stats.skew(x), stats.kurtosis(x)], rel=1e-12)


def test_cumulants_of_independent_columns_add(rng):
    a, b = rng.exponential(size=(11, 3)), rng.uniform(size=(13, 3))
    every_pair = (a[:, None] + b[None]).reshape(-1, 3)
    for total, first, second in zip(*(cs.cumulants(x, 6) for x in (every_pair, a, b)), strict=True):
        np.testing.assert_allclose(total.packed, (first + second).packed, atol=1e-10)


@pytest.mark.parametrize(("dtype", "memory_order"), [("f8", "C"), ("f4", "F")])
def test_scratch_does_not_grow_with_the_rows(dtype, memory_order, rng):
    peaks = []
    for rows in (100, 200_000, 900_000):
        x = np.asarray(rng.normal(size=(rows, 8)), dtype, memory_order)
        tracemalloc.start()
        cs.cumulants(x, pool=cs.ThreadPool(1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 50_000


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cs.cumulants([]), "no rows"),
        (lambda: cs.cumulants([[1, 2], [3]]), "do not form a table"),
        (lambda: cs.cumulants(np.ones((3, 0))), "no columns"),
        (lambda: cs.cumulants(np.ones((2, 2, 2))), "3-D"),
        (lambda: cs.cumulants(["1", "2"]), "must hold numbers"),
        (lambda: cs.cumulants([1, np.nan]), "row 1, column 0.*missing"),
        (lambda: cs.cumulants([1, 2], order=0), "order"),
        (lambda: cs.cumulants([1, 2], order=2.5), "order"),
        (lambda: cs.cumulants([1, 2], order=13), "too many set partitions"),
        (lambda: cs.cumulants([1, 2], precision="half"), "precision"),
        (lambda: cs.cumulants([1, 2], pool=2), "pool"),
        (lambda: cs.cumulants(np.ones((2, 500)), order=6, variables=500), r"needs [\d.]+ PB"),
        (lambda: cs.ThreadPool(0), "threads"),
        (lambda: cs.moments_to_cumulants(cs.cumulants([1, 2])), "holds cumulants"),
        (lambda: cs.non_gaussianity(cs.moments([1, 2]), 4), "holds moments"),
        (lambda: cs.non_gaussianity(cs.cumulants([1, 2]), 5), "stops at order 4"),
        (lambda: cs.cumulants([1, 2])[0], "orders 1 to 4"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


KERNEL_CHECK = """
import numpy as np, naive, cumulant_stream as cs
from cumulant_workers.jit.cpu import own_block
for rows, dim, order in [(1, 1, 2), (300, 11, 4), (33, 4, 5), (259, 3, 6), (20, 31, 3)]:
    x = np.random.default_rng(rows).exponential(size=(rows, dim))
    assert naive.series_error(cs.cumulants(x, order), x) < 1e-12
    assert naive.series_error(cs.cumulants(x, min(order, 4), precision="single"), x) < 1e-5
print(own_block().name)
"""


HASWELL = ("haswell", "+avx,+avx2,+fma", "AVX2")
PLAIN = ("x86-64", "", "128-bit")
# Every other test uses this CPU's own block.
LESSER_CPUS = {"AVX-512": [HASWELL, PLAIN], "AVX2": [PLAIN]}


@pytest.mark.parametrize(("cpu", "features", "shape"), LESSER_CPUS.get(own_block().name, []))
def test_kernel_compiled_for_a_lesser_cpu(cpu, features, shape):
    env = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "PYTHONPATH": str(ROOT / "tests")}
    assert launch("", python=("-c", KERNEL_CHECK), env=env).split()[-1] == shape


def test_a_new_process_with_a_new_shape_compiles_nothing():
    program = """
import sys, numpy as np, cumulant_stream as cs
from numba.core import event
x = np.random.default_rng(0).normal(size=(9, int(sys.argv[1])))
x.flags.writeable = sys.argv[1] == "2"
with event.install_recorder("numba:compile") as compilations:
    cs.cumulants(x, int(sys.argv[2]))
print(len(compilations.buffer))
"""
    launch("2 3", python=("-c", program))
    assert launch("5 6", python=("-c", program)).strip() == "0"
