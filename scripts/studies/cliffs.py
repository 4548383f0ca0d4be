"""Jobs that a careless plan would make a hundred times slower than their neighbours."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import cumulant_stream as cs
from cumulant_workers.small.limits import as_if_large

from .checking import check, require_close, skewed_rows
from .timing import clean_environment, paired, seconds

# The command's options for each kind of window, and the halflife in rows.
ACCUMULATING = {
    "exponential": (["--halflife", "60"], 60),
    "halflife by time": (["--halflife", "60s"], 60),
    "expanding": (["--window", "all"], np.inf),
}
_FIRST_TABLE = "import numpy as np, cumulant_stream as cs; cs.rolling_statistics(np.eye(90, 3), 60)"


def _python(*arguments: object, **variables: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    environment = clean_environment() | variables
    return seconds(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))


def command_without_joint_figures(folder: str, kind: str) -> dict[str, float]:
    """Measure the command's seconds for the columns of 2,000 rows by 100 at every row, and in fixed windows."""
    path = Path(folder, "wide.parquet")
    out = Path(folder, "wide")
    x = skewed_rows(2000, 100)
    pd.DataFrame(x, pd.date_range("2024", periods=len(x), freq="s", name="time")).add_prefix("x").to_parquet(path)
    window, halflife = ACCUMULATING[kind]
    line = ["-m", "cumulant_stream", "run", path, "--step", 1, "--statistics", "columns", "--out", out, "--overwrite"]
    _python(*line, *window)
    expected = cs.cumulants(x, weights=0.5 ** (np.arange(len(x))[::-1] / halflife))
    run = cs.load_run(out)
    require_close(run.cumulants[4].packed, expected[4].packed, 1e-9)
    require_close(run.table.filter(like="kurtosis").iloc[-1].to_numpy(), np.asarray(cs.kurtosis(expected)), 1e-9)
    return paired(lambda: _python(*line, *window), lambda: _python(*line, "--window", 60), 3)


def counts() -> dict[str, float]:
    """Measure the seconds of the counts of 4,000 variables, and of 1,000."""
    x = skewed_rows(300, 4000)

    def table(dim: int) -> pd.DataFrame:
        return cs.rolling_statistics(x[:, :dim], 50, statistics="counts", variables=dim)

    require_close(table(4000).filter(like="rows").to_numpy(), 50, 0)
    return paired(lambda: seconds(lambda: table(4000)), lambda: seconds(lambda: table(1000)), 5)


def distinct_element(order: int) -> float:
    """Measure the seconds of one element, with its plan. Its variables are copies, so it is one's own cumulant."""
    column = skewed_rows(300, 1)
    x = column.repeat(order, axis=1)
    tables = []
    with as_if_large():  # Loads the kernels.
        cs.rolling_statistics(x, 100, statistics=[], elements=[(0, 1)], missing="skip")
    options = {"order": order, "statistics": [], "elements": [tuple(range(order))]}
    taken = seconds(lambda: tables.append(cs.rolling_statistics(x, 100, **options)))
    require_close(tables[0].iloc[-1, -1] / cs.cumulants(column[-100:], order)[order].packed[0], 1, 1e-8)
    return taken


def whole_tensor(order: int) -> float:
    """Measure the seconds of all cumulants of as many variables as the order."""
    x = skewed_rows(300, order)
    found = [cs.cumulants(x)]
    taken = seconds(lambda: found.append(cs.cumulants(x, order)))
    check(found[-1], x)
    return taken


def shared_kernels(folder: Path) -> dict[str, float]:
    """Measure the seconds of a process that makes one table: with only the copy for other users, and as usual."""
    place = folder.resolve() / "kernels"
    place.mkdir(mode=0o755)
    _python("-m", "cumulant_stream", "compile", NUMBA_CACHE_DIR=str(place))
    private = place / f"cumulant-stream-{os.getuid()}"
    shutil.rmtree(private)
    result = paired(
        lambda: _python("-c", _FIRST_TABLE, NUMBA_CACHE_DIR=str(place)), lambda: _python("-c", _FIRST_TABLE), 5
    )
    require_close(len(list(private.rglob("*.nbc"))), 0, 0)
    return result
