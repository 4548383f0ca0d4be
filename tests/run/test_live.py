"""Pipes, signals and launchers, with real processes."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from driving import (
    csv_text,
    finished,
    invoke,
    launch,
    rank_processes,
    same_table,
    snapshot,
    started,
    table,
    wait_for,
    window_count,
)

RUN = "--window 20 --step 6"


@pytest.fixture
def lines(rng):
    x = np.exp(rng.normal(size=(100, 3)))
    header, *rows = csv_text(x).splitlines(True)
    lines = [f"when,{header}", *(f"2024-01-01 {i // 60:02}:{i % 60:02},{row}" for i, row in enumerate(rows))]
    Path("x.csv").write_text("".join(lines))
    invoke(f"run x.csv {RUN} --out whole")
    os.mkfifo("pipe")
    return lines


def writer():
    return open("pipe", "w", buffering=1)


@contextlib.contextmanager
def sending(text):
    thread = threading.Thread(target=Path("pipe").write_text, args=[text], daemon=True)
    thread.start()
    yield
    thread.join()


@pytest.mark.parametrize(("source", "ranks"), [("-", 0), ("pipe", 0), ("pipe", 2)])
def test_a_window_comes_out_when_its_last_row_arrives(lines, source, ranks):
    with started(f"run {source} {RUN} --out out", ranks=ranks, stdin=subprocess.PIPE) as process:
        with writer() if source == "pipe" else contextlib.nullcontext(process.stdin) as pipe:
            for count, line in enumerate(lines):
                print(line, end="", file=pipe, flush=True)
                wait_for(lambda: window_count("out") == max(0, (count - 14) // 6))  # noqa: B023
            wait_for(lambda: os.path.exists("out/cumulants.h5") and "window 14," in invoke("info out"), interval=0.3)
            if ranks:  # The folder is the same whatever fills it.
                invoke("plot out")
            before = snapshot("out")
            assert "in use by another run" in invoke(f"run x.csv {RUN} --out out --overwrite", 2)
            assert snapshot("out") == before
        finished(process)
    assert same_table("out", "whole")


@pytest.mark.parametrize(
    ("number", "ranks", "target", "sent"),
    [
        (signal.SIGUSR1, 0, None, 0),
        (signal.SIGTERM, 0, None, 9),
        (signal.SIGINT, 0, None, 45),
        (signal.SIGUSR1, 2, None, 45),
        (signal.SIGTERM, 3, 2, 45),
        (signal.SIGINT, 2, 0, 9),
    ],
)
def test_a_signal_on_a_silent_pipe_in_the_middle_of_a_line(lines, number, ranks, target, sent):
    text, cut = "".join(lines), len("".join(lines[:sent])) + 22 * bool(sent)
    with started(f"run pipe {RUN} --out out", ranks=ranks) as process, writer() as pipe:
        print(text[:cut], end="", file=pipe, flush=True)
        wait_for(lambda: window_count("out") == max(0, (sent - 15) // 6))
        time.sleep(0.5)
        (process if target is None else rank_processes(process)[target]).send_signal(number)
        assert "Stopped by a signal" in finished(process, 75)
    with sending(text[cut:]):
        invoke(f"run pipe {RUN} --out out --resume")
    assert same_table("out", "whole")


@pytest.mark.parametrize("repeat_header", [False, True])
@pytest.mark.parametrize("transform", ["none", "log-returns"])
@pytest.mark.usefixtures("each_method")
@pytest.mark.quick
def test_a_pipe_goes_on_after_the_rows_it_had_taken(lines, repeat_header, transform):
    run = f"{RUN} --transform {transform} --resume"
    invoke(f"run x.csv {run} --out expected")
    for start, stop, options, status in [
        (0, 11, "", 2),
        (11, 60, "--max-windows 2", 75),
        (60, 63, "", 0),
        (63, 101, "", 0),
    ]:
        with sending("".join(lines[:1] * (repeat_header and start > 0) + lines[start:stop])):
            invoke(f"run pipe {run} --out out {options}", status)
    assert same_table("out", "expected")


def test_dropped_rows_are_counted_across_a_pipe_s_resume(lines):
    run, gap = f"run pipe {RUN} --missing drop --out out --resume", "2024-01-01 09:00,1,,3\n"
    with sending("".join([*lines[:30], gap, gap, *lines[30:50]])):
        assert "2 rows dropped" in invoke(run)
    with sending("".join([*lines[50:70], gap, *lines[70:]])):
        assert "3 rows dropped" in invoke(run)
    assert same_table("out", "whole")


@pytest.mark.usefixtures("each_method")
def test_a_pipe_can_follow_a_finished_file_only(lines):
    Path("history.csv").write_text("".join(lines[:50]))
    invoke(f"run history.csv {RUN} --out out --max-windows 1", 75)
    assert "part of the way through history.csv" in invoke(f"run pipe {RUN} --out out --resume", 2)
    invoke(f"run history.csv {RUN} --out out --resume")
    before = snapshot("out")
    with sending("when,v1,v0,v2\n" + lines[50]):
        assert "now has the columns when, v1, v0, v2" in invoke(f"run pipe {RUN} --out out --resume", 2)
    assert snapshot("out") == before
    with sending("".join(lines[50:])):
        invoke(f"run pipe {RUN} --out out --resume")
    assert same_table("out", "whole")


@pytest.mark.parametrize("bad", ["2024-01-01 09:00,1,x,3\n", "2024-01-01 09:00,1,,3\n"])
@pytest.mark.usefixtures("each_method")
def test_a_bad_row_in_a_pipe_loses_no_other(lines, bad):
    with sending("".join([*lines[:40], bad, *lines[40:70]])):
        assert "line 41, column 'v1'" in invoke(f"run pipe {RUN} --out out", 2)
    with sending("".join(lines[70:])):
        invoke(f"run pipe {RUN} --out out --resume")
    assert same_table("out", "whole")


def test_a_repeated_header_ends_a_pipe_until_it_is_resumed(lines):
    with sending("".join([*lines[:40], lines[0], *lines[40:70]])):
        assert "second table starts at line 41" in invoke(f"run pipe {RUN} --out out")
    assert window_count("out") == 4
    with sending("".join(lines[70:])):
        invoke(f"run pipe {RUN} --out out --resume")
    assert same_table("out", "whole")


def test_a_signal_while_a_long_first_window_fills(rng):
    np.save("x.npy", rng.normal(size=(300_000, 50)))
    with started("run x.npy --window 300000 --step 1000 --out out --checkpoint-every 0.01") as process:
        wait_for(lambda: os.path.exists("out/checkpoint.h5"))
        process.send_signal(signal.SIGUSR1)
        assert "0 windows" in finished(process, 75)
    assert "Resuming after window 0" in invoke("run x.npy --window 300000 --step 1000 --out out --resume")
    assert [row["stop"] for row in table("out")] == ["300000"]


@pytest.mark.parametrize(
    ("line", "cause", "ranks"),
    [
        (f"run - {RUN} --out out", "standard input cannot be read under MPI", 2),
        (f"run no.csv {RUN} --out out", "cannot read", 3),
        ("run --bad", "No such option", 2),
    ],
)
def test_bad_input_under_mpi_gives_one_message(line, cause, ranks):
    said = launch(line, 2, ranks=ranks)
    assert said.count(cause) == 1 and "Traceback" not in said


def test_copies_that_cannot_see_each_other_refuse_to_run(lines):
    said = launch(f"run x.csv {RUN} --out out", 2, env={"SLURM_STEP_NUM_TASKS": "4"})
    assert "started 4 ranks but MPI sees 1" in said and not os.path.exists("out")
    launch(f"run x.csv {RUN} --out out", env={"SLURM_NTASKS": "4"})


@pytest.mark.parametrize(
    ("broken", "split"),
    [("mpi_protocol.perform", "rows"), ("mpi_link.Link.receive", "rows"), ("mpi_protocol.perform", "tensor")],
)
def test_an_error_on_a_worker_ends_the_job_with_one_message(broken, split, rng):
    np.save("x.npy", rng.normal(size=(3000, 30)))
    program = f"""
import os
from cumulant_stream.cli.launch import main
from cumulant_workers.pools import mpi_link, mpi_protocol
if "1" in (os.environ.get("PMI_RANK"), os.environ.get("OMPI_COMM_WORLD_RANK")):
    {broken} = lambda *_: 1 / 0
main()
"""
    said = launch(f"run x.npy --window 2000 --step 1000 --split {split} --out out", 1, ranks=2, python=("-c", program))
    assert said.count("division by zero") == 1 and "rank 1 failed" in said


def test_an_uncaught_error_in_a_program_leaves_no_rank_waiting():
    program = """
import cumulant_stream as cs
from mpi4py import MPI
with cs.MPIPool() as pool:
    if pool is not None:
        raise KeyError("oops")
MPI.COMM_WORLD.Barrier()
"""
    assert launch("", 1, ranks=2, python=("-c", program)).count("KeyError: 'oops'") == 1
