"""Everyday jobs beside pandas and polars, on one thread: small, long, wide, and by groups."""

import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .checking import require_close
from .timing import clean_environment, paired, seconds

_ONE_THREAD = cs.ThreadPool(1)
_DATA = """
import numpy as np
import pandas as pd
x = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, {dim})), pd.bdate_range("2020", periods=1000))
x = x.add_prefix("s")
"""
_GAPS = "x = x.mask(np.random.default_rng(1).random(x.shape) < 0.02)\n"
_OURS = "import cumulant_stream as cs\n"
_NOTHING_HEAVY = "\nimport sys\nassert not {'numba', 'h5py'} & set(sys.modules)"


def _readme_programs() -> tuple[str, str]:
    """Give the README's example, and the same with pandas' rolling figures, drawn by pandas' own ``plot``."""
    ours = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "README.md").read_text(), re.DOTALL)[0]
    data = ours[: ours.index("table = ")].replace(_OURS, "")
    rolling = "table = pd.concat([x.rolling(1000).skew(), x.rolling(1000).kurt()], axis=1)[999::1000]\nprint(table)\n"
    return ours, data + rolling + "table.plot().figure.savefig('report.png')"


def _programs(case: str) -> tuple[str, str]:
    if case == "cumulants":
        data = _DATA.format(dim=5)
        return data + _OURS + "print(cs.kurtosis(cs.cumulants(x)))", data + "print(x.skew(), x.kurt())"
    if case == "panel":
        data = _DATA.format(dim=50) + _GAPS
        ours = "print(cs.rolling_statistics(x, 250, min_rows=200, missing='skip', statistics='columns').shape)"
        return data + _OURS + ours, data + "w = x.rolling(250, min_periods=200)\nprint(w.skew().shape, w.kurt().shape)"
    ours, theirs = _readme_programs()
    if case == "README":
        return ours, theirs
    return ours[: ours.index("cs.plot")], theirs[: theirs.index("table.plot")]


def whole_process(case: str) -> dict[str, float]:
    """Measure the seconds of a process with an empty cache of kernels, and of the same one with pandas alone."""
    ours, theirs = _programs(case)

    def run(program: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            variables = clean_environment() | {"NUMBA_CACHE_DIR": folder}
            variables.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode, as pandas does.
            options = {"cwd": folder, "env": variables, "check": True, "stdout": subprocess.DEVNULL}
            return seconds(lambda: subprocess.run([sys.executable, "-c", program], **options))

    run(ours + _NOTHING_HEAVY)
    return paired(lambda: run(ours), lambda: run(theirs), 9)


def _in_turns(ours: Callable[[], object], theirs: Callable[[], object], calls: int, turns: int) -> dict[str, float]:
    def turn(job: Callable[[], object]) -> float:
        return seconds(lambda: [job() is None for _ in range(calls)]) / calls

    turn(ours), turn(theirs)
    return paired(lambda: turn(ours), lambda: turn(theirs), turns)


def _returns(rows: int, dim: int) -> pd.DataFrame:
    values = np.random.default_rng(3).standard_t(5, (rows, dim)) / 100
    return pd.DataFrame(values, pd.date_range("2000", periods=rows, freq="min"), [f"s{j}" for j in range(dim)])


def rolling(rows: int, dim: int, size: int) -> dict[str, float]:
    """Measure the seconds of each variable's rolling skewness and kurtosis, ours and pandas'."""
    x = _returns(rows, dim) if dim > 1 else _returns(rows, dim)["s0"]

    def ours(bias: bool = True) -> pd.DataFrame:
        return cs.rolling_statistics(x, size, statistics="columns", bias=bias, pool=_ONE_THREAD)

    def theirs() -> tuple[pd.DataFrame, pd.DataFrame]:
        windows = x.rolling(size)
        return windows.skew(), windows.kurt()

    found = cs.by_variable(ours(bias=False), "kurtosis").to_numpy()
    require_close(found, theirs()[1].to_numpy()[size - 1 :].reshape(found.shape), 1e-5)
    return _in_turns(ours, theirs, 50 if rows < 1000 else 1, 31)


def cumulants(rows: int, dim: int) -> dict[str, float]:
    """Measure the seconds of all four tensors, and of pandas' skewness and kurtosis."""
    x = _returns(rows, dim)
    require_close(cs.kurtosis(cs.cumulants(x), bias=False), x.kurt().to_numpy(), 1e-9)
    return _in_turns(lambda: cs.cumulants(x, pool=_ONE_THREAD), lambda: (x.skew(), x.kurt()), 200, 31)


def long_table(tickers: int, days: int, life: int) -> pd.DataFrame:
    """Draw returns by date and ticker. Each ticker has so many days in a row, from a random one on."""
    rng = np.random.default_rng(4)
    own_days = (rng.integers(days - life + 1, size=(tickers, 1)) + np.arange(life)).ravel()
    order = np.argsort(own_days, kind="stable")
    names = np.repeat([f"T{number:04d}" for number in range(tickers)], life)
    columns = {"date": pd.bdate_range("2000", periods=days)[own_days[order]], "ticker": names[order]}
    return pd.DataFrame(columns | {"r": rng.standard_t(5, len(order)) / 100})


def by_ticker(tickers: int, days: int, life: int) -> dict[str, float]:
    """Measure the seconds of figures that line up with a long table's rows, ours and polars'. Add our peak memory."""
    os.environ["POLARS_MAX_THREADS"] = "1"
    import polars as pl

    long = long_table(tickers, days, life)
    same = pl.from_pandas(long)
    figures = {"skewness": pl.col("r").rolling_skew(250), "kurtosis": pl.col("r").rolling_kurtosis(250)}

    def ours() -> pd.DataFrame:
        return cs.rolling_statistics(long, 250, by="ticker", statistics="columns", align=True, pool=_ONE_THREAD)

    def theirs() -> pl.DataFrame:
        return same.select(**{name: figure.over("ticker") for name, figure in figures.items()})

    require_close(ours()["kurtosis_r"].fillna(9).to_numpy(), theirs()["kurtosis"].fill_null(9).to_numpy(), 1e-6)
    result = _in_turns(ours, theirs, 1, 21)
    tracemalloc.start()
    ours()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return result | {"bytes_a_row": peak / len(long)}
