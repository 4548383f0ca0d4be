"""Seeded random jobs, from a file's format to the table's columns, against the definitions. Each is restarted.

A new option is added to `drawn_options`. A new statistic is drawn by itself, and needs an oracle in `naive_columns.py`.
The source tracker has options of its own, which `signals/test_tracker.py` draws.
"""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.options.catalogue import STATISTICS, named_statistics
from cumulant_stream.options.specs import ReadingSpec, TableSpec
from cumulant_stream.run.flags import flag, flag_value
from cumulant_stream.windows.engines import choice
from cumulant_workers.kernels import gram_windows
from driving import eager_threads, invoke
from naive_columns import ORACLES, LabelOf, SomeOf, Window, Within, expected_columns
from pandas_steps import CALENDAR_STEPS, rows_by_period
from pushing import live_table

pytestmark = pytest.mark.each_size

ROWS = 160
OWN = cs.Statistic(lambda c: {"own": c[0, 1, 1]}, [("a", "c")])
PLAIN_SEEDS = 48
SEEDS = range(PLAIN_SEEDS + len(CALENDAR_STEPS))
# These say where a window lies. Every other column needs an oracle.
PLACE = {"window", "start", "stop"}
FOR_COMPLEX_ROWS = {"norms", "nu", "marginals", "gaussian", "top", "mardia", "cumulants", "counts"}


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
    if "portfolio" in options or "risk" in chosen:
        options |= [{}, {"tail": "corrected"}, {"tail": "modified"}][rng.integers(3)]
        options |= {"volatility_halflife": 3} if rng.integers(2) else {}
    if rng.integers(2):
        options["cache_bytes"] = 0
    if windows.get("size") and missing != "skip":
        options |= {"baseline": 100, "block": 4, "rebaseline": bool(rng.integers(2))}
        cycle = f"{days_in(windows['step'])}D"
        options |= [{}, {"cycle": cycle}, {"cycle": 9} if missing == "error" else {}][rng.integers(3)]
        options |= [{}, {"change_tests": True}][rng.integers(2)]
    elif rng.integers(2):
        options |= {"baseline": 100, "change_tests": False}
    if "baseline" in options:
        options |= [{}, {"deadband": 0.3}, {"deadband": {"b": 0.6}}][rng.integers(3)]
    splits = ["auto", "rows", *["tensor"] * (options["form"] != "rows")]
    command = {"threads": int(rng.integers(1, 4)), "split": str(rng.choice(splits)), "quiet": bool(rng.integers(2))}
    if may_be_joint:
        command["keep_every"] = int(rng.integers(3, 30))
    return options, command | {"checkpoint_every": int(rng.choice([9, 300]))}


def as_flags(options):
    words = []
    for name, value in options.items():
        if name in ("bias", "change_tests") and not value:
            words.append(flag(name).replace("--", "--no-"))
        elif value is not False:
            words += [flag(name), "" if value is True else "all" if value is None else flag_value(value)]
    return " ".join(words)


def statistics_of(options):
    """Name the catalogue's statistics that these options ask for."""
    names = [*options["statistics"], *(name for name, statistic in STATISTICS.items() if statistic.option in options)]
    if options.get("change_tests") is False:
        names.remove("change")
    is_benchmark_idle = "benchmark" in options and not {"comoments", "betas", "residuals"} & set(names)
    return [*names, "comoments"] if is_benchmark_idle else names


def is_as_expected(line, column, expected, labels, tolerance):
    """Compare one cell of a table's line with what an oracle gave for it."""
    found = line[column]
    match expected:
        case Within(low, high, may_be_blank):
            return may_be_blank if pd.isna(found) else low <= found <= high
        case SomeOf(names):
            return not found or set(found.split(";")) <= set(names)
        case LabelOf(row_column):
            if isinstance(labels, pd.PeriodIndex) and isinstance(found, pd.Timestamp):  # As a text file has them.
                labels = labels.to_timestamp()
            return pd.isna(found) if pd.isna(line[row_column]) else found == labels[int(line[row_column])]
        case str():
            return found == expected
    if re.fullmatch(r"(mardia_)?p\d", column):  # Any absolute tolerance would let every small p-value pass.
        found, expected = np.log(np.maximum([found, expected], 1e-300))
    return np.isclose(complex(found), complex(expected), rtol=tolerance, atol=tolerance, equal_nan=True)


def assert_as_defined(tables, x, times, windows, options, rng):
    """Check where every window of these tables lies, and every column of the first, the last and two others."""
    places = list(expected_windows(times, **windows))
    for table in tables:
        assert table[["start", "stop"]].to_numpy().tolist() == [[start, stop] for start, stop, _ in places]
    tolerance = 0.02 if options.get("precision") == "single" else 1e-8
    for number in {0, len(places) - 1, *rng.integers(len(places), size=2)}:
        window = Window(x, *places[number], options, windows.get("min_rows", 30))
        expected = expected_columns(window, statistics_of(options))
        for table in tables:
            assert set(table.columns) - PLACE == set(expected), "every column needs an oracle in naive_columns.py"
            line = table.iloc[number].to_dict()
            for column, value in expected.items():
                is_right = is_as_expected(line, column, value, x.index, tolerance)
                assert is_right, f"{column} of window {number + 1} is {line[column]!r}, not {value!r}"


def assert_same_changes(tables, baseline):
    """Check that the tables agree on every change and alert, which the oracles only bound, and on when they begin."""
    compared = "^(change|onset_row|severity|alert)"
    first, *others = (table.filter(regex=compared).reset_index(drop=True) for table in tables)
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_dtype=False)
    for _, scores in first.filter(["severity", "change_score"]).items():
        assert scores.notna().tolist() == (tables[0]["stop"] > baseline).tolist()


def drawn_job(seed):
    """Draw a job. The last seeds take each alias of the calendar in turn."""
    rng = np.random.default_rng(seed)
    calendar_step = CALENDAR_STEPS[seed - PLAIN_SEEDS] if seed >= PLAIN_SEEDS else None
    windows = drawn_windows(rng, calendar_step)
    return rng, windows, *drawn_options(rng, windows)


def pushed_with_own_statistic(frame, rng, align, statistics, elements=(), **options):
    """Make the live table, with a user's statistic that must equal an element. Give it without those two."""
    table, _ = live_table(frame, rng, statistics=[*statistics, OWN], elements=[*elements, ("a", "c", "c")], **options)
    tolerance = 1e-3 if options["precision"] == "single" else 1e-9
    np.testing.assert_allclose(table.pop("own_a_c"), table.pop("c3_a_c_c"), rtol=tolerance, atol=tolerance)
    return table


def every_nth_quick(nth, seeds):
    return [pytest.param(seed, marks=() if seed % nth else pytest.mark.quick) for seed in seeds]


# These warnings are of short baselines, of float32, and of gaps among only three variables.
@pytest.mark.filterwarnings("ignore:.*passed over", "ignore:.*nearly cancel", "ignore:.*mostly present")
@pytest.mark.parametrize("seed", every_nth_quick(6, SEEDS))
def test_a_random_job(seed, monkeypatch):
    rng, windows, options, command = drawn_job(seed)
    if options["form"] == "rows":  # Three variables would never get the engine that scans Gram matrices.
        for module in (choice, gram_windows):
            monkeypatch.setattr(module, "is_packing_quicker", lambda *_: False)
    index, times = drawn_index(rng, windows["step"])
    x = pd.DataFrame(50 + rng.exponential(size=(ROWS, 3)).round(6), index.rename("time"), list("abc"))
    if "baseline" in options:
        x.iloc[125:, 1] += 9  # Something to alert on.
    if options["missing"] == "skip":
        x.iloc[:25, 0] = x.iloc[rng.integers(2, ROWS), 1] = x.iloc[rng.integers(2, ROWS)] = np.nan
    path, reading = write_input(x, rng)
    reading |= {"transform": str(rng.choice(["none", "diff"])), "missing": options["missing"]}
    if reading["transform"] == "diff":
        reading |= {"max_gap": f"{190 * days_in(windows['step'])}min"} if rng.integers(2) else {}
        has_change = (times[1:] - times[:-1]) <= pd.Timedelta(reading.get("max_gap", "1000D"))
        x, times = x.diff()[1:][has_change], times[1:][has_change]
    may_be_dated = windows.get("size") or windows.get("periods") or "volatility_halflife" not in options
    if "portfolio" in options and may_be_dated and x.index.dtype.kind == "M" and rng.random() < 0.6:
        options["portfolio"] = pd.DataFrame(rng.uniform(0.1, 1, (6, 2)), x.index[np.arange(6) * 15 + 33], ["c", "a"])
        options["portfolio"].to_parquet("book.parquet")
        command["portfolio"] = "book.parquet"
    in_rows = dict(options)
    is_clock_steady = getattr(x.index, "tz", None) is None
    if "baseline" in options and is_clock_steady and rng.integers(2):
        options["baseline"] = f"{(times[100] - times[0]) // pd.Timedelta('1min')}min"
    line = f"run {path} {as_flags(windows | options | command | reading)} --resume --out out"
    for _ in range(2):  # The second stop is that of a run that was itself resumed.
        invoke(f"{line} --max-windows {rng.integers(1, 3)}", 75)
    invoke(line)
    with eager_threads(command["threads"], command["split"]) as pool:
        frame = cs.read_table(path, **reading)
        in_library = cs.rolling_statistics(frame, **windows, **options, pool=pool)
        live = pushed_with_own_statistic(frame, rng, **windows, **options, pool=pool)
    tables = [in_library, cs.load_run("out").table, live]  # Each way to a table gets every check below.
    for table in tables:
        assert list(table.columns) == list(in_library.columns)
    if options["align"]:
        assert {len(table) for table in tables[:2]} == {len(x)}
        tables = [table.dropna(subset="window") for table in tables]
    assert live.index.equals(tables[0].index)
    if "baseline" in options:
        assert_same_changes(tables, in_rows["baseline"])
    assert_as_defined(tables, x, times, windows, in_rows, rng)


def drawn_groups(rng, step, missing):
    """Give three groups' rows, which begin at different times and take turns at random. One never has a window."""
    index, _ = drawn_index(rng, step)
    rows_of = {"=A": np.arange(ROWS), "b, 2": np.sort(rng.permutation(ROWS)[:140]), "3": np.arange(50, 55)}
    own = {}
    for key, rows in rows_of.items():
        x = pd.DataFrame(50 + rng.exponential(size=(len(rows), 3)).round(6), index[rows].rename("time"), list("abc"))
        x.iloc[: rng.integers(3)] = np.nan
        if missing != "error":
            x.iloc[rng.integers(4, len(x)), 1] = x.iloc[rng.integers(4, len(x))] = np.nan
        own[key] = x
    turns = np.repeat(list(own), list(map(len, own.values())))
    turns = turns[::-1] if rng.random() < 0.3 else rng.permutation(turns)
    long = pd.concat([x.assign(site=key) for key, x in own.items()])
    places = np.concatenate([np.flatnonzero(turns == key) for key in own])
    return own, long.iloc[places.argsort()]


def live_table_by_groups(long, rng, **options):
    live, parts = cs.LiveTable(**options), []
    for rows in np.split(np.arange(len(long)), np.sort(rng.integers(len(long), size=9))):
        parts.append(live.update(long.iloc[rows]))
        if rng.random() < 0.4:
            live.save("live.h5")
            live = cs.LiveTable.load("live.h5", pool=options["pool"])
    return pd.concat([part for part in [*parts, live.finish()] if len(part)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", every_nth_quick(12, SEEDS))
def test_a_random_job_by_groups(seed):
    """Each group must get the table of its own stream, which the test above holds to the definitions."""
    rng, windows, options, command = drawn_job(seed)
    command.pop("keep_every", None)
    if seed % 3:  # These have a table for each group, so most jobs would never get the one pass.
        own_tables = ("baseline", "block", "rebaseline", "cycle", "portfolio", "volatility_halflife", "tail", "level")
        own_tables += ("deadband", "change_tests")
        options = {name: value for name, value in options.items() if name not in own_tables}
    own, long = drawn_groups(rng, windows["step"], options["missing"])
    path = str(rng.choice(["x.csv", "x.parquet"]))
    write = lambda x, name: getattr(x.reset_index(), f"to_{path[2:]}")(name, index=False)  # noqa: E731
    write(long, path)
    reading = {"transform": str(rng.choice(["none", "diff"])), "missing": options["missing"], "time_column": "time"}
    if reading["transform"] == "diff" and rng.integers(2):
        reading["max_gap"] = f"{400 * days_in(windows['step'])}min"
    in_command = options | {"align": options["align"] and not isinstance(windows["step"], str)}
    line = f"run {path} {as_flags(windows | in_command | command | reading)} --by site --resume --out out"
    for _ in range(2):
        invoke(f"{line} --max-windows {rng.integers(1, 4)}", 75)
    invoke(line)
    frame = cs.read_table(path, by="site", **reading)
    with eager_threads(command["threads"], command["split"]) if seed % 2 else cs.ThreadPool(1) as pool:
        options |= windows | {"pool": pool, "align": None}
        plain = cs.rolling_statistics(frame, by="site", **options)
        aligned = cs.rolling_statistics(frame, by="site", **options | {"align": True})
        live = live_table_by_groups(frame, rng, by="site", **options)
        expected = {}
        for key in ("=A", "b, 2"):
            write(own[key], f"own.{path[2:]}")
            expected[key] = cs.rolling_statistics(cs.read_table(f"own.{path[2:]}", **reading), **options)
    assert aligned.index.equals(frame.index)
    aligned.insert(0, "site", frame["site"].to_numpy())
    of_run = cs.load_run("out").table.dropna(subset="window")
    tolerance = 0.02 if options["precision"] == "single" else 1e-7
    for table in (plain, live, of_run):
        assert table[["site", "window"]].to_numpy().tolist() == plain[["site", "window"]].to_numpy().tolist()
    for table in (plain, live, of_run, aligned.dropna(subset="window")):
        assert set(table["site"]) == set(expected)
        for key, wanted in expected.items():
            found = table[table["site"] == key].drop(columns="site")
            assert list(map(str, found.index)) == list(map(str, wanted.index)) or table is of_run
            numbers = wanted.select_dtypes("number").columns
            assert list(found.columns) == list(wanted.columns)
            np.testing.assert_allclose(found[numbers], wanted[numbers], rtol=tolerance, atol=tolerance)


KINDS = {
    "rows": {"size": 30, "step": 7},
    "duration": {"size": "2D", "step": "5h"},
    "periods": {"periods": 3, "step": "D"},
    "expanding": {"size": None, "step": 7},
    "halflife in rows": {"halflife": 12.5, "step": "1D"},
    "halflife in time": {"halflife": "20h", "step": 7},
}
# Only windows that keep their rows have joint figures across gaps.
KINDS_AND_GAPS = [*((kind, "error") for kind in KINDS), ("rows", "skip"), ("duration", "skip"), ("periods", "skip")]


@pytest.mark.parametrize("standardise", [False, True])
@pytest.mark.parametrize(("kind", "missing"), KINDS_AND_GAPS)
@pytest.mark.quick
def test_every_statistic_in_each_kind_of_window(kind, missing, standardise, rng):
    """The draws may miss such a case. Here there are also more variables than `top` names, in unequal units."""
    windows = KINDS[kind] | {"min_rows": 12}
    refused = {"realised"} if "halflife" in windows else set()
    statistics = [name for name in named_statistics() if name not in refused]
    options = {"statistics": statistics, "order": 5, "alpha": 0.2, "bias": True, "standardise": standardise}
    options |= {"missing": missing, "benchmark": "c", "elements": [("a", "b", "b")]}
    options |= {"portfolio": "equal", "level": 0.95}
    if windows.get("size") and missing != "skip":
        options |= {"baseline": 100, "block": 4, "rebaseline": True}
    else:
        options |= {"baseline": 100, "change_tests": False}
        refused.add("change")
    assert set(statistics_of(options)) == set(STATISTICS) - refused, "ask for every statistic here"
    times = pd.Timestamp("2021-03-29") + pd.to_timedelta(rng.integers(20, 200, ROWS).cumsum(), "min")
    x = pd.DataFrame(rng.gamma(6, size=(ROWS, 5)) * [1, 1.5, 1.2, 0.7, 1.3], times, list("abcde"))
    if missing == "skip":
        x.iloc[:25, 0] = x.iloc[90, 1] = x.iloc[-5] = np.nan
    assert_as_defined([cs.rolling_statistics(x, **windows, **options)], x, times, windows, options, rng)


@pytest.mark.filterwarnings("ignore:.*mostly present")
@pytest.mark.parametrize("seed", every_nth_quick(5, range(10)))
def test_a_random_job_on_complex_rows(seed):
    rng, windows, drawn, command = drawn_job(seed)
    options = {name: drawn[name] for name in ("order", "missing", "form", "align", "standardise", "alpha", "bias")}
    options["statistics"] = sorted(FOR_COMPLEX_ROWS & {"cumulants", *drawn["statistics"]})
    seconds = 1_617_001_200 + 60 * rng.integers(20, 200, ROWS).cumsum()
    times = pd.to_datetime(seconds, unit="s")
    z = 50 + rng.exponential(size=(ROWS, 3)) * np.exp(1j * rng.normal(size=(ROWS, 3)))
    if options["missing"] == "skip":
        z[rng.integers(2, ROWS), 1] = np.nan
    np.savez("x.npz", time=seconds, a=z[:, 0], b=z[:, 1], c=z[:, 2])
    line = f"run x.npz {as_flags(windows | options | command)} --resume --out out"
    invoke(f"{line} --max-windows {rng.integers(1, 4)}", 75)
    invoke(line)
    x = pd.DataFrame(z, times, list("abc"))
    live, _ = live_table(x, rng, **windows, **options | {"align": None})
    tables = [cs.rolling_statistics(x, **windows, **options), cs.load_run("out").table, live]
    assert_as_defined([table.dropna(subset="window") for table in tables], x, times, windows, options, rng)


@pytest.mark.quick
def test_every_statistic_has_an_oracle_and_is_drawn():
    assert set(ORACLES) == set(STATISTICS)
    drawn = {name for _, _, options, _ in map(drawn_job, SEEDS) for name in statistics_of(options)}
    assert drawn >= set(STATISTICS)


@pytest.mark.quick
def test_every_option_of_a_table_is_drawn():
    drawn = set().union(*(windows | options for _, windows, options, _ in map(drawn_job, SEEDS)))
    own = {name for name, option in TableSpec.options().items() if option.section}
    assert drawn - set(ReadingSpec.options()) == own - set(ReadingSpec.options())
