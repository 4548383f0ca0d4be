import gc
import importlib
import os
import sys
from contextvars import ContextVar
from pathlib import Path

from cumulant_workers.blas import ONE_THREAD

# As in the command, before NumPy starts. Idle BLAS threads would spin beside the tests, and busy ones change last bits.
os.environ.update(ONE_THREAD)

import numpy as np
import pytest

from cumulant_workers.small import limits
from engines import force_method

# The fixtures that pick an engine themselves.
FORCING = {"always_sweeping", "always_stepping", "each_method"}


def pytest_collection_modifyitems(items):
    """Begin with the tests of the compiler's cache, which would otherwise keep one process busy alone at the end."""
    items.sort(key=lambda item: item.path.name != "test_system.py")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector the tests and all that they import, which last to the end."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_generate_tests(metafunc):
    marked = metafunc.definition.get_closest_marker
    if marked("each_size") and not marked("compiled") and not FORCING & set(metafunc.fixturenames):
        metafunc.parametrize("job_size", ["compiled", "small"], indirect=True)


@pytest.fixture(autouse=True)
def job_size(request, monkeypatch):
    """Have the kernels do even the tests' small jobs, here and in any subprocess, unless a test is marked otherwise."""
    size = getattr(request, "param", "small" if request.node.get_closest_marker("small") else "compiled")
    monkeypatch.setenv(limits.ALWAYS_COMPILE, "0" if size == "small" else "1")
    monkeypatch.setattr(limits, "_is_allowed", ContextVar("small work is done in NumPy", default=size == "small"))
    return size


@pytest.fixture
def rng():
    return np.random.default_rng(2019)


@pytest.fixture
def real_data():
    folder = os.environ.get("CUMULANTS_REAL_DATA")
    if not folder:
        pytest.skip("set CUMULANTS_REAL_DATA to the folder of real data files")
    return Path(folder).resolve()


@pytest.fixture
def study(monkeypatch):
    """Import a module of scripts/studies by its name, for this test alone."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    yield lambda name: importlib.import_module(f"studies.{name}")
    for name in [name for name in sys.modules if name.partition(".")[0] == "studies"]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def always_sweeping(monkeypatch):
    force_method(monkeypatch, "sweep")


@pytest.fixture(params=["packed", "sweep", "rows"])
def each_method(request, monkeypatch):
    """Have tables made by each method in turn, whatever the cost model would pick."""
    force_method(monkeypatch, request.param)
    return request.param


@pytest.fixture
def always_stepping(monkeypatch):
    force_method(monkeypatch, "packed")
