"""The compile cache, and systems that lack what POSIX has."""

import os
import re
import select
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

import cumulant_stream as cs
from cumulant_stream import memory
from cumulant_stream.cli import commands
from cumulant_stream.run.console import Console
from cumulant_stream.tensors.sums.splitting import MemoryEstimate
from cumulant_workers import system
from cumulant_workers.jit import dispatchers, loading
from cumulant_workers.jit.watch import CompileWatch
from driving import ROOT, csv_text, invoke, launch, same_table
from sample_kernel import largest_magnitude

OWN_CACHE = {"NUMBA_CACHE_DIR": "cache", "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), *sys.path])}
SMALL_KERNEL = """
import numpy as np
from cumulant_workers.jit.watch import CompileWatch
from sample_kernel import largest_magnitude
with CompileWatch(lambda: print("compiling")):
    print(largest_magnitude(np.array([1.0, -3.0])))
"""


def flip_a_bit(data):
    return data[: len(data) // 3] + bytes([data[len(data) // 3] ^ 4]) + data[len(data) // 3 + 1 :]


def test_a_damaged_cache_is_compiled_again(monkeypatch, tmp_path):
    def has_to_compile():
        """Tell whether a kernel that has only the files to go by, as in a new process, is compiled."""
        kernel = dispatchers.dispatcher(largest_magnitude.source, {})
        announced = []
        with CompileWatch(lambda: announced.append("compiling")):
            assert kernel(np.array([1.0, -3.0])) == 3
        assert len(announced) == len(kernel.stats.cache_misses)
        return bool(announced)

    monkeypatch.setattr(dispatchers, "_FOLDER", tmp_path)
    monkeypatch.setattr(dispatchers, "_READ_ONLY", [])
    assert has_to_compile()
    for pattern, harm in [
        ("*.nbc", lambda data: data[:-99]),
        ("*.nbi", lambda data: b""),
        ("*.nbc", flip_a_bit),
        ("seal", lambda data: b"\xff"),
    ]:
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(harm(file.read_bytes()))
        assert has_to_compile()
    assert not has_to_compile()


TWO_SIGNATURES = """
import numpy as np
from sample_kernel import largest_magnitude
for kind in float, np.float32:
    print(largest_magnitude(np.array([1.0, -3.0], kind)))
"""
SPURNING = "from numba.core import caching; caching.IndexDataCacheFile.load = lambda *_: None"


def test_one_process_says_once_that_it_compiles_and_the_next_loads_or_compiles_again():
    def output(program):
        return launch("", python=("-c", program), env=OWN_CACHE)

    assert output(TWO_SIGNATURES).count("Compiling kernels") == 1
    assert output(TWO_SIGNATURES).count("Compiling kernels") == 0
    assert output(SPURNING + SMALL_KERNEL).split() == ["3.0"]  # Even if numba spurns the sealed files.


ANOTHER_COMPILE_METHOD = """
from numba.core.dispatcher import Dispatcher
compile_one = Dispatcher.compile
Dispatcher.compile = lambda self, signature, flags=None: compile_one(self, signature)
"""

MOVED_INTERNALS = """
import sys, types, numba
modules = {name: sys.modules[name] for name in ("numba.core.compiler_lock", "numba.core.codegen")}
sys.modules.update({name: types.ModuleType(name) for name in modules})
import cumulant_workers.jit.dispatchers
sys.modules.update(modules)  # numba itself still needs them.
"""


@pytest.mark.parametrize("change", [ANOTHER_COMPILE_METHOD, MOVED_INTERNALS], ids=["method", "imports"])
def test_a_numba_with_other_internals_compiles_and_caches_in_its_own_way(change):
    said = launch("", python=("-c", change + SMALL_KERNEL), env=OWN_CACHE)
    assert said.split() == ["3.0"]
    assert list(Path("cache").rglob("*.nbc"))
    assert not list(Path("cache").rglob("seal"))


def test_compiling_is_announced_once_and_kept_out_of_the_rate(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with Console(quiet=False) as console:
        for _ in range(2):
            with dispatchers._turn_to_compile(), dispatchers._turn_to_compile():
                clock[0] += 5
        clock[0] += 2
        assert console.speed(1000) == "2.0 s (and 10.0 s compiling), 500 rows/s"
    assert capsys.readouterr().err.count("Compiling kernels") == 1


def test_a_file_that_ends_early_is_not_called_an_interruption(monkeypatch):
    def cut_short(_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(commands, "describe", cut_short)
    assert "ended too early: Ran out of input" in invoke("info x", 1)


WITHOUT_POSIX = """
import os, signal, sys
import click, h5py, numba, pyarrow.csv  # These have their own ways on each system.
sys.modules["fcntl"] = sys.modules["resource"] = None
for name in ("getuid", "sysconf", "pread", "pwrite", "O_NONBLOCK", "sched_getaffinity"):
    delattr(os, name)
del signal.SIGUSR1
from cumulant_stream.cli.launch import main
main()
"""


def test_a_run_and_its_resume_need_nothing_of_posix(rng, monkeypatch):
    # Without user ids the cache has another name. A link saves compiling everything again.
    Path("cumulant-stream-cache").symlink_to(dispatchers.find_folder().parent)
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.getcwd())
    Path("x.csv").write_text(csv_text(rng.normal(size=(200, 2))))
    run = "run x.csv --window 50 --step 20 --resume"
    invoke(f"{run} --out whole")
    said = launch(f"{run} --out out --max-windows 2", 75, python=("-c", WITHOUT_POSIX))
    assert "has no locks" in said
    assert re.search(r"Done: 8 windows", launch(f"{run} --out out", python=("-c", WITHOUT_POSIX)))
    assert same_table("out", "whole")


def test_where_pipes_cannot_be_polled_reading_waits(monkeypatch, rng):
    def only_sockets(*_):
        raise OSError("not a socket")

    monkeypatch.setattr(select, "select", only_sockets)
    Path("x.csv").write_text(csv_text(x := rng.normal(size=(20, 2))))
    assert np.array_equal(cs.read_table("x.csv"), x)


def test_where_memory_is_unknown_nothing_is_refused(monkeypatch, tmp_path):
    monkeypatch.delattr(os, "sysconf")
    assert memory.available_bytes(tmp_path) is None
    monkeypatch.setattr(memory, "available_bytes", lambda **_: None)
    memory.require_bytes(10**15, "this", "do less")
    needs = MemoryEstimate(1000, 4, 0, cs.ThreadPool(1))
    assert needs.fits() and 0 < needs.cache_bytes() < 10**10


def test_another_user_s_cache_is_not_trusted(monkeypatch, tmp_path):
    assert system.is_own(tmp_path)
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert not system.is_own(tmp_path)


EVERY_KERNEL = """
import importlib, pkgutil, sys
from cumulant_stream.cli.launch import main
from cumulant_workers import kernels
from cumulant_workers.jit.compiling import Kernel
sys.argv = ["cumulants", "compile"]
try:
    main()
except SystemExit as stop:
    assert not stop.code
for found in pkgutil.iter_modules(kernels.__path__):
    for name, value in vars(importlib.import_module(f"{kernels.__name__}.{found.name}")).items():
        if isinstance(value, Kernel):
            print("kernel", name, len(value.for_numba.signatures))
print("compiler started:", "numba.cpython.heapq" in sys.modules)
"""


def test_the_compile_command_leaves_no_kernel_out():
    invoke("compile")
    *said, last = launch("", python=("-c", EVERY_KERNEL)).splitlines()
    # So every kernel has run with only numba's runtime, wherever that is all that is started.
    assert last == f"compiler started: {numba.version_info.short > loading._NEWEST_TRIED}"
    signatures = {line.split()[1]: line.split()[2] for line in said if line.startswith("kernel ")}
    assert len(signatures) > 30
    # A kernel that is loaded from the cache has its callees within it.
    assert {name for name, count in signatures.items() if count == "0"} <= {"_magnitudes", "_products"}
    # A second type of argument, such as a writable array beside a read-only one, is easily missed.
    assert {name for name, count in signatures.items() if int(count) > 1} <= {"_add_sums", "rotate_pairs"}
    assert int(signatures["rotate_pairs"]) <= 2  # Real and complex.
