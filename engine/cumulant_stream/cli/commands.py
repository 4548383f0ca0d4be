"""The subcommands, and the exit status that each kind of failure gets."""

import os
import sys
from pathlib import Path
from typing import Any

import click

from cumulant_workers.jit.watch import CompileWatch
from cumulant_workers.pools.launcher import is_launched_by_mpirun
from cumulant_workers.pools.pool import WorkerError
from cumulant_workers.pools.thread_pool import ThreadPool
from cumulant_workers.system import usable_cores

from .. import __version__
from ..messages import message_of
from ..options.kinds import whole
from ..options.specs import RunSpec
from ..run import runner
from ..run.console import Console
from ..run.flags import SectionedCommand, run_flags, spec_from, with_flags
from ..run.loading import load_run
from ..stats.paper_stream import paper_stream
from . import demo
from .demo import write_stream
from .describing import describe
from .process import Process

# Exit statuses; `runner` has those of a run that ends or stops in good order.
FAILED = 1
BAD_INPUT = 2
# \b keeps click from wrapping the paragraph.
_EXAMPLE = "\b\nExample:\n  cumulants run prices.csv --window 500 --step 21 --transform log-returns --out run"


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="cumulant-stream")
@click.pass_context
def cumulants(context: click.Context) -> None:
    """Cumulant tensors in a sliding window, and alarms when a stream stops being Gaussian."""
    if context.invoked_subcommand not in ("run", "demo"):
        context.obj.interruptible()


def _run(process: Process, spec: RunSpec) -> int:
    """Carry out a run on this process's MPI ranks, or else on threads."""
    if spec.input in ("-", "/dev/stdin", "/dev/fd/0") and (process.ranks or is_launched_by_mpirun()):
        raise ValueError(
            "standard input cannot be read under MPI, because launchers lose or repeat parts of it: "
            "use a file or a named pipe (mkfifo)"
        )
    if process.ranks is None:
        has_more_cores = (os.cpu_count() or 1) > 1
        if is_launched_by_mpirun() and usable_cores() == 1 and has_more_cores:
            Console(spec.quiet).warn("this lone rank may use only one core: leave out mpirun to use threads")
        with ThreadPool(spec.threads, spec.split) as threads:
            return runner.run(spec, threads, process.stop_requested)
    if (spec.threads or 1) > 1:
        Console(spec.quiet).warn("--threads is ignored under MPI, where each rank is one worker")
    process.ranks.split = spec.split
    return runner.run(spec, process.ranks, process.stop_requested)


@cumulants.command(cls=SectionedCommand, epilog=_EXAMPLE)
@click.argument("input", nargs=-1)
@click.option("--config", metavar="FILE.toml", help="A run file with any of these options; flags override it.")
@run_flags
@click.pass_obj
def run(process: Process, /, config: str | None, **flags: Any) -> int:
    """Compute each window of INPUT into a run folder.

    INPUT is a text table or workbook, a binary file such as .npy, Parquet or HDF5 (file.h5:/path), a named pipe,
    or - for standard input. Several files are read in turn.
    Start it with mpirun to use MPI ranks in place of threads.
    """
    flags["input"] = flags["input"] or None  # click gives an empty tuple where there is none.
    return _run(process, spec_from(flags, config))


@cumulants.command("demo")
@click.option("--out", default="demo", metavar="DIR", show_default=True, help="The run folder.")
@click.option("--overwrite", is_flag=True, help="Replace the run in the folder.")
@click.pass_obj
def demo_command(process: Process, out: str, overwrite: bool) -> int:
    """Run the paper's experiment at a small size, and draw its report."""
    return demo.run_demo(out, overwrite, lambda spec: _run(process, spec), click.echo)


@cumulants.command(context_settings={"show_default": True})
@click.argument("file")
@click.option("--variables", "-n", default=str(demo.VARIABLES), metavar="N", help="Columns.")
@click.option("--gaussian-rows", default=str(demo.GAUSSIAN_ROWS), metavar="N", help="Rows before the change.")
@click.option("--copula-rows", default=str(demo.COPULA_ROWS), metavar="N", help="Rows after the change.")
@click.option("--degrees-of-freedom", default=10.0, help="Of the t-copula.")
@click.option("--seed", default=0, help="The same seed gives the same stream.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def generate(file: str, degrees_of_freedom: float, seed: int, overwrite: bool, **sizes: str) -> None:
    """Write the paper's Gaussian-then-copula stream to FILE: .npy, .h5, .csv, or - for standard output."""

    def size(name: str, least: int) -> int:
        kind = whole(least)
        return int(kind.check(name, kind.parse(name, sizes[name])))

    dim = size("variables", 1)
    gaussian = size("gaussian_rows", 0)
    copula = size("copula_rows", 0)
    batches = paper_stream(dim, gaussian, copula, degrees_of_freedom=degrees_of_freedom, seed=seed)
    try:
        write_stream(file, batches, (gaussian + copula, dim), overwrite)
    except BrokenPipeError:  # The reader has had enough. Python would fail again flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@cumulants.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def plot(folder: Path) -> None:
    """Draw DIR/report.png, also while the run is in progress."""
    from ..plotting.report import write_report

    with Console(quiet=True):  # Prints warnings as plain lines.
        click.echo(write_report(load_run(folder)))


@cumulants.command()
@click.argument("path", type=click.Path(path_type=Path))
def info(path: Path) -> None:
    """Describe a run folder, checkpoint or tensor file, and verify its checksums."""
    click.echo("\n".join(describe(path)))


@cumulants.command("compile")
def compile_command() -> None:
    """Compile every kernel for this machine now, as for an image or a cluster's install."""
    from cumulant_workers.jit.dispatchers import find_folder

    from .compiling import compile_all

    folder = find_folder()
    if folder is None:
        raise ValueError("there is no folder to keep compiled kernels in: name a writable one in NUMBA_CACHE_DIR")
    with CompileWatch(lambda: None) as watch:
        compile_all(click.echo)
    click.echo(f"Done after {watch.seconds:.0f} s of compiling; the kernels are in {folder}")


def _failed(status: int, message: str) -> int:
    """Print an error, and hand back its exit status."""
    click.echo("error: " + with_flags(message), err=True)
    return status


def execute(process: Process, arguments: list[str]) -> int:
    """Run the command line, and return its exit status."""
    try:
        status = cumulants.main(arguments, prog_name="cumulants", obj=process, standalone_mode=False)
        return int(status or 0)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except ValueError as error:
        return _failed(BAD_INPUT, message_of(error))
    except OSError as error:
        return _failed(FAILED, f"{error.filename}: {error.strerror}" if error.filename else message_of(error))
    except MemoryError as error:
        return _failed(FAILED, f"out of memory ({error}); try a smaller --cache-memory")
    except WorkerError as error:
        return _failed(FAILED, message_of(error))
    except (click.Abort, KeyboardInterrupt) as error:
        # click takes any EOFError for the user's Ctrl-D, but this command asks nothing.
        if isinstance(error.__context__, EOFError):
            return _failed(FAILED, f"a file ended too early: {error.__context__}")
        return _failed(FAILED, "interrupted")
