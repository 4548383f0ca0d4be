"""The modules that earlier versions' pickles name, and where their classes and functions are now."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "cumulant_stream"
# Any public name is found through these folders, and through any module in them.
_OLD_FOLDERS = ("analysis", "inputs", "runs", "samples", "streaming", "sums", "tables")
# Modules and folders that have moved whole.
_RENAMED = {
    "change.episodes": "windows.episodes",
    "change.monitor": "windows.monitor",
    "io.times": "rows.times",
    "io.variables": "rows.variables",
}
# Other classes whose module or name has changed, as "module:name".
_MOVED = {
    "cumulant_stream.sums.row_chunks:RowChunks": "cumulant_stream.tensors.sums.backend:RowChunks",
    "cumulant_stream.tensors.gram:Which": "cumulant_workers.kernels.gram:Which",
    "cumulant_stream.change.summaries:Summary": "cumulant_stream.change.block_tensors:Summary",
    "cumulant_stream.change.watch:Progress": "cumulant_stream.change.progress:Progress",
    "cumulant_stream.change.watch:Remark": "cumulant_stream.messages:Remark",
    "cumulant_stream.change.wander:Wander": "cumulant_stream.change.evidence:Wander",
    "cumulant_workers.kernels.staircase:Staircase": "cumulant_stream.old_pickles:Discarded",
    "cumulant_stream.tables.variables:Variables": "cumulant_stream.rows.variables:Variables",
    "cumulant_workers.kernels.shares:Share": "cumulant_stream.old_pickles:Discarded",
    "cumulant_workers.mpi_pool:MPIPool": "cumulant_stream:MPIPool",
    "cumulant_workers.pool:WorkerError": "cumulant_stream:WorkerError",
    "cumulant_workers.thread_pool:ThreadPool": "cumulant_stream:ThreadPool",
}


class Discarded:
    """Stands for a table that its owner builds again."""

    def __new__(cls, *_fields: Any) -> "Discarded":
        """Take whatever the pickle holds."""
        return super().__new__(cls)


def renamed(state: dict[str, Any], **new_names: str) -> dict[str, Any]:
    """Give a pickled object's attributes the names that they have now."""
    return {new_names.get(name, name): value for name, value in state.items()}


def _new_home(module: str) -> str | None:
    """Give the present path of a module that has moved whole, or with its folder."""
    for old, new in _RENAMED.items():
        if f"{module}.".startswith(f"{_PACKAGE}.{old}."):
            return module.replace(old, new, 1)
    return None


def _found(module: str, name: str) -> Any:
    home, _, new_name = _MOVED.get(f"{module}:{name}", f"{_new_home(module) or _PACKAGE}:{name}").partition(":")
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(home), new_name)


def moved_from(module: str) -> Callable[[str], Any]:
    """Give the ``__getattr__`` of a module that public names, or classes in `_MOVED`, have left."""

    def find(name: str) -> Any:
        if f"{module}:{name}" not in _MOVED and name not in importlib.import_module(_PACKAGE).__all__:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return _found(module, name)

    return find


class _OldPaths:
    """An importer of last resort, which makes up a module for each old path."""

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        is_in_old_folder = any(f"{name}.".startswith(f"{_PACKAGE}.{folder}.") for folder in _OLD_FOLDERS)
        if is_in_old_folder or _new_home(name) or any(old.startswith(f"{name}:") for old in _MOVED):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: _found(module.__name__, name)


def allow_old_paths() -> None:
    """Let pickle import the old paths. Nothing is loaded until it does."""
    sys.meta_path.append(_OldPaths())
