"""Measure speed and memory against their targets, beside the peers. Every timed result is checked."""

import argparse
import math
import os
import platform
import tempfile
from functools import partial
from pathlib import Path

from cumulant_workers.jit.cpu import own_block
from cumulant_workers.small.limits import ALWAYS_COMPILE
from cumulant_workers.system import usable_cores

from . import (
    alert_speed,
    cliffs,
    corner_search,
    corners,
    everyday,
    files,
    footprint,
    kinds,
    live,
    panels,
    peers,
    risk_speed,
    second_core,
    shapes,
    signals,
    source_speed,
    updates,
    yardstick,
)
from .clusters import model_of_row_chunks, shares_and_their_model, tensor_split
from .experiments import run_experiments
from .grid import run_grid
from .release import released_environment
from .timing import in_process, paired, report

_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma", "OPENBLAS_CORETYPE": "Haswell"}
_USUAL = {"dim": 60, "order": 4, "step": 25_000}
_WITHOUT_GAPS = (
    (3, 1_000_000, {"size": 1000, "statistics": ["nu", "marginals"]}),
    (500, 10_000, {"size": 1000, "statistics": ["columns"]}),
    (200, 20_000, {"size": "1000s", "statistics": ["columns"]}),
    (40, 100_000, {"size": 20_000, "step": 5000}),
)


def _report_update(case: str, result: dict[str, float], target: float) -> None:
    report(
        case,
        result["ratio"],
        target,
        f"{result['rows_per_second']:,.0f} rows/s; dgemm {result['second'] / 1e9:.1f} Gflop/s; "
        f"{result['of_peak']:.2f} of the peak",
    )


def _updates(options: argparse.Namespace) -> None:
    repeats = 11 if options.full else 7
    report(
        "cs.cumulants, n=60, 25,000 rows, share of dgemm",
        in_process(updates.at_one_go, dim=60, order=4, rows=25_000)["ratio"],
        0.6,
    )
    case = _USUAL | {"repeats": repeats}
    _report_update("Update, n=60, d=4, share of dgemm", in_process(updates.on_one_thread, **case), 0.8)
    for name, workers in (("threads", {"threads": 2}), ("MPI ranks", {"ranks": 2})):
        result = in_process(updates.on_workers, **workers, **case)
        detail = f"{result['rows_per_second']:,.0f} rows/s; share {result['first']:.3f}"
        report(f"  on 2 {name}, over the one-thread share", result["ratio"], 0.9, detail)
    _report_update("  in single precision", in_process(updates.on_one_thread, precision="single", **case), 1.4)
    if platform.machine() == "x86_64" and own_block().name != "128-bit":
        result = in_process(updates.on_one_thread, env=_AVX2, **case)
        _report_update(f"  with kernel and dgemm held to {result['shape']}", result, 0.7)
    for dim, order, step, target in ((120, 4, 10_000, 0.8), (30, 5, 25_000, 0.65), (20, 6, 25_000, 0.65)):
        result = in_process(updates.on_one_thread, dim=dim, order=order, step=step, repeats=3 if dim > 100 else repeats)
        _report_update(f"Update, n={dim}, d={order}, share of dgemm", result, target)
        report("  share of the peak", result["of_peak"], 0.8)
    report(
        "A row of windows.csv, as a share of an update at n=60",
        in_process(updates.alarm_share, dim=60, step=25_000),
        0.05,
        at_most=True,
    )


def _peers(_options: argparse.Namespace) -> None:
    result = in_process(peers.single_row_steps, dim=10, size=1000)
    report(
        "n=10, t=1,000, u=1: times as fast as NumPy afresh",
        result["ratio"],
        3,
        f"{1e6 * result['second']:.0f} against {1e6 * result['first']:.0f} microseconds",
    )
    for name, rate in in_process(peers.rates_at_one_go, dim=60).items():
        print(f"nu_4 of one table, n=60, one thread, by {name}: {rate:,.0f} rows/s")


def _against(case: str, result: dict[str, float], target: float, peer: str, faster: bool = False) -> None:
    detail = f"{1e6 * result['first']:,.3g} microseconds a window; {peer} {1e6 * result['second']:,.3g}"
    report(case, 1 / result["ratio"] if faster else result["ratio"], target, detail, at_most=not faster)


def _shapes(_options: argparse.Namespace) -> None:
    for dim, rows, target in ((1, 1_000_000, 3), (3, 1_000_000, 3), (10, 200_000, 12)):
        result = in_process(shapes.against_pandas, dim=dim, rows=rows, statistics=["nu", "marginals"])
        _against(f"nu and marginals, n={dim}, u=1, over pandas' time", result, target, "pandas")
    result = in_process(shapes.against_pandas, dim=2000, rows=10_000, statistics=["columns"])
    _against("columns alone, n=2,000, u=1, over pandas' time", result, 1.5, "pandas")
    for dim, size, step, windows, target in (
        (100, 500, 1, 1000, 3),
        (500, 1250, 21, 100, 3),
        (2000, 1250, 21, 60, 1.5),
    ):
        result = in_process(shapes.against_gram, dim=dim, size=size, step=step, windows=windows, statistics=["nu"])
        _against(f"nu at ({dim:,}, {size:,}, {step}), over NumPy's rate", result, target, "NumPy", faster=True)
    result = in_process(shapes.against_gram, dim=500, size=1250, step=21, windows=40, statistics=None)
    _against("Default columns at (500, 1,250, 21), over NumPy's nu", result, 2, "NumPy")


def _wide(_options: argparse.Namespace) -> None:
    for windows in (31, 850):  # The second stream is ten times as long.
        peak = in_process(shapes.wide_peak, dim=2000, size=1250, step=21, windows=windows)
        report(f"Peak GB at (2,000, 1,250, 21), {1250 + 21 * (windows - 1):,} rows", peak / 1000, 1, at_most=True)


def _release(options: argparse.Namespace) -> None:
    if (released := released_environment(options.out, "0.1")) is None:
        print("Skipped: release 0.1 is not in this clone's history")
        return
    case = {"dim": 100, "size": 500}
    result = paired(
        lambda: in_process(shapes.packed_rolling, **case),
        lambda: in_process(shapes.packed_rolling, env=released, **case),
        3,
    )
    _against("Packed rolling with nu at (100, 500, 1), over 0.1's rate", result, 2, "0.1", faster=True)
    with tempfile.TemporaryDirectory(dir=options.out) as folder:

        def command(rows: int, env: dict[str, str]) -> float:
            return shapes.command_seconds(Path(folder), rows, env) / (rows - 999)

        paired(lambda: command(2000, {}), lambda: command(2000, released), 1)  # Compiles.
        result = paired(lambda: command(100_000, {}), lambda: command(100_000, released), 1)
    _against("The command at n=10, u=1, over 0.1's rate", result, 4, "0.1", faster=True)
    case = _USUAL | {"steps": 5}
    result = paired(
        lambda: in_process(shapes.large_steps, **case), lambda: in_process(shapes.large_steps, env=released, **case), 3
    )
    _against("Update at n=60, u=25,000, over 0.1's rate", result, 1, "0.1", faster=True)


def _grid(options: argparse.Namespace) -> None:
    report("auto over the faster form's time, at its worst", run_grid(options.out), 1.5, at_most=True)


def _files(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        result = in_process(
            files.command_against_library, folder=folder, dim=60, size=10**6, step=25_000, rows=2_500_000
        )
        rate = f"{result['rows_per_second']:,.0f} rows/s"
        report("cumulants run on .npy, over the library's rate", result["ratio"], 0.9, rate)
        report("Warm start to the first window, seconds", in_process(files.warm_start, folder=folder), 2, at_most=True)
        result = in_process(files.csv_reading, folder=folder, dim=60, rows=10**6)
    detail = f"{result['first']:.1f} s; peak {result['tenth']:.0f} MB at 100,000 rows, {result['all']:.0f} MB at all"
    report("Reading 1,000,000 x 60 CSV, over bare pyarrow's time", result["ratio"], 1.5, detail, at_most=True)


def _baseline(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        result = in_process(files.baseline_cost, folder=folder, dim=60, size=250_000, step=25_000, windows=31)
    detail = f"{result['first']:.1f} s against {result['second']:.1f} s"
    report("A run at n=60, t=250,000 with a baseline, over without", result["ratio"], 1.5, detail, at_most=True)
    for dim, step, rows in ((3, 1, 30_000), (100, 100, 10_000)):
        result = in_process(files.baseline_in_short_windows, dim=dim, size=1000, step=step, rows=rows)
        _beside(f"  the library at n={dim}, t=1,000, u={step}, on {rows:,} rows", result, 1.5)


def _alerts(options: argparse.Namespace) -> None:
    folder = os.environ.get("CUMULANTS_REAL_DATA")
    recorded = {name: f"{folder}/servers/{name}.npz" for name in ("omi-1", "machine-1-6") if folder}
    drawn = {"n=3, u=1": [30_000, 3, 1000, 1], "n=100, u=100": [100_000, 100, 1000, 100]}
    drawn["n=10, u=500"] = [1_000_000, 10, 1000, 500]
    cases = recorded | drawn
    for name, case in cases.items():
        _beside(f"The alert alone, {name}, over a PCA chart", in_process(alert_speed.alert_beside_chart, case=case), 1)
    released = released_environment(options.out, "0.3")
    for name in sorted(cases.keys() & {"omi-1", "n=3, u=1"}) if released else ():
        _beside(f"The two tests, {name}, over 0.3's time", alert_speed.tests_beside(released, cases[name]), 0.2)


def _kinds(_options: argparse.Namespace) -> None:
    for kind in kinds.KINDS:
        result = in_process(kinds.large_steps, kind=kind, dim=60, step=25_000, steps=5)
        report(f"{kind}, n=60, over the fixed rate", 1 / result["ratio"], 0.85)
        for statistics, rows in ((["nu", "marginals"], 500_000), (None, 30_000)):
            result = in_process(kinds.small_steps, kind=kind, dim=3, rows=rows, statistics=statistics)
            _against(
                f"  n=3, u=1, {'nu and marginals' if statistics else 'default columns'}, over its time",
                result,
                2,
                "fixed",
            )
    for case, taken in in_process(kinds.uses_of_a_tensor).items():
        report(f"{case}, seconds", taken, 10, at_most=True)


def _statistics(_options: argparse.Namespace) -> None:
    for kind, dim in (("fixed", 200), ("by time, irregular", 200), ("exponential", 8)):
        for statistic in ("cumulants", "elements"):
            result = in_process(kinds.against_columns, kind=kind, dim=dim, rows=20_000, statistic=statistic)
            _against(f"{statistic}, {kind}, n={dim}, over columns' time", result, 3, "columns")


def _beside(case: str, result: dict[str, float], target: float) -> None:
    detail = f"{1e3 * result['first']:,.4g} against {1e3 * result['second']:,.4g} ms"
    report(case, result["ratio"], target, detail, at_most=True)


def _panels(options: argparse.Namespace) -> None:
    _beside("comoments on the panel, over pandas' rolling means", in_process(panels.comoments), 1)
    _beside("columns with skip on it, over pandas' skew and kurt", in_process(panels.columns), 1)
    _beside("realised by day, over pandas' groupby of x**k", in_process(panels.realised, by_products=False), 1)
    _beside("  over its groupby of products", in_process(panels.realised, by_products=True), 1)
    result = in_process(panels.memory_beside_input, days=10_000, stocks=5000)
    detail = f"{result['seconds']:.1f} s"
    report("5,000 stocks at month ends, GB beside the input", result["megabytes"] / 1000, 1, detail, at_most=True)
    released = released_environment(options.out, "0.2")
    for dim, rows, table in _WITHOUT_GAPS if released else ():
        ours = partial(in_process, panels.without_gaps, dim=dim, rows=rows, options=table)
        _beside(f"Without gaps, n={dim}, {table}, over 0.2", paired(ours, partial(ours, env=released), 7), 1)


def _everyday(_options: argparse.Namespace) -> None:
    for case in ("README", "README without its picture", "cumulants", "panel"):
        _beside(f"A whole process, empty cache: {case}", everyday.whole_process(case), 1.5)
    _beside("Rolling figures of 250 by 5, over pandas", in_process(everyday.rolling, rows=250, dim=5, size=60), 1.5)
    _beside("cumulants of 250 by 5, over pandas' skew and kurt", in_process(everyday.cumulants, rows=250, dim=5), 1)
    _beside("One series of 1,000,000, over pandas", in_process(everyday.rolling, rows=10**6, dim=1, size=1000), 0.6)
    _beside("2,500 days by 500 stocks, over pandas", in_process(everyday.rolling, rows=2500, dim=500, size=250), 0.4)
    for tickers, days, life in ((500, 2500, 2500), (2500, 5000, 500)):
        result = in_process(everyday.by_ticker, tickers=tickers, days=days, life=life)
        _beside(f"{tickers:,} tickers with {life:,} of {days:,} days, over polars", result, 0.8)
        print(f"  peak memory: {result['bytes_a_row']:.0f} bytes a row")


def _second_core(_options: argparse.Namespace) -> None:
    for dim, step, windows, target in ((30, 500, 800, 0.8), (60, 100, 300, 0.85), (60, 1000, 80, 0.85)):
        for workers in ("threads", "ranks"):
            result = second_core.against_two_processes(dim, step, windows, on_ranks=workers == "ranks")
            on_six = 1 / (result["serial"] + (1 - result["serial"]) / 6)
            detail = f"{result['seconds']:.2f} s; serial share {result['serial']:.1%}, so at most {on_six:.1f} on six"
            report(f"n={dim}, u={step:,}: 2 {workers} over two processes", result["ratio"], target, detail)
    result = in_process(second_core.gain_of_rolling, dim=120, step=100, windows=40)
    report("rolling at n=120, u=100: 1 thread over 2", result["ratio"], 1.5, f"{result['second']:.1f} s on 2")


def _signals(_options: argparse.Namespace) -> None:
    _beside("features on 300 by 32 by 256, over SciPy's skew and kurtosis", in_process(signals.real_epochs), 0.5)
    _beside(
        "2,000 complex frames to order 6, over NumPy's powers",
        in_process(signals.complex_frames, by_products=False),
        1.5,
    )
    _beside("  over NumPy on shared products", in_process(signals.complex_frames, by_products=True), 1.5)
    _beside("c[4, 2] of 32 sensors by 10,000, over NumPy's pair products", in_process(signals.sensors), 0.4)


def _sources(_options: argparse.Namespace) -> None:
    for channels, target in ((8, 1.5), (32, 1)):
        for options in ({}, {"refine": False}, {"halflife": 1400}):
            result = in_process(source_speed.tracker_beside_fast_ica, channels=channels, options=options)
            detail = f"{result['first']:,.0f} against {result['second']:,.0f} rows/s"
            report(f"Tracker of {channels} {options or ''}, over warm FastICA's rate", result["ratio"], target, detail)
    for rows in (4_000, 20_000, 100_000):
        result = in_process(source_speed.jade_beside_fast_ica, rows=rows)
        _beside(f"JADE on 8 sources among 48, {rows:,} rows, over FastICA", result, 1)
        print(f"  the worst source correlates at {result['ours']:.3f}, and FastICA's at {result['theirs']:.3f}")


def _corners(_options: argparse.Namespace) -> None:
    for case, corner in corners.CORNERS.items():
        _against(case, in_process(corners.corner, case=case), corner.target, "neighbour")
    _beside("A packed contract at n=80, over packed.sum()", in_process(corners.contraction, modes=4), 5)
    _beside("  its gradient", in_process(corners.contraction, modes=3), 8)
    _beside("principal_directions on 400 by 2,000, over NumPy's SVD", in_process(corners.directions), 1.5)


def _report_pushes(case: str, result: dict[str, float], target: float) -> None:
    _beside(case, result, target)
    detail = f"median {1e3 * result['median']:.3f} ms; worst {1e3 * result['worst']:.1f} ms"
    report("  its 99th percentile over its median", result["high"] / result["median"], 5, detail, at_most=True)


def _live(options: argparse.Namespace) -> None:
    for dim, target in ((4, 2), (64, 0.5)):
        result = in_process(live.columns_beside_numpy, dim=dim)
        _report_pushes(f"A push with columns, n={dim}, over NumPy afresh", result, target)
        _report_pushes("  at t=100,000, over t=1,000", in_process(live.long_beside_short, dim=dim), 1.2)
    result = in_process(live.default_beside_sliding_window)
    _report_pushes("A push with the default columns, over SlidingWindow", result, 1)
    memory = in_process(live.memory)
    report("MB above the imports, columns at n=64, t=4,000", memory["above_imports"], 50, at_most=True)
    report("  growth over a million pushes", memory["growth"], 0, at_most=True)
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        for name, ratio in in_process(live.saved_sizes, folder=folder).items():
            report(f"A saved {name} at n=64, over its rows", ratio, 10, at_most=True)


def _risk(_options: argparse.Namespace) -> None:
    _beside("risk on 500 stocks, over pandas' rolling quantile", in_process(risk_speed.each_stock), 0.5)
    _beside("750 windows with daily weights on 50 assets, over NumPy", in_process(risk_speed.daily_weights), 2)


def _cliffs(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(dir=options.out) as folder:
        for kind in cliffs.ACCUMULATING:
            result = in_process(cliffs.command_without_joint_figures, folder=folder, kind=kind)
            _beside(f"The command's columns, {kind}, over a fixed window", result, 2)
        _beside("A first table from shared kernels, over private ones", cliffs.shared_kernels(Path(folder)), 1.2)
    _beside("counts of 4,000 variables, over 1,000", in_process(cliffs.counts), 6)
    for order in range(9, 13):
        taken = in_process(cliffs.distinct_element, order=order)
        report(f"An element of {order} distinct variables in 201 windows, seconds", taken, 5, at_most=True)
    for order in (10, 11):
        taken = in_process(cliffs.whole_tensor, order=order)
        report(f"Order {order} of {order} variables, whole, seconds", taken, 10, at_most=True)


def _search(options: argparse.Namespace) -> None:
    found = in_process(corner_search.search, first=1000, count=900 if options.full else 300)
    print(f"{len(found)} random jobs; the others were refused, or too large")
    for measure, case in (("ratio", "Over its best other engine's time"), ("growth", "A window ten times as long")):
        ranked = sorted((job for job in found if not math.isnan(job[measure])), key=lambda job: -job[measure])
        print(f"{case}: median {ranked[len(ranked) // 2][measure]:.2f} of {len(ranked)} jobs. The worst:")
        for job in ranked[:8]:
            report(f"  {job['engines']}", job[measure], 3, job["job"], at_most=True)


def _workers(_options: argparse.Namespace) -> None:
    for case in ("comoments on the panel", "a window by time at n=10", "(500, 1,250, 21)"):
        report(f"Two threads over one's rate, {case}", in_process(corners.two_workers, case=case)["ratio"], 1.6)
    for ranks in (2, 8, 32):
        messages = in_process(corners.messages_of_an_update, ranks=ranks)
        print(f"Rank 0's messages for an update on {ranks} ranks: {messages}")


def _compiling(options: argparse.Namespace) -> None:
    if (released := released_environment(options.out, "0.2")) is None:
        print("Skipped: release 0.2 is not in this clone's history")
        return
    cases = "The first table", "A tour of 14 calls"
    for case, ours, theirs in zip(
        cases, corners.first_calls({ALWAYS_COMPILE: "1"}), corners.first_calls(released), strict=True
    ):
        report(
            f"{case}, empty cache, over 0.2's CPU time", ours / theirs, 0.5, f"{ours:.1f} against {theirs:.1f} s", True
        )


def _memory(options: argparse.Namespace) -> None:
    report("An idle rank's share of a core", in_process(footprint.idle_share, ranks=2, seconds=3), 0.05, at_most=True)
    dim = 60 if options.full else 16
    for size, windows in ((10**6, [41, 761]), (10**7, [41])):
        for found in in_process(footprint.growth, ranks=2, dim=dim, size=size, step=25_000, windows=windows):
            print(
                f"n={dim}, t={size:,}, after {found['rows']:,} rows: rows and cache {found['held']:,.0f} MB, "
                f"coordinator {found['coordinator']:,.0f} MB, worker {found['worker']:,.0f} MB, "
                f"update {1e3 * found['update']:.1f} ms"
            )


def _experiments(options: argparse.Namespace) -> None:
    run_experiments(options.out / "experiments.png")


def _splits(options: argparse.Namespace) -> None:
    tensor_split(options.out)


def _model(_options: argparse.Namespace) -> None:
    shares_and_their_model(model_of_row_chunks())


_PARTS = {
    part.__name__[1:]: part
    for part in (
        _everyday,
        _second_core,
        _updates,
        _peers,
        _shapes,
        _wide,
        _release,
        _grid,
        _files,
        _baseline,
        _alerts,
        _kinds,
        _statistics,
        _panels,
        _signals,
        _sources,
        _corners,
        _cliffs,
        _live,
        _risk,
        _search,
        _workers,
        _compiling,
        _memory,
        _experiments,
        _splits,
        _model,
    )
}


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS), help="run just these parts")
    parser.add_argument("--full", action="store_true", help="more repeats, and memory at n=60 (needs 15 GB)")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="for plots and scratch files")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print(f"{usable_cores()} cores, {own_block().name} kernel, Python {platform.python_version()}")
    print(in_process(yardstick.describe))
    for name in options.only:
        print(f"\n{name.capitalize()}", flush=True)
        _PARTS[name](options)


if __name__ == "__main__":
    main()
