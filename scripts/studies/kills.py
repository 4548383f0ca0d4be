"""Kill runs of every kind of window, under both splits, at random instants, and check what they resume to."""

import argparse
import contextlib
import itertools
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import cumulant_stream as cs
from cumulant_stream.cli.describing import describe

_KINDS = {
    "fixed": "--window 2100 --step 500",
    "short steps": "--window 79000 --step 7",
    "min rows": "--window 9000 --step 400 --min-rows 100",
    "by time": "--window 35min --step 400",
    "steps by time": "--window 35min --step 7min",
    "expanding": "--window all --step 400",
    "exponential": "--halflife 900 --step 400",
    "exponential in time": "--halflife 15min --step 7min",
    "baseline": "--window 35min --step 400 --baseline 8000 --rebaseline --cycle 10min",
    "skipping": "--window 2100 --step 500 --min-rows 1500 --missing skip --benchmark x3 --portfolio equal",
    "skipping by periods": "--periods 5 --step 7min --missing skip --statistics nu,realised,counts --align",
}
_SPLITS = ("rows", "tensor")
_WORKERS = [("threads", 1), ("threads", 2), ("threads", 3), ("ranks", 2), ("ranks", 3)]
_ROWS, _VARIABLES, _PATIENCE, _KILLS_A_RUN = 80_000, 26, 120, 7


def _write_stream(rng: np.random.Generator) -> np.ndarray:
    """Write irregular times and skewed rows, with a level shift and spikes that call for rebuilds."""
    x = rng.exponential(size=(_ROWS, _VARIABLES))
    x[_ROWS // 3 :, 0] += 1e4
    x[rng.integers(_ROWS - 5000, size=4), 1] = 300
    table = np.column_stack([rng.exponential(size=_ROWS).cumsum().round(3), x])
    np.save("x.npy", table)
    with_gaps = table.copy()
    early = _ROWS - 5000  # The last window is checked whole.
    with_gaps[rng.integers(early, size=40), rng.integers(1, _VARIABLES + 1, 40)] = np.nan
    with_gaps[rng.integers(1, early, 40), 1:] = np.nan
    np.save("gaps.npy", with_gaps)
    return table


def _start(kind: str, split: str, workers: tuple[str, int], out: str, every: float = 300) -> psutil.Popen:
    ranks = ["mpirun", "-n", str(workers[1])] if workers[0] == "ranks" else []
    path = "gaps.npy" if "skip" in kind else "x.npy"
    line = f"run {path} --time-column 1 {_KINDS[kind]} --form packed --split {split} --keep-every 25 --resume"
    line += f" --out {out} --checkpoint-every {every}" + ("" if ranks else f" --threads {workers[1]}")
    command = [*ranks, sys.executable, "-m", "cumulant_stream", *line.split()]
    return psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {what}")


def _finish(process: psutil.Popen) -> None:
    said = process.communicate(timeout=_PATIENCE)[0]
    _require(process.returncode == 0, said)


def _await_table(process: psutil.Popen, out: str, length: float) -> float:
    """Wait until the run has written to its table, and it is longer than so many bytes; give the seconds."""

    def written() -> tuple[int, int]:
        with contextlib.suppress(FileNotFoundError):
            return (found := Path(out, "windows.csv").stat()).st_size, found.st_mtime_ns
        return 0, 0

    before, began = written(), time.monotonic()
    while ((now := written()) == before or now[0] <= length) and process.poll() is None:
        _require(time.monotonic() - began < _PATIENCE, "a run hangs")
        time.sleep(0.002)
    return time.monotonic() - began


def _check_last_window(out: str, kind: str, stream: np.ndarray) -> None:
    """Compare a random portfolio's fourth cumulant, which involves every element, with NumPy's from the rows."""
    run, weights = cs.load_run(out), np.random.default_rng(0).normal(size=_VARIABLES)
    rows = stream[int(run.table["start"].max()) : int(run.table["stop"].max())]
    ages = {"exponential": np.arange(len(rows))[::-1], "exponential in time": rows[-1, 0] - rows[:, 0]}
    shares = 0.5 ** (ages.get(kind, np.zeros(len(rows))) / 900)
    y = rows[:, 1:] @ weights
    second, fourth = (np.average((y - np.average(y, weights=shares)) ** k, weights=shares) for k in (2, 4))
    _require(abs(run.cumulants[4].contract(weights) - fourth + 3 * second**2) < 1e-8 * fourth, f"{out} is not NumPy's")


def _kill(process: psutil.Popen, rng: np.random.Generator, starting: float, length: float, tally: Counter[str]) -> bool:
    """Kill the job or one of its ranks, unless it finishes first. Tell which happened.

    That is within the `starting` seconds that come before a first window, or soon after the table has this `length`.
    """
    instant = rng.choice(
        ["before the first new window", "while writing a file", "at any later time"], p=[0.2, 0.3, 0.5]
    )
    if instant == "before the first new window":
        time.sleep(rng.uniform(0, starting))
    else:
        _await_table(process, "out", length)
        time.sleep(rng.uniform(0, 0.03))
    family, segments = [process], set[str]()
    with contextlib.suppress(psutil.Error):
        family += process.children(recursive=True)
        for rank in family[2:3]:  # Killed ranks would leave their shared memory behind.
            segments = {part.path for part in rank.memory_maps() if part.path.startswith("/dev/shm/mpich")}
    while instant == "while writing a file" and process.poll() is None and not any(Path("out").rglob("*.partial")):
        pass
    ranks = family[2:]  # After the launcher and its proxy.
    victims = [ranks[rng.integers(len(ranks))]] if ranks and rng.random() < 0.5 else family
    for victim in victims:
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.kill()
    said = process.communicate(timeout=_PATIENCE)[0]
    for segment in segments:
        Path(segment).unlink(missing_ok=True)
    _require("error:" not in said, said)
    if "Done:" in said:
        return False
    _require(process.returncode != 0, f"a killed job claims success: {said}")
    tally.update(["kills", str(instant), "of the whole job" if victims is family else "of one rank"])
    tally["that left a partial file"] += any(Path("out").rglob("*.partial"))
    for path in Path("out").rglob("*.h5"):
        describe(path)  # Raises if it is damaged.
    return True


def _files(out: str) -> list[Path]:
    return sorted(path.relative_to(out) for path in Path(out).rglob("*") if path.is_file())


def _trial(
    kind: str, split: str, varied: bool, stream: np.ndarray, rng: np.random.Generator, tally: Counter[str]
) -> None:
    """Kill a run at some places along its stream. If `varied`, it resumes on other workers, under either split."""
    workers, before = _WORKERS[rng.integers(1, len(_WORKERS))], tally["kills"]
    for out in ("whole", "out"):
        shutil.rmtree(out, ignore_errors=True)
    whole = _start(kind, split, workers, "whole")
    starting, now = _await_table(whole, "whole", 0), (split, workers)
    _finish(whole)
    for length in np.sort(rng.uniform(0, Path("whole/windows.csv").stat().st_size, _KILLS_A_RUN)):
        if _kill(_start(kind, *now, "out", rng.choice([0, 0.02, 0.1])), rng, starting, length, tally):
            tally.update([f"split by {now[0]}", f"on {now[1][0]}"])
        if varied:
            now = str(rng.choice(_SPLITS)), _WORKERS[rng.integers(len(_WORKERS))]
    _finish(_start(kind, *now, "out"))
    _require(_files("out") == _files("whole"), "the folders hold other files")
    if varied:
        pd.testing.assert_frame_equal(
            *(cs.load_run(out).table.filter(regex="^(w|st|n|max|changed|onset)") for out in ("out", "whole")),
            rtol=1e-8,
            atol=0,
        )
    else:
        _require(Path("out/windows.csv").read_bytes() == Path("whole/windows.csv").read_bytes(), "the tables differ")
        tensors = [path for path in _files("out") if path.suffix == ".h5" and path.stem != "checkpoint"]
        _require(all(cs.load("out" / path) == cs.load("whole" / path) for path in tensors), "the tensors differ")
    _check_last_window("out", kind, stream)
    tally["runs that agree to 1e-8" if varied else "runs that agree bit for bit"] += 1
    how = "then on others" if varied else "throughout"
    print(f"{kind}, split by {split} on {workers[1]} {workers[0]} {how}: {tally['kills'] - before} kills", flush=True)


def main() -> None:
    """Go through the cases in turn, until each has had its turn and the kills are enough."""
    parser = argparse.ArgumentParser("scripts/prove-kills", description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="the least number of kills")
    parser.add_argument("--seed", type=int, default=0, help="for the stream, the workers and the waits")
    parser.add_argument("--kinds", nargs="+", choices=_KINDS, default=list(_KINDS), help="only these kinds of window")
    options, tally = parser.parse_args(), Counter[str]()
    rng, cases = np.random.default_rng(options.seed), list(itertools.product((False, True), options.kinds, _SPLITS))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        stream = _write_stream(rng)
        for number, (varied, kind, split) in enumerate(itertools.cycle(cases)):
            if tally["kills"] >= options.kills and number >= len(cases):
                break
            _trial(kind, split, varied, stream, rng, tally)
    print("PASSED:", ", ".join(f"{count} {what}" for what, count in sorted(tally.items(), key=lambda item: -item[1])))


if __name__ == "__main__":
    main()
