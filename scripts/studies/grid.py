"""``form="auto"`` against both forms and the best peer, over a grid of shapes; and the grid's picture."""

import itertools
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .checking import require_close, skewed_rows
from .peers import pair_product_nu4
from .shapes import gram_nus, table_of
from .timing import in_process, seconds

DIMS, SIZES = (3, 10, 30, 100, 300), (250, 2_500, 100_000)
# A form or peer is not timed where its multiply-adds alone, at 25 a nanosecond, would take longer than this.
_LONGEST_SECONDS, _TIMED_SECONDS, _MOST_GRAM_ROWS = 25, 0.25, 10_000


def _steps(size: int) -> tuple[int, int, int]:
    return 1, round(math.sqrt(size / 4)), size // 4


def _steady_seconds(x: np.ndarray, size: int, step: int, form: str) -> tuple[float, Any]:
    """Time a window after the first, over stretches of about `_TIMED_SECONDS`; also give the table."""
    windows, times = 2, []

    def batches() -> Iterator[np.ndarray]:
        yield x[:size]
        times.append(time.perf_counter())
        for top in range(0, windows * step, len(x)):
            yield x[: windows * step - top]

    while True:
        table = table_of(batches(), size, step, statistics="nu", form=form)
        taken = time.perf_counter() - times[-1]
        if taken > _TIMED_SECONDS:
            return taken / windows, table
        windows = int(windows * min(100, max(2, 1.5 * _TIMED_SECONDS / taken)))


def cell(dim: int, size: int, step: int) -> dict[str, Any]:
    """Measure seconds a window for nu by each form and peer that can run this shape in reasonable time."""
    x, packed_work = skewed_rows(max(size, 20_000), dim), math.comb(dim + 4, 4) * size
    feasible = {"packed": packed_work < 25e9 * _LONGEST_SECONDS, "rows": size <= _MOST_GRAM_ROWS}
    found: dict[str, Any] = {"dim": dim, "size": size, "step": step, "forms": {}, "peers": {}}
    if not any(feasible.values()):
        return found
    nus = []
    for form in feasible:  # Loads the kernels.
        table_of(x[:99, :3], 20, 1, statistics="nu", form=form)
    for form in [form for form, runs in feasible.items() if runs] + ["auto"]:
        found["forms"][form], table = _steady_seconds(x, size, step, form)
        nus.append(table["nu4"].iloc[0])
    found["picked"] = table.attrs["form"]
    peers = {"Gram": lambda rows: gram_nus(rows)[1]} if feasible["rows"] else {}
    if dim <= 100 and size * dim**2 < 5e8:
        peers["pairs"] = pair_product_nu4(size, dim)
    for name, peer in peers.items():
        once = seconds(lambda: nus.append(peer(x[:size])))  # noqa: B023
        found["peers"][name] = min([once, *(seconds(lambda: peer(x[:size])) for _ in range(min(20, int(0.5 / once))))])  # noqa: B023
    require_close(np.array(nus), nus[0], 1e-8)
    return found


def _duration(seconds: float) -> str:
    power = min(0, math.floor(math.log10(seconds) / 3))
    return f"{float(f'{seconds / 1000**power:.2g}'):g} {('s', 'ms', 'µs', 'ns')[-power]}"


def _draw(cells: list[dict[str, Any]], path: Path) -> None:
    figure = Figure(figsize=(12, 5.4), layout="constrained")
    for axes, size in zip(figure.subplots(1, len(SIZES), sharey=True), SIZES, strict=True):
        gains = np.full((len(DIMS), 3), np.nan)
        for found in (found for found in cells if found["size"] == size):
            row, column = DIMS.index(found["dim"]), _steps(size).index(found["step"])
            text = "too slow\nto time"
            if ours := found["forms"].get("auto"):
                text = f"{_duration(ours)} {found['picked']}\nno peer fits"
                if found["peers"]:
                    peer = min(found["peers"], key=found["peers"].get)
                    gains[row, column] = gain = found["peers"][peer] / ours
                    times = f"{float(f'{gain:.2g}'):,g} times"
                    text = f"{_duration(ours)} {found['picked']}\n{_duration(found['peers'][peer])} {peer}\n{times}"
            axes.text(column, row, text, ha="center", va="center", fontsize=9)
        axes.imshow(gains, cmap="Greens", norm=LogNorm(1, 1e8), aspect="auto")
        axes.set_xticks(range(3), [f"u = {step:,}" for step in _steps(size)])
        axes.set_yticks(range(len(DIMS)), [f"n = {dim}" for dim in DIMS])
        axes.set_title(f"t = {size:,}")
    figure.suptitle(
        "Time for one window's nu on one core: ours, the faster NumPy method's, and how many times as fast we are"
    )
    figure.savefig(path, dpi=90)


def run_grid(folder: Path) -> float:
    """Print and draw the grid; return the largest ratio of auto's time to the faster form's."""
    cells, worst = [], 0.0
    for size, dim in itertools.product(SIZES, DIMS):
        for step in _steps(size):
            cells.append(found := in_process(cell, dim=dim, size=size, step=step))
            if forms := found["forms"]:
                worst = max(worst, ratio := forms["auto"] / min(time for form, time in forms.items() if form != "auto"))
                times = ", ".join(f"{name} {_duration(time)}" for name, time in (forms | found["peers"]).items())
                print(f"n={dim}, t={size:,}, u={step:,}: auto is {found['picked']}, {ratio:.2f}; {times}", flush=True)
    (folder / "grid.json").write_text(json.dumps(cells))
    _draw(cells, folder / "grid.png")
    return worst
