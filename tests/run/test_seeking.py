"""A resume goes straight to its place in an untouched file, and checks every used row of any other."""

import gzip
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from cumulant_stream.io.binary import array_files, arrow_files
from cumulant_stream.io.cleaning import Cleaner
from cumulant_stream.io.text import byte_stream, text_file
from driving import invoke, same_table, snapshot

ROWS = 2000
OPTIONS = "--window 100 --step 70 --transform diff --missing drop --gaps break --statistics nu --resume"

pytestmark = pytest.mark.usefixtures("always_stepping")


@pytest.fixture
def frame(rng):
    x = rng.normal(size=(ROWS, 2)).cumsum(axis=0).round(4)
    x[rng.random(ROWS) < 0.05, 1] = np.nan
    return pd.DataFrame(x, pd.date_range("2001-01-01", periods=ROWS, name="day"), ["a", "é"])


@pytest.fixture
def rows_read(monkeypatch):
    """Cut every format into short chunks, and count the rows that are read."""
    for module in (array_files, arrow_files):
        monkeypatch.setattr(module, "BATCH_VALUES", 2 * 53)
    monkeypatch.setattr(byte_stream, "BLOCK_BYTES", 1531)
    monkeypatch.setattr(text_file, "SAMPLE_ROWS", 30)
    counts, clean = [], Cleaner.clean
    monkeypatch.setattr(Cleaner, "clean", lambda self, batch: counts.append(len(batch.rows)) or clean(self, batch))
    return counts


def untidy_text(frame):
    lines = frame.assign(note='"two\r\nlines, 日本"').to_csv(lineterminator="\r\n", quoting=3, escapechar="~")
    lines = lines.replace("~", "").split('"\r\n')
    return "".join(f'{line}"\r\n' + "# a remark\r\n\r\n" * (i % 190 == 99) for i, line in enumerate(lines[:-1]))


def write_hdf5(frame, path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=frame.to_numpy(), compression="gzip")


def write_parts(frame, path):
    Path(path).mkdir()
    for part in range(4):
        frame[500 * part :][:500].to_parquet(f"{path}/part-{part}.parquet", row_group_size=90)


WRITERS = {
    "x.npy": lambda frame, path: np.save(path, frame.to_numpy()),
    "x.h5": write_hdf5,
    "x.csv": lambda frame, path: frame.to_csv(path),
    "untidy.csv": lambda frame, path: Path(path).write_bytes(untidy_text(frame).encode("utf-8-sig")),
    "wide.csv": lambda frame, path: Path(path).write_bytes(untidy_text(frame).encode("utf-16")),
    "x.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=130),
    "parts": write_parts,
    "x.feather": lambda frame, path: frame.reset_index().to_feather(path, chunksize=130),
}


def summary(said):
    return next(line for line in said.splitlines() if line.startswith("Done"))


@pytest.mark.parametrize("name", WRITERS)
def test_a_resume_seeks(frame, rows_read, name):
    WRITERS[name](frame, name)
    expected, run = invoke(f"run {name} {OPTIONS} --out whole"), f"run {name} {OPTIONS} --out out"
    for _ in range(7):
        rows_read.clear()
        invoke(f"{run} --max-windows 3", 75)
        assert sum(rows_read) < 500
    assert summary(invoke(run)) == summary(expected) and same_table("out", "whole")
    before = snapshot("out")
    rows_read.clear()
    assert summary(invoke(run)) == summary(expected) and snapshot("out") == before and sum(rows_read) < 200


def test_earlier_files_are_passed_over_whatever_their_format_and_more_may_follow(frame, rows_read):
    for part in range(4):
        Path(f"{part}.gz").write_bytes(gzip.compress(f"{frame[500 * part :][:500].to_csv()}The end\n".encode()))
    expected = invoke(f"run 0.gz 1.gz 2.gz 3.gz {OPTIONS} --out whole")
    invoke(f"run 0.gz 1.gz 2.gz {OPTIONS} --out out")
    rows_read.clear()
    assert summary(invoke(f"run 0.gz 1.gz 2.gz 3.gz {OPTIONS} --out out")) == summary(expected)
    assert same_table("out", "whole") and sum(rows_read) == 1000 and summary(expected).count("footer") == 4


def test_a_touched_file_is_checked_whole_once(frame, rows_read):
    frame.to_csv("x.csv")
    invoke(f"run x.csv {OPTIONS} --out whole")
    invoke(run := f"run x.csv {OPTIONS} --out out --max-windows 20", 75)
    frame.to_csv("x.csv")
    for least, most in ((1500, ROWS), (70, 300)):
        rows_read.clear()
        invoke(f"{run} --max-windows 1", 75)
        assert least < sum(rows_read) < most
    invoke(run)
    assert same_table("out", "whole")


def test_a_change_that_keeps_the_size_and_the_date_is_still_refused(frame, rows_read):
    np.save("x.npy", x := frame.fillna(0).to_numpy())
    invoke(run := f"run x.npy {OPTIONS} --out out --max-windows 20", 75)
    before = os.stat("x.npy")
    np.save("x.npy", x + np.eye(ROWS, 2, -5))
    os.utime("x.npy", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "fingerprint differs" in invoke(run, 2)


def test_other_reading_options_are_checked_against_every_row(frame, rows_read):
    frame.to_csv("x.csv", header=False)
    invoke(run := f"run x.csv {OPTIONS} --out out --max-windows 20", 75)
    assert "fingerprint differs" in invoke(f"{run} --skip-lines 1", 2)


def test_a_virtual_dataset_may_change_untouched(frame, rows_read):
    write_hdf5(frame.fillna(0), "source.h5")
    layout = h5py.VirtualLayout((ROWS, 2), float)
    layout[:] = h5py.VirtualSource("source.h5", "x", (ROWS, 2))
    with h5py.File("x.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    invoke(run := f"run x.h5 {OPTIONS} --out out --max-windows 20", 75)
    write_hdf5(frame.fillna(0) + np.eye(ROWS, 2, -5), "source.h5")
    assert "fingerprint differs" in invoke(run, 2)


def test_a_stop_that_brought_no_progress_has_its_own_status(frame, rows_read):
    frame.to_csv("x.csv.gz")
    run = f"run x.csv.gz {OPTIONS} --out out --need-progress"
    invoke(run, 75, lambda: sum(rows_read) > 1000)
    rows_read.clear()
    assert "still passing over the rows" in invoke(run, 76, lambda: sum(rows_read) > 500)
    rows_read.clear()
    assert "still passing" not in invoke(run, 75, lambda: sum(rows_read) > 1500)
