"""What a worker can be asked to do, and how the work is cut into tasks."""

from enum import IntEnum
from typing import NamedTuple

from .arrays import Floats
from .moment_kernel import add_sums
from .partitions import add_partition_terms


class Kind(IntEnum):
    """The kinds of task."""

    ROW_CHUNK = 0
    PARTITION_TERMS = 1


class Task(NamedTuple):
    """One worker's share: plain integers and buffers in, a term for `result[start:stop]` out."""

    kind: int
    parameters: tuple[int, ...]
    arrays: tuple[Floats, ...]
    start: int
    stop: int


def perform(task: Task, target: Floats) -> None:
    """Add the task's term to `target`, which stands for its stretch of the result."""
    if task.kind == Kind.ROW_CHUNK:
        dim, order, single = task.parameters
        rows, frame = task.arrays
        add_sums(rows.reshape(-1, dim), frame.reshape(3, dim), order, bool(single), target)
    else:
        dim, order, first_sigma, stop_sigma, sign = task.parameters
        sigmas = range(first_sigma, stop_sigma)
        add_partition_terms(task.arrays[0], dim, order, sigmas, task.start, float(sign), target)


def _share(total: int, part: int, parts: int) -> tuple[int, int]:
    return total * part // parts, total * (part + 1) // parts


def row_chunk_tasks(
    rows: Floats, frame: Floats, order: int, single: bool, size: int, parts: int
) -> list[Task]:
    """Split `rows` into `parts` chunks whose sums, of `size` numbers each, add up."""
    parameters = (rows.shape[1], order, int(single))
    return [
        Task(Kind.ROW_CHUNK, parameters, (rows[slice(*_share(len(rows), part, parts))], frame), 0, size)
        for part in range(parts)
    ]


def partition_tasks(lower: Floats, dim: int, order: int, sign: int, size: int, parts: int) -> list[Task]:
    """Slice the partition terms of `size` elements by range and by sigma, into at most `parts` tasks.

    Ranges come first, because sigmas that share a range share its index arithmetic and its message.
    """
    ranges = min(parts, size)
    groups = min(parts // ranges, order - 1)
    tasks = []
    for part in range(ranges):
        for group in range(groups):
            first, stop = _share(order - 1, group, groups)
            parameters = (dim, order, 2 + first, 2 + stop, sign)
            tasks.append(Task(Kind.PARTITION_TERMS, parameters, (lower,), *_share(size, part, ranges)))
    return tasks
