"""A kernel that is quick to compile, for the tests of the cache."""

from cumulant_workers.jit.compiling import compiled_without_allocation


@compiled_without_allocation
def largest_magnitude(values):
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value))
    return largest
