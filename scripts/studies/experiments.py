"""The paper's performance experiments, with their plots."""

from pathlib import Path

from matplotlib.figure import Figure

from cumulant_workers.system import usable_cores

from . import updates
from .timing import in_process

_SIZE, _STEPS, _GAIN_DIMS = 200_000, [2_500, 5_000, 10_000, 20_000], [20, 30, 40]
_RATE_DIMS, _PAPER_RATES = [20, 40, 60, 80, 100, 120], {60: 2000, 120: 150}
_PANELS, _BLOCK_KILOBYTES = [16, 32, 64, 128, 256, 512], [48, 128, 256, 512, 1024, 4096]


def _listed(keys: list[int], values: list[float], form: str) -> str:
    return ", ".join(f"{key:,}: {value:{form}}" for key, value in zip(keys, values, strict=True))


def run_experiments(path: Path) -> None:
    """Print the experiments' figures, and draw them."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    gain_u, gain_n, scaling, rate, panel, block = figure.subplots(2, 3).flat

    gains = {dim: in_process(updates.gains, dim=dim, size=_SIZE, steps=_STEPS) for dim in _GAIN_DIMS}
    for cache, style in (("off", "o-"), ("on", "s--")):
        gain_u.loglog(_STEPS, gains[40][cache], style, label=f"cache {cache}")
        gain_n.plot(_GAIN_DIMS, [gains[dim][cache][1] for dim in _GAIN_DIMS], style, label=f"cache {cache}")
        for dim in _GAIN_DIMS:
            print(f"Gain, t={_SIZE:,}, n={dim}, cache {cache}, by u: {_listed(_STEPS, gains[dim][cache], '.1f')}")
    gain_u.loglog(_STEPS, [_SIZE / 2 / step for step in _STEPS], "k:", label="the paper's t/(2u)")
    gain_n.axhline(_SIZE / 2 / _STEPS[1], color="k", linestyle=":", label="the paper's t/(2u)")
    gain_u.set(title=f"Gain over recomputation (n=40, t={_SIZE:,})", xlabel="u")
    gain_n.set(title=f"Gain over recomputation (u={_STEPS[1]:,})", xlabel="n", ylim=0, xticks=_GAIN_DIMS)

    counts, case = list(range(1, usable_cores() + 1)), {"dim": 60, "order": 4, "step": 25_000, "repeats": 3}
    for name, results in {
        "threads": [in_process(updates.on_workers, threads=count, **case) for count in counts],
        "MPI ranks": [in_process(updates.on_workers, ranks=count, **case) for count in counts],
    }.items():
        scaling.plot(counts, rates := [result["rows_per_second"] for result in results], "o-", label=name)
        print(f"Rows/s at n=60, by {name}: {_listed(counts, rates, ',.0f')}")
    scaling.set(title="Rows/s against workers (n=60)", xlabel="workers", xticks=counts, ylim=0)

    rates = in_process(updates.highest_rates, dims=_RATE_DIMS, step=5000)
    print(f"Rows/s on {usable_cores()} cores, u=5,000, by n: {_listed(_RATE_DIMS, rates, ',.0f')}")
    rate.semilogy(_RATE_DIMS, rates, "o-", label=f"here, {usable_cores()} cores")
    rate.semilogy(list(_PAPER_RATES), list(_PAPER_RATES.values()), "k^", label="the paper, 6 other cores")
    rate.set(title="Highest data rate, rows/s (u=5,000)", xlabel="n")

    times = in_process(updates.tunings, dim=60, rows=4096, panels=_PANELS, kilobytes=_BLOCK_KILOBYTES)
    for axes, name, sizes, unit in ((panel, "panel", _PANELS, "rows"), (block, "block", _BLOCK_KILOBYTES, "KiB")):
        axes.semilogx(sizes, milliseconds := [1e3 * time for time in times[name]], "o-")
        axes.set(title="Kernel time, ms (n=60, 4,096 rows)", xlabel=f"{name} size, {unit}", ylim=0)
        print(f"Kernel ms by {name} size in {unit}: {_listed(sizes, milliseconds, '.0f')}")
    for axes, ticks in ((gain_u, _STEPS), (panel, _PANELS), (block, _BLOCK_KILOBYTES)):
        axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.minorticks_off()
    gain_u.set_yticks([5, 10, 20, 40, 80], ["5", "10", "20", "40", "80"])
    for axes in (gain_u, gain_n, scaling, rate):
        axes.legend()
    figure.savefig(path, dpi=90)
    print(f"Plots: {path}")
