"""Jobs that lie one keyword from a fast one, each beside that job."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import cumulant_stream as cs

from .checking import require_close, skewed_rows
from .timing import clean_environment, paired, seconds

_PLAIN = {"statistics": ["nu", "marginals"]}
_NU = {"statistics": "nu"}
_COLUMNS = {"statistics": "columns"}
_EQUAL = {"portfolio": "equal"}


class Corner(NamedTuple):
    """A job and its fast neighbour, on rows that are `spacing` apart. Both give about as many windows."""

    target: float
    dim: int
    rows: int
    job: dict[str, object]
    neighbour: dict[str, object]
    spacing: str = "s"


CORNERS = {
    "Default columns over nu and marginals, n=1": Corner(6, 1, 500_000, {"size": 1000}, {"size": 1000} | _PLAIN),
    "  n=3": Corner(5, 3, 300_000, {"size": 1000}, {"size": 1000} | _PLAIN),
    "  n=10": Corner(3, 10, 50_000, {"size": 1000}, {"size": 1000} | _PLAIN),
    "mardia over the default columns, n=3": Corner(
        2, 3, 300_000, {"size": 1000, "statistics": "mardia"}, {"size": 1000}
    ),
    "columns, n=500, expanding over fixed": Corner(
        1.5, 500, 10_000, {"size": None, "min_rows": 1000} | _COLUMNS, {"size": 1000} | _COLUMNS
    ),
    "  with a halflife": Corner(
        1.5, 500, 10_000, {"halflife": 300, "min_rows": 1000} | _COLUMNS, {"size": 1000} | _COLUMNS
    ),
    "portfolio with nu over nu, n=3, with a halflife": Corner(
        4, 3, 300_000, {"halflife": 300} | _NU | _EQUAL, {"halflife": 300} | _NU
    ),
    "  at t=100,000": Corner(4, 3, 600_000, {"size": 100_000} | _NU | _EQUAL, {"size": 100_000} | _NU),
    "350D over 250 rows, n=150, step 21": Corner(
        1.5, 150, 5000, {"size": "350D", "step": 21}, {"size": 250, "step": 21}, "B"
    ),
    "90D at step 1D over step 1, n=10": Corner(1.5, 10, 20_000, {"size": "90D", "step": "1D"}, {"size": "90D"}, "D"),
    "400,000 rows by time over 4,000, n=12, step 10": Corner(
        3, 12, 800_000, {"size": "400000s", "step": 10}, {"size": "4000s", "step": 10}
    ),
    "t=500,000 over t=200,000, n=10": Corner(1.5, 10, 800_000, {"size": 500_000}, {"size": 200_000}),
}


def _frame(dim: int, rows: int, spacing: str) -> pd.DataFrame:
    return pd.DataFrame(skewed_rows(rows, dim), pd.date_range("1990-01-01", periods=rows, freq=spacing))


def _check_last_window(x: pd.DataFrame, table: pd.DataFrame, halflife: float | None) -> None:
    last = table.iloc[-1]
    held = x[int(last["start"]) : int(last["stop"])]
    weights = 0.5 ** (np.arange(len(held))[::-1] / halflife) if halflife else None
    figures: dict[str, Callable[[], float]] = {
        "nu4": lambda: cs.non_gaussianity(cs.cumulants(held, weights=weights)),
        "mardia_kurtosis": lambda: cs.mardia(cs.cumulants(held)).kurtosis,
        "kurtosis_0": lambda: cs.kurtosis(cs.cumulants(held[0], weights=weights))[0],
        "portfolio_kurtosis": lambda: cs.kurtosis(cs.cumulants(held.mean(axis=1), weights=weights))[0],
    }
    for name in figures.keys() & set(table):
        require_close(last[name], figures[name](), 1e-7)


def corner(case: str) -> dict[str, float]:
    """Measure seconds a window for a job and for its neighbour."""
    _, dim, rows, job, neighbour, spacing = CORNERS[case]
    x = _frame(dim, rows, spacing)

    def a_window(options: dict[str, object]) -> Callable[[], float]:
        table = cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1))
        _check_last_window(x, table, options.get("halflife"))
        return lambda: seconds(lambda: cs.rolling_statistics(x, **options, pool=cs.ThreadPool(1))) / len(table)

    return paired(a_window(job), a_window(neighbour), 3 if rows > 600_000 else 7)


def contraction(modes: int) -> dict[str, float]:
    """Measure seconds for a packed tensor's contraction at n=80, and for the sum of its elements."""
    x = skewed_rows(200, 80)
    tensor = cs.cumulants(x, form="packed")[4]
    weights = np.random.default_rng(3).random(80)
    found = np.dot(tensor.contract(weights, modes), weights if modes == 3 else 1)
    require_close(found / cs.cumulants(x @ weights)[4].packed[0], 1, 1e-9)
    return paired(lambda: seconds(lambda: tensor.contract(weights, modes)), lambda: seconds(tensor.packed.sum), 51)


def directions() -> dict[str, float]:
    """Measure seconds for the covariance's principal directions on 400 rows of 2,000 variables, and for an SVD."""
    x = skewed_rows(400, 2000)
    covariance = cs.cumulants(x)[2]

    def svd() -> tuple[np.ndarray, ...]:
        return np.linalg.svd(x - x.mean(axis=0), full_matrices=False)

    require_close(cs.principal_directions(covariance)[0], svd()[1][:2] ** 2 / 400, 1e-9)
    return paired(lambda: seconds(lambda: cs.principal_directions(covariance)), lambda: seconds(svd), 7)


def two_workers(case: str) -> dict[str, float]:
    """Measure seconds on one thread and on two."""
    from .panels import comoments_table, panel

    if case == "comoments on the panel":
        x = panel()
        job = lambda pool: comoments_table(x, pool)  # noqa: E731
    else:
        dim, rows, size, step = (10, 60_000, "1000s", 1) if "time" in case else (500, 2500, 1250, 21)
        x = _frame(dim, rows, "s")
        job = lambda pool: cs.rolling_statistics(x, size, step, pool=pool)  # noqa: E731
    with cs.ThreadPool(1) as one, cs.ThreadPool(2) as two:
        require_close(*(job(pool).select_dtypes(float).fillna(0).to_numpy() for pool in (one, two)), 1e-9)
        return paired(
            lambda: seconds(lambda: job(one)), lambda: seconds(lambda: job(two)), 21 if "panel" in case else 5
        )


def messages_of_an_update() -> int | None:
    """On MPI ranks, count the messages that rank 0 sends and receives for one window of a split tensor."""
    x = skewed_rows(1300, 30)
    counts = []
    with cs.MPIPool(split="tensor") as pool:
        for rows in (1200, 1300) if pool else ():
            before = pool.traffic["messages"]
            cs.rolling_statistics(x[:rows], 1000, 100, pool=pool)
            counts.append(pool.traffic["messages"] - before)
    return counts[1] - counts[0] if counts else None


_TOUR = """
import resource, sys, warnings
import numpy as np, pandas as pd, cumulant_stream as cs
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
x, wide = pd.DataFrame(rng.normal(size=(4000, 3)), pd.bdate_range("2010", periods=4000)), rng.normal(size=(3000, 30))
table = cs.rolling_statistics
calls = [
    lambda: table(x, 1000, 1000),
    lambda: cs.cumulants(x),
    lambda: table(x, 100),
    lambda: table(x, "90D"),
    lambda: table(x, halflife=50),
    lambda: table(x, 100, statistics="columns"),
    lambda: table(wide, 1000, 500),
    lambda: list(cs.rolling(x[:120], 100)),
    lambda: table(wide[:200], 100, 5, form="rows"),
    lambda: cs.portfolio_risk(cs.cumulants(x), "equal"),
    lambda: table(x, 100, 50, portfolio="equal", statistics="mardia"),
    lambda: cs.cumulants(x, weights=np.ones(4000)),
    lambda: cs.independent_components(cs.cumulants(x)),
    lambda: table(x, 500, 100, baseline=2000),
]
for call in calls:
    call()
    print(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
"""


def first_calls(env: dict[str, str]) -> tuple[float, float]:
    """Measure the CPU seconds, with an empty cache, of the README's first table, and of a tour of 14 calls."""
    with tempfile.TemporaryDirectory() as cache:
        variables = clean_environment() | env | {"NUMBA_CACHE_DIR": os.fspath(cache)}
        said = subprocess.run([sys.executable, "-c", _TOUR], env=variables, check=True, capture_output=True).stdout
    first, *_, last = map(float, said.split())
    return first, last
