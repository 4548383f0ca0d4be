"""The benchmark's parts on many ranks: the tensor split against its targets, and the models."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from cumulant_stream.tensors.sums.splitting import MemoryEstimate

from . import cost_model, share_timing, splits
from .timing import in_process, report

_WORKERS = {"one worker": {"threads": 1}, "2 threads": {"threads": 2}, "2 ranks": {"ranks": 2}}


def _memory(out: Path) -> None:
    with tempfile.TemporaryDirectory(dir=out) as folder:
        for name, where in (("a table", ""), ("a run with its files", folder)):
            case = {"dim": 200, "size": 1000, "step": 100, "folder": where}
            one, four = (in_process(splits.peak_memory, **case, **who) for who in ({"threads": 1}, {"ranks": 4}))
            detail = f"{four:,.0f} MB against {one:,.0f} MB"
            report(f"n=200, {name}: 4 ranks' peak over one's", four / one, 0.4, detail, at_most=True)


def _small_steps() -> None:
    for name, gathered, size in (("table", False, 20_000), ("rolling, t=2,000", True, 2000)):
        case = {"dim": 120, "size": size, "step": 100, "gathered": gathered}
        times = np.array(
            [[in_process(splits.small_steps, **case, **who) for who in _WORKERS.values()] for _ in range(5)]
        )
        for workers, taken in list(zip(_WORKERS, times.T, strict=True))[1:]:
            gains = times[:, 0] / taken
            detail = f"{1e3 * np.median(taken):.0f} ms a window; rounds {', '.join(f'{gain:.2f}' for gain in gains)}"
            report(f"n=120, u=100, {name}: {workers} over one", np.median(gains), 1.5, detail)


def tensor_split(out: Path) -> None:
    """Measure memory, speed and traffic."""
    _memory(out)
    _small_steps()
    result = in_process(splits.large_steps, ranks=2, dim=120, step=10_000, repeats=11)
    report("n=120, u=10,000, 2 ranks: over row chunks' rate", result["ratio"], 0.95, f"{result['second']:.2f} s")
    for split in ("rows", "tensor"):
        found = in_process(splits.traffic, ranks=4, dim=120, step=100, split=split)
        print(
            f"Bytes in an update at n=120, u=100 on 4 ranks, split by {split}:",
            *(f"{k} {v:,.0f};" for k, v in found.items()),
        )


def _in_milliseconds(parts: dict[str, float]) -> str:
    return f"{1e3 * sum(parts.values()):,.1f} ms ({', '.join(f'{k} {1e3 * v:,.1f}' for k, v in parts.items())})"


def model_of_row_chunks() -> dict[str, float]:
    """Model row chunks at n=60, and give the measured costs."""
    dim, step = 60, 25_000
    costs = in_process(cost_model.measure_costs, ranks=2, dim=dim, step=step)
    print("Measured costs, seconds:", ", ".join(f"{name} {value:.2g}" for name, value in costs.items()))
    updates = {p: cost_model.update_seconds(costs, dim, step, p) for p in range(1, 1025)}
    totals = {p: sum(parts.values()) for p, parts in updates.items()}
    for ranks in (1, 2, 6, 64, 1024):
        print(
            f"MODEL, row chunks, {ranks:,} ranks: {_in_milliseconds(updates[ranks])},",
            f"speed-up {totals[1] / totals[ranks]:.1f}",
        )
    half = max(p for p, total in totals.items() if totals[1] / total >= p / 2)
    print(f"MODEL: ranks are at least half used up to {half}; the update is fastest on {min(totals, key=totals.get)}")
    return costs


def shares_and_their_model(costs: dict[str, float]) -> None:
    """Time every share for 6, 64 and 1,024 ranks, and model t=1e6, u=25,000 from the slowest."""
    step = 25_000
    for dim, rounds in ((120, 12), (500, 4)):
        lower, alone = in_process(cost_model.lower_orders_seconds, dim=dim), 0.0
        for ranks in (6, 64, 1024):
            share = in_process(share_timing.time_shares, dim=dim, workers=ranks, step=100, rounds=rounds)
            detail = f"products alone {share['products']:.3f}"
            report(f"n={dim}, {ranks:,} ranks, u=100: slowest over mean", share["balance"], 1.15, detail, at_most=True)
            parts = cost_model.split_update_seconds(costs, share, lower, dim, step, ranks)
            alone = alone or ranks * parts["shares"]
            pool = SimpleNamespace(size=ranks, local_size=1, is_one_process=False)
            needs = MemoryEstimate(dim, 4, 10**6, pool, "tensor")
            print(
                f"  MODEL, u={step:,}: {_in_milliseconds(parts)}, speed-up {alone / sum(parts.values()):.1f}; "
                f"rank 0 needs {needs.coordinator / 1e9:.2f} GB, the others {needs.worker / 1e9:.2f} GB",
                flush=True,
            )
