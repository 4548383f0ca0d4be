"""Timing on a noisy machine, and measurements in processes of their own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

_DGEMM_SIDE = 2400


def seconds(action: Callable[[], object]) -> float:
    """Time one call."""
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def paired(first: Callable[[], float], second: Callable[[], float], repeats: int) -> dict[str, float]:
    """Measure two things in turn, so that both meet the same noise; give medians, of their ratio too."""
    values = np.array([(first(), second()) for _ in range(repeats)])
    medians = np.median([*values.T, values[:, 0] / values[:, 1]], axis=1)
    return dict(zip(("first", "second", "ratio"), medians.tolist(), strict=True))


@cache
def _operands(_core: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(3, _DGEMM_SIDE, _DGEMM_SIDE))


def dgemm_rate(cores: int = 1) -> float:
    """Measure flops a second, with one single-threaded product on each core at once."""
    operands = [_operands(core) for core in range(cores)]
    with ThreadPoolExecutor(cores) as threads:
        taken = seconds(lambda: list(threads.map(lambda m: np.matmul(m[0], m[1], out=m[2]), operands)))
    return cores * 2 * _DGEMM_SIDE**3 / taken


def peak_megabytes() -> float:
    """Give this process's peak resident memory. Unlike `getrusage`, this is not inherited from a parent."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6


def clean_environment() -> dict[str, str]:
    """Give the variables for a timed process: one BLAS thread, and the BLAS kernel that the machine itself picks."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    return inherited | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def in_process(
    function: Callable[..., Any], *, ranks: int = 0, env: dict[str, str] | None = None, **arguments: Any
) -> Any:
    """Call a function in a new process, or on MPI ranks, with one BLAS thread; return rank 0's result."""
    program = (
        f"import json, sys; from {function.__module__} import {function.__name__} as f; "
        "result = f(**json.loads(sys.argv[1])); result is None or print(json.dumps(result))"
    )
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-c", program, json.dumps(arguments)]
    variables = clean_environment() | (env or {})
    return json.loads(subprocess.run(command, env=variables, check=True, stdout=subprocess.PIPE).stdout)


def report(case: str, found: float, target: float, detail: str = "", at_most: bool = False) -> None:
    """Print a figure beside its target."""
    verdict = "met" if (found <= target if at_most else found >= target) else "MISSED"
    print(f"{case:<58}{found:7.3f}  {'<=' if at_most else '>='} {target:<5g} {verdict:<7}{detail}", flush=True)
