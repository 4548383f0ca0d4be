"""What the MPI launcher says about this job, read without starting MPI."""

import os

# SLURM_NTASKS is left out: it is set in the batch shell too, so it proves nothing.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int:
    """Say how many copies of this program the launcher started; 1 without a launcher."""
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(size) for size in sizes if size.isdigit()), 1)
