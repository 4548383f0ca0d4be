"""Seeded random jobs, from a file's format to the table's columns, against the definitions. Each is stopped once."""

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from driving import invoke

ROWS = 160


def drawn_index(rng):
    """Give irregular times, and the same as the oracle counts them."""
    elapsed = pd.to_timedelta(rng.integers(20, 200, ROWS).cumsum(), "min")
    kind = str(rng.choice(["local", "Australia/Sydney", "Asia/Kolkata", "timedeltas", "periods"]))
    if kind == "timedeltas":
        return elapsed, pd.Timestamp("2000-01-01") + elapsed
    times = pd.Timestamp("2021-03-29 07:00", tz=kind if "/" in kind else None) + elapsed
    return times.to_period("min") if kind == "periods" else times, times


def write_input(x, rng):
    """Store a frame in some format and arrangement, and give the file's name."""
    path = str(rng.choice(["x.csv", "x.csv.gz", "x.parquet", "x.feather", "x.h5", "x.jsonl"]))
    arrangement = rng.choice(["plain", "with a counter", "newest first", "long"])
    table = x.reset_index()
    if arrangement == "with a counter":
        table["record"] = np.arange(len(x))
    elif arrangement == "newest first" and x.index.dtype.kind != "m":
        table = table[::-1].reset_index(drop=True)
    elif arrangement == "long":
        table = table.melt("time", var_name="ticker")
    if path == "x.jsonl":
        table.astype({"time": str}).to_json(path, orient="records", lines=True, double_precision=15)
    elif path == "x.h5":
        table.set_index("time").to_hdf(path, key="x", format=str(rng.choice(["fixed", "table"])))
    else:
        getattr(table.set_index("time") if "csv" in path else table, f"to_{path.split('.')[1]}")(path)
    return path


def drawn_windows(rng):
    kinds = [{"size": 30}, {"size": "2D"}, {"size": None}, {"halflife": 12.5}, {"halflife": "20h"}]
    return kinds[rng.integers(len(kinds))] | {"step": [1, 7, "1D", "5h"][rng.integers(4)], "min_rows": 12}


def expected_windows(times, step, min_rows, size=None, halflife=None):
    """Yield each window's start, stop and weights."""
    if isinstance(step, str):
        stops = pd.Series(np.arange(1, len(times) + 1), times).resample(step).last().dropna().astype(int)
    else:
        stops = [stop for stop in range(1, len(times) + 1) if (stop - (30 if size == 30 else 0)) % step == 0]
    for stop in stops:
        now = times[stop - 1]
        start = (times <= now - pd.Timedelta(size)).sum() if isinstance(size, str) else max(0, stop - (size or stop))
        if isinstance(halflife, str):
            ages = np.array((now - times[start:stop]) / pd.Timedelta(halflife))
        else:
            ages = np.arange(stop - start)[::-1] / (halflife or np.inf)
        if stop - start >= min_rows:
            yield start, stop, 0.5**ages


def kurtosis(values, weights):
    deviations = values - np.average(values, weights=weights)
    return np.average(deviations**4, weights=weights) / np.average(deviations**2, weights=weights) ** 2 - 3


@pytest.mark.parametrize("seed", range(60))
def test_a_random_job(seed):
    rng = np.random.default_rng(seed)
    index, times = drawn_index(rng)
    x = pd.DataFrame(50 + rng.exponential(size=(ROWS, 3)).round(6), index.rename("time"), list("abc"))
    path, windows = write_input(x, rng), drawn_windows(rng)
    transform, standardise = str(rng.choice(["none", "diff"])), bool(rng.integers(2))
    if transform == "diff":
        x, times = x.diff()[1:], times[1:]
    flags = [f"--{key.replace('size', 'window').replace('_', '-')} {value or 'all'}" for key, value in windows.items()]
    line = f"run {path} {' '.join(flags)} --transform {transform} {'--standardise' * standardise}"
    line += " --statistics columns --portfolio equal --resume --out out"
    invoke(f"{line} --max-windows {rng.integers(1, 4)}", 75)
    invoke(line)
    read = cs.read_table(path, transform=transform)
    in_library = cs.rolling_statistics(
        read, **windows, statistics="columns", portfolio="equal", standardise=standardise
    )
    expected = [
        [start, stop, kurtosis(x["b"][start:stop], weights), kurtosis(x[start:stop].mean(axis=1), weights)]
        for start, stop, weights in expected_windows(times, **windows)
    ]
    for found in (cs.load_run("out").table, in_library):
        np.testing.assert_allclose(found[["start", "stop", "kurtosis_b", "portfolio_kurtosis"]], expected, atol=1e-8)
