"""Ways to drive the product as a user does."""

import contextlib
import csv
import io
import itertools
import os
import re
import shlex
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil

import cumulant_stream as cs
from cumulant_stream.cli.commands import execute
from cumulant_stream.io.cleaning import Cleaner
from cumulant_stream.io.input import Input
from cumulant_stream.io.reader import Listener
from cumulant_stream.options.specs import InputSpec

ROOT = Path(__file__).parents[1]


def invoke(line, status=0, stop_requested=lambda: False):
    """Run a command line in this process, and return what it printed."""
    job, text = (SimpleNamespace(ranks=None, stop_requested=stop_requested, interruptible=lambda: None), io.StringIO())
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        found = execute(job, shlex.split(line))
    assert found == status, text.getvalue()
    return text.getvalue()


@contextlib.contextmanager
def piped(text):
    """Let this process's standard input be a pipe that brings a text and then ends."""
    reader, writer = os.pipe()
    before = os.dup(0)
    os.dup2(reader, 0)
    os.close(reader)

    def send():
        with contextlib.suppress(BrokenPipeError), open(writer, "w") as pipe:
            pipe.write(text)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        os.dup2(before, 0)
        os.close(before)
        sender.join()


@contextlib.contextmanager
def started(line, ranks=0, env=None, python=("-m", "cumulant_stream"), **options):
    """Start a real process, and see that it has ended afterwards."""
    command = [*(["mpirun", "-n", str(ranks)] if ranks else []), sys.executable, *python, *shlex.split(line)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=os.environ | (env or {}), text=True, **streams | options) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    if process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
            for member in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
            process.wait()
            wait_for(lambda: not any(map(_alive, family)))


def _alive(member):
    try:
        return member.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def finished(process, status=0):
    text = process.communicate(timeout=240)[0]
    assert process.returncode == status, text
    return text


def launch(line, status=0, **options):
    with started(line, **options) as process:
        return finished(process, status)


def rank_processes(process):
    found = {}
    for child in psutil.Process(process.pid).children(recursive=True):
        variables = child.environ()
        if (rank := variables.get("PMI_RANK") or variables.get("OMPI_COMM_WORLD_RANK")) is not None:
            found[int(rank)] = child
    return found


def wait_for(condition, seconds=120, interval=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(interval)


def window_count(folder):
    path = Path(folder, "windows.csv")
    return max(0, path.read_bytes().count(b"\n") - 1) if path.exists() else 0


def table(folder):
    with open(Path(folder, "windows.csv"), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def same_table(first, second):
    return Path(first, "windows.csv").read_bytes() == Path(second, "windows.csv").read_bytes()


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(folder).rglob("*") if path.is_file()}


def csv_text(x, header=True):
    names = [",".join(f"v{j}" for j in range(x.shape[1]))] * header
    return "".join(f"{line}\n" for line in [*names, *(",".join(map(repr, row)) for row in x.tolist())])


def read(path, **options):
    """Read a whole input as `cumulants run` does."""
    warnings = []
    source = Input(InputSpec(str(path), **options), Listener(warnings.append), 1, {})
    with contextlib.closing(source):
        source.open()
        cleaner = Cleaner(source, 4)
        batches = list(cleaner.batches())
    return SimpleNamespace(
        rows=np.concatenate([batch.rows for batch in batches]),
        labels=[str(label) for batch in batches if batch.labels is not None for label in batch.labels],
        names=source.selection.names,
        notes="; ".join([source.description, *source.selection.notes, *source.closing_notes()]),
        warnings=warnings,
        dropped=cleaner.dropped,
    )


def eager_threads(count, split="auto"):
    """A pool that shares out even the smallest work."""
    pool = cs.ThreadPool(count, split)
    pool.min_work = 0
    return pool


def interrupted(call, line):
    """Make a call, with Ctrl-C at so many lines into the product. Give its result, or None if it was interrupted."""
    lines = itertools.count()
    folder = os.path.dirname(cs.__file__)

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(folder):
            return None
        if event == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        return call()
    except KeyboardInterrupt:
        return None
    finally:
        sys.settrace(before)


def blocks(page, language):
    """The code blocks of a page of the manual, in the languages that a pattern matches."""
    return re.findall(rf"```(?:{language})\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
