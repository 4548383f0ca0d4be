"""Kernel caches that cannot be written, that another user made, or that are for another processor."""

import os
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

from cumulant_workers import system
from cumulant_workers.jit import dispatchers, sharing
from cumulant_workers.jit.watch import CompileWatch
from driving import launch, snapshot
from sample_kernel import largest_magnitude


def has_to_compile():
    """Tell whether a kernel that has only the files to go by, as in a new process, is compiled."""
    kernel = dispatchers.dispatcher(largest_magnitude.source, {})
    with CompileWatch(lambda: None):
        assert kernel(np.array([1.0, -3.0])) == 3
    return bool(kernel.stats.cache_misses)


@pytest.fixture
def start_with(monkeypatch):
    """Look for folders to load from, as a process does that has this one to write to."""

    def start(writable):
        monkeypatch.setattr(dispatchers, "_FOLDER", writable)
        monkeypatch.setattr(dispatchers, "_READ_ONLY", dispatchers._read_only_folders(writable))

    return start


@pytest.fixture
def image(monkeypatch, tmp_path, start_with):
    """A place whose private cache has one kernel."""
    place = tmp_path / "image"
    place.mkdir(mode=0o755)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(place))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(place))
    start_with(dispatchers.find_folder())
    assert has_to_compile()
    return place


def test_a_cache_that_cannot_be_written_is_loaded_unless_it_is_damaged(image, start_with, monkeypatch, tmp_path):
    before = snapshot(image)
    with monkeypatch.context() as in_an_image:  # Older versions of numba go by the sources' times, which may be cut.
        locator = getattr(caching, "UserProvidedCacheLocator", None) or caching._UserProvidedCacheLocator
        in_an_image.setattr(locator, "get_source_stamp", lambda _: (1.0, 1))
        in_an_image.setattr(locator, "ensure_cache_path", pytest.fail)
        start_with(None)
        assert not has_to_compile()
    assert snapshot(image) == before
    (file,) = image.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-1])
    start_with(tmp_path / "elsewhere")
    assert has_to_compile() and not has_to_compile()


def test_another_user_loads_a_shared_copy_that_only_its_installer_can_change(image, start_with, monkeypatch, caplog):
    installer = os.getuid()
    monkeypatch.setattr(sharing, "_installers", lambda: {installer})
    (file,) = image.rglob("*.nbc")
    file.chmod(0o666)  # As a careless umask leaves it.
    shared = dispatchers.share_kernels()
    assert {path.stat().st_mode & 0o777 for path in [shared.parent, shared, *shared.rglob("*")]} == {0o755, 0o644}
    monkeypatch.setattr(os, "getuid", lambda: installer + 1)
    assert dispatchers.share_kernels() is None
    start_with(None)
    assert not has_to_compile()

    (file,) = shared.rglob("*.nbc")
    for path in (file, file.parent, shared, shared.parent, image):
        mode = path.stat().st_mode
        for writers in (0o020, 0o002):
            path.chmod(mode | writers)
            assert dispatchers._read_only_folders(None) == []
            assert caplog.messages[-1].endswith(f"could change {path}.")
        path.chmod(mode)
    image.chmod(0o1777)
    assert dispatchers._read_only_folders(None) == [shared]
    with monkeypatch.context() as by_a_stranger:
        by_a_stranger.setattr(sharing, "_installers", set)
        assert dispatchers._read_only_folders(None) == []
    file.with_name("link").symlink_to(file)
    assert dispatchers._read_only_folders(None) == []


def test_kernels_are_not_shared_through_another_user_s_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "is_own", lambda _: False)
    with pytest.raises(ValueError, match="belongs to another user"):
        sharing.copy_kernels(tmp_path, tmp_path / "shared/name")


def test_processors_with_the_same_features_have_folders_of_their_own():
    program = "from cumulant_workers.jit.dispatchers import find_folder; print(find_folder())"
    alike = {"NUMBA_CACHE_DIR": "cache", "NUMBA_CPU_FEATURES": ""}
    folders = [launch("", python=("-c", program), env=alike | {"NUMBA_CPU_NAME": name}) for name in ("one", "other")]
    assert len(set(folders)) == 2 and all(Path(folder.strip()).is_dir() for folder in folders)
