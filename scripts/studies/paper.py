"""Run the paper's application through `cumulants generate`, `run` under MPI, and `plot`."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import cumulant_stream as cs
from cumulant_workers.system import usable_cores

# The paper's year, chosen before any result was seen.
SEED = 2019
_ALPHA, _WINDOWS, _STEPS_IN_WINDOW = 0.001, 61, 40


def _first(flags: np.ndarray) -> str:
    return (
        f"windows {', '.join(map(str, np.flatnonzero(flags)[:3] + 1))}, ... ({flags.sum()} in all)"
        if flags.any()
        else "none"
    )


def _summarise(folder: Path, dim: int, size: int) -> None:
    table = {name: column.to_numpy() for name, column in cs.load_run(folder).table.items()}
    nu4, level = table["nu4"], table["nu4"][_STEPS_IN_WINDOW:]
    print(f"nu4 at window 1: {nu4[0]:.4f} (published for n=100, t=1e6: 0.004 / 0.006 / 0.011 as 5% / median / 95%)")
    print(f"nu4 at window 41: {level[0]:.4f}")
    print(f"nu4 in windows 41 to 61: {level.min():.4f} to {level.max():.4f}, mean {level.mean():.4f}")
    print("  (published: 0.199 / 0.209 / 0.220)")
    print(f"nu4 rises in {(np.diff(nu4[: _STEPS_IN_WINDOW + 1]) > 0).sum()} of the 40 steps to window 41")
    for name in ("nu3", "norm_c2", "max_skewness", "max_kurtosis"):
        print(f"{name}: {table[name].min():.4f} to {table[name].max():.4f}")
    # The naive test shares the same alpha among every variable's skewness and kurtosis, on both sides.
    limit = stats.norm.isf(_ALPHA / (4 * dim)) / np.sqrt(size)
    naive = (table["max_skewness"] > limit * np.sqrt(6)) | (table["max_kurtosis"] > limit * np.sqrt(24))
    print(f"Window 2 is the first with copula rows. Alarms: {_first(table['alarm'] == 1)}; naive test: {_first(naive)}")


def main() -> None:
    """Generate, run, plot and summarise."""
    parser = argparse.ArgumentParser("scripts/reproduce-paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="n=30 and t=200,000, in place of n=100 and t=1,000,000")
    parser.add_argument("--ranks", type=int, default=usable_cores())
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=Path("paper-run"), help="the run folder, which is replaced")
    options = parser.parse_args()
    dim, size = (30, 200_000) if options.quick else (100, 1_000_000)
    step = size // _STEPS_IN_WINDOW
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.out) as scratch:  # The stream takes 2 GB.
        stream = Path(scratch, "stream.npy")
        rows = ["--gaussian-rows", size, "--copula-rows", (_WINDOWS - 1) * step]
        run = ["--window", size, "--step", step, "--alpha", _ALPHA, "--out", options.out, "--overwrite"]
        for command in (
            ["cumulants", "generate", stream, "--variables", dim, *rows, "--seed", options.seed],
            ["mpirun", "-n", options.ranks, "cumulants", "run", stream, *run],
            ["cumulants", "plot", options.out],
        ):
            if status := subprocess.run(list(map(str, command)), check=False).returncode:
                raise SystemExit(status)
    _summarise(options.out, dim, size)


if __name__ == "__main__":
    main()
