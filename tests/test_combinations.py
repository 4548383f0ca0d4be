"""Seeded random jobs, from a file's format to the table's columns, against the definitions. Each is resumed.

A new option or statistic is added to `drawn_options` and `expected_columns`.
"""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
import naive
from cumulant_stream.options.catalogue import STATISTICS, named_statistics
from cumulant_stream.options.specs import ReadingSpec, TableSpec
from cumulant_stream.run.flags import flag, flag_value
from cumulant_stream.windows.engines import choice
from cumulant_workers.kernels import gram_windows
from driving import eager_threads, invoke
from pandas_steps import CALENDAR_STEPS, rows_by_period

ROWS = 160
PLAIN_SEEDS = 48
SEEDS = range(PLAIN_SEEDS + len(CALENDAR_STEPS))


def days_in(step):
    """Give the rough length of a step of the calendar, and 1 for any other."""
    if step not in CALENDAR_STEPS:
        return 1
    count, unit = re.match(r"(\d?)B?(.?)", step).groups()
    return int(count or 1) * {"W": 7, "M": 30, "Q": 91, "Y": 365}.get(unit, 1)


def drawn_index(rng, step):
    """Give irregular times, and the same as the oracle counts them. A step of the calendar gets about 13 rows."""
    needs_dates = step in CALENDAR_STEPS
    elapsed = pd.to_timedelta(rng.integers(20, 200, ROWS).cumsum() * days_in(step), "min")
    kind = str(
        rng.choice(["local", "Australia/Sydney", "Asia/Kolkata", "periods", *["timedeltas"] * (not needs_dates)])
    )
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


def drawn_windows(rng, calendar_step):
    windows = drawn_kind(rng)
    if calendar_step:
        extents = [{"periods": 2}, {"periods": 3}, {"size": 30}, {"size": None}, {"halflife": 12.5}]
        windows = extents[rng.integers(len(extents))] | {"step": calendar_step, "min_rows": 12}
    if isinstance(windows["step"], str):
        windows |= [{}, {"offset": "18h"}, {"offset": "-150min"}][rng.integers(3)]
        windows |= [{}, {"closed": "left"}, {"closed": "right"}][rng.integers(3)]
    return windows


def drawn_kind(rng):
    kinds = [{"size": 30}, {"size": "2D"}, {"size": None}, {"halflife": 12.5}, {"halflife": "20h"}]
    if rng.random() < 0.2:
        return {"size": 30, "step": int(rng.choice([1, 5, 20]))}
    if rng.random() < 0.15:
        return {"periods": int(rng.integers(2, 4)), "step": str(rng.choice(["D", "10h", "B"])), "min_rows": 12}
    return kinds[rng.integers(len(kinds))] | {"step": [1, 7, "1D", "5h"][rng.integers(4)], "min_rows": 12}


def expected_windows(times, step, min_rows=30, size=None, halflife=None, periods=None, **edges):
    """Yield each window's start, stop and weights."""
    if isinstance(step, str):
        ends = rows_by_period(times, step, **edges).cumsum()
        stops = ends.drop_duplicates()
    else:
        stops = [stop for stop in range(1, len(times) + 1) if (stop - (30 if size == 30 else 0)) % step == 0]
    for stop in stops:
        now = times[stop - 1]
        start = (times <= now - pd.Timedelta(size)).sum() if isinstance(size, str) else max(0, stop - (size or stop))
        if periods:
            start = ends.shift(periods, fill_value=0)[ends == stop].iloc[0]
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
    missing = str(rng.choice(["error", "drop", "skip", "skip"]))
    keeps_rows = bool(windows.get("size") or windows.get("periods"))
    may_be_joint = keeps_rows or missing != "skip"
    allowed = [name for name in named_statistics() if may_be_joint or not STATISTICS[name].joint]
    chosen = [name for name in allowed if rng.random() < 0.4 and not (name == "realised" and "halflife" in windows)]
    options = {"order": order, "statistics": [*chosen, "columns"], "alpha": 0.2, "standardise": bool(rng.integers(2))}
    options |= {"missing": missing, "bias": "halflife" in windows or rng.random() < 0.7, "align": rng.random() < 0.3}
    if rng.random() < 0.2 or any(STATISTICS[name].needs for name in chosen):
        options["benchmark"] = "c"
    forms = ["auto", "packed", *["rows"] * (order == 4 and keeps_rows)]
    options |= {"form": str(rng.choice(forms)), "precision": str(rng.choice(["double"] * 3 + ["single"]))}
    if rng.integers(2):
        options["elements"] = [tuple(map(str, rng.choice(list("abc"), length))) for length in (2, order)]
    if rng.integers(2) and may_be_joint:
        options |= {"portfolio": "equal", "level": 0.9}
    if rng.integers(2):
        options["cache_bytes"] = 0
    if windows.get("size") and missing != "skip":
        options |= {"baseline": 100, "block": 4, "rebaseline": bool(rng.integers(2))}
        cycle = f"{days_in(windows['step'])}D"
        options |= [{}, {"cycle": cycle}, {"cycle": 9} if missing == "error" else {}][rng.integers(3)]
    splits = ["auto", "rows", *["tensor"] * (options["form"] != "rows")]
    command = {"threads": int(rng.integers(1, 4)), "split": str(rng.choice(splits)), "quiet": bool(rng.integers(2))}
    if may_be_joint:
        command["keep_every"] = int(rng.integers(3, 30))
    return options, command | {"checkpoint_every": int(rng.choice([9, 300]))}


def as_flags(options):
    words = []
    for name, value in options.items():
        if name == "bias" and not value:
            words.append("--no-bias")
        elif value is not False:
            words += [flag(name), "" if value is True else "all" if value is None else flag_value(value)]
    return " ".join(words)


def tensors(values, weights, orders):
    return {k: naive.dense(naive.weighted_cumulants(values, weights, k)[0], values.shape[1], k) for k in orders}


def expected_joint_columns(rows, weights, options):
    order, statistics = options["order"], options["statistics"]
    plain = tensors(rows, weights, {2, order})
    scaled = tensors(rows / np.sqrt(np.diagonal(plain[2])), weights, {2, order}) if options["standardise"] else plain
    expected = {}
    if "norms" in statistics:
        expected["norm_c2"] = np.sqrt(np.sum(scaled[2] ** 2))
    if "nu" in statistics:
        expected[f"nu{order}"] = np.sqrt(np.sum(scaled[order] ** 2)) / np.sum(scaled[2] ** 2) ** (order / 4)
    if "mardia" in statistics:
        centred = rows - np.average(rows, axis=0, weights=weights)
        distances = np.einsum("ri,ij,rj->r", centred, np.linalg.inv(plain[2].astype(float)), centred)
        expected["mardia_kurtosis"] = np.average(distances**2, weights=weights)
    if "portfolio" in options:
        expected["portfolio_kurtosis"] = kurtosis(rows.mean(axis=1), weights)
    if "counts" in statistics:
        expected["rows"], expected["variables"] = rows.shape
    return expected


def expected_columns(rows, weights, options, min_rows):
    """Give some columns of each statistic for one window, from the definitions."""
    order, statistics = options["order"], options["statistics"]
    counts = (~np.isnan(rows)).sum(axis=0)

    def cumulant(*index):
        present = ~np.isnan(rows[:, list(index)]).any(axis=1)
        if present.sum() < min_rows:
            return np.nan
        columns = sorted(set(index))
        own = tensors(rows[present][:, columns], weights[present], [len(index)])
        return own[len(index)][tuple(map(columns.index, index))]

    kurtoses = np.array([cumulant(j, j, j, j) / cumulant(j, j) ** 2 for j in range(3)])
    if not options["bias"]:
        kurtoses = np.where(counts < min_rows, np.nan, pd.DataFrame(rows).kurt())
    expected = {"kurtosis_b": kurtoses[1]}
    if "marginals" in statistics:
        expected["max_kurtosis"] = np.fmax.reduce(abs(kurtoses))
    if "cumulants" in statistics:
        expected[f"c{order}_c"] = cumulant(*[2] * order) / cumulant(2, 2) ** (order / 2)
    for index in options.get("elements", ()):
        expected[f"c{len(index)}_{'_'.join(index)}"] = cumulant(*map("abc".index, index))
    if "counts" in statistics:
        expected["rows_a"] = counts[0]
    if "realised" in statistics and counts[1] >= min_rows:
        expected["realised_kurtosis_b"] = naive.realised(rows[:, 1])["realised_kurtosis"]
    for name, figure in {"comoments": "cokurtosis", "betas": "kurtosis_beta", "residuals": "residual_skewness"}.items():
        if name in statistics and not np.isnan(cumulant(0, 2)):
            expected[f"{figure}_a"] = naive.with_benchmark(rows[:, 0], rows[:, 2], weights)[figure]
    complete, _ = naive.complete_part(rows)
    return expected | expected_joint_columns(complete, weights[~np.isnan(rows).all(axis=1)], options)


def drawn_job(seed):
    """Draw a job. The last seeds take each alias of the calendar in turn."""
    rng = np.random.default_rng(seed)
    calendar_step = CALENDAR_STEPS[seed - PLAIN_SEEDS] if seed >= PLAIN_SEEDS else None
    windows = drawn_windows(rng, calendar_step)
    return rng, windows, *drawn_options(rng, windows)


# These warnings are of short baselines, of float32, and of gaps among only three variables.
@pytest.mark.filterwarnings("ignore:.*already wander", "ignore:.*nearly cancel", "ignore:.*mostly present")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_job(seed, monkeypatch):
    rng, windows, options, command = drawn_job(seed)
    if options["form"] == "rows":  # Three variables would never get the engine that scans Gram matrices.
        for module in (choice, gram_windows):
            monkeypatch.setattr(module, "is_packing_quicker", lambda *_: False)
    index, times = drawn_index(rng, windows["step"])
    x = pd.DataFrame(50 + rng.exponential(size=(ROWS, 3)).round(6), index.rename("time"), list("abc"))
    if options["missing"] == "skip":
        x.iloc[:25, 0] = x.iloc[rng.integers(2, ROWS), 1] = x.iloc[rng.integers(2, ROWS)] = np.nan
    path, reading = write_input(x, rng)
    reading |= {"transform": str(rng.choice(["none", "diff"])), "missing": options["missing"]}
    if reading["transform"] == "diff":
        reading |= {"max_gap": f"{190 * days_in(windows['step'])}min"} if rng.integers(2) else {}
        has_change = (times[1:] - times[:-1]) <= pd.Timedelta(reading.get("max_gap", "1000D"))
        x, times = x.diff()[1:][has_change], times[1:][has_change]
    line = f"run {path} {as_flags(windows | options | command | reading)} --resume --out out"
    for _ in range(2):  # The second stop is that of a run that was itself resumed.
        invoke(f"{line} --max-windows {rng.integers(1, 3)}", 75)
    invoke(line)
    with eager_threads(command["threads"], command["split"]) as pool:
        in_library = cs.rolling_statistics(cs.read_table(path, **reading), **windows, **options, pool=pool)
    in_command = cs.load_run("out").table
    assert list(in_command.columns) == list(in_library.columns)
    if options["align"]:
        assert len(in_command) == len(in_library) == len(x)
        in_command, in_library = (found.dropna(subset="window") for found in (in_command, in_library))
    if "baseline" in options:
        changes = [found.loc[:, "change_p1":"onset_row"].reset_index(drop=True) for found in (in_command, in_library)]
        pd.testing.assert_frame_equal(*changes, check_dtype=False)
        assert in_command["change_score"].notna().tolist() == (in_command["stop"] > 100).tolist()
    places = list(expected_windows(times, **windows))
    tolerance = 1e-8 if options["precision"] == "double" else 0.02
    for found in (in_command, in_library):
        assert found[["start", "stop"]].to_numpy().tolist() == [[start, stop] for start, stop, _ in places]
    for number in {0, len(places) - 1, *rng.integers(len(places), size=2)}:
        start, stop, weights = places[number]
        expected = expected_columns(x[start:stop].to_numpy(), weights, options, windows.get("min_rows", 30))
        for found in (in_command, in_library):
            values = found[list(expected)].iloc[number].to_numpy(float)
            np.testing.assert_allclose(values, np.array([*expected.values()], float), rtol=tolerance, atol=tolerance)


@pytest.mark.filterwarnings("ignore:.*mostly present")
@pytest.mark.parametrize("seed", range(10))
def test_a_random_job_on_complex_rows(seed):
    rng, windows, drawn, command = drawn_job(seed)
    options = {name: drawn[name] for name in ("order", "missing", "form", "align", "standardise")}
    options["statistics"] = ["cumulants", *{"nu", "counts", "mardia"} & set(drawn["statistics"])]
    seconds = 1_617_001_200 + 60 * rng.integers(20, 200, ROWS).cumsum()
    times = pd.to_datetime(seconds, unit="s")
    z = 50 + rng.exponential(size=(ROWS, 3)) * np.exp(1j * rng.normal(size=(ROWS, 3)))
    if options["missing"] == "skip":
        z[rng.integers(2, ROWS), 1] = np.nan
    np.savez("x.npz", time=seconds, a=z[:, 0], b=z[:, 1], c=z[:, 2])
    line = f"run x.npz {as_flags(windows | options | command)} --resume --out out"
    invoke(f"{line} --max-windows {rng.integers(1, 4)}", 75)
    invoke(line)
    in_library = cs.rolling_statistics(pd.DataFrame(z, times, list("abc")), **windows, **options)
    places = list(expected_windows(times, **windows))
    for table in (cs.load_run("out").table, in_library):
        found = table.dropna(subset="window")
        assert len(found) == len(places)
        for number in rng.integers(len(places), size=3):
            start, stop, weights = places[number]
            b = z[start:stop, [1] * 4]
            kept = ~np.isnan(b[:, 0])
            expected = naive.complex_cumulant(b[kept], 1, weights[kept])
            expected /= naive.complex_cumulant(b[kept, :2], 1, weights[kept]) ** 2
            has_enough = kept.sum() >= windows.get("min_rows", 30)
            np.testing.assert_allclose(found["c41_b"].iloc[number], expected if has_enough else np.nan, rtol=1e-8)


def test_every_option_of_a_table_is_drawn():
    drawn = set().union(*(windows | options for _, windows, options, _ in map(drawn_job, SEEDS)))
    own = {name for name, option in TableSpec.options().items() if option.section}
    assert drawn - set(ReadingSpec.options()) == own - set(ReadingSpec.options())
