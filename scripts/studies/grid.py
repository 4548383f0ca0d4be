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
# A form is not timed where its first window alone would take half a minute, or its Gram matrix many gigabytes.
_MOST_PRODUCTS, _MOST_GRAM_ROWS = 4.8e11, 10_000
_TIMED_SECONDS = 0.25


def _steps(size: int) -> tuple[int, int, int]:
    return 1, round(math.sqrt(size / 4)), size // 4


def _steady_seconds(x: np.ndarray, size: int, step: int, form: str) -> tuple[float, Any]:
    """Time a window after the first, on a stream that ends after about `_TIMED_SECONDS`; also give the table."""
    began = []

    def batches() -> Iterator[np.ndarray]:
        yield x[:size]
        began.append(time.perf_counter())
        rows = step
        while time.perf_counter() - began[0] < _TIMED_SECONDS:
            yield x[:rows]
            rows = min(2 * rows, len(x) // step * step)

    table = table_of(batches(), size, step, statistics="nu", form=form)
    return (time.perf_counter() - began[0]) / (len(table) - 1), table


def cell(dim: int, size: int, step: int) -> dict[str, Any]:
    """Measure seconds a window for nu by each form and peer that can run this shape in reasonable time."""
    x, packed_work = skewed_rows(max(size, 20_000), dim), math.comb(dim + 4, 4) * (size + 2000)
    forms = [
        form for form, runs in (("packed", packed_work < _MOST_PRODUCTS), ("rows", size <= _MOST_GRAM_ROWS)) if runs
    ]
    found: dict[str, Any] = {"dim": dim, "size": size, "step": step, "forms": {}, "peers": {}}
    if not forms:
        return found
    for form, (warm_dim, warm_step) in itertools.product(forms, ((3, 1), (25, 150))):  # Loads each method's kernels.
        table_of(skewed_rows(450, warm_dim), 300, warm_step, statistics="nu", form=form)
    nus = []
    for form in ["auto", *forms] * 2 if len(forms) > 1 else ["auto"]:
        taken, table = _steady_seconds(x, size, step, form)
        found["forms"][form] = min(taken, found["forms"].get(form, math.inf))
        found.setdefault("picked", table.attrs["form"])
        nus.append(table["nu4"].iloc[0])
    if len(forms) == 1 and found["picked"] != forms[0]:
        raise SystemExit(f"auto picked the {found['picked']} form, which should be far the slower")
    peers = {"Gram": lambda rows: gram_nus(rows)[1]} if "rows" in forms else {}
    if dim <= 30:
        peers["pairs"] = pair_product_nu4(size, dim)
    for name, peer in peers.items():
        times = [seconds(lambda: nus.append(peer(x[:size])))]  # noqa: B023
        while len(times) < 3 or sum(times) < _TIMED_SECONDS:
            times.append(seconds(lambda: peer(x[:size])))  # noqa: B023
        found["peers"][name] = float(np.median(times))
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
                text = f"{_duration(ours)} {found['picked']}\nno peer timed"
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
                worst = max(
                    worst,
                    ratio := forms["auto"]
                    / min(time for form, time in forms.items() if form != "auto" or len(forms) == 1),
                )
                times = ", ".join(f"{name} {_duration(time)}" for name, time in (forms | found["peers"]).items())
                print(f"n={dim}, t={size:,}, u={step:,}: auto is {found['picked']}, {ratio:.2f}; {times}", flush=True)
    (folder / "grid.json").write_text(json.dumps(cells))
    _draw(cells, folder / "grid.png")
    return worst
