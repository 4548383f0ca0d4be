"""Seeded random jobs, from a file's format to the table's columns, against the definitions. Each is stopped once.

A new option or statistic is added to `drawn_options` and `expected_columns`.
"""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.options import TableSpec
from cumulant_stream.run.flags import flag, flag_value
from cumulant_stream.stats.catalogue import named_statistics
from driving import eager_threads, invoke

ROWS = 160
SEEDS = range(48)


def drawn_index(rng):
    """Give irregular times, and the same as the oracle counts them."""
    elapsed = pd.to_timedelta(rng.integers(20, 200, ROWS).cumsum(), "min")
    kind = str(rng.choice(["local", "Australia/Sydney", "Asia/Kolkata", "timedeltas", "periods"]))
    if kind == "timedeltas":
        return elapsed, pd.Timestamp("2000-01-01") + elapsed
    times = pd.Timestamp("2021-03-29 07:00", tz=kind if "/" in kind else None) + elapsed
    return times.to_period("min") if kind == "periods" else times, times


def write_text(table, path, rng):
    """Write a text table in some layout, and give the options that say what it is."""
    layout = {"separator": str(rng.choice([",", ";", "|"])), "encoding": str(rng.choice(["utf-8", "utf-16"]))}
    layout["decimal"] = "," if layout["separator"] == ";" else "."
    text = table.set_index("time").to_csv(sep=layout["separator"], decimal=layout["decimal"])
    data = ("A title\n" + text).encode(layout["encoding"])
    Path(path).write_bytes(gzip.compress(data) if path.endswith(".gz") else data)
    return layout | {"skip_lines": 1, "header": True, "suffix": "scale"}


def write_input(x, rng):
    """Store a frame in some format and arrangement. Give the file's name, and some options that confirm what it is."""
    path = str(rng.choice(["x.csv", "x.csv.gz", "x.parquet", "x.feather", "x.h5", "x.jsonl"]))
    arrangement = rng.choice(["plain", "with a counter", "newest first", "long"])
    table = x.reset_index()
    true = {"columns": list("abc"), "time_column": "time", "row_order": "time", "missing_values": ["-999"]}
    true |= {"gaps": "break", "date_order": "ymd"}
    if arrangement == "with a counter":
        table["record"] = np.arange(len(x))
        true["exclude"] = "record"
    elif arrangement == "newest first" and x.index.dtype.kind != "m":
        table = table[::-1].reset_index(drop=True)
    elif arrangement == "long":
        table = table.melt("time", var_name="ticker")
        true["wide_by"] = "ticker"
    if path == "x.jsonl":
        table.astype({"time": str}).to_json(path, orient="records", lines=True, double_precision=15)
    elif path == "x.h5":
        table.set_index("time").to_hdf(path, key="x", format=str(rng.choice(["fixed", "table"])))
    elif "csv" in path:
        true |= write_text(table, path, rng)
    else:
        getattr(table, f"to_{path.split('.')[1]}")(path)
    return path, {name: value for name, value in true.items() if rng.random() < 0.3}


def drawn_windows(rng):
    kinds = [{"size": 30}, {"size": "2D"}, {"size": None}, {"halflife": 12.5}, {"halflife": "20h"}]
    if rng.random() < 0.2:
        return {"size": 30, "step": int(rng.choice([1, 5, 20]))}
    return kinds[rng.integers(len(kinds))] | {"step": [1, 7, "1D", "5h"][rng.integers(4)], "min_rows": 12}


def expected_windows(times, step, min_rows=30, size=None, halflife=None):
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


def drawn_options(rng, windows):
    """Draw the options of a table, and of the command alone, that go with these windows."""
    order = int(rng.choice([4, 4, 5, 6]))
    chosen = [name for name in named_statistics() if rng.random() < 0.4]
    options = {"order": order, "statistics": [*chosen, "columns"], "alpha": 0.2, "standardise": bool(rng.integers(2))}
    forms = ["auto", "packed", *["rows"] * (order == 4 and bool(windows.get("size")))]
    options |= {"form": str(rng.choice(forms)), "precision": str(rng.choice(["double"] * 3 + ["single"]))}
    if rng.integers(2):
        options["elements"] = [tuple(map(str, rng.choice(list("abc"), length))) for length in (2, order)]
    if rng.integers(2):
        options |= {"portfolio": "equal", "level": 0.9}
    if rng.integers(2):
        options["cache_bytes"] = 0
    if windows.get("size") == 30 and isinstance(windows["step"], int) and "min_rows" not in windows:
        options |= {"baseline": 100, "block": 5}
    splits = ["auto", "rows", *["tensor"] * (options["form"] != "rows")]
    command = {"threads": int(rng.integers(1, 4)), "split": str(rng.choice(splits)), "quiet": bool(rng.integers(2))}
    return options, command | {"keep_every": int(rng.integers(3, 30)), "checkpoint_every": int(rng.choice([9, 300]))}


def as_flags(options):
    words = []
    for name, value in options.items():
        if value is not False:
            words += [flag(name), "" if value is True else "all" if value is None else flag_value(value)]
    return " ".join(words)


def expected_columns(rows, weights, options):
    """Give some columns of each statistic for one window, from the definitions."""
    order, statistics = options["order"], options["statistics"]

    def tensors(values, orders):
        return {k: naive.dense(naive.weighted_cumulants(values, weights, k)[0], values.shape[1], k) for k in orders}

    plain = tensors(rows, {2, 4, order})
    deviations = np.sqrt(np.diagonal(plain[2]))
    scaled = tensors(rows / deviations, {2, order}) if options["standardise"] else plain
    kurtoses = [plain[4][j, j, j, j] / deviations[j] ** 4 for j in range(3)]
    expected = {"kurtosis_b": kurtoses[1]}
    if "marginals" in statistics:
        expected["max_kurtosis"] = max(map(abs, kurtoses))
    if "norms" in statistics:
        expected["norm_c2"] = np.sqrt(np.sum(scaled[2] ** 2))
    if "nu" in statistics:
        expected[f"nu{order}"] = np.sqrt(np.sum(scaled[order] ** 2)) / np.sum(scaled[2] ** 2) ** (order / 4)
    if "cumulants" in statistics:
        expected[f"c{order}_c"] = plain[order][(2,) * order] / deviations[2] ** order
    if "mardia" in statistics:
        centred = rows - np.average(rows, axis=0, weights=weights)
        distances = np.einsum("ri,ij,rj->r", centred, np.linalg.inv(plain[2].astype(float)), centred)
        expected["mardia_kurtosis"] = np.average(distances**2, weights=weights)
    for index in options.get("elements", ()):
        expected[f"c{len(index)}_{'_'.join(index)}"] = plain[len(index)][tuple(map("abc".index, index))]
    if "portfolio" in options:
        expected["portfolio_kurtosis"] = kurtosis(rows.mean(axis=1), weights)
    return expected


def drawn_job(seed):
    rng = np.random.default_rng(seed)
    windows = drawn_windows(rng)
    return rng, windows, *drawn_options(rng, windows)


@pytest.mark.filterwarnings("ignore:.*already wander", "ignore:.*nearly cancel")  # Of short baselines, and float32.
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_job(seed):
    rng, windows, options, command = drawn_job(seed)
    index, times = drawn_index(rng)
    x = pd.DataFrame(50 + rng.exponential(size=(ROWS, 3)).round(6), index.rename("time"), list("abc"))
    path, reading = write_input(x, rng)
    reading |= {"transform": str(rng.choice(["none", "diff"])), "missing": str(rng.choice(["error", "drop"]))}
    if reading["transform"] == "diff":
        x, times = x.diff()[1:], times[1:]
    line = f"run {path} {as_flags(windows | options | command | reading)} --resume --out out"
    invoke(f"{line} --max-windows {rng.integers(1, 4)}", 75)
    invoke(line)
    with eager_threads(command["threads"], command["split"]) as pool:
        in_library = cs.rolling_statistics(cs.read_table(path, **reading), **windows, **options, pool=pool)
    in_command = cs.load_run("out").table
    assert list(in_command.columns) == list(in_library.columns)
    places = list(expected_windows(times, **windows))
    tolerance = 1e-8 if options["precision"] == "double" else 0.02
    for found in (in_command, in_library):
        assert found[["start", "stop"]].to_numpy().tolist() == [[start, stop] for start, stop, _ in places]
    for number in {0, len(places) - 1, *rng.integers(len(places), size=2)}:
        start, stop, weights = places[number]
        expected = expected_columns(x[start:stop].to_numpy(), weights, options)
        for found in (in_command, in_library):
            values = found[list(expected)].iloc[number].to_numpy(float)
            np.testing.assert_allclose(values, np.array([*expected.values()], float), rtol=tolerance, atol=tolerance)


def test_every_option_of_a_table_is_drawn():
    drawn = set().union(*(windows | options for _, windows, options, _ in map(drawn_job, SEEDS)))
    assert drawn == {name for name, option in TableSpec.options().items() if option.section}
