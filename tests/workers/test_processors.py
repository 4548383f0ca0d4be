"""The choices that depend on the processor and its BLAS, for machines other than this one too."""

import ctypes
import threading
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cumulant_stream as cs
from cumulant_workers import blas, system
from cumulant_workers.jit.cpu import register_block
from cumulant_workers.kernels import gram_windows
from driving import eager_threads, launch
from engines import force_method


@pytest.mark.parametrize(
    ("machine", "cpu_name", "features", "name", "accumulators"),
    [
        ("arm64", "apple-m1", "", "NEON", 24),
        ("ARM64", "", "", "NEON", 24),
        ("aarch64", "", "+crc,+neon", "NEON", 24),
        ("armv7l", "", "+neon", "128-bit", 8),
        ("x86_64", "", "+avx2,+avx512f", "AVX-512", 24),
        ("AMD64", "", "+avx2,-avx512f", "AVX2", 12),
        ("x86_64", "znver3", "", "AVX2", 12),
        ("x86_64", "", "", "128-bit", 8),
    ],
)
def test_the_register_block_suits_the_machine(machine, cpu_name, features, name, accumulators):
    block = register_block(machine, cpu_name, features)
    assert (block.name, block.height * block.vectors) == (name, accumulators)


class Accelerate(threading.local):
    """Apple's library, as far as its threads go: each caller has a setting of its own, and 1 is one thread."""

    setting = 0

    def BLASGetThreading(self):
        return self.setting

    def BLASSetThreading(self, setting):
        self.setting = setting


def test_every_worker_holds_accelerate_to_one_thread(monkeypatch, rng):
    library = Accelerate()
    settings = {}
    measure = gram_windows._measure

    def noting_the_setting(*arguments):
        settings[threading.get_ident()] = library.setting
        measure(*arguments)

    monkeypatch.setattr(system, "accelerate", lambda: library)
    monkeypatch.setattr(gram_windows, "_measure", noting_the_setting)
    force_method(monkeypatch, "gram scan")
    with eager_threads(2) as pool:
        cs.rolling_statistics(rng.normal(size=(900, 40)), 50, 5, statistics="nu", pool=pool)
    assert list(settings.values()) == [1, 1]
    assert library.setting == 0


def test_the_limits_are_lifted_after_an_error(monkeypatch):
    def threads():
        return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}

    library = Accelerate()
    monkeypatch.setattr(system, "accelerate", lambda: library)
    with blas.one_blas_thread(), threadpool_limits(2, "blas"):
        library.setting = 0
        with pytest.raises(KeyError), blas.one_blas_thread():
            assert threads() <= {1} and library.setting == 1
            raise KeyError
        assert threads() <= {2} and library.setting == 0


@pytest.mark.parametrize(("functions", "is_used"), [({"BLASSetThreading": None}, True), ({}, False)])
def test_an_accelerate_that_cannot_be_set_is_left_alone(monkeypatch, functions, is_used):
    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace(**functions))
    assert (system.accelerate.__wrapped__() is not None) == is_used


BEFORE_NUMPY = """
import os, sys
from cumulant_stream.cli import launch
launch._status = lambda _: print("numpy" in sys.modules, os.environ["VECLIB_MAXIMUM_THREADS"])
launch.main()
"""


def test_the_command_holds_accelerate_before_numpy_loads_it():
    assert launch("", python=("-c", BEFORE_NUMPY), env={"VECLIB_MAXIMUM_THREADS": "8"}).split() == ["False", "1"]
