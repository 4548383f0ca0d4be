"""The threads and MPI ranks that run kernels, and the tasks that they are sent."""
