"""What the MPI launcher says about this job, read without starting MPI."""

import os

from ..system import has_terminal

# SLURM_NTASKS is left out: it is set in the batch shell too, so it proves nothing.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")


def _is_typed_in_a_slurm_shell() -> bool:
    """Tell a command in the shell of ``srun --pty``, which has inherited the shell's variables, from a task.

    The tasks of a further ``srun`` from that shell inherit SLURM_PTY_PORT as well, but have no terminal.
    """
    is_below_the_task = "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_TASK_PID") != str(os.getpid())
    return is_below_the_task and has_terminal() and not is_launched_by_mpirun()


def may_have_peers() -> bool:
    """Tell whether other ranks may be running. With ``-pmi-port``, only MPI itself knows how many."""
    return launched_ranks() > 1 or "PMI_PORT" in os.environ


def launched_ranks() -> int:
    """Say how many copies of this program the launcher started; 1 without a launcher."""
    if _is_typed_in_a_slurm_shell():
        return 1
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(size) for size in sizes if size.isdigit()), 1)


def launched_rank() -> int:
    """Say which of those copies this one is, from 0."""
    ranks = (os.environ.get(name, "") for name in _RANK_VARIABLES)
    return next((int(rank) for rank in ranks if rank.isdigit()), 0)


def is_launched_by_mpirun() -> bool:
    """Tell whether MPICH's or Open MPI's launcher started this program, even as its only rank."""
    return "MPI_LOCALNRANKS" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
