"""The public names that the workers' package defines."""

from cumulant_workers.pools.mpi_pool import MPIPool
from cumulant_workers.pools.pool import WorkerError
from cumulant_workers.pools.thread_pool import ThreadPool

__all__ = ["MPIPool", "ThreadPool", "WorkerError"]
